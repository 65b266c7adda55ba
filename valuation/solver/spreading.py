"""Lets a step in continuous time pass monthly or finer instalments, instead of ending at each."""

import math

from thiele.valuation.kernel.graph import (
    Mask,
    Value,
    ceil,
    floor,
    maximum,
    minimum,
    negate,
    where,
)
from thiele.valuation.model.product import Timing
from thiele.valuation.solver.outlook import Outlook
from thiele.valuation.solver.step import Step
from thiele.valuation.units import TOLERANCE

SPREAD_FROM = 12  # instalments a year from which a step may hold several

FEW_INSTALMENTS = 60
"""Up to so many are not spread, since a single one is then felt in the variance."""

FEW_IN_A_WINDOW = 18.5
"""The same for a benefit that is limited in duration."""


class Spreading:
    """`possible` says, for the dates that are fine enough, whether this step may pass the next."""

    def __init__(self, step: Step, outlook: Outlook) -> None:
        self._step = step
        self._outlook = outlook
        exact = any(payment.timing.dated and payment.reads_reserve for payment in step.product.payments)
        exact |= not step.terms.model.spreading or step.terms.simulated
        fine = [timing for timing in step.instalments if (timing.frequency or 0) >= SPREAD_FROM and not exact]
        self.possible = {timing: self._may_spread(timing) for timing in fine}

    def jumps(self, timing: Timing) -> list[Value]:
        """Where the step must end at the latest."""
        date = self._step.instalments[timing].next_date(last=self.possible.get(timing, False))
        return [date, *(self._next_cut(timing, wait) for wait in self._waits(timing))]

    def _may_spread(self, timing: Timing) -> Mask:
        """Whether the step may pass the next instalment: they have begun, and no amount jumps before it.

        Spreading smooths the technical reserve, and the date on which a waiting period ends. Where either
        matters, refined steps do without, so that the check by halving sees the effect.
        """
        dates, product = self._step.instalments[timing], self._step.product
        possible = (dates.paid > 0) & dates.outstanding & (dates.number > FEW_INSTALMENTS)
        if product.reads_reserve or self._waits(timing):
            possible &= self._step.terms.refinement <= 1
        for payment in (payment for payment in product.payments if payment.timing == timing):
            possible &= (
                self._step.start + self._outlook.time_to_jump(payment) > dates.date(dates.paid) + TOLERANCE
            )
            if window := self._outlook.windows.get(payment):
                possible &= window.length * dates.frequency > FEW_IN_A_WINDOW
        return possible

    def _waits(self, timing: Timing) -> list[Value]:
        """The durations at which these instalments first jump, and stop."""
        windows = {payment: w for payment, w in self._outlook.windows.items() if payment.timing == timing}
        return [*map(self._outlook.wait, windows), *(window.closes for window in windows.values())]

    def _next_cut(self, timing: Timing, wait: Value) -> Value:
        """The next time of entry from which one instalment fewer is due after that duration."""
        dates = self._step.instalments[timing]
        index = maximum(floor((self._step.start + wait + TOLERANCE - dates.first) * dates.frequency) + 1, 0.0)
        ends_a_step = (index < dates.number) & negate(self.possible.get(timing, False))
        return where(ends_a_step, dates.date(index) - wait, math.inf)

    def inside(self, timing: Timing) -> Value:
        """How many instalments fall strictly within the step."""
        if timing not in self.possible:
            return 0.0
        dates = self._step.instalments[timing]
        before_end = ceil((self._step.end - TOLERANCE - dates.first) * dates.frequency)
        return where(self.possible[timing], maximum(minimum(before_end, dates.number) - dates.paid, 0.0), 0.0)

    def shares(self, timing: Timing) -> tuple[Value, Value, Value]:
        """The instalments within the step, as shares of the yearly amount: at its start, evenly, at its end.

        The three have the same total, mean date and mean square date as the instalments themselves, so they
        give the same value to any quadratic in time. A step need then not end at every monthly payment.
        """
        dates, number = self._step.instalments[timing], self.inside(timing)
        per_year = 1 / maximum((self._step.end - self._step.start), TOLERANCE)
        mean = (dates.date(dates.paid + 0.5 * (number - 1)) - self._step.start) * per_year
        gap = per_year / dates.frequency
        total = number / dates.frequency
        evenly = 6 * total * (mean - mean * mean - (number * number - 1) * gap * gap / 12)
        at_end = total * mean - 0.5 * evenly
        return total - evenly - at_end, evenly, at_end

    def released(self, timing: Timing, elapsed: float) -> Value:
        """How many of those instalments the `shares` have paid when this share of the step has passed."""
        at_start, evenly, _ = self.shares(timing)
        return (at_start + elapsed * evenly) * self._step.instalments[timing].frequency
