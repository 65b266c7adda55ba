"""What a partition passes on for the forward rates and their valuation errors."""

import numpy as np
import pandas as pd

from thiele.valuation.close.books import as_table
from thiele.valuation.close.rows import Rows
from thiele.valuation.forward import means
from thiele.valuation.forward.definitions import DEFINITIONS
from thiele.valuation.forward.errors import revalue
from thiele.valuation.units import FloatArray, IntArray

KEYS = {
    "probabilities": ["cohort", "start_state", "source", "t"],
    "densities": ["cohort", "start_state", "source", "target", "t"],
    "forward_means": ["cohort", "start_state", "product", "t"],
    "forward_values": ["cohort", "definition", "obstacle"],
}
"""The other columns of `forward_means` are numbered as the product's `means.keys`. The first is minus
infinity if a policy could not be followed."""


def of_rows(rows: Rows, groups: IntArray, cohorts: IntArray, states: IntArray) -> dict[str, pd.DataFrame]:
    """A row is in one of the books' `groups`, of these cohorts and states."""
    model, product, starts = rows.model, rows.product, {"cohort": cohorts, "start_state": states}
    counts, tables = rows.batch.counts, _state_wise(rows, starts)
    if model.analyses.forward_rates:
        tables["forward_values"] = _values(rows, counts, cohorts[groups])
    if model.analyses.forward_rates and product.live_states:
        book, stopped = means.yearly(model, product, rows.policies, counts, groups)
        book[groups[stopped[counts[stopped] > 0]], :, 0] = -np.inf
        table = as_table(book, starts, "t", map(str, range(book.shape[2])))
        tables["forward_means"] = table.assign(product=model.code_of(product))
    return tables


def _state_wise(rows: Rows, starts: dict[str, IntArray]) -> dict[str, pd.DataFrame]:
    model, product, book = rows.model, rows.product, rows.gross.books["forward_rates"]
    probabilities, densities = [], []
    for column, state in enumerate(product.live_states):
        exits = product.exits(state)
        columns = [column, *(len(product.live_states) + product.transitions.index(move) for move in exits)]
        table = as_table(book[:, :, columns], starts, "t", map(str, columns))
        keys = table[["cohort", "start_state", "t"]].assign(source=model.states.index(state))
        probabilities.append(keys.assign(probability=table[str(column)]))
        for move, place in zip(exits, columns[1:], strict=True):
            densities.append(keys.assign(target=model.states.index(move.target), density=table[str(place)]))
    tables = {"probabilities": probabilities, "densities": densities}
    return {name: pd.concat(parts) for name, parts in tables.items() if parts}


def _values(rows: Rows, counts: FloatArray, cohorts: IntArray) -> pd.DataFrame:
    """A row that counts for nothing is no obstacle."""
    values, obstacles = revalue(rows.model, rows.product, rows.policies, rows.gross)
    values = values + rows.gross.figures.get("correction", 0.0)  # they rest on the drivers' paths
    each = {"cohort": cohorts, "rows": 1, "best_estimate": counts * rows.gross.best_estimates}
    parts = [
        pd.DataFrame(
            each
            | {"definition": number, "obstacle": obstacles[number] * (counts > 0)}
            | {"value": np.where(counts > 0, counts * values[number], 0.0)}
        )
        for number in range(len(DEFINITIONS))
    ]
    return pd.concat(parts).groupby(KEYS["forward_values"], as_index=False).sum(skipna=False)
