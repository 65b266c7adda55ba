"""The templates of a close, filled and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from thiele.tasks.problems import CloseFailed
from thiele.tasks.qrt.balance_sheet import balance_sheet
from thiele.tasks.qrt.identities import Checked, check
from thiele.tasks.qrt.layout import CODES, Cell, template
from thiele.tasks.qrt.own_funds import long_term_guarantees, own_funds
from thiele.tasks.qrt.provisions import cash_flows, technical_provisions
from thiele.tasks.qrt.requirements import minimum_requirement, solvency_requirement
from thiele.tasks.qrt.risks import life_risk, market_risk
from thiele.tasks.report.headline import warnings
from thiele.valuation.model.product import KINDS
from thiele.valuation.solvency.position import Position
from thiele.valuation.solvency.solvency import Solvency


@dataclass(frozen=True)
class Filing:
    company: str | None
    valuation_date: str
    currency: str
    warning: str | None  # that policy rows are left out
    cells: Mapping[Cell, float]  # those that are computed
    checked: Checked


def _cells(position: Position, without_va: Position) -> dict[Cell, float]:
    grids = {
        "S.02.01": balance_sheet(position),
        "S.12.01": technical_provisions(position, without_va),
        "S.13.01": cash_flows(position),
        "S.22.01": long_term_guarantees(position, without_va),
        "S.23.01": own_funds(position),
        "S.25.01": solvency_requirement(position),
        "S.26.01": market_risk(position),
        "S.26.03": life_risk(position),
        "S.28.01": minimum_requirement(position),
    }
    cells = {
        Cell(code, row, column): float(figure) + 0.0
        for code, grid in grids.items()
        for row, figures in grid.items()
        for column, figure in figures.items()
    }
    existing = {cell for code in CODES for cell, _, _ in template(code).cells()}
    for cell, figure in cells.items():
        if cell not in existing or not math.isfinite(figure):
            raise CloseFailed(f"{cell} cannot hold {figure}, which is a fault in Thiele.")
    return cells


def _outside_figures(position: Position, summary: Mapping[str, Any], flows: pd.DataFrame) -> dict[str, Any]:
    case = position.book.case
    paid = {kind: float(flows["amount"][flows["kind"] == kind].sum()) for kind in KINDS}
    paid["benefit"] += sum(provision.payment for provision in case.undertaking.provisions)
    return {
        "summary": summary,
        "paid": paid,
        "index": position.market.on_the_index.to_dict(),
        "capital": case.rules.capital.parameters,
        "market": case.rules.market.parameters,
        "life": {"correlation": case.model.standard_formula.correlation},
    }


def filing_of(
    company: str | None, solvency: Solvency, summary: Mapping[str, Any], flows: pd.DataFrame
) -> Filing | None:
    """None without assets. `flows` is the table of cash flows. Raises `CloseFailed` if an identity fails."""
    if not (position := solvency.position):
        return None
    without_va = next((p for p in solvency.positions if p.book.case.kind == "without_va"), position)
    cells = _cells(position, without_va)
    checked = check(cells, _outside_figures(position, summary, flows))
    return Filing(
        company,
        summary["valuation_date"],
        summary["currency"],
        " ".join(warnings(summary)) or None,
        cells,
        checked,
    )
