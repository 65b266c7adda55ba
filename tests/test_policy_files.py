"""Policy files in every form give the same values, and bad rows are named."""

import datetime
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CLOSE, CURVE, POLICIES, company, qx
from reference import Reference

import thiele

HEADER, *ROWS = POLICIES.splitlines()


@pytest.fixture(scope="module")
def expected():
    """By the reference, from ages and policy times counted by hand."""
    policies = pd.read_csv(io.StringIO(POLICIES)).assign(
        age=[38 + (7 + 1 / 30) / 12, 47, 50 + (11 + 29 / 30) / 12],
        policy_time=[2 + (7 + 1 / 30) / 12, 5.5, 1],
    )
    product, basis = CLOSE["products"]["term"], CLOSE["bases"]["best_estimate"]
    return [
        policy["count"]
        * Reference(product, basis, policy, CURVE, {"qx": qx}, pieces=1).present_values().sum()
        for policy in policies.to_dict("records")
    ]


def assert_read(close_file, expected):
    results = thiele.close(close_file, close_file.parent / "out")
    assert results.summary["policies"] == {"read": 3, "valued": 3, "rejected": 0}
    assert results.policies["policy_id"].tolist() == ["001", "002", "003"]
    np.testing.assert_allclose(results.policies["best_estimate"], expected, rtol=1e-6)


def dates_as(spelling, text=POLICIES):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda m: datetime.date.fromisoformat(m[0]).strftime(spelling), text)


def with_column(name, cells, text=POLICIES):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), [name, *cells], strict=True))


CONTINENTAL = (
    POLICIES.replace(",", ";").replace(".", ",").replace("1072000", "1.072.000").replace("226000", "226.000")
)
FORMS = {
    "plain": POLICIES,
    "no last line end": POLICIES.strip(),
    "windows": "\ufeff" + POLICIES.replace("\n", "\r\n"),
    "old mac": POLICIES.replace("\n", "\r"),
    "utf-16 with tabs": POLICIES.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": POLICIES.encode("utf-16-be"),
    "cp1252": with_column("agent", ["Müller", "Ørsted", ""]).encode("cp1252"),
    "continental": "Bestand;;\n\n" + dates_as("%d.%m.%Y", CONTINENTAL) + ";;;\n",
    "spaces and case": HEADER.title().replace("_", " ") + "\n\n" + "\n  \n".join(ROWS).replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in POLICIES.splitlines()).replace(
        "226000", "226,000.00"
    ),
    "line break in a cell": with_column("remark", ['"one\ntwo, three"', '5" disk', '"say ""no"""']),
    "empty last column": POLICIES.replace("\n", ",\n"),
    "a title that names a column": "Product,Term life\n" + POLICIES,
    "stray quotes": with_column("remark", ['"Haus" Meier', '"a\nb"', ""]),
    "day first": dates_as("%d/%m/%Y"),
    "month first": dates_as("%m/%d/%Y 00:00"),
    "named months": dates_as("%d-%b-%Y"),
    "compact dates": dates_as("%Y%m%d"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, expected, form):
    assert_read(company(tmp_path, FORMS[form]), expected)


@pytest.mark.parametrize("form", ["continental", "line break in a cell", "month first"])
def test_chunks_of_one_row(tmp_path, expected, form):
    assert_read(company(tmp_path, FORMS[form], numerics__partition_rows=1), expected)


def typed():
    types = {"policy_id": str, "sex": "category", "premium": "float32"}
    return pd.read_csv(io.StringIO(POLICIES), dtype=types, parse_dates=["birth_date", "issue_date"])


def test_parquet(tmp_path, expected):
    assert_read(company(tmp_path, typed().to_parquet(), numerics__partition_rows=2), expected)


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, frame in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["In force"], [], list(frame), [], *frame.astype(object).to_numpy().tolist()]:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_workbook(tmp_path, expected):
    assert_read(company(tmp_path, workbook({"book": typed()})), expected)


def test_a_workbook_with_two_candidates_needs_the_sheets_name(tmp_path, expected, refusal_of):
    both = workbook({"old": typed().head(1), "new": typed()})
    assert "sheet: old" in refusal_of(company(tmp_path, both))
    assert_read(company(tmp_path, both, close__policies={"file": "policies.csv", "sheet": "new"}), expected)


def test_a_formula_that_was_never_calculated_is_no_blank(tmp_path, refusal_of):
    said = refusal_of(company(tmp_path, workbook({"book": typed().assign(count=[1, "=3*4", "#N/A"])})))
    assert "row 6, policy '002', column count: '#FORMULA NOT CALCULATED'" in said
    assert "row 7, policy '003', column count: '#N/A'" in said


