"""Calls of a table that give numbers, but hardly the ones that are meant."""

from collections.abc import Iterator

import numpy as np

from thiele.tasks.ingest.tables.grid import is_age
from thiele.valuation.model.formula import Call, Column, Formula, Lookup, Number, Time, walk

AGE = Call("+", (Column("age"), Time()))


def _factors(formula: Formula) -> list[Formula]:
    if isinstance(formula, Call) and formula.function == "*":
        return [factor for argument in formula.arguments for factor in _factors(argument)]
    if isinstance(formula, Call) and formula.function == "min" and Number(1.0) in formula.arguments:
        return [factor for part in formula.arguments if part != Number(1.0) for factor in _factors(part)]
    return [formula]


def misuses(formula: Formula, *, is_rate: bool) -> Iterator[tuple[str, str]]:
    """What was found, and the fix."""
    lookups = [part for part in walk(formula) if isinstance(part, Lookup)]
    for lookup in lookups:
        names = [key.name for key in lookup.table.keys]
        for name, argument in zip(names, lookup.arguments, strict=True):
            if name == "issue_age" and argument in (AGE, Call("floor", (AGE,))):
                found = f"table {lookup.table.name!r} is by the age at issue, but is given the attained age"
                yield found, f"Write {lookup.table.name}({', '.join(names)})."
    factors = _factors(formula)
    scaled = any(
        (isinstance(part, Number) and 0 < part.value <= 0.05)
        or (isinstance(part, Call) and part.function == "/")
        for factor in factors
        if not (isinstance(factor, Call) and factor.function == "^")
        for part in walk(factor)
    )
    if is_rate and len(lookups) == 1 and lookups[0] in factors and not scaled:
        table = lookups[0].table
        highest = np.nanmax(table.values)
        by_age = any(is_age(key.name) or key.name == "issue_age" for key in table.keys)
        if by_age and highest > 10 and not any(isinstance(factor, Column) for factor in factors):
            fix = f"Under tables.{table.name}, add per: 1000 for rates per mille, per: 100 for per cent, or "
            yield (
                f"table {table.name!r} has values up to {highest:g}",
                f"{fix}survivors: true for numbers alive.",
            )
