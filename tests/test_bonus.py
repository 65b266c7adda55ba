"""With-profit bonus, against the literature's figures, identities and a policy-by-policy solver."""

import contextlib
import json
import math

import numpy as np
import pandas as pd
import pytest
from helpers import POLICIES, PV, benefit, company, life, read_close_file, value
from with_profit import bonus_value

import thiele
from thiele.flows.command import main
from thiele.tasks import in_memory
from thiele.tasks.close import Close
from thiele.tasks.report.headline import warnings
from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.market.hedging import HullWhite

FDB = "future_discretionary_benefits"
YOUNG, DEATH = "(age < 65)", "(0.0005 + 10^(0.038 * age - 4.12))"
TECHNICAL = {
    "inception": f"{YOUNG} * (0.0004 + 10^(0.06 * age - 5.46))",
    "recovery": f"{YOUNG} * 2.0058 * exp(-0.117 * age)",
    "mortality": DEATH,
    "ill_mortality": f"(1 + {YOUNG}) * {DEATH}",
}
MARKET = {
    "inception": f"{YOUNG} * 10^(0.033462 * age - 4.337985)",
    "recovery": f"{YOUNG} * 4.0116 * exp(-0.117 * age)",
    "mortality": "deaths * (0.0005 + 10^(0.04 * age - 4.4))",
    "ill_mortality": f"deaths * ({YOUNG} * (0.010339 + 10^(0.05049 * age - 4.929073))"
    " + (age >= 65) * (0.0005 + 10^(0.04 * age - 4.4)))",
}
RISKS = {"inception": "disability", "recovery": "recovery"}
RATES = {
    name: {"intensity": f"b * {rate} + (1 - b) * {TECHNICAL[name]}", "risk": RISKS.get(name, "mortality")}
    for name, rate in MARKET.items()
} | {
    "surrender": {"intensity": f"lapses * {YOUNG} * (0.06 - 0.002 * policy_time)", "risk": "lapse"},
    "paid_up": {"intensity": f"lapses * {YOUNG} * 0.05", "risk": "lapse"},
}
PENSION = {
    "states": ["active", "disabled", "dead"],
    "term": 70,
    "transitions": {
        "active -> disabled": "inception",
        "disabled -> active": "recovery",
        "active -> dead": "mortality",
        "disabled -> dead": "ill_mortality",
    },
    "payments": {
        "premium": {"state": "active", "amount": "premium", "kind": "premium", "until": 25},
        "disability": benefit(100_000, state="disabled", until=25),
        "pension": benefit(100_000, state="active", **{"from": 25}),
        "ill_pension": benefit(100_000, state="disabled", **{"from": 25}),
    },
    "options": {
        "surrender": {"state": "active", "rate": "surrender", "value": "technical_reserve"},
        "free_policy": {"state": "active", "rate": "paid_up"},
    },
}
NEW = {"state": "active", "age": 40, "policy_time": 0, "premium": 46420.73574, "interest": math.expm1(0.01)}
NEW |= {"b": 1, "deaths": 1, "lapses": 1, "count": 1}
IN_FORCE = [
    NEW | {"age": 51.25, "policy_time": 11.25, "count": 3},
    NEW | {"age": 60.5, "policy_time": 20.5, "state": "disabled", "interest": 0.025},
    NEW | {"age": 55, "policy_time": 15, "free_policy_factor": 0.4, "count": 2},
    NEW | {"age": 80.75, "policy_time": 40.75, "interest": 0.025},
]
TWO = math.expm1(0.02)
FEEDBACK = (
    "(1 + technical_rate) * exp((t < 25) * 0.2 * max(assets - max(technical_reserve, guarantees), 0)"
    " / technical_reserve) - 1"
)
SCHEMES = ["general", "state_independent"]


def vasicek_curve():
    """dr = 0.1 (0.03 - r) dt + 0.01 dW from r = 0.02."""
    t = np.arange(1, 361) / 4
    loading = -np.expm1(-0.1 * t) / 0.1
    log_prices = (0.03 - 0.005) * (loading - t) - 0.01**2 * loading**2 / 0.4 - 0.02 * loading
    return pd.DataFrame({"maturity": t, "spot": np.expm1(-log_prices / t)})


def valued(kernels, product, policies, *arguments, **settings):
    """Valuations with the same `kernels` differ only in what is not compiled, and so compile once."""
    interpret = in_memory.interpret

    def sharing(*arguments):
        close_file = interpret(*arguments)
        object.__setattr__(close_file.model, "identity", kernels)
        return close_file

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(in_memory, "interpret", sharing)
        return value(product, policies, *arguments, **settings)


