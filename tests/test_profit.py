"""The profit test, against Koller's examples, a projection in plain Python, and an ODE solver."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
import test_semi_markov as rich
from helpers import CURVE, benefit, company, life, read_close_file, value
from manual import blocks
from reference import discount_function
from scipy.integrate import solve_ivp

import thiele
from thiele.valuation.profit.profits import SOURCES
from thiele.valuation.profit.returns import internal_rate, rates_of_return
from thiele.valuation.profit.sources import Sources

DEATH, LAPSE = "alive -> dead", "alive -> lapsed"
Q = "0.01 + 0.001 * (age - 50)"
ENDOWMENT = {
    "clock": "annual",
    "states": ["alive", "dead", "lapsed"],
    "term": 10,
    "transitions": {DEATH: "mortality", LAPSE: "lapse"},
    "payments": {
        "premium": {"state": "alive", "amount": "equivalence", "kind": "premium", "frequency": 1},
        "death": benefit(100_000, transition=DEATH),
        "maturity": benefit("maturity", at=10),
        "surrender": {"transition": LAPSE, "amount": "0.98 * technical_reserve", "kind": "surrender"},
        "commission": {"state": "alive", "amount": "20 * cost", "kind": "expense", "at": 0},
        "upkeep": {"state": "alive", "amount": "cost", "kind": "expense", "frequency": 1},
    },
}
RATES = {
    "mortality": {"annual": f"level * ({Q}) + extra * (age == 53)", "risk": "mortality"},
    "lapse": {"annual": "lapses + wave * (policy_time == 2)", "risk": "lapse"},
}
TARIFF = {"interest": 0.02, "rates": {"mortality": {"annual": Q}}}
TERM = {"age": 50, "policy_time": 0, "maturity": 0, "level": 1, "extra": 0, "lapses": 0, "wave": 0, "cost": 0}
SAVING = TERM | {"maturity": 100_000}
BOOK = {
    "term": TERM,
    "term at 52": TERM | {"age": 52, "policy_time": 2},
    "stressed": TERM | {"age": 52, "policy_time": 2, "extra": 0.01},
    "term at 55": TERM | {"age": 55, "policy_time": 5},
    "endowment": SAVING,
    "lapses": SAVING | {"lapses": 0.07},
    "wave": SAVING | {"lapses": 0.07, "wave": 0.18},
    "real": SAVING | {"level": 0.8, "lapses": 0.05, "cost": 150, "count": 3},
    "later": SAVING | {"level": 0.8, "lapses": 0.05, "cost": 150, "count": 3, "age": 48, "policy_time": -2},
}


def profit_test(product, book, rates, curve, technical, test, **settings):
    policies = pd.DataFrame([{"count": 1} | policy | {"case": case} for case, policy in book.items()])
    settings |= {
        "technical": technical,
        "cohorts": ["case"],
        "analyses": {"profit_test": test, "forward_rates": False},
    }
    return value(product, policies, rates, curve, **settings)


def signature(results, cohort):
    return results.profit_signature.query("cohort == @cohort").set_index("t")


@functools.cache
def koller(rate):
    """The profits earn what they are discounted at, so their value is the reserve less the best estimate."""
    test = {"risk_discount_rate": rate, "capital": {"death_benefit": 0.01, "cost": 0.06}}
    results = profit_test(ENDOWMENT, BOOK, RATES, rate, TARIFF, test)
    values = results.profit_test.set_index("cohort")
    return results, values.assign(value=values["reserve"] - values["pvfp"])


@pytest.mark.parametrize(
    ("case", "rate", "printed"),
    [
        ("term", 0.04, -336.47),
        ("term at 52", 0.02, 765.56),
        ("stressed", 0.02, 1704.05),
        ("endowment", 0.04, -7368.19),
        ("lapses", 0.02, -391.29),
        ("lapses", 0.04, -5271.86),
        ("wave", 0.02, -404.95),
        ("wave", 0.04, -4501.90),
    ],
)
def test_kollers_values_are_the_reserve_less_the_profits(case, rate, printed):
    assert koller(rate)[1]["value"][case] == pytest.approx(printed, abs=0.01)


def test_kollers_premiums_and_stress():
    (results, values), at_4 = koller(0.02), koller(0.04)[1]
    premiums = results.policies.set_index("cohort")["equivalence_premium"]
    assert premiums[["term", "endowment"]].to_list() == pytest.approx([1394.28, 9562.20], abs=0.01)
    flows = results.cash_flows.groupby(["cohort", "year"])["amount"].sum()
    assert flows["endowment", 11] == pytest.approx(88080.30, abs=0.01)
    assert at_4["premiums"]["lapses"] == pytest.approx(58033.16, abs=0.01)
    assert values["mortality"]["stressed"] == pytest.approx(-938.49, abs=0.01)


@pytest.mark.parametrize(
    ("case", "rate", "printed", "tolerance"),
    [
        ("term", 0.02, 520.698380872792, 1e-8),
        ("term", 0.04, 143.98, 0.01),
        ("term at 55", 0.02, 1515.45, 0.01),
        ("term at 55", 0.04, 1300.33, 0.01),
    ],
)
def test_kollers_cost_of_capital(case, rate, printed, tolerance):
    row = koller(rate)[1].loc[case]
    assert row["value"] + row["cost_of_capital"] == pytest.approx(printed, abs=tolerance)


def test_the_tariff_on_both_sides_gives_no_profit_and_no_rate_of_return():
    results, values = koller(0.02)
    assert signature(results, "endowment")[[*SOURCES, "profit"]].abs().max().max() < 1e-8
    assert values["note"]["endowment"] == "none: no year has a loss"


def projected(earned):
    """The policy `real`, year by year: its sources, and the profit by the balance."""
    tariff, v = [0.01 + 0.001 * t for t in range(10)], 1 / 1.02
    benefits, annuity = [1e5], [0.0]
    for q in reversed(tariff):
        benefits.insert(0, v * (q * 1e5 + (1 - q) * benefits[0]))
        annuity.insert(0, 1 + v * (1 - q) * annuity[0])
    premium = benefits[0] / annuity[0]
    reserves = [b - premium * a for b, a in zip(benefits, annuity, strict=True)]
    rows, alive = [{"strain": -9000.0, "profit": -9000.0, "reserve": 0.0}], 3.0
    for t, priced in enumerate(tariff):
        q, i, invested, later = 0.8 * priced, earned(t), reserves[t] + premium, reserves[t + 1]
        staying = 1 - q - 0.05
        each = {
            "interest": (i - 0.02) * invested,
            "mortality": (priced - q) * (1e5 - later),
            "lapse": 0.05 * 0.02 * later,
            "expenses": -150 * (1 + i),
            "profit": (invested - 150) * (1 + i) - q * 1e5 - (0.05 * 0.98 + staying) * later,
            "reserve": staying * later,
        }
        rows.append({name: alive * amount for name, amount in each.items()})
        alive *= staying
    return pd.DataFrame(rows).reindex(columns=[*SOURCES, "profit", "reserve"]).fillna(0.0)


@pytest.mark.parametrize("given", [None, 0.035])
def test_a_projection_in_plain_python(given):
    discount = discount_function(given or CURVE)
    test = {
        "risk_discount_rate": 0.08,
        "tax": 0.3,
        "net_assets": 500,
        "capital": {"reserve": 0.04, "scr": 1.5},
    }
    book = {case: BOOK[case] for case in ("real", "later")}
    results = profit_test(
        ENDOWMENT, book, RATES, CURVE, TARIFF, test | {"earned_rate": given} if given else test
    )
    earned = np.array([discount(t) / discount(t + 1) - 1 for t in range(20)])
    now, later = projected(lambda t: earned[t]), projected(lambda t: earned[t + 2]).rename(lambda t: t + 2)
    for case, expected in ("real", now), ("later", later):
        found = signature(results, case).loc[expected.index, expected.columns]
        assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)

    whole, figures = now.add(later, fill_value=0.0), results.summary["profit_test"]
    v, pvfp = 1.08 ** -np.arange(20.0), (whole["profit"] * 1.08**-whole.index).sum()
    capital = (0.04 * whole["reserve"]).add(1.5 * results.scr_runoff["total"], fill_value=0.0)
    capital = capital.reindex(range(20), fill_value=0.0).to_numpy()
    released = capital * (1 + 0.7 * earned) - np.append(capital[1:], 0)
    cost = capital[0] - released @ v / 1.08
    assert figures["required_capital"] == pytest.approx(capital[0]) and cost > 0
    assert figures["embedded_value"] == pytest.approx(500 + 0.7 * pvfp - cost)
    premiums = -results.cash_flows.query("kind == 'premium'").eval("amount / 1.08 ** (year - 1)").sum()
    assert figures["new_business"]["margin"] == pytest.approx(pvfp / premiums)
    assert whole["profit"] @ (1 + figures["new_business"]["irr"]) ** -whole.index == pytest.approx(
        0, abs=1e-4
    )
    assert results.profit_test["cost_of_capital"].isna().all()


def test_kollers_signature_and_its_rate_of_return():
    """Each premium is the tariff's price for a claim that never comes."""
    profits = [413.36, 331.12, 291.80, 254.09, 217.88, 183.00, 149.35, 116.82, 85.33]
    payments = {
        "premium": {"state": "alive", "amount": "gain(t)", "kind": "premium", "frequency": 1},
        "death": benefit("2 * gain(t)", transition=DEATH),
        "commission": {"state": "alive", "amount": 1210.39, "kind": "expense", "at": 0},
    }
    results = profit_test(
        life(payments, term=9, clock="annual"),
        {"one": {}},
        {"mortality": {"annual": 0}},
        0.03,
        {"interest": 0, "rates": {"mortality": {"annual": 0.5}}},
        {"risk_discount_rate": 0.07, "earned_rate": 0},
        tables={"gain": pd.DataFrame({"t": range(9), "gain": profits})},
    )
    figures = results.summary["profit_test"]
    assert figures["pvfp"] == pytest.approx(381.87, abs=0.01)
    assert figures["new_business"]["irr"] == pytest.approx(0.1628, abs=1e-4)
    assert figures["sources"]["other_risk"] == pytest.approx(381.87 + 1210.39, abs=0.01)
    assert figures["embedded_value"] is None


