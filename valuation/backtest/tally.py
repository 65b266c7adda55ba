"""The figures of a back-test, from those of its blocks."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.backtest.course import MOVES
from thiele.valuation.backtest.strategies import RISK_MINIMISING
from thiele.valuation.backtest.trial import Outcome, Trial
from thiele.valuation.units import FloatArray

FALSE_ALARM = 1e-4
"""How often a sound strategy fails the test of its mean, if the blocks' means are normal."""


def _error(by_block: FloatArray) -> float:
    """The standard error of a mean over blocks by scenarios; NaN with one block."""
    return float(by_block.mean(axis=1).std(ddof=1) / len(by_block) ** 0.5) if len(by_block) > 1 else math.nan


def _deviation(by_block: FloatArray) -> dict[str, float]:
    deviation = float(by_block.std())
    error = _error((by_block - by_block.mean()) ** 2) / (2 * deviation or 1.0)
    return {"std_dev": deviation, "std_dev_error": error}


class Tally:
    """The outcomes come in the blocks' order."""

    def __init__(self, trial: Trial, outcomes: Iterable[Outcome]) -> None:
        self.trial = trial
        self._outcomes: list[Outcome] = []
        self._moments: dict[str, FloatArray] = {}
        for outcome in outcomes:
            self._moments = {name: self._moments.get(name, 0.0) + x for name, x in outcome.moments.items()}
            self._outcomes.append(replace(outcome, moments={}))
        self._first = self._outcomes[0]
        self._costs = {name: np.array([o.costs[name] for o in self._outcomes]) for name in self._first.costs}
        self.blocks, self.scenarios = len(self._outcomes), self._costs[RISK_MINIMISING].size

    def theory(self) -> dict[str, float]:
        """sqrt E[L(T)^2], which the risk-minimising strategy leaves if it is rebalanced continuously."""
        variations = np.array([outcome.variation for outcome in self._outcomes])
        deviation = float(variations.mean() ** 0.5)
        return {"std_dev": deviation, "std_dev_error": _error(variations) / (2 * deviation or 1.0)}

    def strategies(self) -> pd.DataFrame:
        """Whatever a strategy holds, its cost from t = 0 on has the mean V(0)."""
        from scipy.special import stdtrit

        initial = {name: held["market_value"].sum() for name, held in self._first.holdings.items()}
        rounding = 1e-9 * max(held["market_value"].abs().sum() for held in self._first.holdings.values())
        rows = []
        for name, costs in self._costs.items():
            expected, error = initial[RISK_MINIMISING] - initial[name], _error(costs)
            paid, tax, expenses = np.mean([outcome.outgo[name] for outcome in self._outcomes], axis=0)
            rows.append(
                {
                    "strategy": name,
                    "initial": initial[name],
                    "expected": expected if abs(expected) > rounding else 0.0,
                    "mean": costs.mean(),
                    "standard_error": error,
                    "tolerance": -stdtrit(self.blocks - 1, FALSE_ALARM / 2) * error + rounding,
                    **_deviation(costs),
                    "quantile_95": np.quantile(costs, 0.95),
                    "quantile_995": np.quantile(costs, 0.995),
                    "payments": paid,
                    "tax": tax,
                    "expenses": expenses,
                }
            )
        return pd.DataFrame(rows)

    def refinement(self) -> pd.DataFrame:
        """The hedging error is the cost less L(T), with which it is uncorrelated."""
        surprises, rows = np.array([outcome.surprise for outcome in self._outcomes]), []
        for frequency in self._first.refined:
            costs = np.array([outcome.refined[frequency] for outcome in self._outcomes])
            rows.append(
                {"rebalancings": frequency, **_deviation(costs), "hedging_error": (costs - surprises).std()}
            )
        return pd.DataFrame(rows)

    def over_time(self) -> pd.DataFrame:
        times, parts = self.trial.grid.times[: self.trial.periods + 1], {}
        for name, sums in self._moments.items():
            mean, square = sums / self.blocks
            parts[name] = pd.DataFrame(
                {"t": times, "mean": mean, "std_dev": np.maximum(square - mean**2, 0) ** 0.5}
            )
        return _by_strategy(parts)

    def tables(self) -> dict[str, pd.DataFrame]:
        numbers = np.arange(1, self.scenarios + 1)
        moves = pd.DataFrame(MOVES, columns=["equity", "short_rate"])
        costs = {
            name: pd.DataFrame({"scenario": numbers, "cost": x.ravel()}) for name, x in self._costs.items()
        }
        losses = {name: moves.assign(loss=x) for name, x in self._first.losses.items()}
        return {
            "strategies": self.strategies(),
            "refinement": self.refinement(),
            "over_time": self.over_time(),
            "holdings": _by_strategy(self._first.holdings),
            "costs": _by_strategy(costs),
        } | ({"moved_markets": _by_strategy(losses)} if losses else {})


def _by_strategy(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
