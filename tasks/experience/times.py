"""Where each spell stands on the three clocks, and how long it is, from whichever of these its row gives."""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.times import OLDEST
from thiele.valuation.experience.study import calendar_time
from thiele.valuation.units import HORIZON, TOLERANCE, BoolArray, FloatArray

DATES = ("entry_date", "exit_date", "birth_date", "issue_date", "state_date")
NUMBERS = ("entry_age", "exit_age", "issue_age", "entry_time", "exit_time", "entry_duration")
SOURCES = {
    "year": "entry_date, or birth_date and entry_age, or issue_date and entry_time",
    "age": "entry_age, or birth_date and entry_date, or issue_age and entry_time",
    "policy_time": "entry_time, or issue_date and entry_date, or issue_age and entry_age",
}
_ENTRIES = {"year": "entry_date", "age": "entry_age", "policy_time": "entry_time"}
EXITS = {"year": "exit_date", "age": "exit_age", "policy_time": "exit_time"}
_DIFFERENCES = {"birth_date": ("year", "age"), "issue_date": ("year", "policy_time")}
_DIFFERENCES["issue_age"] = ("age", "policy_time")
_APART = 1.01  # years, by which two ways of giving one time may differ


class Times(NamedTuple):
    """NaN where the row does not tell."""

    entry: dict[str, FloatArray]  # by clock, the duration included
    years: FloatArray  # infinite for a spell without an exit


def read_day(rows: Rows, column: str) -> FloatArray:
    """In calendar time."""
    blank = rows.blank(column)
    return np.full(len(rows), np.nan) if blank.all() else calendar_time(rows.dates(column, ~blank))


def _or(values: FloatArray, otherwise: FloatArray) -> FloatArray:
    return np.where(np.isnan(values), otherwise, values)


def read_times(rows: Rows, columns: Collection[str]) -> Times:
    """Dates come before numbers, and the issue age, which is often rounded, comes last."""
    given = {name: read_day(rows, name) for name in DATES}
    given |= {name: rows.numbers(name, ~rows.blank(name)) for name in NUMBERS}

    def reject(where: BoolArray, names: Collection[str], complaint: str, fix: str) -> None:
        """At the first of these cells that the row has."""
        for name in names:
            rows.reject_cells(rows.sound & where & ~np.isnan(given[name]), name, complaint, fix)

    entry = {clock: np.full(len(rows), np.nan) for clock in _ENTRIES}

    def derive(*names: str) -> None:
        for name in names:
            larger, smaller = _DIFFERENCES[name]
            entry[smaller] = _or(entry[smaller], entry[larger] - given[name])
            entry[larger] = _or(entry[larger], entry[smaller] + given[name])

    for clock, column in _ENTRIES.items():
        entry[clock] = _or(entry[clock], given[column])
        derive("birth_date", "issue_date", "birth_date")
    derive("issue_age", "birth_date", "issue_date")
    years = functools.reduce(_or, (given[name] - entry[clock] for clock, name in EXITS.items()))
    entry["duration"] = _or(entry["year"] - given["state_date"], given["entry_duration"])

    unplaced = np.isnan([entry[clock] for clock in _ENTRIES]).all(axis=0)
    named = next((name for name in _ENTRIES.values() if name in columns), "entry_date")
    rows.reject_cells(
        rows.sound & unplaced, named, "gives no entry", "Give entry_date, entry_age or entry_time."
    )
    fix = "Give the entry in the same way as the exit."
    reject(np.isnan(years), EXITS.values(), "cannot be related to the entry", fix)
    fix = "Give entry_date too, or entry_duration instead."
    reject(np.isnan(entry["duration"]), ["state_date"], "cannot be related to the entry", fix)
    reject(years < -TOLERANCE, EXITS.values(), "is before the entry", "Correct the exit or the entry.")
    implied = {column: entry[clock] for clock, column in _ENTRIES.items()} | {
        "entry_duration": entry["duration"]
    }
    implied |= {name: entry[larger] - entry[smaller] for name, (larger, smaller) in _DIFFERENCES.items()}
    implied |= {name: entry[clock] + years for clock, name in EXITS.items()}
    for name, value in implied.items():
        complaint = "is over a year away from what the row's other times give"
        reject(np.abs(given[name] - value) > _APART, [name], complaint, "Correct or blank one of them.")
    of_age, of_issue = ("birth_date", "entry_age", "issue_age"), ("issue_date", "entry_time", "issue_age")
    lasting, fix = np.nan_to_num(years), "Correct it."
    reject(entry["age"] < -TOLERANCE, of_age, "puts the entry before the birth", fix)
    reject(entry["policy_time"] < -TOLERANCE, of_issue, "puts the entry before the issue", fix)
    reject(entry["age"] - entry["policy_time"] < -0.01, of_age, "puts the birth after the issue", fix)
    of_state = ("state_date", "entry_duration")
    reject(entry["duration"] < -TOLERANCE, of_state, "puts the entry into the state after the spell's", fix)
    reject(
        entry["duration"] > entry["age"] + 0.01,
        of_state,
        "puts the entry into the state before the birth",
        fix,
    )
    fix = "Correct it. A spell that has not ended has a blank exit."
    reject(entry["age"] > OLDEST, of_age, f"means an age above {OLDEST}", "Correct it.")
    reject(entry["age"] + lasting > OLDEST, EXITS.values(), f"means an age above {OLDEST}", fix)
    reject(lasting > HORIZON, EXITS.values(), f"is over {HORIZON} years after the entry", fix)
    return Times(entry, np.where(np.isnan(years), np.inf, years.clip(0)))
