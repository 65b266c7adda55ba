"""The life SCR and the cost-of-capital risk margin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.capital.shocks import LifeShocks
from thiele.valuation.market.curve import Curve
from thiele.valuation.units import FloatArray

LAPSE_SHOCKS = ["lapse_up", "lapse_down", "lapse_mass"]
SHOCKS = ["mortality", "longevity", "disability", "expense", "revision", *LAPSE_SHOCKS, "catastrophe"]


@dataclass(frozen=True, slots=True)
class CostOfCapital:
    rate: float
    decay: float
    floor: float

    def risk_margin(self, capital: FloatArray, curve: Curve) -> float:
        """RM = rate * sum_t max(decay^t, floor) SCR(t) P(0, t + 1), for the capital at t = 0, 1, 2, ...

        `curve` is the basic one, without volatility adjustment. Sign: positive, a liability.
        Reference: Delegated Regulation 2015/35, Art. 37.
        """
        t = np.arange(len(capital))
        return float(
            self.rate * np.sum(np.maximum(self.decay**t, self.floor) * capital * curve.discount(t + 1))
        )


@dataclass(frozen=True)
class StandardFormula:
    """The parameters in force at one valuation date."""

    shocks: LifeShocks
    correlation: Mapping[str, Sequence[float]]  # a row for each sub-module
    cost_of_capital: CostOfCapital

    def life_capital(self, losses: pd.DataFrame) -> pd.DataFrame:
        """The charges for each row of `losses`, which has the summed change under each of `SHOCKS`.

            lapse = max(up, down, mass);   total = sqrt(sum_ij C_ij x_i x_j)

        Sign: charges are losses, at least 0. Reference: Delegated Regulation 2015/35, Art. 136 and 142.
        """
        charges = losses[SHOCKS].clip(lower=0.0)
        charges["lapse"] = charges[LAPSE_SHOCKS].max(axis=1)
        x = charges[list(self.correlation)].to_numpy()
        charges["total"] = np.sqrt(np.einsum("ti,ij,tj->t", x, np.array(list(self.correlation.values())), x))
        return charges
