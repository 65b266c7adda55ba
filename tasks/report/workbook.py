"""Writes a report's tables as a workbook, with amounts unrounded and in units of the currency."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from thiele.tasks.report.exhibit import Report, Table

_FORMATS = {
    "money": "#,##0.00",
    "rate": "0.000%",
    "ratio": "0.0%",
    "points": "0.0",
    "error": "0.0E+00",
    "number": "General",
    "years": "0.00",
    "fraction": "0.000000",
}


def write_workbook(report: Report, path: Path) -> None:
    with path.open("wb") as file, xlsxwriter.Workbook(file, {"in_memory": True}) as workbook:
        figures = {f"{name}, %": 100 * ratio for name, ratio in report.ratios.items()} | report.headline
        summary = Table("Summary", pd.DataFrame({"Item": list(figures), "Amount": list(figures.values())}))
        for table in [summary, *(table for section in report.sections for table in section.tables)]:
            sheet = _write_table(workbook, report, table)
            for row, note in enumerate(report.notes if table is summary else [], len(table.frame) + 6):
                _write_text(sheet, row, 0, note)


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    """As text, so that a name such as =1+1 never becomes a formula.

    XlsxWriter takes a text within <r> and </r> for its own markup, unless it is given in pieces.
    """
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _write_table(workbook: Any, report: Report, table: Table) -> Any:
    sheet = workbook.add_worksheet(table.title)
    sheet.write_string(0, 0, table.title, workbook.add_format({"bold": True, "font_size": 14}))
    sheet.write_string(1, 0, f"{report.title}. {report.subtitle} Amounts in {report.money.currency}.")
    if report.warning:
        sheet.write_string(2, 0, report.warning, workbook.add_format({"bold": True, "font_color": "#b5483a"}))
    sheet.freeze_panes(4, 1)
    for column, (name, cells) in enumerate(table.frame.items()):
        numeric = pd.api.types.is_numeric_dtype(cells)
        number_format = (
            _FORMATS[table.style_of(column)]
            if pd.api.types.is_float_dtype(cells)
            else "#,##0"
            if numeric
            else "@"
        )
        plain, stressed = (
            workbook.add_format({"num_format": number_format, "bold": bold}) for bold in (False, True)
        )
        head = {
            "bold": True,
            "font_color": "white",
            "bg_color": "#1f4e79",
            "align": "right" if numeric else "left",
        }
        _write_text(sheet, 3, column, str(name), workbook.add_format(head))
        widths = [len(str(name)), *([16] if numeric else [10, *(len(str(cell)) for cell in cells)])]
        sheet.set_column(column, column, min(max(widths) + 3, 70))
        for row, value in enumerate(cells.tolist()):
            style = stressed if row in table.totals else plain
            if numeric and math.isfinite(value):
                sheet.write_number(row + 4, column, value, style)
            elif not pd.isna(value):
                _write_text(sheet, row + 4, column, str(value), style)
    return sheet
