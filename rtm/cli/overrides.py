"""key=value arguments, as people type them, and Hydra's sweeps over them."""

import os
import re
from itertools import product
from typing import Any

from rtm.expression.text import as_typed, parse_yaml
from rtm.faults import BadInput, excerpt

MOST_RUNS = 1000  # that one -m may make
# Keys whose values are taken as they stand, commas and brackets included.
_TEXT = {"out", "model.name", "model.description", "cluster.queue", "cluster.address", "cluster.python"}
_TEXT |= {"cluster.launcher", "hydra.run.dir", "hydra.sweep.dir"}
_CHOICES = {"study", "model", "cluster"}  # keys whose value is a name or a file
_LINES = {"cluster.prologue", "cluster.directives", "cluster.omit"}  # keys whose value is lines of a job script


def _rejoined(words: list[str]) -> list[str]:
    """The arguments, with each list made one word again: the shell splits n=[16, 32] at its space."""
    joined: list[str] = []
    for word in words:
        previous = joined[-1] if joined else ""
        is_list_open = "=[" in previous and previous.count("[") > previous.count("]")
        if is_list_open and "=" not in word:
            joined[-1] += " " + word
        else:
            joined.append(word)
    return joined


def _alternatives(text: str) -> list[str]:
    """Split at the commas that are outside all brackets and quotes."""
    parts = [""]
    depth = 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.S):
        if piece in ("(", "[", "{"):
            depth += 1
        elif piece in (")", "]", "}"):
            depth -= 1
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _value(key: str, text: str) -> Any:
    """The value that a key's text stands for: None, a list or a mapping, or else the text without its quotes."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text == "null":
        return None
    if not text.strip():
        raise BadInput(f"{key}= has no value; give one, with no space after the =")
    if key == "quantity" and text[0] == "[" and text.rstrip()[-1] == "]":  # YAML would split max(X, 0) at its comma
        return [_value(key, each) for each in _alternatives(text.rstrip()[1:-1])]
    if key not in _TEXT and text[0] in "[{":
        return parse_yaml(text if key in _LINES else as_typed(text), key)
    return text


def _sweep(key: str, text: str) -> list[str]:
    """The text of each value in a sweep, which is A,B or one of Hydra's functions, such as range(1,4)."""
    if not re.match(r"(range|choice|sort|shuffle)\(", text):
        return _alternatives(text)
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        values = OverridesParser.create().parse_override(f"key={text}").sweep_string_iterator()
        return [value for value, _ in zip(values, range(MOST_RUNS + 1))]
    except HydraException as error:
        raise BadInput(f"{key}: '{excerpt(text)}' is not a sweep ({excerpt(error)}); write A,B or range(1,4)") from None


def _names_study_file(word: str) -> bool:
    """Whether an argument is a bare FILE.yaml. One that looks like model=FILE.yaml is so only if that file exists."""
    if not word.lower().endswith((".yaml", ".yml")):
        return False
    key, equals, _ = word.partition("=")
    looks_like_setting = equals and re.fullmatch(r"\+*[\w.]+", key)
    return not looks_like_setting or _is_file(word)


def requests(words: list[str], multirun: bool = False) -> list[dict[str, Any]]:
    """The settings that the arguments ask for, by dotted key: one mapping, or one per combination of a multirun."""
    options: dict[str, list[Any]] = {}
    runs = 1
    for word in _rejoined(words):
        key, equals, text = word.partition("=")
        if word.startswith("~") and re.fullmatch(r"~[\w./]+", word):
            key, text = word[1:], "null"
        elif _names_study_file(word):
            key, text = "study", word
        elif not equals or not key:
            raise BadInput(f"'{excerpt(word)}' is not key=value or a .yaml file; write study=NAME or out=STORE, say")
        key = key.lstrip("+")
        if key == "study" and key in options:
            raise BadInput("two studies are named; to build one on another, put `defaults: [NAME]` in your file")
        texts = [text]
        is_verbatim = key in _TEXT | _LINES or (key in _CHOICES and _is_file(text))
        if not is_verbatim:
            if multirun:
                texts = _sweep(key, text)
            elif key not in _CHOICES and len(_alternatives(text)) > 1:
                raise BadInput(
                    f"{key}={excerpt(text)} is ambiguous; write a decimal with a point (0.5), a list in brackets "
                    f"({key}=[{excerpt(text)}]), or add -m for one run with each value"
                )
        options.pop(key, None)
        options[key] = [_value(key, each) for each in texts]
        runs *= len(texts)
        if not 0 < runs <= MOST_RUNS:
            raise BadInput(f"-m must make from 1 to {MOST_RUNS:,} runs; use lists in [brackets] to sweep in one store")
    return [dict(zip(options, values)) for values in product(*options.values())]


def _is_file(text: str) -> bool:
    """Whether the text is a URL, or the path of a file that exists."""
    return "://" in text or os.path.isfile(os.path.expanduser(text))
