"""Reads a study file, with the close file or the tables that its expected rates come from."""

import contextlib
import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thiele.tasks.experience.fit_entries import RESERVED, read_fits
from thiele.tasks.ingest.bases import BasisReader
from thiele.tasks.ingest.close_file import CloseFile, read_close_file
from thiele.tasks.ingest.document import Document, schema, shipped, with_file_keys
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.ingest.files.source import Scope, Sources
from thiele.tasks.ingest.formulas import FormulaReader
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.origin import Origin, borrowed
from thiele.tasks.ingest.tables.entry import read_tables
from thiele.tasks.problems import BadInput, shown
from thiele.tasks.storage import is_url
from thiele.valuation.dates import calendar_year
from thiele.valuation.experience.fit import Fit
from thiele.valuation.experience.pieces import Bands
from thiele.valuation.experience.study import CLOCKS, Study, calendar_time, clocks_of
from thiele.valuation.model.basis import Basis
from thiele.valuation.model.formula import FundFigure, Number, uses
from thiele.valuation.model.product import Product, Transition
from thiele.valuation.model.table import Table

RATES = ("bases", "best_estimate", "rates")
_PARTITION_ROWS = 25_000
_YEAR = 2000.0  # at t = 0 in a study without a close, whose formulas cannot read t


@dataclass(frozen=True)
class StudyFile:
    document: Document
    study: Study
    close: CloseFile | None
    histories: Sources
    cohorts: tuple[str, ...]
    by: tuple[str, ...]
    fits: list[Fit]
    confidence: float
    partition_rows: int
    origins: list[Origin]  # of all files that are read
    notes: list[str]

    def rate_entry(self, name: str) -> dict[str, Any]:
        """An expected rate as it is written; empty if there is none."""
        return dict((self.close or self).document.get(*RATES, name, default={}))


def study_schema() -> dict[str, Any]:
    shape, close = shipped("study.schema.yaml"), schema()["properties"]

    def only(entry: dict[str, Any], key: str, part: dict[str, Any]) -> dict[str, Any]:
        return entry | {"description": f"a mapping with {key}", "properties": {key: part}}

    histories, best = shape["properties"]["histories"], close["bases"]["properties"]["best_estimate"]
    shared = {
        "histories": with_file_keys(
            histories | {"properties": close["policies"]["properties"] | histories["properties"]}
        ),
        "tables": close["tables"],
        "bases": only(close["bases"], "best_estimate", only(best, "rates", best["properties"]["rates"])),
        "transitions": close["products"]["additionalProperties"]["properties"]["transitions"],
    }
    return {**shape, "properties": shape["properties"] | shared}


def read_study_file(origin: Origin, stack: contextlib.ExitStack) -> StudyFile:
    """Raises `BadInput` with all faults. The close's files stay at hand until `stack` is closed."""
    document = Document.read(origin.close_file())
    document.check_shape(study_schema())
    if document.problems:
        raise BadInput(document.problems)
    inputs, origins, close = Inputs(document, origin), [origin], None
    tables = read_tables(inputs)
    inputs.scope = Scope(tables)
    if name := document.get("close"):
        for key in (key for key in ("transitions", "bases") if document.has(key)):
            document.fault((key,), "the close file gives these", f"Remove {key}, or close.")
        address = name if is_url(name) else origin.location.parent / name.replace("\\", "/")
        origins.append(stack.enter_context(borrowed(address)))
        close = read_close_file(origins[-1])
        if close.problems:
            raise BadInput(document.problems + close.problems)
        products, basis, year = close.model.products, close.model.basis, calendar_year(close.valuation_date)
    else:
        (products, basis), year = _own_model(inputs, tables), _YEAR
    if on_funds := [name for name, rate in basis.rates.items() if uses(rate.formula, FundFigure)]:
        basis = replace(basis, rates={name: r for name, r in basis.rates.items() if name not in on_funds})
        inputs.notes.append(f"These rates depend on a fund, so no moves are expected: {', '.join(on_funds)}.")
    at_risk = document.get("sums_at_risk", default=False)
    if at_risk and not (close and close.model.technical):
        fix = "Name a close file that has bases.technical, or remove this key."
        document.fault(("sums_at_risk",), "there is no technical basis", fix)
    split = {clock: _bands(entry) for clock in CLOCKS if (entry := document.get("split", clock))}
    study = Study(
        products, basis, year, split, _period(document, year), close.model if close and at_risk else None
    )
    usual = [name for name in close.cohorts if name not in RESERVED] if close else []
    cohorts, by = _columns(document, "cohorts", usual), _columns(document, "by", [])
    fits, histories = read_fits(document, study), inputs.sources("histories")
    if document.problems or inputs.problems or not histories:
        raise BadInput(sorted(document.problems, key=lambda problem: problem.row or 0) + inputs.problems)
    if close and any(scenario.factors for scenario in basis.scenarios):
        inputs.notes.append("The expected forces are the means over the close's scenarios.")
    if close and basis.paths > 1:
        inputs.notes.append("In the expected forces, each of the close's drivers is at its mean.")
    return StudyFile(
        document,
        study,
        close,
        histories,
        cohorts,
        by,
        fits,
        document.get("confidence", default=0.95),
        int(document.get("numerics", "partition_rows", default=_PARTITION_ROWS)),
        origins,
        inputs.notes,
    )


