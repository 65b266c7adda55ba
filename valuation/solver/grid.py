"""Where a step in continuous time ends, and the rates and amounts at its nodes.

A step ends at the next jump: of a formula, of a payment, or of the calendar. It is shorter where forces are
high. It is tried again at half the length if a formula turns out to bend too much, to leave its range or to
have jumped unforeseen.
"""

import functools
import math

from thiele.valuation.kernel.graph import (
    Expr,
    Mask,
    Value,
    ceil,
    equal,
    maximum,
    minimum,
    negate,
    sqrt,
    where,
)
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Formula
from thiele.valuation.model.product import Payment, Timing
from thiele.valuation.solver.faults import in_range
from thiele.valuation.solver.forces import force
from thiele.valuation.solver.reading import Reading
from thiele.valuation.solver.step import Flow, Step, signed
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

PACE = 0.08
"""The most that the forces on a state, interest included, times the step may be. The method's relative error
is then PACE^4 / 120 = 3e-7 for each unit of cumulative force."""

BEND = 0.005
"""The most that a formula's second difference over the nodes may be, relative to its size."""

FEWEST_STEPS = 12
"""For each live state up to three, from the time a rate or a payment sets in to the time one may end.
Over a short time, the probability of a state several moves away is a high power of t, which needs them."""

SPREAD_FROM = 12  # instalments a year from which a step may hold several
SHORTEST = 1e-8  # a step this short is always accepted
SHORTEST_FOR_BEND = 2.0**-12


