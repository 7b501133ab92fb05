"""`rtm check`, for a scheme. All but the scheme's text is printed as comments, so the output is a scheme file."""

import os
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rtm.expression.text import read_yaml
from rtm.faults import BadInput
from rtm.installation import CONF, shipped
from rtm.model.definition import Model
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import Scheme, rules_of, shipped_names, split_label, unknown
from rtm.scheme.display import as_yaml
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.store.place import is_zip
from rtm.study.checks import CHECKED_POINTS, check_schemes, prediction, sweep_outcome
from rtm.study.definition import Study
from rtm.study.point_checks import check_point
from rtm.study.settings import model_study
from rtm.study.suitability import check_is_defined
from rtm.theory import consistency, inside, local_orders
from rtm.theory.consistency import Convergence
from rtm.theory.local_orders import LocalOrders
from rtm.theory.outcome import Outcome, not_checked
from rtm.theory.trials import trials

MOST_VALUES = 8  # of a swept scheme, that are checked
ORDER_TOLERANCE = 0.06  # by which a measured order may fall short of the claimed one, without remark


class Row(NamedTuple):
    """What the checks find of a scheme on one equation."""

    name: str
    convergence: Convergence
    orders: LocalOrders
    inside: Outcome | None  # None if the scheme has no such formula

    @property
    def is_by_paths(self) -> bool:
        return not (self.convergence.fails or self.convergence.only_in_law)

    @property
    def fails(self) -> bool:
        return self.convergence.fails or (self.inside is not None and self.inside.fails)


def scheme_meant(word: str) -> Scheme | None:
    """The scheme that a word on the command line names, or None if it names anything else that can be checked."""
    key, _, name = word.partition("=")
    if key in ("scheme", "schemes"):
        return Scheme(name.removeprefix("[").removesuffix("]"))
    if word in shipped("model"):
        return None
    if split_label(word)[0] in shipped_names():
        return Scheme(word)
    path = Path(os.path.expanduser(word if os.path.isfile(word) else split_label(word)[0]))
    close = get_close_matches(word, [*shipped("model"), *shipped_names()], n=1)
    resembles_a_scheme = bool(close) and close[0] in shipped_names()
    if resembles_a_scheme and not os.path.exists(path) and not key.startswith(("model", "study")):
        raise unknown(word)
    fields = read_yaml(path) if os.path.isfile(path) and not is_zip(path) else {}
    has_scheme_keys = "next" in fields or "stages" in fields
    has_other_keys = "state" in fields or "model" in fields
    return Scheme(word) if has_scheme_keys and not has_other_keys else None


def _row(rule: Rule, name: str, found: Convergence, orders: LocalOrders, check_inside: Callable[[], Outcome]) -> Row:
    if rule.formula.inside is None:
        return Row(name, found, orders, None)
    return Row(name, found, orders, not_checked("the whole step is not consistent") if found.fails else check_inside())


def _on_trials(rule: Rule) -> list[Row]:
    """A row for each test equation whose kind of noise the scheme accepts."""
    rows = []
    for kind in (kind for kind, equation in trials().items() if meets(rule.needs, equation)):
        found, orders = consistency.on_trial(rule, kind), local_orders.on_trial(rule, kind)
        rows.append(_row(rule, kind, found, orders, partial(inside.on_trial, rule, kind)))
    return rows


def _on_model(rule: Rule, study: Study) -> list[Row]:
    """A row for each of a few combinations of the model's parameters."""
    rows = []
    for point in study.some_points(CHECKED_POINTS):
        check_point(study.model, point)
        given = rule, study.equation, point.params, point.xi or 0.0
        name = f"{study.model.name} ({point.label})" if point.swept else study.model.name
        found, orders = consistency.on_model(*given, study.model.states), local_orders.on_model(*given)
        rows.append(_row(rule, name, found, orders, partial(inside.on_model, *given, study.model.states)))
    return rows


def _cells(row: Row) -> list[str]:
    if row.convergence.only_in_law:
        return [row.name, "in law", "-", "-", "none by paths"]
    measured = ["not measured"] * 2 if row.orders.refusal else [str(row.orders.mean), str(row.orders.square)]
    if row.convergence.fails:
        return [row.name, "NO", *measured, "none"]
    overall = "not seen" if row.orders.outcome.is_unchecked else str(row.orders.overall)
    return [row.name, "not checked" if row.convergence.is_unchecked else "yes", *measured, overall]


def _table(heading: str, rows: list[Row]) -> list[str]:
    cells = [[heading, "consistent", "local order in mean", "in mean square", "so its order is"], *map(_cells, rows)]
    widths = [max(map(len, column)) + 3 for column in zip(*cells)]
    return ["  " + "".join(map(str.ljust, row, widths)) for row in cells]


def _in_law_lines(rows: list[Row]) -> list[str]:
    """The lines that say what convergence in law means, if the scheme has no more than that on some equation."""
    if not any(row.convergence.only_in_law for row in rows):
        return []
    if any(row.convergence.is_skewed for row in rows):
        moments = "Its step has the equation's mean and covariance, but is skewed, so expect weak order ½."
    else:
        moments = "The first three moments of its step are the equation's, as weak order 1 needs."
    return [
        "It converges IN LAW, and not by paths: its noise is not ρΔw.",
        moments,
        "Its strong errors will not fall. Judge it with --weak, and do not make it the reference.",
    ]


