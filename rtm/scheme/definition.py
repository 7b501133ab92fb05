"""The Scheme: a step as its user wrote it, checked; and the schemes that are shipped."""

import copy
import json
import logging
import os
import re
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

from rtm.expression.fields import overlaid
from rtm.expression.text import read_yaml
from rtm.expression.typeset import aligned, typeset
from rtm.faults import BadInput, excerpt, nearest, suggestion
from rtm.installation import CONF, hides_files, shipped
from rtm.scheme.cell import AUTO, EXACT
from rtm.scheme.family import FAMILY
from rtm.scheme.formula import Formula
from rtm.scheme.keys import normalised, value_of
from rtm.scheme.reading import SchemeReader
from rtm.scheme.rule import Rule, label_of
from rtm.scheme.theorem import Theory

log = logging.getLogger("rtm")


@cache
def shipped_names() -> tuple[str, ...]:
    return *FAMILY, *shipped("scheme")


@cache
def _shipped_fields(name: str) -> dict[str, Any]:
    fields = FAMILY[name].fields() if name in FAMILY else {"name": name} | read_yaml(CONF / "scheme" / f"{name}.yaml")
    return normalised(fields, f"scheme {name}")


def split_label(label: str) -> tuple[str, dict[str, list[str]]]:
    """Split the label `name(a=1,b=2)` into the name and the parameters, each as a list of one value."""
    if not (found := re.fullmatch(r"(.+?)\s*\(([^()=]+=.*)\)", label.strip())):
        return label, {}
    pairs = (pair.partition("=") for pair in found[2].split(","))
    return found[1], {name.strip(): [value] for name, _, value in pairs}


def unknown(name: object, also: Iterable[str] = ()) -> BadInput:
    """The error for a name that is neither a shipped scheme nor a file. `also` has more names to suggest."""
    text = str(name)
    if os.sep in text or text.lower().endswith((".yaml", ".yml")):
        return BadInput(f"there is no scheme file {excerpt(text, 200)}; check the path")
    advice = suggestion(text, [*shipped_names(), *also]) or "`rtm list` shows those shipped"
    return BadInput(f"unknown scheme '{excerpt(text)}'; {advice} (or name a .yaml file)")