def pension(policies, rate, scenarios=None, **bonus):
    """At a force of interest of 2% or, with `scenarios`, under Vasicek's model."""
    short_rate = {"model": "hull_white", "mean_reversion": 0.1, "volatility": 0.01}
    return valued(
        f"pension {bool(scenarios)}",
        PENSION | {"bonus": {"second_order_rate": rate, "buys": ["pension", "ill_pension"]} | bonus},
        policies,
        RATES,
        vasicek_curve() if scenarios else TWO,
        technical={"interest": "interest", "rates": {k: {"intensity": x} for k, x in TECHNICAL.items()}},
        market=scenarios and {"short_rate": short_rate, "scenarios": {"count": scenarios}},
        cohorts=["policy_id"],
    )


BOTH_BASES = [NEW, NEW | {"b": 0}]
FREE = {"state": "active (free)", "free_policy_factor": 1}
SHOCKED = [{"deaths": 0.8}, {"lapses": 1.5}]
PORTFOLIO = [NEW | {"count": 5}, IN_FORCE[0], IN_FORCE[0] | {"interest": 0.03}]


@pytest.fixture(scope="module")
def guaranteed():
    """Crediting the technical rate gives no bonus. The function picks the results of some of the rows."""
    rows = [*BOTH_BASES, *(p | FREE for p in BOTH_BASES), *IN_FORCE]
    rows += [p | shock for shock in [{}, *SHOCKED] for p in PORTFOLIO]
    results = pension(rows, "technical_rate", periods=2)
    assert np.abs(results.policies[FDB]).max() < 1e-6

    def of(table, policies):
        table, key = getattr(results, table), "cohort" if table == "cash_flows" else "policy_id"
        return pd.concat([table[table[key] == str(rows.index(p) + 1)] for p in policies])

    return of


def units_at_retirement(results, policies, guaranteed):
    """With no bonus and no lapses after 65, a year's bonus is Q(25) times the pension of all who are left."""
    paid, plain, unit = (
        flows.query("year == 30")["amount"].to_numpy()
        for flows in (
            results.cash_flows,
            guaranteed("cash_flows", policies),
            guaranteed("cash_flows", [p | FREE for p in policies]),
        )
    )
    return (paid - plain) / unit


def test_the_state_independent_scheme_at_a_constant_rate(guaranteed):
    rows = pension(BOTH_BASES, TWO, scheme=SCHEMES[1]).policies
    assert rows[FDB].to_numpy() == pytest.approx([65390.284, 54642.710], rel=1e-5)
    until_65 = f"technical_rate + (t < 25) * ({TWO} - technical_rate)"
    units = units_at_retirement(pension(BOTH_BASES, until_65, scheme=SCHEMES[1]), BOTH_BASES, guaranteed)
    assert units == pytest.approx([0.11149228, 0.11487974], rel=1e-5)


@pytest.mark.parametrize(
    ("scheme", "bonus", "left"), [("general", 36976.77, 4118.75), ("state_independent", 36965.15, 4130.37)]
)
def test_a_rate_that_follows_the_surplus(scheme, bonus, left, guaranteed):
    results = pension([NEW], FEEDBACK, scheme=scheme, assets=0, periods=12)
    figures = results.summary["bonus"]
    assert (results.summary[FDB], figures[FDB]) == pytest.approx((bonus, bonus), rel=1e-5)
    assert figures["shareholders_share"] == pytest.approx(left, abs=0.5)
    assert abs(figures["leakage"]) < 0.5
    assert figures["flags"] == []
    if scheme == "state_independent":
        assert units_at_retirement(results, [NEW], guaranteed) == pytest.approx([0.0970678], rel=1e-5)


@pytest.mark.parametrize(("scheme", "expected"), [("general", 47820), ("state_independent", 47840)])
def test_the_pension_under_vasicek(scheme, expected):
    """Crediting the short rate on the technical forces leaves nothing, in any scenario."""
    figures = pension([NEW | {"b": 0}], "short_rate", 64, scheme=scheme, assets=0, periods=2).summary["bonus"]
    assert figures["guaranteed_benefits"] == pytest.approx(-73798.781, rel=1e-5)
    assert abs(figures["shareholders_share"]) < 7
    assert figures[FDB] == pytest.approx(73798.781, rel=0.2)  # the error of one block
    figures = pension([NEW], FEEDBACK, 256, scheme=scheme, assets=0, periods=2).summary["bonus"]
    assert figures["guaranteed_benefits"] == pytest.approx(-63988.555, rel=1e-5)
    assert abs(figures[FDB] - expected) < 4 * math.hypot(figures["standard_error"], 20) < 4000
    assert "leakage" not in figures["flags"]


