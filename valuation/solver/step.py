"""What a step has in continuous time and on a clock alike: its start, its rates and amounts, its faults."""

import enum
import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from thiele.valuation.kernel.graph import Expr, Mask, Value, ceil, equal, negate, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.formula import Duration, Factor, Formula, Reserve, uses, walk
from thiele.valuation.model.product import Payment, Timing
from thiele.valuation.solver.calendar import Calendar, CarriedWeights, Weights
from thiele.valuation.solver.cells import ByCell, Cell, Layout, Vintage
from thiele.valuation.solver.faults import MAX_STEPS, MAX_STEPS_WITH_VINTAGES, Fault, Watch, in_range
from thiele.valuation.solver.fund import ExpectedFund, SimulatedFund
from thiele.valuation.solver.samples import Readings, Sample, Subject, View, sampled
from thiele.valuation.solver.terms import Terms
from thiele.valuation.solver.vintages import Carried, Vintages
from thiele.valuation.units import TOLERANCE


class Node(enum.IntEnum):
    """The places in a step at which something is read."""

    START = 0  # after the payments due then
    MIDDLE = 1  # on a clock: before the moves, in money of the last tick
    END = 2
    DUE = 3  # the start, for the payments due then
    NOW = 4  # the start, before the payments in advance: where a reserve is reported


NODES = (Node.START, Node.MIDDLE, Node.END)

Reserves: TypeAlias = Mapping[Node, Mapping[Reserve, ByCell]]
"""Technical reserves, discounted to t = 0."""


def _one_more_if_faulty(subject: Subject, duration: Value, value: Value) -> Value:
    return where(in_range(subject, value), 0.0, 1 + duration)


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