def _own_model(inputs: Inputs, tables: Mapping[str, Table]) -> tuple[dict[str, Product], Basis]:
    """One product without a name, a term or payments."""
    document, moves = inputs.document, {}
    if not document.entries("transitions"):
        fix = "Name a close file under close, or give transitions such as alive -> dead: mortality."
        document.fault(("transitions",), "the study has no model", fix)
    for key, rate in document.get("transitions", default={}).items():
        states = tuple(state.strip() for state in key.split("->"))
        if len(states) != 2 or len(set(states) - {""}) != 2 or states in moves:
            fix = "Write each move once, between two different states: alive -> dead."
            document.fault(("transitions", key), f"{key!r} is not a move, or is given twice", fix)
        else:
            moves[states] = Transition(states[0], states[1], rate)
    basis = BasisReader(FormulaReader(document, tables, _YEAR, {})).best_estimate
    for name, rate in basis.rates.items():
        document.is_among((*RATES, name), name, [move.rate for move in moves.values()], "a transition's rate")
        if "t" in clocks_of(rate.formula, _YEAR):
            fix = "Use age, policy_time, year or duration, or name a close file."
            document.fault((*RATES, name), "t has no meaning without a valuation date", fix)
    states = tuple(dict.fromkeys(state for pair in moves for state in pair))
    return {"": Product("", states, Number(math.inf), tuple(moves.values()), ())}, basis


def _bands(entry: float | str | list[float]) -> Bands:
    if isinstance(entry, list):
        return Bands(edges=np.unique([0.0, *entry]))
    return Bands(width=1 / 12 if entry == "month" else float(entry))


def _period(document: Document, year: float) -> tuple[float, float]:
    """In t, from the start of the first day to the end of the last."""
    ends = {"first_day": -math.inf, "last_day": math.inf}
    for key, text in document.get("period", default={}).items():
        try:
            day = datetime.date.fromisoformat(text if re.fullmatch(r"(19|2[01])\d\d-.*", text) else "")
            ends[key] = float(calendar_time(np.array([np.datetime64(day) - (key == "first_day")]))[0]) - year
        except ValueError:
            document.fault(("period", key), f"{shown(text)} is not a usable date", "Write it as 2026-09-30.")
    if ends["last_day"] <= ends["first_day"]:
        document.fault(("period",), "the period ends before it begins", "Correct one of the two days.")
    return ends["first_day"], ends["last_day"]


def _columns(document: Document, key: str, default: list[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(map(column_name, document.get(key, default=default))))
    for name in (name for name in names if name in RESERVED):
        fix = "List it under split." if name in CLOCKS else "Give it another name under histories.columns."
        document.fault((key,), f"{name!r} cannot be a policy column here", fix)
    return names