def test_each_row_against_its_own_equations_in_every_scenario():
    results = pension(IN_FORCE, "max(0.9 * short_rate, technical_rate)", 64)
    curve = Curve(*vasicek_curve().to_numpy().T)
    discount = Economy(HullWhite(0.1, 0.01)).block(0, curve, 59, 4).discount
    interest = -4 * np.diff(np.log(discount))
    forward = curve.forward_forces(np.arange(237) / 4)
    time_value = 0
    for policy, row in zip(IN_FORCE, results.policies.itertuples(), strict=True):
        forces = np.vstack([interest, forward])
        credited = np.log1p(np.maximum(0.9 * np.expm1(forces), policy["interest"]))
        values = policy["count"] * bonus_value(policy, forces, credited)
        assert row.future_discretionary_benefits == pytest.approx(values[:-1].mean(), rel=2e-4)
        time_value += values[:-1].mean() - values[-1]
    figures = results.summary["bonus"]
    assert figures["time_value_of_guarantees"] == pytest.approx(time_value, rel=2e-4)
    assert figures["standard_error"] is None
    assert "market.scenarios.count" in warnings(results.summary)[0]


def test_rows_reserves_cash_flows_and_hedges_hold_the_bonus(guaranteed):
    policies, forces = BOTH_BASES + IN_FORCE, np.full((1, 240), 0.02)
    results, plain = pension(policies, TWO), guaranteed("policies", policies)["best_estimate"].to_numpy()
    rows, summary = results.policies, results.summary
    assert plain[:2] == pytest.approx([-41095.517, -54642.710], rel=1e-5)
    assert rows[FDB][:2].to_numpy() == pytest.approx([65494.778, 54642.710], rel=1e-5)
    bonus = (results.reserves["reserve"] - guaranteed("reserves", policies)["reserve"].to_numpy()).to_numpy()
    bonus = bonus.reshape(-1, 3)
    for row in (2, 4):
        expected = policies[row]["count"] * bonus_value(policies[row] | {"state": "disabled"}, forces, forces)
        assert bonus[row, 1] == pytest.approx(expected[0], rel=2e-5)
    assert bonus[range(6), [0, 0, 0, 1, 0, 0]] == pytest.approx(rows[FDB])
    assert rows[PV].sum(axis=1).to_numpy() == pytest.approx(plain + rows[FDB])
    assert results.provisions[FDB].to_numpy() == pytest.approx(rows[FDB])
    flows = results.cash_flows
    worth = (flows["amount"] * np.exp(-0.02 * (flows["year"] - 0.5))).sum()
    assert worth == pytest.approx(summary["best_estimate"], rel=1e-4)
    assert results.hedges["market_value"].sum() == pytest.approx(summary["best_estimate"])


def test_a_shock_changes_the_bonus_as_a_revaluation_of_the_policies_that_lose(guaranteed):
    rule = {
        "rate": "technical_rate + 0.1 * (assets / technical_reserve - 1) * (t < 25)",
        "assets": 3e6,
        "periods": 2,
    }
    before, plain = pension(PORTFOLIO, **rule).summary, guaranteed("policies", PORTFOLIO)["best_estimate"]
    for name, shock in zip(["longevity", "lapse_up"], SHOCKED, strict=True):
        loses = guaranteed("policies", [p | shock for p in PORTFOLIO])["best_estimate"].to_numpy() > plain
        assert loses.to_list() == [True, True, name == "longevity"]
        after = pension([p | shock if lost else p for p, lost in zip(PORTFOLIO, loses, strict=True)], **rule)
        found = before["bonus"]["products"]["product"]["changes"][name]
        assert found == pytest.approx(after.summary[FDB] - before[FDB], rel=3e-3)


def deposit(bonus, curve, market=None, hedging=None):
    """A reserve of 45,000 at a technical rate of 2%, which is paid out after a year."""
    payments = {"maturity": benefit(45900, at=1)}
    product = {"states": ["alive"], "term": 1, "payments": payments, "bonus": bonus}
    settings = {"technical": {"interest": 0.02}, "market": market, "hedging": hedging}
    return valued(str([curve, hedging]), product, {"age": 40}, {}, curve, **settings)


