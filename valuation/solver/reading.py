"""Formulas within one step, and the places where they jump.

Tables, drivers' paths, `floor`, comparisons, `min`, `max` and `abs` are switches: each picks a branch by the
size of an argument. A step reads every switch once, at its start, and keeps that branch, so that all formulas
are smooth within it. The argument's slope tells when the branch will change, exactly so if it is linear in t.
A switch on a simulated fund ends no step: steps are then at most a month long.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from thiele.valuation.kernel.elementary import exp, locate, log, power, spacing
from thiele.valuation.kernel.graph import (
    Expr,
    Mask,
    Value,
    divide,
    equal,
    floor,
    is_constant,
    is_nan,
    maximum,
    minimum,
    negate,
    same,
    sqrt,
    take,
    where,
)
from thiele.valuation.model.formula import (
    BASE,
    COMPARISONS,
    Call,
    Code,
    Column,
    Driver,
    Duration,
    Factor,
    Formula,
    FundFigure,
    Lookup,
    Number,
    Reserve,
    Time,
    is_condition,
    uses,
    uses_only,
    walk,
)
from thiele.valuation.model.table import NumberKey
from thiele.valuation.solver.black import expectation
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE

_TESTS: dict[str, Callable[[Value, float], Mask]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": equal,
    "!=": lambda side, zero: negate(equal(side, zero)),
}


class Tangent(NamedTuple):
    value: Value
    slope: Value = 0.0  # the derivative in t


Binding: TypeAlias = Callable[[Formula, Value], Tangent | None]
"""Gives a part of a formula its value at a t, or None to have it read as it is written."""


Exponential: TypeAlias = Callable[["Reading", Formula, float, Value], Value]
"""A quicker way to exp(scale * exponent) at a t."""


class Steady(Protocol):
    def __call__(self, value: Value, *causes: Value, by_step: bool = False) -> Value:
        """`Sweep.steady`."""


@dataclass(frozen=True)
class _Switch:
    """Keeps its branch while `argument` stays between `low` and `high`."""

    argument: Formula
    low: Value
    high: Value
    stair: bool = True  # one of many, as in a table


def _sign(x: Value) -> Value:
    return where(x > 0, 1.0, where(x < 0, -1.0, 0.0))


def _is_stepped(formula: Formula) -> bool:
    """Whether it changes only by jumps."""
    if isinstance(formula, Call) and formula.function not in ("floor", *COMPARISONS):
        return all(map(_is_stepped, formula.arguments))
    return isinstance(formula, Call | Lookup | Number | Column | Code)


class Reading:
    """Formulas at the instant `start` or, if `onward`, on the step that begins there.

    `bind` supplies the duration, the reserves and the factor. If it also supplies all that depends on time,
    t may stand for any other variable. On a clock, `steady` saves what has not changed since the last tick.
    """

    def __init__(
        self,
        terms: Terms,
        start: Value,
        bind: Binding,
        *,
        onward: bool,
        exponential: Exponential | None = None,
        steady: Steady | None = None,
    ) -> None:
        self._steady = steady
        self._exponential = exponential
        self._bind = bind
        self._terms = terms
        self._start = start
        self._onward = onward
        self._switches: dict[Formula, list[_Switch]] = {}
        self._tangents: dict[tuple[int, Value], tuple[Formula, Tangent]] = {}

    def value(self, formula: Formula, t: Value | None = None) -> Value:
        """The value at a time within the step, by default its start; NaN where the formula has none."""
        return self._tangent(formula, self._start if t is None else t).value

    def tangent(self, formula: Formula) -> Tangent:
        """At the start."""
        return self._tangent(formula, self._start)

    def is_linear(self, formula: Formula, t: Value) -> bool:
        if self._on_fund(formula):  # an expectation bends in any case, and a path is not searched for bends
            return self._terms.simulated
        return same(self._tangent(formula, self._start).slope, self._tangent(formula, t).slope)

    def is_positive(self, formula: Formula) -> Mask:
        """Whether the formula is above 0 just after the start."""
        value, slope = self._tangent(formula, self._start)
        return (value > TOLERANCE) | (slope > 0)

    def time_to_jump(self, formula: Formula, *, stairs: bool = True) -> Value:
        """Years until the first switch changes its branch, if the arguments keep their slopes.

        Without `stairs`, tables and `floor` are left out.
        """
        wait: Value = math.inf
        for switch in (switch for switch in self._switches_in(formula) if stairs or not switch.stair):
            value, slope = self._tangent(switch.argument, self._start)
            if not is_constant(slope, 0):
                until = divide(where(slope < 0, switch.low, switch.high) - value, slope)
                wait = minimum(where(until > 0, until, math.inf), wait)
        return wait

    def has_jumped(self, formula: Formula, t: Value) -> Mask:
        """Whether a switch whose argument is not linear is past its branch at t."""
        jumped: Mask = False
        for switch in self._switches_in(formula):
            if not self.is_linear(switch.argument, t):
                value = self.value(switch.argument, t)
                jumped |= (value < switch.low - TOLERANCE) | (value > switch.high + TOLERANCE)
        return jumped

    def _switches_in(self, formula: Formula) -> Iterator[_Switch]:
        self.value(formula)
        for part in dict.fromkeys(walk(formula)):
            yield from (s for s in self._switches.get(part, []) if not self._on_fund(s.argument))

    def _on_fund(self, formula: Formula) -> bool:
        return self._terms.product.fund is not None and uses(formula, FundFigure)

    def _tangent(self, formula: Formula, t: Value) -> Tangent:
        key = (id(formula), t)
        if key not in self._tangents:  # the formula is kept with its result, so that its id stays its own
            self._tangents[key] = (formula, self._bind(formula, t) or self._read(formula, t))
        return self._tangents[key][1]

    def _read(self, formula: Formula, t: Value) -> Tangent:
        if (law := self._terms.fund_law) and self._on_fund(formula):

            def read(part: Formula) -> Value:
                return self._terms.graph.input("fund base.value") if part == BASE else self.value(part, t)

            return Tangent(expectation(formula, read, law(self.value(Time(), t))))
        match formula:
            case Number(value):
                return Tangent(value)
            case Time():
                return Tangent(t, 1.0 if self._onward else 0.0)
            case Column() | Code():
                return Tangent(self._terms.column(formula))
            case Lookup():
                return Tangent(self._look_up(formula))
            case Driver(process):
                mean = self._terms.driver_mean
                return Tangent(*mean(process.name, t)) if mean else self._on_path(formula, t)
            case Call("floor", (argument,)):
                step = floor(self._nudged(argument))
                self._switches[formula] = [_Switch(argument, step, step + 1)]
                return Tangent(step)
            case Call(function) if function in COMPARISONS:
                side = self._side(formula)
                return Tangent(where(is_nan(side), math.nan, where(_TESTS[function](side, 0), 1.0, 0.0)))
            case Call("min" | "max" | "abs"):
                return self._kink(formula, t)
            case Call("exp" | "^" | "log") if self._steady and uses_only(formula, Time):
                return Tangent(self._steady(self._smooth(formula, t).value, t, by_step=True))
            case Call("exp" | "^" | "log", arguments) if self._steady and _is_stepped(formula):
                causes = [
                    cause for a in arguments if isinstance(cause := self.value(a, t), Expr) and cause.varies
                ]
                return Tangent(self._steady(self._smooth(formula, t).value, *causes))
            case Call():
                return self._smooth(formula, t)
            case Duration() | Reserve() | Factor() | FundFigure():
                raise LookupError(f"{formula} is not bound")

    def _nudged(self, argument: Formula) -> Value:
        """The argument at the start, moved by the tolerance in the direction that it is going."""
        value, slope = self._tangent(argument, self._start)
        return value + where(slope < 0, -TOLERANCE, TOLERANCE)

    def _side(self, call: Call) -> Value:
        """The sign of the first argument less the second; where they are equal, the sign to come."""
        difference = call.arguments[0] if call.function == "abs" else Call("-", call.arguments)
        gap, slope = self._tangent(difference, self._start)
        side = where(abs(gap) <= TOLERANCE, _sign(slope), where(is_nan(gap), math.nan, _sign(gap)))
        low, high = where(side < 0, -math.inf, 0.0), where(side > 0, math.inf, 0.0)
        self._switches[call] = [_Switch(difference, low, high, stair=False)]
        return side

    def _kink(self, call: Call, t: Value) -> Tangent:
        a = self._tangent(call.arguments[0], t)
        b = Tangent(-a.value, -a.slope) if call.function == "abs" else self._tangent(call.arguments[1], t)
        pick = minimum if call.function == "min" else maximum
        exact = where(is_nan(a.value), math.nan, pick(a.value, b.value))
        if (is_constant(a.slope, 0) and is_constant(b.slope, 0)) or self._on_fund(call):
            return Tangent(exact)
        side = self._side(call)
        first = side < 0 if call.function == "min" else side > 0
        value = (
            exact if same(t, self._start) else where(first, a.value, where(is_nan(side), math.nan, b.value))
        )
        return Tangent(value, where(first, a.slope, b.slope))

    def _smooth(self, call: Call, t: Value) -> Tangent:
        parts = [self._tangent(argument, t) for argument in call.arguments]
        (a, da), (b, db) = parts[0], parts[-1]

        def ratio(slope: Value, denominator: Value) -> Value:
            return 0.0 if is_constant(slope, 0) else divide(slope, denominator)

        match call.function:
            case "+":
                return Tangent(a + b, da + db)
            case "-":
                return Tangent(a - b, da - db)
            case "*":
                conditions = [
                    part.value for f, part in zip(call.arguments, parts, strict=True) if is_condition(f)
                ]
                off = functools.reduce(operator.or_, (equal(value, 0) for value in conditions), False)
                return Tangent(where(off, 0.0, a * b), where(off, 0.0, da * b + a * db))
            case "/":
                value = divide(a, b)
                return Tangent(value, ratio(da - value * db, b))
            case "^":
                base = call.arguments[0]
                if self._exponential and isinstance(base, Number) and base.value > 0:
                    value = self._exponential(self, call.arguments[1], math.log(base.value), t)
                else:
                    value = power(a, b)
                through_base = 0.0 if is_constant(da, 0) else da * b * power(a, b - 1)
                return Tangent(value, through_base + (0.0 if is_constant(db, 0) else db * value * log(a)))
            case "exp":
                value = self._exponential(self, call.arguments[0], 1.0, t) if self._exponential else exp(a)
                return Tangent(value, value * da)
            case "log":
                return Tangent(log(a), ratio(da, a))
            case _:
                value = sqrt(a)
                return Tangent(value, ratio(da, 2 * value))

    def _look_up(self, lookup: Lookup) -> Value:
        table = lookup.table
        switches = self._switches[lookup] = []
        cell: Value = 0.0
        found: Mask = True
        for key, argument in zip(table.keys, lookup.arguments, strict=True):
            if isinstance(key, NumberKey):
                row = locate(key.edges, self._nudged(argument))
                switches.append(_Switch(argument, *_bounds(key, row)))
            else:
                row = self.value(argument)
            found &= (row >= 0) & (row < len(key))
            cell = cell * len(key) + row
        cell = where(found, cell, table.values.size)
        value = take(np.append(table.values, math.nan), cell)
        return self._steady(value, cell) if self._steady else value

    def _on_path(self, driver: Driver, t: Value) -> Tangent:
        process, (time,), key = driver.process, driver.arguments, driver.process.times
        row = locate(key.edges, self._nudged(time))
        since, until = _bounds(key, row)
        self._switches[driver] = [_Switch(time, since, until)]
        cell = self._terms.path(process) * len(key) + row
        value = where((row >= 0) & (row < len(key)), take(process.values.ravel(), cell), math.nan)
        if process.slopes is None:
            return Tangent(value)
        slope, now = take(process.slopes.ravel(), cell), self._tangent(time, t)
        return Tangent(value + slope * (now.value - since), slope * now.slope)


def _bounds(key: NumberKey, row: Value) -> tuple[Value, Value]:
    """Between which numbers a row applies, the rows before the first and after the last included."""
    edges = key.edges
    if step := spacing(edges):
        low = float(edges[0]) + step * row
        return where(row < 0, -math.inf, low), where(row < len(edges) - 1, low + step, math.inf)
    padded = np.concatenate([[-math.inf], edges, [math.inf]])
    return take(padded, row + 1), take(padded, row + 2)