@pytest.mark.parametrize(
    ("row", "setting", "values", "words"),
    [
        (
            "1;term;F;1980-01-01;2020-01-01;20;226.000;0;1",
            "decimal",
            ["comma", "point"],
            "decimals or thousands",
        ),
        (
            "1;term;F;01/02/1980;03/04/2020;20;1000;0;1",
            "dates",
            ["day_first", "month_first"],
            "day or the month",
        ),
    ],
)
def test_what_can_be_read_in_two_ways_is_not_guessed(
    tmp_path, refusal_of, summary_of, row, setting, values, words
):
    text = f"{HEADER.replace(',', ';')}\n{row}\n"
    said = refusal_of(company(tmp_path, text))
    assert words in said
    assert f"{setting}: " in said
    settings = [{"file": "policies.csv", setting: value} for value in values]
    first, second = (
        summary_of(company(tmp_path, text, close__policies=entry))["best_estimate"] for entry in settings
    )
    assert first == pytest.approx(1000 * second) if setting == "decimal" else first != second


BAD_ROWS = {
    ",term,F,1988-02-29,2024-02-29,25,1,1,1": "column policy_id: a blank cell",
    "001,term,F,1988-02-29,2024-02-29,25,1,1,1": "column policy_id: '001' is also the id of row 3",
    "a,trem,F,1988-02-29,2024-02-29,25,1,1,1": (
        "column product: 'trem' is not a product of the close file.\n  Did you mean 'term'?"
    ),
    "b,term,W,1988-02-29,2024-02-29,25,1,1,1": (
        "column sex: 'W' is not a key of table 'qx'.\n  Use one of F, M"
    ),
    "c,term,F,1989-02-29,2024-02-29,25,1,1,1": "column birth_date: '1989-02-29' is not a date",
    "d,term,F,2030-01-01,2024-02-29,25,1,1,1": (
        "column birth_date: '2030-01-01' means that the insured was born after the issue"
    ),
    "e,term,F,1788-01-01,2024-02-29,25,1,1,1": "column birth_date: '1788-01-01' means an age above 130",
    "f,term,F,,2024-02-29,25,1,1,1": "column birth_date: a blank cell gives no age",
    "g,term,F,1988-02-29,2020-09-30,5,1,1,1": "column years, issue_date: the term ended 1 years before",
    "h,term,F,1988-02-29,2024-02-29,9999,1,1,1": "column years, issue_date: the term runs for another",
    "i,term,F,1988-02-29,2024-02-29,25,,1,1": "column sum_assured: a blank cell is not a number",
    "j,term,F,1988-02-29,2024-02-29,25,1,nan,1": "column premium: 'nan' is not a number",
    'k,term,F,1988-02-29,2024-02-29,25,1,"1,5",1': "column premium: '1,5' is not a number",
    "l,term,F,1988-02-29,2024-02-29,25,1,-1,1": "column premium: payment 'premium' is -1",
    "m,term,F,1988-02-29,2024-02-29,25,1,1,-2": "column count: '-2' is negative",
    "n,term,M,1920-09-30,2024-02-29,25,1,1,1": "column age: table 'qx' has no value for sex M, age 121",
    "o,term,F,1988-02-29,2024-02-29,25,1,1,5,1": "has 10 cells, the header 9",
    "p,term,F,1988-02": "has 4 cells, the header 9",
}
MIXED = "Title\n" + POLICIES + "\n" + "\n".join(BAD_ROWS) + "\n"


@pytest.mark.parametrize("partition_rows", [4, 1000])
def test_all_bad_rows_are_listed_at_once(tmp_path, refusal_of, partition_rows):
    said = refusal_of(company(tmp_path, MIXED, numerics__partition_rows=partition_rows))
    assert f"{len(BAD_ROWS)} faults" in said
    for row, words in enumerate(BAD_ROWS.values(), 7):
        assert re.search(rf"policies.csv, row {row}\b.*{re.escape(words)}", said), words
    assert pd.read_csv(tmp_path / "out.failed" / "rejects.csv")["row"].tolist() == list(
        range(7, 7 + len(BAD_ROWS))
    )


def test_allowed_rejects_change_no_figure_of_the_others(tmp_path, summary_of, thiele_close):
    clean = summary_of(company(tmp_path))
    mixed = summary_of(company(tmp_path, MIXED), "--allow-rejects")
    assert mixed["policies"] == {"read": 3 + len(BAD_ROWS), "valued": 3, "rejected": len(BAD_ROWS)}
    assert [mixed[name] for name in ("technical_provisions", "scr", "hedging")] == [
        clean[name] for name in ("technical_provisions", "scr", "hedging")
    ]
    assert "Incomplete" in thiele_close(tmp_path / "close.yaml", "--allow-rejects")[1]
    assert "Incomplete" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert len(thiele.load(tmp_path / "out").rejects) == len(BAD_ROWS)


