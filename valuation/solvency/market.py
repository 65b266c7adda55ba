"""Market risk: what the shocks do to the assets, and how the charges combine.

Amounts are in the close's currency, and a charge is a loss, at least 0. Articles are those of Delegated
Regulation (EU) 2015/35.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import aggregate
from thiele.valuation.market.curve import Curve
from thiele.valuation.solvency.assets import BONDS, EQUITIES, PROPERTIES, SPREAD_BONDS, Assets
from thiele.valuation.units import TOLERANCE, FloatArray

_EQUITY_ROWS = ("equity_type1", "equity_type2", "equity_infrastructure", "equity_infrastructure_corporate")
_CONCENTRATION_BASE = (*BONDS, *EQUITIES, *PROPERTIES, "other")


@dataclass(frozen=True)
class MarketRules:
    """The rules of one valuation date, from the parameters in data/solvency2/market.yaml."""

    parameters: Mapping[str, Any]

    @property
    def corridor(self) -> float:
        """The largest symmetric adjustment, up or down. Art. 172(4)."""
        return float(self.parameters["symmetric_adjustment"]["corridor"])

    def symmetric_adjustment(self, index: float, average: float) -> float:
        """SA = weight * ((index - average) / average - trend), kept within the corridor.

        Sign: positive deepens the equity shock. Art. 172.
        """
        rule = self.parameters["symmetric_adjustment"]
        free = rule["weight"] * ((index - average) / average - rule["trend"])
        return float(np.clip(free, -self.corridor, self.corridor))

    def equity_falls(self, symmetric_adjustment: float) -> dict[str, dict[str, float]]:
        """a + b SA, the share of its value that each type loses, by equity row of `shocks`. Art. 169."""
        falls = self.parameters["equity"]["falls"]
        return {
            row: {name: a + b * symmetric_adjustment for name, (a, b) in falls[row].items()}
            for row in _EQUITY_ROWS
        }

    def shocks(
        self, assets: Assets, up: Mapping[str, Curve], down: Mapping[str, Curve], symmetric_adjustment: float
    ) -> pd.DataFrame:
        """The value of the assets exposed to each shock, `before` and `after` it.

        `up` and `down` are the shocked basic curves, by currency. Art. 165-187.
        """
        if not abs(symmetric_adjustment) <= self.corridor:
            raise ValueError(f"a symmetric adjustment of {symmetric_adjustment} is beyond {self.corridor}")
        held = assets.by_type()

        def value(*types: str) -> float:
            return sum(held[name] for name in types)

        def less(charge: float, *types: str) -> tuple[float, float]:
            return value(*types), value(*types) - charge

        rows = {
            "interest_up": (value(*BONDS), assets.bond_values(up).sum()),
            "interest_down": (value(*BONDS), assets.bond_values(down).sum()),
        }
        for row, falls in self.equity_falls(symmetric_adjustment).items():
            rows[row] = less(sum(held[name] * fall for name, fall in falls.items()), *falls)
        rows["property"] = less(self.parameters["property"] * value(*PROPERTIES), *PROPERTIES)
        bonds = assets.of(*SPREAD_BONDS)
        rows["spread"] = less((bonds["market_value"] * self._spread_factors(bonds)).sum(), *SPREAD_BONDS)
        exposed = (*SPREAD_BONDS, *EQUITIES, *PROPERTIES)
        rows["concentration"] = less(
            self._concentration(assets.of(*exposed), value(*_CONCENTRATION_BASE)), *exposed
        )
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=["before", "after"], dtype=float)

    def _spread_factors(self, bonds: pd.DataFrame) -> FloatArray:
        """min(a + b (d - d0), 1), the share lost at a duration d in the band that starts above d0.

        A bond takes the table of its type if that lists its step, or else the general one. Art. 176 and 180.
        """
        rule = self.parameters["spread"]
        starts = np.array(rule["bands"], dtype=float)
        durations = np.maximum(bonds["duration"].to_numpy(), rule["least_duration"])
        bands = np.searchsorted(starts, durations) - 1
        steps, factors = bonds["credit_quality_step"].to_numpy(), np.full(len(bonds), np.nan)
        tables = [(np.ones(len(bonds), dtype=bool), rule["general"])]
        tables += [((bonds["type"] == name).to_numpy(), table) for name, table in rule["specific"].items()]
        for of_type, table in tables:
            for step, cells in table.items():
                rows = of_type & (np.isnan(steps) if step == "unrated" else steps == int(step))
                a, b = np.array(cells, dtype=float)[bands[rows]].T / 100
                factors[rows] = a + b * (durations[rows] - starts[bands[rows]])
        if np.isnan(factors).any():
            raise ValueError("a bond has a credit quality step without a spread factor")
        return np.asarray(np.minimum(factors, 1.0))

    def _concentration(self, holdings: pd.DataFrame, base: float) -> float:
        """sqrt(sum_i (g_i max(E_i - CT_i base, 0))^2), over the exposures E_i to single names.

        The threshold CT and the factor g follow the name's value-weighted step, rounded up. An issuer's
        covered bonds of one step, a building, and a state in its own currency are names apart. Art. 182-187.
        """
        rule = self.parameters["concentration"]
        holdings = holdings[holdings["market_value"] > 0]
        types, values = holdings["type"], holdings["market_value"]
        steps = holdings["credit_quality_step"].fillna(rule["unrated_step"])
        kinds = types.where(types.isin(["covered_bond", "government_bond_non_eea"]), "general")
        kinds[types.isin(PROPERTIES)] = "property"
        names = [holdings["issuer"], steps.where(types == "covered_bond", 0)]
        parts = pd.DataFrame({"exposure": values, "weighted": values * steps})
        squares = 0.0
        for kind, part in parts.groupby(kinds):
            exposures, weighted = part.groupby(names).sum().to_numpy().T
            step = np.ceil(weighted / exposures - TOLERANCE).astype(np.int64)
            thresholds, factors = (np.array(rule[kind][name])[step] for name in ("threshold", "factor"))
            squares += np.sum((factors * np.maximum(exposures - thresholds * base, 0)) ** 2)
        return math.sqrt(squares)

    def equity(self, losses: Mapping[str, float]) -> float:
        """sqrt(T1^2 + 2 rho T1 T2 + T2^2), from the losses of the four equity rows of `shocks`.

        T2 includes both kinds of infrastructure, and a gain counts as 0. Art. 168(4).
        """
        first, *others = (max(losses[row], 0.0) for row in _EQUITY_ROWS)
        second, rho = sum(others), self.parameters["equity"]["correlation"]
        return math.sqrt(first**2 + 2 * rho * first * second + second**2)

    def currency_shock(self, foreign: str, own: str) -> float:
        """The relative rise and fall of a foreign currency against the insurer's own. Art. 188."""
        if foreign == own:
            return 0.0
        rule = self.parameters["currency"]
        pegged = (rule["pegs"].get(a, {}).get(b) for a, b in ((foreign, own), (own, foreign)))
        return float(next((shock for shock in pegged if shock is not None), rule["shock"]))

    def total(self, charges: Mapping[str, float], interest_down: bool) -> float:
        """sqrt(sum_ij C_ij x_i x_j), with the matrix of the interest scenario that was chosen. Art. 164."""
        matrix = self.parameters["correlation"]["down" if interest_down else "up"]
        return float(aggregate(pd.DataFrame([charges]).clip(lower=0.0), matrix)[0])
