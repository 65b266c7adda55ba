"""Sums over policies: all that a partition passes on to the close."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from thiele.valuation.capital.life import SHOCKS
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.solver.calendar import added_inflation
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.sweeps import PAYMENTS_AT_RISK
from thiele.valuation.units import FloatArray, IntArray

KEYS = {
    "provisions": ["cohort", "product", "state"],
    "cash_flows": ["cohort", "t"],
    "hedge": ["cohort", "bond"],
    "scenario_values": ["cohort", "scenario"],
    "probabilities": ["cohort", "start_state", "source", "t"],
    "densities": ["cohort", "start_state", "source", "target", "t"],
    "losses": ["t"],
}
"""The key columns of each table. Cohorts, products and states are positions; other columns add up."""


@dataclass(frozen=True)
class Sums:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def add(parts: Iterable[Sums]) -> Sums:
    """The parts added up in the order given, so that the same parts always give the same bits."""
    parts = list(parts)
    tables = {}
    for name, keys in KEYS.items():
        if frames := [part.tables[name] for part in parts if name in part.tables]:
            tables[name] = (
                pd.concat(frames, ignore_index=True).groupby(keys, as_index=False).sum(skipna=False)
            )
    return Sums(tables)


def _long(book: FloatArray, groups: dict[str, IntArray], row: str, columns: Iterable[str]) -> pd.DataFrame:
    """A book as a table, without the rows that nothing was posted to."""
    group, rows = np.nonzero(book.any(axis=2))
    keys = {name: values[group] for name, values in groups.items()} | {row: rows}
    return pd.DataFrame(keys | dict(zip(columns, book[group, rows].T, strict=True)))


def _losses(model: Model, solution: Solution) -> pd.DataFrame:
    """The loss under each shock applied at t = 0, 1, 2, ..., in money of that time.

    With E the value of the expenses to come, and E' that with the added inflation g running from t = 0:
    expense loss = factor * E' exp(-g t) - E.
    """
    shocks, t = model.standard_formula.shocks, np.arange(solution.books["other_shocks"].shape[1])
    sums = {name: np.zeros(len(t)) for name in [*SHOCKS, *PAYMENTS_AT_RISK]}
    for book, names in solution.shock_columns.items():
        for name, column in zip(names, solution.books[book][0].T, strict=True):
            sums[name] += column / model.curve.discount(t)
    sums["expense"] = (
        shocks.expense * sums["inflated_expense"] * np.exp(-added_inflation(model) * t) - sums["expense"]
    )
    sums["revision"] = (shocks.revision - 1) * sums["revisable"]
    sums["lapse_mass"] *= shocks.lapse_mass
    return pd.DataFrame({"t": t} | {name: sums[name] for name in SHOCKS})[:-1]


def from_books(
    model: Model, product: Product, solution: Solution, cohorts: IntArray, states: IntArray
) -> Sums:
    """The sums of one product, whose books' groups are the given cohorts and present states."""
    books, by_cohort = solution.books, {"cohort": cohorts}
    tables = {"losses": _losses(model, solution)}
    tables["cash_flows"] = _long(books["cash_flows"], by_cohort, "t", KINDS)
    tables["hedge"] = _long(books["hedge"], by_cohort, "bond", ["value", "exposure"])
    tables["scenario_values"] = _long(books["scenario_values"], by_cohort, "scenario", ["weighted_value"])
    probabilities, densities = [], []
    for column, state in enumerate(product.live_states):
        exits = product.exits(state)
        columns = [column, *(len(product.live_states) + product.transitions.index(move) for move in exits)]
        groups = {"cohort": cohorts, "start_state": states}
        table = _long(books["forward_rates"][:, :, columns], groups, "t", map(str, columns))
        keys = table[["cohort", "start_state", "t"]].assign(source=model.states.index(state))
        probabilities.append(keys.assign(probability=table[str(column)]))
        for move, place in zip(exits, columns[1:], strict=True):
            densities.append(keys.assign(target=model.states.index(move.target), density=table[str(place)]))
    if densities:
        tables["densities"] = pd.concat(densities)
    tables["probabilities"] = pd.concat(probabilities)
    return Sums(tables)
