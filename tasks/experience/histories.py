"""Reads the histories: a row for each spell that a policy has spent in one state."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from thiele.tasks.experience.mapping import LIFE, Columns, headers_named, lives_of
from thiele.tasks.experience.needs import Needs, needs_of
from thiele.tasks.experience.sequence import DAY, Sequence, refusal
from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.experience.times import DATES, NUMBERS, SOURCES, read_day, read_times
from thiele.tasks.ingest.cells import decimal_mark, is_error, mask, positions
from thiele.tasks.ingest.date_cells import date_orders
from thiele.tasks.ingest.file_notes import file_notes
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.rows import Rows
from thiele.tasks.ingest.sheet import Header, column_name
from thiele.tasks.ingest.states import FREE_FACTOR
from thiele.tasks.ingest.times import date_column
from thiele.tasks.problems import BadInput, InputProblem, choose_from
from thiele.valuation.experience.fit import FIRST_ROW, numbers_of, texts_of
from thiele.valuation.experience.study import END, ENTERED, NEXT, PROFILE, START
from thiele.valuation.model.formula import Code, Column, evaluate, text_column
from thiele.valuation.model.model import FACTOR, PRODUCT, STATE
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

_OWN = ("policy_id", "product", "state", "next_state", "count", FREE_FACTOR, LIFE, *DATES, *NUMBERS)
_DATED = "dated"  # whether the row tells its calendar time; if not, its t is 0 at the entry
_TERM = "end of the term"


@dataclass(frozen=True)
class Histories:
    spells: pd.DataFrame  # those with time or a move in the period, cut to it, and labelled by their row
    profiles: pd.DataFrame  # the columns by which the spells are summed, by `PROFILE`
    read: int
    notes: list[str]


def read_histories(file: StudyFile) -> Histories:
    """Raises `BadInput` with the faults of all rows."""
    return _Reader(file).histories()


class _Reader:
    def __init__(self, file: StudyFile) -> None:
        self._file, self._study = file, file.study
        self._products = list(file.study.products.values())
        names = {*_OWN, *headers_named(file)}
        header = Header(
            "next_state and the entry, or the columns that the study names",
            lambda rows: len(names & set(map(column_name, rows[0]))),
            2,
        )
        self._sheet = sheet = open_sheet(file.histories, header)
        self._lives = [Columns(file, sheet, life) for life in lives_of(file)]
        if file.document.problems:
            raise BadInput(dict.fromkeys(file.document.problems))
        self._needs = {
            (code, file.study.states.index(state)): needs_of(file.study, product, state)
            for code, product in enumerate(self._products)
            for state in product.states
        }
        self._terms = [Needs() for _ in self._products]
        for needs, product in zip(self._terms, self._products, strict=True):
            needs.add(product.term, file.study.year, "the term")
        terms = [term for fit in file.fits for term in fit.terms.values()]
        fitted = [name for fit in file.fits for name in (*fit.factors, fit.group) if name]
        listed = [*file.cohorts, *file.by, *fitted, *(name for term in terms for name in texts_of(term))]
        self._listed = [name for name in dict.fromkeys(listed) if name not in (*file.study.split, "rate")]
        self._covariates = list(dict.fromkeys(name for term in terms for name in numbers_of(term)))
        parts = [part for needs in (*self._needs.values(), *self._terms) for part in needs.columns]
        self._numbers = list(
            dict.fromkeys([*self._covariates, *(p.name for p in parts if isinstance(p, Column))])
        )
        self._texts = list(dict.fromkeys([*self._listed, *(p.column for p in parts if isinstance(p, Code))]))
        self._dates = [*DATES, *filter(None, map(date_column, self._numbers))]
        self._missing: dict[str, InputProblem] = {}
        self._remarks = Remarks()
        for name in (name for name in self._numbers if name in NUMBERS and file.close):
            remark = f"the close file reads {name}, which here is that of each spell and not of the policy"
            self._remarks.unless_any(np.zeros(1, dtype=bool), remark)

    def _require(self, columns: Columns, name: str, reason: str) -> bool:
        if name not in columns.names:
            fix = "Add it, or say under histories.columns in the study file what it is."
            sheet, found = self._sheet, f"the column is missing, and {reason}"
            problem = InputProblem(
                file=sheet.source.name, row=sheet.header_row, column=name, found=found, fix=fix
            )
            self._missing.setdefault(name, problem)
        return name in columns.names

    def _check_header(self, columns: Columns) -> None:
        self._require(columns, "next_state", "it tells how each spell ends")
        for way in ("entry", "exit"):
            if not {f"{way}_age", f"{way}_time"} & set(columns.names):
                self._require(columns, f"{way}_date", f"so are {way}_age and {way}_time")
        if len(self._products) > 1:
            self._require(columns, "product", "the close file has several")
        for name in (
            name for name in [*self._listed, *self._covariates] if name != "product" or not self._file.close
        ):
            self._require(columns, name, "the study lists it")

    def histories(self) -> Histories:
        sheet, lives = self._sheet, self._lives
        for columns in lives:
            self._check_header(columns)
        if self._missing:
            raise BadInput(self._missing.values())

        def sources(names: Iterable[str], *, compared: bool = False) -> list[str]:
            return list(dict.fromkeys(s for life in lives for s in life.sources([*names], compared=compared)))

        numeric = [
            *sources([*NUMBERS, "count", *self._numbers]),
            *(s for life in lives for s in life.numeric_sources),
        ]
        decimal = decimal_mark(sheet, list(dict.fromkeys(numeric)))
        orders = date_orders(sheet, sources(self._dates))
        frames, problems = [], []
        for chunk in sheet.chunks():
            for columns in lives:
                rows = columns.rows(chunk, decimal)
                own = {
                    name: orders[source]
                    for name in self._dates
                    for source in columns.sources([name], compared=False)
                }
                frames.append(self._spells(rows, columns, own)[rows.sound])
                problems += map(columns.located, rows.problems)
        if self._missing or problems:
            raise refusal([*self._missing.values()] or problems)
        if not sum(map(len, frames)):
            raise sheet.source.refusal("there are no spells under the header", "Add them.")
        read, spells = sum(map(len, frames)), pd.concat(frames)
        frames.clear()
        spells = self._observed(self._in_sequence(spells))
        used = sources([*_OWN, *self._numbers, *self._texts, *self._dates], compared=True)
        notes = self._remarks.notes(sheet.source.name) + file_notes(sheet, used, decimal)
        return Histories(*self._profiled(spells), read, notes)

    def _states(self, rows: Rows, columns: Columns) -> tuple[IntArray, IntArray, IntArray]:
        """The codes of the product, the state and the next state."""
        states, names, products = self._study.states, list(self._study.products), np.zeros(len(rows), int)
        if self._file.close and "product" in columns.names:
            products = positions(rows.texts("product"), names)
            fix = functools.partial(choose_from, known=names)
            rows.reject_cells(products < 0, "product", "is not a product of the close file", fix)
        state, target = (positions(rows.texts(column), states) for column in ("state", "next_state"))
        blank, stays = rows.blank("state"), rows.blank("next_state")
        self._remarks.default(
            "no state, so the first",
            blank & any(len({m.source for m in p.transitions}) > 1 for p in self._products),
        )
        for code, product in enumerate(self._products):
            own, model = products == code, f"product {product.name!r}" if product.name else "the model"
            state[own & blank] = states.index(product.states[0])
            known = [name for name in product.states if name not in product.pools]
            lost = own & ~np.isin(state, [states.index(name) for name in known])
            rows.reject_cells(
                lost, "state", f"is not a state of {model}", functools.partial(choose_from, known=known)
            )
            for name in known:
                targets, there = (
                    [move.target for move in product.exits(name)],
                    own & (state == states.index(name)),
                )
                wrong = there & ~stays & ~np.isin(target, [states.index(s) for s in (name, *targets)])
                advice = f"Use {', '.join(targets)}, or leave" if targets else "Leave"
                advice += " it blank if there is no move. histories.labels can rename the file's words."
                rows.reject_cells(
                    wrong, "next_state", f"is not a move from {name!r} that {model} has", advice
                )
        return products, state, np.where(stays | (target == state), -1, target)

    def _spells(self, rows: Rows, columns: Columns, orders: dict[str, str]) -> pd.DataFrame:
        study = self._study
        if "policy_id" in columns.names:
            no_id = rows.blank("policy_id") | is_error(rows.texts("policy_id"))
            rows.reject_cells(no_id, "policy_id", "is not an id", "Give the spells of each policy its id.")
        self._remarks.unless_any(
            ~rows.blank("policy_id"), "there is no policy_id, so each row is a history of its own"
        )
        products, states, targets = self._states(rows, columns)
        (entry, years), exit_column = (
            read_times(rows, columns.names, orders),
            next(c for c in columns.names if c in ("exit_date", "exit_age", "exit_time")),
        )
        if math.isinf(study.period[1]):
            fix = "Give the exit, or period.last_day, until which such spells are then observed."
            rows.reject_cells(rows.sound & np.isinf(years), exit_column, "gives no exit", fix)
        rows.reject_cells(
            rows.sound & np.isinf(years) & (targets >= 0), exit_column, "gives the move no time", "Give it."
        )
        counts = np.where(rows.blank("count"), 1.0, rows.numbers("count", ~rows.blank("count")))
        rows.reject_cells(
            (counts < 0) | (counts % 1 > 0),
            "count",
            "is no number of policies",
            "Give a whole one, 0 or more.",
        )
        start = np.nan_to_num(entry["year"] - study.year)
        frame = {
            POLICY_ID: rows.texts("policy_id").to_pandas().array,
            PRODUCT: products,
            STATE: states,
            NEXT: targets,
            START: start,
            END: start + years,
            ENTERED: start - entry["duration"],
            _DATED: ~np.isnan(entry["year"]),
            FACTOR: self._free_factors(rows, products, states),
            "count": counts,
            **{clock: entry[clock] - start for clock in ("age", "policy_time")},
            **{name: self._number(rows, name, orders) for name in self._numbers if name != "count"},
            **{text_column(name): rows.texts(name).to_pandas().array for name in [LIFE, *self._texts]},
        }
        spells = pd.DataFrame(frame, index=rows.numbering)
        if self._file.close:
            spells[text_column("product")] = np.array(list(study.products))[products]
        if "state" in self._texts:
            spells[text_column("state")] = np.array(study.states)[states]
        for name in self._listed:
            rows.reject_cells(is_error(rows.texts(name)), name, "is a spreadsheet's error", "Correct it.")
        for (product, state), needs in self._needs.items():
            own = rows.sound & (products == product) & (states == state)
            if own.any():
                self._check(rows, columns, spells, needs, own, entry)
        spells[_TERM] = self._term_ends(spells)
        late = rows.sound & np.isfinite(years) & (spells[END] > spells[_TERM] + 3 * DAY).to_numpy()
        fix = (
            "Nothing happens after the term. End the spell there, without a next state, or correct the term."
        )
        rows.reject_cells(late, exit_column, "is after the end of the policy's term", fix)
        return spells

    def _number(self, rows: Rows, name: str, orders: dict[str, str]) -> FloatArray:
        """Another life's age is that at t = 0, as in a policy file."""
        values, born = rows.numbers(name, np.zeros(len(rows), bool)), date_column(name)
        if name in self._covariates:
            rows.numbers(name, ~rows.blank(name))
        return (
            np.where(rows.blank(born), values, self._study.year - read_day(rows, born, orders))
            if born
            else values
        )

    def _free_factors(self, rows: Rows, products: IntArray, states: IntArray) -> FloatArray:
        free = np.zeros(len(rows), dtype=bool)
        for code, product in enumerate(self._products if self._study.model else ()):
            free |= (products == code) & np.isin(
                states, [self._study.states.index(s) for s in product.free.values()]
            )
        factors = np.where(free, rows.numbers(FREE_FACTOR, free), 1.0)
        rows.reject_cells((factors < 0) | (factors > 1), FREE_FACTOR, "is not between 0 and 1", "Correct it.")
        return factors

    def _check(
        self,
        rows: Rows,
        columns: Columns,
        spells: pd.DataFrame,
        needs: Needs,
        own: BoolArray,
        entry: dict[str, FloatArray],
    ) -> None:
        """That these rows have all that is read of them."""
        bounded = {"year": "the study has a period"} if np.isfinite(self._study.period).any() else {}
        for clock, reason in (bounded | needs.clocks).items():
            if clock in SOURCES:
                message = f"the {clock} is not known, and {reason}", f"Give {SOURCES[clock]}."
                rows.reject(own & np.isnan(entry[clock]), None, lambda _, said=message: said)  # type: ignore[misc]
        for part, reason in needs.columns.items():
            name = part.name if isinstance(part, Column) else part.column
            if (
                name in ("count", "state", "product")
                or date_column(name) in columns.names
                or self._require(columns, name, reason)
            ):
                self._check_part(rows, spells, part, own)

    def _check_part(self, rows: Rows, spells: pd.DataFrame, part: Column | Code, own: BoolArray) -> None:
        if isinstance(part, Column):
            rows.numbers(part.name, own & spells[part.name].isna().to_numpy())
            return
        unknown = own & (evaluate(part, spells) < 0)
        if part.table:
            fix = f"Use one of {', '.join(part.labels[:20])}, or add rows for it to {part.table.source}."
            rows.reject_cells(unknown, part.column, f"is not a key of table {part.table.name!r}", fix)
        elif part.column not in ("state", "product"):
            texts, complaint = rows.texts(part.column), f"is compared with {part.labels[0]!r}"
            nearly = mask(pc.equal(pc.utf8_lower(texts), part.labels[0].lower())) | is_error(texts)
            fix = "Fill it in, and spell the two alike, letter case included."
            rows.reject_cells(unknown & (nearly | rows.blank(part.column)), part.column, complaint, fix)

    def _term_ends(self, spells: pd.DataFrame) -> FloatArray:
        """In t; NaN where the row does not tell."""
        ends = np.full(len(spells), np.nan)
        for code, product in enumerate(self._products if self._file.close else ()):
            own = (spells[PRODUCT] == code).to_numpy()
            ends[own] = (evaluate(product.term, spells) - spells["policy_time"].to_numpy())[own]
            ends[own & ("year" in self._terms[code].clocks) & ~spells[_DATED].to_numpy()] = np.nan
            self._remarks.default(
                "the term is not known, so the exit was not held against it", own & np.isnan(ends)
            )
        return ends

    def _in_sequence(self, spells: pd.DataFrame) -> pd.DataFrame:
        """With the durations that follow from earlier spells."""
        source = self._sheet.source.name
        sequence = Sequence(self._study, spells, spells[_DATED].to_numpy(), source)
        sequence.check(self._remarks)
        spells = spells.assign(**{ENTERED: sequence.entries()})
        problems = []
        for (product, state), needs in self._needs.items():
            if reason := needs.clocks.get("duration"):
                lacking = spells[
                    (spells[PRODUCT] == product) & (spells[STATE] == state) & spells[ENTERED].isna()
                ]
                found = f"the time already spent in the state is not known, and {reason}"
                fix = "Give state_date or entry_duration, or the spell that led into the state."
                problems += [
                    InputProblem(file=source, row=row, policy_id=name or None, found=found, fix=fix)
                    for row, name in zip(lacking.index.tolist(), lacking[POLICY_ID].fillna(""), strict=True)
                ]
        if problems:
            raise refusal(problems)
        return spells

    def _observed(self, spells: pd.DataFrame) -> pd.DataFrame:
        """Left truncation at the period's start, and censoring at its end or, without an exit, the term's."""
        (first, last), start, end = self._study.period, spells[START].to_numpy(), spells[END].to_numpy()
        self._remarks.default("no exit, so observed until the period or the term ends", np.isinf(end))
        end = np.where(np.isinf(end), np.fmin(end, spells[_TERM].to_numpy()), end)
        moved = (spells[NEXT] >= 0).to_numpy() & (end > first + TOLERANCE) & (end <= last + TOLERANCE)
        start, end = np.maximum(start, first), np.minimum(end, last)
        live = [
            (code, self._study.states.index(m.source))
            for code, p in enumerate(self._products)
            for m in p.transitions
        ]
        size = len(self._study.states)
        at_risk = np.isin(
            spells[PRODUCT] * size + spells[STATE], [code * size + state for code, state in live]
        )
        within = (moved | (end > start + TOLERANCE)) & (spells["count"] > 0).to_numpy()
        self._remarks.default("in a state that no move leaves, so left out", ~at_risk)
        self._remarks.default("neither time nor a move to count, so left out", at_risk & ~within)
        cut = {START: np.minimum(start, end), END: end, NEXT: np.where(moved, spells[NEXT], -1)}
        spells = spells.assign(**cut)[at_risk & within].drop(columns=[_DATED, _TERM])
        if spells.empty:
            raise self._sheet.source.refusal(
                "no spell has time at risk to count", "Check the period and the states."
            )
        return spells

    def _profiled(self, spells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        texts = {
            text_column(name): spells[text_column(name)].fillna("").astype("category") for name in self._texts
        }
        spells, keys = spells.assign(**texts), [*map(text_column, self._listed), *self._covariates]
        codes = spells.groupby(keys, dropna=False).ngroup().to_numpy() if keys else np.zeros(len(spells), int)
        first = spells.iloc[np.unique(codes, return_index=True)[1]]
        profiles = first[keys].assign(**{FIRST_ROW: first.index}).reset_index(drop=True)
        return spells.assign(**{PROFILE: codes}), profiles
