"""Rates and amounts at one time within a step, for every cell."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import Mask, Value, maximum, where
from thiele.valuation.kernel.loops import largest
from thiele.valuation.model.basis import Rate
from thiele.valuation.model.formula import (
    Call,
    Column,
    Duration,
    Factor,
    Formula,
    FundFigure,
    Number,
    Reserve,
    jumps_with,
    uses,
    uses_only,
)
from thiele.valuation.model.product import Payment
from thiele.valuation.solver.cells import Cell, Vintage
from thiele.valuation.solver.fit import GAUSS, Fit, Line
from thiele.valuation.solver.reading import Exponential, Reading, Steady, Tangent
from thiele.valuation.solver.terms import Terms
from thiele.valuation.solver.vintages import POINT_WIDTH, Vintages
from thiele.valuation.units import TOLERANCE

Subject: TypeAlias = Rate | Payment

View: TypeAlias = str | None
"""Whose duration a formula reads: that of the first cell of a listed state, or with None, an entrant's."""

_RISING = 1e-30  # a slope that only tells which side of a jump at duration 0 an entrant is on
_ANY_RESERVE = 1e9


_STRAIGHT = [("*", [True, False]), ("*", [False, True]), ("/", [True, False])]


def sampled(subject: Subject) -> Formula:
    """What can be read of a subject before the technical reserves are known."""
    return subject.condition if isinstance(subject, Payment) and subject.reads_reserve else subject.formula


def _is_linear(formula: Formula) -> bool:
    """In the duration, with numbers and columns alone beside it."""
    if not uses(formula, Duration):
        return uses_only(formula, Column)
    if not isinstance(formula, Call):
        return isinstance(formula, Duration)
    moving = [uses(argument, Duration) for argument in formula.arguments]
    straight = formula.function in "+-" or (formula.function, moving) in _STRAIGHT
    return straight and all(map(_is_linear, formula.arguments))


def _fading(formula: Formula) -> tuple[Formula, float] | None:
    """The exponent and its factor, if the formula is an exponential of a line in the duration."""
    match formula:
        case Call("exp", (exponent,)) if _is_linear(exponent):
            return exponent, 1.0
        case Call("^", (Number(base), exponent)) if base > 0 and _is_linear(exponent):
            return exponent, math.log(base)
    return None


class Readings:
    """A `Reading` for each view. It takes the factor as 1 and the reserves as large, to find other jumps.

    A simulated fund is read after the payments due at the start, or `before` them.
    """

    def __init__(
        self,
        terms: Terms,
        start: Value,
        *,
        onward: bool,
        exponential: Exponential | None = None,
        before: bool = False,
        steady: Steady | None = None,
    ) -> None:
        self._steady = steady
        self._before = before
        self._exponential = exponential
        self._terms = terms
        self._start = start
        self.onward = onward
        self._readings: dict[View, Reading] = {}

    def __getitem__(self, view: View) -> Reading:
        if view not in self._readings:
            self._readings[view] = self.following(functools.partial(self.duration, view))
        return self._readings[view]

    def duration(self, view: View, t: Value) -> Tangent:
        if view is None:
            return Tangent(0.0, _RISING * self.onward)
        entered = self._terms.entered(view)
        there: Mask = self._start >= entered - TOLERANCE if self._terms.with_past else True
        return Tangent(where(there, t - entered, 0.0), where(there & self.onward, 1.0, 0.0))

    def following(self, duration: Callable[[Value], Tangent]) -> Reading:
        def bind(part: Formula, t: Value) -> Tangent | None:
            if isinstance(part, FundFigure) and self._terms.fund_figure:
                return Tangent(self._terms.fund_figure(part, t, self._before))
            if isinstance(part, Factor | Reserve):
                return Tangent(1.0 if isinstance(part, Factor) else _ANY_RESERVE)
            return duration(t) if isinstance(part, Duration) else None

        return Reading(
            self._terms,
            self._start,
            bind,
            onward=self.onward,
            exponential=self._exponential,
            steady=self._steady,
        )


