"""The book of expected profits, and what every kind of product posts to it."""

import functools
import math
from collections.abc import Callable, Mapping

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import Mask, Value, maximum, where
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.product import TECHNICAL_KINDS, Payment, Transition
from thiele.valuation.solver.cells import ByCell, Cell
from thiele.valuation.solver.chain import Chain, ChainBasis, Move, Passage
from thiele.valuation.solver.flows import MARKET, Flow, expected, mean, worth
from thiele.valuation.solver.gradients import expected_by_node
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node
from thiele.valuation.solver.terms import Terms

RISKS = ("mortality", "disability", "recovery", "other_risk", "lapse")
SOURCES = (
    "strain",
    "interest",
    *RISKS,
    "bonus",
    "charges",
    "guarantees",
    "expenses",
    "reinsurance",
    "reserve_floor",
)
COLUMNS = (*SOURCES, "unexplained", "opening", "reserve", "death_benefit", "premiums", "outgo", "gross")
"""Row t has the sources of the year that ends at t, and the strain of the year that begins there. All are
discounted to 0 at the earned rate, but for the `premiums`, which are at the risk discount rate.

`unexplained` is the profit by the balance of reserves and payments, less that by the sources. `reserve` and
`death_benefit` are those in force at t, and `opening` is the reserve that needs no strain to set it up.
`outgo` is all payments net of reinsurance, and `gross` the same without signs and before it.
"""

_BOOK = Book("profits", len(COLUMNS))


class Profits(Projection):
    """The model's curve is the earned rate. The input `new` is 1 for a policy that is yet to be set up, and
    `ceded NAME` is the reinsurers' share of a payment. A gain is positive.

    A reserve is held from the start of the cover or, if `at_once`, from t = 0.
    """

    def __init__(self, terms: Terms, test: ProfitTest, *, at_once: bool = False) -> None:
        super().__init__(terms)
        self.project(values=terms.simulated)
        self._test, covered = test, self.step.counts & self.step.started
        self._live = self.step.counts if at_once else covered
        self._first = self._begins(self._live)
        self._issued = (self._begins(covered) if at_once else self._first) & (terms.graph.input("new") > 0)
        self._issued &= self.step.started

    def _begins(self, steps: Mask) -> Mask:
        """Whether none of these steps has gone before."""
        begun = self.forward.carry(0.0)
        self.forward.update(begun, 1.0, steps)
        return begun < 0.5

    def _at_issue(self, wanted: Callable[[Payment], bool]) -> Value:
        """The value of those payments that are made once, if the policy is issued in this step."""
        due = expected(self.chain.due(self.probabilities), self.probabilities)
        once = (flow for flow in due if wanted(flow.payment) and flow.payment.timing.at is not None)
        return where(self._issued, worth(once, MARKET), 0.0)

    def _initial_expenses(self) -> Value:
        return self._at_issue(lambda payment: payment.kind == "expense")

    def _post(self, row: Value, *parts: Mapping[str, Value]) -> None:
        amounts = [sum((part.get(name, 0.0) for part in parts), 0.0) for name in COLUMNS]
        self.backward.post(_BOOK, row, amounts, self._live)

    def _following(self, value: Value) -> Value:
        """What it is in the next step; 0 after the last."""
        state = self.backward.carry(0.0)
        self.backward.update(state, value, self._live)
        return state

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
        """The sources that they go to, and their own values."""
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
            if source := self._bears(payment):
                amounts[source] -= value
        return amounts

    def _bears(self, payment: Payment) -> str | None:
        """The source that a payment goes to, unless the reserve provides for it."""
        if payment.kind in TECHNICAL_KINDS:
            return None
        return "expenses" if payment.kind == "expense" else self._source(payment.transition)

    def _insuring(self, rates: Mapping[Transition, Rate | None]) -> Chain:
        payments = [payment for payment in self.product.payments if payment.kind in TECHNICAL_KINDS]
        return self._chain_of(self.step, ChainBasis(rates, payments, self._reserves), self._free_factors)

    @functools.cached_property
    def _actual(self) -> Chain:
        return self._insuring(self.chain.basis.rates)

    def _moves(self) -> list[Move]:
        return [move for cell in self.chain.cells for move in self.chain.exits(cell)]

    def _at_tick(self, passage: Passage, factor: Value = 1.0) -> dict[str, Value]:
        """By source, the sum of p_j q_jk R_jk on a clock."""
        return self._by_risk({move: {Node.START: factor * x} for move, x in passage.risk_premiums.items()})

    def _over_step(self, chain: Chain, reserves: dict[Node, ByCell]) -> dict[str, Value]:
        """By source, the integral of p_j mu_jk R_jk, with the chain's forces."""
        passage = Passage([], reserves, {}, {})
        return self._by_risk({move: chain.costs(move, passage) for move in self._moves()})

    def _by_risk(self, costs: Mapping[Move, dict[Node, Value]]) -> dict[str, Value]:
        moves = {risk: [move for move in costs if self._source(move.transition) == risk] for risk in RISKS}
        return {
            risk: sum(expected_by_node(self, moves[risk], costs.__getitem__).values(), 0.0) for risk in moves
        }
