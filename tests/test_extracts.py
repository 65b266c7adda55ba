"""An extract is used as it comes: packed, in several files, with totals, under other names."""

import datetime
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import CURVE, POLICIES, QX, company
from test_policy_files import CONTINENTAL, HEADER, ROWS, dates_as, expected, typed, with_column  # noqa: F401

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest.files.records import Records
from thiele.tasks.ingest.files.sheet import Header
from thiele.tasks.ingest.files.source import Source, Sources


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def sheet_of(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def typed_rows():
    frame = typed().astype({"premium": float}).round({"premium": 2})
    return [list(frame), *frame.astype(object).to_numpy().tolist()]


@pytest.fixture
def same(tmp_path, expected):  # noqa: F811
    """Holds a policy file with these settings against the reference, and gives the notes."""

    def run(content, changes=None, **settings):
        entry = {"file": "policies.csv"} | settings
        path = company(
            tmp_path, content, **{"close__policies": entry, "cohorts": ["product", "sex"]} | (changes or {})
        )
        results = thiele.close(path, tmp_path / "out")
        np.testing.assert_allclose(results.policies["best_estimate"], expected, rtol=1e-6)
        assert results.policies["policy_id"].tolist() == ["001", "002", "003"]
        assert results.policies["cohort"].tolist() == ["term/F", "term/M", "term/F"]
        assert results.summary["policies"]["read"] == 3
        return " ".join(results.summary["notes"])

    return run


@pytest.fixture
def refused(tmp_path, refusal_of):
    return lambda content, **settings: refusal_of(
        company(tmp_path, content, close__policies={"file": "policies.csv"} | settings), "--allow-rejects"
    )


TOTAL = "Total,,,,,,1485000,4289.80,16\n"
FORMS = {
    "gzip": (gzip.compress(POLICIES.encode("utf-16")), ""),
    "zip": (zipped(**{"book.csv": POLICIES, "__MACOSX/._book.csv": b"\0\5"}), ""),
    "zip of two": (
        zipped(a=lines(HEADER, ROWS[0]), b=lines(*np.array(CONTINENTAL.splitlines())[[0, 2, 3]])),
        "",
    ),
    "a workbook in a zip": (zipped(book=saved(sheet_of(typed_rows()))), ""),
    "codes in another case": (
        POLICIES.replace("term,F", " TERM ,f", 1).replace(",M,", ",male,"),
        "'f' is read as 'F'",
    ),
    "totals": (POLICIES + TOTAL, "row 5 holds totals, which agree"),
    "totals without a label": (POLICIES + TOTAL.replace("Total", ""), "row 5 holds totals, which agree"),
    "subtotals": (
        lines(HEADER, *ROWS[:2], "Subtotal,2,,,,,413000,,13", ROWS[2], "Subtotal,1,,,,,1072000,,3") + TOTAL,
        "row 7 holds totals",
    ),
    "continental totals": (CONTINENTAL + "Summe:;;;;;;1.485.000;4.289,8;16\n", "totals, which agree"),
    "units and remarks": (
        lines(HEADER, ",,,,,years,EUR,EUR,-", *ROWS, "", "Source: the ledger, 2026", "(3 rows affected)"),
        "row 7 is a remark and is not read",
    ),
    "files joined end to end": (
        lines(HEADER, ROWS[0], "\ufeff" + HEADER, *ROWS[1:]),
        "row 3 is the header again",
    ),
    "the header again, respelt": (
        lines(HEADER, ROWS[0], HEADER.replace("_", " "), *ROWS[1:]),
        "header again",
    ),
    "two currencies": (POLICIES.replace("226000", "$226000").replace("187000", "€187000"), "in $ and €"),
    "a count of rows": (POLICIES + "Total: 3 records\n", "row 5 holds totals, which agree"),
    "a count of policies": (POLICIES + "Total (16 policies),,,,,,,,\n", "row 5 holds totals, which agree"),
    "only a mean": (POLICIES + "Total,,,,,18.3,,,\n", "cannot show whether rows are missing"),
    "bare totals above a remark": (POLICIES + TOTAL[5:] + "Source: the ledger\n", "totals, which agree"),
    "money": (POLICIES.replace("226000", '"€ 226,000.00"').replace("299.25", "299.25 €"), ""),
    "per cent": (POLICIES.replace(",12\n", ",1200%\n").replace(",3\n", ",3000 ‰\n"), ""),
    "ids kept from Excel": (re.sub(r"(?m)^(00\d)", r'="\1"', POLICIES), ""),
    "one name twice, unused": (with_column("memo", "abc", with_column("Memo", "abc")), "memo, memo (11)"),
    "each column its own dates": (
        POLICIES.replace("1988-02-29", "29/02/1988").replace("2024-02-29", "02/29/2024"),
        "",
    ),
    "long dates": (dates_as("%A, %d %B %Y").replace(",", ";").replace("y; ", "y, "), ""),
    "German months": (dates_as("%d. %b %Y").replace("Mar", "März").replace("Oct", "Okt."), ""),
    "dates without separators": (dates_as("%d%m%Y"), ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_need_no_setting(same, form):
    content, note = FORMS[form]
    assert note in same(content)


@pytest.mark.parametrize("form", ["subtotals", "units and remarks", "totals without a label"])
def test_asides_in_chunks_of_one_row(same, form):
    assert FORMS[form][1] in same(FORMS[form][0], {"numerics__partition_rows": 1})


def days_since(epoch):
    return re.sub(
        r"\d{4}-\d\d-\d\d", lambda m: str((datetime.date.fromisoformat(m[0]) - epoch).days), POLICIES
    )


@pytest.mark.parametrize(
    ("content", "hint", "settings"),
    [
        (dates_as("%d.%m.%y"), "century_from: 1930", {"century_from": 1930}),
        (dates_as("%y-%m-%d"), "century_from: 1930", {"century_from": 1930, "dates": "year_first"}),
        (days_since(datetime.date(1899, 12, 30)), "dates: excel", {"dates": "excel"}),
        (days_since(datetime.date(1960, 1, 1)), "excel or sas", {"dates": "sas"}),
        (POLICIES.replace(",1\n", ",NULL\n").replace(",12\n", ",12\n"), "blank: ['NULL']", {"blank": [None]}),
        (POLICIES + TOTAL.replace("16", "17"), "totals: ignore", {"totals": "ignore"}),
        (zipped(book=POLICIES, readme="Our book"), "member: [...]", {"member": "book"}),
        (
            POLICIES.replace(",F,", ",2,").replace(",M,", ",1,"),
            "under codes",
            {"codes": {"Sex": {1: "M", 2: "F"}}},
        ),
    ],
)
def test_the_message_names_the_setting_that_settles_it(tmp_path, same, refusal_of, content, hint, settings):
    assert hint in refusal_of(company(tmp_path, content))
    same(content, **settings)


def test_an_unclear_column_of_dates_between_two_that_disagree(tmp_path, refusal_of, summary_of):
    text = lines(
        "policy_id,product,sex,birth_date,issue_date,spouse_birth_date,years,sum_assured,premium",
        "1,term,F,29/02/1988,01/02/2024,02/29/1988,25,1000,1",
    )
    change = {"products__term__payments__death__amount": "spouse_age"}
    assert "dates: {issue_date: day_first}" in refusal_of(company(tmp_path, text, **change))
    entry = {"file": "policies.csv", "dates": {"Issue date": "month_first"}}
    stated = summary_of(company(tmp_path, text, close__policies=entry, **change))
    plain = summary_of(company(tmp_path, text.replace("01/02/2024", "2024-01-02"), **change))
    assert stated["best_estimate"] == plain["best_estimate"]


def test_totals_that_disagree_show_that_rows_are_missing(refused):
    said = refused(lines(HEADER, *ROWS[:2]) + TOTAL)
    assert "row 4, column sum_assured: the total is '1485000', but the 2 rows above add up to 413,000" in said


MANY = lines(HEADER, *(f"{i},term,F,1988-02-29,2024-02-29,25,1000,10.00,{i}.50" for i in range(30)))


@pytest.mark.parametrize(
    "content",
    [
        POLICIES[:-20],
        MANY[:-2],
        MANY[:-6],
        with_column("memo", ["a", "b", '"one two'])[:-1],
        gzip.compress(MANY.encode())[:-20],
    ],
)
def test_a_file_that_is_cut_short_cannot_be_allowed(refused, content):
    assert "cut short" in refused(content)


SWAPPED = HEADER.replace("sum_assured,premium", "premium,sum_assured")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (POLICIES + "(4 rows affected)\n", "it says '(4 rows affected)', but the file has 3 rows above"),
        (POLICIES + "Total: 1,200 records,,,,,,1485000,,\n", "but the file has 3 rows above"),
        (lines(HEADER, ROWS[0], SWAPPED, *ROWS[1:]), "row 3: this is a header too"),
        (lines(HEADER.replace("policy_id", "id"), *ROWS[:2], HEADER, ROWS[2]), "row 2: this and the next"),
    ],
)
def test_rows_that_would_be_lost_or_misread_fail_the_file(refused, content, words):
    assert words in refused(content)


def test_a_unit_that_scales_is_a_fault(tmp_path, refusal_of):
    assert "row 2" in refusal_of(company(tmp_path, lines(HEADER, ",,,,,years,MIO,EUR,-", *ROWS)))


def read(tmp_path, content, **settings):
    (path := tmp_path / "book").write_bytes(content if isinstance(content, bytes) else content.encode())
    records = Records(Sources([Source("book", "policies", path, settings)]), Header.naming("id", "x"))
    records.settle(records.columns, ["x", "y"], ["born"] * ("born" in records.columns))
    return records.whole()


def test_totals_in_a_file_of_only_numbers_are_no_policy(tmp_path):
    assert read(tmp_path, "id,age,x\nA,40,100\nB,50,200\nTotal,45,300\n").numbers("x").tolist() == [100, 200]


def test_a_last_record_that_equals_the_mean_is_kept(tmp_path):
    assert len(read(tmp_path, "y,id,x\n5,1,100\n5,3,100\n,2,100\n")) == 3


def test_totals_need_no_line_end(tmp_path):
    assert len(read(tmp_path, "id,x,y\n" + "A,1,2\n" * 30 + "Total,30,")) == 30


def test_translated_numbers_are_not_read_with_the_files_decimal_comma(tmp_path):
    settings = {"columns": {"y": "x / 4"}, "codes": {"y": {"": 1.125}}}
    rows = read(tmp_path, "id;x\nA;610,5\nB;\n", **settings)
    assert rows.numbers("y").tolist() == [152.625, 1.125]
    assert read(tmp_path, "id;x\nA;610,5\nB;-\n", codes={"x": {"-": 0}}).numbers("x").tolist() == [610.5, 0]


def test_a_comparison_has_no_value_where_its_cell_has_none(tmp_path):
    rows = read(tmp_path, "id,x\nA,7\nB,\nC,seven\n", columns={"y": "1 + (x > 5)"})
    np.testing.assert_array_equal(rows.numbers("y", ~rows.blank("y")), [2, np.nan, np.nan])
    assert [problem.found for problem in rows.problems] == ["'seven' is not a number"]


def test_the_word_none_may_stand_for_a_blank(tmp_path):
    rows = read(tmp_path, "id,x\nA,None\nB,NULL\n", blank=["None"])
    assert rows.blank("x").tolist() == [True, False]


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (["29/02/1988", "02/28/1988", "01/02/1988"], "differ in their order"),
        (["29/02/1988", *(f"1988-{month:02}-02" for month in range(3, 8))], "swapped their days and months"),
    ],
)
def test_a_column_of_dates_in_two_orders(tmp_path, dates, words):
    text = lines("id,x,born", *(f"A,1,{date}" for date in dates))
    rows = read(tmp_path, text)
    with pytest.raises(thiele.BadInput, match=words):
        rows.dates("born", rows.everywhere)
    rows = read(tmp_path, text, dates={"born": "day_first"})
    assert str(rows.dates("born", rows.everywhere)[0]) == "1988-02-29"


