"""The straight line that is closest to a function of formulas over an interval, across their jumps.

Using that line in place of the function changes an integral by the product of what the line misses and of
what a line would miss of the other factor, so the order of the method is kept.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from thiele.valuation.kernel.graph import Mask, Value, maximum, minimum, where
from thiele.valuation.kernel.loops import Pieces
from thiele.valuation.model.formula import Formula
from thiele.valuation.solver.cells import lagrange
from thiele.valuation.solver.reading import Binding, Reading
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

GAUSS = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_SHORTEST = 1 / 1024  # of a piece, as a share of the interval


class Line(NamedTuple):
    """By its values at the two Gauss points of the interval from 0 to 1."""

    first: Value
    second: Value

    @property
    def slope(self) -> Value:
        return math.sqrt(3) * (self.second - self.first)

    def at(self, x: float) -> Value:
        return lagrange(GAUSS, GAUSS[0], x) * self.first + lagrange(GAUSS, GAUSS[1], x) * self.second


class Fit:
    """Reads formulas between `low` and `high` of the variable that `bind` takes.

    If they may jump, the interval is cut into pieces there, and each has its own two Gauss points. Where a
    jump can only be foreseen roughly, the pieces approach it in turns. If `jumps` differs by policy,
    the fit holds only for those that have them.
    """

    def __init__(
        self,
        terms: Terms,
        formulas: Sequence[Formula],
        bind: Binding,
        low: Value,
        high: Value,
        *,
        jumps: Mask,
    ) -> None:
        self._pieces: Pieces | None = None
        start, end, exact = low, high, True
        if jumps is not False:
            start = position = terms.graph.position()
        reading = Reading(terms, start, bind, onward=True)
        if jumps is not False:
            exact = all(reading.has_jumped(formula, high) is False for formula in formulas)
            wait: Value = math.inf
            for formula in formulas:
                wait = minimum(wait, reading.time_to_jump(formula))
            wait = wait if exact else where(wait > (high - low) / 8, 0.9 * wait, wait)
            end = start + maximum(wait, _SHORTEST * (high - low))
            more = jumps & (end < high - TOLERANCE)
            end = where(more, end, high)
            self._pieces = Pieces(position, low, end, more, jumps)
        self._filled: Mask = end > start
        self._points = [start + share * (end - start) for share in GAUSS]
        self._values = [
            [(reading if exact else Reading(terms, x, bind, onward=False)).value(f, x) for f in formulas]
            for x in self._points
        ]
        per_width = 1 / maximum(high - low, 1e-30)
        self._share = (end - start) * per_width
        self._offsets = [(x - low) * per_width - 0.5 for x in self._points]

    def line(self, function: Callable[..., Value]) -> Line:
        """`function` takes the formulas' values. An empty interval gives 0."""
        first, second = (where(self._filled, function(*values), 0.0) for values in self._values)
        if not self._pieces:
            return Line(first, second)
        level = 0.5 * self._pieces.total(self._share * (first + second))
        rise = self._pieces.total(self._share * (first * self._offsets[0] + second * self._offsets[1]))
        return Line(level - math.sqrt(3) * rise, level + math.sqrt(3) * rise)

    def largest(self, function: Callable[..., Value]) -> Value:
        """The largest value, or 0, of a function of the variable and then the formulas' values."""
        first, second = (function(x, *values) for x, values in zip(self._points, self._values, strict=True))
        larger = where(self._filled, maximum(first, second), 0.0)
        return self._pieces.largest(larger) if self._pieces else larger
