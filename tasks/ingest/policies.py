"""Reads policies a chunk at a time, into the frames that the valuation takes."""

import difflib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.ingest.cells import decimal_mark, is_error, mask, positions
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.file_notes import file_notes
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.rows import Rows
from thiele.tasks.ingest.sheet import Header, Source
from thiele.tasks.ingest.states import FREE_FACTOR, read_states
from thiele.tasks.ingest.terms import check_terms
from thiele.tasks.ingest.times import TimeReader, date_column
from thiele.tasks.problems import BadInput, InputProblem, choose_from
from thiele.valuation.close.survey import PORTFOLIO_NAME
from thiele.valuation.model.formula import Code, Column, text_column
from thiele.valuation.model.model import COHORT, PRODUCT, STATE
from thiele.valuation.units import BoolArray, FloatArray, IntArray

POLICY_ID = text_column("policy_id")
_OPTIONAL = ("state", "count", "policy_time")


@dataclass(frozen=True)
class PolicyChunk:
    policies: pd.DataFrame  # the sound rows, labelled by their row in the file
    ids: pd.Series  # of all rows that have one, sound or not
    read: int
    problems: list[InputProblem]


class PolicyReader:
    """Raises `BadInput` for a fault of the whole file. A bad row becomes a problem of its chunk."""

    def __init__(self, close_file: CloseFile, source: Source) -> None:
        self._close = close_file
        self._model = model = close_file.model
        self._products = list(model.products.values())
        self._sheet = sheet = open_sheet(source, Header.naming("policy_id", "product"))
        self._needs = [model.columns(product) for product in self._products]
        parts = [part for needs in self._needs for part in needs]
        self._numbers = list(dict.fromkeys(part.name for part in parts if isinstance(part, Column)))
        self._texts = list(dict.fromkeys(part.column for part in parts if isinstance(part, Code)))
        self._missing: dict[str, InputProblem] = {}
        for column in ("policy_id", "product"):
            self._require(column, "every policy needs it")
        for column in (column for column in close_file.cohorts if column != "state"):
            self._require(column, "cohorts lists it")
        for column in (column for column in close_file.controls.sums if column != "count"):
            self._require(column, "controls.sums lists it")
        if self._missing:
            raise BadInput(self._missing.values())
        self._sums: dict[str, list[float]] = {column: [] for column in close_file.controls.sums}
        timed = any(model.duration_states(product) or product.pools for product in self._products)
        self._years = ["age", "policy_time", *["duration"] * timed, *self._numbers]
        numeric = dict.fromkeys([*self._years, "count", FREE_FACTOR, *self._sums])
        self._decimal = decimal_mark(sheet, [column for column in numeric if column in sheet.columns])
        self._remarks = Remarks()
        self._times = TimeReader(sheet, self._years, close_file.valuation_date, self._remarks)
        self.cohorts: dict[str, int] = {}

    def chunks(self) -> Iterator[PolicyChunk]:
        read = 0
        for chunk in self._sheet.chunks(self._close.partition_rows):
            if size := len(chunk.rows) + len(chunk.malformed):
                read += size
                rows = Rows(self._sheet, chunk, self._decimal)
                policies = self._policies(rows)
                ids = pd.Series(rows.texts("policy_id").to_pandas().array, rows.numbering).dropna()
                yield PolicyChunk(policies[rows.sound], ids, size, rows.problems)
        if self._missing:
            raise BadInput(self._missing.values())
        if not read:
            raise self._sheet.source.refusal("there are no policies under the header", "Add them.")

    @property
    def sums(self) -> dict[str, float]:
        """For the controls: the count, and count times other columns, over all rows read, sound or not."""
        return {column: math.fsum(parts) for column, parts in self._sums.items()}

    def notes(self) -> list[str]:
        """What was assumed, once all chunks have been read."""
        used = {"policy_id", "product", *_OPTIONAL, FREE_FACTOR, *self._close.cohorts, *self._sums}
        used |= {*self._years, *self._times.dates, *self._texts}
        return self._remarks.notes(self._sheet.source.name) + file_notes(self._sheet, used, self._decimal)

    def _require(self, column: str, reason: str) -> bool:
        """Whether the file has a column; if not, that is one fault of the whole file."""
        sheet = self._sheet
        if column in sheet.columns:
            return True
        near = difflib.get_close_matches(column, sheet.columns, n=1)
        also = f" or {date}" if (date := date_column(column)) and date not in sheet.columns else ""
        fix = f"Add it{also}, or correct the name in the close file."
        self._missing.setdefault(
            column,
            InputProblem(
                file=sheet.source.name,
                row=sheet.header_row,
                column=column,
                found=f"the column is missing, and {reason}",
                fix=f"Did you mean {near[0]!r}? {fix}" if near else fix,
            ),
        )
        return False

    def _policies(self, rows: Rows) -> pd.DataFrame:
        no_id = rows.blank("policy_id") | is_error(rows.texts("policy_id"))
        rows.reject_cells(no_id, "policy_id", "is not an id", "Give each row its own.")
        products = self._product_codes(rows)
        needed = self._needed(rows, products)
        columns = self._times.read(rows, needed.get(Column("age"))) | {"count": self._counts(rows)}
        states = read_states(self._model, rows, products, columns, self._times, self._remarks)
        state_names = pa.array(self._model.states, pa.string()).take(states[STATE])

        def texts(column: str) -> pa.Array:
            return state_names if column == "state" else rows.texts(column)

        for part, where in needed.items():
            if isinstance(part, Code):
                self._check_code(rows, part, texts(part.column), where)
            elif part.name not in columns:
                columns[part.name] = self._times.other_age(rows, part.name, where)
        for column in (column for column in self._close.cohorts if column not in ("product", "state")):
            reserved = positions(texts(column), [PORTFOLIO_NAME]) >= 0
            rows.reject_cells(
                is_error(texts(column)) | reserved, column, "cannot name a cohort", "Correct it."
            )
        self._add_to_sums(rows, columns["count"])
        codes = {
            PRODUCT: products,
            **states,
            COHORT: self._cohort_codes([texts(c) for c in self._close.cohorts]),
        }
        as_text = {
            text_column(column): texts(column).to_pandas().array for column in ["policy_id", *self._texts]
        }
        policies = pd.DataFrame(
            {**codes, **columns, **as_text}, index=pd.Index(rows.numbering, name="row number")
        )
        for code, product in enumerate(self._products):
            check_terms(self._model, product, policies, rows, products == code, self._remarks)
        return policies

    def _product_codes(self, rows: Rows) -> IntArray:
        names, faulty = list(self._model.products), sorted(self._close.faulty_products)
        codes = positions(rows.texts("product"), names + faulty)
        fix = functools.partial(choose_from, known=names + faulty)
        rows.reject_cells(codes < 0, "product", "is not a product of the close file", fix)
        rows.sound &= codes < len(names)
        return codes

    def _needed(self, rows: Rows, products: IntArray) -> dict[Column | Code, BoolArray]:
        """For each column that formulas read, the rows whose product does."""
        needed: dict[Column | Code, BoolArray] = {}
        for code, needs in enumerate(self._needs):
            own = products == code
            for part, place in needs.items() if own.any() else ():
                column = part.name if isinstance(part, Column) else part.column
                optional = column in _OPTIONAL or date_column(column) in self._sheet.columns
                if optional or self._require(column, f"{place} uses it"):
                    needed[part] = needed.get(part, False) | own
                else:
                    rows.sound &= ~own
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

    def _check_code(self, rows: Rows, code: Code, texts: pa.Array, needed: BoolArray) -> None:
        """A table's key must be known. A text that is compared must not differ merely in its letter case."""
        known = positions(texts, code.labels) >= 0
        if code.table:
            fix = f"Use one of {', '.join(code.labels[:20])}, or add rows for it to {code.table.source}."
            rows.reject_cells(needed & ~known, code.column, f"is not a key of table {code.table.name!r}", fix)
            return
        (label,) = code.labels
        nearly = ~known & mask(pc.equal(pc.utf8_lower(texts), label.lower()))
        complaint, fix = f"is compared with {label!r}", "Spell the two alike, letter case included."
        rows.reject_cells(needed & nearly, code.column, complaint, fix)
        rows.reject_cells(
            needed & (mask(texts.is_null()) | is_error(texts)), code.column, complaint, "Fill it in."
        )
        self._remarks.unless_any(
            needed & known, f"no row has the {code.column} {label!r} that a formula tests for"
        )

    def _cohort_codes(self, values: list[pa.Array]) -> IntArray:
        names = pc.binary_join_element_wise(*values, "/", null_handling="replace").dictionary_encode()
        codes = [self.cohorts.setdefault(name, len(self.cohorts)) for name in names.dictionary.to_pylist()]
        return np.array(codes, dtype=np.int64)[np.asarray(names.indices, dtype=np.int64)]
