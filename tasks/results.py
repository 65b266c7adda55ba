"""The results of a close, as they are stored and as a notebook sees them."""

import io
import json
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from thiele.tasks.manifest import REJECTS, SUMMARY, read_manifest
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.rejects import TYPES
from thiele.tasks.storage import Location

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


def load_results(folder: Location) -> Results:
    def content(name: str) -> io.BytesIO:
        return io.BytesIO((folder / name).read_bytes())

    read_manifest(folder)
    try:
        summary = json.load(content(SUMMARY))
        tables = {name: pd.read_parquet(content(f"{name}.parquet")) for name in TABLES}
        rejects = pd.read_csv(content(REJECTS), dtype=TYPES, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        found = f"this is not a whole result folder ({error})"
        fix = f"Restore it. `thiele verify {folder}` lists what has changed."
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)]) from None
    return Results(summary, rejects=rejects, **tables)
