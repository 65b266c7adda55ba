"""Fills the templates. A page carries its style and its script, and may load nothing else."""

import base64
import datetime
import hashlib
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup
from starlette.responses import HTMLResponse

from thiele.flows.dashboard.addresses import Link, address
from thiele.flows.dashboard.paging import ORDERS
from thiele.flows.dashboard.quarters import CHARTED_QUARTERS
from thiele.flows.dashboard.runs import moment
from thiele.flows.dashboard.survey import DEPTH, ROOT
from thiele.tasks.report.exhibit import Money
from thiele.tasks.report.headline import number_text
from thiele.tasks.report.page import cell_text
from thiele.tasks.storage import Location

_HERE = "thiele.flows.dashboard"


def _text(package: str, name: str) -> str:
    return resources.files(package).joinpath(name).read_text("utf-8")


def _allowed(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


_STYLE = _text("thiele.tasks.report", "report.css") + _text(_HERE, "dashboard.css")
_SCRIPT = _text(_HERE, "live.js")
_POLICY = (
    f"default-src 'none'; style-src {_allowed(_STYLE)}; script-src {_allowed(_SCRIPT)}; img-src data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'"
)


def _day(date: datetime.date) -> str:
    return f"{date.day} {date:%b %Y}"


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(_HERE, "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "day": _day,
    "moment": moment,
    "exact": lambda number: number_text(number).replace("-", "\u2212"),
    "time": lambda at: f"{_day(at)}, {at:%H:%M %Z}",
    "figure": lambda value, style="number": "" if value is None else cell_text(value, style, Money("", 1.0)),
}
_TEMPLATES.tests |= {"link": lambda value: isinstance(value, Link), "numeric": pd.api.types.is_numeric_dtype}
_TEMPLATES.globals |= {
    "address": address,
    "cell": cell_text,
    "ORDERS": ORDERS,
    "DEPTH": DEPTH,
    "CHARTED_QUARTERS": CHARTED_QUARTERS,
    "STYLE": Markup(_STYLE),
    "SCRIPT": Markup(_SCRIPT),
}


def render(template: str, root: Location, content: dict[str, Any], status: int = 200) -> HTMLResponse:
    def called(name: str) -> str:
        return (root.name or str(root)) if name == ROOT else name

    page = _TEMPLATES.get_template(f"{template}.html").render(content, root=root, called=called)
    return HTMLResponse(page.encode(errors="replace"), status, {"Content-Security-Policy": _POLICY})
