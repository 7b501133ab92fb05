"""What is to be estimated: the model with its sweep, schemes and seeds, the quantities, and the tolerances."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy

from rtm.model.definition import Model, fields_of
from rtm.model.equation import Equation
from rtm.model.quantity_reading import QuantityReader
from rtm.model.reading import ModelReader
from rtm.multilevel.form import Form, least_ratio, thresholds_and_randomness
from rtm.multilevel.series import Series, block_starts, blocks_for
from rtm.scheme.cell import EXACT, GRID, SHIFTED, Cell
from rtm.solver.codegen import final_source, program
from rtm.solver.program import Program
from rtm.store.place import Place
from rtm.study.definition import Point, Study, parsed_study, stored_model
from rtm.study.identity import digest


class Case(NamedTuple):
    """One scheme, at one value of each swept parameter, with one seed."""

    scheme: str
    values: tuple[float, ...]
    seed: int


def study_of(model: Model, settings: Mapping[str, Any], known: Any = ()) -> Study:
    """The model with the `scheme`, `seeds`, `xi` and `crossing` of these settings. Its other fields mean nothing."""
    unused = {"n": 1, "paths": 1, "times": 1, "reference": {"n": 1, "scheme": EXACT}}
    return parsed_study(model, {**settings, **unused, "schemes": settings["scheme"]}, known)


@dataclass(frozen=True)
class Problem:
    """Each quantity is estimated for each case of the study, to each tolerance."""

    study: Study
    quantities: tuple[str, ...]
    tolerances: tuple[float, ...]

    @classmethod
    def stored(cls, attributes: Mapping[str, Any], store: Place) -> "Problem":
        """The problem that a store's attributes describe."""
        settings = attributes["settings"]
        study = study_of(stored_model(attributes, store), settings)
        study = replace(study, noise_version=attributes["noise_version"])
        return cls(study, tuple(settings["quantity"]), tuple(settings["tolerance"]))

    def settings(self) -> dict[str, Any]:
        """All the settings but the model, as a study file would give them."""
        study = self.study
        own = {"quantity": list(self.quantities), "tolerance": list(self.tolerances)}
        schemes = study.settings(whole=True)["schemes"]
        return own | {"scheme": schemes, "seeds": list(study.seeds), "xi": study.xi, "crossing": study.crossing}

    @cached_property
    def _parsed(self) -> tuple[Equation, list[sympy.Expr]]:
        model = self.study.model
        reader = QuantityReader(ModelReader(fields_of(model), model.name))
        kept_up, expressions = reader.with_final(self.quantities, "quantity")
        return replace(self.study.equation, quantities=kept_up), expressions

    @property
    def equation(self) -> Equation:
        """The model's equation, which also keeps up the running values that the quantities hold."""
        return self._parsed[0]

    @property
    def expressions(self) -> list[sympy.Expr]:
        """The quantities, in the slots of `equation`."""
        return self._parsed[1]

    def meaning(self) -> dict[str, Any]:
        """All that must be equal for two problems to share a store, beyond the meaning of their studies."""
        found = {"quantity": ", ".join("".join(text.split()) for text in self.quantities)}
        return found | ({"crossing": self.study.crossing} if self.equation.quantities.has_crossings else {})

    @property
    def identity(self) -> str:
        return digest(self.study.meaning() | self.meaning())

    def cases(self) -> Iterator[Case]:
        study = self.study
        return (Case(*each) for each in product(study.schemes, product(*study.swept.values()), study.seeds))

    def point(self, case: Case) -> Point:
        return self.study.point(case.values)

    def cell(self, case: Case, n: int) -> Cell:
        is_shifted = self.study.crossing == SHIFTED and self.equation.quantities.has_crossings
        return replace(self.point(case).cell(case.scheme, n), is_shifted=is_shifted)

    @cached_property
    def program(self) -> Program:
        return program(self.equation, self.study.rules, noise_version=self.study.noise_version)

    @cached_property
    def finals(self) -> dict[str, str]:
        """The code of the kernel that evaluates the quantities at the end of a path, by the scheme's label."""
        return {rule.label: final_source(self.equation, rule, self.expressions) for rule in self.study.rules}

    def work(self, series: Series) -> int:
        """The steps of one state that a path of this series costs."""
        return series.steps * self.equation.size

    def paths_in(self, series: Series, blocks: int) -> int:
        return block_starts(self.work(series))[blocks]

    def blocks_for(self, series: Series, paths: float) -> int:
        return blocks_for(paths, self.work(series))

    def block(self, case: Case, series: Series, number: int) -> tuple[int, int]:
        """The seed and the paths of one block."""
        return series.block_seed(case.seed, number), self.paths_in(series, number + 1) - self.paths_in(series, number)

    @cached_property
    def _thresholds_and_randomness(self) -> tuple[np.ndarray, np.ndarray]:
        return thresholds_and_randomness(self.equation, self.expressions)

    @property
    def has_crossings_on_grid(self) -> bool:
        return self.study.crossing == GRID and self.equation.quantities.has_crossings

    def form(self, case: Case) -> Form:
        rule, params = self.study.rule(case.scheme), self.point(case).params
        ratio = least_ratio(self.study.equation, rule, params, self.has_crossings_on_grid)
        return Form(ratio, *self._thresholds_and_randomness)
