"""The largest reserve when forces may lie anywhere in their bands.

Reference: Christiansen and Denuit, "First-order mortality rates and safe-side actuarial calculations in life
insurance", sections 3 and 4.
"""

from collections.abc import Mapping
from typing import TypeAlias

from thiele.valuation.kernel.elementary import exp, log
from thiele.valuation.kernel.graph import Value, where
from thiele.valuation.model.analyses import Band
from thiele.valuation.solver.cells import Cell
from thiele.valuation.solver.chain import Chain, Move, Passage
from thiele.valuation.solver.clock import ClockStep
from thiele.valuation.solver.flows import MARKET, mean, worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.response import post_forces
from thiele.valuation.solver.step import NODES, Node
from thiele.valuation.solver.terms import Terms

_Factors: TypeAlias = dict[tuple[Move, Node], Value]

_ROUNDING = 1e-12
_NO_RISK = 1e-5
"""In the sum-at-risk method, a sum at risk below this share of the reserve is 0: its sign is step error."""


class Bounds(Projection):
    """The results are what each approach adds to the best estimate. In periods, it also posts the forces."""

    def __init__(self, terms: Terms, bands: Mapping[str, Band], approaches: frozenset[str]) -> None:
        super().__init__(terms)
        self._bands = bands
        if self.product.clock:  # given decrements that the bands take above 1 have no worst case
            highest = {rate: band.upper for rate, band in bands.items()}
            self.tilted(lambda move, _, force: force * highest.get(move.transition.rate, 1.0)).check()
        self.project(values=False)
        _, (now,), passage = self.sweep_back()
        self._best_estimate = mean(now, self.present)
        self._intensities_bounded()
        if "sum_at_risk" in approaches:
            self._by_sum_at_risk(passage)
        if "I" in approaches:
            self._survival_bounded()
        self.compile()

    def _chosen(self, chain: Chain, passage: Passage, kept: _Factors, negligible: float) -> _Factors:
        """The upper bound while the sum at risk is above 0, the lower while below; otherwise as `kept`."""
        factors: _Factors = {}
        for rate, (lower, upper) in self._bands.items():
            for move in passage.moves(rate):
                strains = chain.strains(move, passage)
                least = negligible * chain.years * abs(passage.reserves[Node.START][move.source])
                above, below = (
                    chain.while_positive({node: sign * x - least for node, x in strains.items()})
                    for sign in (1, -1)
                )
                for node in strains:
                    was = kept.get((move, node), 1.0)
                    factors[move, node] = was + (upper - was) * above[node] + (lower - was) * below[node]
        return factors

    def _with(self, factors: _Factors) -> Chain:
        return self.tilted(lambda move, node, force: force * factors.get((move, node), 1.0))

    def _keep_excess(self, name: str, passage: Passage) -> dict[Cell, Value]:
        now, before = self.chain.before_due(passage.moments[0], MARKET)
        self.keep({name: mean(now, self.present) - self._best_estimate})
        return before

    def _intensities_bounded(self) -> None:
        """Approach II: -dW_j/dt = b_j - r W_j + sum_k mu_jk (upper max(R_jk, 0) + lower min(R_jk, 0)).

        A trial step shows where each R changes sign. With ordered decrements each settles one more move.
        """
        product, chain = self.product, self.chain
        carried = self.step.carry(self.backward, self.step.layout.paying())
        passage = chain.retreat([carried.values], MARKET)
        exits = max(len(product.exits(state)) for state in product.states)
        for _ in range(exits if product.ordered else 1):
            chain = self._with(self._chosen(chain, passage, {}, _ROUNDING))
            passage = chain.retreat([carried.values], MARKET)
        carried.update(self._keep_excess("II", passage))
        if self.terms.periods:
            post_forces(self, self.backward, chain)

    def _by_sum_at_risk(self, passage: Passage) -> None:
        """Two rounds of: value on the last basis, then choose each bound by that basis's sum at risk."""
        chain, factors = self.chain, _Factors()
        for name in ("sum_at_risk", "sum_at_risk_2"):
            factors = self._chosen(chain, passage, factors, _NO_RISK)
            chain, carried = self._with(factors), self.step.carry(self.backward, self.step.layout.paying())
            passage = chain.retreat([carried.values], MARKET)
            carried.update(self._keep_excess(name, passage))

    def _survival_bounded(self) -> None:
        """Approach I, for two states. With B the payments in life and c the sum at death, both discounted,

            V = integral of p dS,      dS = dB + dc

        is linear in the survival probability p. It is taken as p^lower where dS > 0, and p^upper elsewhere.
        """
        step, chain, sweep = self.step, self.chain, self.forward
        (transition,) = self.product.transitions
        alive, band = Cell(transition.source), self._bands.get(transition.rate, Band(1.0, 1.0))

        def gain(p: Value, rising: Value) -> Value:
            most, least = (where(p > 0, exp(factor * log(p)), 0.0) for factor in band)
            return least + rising * (most - least) - p

        def at_once(amount: Value) -> Value:
            return amount * gain(self.probabilities[alive], where(amount > 0, 1.0, 0.0))

        due, last_sum = worth(chain.due({alive: 0.0}), MARKET), sweep.carry(0.0)
        sums = {node: worth(chain.sums_paid(Move(alive, transition), node), MARKET) for node in NODES}
        if isinstance(step, ClockStep):
            earlier = sweep.carry(0.0)  # since the tick
            paid = earlier + due + worth(chain.streams(alive, Node.START), MARKET)
            excess = where(step.closes, at_once(paid + sums[Node.END] - last_sum), 0.0)
            sweep.update(earlier, where(step.closes, 0.0, paid), step.taken)
            sweep.update(last_sum, sums[Node.END], step.taken & step.closes)
        else:
            first, middle, last = sums.values()
            slopes = (4 * middle - 3 * first - last, last - first, first + 3 * last - 4 * middle)
            density = {node: worth(chain.streams(alive, node), MARKET) + slopes[node] for node in NODES}
            rising = chain.while_positive(density)
            excess = at_once(due + first - last_sum)
            for node, weight in chain.quadrature.items():
                excess += weight * density[node] * gain(self.at_nodes[node][alive], rising[node])
            sweep.update(last_sum, last, step.taken)
        self.results["I"] = sweep.accumulate(excess, step.taken)
