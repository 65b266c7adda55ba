"""What a strategy needs to know of a liability in each scenario and at each date."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from thiele.valuation.backtest.market import Dates, Paths
from thiele.valuation.units import FloatArray, IntArray

MOVES = ((-0.4, 0.0), (-0.2, 0.0), (-0.01, 0.0), (0.01, 0.0), (0.0, 1e-4))
"""The moved markets: the change of the index as a share, and that of the short rate."""


def maturities(paths: Paths, date: Dates) -> IntArray:
    """Those of the hedge's bonds, along a last axis. The longest is replaced by its like when it matures."""
    terms = np.rint(np.array(paths.hedging.bonds) * paths.grid.a_year).astype(np.int64)
    dates = np.asarray(date)[..., None]
    return np.asarray(terms * np.where(terms == terms[-1], dates // terms[-1] + 1, 1))


class Course:
    """Sums over policies, to which liabilities add. Amounts are in money of their date.

    `value` is V(t), before the payments due then, and `bonds` and `equity` are the market values that the
    risk-minimising strategy holds. Their first axis is `views`: the hedging as it is, and without tax.
    """

    def __init__(self, paths: Paths, *, options: bool) -> None:
        self.paths, self.options = paths, options
        self.views = (paths.hedging, *[replace(paths.hedging, tax=0.0)] * bool(paths.hedging.tax))
        shape = (paths.periods + 1, paths.scenarios)
        self.value, self.equity = np.zeros((2, len(self.views), *shape))
        self.bonds = np.zeros((len(self.views), len(paths.hedging.bonds), *shape))
        self.changes = np.zeros((len(MOVES) * options, *shape))  # of V in the moved markets
        self.funds = np.zeros(shape)  # the equity that would be held if no guarantee could bite
        self.payments = np.zeros((2, paths.periods, paths.scenarios))  # at each period's start, and its end
        self.surprise = np.zeros(paths.scenarios)  # L(T): what the lives cost beyond their mean, discounted
        self.variation = np.zeros(paths.scenarios)  # the sum of the conditional variances of its steps

    def add(self, view: int, date: int, due: IntArray, values: FloatArray, exposures: FloatArray) -> None:
        """Payments at the dates `due` that have these values, and these exposures S dV/dS.

        The strategy holds the exposure over 1 - gamma in equity. The rest of each value moves with the
        short rate like a sure payment, and is split between the bonds as in a close.
        """
        grid, hedging = self.paths.grid, self.views[view]
        equity, terms = exposures / (1 - hedging.tax), maturities(self.paths, date) - date
        left = terms > 0
        each = np.eye(left.sum() + 1)[np.searchsorted(terms[left], due - date, side="right")]
        ladder = replace(hedging, bonds=tuple(grid.times[terms[left]].tolist()))
        shares = ladder.holdings(each, each * grid.loading[due - date, None])
        self.value[view, date] += values.sum(axis=0)
        self.equity[view, date] += equity.sum(axis=0)
        self.bonds[view, left, date] += shares[:, 1:].T @ (values - equity)


def mixture(courses: Iterable[Course], weights: FloatArray, generator: np.random.Generator) -> Course:
    """Each market is joined with one of the basis's scenarios, which is known from the first date after 0."""
    courses = iter(courses)
    first, values = next(courses), []
    mixed = Course(first.paths, options=first.options)
    drawn = generator.choice(len(weights), first.paths.scenarios, p=weights)
    for scenario, (weight, course) in enumerate(zip(weights, itertools.chain([first], courses), strict=True)):
        for name in ("value", "equity", "bonds", "changes", "funds"):
            own, sums = getattr(course, name), getattr(mixed, name)
            sums[..., 0, :] += weight * own[..., 0, :]
            sums[..., 1:, :] += (drawn == scenario) * own[..., 1:, :]
        for name in ("payments", "surprise", "variation"):
            getattr(mixed, name)[:] += (drawn == scenario) * getattr(course, name)
        values.append(course.value[0, 0, 0])
    deviations = np.array(values) - weights @ values
    mixed.surprise += deviations[drawn]
    mixed.variation += weights @ deviations**2
    return mixed


class Liability(Protocol):
    def follow(self, course: Course, generator: np.random.Generator) -> None:
        """Draw what happens to it in each scenario, and add that to the course."""
