"""Each step of the best estimate's movement against a closed form, and faults against the unexplained."""

import datetime
import math
import re

import numpy as np
import pytest
from ageing import age_company
from change_helpers import COVER, DELTA, MU, PREMIUM, Change, annuity, close, cover, results_of
from helpers import benefit, life

import thiele
from thiele.flows.command import main
from thiele.valuation.close import rows
from thiele.valuation.movement import ageing

ROWS = "a,cover,alive,100,2,12,100000\n"
LATER = "2027-09-30"


def assert_steps(found, expected, within=0.01):
    """Any other step is 0."""
    assert found == pytest.approx(dict.fromkeys(found, 0.0) | expected, abs=within, rel=1e-5)


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    table = {"tables": {"mu": {"file": "mu.csv", "extend": True}}}
    table["bases__best_estimate__rates__mortality__intensity"] = "mu(policy_time)"
    return close(tmp_path_factory.mktemp("old"), ROWS, files={"mu.csv": f"time,mu\n0,{MU}\n"}, **table), table


def test_a_close_against_itself_has_no_movement(old, tmp_path):
    change = Change(old[0], old[0], tmp_path / "change")
    assert_steps(change.steps, {}, within=1e-6)
    assert change.table("journal").empty


@pytest.mark.parametrize(
    ("more", "mu", "flat", "key", "name", "amount"),
    [
        ("", MU, 0.01, "curve:EUR", "Curve", 100 * (cover(10, delta=math.log(1.01)) - cover(10))),
        (
            "",
            0.03,
            0.03,
            "rate:mortality",
            "Rate mortality (table mu)",
            100 * (cover(10, mu=0.03) - cover(10)),
        ),
        ("b,cover,alive,7,0,5,80000\n", MU, 0.03, "new_business", "New business", 7 * cover(5, 80_000)),
    ],
)
def test_one_change_alone_is_one_step(old, tmp_path, more, mu, flat, key, name, amount):
    new = close(tmp_path, ROWS + more, files={"mu.csv": f"time,mu\n0,{mu}\n"}, curve={"flat": flat}, **old[1])
    change = Change(old[0], new, tmp_path / "change")
    assert_steps(change.steps, {key: amount})
    assert change.table("waterfalls").set_index("step")["name"][key] == name


def test_a_year_with_every_fate_of_a_row(tmp_path):
    before = """stays,cover,alive,100,2,12,100000
dies,cover,alive,1,2,12,100000
matures,cover,alive,10,11.5,12,100000
altered,cover,alive,1,2,12,100000
spoilt,cover,alive,1,2,12,100000
mended,cover,alive,1,2,12,oops
grows,cover,alive,1,2,12,100000
stays,cover,alive,5,2,12,999
starts,cover,alive,1,-0.5,12,100000
"""
    after = """starts,cover,alive,1,0.5,12,100000
late,cover,alive,1,3,12,100000
sold,cover,alive,2,0.25,12,100000
grows,cover,alive,4,3,12,100000
mended,cover,alive,1,3,12,100000
spoilt,cover,alive,1,3,12,oops
altered,cover,alive,1,3,12,150000
dies,cover,dead,1,3,12,100000
stays,cover,alive,95,3,12,100000
,cover,alive,1,3,12,100000
"""
    settings = {
        "numerics": {"partition_rows": 3},
        "solvency": {"future_business": False},
        "cohorts": ["sum_assured"],
    }
    old, new = close(tmp_path / "old", before, **settings), close(tmp_path / "new", after, LATER, **settings)
    change = Change(old, new, tmp_path / "change")

    exposure, value, survival = 104 * annuity(1, MU) + 10 * annuity(0.5, MU), cover(9), math.exp(-MU)
    net_outgo = (MU * 100_000 - PREMIUM) * exposure
    assert_steps(
        change.steps,
        {
            "unwinding": 104 * (survival * value - cover(10)) - 10 * cover(0.5) + net_outgo,
            "expected_premiums": PREMIUM * exposure,
            "expected_benefits": -MU * 100_000 * exposure,
            "new_business": 2 * cover(11.75),
            "raised_counts": 3 * value,
            "future_business": cover(11.5),
            "exits": (97 - 103 * survival) * value,
            "policy_data": cover(9, 150_000) - value,
            "late_entries": value,
            "rejected_in_old": value,
            "rejected_in_new": -survival * value,
        },
        within=0.1,
    )
    moves = change.table("moves").set_index("target")[["expected_count", "actual_count"]]
    assert moves.loc["dead"].to_list() == pytest.approx([103 * (1 - survival), 6])
    assert moves.loc["(term ended)"].to_list() == [10, 10]
    assert change.table("policy_data")[["columns", "rows"]].to_numpy().tolist() == [["sum_assured", 1]]
    assert change.table("by_cohort")["regrouped"].to_list() == pytest.approx([-value, value])
    assert change.policies["exits"]["dies"] == pytest.approx(-survival * value)
    assert change.policies["closing"].sum() == pytest.approx(thiele.load(new).summary["best_estimate"])
    assert [warning.partition(".")[0] for warning in change.summary["warnings"]] == [
        "Incomplete: the old close leaves out 2 rejected rows",
        "Incomplete: the new close leaves out 2 rejected rows",
        "No id could be read in 1 rejected row",
    ]