def test_kollers_profit_of_each_move():
    """His rule is 1.08 times the profit at the year's start. Each row is certain to make one of the moves."""
    product = {
        "clock": "annual",
        "states": ["alive", "disabled", "dead"],
        "term": 2,
        "transitions": {DEATH: "mortality", "alive -> disabled": "inception"},
        "payments": {"healthy": benefit(8352, at=2), "claim": benefit(57353, at=2, state="disabled")},
    }
    priced = {"inception": {"annual": (9607 * 1.04 - 8352) / (57353 - 8352)}, "mortality": {"annual": 0}}
    tariff = {"interest": 0.04, "rates": priced}
    book = {str(n): {"policy_time": 1, "dies": int(n == 1), "ill": int(n == 2)} for n in range(3)}
    rates = {"mortality": {"annual": "dies"}, "inception": {"annual": "ill"}}
    values = profit_test(product, book, rates, 0.04, tariff, {"risk_discount_rate": 0.04}).profit_test[:3]
    assert values["reserve"].to_list() == pytest.approx([9607] * 3)
    assert (1.08 * values["pvfp"]).to_list() == pytest.approx([1702, 10376, -49183], abs=1)


def test_the_sources_in_continuous_time_with_options_and_a_floor():
    """Constant forces, so the reserves have a closed form. A free policy is followed by its mean factor."""
    tariff, mu, surrender, paid_up, star, r = 0.012, 0.008, 0.04, 0.03, math.log(1.01), math.log(1.03)

    def reserves(t):
        annuity = -math.expm1(-(star + tariff) * (6 - t)) / (star + tariff)
        benefits = 1000 * (tariff * annuity + math.exp(-(star + tariff) * (6 - t)))
        return benefits - 230 * annuity, benefits

    def slopes(t, y):
        (whole, benefits), (paying, free, scaled) = reserves(t), y[:3]
        held, kept = paying * whole + scaled * benefits, max(whole, 0)
        interest, expenses = (r - star) * held, -7 * (paying + free)
        mortality = (tariff - mu) * (1000 * (paying + scaled) - held)
        lapse = surrender * (held - 0.9 * (paying * kept + scaled * benefits)) + paid_up * paying * (
            whole - kept
        )
        return [
            -(mu + surrender + paid_up) * paying,
            paid_up * paying - (mu + surrender) * free,
            paid_up * paying * kept / benefits - (mu + surrender) * scaled,
            *(math.exp(-r * t) * x for x in (interest, mortality, lapse, expenses)),
        ]

    years = np.arange(7.0)
    y = solve_ivp(slopes, (0, 6), [1, 0, 0, 0, 0, 0, 0], t_eval=years, rtol=1e-10, atol=1e-10).y
    expected = pd.DataFrame((np.diff(y[3:], prepend=0) * 1.03**years).T)
    expected.columns = ["interest", "mortality", "lapse", "expenses"]
    floor = y[0] * [max(-reserves(t)[0], 0) for t in years]
    expected["reserve_floor"] = np.append(0, 1.03 * floor[:-1] - floor[1:])
    payments = {
        "premium": {"state": "alive", "amount": 230, "kind": "premium"},
        "death": benefit(1000, transition=DEATH),
        "maturity": benefit(1000, at=7),
        "upkeep": {"state": "alive", "amount": 7, "kind": "expense"},
    }
    options = rich.endowment(worth="0.9 * technical_reserve", state="alive")["options"]
    forces = {"mortality": mu, "surrender": surrender, "paid_up": paid_up}
    rates = {n: {"intensity": x, "risk": n if n == "mortality" else "lapse"} for n, x in forces.items()}
    results = profit_test(
        life(payments, term=7, options=options),
        {"one": {"policy_time": 1}},
        rates,
        0.03,
        {"interest": 0.01, "rates": {"mortality": {"intensity": tariff}}},
        {"risk_discount_rate": 0.03, "negative_reserves": False},
    )
    assert floor[0] > 300 and results.summary["profit_test"]["reserve"] == pytest.approx(0, abs=1e-9)
    found = signature(results, "one")[expected.columns].reindex(range(7), fill_value=0.0)
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=2e-3)


