"""A step on an annual or monthly clock: Thiele's difference equation.

The clock ticks at whole multiples of its step in policy time, and also at t = 0 and at the term. Rates and
amounts are read at a tick; moves happen at the next. A payment or a whole t between two ticks divides the
period into several steps, of which only the last has moves.

Reference: Koller, "Stochastic Models in Life Insurance", sections 4.7 and 5.4.
"""

import dataclasses
import functools
import operator
from types import MappingProxyType

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.elementary import expm1
from thiele.valuation.kernel.graph import Mask, Value, ceil, floor, maximum, minimum, negate, where
from thiele.valuation.kernel.loops import largest
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.product import Payment, Transition
from thiele.valuation.solver.calendar import OF_TIME, CarriedWeights, Period, Weights
from thiele.valuation.solver.cells import ByCell, Cell, Vintage
from thiele.valuation.solver.chain import (
    Blend,
    Chain,
    Moments,
    Move,
    Outcome,
    Passage,
    mixture,
    passed,
    remembered,
)
from thiele.valuation.solver.continuous import SIMPSON
from thiele.valuation.solver.faults import Fault
from thiele.valuation.solver.flows import MARKET, Discount, Flow, credited, expected, mean, worth
from thiele.valuation.solver.forces import share_of_certain
from thiele.valuation.solver.samples import Readings, Subject
from thiele.valuation.solver.step import Node, Step
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

_LONGEST_STREAM = 1 / 12
"""A continuous payment is discounted by Simpson's rule on pieces of at most this many years."""

_FINEST = 2.0**-42
"""The ticks are placed to this share of a step, so that rounding gives no two policies different grids."""

_SECANTS = 8  # to solve for a reserve that is refunded at the start of the step


class ClockStep(Step):
    def __init__(self, terms: Terms, sweep: Sweep, clock: float) -> None:
        super().__init__(terms, sweep)
        t = self.start
        self.tick = tick = sweep.carry(terms.origin)
        self._fund_jumps = self.follow_fund(tick)
        at_tick = CarriedWeights(sweep, self.calendar.weights(terms.origin))
        ticks = terms.policy_time / clock
        phase = floor((ticks - floor(ticks + _FINEST)) / _FINEST + 0.5) * _FINEST
        on_clock = (floor(t / clock + (phase + TOLERANCE / clock)) + (1 - phase)) * clock
        on_clock = where(self.current, on_clock, minimum(on_clock, terms.now))
        waiting = minimum(self.period.year + 1, terms.start)
        next_tick = where(self.started, minimum(on_clock, terms.end), waiting)
        next_tick = next_tick if terms.cut is None else minimum(next_tick, self.ahead(terms.cut))
        whole = abs(next_tick - tick - clock) < _FINEST
        self.span = where(self.in_force, where(whole, clock, next_tick - tick), 0.0)

        date = self._next_date()
        self.closes = self.last | (date >= next_tick - TOLERANCE)
        self.end = end = where(self.last, t, where(self.closes, next_tick, date))
        self.moving = self.in_force & self.closes
        self.year = ceil(tick - TOLERANCE)
        self.spans_year = self.closes & (self.year < next_tick - TOLERANCE)
        self.past_share = maximum(self.year - tick, 0.0) / maximum(next_tick - tick, TOLERANCE)
        self.spans_entry = (
            self.closes & (tick < terms.entry - TOLERANCE) & (next_tick >= terms.entry - TOLERANCE)
        )

        needed = {subject: self._is_needed(subject) for subject in self.states_of}
        sample = self.sample(Readings(terms, tick, onward=False, steady=sweep.steady), needed, tick, 0.0)
        self.check_vintages(sample, Vintage.OLD, tick)
        self.check(sample)
        self.samples = dict.fromkeys(Node, sample)
        if terms.simulated:
            before = self.sample(Readings(terms, tick, onward=False, before=True), needed, tick, 0.0)
            self.samples |= dict.fromkeys([Node.DUE, Node.NOW], before)
            self.check(before)
        self.dates = dict.fromkeys(Node, self.weights)
        at_end = self.calendar.weights(end)
        of_time = {name: sweep.steady(getattr(at_end, name), end, by_step=True) for name in OF_TIME}
        self.dates |= {Node.MIDDLE: at_tick.now, Node.END: dataclasses.replace(at_end, **of_time)}
        paid = {dates.state: dates.paid for dates in self.instalments.values()}
        self.hand_over(end, self.dates[Node.END], True, paid)
        self.vintages.add(t, end, self.taken & self.moving)
        sweep.update(tick, end, self.taken & self.closes)
        at_tick.update(self.dates[Node.END], self.taken & self.closes)

    def share_before(self, t: Value) -> Value:
        return minimum(maximum((t - self.tick) / maximum(self.span, TOLERANCE), 0.0), 1.0)

    def _next_date(self) -> Value:
        t = self.start
        dates = [instalments.next_date() for instalments in self.instalments.values()]
        dates += [self.period.year + 1, *self._fund_jumps]
        for timing in (p.timing for p in self.product.payments if not p.transition and not p.timing.dated):
            dates += [*self.bounds_ahead(timing), self.calendar.next_knot(t), t + _LONGEST_STREAM]
        return functools.reduce(minimum, dates)

    def _is_needed(self, subject: Subject) -> Mask:
        if isinstance(subject, Rate):
            return self.in_force
        if subject.timing.dated:
            return self.instalments[subject.timing].due
        return self.runs(subject.timing, self.tick if subject.transition else self.start) & self.in_force