def test_many_faults_go_to_the_file_and_a_rare_kind_is_still_shown(tmp_path, refusal_of):
    rows = [f"{i},term,X,1988-02-29,2024-02-29,25,1,1,1" for i in range(500)] + [
        "z,term,F,1988-02-29,2024-02-29,25,x,1,1"
    ]
    said = refusal_of(company(tmp_path, "\n".join([HEADER, *rows])), "--allow-rejects")
    assert "and 481 more" in said
    assert "row 502, policy 'z', column sum_assured" in said
    assert len(pd.read_csv(tmp_path / "out.failed" / "rejects.csv")) == 501


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no row near the top is a header"),
        (HEADER, "no policies"),
        (
            POLICIES.replace("sum_assured", "sum_asured"),
            "products.term.payments.death uses it.\n  Did you mean 'sum_asured'",
        ),
        (POLICIES.replace("years", "Count"), "2 columns have this name"),
        (with_column("remark", ['"never closed', "x", "y"]), "row 2: a quoted cell runs on"),
        (with_column("remark", ['"open', "x", 'shut"']), "row 2: a quoted cell runs on"),
        (b"\x00\x81\x02" + 99 * b"\x81", "not text"),
        (with_column("remark", ['"open', "x", 'shut"']).replace("\n", "\r"), "row 2: a quoted cell runs on"),
        (with_column("agent", ["Müller", "Söhne", "x"]).encode() + b"\xe9", "not text in a known encoding"),
        (re.sub(r"000,[\d.]+", ".125,1", POLICIES).replace("1072.125", '"200,5"'), "decimals or thousands"),
        (
            POLICIES.replace(",", ";")
            .replace("000;", ".000;")
            .replace("299.25", "9")
            .replace("2837.95", "9")
            .replace("1072.", "1"),
            "decimals or thousands",
        ),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "not a sound workbook"),
    ],
)
def test_a_fault_of_the_whole_file_cannot_be_allowed(tmp_path, refusal_of, content, words):
    assert words in refusal_of(company(tmp_path, content), "--allow-rejects")


def test_defaults_and_unused_columns_are_noted(tmp_path, summary_of):
    notes = " ".join(summary_of(company(tmp_path, POLICIES.replace("count", "cuont")))["notes"])
    assert "3 rows: no count, so 1" in notes
    assert "nothing is taken from the columns cuont" in notes


def test_a_column_may_be_called_cohort(tmp_path, expected):
    text = POLICIES.replace("years", "cohort")
    assert_read(
        company(tmp_path, text, products__term__term="cohort", cohorts=["Cohort", "sex", "state"]), expected
    )
    assert thiele.load(tmp_path / "out").policies["cohort"].tolist() == [
        "25/F/alive",
        "20/M/alive",
        "10/F/alive",
    ]


def test_the_setting_for_dates_holds_for_dotted_ones_too(tmp_path, expected):
    setting = {"file": "policies.csv", "dates": "month_first"}
    assert_read(company(tmp_path, dates_as("%m.%d.%Y"), close__policies=setting), expected)


def test_nothing_beside_a_workbooks_columns_is_lost_in_silence(tmp_path, summary_of):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook({"book": typed(), "totals": typed()[["product", "count"]]}))
    )
    book["book"]["M5"], book["book"]["M9"] = "a remark", "004"
    book.save(file := io.BytesIO())
    summary = summary_of(company(tmp_path, file.getvalue()), "--allow-rejects")
    assert summary["policies"] == {"read": 4, "valued": 3, "rejected": 1}
    assert "nothing is taken from the columns (unnamed 10)" in " ".join(summary["notes"])


@pytest.mark.parametrize("amount", ["sum_assured * (smoker == 'TRUE')", "sum_assured * smoker"])
def test_truth_values_read_alike_in_every_format(tmp_path, expected, amount):
    frame = typed().assign(smoker=True)
    for content in (frame.to_parquet(), workbook({"book": frame}), with_column("smoker", ["TRUE"] * 3)):
        assert_read(company(tmp_path, content, products__term__payments__death__amount=amount), expected)


def test_a_compared_text_in_another_case_an_error_or_never_there(tmp_path, refusal_of, summary_of):
    loaded = {"products__term__payments__premium__amount": "premium * (1 + (smoker == 'yes'))"}
    said = refusal_of(company(tmp_path, with_column("smoker", ["no", "yes", "#N/A"]), **loaded))
    assert "row 4, policy '003', column smoker: '#N/A'" in said
    plain, capital, none = (
        summary_of(company(tmp_path, with_column("smoker", ["no", text, "no"]), **loaded))
        for text in ("yes", "YES", "no")
    )
    assert capital["best_estimate"] == plain["best_estimate"] < none["best_estimate"]
    assert "policies.csv, 1 row: the smoker 'YES' is read as 'yes'." in capital["notes"]
    notes = summary_of(company(tmp_path, with_column("smoker", "YNY"), **loaded))["notes"]
    assert "policies.csv: no row has the smoker 'yes' that a formula tests for." in notes


def test_a_column_of_issue_ages_must_agree_with_the_dates(tmp_path, refusal_of):
    said = refusal_of(company(tmp_path, with_column("issue_age", [36, 41, 30])))
    assert "has 1 fault.\npolicies.csv, row 4, policy '003', column issue_age" in said
