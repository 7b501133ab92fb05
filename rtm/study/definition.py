"""A study: the settings that decide what a store holds, checked and frozen."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from sympy import Expr, divisors

from rtm.expression.fields import parameter
from rtm.expression.table import Table
from rtm.expression.text import number_text
from rtm.expression.values import listed, whole, wholes
from rtm.faults import BadInput, about, excerpt
from rtm.model.definition import Model, equation_of, inputs_of
from rtm.model.equation import Equation
from rtm.model.inputs import Input
from rtm.noise import NOISE_VERSION
from rtm.scheme.cell import AUTO, CROSSINGS, EXACT, GRID, SHIFTED, Cell
from rtm.scheme.definition import goes_by_its_label, shipped_rule
from rtm.scheme.rule import Rule
from rtm.store.inputs import read_inputs
from rtm.store.layout import (
    AUDIT_CHOICE,
    AUDIT_CHOSEN,
    AUDIT_ERROR,
    AUDIT_REFERENCE,
    OBSERVED,
    TAKEN,
    TAKEN_WITH_OBSERVABLES,
    Audit,
    Layout,
)
from rtm.store.place import Place
from rtm.study.audit import chosen_samples, design
from rtm.study.defaults import default_levels, default_times
from rtm.study.identity import digest, model_meaning
from rtm.study.schemes import distinct, named, stored_rules
from rtm.study.steps import MOST_STEPS, check_divisors, levels, reference_steps, suitable_reference
from rtm.theory.hypotheses import exponent
from rtm.theory.reference import CLIPPED

MOST_PATHS, MOST_SEED = 2**31, 2**63 - 1  # what the counter and the key of the noise can hold
COARSER = 16  # `reference_coarse` has at least this many times fewer steps than the reference


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    params: tuple[float, ...]
    xi: float | None  # the taming exponent
    swept: dict[str, float]  # by the user's names

    @property
    def label(self) -> str:
        return ", ".join(f"{name} = {number_text(value)}" for name, value in self.swept.items())

    def cell(self, scheme: str, n: int) -> Cell:
        return Cell(scheme, int(n), self.params, self.xi or 0.0)


@dataclass(frozen=True)
class Study:
    """A model, with the schemes, levels, paths and reference that it is solved with."""

    model: Model
    rules: tuple[Rule, ...]
    n: tuple[int, ...]
    seeds: tuple[int, ...]
    paths: int
    times: int
    xi: float | list[float] | None  # None: the model's growth
    reference_n: int
    reference: Rule | None  # None for the closed form
    noise_version: int = NOISE_VERSION
    crossing: str = GRID
    reference_crossing: str = SHIFTED

    @classmethod
    def stored(cls, attributes: Mapping[str, Any], source: Place | Mapping[str, Table]) -> "Study":
        """The study that a store's attributes describe. `source` is the store, or else its input tables."""
        study = parsed_study(stored_model(attributes, source), attributes["settings"], stored_rules(attributes))
        return replace(study, noise_version=attributes["noise_version"])

    @cached_property
    def schemes(self) -> tuple[str, ...]:
        return tuple(rule.label for rule in self.rules)

    @property
    def reference_scheme(self) -> str:
        return self.reference.label if self.reference else EXACT

    def settings(self, whole: bool = False) -> dict[str, Any]:
        """The study's settings, but for the model, as a study file would give them.

        Schemes go by their labels. If `whole`, only the shipped ones do, and the others are written out.
        """

        def given(rule: Rule) -> Any:
            return copy.deepcopy(rule.fields) if whole and not goes_by_its_label(rule) else rule.label

        lists = {"schemes": list(map(given, self.rules)), "n": list(self.n), "seeds": list(self.seeds)}
        reference = {"n": self.reference_n, "scheme": given(self.reference) if self.reference else EXACT}
        found: dict[str, Any] = lists | {
            "paths": self.paths,
            "times": self.times,
            "xi": self.xi,
            "reference": reference,
        }
        if self.equation.quantities.has_crossings:
            found |= {"crossing": self.crossing, "reference": reference | {"crossing": self.reference_crossing}}
        return found

    def cell(self, point: Point, scheme: str, n: int, as_reference: bool = False) -> Cell:
        """A cell with the schemes' crossing, or with the reference's."""
        crossing = self.reference_crossing if as_reference else self.crossing
        is_shifted = crossing == SHIFTED and self.equation.quantities.has_crossings
        return replace(point.cell(scheme, n), is_shifted=is_shifted)

    def shifts(self) -> dict[str, set[bool]]:
        """The values of `is_shifted` among the cells of each scheme, those of the audit included."""
        point, found = next(self.points()), defaultdict(set)
        own = (label for rule in self.rules for label in (rule.label, rule.linear_twin))
        for labels, as_reference in (own, False), ((self.reference_scheme, *self.audit.schemes), True):
            for label in labels:
                found[label].add(self.cell(point, label, 1, as_reference).is_shifted)
        return found

    @property
    def equation(self) -> Equation:
        return equation_of(self.model)

    @property
    def recorded(self) -> int:
        """The values that a path stores at each time: its states and its observables."""
        return self.equation.size + self.equation.quantities.size

    @property
    def inputs(self) -> dict[str, Table]:
        return {name: each.table for name, each in inputs_of(self.model).items()}

    @cached_property
    def stepped(self) -> dict[str, Rule]:
        """Every scheme that is run, the reference's included, by its label."""
        return {rule.label: rule for rule in (self.reference, *self.rules) if rule}

    def rule(self, label: str) -> Rule:
        """The scheme with this label: one of the study's, or a shipped one that its audit adds."""
        return self.stepped.get(label) or shipped_rule(label)

    @property
    def uses_xi(self) -> bool:
        return any(rule.uses_xi for rule in self.stepped.values())

    @cached_property
    def audit(self) -> Audit:
        return design(self.equation, self.reference, self.reference_n, self.times)

    @cached_property
    def coarse_n(self) -> int:
        """The number of steps of `reference_coarse`. It divides the reference's."""
        return max(d for d in divisors(self.reference_n) if d == 1 or d * COARSER <= self.reference_n)

    @cached_property
    def _params(self) -> dict[str, Any]:
        return self.model.params

    @cached_property
    def dimensions(self) -> dict[str, str | None]:
        """Each swept dimension of the store, and the model's parameter that it sets; None for the taming exponent."""
        taken = TAKEN | ({"xi"} if isinstance(self.xi, list) else set())
        taken |= TAKEN_WITH_OBSERVABLES if self.equation.quantities.observables else set()
        names: dict[str, str | None] = {}
        for name in (name for name, value in self._params.items() if isinstance(value, list)):
            dimension = f"param_{name}" if name.startswith("__") else name  # Zarr reserves such names
            while dimension in taken or (dimension != name and dimension in self._params):
                dimension = f"param_{dimension}"
            names[dimension] = name
        return names | ({"xi": None} if isinstance(self.xi, list) else {})

    @cached_property
    def swept(self) -> dict[str, tuple[float, ...]]:
        """The values along each swept dimension of the store."""
        return {d: tuple(self._params[name] if name else self.xi) for d, name in self.dimensions.items()}  # type: ignore[arg-type]

    def point(self, values: tuple[float, ...]) -> Point:
        """The combination of parameters that has these `values`, one for each swept dimension."""
        chosen = dict(zip(self.dimensions.values(), map(float, values)))
        params = tuple(chosen.get(name, value) for name, value in self._params.items())
        equation = self.equation
        xi = chosen.get(None, self.xi) if self.xi is not None else exponent(equation.xi, equation, params)
        clash = None in chosen and "xi" in chosen  # the taming exponent and a parameter named xi are both swept
        names = [d if name is None or (clash and name == "xi") else name for d, name in self.dimensions.items()]
        point = Point(params, xi, dict(zip(names, chosen.values())))  # type: ignore[arg-type]
        if not equation.correlation:
            return point
        at = f" at {point.label}" if chosen else ""
        return replace(point, params=equation.completed(params, at))

    def points(self) -> Iterator[Point]:
        return map(self.point, product(*self.swept.values()))

    def some_points(self, most: int) -> list[Point]:
        """Every point of the sweep, or else about `most`: some corners, and others spread through it."""
        shape = tuple(map(len, self.swept.values()))
        if math.prod(shape) <= most:
            return list(self.points())
        corners = list(product(*({0, size - 1} for size in shape)))
        spread = zip(*np.unravel_index(np.linspace(0, math.prod(shape) - 1, most // 2 + 1).astype(int), shape))
        stride = math.ceil(2 * len(corners) / most)
        chosen = sorted({*corners[::stride], *spread})
        return [self.point(tuple(values[i] for values, i in zip(self.swept.values(), index))) for index in chosen]

    def _is_swept(self, expression: Expr) -> bool:
        """Whether the expression holds a swept parameter."""
        return any(
            expression.has(p) for p, value in zip(self.equation.p, self._params.values()) if isinstance(value, list)
        )

    def _xi_meaning(self) -> float | str | None:
        """The taming exponent, as a store's identity holds it."""
        if isinstance(self.xi, list):
            return "swept"
        growth = self.equation.plain_xi
        if self.xi is None and growth is not None and self._is_swept(growth):
            return "the growth"
        xi = next(self.points()).xi
        if self.xi is None and growth is None:
            return None  # the model's text decides it
        return xi

    def meaning(self) -> dict[str, Any]:
        """All that must be equal for two studies to share a store, by the keys that set it."""
        found: dict[str, Any] = {
            "times": self.times,
            "xi": self._xi_meaning(),
            "reference.n": self.reference_n,
            "reference.scheme": self.reference_scheme,
            "the order of states": ", ".join(self.model.states),
            "the order of noises": ", ".join(self.model.noises),
        }
        if self.equation.quantities.observables:
            found["the order of observables and events"] = ", ".join(self.equation.quantities.names)
        if self.equation.quantities.has_crossings:
            found |= {"crossing": self.crossing, "reference.crossing": self.reference_crossing}
        return found | model_meaning(self.model)

    def layout(self, block: int, audited: bool = True) -> Layout:
        """The arrays of this study's store, with `block` paths in a chunk."""
        exact = self.reference_scheme == EXACT
        correlation = self.equation.correlation
        references = ("reference",) if exact else ("reference", "reference_coarse")
        audits: tuple[str, ...] = ()
        chosen = 0
        if audited and exact:
            audits = (AUDIT_ERROR,)
        elif audited:
            chosen = chosen_samples(self.audit, self.paths * len(self.seeds), (self.times + 1) * self.recorded)
            audits = AUDIT_REFERENCE, AUDIT_ERROR, *((AUDIT_CHOICE, AUDIT_CHOSEN) if chosen else ())
        variables = "solution", *references, "brownian", *audits
        if observables := self.equation.quantities.names:
            variables += tuple(OBSERVED[variable] for variable in variables if variable in OBSERVED)
        return Layout(
            identity=digest(self.meaning()),
            schemes=self.schemes,
            n=self.n,
            swept=self.swept,
            seeds=self.seeds,
            paths=self.paths,
            block=block,
            times=self.times,
            horizon=self.equation.horizon,
            states=self.model.states,
            noises=self.model.noises,
            variables=variables,
            observables=observables or None,
            audit=self.audit if audited else None,
            inputs={name: len(table.time) for name, table in self.inputs.items()} or None,
            sweeps_noise=(correlation and any(map(self._is_swept, correlation.entries.values()))) or None,
            chosen=chosen or None,
            has_checksums=True,
        )


def stored_model(attributes: Mapping[str, Any], source: Place | Mapping[str, Table]) -> Model:
    """The model that a store's attributes describe. `source` is the store, or else its input tables."""
    tables = source if isinstance(source, Mapping) else read_inputs(source, attributes["model"].get("inputs", {}))
    return Model(attributes["model"] | {"inputs": {name: Input(table) for name, table in tables.items()}})


def _crossing(value: Any, key: str) -> str:
    if not isinstance(value, str) or value not in CROSSINGS:
        raise BadInput(
            f"{key}: give {GRID} or {SHIFTED}, not '{excerpt(value)}'; to compare them, make two stores", key
        )
    return value


def parsed_study(model: Model, settings: Mapping[str, Any], known: Sequence[Rule] = ()) -> Study:
    """The settings as typed values. `checks.check` says whether they make sense for the model.

    An automatic reference is the clipped scheme, until a pilot says otherwise.
    """
    given = settings["reference"]["n"]
    horizon = equation_of(model).horizon
    asked = CLIPPED if settings["reference"]["scheme"] == AUTO else settings["reference"]["scheme"]
    with about("reference.scheme"):
        references = [] if asked == EXACT else named(asked, "reference.scheme", known)
        if len(references) > 1:
            raise BadInput(f"reference.scheme: {references[0].name} lists values of its params; give each of them one")
    with about("schemes"):
        items = listed(settings["schemes"], "schemes")
        rules = distinct(rule for item in items for rule in named(item, "schemes", known))
    n = () if settings["n"] is None else levels(settings["n"], horizon)
    with about("times"):
        times = [] if settings["times"] is None else [whole(settings["times"], "times", 1, MOST_STEPS)]
    steps = suitable_reference(n, times) if given is None else reference_steps(given, horizon)
    check_divisors(settings, n, times, steps, horizon)
    with about("seeds"):
        seeds = wholes(settings["seeds"], "seeds", 0, MOST_SEED)
    with about("paths"):
        paths = whole(settings["paths"], "paths", 1, MOST_PATHS)
    with about("xi"):
        xi = None if settings["xi"] is None else parameter(settings["xi"], "xi")
    return Study(
        model=model,
        rules=rules,
        n=n or default_levels(steps),
        seeds=seeds,
        paths=paths,
        times=times[0] if times else default_times(steps, len(model.states) + equation_of(model).quantities.size),
        xi=xi,
        reference_n=steps,
        reference=references[0] if references else None,
        crossing=_crossing(settings.get("crossing", GRID), "crossing"),
        reference_crossing=_crossing(settings["reference"].get("crossing", SHIFTED), "reference.crossing"),
    )
