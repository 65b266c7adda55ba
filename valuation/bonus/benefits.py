"""The future discretionary benefits of each policy, from its portfolio's weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.valuation.bonus.declaration import CLOSE, Weights
from thiele.valuation.bonus.ledger import Ledger, Unfolder, pieces, scenarios
from thiele.valuation.bonus.purchases import Portfolio
from thiele.valuation.bonus.units import UNIT_KINDS, held_states
from thiele.valuation.close.books import as_table
from thiele.valuation.model.model import STATE
from thiele.valuation.model.product import KINDS
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray


@dataclass(frozen=True)
class Benefits:
    """Values are for one policy of each row; `flows` and `hedge` are sums."""

    present_values: FloatArray  # the product's kinds by policies
    reserves: FloatArray  # listed states by policies; for a free policy, their free copies
    flows: pd.DataFrame  # by cohort and t: the value at 0, and by kind the value over the discount factor
    hedge: pd.DataFrame  # by cohort and bond: value, exposure and equity


def _weighed(
    ledger: Ledger, weights: FloatArray, counts: FloatArray, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Rows by kinds, and groups by weights by periods by kinds by parts."""
    rows, periods, columns, states = ledger.units.shape
    by_row = np.zeros((rows, len(UNIT_KINDS)))
    by_group = np.zeros((groups.max() + 1, len(weights), periods, columns - states))
    from thiele.valuation.bonus.loops import weigh  # numba is slow to import

    weigh(ledger.units, np.ascontiguousarray(weights), counts, groups, by_row, by_group)
    return by_row, by_group.reshape(*by_group.shape[:3], len(UNIT_KINDS), -1)


def _dates(sums: FloatArray, a_year: int) -> tuple[FloatArray, FloatArray]:
    """By period and part: the date at which it is valued, and one in the time that it is booked to."""
    periods, parts = np.arange(sums.shape[2])[:, None], np.arange(sums.shape[4])
    return (periods + (parts > 0)) / a_year, (periods + np.where(parts > 1, 1, 0.5)) / a_year


def _by(places: IntArray, size: int, values: FloatArray) -> FloatArray:
    """Groups by periods by parts, added up by the places of the last two."""
    sums = np.zeros((size, len(values)))
    np.add.at(sums, places.ravel(), values.reshape(len(values), -1).T)
    return sums.T


def _flows(batch: Batch, sums: FloatArray, cohorts: IntArray, a_year: int) -> pd.DataFrame:
    dates, booked = _dates(sums, a_year)
    years, prices = (booked + TOLERANCE).astype(np.int64), batch.model.curve_of(batch.product).discount(dates)
    columns = [sums[:, 0].sum(axis=2), *(sums[:, 0, :, kind] / prices for kind in range(len(UNIT_KINDS)))]
    book = np.stack([_by(years, years.max() + 1, column) for column in columns], axis=2)
    return as_table(book, {"cohort": cohorts}, "t", ["value", *UNIT_KINDS])


def _hedge(batch: Batch, sums: FloatArray, cohorts: IntArray, a_year: int) -> pd.DataFrame:
    """The payments are matched as if they were fixed. What their own response adds to the exposure is held
    in the next bond to mature after them, against cash."""
    hedging, (dates, booked) = batch.model.hedging, _dates(sums, a_year)
    _, value, exposure, equity = sums.sum(axis=3).swapaxes(0, 1)
    loading = hedging.short_rate.loadings
    fixed = value * loading(dates)
    bonds, size = np.searchsorted(hedging.bonds, booked + TOLERANCE), len(hedging.bonds) + 1
    book = np.stack([_by(bonds, size, column) for column in (value, fixed, equity)], axis=2)
    response = _by(np.minimum(bonds, size - 2), size - 1, exposure - fixed)
    held = response / loading(np.array(hedging.bonds))
    book[:, :-1, :2] += np.stack([held, response], axis=2)
    book[:, 0, 0] -= held.sum(axis=1)
    return as_table(book, {"cohort": cohorts}, "bond", ["value", "exposure", "equity"])


def benefits_of(case: str, batch: Batch, weights: Weights) -> Benefits:
    """Reserves and the hedge are for the close alone. In another state, a policy meets the same rates."""
    model, product, counts = batch.model, batch.product, batch.counts
    assert product.bonus
    a_year, listed = product.bonus.periods, product.listed_states
    values, reserves = np.zeros((len(KINDS), len(batch))), np.zeros((len(listed), len(batch)))
    flows, hedges, kinds = [], [], np.array([KINDS.index(kind) for kind in UNIT_KINDS])
    free = model.are_in(batch.policies, product.free.values())
    for rate, rows in pieces(batch, a_year):
        unfolder, present = Unfolder(batch[rows], a_year), batch.policies[STATE].to_numpy()[rows]
        cohorts, groups = np.unique(batch.cohorts[rows], return_inverse=True)
        for scenario, chance in scenarios(model, product).items():
            own = weights[Portfolio(case, product.name, scenario)][rate]
            by_row, sums = _weighed(unfolder.ledger(scenario), own, chance * counts[rows], groups)
            values[np.ix_(kinds, rows)] += chance * by_row.T
            flows.append(_flows(batch, sums, cohorts, a_year))
            if case != CLOSE:
                continue
            hedges.append(_hedge(batch, sums, cohorts, a_year))
            for state in held_states(product):
                paying, paid_up = (model.states.index(s) for s in (state, product.free.get(state, state)))
                states, there = np.where(free[rows], paid_up, paying), by_row
                if (states != present).any():
                    ledger = unfolder.ledger(scenario, states=states)
                    there = _weighed(ledger, own[:1], counts[rows], np.zeros_like(groups))[0]
                reserves[listed.index(state), rows] += chance * there.sum(axis=1)
    return Benefits(values, reserves, pd.concat(flows), pd.concat(hedges) if hedges else pd.DataFrame())
