"""The extrapolation from the review on: from the last liquid forward rate (LLFR) to the ultimate one.

Reference: Directive 2009/138/EC, Art. 77a, as amended by Directive (EU) 2025/2; EIOPA (2020), "Opinion on
the 2020 review of Solvency II", the alternative extrapolation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.given_rates import GivenRates, spots_at
from thiele.valuation.market.interest_stress import SCENARIOS, ShiftedStress
from thiele.valuation.market.quotes import Quotes
from thiele.valuation.market.risk_free import YEARS


@dataclass(frozen=True)
class Extrapolation:
    ufr: float  # annual effective
    speed: float  # a year
    first_smoothing_point: float  # F
    maturity_before: float  # F0: the liquid one before F, or 0
    weights: Mapping[float, float]  # k, at F and at liquid maturities after it; they add up to 1

    def llfr(self, liquid: Curve) -> float:
        """k_F f(F0, F) + sum over m > F of k_m f(F, m), where f(x, y) is the forward force from x to y."""
        point = self.first_smoothing_point
        spans = {m: np.array([self.maturity_before if m == point else point, m]) for m in self.weights}
        return float(sum(k * liquid.forward_forces(spans[m])[0] for m, k in self.weights.items()))

    def extended(self, liquid: Curve, va: float) -> Curve:
        """The liquid curve up to F, and with w = ln(1 + ufr) and a the speed, after it

            f(F, F + h) = w + (LLFR - w) (1 - exp(-a h)) / (a h)

        ln(1 + va) is added to the forward forces up to F, and thus with the weight k_F to the LLFR.
        """
        point, ultimate, spread = self.first_smoothing_point, np.log1p(self.ufr), np.log1p(va)
        maturities = np.union1d(YEARS, liquid.maturities)
        before = np.minimum(maturities, point)
        after = maturities - before
        excess = self.llfr(liquid) + self.weights[point] * spread - ultimate
        growth = spread * before - liquid.log_discount(before)
        growth += ultimate * after - excess * np.expm1(-self.speed * after) / self.speed
        return Curve(maturities, np.expm1(growth / maturities))


@dataclass(frozen=True, eq=False)
class ExtrapolatedRates:
    """A shock moves the liquid spots, those after F too, and the UFR. The rest is extrapolated again."""

    liquid: Curve
    extrapolation: Extrapolation
    stress: ShiftedStress
    va: float

    @classmethod
    def of(cls, quotes: Quotes, extrapolation: Extrapolation, stress: ShiftedStress, va: float) -> Self:
        """The whole years between the quotes count as liquid: each takes the shock of its own maturity."""
        maturities = np.union1d(YEARS[quotes.maturities[-1] > YEARS], quotes.maturities)
        return cls(Curve(maturities, spots_at(quotes.bootstrapped(), maturities)), extrapolation, stress, va)

    def shocked_liquid(self, scenario: str) -> Curve:
        liquid = self.liquid
        return replace(liquid, spots=self.stress.shocked(scenario, liquid.maturities, liquid.spots))

    def curve(self, scenario: str, with_va: bool) -> Curve:
        ufr = self.extrapolation.ufr + SCENARIOS[scenario] * self.stress.ufr_change
        va = self.va if with_va else 0.0
        return replace(self.extrapolation, ufr=ufr).extended(self.shocked_liquid(scenario), va)

    def shifted(self, shift: float) -> Self:
        return replace(self, liquid=replace(self.liquid, spots=self.liquid.spots + shift))


@dataclass(frozen=True, eq=False)
class AnchoredRates:
    """A given curve, whose spots move in a shock as those of the curve built from its quotes do.

    The volatility adjustment is that of either; at most one of them has one.
    """

    given: GivenRates
    built: ExtrapolatedRates

    @property
    def stress(self) -> ShiftedStress:
        return self.built.stress

    def curve(self, scenario: str, with_va: bool) -> Curve:
        given, moved = self.given.curve("base", with_va), self.built.curve(scenario, with_va)
        maturities = np.union1d(given.maturities, moved.maturities)
        change = spots_at(moved, maturities) - spots_at(self.built.curve("base", False), maturities)
        return Curve(maturities, spots_at(given, maturities) + change)

    def shifted(self, shift: float) -> Self:
        return replace(self, given=self.given.shifted(shift), built=self.built.shifted(shift))
