"""The controls of the close file."""

import json

import pytest
from helpers import POLICIES, company

import thiele
from thiele.flows.command import main

SUM_ASSURED = 226_000 + 12 * 187_000 + 3 * 1_072_000
EXPECTED = {
    "rows": {"expected": 3},
    "policies": {"expected": 16},
    "sums": {"Sum Assured": {"expected": SUM_ASSURED}, "premium": {"expected": 13257.45}},
}


@pytest.fixture(scope="module")
def last(tmp_path_factory):
    folder = tmp_path_factory.mktemp("last")
    return folder / "out", thiele.close(company(folder), folder / "out").summary["best_estimate"]


def test_controls_that_pass(tmp_path, summary_of):
    controls = summary_of(company(tmp_path, controls=EXPECTED, numerics__partition_rows=2))["controls"]
    assert [(c["control"], c["found"], c["passed"]) for c in controls] == [
        ("rows", 3, True),
        ("policies", 16, True),
        ("sums.Sum Assured", SUM_ASSURED, True),
        ("sums.premium", pytest.approx(13257.45), True),
    ]


def test_a_truncated_extract_fails_the_close_and_the_check(tmp_path, refusal_of):
    path = company(tmp_path, POLICIES.rpartition("003")[0], controls=EXPECTED)
    said = refusal_of(path)
    assert "4 faults" in said
    assert (
        "key controls.policies: 13 is 3 (18.8%) below the expected 16, where no difference is allowed" in said
    )
    assert main(["check", str(path)]) == 2


@pytest.mark.parametrize(("gap", "tolerance", "status"), [(0.01, 0, 2), (5000, 0.001, 0), (6000, 0.001, 2)])
def test_the_tolerance(tmp_path, gap, tolerance, status):
    control = {"expected": SUM_ASSURED + gap, "tolerance": tolerance}
    assert main(["check", str(company(tmp_path, controls__sums__sum_assured=control))]) == status


def test_a_flag_stands_wherever_the_figures_do(tmp_path, thiele_close):
    path = company(tmp_path, controls__rows={"expected": 4, "action": "flag"}, assets="assets.csv")
    (tmp_path / "assets.csv").write_text("asset_id,type,market_value\n1,cash,2e7\n")
    status, said = thiele_close(path)
    out, flag = tmp_path / "out", "Flagged by the control rows: 3 is 1 (25%) below the expected 4"
    assert status == 0
    assert not json.loads((out / "summary.json").read_text())["controls"][0]["passed"]
    for text in (said, (out / "report.html").read_text("utf-8"), (out / "close.log").read_text()):
        assert flag in text


def test_the_movement_from_the_last_close(tmp_path, last, refusal_of, summary_of):
    def path(tolerance):
        movements = {"best_estimate": {"tolerance": tolerance}, "rows": {"tolerance": 0}}
        doubled = POLICIES.replace(",1\n", ",2\n").replace(",12\n", ",24\n").replace(",3\n", ",5\n")
        return company(tmp_path, doubled, controls={"last_close": str(last[0]), "movements": movements})

    said = refusal_of(path(0.05))
    assert "1 fault" in said and "controls.movements.best_estimate" in said and "the last close's" in said
    assert "the last close's" in (tmp_path / "out.failed" / "rejects.csv").read_text("utf-8")
    summary = summary_of(path(1), "--resume")
    assert 0.05 < abs(summary["best_estimate"] / last[1] - 1) < 1
    assert summary["controls"][0]["expected"] == last[1]
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text())
    assert manifest["settings"]["partitions_reused"] == 1
    assert f"{last[0]}/summary.json" in manifest["inputs"]


def test_the_last_close_must_be_unchanged_and_not_the_one_that_is_replaced(
    tmp_path, summary_of, thiele_close
):
    summary = summary_of(company(tmp_path))
    path = company(tmp_path, controls={"last_close": "out", "movements": {"risk_margin": {"tolerance": 0}}})
    assert "would replace the input summary.json" in thiele_close(path)[1]
    (tmp_path / "out" / "summary.json").write_text(json.dumps(summary | {"risk_margin": 1.0}))
    with pytest.raises(thiele.BadInput, match="has changed since that close"):
        thiele.close(path, tmp_path / "next")


LIMIT = {"tolerance": 0.1}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"controls__last_close": None}, "of no use alone"),
        ({"controls__last_close": "nowhere"}, "Correct controls.last_close"),
        ({"controls__movements": {"own_funds": LIMIT}}, "without assets"),
        ({"controls__movements": {"best_estimat": LIMIT}}, "Did you mean 'best_estimate'"),
        ({"controls__movements": {"rows": {"tolerance": 5}}}, "0.05 for 5%"),
        ({"currency": "SEK"}, "that close is at 2026-09-30 in EUR"),
        ({"valuation_date": "2026-06-30"}, "that close is at 2026-09-30 in EUR"),
        (
            {"controls__sums": {"pension": {"expected": 1}}},
            "the column is missing, and controls.sums lists it",
        ),
        ({"controls__sums": {"sex": {"expected": 1}}}, "column sex: 'F' is not a number"),
    ],
)
def test_a_control_that_cannot_be_made_is_refused(tmp_path, last, refusal_of, changes, words):
    controls = {"last_close": str(last[0]), "movements": {"rows": LIMIT}}
    assert words in refusal_of(company(tmp_path, controls=controls, **changes))
