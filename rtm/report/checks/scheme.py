"""`rtm check`, for a scheme. All but the scheme's text is printed as comments, so the output is a scheme file."""

import os
from collections.abc import Callable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from rtm.expression.text import read_yaml
from rtm.faults import BadInput
from rtm.installation import shipped
from rtm.scheme.cell import EXACT
from rtm.scheme.definition import Scheme, rules_of, shipped_names, split_label, unknown
from rtm.scheme.display import as_yaml
from rtm.scheme.needs import meets
from rtm.scheme.rule import Rule
from rtm.store.place import is_zip
from rtm.study.checks import CHECKED_POINTS, check_point, check_schemes
from rtm.study.definition import Study
from rtm.study.settings import model_study
from rtm.theory import consistency, local_orders
from rtm.theory.local_orders import LocalOrders
from rtm.theory.prediction import predict
from rtm.theory.trials import trials

MOST_VALUES = 8  # of a swept scheme, that are checked
ORDER_TOLERANCE = 0.06  # by which a measured order may fall short of the claimed one, without remark
Row = tuple[str, str, LocalOrders | None]  # an equation, what is wrong on it, and the orders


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


def _on_trials(rule: Rule) -> list[Row]:
    """A row for each test equation whose kind of noise the scheme accepts."""
    kinds = [kind for kind, equation in trials().items() if meets(rule.needs, equation)]
    return [(kind, consistency.on_trial(rule, kind), local_orders.on_trial(rule, kind)) for kind in kinds]


def _on_model(rule: Rule, study: Study) -> list[Row]:
    """A row for each of a few combinations of the model's parameters."""
    rows = []
    for point in study.some_points(CHECKED_POINTS):
        check_point(study.model, point)
        given = rule, study.equation, point.params, point.xi or 0.0
        name = f"{study.model.name} ({point.label})" if point.swept else study.model.name
        rows.append((name, consistency.on_model(*given, study.model.states), local_orders.on_model(*given)))
    return rows


def _table(heading: str, rows: list[Row]) -> list[str]:
    cells = [[heading, "consistent", "local order in mean", "in mean square", "so its order is"]]
    for name, wrong, orders in rows:
        if wrong:
            overall = "none"
        elif orders and orders.overall.value > 0:
            overall = str(orders.overall)
        else:
            overall = "not seen"
        measured = [*(map(str, orders) if orders else ["not measured"] * 2), overall]
        cells.append([name, "NO" if wrong else "yes", *measured])
    widths = [max(map(len, column)) + 3 for column in zip(*cells)]
    return ["  " + "".join(map(str.ljust, row, widths)) for row in cells]


def _verdict(rule: Rule, rows: list[Row], on_trials: bool) -> list[str]:
    """The lines that say whether the scheme is consistent, and whether it has the order that it claims."""
    if wrong := [(name, why) for name, why, _ in rows if why]:
        name, why = wrong[0]
        lines = [f"NOT CONSISTENT: it converges to another equation, or to none. On '{name}', {why}."]
        if on_trials and not any(why for name, why, _ in rows if name in ("none", "additive")):
            return [*lines, "If it is meant only for additive noise, say so with `needs: additive`."]
        if on_trials:
            lines.append("If it is meant only for some models, check it on one, with model=...")
        return lines
    orders = {name: orders.overall for name, _, orders in rows if orders}
    lines = ["It is consistent. One step cannot show whether its moments stay bounded; a run can."]
    if rule.claimed is not None:
        short = [
            f"{order} on '{name}'"
            for name, order in orders.items()
            if not order.at_least and 0 < order.value < rule.claimed - ORDER_TOLERANCE
        ]
        lines.append(
            f"Its claimed order is {rule.claimed:g}" + (f", but it has only {', '.join(short)}." if short else ".")
        )
    if not all(order.value > 0 for order in orders.values()):
        lines.append("An order is not seen if rounding takes over first, as when a taming still acts in these units.")
    return lines


def _theory(rule: Rule, study: Study | None) -> list[str]:
    """The lines that give the scheme's theorem, if it has one, and the rates predicted on the study's model."""
    if not (theory := rule.theory):
        return []
    rate = f"rate {theory.rate}" if theory.rate else "no theorem"
    if theory.additive:
        rate += f", or {theory.additive} where the Milstein term vanishes"
    if rule.integrates:
        rate += ", with beta taken as 1 where the integral is exact"
    covers = f"{theory.covers}, smooth coefficients" if theory.smoothness else theory.covers
    lines = [f"Theory: {rate}. It covers: {covers}. Source: {theory.source}."]
    if study is None:
        return lines
    for point in study.some_points(CHECKED_POINTS):
        at = f" at {point.label}" if point.swept else ""
        lines.append(f"Predicted on {study.model.name}{at}: {predict(study.equation, rule, point.params, point.xi)}.")
    return lines


def check_scheme(scheme: Scheme, request: dict[str, Any], say: Callable[..., None]) -> bool:
    """Print the scheme and its orders, and return whether it is consistent.

    It is tried on the model that the request names, or else on the trial equations.
    """
    if request and not any(key.split(".")[0] in ("model", "study") for key in request):
        raise BadInput(f"{next(iter(request))}= has no bearing on a scheme alone; add model=..., or change its file")
    rules = rules_of(scheme)
    lines = []
    wrong = False
    study = model_study(request | {"schemes": [scheme], "reference.scheme": EXACT}) if request else None
    if study:
        check_schemes(study)
    for rule in rules[:MOST_VALUES]:
        rows = _on_model(rule, study) if study else _on_trials(rule)
        wrong |= any(why for _, why, _ in rows)
        where = "on the model's own paths" if study else "on small test equations"
        lines += ["", f"One step of {rule.label}, {where}:", *_table("model" if study else "noise", rows)]
        lines += [*_verdict(rule, rows, not study), *_theory(rule, study)]
    if len(rules) > MOST_VALUES:
        lines += ["", f"Only the first {MOST_VALUES} of its {len(rules)} values were checked."]
    say(as_yaml(scheme.to_dict()) + "\n".join(f"# {line}".rstrip() if line else "" for line in lines))
    return not wrong