class ClockChain(Chain):
    """Those who enter a state in a step do so at its end, so the new vintage neither moves nor pays."""

    step: ClockStep
    quadrature = MappingProxyType({Node.START: 1.0})

    @property
    def years(self) -> Value:
        return self.step.span

    def _as_read(self, weights: Weights) -> Weights:
        """Expenses, like all amounts, are those of the tick."""
        tick = self.step.dates[Node.MIDDLE]
        read = ("inflation", "added_inflation", "medical_up", "medical_down")
        return dataclasses.replace(weights, **{name: getattr(tick, name) for name in read})

    @remembered
    def date(self, node: Node) -> tuple[Weights, Period]:
        step = self.step
        t = {Node.MIDDLE: step.tick, Node.END: step.end}.get(node, step.start)
        return self._as_read(step.dates[node]), step.calendar.period(t)

    def entry_share(self, cell: Cell, node: Node) -> Value:
        return 1.0

    def check(self) -> None:
        """Stop a policy whose given probabilities of leaving a state add up to more than 1."""
        for cell in self._moving(dict.fromkeys(self.cells, 0.0)) if not self.step.product.ordered else ():
            excess = largest(sum(self._chances_alone(cell, None).values(), -1.0))
            self.step.watch.require(
                negate(excess > TOLERANCE), Fault("probabilities", cell.state), self.step.start
            )

    def _moving(self, cells: ByCell) -> list[Cell]:
        return [cell for cell in cells if cell.vintage is not Vintage.NEW]

    def _chances_alone(self, cell: Cell, shock: RateShock | None) -> dict[Move, Value]:
        """1 - exp(-h force) for each move, in the step that ends at a tick; 0 in any other.

        With given decrements, certain moves take everybody, in equal shares.
        """
        step = self.step
        forces: dict[Move, tuple[Value, Mask]] = dict.fromkeys(self.exits(cell), (0.0, False))
        chances: dict[Move, Value] = dict.fromkeys(forces, 0.0)
        varies_otherwise = self.basis.tilt or (shock and shock.strain) or self.counts(cell) is not True
        for move in forces:
            if rate := self.basis.rates[move.transition]:
                given = step.mean(cell, Node.START, (rate,), lambda given: given)
                forces[move] = self.shocked_force(move, Node.START, rate, given, shock)
                chances[move] = -expm1(-step.span * forces[move][0])
                if not varies_otherwise:  # a table's rate holds for a year of ticks
                    chances[move] = step.sweep.steady(chances[move], given, step.span)
        for move, (_, certain) in forces.items():
            rivals = [certain] if step.product.ordered else [mask for _, mask in forces.values()]
            any_certain = functools.reduce(operator.or_, rivals)
            chance = where(any_certain, share_of_certain(certain, rivals), chances[move])
            chances[move] = where(step.closes, chance, 0.0)
        return chances

    @remembered
    def _chances(self, cell: Cell, shock: RateShock | None) -> dict[Move, Value]:
        """The probability of each move. Given ones that a shock takes above 1 in sum are scaled down to 1."""
        chances = self._chances_alone(cell, shock)
        if self.step.product.ordered:
            left: Value = 1.0
            for move in chances:
                chances[move] *= left
                left -= chances[move]
        elif (shock or self.basis.tilt) and len(chances) > 1:
            scale = 1 / maximum(sum(chances.values(), 0.0), 1.0)
            chances = {move: chance * scale for move, chance in chances.items()}
        return chances

    def _sums(self, move: Move, at_end: ByCell | None = None, at_tick: ByCell | None = None) -> list[Flow]:
        def flow(payment: Payment) -> Flow:
            node, own = (Node.END, at_end) if payment.timing.arrears else (Node.MIDDLE, at_tick)
            return self.flow(payment, move.source, node, own, self.date(node))

        return [flow(payment) for payment in self.paid_on(move)]

    @functools.cached_property
    def _stream_dates(self) -> list[Weights]:
        step = self.step
        halfway = self._as_read(step.calendar.weights(0.5 * (step.start + step.end), since=step.start))
        return [self.date(Node.START)[0], halfway, self.date(Node.END)[0]]

    def _streams(self, cells: ByCell) -> list[Flow]:
        step = self.step
        return [
            self.flow(payment, cell, Node.MIDDLE, cells, (weights, step.period)).times(
                share * (step.end - step.start)
            )
            for cell in self._moving(cells)
            for payment in self.paid_in(cell)
            if not payment.timing.dated
            for share, weights in zip(SIMPSON, self._stream_dates, strict=True)
        ]

    def due(self, values: ByCell) -> list[Flow]:
        return [flow for flow in super().due(values) if flow.cell.vintage is not Vintage.NEW]

    def passing(self, probabilities: ByCell) -> dict[Move, Value]:
        return {
            move: probabilities[cell] * chance
            for cell in self._moving(probabilities)
            for move, chance in self._chances(cell, None).items()
        }

    def advance(self, probabilities: ByCell) -> tuple[dict[Node, ByCell], list[Flow]]:
        """p_k(t + h) = sum_j p_j(t) P_jk."""
        after, flows = dict(probabilities), expected(self._streams(probabilities), probabilities)
        for move, moved in self.passing(probabilities).items():
            flows += expected(self._sums(move), {move.source: moved})
            after[move.source] -= moved
            for target, share in self.targets(move, Node.END).items():
                after[target] += passed(moved, share, move.source, target)
        return {Node.START: probabilities, Node.END: after}, flows

    def retreat(
        self, moments: Moments, discount: Discount, shock: RateShock | None = None, blend: Blend | None = None
    ) -> Passage:
        """W_j(t) = W_j(t + h) + sum_k P_jk (b_jk + W_k(t + h) - W_j(t + h)), all discounted to t = 0."""
        w, before = moments[0], [dict(values) for values in moments]
        at_risk: dict[Move, Value] = {}
        risk_premiums: dict[Move, Value] = {}
        for cell in self._moving(w):
            chances, own = self._chances(cell, shock), {cell: self._refunded(cell, w, discount)}
            parts: list[Outcome] = [(1 - sum(chances.values(), 0.0), w[cell], cell)]
            for move, chance in chances.items():
                paid = worth(self._sums(move, w, own), discount)
                risk = paid + self.destination(move, Node.END, w) - w[cell]
                at_risk[move], risk_premiums[move] = risk / discount(self.step.dates[Node.END]), chance * risk
                before[0][cell] += chance * risk
                parts += self.outcomes(move, Node.END, moments, chance, paid)
            for values, moment in zip(before[1:], mixture(parts, moments, before[0][cell]), strict=True):
                values[cell] = moment
        after_due = credited(before[0], self._streams(before[0]), discount)
        after_due = blend(after_due, Node.START) if blend else after_due
        nodes = {Node.START: after_due, Node.MIDDLE: before[0], Node.END: w}
        return Passage([after_due, *before[1:]], nodes, at_risk, risk_premiums)

    def sums_paid(self, move: Move, node: Node) -> list[Flow]:
        return self._sums(move)

    def streams(self, cell: Cell, node: Node) -> list[Flow]:
        return self._streams({cell: 0.0})

    def strains(self, move: Move, passage: Passage) -> dict[Node, Value]:
        """The move takes more of those whom it leaves. With ordered decrements the later moves lose them."""
        step, chances = self.step, self._chances(move.source, None)
        moves = list(chances)
        place = moves.index(move)
        taken, later = (moves[: place + 1], moves[place + 1 :]) if step.product.ordered else ([move], [])
        strain = (1 - sum((chances[m] for m in taken), 0.0)) * passage.at_risk[move]
        strain = strain * MARKET(step.dates[Node.END]) - sum((passage.risk_premiums[m] for m in later), 0.0)
        acts = step.moving & self.counts(move.source)
        for rival in [move] if step.product.ordered else moves:
            acts &= negate(self.is_certain(rival, Node.START))
        return {Node.START: where(acts, step.span * strain, 0.0)}

    def costs(self, move: Move, passage: Passage) -> dict[Node, Value]:
        return {node: strain * self.force(move)[0] for node, strain in self.strains(move, passage).items()}

    def while_positive(self, values: dict[Node, Value]) -> dict[Node, Value]:
        return {Node.START: where(values[Node.START] > 0, 1.0, 0.0)}

    def while_costly(self, move: Transition, weights: ByCell, passage: Passage) -> dict[Node, Value]:
        at_risk = {cell: passage.at_risk.get(Move(cell, move), 0.0) for cell in weights}
        return self.while_positive({Node.START: mean(at_risk, weights)})

    def _refunded(self, cell: Cell, w: ByCell, discount: Discount) -> Value:
        """The technical reserve before the moves. It depends on itself if one pays it in advance."""
        chances = self._chances(cell, None)
        payments = [payment for move in chances for payment in self.paid_on(move)]
        if self.basis.reserves is not None or not any(
            p.reads_reserve and not p.timing.arrears for p in payments
        ):
            return 0.0

        def gap(guess: Value) -> Value:
            result = w[cell] - guess
            for move, chance in chances.items():
                paid = worth(self._sums(move, w, {cell: guess}), discount)
                result += chance * (paid + self.destination(move, Node.END, w) - w[cell])
            return result

        last, last_gap = w[cell], gap(w[cell])
        guess = last + last_gap
        for _ in range(_SECANTS):
            new_gap = gap(guess)
            sloping = abs(new_gap - last_gap) > 1e-13 * abs(guess)
            better = where(sloping, guess - new_gap * (guess - last) / (new_gap - last_gap), guess)
            last, last_gap, guess = guess, new_gap, better
        return guess
