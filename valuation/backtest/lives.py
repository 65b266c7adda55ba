"""Markov policies whose lives are drawn period by period, independently of the market.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 7.4.
"""

from collections.abc import Sequence

import numpy as np

from thiele.valuation.backtest.claims import Cash, Claim, Linked
from thiele.valuation.backtest.course import MOVES, Course
from thiele.valuation.backtest.transitions import Transitions
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.units import FloatArray, IntArray

_NUDGE = 1e-6  # of the index, for S dV/dS
_SPACED = np.rint(1.5 ** np.arange(32)).astype(np.int64) - 1  # positions among the due dates
_FAR = 1e12  # a factor on it that leaves every guarantee behind


def _ratio(above: FloatArray | IntArray, below: FloatArray | IntArray) -> FloatArray:
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _summed(lives: FloatArray, units: FloatArray, *, alike: bool) -> FloatArray:
    """The units that these lives, by row and cell, expect: by row unless `alike`, due date and scenario."""
    if alike:
        return np.asarray(units.reshape(-1, units.shape[-1]).T @ lives.reshape(-1, lives.shape[-1]))[None]
    return units.swapaxes(1, 2) @ lives


def _thinned(due: IntArray, units: FloatArray) -> tuple[IntArray, FloatArray]:
    """Fewer of the later dates, between which the claim's value is taken as linear."""
    kept = due[np.unique(np.minimum(_SPACED, len(due) - 1))]
    return kept, units @ np.array([np.interp(due, kept, own) for own in np.eye(len(kept))]).T


def _add(
    course: Course, date: int, due: IntArray, claim: Claim, lives: FloatArray, units: FloatArray
) -> FloatArray:
    """Adds the claims to the course, and gives their value in each cell. What is due now is not hedged."""
    market, needed, ahead = course.paths.market.at(date), np.any(units, axis=1), (due > date)[:, None]
    hedging, linked = course.views[0], not isinstance(claim, Cash)
    each = claim.value(market, due, hedging, needed)
    expected = _summed(lives, units, alike=not linked)

    def total(values: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("rdn,rdn->dn", expected, values))

    def moved(equity: float, rate: float = 0.0, hedging: Hedging = hedging) -> FloatArray:
        return total(claim.value(market.moved(equity, rate), due, hedging, needed))

    views = [total(each), *(moved(0.0, hedging=other) for other in course.views[1:])]
    for view, values in enumerate(views):
        risen = moved(_NUDGE, hedging=course.views[view]) if linked else values
        course.add(view, date, due, values, ahead * (risen - values) / _NUDGE)
    if linked:
        course.funds[date] += (ahead * moved(_FAR)).sum(axis=0) / _FAR / (1 - hedging.tax)
    for changes, move in zip(course.changes, MOVES, strict=False):
        changes[date] += (ahead * (moved(*move) - views[0])).sum(axis=0)
    return np.asarray(units @ each)


class Lives:
    """A row is its count, rounded up, of independent lives that together weigh the count.

    There is a claim for each group of payments, and the first is `Cash`.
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
                needed = np.any(units[..., group], axis=(1, 2, 3))[:, None]
                worth = claim.value(course.paths.market.at(date), np.array([date]), course.views[0], needed)
                paid = paid + units[..., group, None] * worth[:, None, None]
            sums.append(paid)
        return sums

    def _value(self, course: Course, held: FloatArray) -> None:
        """Y_i(t, s) = sum_j P_ij Y_j(t + step, s) backward, and V_i(t) = sum_s F(t, s) Y_i(t, s)."""
        rows, cells = self._rows, self._sources * self._levels
        expected = [np.zeros((rows, cells, len(dates))) for dates in self._dates]
        later = np.zeros((rows, cells, course.paths.scenarios))
        for date in reversed(range(self._periods)):
            self._surprise(course, date, held, later)
            onward = self._joint[date, :, :, :, : self._sources].reshape(rows, cells, cells)
            means = self._payments[date].sum(axis=3).reshape(rows, cells, -1, 2)
            lives = held[date].reshape(later.shape) * self.weights[:, None, None]
            later = np.zeros_like(later)
            for group, (claim, dates) in enumerate(zip(self._claims, self._dates, strict=True)):
                first = np.searchsorted(dates, date)
                due, units = dates[first:], expected[group][:, :, first:]
                if not len(due):
                    continue
                units[:] = onward @ units
                for place in np.flatnonzero(due[:2] <= date + 1):
                    units[:, :, place] += means[:, :, group, due[place] - date]
                if date and isinstance(claim, Linked) and claim.recurs:
                    due, units = _thinned(due, units)
                later += _add(course, date, due, claim, lives, units)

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
