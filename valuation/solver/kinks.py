"""An amount that reads technical reserves, fitted over a step in continuous time across its kinks.

Within the step a reserve is the parabola through its three nodes. Spreading the instalments has taken the
teeth out of it, which does not matter to an amount that is linear in it. Near a kink they are put back.
"""

import functools
import math
import operator

from thiele.valuation.kernel.graph import Mask, Value, maximum, minimum, negate, same, where
from thiele.valuation.model.formula import (
    COMPARISONS,
    Call,
    Column,
    Factor,
    Formula,
    Lookup,
    Reserve,
    substitute,
    uses,
    walk,
)
from thiele.valuation.model.product import RESERVED_KINDS, Timing
from thiele.valuation.solver.cells import Cell
from thiele.valuation.solver.fit import Fit, Line
from thiele.valuation.solver.reading import Reading, Tangent
from thiele.valuation.solver.spreading import Spreading
from thiele.valuation.solver.step import NODES, Node, Reserves, Step
from thiele.valuation.units import TOLERANCE


def _parabola(first: Value, middle: Value, last: Value, *, x: Value) -> Tangent:
    """Through these values at 0, 1/2 and 1."""
    if same(first, last):
        return Tangent(first)
    curvature = 2 * (first - 2 * middle + last)
    slope = last - first - curvature
    return Tangent(first + x * (slope + curvature * x), slope + 2 * curvature * x)


class KinkedAmount:
    """For a cell that is no vintage, and a policy with that free-policy factor."""

    def __init__(
        self,
        step: Step,
        spreading: Spreading,
        formula: Formula,
        cell: Cell,
        reserves: Reserves,
        factor: Value,
    ) -> None:
        self._step, self._spreading = step, spreading
        self._formula, self._factor = formula, factor
        self._view = step.view(cell, formula)
        self._reserves = [step.reserves_in(formula, cell, node, reserves) for node in NODES]
        self._instalments = {
            leaf: self._spread(leaf, step.layout.technical(cell)) for leaf in self._reserves[0]
        }

    def _spread(self, leaf: Formula, cell: Cell) -> dict[Timing, Value]:
        """The size of the instalments that the step has spread in this reserve; premiums are negative."""
        kinds = RESERVED_KINDS[leaf]
        sizes: dict[Timing, Value] = {}
        for payment in self._step.product.payments:
            timing = payment.timing
            if payment.state == cell.state and payment.kind in kinds and timing in self._spreading.possible:
                amount = self._step.mean(cell, Node.MIDDLE, (payment,), lambda amount: amount)
                size = where(self._spreading.inside(timing) > 0, amount / (timing.frequency or 1), 0.0)
                sizes[timing] = sizes.get(timing, 0.0) + payment.sign * size
        return sizes

    def _reading(self, node: Node, instalments: int = 0) -> Reading:
        """At a node, with so many of each instalment added to the reserves."""
        given: dict[Formula, Value] = {
            leaf: reserve + instalments * sum(map(abs, self._instalments[leaf].values()), 0.0)
            for leaf, reserve in self._reserves[node].items()
        }
        return self._step.samples[node].in_view(self._view, given | {Factor(): self._factor})

    def _is_near_a_kink(self) -> Mask:
        """Whether a switch that reads a reserve changes its branch in the step, or within an instalment."""
        readings = [self._reading(node, instalments) for node in NODES for instalments in (-1, 1)]
        near: Mask = False
        for part in (part for part in walk(self._formula) if uses(part, Reserve)):
            if isinstance(part, Lookup) or (isinstance(part, Call) and part.function == "floor"):
                return True
            if isinstance(part, Call) and part.function in ("min", "max", "abs", *COMPARISONS):
                gap = part.arguments[0] if part.function == "abs" else Call("-", part.arguments)
                gaps = [reading.value(gap) for reading in readings]
                least, most = (functools.reduce(pick, gaps) for pick in (minimum, maximum))
                near |= (least <= TOLERANCE) & (most >= -TOLERANCE) & (most - least > TOLERANCE)
        return near

    def at_nodes(self) -> list[Value]:
        """The amount itself. Near a kink, or 0 / 0 at an end, the straight line that is closest to it."""
        amounts = [self._reading(node).value(self._formula) for node in NODES]
        near = self._is_near_a_kink() | negate(abs(amounts[0] + amounts[-1]) < math.inf)
        line = self._line(near)
        return [where(near, line.at(node / 2), amounts[node]) for node in NODES]

    def _line(self, near: Mask) -> Line:
        step = self._step
        nodes: dict[Formula, list[Value]] = {
            leaf: [at[leaf] for at in self._reserves] for leaf in self._instalments
        }
        toothed: dict[Formula, Formula] = {}
        for leaf, sizes in self._instalments.items():
            toothed[leaf] = leaf
            for timing, size in sizes.items():
                dates, on = step.instalments[timing], abs(size) > 0
                tooth, phase = Column(f"tooth {len(nodes)}"), Column(f"phase {len(nodes)}")
                nodes[tooth] = [size] * len(NODES)
                passed = [(step.samples[n].t - dates.date(dates.paid - 1)) * dates.frequency for n in NODES]
                nodes[phase] = [where(on, number, 0.5) for number in passed]
                missing = [size * self._spreading.released(timing, node / 2) for node in NODES]
                nodes[leaf] = list(map(operator.add, nodes[leaf], missing))
                toothed[leaf] = Call("-", (toothed[leaf], Call("*", (tooth, Call("floor", (phase,))))))
        reading = step.samples[Node.START].readings[self._view]

        def bind(part: Formula, x: Value) -> Tangent | None:
            if part in nodes:
                return _parabola(*nodes[part], x=x)
            if isinstance(part, Factor):
                return Tangent(self._factor)
            if uses(part, Factor) or any(inner in nodes for inner in walk(part)):
                return None
            return _parabola(*(reading.value(part, step.samples[node].t) for node in NODES), x=x)

        fit = Fit(step.terms, [substitute(self._formula, toothed)], bind, 0.0, 1.0, jumps=near)
        return fit.line(lambda value: value)
