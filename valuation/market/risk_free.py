"""A currency's risk-free rates under one set of rules, and under the interest shocks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from thiele.valuation.market.curve import Curve


@dataclass(frozen=True, eq=False)
class RiskFree:
    """Each mapping has the curves `base`, `up` and `down`, with kinks only at whole years and at the
    maturities of `curve`.
    """

    liabilities: Mapping[str, Curve]  # with the volatility adjustment, if there is one
    basic: Mapping[str, Curve]  # without: for assets and the risk margin
    description: str  # for the report
    has_va: bool = False

    @property
    def curve(self) -> Curve:
        return self.liabilities["base"]

    def without_va(self) -> "RiskFree":
        return replace(self, liabilities=self.basic, has_va=False)
