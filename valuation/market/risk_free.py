"""A currency's risk-free rates under one set of rules, and under the interest shocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from thiele.valuation.market.curve import Curve
from thiele.valuation.market.interest_stress import SCENARIOS, InterestStress

YEARS = np.arange(1.0, 151)
"""The maturities at which EIOPA publishes."""


class Rates(Protocol):
    """Where the spot rates come from, and how the shocks and the volatility adjustment (VA) act on them."""

    @property
    def stress(self) -> InterestStress: ...

    def curve(self, scenario: str, with_va: bool) -> Curve:
        """Before any floor."""

    def shifted(self, shift: float) -> "Rates": ...


@dataclass(frozen=True, eq=False)
class RiskFree:
    """Each mapping has the curves `base`, `up` and `down`, with kinks only at whole years and at the
    maturities of `curve`.
    """

    liabilities: Mapping[str, Curve]  # with the volatility adjustment, if there is one
    basic: Mapping[str, Curve]  # without: for assets and the risk margin
    description: str  # for the report
    has_va: bool
    rates: Rates

    @classmethod
    def of(cls, rates: Rates, description: str) -> "RiskFree":
        def floored(scenario: str, with_va: bool) -> Curve:
            curve = rates.curve(scenario, with_va)
            return replace(curve, spots=rates.stress.floored(scenario, curve.maturities, curve.spots))

        basic, adjusted = ({name: floored(name, va) for name in SCENARIOS} for va in (False, True))
        has_va = not np.array_equal(basic["base"].spots, adjusted["base"].spots)
        return cls(adjusted if has_va else basic, basic, description, has_va, rates)

    @property
    def curve(self) -> Curve:
        return self.liabilities["base"]

    def without_va(self) -> "RiskFree":
        description = f"{self.description}, with that adjustment removed" if self.has_va else self.description
        return replace(self, liabilities=self.basic, description=description, has_va=False)

    def shifted(self, shift: float) -> "RiskFree":
        """With `shift` (0.01 is one point up) added to the basic spot rates, and the VA and the shocks
        applied afresh. Of a curve built from quotes the liquid rates move, and it is extrapolated again;
        that raises NoCurve if Smith-Wilson no longer fits.
        """
        moved = RiskFree.of(self.rates.shifted(shift), f"{self.description}, shifted by {shift:+.2%}")
        return moved if self.has_va else replace(moved, liabilities=moved.basic, has_va=False)


def basic_curves(risk_free: Mapping[str, RiskFree], scenario: str = "base") -> dict[str, Curve]:
    """By currency: those on which assets are valued."""
    return {currency: rates.basic[scenario] for currency, rates in risk_free.items()}
