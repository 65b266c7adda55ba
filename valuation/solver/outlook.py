"""The formulas as they run on from the start of a step in continuous time, and when they will jump."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from thiele.valuation.kernel.graph import (
    Mask,
    Value,
    maximum,
    minimum,
    negate,
    where,
)
from thiele.valuation.kernel.loops import largest
from thiele.valuation.model.formula import Duration, jumps_with
from thiele.valuation.model.product import Payment
from thiele.valuation.solver.exponentials import Exponentials
from thiele.valuation.solver.reading import Reading, Tangent
from thiele.valuation.solver.samples import Readings, Subject
from thiele.valuation.solver.step import Step
from thiele.valuation.units import HORIZON


class Window(NamedTuple):
    """The durations over which a payment is made to the entrant. Endless, unless it next jumps to 0."""

    opens: Value
    length: Value

    @property
    def closes(self) -> Value:
        return self.opens + self.length


class Outlook:
    def __init__(self, step: Step, exponentials: Exponentials) -> None:
        self._step = step
        self.readings = Readings(step.terms, step.start, onward=True, exponential=exponentials)
        self.entrant = self.readings.following(
            lambda t: Tangent(t - step.start, 1.0)
        )  # who enters a state now
        self._points = self.readings.following(lambda t: Tangent(t - step.vintages.low, 1.0))
        self.stepped = [s for s in step.states_of if step.is_timed(s) and jumps_with(s.formula, Duration)]
        self.windows = {s: self._window(s) for s in self.stepped if isinstance(s, Payment)}

    def read(self, needed: Mapping[Subject, Mask]) -> Iterator[tuple[Subject, Reading, Mask]]:
        for subject, mask in needed.items():
            yield from ((subject, self.readings[view], mask) for view in self._step.views(subject))

    def time_to_jump(self, subject: Subject, *, stairs: bool = True) -> Value:
        readings = (self.readings[view] for view in self._step.views(subject))
        waits = [reading.time_to_jump(subject.formula, stairs=stairs) for reading in readings]
        if subject in self.stepped and self._step.layout.with_points:
            wait = self._points.time_to_jump(subject.formula, stairs=stairs)
            waits.append(1 / maximum(largest(where(self._step.vintages.is_point, 1 / wait, 0.0)), 1e-30))
        return functools.reduce(minimum, waits)

    def wait(self, subject: Subject) -> Value:
        """The duration at which a subject that is `stepped` first jumps for the entrant."""
        return self.entrant.time_to_jump(subject.formula)

    def _window(self, payment: Payment) -> Window:
        def after(years: Value) -> Reading:
            return self.readings.following(lambda t: Tangent(t - self._step.start + years, 1.0))

        opens = where(self.entrant.is_positive(payment.formula), 0.0, minimum(self.wait(payment), HORIZON))
        length = after(opens).time_to_jump(payment.formula)
        stops = negate(after(opens + minimum(length, HORIZON)).is_positive(payment.formula))
        return Window(opens, where(after(opens).is_positive(payment.formula) & stops, length, math.inf))
