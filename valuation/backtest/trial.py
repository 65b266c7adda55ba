"""A back-test of some policies, a block of scenarios at a time."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.backtest.claims import Cash, Linked
from thiele.valuation.backtest.course import Course, Liability, mixture
from thiele.valuation.backtest.instruments import Bond, Put
from thiele.valuation.backtest.lives import Lives
from thiele.valuation.backtest.market import Grid, Paths
from thiele.valuation.backtest.strategies import Strategy, risk_minimising, strategies
from thiele.valuation.backtest.transitions import linked, transitions
from thiele.valuation.model.basis import drivers_of
from thiele.valuation.model.formula import Duration, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.options import disproportionate
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver import black
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import TOLERANCE, FloatArray

_COARSER = (1, 4, 12, 52)  # rebalancings a year that are tried too, where they fall on the grid
_AT_ONCE = 100_000  # rows times periods times states


def dates_a_year(rebalancings: int) -> int:
    """Lives and markets move at least monthly."""
    return rebalancings * math.ceil(12 / rebalancings)


def obstacle(model: Model, product: Product) -> str | None:
    """Why a back-test cannot follow the product, if so."""
    simulated = black.obstacle(model, product)
    reasons = {
        f"its value has no closed form: {simulated}": bool(simulated),
        "it reads its fund on a clock": bool(product.clock and linked(product)),
        "an amount reads both the fund and the duration": any(
            uses(p.amount, Duration) for p in linked(product)
        ),
        "it reads the duration in a state that can be entered": model.is_semi_markov(product),
        "it has pooled states": bool(product.pools),
        "a payment of its free policies is not in proportion to their factor": bool(
            disproportionate(product)
        ),
        "its rates follow drivers": bool(drivers_of(model.rates(product))),
        "it is in another currency than the close": model.currency_of(product) != model.currency,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Of one block. Costs are those after t = 0, discounted at the modified rate. Keys are strategies."""

    costs: dict[str, FloatArray]  # by scenario
    moments: dict[str, FloatArray]  # the mean and the mean square of the cost until each date
    outgo: dict[str, FloatArray]  # the means of `Strategy.outgo`
    holdings: dict[str, pd.DataFrame]  # at t = 0
    losses: dict[str, FloatArray]  # see `Strategy.losses`; only with options
    refined: dict[int, FloatArray]  # the risk-minimising strategy's costs, by rebalancings a year
    surprise: FloatArray  # this and the next are those of `Course`
    variation: FloatArray


@dataclass(frozen=True, eq=False)
class Trial:
    """The policies have their equivalence premiums, and their products have no `obstacle`.

    Future bonus is left out.
    """

    model: Model
    batches: list[Batch]
    rebalancings: int  # a year

    @property
    def a_year(self) -> int:
        return dates_a_year(self.rebalancings)

    @property
    def options(self) -> bool:
        """Whether hedges with options are tried too."""
        return bool(self.model.economy.equity_volatility) and any(linked(b.product) for b in self.batches)

    @property
    def has_scenarios(self) -> bool:
        """Whether the basis lists some that move the rates of these policies."""
        rates = {move.rate for batch in self.batches for move in batch.product.transitions}
        return any(rates & scenario.factors.keys() for scenario in self.model.basis.listed)

    def _periods(self, batch: Batch) -> FloatArray:
        """For each row. The last one holds the payments that are due at the term."""
        return np.floor((cover(batch.product, batch.policies).end + TOLERANCE) * self.a_year) + 1

    @functools.cached_property
    def periods(self) -> int:
        return int(max(self._periods(batch).max() for batch in self.batches))

    @functools.cached_property
    def grid(self) -> Grid:
        years = math.ceil(self.periods / self.a_year + self.model.hedging.bonds[-1]) + 1
        return Grid(self.model.economy, self.model.curve, self.a_year, years)

    def _liabilities(self, paths: Paths, scenario: int) -> Iterator[Liability]:
        """So few rows at a time that their lives fit in memory, and those of similar terms together."""
        weights = paths.market.at(0).weight(np.arange(self.periods + 1)[:, None], paths.hedging)[:, 0]
        for batch in self.batches:
            product, periods = batch.product, self._periods(batch)
            size = max(_AT_ONCE // (int(periods.max()) * len(product.live_states)), 1)
            for rows in np.split(np.argsort(periods, kind="stable"), range(size, len(batch), size)):
                part, own = batch[rows], weights[: int(periods[rows].max()) + 1]
                claims = [Linked(part, payment, self.grid.times[: len(own)]) for payment in linked(product)]
                yield Lives(transitions(part, scenario, self.a_year, own), part.counts, [Cash(), *claims])

    def course(self, number: int) -> Course:
        model = self.model
        paths = Paths(self.grid, model.hedging, number, self.periods)
        generator = np.random.default_rng(np.random.SeedSequence(model.economy.seed, spawn_key=[number]))

        def given(scenario: int) -> Course:
            course = Course(paths, options=self.options)
            for liability in self._liabilities(paths, scenario):
                liability.follow(course, generator)
            return course

        weights = np.array([scenario.weight for scenario in model.basis.listed])
        if not self.has_scenarios:
            return given(0)
        return mixture(map(given, range(len(weights))), weights / weights.sum(), generator)

    def block(self, number: int) -> Outcome:
        """The same in every process."""
        course, a_year = self.course(number), self.a_year
        tried = strategies(course, a_year // self.rebalancings)
        costs = {name: strategy.costs(course) for name, strategy in tried.items()}
        frequencies = sorted({n for n in (*_COARSER, self.rebalancings) if a_year % n == 0})
        return Outcome(
            {name: cost[-1].copy() for name, cost in costs.items()},
            {name: np.array([cost.mean(axis=1), (cost**2).mean(axis=1)]) for name, cost in costs.items()},
            {name: strategy.outgo(course).mean(axis=1) for name, strategy in tried.items()},
            {name: _first_holdings(strategy, course) for name, strategy in tried.items()},
            {name: strategy.losses(course) for name, strategy in tried.items() if self.options},
            {n: risk_minimising(course, a_year // n).costs(course)[-1].copy() for n in frequencies},
            course.surprise,
            course.variation,
        )


def _first_holdings(strategy: Strategy, course: Course) -> pd.DataFrame:
    """Their market values add up to the value that the strategy starts with."""
    rows, now, times = [], course.paths.market.at(0), course.paths.grid.times
    for position in strategy.positions:
        held, units = position.instrument, position.units[0, 0]
        value = units * np.ravel(held.price(now))[0]
        if isinstance(held, Bond):
            rows.append(("bond", times[np.ravel(held.maturity)[0]], math.nan, units, value))
        elif isinstance(held, Put):
            rows.append(("put", times[np.ravel(held.expiry)[0]], held.strike[0, 0], units, value))
        elif units:
            rows.append(("equity", math.nan, math.nan, units, value))
    cash = course.value[strategy.view, 0, 0] - sum(row[-1] for row in rows)
    columns = ["instrument", "maturity", "strike", "units", "market_value"]
    return pd.DataFrame([("cash", 0.0, math.nan, cash, cash), *rows], columns=columns)
