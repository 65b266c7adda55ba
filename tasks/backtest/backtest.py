"""Runs a back-test, here or on a cluster, and writes its folder."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from thiele.tasks.backtest.report import NAMES, report_of
from thiele.tasks.backtest.request import Request, trial_of
from thiele.tasks.destination import drafted, local_folder, write_summary
from thiele.tasks.identity import IDENTITY
from thiele.tasks.ingest.close_file import CloseFile, read_close_file
from thiele.tasks.ingest.origin import borrowed
from thiele.tasks.mapping import Mapper, in_order, in_turn
from thiele.tasks.problems import shown
from thiele.tasks.report.page import write_page
from thiele.tasks.spreadsheets import write_csv
from thiele.valuation.backtest.tally import Tally
from thiele.valuation.backtest.trial import Outcome, Trial
from thiele.valuation.refusal import NoAnswer

FORMAT_VERSION = 1
PAGE = "backtest.html"
SUMMARY = "backtest.json"

_FEW_BLOCKS = 8


@dataclass(frozen=True)
class Part:
    number: int  # of a block of scenarios


def _block(trial: Trial, part: Part) -> Outcome:
    return trial.block(part.number)


def backtest(
    address: str, out: str, request: Request, mapper: Mapper = in_turn
) -> tuple[dict[str, Any], Path]:
    """The summary, and the folder, which appears whole or not at all."""
    folder = local_folder(out, "a back-test")
    with borrowed(address) as origin:
        close_file = read_close_file(origin)
        trial, notes = trial_of(close_file, request)
    read = [path for path in (origin.location, *origin.originals.values()) if isinstance(path, Path)]
    with drafted(folder, read, SUMMARY) as draft:
        try:
            parts = [Part(number) for number in range(trial.model.economy.blocks)]
            tally = Tally(trial, in_order(mapper, functools.partial(_block, trial), parts))
        except NoAnswer as error:
            assert close_file.policies
            raise close_file.policies.refusal(error.found, error.fix, error.row) from None
        tables = tally.tables()
        summary = _summary(close_file, request, tally, tables["strategies"]) | {"notes": notes}
        for name, table in tables.items():
            write_csv(table, draft / f"{name}.csv")
        write_page(report_of(close_file, summary, tables), draft / PAGE)
        write_summary(draft / SUMMARY, summary | {"inputs": origin.files, "versions": IDENTITY})
    return summary, folder


def _known(figures: Mapping[Any, Any]) -> dict[str, float | None]:
    return {name: None if math.isnan(figure) else figure for name, figure in figures.items()}


def _summary(close_file: CloseFile, request: Request, tally: Tally, table: pd.DataFrame) -> dict[str, Any]:
    strategies = table.set_index("strategy")
    missed = strategies.index[(strategies["mean"] - strategies["expected"]).abs() > strategies["tolerance"]]
    more = "Raise --scenarios or market.scenarios.count."
    sharing = [shown(batch.product.name) for batch in tally.trial.batches if batch.product.bonus]
    warnings = [f"Every figure leaves out the future bonus of {', '.join(sharing)}."] * bool(sharing)
    warnings += [
        f"{NAMES[name]}: the mean cost is further from its expectation than chance explains. "
        f"Rare large claims may not have been drawn. {more}"
        for name in missed
    ]
    if tally.blocks < _FEW_BLOCKS:
        state = "rough" if tally.blocks > 1 else "unknown, and the means untested"
        warnings.append(f"With {tally.scenarios:,} scenarios the standard errors are {state}. {more}")
    return {
        "format_version": FORMAT_VERSION,
        "valuation_date": close_file.valuation_date.isoformat(),
        "currency": close_file.currency,
        "chosen": {"cohorts": list(request.cohorts), "ids": list(request.ids)},
        "policies": sum(map(len, tally.trial.batches)),
        "scenarios": tally.scenarios,
        "rebalancings": request.rebalancings,
        "strategies": {name: _known(figures) for name, figures in strategies.to_dict("index").items()},
        "theory": _known(tally.theory()),
        "warnings": warnings,
    }
