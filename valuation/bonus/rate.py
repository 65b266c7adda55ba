"""The second-order rate as a function that is quick to call, period after period."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from thiele.valuation.model.formula import (
    OPERATIONS,
    Call,
    Column,
    Formula,
    Lookup,
    Reserve,
    evaluate,
    is_condition,
    uses,
)
from thiele.valuation.units import FloatArray

Reader: TypeAlias = Callable[[int, Mapping[Formula, FloatArray]], FloatArray]
"""For a position among the times and the values of the variables, which are broadcast together."""


def reader(formula: Formula, times: FloatArray) -> Reader:
    """It gives what `evaluate` would. What depends on time alone is worked out once."""
    if not uses(formula, Column, Reserve):
        known = evaluate(formula, pd.DataFrame(index=range(len(times))), times)
        return lambda i, _: known[i : i + 1]
    if not isinstance(formula, Call | Lookup):
        return lambda _, variables: variables[formula]
    parts = [reader(argument, times) for argument in formula.arguments]
    is_product = isinstance(formula, Call) and formula.function == "*"
    conditions = [n for n, argument in enumerate(formula.arguments) if is_product and is_condition(argument)]

    def read(i: int, variables: Mapping[Formula, FloatArray]) -> FloatArray:
        values = [part(i, variables) for part in parts]
        if isinstance(formula, Lookup):
            keys = np.broadcast_arrays(*values)
            return formula.table.look_up([key.ravel() for key in keys]).reshape(keys[0].shape)
        result = OPERATIONS[formula.function](*values)
        for n in conditions:
            result = np.where(values[n] == 0, 0.0, result)
        return result

    return read
