"""The page's content."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.experience.analysis import ALL, Analysis
from thiele.tasks.experience.charts import intervals, shrinkage
from thiele.tasks.problems import counted
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Report, Section, Table, label
from thiele.valuation.experience.fit import Fitted

_MOST_ROWS = 200  # of a table on the page
_MOST_LEVELS = 24  # of a policy column in a chart
_STYLES = {"expected": "points", "force": "rate", "ratio": "ratio", "credibility": "ratio", "factor": "ratio"}
_STYLES |= dict.fromkeys(["realised", "risk_premium", "result"], "money")


def _table(
    title: str, rows: pd.DataFrame, columns: list[str], *, folded: bool = False, **styles: str
) -> Table:
    rows = rows[columns].dropna(axis=1, how="all")
    if len(rows) > _MOST_ROWS:
        rows, title = rows.head(_MOST_ROWS), f"{title}: the first {_MOST_ROWS} of {len(rows):,} rows"
    if "exposure" in rows:
        rows = rows.assign(exposure=rows["exposure"].round().astype(int))
    names = [name.removesuffix("_lower").removesuffix("_upper") for name in rows.columns]
    headers = [
        label(name if name == stem else name.removeprefix(f"{stem}_"))
        for name, stem in zip(rows.columns, names, strict=True)
    ]
    style = tuple((_STYLES | styles).get(name, "fraction") for name in names)
    totals = (0,) if "cohort" in rows and len(rows) > 1 else ()
    return Table(title, rows.set_axis(headers, axis=1), totals, style, folded)


def _axis(by: str) -> str:
    return {"policy_time": "policy time", "year": "calendar year"}.get(by, by)


def _by_dimension(
    analysis: Analysis, rows: pd.DataFrame, figure: str, line: str = ""
) -> dict[str, charts.Chart]:
    """For the whole book."""
    found = {}
    for by, levels in rows[(rows["cohort"] == ALL) & (rows["by"] != "")].groupby("by", sort=False):
        numeric = by in analysis.file.study.split
        if numeric or (len(levels) <= _MOST_LEVELS and not line):
            axis = _axis(str(by))
            found[f"By {axis}"] = intervals(
                levels, figure, f"{axis}, from" if numeric else axis, numeric=numeric, line=line
            )
    return {caption: chart for caption, chart in found.items() if chart}


def _rate_section(analysis: Analysis, rate: str, rows: pd.DataFrame) -> Section:
    whole, confidence = rows.iloc[0], f"{100 * analysis.file.confidence:g}%"
    figure = "ratio" if pd.notna(whole["ratio"]) else "force"
    text = f"{counted(whole['occurrences'], 'move')} in {whole['exposure']:,.0f} years at risk"
    if figure == "ratio":
        text += f", where the basis expects {whole['expected']:,.1f}: {whole['ratio']:.1%}"
        text += (
            f", with a {confidence} interval from {whole['ratio_lower']:.1%} to {whole['ratio_upper']:.1%}."
        )
    else:
        text += f". The intervals are of {confidence}."
    figures = ["occurrences", "exposure", *["force", "expected"] * (figure == "ratio")]
    figures += [figure, f"{figure}_lower", f"{figure}_upper"]
    tables = [_table("By cohort", rows[rows["by"] == ""], ["cohort", *figures])]
    for by, levels in rows[(rows["cohort"] == ALL) & (rows["by"] != "")].groupby("by", sort=False):
        tables.append(_table(f"By {_axis(str(by))}", levels, ["level", *figures], folded=True))
    return Section(f"Rate {rate}", text, _by_dimension(analysis, rows, figure), tables)


def _risk_section(rows: pd.DataFrame, money: Money) -> Section:
    totals = rows[rows["by"] == ""]
    bars = [
        (f"{charts.shortened(row['rate'], 16)}\n{name}", 0.0, row[column] / money.divisor, colour)
        for row in totals[totals["cohort"] == ALL].head(5).to_dict("records")
        for name, column, colour in (
            ("risk premium", "risk_premium", charts.RISE),
            ("realised", "realised", charts.FALL),
        )
    ]
    figures = ["occurrences", "realised", "risk_premium", "result", "std_error", "ratio"]
    tables = [_table("In all", totals[totals["cohort"] == ALL], ["rate", *figures], std_error="money")]
    details = {
        "By cohort": (totals[totals["cohort"] != ALL].rename(columns={"cohort": "level"})),
        "By calendar year": rows[(rows["cohort"] == ALL) & (rows["by"] == "year")],
    }
    tables += [
        _table(title, part, ["rate", "level", *figures], folded=True, std_error="money")
        for title, part in details.items()
        if len(part)
    ]
    text = (
        "What the moves have cost beyond the technical reserve, against the premium that the technical basis "
        "charged for them. Both carry technical interest to the valuation date. A positive result is a gain."
    )
    return Section("Sums at risk", text, {"": charts.columns("Sums at risk", money.unit, bars)}, tables)


def _fit_section(
    analysis: Analysis, fitted: Fitted, results: Mapping[str, pd.DataFrame], summary: Mapping[str, Any]
) -> Section:
    fit = fitted.fit
    own = {name: table[table["fit"] == fit.name] for name, table in results.items() if "fit" in table}
    text = f"Poisson regression for {', '.join(fit.rates)}: the logarithm of the force"
    text += " over the expected one." if fit.relative else "."
    drawn = {
        f"{caption}{f', {rate}' * (len(fit.rates) > 1)}": chart
        for rate, rows in own["actual_fitted"].groupby("rate")
        for caption, chart in _by_dimension(analysis, rows, "force", "Fitted").items()
    }
    tables = [_table("Coefficients", own["coefficients"], list(own["coefficients"].columns[1:]))]
    if fit.group:
        text += f" The factors of the {len(fitted.groups):,} groups by {fit.group} have a prior with mean 1"
        text += f" and standard deviation {summary['prior']['variance'] ** 0.5:.3f}."
        drawn[f"By {fit.group}"] = shrinkage(own["credibility"])
        columns = list(own["credibility"].columns[1:])
        tables.append(_table("Groups", own["credibility"], columns, folded=True, std_dev="ratio"))
    entries = [(f"tables.{name}.file", entry["file"]) for name, entry in summary["tables"].items()]
    entries += [
        (f"rates.{rate}.{key}", value)
        for rate, entry in summary["rates"].items()
        for key, value in entry.items()
        if key != "risk"
    ]
    tables.append(Table("For a close file", pd.DataFrame(entries, columns=["Key", "Value"])))
    return Section(
        f"Fit {fit.name}", f"{text} The log-likelihood is {summary['log_likelihood']:,.2f}.", drawn, tables
    )


def report_of(
    analysis: Analysis, results: Mapping[str, pd.DataFrame], fits: Mapping[str, Mapping[str, Any]]
) -> Report:
    file, actual = analysis.file, results["actual_expected"]
    sections = [_rate_section(analysis, str(rate), rows) for rate, rows in actual.groupby("rate")]
    money = Money("policies, and time in years", 1.0)
    if file.close and "sums_at_risk" in results:
        amounts = results["sums_at_risk"]
        money = Money.fitting(
            file.close.currency, amounts[["realised", "risk_premium"]].abs().to_numpy().max()
        )
        sections.append(_risk_section(amounts, money))
    sections += [_fit_section(analysis, fitted, results, fits[fitted.fit.name]) for fitted in analysis.fits]
    period = file.document.get("period", default={})
    subtitle = f"{counted(analysis.histories.read, 'spell')} of {file.histories.name}"
    subtitle += "".join(
        f" {word} {period[key]}" for key, word in (("first_day", "from"), ("last_day", "to")) if key in period
    )
    subtitle += f", against {file.close.name}." if file.close else "."
    totals = actual[(actual["cohort"] == ALL) & (actual["by"] == "") & actual["ratio"].notna()]
    return Report(
        f"Experience{f' of {file.close.company}' if file.close and file.close.company else ''}",
        subtitle,
        money,
        None,
        {},
        sections,
        analysis.notes,
        {
            f"{rate}, actual over expected": ratio
            for rate, ratio in zip(totals["rate"], totals["ratio"], strict=True)
        },
        "The CSV files beside this page hold these tables unrounded; experience.json identifies the inputs.",
    )
