"""Markov policies whose lives are drawn period by period, independently of the market.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 7.4.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from thiele.valuation.backtest.course import Course
from thiele.valuation.backtest.market import Market
from thiele.valuation.backtest.transitions import Transitions
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.units import FloatArray, IntArray


class Claim(Protocol):
    """The unit in which a group of payments is counted."""

    def worth(self, market: Market, due: IntArray, hedging: Hedging) -> tuple[FloatArray, FloatArray]:
        """V and S dV/dS of one unit, by row, due date and scenario. The first axis is 1 if rows are alike."""


class Cash:
    def worth(self, market: Market, due: IntArray, hedging: Hedging) -> tuple[FloatArray, FloatArray]:
        weights = market.weight(due[:, None], hedging)[None]
        return weights, np.zeros_like(weights)


def _ratio(above: FloatArray, below: FloatArray) -> FloatArray:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _summed(held: FloatArray, units: FloatArray, worths: Sequence[FloatArray]) -> list[FloatArray]:
    """By due date and scenario, for those `held` in each row and cell, who expect these `units`."""
    if len(worths[0]) == 1:
        expected = units.reshape(-1, units.shape[-1]).T @ held.reshape(-1, held.shape[-1])
        return [expected * worth[0] for worth in worths]
    expected = units.swapaxes(1, 2) @ held
    return [np.einsum("rdn,rdn->dn", expected, worth) for worth in worths]


class Lives:
    """A row is its count, rounded up, of independent lives that together weigh the count.

    The free policies of a row that are in the same state share their mean factor. In the subscripts, r is
    a row, s a source and l its level, o an outcome and m its level, d a due date and n a scenario.
    """

    def __init__(self, transitions: Transitions, counts: FloatArray, claims: Sequence[Claim]) -> None:
        self._claims, self._states = claims, transitions.states
        self._lives = np.ceil(counts).astype(np.int64)
        self.weights = _ratio(counts, self._lives)
        joint = transitions.chances
        self._periods, self._rows, self._sources, self._levels = joint.shape[:4]
        self._joint, self._payments = joint, transitions.payments
        self._chances = _ratio(
            joint[:, :, :, 0].sum(axis=-1), joint[:, :, :, 0].sum(axis=(-1, -2))[..., None]
        )
        paying = np.any(self._payments, axis=(1, 2, 3, 4))
        self._dates = [
            np.union1d(*(np.flatnonzero(p[:, i]) + i for i in (0, 1))) for p in paying.swapaxes(0, 1)
        ]

    def follow(self, course: Course, generator: np.random.Generator) -> None:
        self._value(course, self.drawn(course, generator))

    def drawn(self, course: Course, generator: np.random.Generator) -> FloatArray:
        """The lives by date, row, source, level and scenario. What they are paid is added to the course."""
        sources, scenarios = self._sources, course.paths.scenarios
        held = np.zeros((self._periods + 1, self._rows, sources, self._levels, scenarios))
        acting = np.flatnonzero(self._states < sources)
        held[0, acting, self._states[acting], 0] = self._lives[acting, None]
        for period, chances in enumerate(self._chances):
            lives = np.rint(held[period].sum(axis=2)).astype(np.int64)
            moved = generator.multinomial(lives, chances[:, :, None]).swapaxes(2, 3)
            shares = _ratio(held[period], lives[:, :, None])
            outcomes = shares[:, :, :, None] * _ratio(moved, chances[..., None])[:, :, None]
            joint = self._joint[period, :, :, :, :sources]
            held[period + 1] = np.einsum("rslon,rslom->romn", outcomes[:, :, :, :sources], joint)
            outcomes = outcomes.reshape(self._rows, -1, scenarios) * self.weights[:, None, None]
            for late, sums in enumerate(self._paid(course, period)):
                sums = sums.reshape(self._rows, -1, sums.shape[-1])
                paid = np.einsum("rcn,rcn->n", outcomes, sums)
                course.payments[late, period] += paid
                course.surprise += course.paths.modified[period + late] * paid
        return held

    def _paid(self, course: Course, period: int) -> list[FloatArray]:
        """The payments times their chances, at the period's start and at its end, with axes r, s, l, o, n."""
        sums = []
        for late in (0, 1):
            date, units = period + late, self._payments[period, ..., late]
            paid = units[..., :1]
            for group, claim in enumerate(self._claims[1:], 1):
                worth = claim.worth(course.paths.market.at(date), np.array([date]), course.views[0])[0]
                paid = paid + units[..., group, None] * worth[:, None, None]
            sums.append(paid)
        return sums

    def _value(self, course: Course, held: FloatArray) -> None:
        """Y_i(t, s) = sum_j P_ij Y_j(t + step, s) backward, and V_i(t) = sum_s F(t, s) Y_i(t, s)."""
        rows, cells, paths = self._rows, self._sources * self._levels, course.paths
        expected = [np.zeros((rows, cells, len(dates))) for dates in self._dates]
        later = np.zeros((rows, cells, paths.scenarios))
        for date in reversed(range(self._periods)):
            self._surprise(course, date, held, later)
            onward = self._joint[date, :, :, :, : self._sources].reshape(rows, cells, cells)
            means = self._payments[date].sum(axis=3).reshape(rows, cells, -1, 2)
            lives, market = (
                held[date].reshape(later.shape) * self.weights[:, None, None],
                paths.market.at(date),
            )
            later = np.zeros_like(later)
            for group, (claim, dates) in enumerate(zip(self._claims, self._dates, strict=True)):
                first = np.searchsorted(dates, date)
                due, units = dates[first:], expected[group][:, :, first:]
                if not len(due):
                    continue
                units[:] = onward @ units
                for place in np.flatnonzero(due[:2] <= date + 1):
                    units[:, :, place] += means[:, :, group, due[place] - date]
                worths = [claim.worth(market, due, hedging) for hedging in course.views]
                moved = [claim.worth(other, due, paths.hedging)[0] for other in course.moved(date)]
                sums = _summed(lives, units, [*(part for worth in worths for part in worth), *moved])
                for view in range(len(worths)):
                    course.add(view, date, due, *sums[2 * view : 2 * view + 2])
                for move, values in enumerate(sums[2 * len(worths) :]):
                    course.changes[move, date] += (values - sums[0]).sum(axis=0)
                later += units @ worths[0][0]

    def _surprise(self, course: Course, period: int, held: FloatArray, later: FloatArray) -> None:
        """Add the period's step of L, but for its payments, and the step's variance.

        `later` are the values in each cell at the period's end.
        """
        sources, modified = self._sources, course.paths.modified[period : period + 2]
        later = later.reshape(held.shape[1:]) * modified[1]
        early, late = self._paid(course, period)
        costs = early * modified[0] + late * modified[1]
        costs[:, :, :, :sources] += np.einsum(
            "rslom,romn->rslon", self._joint[period, ..., :sources, :], later
        )
        lives, chances = held[period].sum(axis=2), self._chances[period, ..., None]
        costs = np.einsum("rsln,rslon->rson", _ratio(held[period], lives[:, :, None]), costs)
        means = costs.sum(axis=2)
        variances = (chances * (_ratio(costs, chances) - means[:, :, None]) ** 2).sum(axis=2)
        course.variation += self.weights**2 @ (lives * variances).sum(axis=1)
        course.surprise += self.weights @ (
            (held[period + 1] * later).sum(axis=(1, 2)) - (lives * means).sum(axis=1)
        )
