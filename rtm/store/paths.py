"""A store's path, and the folders that rtm keeps beside it."""

import os
import re
import shlex
from pathlib import Path

from rtm.faults import BadInput, excerpt


def is_url(text: str) -> bool:
    return bool(re.match(r"[a-z][a-z0-9+]+://", text))


def store_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise BadInput(f"expected the path of a store, not '{excerpt(path)}'")
    return Path(os.path.expanduser(path))


def beside(store: Path, purpose: str) -> Path:
    """The folder that rtm keeps beside a store: runs/paper.zarr has runs/paper-report and runs/paper-jobs."""
    if store.name in ("", "..") or (purpose == "jobs" and store.is_symlink()):  # a store has one set of jobs
        store = store.resolve()
    return store.with_name(f"{store.name.removesuffix('.zarr')}-{purpose}")


def resume_command(store: object, verb: str = "run") -> str:
    """The command that finishes a store: in place for a folder, and in a new store for a zip or a URL."""
    if not isinstance(store, Path):
        return f"rtm {verb} {shlex.quote(f'study={store}')}"
    return f"rtm {verb} {shlex.quote(f'out={store}')}"
