"""The analysis as tables and JSON, for programs."""

from typing import Any

import pandas as pd

from thiele.tasks.change.analysis import LIMIT, Analysis
from thiele.valuation.movement.experience import FIGURES, GONE
from thiele.valuation.movement.movement import CLOSING, OPENING
from thiele.valuation.movement.steps import EXITS

FORMAT_VERSION = 1


def waterfalls(analysis: Analysis) -> pd.DataFrame:
    rows = []
    for fall in analysis.waterfalls:
        lines = [(OPENING, "Opening", "", fall.opening), *fall.lines, (CLOSING, "Closing", "", fall.closing)]
        rows += [(fall.key, *line) for line in lines]
    return pd.DataFrame(rows, columns=["figure", "step", "name", "group", "amount"])


def moves(analysis: Analysis) -> pd.DataFrame:
    """Where policies have just gone from the file, the causes of exit from their state are taken as one."""
    table, keys = analysis.sums.moves.copy(), ["product", "source"]
    gone = (table["target"] == GONE).groupby([table[key] for key in keys]).transform("any")
    merged = table[gone & (table["step"] == EXITS.key)]
    for _, rows in merged.groupby(keys):
        table.loc[rows.index, "target"] = " or ".join(rows["target"][rows["target"] != GONE]) or GONE
    table = table.groupby([*keys, "step", "target"], as_index=False)[FIGURES].sum()
    table = table[(table[FIGURES].abs() > 1e-9).any(axis=1)]
    return table[[*keys, "target", "step", *FIGURES]].assign(amount=table["actual"] - table["expected"])


def summary(analysis: Analysis) -> dict[str, Any]:
    closes = {
        name: {
            "folder": str(close.location),
            "valuation_date": close.day.isoformat(),
            "manifest_sha256": close.manifest_hash,
            "policies": close.summary["policies"],
        }
        for name, close in analysis.closes.items()
    }
    return {
        "format_version": FORMAT_VERSION,
        **closes,
        "currency": analysis.new.model.currency,
        "gross_value": analysis.gross_value,
        "unexplained": {
            "amount": analysis.unexplained,
            "share": analysis.share(analysis.unexplained),
            "unsigned_share": analysis.share(analysis.sums.unsigned),
            "limit": LIMIT,
        },
        "waterfalls": {
            fall.key: {
                OPENING: fall.opening,
                "steps": [line._asdict() for line in fall.lines],
                CLOSING: fall.closing,
            }
            for fall in analysis.waterfalls
        },
        "warnings": analysis.warnings(),
        "notes": analysis.notes(),
    }
