"""The sections of the report for the economic scenarios, and for the moments under random interest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from thiele.tasks.report.charts import COLOURS, TOTAL, Canvas, Chart
from thiele.tasks.report.exhibit import Money, Section, Table, label
from thiele.tasks.report.martingales import asset_name, martingale_warnings
from thiele.tasks.report.parts import by_cohort
from thiele.valuation.economy.martingales import severities

_SOURCES = {
    "hull_white": "Hull-White interest, fitted to the curve",
    "vasicek": "Vasicek interest",
    "markov_chain": "interest as a Markov chain",
    "file": "another generator",
}
_MOST_CHARTS = 6
_BANDS = {"Limit, cut off where wide": "#dfe8f1", "Two standard errors": "#a9c3dc"}
_FAILED = COLOURS[4]


def scenario_sections(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
) -> list[Section]:
    sections = [_tests(summary, tables["martingale_tests"])] if "scenarios" in summary else []
    if "interest_moments" in summary:
        sections.append(_moments(summary, tables["interest_moments"], money))
    return sections


def _chart(name: str, tests: pd.DataFrame) -> Chart:
    times = np.append(0.0, tests["t"])
    gaps, limits, errors = (
        np.append(0.0, 100 * x.fillna(0))
        for x in (tests["ratio"] - 1, tests["limit"], tests["standard_error"])
    )
    limits = limits.clip(max=2 * max(np.abs(gaps).max(), 2 * errors.max()))
    canvas = Canvas((450, 250), times[-1], np.concatenate([gaps, limits, -limits]), "Mean less price, %")
    for widths, colour in zip((limits, np.minimum(2 * errors, limits)), _BANDS.values(), strict=True):
        canvas.band(times, -widths, widths, colour)
    canvas.line(times, gaps, TOTAL)
    failed = 1 + np.flatnonzero(~tests["passed"])
    for i in failed:
        canvas.line(times[i] - np.array([0.5, 0.0]), [gaps[i]] * 2, _FAILED, 5)
    canvas.range_axis("Years from the valuation date", 0.0)
    legend = {"Gap": TOTAL} | _BANDS | ({"Failed": _FAILED} if len(failed) else {})
    return Chart(canvas.svg(name), legend, small=True)


def _tests(summary: Mapping[str, Any], tests: pd.DataFrame) -> Section:
    figures = summary["scenarios"]
    names = pd.Series(map(asset_name, tests["asset"], tests["term"]), dtype="str")
    by_asset = {str(name): rows for name, rows in tests.groupby(names, sort=False)}
    telling = sorted(by_asset, key=lambda name: (name[0].isdigit(), by_asset[name]["passed"].all()))
    frame = pd.DataFrame(
        {
            "Asset": names,
            "Year": tests["t"].astype(int),
            "Price": tests["price"],
            "Gap": tests["ratio"] - 1,
            "Standard error": tests["standard_error"],
            "Limit": tests["limit"],
            "Outcome": np.select([tests["passed"], tests["limit"].isna()], ["passed", "UNTESTED"], "FAILED"),
        }
    )
    closest = severities(tests).fillna(0).groupby(names, sort=False).idxmax()
    styles = ("number", "number", "fraction", "rate", "rate", "rate", "number")
    outcome = " ".join(martingale_warnings(summary)) or f"All {len(tests):,} tests pass."
    if weak := int((tests["limit"] >= 1).sum()):
        outcome += f" Of the tests, {weak:,} have a limit above 100%, and say little."
    text = (
        f"The {figures['count']:,} scenarios are those of {_SOURCES[figures['source']]}. Held until any year "
        "and discounted along each scenario, an asset must be worth its price today on average. The gap is "
        "relative to that price, and the limits are such that sound scenarios fail any test in at most "
        f"{figures['martingale_tests']['false_alarm_rate']:.0%} of closes. {outcome}"
    )
    return Section(
        "Economic scenarios",
        text,
        {name: _chart(name, rows) for name, rows in by_asset.items() if name in telling[:_MOST_CHARTS]},
        [
            Table("Worst test of each asset", frame.loc[closest].reset_index(drop=True), style=styles),
            Table("Martingale tests", frame, style=styles, on_page=False),
        ],
    )


def _moments(summary: Mapping[str, Any], moments: pd.DataFrame, money: Money) -> Section:
    figures = summary["interest_moments"]
    frame = moments.rename(columns=lambda name: name.replace("std_dev", "standard_deviation"))
    frame = frame.rename(columns=label)
    table, more = by_cohort("Moments under random interest", frame, "interest_moments.parquet")
    skewness = figures["limiting_skewness"]
    limit = "" if skewness is None else f" A very large portfolio's value has a skewness of {skewness:.2f}."
    text = (
        "When interest is random as well as the policies' fates, the present value of the payments, before "
        f"reinsurance and without any assets, has a mean of {money(figures['mean'])} and a standard "
        f"deviation of {money(figures['std_dev'])}. Of that, {money(figures['diversifiable'])} would fade "
        f"in a larger portfolio and {money(figures['undiversifiable'])} would not; their squares add up."
        f"{limit}{more}"
    )
    return Section("Random interest", text, tables=[replace(table, style=("money",) * 5 + ("years",))])
