"""Writes the templates in long form, with a line for each cell."""

from pathlib import Path

import pandas as pd

from thiele.tasks.qrt.filing import Filing
from thiele.tasks.qrt.layout import CODES, template
from thiele.tasks.spreadsheets import write_csv

_COLUMNS = ["template", "row", "column", "row_label", "column_label", "value"]


def write_csv_files(filing: Filing, folder: Path) -> None:
    folder.mkdir()
    about = [
        ("company", filing.company or ""),
        ("valuation_date", filing.valuation_date),
        ("currency", filing.currency),
        *([("warning", filing.warning)] if filing.warning else []),
        *(("note", note) for note in filing.checked.notes),
    ]
    write_csv(pd.DataFrame(about, columns=["item", "value"]), folder / "about.csv")
    for code in CODES:
        lines = [(*cell, *labels, filing.cells.get(cell)) for cell, *labels in template(code).cells()]
        write_csv(pd.DataFrame(lines, columns=_COLUMNS), folder / f"{code}.csv")
