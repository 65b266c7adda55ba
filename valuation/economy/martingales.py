"""Tests that the scenarios' deflated prices have today's prices as their means.

Nothing is ever rescaled to pass them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.economy.economy import Economy
from thiele.valuation.units import TOLERANCE, FloatArray

FALSE_ALARMS = 0.01
"""The chance, at most, that sound scenarios fail any of a close's tests."""

COLUMNS: dict[str, Any] = {
    "asset": "str",
    "term": float,
    "t": float,
    "price": float,
    "ratio": float,
    "standard_error": float,
    "limit": float,
    "passed": bool,
}

_TERMS = (10.0, 30.0)  # of simulated bonds
_ROUNDING = 1e-5  # a gap of so much for each year to maturity passes: curves are published to five decimals
_BLOCK_SKEW = 1.0  # allowed for beside the prices' own: variance reduction leaves the noise of the tails


def _errors(n: int, skew: pd.Series, tests: int) -> pd.Series:
    """How many standard errors the mean of n independent values of that skewness may be off.

    With q the quantile of Student's t that shares the false alarms among all tests and both sides, it is
    q + skew (2 q^2 + 1) / (6 sqrt n), by the first term of the Cornish-Fisher series.
    """
    from scipy.special import stdtrit

    q = -float(stdtrit(n - 1, FALSE_ALARMS / 2 / tests))
    return q + skew * float((2 * q**2 + 1) / (6 * n**0.5))


def severities(table: pd.DataFrame) -> pd.Series:
    """Failed tests rank by their gap, above the others, which rank by their share of the limit."""
    gaps = (table["ratio"] - 1).abs()
    return (gaps / table["limit"]).mask(gaps > table["limit"], 1 + gaps)


@dataclass(frozen=True)
class Martingales:
    """At each whole year, of the discount factor, of bonds and of equity, against the close's own curve."""

    economy: Economy
    years: int

    @property
    def _times(self) -> FloatArray:
        given = self.economy.given
        return np.arange(1.0, 1 + min(self.years, int(given.times[-1] + TOLERANCE) if given else self.years))

    @property
    def _terms(self) -> FloatArray:
        return self.economy.given.terms if self.economy.given else np.array(_TERMS)

    @property
    def _together(self) -> int:
        """How many scenarios depend on each other. In a file, neighbours may be antithetic."""
        return 2 - self.economy.size % 2 if self.economy.given else self.economy.size

    @cached_property
    def _tests(self) -> pd.DataFrame:
        assets = [("discount", 0.0), *(("bond", term) for term in self._terms), ("equity", 0.0)]
        tests = pd.DataFrame([(*asset, t) for asset in assets for t in self._times], columns=[*COLUMNS][:3])
        prices = self.economy.own_curve.discount(tests["t"] + tests["term"])
        return tests.assign(price=np.where(tests["asset"] == "equity", 1.0, prices))

    def sums(self, blocks: range) -> pd.DataFrame:
        """For each test, what `table` needs of some blocks. It adds up."""
        economy, prices, years = self.economy, self._tests["price"].to_numpy(), len(self._times)
        sums, terms = np.zeros((4, len(prices))), self._terms
        for number in blocks:
            block = economy.block(number, economy.own_curve, years, 1)
            held = np.ones((economy.size, len(terms) + 2, years))
            for i in range(years if len(terms) else 0):
                held[:, 1:-1, i] = block.bonds(i + 1, terms)
            held[:, -1] = block.equity[:, 1:]
            ratios = (held * block.discount[:, None, 1:]).reshape(len(held), -1) / prices
            gaps = ratios.reshape(-1, self._together, len(prices)).mean(axis=1) - 1
            logs = np.log(ratios.clip(1e-300))
            sums += [part.sum(axis=0) for part in (gaps, gaps**2, logs, logs**2)]
        return pd.DataFrame(sums.T, columns=["gap", "gap squared", "log", "log squared"])

    def table(self, sums: pd.DataFrame) -> pd.DataFrame:
        """From the `sums` of all blocks. A test passes if |ratio - 1| is within its limit.

        A few simulated blocks give so wide a limit that the one for independent scenarios is the narrower.
        With one block there is no standard error, and nothing passes.
        """
        economy, tests = self.economy, self._tests
        count = economy.blocks * economy.size
        n = count // self._together
        gap, log = sums["gap"] / n, sums["log"] / count
        error = np.sqrt((sums["gap squared"] / n - gap**2).clip(0) / (n - 1 or np.nan))
        variance = np.expm1((sums["log squared"] / count - log**2).clip(0, 50))  # of a lognormal ratio,
        skew = (3 + variance) * np.sqrt(variance)  # and its skewness
        limit = error * _errors(n, skew / self._together**0.5 + _BLOCK_SKEW * (not economy.given), len(tests))
        if not economy.given:
            limit = np.minimum(limit, np.sqrt(variance / count) * _errors(count, skew, len(tests)))
        limit += _ROUNDING * (tests["t"] + tests["term"])
        tests = tests.assign(ratio=1 + gap, standard_error=error, limit=limit, passed=gap.abs() <= limit)
        if economy.given and economy.gives_curve:  # the curve is their mean, so these could not fail
            tests = tests[tests["asset"] != "discount"]
        return tests.astype(COLUMNS).reset_index(drop=True)
