"""The analyses in a whole close: partitions, rejects, the report, and what does not apply."""

import openpyxl
import pandas as pd
import pytest
from helpers import POLICIES, book, company, figures, read_close_file
from risk_cases import PAIR, yearly

import thiele
from thiele.flows.command import main
from thiele.tasks.close import Close
from thiele.valuation.risk import analysis, ascent

BANDS = {"bands": {"mortality": [0.8, 1.2]}}
RELATIVE = {"model": "relative", "rates": ["mortality"], "volatility": 0.03}
VASICEK = {"model": "vasicek", "speed": 0.1, "volatility": 0.01}
EVERYTHING = {
    "sensitivities": True,
    "variance": {"noise": {"=1+1": RELATIVE, "<b>": VASICEK}, "simulation": {"paths": 2000, "rows": 3}},
    "worst_case": BANDS | {"approaches": ["I", "III", "sum_at_risk"], "write_rates": ["P1", "P4"]},
    "netting": {
        "band": [0.8, 1.2],
        "coupled": {"axis": "time"},
        "mix": {"payments": ["death"], "scales": [0.5, 2]},
    },
}
TABLES = ["sensitivities", "variance", "simulation", "worst_case", "safe_side_rates", "netting", "mix"]


def backwards(work, partitions):
    return ((partition, work(partition)) for partition in reversed(partitions))


def test_partitions_their_order_and_rejected_rows_change_nothing(tmp_path):
    path = book(tmp_path / "parts", 6, analyses=EVERYTHING, numerics__partition_rows=4)
    too_old = "X,term,F,1915-03-10,2024-01-10,30,1000,90,1\n"  # which only the valuation finds
    (path.parent / "policies.csv").write_text((path.parent / "policies.csv").read_text() + too_old)
    parts = thiele.close(path, tmp_path / "a", allow_rejects=True)
    with Close(path, tmp_path / "b", allow_rejects=True) as close:
        for stage in close.stages(backwards).values():
            stage()
    assert figures(tmp_path / "a") == figures(tmp_path / "b")

    path = book(tmp_path / "whole", 6, analyses=EVERYTHING, numerics__partition_rows=9)
    whole = thiele.close(path, tmp_path / "c")
    assert parts.summary["policies"]["rejected"] == 1
    for name in [*TABLES, "coupled_shocks"]:
        assert len(getattr(whole, name))
        pd.testing.assert_frame_equal(getattr(parts, name), getattr(whole, name), rtol=1e-9)

    page = (tmp_path / "c" / "report.html").read_text()
    titles = ["Gradients", "Variance by source", "Run-off quantile", "Worst case", "Netting"]
    assert all(f"<h2>{title}</h2>" in page for title in titles)
    assert "not a one-year figure" in page and "<td><b>" not in page
    noises = openpyxl.load_workbook(tmp_path / "c" / "report.xlsx")["Noises"]
    assert [(cell.value, cell.data_type) for cell in noises["A"][4:]] == [("<b>", "s"), ("=1+1", "s")]

    technical = {
        "interest": 0.02,
        "rates": {"mortality": {"annual": "safe('II', policy_id, 'alive -> dead', t)"}},
    }
    rows = (path.parent / "policies.csv").read_text().splitlines(keepends=True)
    safe = {"file": "../c/safe_side_rates.parquet"}
    path = company(tmp_path / "safe", rows[0] + rows[2], bases__technical=technical, tables__safe=safe)
    assert main(["check", str(path)]) == 0


def test_products_that_are_left_out_have_no_figure(tmp_path):
    other = {
        "states": ["alive"],
        "payments": {"sum": {"state": "alive", "amount": 5, "kind": "benefit", "at": 9}},
    }
    path = company(
        tmp_path,
        POLICIES + "004,certain,F,1975-10-01,2025-09-30,,,,1\n",
        products__certain=other,
        analyses={"worst_case": BANDS | {"products": ["term"]}},
    )
    results = thiele.close(path, tmp_path / "out")
    covered = results.policies.iloc[:3]
    assert results.policies["worst_case"].isna().to_list() == [False, False, False, True]
    assert results.summary["worst_case"] == pytest.approx(
        covered[["best_estimate", "worst_case"]].sum().to_dict()
    )
    assert "analyses.worst_case leaves out these products: certain." in results.summary["notes"]


THREE_STATES = {
    "products__term__states": ["alive", "ill", "dead"],
    "products__term__transitions": {"alive -> dead": "mortality", "alive -> ill": "mortality"},
}
TIMED = {"bases__best_estimate__rates__mortality": {"intensity": "0.01 * duration", "risk": "mortality"}}
WIDOW = {"products__term__payments__pension": {"state": "dead", "amount": 1, "kind": "benefit", "waiting": 1}}
SCENARIOS = {
    "bases__best_estimate__scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 2}}]
}
NETTING = {"band": [0.8, 1.2]}
OPPOSED = [{"between": list(pair), "value": -0.9} for pair in ("ab", "bc", "ac")]


