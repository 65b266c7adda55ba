"""Runs a study, and writes its folder."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from thiele.tasks.destination import drafted, local_folder, write_summary
from thiele.tasks.experience import tables
from thiele.tasks.experience.analysis import Analysis
from thiele.tasks.experience.histories import read_histories
from thiele.tasks.experience.report import report_of
from thiele.tasks.experience.study_file import read_study_file
from thiele.tasks.identity import IDENTITY
from thiele.tasks.ingest.origin import borrowed
from thiele.tasks.mapping import Mapper, in_turn
from thiele.tasks.report.page import write_page
from thiele.tasks.spreadsheets import survives_csv, write_csv
from thiele.valuation.experience.fit import Fitted

PAGE = "experience.html"
SUMMARY = "experience.json"


@dataclass(frozen=True)
class Outcome:
    folder: Path
    spells: int  # read
    results: dict[str, pd.DataFrame]  # by the name of the CSV file
    notes: list[str]


def experience(study_file: str, out: str, mapper: Mapper = in_turn) -> Outcome:
    """The folder appears whole or not at all."""
    folder = local_folder(out, "a study")
    with contextlib.ExitStack() as stack:
        file = read_study_file(stack.enter_context(borrowed(study_file)), stack)
        histories = read_histories(file)
        read = [path for origin in file.origins for path in (origin.location, *origin.originals.values())]
        with drafted(folder, [path for path in read if isinstance(path, Path)], SUMMARY) as draft:
            analysis = Analysis(file, histories, mapper)
            results = _write(analysis, draft)
    return Outcome(folder, histories.read, results, analysis.notes)


def _write_for_close(table: pd.DataFrame, path: Path) -> str:
    """As Parquet if a spreadsheet would run one of its keys, since an apostrophe would change the key."""
    if survives_csv(table):
        write_csv(table, path := path.with_suffix(".csv"))
    else:
        table.to_parquet(path := path.with_suffix(".parquet"), index=False)
    return path.name


def _write_fit(analysis: Analysis, fitted: Fitted, folder: Path) -> dict[str, str]:
    """The files, by the names under which a close file is to list them."""
    name, files = fitted.fit.name, {}
    if fitted.keys:
        files[name] = _write_for_close(analysis.tables[name], folder / f"table_{name}")
    if fitted.fit.group:
        files[f"{name}_groups"] = _write_for_close(fitted.group_table(), folder / f"groups_{name}")
    return files


def _write(analysis: Analysis, folder: Path) -> dict[str, pd.DataFrame]:
    file, fits = analysis.file, {fitted.fit.name: fitted for fitted in analysis.fits}
    results = {"actual_expected": tables.actual_expected(analysis, analysis.cells)}
    if analysis.at_risk is not None:
        results["sums_at_risk"] = tables.sums_at_risk(analysis, analysis.at_risk)
    by_fit = {
        "actual_fitted": {name: tables.actual_expected(analysis, fit.cells) for name, fit in fits.items()},
        "coefficients": {name: tables.coefficients(fit, file.confidence) for name, fit in fits.items()},
        "credibility": {name: tables.groups(fit) for name, fit in fits.items() if fit.fit.group},
    }
    for name, parts in by_fit.items():
        if parts:
            results[name] = pd.concat(parts, names=["fit"]).reset_index("fit").reset_index(drop=True)
    for name, table in results.items():
        write_csv(table, folder / f"{name}.csv")
    tables.cells(analysis).to_parquet(folder / "cells.parquet", index=False)
    summaries = {
        name: tables.fit_summary(analysis, fitted, _write_fit(analysis, fitted, folder))
        for name, fitted in fits.items()
    }
    write_page(report_of(analysis, results, summaries), folder / PAGE)
    summary = {
        "format_version": tables.FORMAT_VERSION,
        "spells": {"read": analysis.histories.read, "counted": len(analysis.histories.spells)},
        "confidence": file.confidence,
        "fits": summaries,
        "notes": analysis.notes,
        "inputs": {origin.name: origin.files for origin in file.origins},
        "versions": IDENTITY,
    }
    write_summary(folder / SUMMARY, summary)
    return results
