"""A step in continuous time: the classical Runge-Kutta method of order 4, between a policy's own jumps.

Rates and amounts are read at three nodes: the start, the middle and the end. Within the step, time runs
from 0 to 1, so forces and payment rates are multiplied by the step's length.

Reference: Koller, "Stochastic Models in Life Insurance", chapters 2 and 5.
"""

from collections.abc import Callable
from dataclasses import dataclass

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Mask, Value, minimum, negate, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.product import Payment, Transition
from thiele.valuation.solver.faults import Fault
from thiele.valuation.solver.forces import force, share_of_certain
from thiele.valuation.solver.grid import GriddedStep
from thiele.valuation.solver.step import ByState, Discount, Flow, credited, expected, signed, worth
from thiele.valuation.solver.terms import Terms

SIMPSON = (1 / 6, 4 / 6, 1 / 6)
_STABLE = 2.0
"""The most that a shocked force times the step may be. Steps are sized by the best estimate, and a
shock can take a probability so close to 1 that the method would no longer be stable."""


@dataclass(frozen=True)
class _Move:
    transition: Transition
    hazards: tuple[Value, ...]  # the force times the step, at the nodes; 0 if the move is certain
    certain: Mask
    share: Value  # of those who must leave the source at once


def _runge_kutta(y: ByState, drift: Callable[[ByState, int], ByState], nodes: range) -> ByState:
    """y after one step of y' = drift(y, node), taken through the three nodes in the order given."""
    k1 = drift(y, nodes[0])
    k2 = drift({state: y[state] + 0.5 * k1[state] for state in y}, nodes[1])
    k3 = drift({state: y[state] + 0.5 * k2[state] for state in y}, nodes[1])
    k4 = drift({state: y[state] + k3[state] for state in y}, nodes[2])
    return {state: y[state] + (k1[state] + k4[state] + 2 * (k2[state] + k3[state])) / 6 for state in y}


def _at_nodes(stages: list[ByState]) -> list[ByState]:
    """The solution at the three nodes, from the four stages of a Runge-Kutta step."""
    first, second, third, last = stages
    return [first, {key: 0.5 * (second[key] + third[key]) for key in first}, last]


