"""`thiele explain`, as an auditor uses it."""

import itertools
import math
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import KOLLER_MORTALITY, POLICIES, benefit, company, life

import thiele
from thiele.flows.command import main
from thiele.tasks.explain.explanation import file_stem
from thiele.tasks.report.diagram import state_diagram
from thiele.valuation.distribution import generations
from thiele.valuation.model.formula import Number
from thiele.valuation.model.options import Option, with_free_policy, with_surrender
from thiele.valuation.model.product import Product, Transition

MORTALITY = {"mortality": {"annual": KOLLER_MORTALITY}}
ENDOWMENT = {"death": benefit(200_000, transition="alive -> dead"), "maturity": benefit(100_000, at=35)}
PREMIUM = {"premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 1}}
TEXTBOOK = {
    "curve": {"flat": 0.035},
    "bases": {"best_estimate": {"rates": MORTALITY}, "technical": {"interest": 0.035, "rates": MORTALITY}},
    "products": {
        "bare": life(ENDOWMENT, term=35, clock="annual"),
        "paying": life(ENDOWMENT | PREMIUM, term=35, clock="annual"),
    },
}


@pytest.fixture
def explain(capsys, tmp_path, monkeypatch):
    """Gives the exit status and what was printed."""
    monkeypatch.setattr(generations, "SAMPLES", 100_000)

    def run(close_file, policy_id):
        status = main(["explain", str(close_file), policy_id, "--out", str(tmp_path / "explained")])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def explained(explain, tmp_path):
    """Gives the page, and the sheets with their first column as the labels."""

    def run(close_file, policy_id):
        status, said = explain(close_file, policy_id)
        assert status == 0, said
        page, workbook = (
            tmp_path / "explained" / f"{file_stem(policy_id)}.{end}" for end in ("html", "xlsx")
        )
        assert str(page) in said and str(workbook) in said
        sheets = pd.read_excel(workbook, None, header=3, index_col=0, dtype=object, engine="openpyxl")
        return page.read_text("utf-8"), sheets

    return run


def test_kollers_distribution_is_in_the_workbook(explained, tmp_path):
    page, sheets = explained(company(tmp_path, "policy_id,product,age\nK,bare,30\n", **TEXTBOOK), "K")
    atoms, function = sheets["Largest atoms"], sheets["Distribution function"]
    assert atoms.index[0] == function.index[0] == pytest.approx(29997.686, abs=1e-3)
    assert atoms["Probability"].iloc[0] == pytest.approx(0.797668, abs=1e-6)
    below = [function["P(Z <= u)"][function.index < u].iloc[-1] for u in (100_000, 150_000)]
    assert below == pytest.approx([0.943861, 0.987002], abs=1e-6)
    quantiles = sheets["Quantiles"]["Quantile"]
    assert [quantiles[0.95], quantiles[0.995]] == pytest.approx([104031.14, 174288.45], abs=0.01)
    assert KOLLER_MORTALITY in page and 'class="warning"' not in page


def test_kollers_reserves_and_premium_split_over_time(explained, tmp_path):
    _, sheets = explained(company(tmp_path, "policy_id,product,age\nK,paying,30\n", **TEXTBOOK), "K")

    def at(sheet, column, *times):
        return [sheets[sheet][column].loc[t] for t in times]

    premium = sheets["Derived from the row"]["Value"]["Equivalence premium of one policy"]
    assert premium == pytest.approx(2121.6481, abs=1e-4)
    for sheet in ("Best estimate by state", "Technical reserve by state"):
        expected = [21916.46, 49259.90, 81856.86, 100_000]
        assert at(sheet, "alive", 10, 20, 30, 35) == pytest.approx(expected, abs=0.01)
    move = "alive \u2192 dead"
    assert at("Savings premiums", "alive", 0, 20) == pytest.approx([1889.4727, 1262.8855], abs=1e-4)
    assert at("Risk premiums", move, 0, 20) == pytest.approx([232.1753, 858.7625], abs=1e-4)
    assert at("Sums at risk", move, 0, 20) == pytest.approx([198044.40, 147708.92], abs=0.01)
    q = [math.exp(-9.13275 + 0.0809438 * age - 0.000011018 * age**2) for age in range(30, 65)]
    assert sheets["Best-estimate rates"]["mortality (annual)"].tolist() == pytest.approx(q)
    assert at("State probabilities", "dead", 20) == pytest.approx([1 - np.prod(1 - np.array(q[:20]))])
    assert at("Expected cash flows", "Premiums", 1, 2) == pytest.approx([-premium, -premium * (1 - q[0])])
    assert at("Expected cash flows", "Discount factor at its end", 2) == pytest.approx([1.035**-2])


def test_the_figures_are_those_of_the_close(explained, tmp_path):
    lapse = {"lapse": {"annual": 0.05, "risk": "lapse"}}
    options = {
        "surrender": {"state": "alive", "rate": "lapse", "value": "technical_reserve"},
        "free_policy": {"state": "alive", "rate": "lapse"},
    }
    scenarios = [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 1.5}}]
    path = company(
        tmp_path,
        "policy_id,product,age,policy_time,count,free_policy_factor\n"
        "paying,it,50.3,20.4,7,\nfree,it,50,21,1,0.4\nlater,it,28,-1.5,1,\nending,it,65,35,2,\n",
        bases=TEXTBOOK["bases"] | {"best_estimate": {"rates": MORTALITY | lapse, "scenarios": scenarios}},
        products={"it": life(ENDOWMENT | PREMIUM, term=35, options=options)},
        reinsurance={"alpine": {"quota": 0.4}},
        analyses={"moments": True},
    )
    close = thiele.close(path, tmp_path / "out").policies.set_index("policy_id")
    names = {
        "Best estimate": "best_estimate",
        "Technical reserve": "technical_reserve",
        "Recoverable": "recoverable",
        "Standard deviation": "std_dev",
    }
    for policy_id in reversed(close.index):
        page, sheets = explained(path, policy_id)
        expected = pytest.approx(close.loc[policy_id, list(names.values())].tolist(), rel=1e-12)
        assert sheets["Summary"]["Amount"][list(names)].tolist() == expected
        assert sheets["Figures of the close"].iloc[:, -1][list(names)].tolist() == expected
        assert 'class="warning"' not in page
        assert ("figures are per policy" in page) == (close["count"][policy_id] != 1)

    row = close.loc["paying"]
    shape = sheets["Shape of the present value"]["The row of 7"].tolist()
    assert shape == pytest.approx([row["skewness"], row["excess_kurtosis"]])
    assert 7 * sheets["Best estimate by state"]["alive"].iloc[0] == pytest.approx(row["best_estimate"])
    technical, probabilities = sheets["Technical reserve by state"], sheets["State probabilities"].iloc[:, 1:]
    assert technical["alive (free)"].tolist() == pytest.approx(technical["alive"].tolist())
    assert list(probabilities) == ["alive", "alive (free)", "dead", "surrendered"]
    assert probabilities.sum(axis=1).tolist() == pytest.approx([1] * 15)


