"""Turns rows of the histories into spells, and checks each by itself."""

import functools
import math

import numpy as np
import pandas as pd

from thiele.tasks.experience.needs import Needs, needs_of
from thiele.tasks.experience.sequence import DAY, LIFE
from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.experience.times import DATES, EXITS, NUMBERS, SOURCES, read_day, read_times
from thiele.tasks.ingest.files.cells import is_error
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.spellings import Spellings, check_code
from thiele.tasks.ingest.states import FREE_FACTOR
from thiele.tasks.ingest.times import date_column
from thiele.tasks.problems import InputProblem, choose_from
from thiele.valuation.experience.fit import numbers_of, texts_of
from thiele.valuation.experience.study import END, ENTERED, NEXT, START
from thiele.valuation.model.formula import Code, Column, evaluate, text_column
from thiele.valuation.model.model import FACTOR, PRODUCT, STATE
from thiele.valuation.units import BoolArray, FloatArray, IntArray

DATED = "dated"  # whether the row tells its calendar time; if not, its t is 0 at the entry
TERM = "end of the term"  # in t; NaN where the row does not tell


def _reject(rows: Rows, where: BoolArray, found: str, fix: str) -> None:
    rows.reject(where, None, lambda _: (found, fix))


class SpellReader:
    """A bad row becomes a problem of its `Rows`, and a column that is `missing` one of the whole file."""

    def __init__(self, file: StudyFile, remarks: Remarks) -> None:
        self._file, self._study, self._remarks = file, file.study, remarks
        self._products = list(file.study.products.values())
        self.needs = {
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
        self.listed = [name for name in dict.fromkeys(listed) if name not in (*file.study.split, "rate")]
        self.covariates = list(dict.fromkeys(name for term in terms for name in numbers_of(term)))
        parts = [part for needs in (*self.needs.values(), *self._terms) for part in needs.columns]
        self.numbers = list(
            dict.fromkeys([*self.covariates, *(p.name for p in parts if isinstance(p, Column))])
        )
        self.texts = list(dict.fromkeys([*self.listed, *(p.column for p in parts if isinstance(p, Code))]))
        self.dates = [*DATES, *filter(None, map(date_column, self.numbers))]
        self._spellings = Spellings((part for part in parts if isinstance(part, Code)), remarks)
        self.missing: dict[str, InputProblem] = {}
        for name in (name for name in self.numbers if name in NUMBERS and file.close):
            remark = f"the close file reads {name}, which here is that of each spell and not of the policy"
            self._remarks.unless_any(np.zeros(1, dtype=bool), remark)

    def _require(self, records: Records, name: str, reason: str) -> bool:
        if name not in records.columns:
            self.missing.setdefault(name, records.missing(name, reason))
        return name in records.columns

    def check_header(self, records: Records) -> None:
        self._require(records, "next_state", "it tells how each spell ends")
        for way in ("entry", "exit"):
            if not {f"{way}_age", f"{way}_time"} & set(records.columns):
                self._require(records, f"{way}_date", f"so are {way}_age and {way}_time")
        if len(self._products) > 1:
            self._require(records, "product", "the close file has several")
        for name in (
            name for name in [*self.listed, *self.covariates] if name != "product" or not self._file.close
        ):
            self._require(records, name, "the study lists it")

    def _states(self, rows: Rows, records: Records) -> tuple[IntArray, IntArray, IntArray]:
        """The codes of the product, the state and the next state."""
        states, names, products = self._study.states, list(self._study.products), np.zeros(len(rows), int)
        if self._file.close and "product" in records.columns:
            products = rows.positions("product", names)
            fix = functools.partial(choose_from, known=names)
            rows.reject_cells(products < 0, "product", "is not a product of the close file", fix)
        state, target = (rows.positions(column, states) for column in ("state", "next_state"))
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
                advice += " it blank if there is no move. histories.codes can rename the file's words."
                rows.reject_cells(
                    wrong, "next_state", f"is not a move from {name!r} that {model} has", advice
                )
        return products, state, np.where(stays | (target == state), -1, target)

    def spells(self, rows: Rows, records: Records) -> pd.DataFrame:
        study = self._study
        if "policy_id" in records.columns:
            no_id = rows.blank("policy_id") | is_error(rows.texts("policy_id"))
            rows.reject_cells(no_id, "policy_id", "is not an id", "Give the spells of each policy its id.")
        self._remarks.unless_any(
            ~rows.blank("policy_id"), "there is no policy_id, so each row is a history of its own"
        )
        products, states, targets = self._states(rows, records)
        entry, years = read_times(rows, records.columns)
        exit_column = next(name for name in EXITS.values() if name in records.columns)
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
            DATED: ~np.isnan(entry["year"]),
            FACTOR: self._free_factors(rows, products, states),
            "count": counts,
            **{clock: entry[clock] - start for clock in ("age", "policy_time")},
            **{name: self._number(rows, name) for name in self.numbers if name != "count"},
            **{
                text_column(name): self._spellings.texts(rows, name).to_pandas().array
                for name in [LIFE, *self.texts]
            },
        }
        spells = pd.DataFrame(frame, index=rows.numbering)
        if self._file.close:
            spells[text_column("product")] = np.array(list(study.products))[products]
        if "state" in self.texts:
            spells[text_column("state")] = np.array(study.states)[states]
        for name in self.listed:
            rows.reject_cells(is_error(rows.texts(name)), name, "is a spreadsheet's error", "Correct it.")
        for (product, state), needs in self.needs.items():
            own = rows.sound & (products == product) & (states == state)
            if own.any():
                self._check(rows, records, spells, needs, own, entry)
        spells[TERM] = self._term_ends(spells)
        late = rows.sound & np.isfinite(years) & (spells[END] > spells[TERM] + 3 * DAY).to_numpy()
        fix = (
            "Nothing happens after the term. End the spell there, without a next state, or correct the term."
        )
        rows.reject_cells(late, exit_column, "is after the end of the policy's term", fix)
        return spells

    def _number(self, rows: Rows, name: str) -> FloatArray:
        """Another life's age is that at t = 0, as in a policy file."""
        values, born = rows.numbers(name, np.zeros(len(rows), bool)), date_column(name)
        if name in self.covariates:
            rows.numbers(name, ~rows.blank(name))
        return np.where(rows.blank(born), values, self._study.year - read_day(rows, born)) if born else values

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
        records: Records,
        spells: pd.DataFrame,
        needs: Needs,
        own: BoolArray,
        entry: dict[str, FloatArray],
    ) -> None:
        """That these rows have all that is read of them."""
        bounded = {"year": "the study has a period"} if np.isfinite(self._study.period).any() else {}
        for clock, reason in (bounded | needs.clocks).items():
            if clock in SOURCES:
                found, fix = f"the {clock} is not known, and {reason}", f"Give {SOURCES[clock]}."
                _reject(rows, own & np.isnan(entry[clock]), found, fix)
        for part, reason in needs.columns.items():
            name = part.name if isinstance(part, Column) else part.column
            if (
                name in ("count", "state", "product")
                or date_column(name) in records.columns
                or self._require(records, name, reason)
            ):
                self._check_part(rows, spells, part, own)

    def _check_part(self, rows: Rows, spells: pd.DataFrame, part: Column | Code, own: BoolArray) -> None:
        if isinstance(part, Column):
            rows.numbers(part.name, own & spells[part.name].isna().to_numpy())
            return
        if part.table or part.column not in ("state", "product"):
            lacking = rows.blank(part.column) | is_error(rows.texts(part.column))
            check_code(rows, part, evaluate(part, spells) >= 0, own, lacking)

    def _term_ends(self, spells: pd.DataFrame) -> FloatArray:
        ends = np.full(len(spells), np.nan)
        for code, product in enumerate(self._products if self._file.close else ()):
            own = (spells[PRODUCT] == code).to_numpy()
            ends[own] = (evaluate(product.term, spells) - spells["policy_time"].to_numpy())[own]
            ends[own & ("year" in self._terms[code].clocks) & ~spells[DATED].to_numpy()] = np.nan
            self._remarks.default(
                "the term is not known, so the exit was not held against it", own & np.isnan(ends)
            )
        return ends
