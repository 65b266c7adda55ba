"""Reads what the close file expects of the policies, and how far the figures may move."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.manifest import MANIFEST, SUMMARY
from thiele.tasks.problems import choose_from

FIGURES = {
    "rows": ("policies", "valued"),
    "best_estimate": ("best_estimate",),
    "risk_margin": ("risk_margin",),
    "technical_provisions": ("technical_provisions",),
    "life_scr": ("scr", "life", "total"),
    "assets": ("assets",),
    "own_funds": ("own_funds",),
    "scr": ("scr", "total"),
    "mcr": ("mcr",),
    "solvency_ratio": ("solvency_ratio",),
}
"""Those whose movement can be limited, with their place in the summary."""

_OF_ASSETS = ("assets", "own_funds", "scr", "mcr", "solvency_ratio")


@dataclass(frozen=True)
class Control:
    name: str  # its key in the close file, below `controls`
    file: str
    line: int | None
    expected: float
    tolerance: float  # a share of what is expected
    fails: bool  # otherwise a miss only flags the close


@dataclass(frozen=True)
class Controls:
    rows: Control | None = None
    sums: Mapping[str, list[Control]] = field(default_factory=dict)  # by column; `count` for the policies
    movements: Mapping[str, Control] = field(default_factory=dict)  # by figure; the last close's is expected
    files: tuple[str, ...] = ()  # the last close's summary and manifest, by their names among the inputs


def figure_of(summary: Any, name: str) -> float | None:
    for key in FIGURES[name]:
        summary = summary.get(key) if isinstance(summary, dict) else None
    return float(summary) if isinstance(summary, int | float) and math.isfinite(summary) else None


def _control(document: Document, *place: str, expected: float | None = None) -> Control | None:
    if (entry := document.get("controls", *place)) is None:
        return None
    return Control(
        ".".join(place),
        document.name,
        document.line_of(("controls", *place)),
        entry["expected"] if expected is None else expected,
        entry.get("tolerance", 0.0),
        entry.get("action", "fail") == "fail",
    )


def read_controls(inputs: Inputs) -> Controls:
    document = inputs.document
    places: list[tuple[str, tuple[str, ...]]] = [("count", ("policies",))]
    places += [(column_name(name), ("sums", name)) for name in document.entries("controls", "sums")]
    sums: dict[str, list[Control]] = {}
    for column, place in places:
        if control := _control(document, *place):
            sums.setdefault(column, []).append(control)
    figures, last = document.entries("controls", "movements"), document.get("controls", "last_close")
    if bool(figures) != document.has("controls", "last_close"):
        fix = "Give both last_close, a result folder, and movements from it."
        document.fault(("controls", "movements" if figures else "last_close"), "this is of no use alone", fix)
    files = tuple(f"{last.rstrip('/')}/{name}" for name in (SUMMARY, MANIFEST) if figures and last)
    movements: dict[str, Control] = {}
    with inputs.reading():
        movements = _movements(inputs, _last_summary(inputs, *files)) if files else {}
    return Controls(_control(document, "rows"), sums, movements, files)


def _last_summary(inputs: Inputs, *names: str) -> dict[str, Any]:
    document, sources = inputs.document, [inputs.named(name, "controls.last_close") for name in names]
    source, (content, manifest) = sources[0], (Path(str(each.content)).read_bytes() for each in sources)
    try:
        if json.loads(manifest)["results"][SUMMARY]["sha256"] != hashlib.sha256(content).hexdigest():
            raise source.refusal("this has changed since that close", "Restore it.")
        summary: dict[str, Any] = json.loads(content)
        day, currency = summary["valuation_date"], summary["currency"]
        rejected = summary["policies"]["rejected"]
    except (ValueError, KeyError, TypeError):
        raise source.refusal("this is not the summary of a close", "Correct controls.last_close.") from None
    if currency != document.get("currency", default=currency) or day > document.get(
        "valuation_date", default=day
    ):
        fix = "Give controls.last_close a close in this one's currency, of the same date or an earlier one."
        raise source.refusal(f"that close is at {day} in {currency}", fix)
    inputs.notes.append(
        f"Movements are measured from the close at {day}{', which left out rejected rows' * bool(rejected)}."
    )
    return summary


def _movements(inputs: Inputs, summary: Mapping[str, Any]) -> dict[str, Control]:
    document, movements = inputs.document, {}
    for figure in document.entries("controls", "movements"):
        place = ("controls", "movements", figure)
        if figure not in FIGURES:
            document.fault(
                place, f"{figure!r} is not a figure of a close", choose_from(figure, list(FIGURES))
            )
        elif figure in _OF_ASSETS and not document.has("assets"):
            document.fault(place, "a close without assets lacks this figure", "Add assets, or remove it.")
        elif (last := figure_of(summary, figure)) is None:
            document.fault(place, "the last close lacks this figure", "Remove it.")
        elif control := _control(document, "movements", figure, expected=last):
            movements[figure] = control
    return movements