def test_each_part_of_the_basis_has_its_own_step(tmp_path):
    def product(*, expense, death="sum_assured", **keys):
        upkeep = {"state": "alive", "amount": expense, "kind": "expense"}
        return life(
            {"death": benefit(death, transition="alive -> dead"), "upkeep": upkeep}, term="years", **keys
        )

    def basis(mu, inflation, **keys):
        return {
            "best_estimate": {
                "rates": {"mortality": {"intensity": mu}},
                "expense_inflation": inflation,
                **keys,
            }
        }

    def value(years, mu=MU, inflation=0.02, expense=100, sum_assured=100_000, delta=DELTA):
        force = mu + delta
        return mu * sum_assured * annuity(years, force) + expense * annuity(
            years, force - math.log1p(inflation)
        )

    old = close(
        tmp_path / "old",
        "a,dollars,alive,1,2,12,100000\nb,closed,alive,1,2,12,100000\nd,closed,alive,0,2,12,100000\n",
        products={"dollars": product(expense=100, currency="USD"), "closed": COVER},
        bases=basis(MU, 0.02),
        currencies={"USD": {"rate": 0.9, "curve": {"flat": 0.03}}},
    )
    new = close(
        tmp_path / "new",
        "a,dollars,alive,1,3,12,100000,5000\nc,opened,alive,1,0.5,12,100000,\nd,dollars,alive,1,3,12,100000,0\n",
        LATER,
        header="policy_id,product,state,count,policy_time,years,sum_assured,bonus\n",
        products={
            "dollars": product(expense=110, death="sum_assured + bonus", currency="USD"),
            "opened": COVER,
        },
        bases=basis(0.01, 0.04, scenarios=[{"weight": 0.5, "factors": {"mortality": f}} for f in (1, 3)]),
        numerics={"refinement": 2},
        currencies={"USD": {"rate": 0.8, "curve": {"flat": 0.05}}},
    )
    change = Change(old, new, tmp_path / "change")

    def mixed(**keys):
        return (value(9, 0.01, **keys) + value(9, 0.03, **keys)) / 2

    last = {"expense": 110, "inflation": 0.04, "sum_assured": 105_000, "delta": math.log(1.05)}
    values = {
        "": 0.9 * value(9, expense=102),
        "rate:mortality": 0.9 * value(9, 0.01, expense=102),
        "scenarios": 0.9 * mixed(expense=102),
        "expense_level": 0.9 * mixed(expense=110),
        "expense_inflation": 0.9 * mixed(expense=110, inflation=0.04),
        "product:dollars": 0.9 * mixed(**last | {"delta": DELTA}),
        "numerics": 0.9 * mixed(**last | {"delta": DELTA}),
        "curve:USD": 0.9 * mixed(**last),
        "exchange:USD": 0.8 * mixed(**last),
    }
    expected = dict(zip(list(values)[1:], np.diff(list(values.values())), strict=True))
    assert [key for key in change.steps if key in expected] == list(expected)
    assert change.policies.loc["a", list(expected)].to_dict() == pytest.approx(expected, abs=0.02)
    expected = {
        "products_removed": -math.exp(-MU) * cover(9),
        "products_added": (cover(11.5, mu=0.01) + cover(11.5, mu=0.03)) / 2,
        "product_transfers": values[""],
        "unexplained": 0,
    }
    assert {key: change.steps[key] for key in expected} == pytest.approx(expected, abs=0.02)


