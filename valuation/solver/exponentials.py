"""Saves two in three of the exponentials in formulas, which are much of a step's work.

One that never jumps is at a step's start what it was at the end of the step before. If its exponent is linear
in time, as in Gompertz's law, it is halfway the geometric mean of the two.
"""

from thiele.valuation.kernel.elementary import exp
from thiele.valuation.kernel.graph import Expr, Mask, Value, same, sqrt
from thiele.valuation.kernel.program import Sweep
from thiele.valuation.model.formula import (
    Duration,
    Factor,
    Formula,
    FundFigure,
    Reserve,
    Time,
    jumps_with,
    uses,
)
from thiele.valuation.solver.reading import Reading


class Exponentials:
    def __init__(self, sweep: Sweep, origin: Value, start: Value) -> None:
        self._sweep = sweep
        self._origin = origin
        self._start = start
        self._carried: dict[tuple[Formula, float], tuple[Expr, Reading]] = {}
        self.halfway: Value = start  # these two are set once the step's length is known
        self.end: Value = start

    def __call__(self, reading: Reading, exponent: Formula, scale: float, t: Value) -> Value:
        """exp(scale * exponent) at t."""
        smooth = uses(exponent, Time) and not (
            uses(exponent, Duration, Reserve, Factor, FundFigure) or jumps_with(exponent, Time)
        )
        if smooth and same(t, self._start):
            if (exponent, scale) not in self._carried:
                first = self._sweep.carry(exp(scale * reading.value(exponent, self._origin)))
                self._carried[exponent, scale] = (first, reading)
            return self._carried[exponent, scale][0]
        if smooth and same(t, self.halfway) and reading.is_linear(exponent, self.end):
            return sqrt(
                self(reading, exponent, scale, self._start) * self(reading, exponent, scale, self.end)
            )
        return exp(scale * reading.value(exponent, t))

    def hand_over(self, taken: Mask) -> None:
        """Call it once all formulas have been read at the start."""
        for (exponent, scale), (state, reading) in self._carried.items():
            self._sweep.update(state, self(reading, exponent, scale, self.end), taken)