def _verdict(rule: Rule, rows: list[Row], on_trials: bool) -> list[str]:
    """The lines that say whether the scheme is consistent, and whether it has the order that it claims."""
    if wrong := [row for row in rows if row.convergence.fails]:
        name, why = wrong[0].name, wrong[0].convergence.reason
        lines = [f"NOT CONSISTENT: it converges to another equation, or to none. On '{name}', {why}."]
        if on_trials and not any(row.name in ("none", "additive") for row in wrong):
            return [*lines, "If it is meant only for additive noise, say so with `needs: additive`."]
        if on_trials:
            lines.append("If it is meant only for some models, check it on one, with model=...")
        return lines
    lines = _in_law_lines(rows)
    if not any(row.convergence.is_unchecked for row in rows):
        lines.insert(0, "It is consistent. One step cannot show whether its moments stay bounded; a run can.")
    if rule.claimed is not None:
        orders = {row.name: row.orders.overall for row in rows if row.is_by_paths}
        short = [
            f"{order} on '{name}'"
            for name, order in orders.items()
            if not order.at_least and 0 < order.value < rule.claimed - ORDER_TOLERANCE
        ]
        lines.append(
            f"Its claimed order is {rule.claimed:g}" + (f", but it has only {', '.join(short)}." if short else ".")
        )
    return lines


def _inside_lines(rows: list[Row]) -> list[str]:
    """The line that says whether `inside` is sound, if the scheme has one and it was checked."""
    for row in rows:
        if row.inside and row.inside.fails:
            return [f"WRONG `inside`: on '{row.name}', {row.inside.reason}. Correct it, or leave it out."]
    if all(row.inside and not row.inside.is_unchecked for row in rows):
        return ["Its `inside` leads from x to `next`, and is consistent on the way."]
    return []


def _unchecked(rule: Rule, rows: list[Row], study: Study | None) -> list[str]:
    """A line for each check that was not made, with the reason."""
    places: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        order = row.orders.outcome if row.is_by_paths else None
        for subject, outcome in ("consistency", row.convergence), ("its order", order), ("`inside`", row.inside):
            if outcome and outcome.is_unchecked:
                places.setdefault((subject, outcome.reason), []).append(f"'{row.name}'")
    lines = [f"Not checked: {what} on {', '.join(names)}: {why}." for (what, why), names in places.items()]
    if study is None and rule.formula.grows_slowly:
        lines.append("Not checked: large states, since a threshold that grows like log n does not reach them.")
    if study and (sweep := sweep_outcome(study, rule.label)).is_unchecked:
        lines.append(f"Not checked: every combination of the model's parameters: {sweep.reason}.")
    return lines


def _theory(rule: Rule, study: Study | None) -> list[str]:
    """The lines that give the scheme's theorem, if it has one, and the rates predicted on the study's model."""
    if not (theory := rule.theory):
        return []
    rate = f"rate {theory.rate}" if theory.rate else "no theorem"
    if theory.additive:
        rate += f", or {theory.additive} where the Milstein term vanishes"
    if theory.commutative:
        rate += f", or {theory.commutative} where the noise commutes"
    if rule.integrates:
        rate += ", with beta taken as 1 where the integral is exact"
    covers = f"{theory.covers}, smooth coefficients" if theory.smoothness else theory.covers
    lines = [f"Theory: {rate}. It covers: {covers}. Source: {theory.source}."]
    if study is None:
        return lines
    for point in study.some_points(CHECKED_POINTS):
        at = f" at {point.label}" if point.swept else ""
        lines.append(f"Predicted on {study.model.name}{at}: {prediction(study, rule.label, point)}.")
    return lines


def _with_model(rule: Rule, request: dict[str, Any]) -> dict[str, Any]:
    """The request, with a shipped scheme's own model if it names none. Raises BadInput if it ought to name one."""
    if request.keys() & {"model", "study"}:
        return request
    if rule.theory and rule.theory.model:
        return {"model": Model(CONF / "model" / f"{rule.theory.model}.yaml")} | request
    if rule.formula.knows_model and not request:
        names = ", ".join(each.name for each in rule.formula.names)
        raise BadInput(
            f"{rule.formula.where}: it needs a model that has {names}; name one to check it on, with model=..."
        )
    if request and not any(key.split(".")[0] in ("model", "study") for key in request):
        raise BadInput(f"{next(iter(request))}= has no bearing on a scheme alone; add model=..., or change its file")
    return request


def check_scheme(scheme: Scheme, request: dict[str, Any], say: Callable[..., None]) -> bool:
    """Print the scheme and its orders, and return whether it passes: no check fails.

    It is tried on the model that the request names, or else on its own, or else on the trial equations.
    """
    rules = rules_of(scheme)
    request = _with_model(rules[0], request)
    lines = []
    wrong = False
    study = model_study(request | {"schemes": [scheme], "reference.scheme": EXACT}) if request else None
    if study:
        check_schemes(study)
        check_is_defined(rules[0], study.model, study.some_points(CHECKED_POINTS))
    for rule in rules[:MOST_VALUES]:
        rows = _on_model(rule, study) if study else _on_trials(rule)
        wrong |= any(row.fails for row in rows)
        where = "on the model's own paths" if study else "on small test equations"
        lines += ["", f"One step of {rule.label}, {where}:", *_table("model" if study else "noise", rows)]
        lines += [*_verdict(rule, rows, not study), *_inside_lines(rows), *_unchecked(rule, rows, study)]
        lines += _theory(rule, study)
    if len(rules) > MOST_VALUES:
        lines += ["", f"Only the first {MOST_VALUES} of its {len(rules)} values were checked."]
    say(as_yaml(scheme.to_dict()) + "\n".join(f"# {line}".rstrip() if line else "" for line in lines))
    return not wrong