@pytest.mark.parametrize(
    ("analyses", "changes", "said"),
    [
        ({"worst_case": {"bands": {"mortality": [1.15, 0.75]}}}, {}, "upside down"),
        ({"worst_case": {"bands": {"mortality": [1.1, 1.2]}}}, {}, "leaves out the best estimate"),
        ({"worst_case": {"bands": {"mortality": [75, 115]}}}, {}, "1.15 for 15% more"),
        ({"worst_case": {"bands": {"mortalty": [0.8, 1.2]}}}, {}, "Did you mean 'mortality'"),
        ({"worst_case": BANDS | {"products": ["trem"]}}, {}, "Did you mean 'term'"),
        (
            {"worst_case": {"bands": {"idle": [0, 1]}}},
            {"bases__best_estimate__rates__idle": {"annual": 0}},
            "uses",
        ),
        ({"worst_case": BANDS | {"approaches": ["I"]}}, THREE_STATES, "approach I is for two states"),
        ({"worst_case": BANDS | {"approaches": ["I"]}}, WIDOW, "does not apply to 'term'"),
        ({"worst_case": BANDS | {"approaches": ["III"]}}, TIMED, "must not use the duration"),
        ({"worst_case": BANDS | {"write_rates": True}}, WIDOW, "depend on the duration"),
        ({"worst_case": BANDS | {"write_rates": True}}, SCENARIOS, "each scenario"),
        (
            {"worst_case": BANDS | {"write_rates": True}},
            {"products__term__contract_boundary": {"at": 5}},
            "boundary",
        ),
        ({"variance": {"noise": {"": RELATIVE}}}, {}, "the results use this name"),
        ({"netting": {"band": [1.2, 0.8]}}, {}, "upside down"),
        ({"netting": NETTING}, TIMED, "R4"),
        (
            {"netting": NETTING},
            {"bases__best_estimate__rates__mortality__risk": None},
            "no rate here has risk",
        ),
        ({"netting": {"band": [0, 1], "coupled": {"axis": "time"}}}, {}, "cannot be 0"),
        ({"netting": NETTING | {"mix": {"payments": ["premium"], "scales": [0, 1]}}}, {}, "not a benefit"),
        ({"netting": NETTING | {"mix": {"payments": ["death"], "scales": [1, 1]}}}, {}, "not below"),
        ({"variance": {}}, {}, "noise: the key is missing"),
        ({"variance": {"noise": {"a": RELATIVE | {"speed": 1}}}}, {}, "has no speed"),
        ({"variance": {"noise": {"a": VASICEK | {"model": "cir"}}}}, {}, "the model cir needs it"),
        ({"variance": {"noise": {"a": RELATIVE, "b": RELATIVE}}}, {}, "has the noise 'a' already"),
        ({"variance": {"noise": {"a": RELATIVE | {"model": "additive"}}}}, TIMED, "Use relative noise"),
        ({"variance": {"noise": dict.fromkeys("abc", VASICEK), "correlations": OPPOSED}}, {}, "cannot hold"),
        ({"variance": {"noise": {"a": VASICEK}, "correlations": OPPOSED[:1]}}, {}, "'b' is not a noise"),
        (
            {"sensitivities": True},
            {"bases__best_estimate__rates__interest": {"annual": 0}},
            "Rename the rate",
        ),
    ],
)
def test_what_does_not_apply_says_so(tmp_path, analyses, changes, said):
    problems = read_close_file(company(tmp_path, analyses=analyses, **changes)).problems
    assert any(said in str(problem) for problem in problems)
    assert all(problem.key.startswith("analyses.") and problem.row for problem in problems)


def test_no_answer_is_no_number(monkeypatch):
    with pytest.raises(thiele.BadInput, match="names 'nobody'"):
        yearly(PAIR, {"worst_case": BANDS | {"write_rates": [1, "nobody"]}})
    with pytest.raises(thiele.BadInput, match="cannot name a cohort"):
        yearly([{"case": "(portfolio)"}], {})
    monkeypatch.setattr(analysis, "MOST_WRITTEN", 1)
    with pytest.raises(thiele.BadInput, match="at most 1 rows, and there are 2"):
        yearly(PAIR, {"worst_case": BANDS | {"write_rates": True}})
    monkeypatch.setattr(ascent, "_ROUNDS", 1)
    with pytest.raises(thiele.BadInput, match="has not converged"):
        yearly(PAIR, {"worst_case": BANDS | {"approaches": ["III"]}})
