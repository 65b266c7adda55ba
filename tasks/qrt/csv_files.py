"""Writes the templates in long form, with a line for each cell."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from thiele.tasks.qrt.filing import Filing
from thiele.tasks.qrt.layout import CODES, template
from thiele.tasks.spreadsheet_text import inert


def _write(path: Path, head: Sequence[str], lines: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([head, *lines])


def write_csv_files(filing: Filing, folder: Path) -> None:
    folder.mkdir()
    about = [
        ("company", inert(pd.Series([filing.company or ""])).item()),
        ("valuation_date", filing.valuation_date),
        ("currency", filing.currency),
        *([("warning", filing.warning)] if filing.warning else []),
        *(("note", note) for note in filing.checked.notes),
    ]
    _write(folder / "about.csv", ["item", "value"], about)
    for code in CODES:
        lines = ((*cell, *labels, filing.cells.get(cell)) for cell, *labels in template(code).cells())
        _write(
            folder / f"{code}.csv", ["template", "row", "column", "row_label", "column_label", "value"], lines
        )
