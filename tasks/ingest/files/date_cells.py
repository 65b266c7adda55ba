"""Cells as dates."""

import datetime
import functools
import re
import unicodedata

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.files.cells import texts
from thiele.valuation.dates import Dates

ORDERS = ("day_first", "month_first")
EPOCHS = {"excel": datetime.date(1899, 12, 30), "sas": datetime.date(1960, 1, 1)}
"""Of the programs that count days. Excel's holds from March 1900."""
_MONTHS = (  # in English, German, French, Dutch, Spanish, Italian and the Nordic languages
    "january januar janner janvier januari enero gennaio",
    "february februar fevrier februari febrero febbraio",
    "march marz mrz mars maart mrt marzo marts",
    "april avril abril aprile",
    "may mai mei mayo maggio maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout augustus agosto augusti",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre desember",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = r"(?:(?:, |[ T:])\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M|Z| UTC| ?[+-]\d\d(?::?\d\d)?)?)?"
_YEAR, _DAY, _NAME = (
    r"(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d{1,2})(?:st|nd|rd|th|er)?",
    r"(?P<month>[a-z]{3,10})",
)
_SPELLINGS = [
    re.compile(_WEEKDAY + pattern + _TIME, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.] ?(?P<month>\d{1,2})[-/.] ?(?P<day>\d{1,2})\.?",
        r"(?P<year>(?:18|19|2[0-2])\d\d)(?P<month>0\d|1[0-2])(?P<day>\d\d)",
        rf"(?P<year>\d{{4}})[- /]{_NAME}[- /]{_DAY}",
        rf"{_DAY}\.?(?:[- /]| de | of )?{_NAME}\.?(?:[- /]| de |, )?{_YEAR}",
        rf"{_NAME}\.?[- ]{_DAY}(?:, | |-){_YEAR}",
        rf"(?P<first>\d{{1,2}})(?:[-/]|\. ?)(?P<second>\d{{1,2}})(?:[-/]|\. ?){_YEAR}",
        r"(?P<first>\d\d)(?P<second>\d\d)(?P<year>(?:18|19|2[0-2])\d\d)",
    )
]


def _month(text: str) -> int:
    """0 for a name that could be two months', or none's."""
    if text.isdigit():
        return int(text)
    found = [i + 1 for i, names in enumerate(_MONTHS) if f" {text.lower()}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def is_count(text: str) -> bool:
    """Whether it may be a number of days since an epoch."""
    return bool(re.fullmatch(r"-?\d{1,5}([.,]\d+)?", text, re.ASCII))


@functools.lru_cache(maxsize=1 << 17)
def read_date(text: str, order: str, century_from: int | None = None) -> datetime.date | None:
    """A year of two digits is the first from `century_from` on that ends so."""
    if order in EPOCHS and is_count(text):
        days = int(re.split("[.,]", text)[0])
        return EPOCHS[order] + datetime.timedelta(days) if order != "excel" or days > 60 else None
    plain = unicodedata.normalize("NFKD", text)
    plain = "".join(character for character in plain if not unicodedata.combining(character))
    match = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "first" in parts:
        if order == "year_first" and len(parts["year"]) == 2:
            parts = {"year": parts["first"].zfill(2), "month": parts["second"], "day": parts["year"]}
        elif order in ORDERS:
            names = ("day", "month") if order == "day_first" else ("month", "day")
            parts |= dict(zip(names, (parts["first"], parts["second"]), strict=True))
        else:
            return None
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        if century_from is None:
            return None
        year = century_from + (year - century_from) % 100
    try:
        return datetime.date(year, _month(parts["month"]), int(parts["day"]))
    except ValueError:
        return None


def plain_dates(cells: pa.Array) -> Dates | None:
    """None unless all are typed, blank or written as 1988-02-29."""
    try:
        typed = cells if cells.type == pa.date32() else texts(cells).cast(pa.date32())
    except pa.ArrowInvalid:
        return None
    return np.asarray(typed.to_numpy(zero_copy_only=False))


def written_dates(cells: pa.Array, order: str, century_from: int | None) -> Dates:
    """NaT for a cell that is blank or no date."""
    coded = texts(cells).dictionary_encode()
    known = [read_date(text, order, century_from) for text in coded.dictionary.to_pylist()]
    return np.asarray(pa.array(known, pa.date32()).take(coded.indices).to_numpy(zero_copy_only=False))
