"""The assumptions: the best estimate with its scenarios, and the technical basis."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from thiele.valuation.model.formula import Formula, processes
from thiele.valuation.model.process import Process
from thiele.valuation.model.product import Product, Transition
from thiele.valuation.units import FloatArray


@dataclass(frozen=True, slots=True, eq=False)
class Rate:
    """A force a year or, if `annual`, a one-year probability q, which means the force -ln(1 - q)."""

    name: str
    formula: Formula
    annual: bool
    risk: str | None = None  # mortality, disability, recovery or lapse: which shocks move it
    basis: str = "best_estimate"  # or technical


@dataclass(frozen=True)
class Scenario:
    """Factors on named forces that hold for everybody and for all time, with probability `weight`.

    The drivers follow their path of the number `path`.
    """

    weight: float = 1.0
    factors: Mapping[str, float] = field(default_factory=dict)
    path: int = 0


def drivers_of(rates: Iterable[Rate]) -> dict[str, Process]:
    return processes(rate.formula for rate in rates)


def paths_of(rates: Iterable[Rate]) -> int:
    """How many different paths these rates can follow."""
    return max(map(len, drivers_of(rates).values()), default=1)


@dataclass(frozen=True)
class Basis:
    """With drivers, `scenarios` has each of those that were listed once for every path."""

    rates: Mapping[str, Rate]
    expense_inflation: float = 0.0  # annual effective
    scenarios: tuple[Scenario, ...] = (Scenario(),)

    def __post_init__(self) -> None:
        if not math.isclose(self.weights.sum(), 1):
            raise ValueError("the scenarios' weights must add up to 1")

    @property
    def weights(self) -> FloatArray:
        return np.array([scenario.weight for scenario in self.scenarios], dtype=float)

    @property
    def paths(self) -> int:
        return 1 + max(scenario.path for scenario in self.scenarios)

    @property
    def listed(self) -> tuple[Scenario, ...]:
        """The scenarios without the paths."""
        paths = self.paths
        return tuple(replace(s, weight=s.weight * paths) for s in self.scenarios if s.path == 0)

    def on_paths(self, paths: int) -> "Basis":
        if paths == self.paths:
            return self
        crossed = (Scenario(s.weight / paths, s.factors, path) for s in self.listed for path in range(paths))
        return replace(self, scenarios=tuple(crossed))

    def moves(self, product: Product) -> dict[Transition, Rate]:
        return {move: self.rates[move.rate] for move in product.transitions}


@dataclass(frozen=True)
class TechnicalBasis:
    """The first-order basis, on which premiums and guarantees were set. A rate that it lacks is 0."""

    interest: Formula  # annual effective; it may differ by policy, but not in time
    rates: Mapping[str, Rate]

    def moves(self, product: Product) -> dict[Transition, Rate]:
        """Those that it has a rate for. Options play no part in it."""
        return {move: self.rates[move.rate] for move in product.listed_moves if move.rate in self.rates}
