"""Properties of the formula parser and of the readers, on seeded random input."""

import contextlib
import csv
import datetime
import gzip
import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import POLICIES
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_extracts import saved, sheet_of, typed_rows, zipped
from test_life_tables import DATABASE, EXPORT, GRID, load

from thiele.tasks.ids import id_hashes
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Source, Sources
from thiele.tasks.problems import BadInput
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.parser import FormulaError, parse

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)

LEAVES = st.sampled_from(["x", "y", "2", "0.5", "3e0", "7"])
FORMULAS = st.recursive(
    LEAVES,
    lambda part: st.one_of(
        st.tuples(part, st.sampled_from(["+", " - ", "*", " / ", "^", "*-"]), part).map("".join),
        part.map("({})".format),
        part.map("-{}".format),
        part.map("abs({})".format),
        st.tuples(part, part).map(lambda pair: "max({}, {})".format(*pair)),
    ),
    max_leaves=8,
)


@seeded
@given(FORMULAS)
def test_a_formula_means_what_it_does_in_python(text):
    found = evaluate(parse(text, {}, 2026), pd.DataFrame({"x": [1.5], "y": [0.25]}))[0]
    with contextlib.suppress(ZeroDivisionError, OverflowError, TypeError):  # Python has no value
        exact = eval(text.replace("2", "2.").replace("7", "7.").replace("^", "**"), {"x": 1.5, "y": 0.25})
        if not isinstance(exact, complex) and not math.isnan(found):
            assert found == pytest.approx(exact, rel=1e-12)


PIECES = [
    "age",
    "1",
    ".",
    "e",
    "(",
    ")",
    ",",
    "'",
    "a",
    "+",
    "-",
    "^",
    "<",
    "==",
    "min",
    "exp",
    "%",
    " ",
    "9e999",
    "é",
]


@seeded
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES)).map("".join)))
def test_any_text_is_a_formula_or_is_refused_with_a_fix(text):
    try:
        assert parse(text, {}, 2026)
    except FormulaError as error:
        assert error.fix


def read(path, size=50_000, **settings):
    records = Records(
        Sources([Source("file", "policies", path, settings)]), Header.naming("policy_id", "product")
    )
    records.settle(records.columns, ["premium"], ["birth_date"])
    return list(records.rows(size))


NAMES = st.text(st.sampled_from("ab ,;\t|\"'<é-1"), min_size=1, max_size=6).map(str.strip).filter(bool)
ROWS = st.lists(
    st.tuples(
        NAMES,
        st.integers(-(10**11), 10**11).map(lambda cents: cents / 100),
        st.dates(datetime.date(1901, 1, 1), datetime.date(2099, 1, 1)),
    ),
    min_size=1,
    max_size=8,
)


@seeded
@given(
    rows=ROWS,
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%B %d, %Y", "%Y%m%d"]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Our book"], []]]),
    packed=st.booleans(),
    size=st.sampled_from([1, 3, 1000]),
)
def test_what_a_spreadsheet_writes_is_read_back_or_called_ambiguous(
    tmp_path, rows, separator, marks, spelling, encoding, ending, quoting, title, packed, size
):
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerows([*title, ["Policy ID", "product", "premium", "birth_date"]])
    for i, (name, amount, day) in enumerate(rows):
        number = f"{amount:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
        writer.writerow([f"{i:03}", name, number, day.strftime(spelling)])
    content = text.getvalue().encode(encoding)
    (path := tmp_path / "file").write_bytes(gzip.compress(content) if packed else content)
    found = []
    try:
        for part in read(path, size):
            columns = [
                part.texts("product").to_pylist(),
                part.numbers("premium"),
                part.dates("birth_date", part.everywhere),
            ]
            found += zip(part.numbering - len(title) - 2, *columns, strict=True)
    except BadInput as error:
        assert "day or the month" in str(error)
        assert all(day.day <= 12 for *_, day in rows)
    else:
        assert found == [(i, name, amount, np.datetime64(day)) for i, (name, amount, day) in enumerate(rows)]


def damaged(samples):
    def change(content, cuts):
        for place, length, insert in cuts:
            place %= len(content) + 1
            content = content[:place] + insert + content[place + length :]
        return content

    inserts = st.one_of(
        st.binary(max_size=3), st.sampled_from([b'"', b"\n", b",", b"\r", b"9", b"-", b"<", b"*a", b":"])
    )
    cuts = st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 30), inserts), min_size=1, max_size=3)
    return st.builds(change, st.sampled_from(samples), cuts)


@seeded
@given(
    damaged(
        [
            POLICIES.encode(),
            POLICIES.encode("utf-16"),
            gzip.compress(POLICIES.encode(), mtime=0),
            zipped(a=POLICIES),
            saved(sheet_of(typed_rows())),
        ]
    )
)
def test_a_damaged_file_is_read_or_refused_with_a_fix(tmp_path, content):
    (path := tmp_path / "file").write_bytes(content)
    try:
        assert all(rows.read and len(rows.numbers("premium")) == len(rows) for rows in read(path))
    except BadInput as error:
        assert all(problem.fix for problem in error.problems)


@seeded
@given(
    damaged(
        [(DATABASE / "t750.xml").read_bytes(), EXPORT.encode(), GRID.encode(), b"age,m,f\n1,0.5,1\n2,1,\n"]
    )
)
def test_a_damaged_table_is_read_or_refused(tmp_path, content):
    (path := tmp_path / "file").write_bytes(content)
    table, said = load(path)
    assert table or said


@seeded
@given(damaged([(Path(__file__).parents[1] / "benchmarks" / "four_products.yaml").read_bytes()]))
def test_a_damaged_close_file_is_read_or_refused(tmp_path, content):
    (path := tmp_path / "close.yaml").write_bytes(content)
    try:
        document = Document.read(path)
        document.check_shape()
        assert all(problem.fix for problem in document.problems)
    except BadInput as error:
        assert error.problems[0].fix


@seeded
@given(st.lists(st.text(min_size=1, max_size=30), min_size=1))
def test_an_ids_hash_depends_on_it_alone(ids):
    hashes = id_hashes(pd.Series(ids, dtype="str"))
    assert hashes.tolist() == [id_hashes(pd.Series([text], dtype="str"))[0] for text in ids]
    assert len(set(hashes)) == len(set(ids))
