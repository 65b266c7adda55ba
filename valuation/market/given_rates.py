"""Spot rates that are taken as they are given."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.interest_stress import InterestStress
from thiele.valuation.market.risk_free import YEARS
from thiele.valuation.units import FloatArray


def spots_at(curve: Curve, maturities: FloatArray) -> FloatArray:
    """P(0, m)^(-1/m) - 1: annual effective rates."""
    return np.asarray(np.expm1(-curve.log_discount(maturities) / maturities))


@dataclass(frozen=True, eq=False)
class GivenRates:
    """A shock moves the basic spots at their own maturities, and the volatility adjustment comes after it.

    Reference: EIOPA's Term_Structures workbook, the formulas of its shocked sheets.
    """

    basic: Curve
    stress: InterestStress
    adjustment: FloatArray | float = 0.0  # the spots with the volatility adjustment, less the basic ones
    is_flat: bool = False  # then its one spot stands for those of all whole years

    def curve(self, scenario: str, with_va: bool) -> Curve:
        maturities = YEARS if self.is_flat and scenario != "base" else self.basic.maturities
        spots = self.stress.shocked(scenario, maturities, np.broadcast_to(self.basic.spots, len(maturities)))
        return Curve(maturities, spots + (self.adjustment if with_va else 0.0))

    def shifted(self, shift: float) -> Self:
        return replace(self, basic=replace(self.basic, spots=self.basic.spots + shift))
