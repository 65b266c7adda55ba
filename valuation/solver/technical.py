"""The technical reserves: Thiele's equation on the technical basis, for the premiums and benefits.

Reference: Koller, "Stochastic Models in Life Insurance", section 10.1, for the split of the premium.
"""

import functools
from collections.abc import Callable

from thiele.valuation.kernel.graph import Mask, Value, negate, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.formula import Reserve, walk
from thiele.valuation.model.product import RESERVED_KINDS, TECHNICAL_KINDS, Transition
from thiele.valuation.solver.cells import ByCell, Cell
from thiele.valuation.solver.chain import Chain, ChainBasis, Move, Passage
from thiele.valuation.solver.faults import Fault, Watch, in_range
from thiele.valuation.solver.flows import TECHNICAL, mean
from thiele.valuation.solver.step import Node, Step
from thiele.valuation.units import TOLERANCE

WHOLE, BENEFITS = Reserve(), Reserve(premiums=False)
RESERVE_FIGURES = {WHOLE: "technical_reserve", BENEFITS: "technical_benefits"}
"""The names of the two among a solution's figures."""


class Technical:
    """Sweeps the reserve of the whole contract backward, and that of the benefits alone."""

    def __init__(self, step: Step, chain_of: Callable[[Step, ChainBasis], Chain]) -> None:
        self.sweep = Sweep(step.terms.graph, backward=True)
        self.reserves: dict[Node, dict[Reserve, ByCell]] = {node: {} for node in Node}
        self.watch = Watch(self.sweep, step.faults)
        self._step = step
        self._passages: dict[Reserve, Passage] = {}
        product, known = step.product, step.terms.model.technical_moves(step.product)
        for leaf in (WHOLE, BENEFITS):
            kinds = RESERVED_KINDS[leaf]
            payments = [p for p in product.payments if p.kind in kinds and not product.is_free(p.state)]
            chain = chain_of(
                step, ChainBasis({move: known.get(move) for move in product.listed_moves}, payments)
            )
            chain.check()
            self._left = {cell: chain.is_left_at_once(cell) for cell in chain.cells}
            carried = step.carry(self.sweep, chain.cells)
            passage = self._passages[leaf] = chain.retreat([carried.values], TECHNICAL)
            now, before = chain.before_due(passage.moments[0], TECHNICAL)
            carried.update(before)
            for node, values in (passage.reserves | {Node.DUE: passage.moments[0], Node.NOW: now}).items():
                self.reserves[node][leaf] = values
        self._check_amounts()

    def _check_amounts(self) -> None:
        """Those that make up the reserve come last, so that they are the ones reported."""
        step = self._step
        for payment in sorted(step.product.payments, key=lambda payment: payment.kind in TECHNICAL_KINDS):
            if payment.reads_reserve:
                cell, node = step.layout.first(payment.state), Node.DUE if payment.timing.dated else Node.NOW
                sample = step.samples[node]
                leaf = next(p for p in walk(payment.amount) if isinstance(p, Reserve))
                self.watch.require(
                    in_range(payment, step.amount(payment, cell, node, self.reserves, 1.0)),
                    Fault("value", payment),
                    sample.t,
                    sample.readings.duration(step.view(cell, payment.formula), sample.t).value,
                    step.reserves_in(leaf, cell, node, self.reserves)[leaf],
                )
        self.watch.close(step.counts)

    def value(self, leaf: Reserve, present: ByCell) -> Value:
        """At the step's start, for a policy without options in these cells."""
        return mean(self.reserves[Node.NOW][leaf], present) / self._step.weights.technical

    def figures(self, present: ByCell, until: Value | None = None) -> dict[str, Value]:
        """For a policy in these cells, when the step is the one at which it is valued.

        Over the year from then (or `until` a cut), for a policy that stays where it is for as long as it can:

            savings premium = v V(1) - V(0);    risk premium = integral of v(s) mu_jk R_jk ds, for each move

        Together they are the value of that year's premiums less its benefits in the state. Where the year
        ends between a clock's ticks, its share of that step's risk premium is taken out of V(1).
        """
        step = self._step
        until = step.terms.now + 1 if until is None else until
        within_year, share = step.start < until - TOLERANCE, step.share_before(until)
        now = {leaf: self.reserves[Node.NOW][leaf] for leaf in self._passages}

        def of_policy(values: Callable[[Reserve], ByCell]) -> Value:
            by_leaf, scaled = {leaf: values(leaf) for leaf in self._passages}, {}
            for cell in present:
                free = step.product.is_free(cell.state)
                value = by_leaf[BENEFITS if free else WHOLE].get(step.layout.technical(cell), 0.0)
                scaled[cell] = value * step.terms.free_factor if free else value
            return mean(scaled, present)

        def summed(move: Transition, leaf: Reserve, weight: Value) -> ByCell:
            parts = self._of_move(move, leaf, self._passages[leaf].risk_premiums)
            carried = step.carry(self.sweep, parts)
            totals = {c: where(self._left[c], 0.0, carried.values[c] + weight * parts[c]) for c in parts}
            carried.update(totals)
            return totals

        def saved(leaf: Reserve) -> ByCell:
            after_due = self.reserves[Node.DUE][leaf]
            year_on = self._earliest(
                {
                    cell: where(within_year & left, after_due[cell], now[leaf][cell])
                    for cell, left in self._left.items()
                },
                lambda cell: negate(within_year) | self._left[cell],
            )
            for move in step.product.listed_moves if step.product.clock else ():
                for cell, accrued in summed(move, leaf, where(within_year, 0.0, share)).items():
                    year_on[cell] -= accrued
            return {cell: year_on[cell] - now[leaf][cell] for cell in year_on}

        def at_risk(move: Transition, leaf: Reserve) -> ByCell:
            return self._earliest(
                self._of_move(move, leaf, self._passages[leaf].at_risk), lambda _: step.moving
            )

        accrual = 1 / step.weights.technical
        figures = {
            "technical_reserve": accrual * of_policy(now.__getitem__),
            "savings_premium": accrual * of_policy(saved),
        }
        for i, move in enumerate(step.product.listed_moves):
            figures[f"sum_at_risk {i}"] = of_policy(functools.partial(at_risk, move))
            figures[f"risk_premium {i}"] = accrual * of_policy(functools.partial(summed, move, weight=share))
        return figures

    def _of_move(self, move: Transition, leaf: Reserve, values: dict[Move, Value]) -> ByCell:
        cells = (cell for cell in self.reserves[Node.NOW][leaf] if cell.state == move.source)
        return {cell: values.get(Move(cell, move), 0.0) for cell in cells}

    def _earliest(self, values: ByCell, when: Callable[[Cell], Mask]) -> ByCell:
        """The values in the earliest step from this one on for which `when` holds."""
        carried = self._step.carry(self.sweep, values)
        earliest = {cell: where(when(cell), value, carried.values[cell]) for cell, value in values.items()}
        carried.update(earliest)
        return earliest
