"""The value of each policy on its own forward rates, by each definition.

A policy's forward rates are means over the scenarios alone. Their error is thus that of the definition, and
has nothing of the error of valuing policies of different ages and sums on one table.
"""

import enum
import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from thiele.valuation.close.accuracy import CONTINUOUS_LIMIT, DURATION_LIMIT
from thiele.valuation.forward import definitions
from thiele.valuation.forward.definitions import DEFINITIONS, Mean, Rates, closure, ratio
from thiele.valuation.forward.means import at_dates, by_duration, keys, pair
from thiele.valuation.forward.replacement import Replacement, Revalued
from thiele.valuation.model.formula import Duration, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.cells import Layout
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.forces import CERTAIN
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

NEGLIGIBLE = 1e-9
"""Once a policy is this unlikely to move again, its state-wise rates stand in for those that do not exist."""

_FINER = 4  # how many times more steps a policy gets whose forward-equations rates need them
_NUMBERS_AT_ONCE = 1_000_000  # policies times steps times means
_NO_FORCE = 1e-7  # a year: what the steps' error can leave of an artificial rate that is 0


class Obstacle(enum.IntEnum):
    """Why a definition gives no rate or no value; or, for `HISTORY`, why the state-wise one has an error."""

    NONE = 0
    DURATION = enum.auto()
    POOL = enum.auto()
    EXHAUSTED = enum.auto()
    SOMETIMES_CERTAIN = enum.auto()
    SINGULAR = enum.auto()
    CONVERSION = enum.auto()
    STEPS = enum.auto()
    HISTORY = enum.auto()


NOTES = {
    Obstacle.DURATION: "a force depends on the duration, and so is no function of time",
    Obstacle.POOL: "the present state is pooled, and no rate says which of its states holds",
    Obstacle.EXHAUSTED: "an earlier force has left nobody, so that any rate fits",
    Obstacle.SOMETIMES_CERTAIN: "a move is certain in some scenarios only, which no force expresses",
    Obstacle.SINGULAR: "the matrix of mean probabilities is singular, or too nearly so",
    Obstacle.CONVERSION: "an artificial move leads to a free policy, and has no factor",
    Obstacle.STEPS: "the rates change too fast to be followed",
    Obstacle.HISTORY: "payments depend on the duration or a free policy's factor, which rates forget",
}


class _Revaluation:
    """`values` and `obstacles` are definitions by policies."""

    def __init__(self, model: Model, product: Product, policies: pd.DataFrame, steps: Replacement) -> None:
        self._product, self._steps = product, steps
        self._moves = list(map(pair, product.transitions))
        self._means, faulty = at_dates(model, product, policies, steps.dates, steps.numbers)
        means = self._means
        self._owners = np.repeat(np.arange(len(policies)), steps.numbers)
        self.values = np.full((len(DEFINITIONS), len(policies)), np.nan)
        self.obstacles = np.zeros(self.values.shape, dtype=np.int64)
        self._occupied = {source: means[Mean.OWN_PROBABILITY, source] for source, _ in self._moves}
        self._matters = sum(self._occupied.values()) > NEGLIGIBLE

        stopped = steps.stopped.copy()
        stopped[faulty] = True
        partly = self._ever(abs(means[Mean.CERTAIN, *move] - 0.5) < 0.5 - TOLERANCE for move in self._moves)
        self._rule_out(DEFINITIONS, Obstacle.STEPS, stopped)
        self._rule_out(DEFINITIONS, Obstacle.SOMETIMES_CERTAIN, partly)
        self._state_wise = {move: definitions.state_wise(means, move) for move in self._moves}
        exact = self._value("state_wise", self._in_order(self._state_wise))
        if by_duration(model, product):
            self._rule_out(DEFINITIONS[1:], Obstacle.DURATION, np.ones(len(policies), dtype=bool))
            return
        self._marginal()
        self._forward_equations(exact, DURATION_LIMIT if model.is_semi_markov(product) else CONTINUOUS_LIMIT)

    def _ever(self, conditions: Iterable[BoolArray]) -> BoolArray:
        """The policies for which any of them holds at any date."""
        met = functools.reduce(np.logical_or, conditions, np.zeros(len(self._owners), dtype=bool))
        return np.bincount(self._owners[met], minlength=self.values.shape[1]) > 0

    def _rule_out(self, names: Iterable[str], obstacle: Obstacle, policies: BoolArray) -> None:
        for row in map(DEFINITIONS.index, names):
            self.obstacles[row, policies & (self.obstacles[row] == Obstacle.NONE)] = obstacle

    def _in_order(self, chances: Rates) -> Rates:
        """With ordered decrements, the chance of each move for those whom the earlier ones have left."""
        if not (self._product.clock and self._product.ordered):
            return chances
        left, conditional = {source: np.ones(len(self._owners)) for source in self._occupied}, {}
        for move in (move for move in self._steps.moves if move in chances):
            conditional[move] = ratio(chances[move], left[move[0]], 0.0)
            left[move[0]] = left[move[0]] - chances[move]
        return conditional

    def _value(self, name: str, rates: Rates) -> Revalued:
        if self._product.clock:
            rates = {move: -np.log1p(-np.minimum(chance, CERTAIN)) for move, chance in rates.items()}
        revalued = self._steps.value(rates)
        self.values[DEFINITIONS.index(name)] = revalued.value
        return revalued

    def _marginal(self) -> None:
        rates = {move: definitions.marginal(self._means, move) for move in self._moves}
        lacking = (np.isnan(rate) & (self._occupied[j] > NEGLIGIBLE) for (j, _), rate in rates.items())
        self._rule_out(["marginal"], Obstacle.EXHAUSTED, self._ever(lacking))
        self._value(
            "marginal", {m: np.where(np.isfinite(x), x, self._state_wise[m]) for m, x in rates.items()}
        )

    def _forward_equations(self, exact: Revalued, limit: float) -> None:
        """They must reproduce the mean probabilities, which shows whether the steps could follow them.

        The determinant starts at 1. If it falls below 0, the rates have had a pole on the way.
        """
        name = ["forward_equations"]
        reached = {state: self._ever([p > 0])[self._owners] for state, p in self._occupied.items()}
        rates, positive = definitions.forward_equations(self._means, closure(self._moves))
        rates = {move: np.where(reached[move[0]], rate, 0.0) for move, rate in rates.items()}
        singular = [*(reached[j] & ~positive[j] for j in reached), *map(np.isnan, rates.values())]
        self._rule_out(name, Obstacle.SINGULAR, self._ever(x & self._matters for x in singular))
        unmodelled = (abs(rate) > _NO_FORCE for move, rate in rates.items() if move not in self._steps.moves)
        self._rule_out(name, Obstacle.CONVERSION, self._ever(x & self._matters for x in unmodelled))
        rates = {
            move: np.where(self._matters, np.nan_to_num(rate), self._state_wise.get(move, 0.0))
            for move, rate in rates.items()
        }
        years = self._value(name[0], self._in_order(rates)).years
        allowed = limit * (exact.years + 1e-3 * exact.years.sum(axis=0))
        self._rule_out(name, Obstacle.STEPS, ~(abs(years - exact.years) <= allowed).all(axis=0))