def assert_worth_the_reserve_less_the_best_estimate(results, tolerance):
    policies = results.policies.set_index("cohort")
    net = policies.get("best_estimate_net", policies["best_estimate"])
    gross = policies.filter(like="pv_").abs().sum(axis=1) + policies["technical_reserve"].abs()
    discount = np.vectorize(discount_function(CURVE))
    for business, rows in results.profit_signature.query("cohort != '(portfolio)'").groupby("business"):
        worth = (rows["profit"] * discount(rows["t"].astype(float))).groupby(rows["cohort"]).sum()
        expected = policies["technical_reserve"] * (business == "in_force") - net
        assert ((worth - expected) / gross)[worth.index].abs().max() < tolerance


def test_with_duration_a_margin_in_one_rate_shows_in_its_source_alone():
    product = {
        "states": ["active", "sick"],
        "term": 4,
        "transitions": {"active -> sick": "disability", "sick -> active": "recovery"},
        "payments": {"income": benefit(1000, state="sick", waiting=0.25)},
    }
    forces = {"disability": "0.05", "recovery": "(0.2 + exp(-duration))"}
    rates = {name: {"intensity": f"{name}_level * {x}", "risk": name} for name, x in forces.items()}
    technical = {"interest": 0.02, "rates": {name: {"intensity": x} for name, x in forces.items()}}
    tariff = {"state": "sick", "policy_time": 1, "duration": 0.1, "disability_level": 1, "recovery_level": 1}
    book = {"tariff": tariff} | {name: tariff | {f"{name}_level": 1.3} for name in forces}
    results = profit_test(product, book, rates, 0.02, technical, {"risk_discount_rate": 0.02})
    values, policies = (table.set_index("cohort") for table in (results.profit_test, results.policies))
    margins = policies["technical_reserve"] - policies["best_estimate"]
    assert margins["disability"] < -1 and margins["recovery"] > 100
    for case in book:
        expected = [margins[case] * (source == case) for source in SOURCES]
        assert values.loc[case, list(SOURCES)].to_list() == pytest.approx(expected, abs=0.02)