class ContinuousStep(GriddedStep):
    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        super().__init__(terms, sweep)
        self._sequence = self._sequence_of_certain_moves()
        moves = self._moves(None)
        stuck, _ = self._leave(dict.fromkeys(self.product.live_states, 1.0), moves)
        if len(self._sequence) > len(set(self._sequence)):
            for move in moves:
                self.require(negate(move.certain & (stuck[move.transition.source] > 0)), Fault("cycle"))
        self.finish(self.times[2], self.nodes[2], self.accepted, self.paid)

        self._streams: list[list[Flow]] = [[], [], []]
        self._opening: list[Flow] = []
        self._closing: list[Flow] = []
        self._sums: dict[Transition, list[list[Flow]]] = {
            move: [[], [], []] for move in self.product.transitions
        }
        for payment in self.amounts:
            self._place(payment)
        self.on_move = {move: worth(flows[0], lambda _: 1.0) for move, flows in self._sums.items()}

    def _place(self, payment: Payment) -> None:
        flows = [
            Flow(payment, signed(payment, amount, weights), weights, self.period)
            for amount, weights in zip(self.amounts[payment], self.nodes, strict=True)
        ]
        if payment.transition:
            for at_node, flow in zip(self._sums[payment.transition], flows, strict=True):
                at_node.append(flow)
            return
        stream = self.length
        if payment.timing.dated:
            opening, stream, closing = self.spread(payment.timing)
            self._opening.append(flows[0].times(opening))
            self._closing.append(flows[2].times(closing))
        for at_node, flow in zip(self._streams, flows, strict=True):
            at_node.append(flow.times(stream))

    def forces(self, rate: str) -> tuple[Value, Mask]:
        return force(self.terms.model.basis.rates[rate], self.given[rate][0], self.terms.factor(rate))

    def _moves(self, shock: RateShock | None) -> list[_Move]:
        hazards, certain = {}, {}
        for rate in self.terms.rates:
            forces = [
                force(rate, given, self.terms.factor(rate.name), shock) for given in self.given[rate.name]
            ]
            certain[rate.name] = forces[1][1] & self.in_force
            length = where(certain[rate.name], 0.0, self.length)
            hazards[rate.name] = tuple(length * value for value, _ in forces)
            if shock and shock.moves([rate.risk]) and (rate.annual or shock.added):
                hazards[rate.name] = tuple(minimum(hazard, _STABLE) for hazard in hazards[rate.name])
        moves = []
        for move in self.product.transitions:
            rivals = [certain[rival.rate] for rival in self.product.exits(move.source)]
            share = share_of_certain(certain[move.rate], rivals)
            moves.append(_Move(move, hazards[move.rate], certain[move.rate], share))
        return moves

    def _sequence_of_certain_moves(self) -> list[str]:
        """An order of the states in which every chain of certain moves can be followed to its end."""
        rates, live = self.terms.model.basis.rates, self.product.live_states
        annual = [move for move in self.product.transitions if rates[move.rate].annual]
        finished: list[str] = []
        seen: set[str] = set()

        def visit(state: str) -> None:
            if state in live and state not in seen:
                seen.add(state)
                for move in annual:
                    if move.source == state:
                        visit(move.target)
                finished.insert(0, state)

        for state in live:
            visit(state)
        backwards = {m.source for m in annual if m.target in finished[: finished.index(m.source)]}
        return finished * (1 + len(backwards))

    def _leave(self, mass: ByState, moves: list[_Move]) -> tuple[ByState, dict[Transition, Value]]:
        """Pass what is in a state on through its certain moves; also return what went through each."""
        mass = dict(mass)
        moved: dict[Transition, Value] = dict.fromkeys(self.product.transitions, 0.0)
        for state in self._sequence:
            present = mass[state]
            for move in (move for move in moves if move.transition.source == state):
                moved[move.transition] += present * move.share
                mass[state] = where(move.certain, 0.0, mass[state])
                if move.transition.target in mass:
                    mass[move.transition.target] += present * move.share
        return mass, moved

    def _settle(self, reserves: ByState, moves: list[_Move], sums: dict[Transition, Value]) -> ByState:
        """The reserve in a state that is left at once is what the move pays and leads to."""
        reserves = dict(reserves)
        for state in reversed(self._sequence):
            leaving: Mask = False
            outcome: Value = 0.0
            for move in (move for move in moves if move.transition.source == state):
                leaving |= move.certain
                outcome += move.share * (sums[move.transition] + reserves.get(move.transition.target, 0.0))
            reserves[state] = where(leaving, outcome, reserves[state])
        return reserves

    def _kolmogorov(self, probabilities: ByState) -> tuple[ByState, list[Flow], list[ByState]]:
        """dp_k/dt = sum_j p_j mu_jk - p_k sum_l mu_kl. Also returns the probabilities at the nodes."""
        moves = self._moves(None)
        probabilities, moved_at_once = self._leave(probabilities, moves)
        stages: list[ByState] = []
        nobody: dict[Transition, Value] = dict.fromkeys(moved_at_once, 0.0)
        moved = [moved_at_once, nobody, dict(nobody)]

        def drift(p: ByState, node: int) -> ByState:
            change: ByState = dict.fromkeys(p, 0.0)
            flux = {move.transition: p[move.transition.source] * move.hazards[node] for move in moves}
            for transition, amount in flux.items():
                change[transition.source] -= amount
                if transition.target in change:
                    change[transition.target] += amount
            change, passed_on = self._leave(change, moves)
            for transition in flux:
                moved[node][transition] += (flux[transition] + passed_on[transition]) / (
                    3 if node == 1 else 6
                )
            stages.append(p)
            return change

        after = _runge_kutta(probabilities, drift, range(3))
        at_nodes = _at_nodes(stages)
        flows = expected(self._opening, probabilities) + expected(self._closing, after)
        for node, p in enumerate(at_nodes):
            flows += expected(self._streams[node], {state: SIMPSON[node] * p[state] for state in p})
            flows += [
                flow.times(moved[node][move]) for move, sums in self._sums.items() for flow in sums[node]
            ]
        return after, flows, at_nodes

    def _thiele(
        self, reserves: ByState, discount: Discount, shock: RateShock | None
    ) -> tuple[ByState, list[ByState]]:
        """-dW_j/dt = P b_j + sum_k mu_jk (P b_jk + W_k - W_j), where W = P V is the discounted reserve.

        Also returns the reserves at the nodes.
        """
        moves = self._moves(shock)
        sums = [self._discounted_sums(node, discount) for node in range(3)]
        stages: list[ByState] = []

        def drift(w: ByState, node: int) -> ByState:
            w = self._settle(w, moves, sums[node])
            change = credited(dict.fromkeys(w, 0.0), self._streams[node], discount)
            for move in moves:
                change[move.transition.source] += move.hazards[node] * _at_risk(
                    move.transition, sums[node], w
                )
            stages.insert(0, w)
            return change

        before = _runge_kutta(credited(reserves, self._closing, discount), drift, range(2, -1, -1))
        return self._settle(credited(before, self._opening, discount), moves, sums[0]), _at_nodes(stages)

    def _discounted_sums(self, node: int, discount: Discount) -> dict[Transition, Value]:
        return {move: worth(flows[node], discount) for move, flows in self._sums.items()}

    def onward(self, probabilities: ByState) -> ByState:
        return self._leave(probabilities, self._moves(None))[0]

    def advance(self, probabilities: ByState) -> tuple[ByState, list[Flow]]:
        return self._kolmogorov(probabilities)[:2]

    def retreat(self, reserves: ByState, discount: Discount, shock: RateShock | None = None) -> ByState:
        return self._thiele(reserves, discount, shock)[0]

    def variance(self, probabilities: ByState, reserves: ByState, discount: Discount) -> Value:
        """The integral of sum_jk p_j mu_jk (P b_jk + W_k - W_j)^2, by Simpson's rule."""
        p, w = self._kolmogorov(probabilities)[2], self._thiele(reserves, discount, None)[1]
        total: Value = 0.0
        for node, weight in enumerate(SIMPSON):
            sums = self._discounted_sums(node, discount)
            for move in self._moves(None):
                at_risk = _at_risk(move.transition, sums, w[node])
                total += weight * (p[node][move.transition.source] * move.hazards[node]) * at_risk * at_risk
        return total


def _at_risk(move: Transition, sums: dict[Transition, Value], reserves: ByState) -> Value:
    """The sum at risk b_jk + V_k - V_j: positive when the move costs the insurer."""
    return sums[move] + reserves.get(move.target, 0.0) - reserves[move.source]
