"""How long a step in continuous time may be, and how wide a merged vintage, for the accuracy promised."""

import functools
import math
from collections.abc import Mapping, Sequence

from thiele.valuation.kernel.graph import (
    Mask,
    Value,
    equal,
    maximum,
    minimum,
    where,
)
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import (
    Call,
    Code,
    Column,
    Duration,
    Formula,
    Lookup,
    Number,
    Time,
    jumps_with,
    uses_only,
)
from thiele.valuation.model.product import TECHNICAL_KINDS, Payment, Product, Transition
from thiele.valuation.solver.cells import Vintage
from thiele.valuation.solver.outlook import Outlook, Window
from thiele.valuation.solver.samples import Sample, Subject
from thiele.valuation.solver.step import NODES, Step
from thiele.valuation.units import TOLERANCE

PACE = 0.08
"""The most that the forces on a state, interest included, times the step may be. The method's relative error
is then PACE^4 / 120 = 3e-7 for each unit of cumulative force."""

LATE, LATE_LEEWAY = 2.0, 1.75
"""If the last survivors hold little of the value, steps are so much longer once the cumulative force, since
the last payment began, is above the first. The error, now 3e-6 for each further unit, counts with those
survivors only, and comes to about 1e-6 at most."""

MILD_INDEXATION = 1.05

RECURRENT = 0.5
"""What the force of a move counts for if the policy can come back. Its errors then do not add up."""

BEND = 0.005
"""The most that a formula's second difference over the nodes may be, relative to its size."""

BRIEF = {Rate: 1e-3, Payment: 2.5e-4}
"""For an entrant, what the second difference times the step may be in any case: as a probability, or as a
share of the amount a year later."""

LEEWAY = 4.0
"""How much longer steps may be with vintages by entry, whose accuracy is 2e-4."""

LEEWAY_WITH_JUMPS = {Payment: 3.0, Rate: 2.0}
"""The same for the pace, if such a formula jumps with the duration: the method is then of order 2 only."""

NARROW, WIDEST, WIDEST_WITH_JUMPS = 0.5, 4.0, 1.0
"""The width of a merged vintage: at most this share of its duration, and these years. The last holds if a
formula jumps with the duration, other than by a waiting period."""

FEWEST_STEPS = 12
"""For each live state up to three, from the time a rate or a payment sets in to the time one may end.
Over a short time, the probability of a state several moves away is a high power of t, which needs them."""

STEPS_IN_A_WINDOW = 6
"""Over the time for which a benefit that is limited in duration is paid; likewise for vintages."""

STEPS_FOR_KINKS = 4
"""A year, where an amount's kinks in the technical reserve cannot be looked for within a step."""


def _part_of(window: Window) -> Value:
    return maximum(window.length, 1 / 12) / STEPS_IN_A_WINDOW


def _is_level(amount: Formula) -> bool:
    """Whether it is constant but for a mild indexation."""
    if uses_only(amount, Lookup, Column, Code):
        return True
    match amount:
        case Call("*", factors):
            return all(map(_is_level, factors))
        case Call("^", (Number(base), Call("floor", (years,)) | years)):
            match years:
                case Time() | Call("+", (Column(), Time())):
                    return 0 < base <= MILD_INDEXATION
    return False


def _pays_most_early(product: Product) -> bool:
    """A payment on one of several moves could lie with a cause that grows late."""
    return (
        len(product.live_states) == 1
        and not product.fund
        and all(_is_level(payment.amount) for payment in product.payments)
        and (len(product.transitions) == 1 or not any(payment.transition for payment in product.payments))
    )


