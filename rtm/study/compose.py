"""Hydra's composition of the layers of settings, in the order that conf/config.yaml gives.

Files are read by `expression.text` and handed to Hydra's ConfigStore, since Hydra's own reader and override grammar
take 12:00:00 for a number, and reject 2^18, β, UTF-16 and many a path.
"""

import re
import threading
from collections.abc import Mapping
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rtm.faults import BadInput, excerpt
from rtm.installation import CONF

_hydra = threading.Lock()  # Hydra's state is global
_NAME = "_rtm"
# Text that is not rtm's to interpolate: a ${VARIABLE} in a prologue is the shell's.
_VERBATIM = {("model", "name"), ("model", "description")}
_VERBATIM |= {("cluster", "prologue"), ("cluster", "directives"), ("cluster", "launcher")}
Values = Mapping[tuple[str, ...], Any]


def _escaped(value: Any) -> Any:
    """The value with each ${ escaped, so that OmegaConf does not interpolate it."""
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _nested(values: Values) -> dict[str, Any]:
    """Values by key path as nested dicts: {"a": {"b": 1}} for {("a", "b"): 1}."""
    tree: dict[str, Any] = {}
    for path, value in values.items():
        branch = tree
        for key in path[:-1]:
            if not isinstance(branch.get(key), dict):
                branch[key] = {}
            branch = branch[key]
        branch[path[-1]] = _escaped(value) if path in _VERBATIM else value
    return tree


def composed(cluster: str, **layers: Values) -> dict[str, Any]:
    """The settings that Hydra composes for this kind of cluster, with interpolations resolved.

    `layers` are the groups of conf/config.yaml, each as {key path: value}.
    """
    with _hydra:
        callers_hydra = GlobalHydra.instance().hydra  # rtm may run inside a Hydra app
        store = ConfigStore.instance()
        GlobalHydra.instance().clear()
        try:
            for group, values in layers.items():
                store.store(_NAME, _nested(values), group=group, package="_global_")
            with initialize_config_dir(str(CONF), version_base="1.3"):
                config = compose("config", [f"cluster={cluster}", *(f"{group}={_NAME}" for group in layers)])
            return OmegaConf.to_container(config, resolve=True)  # type: ignore[return-value]
        except (HydraException, OmegaConfBaseException) as error:
            cause = error.__context__ if isinstance(error.__context__, OmegaConfBaseException) else error
            key = getattr(cause, "full_key", "") or "settings"
            problem = excerpt(str(cause).splitlines()[0], 150)
            causes = [".".join(path) for values in layers.values() for path in values if "${" in str(values[path])]
            raise BadInput(f"{key}: {problem}; check the value, and any ${{...}} in it", key, causes) from None
        finally:
            for group in layers:
                store.repo.get(group, {}).pop(f"{_NAME}.yaml", None)
            GlobalHydra.instance().hydra = callers_hydra
