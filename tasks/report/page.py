"""Writes a report as one HTML file that works offline."""

import math
from pathlib import Path

import jinja2
import pandas as pd

from thiele.tasks.report.exhibit import STYLES, Money, Report


def cell_text(value: object, style: str, money: Money) -> str:
    if isinstance(value, int):
        return f"{value:,}".replace("-", "\u2212")
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else "\u221e"
    if style not in STYLES:
        return money.figure(value)
    text = format(value, STYLES[style].page)
    return f"\u2212{text[1:]}" if value < 0 else text


def write_page(report: Report, path: Path) -> None:
    loader = jinja2.PackageLoader("thiele.tasks.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("report.html").render(
        report=report,
        cell=lambda value, style: cell_text(value, style, report.money),
        is_number=pd.api.types.is_numeric_dtype,
    )
    path.write_text(page, "utf-8", newline="\n")
