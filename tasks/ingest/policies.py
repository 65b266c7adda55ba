"""Reads policies a chunk at a time, into the frames that the valuation takes."""

import difflib
import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from thiele.tasks.ingest.cells import decimal_mark, mask
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.date_cells import DATE_FIX, date_orders, dates
from thiele.tasks.ingest.files import open_sheet
from thiele.tasks.ingest.rows import Rows
from thiele.tasks.ingest.sheet import Header, Source
from thiele.tasks.ingest.terms import check_terms
from thiele.tasks.ingest.text_sheet import ASSUMED_ENCODING, TextSheet
from thiele.tasks.problems import BadInput, InputProblem, choose_from, counted
from thiele.valuation.dates import years_until
from thiele.valuation.model.formula import Code, Column, text_column
from thiele.valuation.model.model import COHORT, PRODUCT, STATE
from thiele.valuation.units import BoolArray, FloatArray, IntArray

POLICY_ID = text_column("policy_id")
OLDEST = 130
_DATES = {"age": "birth_date", "policy_time": "issue_date"}
_OPTIONAL = ("state", "count", "policy_time")


@dataclass(frozen=True)
class PolicyChunk:
    policies: pd.DataFrame  # the sound rows, labelled by their row in the file
    ids: pd.Series  # of all rows that have one, sound or not
    read: int
    problems: list[InputProblem]


def _positions(texts: pa.Array, labels: Sequence[str]) -> IntArray:
    """Each text's position among the labels, or -1."""
    return np.asarray(pc.index_in(texts, pa.array(labels, pa.string())).fill_null(-1), dtype=np.int64)


