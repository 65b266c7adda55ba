"""A step in continuous time: the classical Runge-Kutta method of order 4, between a policy's own jumps.

Rates and amounts are read at three nodes: the start, the middle and the end. Within the step, time runs
from 0 to 1, so forces and payment rates are multiplied by the step's length.

Reference: Koller, "Stochastic Models in Life Insurance", chapters 2, 5 and 7.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from types import MappingProxyType

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Value, divide, is_constant, minimum, negate, where
from thiele.valuation.model.formula import Duration, Factor, jumps_with, uses
from thiele.valuation.model.product import Payment, Transition
from thiele.valuation.solver.calendar import Period, Weights
from thiele.valuation.solver.cells import ByCell, Cell, Vintage, lagrange
from thiele.valuation.solver.certain import ChainWithCertainMoves
from thiele.valuation.solver.chain import (
    Blend,
    Moments,
    Move,
    Passage,
    passed,
    powers_of,
    remembered,
    shifted,
)
from thiele.valuation.solver.fit import GAUSS
from thiele.valuation.solver.flows import MARKET, Discount, Flow, credited, expected, mean, worth
from thiele.valuation.solver.grid import GriddedStep
from thiele.valuation.solver.step import NODES, Node

SIMPSON = (1 / 6, 4 / 6, 1 / 6)
_STAGE = (1 / 6, 1 / 3, 1 / 6)  # the weight of a Runge-Kutta stage at each node
_INSTANT = 1e-20  # as a share of a step
STABLE = 2.0
"""The most that a force times the step may be. Steps are sized by the best estimate, and a shock, or a
vintage's own duration, can take a probability so close to 1 that the method would no longer be stable."""


def _runge_kutta(
    y: list[ByCell], drift: Callable[[list[ByCell], Node], list[ByCell]], nodes: Sequence[Node]
) -> tuple[list[ByCell], list[ByCell]]:
    """y half a step and a whole step on, for y' = drift(y, node), through the nodes in the order given."""

    def plus(change: Callable[..., Value], *slopes: list[ByCell]) -> list[ByCell]:
        parts = zip(y, *slopes, strict=True)
        return [
            {cell: values[cell] + change(*(k[cell] for k in ks)) for cell in values} for values, *ks in parts
        ]

    k1 = drift(y, nodes[0])
    k2 = drift(plus(lambda k: 0.5 * k, k1), nodes[1])
    k3 = drift(plus(lambda k: 0.5 * k, k2), nodes[1])
    k4 = drift(plus(lambda k: k, k3), nodes[2])
    return (
        plus(lambda a, b, c, d: (5 * a - d + 4 * (b + c)) / 24, k1, k2, k3, k4),
        plus(lambda a, b, c, d: (a + d + 2 * (b + c)) / 6, k1, k2, k3, k4),
    )


def _while_positive(first: Value, middle: Value, last: Value) -> list[Value]:
    """Factors at the nodes with which Simpson's rule integrates a parabola over just the part of the step
    where the broken line through these values is above 0.
    """
    powers: list[Value] = [0.0, 0.0, 0.0]  # the integrals of 1, x and x^2 over that part
    for start, left, right in ((0.0, first, middle), (0.5, middle, last)):
        zero = where(
            (left > 0) & (right <= 0) | (left <= 0) & (right > 0), 0.5 * divide(left, left - right), 0.0
        )
        low, high = start + where(left > 0, 0.0, zero), start + where(right > 0, 0.5, zero)
        powers = [
            powers[0] + high - low,
            powers[1] + (high * high - low * low) / 2,
            powers[2] + (high * high * high - low * low * low) / 3,
        ]
    one, x, square = powers
    return [6 * (one - 3 * x + 2 * square), 6 * (x - square), 6 * (2 * square - x)]


