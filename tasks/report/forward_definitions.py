"""The section of the report that compares the definitions of forward rates."""

import numpy as np
import pandas as pd

from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Section, Table

NAMES = {"state_wise": "State-wise", "marginal": "Marginal", "forward_equations": "Forward equations"}
_CHARTED = 4
_FELT = 1e-5  # of the best estimate: a smaller error is within the close's accuracy
_BEYOND = 3  # a rate that is this many times the largest state-wise one is not drawn


def comparison(rates: pd.DataFrame, errors: pd.DataFrame, states: pd.Series, left_out: str) -> Section:
    """`states` are the most common ones of the cohorts to list, and `rates` theirs, with a column `move`."""
    by_cohort = errors.pivot(index="cohort", columns="definition", values="error")[list(NAMES)]
    values = errors.groupby("cohort")["best_estimate"].first()
    noted = errors[errors["note"] != ""]
    notes = (
        (noted["definition"].map(NAMES) + ": " + noted["note"] + ".").groupby(noted["cohort"]).agg(" ".join)
    )
    table = by_cohort.rename(columns=NAMES).rename_axis(columns=None)
    table = pd.concat([values.rename("Best estimate"), table], axis=1)
    table = pd.concat(
        [table[table.index.isin(states.index)], table.sum(skipna=False).to_frame("Portfolio").T]
    )
    if len(notes):
        table["Note"] = notes.reindex(table.index).fillna("")
    largest = by_cohort.abs().max(axis=1)
    largest = largest[(largest > _FELT * values.abs()) & largest.index.isin(states.index)]
    drawn = {}
    for cohort in sorted(largest.nlargest(_CHARTED).index):
        own = rates[(rates["cohort"] == cohort) & (rates["start_state"] == states[cohort])]
        drawn |= _widest_apart(own, f"{cohort}, now {states[cohort]}")
    text = (
        "Forward rates stand in for random forces with one table. The table shows by how much each "
        "definition's rates misstate the best estimate when every policy is valued on "
        "its own; positive overstates it. State-wise rates are exact unless payments depend on the duration "
        "or on a free policy's factor, so their error is otherwise a check on the steps."
    )
    text += (
        " For the cohorts with the largest errors, the charts show the move whose rates differ most."
        * bool(drawn)
    )
    listed = Table("Errors of forward rates", table.rename_axis("Cohort").reset_index(), (len(table) - 1,))
    return Section("Definitions of forward rates", text + left_out, drawn, [listed])


def _widest_apart(rates: pd.DataFrame, caption: str) -> dict[str, charts.Chart]:
    """The definitions' rates for the move on which they differ most, if there is one to draw."""
    table = rates.pivot(index=["move", "t"], columns="definition", values="rate").reindex(columns=list(NAMES))
    table = table.where(np.isfinite(table))
    usual = table["state_wise"].groupby("move").transform("max")
    table = table.where(table.abs().le(_BEYOND * usual, axis=0))
    gaps = ((table.max(axis=1) - table.min(axis=1)) / usual).groupby("move").mean().dropna()
    if gaps.empty or rates["t"].max() == 0:
        return {}
    move = str(gaps.idxmax())
    curves = table.xs(move).reindex(range(rates["t"].max() + 1))
    series = {
        title: 100 * curves[name].to_numpy() for name, title in NAMES.items() if curves[name].notna().any()
    }
    times, colours = curves.index.to_numpy(dtype=float), charts.palette(NAMES.values())
    return {
        f"{caption}: {move}": charts.lines(
            f"Definitions for {caption}", "% a year", times, series, colours, True
        )
    }