class Scheme:
    """One step of a numerical scheme; docs/schemes.md gives its fields.

    >>> Scheme("hjk_euler")                                        # shipped with rtm
    >>> Scheme("mine.yaml")                                        # a file
    >>> Scheme(name="mine", next="x + h*drift(t, x)/(1 + h*norm(x)^2) + noise(t, x)")
    >>> Scheme("projected_euler", params={"alpha": [0.1, 0.25]})   # a scheme with some fields changed

    A bad scheme raises ValueError.
    """

    def __init__(
        self, source: "str | os.PathLike[str] | Mapping[str, Any] | Scheme | None" = None, /, **fields: Any
    ) -> None:
        base, where = _source(source)
        changes_formula = bool(fields.keys() & {"stages", "next", "inside"})
        if isinstance(fields.get("params"), Mapping) and base and not changes_formula:
            _refuse_unknown_params(fields["params"], base, where)
        self._set_fields(overlaid(base, fields), where)

    def _set_fields(self, fields: Mapping[str, Any], where: str) -> None:
        """Check and parse the fields. A theory is kept only if the name and formula are a shipped scheme's."""
        self._where = where
        self._fields = normalised(fields, where)
        self._formula = _formula(self._fields, where)
        name = self.name
        theory = self._fields.pop("theory", None)
        is_shipped = name in shipped_names() and self._formula == _formula(_shipped_fields(name), f"scheme {name}")
        if name in (EXACT, AUTO) or (name in FAMILY and not is_shipped):
            raise BadInput(f"{where}, name: '{name}' is taken by rtm; give this scheme a name of its own")
        if is_shipped and (theory or name in FAMILY):
            self._fields["theory"] = _shipped_fields(name)["theory"]
        elif theory and os.path.isfile(where):
            log.warning("%s, theory: only shipped schemes have one, so it is ignored; claim a rate with 'order'", where)

    @property
    def name(self) -> str:
        return self._fields["name"]

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, from which `Scheme` builds the same scheme."""
        return copy.deepcopy(self._fields)

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Scheme, (self._fields,)

    def _repr_latex_(self) -> str:
        stages = [(typeset(name), f"= {typeset(text)}") for name, text in self._fields.get("stages", {}).items()]
        values = {
            name: each if isinstance(each, list) else [each] for name, each in self._fields.get("params", {}).items()
        }
        params = [(typeset(name), "= " + ",\\ ".join(typeset(str(v)) for v in each)) for name, each in values.items()]
        return aligned([*stages, (r"x_\mathrm{next}", f"= {typeset(self._fields['next'])}"), *params])

    def __repr__(self) -> str:
        return f"<Scheme {self.name!r}: {excerpt(self._fields['next'], 100)}>"


def _source(source: object) -> tuple[Mapping[str, Any], str]:
    """The fields of the scheme that `source` names or holds, and how messages are to name that scheme."""
    if isinstance(source, Scheme):
        return source._fields, source._where
    if source is None or isinstance(source, Mapping):
        return source or {}, "scheme"
    if not isinstance(source, str | os.PathLike):
        raise BadInput(f"a scheme is a name, a file or a mapping of fields, not '{excerpt(source)}'")
    text = os.fspath(source)
    if text in shipped_names() and (hides_files("scheme", text) or not os.path.isfile(text)):
        return _shipped_fields(text), f"scheme {text}"
    if os.path.isfile(path := Path(os.path.expanduser(text))):
        return {"name": re.sub(r"^\W|[^\w.+ -]", "_", path.stem)[:80]} | read_yaml(path), str(path)
    name, params = split_label(text)
    if not params:
        raise unknown(text)
    base, where = _source(name)
    _refuse_unknown_params(params, base, where)
    return overlaid(base, {"params": params}), where


def _refuse_unknown_params(params: Iterable[str], base: Mapping[str, Any], where: str) -> None:
    """Refuse to change a parameter that `base` lacks: that is a misspelling, and would change nothing."""
    known = base["params"] if isinstance(base.get("params"), Mapping) else {}
    for name in params:
        if name not in known:
            raise BadInput(f"{where}: it has no parameter '{excerpt(name)}'; {nearest(str(name), known)}")


def _formula(fields: Mapping[str, Any], where: str) -> Formula:
    """The parsed formula. Schemes that differ only in their parameters' values share one, and so their kernels."""
    params: dict[str, Any] = {
        name: [] if isinstance(value, list) else 0 for name, value in fields.get("params", {}).items()
    }
    texts = {key: fields[key] for key in ("uses", "stages", "next", "inside") if key in fields}
    return _read(json.dumps(texts | {"params": params}), where)


@lru_cache(maxsize=256)
def _read(fields: str, where: str) -> Formula:
    return SchemeReader(json.loads(fields), where).formula()


def scheme_within(fields: Mapping[str, Any], where: str) -> Scheme:
    """A Scheme from fields that stand inside another file. Messages name that place as `where`."""
    scheme = Scheme.__new__(Scheme)
    scheme._set_fields(fields, where)
    return scheme


def rules_of(scheme: Scheme) -> list[Rule]:
    """One Rule for each combination of the parameter values that the scheme lists."""
    fields = scheme._fields
    rules = []
    params = fields.get("params", {})
    lists = {name: values for name, values in params.items() if isinstance(values, list)}
    theory = Theory(**fields["theory"]) if "theory" in fields else None
    for swept in (dict(zip(lists, values)) for values in product(*lists.values())):
        own = overlaid(fields, {"params": {name: [value] for name, value in swept.items()}}) if swept else fields
        values = tuple(map(value_of, (params | swept).values()))
        rules.append(Rule(label_of(scheme.name, swept), scheme._formula, values, fields.get("order"), theory, own))
    return rules


@cache
def shipped_rule(label: str) -> Rule:
    name, params = split_label(label)
    fields = _shipped_fields(name)
    _refuse_unknown_params(params, fields, f"scheme {name}")
    return rules_of(scheme_within(overlaid(fields, {"params": params}) if params else fields, f"scheme {name}"))[0]


def goes_by_its_label(rule: Rule) -> bool:
    """Would the rule's label alone bring the same scheme, on any machine and in any folder?"""
    return hides_files("scheme", rule.name) and is_as_shipped(rule)


def is_as_shipped(rule: Rule) -> bool:
    """Is the rule the shipped scheme that its label names?"""
    known = rule.is_shipped and rule.swept.keys() <= _shipped_fields(rule.name).get("params", {}).keys()
    return known and shipped_rule(rule.label) == rule