class GriddedStep(Step):
    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        super().__init__(terms, sweep)
        self._reading = Reading(terms, self.start, onward=True)
        self._spreads = {
            t: self._may_spread(t) for t in self.instalments if (t.frequency or 0) >= SPREAD_FROM
        }
        self._needs = self._formulas_needed()
        at_start = {
            subject: self.checked(subject, self._reading.value(formula), needed)
            for subject, (formula, needed) in self._needs.items()
        }
        instant = Reading(terms, self.start, onward=False)
        self.due = []
        for payment in (payment for payment in self.product.payments if payment.timing.dated):
            dates = self.instalments[payment.timing]
            amount = self.checked(payment, instant.value(payment.amount), dates.due) / dates.frequency
            self.due.append(Flow(payment, signed(payment, amount, self.weights), self.weights, self.period))
        self.year, self.spans_year = self.next_year, self.at_year

        # A step is cut into `refinement` parts: `goal` is its end, and `parts` how many are still to come.
        goal, parts, longest = sweep.carry(0.0), sweep.carry(0.0), sweep.carry(math.inf)
        jump = maximum(self._next_jump(), self.start + 0.1 * TOLERANCE)
        fresh = equal(parts, 0) | (goal > jump + TOLERANCE)
        aim = where(fresh, self._aim(jump, at_start, longest), goal)
        remaining = where(fresh, terms.refinement, parts)
        end = where(self.last, self.start, aim - (aim - self.start) * (1 - 1 / remaining))
        self.length = end - self.start
        self.times = (self.start, self.start + 0.5 * self.length, end)
        self.nodes = (self.weights, *(self.calendar.weights(t, since=self.start) for t in self.times[1:]))

        values, regular, bend = self._read_nodes(at_start)
        self.given = {s.name: nodes for s, nodes in values.items() if isinstance(s, Rate)}
        self.amounts = {s: nodes for s, nodes in values.items() if isinstance(s, Payment)}
        regular &= self.length * self._pace(self.given) <= 1.5 * PACE
        smooth = (bend <= 1) | (self.length <= SHORTEST_FOR_BEND)
        self.accepted = (regular & smooth) | (self.length <= SHORTEST)
        allowed = maximum(0.9 * self.length * terms.refinement / sqrt(bend + 1e-30), SHORTEST_FOR_BEND / 2)
        sweep.update(goal, aim)
        sweep.update(parts, where(self.accepted, remaining - 1, 0.0))
        sweep.update(longest, where(self.accepted, allowed, 0.5 * self.length))
        self.paid = {
            dates.state: dates.paid + self._inside(timing) for timing, dates in self.instalments.items()
        }

    def _formulas_needed(self) -> dict[Rate | Payment, tuple[Formula, Mask]]:
        """The formulas that are read within a step, each with whether this step needs it."""
        needs: dict[Rate | Payment, tuple[Formula, Mask]] = {}
        for payment in self.product.payments:
            if not payment.timing.dated:
                needs[payment] = (payment.amount, self.runs(payment.timing, self.start))
            elif payment.timing in self._spreads:
                needs[payment] = (payment.amount, self._spreads[payment.timing])
        return needs | {rate: (rate.formula, self.in_force) for rate in self.terms.rates}

    def _may_spread(self, timing: Timing) -> Mask:
        """Whether the step may pass the next instalment: they have begun, and no amount jumps before it."""
        dates = self.instalments[timing]
        possible = (dates.paid > 0) & dates.outstanding
        for payment in (payment for payment in self.product.payments if payment.timing == timing):
            jump = self.start + self._reading.time_to_jump(payment.amount)
            possible &= jump > dates.date(dates.paid) + TOLERANCE
        return possible

    def _next_jump(self) -> Value:
        terms, t = self.terms, self.start
        jumps = [self.calendar.next_knot(t), where(self.started, terms.end, terms.start)]
        for timing in self.product.timings:
            if timing.dated:
                jumps.append(self.instalments[timing].next_date(last=self._spreads.get(timing, False)))
            else:
                jumps += self.bounds_ahead(timing)
        for formula, needed in self._needs.values():
            if isinstance(wait := self._reading.time_to_jump(formula), Expr):
                jumps.append(where(needed, t + wait, math.inf))
        return functools.reduce(minimum, jumps)

    def _aim(self, jump: Value, at_start: dict[Rate | Payment, Value], longest: Value) -> Value:
        """The end of the first of as few equal steps as will reach the next jump."""
        pace = self._pace({s.name: (value,) for s, value in at_start.items() if isinstance(s, Rate)})
        steps_a_year = maximum(maximum(pace / PACE, self._fewest_steps_a_year()), 1 / longest)
        steps = maximum(ceil((jump - self.start) * steps_a_year), 1.0)
        return where(steps > 1, self.start + (jump - self.start) / steps, jump)

    def _onset(self) -> Value:
        """When a rate or an amount last set in or stopped. Binary digits record which are above 0."""
        digits: Value = 0.0
        for place, (subject, (formula, needed)) in enumerate(self._needs.items()):
            if isinstance(subject, Payment) and subject.timing.dated:
                needed = self.instalments[subject.timing].paid > 0
            digits += where(needed & self._reading.is_positive(formula), 2.0 ** (place % 50), 0.0)
        last_digits, last_onset = self.sweep.carry(0.0), self.sweep.carry(0.0)
        onset = where(equal(digits - last_digits, 0) & self.started, last_onset, self.start)
        self.sweep.update(last_digits, digits)
        self.sweep.update(last_onset, onset)
        return onset

    def _fewest_steps_a_year(self) -> Value:
        terms, t, reading = self.terms, self.start, self._reading
        endings = [t + reading.time_to_jump(rate.formula, stairs=False) for rate in terms.rates]
        for payment in self.product.payments:
            dates = self.instalments.get(payment.timing)
            closes = dates.date(dates.number - 1) if dates else terms.date(payment.timing, "closes")
            ending = minimum(t + reading.time_to_jump(payment.amount), closes)
            endings.append(where(closes > t + TOLERANCE, ending, math.inf))
        soonest = functools.reduce(minimum, [*endings, terms.end])
        steps = FEWEST_STEPS * min(len(self.product.live_states), 3)
        return where(self.started, steps / maximum(soonest - self._onset(), 1e-3), 0.0)

    def _pace(self, given: dict[str, tuple[Value, ...]]) -> Value:
        """The force of interest, plus the largest sum of the forces out of and into a live state.

        A certain move counts as a force of 1: it takes no steps itself, but a shock can make it uncertain.
        """
        forces = {}
        for rate in self.terms.rates:
            factor = self.terms.factor(rate.name)
            nodes = [force(rate, value, factor) for value in given[rate.name]]
            largest = maximum(nodes[0][0], nodes[-1][0]) if len(nodes) > 1 else nodes[0][0]
            forces[rate.name] = where(nodes[len(nodes) // 2][1], factor, largest)
        totals = [
            sum(
                (
                    forces[move.rate]
                    for move in self.product.transitions
                    if state in (move.source, move.target)
                ),
                0.0,
            )
            for state in self.product.live_states
        ]
        return functools.reduce(maximum, totals) + abs(self.calendar.force(self.start))

    def _read_nodes(
        self, at_start: dict[Rate | Payment, Value]
    ) -> tuple[dict[Rate | Payment, tuple[Value, ...]], Mask, Value]:
        """Each formula at the nodes; whether all stay in range and on their branch; the worst bend / BEND."""
        values, reading, later = {}, self._reading, self.times[1:]
        regular: Mask = True
        bend: Value = 0.0
        for subject, (formula, needed) in self._needs.items():
            nodes = [at_start[subject]]
            for t in later:
                regular &= negate(needed & reading.has_jumped(formula, t))
                value = where(needed, reading.value(formula, t), 0.0)
                if value is not nodes[0]:
                    regular &= in_range(subject, value)
                    value = where(in_range(subject, value), value, 0.0)
                nodes.append(value)
            if not reading.is_linear(formula, later[1]):
                size = maximum(nodes[0], nodes[2]) + 1e-10
                bend = maximum(abs(nodes[0] - 2 * nodes[1] + nodes[2]) / (BEND * abs(size)), bend)
            values[subject] = tuple(nodes)
        return values, regular, bend

    def _inside(self, timing: Timing) -> Value:
        """How many instalments fall strictly within the step."""
        if timing not in self._spreads:
            return 0.0
        dates = self.instalments[timing]
        before_end = ceil((self.times[2] - TOLERANCE - dates.first) * dates.frequency)
        return where(self._spreads[timing], maximum(minimum(before_end, dates.number) - dates.paid, 0.0), 0.0)

    def spread(self, timing: Timing) -> tuple[Value, Value, Value]:
        """The instalments within the step, as shares of the yearly amount: at its start, evenly, at its end.

        The three have the same total, mean date and mean square date as the instalments themselves, so they
        give the same value to any quadratic in time. A step need then not end at every monthly payment.
        """
        dates, number = self.instalments[timing], self._inside(timing)
        per_year = 1 / maximum(self.length, TOLERANCE)
        mean = (dates.date(dates.paid + 0.5 * (number - 1)) - self.start) * per_year
        gap = per_year / dates.frequency
        total = number / dates.frequency
        evenly = 6 * total * (mean - mean * mean - (number * number - 1) * gap * gap / 12)
        at_end = total * mean - 0.5 * evenly
        return total - evenly - at_end, evenly, at_end