class PolicyReader:
    """Raises `BadInput` for a fault of the whole file. A bad row becomes a problem of its chunk."""

    def __init__(self, close_file: CloseFile, source: Source) -> None:
        self._close = close_file
        self._model = model = close_file.model
        self._products = list(model.products.values())
        self._sheet = sheet = open_sheet(source, Header.with_any("policy_id", "product"))
        self._needs = [model.columns(product) for product in self._products]
        parts = [part for needs in self._needs for part in needs]
        self._numbers = list(dict.fromkeys(part.name for part in parts if isinstance(part, Column)))
        self._texts = list(dict.fromkeys(part.column for part in parts if isinstance(part, Code)))
        self._missing: dict[str, InputProblem] = {}
        for column in ("policy_id", "product", *close_file.cohorts):
            self._require(
                column,
                "cohorts lists it" if column not in ("policy_id", "product") else "every policy needs it",
            )
        if self._missing:
            raise BadInput(self._missing.values())
        numeric = dict.fromkeys([*self._numbers, *_DATES, "count"])
        self._decimal = decimal_mark(sheet, [column for column in numeric if column in sheet.columns])
        self._orders = date_orders(sheet, [column for column in _DATES.values() if column in sheet.columns])
        self._defaults: Counter[str] = Counter()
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

    def notes(self) -> list[str]:
        """What was assumed, once all chunks have been read."""
        sheet, name = self._sheet, self._sheet.source.name
        notes = [
            f"{name}, {counted(rows, 'row')}: {default}." for default, rows in self._defaults.items() if rows
        ]
        used = {"policy_id", "product", *_OPTIONAL, *_DATES, *_DATES.values(), *self._close.cohorts}
        if unused := [
            column for column in sheet.columns if column not in {*used, *self._numbers, *self._texts}
        ]:
            notes.append(f"{name}: no product uses the columns {', '.join(unused)}.")
        if self._decimal == "comma":
            notes.append(f"{name}: numbers were read with a decimal comma.")
        if isinstance(sheet, TextSheet) and sheet.encoding == ASSUMED_ENCODING and not sheet.source.encoding:
            notes.append(f"{name} is not UTF-8 and was read as {ASSUMED_ENCODING}.")
        return notes

    def _require(self, column: str, reason: str) -> bool:
        """Whether the file has a column, or can do without; if not, that is one fault of the whole file."""
        sheet = self._sheet
        if column in sheet.columns or column in _OPTIONAL or _DATES.get(column) in sheet.columns:
            return True
        near = difflib.get_close_matches(column, sheet.columns, n=1)
        fix = f"Add it{' or birth_date' if column == 'age' else ''}, or correct the name in the close file."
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
        rows.reject_cells(rows.blank("policy_id"), "policy_id", "is not an id", "Give each row its own.")
        products = self._product_codes(rows)
        states = self._state_codes(rows, products)
        needed = self._needed(rows, products)
        state_names = pa.array(self._model.states, pa.string()).take(states)

        def texts(column: str) -> pa.Array:
            return state_names if column == "state" else rows.texts(column)

        columns = self._times(rows, needed.get(Column("age"))) | {"count": self._counts(rows)}
        for part, where in needed.items():
            if isinstance(part, Column) and part.name not in columns:
                columns[part.name] = rows.numbers(part.name, where)
            elif isinstance(part, Code) and part.table:
                unknown = where & (_positions(texts(part.column), part.labels) < 0)
                complaint, labels = f"is not a key of table {part.table.name!r}", part.labels
                fix = f"Use one of {', '.join(labels[:20])}, or add rows for it to {part.table.source}."
                rows.reject_cells(unknown, part.column, complaint, fix)
            elif isinstance(part, Code):
                rows.reject_cells(
                    where & mask(texts(part.column).is_null()),
                    part.column,
                    "cannot be compared",
                    "Fill it in.",
                )
        codes = {
            PRODUCT: products,
            STATE: states,
            COHORT: self._cohort_codes([texts(c) for c in self._close.cohorts]),
        }
        as_text = {
            text_column(column): texts(column).to_pandas().array for column in ["policy_id", *self._texts]
        }
        policies = pd.DataFrame(
            {**codes, **columns, **as_text}, index=pd.Index(rows.numbering, name="row number")
        )
        for code, product in enumerate(self._products):
            check_terms(self._model, product, policies, rows, products == code)
        return policies

    def _product_codes(self, rows: Rows) -> IntArray:
        names, faulty = list(self._model.products), sorted(self._close.faulty_products)
        codes = _positions(rows.texts("product"), names + faulty)
        fix = functools.partial(choose_from, known=names + faulty)
        rows.reject_cells(codes < 0, "product", "is not a product of the close file", fix)
        rows.sound &= codes < len(names)
        return codes

    def _state_codes(self, rows: Rows, products: IntArray) -> IntArray:
        states, blank = self._model.states, rows.blank("state")
        codes = _positions(rows.texts("state"), states)
        for code, product in enumerate(self._products):
            own = [states.index(state) for state in product.states]
            codes[blank & (products == code)] = own[0]
            fix = functools.partial(choose_from, known=product.states)
            wrong = (products == code) & ~np.isin(codes, own)
            rows.reject_cells(wrong, "state", f"is not a state of product {product.name!r}", fix)
        self._defaults["no state, so the product's first"] += int(blank.sum())
        return codes.clip(0)

    def _needed(self, rows: Rows, products: IntArray) -> dict[Column | Code, BoolArray]:
        """For each column that formulas read, the rows whose product does."""
        needed: dict[Column | Code, BoolArray] = {}
        for code, needs in enumerate(self._needs):
            own = products == code
            for part, place in needs.items() if own.any() else ():
                if self._require(part.name if isinstance(part, Column) else part.column, f"{place} uses it"):
                    needed[part] = needed.get(part, False) | own
                else:
                    rows.sound &= ~own
        return needed

    def _counts(self, rows: Rows) -> FloatArray:
        blank = rows.blank("count")
        counts = np.where(blank, 1.0, rows.numbers("count", ~blank))
        rows.reject_cells(counts < 0, "count", "is negative", "Give the number of policies, 0 or more.")
        self._defaults["no count, so 1"] += int(blank.sum())
        return counts

    def _years(self, rows: Rows, column: str, needed: BoolArray) -> FloatArray:
        """`age` or `policy_time`, from its date where a row has one; NaN where it has neither."""
        date_column = _DATES[column]
        stated, dated = needed & ~rows.blank(column), needed & ~rows.blank(date_column)
        years = rows.numbers(column, stated)
        if not dated.any():
            return years
        exact = years_until(
            dates(rows.texts(date_column), self._orders[date_column]), self._close.valuation_date
        )
        rows.reject_cells(dated & np.isnan(exact), date_column, "is not a date", DATE_FIX)
        apart = stated & (np.abs(years - exact) > 1)
        rows.reject_cells(
            apart, column, f"is over a year away from what {date_column} gives", "Correct or blank one."
        )
        self._defaults[f"both {column} and {date_column}, so the date"] += int((stated & dated).sum())
        return np.where(dated, exact, years)

    def _times(self, rows: Rows, needs_age: BoolArray | None) -> dict[str, FloatArray]:
        new = rows.blank("policy_time") & rows.blank("issue_date")
        policy_time = np.where(new, 0.0, self._years(rows, "policy_time", rows.everywhere))
        self._defaults["no policy_time or issue_date, so issued at the valuation date"] += int(new.sum())
        if needs_age is None:
            return {"policy_time": policy_time}
        age, dated = self._years(rows, "age", needs_age), ~rows.blank("birth_date")
        shown_as = "age" if "age" in self._sheet.columns else "birth_date"
        rows.reject_cells(
            needs_age & ~dated & rows.blank("age"), shown_as, "gives no age", "Give age or birth_date."
        )
        for column, where in (("birth_date", needs_age & dated), ("age", needs_age & ~dated)):
            unborn = age + np.maximum(-policy_time, 0) < -0.01
            rows.reject_cells(where & unborn, column, "means that the insured is not yet born", "Correct it.")
            rows.reject_cells(where & (age > OLDEST), column, f"means an age above {OLDEST}", "Correct it.")
        return {"policy_time": policy_time, "age": age}

    def _cohort_codes(self, values: list[pa.Array]) -> IntArray:
        names = pc.binary_join_element_wise(*values, "/", null_handling="replace").dictionary_encode()
        codes = [self.cohorts.setdefault(name, len(self.cohorts)) for name in names.dictionary.to_pylist()]
        return np.array(codes, dtype=np.int64)[np.asarray(names.indices, dtype=np.int64)]
