"""Writes a report as one HTML file that works offline."""

import math
from pathlib import Path

import jinja2
import pandas as pd

from thiele.tasks.report.exhibit import Money, Report, Table


def _cell(value: object, table: Table, money: Money) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "\u221e"
    return {"rate": f"{value:.3%}", "error": f"{value:.1e}"}.get(table.style) or money.figure(value)


def write_page(report: Report, path: Path) -> None:
    loader = jinja2.PackageLoader("thiele.tasks.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        report=report,
        cell=lambda value, table: _cell(value, table, report.money),
        is_number=pd.api.types.is_numeric_dtype,
    )
    path.write_text(page, "utf-8")