def test_what_a_new_valuation_date_changes_has_a_name(tmp_path):
    """A quarter passes. The endowment ends a day before the close, though a quarter's years reach it."""
    products = {
        "indexed": life({"pension": benefit("1000 * 1.05^t")}, term="years"),
        "renewed": COVER | {"contract_boundary": {"at": "floor(policy_time) + 1"}},
        "yearly": life({"death": benefit(100_000, transition="alive -> dead")}, term="years", clock="annual"),
        "temporary": life({"pension": benefit(1000)}, term="60 - issue_age"),
        "endowment": life({"maturity": benefit(100_000, at="years")}, term="years"),
    }
    header = "policy_id,product,issue_date,years,sum_assured,birth_date\n"
    book = "i,indexed,2020-09-30,16,,\nr,renewed,2020-11-30,16,100000,\ny,yearly,2020-09-30,7,,\n"
    book += "t,temporary,2019-12-31,,,1976-09-30\n"
    maturing = "early,endowment,2016-12-30,10,,\nsharp,endowment,2016-12-31,10,,\n"
    old = close(tmp_path / "old", book + maturing, header=header, products=products)
    change = Change(
        old, close(tmp_path / "new", book, "2026-12-31", header=header, products=products), tmp_path / "c"
    )

    by_policy, years = change.policies, 0.25 + 1 / 31 / 12
    pension = 1000 * annuity(10 - years, MU + DELTA - math.log(1.05))
    assert by_policy["restart"]["i"] == pytest.approx(pension * (1 - 1.05**years), rel=1e-5)
    assert by_policy["contract_boundaries"]["r"] == pytest.approx(cover(11 / 12 - 1 / 31 / 12), rel=1e-5)
    shorter = annuity(10 - years, MU + DELTA) - annuity(9.75, MU + DELTA)
    assert by_policy["day_count"]["t"] == pytest.approx(1000 * shorter, rel=1e-3)
    sooner = -math.expm1(-MU * years) * (1.03**-years - 1 / 1.03)
    assert by_policy["clocks"]["y"] == pytest.approx(100_000 * sooner)
    assert by_policy["expected_benefits"]["early"] == pytest.approx(-100_000 * math.exp(-MU / 4))
    assert by_policy["maturities"][["early", "sharp"]].to_list() == pytest.approx([0, -100_000])
    assert by_policy["unexplained"].abs().max() < 0.01


def test_a_pool_under_scenarios_and_a_new_state(tmp_path):
    """The pool's two states are alike, so that a pension in it has a closed form."""
    moves = {"active -> well": "retiring", "active -> ill": "retiring"}
    moves |= {"well -> dead": "mortality", "ill -> dead": "mortality"}
    pension = {
        "states": ["active", "well", "ill", "dead"],
        "term": "years",
        "transitions": moves,
        "pooled_states": {"retired": ["well", "ill"]},
        "payments": {state: benefit(1000, state=state) for state in ("well", "ill")},
    }
    widened = pension | {"states": [*pension["states"], "abroad"]}
    widened["payments"] = pension["payments"] | {"abroad": benefit(700, state="abroad")}
    settings = {
        "bases__best_estimate__rates__retiring": {"intensity": 0.1},
        "bases__best_estimate__scenarios": [{"weight": 0.5, "factors": {"mortality": f}} for f in (1, 9)],
    }
    book = "a,pension,{},1,{time},12,\nb,pension,retired,1,{time},12,\nc,pension,{},1,{time},12,\n"
    old = close(
        tmp_path / "old", book.format("active", "retired", time=2), products={"pension": pension}, **settings
    )
    rows = book.format("retired", "abroad", time=3)
    change = Change(
        old, close(tmp_path / "new", rows, LATER, products={"pension": widened}, **settings), tmp_path / "c"
    )

    values = np.array([1000 * annuity(9, force + DELTA) for force in (MU, 9 * MU)])
    deaths = -np.expm1([-MU, -9 * MU])
    assert change.policies["exits"]["b"] == pytest.approx(np.mean(deaths * values), rel=1e-5)
    abroad = 700 * annuity(9, DELTA) - values.mean()
    assert change.policies["product:pension"]["c"] == pytest.approx(abroad, rel=1e-5)
    assert change.policies["unexplained"].abs().max() < 0.01
    moved = change.table("moves").set_index(["source", "target"]).loc["active", "retired"]
    assert moved["actual_count"] == 1
    assert 0.16 < moved["expected_count"] < -math.expm1(-0.2)
    assert change.summary["notes"][-1].startswith("1 row could not be valued at every step")


