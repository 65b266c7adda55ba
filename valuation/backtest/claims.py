"""The units in which payments are counted, and their values in a market."""

import functools
from typing import Protocol

import numpy as np

from thiele.valuation.backtest.market import Market
from thiele.valuation.kernel.graph import Graph, Value
from thiele.valuation.kernel.program import Program, Sweep
from thiele.valuation.market.hedging import Hedging
from thiele.valuation.model.formula import BASE, Formula, Number, evaluate
from thiele.valuation.model.product import Payment
from thiele.valuation.model.schedule import cover, schedule
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.black import Lognormal, expectation
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray


class Claim(Protocol):
    def value(self, market: Market, due: IntArray, hedging: Hedging, needed: BoolArray) -> FloatArray:
        """E[D~(t, s) unit] by row, due date and scenario, at least for the rows and dates that are `needed`.

        The first axis is 1 if all rows are alike.
        """


class Cash:
    def value(self, market: Market, due: IntArray, hedging: Hedging, needed: BoolArray) -> FloatArray:
        return market.weight(due[:, None], hedging)[None]


@functools.lru_cache(maxsize=64)
def _compiled(amount: Formula) -> tuple[Program, dict[Formula, str]]:
    """The amount's mean for a lognormal fund, and the names under which it takes the amount's other parts."""
    graph, names = Graph(), dict[Formula, str]()

    def read(part: Formula) -> Value:
        if isinstance(part, Number):
            return part.value
        return graph.input(names.setdefault(part, f"part {len(names)}"))

    sweep, law = Sweep(graph), Lognormal(graph.input("forward"), graph.input("deviation"))
    unfinished, mean = sweep.carry(1.0), sweep.carry(0.0)
    sweep.update(unfinished, 0.0)
    sweep.update(mean, expectation(amount, read, law))
    return Program([sweep], unfinished=unfinished, results={"mean": mean}), names


def _readings(batch: Batch, payment: Payment, times: FloatArray) -> FloatArray:
    """By row, the nearest to each time at which the payment can be made."""
    timing, term = payment.timing, cover(batch.product, batch.policies)
    dates = {name: x[:, None] for name, x in schedule(timing, batch.policies, term).items()}
    if not timing.dated:
        return np.maximum(np.minimum(times, dates["closes"] - 10 * TOLERANCE), dates["opens"])
    frequency = timing.frequency or 1
    earlier = np.minimum(np.rint((times - dates["first"]) * frequency), dates["number"] - 1)
    return np.asarray(dates["first"] + np.maximum(earlier, 0) / frequency)


class Linked:
    """The amount of a payment that is piecewise linear in the fund, at these times of the grid.

    fund(s) = fund(0) exp(-charge s) S(s)
    """

    def __init__(self, batch: Batch, payment: Payment, times: FloatArray) -> None:
        fund, rows = batch.product.fund, batch.policies
        assert fund
        self._name, self._labels = payment.name, rows.index
        self.recurs = payment.timing.at is None
        self._program, names = _compiled(payment.amount)
        self._units = evaluate(fund.value, rows)[:, None] * np.exp(
            -np.outer(evaluate(fund.charge, rows), times)
        )
        copies = rows.iloc[np.arange(len(rows)).repeat(len(times))]
        readings = _readings(batch, payment, times)
        self._parts = {
            name: (
                evaluate(fund.base, copies)
                if fund.base and part == BASE
                else evaluate(part, copies, readings.ravel())
            ).reshape(readings.shape)
            for part, name in names.items()
        }

    def value(self, market: Market, due: IntArray, hedging: Hedging, needed: BoolArray) -> FloatArray:
        rows, places = np.nonzero(needed)
        values = np.zeros((*needed.shape, scenarios := len(market.rate)))
        if not len(rows):
            return values
        dates, size = due[places], len(rows) * scenarios
        fixed = {name: part[rows, dates] for name, part in self._parts.items()}
        fixed["deviation"] = np.sqrt(np.maximum(market.grid.equity_variance[dates - market.date], 0.0))
        forwards = self._units[rows, dates, None] * market.forward(due[:, None], hedging)[places]
        inputs = {name: x.repeat(scenarios) for name, x in fixed.items()} | {"forward": forwards.ravel()}
        means = (
            self._program.run(
                inputs, {}, weights=np.ones(1), counts=np.ones(size), groups=np.zeros(size, np.int64), rows={}
            )
            .results["mean"]
            .reshape(forwards.shape)
        )
        for row in rows[~(np.isfinite(means) & (means >= -1e-9 * (1 + forwards))).all(axis=1)]:
            found = f"payment {self._name!r} is negative or has no value in some scenario"
            raise NoAnswer(
                found, "Bound its amount, and check the tables that it reads.", int(self._labels[row])
            )
        values[rows, places] = means * market.weight(due[:, None], hedging)[places]
        return values
