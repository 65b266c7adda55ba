"""The best-estimate assumptions: transition rates, their scenarios and expense inflation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from thiele.valuation.model.formula import Formula
from thiele.valuation.units import FloatArray


@dataclass(frozen=True, slots=True)
class Rate:
    """A force a year or, if `annual`, a one-year probability q, which means the force -ln(1 - q)."""

    name: str
    formula: Formula
    annual: bool
    risk: str | None = None  # mortality, disability, recovery or lapse: which shocks move it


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
