"""Writes the templates as a workbook, each on a sheet in EIOPA's layout."""

import itertools
from pathlib import Path

from thiele.tasks.qrt.filing import Filing
from thiele.tasks.qrt.layout import CODES, Cell, Table, Template, template
from thiele.tasks.spreadsheets import Workbook, new_workbook

_BOX = {"border": 1, "border_color": "#bfbfbf"}
_HEAD = _BOX | {
    "bold": True,
    "font_color": "white",
    "bg_color": "#1f4e79",
    "align": "center",
    "valign": "vcenter",
    "text_wrap": True,
}
_CODE = _BOX | {"bg_color": "#ddebf7", "align": "center"}
_SHADED = _BOX | {"bg_color": "#a6a6a6"}
_LEGEND = "Grey cells do not exist. Empty cells are not computed by Thiele."
_FIRST = 2  # the column of the first figure, after the labels and the codes
_TOP = 5  # the line of the first table


def write_templates(filing: Filing, path: Path) -> None:
    with new_workbook(path) as workbook:
        for code in CODES:
            _Sheet(workbook, filing, template(code)).write()


class _Sheet:
    def __init__(self, workbook: Workbook, filing: Filing, layout: Template) -> None:
        self._style, self._sheet = workbook.style, workbook.sheet(layout.code)
        self._filing, self._layout = filing, layout

    def write(self) -> None:
        sheet, filing, layout = self._sheet, self._filing, self._layout
        company = f"{filing.company}, at" if filing.company else "At"
        sheet.write(0, 0, f"{layout.code} {layout.title}", self._style({"bold": True, "font_size": 14}))
        sheet.write(1, 0, f"{company} {filing.valuation_date}. Amounts in {filing.currency}.")
        sheet.write(2, 0, _LEGEND, self._style({"font_color": "#595959"}))
        if filing.warning:
            sheet.write(3, 0, filing.warning, self._style({"bold": True, "font_color": "#b5483a"}))
        line = _TOP
        for table in layout.tables:
            self._write_head(table, line)
            self._write_rows(table, line + 3)
            line += len(table.rows) + 4
        longest = max(len(row.label) + 2 * row.level for table in layout.tables for row in table.rows)
        columns = max(len(table.columns) for table in layout.tables)
        sheet.set_column(0, 0, max(longest + 4, 28))
        sheet.set_column(1, 1, 8)
        sheet.set_column(_FIRST, _FIRST + columns - 1, 20)
        sheet.freeze_panes(_TOP + 3 if len(layout.tables) == 1 else _TOP - 1, _FIRST)
        sheet.hide_gridlines(2)
        sheet.set_paper(9)  # A4
        sheet.fit_to_pages(1 + columns // 12, 0)
        sheet.repeat_columns(0, 1)
        if columns > 3:
            sheet.set_landscape()

    def _write_head(self, table: Table, line: int) -> None:
        """Three lines: the columns' groups, their own labels, and their codes."""
        sheet, head, column = self._sheet, self._style(_HEAD), _FIRST
        sheet.merge_range(line, 0, line + 2, 1, table.title, self._style(_HEAD | {"align": "left"}))
        labels = [label.partition(": ") for label in table.columns.values()]
        for group, members in itertools.groupby(labels, lambda label: label[0]):
            names = [name.capitalize() for _, _, name in members]
            if len(names) == 1:
                sheet.merge_range(line, column, line + 1, column, group, head)
            else:
                sheet.merge_range(line, column, line, column + len(names) - 1, group, head)
                sheet.write_row(line + 1, column, names, head)
            column += len(names)
        sheet.set_row(line + 1, 15 * (1 + max(len(name) for _, _, name in labels) // 16))
        sheet.write_row(line + 2, _FIRST, list(table.columns), self._style(_CODE))

    def _write_rows(self, table: Table, top: int) -> None:
        sheet, code, shaded = self._sheet, self._style(_CODE), self._style(_SHADED)
        for line, row in enumerate(table.rows, top):
            font = _BOX | {"bold": row.total}
            figure = self._style(font | {"num_format": "0.0%" if row.ratio else "#,##0.00"})
            sheet.write(line, 0, row.label, self._style(font | {"indent": row.level}))
            sheet.write(line, 1, row.code, code)
            for number, column in enumerate(table.columns, _FIRST):
                value = self._filing.cells.get(Cell(self._layout.code, row.code, column))
                sheet.write(line, number, value, figure if column in row.only else shaded)
