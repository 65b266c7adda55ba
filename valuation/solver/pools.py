"""Policies of which it is known only that they are in one of several states, and perhaps since when.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", chapter 2.
"""

import functools
import operator
from collections.abc import Mapping

from thiele.valuation.kernel.graph import Mask, Value, negate, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Move
from thiele.valuation.solver.faults import Fault, Watch
from thiele.valuation.solver.step import Node, Step
from thiele.valuation.units import TOLERANCE

_LEAST = 1e-200  # a probability that counts only where all others are 0


class Pool:
    """The pool that a policy's row names; it is empty for any other policy."""

    def __init__(self, step: Step) -> None:
        self._step = step

    def holds(self, cell: Cell) -> Mask:
        step = self._step
        pools = (name for name, states in step.product.pools.items() if cell.state in states)
        return functools.reduce(operator.or_, map(step.terms.is_in, pools), False)

    def within(self, values: ByCell) -> Value:
        return sum((total(where(self.holds(cell), value, 0.0)) for cell, value in values.items()), 0.0)

    def entered(self, probabilities: ByCell, passing: Mapping[Move, Value]) -> ByCell:
        """If the date of entry into the pool is known, only those who enter then are followed further."""
        step = self._step
        entrants: ByCell = dict.fromkeys(probabilities, 0.0)
        for move, amount in passing.items():
            source, target = move.transition.source, move.transition.target
            if any(target in states and source not in states for states in step.product.pools.values()):
                entrants[Cell(target, level=move.source.level)] += total(amount)
        reached = step.terms.dated & step.spans_entry
        return {cell: where(reached, entrants[cell], p) for cell, p in probabilities.items()}

    def conditioned(self, probabilities: ByCell, watch: Watch) -> ByCell:
        """When the valuation date is reached: the probabilities given that the policy is in its pool."""
        step, inside = self._step, self.within(probabilities)
        reached = step.terms.pooled & (abs(step.start - step.terms.now) <= TOLERANCE)
        watch.require(negate(reached) | (inside > _LEAST), Fault("past"), step.start)
        scale = 1 / inside
        return {
            cell: where(reached, where(self.holds(cell), p * scale, 0.0), p)
            for cell, p in probabilities.items()
        }

    def mean(self, values: ByCell, probabilities: ByCell) -> Value:
        """Over all who are in the pool, whenever they entered it."""
        weights = {cell: probabilities[cell] + _LEAST * (cell.vintage is Vintage.FIRST) for cell in values}
        return self.within({cell: weights[cell] * values[cell] for cell in values}) / self.within(weights)

    def blend(self, probabilities: Mapping[Node, ByCell], values: ByCell, node: Node) -> ByCell:
        """Thiele's equation as it is with one table for the whole pool: its states share their mean value.

        That leaves out the term xi(t) (W1(t, t) - W2(t)) by which later entrants change the pool.
        """
        shared = self.mean(values, probabilities[node])
        return {cell: where(self.holds(cell), shared, value) for cell, value in values.items()}