def test_a_tall_header_keeps_a_name_that_is_only_in_its_upper_row(tmp_path):
    book = sheet_of([["id", "x", "y"], [None], ["A", 1, 2]])
    book.active.merge_cells("A1:A2")
    assert read(tmp_path, saved(book)).numbers("y").tolist() == [2]


def test_a_last_line_without_an_end_is_noted(same):
    assert "unless the file is cut short, it ends in '3'" in same(POLICIES.strip())


def test_a_birth_after_the_valuation_date_even_if_the_policy_starts_later(refused):
    said = refused(lines(HEADER, "1,term,F,2027-01-01,2028-01-01,25,1,1,1"))
    assert "'2027-01-01' means a birth after the valuation date" in said


EXTRACT = lines(
    "Bestand per 30.09.2026",
    "Vertrag;Nr;Tarif;Geschl.;Geb.Datum;Beginn;Ablauf;Summe (TEUR);Monatsbeitrag;Anzahl;state",
    "0;1;R1;w;29.02.1988;29.02.2024;28.02.2049;226;96,05;1;NY",
    "0;2;R2;m;30.09.1979;31.03.2021;31.03.2041;187;24,9375;12;TX",
    "0;3;r1;W;01.10.1975;30.09.2025;30.09.2035;1072;236,49583333;3;NY",
)
MAPPING = {
    "columns": {
        "policy_id": "Nr",
        "product": "Tarif",
        "sex": "Geschl.",
        "birth_date": "Geb.Datum",
        "issue_date": "Beginn",
        "years": "years_between(Beginn, Ablauf)",
        "sum_assured": "1000 * [Summe (TEUR)]",
        "premium": "12 * Monatsbeitrag",
        "count": "Anzahl",
        "state": None,
    },
    "codes": {
        "product": {"R1": "term", "R2": "term"},
        "sex": {"w": "F"},
        "policy_id": {i: f"00{i}" for i in "123"},
    },
}


