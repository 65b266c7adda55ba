"""The results of a close, as they are stored and as a notebook sees them."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.rejects import TYPES

FORMAT_VERSION = 1
TABLES = (
    "policies",
    "reserves",
    "sums_at_risk",
    "provisions",
    "recoverables",
    "cash_flows",
    "forward_rates",
    "hedges",
    "unhedged_risk",
    "scr_runoff",
    "capital",
    "market_scenarios",
    "cases",
)


@dataclass(frozen=True, eq=False)
class Results:
    """`summary` is summary.json; each frame is the file of its name."""

    summary: dict[str, Any]
    policies: pd.DataFrame = field(repr=False)
    reserves: pd.DataFrame = field(repr=False)
    sums_at_risk: pd.DataFrame = field(repr=False)
    provisions: pd.DataFrame = field(repr=False)
    recoverables: pd.DataFrame = field(repr=False)
    cash_flows: pd.DataFrame = field(repr=False)
    forward_rates: pd.DataFrame = field(repr=False)
    hedges: pd.DataFrame = field(repr=False)
    unhedged_risk: pd.DataFrame = field(repr=False)
    scr_runoff: pd.DataFrame = field(repr=False)
    capital: pd.DataFrame = field(repr=False)
    market_scenarios: pd.DataFrame = field(repr=False)
    cases: pd.DataFrame = field(repr=False)
    rejects: pd.DataFrame = field(repr=False)


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", "utf-8")


def load_results(folder: Path) -> Results:
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        if summary["format_version"] > FORMAT_VERSION:
            found = (
                f"the results have format {summary['format_version']}, this version reads up to "
                f"{FORMAT_VERSION}"
            )
            raise BadInput([InputProblem(file=str(folder), found=found, fix="Upgrade Thiele.")])
        tables = {name: pd.read_parquet(folder / f"{name}.parquet") for name in TABLES}
        rejects = pd.read_csv(folder / "rejects.csv", dtype=TYPES, keep_default_na=False, na_values=[""])
    except (OSError, ValueError, KeyError) as error:
        found, fix = (
            f"this is not a whole result folder ({error})",
            "Name the folder that a close was written to.",
        )
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)]) from None
    return Results(summary, rejects=rejects, **tables)
