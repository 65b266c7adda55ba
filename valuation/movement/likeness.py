"""Whether parts of two models mean the same, however they are spelt and whatever their files are called."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from thiele.valuation.model.formula import Formula, Lookup, walk
from thiele.valuation.model.process import Process
from thiele.valuation.model.table import Table

_NO_EFFECT_ON_VALUES = frozenset(["risk", "revisable", "medical", "health", "group_pension", "tracked"])


def meaning(part: object, *, tables: bool = True) -> Hashable:
    """Is equal for equal formulas, rates, payments and products. Without `tables`, only their names count."""
    if isinstance(part, Table):
        keys = [dataclasses.astuple(key)[1:] for key in part.keys]
        return meaning([keys, part.values]) if tables else part.name
    if isinstance(part, Process):
        return part.name, meaning([part.times, part.values, part.law])
    if isinstance(part, np.ndarray):
        return part.shape, part.tobytes()
    if dataclasses.is_dataclass(part):
        names = (field.name for field in dataclasses.fields(part) if field.name not in _NO_EFFECT_ON_VALUES)
        return type(part).__name__, *(meaning(getattr(part, name), tables=tables) for name in names)
    if isinstance(part, Mapping):
        return frozenset((key, meaning(value, tables=tables)) for key, value in part.items())
    if isinstance(part, list | tuple):
        return tuple(meaning(item, tables=tables) for item in part)
    return part


def changed_tables(old: Iterable[Formula], new: Iterable[Formula]) -> list[str]:
    """The names of the tables that both call, and whose content differs."""
    before, after = (
        {
            part.table.name: part.table
            for formula in formulas
            for part in walk(formula)
            if isinstance(part, Lookup)
        }
        for formulas in (old, new)
    )
    return [name for name, table in after.items() if meaning(before.get(name, table)) != meaning(table)]
