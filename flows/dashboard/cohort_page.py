"""What the page of a cohort shows."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from thiele.flows.dashboard.addresses import Link, Refusal, address
from thiele.flows.dashboard.figures import PARTS, capital_of, value_table, whole_units
from thiele.flows.dashboard.finished import Finished, damaged
from thiele.flows.dashboard.paging import Page, Paging
from thiele.flows.dashboard.parquet import opened
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.parts import with_total
from thiele.tasks.report.sections import cash_flow_section

_POLICY = {"policy_id": "Policy", "product": "Product", "state": "State", "count": "Count"}
_POLICY |= {"pv_benefit": "Benefits", "pv_premium": "Premiums", "best_estimate": "Best estimate"}


def _policies(close: Finished, cohort: str, paging: Paging) -> tuple[Page, Table, float]:
    """Also the best estimate of all that were found. Only a position and an amount are kept of each."""
    positions, estimates = [np.empty(0, np.int64)], [np.empty(0)]
    searched = ["policy_id"] * bool(paging.search)
    with opened(close.file("policies.parquet")) as file:
        for places, batch in file.matches("cohort", cohort, "best_estimate", *searched):
            kept: Any = slice(None)
            if paging.search:
                kept = np.asarray(pc.match_substring(batch["policy_id"], paging.search, ignore_case=True))
            positions.append(places[kept])
            estimates.append(batch["best_estimate"].to_numpy()[kept])
        amounts = np.concatenate(estimates)
        estimates.clear()
        page = paging.of(amounts)
        rows = file.take(np.concatenate(positions)[page.rows], [*_POLICY, "future_business"])
    links = [Link(name, address("policy", folder=close.name, id=name)) for name in rows["policy_id"]]
    rows = rows.assign(
        policy_id=pd.Series(links, dtype=object),
        state=rows["state"].mask(rows["future_business"], rows["state"] + " (starts later)"),
    )
    styles = tuple("number" if name == "count" else "money" for name in _POLICY)
    return page, Table("Policies", rows[list(_POLICY)].rename(columns=_POLICY), style=styles), amounts.sum()


def _figures(provisions: pd.DataFrame, capital: Mapping[str, float], money: Money) -> Section:
    columns = {"product": "Product", "state": "State", "rows": "Rows", "best_estimate": "Best estimate"}
    by_state = with_total(provisions[list(columns)].rename(columns=columns))
    tables = [
        value_table(provisions.sum(numeric_only=True, min_count=1).to_dict(), capital),
        Table("By present state", by_state, (len(provisions),)),
    ]
    return Section("Figures", f"In {money.unit}. Outgo is positive and premiums are negative.", tables=tables)


def _hedges(close: Finished, cohort: str, money: Money) -> Section:
    hedges, risk = close.rows("hedges", "cohort", cohort), close.rows("unhedged_risk", "cohort", cohort)
    names = [
        f"{years:.15g}-year bond" if years > 0 else kind.capitalize()
        for years, kind in zip(hedges["maturity"], hedges["instrument"], strict=True)
    ]
    frame = pd.DataFrame(
        {
            "Instrument": names,
            "Currency": hedges["currency"],
            "Nominal": hedges["units"],
            "Market value": hedges["market_value"],
        }
    )
    frame = with_total(frame)
    frame.loc[len(hedges), "Nominal"] = np.nan
    text = f"The zero-coupon bonds and cash that hedge it, valued in {money.unit}; negative is borrowed."
    text += "".join(f" The risk that remains has a standard deviation of {money(x)}." for x in risk["total"])
    return Section("Hedges", text, tables=[Table("Hedges", frame, (len(hedges),))])


def cohort_page(close: Finished, query: Mapping[str, str]) -> dict[str, Any]:
    cohort, paging = query.get("name", ""), Paging.asked(query)
    provisions = close.rows("provisions", "cohort", cohort)
    if provisions.empty:
        raise Refusal(404, f"This close has no cohort {cohort!r}.")
    money, sums = whole_units(close), provisions.sum(numeric_only=True)
    gross = sums[list(PARTS)].abs().sum()
    parts = capital_of(close.rows("capital", "cohort", cohort)).head(1).sum()
    capital = {str(title): float(part) for title, part in parts.items() if part}
    flows, unit = close.rows("cash_flows", "cohort", cohort), Money.fitting(close.currency, gross)
    run_off = Section("Cash flows", "No payments are expected.")
    if flows["amount"].any():
        run_off = cash_flow_section(flows, unit)
        run_off = dataclasses.replace(run_off, text=f"{run_off.text} The table is in {unit.unit}.")
    page, policies, listed = _policies(close, cohort, paging)
    leaves_out = not paging.search and abs(listed - sums["best_estimate"]) > 1e-9 * gross
    if not paging.search and (
        page.matches != sums["rows"] or (leaves_out and not close.summary["best_estimate_future_business"])
    ):
        raise damaged(close.folder, "policies.parquet does not add up to this cohort's provisions")
    return {
        "cohort": cohort,
        "money": money,
        "rows": int(sums["rows"]),
        "count": float(sums["count"]),
        "amounts": {"Best estimate": sums["best_estimate"]} | dict(list(capital.items())[-1:]),
        "sections": [
            (_figures(provisions, capital, money), money),
            (run_off, unit),
            (_hedges(close, cohort, money), money),
        ],
        "page": page,
        "policies": policies,
        "listed": listed,
        "leaves_out": leaves_out,
    }
