"""From the names, files and texts that a study lists to its schemes. In one study, a name means one text."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rtm.expression import limits
from rtm.faults import BadInput, excerpt
from rtm.installation import hides_files
from rtm.scheme.cell import AUTO, EXACT
from rtm.scheme.definition import Scheme, rules_of, scheme_within, shipped_names, shipped_rule, split_label, unknown
from rtm.scheme.rule import Rule

log = logging.getLogger("rtm")

KEYS = SCHEMES, REFERENCE = ("schemes",), ("reference", "scheme")


def find_rules(item: Any, key: str, where: str, folder: Path) -> list[Rule] | None:
    """The schemes that one item of the setting `key` gives: one for each value of a swept parameter.

    Returns None for a name that is no file's, and may yet be that of a scheme in a store.
    """
    if isinstance(item, Rule | Scheme):
        return [item] if isinstance(item, Rule) else rules_of(item)
    if isinstance(item, Mapping):
        return rules_of(scheme_within(item, f"{where}, {key}"))
    if not isinstance(item, str | os.PathLike) or item in (EXACT, AUTO):
        return None
    if hides_files("scheme", text := os.fspath(item)):
        return [shipped_rule(text)]
    for name, params in (text, {}), split_label(text):
        files = (
            folder / "scheme" / f"{name}.yaml",
            folder / name,
            folder / f"{name}.yaml",
            Path(os.path.expanduser(name)),
        )
        source = name if hides_files("scheme", name) else next(filter(os.path.isfile, files), None)
        if isinstance(source, Path) and name in shipped_names():
            log.warning("%s: %s is your file %s, and not the scheme that is shipped", key, name, source)
        if source:
            return rules_of(Scheme(source, **({"params": params} if params else {})))
    return None


def named(item: Any, key: str, known: Iterable[Rule] = ()) -> list[Rule]:
    """The schemes that one item of the setting `key` names. Raises BadInput if there are none.

    `known` are the schemes that other settings have brought. Of two with one label, the first is taken.
    """
    known = list(known)
    if isinstance(item, str):
        name, params = split_label(item)
        namesakes = list({rule.label: rule for rule in reversed(known) if rule.name == name}.values())
        if exact := [rule for rule in namesakes if rule.label == item]:
            return exact
        if namesakes and not hides_files("scheme", name):
            return rules_of(Scheme(namesakes[0].fields, params=params)) if params else namesakes
    if rules := find_rules(item, key, "settings", Path()):
        return rules
    if isinstance(item, str) and split_label(item)[0] in shipped_names():
        return [shipped_rule(item)]
    also = [rule.label for rule in known]
    if key != "schemes":
        also += [EXACT, AUTO]
    raise BadInput(f"{key}: {unknown(item, also)}")


def stored_rules(attributes: Mapping[str, Any]) -> list[Rule]:
    """The schemes whose texts a store holds. Before format 3 it has no texts, and holds only the sixteen."""
    texts = attributes.get("schemes", {})
    return [rules_of(scheme_within(fields, f"the stored scheme {label}"))[0] for label, fields in texts.items()]


def difference(old: Rule, new: Rule) -> str:
    """How two schemes of one name differ, other than in spelling, description or swept values; or ""."""
    swept = old.swept.keys() | new.swept.keys()

    def texts(rule: Rule) -> dict[str, Any]:
        nested = {f"{key}.{name}": v for key in ("params", "stages") for name, v in rule.fields.get(key, {}).items()}
        flat = {key: rule.fields.get(key) for key in ("uses", "next", "inside", "order")}
        return {key: value for key, value in (nested | flat).items() if key not in (f"params.{s}" for s in swept)}

    def values(rule: Rule) -> list[Any]:
        return [value for name, value in zip(rule.fields.get("params", {}), rule.params) if name not in swept]

    if (old.formula, values(old), old.claimed) == (new.formula, values(new), new.claimed):
        return ""
    was, now = texts(old), texts(new)
    changed = [key for key in was | now if was.get(key) != now.get(key)]

    def shown(value: Any) -> str:
        return "not set" if value is None else f"'{excerpt(value, 120)}'"

    listing = "; ".join(f"{key} is {shown(was.get(key))} there, {shown(now.get(key))} here" for key in changed[:3])
    return listing or "its stages or params are in another order"


def conflict(old: Iterable[Rule], new: Iterable[Rule]) -> tuple[str, str] | None:
    """The first name that has two texts among the old and new schemes, and how they differ; or None."""
    first: dict[str, Rule] = {}
    for rule in *old, *new:
        earlier = first.setdefault(rule.name, rule)
        if earlier is not rule and (differs := difference(earlier, rule)):
            return rule.name, differs
    return None


def distinct(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """The schemes without repeats, in the order of a store. Of two with one label, the first stays.

    Raises BadInput if a name has two texts, or there are too many.
    """
    rules = list(rules)
    if clash := conflict((), rules):
        raise BadInput("two schemes are named '{}' ({}); give one of them a new name".format(*clash))
    kept = {rule.label: rule for rule in reversed(rules)}
    if len(kept) > limits.SCHEMES:
        raise BadInput(f"schemes: {len(kept):,} are more than the limit of {limits.SCHEMES:,}; use fewer")
    return tuple(sorted(kept.values(), key=lambda rule: rule.rank))
