"""Each policy's chances and payments from one date of the grid to the next, from the engine's own steps."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.kernel.graph import Value, floor, where
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.formula import Column, FundFigure, Number, uses
from thiele.valuation.model.model import STATE, Model
from thiele.valuation.model.options import with_all_states
from thiele.valuation.model.product import Payment, Product, Timing
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.cells import LEVELS, ByCell, Cell
from thiele.valuation.solver.engine import run
from thiele.valuation.solver.flows import Flow
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray


def linked(product: Product) -> list[Payment]:
    """The payments that read the fund."""
    return [payment for payment in product.payments if uses(payment.amount, FundFigure)]


@dataclass(frozen=True, eq=False)
class Transitions:
    """The first axes are periods and rows; then come a source, its level, an outcome and its level.

    The sources are the states that pay or can be left, and are also the first outcomes. A free policy with
    the factor f is on level 0 with the weight f and on level 1 with the rest; any other is on level 0.
    """

    chances: FloatArray
    payments: FloatArray
    """Net of reinsurance, and times the chance. By group, and by the period's start and end, in place of
    the outcome's level. Each is split between the two so that its value and exposure at t = 0 stay.
    The first group is money. Each `linked` payment is one more, in units of its amount."""
    states: IntArray  # each row's at t = 0, as an outcome


class _Periodic(Projection):
    """Kolmogorov's forward equation from each cell, begun anew in each period.

    What has been paid in the period is carried along like the probability, so it ends in the same cell.
    """

    def __init__(self, terms: Terms, a_year: int, groups: list[set[str]]) -> None:
        super().__init__(terms)
        step, product, sweep = self.step, self.product, self.forward
        acting = product.acting_states
        self.sources = [state for state in product.live_states if state in acting]
        self.outcomes = self.sources + [state for state in product.live_states if state not in acting]
        period = floor((step.start + TOLERANCE) * a_year)
        self._opens, self._length, self.groups = period / a_year, 1 / a_year, groups
        self._closes = step.last | (step.end >= (period + 1) / a_year - TOLERANCE)
        self.pairs: list[tuple[Cell, Cell]] = []
        columns: list[Value] = [1.0]
        for source in (cell for cell in self.chain.cells if cell.state in acting):
            reached = product.reachable([source.state])
            cells = [c for c in self.chain.cells if c.state in reached and source.level in (None, c.level)]
            sums = self._followed(source, cells)
            self.pairs += [(source, cell) for cell in cells]
            columns += [values[cell] for cell in cells for values in sums]
        sweep.post(Book("periods", len(columns)), period, columns, step.taken & self._closes)
        self.compile()

    def _followed(self, source: Cell, cells: list[Cell]) -> list[ByCell]:
        """The probabilities at the step's end, then the two parts of each group's payments."""
        step, chain = self.step, self.chain
        parts = [(names, late) for names in self.groups for late in (False, True)]
        firsts: list[ByCell] = [{source: 1.0}, *({} for _ in parts)]
        carried = [step.carry(self.forward, cells, first) for first in firsts]
        before = carried[0].values
        at_nodes, flows = chain.advance(before)
        flows += [flow.times(before[flow.cell]) for flow in chain.due(before)]
        sums = [at_nodes[Node.END]]
        for paid, (names, late) in zip(carried[1:], parts, strict=True):
            at_start: list[Flow] = []
            at_tick: list[Flow] = []
            for flow in (flow for flow in flows if flow.payment.name in names):
                (at_tick if self.product.clock and flow.payment.transition else at_start).append(flow)
            advanced = chain.advance(self._added(paid.values, at_start, late))[0][Node.END]
            sums.append(self._added(advanced, at_tick, late))
        for states, values, first in zip(carried, sums, firsts, strict=True):
            states.update({cell: where(self._closes, first.get(cell, 0.0), values[cell]) for cell in cells})
        return sums

    def _added(self, paid: ByCell, flows: Iterable[Flow], late: bool) -> ByCell:
        """A payment on a move goes with those who make it."""
        paid, loading = dict(paid), self.terms.model.hedging.short_rate.loading
        for flow in flows:
            move, share = flow.payment.transition, loading(flow.weights.time - self._opens)
            share /= loading(self._length)
            cell = replace(flow.cell, state=move.target) if move else flow.cell
            paid[cell] += flow.amount * flow.weights.hedge_value * (share if late else 1 - share)
        return paid


@functools.lru_cache(maxsize=64)
def _compiled(model: Model, product: Product, a_year: int) -> _Periodic:
    """A payment of nothing on each date of the grid ends a step there, on a clock too."""
    technical = model.technical_of(product)
    dates = Timing(start=Column("policy_time"), frequency=a_year)
    marker = Payment("", "expense", Number(0.0), product.states[0], timing=dates)
    names = [payment.name for payment in linked(product)]
    groups = [set(product.kinds) - set(names), *({name} for name in names)]
    payments = [replace(p, amount=Number(1.0)) if p.name in names else p for p in product.payments]
    product = with_all_states(replace(product, payments=(*payments, marker), fund=None))
    model = replace(model, products={product.name: product}, technical=technical, spreading=False)
    return _Periodic(Terms(model, product), a_year, groups)


def transitions(batch: Batch, scenario: int, a_year: int, weights: FloatArray) -> Transitions:
    """In one of the basis's listed scenarios. `weights` are F(0, t) at the dates that bound the periods."""
    model, product, size, periods = batch.model, batch.product, len(batch), len(weights) - 1
    sweeps = _compiled(model, product, a_year)
    names = pd.Index(model.states)[batch.policies[STATE].to_numpy()]
    rows = batch.policies.assign(**{STATE: pd.Index(sweeps.terms.model.states).get_indexer(names)})
    inputs = sweeps.terms.of_policies(rows, net=True)
    alike = np.where(np.arange(len(model.basis.scenarios)) == scenario * model.basis.paths, 0, -1)
    solution = run(sweeps, rows, inputs, {"periods": periods}, groups=np.arange(size), alike=alike)
    batch.sound(solution)
    book, levels = solution.books["periods"].swapaxes(0, 1), 1 + bool(product.free)
    columns = book[..., 1:].reshape(periods, size, len(sweeps.pairs), 1 + 2 * len(sweeps.groups))
    shape = (periods, size, len(sweeps.sources), levels, len(sweeps.outcomes))
    chances, payments = np.zeros((*shape, levels)), np.zeros((*shape, len(sweeps.groups), 2))

    def place(cell: Cell, states: Sequence[str]) -> tuple[int, int]:
        return states.index(cell.state), 0 if cell.level is None else LEVELS.index(cell.level)

    for pair, (source, cell) in enumerate(sweeps.pairs):
        (i, level), (j, reached) = place(source, sweeps.sources), place(cell, sweeps.outcomes)
        idle = (book[..., 0] == 0) & (source == cell)  # before the issue and after the term
        chances[:, :, i, level, j, reached] = np.maximum(columns[:, :, pair, 0], 0.0) + idle
        payments[:, :, i, level, j] += columns[:, :, pair, 1:].reshape(periods, size, len(sweeps.groups), 2)
    payments /= np.column_stack([weights[:-1], weights[1:]]).reshape(periods, 1, 1, 1, 1, 1, 2)
    return Transitions(chances, payments, pd.Index(sweeps.outcomes).get_indexer(names))
