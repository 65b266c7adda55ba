"""The results of a close, as they are stored and as a notebook sees them."""

import io
import json
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from thiele.tasks.manifest import REJECTS, SUMMARY, read_manifest
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.rejects import TYPES
from thiele.tasks.storage import Location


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
    forward_rate_errors: pd.DataFrame = field(repr=False)
    hedges: pd.DataFrame = field(repr=False)
    greeks: pd.DataFrame = field(repr=False)
    unhedged_risk: pd.DataFrame = field(repr=False)
    scr_runoff: pd.DataFrame = field(repr=False)
    capital: pd.DataFrame = field(repr=False)
    market_scenarios: pd.DataFrame = field(repr=False)
    cases: pd.DataFrame = field(repr=False)
    sensitivities: pd.DataFrame = field(repr=False)
    variance: pd.DataFrame = field(repr=False)
    simulation: pd.DataFrame = field(repr=False)
    worst_case: pd.DataFrame = field(repr=False)
    safe_side_rates: pd.DataFrame = field(repr=False)
    netting: pd.DataFrame = field(repr=False)
    coupled_shocks: pd.DataFrame = field(repr=False)
    mix: pd.DataFrame = field(repr=False)
    cash_flow_gaps: pd.DataFrame = field(repr=False)
    durations: pd.DataFrame = field(repr=False)
    key_rates: pd.DataFrame = field(repr=False)
    trades: pd.DataFrame = field(repr=False)
    profit_signature: pd.DataFrame = field(repr=False)
    profit_test: pd.DataFrame = field(repr=False)
    interest_moments: pd.DataFrame = field(repr=False)
    martingale_tests: pd.DataFrame = field(repr=False)
    replicating_portfolio: pd.DataFrame = field(repr=False)
    replication_scenarios: pd.DataFrame = field(repr=False)
    rejects: pd.DataFrame = field(repr=False)


TABLES = tuple(part.name for part in fields(Results) if part.name not in ("summary", "rejects"))


def load_results(folder: Location) -> Results:
    def content(name: str) -> io.BytesIO:
        return io.BytesIO((folder / name).read_bytes())

    written = read_manifest(folder)["results"]  # an earlier version of Thiele had fewer tables
    try:
        summary = json.load(content(SUMMARY))
        tables = {
            name: pd.read_parquet(content(f"{name}.parquet"))
            if f"{name}.parquet" in written
            else pd.DataFrame()
            for name in TABLES
        }
        rejects = pd.read_csv(content(REJECTS), dtype=TYPES, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        found = f"this is not a whole result folder ({error})"
        fix = f"Restore it. `thiele verify {folder}` lists what has changed."
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)]) from None
    return Results(summary, rejects=rejects, **tables)