class ContinuousChain(ChainWithCertainMoves):
    step: GriddedStep
    quadrature = MappingProxyType(dict(zip(NODES, SIMPSON, strict=True)))

    @property
    def years(self) -> Value:
        return self.step.length

    def date(self, node: Node) -> tuple[Weights, Period]:
        return self.step.dates[node], self.step.period

    def entry_share(self, cell: Cell, node: Node) -> Value:
        return lagrange(GAUSS, GAUSS[cell.point], node / 2 if node in NODES else 0.0)

    def _weighted(
        self,
        move: Move,
        node: Node,
        shock: RateShock | None,
        payments: Sequence[Payment],
        function: Callable[..., Value],
    ) -> Value:
        """The force times the step, times a function of the payments' amounts; 0 if the move is certain."""
        step, rate = self.step, self.basis.rates[move.transition]
        if rate is None:
            return 0.0
        length = where(self._certain(move, shock), 0.0, step.length)
        capped = bool(shock and shock.moves([rate.risk]) and (rate.annual or shock.added))
        capped |= step.layout.by_entry(move.source) and step.is_timed(rate)

        def weighted(given: Value, *amounts: Value) -> Value:
            hazard = length * self.shocked_force(move, node, rate, given, shock)[0]
            return (minimum(hazard, STABLE) if capped else hazard) * function(*amounts)

        return step.mean(move.source, node, (rate, *payments), weighted)

    @remembered
    def _hazard(self, move: Move, node: Node, shock: RateShock | None) -> Value:
        return self._weighted(move, node, shock, (), lambda: 1.0)

    def _jumping_sums(self, move: Move, node: Node) -> list[Flow]:
        """The move's payments of 1, if they jump within a vintage and are fitted with the force."""
        payments = self.paid_on(move)
        jumps = self.step.layout.by_entry(move.source) and any(
            jumps_with(p.formula, Duration) for p in payments
        )
        if not jumps or any(payment.reads_reserve for payment in payments):
            return []
        weights, period = self.date(node)
        factors = [self.factor(move.source) if uses(payment.amount, Factor) else 1.0 for payment in payments]
        return [
            Flow(payment, move.source, factor * self.scale(payment, weights), weights, period)
            for payment, factor in zip(payments, factors, strict=True)
        ]

    def _expected_sums(self, move: Move, node: Node) -> list[Flow]:
        """The move's payments times the force and the step."""
        if units := self._jumping_sums(move, node):
            return [
                u.times(self._weighted(move, node, None, [u.payment], lambda amount: amount)) for u in units
            ]
        return [flow.times(self._hazard(move, node, None)) for flow in self._sums(move, node)]

    def _risk(
        self, move: Move, node: Node, own: ByCell, discount: Discount, shock: RateShock | None
    ) -> Callable[[Value, int], list[Value]]:
        """For a change d of the reserve: force * step * (sum paid + d)^n, for n from 0 to an order."""
        units = self._jumping_sums(move, node)
        if not units:
            paid = worth(self._sums(move, node, own), discount)
            return lambda change, order: powers_of(paid + change, order, self._hazard(move, node, shock))

        def power(n: int) -> Value:
            def of_sum(*amounts: Value) -> Value:
                return powers_of(worth(map(Flow.times, units, amounts), discount), n)[n]

            return self._weighted(move, node, shock, [unit.payment for unit in units], of_sum)

        def risk(change: Value, order: int) -> list[Value]:
            changes = powers_of(change, order)
            return [
                sum((math.comb(n, i) * power(i) * changes[n - i] for i in range(n + 1)), 0.0)
                for n in range(order + 1)
            ]

        return risk

    def _in_state(
        self, cells: Iterable[Cell], node: Node, part: int, own: ByCell | None = None
    ) -> list[Flow]:
        """What is paid in the states at the step's start (part 0), evenly over it (1), or at its end (2)."""
        step, flows = self.step, []
        for cell in cells:
            for payment in (p for p in self.paid_in(cell) if p in step.samples[node].needed):
                share = (
                    step.spreading.shares(payment.timing)[part]
                    if payment.timing.dated
                    else step.length * (part == 1)
                )
                if not is_constant(share, 0):
                    flows.append(self.flow(payment, cell, node, own, self.date(node)).times(share))
        return flows

    def passing(self, probabilities: ByCell) -> dict[Move, Value]:
        """A probability that moves at once outweighs any density."""
        staying, at_once = self._leave(probabilities, Node.START)
        moves = [move for cell in staying for move in self.exits(cell)]
        fluxes = {move: staying[move.source] * self._hazard(move, Node.START, None) for move in moves}
        entering: ByCell = dict.fromkeys(staying, 0.0)
        for move, flux in fluxes.items():
            for target, share in self.targets(move, Node.START).items():
                entering[target] += passed(flux, share, move.source, target)
        _, passed_on = self._leave(entering, Node.START)
        return {
            move: at_once.get(move, 0.0) + _INSTANT * (flux + passed_on.get(move, 0.0))
            for move, flux in fluxes.items()
        }

    def advance(self, probabilities: ByCell) -> tuple[dict[Node, ByCell], list[Flow]]:
        """dp_k/dt = sum_j p_j mu_jk - p_k sum_l mu_kl."""
        probabilities, at_once = self._leave(probabilities, Node.START)
        moved: dict[Node, dict[Move, Value]] = {
            node: at_once if node is Node.START else dict.fromkeys(at_once, 0.0) for node in NODES
        }
        exposure: dict[Node, ByCell] = {node: dict.fromkeys(probabilities, 0.0) for node in NODES}
        moves = [move for cell in probabilities for move in self.exits(cell)]

        def drift(y: list[ByCell], node: Node) -> list[ByCell]:
            change: ByCell = dict.fromkeys(y[0], 0.0)
            for move in moves:
                flux = y[0][move.source] * self._hazard(move, node, None)
                change[move.source] -= flux
                for target, share in self.targets(move, node).items():
                    change[target] += passed(flux, share, move.source, target)
            entering: ByCell = {
                cell: 0.0 if self._is_closed(cell) else amount for cell, amount in change.items()
            }
            entering, passed_on = self._leave(entering, node)
            for cell, probability in y[0].items():
                exposure[node][cell] += _STAGE[node] * probability
            for move, amount in passed_on.items():
                moved[node][move] += _STAGE[node] * amount
            return [{cell: change[cell] if self._is_closed(cell) else entering[cell] for cell in change}]

        (halfway,), (after,) = _runge_kutta([probabilities], drift, NODES)
        flows = expected(self._in_state(after, Node.START, 0), probabilities)
        flows += expected(self._in_state(after, Node.END, 2), after)
        for node in NODES:
            sums = [flow for move in moves for flow in self._expected_sums(move, node)]
            flows += expected(self._in_state(after, node, 1) + sums, exposure[node])
            for move, amount in moved[node].items():
                flows += expected(self._sums(move, node), {move.source: amount})
        return dict(zip(NODES, (probabilities, halfway, after), strict=True)), flows

    def _is_closed(self, cell: Cell) -> bool:
        """Whether nobody enters the cell within a step, so that nobody is there to be passed on."""
        return cell.vintage is Vintage.OLD and not self.step.product.is_free(cell.state)

    def retreat(
        self, moments: Moments, discount: Discount, shock: RateShock | None = None, blend: Blend | None = None
    ) -> Passage:
        """With W = P V the discounted reserve, R_jk = P b_jk + W_k - W_j, and X_k the deviation from W_k:

        -dW_j/dt    = P b_j + sum_k mu_jk R_jk
        -dm_j^n/dt  = sum_k mu_jk (E (R_jk + X_k)^n - m_j^n - n R_jk m_j^(n-1)),     m_j^n = E X_j^n
        """
        order, blend = len(moments), blend or (lambda values, _: values)
        moves = [move for cell in moments[0] for move in self.exits(cell)]
        risk_premiums: dict[Move, Value] = dict.fromkeys(moves, 0.0)

        def settled(y: Moments, node: Node) -> Moments:
            reserves, *central = self._settle(y, node, discount, shock)
            return [blend(reserves, node), *central]

        def drift(y: Moments, node: Node) -> Moments:
            y = settled(y, node)
            w = y[0]
            change: Moments = [dict.fromkeys(w, 0.0) for _ in y]
            change[0] = credited(change[0], self._in_state(w, node, 1, w), discount)
            for move in moves:
                cell, risk = move.source, self._risk(move, node, w, discount, shock)
                hazard, cost = risk(self.destination(move, node, w) - w[cell], 1)
                change[0][cell] += cost
                risk_premiums[move] += _STAGE[node] * cost
                for n in range(2, order + 1):
                    change[n - 1][cell] -= hazard * y[n - 1][cell] + (n > 2) * n * cost * y[n - 2][cell]
                    for share, reserve, target in self.outcomes(move, node, y, 1.0, 0.0):
                        change[n - 1][cell] += share * shifted(y, target, risk(reserve - w[cell], n), n)
            return [blend(change[0], node), *change[1:]]

        def with_instalments(y: Moments, node: Node) -> Moments:
            return [blend(credited(y[0], self._in_state(y[0], node, node, y[0]), discount), node), *y[1:]]

        at_end = with_instalments(moments, Node.END)
        halfway, at_start = _runge_kutta(at_end, drift, NODES[::-1])
        before = settled(with_instalments(at_start, Node.START), Node.START)
        nodes = {n: settled(y[:1], n)[0] for n, y in zip(NODES, (at_start, halfway, at_end), strict=True)}
        return Passage(before, nodes, self._at_risk(moves, before[0], discount), risk_premiums)

    def sums_paid(self, move: Move, node: Node) -> list[Flow]:
        return self._sums(move, node)

    def streams(self, cell: Cell, node: Node) -> list[Flow]:
        return self._in_state([cell], node, 1)

    def _change(self, move: Move, node: Node, passage: Passage) -> Value:
        reserves = passage.reserves[node]
        return self.destination(move, node, reserves) - reserves.get(move.source, 0.0)

    def _sum_at_risk(self, move: Move, node: Node, passage: Passage) -> Value:
        paid = worth(self._sums(move, node, passage.reserves[node]), MARKET)
        return paid + self._change(move, node, passage)

    def strains(self, move: Move, passage: Passage) -> dict[Node, Value]:
        acts = self.step.in_force & self.counts(move.source) & negate(self.is_left_at_once(move.source))
        return {node: where(acts, self.years, 0.0) * self._sum_at_risk(move, node, passage) for node in NODES}

    def costs(self, move: Move, passage: Passage) -> dict[Node, Value]:
        risks = {node: self._risk(move, node, passage.reserves[node], MARKET, None) for node in NODES}
        return {node: risk(self._change(move, node, passage), 1)[1] for node, risk in risks.items()}

    def while_positive(self, values: dict[Node, Value]) -> dict[Node, Value]:
        return dict(zip(NODES, _while_positive(*(values[node] for node in NODES)), strict=True))

    def while_costly(self, move: Transition, weights: ByCell, passage: Passage) -> dict[Node, Value]:
        return self.while_positive(
            {
                node: mean({c: self._sum_at_risk(Move(c, move), node, passage) for c in weights}, weights)
                for node in NODES
            }
        )

    def _at_risk(self, moves: list[Move], reserves: ByCell, discount: Discount) -> dict[Move, Value]:
        """When the cover starts. The first cell of every other state has then just been entered."""
        return {
            move: (
                worth(self._sums(move, Node.START, reserves), discount)
                + reserves.get(self.step.layout.first(move.transition.target), 0.0)
                - reserves[move.source]
            )
            / discount(self.step.weights)
            for move in moves
        }
