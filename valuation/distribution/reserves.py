"""The technical reserves that amounts and the free-policy factor read, on the fine grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.valuation.distribution.amounts import in_state, signed
from thiele.valuation.distribution.hazards import hazards
from thiele.valuation.distribution.steps import Steps, cells
from thiele.valuation.model.basis import Scenario
from thiele.valuation.model.formula import Duration, Formula, Reserve
from thiele.valuation.model.product import RESERVED_KINDS, Payment
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.solver.technical import RESERVE_FIGURES
from thiele.valuation.units import TOLERANCE, FloatArray

_ASIDE = 20 * TOLERANCE  # so far from a date, its payments lie clearly on one side
_ROUNDS = 40
_SETTLED = 1e-8  # the change in a round, relative to the largest reserve


@dataclass(frozen=True)
class Reserves:
    """Tables of vintages by steps, for the whole contract and for its benefits alone; not discounted."""

    opening: dict[Formula, FloatArray]  # after the payments due at the step's start
    middle: dict[Formula, FloatArray]  # halfway or, on a clock, before the moves and in money of the tick
    closing: dict[Formula, FloatArray]  # at the step's end, before the payments due then


class TechnicalReserves:
    """The engine gives those of a state in which the duration plays no part.

    A valuation for every vintage and step would take too long, so in the other states Thiele's equation is
    solved on the grid.
    """

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._policy = steps.policy
        self._model = steps.policy.model.technical_only(steps.policy.product.name)
        self._product = self._model.products[steps.policy.product.name]
        self._timed = self._model.duration_states(self._product)
        self._untimed: dict[str, Reserves] = {}

    def of(self, state: str) -> Reserves:
        """Those of a listed state."""
        if state in self._timed:
            return self._by_vintage[state]
        if state not in self._untimed:
            self._untimed[state] = self._from_engine(state)
        return self._untimed[state]

    def _discount(self, times: FloatArray) -> FloatArray:
        interest = self._policy.read(self._model.technical.interest) if self._model.technical else 0.0
        return np.asarray((1 + interest) ** -times)

    def _payments(self, state: str, leaf: Formula) -> list[Payment]:
        kinds = RESERVED_KINDS[leaf]
        return [
            payment for payment in self._product.payments if payment.state == state and payment.kind in kinds
        ]

    def _in_state(
        self, state: str, leaf: Formula, opening: FloatArray, middle: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        staying = (payment for payment in self._payments(state, leaf) if not payment.transition)
        return in_state(
            self._steps, staying, self._discount, 1.0, ({Reserve(): opening}, {Reserve(): middle})
        )

    def _solved(self, state: str, times: FloatArray) -> dict[Formula, FloatArray]:
        """By step, the reserves at the time that is given for its period. Nothing is left after the term."""
        values: dict[Formula, FloatArray] = {leaf: np.zeros(len(times) + 1) for leaf in RESERVE_FIGURES}
        if len(times) and state in self._product.live_states:
            policy = self._policy
            figures = solve(
                policy.model, policy.product, policy.copies(state, times, 0.0), Scope.TECHNICAL
            ).figures
            values = {leaf: np.append(figures[name], 0.0) for leaf, name in RESERVE_FIGURES.items()}
        return {leaf: by_period[None, self._steps.period] for leaf, by_period in values.items()}

    def _from_engine(self, state: str) -> Reserves:
        """From the reserves just inside both ends of each period.

        In continuous time they are linear in between. On a clock nobody moves in between, so they change
        only by interest and by what is paid.
        """
        steps = self._steps
        first = self._solved(state, steps.periods[:-1] + _ASIDE)
        last = self._solved(state, steps.periods[1:] - _ASIDE)
        if not steps.on_clock:
            width = np.maximum(steps.period_end - steps.period_start, TOLERANCE)
            shares = ((times - steps.period_start) / width for times in (steps.start, steps.read, steps.end))
            return Reserves(
                *({leaf: first[leaf] + x * (last[leaf] - first[leaf]) for leaf in first} for x in shares)
            )
        reserves, at_tick = Reserves({}, {}, last), np.searchsorted(steps.period, steps.period)
        for leaf in first:
            due, stream = self._in_state(state, leaf, first[leaf], first[leaf])
            paid = due * (steps.start > steps.period_start) + stream
            running = np.cumsum(paid, axis=1)
            left = first[leaf] * self._discount(steps.read) - (running - (running - paid)[:, at_tick])
            reserves.middle[leaf] = left / self._discount(steps.read)
            reserves.opening[leaf] = (left + stream) / self._discount(steps.start)
        return reserves

    @cached_property
    def _by_vintage(self) -> dict[str, Reserves]:
        """Reserves that rest on each other, or on themselves, are worked out again until they settle."""
        nothing: dict[Formula, FloatArray] = dict.fromkeys(RESERVE_FIGURES, np.zeros((1, len(self._steps))))
        reserves = dict.fromkeys(self._timed, Reserves(nothing, nothing, nothing))
        circular = any(
            move.source in reserves and move.target in reserves for move in self._product.transitions
        )
        circular |= any(
            payment.state in reserves and payment.reads_reserve for payment in self._product.payments
        )
        for _ in range(_ROUNDS if circular else 1):
            settled = True
            for state, old in reserves.items():
                new = reserves[state] = self._swept(state, reserves)
                for leaf, table in new.opening.items():
                    settled &= bool(np.abs(table - old.opening[leaf]).max() <= _SETTLED * np.abs(table).max())
            if settled:
                break
        return reserves

    def _swept(self, state: str, timed: dict[str, Reserves]) -> Reserves:
        """With W the discounted reserve, q the probability of a move in the step, and s_m a move's share:

        W(start) = payments over the step + q sum_m s_m (b_m + W_target at duration 0) + (1 - q) W(end)
        """
        steps, own, discount = self._steps, timed[state], self._discount
        rates = {
            m: rate for m, rate in self._model.technical_moves(self._product).items() if m.source == state
        }
        hazard, shares = hazards(steps, rates, Scenario())
        leave, moment = -np.expm1(-hazard), steps.end if steps.on_clock else steps.read
        present = 1.0 if steps.on_clock else np.divide(leave, hazard, np.ones_like(hazard), where=hazard > 0)
        reserves = Reserves({}, {}, {})
        for leaf in RESERVE_FIGURES:
            on_leaving = np.zeros((len(steps.entries), len(steps)))
            for move, share in shares.items():
                target = timed[move.target] if move.target in timed else self.of(move.target)
                entered = (target.closing if steps.on_clock else target.middle)[leaf]
                on_leaving += share * discount(moment) * cells(entered, steps.vintage, np.arange(len(steps)))
                for payment in (p for p in self._payments(state, leaf) if p.transition == move):
                    late = steps.on_clock and payment.timing.arrears
                    given: dict[Formula, FloatArray] = {
                        Duration(): steps.durations(state, steps.read),
                        Reserve(): (own.closing if late else own.middle)[leaf],
                    }
                    weight = steps.running(payment, steps.read) * discount(steps.end if late else steps.read)
                    on_leaving += share * weight * signed(self._policy, payment, steps.read, given)
            due, stream = self._in_state(state, leaf, own.opening[leaf], own.middle[leaf])
            opening, closing = present * stream + leave * on_leaving, np.zeros_like(on_leaving)
            for k in reversed(range(len(steps) - 1)):
                closing[:, k] = opening[:, k + 1] + due[:, k + 1]
                opening[:, k] += (1 - leave[:, k]) * closing[:, k]
            middle = opening - stream if steps.on_clock else 0.5 * (opening + closing)
            reserves.opening[leaf] = opening / discount(steps.start)
            reserves.closing[leaf] = closing / discount(steps.end)
            reserves.middle[leaf] = middle / discount(steps.read)
        return reserves
