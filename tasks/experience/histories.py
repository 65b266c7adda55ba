"""Reads the histories: a row for each spell that a policy has spent in one state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.tasks.experience.mapping import LIFE, Columns, headers_named, lives_of
from thiele.tasks.experience.sequence import Sequence, refusal
from thiele.tasks.experience.spells import DATED, TERM, SpellReader
from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.experience.times import DATES, NUMBERS
from thiele.tasks.ingest.cells import decimal_mark
from thiele.tasks.ingest.date_cells import date_orders
from thiele.tasks.ingest.file_notes import file_notes
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.sheet import Header, Sheet, column_name
from thiele.tasks.ingest.states import FREE_FACTOR
from thiele.tasks.problems import BadInput, InputProblem
from thiele.valuation.experience.fit import FIRST_ROW
from thiele.valuation.experience.study import END, ENTERED, NEXT, PROFILE, START, Study
from thiele.valuation.model.formula import text_column
from thiele.valuation.model.model import PRODUCT, STATE
from thiele.valuation.units import TOLERANCE

_OWN = ("policy_id", "product", "state", "next_state", "count", FREE_FACTOR, LIFE, *DATES, *NUMBERS)


@dataclass(frozen=True)
class Histories:
    spells: pd.DataFrame  # those with time or a move in the period, cut to it, and labelled by their row
    profiles: pd.DataFrame  # the columns by which the spells are summed, by `PROFILE`
    read: int
    notes: list[str]


def read_histories(file: StudyFile) -> Histories:
    """Raises `BadInput` with the faults of all rows."""
    names, remarks = {*_OWN, *headers_named(file)}, Remarks()
    description = "next_state and the entry, or the columns that the study names"
    header = Header(description, lambda rows: len(names & set(map(column_name, rows[0]))), 2)
    sheet = open_sheet(file.histories, header)
    reader = SpellReader(file, sheet, remarks)
    spells, notes = _read(file, sheet, reader)
    read, spells = len(spells), _in_sequence(file, reader, spells, remarks)
    spells = _observed(file.study, spells, remarks)
    if spells.empty:
        raise sheet.source.refusal("no spell has time at risk to count", "Check the period and the states.")
    return Histories(*_profiled(reader, spells), read, remarks.notes(sheet.source.name) + notes)


def _read(file: StudyFile, sheet: Sheet, reader: SpellReader) -> tuple[pd.DataFrame, list[str]]:
    """All spells, and the notes on how the file was read."""
    lives = [Columns(file, sheet, life) for life in lives_of(file)]
    if file.document.problems:
        raise BadInput(dict.fromkeys(file.document.problems))
    for columns in lives:
        reader.check_header(columns)
    if reader.missing:
        raise BadInput(reader.missing.values())

    def sources(*names: str) -> list[str]:
        return list(dict.fromkeys(source for columns in lives for source in columns.sources(names)))

    numeric = {
        source: None for life in lives for source in life.numeric([*NUMBERS, "count", *reader.numbers])
    }
    decimal, orders = decimal_mark(sheet, list(numeric)), date_orders(sheet, sources(*reader.dates))
    frames, problems = [], list[InputProblem]()
    for chunk in sheet.chunks():
        for columns in lives:
            rows = columns.rows(chunk, decimal)
            own = {name: orders[source] for name in reader.dates for source in columns.sources([name])}
            frames.append(reader.spells(rows, columns, own)[rows.sound])
            problems += map(columns.located, rows.problems)
    if reader.missing or problems:
        raise refusal([*reader.missing.values()] or problems)
    if not sum(map(len, frames)):
        raise sheet.source.refusal("there are no spells under the header", "Add them.")
    used = sources(*_OWN, *reader.numbers, *reader.texts, *reader.dates)
    return pd.concat(frames), file_notes(sheet, used, decimal)


def _in_sequence(
    file: StudyFile, reader: SpellReader, spells: pd.DataFrame, remarks: Remarks
) -> pd.DataFrame:
    """With the durations that follow from earlier spells."""
    source = file.histories.name
    sequence = Sequence(file.study, spells, spells[DATED].to_numpy(), source)
    sequence.check(remarks)
    spells, problems = spells.assign(**{ENTERED: sequence.entries()}), []
    for (product, state), needs in reader.needs.items():
        if reason := needs.clocks.get("duration"):
            lacking = spells[(spells[PRODUCT] == product) & (spells[STATE] == state) & spells[ENTERED].isna()]
            found = f"the time already spent in the state is not known, and {reason}"
            fix = "Give state_date or entry_duration, or the spell that led into the state."
            problems += [
                InputProblem(file=source, row=row, policy_id=name or None, found=found, fix=fix)
                for row, name in zip(lacking.index.tolist(), lacking[POLICY_ID].fillna(""), strict=True)
            ]
    if problems:
        raise refusal(problems)
    return spells


def _observed(study: Study, spells: pd.DataFrame, remarks: Remarks) -> pd.DataFrame:
    """Left truncation at the period's start, and censoring at its end or, without an exit, the term's."""
    (first, last), start, end = study.period, spells[START].to_numpy(), spells[END].to_numpy()
    remarks.default("no exit, so observed until the period or the term ends", np.isinf(end))
    end = np.where(np.isinf(end), np.fmin(end, spells[TERM].to_numpy()), end)
    moved = (spells[NEXT] >= 0).to_numpy() & (end > first + TOLERANCE) & (end <= last + TOLERANCE)
    start, end = np.maximum(start, first), np.minimum(end, last)
    live = np.array([[bool(p.exits(state)) for state in study.states] for p in study.products.values()])
    at_risk = live[spells[PRODUCT].to_numpy(), spells[STATE].to_numpy()]
    within = (moved | (end > start + TOLERANCE)) & (spells["count"] > 0).to_numpy()
    remarks.default("in a state that no move leaves, so left out", ~at_risk)
    remarks.default("neither time nor a move to count, so left out", at_risk & ~within)
    cut = {START: np.minimum(start, end), END: end, NEXT: np.where(moved, spells[NEXT], -1)}
    return spells.assign(**cut).drop(columns=[DATED, TERM]).take(np.flatnonzero(at_risk & within))


def _profiled(reader: SpellReader, spells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    texts = {key: spells[key].fillna("").astype("category") for key in map(text_column, reader.texts)}
    spells, keys = spells.assign(**texts), [*map(text_column, reader.listed), *reader.covariates]
    codes = spells.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(spells), int)
    first = spells.iloc[np.unique(codes, return_index=True)[1]]
    profiles = first[keys].assign(**{FIRST_ROW: first.index}).reset_index(drop=True)
    return spells.assign(**{PROFILE: codes}), profiles
