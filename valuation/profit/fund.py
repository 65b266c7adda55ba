"""The expected profit of a policy whose reserve is its fund, by source.

With F the fund, c its charge, p the probability that it is held and b_k what a move pays, the profit is

    p (c F + sum_k mu_k (F - b_k)) dt  +  fees  +  premiums that buy no units  -  expenses

less what is paid in a state beyond what leaves the fund for it. The fund's return is the policyholder's.
"""

from thiele.valuation.fund.holding import Holding
from thiele.valuation.kernel.graph import Mask, Value, ceil, negate, where
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.model.boundary import BOUNDARY_PAYMENT
from thiele.valuation.model.formula import Number
from thiele.valuation.model.product import Payment, Product
from thiele.valuation.profit.profits import Profits
from thiele.valuation.solver.cells import Vintage
from thiele.valuation.solver.chain import ChainBasis
from thiele.valuation.solver.flows import MARKET
from thiele.valuation.solver.step import NODES, Node
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE


def _single_premiums(product: Product) -> list[Payment]:
    """Those at issue that put nothing into the fund. They pay for the fund that a new policy starts with."""
    assert product.fund
    once = (p for p in product.payments if p.kind == "premium" and p.timing.at == Number(0.0))
    return [payment for payment in once if payment.name not in product.fund.premiums]


def _released(risk: str) -> str:
    return "lapse" if risk == "lapse" else "guarantees"


class FundSources(Profits):
    """What happens at the term belongs to the last year, so that a guarantee costs when it is paid."""

    def __init__(self, terms: Terms, test: ProfitTest) -> None:
        single = _single_premiums(terms.product)
        super().__init__(terms, test, at_once=not single)
        step, units = self.step, Holding(self)
        self._units, payments = units, {payment.name: payment for payment in self.product.payments}
        early: list[dict[str, Value]] = [{"charges": units.fee}]
        late: list[dict[str, Value]] = []
        reserve = invested = units.opening - units.fee
        for name, taken in units.moved.items():
            (early if payments[name].timing.arrears else late).append({self._bears(payments[name]): taken})
            reserve -= taken if payments[name].timing.arrears else 0.0
            invested -= taken

        bought = self._issued if single else False
        initial, paid_in = self._initial_expenses(), self._at_issue(single.__contains__)
        at_start = {
            "strain": where(bought, -units.opening, 0.0) - initial - paid_in,
            "opening": where(self._first & negate(bought), units.opening, 0.0),
            "reserve": where(step.at_year & negate(step.last), reserve, 0.0),
            "death_benefit": where(step.at_year & step.started, self._death_benefit(), 0.0),
        }
        ended = invested - units.at(Node.START, self.probabilities)
        late += [{"expenses": initial, "charges": paid_in}, self._at_end(ended), self._over_the_step()]
        before = ceil(step.start - TOLERANCE)
        self._post(step.period.year, at_start)
        self._post(before, self._of_payments(self.arrears), *early)
        self._post(where(step.last, before, step.period.year + 1), self._of_payments(self.onward), *late)
        self.compile()

    def _bears(self, payment: Payment) -> str:
        if payment.kind in ("premium", "expense"):
            return "charges" if payment.kind == "premium" else "expenses"
        if payment.transition:
            return _released(self._source(payment.transition))
        return "lapse" if payment.kind == "surrender" or payment.name == BOUNDARY_PAYMENT else "guarantees"

    def _at_end(self, released: Value) -> dict[str, Value]:
        """At the term the fund goes towards the benefits, and at the contract boundary towards its value."""
        within: Mask = True
        for cell in self.chain.cells:
            within &= self.chain.counts(cell)
        return {"guarantees": where(within, released, 0.0), "lapse": where(within, 0.0, released)}

    def _over_the_step(self) -> dict[str, Value]:
        """The charge, and the funds that the moves release. A certain move takes what the others leave."""
        units, step = self._units, self.step
        chain = self._chain_of(step, ChainBasis(self.chain.basis.rates, [], self._reserves))
        opening = units.at(Node.START, self.probabilities)
        if self.product.clock:
            costs = self._at_tick(chain.retreat([units.by_cell(Node.END)], MARKET))
            charges = opening - units.at(Node.END, self.probabilities)
        else:
            costs = self._over_step(chain, {node: units.by_cell(node) for node in NODES})
            held = sum((weight * units.at(node) for node, weight in chain.quadrature.items()), 0.0)
            charges = units.charge * (step.end - step.start) * held
        amounts: dict[str, Value] = {"charges": charges, "guarantees": 0.0, "lapse": 0.0}
        for risk, cost in costs.items():
            amounts[_released(risk)] -= cost
        rest = opening - self._following(units.opening) - sum(amounts.values(), 0.0)
        for move in self._moves() if not self.product.clock else ():
            if move.source.vintage is Vintage.FIRST:
                certain = chain.is_certain(move, Node.MIDDLE)
                amounts[_released(self._source(move.transition))] += where(certain, rest, 0.0)
                rest = where(certain, 0.0, rest)
        return amounts | {"unexplained": rest}
