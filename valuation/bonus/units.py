"""What becomes of a policy's bonus units over each period, and how many its dividends buy.

A unit is the payments that the bonus buys. Its price in state j is their technical value V*u_j. With k the
second-order less the technical force of interest, the expected units pQ_j follow

    d pQ_j / dt = k (source_j + pQ_j) + (pQ M)_j,    source_j = p^rho_j V*_j / V*u_j

or, in the state-independent scheme, source_j = p_j sum(p^rho V*) / sum(p V*u). Units are not scaled on
conversion, so a state and its free copy are one. Nothing here depends on k: purchases are those at k = 1.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", sections 3.3 and 3.4.
"""

import functools
from dataclasses import replace

from thiele.valuation.bonus.stress import Stressed
from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Value, maximum, minimum, where
from thiele.valuation.kernel.loops import total
from thiele.valuation.kernel.program import Book
from thiele.valuation.model.formula import Call, Formula, Number, Reserve, substitute
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Payment, Product, Timing
from thiele.valuation.solver.calendar import Weights
from thiele.valuation.solver.cells import ByCell, Cell
from thiele.valuation.solver.chain import Chain, ChainBasis, Move
from thiele.valuation.solver.clock import ClockChain
from thiele.valuation.solver.continuous import STABLE, ContinuousChain
from thiele.valuation.solver.flows import MARKET, TECHNICAL, Discount, worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import Node, Step
from thiele.valuation.solver.technical import BENEFITS, WHOLE
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

UNIT_KINDS = ("benefit", "surrender")
"""Of what a unit pays."""

_AT_PRICE = "bonus units"  # the name of a payment whose amount is a share of the unit's price
_LARGE = 2.0**40
_WORTHLESS = 1e-100


class _Units(Stressed):
    def _amount(self, payment: Payment, cell: Cell, node: Node) -> Value:
        if payment.name != _AT_PRICE:
            return super()._amount(payment, cell, node)
        step, prices = self.step, self.basis.reserves or {}
        share = Step.of_reserves(step, payment.amount, cell, node, prices, 1.0)
        price = step.reserves_in(WHOLE, cell, node, prices)[WHOLE]
        always = payment.timing not in step.product.timings
        runs = always or step.runs(payment.timing, step.samples[Node.START].t)
        return where(runs & step.in_force, maximum(share, 0.0) * price, 0.0)


class _Continuous(_Units, ContinuousChain):
    def _hazard(self, move: Move, node: Node, shock: RateShock | None) -> Value:
        return minimum(super()._hazard(move, node, shock), STABLE)


class _OnClock(_Units, ClockChain):
    pass


def held_states(product: Product) -> list[str]:
    """The listed states in which the policy has not ended."""
    return [state for state in product.listed_states if state in product.acting_states]


def _slope(amount: Formula) -> Formula:
    """What the amount gains with each unit of reserve, once that is large."""
    low, high = (substitute(amount, {Reserve(): Number(n * _LARGE)}) for n in (1, 2))
    return Call("/", (Call("-", (high, low)), Number(_LARGE)))


def _unit_payments(model: Model, product: Product) -> list[Payment]:
    """An account is paid out when the policy ends. On surrender, units get the share of their price that the
    surrender value gives of the reserve, or all of it if that value does not read the reserve.
    """
    assert product.bonus
    held, whole = held_states(product), Timing(arrears=True)
    payments = [p for p in product.payments if p.name in product.bonus.buys and p.state in held]
    paying = set(held) if product.bonus.accumulated else {payment.state for payment in payments}
    for move in (m for m in product.transitions if m.source in held and m.option != "free_policy"):
        values = [p for p in product.payments if p.transition == move and p.kind == "surrender"]
        if product.reachable([move.target]) & paying:
            continue
        if product.bonus.accumulated:
            kind = "surrender" if values or model.basis.rates[move.rate].risk == "lapse" else "benefit"
            payments.append(Payment(_AT_PRICE, kind, Number(1.0), move.source, move, whole))
            continue
        for value in [p for p in values if p.reads_reserve] or values[:1]:
            share = _slope(value.amount) if value.reads_reserve else Number(1.0)
            payments.append(replace(value, name=_AT_PRICE, amount=share, revisable=False))
    return payments


