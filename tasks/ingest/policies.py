"""Reads policies a chunk at a time, into the frames that the valuation takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.files.cells import is_error
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.spellings import Spellings, check_code, compared_alike, names_of
from thiele.tasks.ingest.states import FREE_FACTOR, read_states
from thiele.tasks.ingest.terms import TermChecker
from thiele.tasks.ingest.times import TimeReader, date_column
from thiele.tasks.mapping import read_ahead
from thiele.tasks.problems import BadInput, InputProblem, choose_from
from thiele.valuation.close.survey import PORTFOLIO_NAME
from thiele.valuation.model.formula import Code, Column, text_column
from thiele.valuation.model.labels import label_positions
from thiele.valuation.model.model import COHORT, PRODUCT, STATE
from thiele.valuation.units import BoolArray, FloatArray, IntArray

POLICY_ID = text_column("policy_id")
_OPTIONAL = ("state", "count", "policy_time")


@dataclass(frozen=True)
class PolicyChunk:
    policies: pd.DataFrame  # the sound rows, labelled as the input's `Places` number them
    ids: pd.Series  # of all rows that have one, sound or not
    read: int
    problems: list[InputProblem]
    rows: Rows  # the cells


class PolicyReader:
    """Raises `BadInput` for a fault of the whole file. A bad row becomes a problem of its chunk."""

    def __init__(self, close_file: CloseFile, sources: Sources) -> None:
        self._close = close_file
        self._model = model = close_file.model
        self._products = list(model.products.values())
        self.records = records = Records(sources, Header.naming("policy_id", "product"))
        self._needs = [model.columns(product) for product in self._products]
        parts = [part for needs in self._needs for part in needs]
        codes = [part for part in parts if isinstance(part, Code)]
        self._texts = list(dict.fromkeys(code.column for code in codes))
        self._missing: dict[str, InputProblem] = {}
        for column in ("policy_id", "product"):
            self._require(column, "every policy needs it")
        for column in (column for column in close_file.cohorts if column != "state"):
            self._require(column, "cohorts lists it")
        for column in (column for column in close_file.controls.sums if column != "count"):
            self._require(column, "controls.sums lists it")
        timed = any(model.duration_states(product) or product.pools for product in self._products)
        if problems := [*self._missing.values(), *self._unclear(codes, timed)]:
            raise BadInput(problems)
        self._sums: dict[str, list[float]] = {column: [] for column in close_file.controls.sums}
        read = [part.name for part in parts if isinstance(part, Column)]
        self.years = list(dict.fromkeys(["age", "policy_time", *["duration"] * timed, *read]))
        self._numbers = list(dict.fromkeys([*self.years, "count", FREE_FACTOR, *self._sums]))
        self._remarks = Remarks()
        self._times = TimeReader(records.columns, self.years, close_file.valuation_date, self._remarks)
        self._spellings = Spellings(codes, self._remarks)
        self._terms = [TermChecker(model, product, self._remarks) for product in self._products]
        self._coded = list(dict.fromkeys(["product", "state", *self._texts, *close_file.cohorts]))
        used = ["policy_id", *self._coded, *self._numbers, *self._times.dates]
        records.settle(used, [*self._numbers, "issue_age"], self._times.dates)
        self.cohorts: dict[str, int] = {}

    def chunks(self, *, lenient: bool = False) -> Iterator[PolicyChunk]:
        """If `lenient`, a column that only some products need may be missing; their rows are left out."""
        read = 0
        parsed = read_ahead(self.records.rows(self._close.partition_rows))
        for rows in read_ahead(map(self._converted, parsed)):
            read += rows.read
            policies = self._policies(rows)
            ids = policies[POLICY_ID].dropna() if rows.texts("policy_id").null_count else policies[POLICY_ID]
            sound = policies if rows.sound.all() else policies[rows.sound]
            yield PolicyChunk(sound, ids, rows.read, rows.problems, rows)
        if self._missing and not lenient:
            raise BadInput(self._missing.values())
        if not read:
            raise self.records.refusal("there are no policies under the header", "Add them.")

    @property
    def missing(self) -> list[InputProblem]:
        return list(self._missing.values())

    @property
    def sums(self) -> dict[str, float]:
        """For the controls: the count, and count times other columns, over all rows read, sound or not."""
        return {column: math.fsum(parts) for column, parts in self._sums.items()}

    def notes(self) -> list[str]:
        """What was assumed, once all chunks have been read."""
        return self._remarks.notes(self.records.name) + self.records.notes()

    def _require(self, column: str, reason: str) -> bool:
        """Whether the file has a column; if not, that is one fault of the whole file."""
        if column in self.records.columns:
            return True
        also = f" or {date}" if (date := date_column(column)) and date not in self.records.columns else ""
        self._missing.setdefault(column, self.records.missing(column, reason, f"Add it{also}"))
        return False

    def _unclear(self, codes: list[Code], timed: bool) -> Iterator[InputProblem]:
        records = self.records
        for column, first, second in compared_alike(codes):
            found = f"formulas compare it with {first!r} and {second!r}, which count as the same code"
            fix = "Spell them alike; or if they differ, translate one of them under codes."
            yield InputProblem(file=self._close.name, column=column, found=found, fix=fix)
        for sheet, mapping in zip(records.sheets, records.mappings, strict=True):
            as_it_comes = "duration" in mapping.names and "duration" not in mapping.mapped
            if timed and as_it_comes and "duration" in mapping.sources(["policy_time"]):
                found = "duration gives the policy time, but would also be read as the years in the state"
                yield sheet.source.fault(["columns"], found, "Add duration: null, or say what it is.")

    def _converted(self, rows: Rows) -> Rows:
        """`Rows` keeps what it has converted, so this thread does that for the one that checks."""
        for column in self._numbers:
            rows.numbers(column, ~rows.everywhere)
        for column in self._coded:
            rows.coded(column)
        return rows

    def _policies(self, rows: Rows) -> pd.DataFrame:
        no_id = rows.blank("policy_id") | is_error(rows.texts("policy_id"))
        rows.reject_cells(no_id, "policy_id", "is not an id", "Give each row its own.")
        products = self._product_codes(rows)
        own = [products == code for code in range(len(self._products))]
        needed = self._needed(rows, own)
        columns = self._times.read(rows, needed.get(Column("age"))) | {"count": self._counts(rows)}
        states = read_states(self._model, rows, products, columns, self._times, self._remarks)
        coded = {"product": (products.clip(-1, len(own)), [*self._model.products, ""])}
        coded["state"] = (states[STATE], list(self._model.states))
        coded |= {column: self._spellings.coded(rows, column) for column in self._coded[2:]}
        for part, where in needed.items():
            if isinstance(part, Code):
                self._check_code(rows, part, *coded[part.column], where)
            elif part.name not in columns:
                columns[part.name] = self._times.other_age(rows, part.name, where)
        for column in (column for column in self._close.cohorts if column not in ("product", "state")):
            codes, names = coded[column]
            reserved = np.array([*(name == PORTFOLIO_NAME for name in names), False])[codes]
            rows.reject_cells(
                is_error(rows.texts(column)) | reserved, column, "cannot name a cohort", "Correct it."
            )
        self._add_to_sums(rows, columns["count"])
        cohorts, names = names_of([coded[column] for column in self._close.cohorts])
        known = np.array([self.cohorts.setdefault(name, len(self.cohorts)) for name in names], dtype=np.int64)
        texts = {POLICY_ID: rows.texts("policy_id").to_pandas().array}
        for column in self._texts:
            codes, names = coded[column]
            spelt = pa.array(names, pa.large_string()).take(pa.array(codes, mask=codes < 0))
            texts[text_column(column)] = spelt.to_pandas().array
        whole = {PRODUCT: products, **states, COHORT: known[cohorts], **columns, **texts}
        for terms, where in zip(self._terms, own, strict=True):
            terms.check(whole, rows, where)
        return pd.DataFrame(whole, index=pd.Index(rows.numbering, name="row number"), copy=False)

    def _product_codes(self, rows: Rows) -> IntArray:
        names, faulty = list(self._model.products), sorted(self._close.faulty_products)
        codes = rows.positions("product", names + faulty)

        def fix(text: str) -> str:
            setting = self.records.source.setting(f"codes: {{product: {{{text or '...'}: ...}}}}")
            return f"{choose_from(text, names + faulty)} Or translate it: {setting}."

        rows.reject_cells(codes < 0, "product", "is not a product of the close file", fix)
        rows.sound &= codes < len(names)
        return codes

    def _needed(self, rows: Rows, own: list[BoolArray]) -> dict[Column | Code, BoolArray]:
        """For each column that formulas read, the rows whose product does."""
        needed: dict[Column | Code, BoolArray] = {}
        for where, needs in zip(own, self._needs, strict=True):
            for part, place in needs.items() if where.any() else ():
                column = part.name if isinstance(part, Column) else part.column
                optional = column in _OPTIONAL or date_column(column) in self.records.columns
                if optional or self._require(column, f"{place} uses it"):
                    needed[part] = needed[part] | where if part in needed else where
                else:
                    rows.sound &= ~where
        return needed

    def _counts(self, rows: Rows) -> FloatArray:
        blank = rows.blank("count")
        counts = np.where(blank, 1.0, rows.numbers("count", ~blank))
        rows.reject_cells(counts < 0, "count", "is negative", "Give the number of policies, 0 or more.")
        self._remarks.default("no count, so 1", blank)
        return counts

    def _add_to_sums(self, rows: Rows, counts: FloatArray) -> None:
        """A blank cell adds nothing. Any other must be a number, unless its row is at fault already."""
        for column, parts in self._sums.items():
            amounts = 1.0 if column == "count" else rows.numbers(column, rows.sound & ~rows.blank(column))
            parts.append(float(np.nansum(counts * amounts)))

    def _check_code(
        self, rows: Rows, code: Code, codes: IntArray, names: list[str], needed: BoolArray
    ) -> None:
        known = np.append(label_positions(names, code.labels) >= 0, False)[codes]
        check_code(rows, code, known, needed, (codes < 0) | is_error(rows.texts(code.column)))
        if not code.table:
            remark = f"no row has the {code.column} {code.labels[0]!r} that a formula tests for"
            self._remarks.unless_any(needed & known, remark)
