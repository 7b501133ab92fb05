"""A study: the settings that decide what a store holds, checked and frozen."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, product
from typing import Any

import numpy as np
from sympy import divisors

from rtm.expression.parser import tokens
from rtm.faults import BadInput
from rtm.model import closed_form
from rtm.model.definition import Model, equation_of
from rtm.model.display import number
from rtm.model.equation import Equation
from rtm.model.hypotheses import exponent
from rtm.model.reading import parameter
from rtm.noise import NOISE_VERSION
from rtm.scheme.cell import EXACT, Cell
from rtm.scheme.family import SCHEMES, Scheme, scheme_named
from rtm.scheme.reference import AUTO, CLIPPED
from rtm.store.layout import AUDIT_ERROR, AUDITS, TAKEN, Audit, Layout
from rtm.study.audit import design
from rtm.study.values import listed, whole, wholes

MOST_STEPS, MOST_PATHS, MOST_SEED = 2**30, 2**31, 2**63 - 1  # what the counter and the key of the noise can hold
MOST_COMBINATIONS = 100_000
MOST_EXACT_CHECKS = 500
COARSER = 16  # `reference_coarse` has at least this many times fewer steps than the reference


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    params: tuple[float, ...]
    xi: float | None  # the taming exponent
    swept: dict[str, float]  # by the user's names

    @property
    def label(self) -> str:
        return ", ".join(f"{name} = {number(value)}" for name, value in self.swept.items())

    def cell(self, scheme: str, n: int) -> Cell:
        return Cell(scheme, int(n), self.params, self.xi or 0.0)


@dataclass(frozen=True)
class Study:
    model: Model
    schemes: tuple[str, ...]
    n: tuple[int, ...]
    seeds: tuple[int, ...]
    paths: int
    times: int
    xi: float | list[float] | None  # None: the model's growth
    reference_n: int
    reference_scheme: str
    noise_version: int = NOISE_VERSION

    @classmethod
    def stored(cls, attributes: Mapping[str, Any]) -> "Study":
        study = parsed_study(Model(attributes["model"]), attributes["settings"])
        return replace(study, noise_version=attributes["noise_version"])

    def settings(self) -> dict[str, Any]:
        lists = {"schemes": list(self.schemes), "n": list(self.n), "seeds": list(self.seeds)}
        reference = {"n": self.reference_n, "scheme": self.reference_scheme}
        return lists | {"paths": self.paths, "times": self.times, "xi": self.xi, "reference": reference}

    @property
    def equation(self) -> Equation:
        return equation_of(self.model)

    @property
    def stepped(self) -> list[Scheme]:
        """Every scheme that is run, the reference's included."""
        return [SCHEMES[name] for name in dict.fromkeys((*self.schemes, self.reference_scheme)) if name != EXACT]

    @cached_property
    def audit(self) -> Audit:
        return design(self.equation, self.reference_scheme, self.reference_n, self.times)

    @cached_property
    def coarse_n(self) -> int:
        return max(d for d in divisors(self.reference_n) if d == 1 or d * COARSER <= self.reference_n)

    @cached_property
    def _params(self) -> dict[str, Any]:
        return self.model.params

    @cached_property
    def dimensions(self) -> dict[str, str | None]:
        """Each swept dimension of the store, and the model's parameter that it sets; None for the taming exponent."""
        taken = TAKEN | ({"xi"} if isinstance(self.xi, list) else set())
        names: dict[str, str | None] = {}
        for name in (name for name, value in self._params.items() if isinstance(value, list)):
            dimension = f"param_{name}" if name.startswith("__") else name  # Zarr reserves such names
            while dimension in taken or (dimension != name and dimension in self._params):
                dimension = f"param_{dimension}"
            names[dimension] = name
        return names | ({"xi": None} if isinstance(self.xi, list) else {})

    @cached_property
    def swept(self) -> dict[str, tuple[float, ...]]:
        return {d: tuple(self._params[name] if name else self.xi) for d, name in self.dimensions.items()}  # type: ignore[arg-type]

    def point(self, values: tuple[float, ...]) -> Point:
        """`values` has one value for each swept dimension."""
        chosen = dict(zip(self.dimensions.values(), map(float, values)))
        params = tuple(chosen.get(name, value) for name, value in self._params.items())
        equation = self.equation
        xi = chosen.get(None, self.xi) if self.xi is not None else exponent(equation.xi, equation, params)
        clash = None in chosen and "xi" in chosen
        names = [d if name is None or (clash and name == "xi") else name for d, name in self.dimensions.items()]
        return Point(params, xi, dict(zip(names, chosen.values())))  # type: ignore[arg-type]

    def points(self) -> Iterator[Point]:
        return map(self.point, product(*self.swept.values()))

    def some_points(self, most: int) -> list[Point]:
        """All of them, or else about so many: corners of the sweep, and others spread through it."""
        shape = tuple(map(len, self.swept.values()))
        if math.prod(shape) <= most:
            return list(self.points())
        corners = list(product(*({0, size - 1} for size in shape)))
        spread = zip(*np.unravel_index(np.linspace(0, math.prod(shape) - 1, most // 2 + 1).astype(int), shape))
        chosen = sorted({*corners[:: -(-2 * len(corners) // most)], *spread})
        return [self.point(tuple(values[i] for values, i in zip(self.swept.values(), index))) for index in chosen]

    def meaning(self) -> dict[str, Any]:
        """All that must be equal for two studies to share a store, by the keys that set it."""
        equation = self.equation
        swept = {symbol for symbol, value in zip(equation.p, self._params.values()) if isinstance(value, list)}
        follows = self.xi is None and equation.xi is not None and equation.xi.free_symbols & swept
        xi = "swept" if isinstance(self.xi, list) else "the growth" if follows else next(self.points()).xi
        found: dict[str, Any] = {"times": self.times, "xi": xi}
        found |= {"reference.n": self.reference_n, "reference.scheme": self.reference_scheme}
        found |= {
            "the order of states": ", ".join(self.model.states),
            "the order of noises": ", ".join(self.model.noises),
        }

        def visit(key: str, value: Any) -> None:
            if isinstance(value, dict):
                for name, item in value.items():
                    visit(f"{key}.{name}", item)
            else:
                found[key] = (
                    _spelling(value) if isinstance(value, str) else "swept" if isinstance(value, list) else value
                )

        visit("model", {key: v for key, v in self.model.to_dict().items() if key not in ("name", "description")})
        return found

    def layout(self, block: int, audited: bool = True) -> Layout:
        exact = self.reference_scheme == EXACT
        references = ("reference",) if exact else ("reference", "reference_coarse")
        audits = () if not audited else (AUDIT_ERROR,) if exact else AUDITS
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
            variables=("solution", *references, "brownian", *audits),
            audit=self.audit if audited else None,
        )


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def _spelling(text: str) -> str:
    """An expression without its accidents of spacing and notation."""
    words = [number(float(word)) if word[0] in "0123456789." else word for word in tokens(text)]
    return "".join(f" {word} " if word in ("and", "or", "not") else word for word in words).replace("**", "^")


def default_times(steps: int) -> int:
    return min(divisors(steps), key=lambda d: abs(math.log(d / 64)) + math.log(2) * (d > 256))


def _divisor(value: int, key: str, steps: int) -> int:
    if steps % value:
        near = min(divisors(steps), key=lambda d: abs(math.log(d / value)))
        multiple = value << max(4, (steps // value).bit_length())
        raise BadInput(
            f"{key}={value} does not divide reference.n={steps}; use a divisor such as {near}, "
            f"or a multiple such as reference.n={multiple}"
        )
    return value


def parsed_study(model: Model, settings: Mapping[str, Any]) -> Study:
    """The settings as typed values. `check` says whether they make sense for the model.

    An automatic reference is the clipped scheme, until a pilot says otherwise.
    """
    steps = whole(settings["reference"]["n"], "reference.n", 1, MOST_STEPS)
    reference = CLIPPED if settings["reference"]["scheme"] == AUTO else settings["reference"]["scheme"]
    if reference != EXACT:
        scheme_named(reference, "reference.scheme", (EXACT, AUTO))
    if settings["n"] is None:
        n = tuple([d for d in divisors(steps) if d == 1 or d * 16 <= steps][-7:])
    else:
        n = tuple(_divisor(value, "n", steps) for value in wholes(settings["n"], "n", 1, MOST_STEPS, doubling=True))
    times = default_times(steps) if settings["times"] is None else whole(settings["times"], "times", 1, MOST_STEPS)
    return Study(
        model=model,
        schemes=tuple(sorted({scheme_named(name, "schemes").name for name in listed(settings["schemes"], "schemes")})),
        n=n,
        seeds=wholes(settings["seeds"], "seeds", 0, MOST_SEED),
        paths=whole(settings["paths"], "paths", 1, MOST_PATHS),
        times=_divisor(times, "times", steps),
        xi=None if settings["xi"] is None else parameter(settings["xi"], "xi"),
        reference_n=steps,
        reference_scheme=reference,
    )


def check(study: Study) -> None:
    model, equation = study.model, study.equation
    tamed = any(scheme.taming == "tamed" for scheme in study.stepped)
    if (combinations := math.prod(map(len, study.swept.values()))) > MOST_COMBINATIONS:
        raise BadInput(f"{combinations:,} combinations of parameters exceed the limit of {MOST_COMBINATIONS:,}")
    if isinstance(study.xi, list) and not tamed:
        raise BadInput("xi is swept, but only tamed_ schemes use it; add one to schemes, or leave xi out")
    if tamed and study.xi is None and equation.xi is None:
        raise BadInput(
            f"a tamed_ scheme needs the drift's growth ξ, and the drift of {model.name} is not a polynomial; "
            "give 'growth' in the model, or xi=..., or use a clipped_ scheme, which needs none"
        )
    if study.reference_scheme == EXACT and equation.exact is None:
        raise BadInput(f"reference.scheme=exact needs a closed form, and {model.name} has no 'exact'; name a scheme")
    used = [*equation.start, *equation.drift, *equation.rho]
    if tamed:
        used += [*(equation.superlinear or {}).values(), *([equation.xi] if study.xi is None else [])]
    for name, symbol in zip(model.params, equation.p):
        if name in study.dimensions.values() and not any(expression.has(symbol) for expression in used):
            raise BadInput(f"model.params.{name} is swept, but the equation does not use it; give it one value")
    checked = [*equation.start, *(e for e in (equation.holder, equation.growth) if e is not None)]
    matter = [any(expression.has(symbol) for expression in checked) for symbol in equation.p]
    for point in {(*compress(point.params, matter), point.xi): point for point in study.points()}.values():
        check_point(model, point)
    for point in study.some_points(MOST_EXACT_CHECKS) if study.reference_scheme == EXACT else ():
        if witness := closed_form.fault(equation, point.params):
            at = f" at {point.label}" if point.swept else ""
            raise BadInput(f"'exact' does not solve {model.name}{at}: {witness.describe(model.states)}; correct it")


def check_point(model: Model, point: Point) -> None:
    equation, at = equation_of(model), f" at {point.label}" if point.swept else ""
    finite = np.isfinite(equation.sample_starts(point.params)).all(axis=0)
    if not finite.all():
        raise BadInput(
            f"the start value of {model.states[finite.argmin()]} is not a finite number{at}; check its expression, "
            "and that normal(mean, sd) has sd ≥ 0 and uniform(a, b) has a ≤ b"
        )
    beta, growth = (exponent(e, equation, point.params) for e in (equation.holder, equation.growth))
    if beta is not None and not 0 < beta <= 1:
        raise BadInput(f"the Hölder exponent β is {beta:g}{at}; 'holder' must be above 0 and at most 1")
    for xi in point.xi, growth:
        if xi is not None and not 0 <= xi < math.inf:
            raise BadInput(f"the exponent ξ is {xi:g}{at}; xi and 'growth' must be at least 0")
