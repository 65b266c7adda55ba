"""`thiele init --from` proposes a close file that passes the check, and says what it has guessed."""

import numpy as np
import pytest
from helpers import CURVE, POLICIES, QX
from test_extracts import saved, sheet_of
from test_life_tables import DATA, DATABASE, with_data
from test_policy_files import expected  # noqa: F401

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest.document import Document

GERMAN = """Bestand per 30.09.2026

Vertrag;Tarif;Geschlecht;Geburtsdatum;Beginn;Ablauf;Versicherungssumme (EUR);Monatsbeitrag;Anzahl;State;V
001;Risiko;w;29.02.88;29.02.24;28.02.49;226.000;96,05;1;aktiv;Müller
002;RISIKO;m;30.09.79;31.03.21;31.03.41;187.000;24,9375;12;aktiv;
003;Risiko;w;01.10.75;30.09.25;30.09.35;1.072.000;236,49583333;3;aktiv;
Summe;;;;;;1.485.000;;16;;
"""


def propose(folder, extract, *flags):
    assert main(["init", str(folder / "q3"), "--from", str(extract), *map(str, flags)]) == 0
    return folder / "q3" / "close.yaml"


@pytest.mark.parametrize("content", [GERMAN.encode("cp1252"), POLICIES.encode()])
def test_the_proposal_gives_the_value_of_the_clean_file(tmp_path, expected, content):  # noqa: F811
    (tmp_path / "the book.csv").write_bytes(content)
    (1000 * QX.pivot(index="age", columns="sex", values="q")).to_csv(tmp_path / "life.csv")
    CURVE.to_csv(tmp_path / "spots.csv", index=False)
    flags = ["--table", tmp_path / "life.csv", "--curve", tmp_path / "spots.csv", "--date", "2026-09-30"]
    results = thiele.close(propose(tmp_path, tmp_path / "the book.csv", *flags), tmp_path / "out")
    np.testing.assert_allclose(results.policies["best_estimate"], expected, rtol=1e-6)
    assert "rates per 1000" in " ".join(results.summary["to_confirm"])
    assert "there are no lapses and no expenses." in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_names_stay_text_and_each_product_gets_its_kind(tmp_path):
    (tmp_path / "book.csv").write_text(
        "Plan,Sex,Entry age,Duration,Term,Face amount,Pension,#: x\n"
        "=1+1,1,40,2,20,1000,,a\n'a: {b},2,50,3,,2000,,b\ntrue,2,60,4,,,300,c\nEndow,1,30,1,10,500,,d\n"
        "Life,1,30,1,999,500,,e\n"
    )
    files = [f"{sex}={DATABASE / name}" for sex, name in (("M", "t2585.xml"), ("F", "t2586.xml"))]
    path = propose(tmp_path, tmp_path / "book.csv", "--table", files[0], "--table", files[1])
    content = Document.read(path).content
    payments = {name: set(product["payments"]) - {"upkeep"} for name, product in content["products"].items()}
    assert payments == {
        "=1+1": {"death"},
        "'a: {b}": {"death"},
        "true": {"pension"},
        "Life": {"death"},
        "Endow": {"death", "maturity"},
    }
    assert "the sex 1 is taken as M and 2 is taken as F" in content["to_confirm"]
    assert thiele.close(path, tmp_path / "out").policies["cohort"][0] == "=1+1/M"


def test_every_guess_is_to_be_confirmed(tmp_path):
    book = sheet_of(
        [
            ["Id", "Sexo", "Age", "Term", "Lives", "Capital (EUR)", "Premium (TEUR)"],
            ["a", "H", 40, 20, 2, 1000, 1],
            ["b", "M", 50, 10, "NULL", 2000, 2],
        ]
    )
    book.create_sheet("Closed").append(["Id", "Age"])
    (tmp_path / "book.xlsx").write_bytes(saved(book))
    content = Document.read(propose(tmp_path, tmp_path / "book.xlsx")).content
    assert content["policies"]["codes"] == {"sex": {"H": "M", "M": "F"}}
    assert content["policies"]["sheet"] == "Sheet"
    assert "premium" not in content["policies"]["columns"]
    for words in [
        "the sheets 'Closed' are not read",
        "Lives as count; Capital (EUR) as sum_assured",
        "Term is taken as the whole term in years",
        "H is taken as M and M is taken as F",
        "NULL is taken as blank",
        "every row is in force",
    ]:
        assert words in " ".join(content["to_confirm"])


def test_an_earlier_close_file_is_kept_and_a_missing_file_named(tmp_path, capsys):
    (tmp_path / "book.csv").write_text(POLICIES)
    path = propose(tmp_path, tmp_path / "book.csv")
    assert main(["check", str(path)]) == 0
    assert main(["init", str(path.parent), "--from", str(tmp_path / "book.csv")]) == 2
    assert main(["init", str(tmp_path / "new"), "--from", str(tmp_path / "none.csv")]) == 2
    said = "".join(capsys.readouterr())
    assert all(words in said for words in ("made-up formula", "already holds a close file", "no such file"))


@with_data
@pytest.mark.parametrize(
    ("file", "table", "rows"),
    [
        ("basicterm_me/model_point_table.xlsx", "basicterm_me/mort_table.xlsx", "10,000"),
        ("portfolios/lifelib_basicterm_asl_model_points.xlsx", "soa/t1152.csv", "10,000"),
        ("portfolios/lifelib_savings/model_point_samples.xlsx", "soa/t17.xml", "4"),
        ("portfolios/lifelib_simplelife_policydata.csv", "soa/t17.xml", "300"),
    ],
)
def test_lifelibs_model_points(tmp_path, capsys, file, table, rows):
    path = propose(tmp_path, DATA / file, "--table", DATA / table, "--date", "2021-12-31")
    assert main(["check", str(path)]) == 0
    assert f"No faults: {rows} policy rows" in capsys.readouterr().out
