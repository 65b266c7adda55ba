"""The sections of the report for what only some closes have: a technical basis, treaties, moments, pools."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.report.bonus_section import bonus_section
from thiele.tasks.report.exhibit import Money, Section, Table, label
from thiele.tasks.report.parts import with_total
from thiele.tasks.report.unit_linked import unit_linked


def optional_sections(
    summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money
) -> list[Section]:
    writers = {
        "technical_reserve": _technical,
        "unit_linked": unit_linked,
        "bonus": bonus_section,
        "reinsurance": _reinsurance,
        "std_dev": _deviation,
        "pooled_states": _pools,
    }
    return [write(summary, tables, money) for key, write in writers.items() if key in summary]


def _technical(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    columns = ["best_estimate", "technical_reserve", "savings_premium", "risk_premium"]
    table = tables["provisions"].groupby("product", as_index=False)[columns].sum()
    table = table.rename(columns=label)
    text = (
        "On the technical basis, which counts premiums and benefits only, the reserve is "
        f"{money(summary['technical_reserve'])}, against a best estimate of "
        f"{money(summary['best_estimate'])}. The coming year's premiums, less the benefits paid in the "
        "present state, divide into what is saved in the reserve and what pays for the sums at risk. "
        "Either is negative where a reserve is used up or released."
    )
    return Section(
        "Technical reserve", text, tables=[Table("Technical reserve", with_total(table), (len(table),))]
    )


def _reinsurance(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], money: Money) -> Section:
    figures = summary["reinsurance"]
    rows = [
        ("Best estimate", summary["best_estimate"], figures["best_estimate_net"]),
        ("Technical provisions", summary["technical_provisions"], figures["technical_provisions_net"]),
        ("Life SCR", figures["scr_life_gross"]["total"], summary["scr"]["life"]["total"]),
    ]
    if "std_dev" in summary:
        rows.append(("Standard deviation", summary["std_dev"]["total"], figures["std_dev_net"]["total"]))
    both = pd.DataFrame(rows, columns=["Item", "Gross", "Net"])
    treaties = tables["recoverables"].groupby("treaty", as_index=False, sort=False)[["recoverable"]].sum()
    text = (
        f"The amount recoverable from reinsurers is {money(figures['recoverables'])}: their share of the "
        "outgo, and their commission, less their share of the premiums. It is negative where they expect a "
        "profit, and is shown here before their default. The risk margin is the same gross and net: it "
        "rests on the net SCR."
    )
    return Section(
        "Reinsurance",
        text,
        tables=[
            Table("Gross and net", both.assign(Difference=both["Gross"] - both["Net"])),
            Table("Recoverables", with_total(treaties.rename(columns=str.capitalize)), (len(treaties),)),
        ],
    )


def _deviation(summary: Mapping[str, Any], _: Mapping[str, pd.DataFrame], money: Money) -> Section:
    deviations = summary["std_dev"]
    sources = {"unsystematic": "Unsystematic", "systematic": "Between the scenarios", "total": "Together"}
    table = pd.DataFrame(
        {"Source": list(sources.values()), "Standard deviation": [deviations[k] for k in sources]}
    )
    text = (
        "The present value of the portfolio's payments, before reinsurance, has an unsystematic standard "
        f"deviation of {money(deviations['unsystematic'])}: that of the policies' own independent fates. "
        "The uncertainty about which scenario holds is common to all, and does not diversify. The squares "
        "of the two add up."
    )
    return Section("Deviation of the value", text, tables=[Table("Standard deviation", table, (2,))])


def _pools(summary: Mapping[str, Any], _: Mapping[str, pd.DataFrame], money: Money) -> Section:
    figures, bias = summary["pooled_states"], summary["pooled_states"]["bias"]
    items = {
        "best_estimate": "Best estimate",
        "pooled_estimate": "With one table for the pool",
        "bias": "Bias",
    }
    table = pd.DataFrame({"Item": list(items.values()), "Amount": [figures[key] for key in items]})
    text = (
        "Policies whose exact state has been deleted are valued on what is still known of them. Valuing "
        "them with one table for all who are in the pool, whenever they entered it, would misstate their "
        f"best estimate by {Money.fitting(money.currency, abs(bias))(bias)}."
    )
    return Section("Deleted information", text, tables=[Table("Deleted information", table, (2,))])
