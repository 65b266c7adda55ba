"""Writes a report's tables as a workbook, with amounts unrounded and in units of the currency."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from thiele.tasks.report.exhibit import STYLES, Report, Table
from thiele.tasks.spreadsheets import Workbook, new_workbook


def write_workbook(report: Report, path: Path) -> None:
    with new_workbook(path) as workbook:
        figures = {f"{name}, %": 100 * ratio for name, ratio in report.ratios.items()} | report.headline
        summary = Table("Summary", pd.DataFrame({"Item": list(figures), "Amount": list(figures.values())}))
        for table in [summary, *(table for section in report.sections for table in section.tables)]:
            sheet = _write_table(workbook, report, table)
            for row, note in enumerate(report.notes if table is summary else [], len(table.frame) + 6):
                sheet.write(row, 0, note)


def _number_format(cells: pd.Series, table: Table, column: int) -> str:
    if not pd.api.types.is_float_dtype(cells):
        return "#,##0" if pd.api.types.is_numeric_dtype(cells) else "@"
    style = table.style_of(column)
    return "#,##0.00" if style == "money" else STYLES[style].workbook


def _write_table(workbook: Workbook, report: Report, table: Table) -> Any:
    sheet = workbook.sheet(table.title)
    sheet.write(0, 0, table.title, workbook.style({"bold": True, "font_size": 14}))
    sheet.write(1, 0, f"{report.title}. {report.subtitle} Amounts in {report.money.currency}.")
    if report.warning:
        sheet.write(2, 0, report.warning, workbook.style({"bold": True, "font_color": "#b5483a"}))
    sheet.freeze_panes(4, 1)
    for column, (name, cells) in enumerate(table.frame.items()):
        numeric = pd.api.types.is_numeric_dtype(cells)
        number_format = _number_format(cells, table, column)
        plain, stressed = (
            workbook.style({"num_format": number_format, "bold": bold}) for bold in (False, True)
        )
        head = {
            "bold": True,
            "font_color": "white",
            "bg_color": "#1f4e79",
            "align": "right" if numeric else "left",
        }
        sheet.write(3, column, str(name), workbook.style(head))
        widths = [len(str(name)), *([16] if numeric else [10, *(len(str(cell)) for cell in cells)])]
        sheet.set_column(column, column, min(max(widths) + 3, 70))
        for row, value in enumerate(cells.tolist()):
            style = stressed if row in table.totals else plain
            if numeric and math.isfinite(value):
                sheet.write_number(row + 4, column, value, style)
            elif not pd.isna(value):
                sheet.write(row + 4, column, str(value), style)
    return sheet
