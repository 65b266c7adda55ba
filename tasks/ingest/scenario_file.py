"""Reads the scenarios of another generator: a row for each scenario and time."""

import re

import numpy as np
import pandas as pd

from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.problems import BadInput, InputProblem, shown
from thiele.tasks.scenario_store import ScenarioStore
from thiele.valuation.economy.given import GivenScenarios, block_size
from thiele.valuation.market.curve import Curve
from thiele.valuation.units import FloatArray, IntArray

_NEEDED = ("scenario", "t", "short_rate", "discount")
_COLUMNS = f"Give the columns {', '.join(_NEEDED)}, and if need be equity and bond_1, bond_10, ..."
_MOST_FAULTS = 1000  # after which the rest is not read
_MONTH_WITHIN = 1e-3  # years, so that a month may be written 0.083
_STEEPEST = 2.0  # a force of interest beyond this is a slip of the unit


def _bonds(records: Records) -> dict[float, str]:
    """The columns by rising term."""
    bonds: dict[float, str] = {}
    for column in (column for column in records.columns if column.startswith("bond")):
        named = re.fullmatch(r"bond_([0-9]{1,3}([.,][0-9]+)?)", column)
        term = float(named[1].replace(",", ".")) if named else 0.0
        if not term or term in bonds:
            fix = "Name each bond by a term of its own, in years above 0: bond_10."
            raise records.refusal("this names no new term", fix, records.header_row, column)
        bonds[term] = column
    return dict(sorted(bonds.items()))


def _numbers(rows: Rows, has_equity: bool, bonds: dict[float, str]) -> FloatArray:
    """Rows by t and the columns of `GivenScenarios`."""
    rows.reject_cells(rows.blank("scenario"), "scenario", "does not name a scenario", "Fill it in.")
    t, rate, discount = map(rows.numbers, _NEEDED[1:])
    rows.reject_cells(t < 0, "t", "is negative", "Give years from the valuation date.")
    rows.reject_cells(np.abs(rate) > _STEEPEST, "short_rate", "is beyond 200% a year", "Write 3% as 0.03.")
    prices = {"discount": discount} | {
        c: rows.numbers(c) for c in ["equity"] * has_equity + [*bonds.values()]
    }
    for column, price in prices.items():
        rows.reject_cells(price <= 0, column, "is not above 0", "Give a price, with enough digits.")
    fix = "Give the value at t = 0 of 1 paid at t, which is 1 over the bank account."
    rows.reject_cells((t == 0) & (np.abs(discount - 1) > 1e-9), "discount", "is not 1 at t = 0", fix)
    with np.errstate(all="ignore"):
        for term, column in bonds.items():
            odd = (t == 0) & (prices[column] > 0) & (np.abs(np.log(prices[column]) / term - 0.1) > 0.15)
            fix = "Give the price of a zero-coupon bond of nominal 1, not its yield."
            rows.reject_cells(odd, column, "means a yield outside -5% to 25% at t = 0", fix)
        equity = prices["equity"] if has_equity else 1 / discount
    months = np.rint(12 * t) / 12
    t = np.where(np.abs(t - months) < _MONTH_WITHIN, months, t)
    return np.column_stack([t, rate, discount, equity, *(prices[column] for column in bonds.values())])


def _read(records: Records, bonds: dict[float, str]) -> tuple[list[str], IntArray, IntArray, FloatArray]:
    """The scenarios' names as they first appear; and each row's scenario, number and `_numbers`."""
    has_equity = "equity" in records.columns
    numeric = [*_NEEDED[1:], *["equity"] * has_equity, *bonds.values()]
    records.settle([_NEEDED[0], *numeric], numeric)
    names: dict[str, int] = {}
    problems: list[InputProblem] = []
    parts = []
    for rows in records.rows():
        numbers = _numbers(rows, has_equity, bonds)
        codes, labels = pd.factorize(rows.texts("scenario").fill_null("").to_pandas())
        known = np.array([names.setdefault(label, len(names)) for label in labels], dtype=np.int64)
        parts.append((known[codes], rows.numbering, numbers))
        problems += rows.problems
        if len(problems) > _MOST_FAULTS:
            break
    if problems:
        raise BadInput(sorted(problems, key=lambda problem: problem.row or 0)[:_MOST_FAULTS])
    if not names:
        raise records.refusal("there are no rows under the header", "Add them.")
    scenarios, numbering, numbers = map(np.concatenate, zip(*parts, strict=True))
    return list(names), scenarios, numbering, numbers


def read_scenario_file(source: Sources, notes: list[str]) -> GivenScenarios:
    records = Records(source, Header.naming(*_NEEDED))
    for missing in (column for column in _NEEDED if column not in records.columns):
        raise source.refusal("the column is missing", _COLUMNS, records.header_row, missing)
    bonds = _bonds(records)
    names, scenarios, numbering, numbers = _read(records, bonds)
    times, places = np.unique(numbers[:, 0], return_inverse=True)
    keys = scenarios * len(times) + places
    order = np.argsort(keys, kind="stable")
    for first in np.flatnonzero(np.diff(keys[order]) == 0)[:1]:
        earlier, row = numbering[order[first : first + 2]].tolist()
        raise source.refusal(
            f"{records.places.row(earlier)} has the same key", "Remove one of the two.", row, "scenario, t"
        )
    if len(keys) < len(names) * len(times):
        rare = int(np.bincount(places).argmin())
        lacking = np.setdiff1d(np.arange(len(names)), scenarios[places == rare])[0]
        found = f"scenario {shown(names[lacking])} has no row for t = {times[rare]:g}, as this one has"
        row = int(numbering[places == rare][0])
        raise source.refusal(found, "Give every scenario the same times.", row, "t")
    if times[0] > 0 or times[-1] < 1:
        found = f"the times run from {times[0]:g} to {times[-1]:g}"
        raise source.refusal(found, "Give years, from t = 0 to at least 1.", column="t")
    values = numbers[order, 1:].reshape(len(names), len(times), -1)
    values[:, :, 2] /= values[:, :1, 2]
    notes += records.notes() + _notes(records, bonds, times)
    discount, equity = values[:, :, 1], values[:, :, 2]
    return GivenScenarios(
        len(names),
        times,
        np.array(list(bonds), dtype=float),
        ScenarioStore(values, block_size(len(names))),
        Curve(times[1:], discount.mean(axis=0)[1:] ** (-1 / times[1:]) - 1),
        float(np.sqrt(np.diff(np.log(discount * equity)).var(axis=0).sum() / times[-1]).round(12)),
    )


def _notes(records: Records, bonds: dict[float, str], times: FloatArray) -> list[str]:
    name, gap = records.name, np.diff(times).max()
    notes = {
        f"{name} has no column equity, so equity earns the short rate.": "equity" not in records.columns,
        f"The times of {name} are up to {12 * gap:.3g} months apart. Prices between them are interpolated, "
        "which understates their spread.": 12 * gap > 1.01,
        f"Beyond the term of {max(bonds, default=0):g} years, the bonds of {name} continue their last "
        "forward rate.": bonds,
    }
    return [note for note, applies in notes.items() if applies]
