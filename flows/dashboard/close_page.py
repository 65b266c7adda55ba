"""What the page of a close shows."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.flows.dashboard.addresses import Link, address
from thiele.flows.dashboard.figures import PARTS, capital_of, solvency_sections, whole_units
from thiele.flows.dashboard.finished import Finished
from thiele.flows.dashboard.paging import Paging
from thiele.tasks.problems import counted
from thiele.tasks.report.exhibit import Table
from thiele.tasks.report.parts import CHECK_NAMES, accuracy_table

DOWNLOADS = {
    "report.html": "Report",
    "report.xlsx": "Workbook",
    "close.log": "Log",
    "rejects.csv": "Rejected rows",
}


def _cohorts(close: Finished, paging: Paging) -> dict[str, Any]:
    columns = {"rows": "Rows", **PARTS, "best_estimate": "Best estimate"}
    cohorts = (
        close.table("provisions").groupby("cohort", sort=False)[list(columns)].sum().rename(columns=columns)
    )
    capital = capital_of(close.table("capital")).iloc[:, -1]
    cohorts[capital.name] = capital[~capital.index.duplicated()].reindex(cohorts.index, fill_value=0.0)
    outside = float(capital.sum() - cohorts[capital.name].sum())
    found = cohorts[cohorts.index.str.contains(paging.search, case=False, regex=False)]
    page = paging.of(found["Best estimate"].to_numpy())
    shown = found.iloc[page.rows]
    names: list[object] = [
        Link(name, address("cohort", folder=close.name, name=name)) for name in shown.index
    ]
    sums = {f"The {len(found):,} found": found} if 1 < len(found) < len(cohorts) else {}
    sums[f"All {counted(len(cohorts), 'cohort')}" if len(cohorts) > 1 else "Total"] = cohorts
    frame = pd.concat([shown, pd.DataFrame([part.sum() for part in sums.values()])]).astype({"Rows": int})
    frame.insert(0, "Cohort", pd.Series([*names, *sums], frame.index, object))
    money = whole_units(close)
    text = f"Present values in {money.unit}, gross of reinsurance."
    text += f" Another {money(outside)} of the capital belongs to no cohort." * (abs(outside) >= 0.5)
    return {
        "page": page,
        "cohorts": Table("Cohorts", frame, tuple(range(len(shown), len(frame)))),
        "cohort_money": money,
        "cohort_text": text,
    }


def close_page(close: Finished, query: Mapping[str, str]) -> dict[str, Any]:
    summary = close.summary
    offered = [name for name in DOWNLOADS if name != "rejects.csv" or summary["policies"]["rejected"]]
    checks = [(CHECK_NAMES.get(name, name), check) for name, check in summary["checks"].items()]
    return {
        "money": close.money,
        "sections": solvency_sections(close),
        "downloads": {name: DOWNLOADS[name] for name in offered if name in close.stamps},
        "accuracy": accuracy_table(checks),
        **_cohorts(close, Paging.asked(query)),
    }