class UnitSweeps(Projection):
    """Posts by period the books of `Ledger`."""

    def __init__(self, terms: Terms) -> None:
        super().__init__(terms)
        step, product, model = self.step, self.product, terms.model
        assert terms.periods
        assert product.bonus
        self._bonus, self._exchange = product.bonus, model.exchange_of(product)
        self._held = [Cell(state) for state in held_states(product)]
        self._period = period = terms.periods.at(step.start)
        self._a_year = terms.periods.a_year
        self._stressed = _OnClock if product.clock else _Continuous
        self._moves = model.basis.moves(product)
        self.chain = self._chain(
            ChainBasis(self._moves, product.payments, self._reserves), self._free_factors
        )
        self.project(values=False)

        earlier = self.forward.carry(-1.0)
        self.forward.update(earlier, period, step.taken)
        self._opens = step.taken & (period > earlier)
        years = where(step.in_force, step.end - step.start, 0.0)
        nodes = {Node.START: 0.5, Node.MIDDLE: 0.5} if product.clock else self.chain.quadrature
        self._quadrature = {node: weight * years for node, weight in nodes.items()}
        self._in_states = {node: self._by_state(node) for node in nodes}
        self._post_guarantees()
        self._post_units()
        self.compile()

    def _chain(self, basis: ChainBasis, factors: ByCell | None = None) -> Chain:
        """A tilt makes a clock scale down probabilities that a shock takes above 1."""
        return self._stressed(self.step, replace(basis, tilt=lambda _, __, force: force), factors)

    def _date(self, node: Node) -> Weights:
        """On a clock, the time before the moves is the step's end."""
        return self.step.dates[Node.END if self.product.clock and node is Node.MIDDLE else node]

    def _today(self, weights: Weights) -> Value:
        """From a technical value at t = 0 to a value on the curve, in the close's currency."""
        return self._exchange * weights.discount / weights.technical

    def _parts(self) -> list[Discount]:
        """The discount factor, shared linearly between the period's start and its end. On a clock, a third
        part has the payments on the end itself, which belong to the next period's year."""

        def part(number: int, weights: Weights) -> Value:
            passed = maximum(weights.time * self._a_year - self._period, 0.0)
            on_end = bool(self.product.clock) and passed >= 1 - TOLERANCE * self._a_year
            shares = (1 - passed, where(on_end, 0.0, passed), where(on_end, passed, 0.0))
            return weights.discount * shares[number]

        return [functools.partial(part, number) for number in range(3 if self.product.clock else 2)]

    def _by_state(self, node: Node) -> tuple[ByCell, ByCell]:
        """p and p^rho V*, with each free state added to its original."""
        product, chain = self.product, self.chain
        chances: ByCell = dict.fromkeys(self._held, 0.0)
        reserves = dict(chances)
        for cell, p in self.at_nodes[Node.START if product.clock else node].items():
            if (held := Cell(product.original(cell.state))) in chances:
                free = product.is_free(cell.state)
                reserve = self._reserves[node][BENEFITS if free else WHOLE][held]
                chances[held] += total(p)
                reserves[held] += total(p * chain.factor(cell) if free else p) * reserve
        return chances, reserves

    def _post_guarantees(self) -> None:
        early, *late = (worth(self.flows, part) for part in self._parts())
        reserve: Value = 0.0
        for node, years in self._quadrature.items():
            reserve += years * self._today(self._date(node)) * sum(self._in_states[node][1].values(), 0.0)
        columns = [early, sum(late, 0.0), reserve * self._a_year]
        if self.step.layout.by_conversion:  # the backward sweep can read these sums only from the tape
            sums = (p for chances, _ in self._in_states.values() for p in chances.values())
            self.results["chances"] = self.forward.accumulate(sum(sums, 0.0), self.step.taken)
        self.forward.post(Book("guarantees", len(columns)), self._period, columns, self.step.taken)

    def _prices(self) -> tuple[dict[Node, ByCell], ByCell]:
        """Discounted at the technical interest: by node, and before all that is due at the step's start."""
        step, product = self.step, self.product
        if not self._bonus.buys:
            prices: ByCell = dict.fromkeys(self._held, float(self._bonus.accumulated))
            return dict.fromkeys(Node, prices), prices
        known = step.terms.model.technical_moves(product)
        bought = [p for p in product.payments if p.name in self._bonus.buys and not product.is_free(p.state)]
        chain = self._chain_of(
            step, ChainBasis({move: known.get(move) for move in product.listed_moves}, bought)
        )
        carried = step.carry(self.backward, self._held)
        passage = chain.retreat([carried.values], TECHNICAL)
        before = chain.before_due(passage.moments[0], TECHNICAL)[1]
        carried.update(before)
        return passage.reserves, before

    def _purchases(self, node: Node, prices: ByCell) -> tuple[ByCell, Value]:
        """The units bought a year in each state, and the dividends that can buy none."""
        chances, reserves = self._in_states[node]
        alike = self.terms.graph.input("state independent") > 0
        mean_price = sum((chances[cell] * prices[cell] for cell in chances), 0.0)
        mean_reserve = sum(reserves.values(), 0.0)
        units: ByCell = {}
        cash: Value = 0.0
        for cell, chance in chances.items():
            price = where(alike, mean_price, prices[cell])
            reserve = where(alike, mean_reserve, reserves[cell])
            bought = where(alike, chance, 1.0) * reserve / maximum(price, _WORTHLESS)
            units[cell] = where(price > _WORTHLESS, bought, 0.0)
            cash += where(price > _WORTHLESS, 0.0, reserves[cell])
        return units, cash

    def _post_units(self) -> None:
        """Each column is a value that runs back from the end of the period: the chance of being in a state
        then, or a part of the payments until then."""
        step, sweep, held = self.step, self.backward, self._held
        prices, opening = self._prices()
        purchases = {node: self._purchases(node, prices[node]) for node in self._quadrature}
        moves = {move: rate for move, rate in self._moves.items() if move.option != "free_policy"}
        reserves = {node: {WHOLE: values} for node, values in prices.items()}
        payments = _unit_payments(step.terms.model, self.product)
        later = sweep.carry(-1.0)
        sweep.update(later, self._period, step.counts)
        closes = abs(later - self._period) > 0.5

        def column(kind: str | None, discount: Discount, target: Cell | None = None) -> list[Value]:
            chain, carried = chains[kind], step.carry(sweep, held)
            at_end = {cell: where(closes, float(cell == target), x) for cell, x in carried.values.items()}
            passage = chain.retreat([at_end], discount)
            before = chain.before_due(passage.moments[0], discount)[1]
            fresh: Value = 0.0

            def paid(weights: Weights) -> Value:
                return self._exchange * discount(weights) / weights.technical if kind == "benefit" else 0.0

            if self._bonus.accumulated:
                before = {cell: x + where(step.last, paid(step.weights), 0.0) for cell, x in before.items()}
            for node, (units, cash) in purchases.items():
                bought = sum((units[cell] * passage.reserves[node][cell] for cell in held), 0.0)
                date = self._date(node)
                if self.product.clock and node is Node.MIDDLE:  # cash is paid before the step's end
                    date = replace(date, time=date.time - 2 * TOLERANCE)
                fresh += self._quadrature[node] * (bought + cash * paid(date))
            carried.update(before)
            return [*(where(self._opens, before[cell], 0.0) for cell in held), fresh]

        chains = {
            kind: self._chain(ChainBasis(moves, [p for p in payments if p.kind == kind], reserves))
            for kind in (None, *UNIT_KINDS)
        }
        columns = [column(None, MARKET, cell) for cell in held]
        columns += [column(kind, part) for kind in UNIT_KINDS for part in self._parts()]
        columns += [[*(where(self._opens, opening[c] * self._today(step.weights), 0.0) for c in held), 0.0]]
        values = [value for column_values in columns for value in column_values]
        sweep.post(Book("units", len(values)), self._period, values, step.counts)
