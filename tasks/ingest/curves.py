"""Reads a yield curve from a file of spot rates, or from EIOPA's workbook as published."""

import datetime
from pathlib import Path

import numpy as np

from thiele.tasks.ingest.date_cells import read_date
from thiele.tasks.ingest.files import first_bytes, open_sheet
from thiele.tasks.ingest.sheet import Header, Source
from thiele.tasks.ingest.tables import reject_repeats, whole
from thiele.tasks.ingest.workbook import open_workbook
from thiele.tasks.problems import BadInput, choose_from, shown
from thiele.valuation.market.curve import Curve
from thiele.valuation.units import HORIZON

_SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}
_NAMES_ROW, _FIRST_SPOT_ROW, _MATURITIES = 2, 11, 150
_STEEPEST, _STEEPEST_LAST = 10.0, 1.0  # forward forces a year; the last continues for ever
_AS_PUBLISHED = "Use EIOPA's Term_Structures workbook as it is published."


def read_curve(source: Source) -> Curve:
    sheet = open_sheet(source, Header.naming("maturity", "spot"))
    for column in ("maturity", "spot"):
        if column not in sheet.columns:
            raise source.refusal(
                "the column is missing", "Name the columns maturity and spot.", sheet.header_row, column
            )
    rows = whole(sheet)
    maturities, spots = rows.numbers("maturity"), rows.numbers("spot")
    out_of_range = (maturities < 0) | (maturities > HORIZON)
    rows.reject_cells(
        out_of_range, "maturity", f"is not between 0 and {HORIZON}", "Give years from the valuation date."
    )
    rows.reject_cells(np.abs(spots) > 0.5, "spot", "is beyond 50% a year", "Write 3% as 0.03.")
    reject_repeats(rows, maturities, "maturity")
    if rows.problems:
        raise BadInput(rows.problems)
    order = np.argsort(maturities)
    order = order[maturities[order] > 0]  # the discount factor at maturity 0 is 1, whatever the spot
    if not len(order):
        raise source.refusal("no maturity is above 0", "Add one.", column="maturity")
    curve = Curve(maturities[order], spots[order])
    forces = curve.forward_forces(np.append(0.0, curve.maturities))
    steep = np.zeros(len(rows), dtype=bool)
    steep[order] = np.abs(forces) > np.append(np.full(len(order) - 1, _STEEPEST), _STEEPEST_LAST)
    rows.reject_cells(
        steep, "spot", "implies an extreme forward rate since the maturity before", "Correct one of the two."
    )
    if rows.problems:
        raise BadInput(rows.problems)
    return curve


def read_eiopa(
    source: Source, path: Path, country: str, va: bool
) -> tuple[Curve, Curve, datetime.date | None]:
    """The curve asked for, the basic one (without volatility adjustment), and the workbook's date."""
    first_bytes(source, path)
    with open_workbook(source, path) as workbook:
        curves = {}
        for adjusted in {False, va}:
            name = _SHEETS[adjusted]
            if name not in workbook.sheetnames:
                raise source.refusal(f"there is no sheet {name!r}", _AS_PUBLISHED)
            grid = list(
                workbook[name].iter_rows(1, _FIRST_SPOT_ROW + _MATURITIES - 1, 1, 100, values_only=True)
            )
            curves[adjusted] = _column(source, name, grid, country)
        stated = workbook["Main_Menu"]["A1"].value if "Main_Menu" in workbook.sheetnames else None
    return curves[va], curves[False], read_date(str(stated), "day_first")


def _column(source: Source, sheet: str, grid: list[tuple[object, ...]], country: str) -> Curve:
    if len(grid) < _FIRST_SPOT_ROW + _MATURITIES - 1:
        raise source.refusal(f"sheet {sheet!r} has fewer than {_MATURITIES} maturities", _AS_PUBLISHED)
    names = {str(name).strip(): i for i, name in enumerate(grid[_NAMES_ROW - 1]) if name and i > 1}
    column = next((i for name, i in names.items() if name.lower() == country.strip().lower()), None)
    if column is None:
        raise source.refusal(
            f"there is no curve for {country!r}", choose_from(country, list(names)), _NAMES_ROW
        )
    spots = []
    for maturity, row in enumerate(grid[_FIRST_SPOT_ROW - 1 :], 1):
        spot = row[column]
        if row[1] != maturity or not isinstance(spot, int | float) or abs(spot) >= 1:
            found = (
                f"sheet {sheet!r} has {shown(spot)} at {shown(row[1])} years, not the spot rate at {maturity}"
            )
            raise source.refusal(found, _AS_PUBLISHED, _FIRST_SPOT_ROW + maturity - 1, country)
        spots.append(spot)
    return Curve(np.arange(1.0, _MATURITIES + 1), np.array(spots, dtype=float))