def test_a_mapping_renames_translates_and_derives(same):
    assert "nothing is taken from the columns vertrag." in same(EXTRACT.encode("cp1252"), **MAPPING)


def test_a_mapping_joins_numbers_and_looks_up(tmp_path):
    columns = MAPPING["columns"] | {"policy_id": ["Vertrag", "Nr"], "product": "'term'", "sex": "'F'"}
    columns |= {"count": "1000 * qx('F', Anzahl) * (valuation_year == 2026.75)", "birth_date": None}
    columns |= {"age": "years_between([Geb.Datum], valuation_date)"}
    entry = {"file": "policies.csv", "columns": columns}
    policies = thiele.close(company(tmp_path, EXTRACT, close__policies=entry), tmp_path / "out").policies
    assert policies["policy_id"].tolist() == ["0/1", "0/2", "0/3"]
    np.testing.assert_allclose(policies["count"], 1000 * QX["q"][[1, 12, 3]])
    entry["columns"]["policy_id"] = "row_number"
    policies = thiele.close(company(tmp_path, EXTRACT, close__policies=entry), tmp_path / "out").policies
    assert policies["policy_id"].tolist() == ["3", "4", "5"]


@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        (EXTRACT, {"premium": "12 * Monatsbeitrg"}, "key policies.columns.premium: in '12 * Monatsbeitrg'"),
        (EXTRACT.replace("96,05", "x"), {}, "row 3, policy '001', column monatsbeitrag: 'x' is not a number"),
        (
            EXTRACT.replace("96,05", ""),
            {},
            "column premium = 12 * Monatsbeitrag: a blank cell is not a number",
        ),
        (EXTRACT.replace(";12;", ";x;"), {"count": "2 * Anzahl"}, "row 4, policy '002', column anzahl: 'x'"),
        (EXTRACT, {"count": "1 / (Anzahl - 1)"}, "row 3, policy '001', column count = 1 / (Anzahl - 1)"),
        (EXTRACT.replace("29.02.1988", "30.02.1988"), {}, "column geb.datum: '30.02.1988' is not a date"),
    ],
)
def test_a_mappings_faults_are_told_in_the_files_own_words(tmp_path, refusal_of, text, columns, words):
    entry = {"file": "policies.csv", **MAPPING, "columns": MAPPING["columns"] | columns}
    said = refusal_of(company(tmp_path, text, close__policies=entry))
    assert words in said
    assert "has 1 fault." in said


