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
    largest = by_cohort.abs().max(axis=1)
    largest = largest[(largest > _FELT * values.abs()) & largest.index.isin(states.index)]
    drawn: dict[str, charts.Chart] = {}
    for cohort in sorted(largest.nlargest(_CHARTED).index):
        own = rates[(rates["cohort"] == cohort) & (rates["start_state"] == states[cohort])]
        drawn |= _widest_apart(own, f"{cohort}, now {states[cohort]}")
    text = (
        "Forward rates stand in for random forces with one table. Here is how far each definition misstates "
        "the best estimate, relative to its size, when every policy is valued on its own rates; positive "
        "overstates it. The state-wise error is a check on the steps, unless a note says otherwise. Cohorts "
        f"whose forces are their own forward rates are not listed.{left_out}"
    )
    if drawn:
        text += " For the cohorts with the largest errors, the charts show the move whose rates differ most."
    amounts = pd.concat([values.rename("Best estimate"), by_cohort.rename(columns=NAMES)], axis=1)
    return Section("Definitions of forward rates", text, drawn, _tables(amounts, errors, states.index))


def _tables(amounts: pd.DataFrame, errors: pd.DataFrame, cohorts: pd.Index) -> list[Table]:
    """The errors as shares first, since as amounts they are small in the page's unit."""
    names, noted = list(NAMES.values()), errors[errors["note"] != ""]
    listed = amounts[amounts.index.isin(cohorts) & (amounts[names] != 0).any(axis=1)]
    amounts = pd.concat([listed, amounts.sum(skipna=False).to_frame("Portfolio").T]).rename_axis("Cohort")
    sizes = amounts["Best estimate"].abs()
    shares = amounts.assign(**{name: (amounts[name] / sizes.where(sizes > 0)).round(5) + 0 for name in names})
    if len(noted):
        alike = noted["definition"].map(NAMES).groupby([noted["cohort"], noted["note"]], sort=False)
        joined = alike.agg(", ".join).reset_index("note")
        notes = (joined["definition"] + ": " + joined["note"] + ".").groupby("cohort").agg(" ".join)
        shares["Note"] = notes.reindex(shares.index).fillna("")
    styles, total = ("money", "money", *["rate"] * len(names), "money"), (len(shares) - 1,)
    return [
        Table("Errors of forward rates", shares.reset_index(), total, styles),
        Table("Errors as amounts", amounts.reset_index(), total, folded=True),
    ]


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
