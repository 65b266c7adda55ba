"""An amount that reads technical reserves, fitted over a step in continuous time across its kinks.

Within the step a reserve is the parabola through its three nodes. Spreading the instalments has taken the
teeth out of it, which does not matter to an amount that is linear in it. Near a kink they are put back.
"""

import functools
import operator

from thiele.valuation.kernel.graph import Mask, Value, is_constant, maximum, minimum, same, where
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
from thiele.valuation.model.product import TECHNICAL_KINDS, Timing
from thiele.valuation.solver.cells import Cell
from thiele.valuation.solver.fit import Fit, Line
from thiele.valuation.solver.reading import Tangent
from thiele.valuation.solver.spreading import Spreading
from thiele.valuation.solver.step import NODES, Node, Reserves, Step

_BENT = 0.1
"""By which share an amount's slope in the reserve must vary around the step for a kink to be near."""


def _parabola(first: Value, middle: Value, last: Value, *, x: Value) -> Tangent:
    """Through these values at 0, 1/2 and 1."""
    if same(first, last):
        return Tangent(first)
    curvature = 2 * (first - 2 * middle + last)
    slope = last - first - curvature
    return Tangent(first + x * (slope + curvature * x), slope + 2 * curvature * x)


def _jumps(formula: Formula) -> bool:
    return any(
        uses(part, Reserve)
        for part in walk(formula)
        if isinstance(part, Lookup) or (isinstance(part, Call) and part.function in ("floor", *COMPARISONS))
    )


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
        kinds = TECHNICAL_KINDS if leaf == Reserve() else ("benefit",)
        sizes: dict[Timing, Value] = {}
        for payment in self._step.product.payments:
            timing = payment.timing
            if payment.state == cell.state and payment.kind in kinds and timing in self._spreading.possible:
                amount = self._step.mean(cell, Node.MIDDLE, (payment,), lambda amount: amount)
                size = where(self._spreading.inside(timing) > 0, amount / (timing.frequency or 1), 0.0)
                sizes[timing] = sizes.get(timing, 0.0) + payment.sign * size
        return sizes

    def _is_near_a_kink(self) -> Mask:
        """Whether an instalment more or less in the reserves would change the amount unevenly."""
        teeth = {leaf: sum(map(abs, sizes.values()), 0.0) for leaf, sizes in self._instalments.items()}
        if all(is_constant(tooth, 0) for tooth in teeth.values()):
            return False
        if _jumps(self._formula):
            return True
        changes: list[Value] = []
        for node, reserves in zip(NODES, self._reserves, strict=True):
            low, middle, high = (
                self._step.samples[node]
                .in_view(
                    self._view,
                    {leaf: reserves[leaf] + k * teeth[leaf] for leaf in teeth} | {Factor(): self._factor},
                )
                .value(self._formula)
                for k in (-1, 0, 1)
            )
            changes += [middle - low, high - middle]
        least, most = functools.reduce(minimum, changes), functools.reduce(maximum, changes)
        return most - least > _BENT * maximum(most, -least)

    def line(self) -> Line:
        """The straight line that is closest to the amount over the step."""
        step, near = self._step, self._is_near_a_kink()
        nodes: dict[Formula, list[Value]] = {
            leaf: [at[leaf] for at in self._reserves] for leaf in self._instalments
        }
        toothed: dict[Formula, Formula] = {}
        for leaf, sizes in self._instalments.items() if near is not False else ():
            toothed[leaf] = leaf
            for timing, size in sizes.items():
                dates, on = step.instalments[timing], near & (abs(size) > 0)
                tooth, phase = Column(f"tooth {len(nodes)}"), Column(f"phase {len(nodes)}")
                nodes[tooth] = [where(on, size, 0.0)] * len(NODES)
                passed = [(step.samples[n].t - dates.date(dates.paid - 1)) * dates.frequency for n in NODES]
                nodes[phase] = [where(on, number, 0.5) for number in passed]
                missing = [nodes[tooth][0] * self._spreading.released(timing, node / 2) for node in NODES]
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

        fit = Fit(step.terms, [substitute(self._formula, toothed)], bind, 0.0, 1.0, jumps=True)
        return fit.line(lambda value: value)
