"""`rtm check` and `rtm.check`: a model as it is understood, or a scheme's consistency and orders."""

import io
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rtm.expression.text import read_yaml
from rtm.installation import shipped
from rtm.model.definition import Model
from rtm.report.checks.model import Say, check_model
from rtm.report.checks.scheme import check_scheme, scheme_meant
from rtm.scheme.definition import Scheme
from rtm.store.paths import is_url
from rtm.store.place import is_zip
from rtm.study.settings import model_study


class Verdict(str):
    """What `rtm check` prints. `passed` is False where the command's exit status would be 1."""

    passed = True

    def __repr__(self) -> str:
        return self.rstrip()


def source_of(word: str) -> dict[str, str]:
    """The setting, model= or study=, that a word on the command line means.

    A store or a study file stands for its model.
    """
    if word.startswith(("model=", "study=")):
        key, _, name = word.partition("=")
        return {key: name}
    if word in shipped("model"):
        return {"model": word}
    path = Path(os.path.expanduser(word))
    is_study_file = os.path.isfile(path) and (is_zip(path) or "model" in read_yaml(path))
    is_study = is_url(word) or os.path.isdir(path) or is_study_file
    return {"study" if is_study else "model": word}


def say_of(what: Any, settings: dict[str, Any], say: Say) -> bool:
    """Check a model or a scheme, print the findings through `say`, and return whether it passed."""
    if isinstance(what, Mapping):
        what = Scheme(what) if "next" in what and "state" not in what else Model(what)
    if isinstance(what, str | os.PathLike):
        what = scheme_meant(os.fspath(what)) or os.fspath(what)
    if isinstance(what, Scheme):
        return check_scheme(what, settings, say)
    source = source_of(what) if isinstance(what, str) else {"model": Model(what)}
    return check_model(model_study(source | settings), say)


def check(model_or_scheme: Model | Scheme | str | os.PathLike[str] | Mapping[str, Any], **settings: Any) -> Verdict:
    """What `rtm check` says, as text that shows itself in a notebook; in a script, print it.

    `settings` are as for `rtm.run`: `beta=0.1` for a model, or `model="gbm"` for a scheme.
    """
    text = io.StringIO()
    passed = say_of(model_or_scheme, settings, partial(print, file=text))
    verdict = Verdict(text.getvalue())
    verdict.passed = passed
    return verdict
