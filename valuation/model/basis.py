"""The assumptions: the best estimate with its scenarios, and the technical basis."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from thiele.valuation.model.formula import Formula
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
    """Factors on named forces that hold for everybody and for all time, with probability `weight`."""

    weight: float = 1.0
    factors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Basis:
    rates: Mapping[str, Rate]
    expense_inflation: float = 0.0  # annual effective
    scenarios: tuple[Scenario, ...] = (Scenario(),)

    def __post_init__(self) -> None:
        if not math.isclose(self.weights.sum(), 1):
            raise ValueError("the scenarios' weights must add up to 1")

    @property
    def weights(self) -> FloatArray:
        return np.array([scenario.weight for scenario in self.scenarios], dtype=float)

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
