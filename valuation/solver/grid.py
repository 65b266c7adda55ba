"""Where a step in continuous time ends, and the rates and amounts at its nodes.

A step ends at the next jump: of a formula, of a payment, or of the calendar. It is shorter where forces are
high. It is tried again at half the length if a formula turns out to bend too much, to leave its range or to
have jumped unforeseen.
"""

import functools
import math
from collections.abc import Iterator, Sequence

from thiele.valuation.kernel.graph import (
    Expr,
    Mask,
    Value,
    ceil,
    equal,
    floor,
    maximum,
    minimum,
    negate,
    same,
    sqrt,
    where,
)
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import Duration, Factor, Formula, Reserve, jumps_with, uses
from thiele.valuation.model.product import Payment, Timing, Transition
from thiele.valuation.solver.cells import Cell, Vintage
from thiele.valuation.solver.exponentials import Exponentials
from thiele.valuation.solver.faults import in_range
from thiele.valuation.solver.fit import Fit
from thiele.valuation.solver.forces import force
from thiele.valuation.solver.reading import Reading, Tangent
from thiele.valuation.solver.samples import Readings, Sample, Subject
from thiele.valuation.solver.step import NODES, Node, Reserves, Step
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

PACE = 0.08
"""The most that the forces on a state, interest included, times the step may be. The method's relative error
is then PACE^4 / 120 = 3e-7 for each unit of cumulative force."""

RECURRENT = 0.5
"""What the force of a move counts for if the policy can come back. Its errors then do not add up."""

BEND = 0.005
"""The most that a formula's second difference over the nodes may be, relative to its size."""

LEEWAY = 4.0
"""How much longer steps may be with vintages by entry, whose cost grows with the square of their number."""

LEEWAY_WITH_JUMPS = {Payment: 3.0, Rate: 2.0}
"""The same for the pace, if such a formula jumps with the duration: the method is then of order 2 only."""

NARROW, WIDEST, WIDEST_WITH_JUMPS = 0.5, 4.0, 1.0
"""The width of a merged vintage: at most this share of its duration, and these years. The last holds if a
formula jumps with the duration, other than by a waiting period."""

FEWEST_STEPS = 12
"""For each live state up to three, from the time a rate or a payment sets in to the time one may end.
Over a short time, the probability of a state several moves away is a high power of t, which needs them."""

FEW_INSTALMENTS = 60
"""Up to so many are not spread, since a single one is then felt in the variance."""

STEPS_FOR_KINKS = 4
"""A year, where an amount's kinks in the technical reserve cannot be looked for within a step."""

SPREAD_FROM = 12  # instalments a year from which a step may hold several
SHORTEST = 1e-8  # a step this short is always accepted
SHORTEST_FOR_BEND = 2.0**-12