class Pace:
    """`needed` has the rates and amounts that are read within a step, and whether this one needs them."""

    def __init__(self, step: Step, outlook: Outlook, needed: Mapping[Subject, Mask]) -> None:
        self._step = step
        self._outlook = outlook
        self._needed = needed
        self._leeway = LEEWAY if step.terms.model.is_semi_markov(step.product) else 1.0
        leeway: Value = min([self._leeway, *(LEEWAY_WITH_JUMPS[type(s)] for s in outlook.stepped)])
        self._passed = None  # the cumulative force
        if leeway == 1 and _pays_most_early(step.product):
            self._passed = step.sweep.carry(0.0)
            leeway = where(self._passed > LATE, LATE_LEEWAY, 1.0)
        self._most_pace = PACE * leeway
        self._fastest = {r: step.sweep.carry(0.0) for r in needed if isinstance(r, Rate) and step.is_timed(r)}

    def steps_a_year(self, at_start: Sample) -> Value:
        product = self._step.product
        steps = maximum(self._pace((at_start,)) / self._most_pace, self._fewest_steps_a_year())
        for window in self._outlook.windows.values():
            steps = maximum(steps, 1 / _part_of(window))
        own_reserve = any(p.reads_reserve and p.kind in TECHNICAL_KINDS for p in product.payments)
        if own_reserve or (product.reads_reserve and self._step.layout.with_vintages):
            return maximum(steps, STEPS_FOR_KINKS)
        return steps

    def allows(self, samples: Sequence[Sample]) -> Mask:
        """Whether the forces at the nodes of a step that is being tried are near those foreseen."""
        for rate, fastest in self._fastest.items():
            self._step.sweep.update(fastest, samples[-1].largest(Vintage.OLD, rate, self._paced))
        return (samples[-1].t - samples[0].t) * self._pace(samples) <= 1.5 * self._most_pace

    def hand_over(self, at_start: Sample) -> None:
        """The basis with the lower forces counts."""
        step, terms = self._step, self._step.terms
        if self._passed is None:
            return
        bases = [terms.model.basis.moves(step.product)]
        bases += [terms.model.technical_moves(step.product)] if terms.model.technical else []
        forces = [
            sum((terms.force(r, at_start.values[r, step.views(r)[0]])[0] for r in rates.values()), 0.0)
            for rates in bases
        ]
        begun = step.started
        for timing in step.product.timings:
            if dates := step.instalments.get(timing):
                begun &= (dates.paid > 0) | equal(dates.number, 0)
            else:
                begun &= step.start >= terms.date(timing, "opens") - TOLERANCE
        passed = self._passed + (step.end - step.start) * functools.reduce(minimum, forces)
        step.sweep.update(self._passed, where(begun & (self.onset < step.start), passed, 0.0), step.taken)

    def bend(self) -> Value:
        """The worst second difference against what is allowed, also for an entrant at the start."""
        timed = [
            (subject, self._outlook.entrant, needed)
            for subject, needed in self._needed.items()
            if self._step.is_timed(subject)
        ]
        bend: Value = 0.0
        for subject, reading, needed in [*self._outlook.read(self._needed), *timed]:
            if not reading.is_linear(subject.formula, self._step.end):
                a, b, c = (reading.value(subject.formula, self._step.samples[node].t) for node in NODES)
                allowed = BEND * self._leeway**2 * abs(maximum(a, c) + 1e-10)
                if reading is self._outlook.entrant:
                    allowed = maximum(allowed, self._negligible(subject))
                bend = maximum(where(needed, abs(a - 2 * b + c) / allowed, 0.0), bend)
        return bend

    def _negligible(self, subject: Subject) -> Value:
        """A second difference that is over too soon to matter. A power of the duration needs this, since it
        bends as much beside its size over any step from 0."""
        step = self._step
        size = (
            1.0 if isinstance(subject, Rate) else self._outlook.entrant.value(subject.formula, step.start + 1)
        )
        return where(size > 0, size, 0.0) * BRIEF[type(subject)] / maximum(step.end - step.start, TOLERANCE)

    def widest(self, duration: Value) -> Value:
        """How wide a merged vintage may be. None is merged before its waiting periods are over."""
        stepped = [s.amount if isinstance(s, Payment) else s.formula for s in self._outlook.stepped]
        widest: Value = (
            WIDEST_WITH_JUMPS if any(jumps_with(formula, Duration) for formula in stepped) else WIDEST
        )
        for window in self._outlook.windows.values():
            widest = minimum(widest, where(duration < window.closes, _part_of(window), math.inf))
        waits = [
            0.0,
            *(where(wait < math.inf, wait, 0.0) for wait in map(self._outlook.wait, self._outlook.stepped)),
        ]
        allowed = minimum(NARROW * duration, widest) / self._step.terms.refinement
        return where(duration > functools.reduce(maximum, waits), allowed, 0.0)

    @functools.cached_property
    def onset(self) -> Value:
        """When a rate or an amount last set in or stopped. Binary digits record which are above 0."""
        digits: Value = 0.0
        for place, (subject, reading, needed) in enumerate(self._outlook.read(self._needed)):
            if isinstance(subject, Payment) and subject.timing.dated:
                needed = self._step.instalments[subject.timing].paid > 0
            digits += where(needed & reading.is_positive(subject.formula), 2.0 ** (place % 50), 0.0)
        last_digits, last_onset = self._step.sweep.carry(0.0), self._step.sweep.carry(self._step.terms.origin)
        onset = where(equal(digits - last_digits, 0) & self._step.started, last_onset, self._step.start)
        self._step.sweep.update(last_digits, digits)
        self._step.sweep.update(last_onset, onset)
        return onset

    def _fewest_steps_a_year(self) -> Value:
        terms, t = self._step.terms, self._step.start
        endings = [
            t + self._outlook.time_to_jump(rate, stairs=False)
            for rate in self._needed
            if isinstance(rate, Rate)
        ]
        for payment in self._step.product.payments:
            dates = self._step.instalments.get(payment.timing)
            closes = dates.date(dates.number - 1) if dates else terms.date(payment.timing, "closes")
            ending = minimum(t + self._outlook.time_to_jump(payment), closes)
            endings.append(where(closes > t + TOLERANCE, ending, math.inf))
        endings += [self._step.ahead(terms.boundary)] if self._step.product.boundary else []
        soonest = functools.reduce(minimum, [*endings, terms.end])
        steps = FEWEST_STEPS * min(len(self._step.product.live_states), 3)
        return where(self._step.started, steps / maximum(soonest - self.onset, 1e-3), 0.0)

    def _paced(self, rate: Rate, _duration: Value, given: Value) -> Value:
        """A certain move counts as a force of 1: it takes no steps, but a shock can make it uncertain."""
        value, certain = self._step.terms.force(rate, given)
        return where(certain, self._step.terms.factor(rate), value)

    def _pace(self, samples: Sequence[Sample]) -> Value:
        """The force of interest, plus the largest sum of the forces out of and into a live state.

        Both bases count. The forces on earlier vintages are those at the end of the step before.
        """
        model, product, forces = self._step.terms.model, self._step.product, {}
        for rate in (rate for rate in self._needed if isinstance(rate, Rate)):
            factor = self._step.terms.factor(rate)
            found: list[Value] = [self._fastest[rate]] if rate in self._fastest else []
            for view in self._step.views(rate):
                nodes = [self._step.terms.force(rate, sample.values[rate, view]) for sample in samples]
                largest = maximum(nodes[0][0], nodes[-1][0]) if len(nodes) > 1 else nodes[0][0]
                found.append(where(nodes[len(nodes) // 2][1], factor, largest))
            forces[rate] = functools.reduce(maximum, found)
        bases = [(model.basis.moves(product), self._step.calendar.force(self._step.start))]
        if model.technical:
            bases.append((model.technical_moves(product), self._step.terms.technical_force))
        paces = []
        for rates, interest in bases:
            counted = {move: self._weight(move) * forces[rate] for move, rate in rates.items()}
            totals = [
                sum((value for move, value in counted.items() if state in (move.source, move.target)), 0.0)
                for state in product.live_states
            ]
            paces.append(functools.reduce(maximum, totals) + abs(interest))
        return functools.reduce(maximum, paces)

    def _weight(self, move: Transition) -> float:
        returns = move.source in self._step.product.reachable([move.target])
        return RECURRENT if returns and self._leeway == 1 else 1.0