@pytest.mark.parametrize(
    ("earned", "policyholder", "shareholder"), [(0.042, 891, 99), (0.05, 1215, 135), (-0.05, 0, -3150)]
)
def test_the_legal_quote(earned, policyholder, shareholder):
    """Koller, chapter 12."""
    figures = deposit({"legal_quote": 0.9, "buys": ["maturity"]}, earned).summary["bonus"]
    first_year = figures["products"]["product"]["by_year"]["shareholders_share"][0]
    assert (1 + earned) * figures[FDB] == pytest.approx(policyholder, abs=1e-6)
    assert (1 + earned) * np.array([first_year, figures["shareholders_share"]]) == pytest.approx(
        shareholder, abs=0.1
    )


def test_the_legal_quote_on_equity_is_a_call_with_its_delta():
    bonus = {"legal_quote": 0.9, "buys": ["maturity"], "investment": {"equity": 1}, "periods": 2}
    market = {"equity": {"volatility": 0.2}, "scenarios": {"count": 2048}}
    results = deposit(bonus, 0.042, market=market)

    def call(level):
        d = math.log(level * 1.042 / 1.02) / 0.2 + 0.1
        delta, exercised = (0.5 + math.erf(x / 2**0.5) / 2 for x in (d, d - 0.2))
        return 0.9 * 45000 * np.array([level * delta - 1.02 / 1.042 * exercised, delta])

    figures, hedges = results.summary["bonus"], results.hedges.groupby("instrument")["market_value"].sum()
    assert abs(figures[FDB] - call(1)[0]) < 4 * figures["standard_error"] < 500
    assert figures["time_value_of_guarantees"] == pytest.approx(figures[FDB] - 891 / 1.042)
    assert hedges["equity"] == pytest.approx(call(1)[1], rel=0.04)
    assert hedges.sum() == pytest.approx(results.summary["best_estimate"])
    fall = figures["products"]["product"]["changes"]["equity"]
    assert fall == pytest.approx(call(0.61)[0] - figures[FDB], abs=15)
    assert figures["flags"] == []


def test_a_deposit_that_earns_the_short_rate_is_hedged_with_cash_and_one_in_bonds_with_those():
    def exposure(bonus):
        hedges = deposit(bonus | {"buys": ["maturity"]}, 0.042).hedges
        assert hedges["market_value"].sum() == pytest.approx(45000)
        return hedges["market_value"] @ (-np.expm1(-0.1 * hedges["maturity"]) / 0.1) / 45000

    assert exposure({"second_order_rate": "short_rate"}) == pytest.approx(0, abs=1e-4)
    in_bonds = {"legal_quote": 1, "investment": {"bonds": 1, "bond_term": 7}}
    assert exposure(in_bonds) == pytest.approx(-math.expm1(-0.7) / 0.1, rel=1e-4)


def test_a_fixed_bonus_is_hedged_like_a_guaranteed_payment_with_tax_and_expenses():
    market = {"short_rate": {"model": "hull_white", "mean_reversion": 0.2, "volatility": 0.2}}
    hedging = {"tax": 0.3, "expense": 0.01, "bonds": [0.5, 3]}
    plain, raised = (
        deposit({"second_order_rate": rate, "buys": ["maturity"]}, 0.042, market, hedging).hedges["units"]
        for rate in (0.02, 0.05)
    )
    assert raised.to_numpy() == pytest.approx(plain.to_numpy() * 1.05 / 1.02, abs=0.05)


@pytest.mark.parametrize(
    ("taken_as", "clock"), [("premium_cut", {}), ("accumulated", {"clock": "annual"}), ("benefits", {})]
)
def test_a_bonus_is_never_lost_however_it_is_taken(taken_as, clock):
    """With the earned rate credited and the technical forces true, the policy is worth its reserve. The death
    benefit ends before the term, so the later dividends can buy nothing."""
    payments = {
        "premium": {"state": "alive", "amount": 800, "kind": "premium", "frequency": 1},
        "death": benefit(20_000, transition="alive -> dead", until=6),
        "maturity": benefit(20_000, at=12),
    }
    bonus = {"second_order_rate": 0.04, "taken_as": taken_as} | (
        {"buys": ["death"]} if taken_as == "benefits" else {}
    )
    rates = {"mortality": {"intensity": "0.0005 * exp(0.09 * (age - 30))"}}
    policies = [{"age": 50, "policy_time": 3}, {"age": 61.3, "policy_time": 0.6}]
    product = life(payments, term=12, bonus=bonus, **clock)
    results = value(product, policies, rates, 0.04, technical={"interest": 0.01, "rates": rates})
    rows = results.policies
    assert rows["best_estimate"].to_numpy() == pytest.approx(rows["technical_reserve"], rel=1e-5)
    by_year = results.summary["bonus"]["products"]["product"]["by_year"][FDB]
    assert (sum(by_year[:8]) < 0.2 * sum(by_year)) == (taken_as == "accumulated")


