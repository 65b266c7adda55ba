"""A step on an annual or monthly clock: Thiele's difference equation.

The clock ticks at whole multiples of its step in policy time, and also at t = 0 and at the term. Rates and
amounts are read at a tick; moves happen at the next. A payment or a whole t between two ticks divides the
period into several steps, of which only the last has moves.

Reference: Koller, "Stochastic Models in Life Insurance", section 4.7.
"""

import dataclasses
import functools
import operator

from thiele.valuation.capital.shocks import RateShock
from thiele.valuation.kernel.elementary import expm1
from thiele.valuation.kernel.graph import Mask, Value, ceil, floor, maximum, minimum, where
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.product import Transition
from thiele.valuation.solver.calendar import CarriedWeights, Weights
from thiele.valuation.solver.continuous import SIMPSON
from thiele.valuation.solver.faults import Fault
from thiele.valuation.solver.forces import force, share_of_certain
from thiele.valuation.solver.reading import Reading
from thiele.valuation.solver.step import ByState, Discount, Flow, Step, credited, expected, signed, worth
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

_LONGEST_STREAM = 1 / 12
"""A continuous payment is discounted by Simpson's rule on pieces of at most this many years."""


class ClockStep(Step):
    def __init__(self, terms: Terms, sweep: Sweep, clock: float) -> None:
        super().__init__(terms, sweep)
        t, product = self.start, self.product
        self._tick, weights_at_tick = sweep.carry(0.0), CarriedWeights(sweep)
        self._tick_weights = weights_at_tick.now
        on_clock = (floor((terms.policy_time + t + TOLERANCE) / clock) + 1) * clock - terms.policy_time
        waiting = minimum(self.period.year + 1, terms.start)
        next_tick = where(self.started, minimum(on_clock, terms.end), waiting)
        self._span = where(self.in_force, next_tick - self._tick, 0.0)

        date = self._next_date()
        self._closes = self.last | (date >= next_tick - TOLERANCE)
        end = where(self.last, t, where(self._closes, next_tick, date))
        weights_at_end = self.calendar.weights(end)
        self.year = ceil(self._tick - TOLERANCE)
        self.spans_year = self._closes & (self.year < next_tick - TOLERANCE)
        self.past_share = maximum(self.year - self._tick, 0.0) / maximum(next_tick - self._tick, TOLERANCE)

        reading = Reading(terms, self._tick, onward=False)
        self._given = {r.name: self.checked(r, reading.value(r.formula), self.in_force) for r in terms.rates}
        self._read_payments(reading, end, weights_at_end)
        if not product.ordered:
            chances = self._chances_alone(None)
            for state in product.live_states:
                leaving = sum((chances[move] for move in product.exits(state)), 0.0)
                self.require(leaving <= 1 + TOLERANCE, Fault("probabilities", state))
        self.finish(
            end, weights_at_end, True, {dates.state: dates.paid for dates in self.instalments.values()}
        )
        sweep.update(self._tick, end, self.taken & self._closes)
        weights_at_tick.update(weights_at_end, self.taken & self._closes)

    def _next_date(self) -> Value:
        t = self.start
        dates = [instalments.next_date() for instalments in self.instalments.values()]
        dates.append(self.period.year + 1)
        for timing in (p.timing for p in self.product.payments if not p.transition and not p.timing.dated):
            dates += [*self.bounds_ahead(timing), self.calendar.next_knot(t), t + _LONGEST_STREAM]
        return functools.reduce(minimum, dates)

    def _read_payments(self, reading: Reading, end: Value, weights_at_end: Weights) -> None:
        def as_read(weights: Weights) -> Weights:
            """Expenses, like all amounts, are those of the tick."""
            tick = self._tick_weights
            return dataclasses.replace(
                weights, inflation=tick.inflation, added_inflation=tick.added_inflation
            )

        halfway = self.calendar.weights(0.5 * (self.start + end), since=self.start)
        nodes = [as_read(weights) for weights in (self.weights, halfway, weights_at_end)]
        in_arrears = (nodes[2], self.calendar.period(end))
        in_advance = (self._tick_weights, self.calendar.period(self._tick))
        self.due = []
        self._streams: list[Flow] = []
        self._sums: dict[Transition, list[Flow]] = {move: [] for move in self.product.transitions}
        for payment in self.product.payments:
            timing = payment.timing
            if timing.dated:
                needed = self.instalments[timing].due
            else:
                needed = self.runs(timing, self._tick if payment.transition else self.start) & self.in_force
            amount = signed(payment, self.checked(payment, reading.value(payment.amount), needed), nodes[0])
            if payment.transition:
                date = in_arrears if timing.arrears else in_advance
                self._sums[payment.transition].append(Flow(payment, amount, *date))
            elif timing.dated:
                self.due.append(Flow(payment, amount / (timing.frequency or 1), nodes[0], self.period))
            else:
                for share, weights in zip(SIMPSON, nodes, strict=True):
                    self._streams.append(
                        Flow(payment, share * (end - self.start) * amount, weights, self.period)
                    )
        self.on_move = {move: worth(flows, lambda _: 1.0) for move, flows in self._sums.items()}

    def forces(self, rate: str) -> tuple[Value, Mask]:
        return force(self.terms.model.basis.rates[rate], self._given[rate], self.terms.factor(rate))

    def _chances_alone(self, shock: RateShock | None) -> dict[Transition, Value]:
        """1 - exp(-h force) for each move, in the step that ends at a tick; 0 in any other.

        With given decrements, certain moves take everybody, in equal shares.
        """
        chances, certain = {}, {}
        for rate in self.terms.rates:
            value, certain[rate.name] = force(
                rate, self._given[rate.name], self.terms.factor(rate.name), shock
            )
            chances[rate.name] = -expm1(-self._span * value)
        by_move = {}
        for move in self.product.transitions:
            exits = [move] if self.product.ordered else self.product.exits(move.source)
            rivals = [certain[rival.rate] for rival in exits]
            share = share_of_certain(certain[move.rate], rivals)
            chance = where(functools.reduce(operator.or_, rivals), share, chances[move.rate])
            by_move[move] = where(self._closes, chance, 0.0)
        return by_move

    def _chances(self, shock: RateShock | None) -> dict[Transition, Value]:
        """The probability of each move. Given ones that a shock takes above 1 in sum are scaled down to 1."""
        chances = self._chances_alone(shock)
        for state in self.product.live_states:
            exits = self.product.exits(state)
            if self.product.ordered:
                left: Value = 1.0
                for move in exits:
                    chances[move] *= left
                    left -= chances[move]
            elif shock and len(exits) > 1:
                scale = 1 / maximum(sum((chances[move] for move in exits), 0.0), 1.0)
                chances |= {move: chances[move] * scale for move in exits}
        return chances

    def _at_risk(self, move: Transition, reserves: ByState, discount: Discount) -> Value:
        return worth(self._sums[move], discount) + reserves.get(move.target, 0.0) - reserves[move.source]

    def advance(self, probabilities: ByState) -> tuple[ByState, list[Flow]]:
        """p_k(t + h) = sum_j p_j(t) P_jk."""
        after, flows = dict(probabilities), expected(self._streams, probabilities)
        for move, chance in self._chances(None).items():
            moved = probabilities[move.source] * chance
            flows += [flow.times(moved) for flow in self._sums[move]]
            after[move.source] -= moved
            if move.target in after:
                after[move.target] += moved
        return after, flows

    def retreat(self, reserves: ByState, discount: Discount, shock: RateShock | None = None) -> ByState:
        """W_j(t) = W_j(t + h) + sum_k P_jk (b_jk + W_k(t + h) - W_j(t + h)), all discounted to t = 0."""
        before = credited(reserves, self._streams, discount)
        for move, chance in self._chances(shock).items():
            before[move.source] += chance * self._at_risk(move, reserves, discount)
        return before

    def variance(self, probabilities: ByState, reserves: ByState, discount: Discount) -> Value:
        """sum_j p_j (sum_k P_jk R_jk^2 - (sum_k P_jk R_jk)^2), with R the discounted sum at risk."""
        chances = self._chances(None)
        total: Value = 0.0
        for state, probability in probabilities.items():
            risks = [
                (chances[move], self._at_risk(move, reserves, discount)) for move in self.product.exits(state)
            ]
            mean = sum((chance * risk for chance, risk in risks), 0.0)
            total += probability * (sum((chance * risk * risk for chance, risk in risks), 0.0) - mean * mean)
        return total
