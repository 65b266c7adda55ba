"""Reads the histories: a row for each spell that a policy has spent in one state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from thiele.tasks.experience.sequence import LIFE, Sequence, refusal
from thiele.tasks.experience.spells import DATED, TERM, SpellReader
from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.experience.times import DATES, NUMBERS
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header, column_name
from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.states import FREE_FACTOR
from thiele.tasks.problems import BadInput, InputProblem
from thiele.valuation.experience.fit import FIRST_ROW
from thiele.valuation.experience.study import END, ENTERED, NEXT, PROFILE, START, Study
from thiele.valuation.model.formula import text_column
from thiele.valuation.model.model import PRODUCT, STATE
from thiele.valuation.units import TOLERANCE

_OWN = ("next_state", *DATES, "policy_id", "product", "state", "count", FREE_FACTOR, LIFE, *NUMBERS)


@dataclass(frozen=True)
class Histories:
    spells: pd.DataFrame  # those with time or a move in the period, cut to it, and labelled by their row
    profiles: pd.DataFrame  # the columns by which the spells are summed, by `PROFILE`
    read: int
    notes: list[str]


def read_histories(file: StudyFile) -> Histories:
    """Raises `BadInput` with the faults of all rows."""
    remarks = Remarks()
    reader = SpellReader(file, remarks)
    spells, notes = _read(file, reader)
    read, spells = len(spells), _in_sequence(file, reader, spells, remarks)
    spells = _observed(file.study, spells, remarks)
    if spells.empty:
        raise file.histories.refusal("no spell has time at risk to count", "Check the period and the states.")
    return Histories(*_profiled(reader, spells), read, remarks.notes(file.histories.name) + notes)


def _lives(file: StudyFile) -> list[Records]:
    """The rows once for each life that they hold, under that life's own columns."""
    header, lives = Header.naming(*_OWN, certain=2), file.histories.each[0].settings.get("lives", {})
    owns = [
        {LIFE: (["lives", life], f"'{life}'" if '"' in life else f'"{life}"')}
        | {column_name(name): (["lives", life, name], entry) for name, entry in columns.items()}
        for life, columns in lives.items()
    ]
    if any(source.settings.get("lives", {}) != lives for source in file.histories.each):
        raise file.histories.refusal(
            "the files differ in their lives", "Give all the same, or study each alone."
        )
    return [Records(file.histories, header, own) for own in owns or [{}]]


def _read(file: StudyFile, reader: SpellReader) -> tuple[pd.DataFrame, list[str]]:
    """All spells, and the notes on how the file was read."""
    lives, frames, problems = _lives(file), [], list[InputProblem]()
    for records in lives:
        reader.check_header(records)
    if reader.missing:
        raise BadInput(reader.missing.values())
    numbers = [*NUMBERS, "count", *reader.numbers]
    for records in lives:
        records.settle([*_OWN, *numbers, *reader.texts, *reader.dates], numbers, reader.dates)
        for rows in records.rows():
            frames.append(reader.spells(rows, records)[rows.sound])
            problems += rows.problems
    if reader.missing or problems:
        raise refusal([*reader.missing.values()] or problems)
    if not sum(map(len, frames)):
        raise file.histories.refusal("there are no spells under the header", "Add them.")
    return pd.concat(frames), list(dict.fromkeys(note for records in lives for note in records.notes(lives)))


def _in_sequence(
    file: StudyFile, reader: SpellReader, spells: pd.DataFrame, remarks: Remarks
) -> pd.DataFrame:
    """With the durations that follow from earlier spells."""
    places = file.histories.places
    sequence = Sequence(file.study, spells, spells[DATED].to_numpy(), places)
    sequence.check(remarks)
    spells, problems = spells.assign(**{ENTERED: sequence.entries()}), []
    for (product, state), needs in reader.needs.items():
        if reason := needs.clocks.get("duration"):
            lacking = spells[(spells[PRODUCT] == product) & (spells[STATE] == state) & spells[ENTERED].isna()]
            found = f"the time already spent in the state is not known, and {reason}"
            fix = "Give state_date or entry_duration, or the spell that led into the state."
            problems += [
                places.problem(row, found, fix, policy_id=name or None)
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
