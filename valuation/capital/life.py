"""The life and SLT health modules, and the cost-of-capital risk margin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.capital.shocks import LifeShocks
from thiele.valuation.market.curve import Curve
from thiele.valuation.units import FloatArray, IntArray

LAPSE_SHOCKS = ["lapse_up", "lapse_down", "lapse_mass"]
MEDICAL_SHOCKS = ["medical_up", "medical_down"]
BY_POLICY = ["mortality", "longevity", *LAPSE_SHOCKS, "catastrophe"]  # a gain offsets no loss
ALL_SHOCKS = [
    "mortality",
    "longevity",
    "disability",
    "expense",
    "revision",
    *LAPSE_SHOCKS,
    "catastrophe",
    *MEDICAL_SHOCKS,
]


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


def aggregate(charges: pd.DataFrame, correlation: Mapping[str, Sequence[float]]) -> FloatArray:
    """sqrt(sum_ij C_ij x_i x_j) for each row of `charges`, which has a column for each row of C."""
    x = charges[list(correlation)].to_numpy(dtype=float)
    return np.asarray(np.sqrt(np.einsum("ti,ij,tj->t", x, np.array(list(correlation.values())), x)))


def contributions(
    charges: Mapping[str, float], correlation: Mapping[str, Sequence[float]]
) -> dict[str, float]:
    """The derivative of the aggregate by each charge, (C x)_i / total: x times these adds up to the total."""
    x = np.array([charges[name] for name in correlation])
    slopes = np.array(list(correlation.values())) @ x
    total = np.sqrt(x @ slopes)
    return dict(zip(correlation, (slopes / total if total else 0 * x).tolist(), strict=True))


def chosen(gross: FloatArray, net: FloatArray) -> IntArray:
    """In each row, the column with the largest net charge and, among equal ones, the largest gross."""
    largest = net == np.fmax.reduce(net, axis=-1, keepdims=True)
    return np.asarray(np.where(largest, gross, -1.0).argmax(axis=-1))


def _charges(losses: pd.DataFrame) -> FloatArray:
    """A column for each of `ALL_SHOCKS`."""
    changes = losses.to_numpy(dtype=float)[:, list(map(list(losses.columns).index, ALL_SHOCKS))]
    return np.where(changes < 0, 0.0, changes)


def _worst(shocks: list[str], gross: FloatArray, net: FloatArray) -> IntArray:
    columns = np.array([ALL_SHOCKS.index(shock) for shock in shocks])
    return columns[chosen(gross[:, columns], net[:, columns])]


@dataclass(frozen=True)
class StandardFormula:
    """The parameters in force at one valuation date."""

    shocks: LifeShocks
    correlation: Mapping[str, Sequence[float]]  # a row for each sub-module
    cost_of_capital: CostOfCapital

    def life_capital(self, losses: pd.DataFrame, net: pd.DataFrame | None = None) -> pd.DataFrame:
        """The charges for each row of `losses`, which has the summed change under each of `ALL_SHOCKS`.

            lapse = up, down or mass;   disability gains medical up or down;   total = sqrt(x' C x)

        Alternatives are chosen on the `net` losses, after the cut of future discretionary benefits. Sign:
        charges are losses, at least 0. Reference: Delegated Regulation 2015/35, Art. 136, 142, 151 and 154.
        """
        gross = _charges(losses)
        after_cuts = gross if net is None else _charges(net)

        def worst(shocks: list[str]) -> FloatArray:
            return gross[np.arange(len(gross)), _worst(shocks, gross, after_cuts)]

        charges = dict(zip(ALL_SHOCKS, gross.T, strict=True))
        charges |= {"lapse": worst(LAPSE_SHOCKS), "disability": charges["disability"] + worst(MEDICAL_SHOCKS)}
        table = pd.DataFrame(charges, losses.index)
        table["total"] = aggregate(table, self.correlation)
        return table

    def slopes(self, losses: pd.DataFrame, net: pd.DataFrame) -> pd.Series:
        """The derivative of the total by the loss under each of `ALL_SHOCKS`, for frames of one row."""
        charges = self.life_capital(losses, net).iloc[0]
        by_module = contributions({name: charges[name] for name in self.correlation}, self.correlation)
        lapse, medical = (
            ALL_SHOCKS[_worst(shocks, _charges(losses), _charges(net))[0]]
            for shocks in (LAPSE_SHOCKS, MEDICAL_SHOCKS)
        )
        slopes = pd.Series(by_module | {lapse: by_module["lapse"], medical: by_module["disability"]})
        return slopes.reindex(ALL_SHOCKS, fill_value=0.0) * (losses[ALL_SHOCKS].iloc[0] > 0)