class GriddedStep(Step):
    def __init__(self, terms: Terms, sweep: Sweep) -> None:
        super().__init__(terms, sweep)
        payments = self.product.payments
        self._leeway = LEEWAY if terms.model.is_semi_markov(self.product) else 1.0
        self._stepped = [s for s in self.states_of if self.is_timed(s) and jumps_with(s.formula, Duration)]
        self._most_pace = PACE * min([self._leeway, *(LEEWAY_WITH_JUMPS[type(s)] for s in self._stepped)])
        self._exponentials = exponentials = Exponentials(sweep, terms.origin, self.start)
        self._readings = Readings(terms, self.start, onward=True, exponential=exponentials)
        self._entrant = self._readings.following(lambda t: Tangent(t - self.start, 1.0))
        self._spreads = {
            timing: self._may_spread(timing)
            for timing in self.instalments
            if (timing.frequency or 0) >= SPREAD_FROM
            and not any(p.timing.dated and p.reads_reserve for p in payments)
        }
        self._needed = self._subjects_needed()
        self._fits: dict[tuple[Formula, str, Value], Fit] = {}
        self._fastest: dict[Rate, Expr] = {
            r: sweep.carry(0.0) for r in self._needed if isinstance(r, Rate) and self.is_timed(r)
        }
        at_start = self.sample(self._readings, self._needed, self.start, 0.0)
        due: dict[Subject, Mask] = {p: self.instalments[p.timing].due for p in payments if p.timing.dated}
        on_date = self.sample(
            Readings(terms, self.start, onward=False, exponential=exponentials), due, self.start, 0.0
        )
        self.year, self.spans_year = self.next_year, self.at_year
        self.moving = self.in_force
        opens, closes = self.entry_window
        self.spans_entry = (self.start >= opens - TOLERANCE) & (self.start < closes - TOLERANCE)

        # A step is cut into `refinement` parts: `goal` is its end, and `parts` how many are still to come.
        goal, parts, longest = sweep.carry(0.0), sweep.carry(0.0), sweep.carry(math.inf)
        jump = maximum(self._next_jump(), self.start + 0.1 * TOLERANCE)
        fresh = equal(parts, 0) | (goal > jump + TOLERANCE)
        aim = where(fresh, self._aim(jump, at_start, longest), goal)
        remaining = where(fresh, terms.refinement, parts)
        self.end = end = where(self.last, self.start, aim - (aim - self.start) * (1 - 1 / remaining))
        self.length = end - self.start
        exponentials.halfway, exponentials.end = self.start + 0.5 * self.length, end
        halfway = self.sample(self._readings, self._needed, exponentials.halfway, 0.5)
        at_end = self.sample(self._readings, self._needed, end, 1.0)
        halfway.following = at_end
        self.samples = dict(zip(Node, (at_start, halfway, at_end, on_date, at_start), strict=True))
        self.dates = dict.fromkeys(Node, self.weights)
        self.dates[Node.END] = self.calendar.weights(end, since=self.start)
        self.dates[Node.MIDDLE] = self.calendar.halfway(self.start, end, self.weights, self.dates[Node.END])

        regular = self._keep_in_range()
        regular &= self.length * self._pace((at_start, halfway, at_end)) <= 1.5 * self._most_pace
        bend = self._bend()
        smooth = (bend <= 1) | (self.length <= SHORTEST_FOR_BEND)
        accepted = (regular & smooth) | (self.length <= SHORTEST)
        allowed = maximum(0.9 * self.length * terms.refinement / sqrt(bend + 1e-30), SHORTEST_FOR_BEND / 2)
        sweep.update(goal, aim)
        sweep.update(parts, where(accepted, remaining - 1, 0.0))
        sweep.update(longest, where(accepted, allowed, 0.5 * self.length))
        paid = {dates.state: dates.paid + self._inside(timing) for timing, dates in self.instalments.items()}
        self.hand_over(end, self.dates[Node.END], accepted, paid)
        self.vintages.add(self.start, end, self.taken & self.moving, self._widest)

        for rate, fastest in self._fastest.items():
            sweep.update(fastest, at_end.largest(Vintage.OLD, rate, self._paced))
        for vintage in (Vintage.OLD, Vintage.NEW):
            self.check_vintages(at_end, vintage, end - 2 * TOLERANCE, accepted)
        self.check_vintages(on_date, Vintage.OLD, self.start)
        self.check(at_start)
        self.check(on_date)

    def finish(self) -> None:
        self._exponentials.hand_over(self.taken)
        super().finish()

    def _subjects_needed(self) -> dict[Subject, Mask]:
        """The rates and amounts that are read within a step, each with whether this step needs it."""
        needed: dict[Subject, Mask] = {}
        for subject in self.states_of:
            if isinstance(subject, Rate):
                needed[subject] = self.in_force
            elif not subject.timing.dated:
                needed[subject] = self.runs(subject.timing, self.start)
            elif subject.timing in self._spreads:
                needed[subject] = self._spreads[subject.timing]
        return needed

    def _read(self) -> Iterator[tuple[Subject, Reading, Mask]]:
        for subject, needed in self._needed.items():
            yield from ((subject, self._readings[view], needed) for view in self.views(subject))

    def _time_to_jump(self, subject: Subject, *, stairs: bool = True) -> Value:
        waits = (
            self._readings[view].time_to_jump(subject.formula, stairs=stairs) for view in self.views(subject)
        )
        return functools.reduce(minimum, waits)

    def _may_spread(self, timing: Timing) -> Mask:
        """Whether the step may pass the next instalment: they have begun, and no amount jumps before it.

        Spreading smooths the technical reserve, and the date on which a waiting period ends. Where either
        matters, refined steps do without, so that the check by halving sees the effect.
        """
        dates, product = self.instalments[timing], self.product
        possible = (dates.paid > 0) & dates.outstanding & (dates.number > FEW_INSTALMENTS)
        if product.reads_reserve or self._waits(timing):
            possible &= self.terms.refinement <= 1
        for payment in (payment for payment in product.payments if payment.timing == timing):
            possible &= self.start + self._time_to_jump(payment) > dates.date(dates.paid) + TOLERANCE
        return possible

    def _wait(self, subject: Subject) -> Value:
        """The duration at which the subject first jumps, for one who enters the state now."""
        return self._entrant.time_to_jump(subject.formula)

    def _widest(self, duration: Value) -> Value:
        """How wide a merged vintage may be. None is merged before its waiting periods are over."""
        stepped = [s.amount if isinstance(s, Payment) else s.formula for s in self._stepped]
        widest = WIDEST_WITH_JUMPS if any(jumps_with(formula, Duration) for formula in stepped) else WIDEST
        waits = [0.0, *(where(wait < math.inf, wait, 0.0) for wait in map(self._wait, self._stepped))]
        allowed = minimum(NARROW * duration, widest) / self.terms.refinement
        return where(duration > functools.reduce(maximum, waits), allowed, 0.0)

    def _waits(self, timing: Timing) -> list[Value]:
        return [self._wait(s) for s in self._stepped if isinstance(s, Payment) and s.timing == timing]

    def _next_cut(self, timing: Timing, wait: Value) -> Value:
        """The next time of entry from which one instalment fewer is due after the waiting period."""
        dates = self.instalments[timing]
        index = maximum(floor((self.start + wait + TOLERANCE - dates.first) * dates.frequency) + 1, 0.0)
        ends_a_step = (index < dates.number) & negate(self._spreads.get(timing, False))
        return where(ends_a_step, dates.date(index) - wait, math.inf)

    def _next_jump(self) -> Value:
        terms, t = self.terms, self.start
        jumps = [self.calendar.next_knot(t), where(self.started, terms.end, terms.start)]
        jumps += [where(terms.dated, self.ahead(bound), math.inf) for bound in self.entry_window]
        jumps += [self.ahead(self._onset + self._wait(subject)) for subject in self._stepped]
        for timing in self.product.timings:
            if timing.dated:
                jumps.append(self.instalments[timing].next_date(last=self._spreads.get(timing, False)))
                jumps += [self._next_cut(timing, wait) for wait in self._waits(timing)]
            else:
                jumps += self.bounds_ahead(timing)
        for subject, needed in self._needed.items():
            if isinstance(wait := self._time_to_jump(subject), Expr):
                jumps.append(where(needed, t + wait, math.inf))
        return functools.reduce(minimum, jumps)

    def _aim(self, jump: Value, at_start: Sample, longest: Value) -> Value:
        """The end of the first of as few equal steps as will reach the next jump."""
        steps_a_year = maximum(self._pace((at_start,)) / self._most_pace, self._fewest_steps_a_year())
        own_reserve = any(p.reads_reserve and p.kind in ("premium", "benefit") for p in self.product.payments)
        if own_reserve or (self.product.reads_reserve and self.layout.with_vintages):
            steps_a_year = maximum(steps_a_year, STEPS_FOR_KINKS)
        steps = maximum(ceil((jump - self.start) * maximum(steps_a_year, 1 / longest)), 1.0)
        return where(steps > 1, self.start + (jump - self.start) / steps, jump)

    @functools.cached_property
    def _onset(self) -> Value:
        """When a rate or an amount last set in or stopped. Binary digits record which are above 0."""
        digits: Value = 0.0
        for place, (subject, reading, needed) in enumerate(self._read()):
            if isinstance(subject, Payment) and subject.timing.dated:
                needed = self.instalments[subject.timing].paid > 0
            digits += where(needed & reading.is_positive(subject.formula), 2.0 ** (place % 50), 0.0)
        last_digits, last_onset = self.sweep.carry(0.0), self.sweep.carry(self.terms.origin)
        onset = where(equal(digits - last_digits, 0) & self.started, last_onset, self.start)
        self.sweep.update(last_digits, digits)
        self.sweep.update(last_onset, onset)
        return onset

    def _fewest_steps_a_year(self) -> Value:
        terms, t = self.terms, self.start
        endings = [
            t + self._time_to_jump(rate, stairs=False) for rate in self._needed if isinstance(rate, Rate)
        ]
        for payment in self.product.payments:
            dates = self.instalments.get(payment.timing)
            closes = dates.date(dates.number - 1) if dates else terms.date(payment.timing, "closes")
            ending = minimum(t + self._time_to_jump(payment), closes)
            endings.append(where(closes > t + TOLERANCE, ending, math.inf))
        soonest = functools.reduce(minimum, [*endings, terms.end])
        steps = FEWEST_STEPS * min(len(self.product.live_states), 3)
        return where(self.started, steps / maximum(soonest - self._onset, 1e-3), 0.0)

    def _paced(self, rate: Rate, _duration: Value, given: Value) -> Value:
        """A certain move counts as a force of 1: it takes no steps, but a shock can make it uncertain."""
        factor = self.terms.factor(rate)
        value, certain = force(rate, given, factor)
        return where(certain, factor, value)

    def _pace(self, samples: Sequence[Sample]) -> Value:
        """The force of interest, plus the largest sum of the forces out of and into a live state.

        Both bases count. The forces on earlier vintages are those at the end of the step before.
        """
        model, product, forces = self.terms.model, self.product, {}
        for rate in (rate for rate in self._needed if isinstance(rate, Rate)):
            factor = self.terms.factor(rate)
            found: list[Value] = [self._fastest[rate]] if rate in self._fastest else []
            for view in self.views(rate):
                nodes = [force(rate, sample.values[rate, view], factor) for sample in samples]
                largest = maximum(nodes[0][0], nodes[-1][0]) if len(nodes) > 1 else nodes[0][0]
                found.append(where(nodes[len(nodes) // 2][1], factor, largest))
            forces[rate] = functools.reduce(maximum, found)
        bases = [(model.basis.moves(product), self.calendar.force(self.start))]
        if model.technical:
            bases.append((model.technical_moves(product), self.terms.technical_force))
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
        returns = move.source in self.product.reachable([move.target])
        return RECURRENT if returns and self._leeway == 1 else 1.0

    def _keep_in_range(self) -> Mask:
        """Whether all formulas stay in range and on their branch. Values that do not are replaced by 0."""
        regular: Mask = True
        for sample in (self.samples[node] for node in NODES[1:]):
            for subject, reading, needed in self._read():
                regular &= negate(needed & reading.has_jumped(subject.formula, sample.t))
            for (subject, view), value in sample.values.items():
                if not same(value, self.samples[Node.START].values[subject, view]):
                    regular &= in_range(subject, value)
                    sample.values[subject, view] = where(in_range(subject, value), value, 0.0)
        return regular

    def _bend(self) -> Value:
        """The worst second difference against what is allowed, also for an entrant at the start."""
        timed = [
            (subject, self._entrant, needed)
            for subject, needed in self._needed.items()
            if self.is_timed(subject)
        ]
        bend: Value = 0.0
        for subject, reading, needed in [*self._read(), *timed]:
            if not reading.is_linear(subject.formula, self.end):
                a, b, c = (reading.value(subject.formula, self.samples[node].t) for node in NODES)
                allowed = BEND * self._leeway**2 * abs(maximum(a, c) + 1e-10)
                bend = maximum(where(needed, abs(a - 2 * b + c) / allowed, 0.0), bend)
        return bend

    def _inside(self, timing: Timing) -> Value:
        """How many instalments fall strictly within the step."""
        if timing not in self._spreads:
            return 0.0
        dates = self.instalments[timing]
        before_end = ceil((self.end - TOLERANCE - dates.first) * dates.frequency)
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

    def of_reserves(
        self, formula: Formula, cell: Cell, node: Node, reserves: Reserves, factor: Value
    ) -> Value:
        """Once the reserves are known all through the step, the formula is fitted across its kinks."""
        if cell.vintage is not Vintage.FIRST or not {node} <= set(NODES) <= reserves.keys():
            return super().of_reserves(formula, cell, node, reserves, factor)
        reading = self._readings[self.view(cell, formula)]

        def bind(part: Formula, x: Value) -> Tangent | None:
            if isinstance(part, Reserve):
                return _parabola(*(self.reserves_in(part, cell, n, reserves)[part] for n in NODES), x=x)
            if not uses(part, Reserve, Factor):
                return _parabola(*(reading.value(part, self.samples[n].t) for n in NODES), x=x)
            return Tangent(factor) if isinstance(part, Factor) else None

        key = (formula, cell.state, factor)
        if key not in self._fits:
            self._fits[key] = Fit(self.terms, [formula], bind, 0.0, 1.0, jumps=True)
        return self._fits[key].line(lambda value: value).at(node / 2)


def _parabola(first: Value, middle: Value, last: Value, *, x: Value) -> Tangent:
    """Through these values at 0, 1/2 and 1."""
    if same(first, last):
        return Tangent(first)
    curvature = 2 * (first - 2 * middle + last)
    slope = last - first - curvature
    return Tangent(first + x * (slope + curvature * x), slope + 2 * curvature * x)
