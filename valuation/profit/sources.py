"""The expected profit of each step, by source: technical reserves under best-estimate probabilities.

With V the technical reserve, p the probabilities, R_jk = b_jk + V_k - V_j, and * for the technical basis,
Thiele's and Kolmogorov's equations turn the profit  r U dt - dB - dU,  U = sum_j p_j V_j,  into

    (r - r*) U dt  +  sum_jk p_j (mu*_jk - mu_jk) R_jk dt  -  expenses  -  surrender values

Reference: Koller, "Stochastic Models in Life Insurance", sections 10.2 and 10.3.
"""

import functools
from collections.abc import Callable, Iterable

from thiele.valuation.kernel.graph import Mask, Value, ceil, maximum, negate, where
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.model.product import TECHNICAL_KINDS
from thiele.valuation.profit.profits import RISKS, Profits
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Chain
from thiele.valuation.solver.flows import MARKET, TECHNICAL, Flow, mean, worth
from thiele.valuation.solver.step import NODES, Node
from thiele.valuation.solver.technical import BENEFITS, WHOLE
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE


def _insured(flows: Iterable[Flow]) -> list[Flow]:
    """Those that the technical reserve provides for."""
    return [flow for flow in flows if flow.payment.kind in TECHNICAL_KINDS]


class Sources(Profits):
    """Of a product with a technical reserve. A bonus is not part of them."""

    def __init__(self, terms: Terms, test: ProfitTest) -> None:
        super().__init__(terms, test)
        step = self.step
        held = self._only(self._reserves_at(Node.NOW), self._is_held)
        reserve = self._rebased(Node.NOW) * mean(held, self.probabilities)
        shortfalls = {cell: maximum(-x, 0.0) for cell, x in held.items() if not test.negative_reserves}
        floor = self._rebased(Node.NOW) * mean(shortfalls, self.probabilities)

        issued, initial = self._issued, self._initial_expenses()
        at_start = {
            "strain": where(issued, -reserve - floor, 0.0) - initial,
            "opening": where(self._first & negate(issued), reserve + floor, 0.0),
            "reserve": where(step.at_year, reserve + floor, 0.0),
            "death_benefit": where(step.at_year, self._death_benefit(), 0.0),
        }
        others = {"expenses": initial, "reserve_floor": floor - self._following(floor)}
        self._post(step.period.year, at_start)
        self._post(ceil(step.start - TOLERANCE), self._of_payments(self.arrears))
        self._post(step.period.year + 1, self._of_payments(self.onward), self._of_reserves(reserve), others)
        self.compile()

    def _rebased(self, node: Node) -> Value:
        """Turns an amount that is discounted at the technical rate into one discounted at the earned rate."""
        return MARKET(self.step.dates[node]) / TECHNICAL(self.step.dates[node])

    def _reserves_at(self, node: Node, factor: Value = 1.0) -> ByCell:
        """Discounted at the technical rate, in the close's currency. A free policy's is its factor times the
        technical value of the benefits.
        """
        reserves, factor = {}, factor * self.terms.model.exchange_of(self.product)
        for cell in self.chain.cells:
            leaf, share = (
                (BENEFITS, self.chain.factor(cell)) if self.product.is_free(cell.state) else (WHOLE, 1)
            )
            reserves[cell] = (
                factor * share * self._reserves[node][leaf].get(self.step.layout.technical(cell), 0.0)
            )
        return reserves

    @functools.cached_property
    def _tariff(self) -> Chain:
        """The technical rates, between the cells of the best estimate."""
        known = {move.rate: rate for move, rate in self.terms.model.technical_moves(self.product).items()}
        return self._insuring({m: None if m.option else known.get(m.rate) for m in self.product.transitions})

    def _of_reserves(self, reserve: Value) -> dict[str, Value]:
        """Interest, the moves, and the release at the contract boundary.

        A move that is certain on one basis only has no finite force, so it takes what the others leave.
        """
        chain, insured = self.chain, _insured(self.onward)
        running = [flow.times(where(chain.counts(flow.cell), 1.0, 0.0)) for flow in insured]
        ending = self._only(self._reserves_at(Node.NOW), lambda c: self._is_held(c) & negate(chain.counts(c)))
        provided, spent = self._costs(self._tariff, lambda _: True), self._costs(self._actual, chain.counts)
        amounts = {risk: provided[risk] - spent[risk] for risk in RISKS} | {
            "interest": self._interest(running)
        }
        if self.product.boundary:
            released = self._rebased(Node.NOW) * mean(ending, self.probabilities)
            amounts["lapse"] += released - worth(insured, MARKET) + worth(running, MARKET)
        following = self._following(reserve + worth(_insured(self.arrears), MARKET))
        rest = reserve - worth(insured, MARKET) - following - sum(amounts.values(), 0.0)
        for move in self._moves() if not self.product.clock else ():
            if move.source.vintage is Vintage.FIRST:
                one, other = (c.is_certain(move, Node.MIDDLE) for c in (self._tariff, self._actual))
                differs = (one | other) & negate(one & other)
                amounts[self._source(move.transition)] += where(differs, rest, 0.0)
                rest = where(differs, 0.0, rest)
        return amounts | {"unexplained": rest}

    def _costs(self, chain: Chain, held: Callable[[Cell], Mask]) -> dict[str, Value]:
        if self.product.clock:
            passage = chain.retreat([self._only(self._reserves_at(Node.END), held)], TECHNICAL)
            return self._at_tick(passage, self._rebased(Node.END))
        reserves = {node: self._only(self._reserves_at(node, self._rebased(node)), held) for node in NODES}
        return self._over_step(chain, reserves)

    def _interest(self, flows: list[Flow]) -> Value:
        """The integral of (r - r*) U. On a clock it is exact: U moves only by these flows until the end."""
        step, chain = self.step, self.chain

        def held(node: Node, probabilities: ByCell) -> Value:
            return mean(self._only(self._reserves_at(node), chain.counts), probabilities)

        if self.product.clock:
            first, last = self._rebased(Node.NOW), self._rebased(Node.END)
            forgone = last * worth(flows, TECHNICAL) - worth(flows, MARKET)
            return (first - last) * held(Node.NOW, self.probabilities) + forgone
        parts = (
            w * self._rebased(node) * held(node, self.at_nodes[node]) for node, w in chain.quadrature.items()
        )
        return (step.calendar.force(step.start) - self.terms.technical_force) * chain.years * sum(parts, 0.0)