def test_on_a_clock_with_duration_options_and_reinsurance():
    case = rich.CASES["annual"]
    basis, technical = rich.bases(case)
    book = dict(enumerate([*case.policies, rich.NEW | {"policy_time": -1.3}]))
    settings = {"basis": basis, "tables": rich.TABLES, "reinsurance": rich.REINSURANCE}
    results = profit_test(
        case.product, book, None, CURVE, technical, {"risk_discount_rate": 0.07}, **settings
    )
    assert_worth_the_reserve_less_the_best_estimate(results, 1e-12)


def test_a_boundary_certain_moves_a_pool_and_scenarios():
    product = {
        "states": ["active", "well", "ill", "dead"],
        "term": 12,
        "transitions": {
            "active -> well": "retiring",
            "active -> ill": "inception",
            "well -> dead": "mortality",
            "ill -> dead": "frail",
        },
        "pooled_states": {"retired": ["well", "ill"]},
        "contract_boundary": {"at": "boundary", "value": "0.9 * technical_reserve"},
        "payments": {"light": benefit(100, state="well"), "heavy": benefit(300, state="ill", frequency=4)},
    }
    shared = {"retiring": {"intensity": 0.2}, "inception": {"intensity": 0.1, "risk": "disability"}}
    rates = shared | {
        "mortality": {"annual": "max(policy_time >= ours, 0.02)", "risk": "mortality"},
        "frail": {"intensity": 0.1, "risk": "mortality"},
    }
    tariff = shared | {"mortality": {"annual": "max(policy_time >= 9, 0.02)"}, "frail": {"intensity": 0.1}}
    plain = {"state": "well", "policy_time": 3, "boundary": 99, "ours": 9}
    book = {
        "sooner": plain | {"ours": 7},
        "later": plain | {"ours": 10.5},
        "pooled": plain | {"state": "retired"},
        "bounded": plain | {"state": "active", "boundary": 5},
        "beyond": plain | {"state": "active", "boundary": 2},
    }
    basis = {
        "scenarios": [{"weight": 0.3, "factors": {"frail": 2}}, {"weight": 0.7, "factors": {"frail": 1}}]
    }
    technical, test = {"interest": 0.01, "rates": tariff}, {"risk_discount_rate": 0.07}
    results = profit_test(product, book, rates, CURVE, technical, test, basis=basis)
    assert_worth_the_reserve_less_the_best_estimate(results, 1e-6)
    sooner, bounded = signature(results, "sooner"), signature(results, "bounded")
    discount = discount_function(CURVE)
    assert sooner["mortality"][5] * discount(5) == pytest.approx(sooner["reserve"][4] * discount(4))
    released = bounded["lapse"][bounded["lapse"] != 0]
    assert list(released.index) == [3] and 0 < released[3] < 0.1 * bounded["reserve"][2]


