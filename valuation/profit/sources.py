"""The expected profit of each step, by source: technical reserves under best-estimate probabilities.

With V the technical reserve, p the probabilities, R_jk = b_jk + V_k - V_j, and * for the technical basis,
Thiele's and Kolmogorov's equations turn the profit  r U dt - dB - dU,  U = sum_j p_j V_j,  into

    (r - r*) U dt  +  sum_jk p_j (mu*_jk - mu_jk) R_jk dt  -  expenses  -  surrender values

Reference: Koller, "Stochastic Models in Life Insurance", sections 10.2 and 10.3.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import Mask, Value, ceil, maximum, negate, where
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.product import TECHNICAL_KINDS, Transition
from thiele.valuation.profit.assumptions import ProfitTest
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import Basis, Chain, Move, Passage
from thiele.valuation.solver.flows import MARKET, TECHNICAL, Flow, expected, mean, worth
from thiele.valuation.solver.gradients import expected_by_node
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import NODES, Node
from thiele.valuation.solver.technical import BENEFITS, WHOLE
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

_RISKS = ("mortality", "disability", "recovery", "other_risk", "lapse")
SOURCES = ("strain", "interest", *_RISKS, "expenses", "reinsurance", "reserve_floor")
COLUMNS = (*SOURCES, "unexplained", "opening", "reserve", "death_benefit", "premiums", "outgo", "gross")
"""Row t has the sources of the year that ends at t, and the strain of the year that begins there. All are
discounted to 0 at the earned rate, but for the `premiums`, which are at the risk discount rate.

`unexplained` is the profit by the balance of reserves and payments, less that by the sources. `reserve` and
`death_benefit` are those in force at t, and `opening` is the reserve that needs no strain to set it up.
`outgo` is all payments net of reinsurance, and `gross` the same without signs and before it.
"""

_BOOK = Book("profits", len(COLUMNS))


def _insured(flows: Iterable[Flow]) -> list[Flow]:
    """Those that the technical reserve provides for."""
    return [flow for flow in flows if flow.payment.kind in TECHNICAL_KINDS]


class Sources(Projection):
    """The model's curve is the earned rate. The input `new` is 1 for a policy that is yet to be set up, and
    `ceded NAME` is the reinsurers' share of a payment. A gain is positive.
    """

    def __init__(self, terms: Terms, test: ProfitTest) -> None:
        super().__init__(terms)
        self.project(values=False)
        step, self._test = self.step, test
        self._live = step.counts & step.started
        begun = self.forward.carry(0.0)
        self.forward.update(begun, 1.0, self._live)
        self._first = begun < 0.5
        held = self._only(self._reserves_at(Node.NOW), self._is_held)
        reserve = self._rebased(Node.NOW) * mean(held, self.probabilities)
        shortfalls = {cell: maximum(-x, 0.0) for cell, x in held.items() if not test.negative_reserves}
        floor = self._rebased(Node.NOW) * mean(shortfalls, self.probabilities)

        issued = self._first & (terms.graph.input("new") > 0)
        due = expected(self.chain.due(self.probabilities), self.probabilities)
        once = (f for f in due if f.payment.kind == "expense" and f.payment.timing.at is not None)
        initial = where(issued, worth(once, MARKET), 0.0)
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

    def _post(self, row: Value, *parts: Mapping[str, Value]) -> None:
        amounts = [sum((part.get(name, 0.0) for part in parts), 0.0) for name in COLUMNS]
        self.backward.post(_BOOK, row, amounts, self._live)

    def _following(self, value: Value) -> Value:
        """What it is in the next step; 0 after the last."""
        state = self.backward.carry(0.0)
        self.backward.update(state, value, self._live)
        return state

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

    @staticmethod
    def _only(values: ByCell, wanted: Callable[[Cell], Mask]) -> ByCell:
        return {cell: where(wanted(cell), value, 0.0) for cell, value in values.items()}

    def _is_held(self, cell: Cell) -> Mask:
        """A reserve is released just after the contract boundary, or at once if that has passed."""
        return self._first | self.chain.counts(cell, on_boundary=True)

    def _source(self, move: Transition | None) -> str:
        if move is None or move.option:
            return "lapse"
        return self.terms.model.basis.rates[move.rate].risk or "other_risk"

    def _death_benefit(self) -> Value:
        """The most that one death would pay."""
        sums: ByCell = dict.fromkeys(self.chain.cells, 0.0)
        for cell in sums if self._test.capital.death_benefit else ():
            for move in self.chain.exits(cell):
                if self._source(move.transition) == "mortality":
                    sums[cell] = maximum(self._actual.paid_now(move), sums[cell])
        return mean(sums, self.probabilities)

    def _of_payments(self, flows: list[Flow]) -> dict[str, Value]:
        """What no reserve provides for, and the payments' own values."""
        amounts: dict[str, Value] = dict.fromkeys(COLUMNS, 0.0)
        force = math.log1p(self._test.risk_discount_rate)
        for payment in dict.fromkeys(flow.payment for flow in flows):
            own = [flow for flow in flows if flow.payment is payment]
            value = worth(own, MARKET)
            ceded = (
                value * self.terms.graph.input(f"ceded {payment.name}") if self.terms.model.treaties else 0.0
            )
            amounts["reinsurance"] += ceded
            amounts["outgo"] += value - ceded
            amounts["gross"] += payment.sign * value
            if payment.kind == "premium":
                amounts["premiums"] -= worth(own, lambda weights: exp(-force * weights.time))
            elif payment.kind != "benefit":
                amounts["expenses" if payment.kind == "expense" else self._source(payment.transition)] -= (
                    value
                )
        return amounts

    def _insuring(self, rates: Mapping[Transition, Rate | None]) -> Chain:
        payments = [payment for payment in self.product.payments if payment.kind in TECHNICAL_KINDS]
        return self._chain_of(self.step, Basis(rates, payments, self._reserves), self._free_factors)

    @functools.cached_property
    def _actual(self) -> Chain:
        return self._insuring(self.chain.basis.rates)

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
        amounts = {risk: provided[risk] - spent[risk] for risk in _RISKS} | {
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

    def _moves(self) -> list[Move]:
        return [move for cell in self.chain.cells for move in self.chain.exits(cell)]

    def _costs(self, chain: Chain, held: Callable[[Cell], Mask]) -> dict[str, Value]:
        """By source, the sum of p_j mu_jk R_jk over the step, with the chain's forces."""
        costs: dict[Move, dict[Node, Value]]
        if self.product.clock:
            passage = chain.retreat([self._only(self._reserves_at(Node.END), held)], TECHNICAL)
            costs = {m: {Node.START: self._rebased(Node.END) * x} for m, x in passage.risk_premiums.items()}
        else:
            reserves = {
                node: self._only(self._reserves_at(node, self._rebased(node)), held) for node in NODES
            }
            costs = {move: chain.costs(move, Passage([], reserves, {}, {})) for move in self._moves()}
        moves = {risk: [move for move in costs if self._source(move.transition) == risk] for risk in _RISKS}
        return {
            risk: sum(expected_by_node(self, moves[risk], costs.__getitem__).values(), 0.0) for risk in moves
        }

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