class Step:
    """One step of the first sweep, from `start`. A policy's last step has length 0.

    At the start, payments in arrears are made; then the reserve is read; then payments in advance are made.
    All policies take their steps together, so `taken` is false for one that has finished, or that tried too
    long a step and must try again.
    """

    end: Value
    taken: Mask
    counts: Mask  # whether it is taken, and not in the policy's past
    moving: Mask  # whether it has moves
    spans_year: Mask  # whether its moves are those of the period in which a whole t falls;
    year: Value  # that t,
    past_share: Value = 0.0  # and the share of the period that lies before it
    spans_entry: Mask  # whether a pool that is `terms.dated` is entered at its start or, on a clock, its end
    samples: dict[Node, Sample]
    dates: dict[Node, Weights]
    fund: ExpectedFund | None = None

    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        self.terms = terms
        self.product = product = terms.product
        self.layout = Layout(terms.model, product)
        self.calendar = Calendar(terms.model, product, terms.technical_force)
        self.sweep = sweep
        self.start = sweep.carry(terms.origin)
        self.unfinished = sweep.carry(1.0)
        self.count = sweep.carry(0.0)
        self.faults: list[Fault] = []
        self.watch = Watch(sweep, self.faults)
        self._weights = CarriedWeights(sweep, self.calendar.weights(terms.origin))
        self.weights = self._weights.now
        self.period = self.calendar.period(self.start)
        self.next_year = sweep.carry(ceil(terms.origin - TOLERANCE))  # the first whole t from the start on
        self.at_year = self.start >= self.next_year - TOLERANCE
        self.last = self.start >= terms.end - TOLERANCE
        self.started = self.start >= terms.start - TOLERANCE
        self.in_force = self.started & negate(self.last)
        self.current: Mask = self.start >= terms.now - TOLERANCE if terms.with_past else True
        dated = [timing for timing in product.timings if timing.dated]
        self.instalments = {timing: Instalments(terms, timing, sweep, self.start) for timing in dated}
        merging = not (product.clock or self.layout.by_conversion)
        self.vintages = Vintages(sweep, merging=merging, with_points=self.layout.with_points)
        self.states_of: dict[Subject, list[str]] = {payment: [payment.state] for payment in product.payments}
        for move, rate in [
            *terms.model.basis.moves(product).items(),
            *terms.model.technical_moves(product).items(),
        ]:
            self.states_of.setdefault(rate, []).append(move.source)
        most = MAX_STEPS_WITH_VINTAGES if self.layout.with_vintages else MAX_STEPS
        self.watch.require(self.count < most * terms.refinement, Fault("steps", f"{most:,}"), self.start)

    def follow_fund(self, tick: Value) -> list[Value]:
        """Call it before any formula is read, with the time at which they are. Returns the fund's jumps."""
        terms, fund = self.terms, self.product.fund
        if fund and terms.simulated:
            due = {timing: dates.due for timing, dates in self.instalments.items()}
            self.fund = SimulatedFund(
                terms, fund, self.calendar, self.sweep, self.watch, due, self.start, tick
            )
            terms.fund_figure = self.fund.figure
            return self.fund.jumps()
        if fund:
            self.fund = ExpectedFund(terms, self.calendar)
            terms.fund_law = self.fund.law
        return []

    def is_timed(self, subject: Subject) -> bool:
        """Whether the subject differs between the vintages of a state."""
        entered = any(state in self.layout.with_vintages for state in self.states_of[subject])
        return entered and not self.layout.by_conversion and uses(subject.formula, Duration)

    def views(self, subject: Subject) -> list[View]:
        if not uses(subject.formula, Duration):
            return [None]
        states = dict.fromkeys(map(self.product.original, self.states_of[subject]))
        return [*states, *[None] * self.is_timed(subject)]

    def view(self, cell: Cell, formula: Formula) -> View:
        timed = uses(formula, Duration) and not self.layout.by_entry(cell)
        return self.product.original(cell.state) if timed else None

    def sample(self, readings: Readings, needed: Mapping[Subject, Mask], t: Value, elapsed: float) -> Sample:
        sample = Sample(self.terms, readings, self.vintages, needed, start=self.start, t=t, elapsed=elapsed)
        sample.values = {(s, view): sample.read(s, view) for s in needed for view in self.views(s)}
        return sample

    def check(self, sample: Sample) -> None:
        """Stop a policy for which a rate or an amount is out of range."""
        for (subject, view), value in sample.values.items():
            duration = sample.readings.duration(view, sample.t).value
            self.watch.require(in_range(subject, value), Fault("value", subject), sample.t, duration)

    def check_vintages(self, sample: Sample, vintage: Vintage, t: Value, when: Mask = True) -> None:
        """The same at the durations that a vintage holds."""
        for subject in filter(self.is_timed, sample.needed):
            worst = sample.largest(vintage, subject, _one_more_if_faulty)
            self.watch.require(negate(when & (worst > 0)), Fault("value", subject), t, worst - 1)

    def is_within_boundary(self, state: str, *, on_it: bool = False) -> Mask:
        """Whether what happens in a state in this step counts; `on_it` if it does on the boundary itself."""
        if self.product.boundary is None or state not in self.product.bounded:
            return True
        t, boundary = self.samples[Node.START].t, self.terms.boundary
        within = t < boundary - TOLERANCE
        return within | negate(self.current) | (on_it and self.start <= boundary + TOLERANCE)

    def share_before(self, t: Value) -> Value:
        """How much of the step's moves belongs to the time before t, at which a step ends."""
        return where(self.start < t - TOLERANCE, 1.0, 0.0)

    def runs(self, timing: Timing, t: Value) -> Mask:
        """Whether a payment without dates is being made from t on."""
        opens, closes = self.terms.date(timing, "opens"), self.terms.date(timing, "closes")
        return (t >= opens - TOLERANCE) & (t < closes - TOLERANCE)

    def ahead(self, t: Value) -> Value:
        """The time if it is still to come, else infinite."""
        return where(t > self.start + TOLERANCE, t, math.inf)

    def bounds_ahead(self, timing: Timing) -> list[Value]:
        """When a payment without dates opens and closes."""
        return [self.ahead(self.terms.date(timing, name)) for name in ("opens", "closes")]

    def hand_over(self, end: Value, weights: Weights, accepted: Mask, paid: dict[Expr, Value]) -> None:
        """To the next step, which starts at `end`."""
        sweep = self.sweep
        self.taken = (self.unfinished > 0) & accepted
        self.counts = self.taken & self.current
        sweep.update(self.start, end, self.taken)
        self._weights.update(weights, self.taken)
        for state, count in paid.items():
            sweep.update(state, count, self.taken)
        if isinstance(self.fund, SimulatedFund):
            self.fund.hand_over(self.taken)
        sweep.update(self.next_year, self.next_year + 1, self.taken & self.at_year)
        sweep.update(self.count, self.count + 1, self.unfinished > 0)

    def carry(self, sweep: Sweep, cells: Iterable[Cell], initial: ByCell | None = None) -> Carried:
        """Going backward, they stop at the time when the policy is valued."""
        return Carried(sweep, self.vintages, cells, self.counts if sweep.backward else self.taken, initial)

    def finish(self) -> None:
        """Call it last: a policy stops after its last step, or at a fault."""
        sound = self.watch.close(self.unfinished > 0)
        self.sweep.update(self.unfinished, 0.0, self.last | negate(sound))

    def mean(
        self, cell: Cell, node: Node, subjects: tuple[Subject, ...], function: Callable[..., Value]
    ) -> Value:
        """A function of rates as they are given, and of amounts, over the policies in a cell."""
        sample = self.samples[node]
        timed = any(uses(sampled(subject), Duration) for subject in subjects)
        if timed and self.layout.by_entry(cell) and sample.is_spread(cell):
            return sample.of_vintage(cell, subjects, function)
        return function(*(sample.values[s, self.view(cell, s.formula)] for s in subjects))

    def amount(self, payment: Payment, cell: Cell, node: Node, reserves: Reserves, factor: Value) -> Value:
        """Without sign and inflation, for a policy with that free-policy factor."""
        value = self.mean(cell, node, (payment,), lambda amount: amount)
        if not payment.reads_reserve:
            return value * factor if uses(payment.amount, Factor) else value
        return where(
            equal(value, 0), 0.0, value * self.of_reserves(payment.floored, cell, node, reserves, factor)
        )

    def reserves_in(
        self, formula: Formula, cell: Cell, node: Node, reserves: Reserves
    ) -> dict[Formula, Value]:
        """Those that the formula reads, in money of their time."""
        counterpart, accrual = self.layout.technical(cell), 1 / self.dates[node].technical
        leaves = (part for part in walk(formula) if isinstance(part, Reserve))
        return {leaf: reserves[node][leaf].get(counterpart, 0.0) * accrual for leaf in leaves}

    def of_reserves(
        self, formula: Formula, cell: Cell, node: Node, reserves: Reserves, factor: Value
    ) -> Value:
        """A formula that reads technical reserves."""
        sample = self.samples[node]
        given = self.reserves_in(formula, cell, node, reserves) | {Factor(): factor}
        if self.layout.by_entry(cell):
            given[Duration()] = sample.duration(cell)
        return sample.in_view(self.view(cell, formula), given).value(formula)