def _pays_by_history(model: Model, product: Product) -> bool:
    """A technical reserve depends on the duration if a technical rate does."""
    entered = Layout(model, product).with_vintages
    timed = any(uses(rate.formula, Duration) for rate in model.technical_moves(product).values())
    return bool(product.free) or any(
        payment.state in entered and (uses(payment.formula, Duration) or (timed and payment.reads_reserve))
        for payment in product.payments
    )


def revalue(
    model: Model, product: Product, policies: pd.DataFrame, exact: Solution
) -> tuple[FloatArray, IntArray]:
    """Definitions by policies: the value of one policy of each row, or NaN, and the `Obstacle`.

    Forces that are not random and are functions of time are their own forward rates by every definition.
    """
    values = np.tile(exact.best_estimates, (len(DEFINITIONS), 1))
    obstacles = np.zeros(values.shape, dtype=np.int64)
    if len(exact.weights) == 1 and not by_duration(model, product):
        return values, obstacles
    pooled = model.are_in(policies, product.pools)
    obstacles[:, pooled] = Obstacle.POOL
    finest = exact.by_scenario["steps"].sum(axis=1).argmax()  # among those swept, and then in the basis:
    scenario = int(np.argmax(Terms(model, product).alike_scenarios() == finest))
    steps, width = exact.by_scenario["steps"][finest], len(keys(model, product))
    pending = np.flatnonzero(~pooled)
    for finer in (1, _FINER)[: 1 if product.clock else 2]:
        pending = pending[np.argsort(-steps[pending], kind="stable")]
        while len(pending):
            room = int(finer * steps[pending[0]]) + 1
            batch, pending = np.split(pending, [max(_NUMBERS_AT_ONCE // (room * width), 8)])
            rows = policies.iloc[batch]
            laid = Replacement(model, product, rows, scenario, finer * model.refinement, room)
            done = _Revaluation(model, product, rows, laid)
            again = (
                np.ones(done.values.shape, dtype=bool)
                if finer == 1
                else obstacles[:, batch] == Obstacle.STEPS
            )
            values[:, batch] = np.where(again, done.values, values[:, batch])
            obstacles[:, batch] = np.where(again, done.obstacles, obstacles[:, batch])
        pending = np.flatnonzero((obstacles[-1] == Obstacle.STEPS) & (obstacles[0] == Obstacle.NONE))
    values[obstacles != Obstacle.NONE] = np.nan
    if _pays_by_history(model, product):
        obstacles[0, obstacles[0] == Obstacle.NONE] = Obstacle.HISTORY
    return values, obstacles
