"""What the columns of an extract seem to be, by their headers and their cells."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from thiele.tasks.ingest.document import shipped
from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.asides import CURRENCY, UNIT
from thiele.tasks.ingest.files.date_cells import ORDERS, is_count, read_date
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Source, Sources
from thiele.tasks.ingest.files.workbook import WorkbookSheet
from thiele.valuation.model.labels import spelling

_SAMPLE = 2000  # rows by which a column's kind is told
_MOST_CODES = 60
_CODED = ("product", "state", "sex")
_NOTHING = r"0+([.,]0*)?|NULL|NA|-"
_FOR_LIFE = "9{3,}"  # as a term
_PLAIN_UNIT = rf"(?i)[(\[](in )?({UNIT}|p\.? ?a\.?|jahre|m ?/ ?[fw])[)\]]|[ _](in[ _])?({CURRENCY})$"


def bare(text: str) -> str:
    """As data/headers.yaml writes it."""
    plain = unicodedata.normalize("NFKD", text.casefold().replace("ø", "o").replace("æ", "ae"))
    return re.sub("[^a-z0-9]", "", plain)


def _is_date(text: str) -> bool:
    return any(read_date(text, order, 1930) for order in ORDERS)


def _header_score(rows: list[list[str]]) -> int:
    return len({cell for cell in rows[0] if not cells.looks_like_number(cell) and not _is_date(cell)})


@dataclass
class Extract:
    headers: dict[str, str]  # as they are written, by column
    sample: pd.DataFrame  # the first rows, as text
    found: dict[str, str] = field(default_factory=dict)  # the column for each name in data/headers.yaml
    codes: dict[str, Counter[str]] = field(default_factory=dict)  # of all rows, by such a name
    filled: dict[str, set[str]] = field(default_factory=dict)  # by product: the names that some row has
    rows: int = 0
    sheet: str | None = None  # if it was chosen among several
    notes: list[str] = field(default_factory=list)  # on how the file was read

    def texts(self, name: str) -> list[str]:
        return self.sample[self.found[name]].dropna().tolist()

    def header(self, name: str) -> str:
        return self.headers[self.found[name]]

    def _fits(self, name: str, column: str) -> bool:
        texts = [text for text in self.sample[column].dropna() if text not in cells.BLANK_WORDS]
        if name == "policy_id":
            return len(set(texts)) > 0.9 * len(self.sample)
        if name in _CODED:
            return 0 < len(set(texts)) <= _MOST_CODES
        test = (lambda t: _is_date(t) or is_count(t)) if name.endswith("_date") else cells.looks_like_number
        return sum(map(test, texts)) >= 0.9 * len(texts)

    def recognise(self) -> None:
        """By a header's whole name first; then by its name less a unit that does not scale it."""
        for cut in (r"$^", _PLAIN_UNIT):
            for name, spellings in shipped("headers.yaml")["columns"].items():
                free = {bare(re.sub(cut, "", self.headers[c])): c for c in reversed(self.headers)}
                for column in (free[known] for known in spellings if known in free):
                    scaled = re.search("[%‰]", self.headers[column])
                    taken = name in self.found or column in self.found.values()
                    if not taken and not scaled and self._fits(name, column):
                        self.found[name] = column


def read_extract(path: Path, sheet: str | None) -> Extract:
    source = Source(str(path), "policies", path, {"sheet": sheet} if sheet else {})
    records = Records(Sources([source]), Header("the names of the columns", _header_score, certain=10**6))
    records.settle((), ())
    headers = {column: s.headers[column] for s in records.sheets for column in s.columns}
    extract = Extract(headers, pd.DataFrame())
    for rows in records.rows():
        if not extract.rows:
            extract.sample = pd.DataFrame(
                {column: rows.texts(column)[:_SAMPLE].to_pandas() for column in headers}
            )
            extract.recognise()
        extract.rows += rows.read
        for name in (name for name in _CODED if name in extract.found):
            extract.codes.setdefault(name, Counter()).update(
                rows.texts(extract.found[name]).drop_null().to_pylist()
            )
        codes, products = rows.coded(extract.found.get("product", ""))
        for name, column in extract.found.items():
            nothing = f"{_NOTHING}|{_FOR_LIFE}" if name in ("years", "term_months") else _NOTHING
            given = ~rows.blank(column) & ~cells.matching(rows.texts(column), f"^({nothing})$")
            for code in set(codes[given].tolist()):
                extract.filled.setdefault(spelling(products[code]) if code >= 0 else "", set()).add(name)
    if not len(extract.sample):
        raise records.refusal("there are no policies under the header", "Name a file that has some.")
    extract.notes = [note for read in records.sheets for note in read.notes]
    if isinstance(first := records.sheets[0], WorkbookSheet) and first.notes and len(records.sheets) == 1:
        extract.sheet = first.title
    return extract
