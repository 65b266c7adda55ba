"""A projection divided at a later date: what is paid until then, and what each state holds then.

The date is treated as a valuation date is: payments in arrears have been made, those in advance have not.
"""

from thiele.valuation.kernel.graph import Expr, Value, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.product import KINDS
from thiele.valuation.solver.cells import ByCell
from thiele.valuation.solver.flows import MARKET, Discount, Flow, mean, worth
from thiele.valuation.solver.pools import Pool
from thiele.valuation.solver.step import Step
from thiele.valuation.units import TOLERANCE


class Cut:
    def __init__(self, step: Step, t: Value) -> None:
        self._step = step
        self._t = t

    def payments(self, forward: Sweep, arrears: list[Flow], onward: list[Flow]) -> dict[str, Expr]:
        """`paid KIND`, not discounted, and the `paid value` of them all at t = 0."""
        step = self._step

        def until(kinds: tuple[str, ...], discount: Discount) -> Expr:
            made, coming = (
                worth((flow for flow in flows if flow.payment.kind in kinds), discount)
                for flows in (arrears, onward)
            )
            amount = made + where(step.start < self._t - TOLERANCE, coming, 0.0)
            return forward.accumulate(amount, step.taken & (step.start <= self._t + TOLERANCE))

        paid = {f"paid {kind}": until((kind,), lambda _: 1.0) for kind in KINDS}
        return paid | {"paid value": until(KINDS, MARKET)}

    def states(self, backward: Sweep, probabilities: ByCell, reserves: ByCell) -> dict[str, Expr]:
        """The `staying value` W of a policy that has stayed in its row's state or pool; and for those that
        have moved, by state, their `share` p_k, their `part` p_k W_k and their `effect` p_k (W_k - W).

        Values are discounted to t = 0. All are 0 if the term has ended.
        """
        step, pool = self._step, Pool(self._step)
        firsts = {step.layout.first(state): state for state in step.product.live_states}
        own = {cell: where(step.terms.is_in(state), 1.0, 0.0) for cell, state in firsts.items()}
        stayed = {c: where(pool.holds(c), p, p * own.get(c, 0.0)) for c, p in probabilities.items()}
        staying = mean(reserves, own)
        if step.terms.with_past:
            in_pool = pool.mean({cell: reserves.get(cell, 0.0) for cell in probabilities}, probabilities)
            staying = where(step.terms.pooled, in_pool, staying)
        figures = {"staying value": staying}
        for state in step.product.live_states:
            moved = {cell: p - stayed[cell] for cell, p in probabilities.items() if cell.state == state}
            share, part = sum(map(total, moved.values()), 0.0), mean(reserves, moved)
            figures |= {
                f"share {state}": share,
                f"part {state}": part,
                f"effect {state}": part - share * staying,
            }
        kept = {name: backward.carry(0.0) for name in figures}
        for name, value in figures.items():  # the earliest step from the cut on is swept last
            backward.update(kept[name], value, step.counts & (step.start >= self._t - TOLERANCE))
        return kept