def test_durations_over_time_and_a_pool_without_a_distribution(explained, tmp_path):
    product = {
        "states": ["active", "well", "ill", "dead"],
        "term": 10,
        "clock": "annual",
        "transitions": {"active -> well": "retire", "active -> ill": "retire", "ill -> dead": "fading"},
        "payments": {"pension": benefit(state="ill", frequency=1)},
        "pooled_states": {"retired": ["well", "ill"]},
    }
    path = company(
        tmp_path,
        "policy_id,product,state,policy_time,duration\nill,it,ill,4.5,2.5\npooled,it,retired,4.5,\n",
        curve={"flat": 0},
        bases={
            "best_estimate": {
                "rates": {"retire": {"annual": 0.1}, "fading": {"annual": "1 / (2 + duration)"}}
            }
        },
        products={"it": product},
    )
    reserves = explained(path, "ill")[1]["Best estimate by state"].set_index("Policy time")["ill"]
    assert reserves[8] == pytest.approx(1 + (1 - 1 / (2 + 6)))
    page, sheets = explained(path, "pooled")
    assert "The distribution is not available, because it is not known how long" in page
    assert "Quantiles" not in sheets
    assert sheets["State probabilities"][["well", "ill"]].iloc[0].sum() == pytest.approx(1)


def test_a_missed_control_is_shown_everywhere(explain, tmp_path, monkeypatch):
    monkeypatch.setattr(generations, "SAMPLES", 1)
    monkeypatch.setattr(generations, "_FEWEST", 1)
    status, said = explain(company(tmp_path), "001")
    page = (tmp_path / "explained" / "policy-001.html").read_text("utf-8")
    sheet = openpyxl.load_workbook(tmp_path / "explained" / "policy-001.xlsx")["Quantiles"]
    assert status == 0 and "MISSED" in page
    for text in (said, re.search('<p class="warning">.*</p>', page)[0], sheet["A3"].value):
        assert "The distribution misses the engine" in text


