"""Sums over policies: all that a partition passes on to the close."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from thiele.valuation.close.books import as_table
from thiele.valuation.close.keys import ranks, representatives
from thiele.valuation.close.rows import DISCRETIONARY, PRESENT_VALUES, TECHNICAL, Rows
from thiele.valuation.forward import sums as forward_sums
from thiele.valuation.fund import sums as funds
from thiele.valuation.matching import sums as matching
from thiele.valuation.model.product import KINDS
from thiele.valuation.profit import sums as profit
from thiele.valuation.risk import sums as risk
from thiele.valuation.solvency import exposures
from thiele.valuation.units import IntArray

KEYS = {
    "provisions": ["cohort", "product", "state"],
    "cash_flows": ["cohort", "t"],
    "hedge": ["cohort", "currency", "bond"],
    "scenario_values": ["cohort", "scenario"],
    "recoverables": ["cohort", "treaty"],
    "bonus": ["product", "t"],
    **exposures.KEYS,
    **funds.KEYS,
    **risk.KEYS,
    **forward_sums.KEYS,
    **matching.KEYS,
    **profit.KEYS,
}
"""The key columns of each table. Cohorts, products, currencies, states and treaties are positions; other
columns add up. The hedge is net of reinsurance."""

CEDED = [f"ceded {kind}" for kind in KINDS]


@dataclass(frozen=True)
class Sums:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def add(parts: Iterable[Sums]) -> Sums:
    """The parts added up in the order given, so that the same parts always give the same bits."""
    parts = list(parts)
    tables = {}
    for name, keys in KEYS.items():
        if frames := [part.tables[name] for part in parts if name in part.tables]:
            tables[name] = _summed(frames, keys)
    return Sums(tables)


def _summed(frames: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
    """By the keys, in their order. A column that a frame lacks is NaN in its rows."""

    def whole(name: str) -> NDArray[Any]:
        parts = [frame[name].to_numpy() if name in frame else np.full(len(frame), np.nan) for frame in frames]
        return np.concatenate(parts)

    labels = [whole(key) for key in keys]
    groups, count = ranks(labels)
    firsts = representatives(groups, count)
    sums = {key: label.take(firsts) for key, label in zip(keys, labels, strict=True)}
    for name in dict.fromkeys(name for frame in frames for name in frame.columns if name not in keys):
        column = whole(name)
        sums[name] = np.bincount(groups, column, count).astype(column.dtype, copy=False)
    return pd.DataFrame(sums, copy=False)


def _with_flows(table: pd.DataFrame, flows: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, flows.reindex(columns=table.columns, fill_value=0.0)], ignore_index=True)


def for_capital(rows: Rows, cohorts: IntArray) -> dict[str, pd.DataFrame]:
    """The product's exposures. Its present values and payments include the bonus, which the table `bonus`
    has by the year of payment, valued at t = 0. Losses and timing are those of the guaranteed benefits."""
    tables = exposures.of_rows(rows, cohorts)
    if rows.bonus:
        flows = rows.bonus.flows.assign(product=rows.model.code_of(rows.product))
        tables["present_values"][PRESENT_VALUES] += (rows.batch.counts * rows.bonus.present_values).sum(
            axis=1
        )
        tables["payments"] = _with_flows(tables["payments"], flows)
        tables["bonus"] = flows[["product", "t", "value"]].assign(
            amount=flows["benefit"] + flows["surrender"]
        )
    return tables


def of_rows(rows: Rows, values: pd.DataFrame, groups: IntArray, cohorts: IntArray, states: IntArray) -> Sums:
    """The sums of one product. A row is in one of the books' `groups`, of these cohorts and states."""
    model, gross, net, by_cohort = rows.model, rows.gross.books, rows.net.books, {"cohort": cohorts}
    included = rows.batch.included
    amounts: dict[str, Any] = {
        name: values[name]
        for name in [*PRESENT_VALUES, DISCRETIONARY, *TECHNICAL, "recoverable"]
        if name in values
    }
    amounts |= {"count": rows.counts, "variance": rows.counts * rows.net.figures["variance"]}
    if model.moments:
        for name, solution in (("gross variance", rows.gross), ("net variance", rows.net)):
            amounts[name] = rows.counts * solution.figures["moment 2"]
    if "pooled_estimate" in values:
        pooled = values["pooled_estimate"].notna()
        amounts |= {
            "pooled_estimate": values["pooled_estimate"].fillna(0),
            "pooled": values["best_estimate"] * pooled,
        }
    amounts = {name: amount * included for name, amount in amounts.items()}
    amounts |= {
        "rows": np.ones(len(values)),
        "future_business": values["best_estimate"] * values["future_business"],
    }
    keys = by_cohort | {"product": model.code_of(rows.product), "state": states}
    tables = {
        "provisions": pd.DataFrame(keys | {name: np.bincount(groups, x) for name, x in amounts.items()})
    }

    treaties = [treaty.name for treaty in model.treaties]
    recoverables = [
        pd.DataFrame(
            by_cohort | {"treaty": treaties.index(name), "recoverable": np.bincount(groups, x * included)}
        )
        for name, x in rows.recoverables().items()
    ]
    tables |= {"recoverables": pd.concat(recoverables)} if recoverables else {}
    tables |= for_capital(rows, cohorts)
    flows, kinds = gross["cash_flows"], list(KINDS)
    if model.treaties:
        flows, kinds = np.concatenate([flows, flows - net["cash_flows"]], axis=2), [*KINDS, *CEDED]
    tables["cash_flows"] = as_table(flows, by_cohort, "t", kinds)
    tables["hedge"] = as_table(net["hedge"], by_cohort, "bond", ["value", "exposure"])
    currency = model.currency_code_of(rows.product)
    if rows.bonus:
        tables["cash_flows"] = _with_flows(tables["cash_flows"], rows.bonus.flows)
        tables["hedge"] = pd.concat([tables["hedge"], rows.bonus.hedge.drop(columns="equity")])
        if rows.bonus.hedge["equity"].any():
            tables["equity_hedge"] = rows.bonus.hedge[["cohort", "equity"]].assign(currency=currency)
    tables["hedge"]["currency"] = currency
    by_scenario = np.concatenate([net["scenario_values"], gross["scenario_values"][:, :, 1:]], axis=2)
    tables["scenario_values"] = as_table(by_scenario, by_cohort, "scenario", ["hedged", "net", "gross"])
    return Sums(tables | forward_sums.of_rows(rows, groups, cohorts, states))
