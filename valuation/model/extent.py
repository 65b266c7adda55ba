"""The least and the greatest value that a formula can take while some policies are in force."""

import itertools
import math

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import (
    COMPARISONS,
    OPERATIONS,
    Call,
    Column,
    Duration,
    Formula,
    Lookup,
    Number,
    Time,
)
from thiele.valuation.model.schedule import Cover
from thiele.valuation.model.table import NumberKey

Extent = tuple[float, float]
_ANYTHING = (-math.inf, math.inf)
_MARGIN = 1e-6  # years, by which a step may look beyond the term


def extent(formula: Formula, policies: pd.DataFrame, term: Cover) -> Extent:
    """By interval arithmetic, so it may be too wide. Where a table has no value counts for nothing."""
    match formula:
        case Number(value):
            return value, value
        case Time():
            return term.start.min() - _MARGIN, term.end.max() + _MARGIN
        case Duration():
            return 0.0, math.inf
        case Column(name):
            return _checked(policies[name].to_numpy().min(), policies[name].to_numpy().max())
        case Call("+", (Column(name), Time())):  # an age, which is highest for another policy than t is
            now = policies[name].to_numpy()
            return _checked((now + term.start).min() - _MARGIN, (now + term.end).max() + _MARGIN)
        case Lookup(table, arguments):
            cells = []
            for key, argument in zip(table.keys, arguments, strict=True):
                ends = np.array(extent(argument, policies, term))
                first, last = (
                    key.rows(ends).clip(0, len(key) - 1) if isinstance(key, NumberKey) else (0, len(key))
                )
                cells.append(slice(first, last + 1))
            values = table.values[tuple(cells)]
            return _checked(np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))
        case Call(function, arguments):
            return _of_call(function, [extent(argument, policies, term) for argument in arguments])
    return _ANYTHING


def _checked(least: float, greatest: float) -> Extent:
    return (float(least), float(greatest)) if least <= greatest else _ANYTHING


def _of_call(function: str, arguments: list[Extent]) -> Extent:
    """But for these exceptions, each operation is monotone in each argument, so the corners bound it."""
    (low, high), (last_low, last_high) = arguments[0], arguments[-1]
    if function in COMPARISONS:
        return 0.0, 1.0
    if function == "abs":
        return max(low, -high, 0.0), max(-low, high)
    if (function == "/" and last_low <= 0 <= last_high) or (function == "^" and low <= 0):
        return _ANYTHING
    with np.errstate(all="ignore"):
        corners = OPERATIONS[function](*np.array(list(itertools.product(*arguments)), dtype=float).T)
    return _checked(corners.min(), corners.max())