def test_a_formula_may_fail_where_the_product_does_not_read_it(same):
    same(EXTRACT, **MAPPING | {"columns": MAPPING["columns"] | {"annuity": "1 / Vertrag"}})


def test_a_duration_that_gives_the_policy_time_is_not_also_the_time_in_the_state(tmp_path, refusal_of):
    entry = {"file": "policies.csv", "columns": {"policy_time": "duration / 12", "issue_date": None}}
    text, waiting = with_column("duration", [31, 66, 12]), {"products__term__payments__premium__waiting": 1}
    assert "Add duration: null" in refusal_of(company(tmp_path, text, close__policies=entry, **waiting))


def test_several_files_each_with_its_own_mapping(tmp_path, same, refusal_of, capsys):
    tmp_path.joinpath("more.csv").write_text(lines(*np.array(EXTRACT.splitlines())[[0, 1, 3, 4]]))
    entry = {"close__policies": ["policies.csv", {"file": "more.csv"} | MAPPING]}
    same(lines(HEADER, ROWS[0]), entry)
    assert main(["explain", str(tmp_path / "out"), "003", "--out", str(tmp_path / "one")]) == 0
    assert "Row 4 of more.csv" in next((tmp_path / "one").glob("*.html")).read_text("utf-8")
    path = company(tmp_path, lines(HEADER, ROWS[0], ROWS[2]), **entry)
    tmp_path.joinpath("more.csv").write_text(
        EXTRACT.replace("30.09.1979", "30.09.1900").replace("0;1;", "0;4;")
    )
    results = thiele.close(path, tmp_path / "out", allow_rejects=True)
    assert results.summary["policies"] == {"read": 5, "valued": 3, "rejected": 2}
    assert results.rejects[["file", "row"]].to_numpy().tolist() == [["more.csv", 4], ["more.csv", 5]]
    assert "'003' is also the id of row 3 of policies.csv" in results.rejects["found"][1]