BAD_ROWS = POLICIES + (
    "002,term,M,1979-09-30,2021-03-31,20,1,1,1\n"
    "word,term,M,1979-09-30,2021-03-31,20,many,1,1\n"
    "old,term,M,1910-09-30,2021-03-31,20,1,1,1\n"
    "short,term\n"
)


@pytest.mark.parametrize(
    ("policy_id", "words"),
    [
        ("01", ["no row has the id '01'", "Did you mean '001'"]),
        ("short", ["row 8", "has 2 cells"]),
        ("002", ["row 5", "also the id of row 3"]),
        ("word", ["row 6", "column sum_assured", "'many' is not a number"]),
        ("old", ["row 7", "qx"]),
    ],
)
def test_a_policy_that_cannot_be_explained(explain, tmp_path, policy_id, words):
    status, said = explain(company(tmp_path, BAD_ROWS), policy_id)
    assert status == 2 and all(word in said for word in words), said
    assert not (tmp_path / "explained").exists()


def test_faults_of_other_rows_do_not_matter(explained, tmp_path):
    other = life({"pension": benefit("no_such_column")})
    path = company(tmp_path, BAD_ROWS + "x,other,F,1950-01-01,2020-01-01,,,,\n", products__other=other)
    page, sheets = explained(path, "003")
    assert "Row 4 of policies.csv" in page
    assert sheets["Cells of the row"]["Cell"][["policy_id", "birth_date"]].tolist() == ["003", "1975-10-01"]
    assert sheets["Derived from the row"]["Value"]["Policy time: years since the issue"] == 1


def test_text_stays_text_and_the_files_stay_in_the_current_folder(tmp_path, monkeypatch):
    policy_id, state = "../<b>=1+1", "<i>t</i>"
    moves = {f"{state} -> t": "mortality"}
    product = life({"=2+2": benefit(state=state)}, states=[state, "t"], transitions=moves, term=5)
    policies = f"policy_id,product,sex,age,note\n{policy_id},term,F,40,<r>&</r>\n"
    path = company(tmp_path, policies, products__term=product)
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert main(["explain", str(path), policy_id]) == 0
    page, workbook = sorted((tmp_path / "here").iterdir())
    assert not re.search("<b>|<i>t|<r>", page.read_text("utf-8"))
    cells = [cell for sheet in openpyxl.load_workbook(workbook) for row in sheet.iter_rows() for cell in row]
    assert {policy_id, state, "=2+2", "<r>&</r>"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)


def test_file_names_are_safe_and_keep_ids_apart():
    stems = [file_stem(name) for name in ("a/b", "a_b", "a\\b", "..", "CON", "\u00e6", "\u00f8", "x" * 300)]
    stems += [file_stem("A1"), file_stem("a1")]
    assert len({stem.lower() for stem in stems}) == len(stems)
    assert all(re.fullmatch(r"policy-[\w-]{1,60}(\.[0-9a-f]{8})?", stem, re.ASCII) for stem in stems)


@pytest.mark.parametrize("levels", [1, 2, 5])
def test_no_label_of_a_diagram_covers_another_or_a_state(levels):
    live = ["healthy", *(f"care level {level}" for level in range(1, levels))]
    moves = [Transition(state, "dead", "disabled_mortality") for state in live]
    for a, b in itertools.pairwise(live):
        moves += [Transition(a, b, "deterioration"), Transition(b, a, "recovery")]
    product = Product("care", (*live, "dead"), Number(1), tuple(moves), ())
    product = with_surrender(product, Option(("healthy",), "surrender"), Number(1))
    product = with_free_policy(product, Option(("healthy",), "paid_up"))
    svg = ElementTree.fromstring(state_diagram(product, ["healthy"]).svg)
    boxes = np.array([[float(r.get(key)) for key in ("x", "y", "width", "height")] for r in svg.iter("rect")])
    assert len(boxes) == len(product.states) + len(product.transitions)
    for a, b in itertools.combinations(boxes, 2):
        assert (a[:2] + a[2:] <= b[:2]).any() or (b[:2] + b[2:] <= a[:2]).any()
    assert float(svg.get("viewBox").split()[2]) < 1250