def test_sources_that_do_not_add_up_stop_the_close(monkeypatch):
    interest = Sources._interest
    monkeypatch.setattr(Sources, "_interest", lambda *arguments: 1.01 * interest(*arguments))
    with pytest.raises(thiele.BadInput, match="sources miss a cohort's profit"):
        profit_test(ENDOWMENT, {"one": SAVING}, RATES, 0.04, TARIFF, {"risk_discount_rate": 0.04})


@pytest.mark.parametrize(
    ("profits", "rate", "note"),
    [
        ([0, -100, 0, 121, 0], 0.1, ""),
        ([100, -110], 0.1, "gains come before losses, so a lower rate is better"),
        ([-100, 230, -132], math.nan, "several: 10.00%, 20.00%"),
        ([-100, 150, -100], math.nan, "none: no rate makes the value 0"),
        ([-1, -2], math.nan, "none: no year has a gain"),
    ],
)
def test_rates_of_return(profits, rate, note):
    assert internal_rate(np.array(profits, dtype=float)) == (pytest.approx(rate, nan_ok=True), note)


def test_a_long_signature_with_one_change_of_sign_has_one_rate():
    random = np.random.default_rng(1)
    for rate in random.uniform(-0.05, 2, 10):
        t = np.arange(1, 90)
        gains = random.uniform(0.1, 1, len(t)) * np.exp(-((t / 22) ** 2))
        assert rates_of_return(np.append(-gains @ (1 + rate) ** -t, gains)) == pytest.approx([rate], rel=1e-7)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ({"risk_discount_rate": 0.07}, "takes its reserves from the technical basis"),
        ({"risk_discount_rate": 7}, "a rate such as 0.07 for 7%"),
        ({}, "risk_discount_rate"),
        ({"risk_discount_rate": 0.07, "capital": {"cost": 0.06}}, "does not say how much capital"),
    ],
)
def test_bad_input(test, message, tmp_path):
    assert message in "".join(
        map(str, read_close_file(company(tmp_path, analyses__profit_test=test)).problems)
    )


def test_the_keys_of_the_manual(tmp_path):
    path = company(
        tmp_path, bases__technical__interest=0.01, bases__technical__rates__mortality={"annual": 0}
    )
    path.write_text(path.read_text() + blocks("docs/profit-test.md", "yaml")[0])
    assert read_close_file(path).problems == []
