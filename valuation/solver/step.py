"""What a step has in continuous time and on a clock alike: its start, the payments due then, its faults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.graph import Expr, Mask, Value, equal, negate, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.product import Payment, Timing, Transition
from thiele.valuation.solver.calendar import Calendar, CarriedWeights, Period, Weights
from thiele.valuation.solver.faults import MAX_STEPS, Fault, in_range
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

ByState: TypeAlias = dict[str, Value]
"""A probability or a reserve for each live state."""

Discount: TypeAlias = Callable[[Weights], Value]


@dataclass(frozen=True)
class Flow:
    """An amount of a payment at one date: signed, with inflation, not discounted."""

    payment: Payment
    amount: Value
    weights: Weights
    period: Period

    def times(self, probability: Value) -> "Flow":
        return Flow(self.payment, self.amount * probability, self.weights, self.period)


def worth(flows: Iterable[Flow], discount: Discount) -> Value:
    """The sum of the flows' discounted amounts."""
    by_date: dict[Weights, Value] = {}
    for flow in flows:
        by_date[flow.weights] = by_date.get(flow.weights, 0.0) + flow.amount
    return sum((discount(weights) * amount for weights, amount in by_date.items()), 0.0)


def expected(flows: Iterable[Flow], probabilities: ByState) -> list[Flow]:
    return [flow.times(probabilities[flow.payment.state]) for flow in flows]


def credited(reserves: ByState, flows: list[Flow], discount: Discount) -> ByState:
    """Reserves just before `flows` are paid: V_j(t-) = V_j(t) + b_j(t)."""
    return {
        state: reserve + worth((flow for flow in flows if flow.payment.state == state), discount)
        for state, reserve in reserves.items()
    }


def signed(payment: Payment, amount: Value, weights: Weights) -> Value:
    return payment.sign * (amount * weights.inflation if payment.kind == "expense" else amount)


class Instalments:
    """How far a policy has come through the dates of a payment. Each is counted, so none is paid twice."""

    def __init__(self, terms: Terms, timing: Timing, sweep: Sweep, t: Value) -> None:
        self.frequency = timing.frequency or 1
        self.first = terms.date(timing, "first")
        self.number = terms.date(timing, "number")
        self.state = sweep.carry(0.0)
        self.due = (self.state < self.number) & (self.date(self.state) <= t + TOLERANCE)
        self.paid = self.state + where(self.due, 1.0, 0.0)
        self.outstanding = self.paid < self.number

    def date(self, index: Value) -> Value:
        return self.first + index / self.frequency

    def next_date(self, last: Mask = False) -> Value:
        """The next date still to come or, where `last`, the last one; infinite if there is none."""
        return where(self.outstanding, self.date(where(last, self.number - 1, self.paid)), math.inf)


class Step(ABC):
    """One step of the forward sweep, from `start`. A policy's last step has length 0.

    At the start, payments in arrears are made; then the reserve is read; then payments in advance are made.
    All policies take their steps together, so `taken` is false for one that has finished, or that tried too
    long a step and must try again.
    """

    taken: Mask
    due: list[Flow]  # at the start, for one policy in the payment's state
    spans_year: Mask  # whether its moves are those of the period in which a whole t falls;
    year: Value  # that t,
    past_share: Value = 0.0  # and the share of the period that lies before it
    on_move: dict[Transition, Value]  # what a move at the start would pay, not discounted

    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        self.terms = terms
        self.product = terms.product
        self.calendar = Calendar(terms.model)
        self.sweep = sweep
        self.start = sweep.carry(0.0)
        self.unfinished = sweep.carry(1.0)
        self.fault = sweep.carry(0.0)  # 0, or 1 + a position in `faults`; the policy then stops at `start`
        self.faults: list[Fault] = []
        self.count = sweep.carry(0.0)
        self._weights = CarriedWeights(sweep)
        self.weights = self._weights.now
        self.period = self.calendar.period(self.start)
        self.next_year = sweep.carry(0.0)  # the first whole t from the start on
        self.at_year = self.start >= self.next_year - TOLERANCE
        self.last = self.start >= terms.end - TOLERANCE
        self.started = self.start >= terms.start - TOLERANCE
        self.in_force = self.started & negate(self.last)
        dated = [timing for timing in self.product.timings if timing.dated]
        self.instalments = {timing: Instalments(terms, timing, sweep, self.start) for timing in dated}
        self._code: Value = 0.0
        self.require(self.count < MAX_STEPS, Fault("steps"))

    def require(self, condition: Mask, fault: Fault) -> None:
        """Stop a policy for which `condition` fails. If several do, the last is reported."""
        self.faults.append(fault)
        self._code = where(condition, self._code, float(len(self.faults)))

    def checked(self, subject: Rate | Payment, value: Value, needed: Mask) -> Value:
        """A rate or amount at the start, 0 where it is not needed; a fault where it is out of range."""
        value = where(needed, value, 0.0)
        self.require(in_range(subject, value), Fault("value", subject))
        return value

    def runs(self, timing: Timing, t: Value) -> Mask:
        """Whether a payment without dates is being made from t on."""
        opens, closes = self.terms.date(timing, "opens"), self.terms.date(timing, "closes")
        return (t >= opens - TOLERANCE) & (t < closes - TOLERANCE)

    def bounds_ahead(self, timing: Timing) -> list[Value]:
        """When a payment without dates opens and closes; infinite for what is past."""
        bounds = (self.terms.date(timing, "opens"), self.terms.date(timing, "closes"))
        return [where(bound > self.start + TOLERANCE, bound, math.inf) for bound in bounds]

    def finish(self, end: Value, weights: Weights, accepted: Mask, paid: dict[Expr, Value]) -> None:
        """Hand over to the next step, which starts at `end`."""
        sweep, unfinished, sound = self.sweep, self.unfinished > 0, equal(self._code, 0)
        self.taken = unfinished & sound & accepted
        sweep.update(self.start, end, self.taken)
        self._weights.update(weights, self.taken)
        for state, count in paid.items():
            sweep.update(state, count, self.taken)
        sweep.update(self.next_year, self.next_year + 1, self.taken & self.at_year)
        sweep.update(self.count, self.count + 1, unfinished)
        sweep.update(self.fault, self._code, unfinished)
        sweep.update(self.unfinished, 0.0, self.last | negate(sound))

    def onward(self, probabilities: ByState) -> ByState:
        """The probabilities just after the start."""
        return probabilities

    @abstractmethod
    def forces(self, rate: str) -> tuple[Value, Mask]:
        """A best-estimate force at the start, and whether the move is certain."""

    @abstractmethod
    def advance(self, probabilities: ByState) -> tuple[ByState, list[Flow]]:
        """Kolmogorov: the probabilities at the end, and the payments expected after those `due`."""

    @abstractmethod
    def retreat(self, reserves: ByState, discount: Discount, shock: RateShock | None = None) -> ByState:
        """Thiele: from the reserves at the end to those after the payments `due`, discounted to t = 0."""

    @abstractmethod
    def variance(self, probabilities: ByState, reserves: ByState, discount: Discount) -> Value:
        """Hattendorff: what the step adds to the variance of the discounted payments.

        `probabilities` are those at the start, `reserves` those at the end.
        """