def test_faults_are_unexplained(tmp_path, monkeypatch, capsys):
    """First the new close overstates a policy and understates another; then the curve is not rolled."""
    curve = {"files": {"steep.csv": "maturity,spot\n1,0\n10,0.06\n"}, "curve": {"file": "steep.csv"}}
    book = "a,cover,alive,1,{0},12,100000\nb,cover,alive,1,{0},12,100000\n"
    old, solve = close(tmp_path / "old", book.format(2), **curve), rows.Rows.values

    def faulty(self):
        values = solve(self)
        values[["best_estimate", "pv_benefit"]] += np.array([[300.0], [-290.0]])
        return values

    with monkeypatch.context() as patch:
        patch.setattr(rows.Rows, "values", faulty)
        new = close(tmp_path / "new", book.format(3), LATER, **curve)
    change = Change(old, new, tmp_path / "change")
    assert change.policies["unexplained"][["a", "b"]].to_list() == pytest.approx([300, -290], abs=0.01)
    assert change.steps["unexplained"] == pytest.approx(10, abs=0.02)
    assert "Warning: The policies' unexplained parts offset each other" in capsys.readouterr().out

    monkeypatch.setattr(ageing, "rolled_curve", lambda curve, years: curve)
    faulty_roll = Change(old, new, tmp_path / "change")
    assert faulty_roll.steps["unexplained"] == pytest.approx(10 + change.steps["curve:EUR"], abs=0.05)
    assert "Warning: The unexplained part is" in capsys.readouterr().out
    assert (
        "The unexplained part is"
        in (tmp_path / "change" / "change.html").read_text("utf-8").split("<nav>")[0]
    )


def test_a_book_aged_by_simulation(tmp_path):
    """With options and duration, over three quarters, and with a new technical basis."""
    templates = [f"--template={name}" for name in ("savings", "income_protection", "endowment")]
    main(["init", str(tmp_path / "old"), "--policies", "600", *templates])
    first = tmp_path / "old" / "close.yaml"
    first.write_text(
        re.sub(
            r"(?m)^(analyses|hedging|what_if|assets|currencies|other_\w+|solvency):.*\n( .*\n)*",
            "",
            first.read_text(),
        )
    )
    second = age_company(tmp_path / "old", tmp_path / "new", datetime.date(2027, 6, 30))
    second.write_text(second.read_text().replace("1.1 * qx", "1.3 * qx"))
    change = Change(results_of(first), results_of(second), tmp_path / "change")

    assert change.summary["unexplained"]["unsigned_share"] < 2e-5
    assert "policy_data" not in change.steps
    touched = change.table("by_product").set_index("product")["technical_basis"]
    assert list(touched.index[touched != 0]) == ["savings"]
    moves = change.table("moves")
    assert (
        abs(moves["actual_count"] - moves["expected_count"]) < 1 + 4 * moves["expected_count"] ** 0.5
    ).all()
    assert moves.set_index(["source", "target"])["actual_count"]["alive", "alive (free)"] > 0
    cohorts = change.table("by_cohort").set_index("cohort")
    stored = thiele.load(second.parent / "results").policies.groupby("cohort")["best_estimate"].sum()
    assert cohorts.drop(columns="closing").sum(axis=1).to_dict() == pytest.approx(stored.to_dict())
    assert change.summary["warnings"] == []