class Sample:
    """The time `t`, at which the share `elapsed` of the step from `start` has passed.

    `needed` says for each subject whether the step needs it; if not, it is 0. `values` has the subjects as
    the views read them. For a vintage they are fitted over its times of entry.
    """

    def __init__(
        self,
        terms: Terms,
        readings: Readings,
        vintages: Vintages,
        needed: Mapping[Subject, Mask],
        *,
        start: Value,
        t: Value,
        elapsed: float,
    ) -> None:
        self.readings = readings
        self.needed = needed
        self.t = t
        self.following: Sample | None = None  # for the one halfway, that at the end
        self.values: dict[tuple[Subject, View], Value] = {}
        self._terms = terms
        self._vintages = vintages
        self._start = start
        self._elapsed = elapsed
        self._fits: dict[tuple[Vintage, Sequence[Subject]], Fit] = {}

    def read(self, subject: Subject, view: View) -> Value:
        return where(self.needed[subject], self.readings[view].value(sampled(subject), self.t), 0.0)

    def is_spread(self, cell: Cell) -> bool:
        """Whether a cell of a vintage holds other durations than an entrant's."""
        return cell.vintage is Vintage.OLD or self._elapsed > 0

    def duration(self, cell: Cell) -> Value:
        """That at the cell's point of its vintage."""
        if not self.is_spread(cell):
            return self.readings.duration(None, self.t).value
        low, high = self._entries(cell.vintage)
        entry = high if self._terms.product.clock else low + GAUSS[cell.point] * (high - low)
        return maximum(self._duration(cell.vintage, entry).value, 0.0)

    def _duration(self, vintage: Vintage, entry: Value) -> Tangent:
        """As a function of the time of entry. A point keeps to the step's side of a jump at either end."""
        point = vintage is Vintage.OLD and self._vintages.is_point
        inwards = self.readings.onward * POINT_WIDTH * (1 - 2 * self._elapsed)
        return Tangent(self.t - where(point, self._vintages.low - inwards, entry), where(point, 0.0, -1.0))

    def in_view(self, view: View, given: Mapping[Formula, Value]) -> Reading:
        """Reads formulas at `t`, with `given` for the reserves and the factor, and perhaps the duration."""
        kinds = (Reserve, Factor, *map(type, given))

        def bind(part: Formula, _: Value) -> Tangent | None:
            if not uses(part, *kinds):
                return Tangent(self.readings[view].value(part, self.t))
            return Tangent(given[part]) if isinstance(part, kinds) else None

        return Reading(self._terms, self.t, bind, onward=False)

    def of_vintage(self, cell: Cell, subjects: tuple[Subject, ...], function: Callable[..., Value]) -> Value:
        """A function of the subjects' values, for a cell that `is_spread`."""
        if self._terms.product.clock:
            return self._at_point(cell, subjects, function)
        line = self._line(cell.vintage, subjects, function)
        if cell.vintage is Vintage.OLD or self.following is None:
            return line.at(GAUSS[cell.point])
        # Halfway, the new vintage fills half of its final interval. Runge-Kutta's stages tilt it three times
        # as much as they should there, and not at all at the end; this mix of slopes makes up for both.
        at_end = self.following._line(cell.vintage, subjects, function)
        slope = (2 * line.slope + 2 * at_end.slope) / 3
        return line.at(0.5) + slope * (GAUSS[cell.point] - 0.25)

    def _line(self, vintage: Vintage, subjects: tuple[Subject, ...], function: Callable[..., Value]) -> Line:
        return self._fit(vintage, subjects).line(lambda *values: function(*self._masked(subjects, values)))

    def largest(self, vintage: Vintage, subject: Subject, function: Callable[..., Value]) -> Value:
        """The largest, and at least 0, of a function of the subject, a duration and its value there."""
        function = functools.partial(function, subject)
        if self._terms.product.clock:
            cell = Cell("", vintage)
            return largest(self._at_point(cell, (subject,), functools.partial(function, self.duration(cell))))
        fit = self._fit(vintage, (subject,))
        return largest(fit.largest(lambda entry, v: function(self.t - entry, *self._masked([subject], [v]))))

    def _masked(self, subjects: Sequence[Subject], values: Sequence[Value]) -> list[Value]:
        return [
            where(self.needed[subject], value, 0.0) for subject, value in zip(subjects, values, strict=True)
        ]

    def _entries(self, vintage: Vintage) -> tuple[Value, Value]:
        """A point is given some width, so that rounding does not tilt a line through it."""
        if vintage is Vintage.NEW:
            return self._start, self.t
        vintages = self._vintages
        return where(vintages.is_point, vintages.low - 1e-6, vintages.low), vintages.high

    def _at_point(self, cell: Cell, subjects: Sequence[Subject], function: Callable[..., Value]) -> Value:
        reading = self.in_view(None, {Duration(): self.duration(cell), Factor(): 1.0})
        values = self._masked(subjects, [reading.value(sampled(subject)) for subject in subjects])
        return where(self._vintages.high > self._vintages.low, function(*values), 0.0)

    def _fit(self, vintage: Vintage, subjects: tuple[Subject, ...]) -> Fit:
        def bind(part: Formula, entry: Value) -> Tangent | None:
            if not uses(part, Duration):
                return Tangent(self.readings[None].value(part, self.t))
            if aged and (exponent := _fading(part)):
                return faded(*exponent, entry)
            return self._duration(vintage, entry) if isinstance(part, Duration) else None

        def faded(exponent: Formula, scale: float, entry: Value) -> Tangent:
            """An exponential of the duration is that at the step's start, times a factor for all vintages."""

            def at(duration: Value) -> Tangent:
                def of_duration(part: Formula, _: Value) -> Tangent | None:
                    return Tangent(duration, 1.0) if isinstance(part, Duration) else None

                return Reading(self._terms, self._start, of_duration, onward=True).tangent(exponent)

            first, slope = at(self._start - entry)
            value = exp(scale * first) * exp(scale * slope * (self.t - self._start))
            return Tangent(value, -scale * slope * value)

        aged = vintage is Vintage.OLD and self._vintages.is_point is False
        if (vintage, subjects) not in self._fits:
            formulas = [sampled(subject) for subject in subjects]
            jumps = any(jumps_with(formula, Duration) for formula in formulas)
            self._fits[vintage, subjects] = Fit(
                self._terms, formulas, bind, *self._entries(vintage), jumps=jumps
            )
        return self._fits[vintage, subjects]
