"""A formula as a tree, and its value for many policies at given times."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from thiele.valuation.model.labels import label_positions
from thiele.valuation.model.process import Process
from thiele.valuation.model.table import Table
from thiele.valuation.units import TOLERANCE, FloatArray

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_SWITCHES = (*COMPARISONS, "floor", "min", "max", "abs")


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Time:
    """t, in years since the valuation date."""


@dataclass(frozen=True, slots=True)
class Duration:
    """The years since the policy entered its state."""


@dataclass(frozen=True, slots=True)
class Reserve:
    """The technical reserve of the policy's state or, without `premiums`, that of its benefits alone."""

    premiums: bool = True


@dataclass(frozen=True, slots=True)
class Factor:
    """What a free policy's benefits have been scaled by."""


@dataclass(frozen=True, slots=True)
class FundFigure:
    """A figure of the policy's fund, which depends on the market: one of `FUND_FIGURES`."""

    name: str


@dataclass(frozen=True, slots=True)
class Column:
    """A number in the policy's row, as it is at t = 0."""

    name: str


@dataclass(frozen=True, slots=True)
class Code:
    """The position of a text in the policy's row among `labels`, however it is spelt, or -1. `table` has them
    as its keys."""

    column: str
    labels: tuple[str, ...]
    table: Table | None = None


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or a function, by its symbol or name."""

    function: str
    arguments: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Lookup:
    table: Table
    arguments: tuple[Formula, ...]


@dataclass(frozen=True, slots=True)
class Driver:
    """A random process, read on the scenario's path at the time that is its one argument."""

    process: Process
    arguments: tuple[Formula, ...]


Formula: TypeAlias = (
    Number | Time | Duration | Reserve | Factor | FundFigure | Column | Code | Call | Lookup | Driver
)

Branch: TypeAlias = Call | Lookup | Driver
"""The parts that have arguments."""

EQUIVALENCE = Column("equivalence")
"""The premium that makes the technical reserve 0 at issue. It is solved for, not read from the row."""

FUND_FIGURES = FUND, BASE, TAKE_UP = FundFigure("fund"), FundFigure("fund_base"), FundFigure("fund_take_up")


def text_column(name: str) -> str:
    """The label of a column read as text, in a frame of policies; read as a number it keeps its name."""
    return f"{name} as text"


def walk(formula: Formula) -> Iterator[Formula]:
    """Every part of a formula, the innermost first."""
    if isinstance(formula, Branch):
        for argument in formula.arguments:
            yield from walk(argument)
    yield formula


def uses(formula: Formula, *kinds: type) -> bool:
    return any(isinstance(part, kinds) for part in walk(formula))


def uses_only(formula: Formula, *kinds: type) -> bool:
    """Beside numbers and operations."""
    return all(isinstance(part, (Call, Number, *kinds)) for part in walk(formula))


def processes(formulas: Iterable[Formula]) -> dict[str, Process]:
    """Those of the drivers that the formulas use, by name."""
    parts = (part for formula in formulas for part in walk(formula))
    return {part.process.name: part.process for part in parts if isinstance(part, Driver)}


def substitute(formula: Formula, leaves: Mapping[Formula, Formula]) -> Formula:
    """A driver counts as a leaf."""
    if isinstance(formula, Call | Lookup):
        return replace(formula, arguments=tuple(substitute(part, leaves) for part in formula.arguments))
    return leaves.get(formula, formula)


def jumps_with(formula: Formula, *kinds: type) -> bool:
    """Whether these are in an argument of a table, a driver, `floor`, a comparison, `min`, `max` or `abs`."""
    return any(
        uses(part, *kinds)
        for part in walk(formula)
        if isinstance(part, Lookup | Driver) or (isinstance(part, Call) and part.function in _SWITCHES)
    )


def is_condition(formula: Formula) -> bool:
    """Whether a factor holds a comparison. Where such a factor is 0, the other one is not needed."""
    return any(isinstance(part, Call) and part.function in COMPARISONS for part in walk(formula))


def _comparison(test: np.ufunc) -> Callable[..., FloatArray]:
    def compare(a: FloatArray, b: FloatArray) -> FloatArray:
        gap = a - b
        return np.where(np.isnan(gap), np.nan, test(gap * (np.abs(gap) > TOLERANCE), 0))

    return compare


OPERATIONS: dict[str, Callable[..., FloatArray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, a**b),
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": lambda a: np.floor(a + TOLERANCE),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
}


def evaluate(
    formula: Formula,
    policies: pd.DataFrame,
    t: FloatArray | float = 0.0,
    given: Mapping[Formula, FloatArray | float] | None = None,
    path: FloatArray | float | None = None,
) -> FloatArray:
    """The formula's value for each policy at its time t; NaN where it has none.

    `given` has the duration, the reserves and the factor, if the formula uses them. Drivers are read on
    the `path`, or else at their mean. The fund's figures have no value.
    """
    columns: dict[str, FloatArray] = {}
    with np.errstate(all="ignore"):
        values = _value(formula, policies, columns, t, given or {}, path)
    return values if np.shape(values)[-1:] == (len(policies),) else np.zeros(len(policies)) + values


def _value(
    formula: Formula,
    policies: pd.DataFrame,
    columns: dict[str, FloatArray],
    t: FloatArray | float,
    given: Mapping[Formula, FloatArray | float],
    path: FloatArray | float | None,
) -> FloatArray:
    """What is the same for all policies stays one number, and `columns` keeps those read so far."""
    match formula:
        case Duration() | Reserve() | Factor():
            return np.array(given[formula], dtype=float)
        case FundFigure():
            return np.array(np.nan)
        case Number(value):
            return np.array(value, dtype=float)
        case Time():
            return np.array(t, dtype=float)
        case Column(name):
            if name not in columns:
                columns[name] = policies[name].to_numpy(dtype=float)
            return columns[name]
        case Code(column, labels):
            codes, texts = pd.factorize(policies[text_column(column)].array)
            return np.asarray(np.append(label_positions(texts.tolist(), labels), -1.0)[codes])
        case Driver(process, arguments):
            return process.at(evaluate(arguments[0], policies, t), path)
    values = [_value(argument, policies, columns, t, given, path) for argument in formula.arguments]
    if isinstance(formula, Lookup):
        return formula.table.look_up(values)
    result = OPERATIONS[formula.function](*values)
    for argument, factor in zip(formula.arguments, values, strict=True):
        if formula.function == "*" and is_condition(argument):
            result = np.where(factor == 0, 0.0, result)
    return result