def test_a_column_that_only_some_files_have_is_noted(tmp_path, same):
    tmp_path.joinpath("first.csv").write_text(
        lines(HEADER.removesuffix(",count"), ROWS[0].removesuffix(",1"))
    )
    assert "first.csv: unlike the other files it has no count" in same(
        lines(HEADER, *ROWS[1:]), file=["first.csv", "policies.csv"]
    )


def test_one_of_several_files_without_rows_is_a_failed_export(tmp_path, refused):
    tmp_path.joinpath("empty.csv").write_text(lines(HEADER))
    assert "empty.csv: there are no rows" in refused(POLICIES, file=["policies.csv", "empty.csv"])


def test_several_sheets_as_one(same):
    header, *rows = typed_rows()
    book = sheet_of([header, rows[0]])
    book.create_sheet("More")
    for row in [header, *rows[1:]]:
        book["More"].append(row[::-1])
    same(saved(book), sheet=["Sheet", "more"])


def test_merged_cells_a_tall_header_and_ids_whose_zeros_are_a_format(same):
    header, *rows = typed_rows()
    book = sheet_of(
        [["In force"], [*header[:6], "Amounts", None, "count"], [*[None] * 6, *header[6:8]], *rows]
    )
    sheet = book.active
    for cells in ["A1:I1", "G2:H2", "B4:B6", *(f"{column}2:{column}3" for column in "ABCDEFI")]:
        sheet.merge_cells(cells)
    for row in (4, 5, 6):
        sheet.cell(row, 1, row - 3).number_format = "000"
    sheet.append(["Total", *[None] * 5, 1485000, 4289.8, 16])
    sheet.merge_cells("A7:F7")
    assert "row 7 holds totals, which agree" in same(saved(book))


def test_numbers_as_text_beside_typed_ones_in_a_workbook(same, refused):
    header, *rows = typed_rows()
    rows[0][6] = "226.000"
    assert "decimal: point" in refused(saved(sheet_of([header, *rows])))
    rows[0][7], rows[2][6] = "1.152,6", "1.072.000"
    same(saved(sheet_of([header, *rows])))


def test_tables_and_curves_are_read_in_the_same_ways(tmp_path, expected):  # noqa: F811
    curve = {"file": "curve.csv", "columns": {"maturity": "Laufzeit", "spot": "Zins / 100"}}
    path = company(tmp_path, close__curve=curve)
    rates = pd.DataFrame({"Laufzeit": CURVE["maturity"], "Zins": 100 * CURVE["spot"]})
    (tmp_path / "curve.csv").write_text("Zinskurve\n" + rates.to_csv(sep=";", decimal=",", index=False))
    table = QX.assign(
        q=[f"{100 * q:.4f}%" for q in QX["q"]], sex=QX["sex"].mask(QX["age"] == 7, QX["sex"].str.lower())
    )
    (tmp_path / "qx.csv").write_bytes(gzip.compress(table.to_csv(sep="\t", index=False).encode("utf-16")))
    np.testing.assert_allclose(thiele.close(path, tmp_path / "out").policies["best_estimate"], expected, 1e-6)


def test_a_close_file_as_people_type_it(tmp_path, summary_of):
    plain = summary_of(company(tmp_path, close__curve={"flat": 0.025}))["best_estimate"]
    mortality = {"annual": "100% * qx(sex,\u00a0age)", "risk": "mortality"}
    typed = {"valuation_date": "30.09.2026", "bases__best_estimate__rates__mortality": mortality}
    path = company(tmp_path, close__curve={"flat": "2.5%"}, **typed)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("utf-16"))
    assert summary_of(path)["best_estimate"] == plain


def test_check_tells_how_each_file_was_read_and_what_the_book_holds(tmp_path, capsys):
    path = company(tmp_path, EXTRACT, close__policies={"file": "policies.csv"} | MAPPING)
    assert main(["check", str(path)]) == 0
    said = " ".join(capsys.readouterr().out.split())
    mean = (226000 + 12 * 187000 + 3 * 1072000) / 16
    for words in [
        "policies.csv: CSV in UTF-8 with semicolons; header in row 2; 3 rows; decimal comma",
        "geb.datum read as day first",
        "premium = 12 * Monatsbeitrag",
        "qx(sex, age): sex F, M; age 0 to 120",
        "curve.csv: CSV in UTF-8 with commas; header in row 1; 5 rows",
        "term alive 3 16",
        f"sum_assured 187,000.00 {mean:,.2f} 1,072,000.00 {16 * mean:,.2f}",
    ]:
        assert words in said
