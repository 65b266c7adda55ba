"""What the analyses add to the valuation of a partition: columns for its rows, and sums."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from thiele.valuation.close.books import as_table
from thiele.valuation.model.analyses import Analyses
from thiele.valuation.risk import netting, safe_side
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.gradients import LOADING_MOMENTS
from thiele.valuation.units import FloatArray, IntArray

KEYS = {
    "discounted": ["cohort", "t"],
    "gradients": ["cohort", "rate", "t"],
    "loadings": ["cohort", "noise", "t"],
    "worst_case": ["cohort", "product"],
    "netting": ["cohort"],
}
"""As in `close.sums`. Rates and noises are positions; the first three have moments, named 0, 1, ..."""


def _by_year(book: FloatArray, cohorts: IntArray, **keys: int) -> pd.DataFrame:
    return as_table(book, {"cohort": cohorts}, "t", map(str, range(book.shape[2]))).assign(**keys)


def _of_books(batch: Batch, gross: Solution, cohorts: IntArray) -> dict[str, pd.DataFrame]:
    model, books = batch.model, gross.books
    parts = {"discounted": [_by_year(books["discounted"], cohorts)]} if "discounted" in books else {}
    if "gradients" in books:
        parts["gradients"] = [
            _by_year(books["gradients"][:, :, [i]], cohorts, rate=list(model.basis.rates).index(rate.name))
            for i, rate in enumerate(model.rates(batch.product))
        ]
    if model.analyses.variance and "loadings" in books:
        noises = list(model.analyses.variance.noises)
        by_noise = books["loadings"].reshape(*books["loadings"].shape[:2], -1, LOADING_MOMENTS)
        parts["loadings"] = [
            _by_year(by_noise[:, :, i], cohorts, noise=noises.index(name))
            for i, name in enumerate(model.analyses.variance.on_rates_of(batch.product))
        ]
    return {name: pd.concat(tables) for name, tables in parts.items()}


def years_paid(sums: Mapping[str, pd.DataFrame]) -> int:
    """The whole years within which all payments fall, and at least 1."""
    return 1 + int(sums["cash_flows"]["t"].to_numpy().max(initial=0))


def value_columns(analyses: Analyses) -> list[str]:
    request = analyses.worst_case
    return [safe_side.COLUMNS[name] for name in safe_side.approaches_of(request)] if request else []


def of_batch(
    batch: Batch, gross: Solution, cohorts: IntArray, bonus: FloatArray | float
) -> tuple[dict[str, FloatArray], dict[str, pd.DataFrame]]:
    """The rows' columns, and the tables. `cohorts` are those of the groups in the solution's books. The
    value of each policy's `bonus` is held as it is."""
    model, name, best_estimate = batch.model, batch.product.name, gross.best_estimates + bonus
    columns = dict.fromkeys(value_columns(model.analyses), np.full(len(batch), np.nan))
    tables = _of_books(batch, gross, cohorts)
    if (bands := model.analyses.worst_case) and name in bands.products:
        reserves = {column: best_estimate + x for column, x in safe_side.excesses(batch, bands).items()}
        columns = {column: batch.policies["count"].to_numpy() * x + 0.0 for column, x in reserves.items()}
        table = batch.by_cohort({"best_estimate": best_estimate} | reserves)
        tables["worst_case"] = table.reset_index().assign(product=list(model.products).index(name))
    if (request := model.analyses.netting) and name in request.products:
        figures = netting.of_policies(batch, request) | {"best_estimate": best_estimate}
        tables["netting"] = batch.by_cohort(figures).reset_index()
    return columns, tables
