"""What each strategy holds from one rebalancing to the next, and what it costs.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 7.3.
"""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.backtest import least_squares
from thiele.valuation.backtest.course import MOVES, Course, maturities
from thiele.valuation.backtest.instruments import Bond, Equity, Instrument, Put
from thiele.valuation.backtest.market import Market
from thiele.valuation.units import FloatArray, IntArray

NO_HEDGE, RISK_MINIMISING, IGNORING_TAX = "no_hedge", "risk_minimising", "ignoring_tax"

_SIZES = np.array([abs(equity) + abs(rate) for equity, rate in MOVES])
_NEAR = (_SIZES <= 0.01) / _SIZES**2
_ALL = 1 / _SIZES**2


@dataclass(frozen=True, eq=False)
class Position:
    """By period and scenario."""

    instrument: Instrument
    bought: IntArray
    units: FloatArray  # at that date

    def held(self, course: Course) -> FloatArray:
        """The units at each period's start. The tax on interest and the expenses are paid out of them."""
        frictions = course.paths.discount / course.paths.modified
        return np.asarray(self.units * frictions[:-1] / frictions[self.bought])

    def gains(self, course: Course) -> FloatArray:
        """h d(D S): the return beyond the bank's in each period, before tax and discounted to t = 0."""
        paths, periods = course.paths, np.arange(course.paths.periods)
        start, end = (
            paths.discount[dates] * self.instrument.price(paths.market.at(dates))
            for dates in (periods, periods + 1)
        )
        running = periods[:, None] < self.instrument.maturity if isinstance(self.instrument, Bond) else True
        return np.asarray(self.held(course) * (end - start) * running)


@dataclass(frozen=True, eq=False)
class Strategy:
    """It keeps the liability's value in one of the course's views, and what is in no position is cash."""

    positions: list[Position]
    view: int = 0

    def costs(self, course: Course) -> FloatArray:
        """The integral of D~ dC from 0 to each date, with dC = dV - (1 - gamma) h dS + delta V dt + dA.

        As the bank account is among the assets, D~ dC = d(D~ V) + D~ dA - (1 - gamma) (D~ / D) h d(D S).
        Sign: positive is money that the insurer must put in.
        """
        paths, (early, late) = course.paths, course.payments
        modified, kept = paths.modified, 1 - paths.hedging.tax
        steps = (
            np.diff(modified * course.value[self.view], axis=0) + modified[:-1] * early + modified[1:] * late
        )
        steps -= kept * (modified / paths.discount)[:-1] * self._gains(course)
        return np.vstack([np.zeros(paths.scenarios), steps.cumsum(axis=0)])

    def outgo(self, course: Course) -> FloatArray:
        """The payments, the tax and the expenses in each scenario, discounted with the bank account."""
        paths, value, (early, late) = course.paths, course.value[self.view], course.payments
        discount, hedging = paths.discount, paths.hedging
        invested = (discount[:-1] * (value[:-1] - early) + discount[1:] * (value[1:] + late)) / 2
        returns = self._gains(course) - invested * np.diff(np.log(discount), axis=0)
        paid = discount[:-1] * early + discount[1:] * late
        parts = np.array([paid, hedging.tax * returns, hedging.expense * invested / paths.grid.a_year])
        return np.asarray(parts.sum(axis=1))

    def _gains(self, course: Course) -> FloatArray:
        return sum(
            (position.gains(course) for position in self.positions), np.zeros(course.payments.shape[1:])
        )

    def losses(self, course: Course) -> FloatArray:
        """After tax, if the market made each of `MOVES` at t = 0."""
        now = course.paths.market.at(np.zeros(course.paths.periods, dtype=np.int64))
        gains = (_changes(p.instrument, now)[0, 0] * p.units[0, 0] for p in self.positions)
        return np.asarray(course.changes[:, 0, 0] - (1 - course.paths.hedging.tax) * sum(gains))


def _last(course: Course, every: int) -> IntArray:
    """The last rebalancing before each period, if there is one `every` so many."""
    return np.arange(course.paths.periods) // every * every


def _worth(instrument: Instrument, course: Course, bought: IntArray, values: FloatArray) -> Position:
    return Position(instrument, bought, values[bought] / instrument.price(course.paths.market.at(bought)))


def no_hedge(course: Course, every: int) -> Strategy:
    """Cash. The units that unit-linked policies are owed are held, but their guarantees are not hedged."""
    return Strategy([_worth(Equity(), course, _last(course, every), course.funds)])


def risk_minimising(course: Course, every: int, view: int = 0) -> Strategy:
    bought = _last(course, every)
    bonds: list[Instrument] = [Bond(dates[:, None]) for dates in maturities(course.paths, bought).T]
    held = zip([*bonds, Equity()], [*course.bonds[view], course.equity[view]], strict=True)
    return Strategy([_worth(instrument, course, bought, values) for instrument, values in held], view)


def _changes(instrument: Instrument, market: Market) -> FloatArray:
    """Of the price, along a last axis of `MOVES`."""
    moved = np.stack([instrument.price(market.moved(*move)) for move in MOVES], axis=-1)
    return np.asarray(moved - instrument.price(market)[..., None])


def _fitted(
    course: Course, bought: IntArray, weights: FloatArray, options: list[Put], given: list[Position]
) -> list[Position]:
    """The options, the index and the longest bond that best cover what the `given` positions leave."""
    market = course.paths.market.at(bought)
    instruments: list[Instrument] = [*options, Equity(), Bond(maturities(course.paths, bought)[:, -1:])]
    owed = np.moveaxis(course.changes[:, bought], 0, -1) / (1 - course.paths.hedging.tax)
    for position in given:
        owed = owed - position.held(course)[bought, :, None] * _changes(position.instrument, market)
    assets = np.stack([_changes(instrument, market) for instrument in instruments], axis=-1)
    units = least_squares.holdings(owed, assets, weights)
    return [Position(instrument, bought, units[..., i]) for i, instrument in enumerate(instruments)]


def _with_put(course: Course, every: int, put_every: int, strike: float, weights: FloatArray) -> Strategy:
    """The put comes first. It runs for a year, and its strike is a share of the forward when it is bought."""
    bought = _last(course, put_every)
    expiry = bought[:, None] + course.paths.grid.a_year
    put = Put(expiry, strike * course.paths.market.at(bought).forward(expiry))
    puts = _fitted(course, bought, weights, [put], [])[:1]
    return Strategy(puts + _fitted(course, _last(course, every), _NEAR, [], puts))


def strategies(course: Course, every: int) -> dict[str, Strategy]:
    found = {NO_HEDGE: no_hedge(course, every), RISK_MINIMISING: risk_minimising(course, every)}
    if len(course.views) > 1:
        found[IGNORING_TAX] = risk_minimising(course, every, view=1)
    if course.options:
        found["delta"] = Strategy(_fitted(course, _last(course, every), _NEAR, [], []))
        found["delta_gamma"] = _with_put(course, every, every, 1.0, _NEAR)
        found["tail"] = _with_put(course, every, course.paths.grid.a_year, 0.8, _ALL)
    return found