WITH_PROFIT = {
    "bases__technical": {"interest": 0.01, "rates": {"mortality": {"annual": "1.5 * qx(sex, age)"}}},
    "products__term__payments__maturity": benefit("20 * premium", at="years"),
    "products__term__bonus": {
        "second_order_rate": "technical_rate + 0.1 * max(assets - technical_reserve, 0) / 1e5",
        "buys": ["maturity"],
        "assets": 3e5,
        "periods": 2,
        "investment": {"equity": 0.1, "bonds": 0.5},
    },
}


def test_a_close_leaves_out_rejected_rows_and_resumes_only_with_the_same_portfolio(tmp_path, capsys):
    def close(policies, stop):
        def backwards(work, parts):
            return ((part, work(part)) for part in reversed(parts))

        settings = {"market": {"equity": {"volatility": 0.2}, "scenarios": {"count": 130}}}
        settings |= {"numerics__partition_rows": 2, "what_if": {"same": {"rates": {"mortality": 1}}}}
        path = company(tmp_path, policies, **WITH_PROFIT, **settings)
        with Close(path, tmp_path / "out", allow_rejects=True, resume=True) as run:
            runs.append(run)
            run.read_close_file()
            for number, case in enumerate(run.close_file.cases):
                object.__setattr__(case.model, "identity", f"close {number}")
            for name, stage in run.stages(backwards).items():
                if name == stop:
                    raise KeyboardInterrupt
                stage()

    too_old = "004,term,M,1910-09-30,2021-03-31,20,187000,299.25,1\n"
    runs = []
    for policies in (POLICIES.replace("2837.95", "2000"), POLICIES, POLICIES + too_old):
        with contextlib.suppress(KeyboardInterrupt):
            close(policies, stop=None if too_old in policies else "analyse")
    assert [run.settings["partitions_reused"] for run in runs] == [0, 0, 0]
    assert runs[2].summary["policies"]["rejected"] == 1
    changed, sound, rejecting = (run._bonus.figures["", "term"].means["bonus"].tolist() for run in runs)
    assert rejecting == sound != changed
    results = thiele.load(tmp_path / "out")
    assert results.summary[FDB] > 0
    what_if = runs[2]._tally._variants["what_if.same"].tables
    assert what_if["bonus"]["value"].sum() == pytest.approx(results.summary[FDB])
    assert what_if["present_values"][PV].to_numpy().sum() == pytest.approx(results.summary["best_estimate"])
    assert "With-profit business" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert main(["explain", str(tmp_path / "close.yaml"), "001", "--out", str(tmp_path / "one")]) == 2
    assert "whole portfolio" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"buys": ["premium"]}, "'premium' is not a benefit"),
        ({"buys": None}, "buys: the key is missing"),
        ({"taken_as": "accumulated"}, "buys none"),
        ({"legal_quote": 0.9}, "needs one rule"),
        ({"second_order_rate": 3}, "Write 3% as 0.03"),
        ({"second_order_rate": "0.001 * age"}, "'age' has no value here"),
        ({"investment": {"equity": 0.6, "bonds": 0.5}}, "add up to 1.1"),
        ({"periods": 1}, "from 2 to 24"),
        ({"bases__technical": None}, "needs a technical basis"),
        ({"products__term__payments__maturity__amount": "duration"}, "depend on the duration"),
        ({"products__term__contract_boundary": {"at": 5}}, "a contract boundary"),
        ({"analyses__moments": True}, "missing from analyses.moments"),
    ],
)
def test_what_a_bonus_cannot_be(changes, said, tmp_path):
    changes = {key if "__" in key else f"products__term__bonus__{key}": x for key, x in changes.items()}
    path = company(tmp_path, **json.loads(json.dumps(WITH_PROFIT)) | changes)
    assert said in "".join(map(str, read_close_file(path).problems))


def test_a_rate_without_a_value_is_refused():
    with pytest.raises(thiele.BadInput, match=r"at t = 0\.125 the second-order rate is nan"):
        deposit({"second_order_rate": "log(assets - 1e6)", "buys": ["maturity"]}, 0.042)
