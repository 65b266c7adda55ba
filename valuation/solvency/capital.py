"""From the risk modules to the SCR, the MCR and the own funds that may cover them.

Amounts are in the close's currency. Articles are those of Delegated Regulation (EU) 2015/35.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from thiele.valuation.capital.life import aggregate
from thiele.valuation.units import FloatArray


class Tiers(NamedTuple):
    unrestricted: float  # tier 1
    restricted: float  # tier 1
    tier_2: float
    tier_3: float


def absorbed_by_provisions(basic: ArrayLike, net_basic: ArrayLike, discretionary: ArrayLike) -> FloatArray:
    """Adj_TP = -max(min(BSCR - nBSCR, FDB), 0). Sign: at most 0. Art. 206."""
    return 0.0 - np.maximum(np.minimum(np.subtract(basic, net_basic), discretionary), 0.0)


@dataclass(frozen=True)
class CapitalRules:
    """The rules of one valuation date, from the parameters in data/solvency2/capital.yaml."""

    parameters: Mapping[str, Any]

    def health(self, slt: ArrayLike, catastrophe: ArrayLike) -> FloatArray:
        """The health module, from the charges for SLT health and for health catastrophes. Art. 144."""
        charges = pd.DataFrame({"slt": np.atleast_1d(slt), "catastrophe": catastrophe})
        return aggregate(charges, self.parameters["health_correlation"])

    def basic(self, modules: pd.DataFrame) -> FloatArray:
        """sqrt(sum_ij C_ij x_i x_j) over market, default, life and health, without intangibles. Art. 87."""
        return aggregate(modules, self.parameters["correlation"])

    def operational(
        self,
        basic: ArrayLike,
        *,
        premiums: ArrayLike,
        before: ArrayLike,
        provisions: ArrayLike,
        expenses: ArrayLike,
    ) -> FloatArray:
        """min(30% BSCR, max(4% (E + max(E - 1.2 E_before, 0)), 0.45% max(TP, 0))) + 25% expenses.

        E are a year's earned `premiums` and TP the best estimate, both gross and without unit-linked
        business; `expenses` are a year's for that business. Art. 204.
        """
        rule = self.parameters["operational"]
        growth = np.maximum(np.subtract(premiums, np.multiply(rule["growth"], before)), 0.0)
        volume = np.maximum(
            rule["premiums"] * (premiums + growth), rule["provisions"] * np.maximum(provisions, 0.0)
        )
        capped = np.minimum(np.multiply(rule["cap"], basic), volume)
        return np.asarray(capped + np.multiply(rule["unit_linked_expenses"], expenses))

    def minimum(self, volumes: Mapping[str, float], scr: float, absolute: float) -> dict[str, float]:
        """MCR = max(the linear MCR kept within 25% and 45% of the SCR, the absolute floor).

        `volumes` are the net best estimates by kind and the capital at risk, each at least 0. Art. 248-251.
        """
        rule = self.parameters["minimum"]
        linear = sum(factor * volumes[name] for name, factor in rule["linear"].items())
        floor, cap = rule["floor"] * scr, rule["cap"] * scr
        combined = min(max(linear, floor), cap)
        steps = {"linear": linear, "floor": floor, "cap": cap, "combined": combined, "absolute": absolute}
        return steps | {"total": max(combined, absolute)}

    def eligible(self, basic: Tiers, ancillary: float, scr: float, mcr: float) -> tuple[Tiers, Tiers]:
        """What may cover the SCR, and the MCR. Restricted tier 1 above its limit counts as tier 2.

        `ancillary` own funds are of tier 2, and never cover the MCR. Art. 82.
        """
        limits = self.parameters["limits"]
        restricted = min(basic.restricted, limits["restricted"] * max(basic.unrestricted, 0.0))
        second = basic.tier_2 + basic.restricted - restricted
        for_scr = min(second + ancillary, limits["lower_tiers"] * scr)
        third = min(basic.tier_3, limits["tier_3"] * scr, limits["lower_tiers"] * scr - for_scr)
        return (
            Tiers(basic.unrestricted, restricted, for_scr, third),
            Tiers(basic.unrestricted, restricted, min(second, limits["minimum_tier_2"] * mcr), 0.0),
        )
