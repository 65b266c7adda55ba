"""Worst cases, against the worked contract of Christiansen and Denuit, searches and identities."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, life, value
from risk_cases import (
    AWKWARD,
    AWKWARD_POLICIES,
    DEATH,
    DISABILITY,
    DISABILITY_RATES,
    PREMIUMS,
    awkward,
    disability,
    makeham,
    used_by,
    yearly,
    yearly_product,
    yearly_value,
)
from scipy.optimize import minimize

import thiele

ALL = ["I", "II", "III", "sum_at_risk"]
COLUMNS = [
    "worst_case_i",
    "worst_case",
    "worst_case_iii",
    "worst_case_sum_at_risk",
    "worst_case_sum_at_risk_2",
]
BANDS = {"A": [0.9393242, 1.064595], "B": [0.75, 1.15]}
REFUND = (
    "19.6950773 * (age < 65) + (age >= 65) * (age < 85) * (5.2623202 * 1.0225^(policy_time - 55)"
    " + 1.0225^(policy_time - floor(policy_time)) * (1 - 1.0225^(floor(policy_time) - 54)) / 0.0225)"
)


@functools.cache
def refunding_annuity(band):
    """Its sum at death is the reserve at 65 until then, and the reserve itself from there to 85."""
    worst_case = {"bands": {"mortality": BANDS[band]}, "approaches": ALL, "write_rates": True}
    analyses = {"worst_case": worst_case, "netting": {"band": BANDS[band]}}
    return yearly([{"annuity": 1, "premium": 0.41603594}], analyses, yearly_product(REFUND))


def factors_written(results, approach, move, best_estimate):
    table = results.safe_side_rates
    table = table[(table["approach"] == approach) & (table["move"] == move)]
    table = table[table["policy_id"] == table["policy_id"].iloc[0]]
    return -np.log1p(-table["q"].to_numpy()) / best_estimate(table["t"].to_numpy())


@pytest.mark.parametrize(
    ("band", "reserves", "uniform", "switch", "last_rise"),
    [
        (
            "A",
            [0.139371, 0.086193, 0.053576, 0.085166, 0.086193],
            [-0.053258, 0.059960, 0.404315],
            64.906,
            61,
        ),
        (
            "B",
            [0.444881, 0.251472, 0.161513, 0.228767, 0.251457],
            [-0.189057, 0.143033, 1.330269],
            64.434,
            60,
        ),
    ],
)
def test_an_annuity_with_a_refund(band, reserves, uniform, switch, last_rise):
    results, (lower, upper) = refunding_annuity(band), BANDS[band]
    assert yearly_value(1, {"age": 85, "annuity": 1}) == pytest.approx(5.2623202, abs=1e-6)
    assert results.summary["best_estimate"] == pytest.approx(0, abs=1e-5)
    assert results.policies.loc[0, COLUMNS].to_list() == pytest.approx(reserves, abs=1e-5)
    netting = results.summary["netting"]
    found = [netting["all_lower"], netting["all_upper"], netting["death_part"] + netting["survival_part"]]
    assert found == pytest.approx(uniform, abs=1e-5)

    def force(t):
        return makeham(30.5 + np.floor(t + 1e-9))

    at_upper = (factors_written(results, "II", DEATH, force) - lower) / (upper - lower)
    assert 30 + at_upper[: 84 * 12].sum() / 12 == pytest.approx(switch, abs=0.01)
    best = force(np.arange(84))
    steps = np.diff(factors_written(results, "III", DEATH, force)[: 84 * 12 : 12] * best) / np.diff(best)
    assert steps == pytest.approx(np.where(np.arange(31, 114) <= last_rise, upper, lower), abs=1e-6)


def test_three_states():
    deaths, states = {"ad": [0.75, 1.15], "id": [0.75, 1.15]}, [{}, {"state": "i"}]
    results = disability(0.7, {"worst_case": {"bands": deaths, "write_rates": True}}, states)
    assert results.policies["worst_case"].to_list() == pytest.approx([0.0169597, 11.3127852], abs=1e-6)
    active, disabled = (
        factors_written(results, "II", move, lambda t, times=times: times * makeham(30 + t + 1 / 24))[:420]
        for move, times in (("a -> d", 1), ("i -> d", 2))
    )
    assert active == pytest.approx(1.15, abs=1e-4)
    assert (1.15 - disabled).sum() / 0.4 / 12 == pytest.approx(34.29, abs=0.02)
    assert disabled[[0, -1]] == pytest.approx([0.75, 1.15], abs=1e-4)

    results = disability(
        0.7, {"worst_case": {"bands": deaths | {"ai": [0.8, 1.35], "ia": [0.8, 1.2]}}}, states
    )
    assert results.policies["worst_case"].to_list() == pytest.approx([0.1959012, 12.5857904], abs=1e-6)
    assert results.summary["worst_case"]["worst_case"] == pytest.approx(0.1959012 + 12.5857904, abs=1e-5)


def test_the_rates_written_serve_as_a_technical_basis():
    bands = {rate: [0.8, 1.25] for rate in DISABILITY_RATES}
    policies = pd.DataFrame({"policy_id": ["007", "7"], "age": [30.2, 41.7], "policy_time": [0, 7.3]})
    policies = policies.assign(premium=PREMIUMS[5], death_sum=[5, 2])
    analyses = {"worst_case": {"bands": bands, "approaches": ["III"], "write_rates": True}}
    worst = value(DISABILITY, policies, DISABILITY_RATES, 0.03, analyses=analyses)
    technical = {
        "interest": 0.03,
        "rates": {
            r: {"annual": f"safe(way, policy_id, '{m}', t)"} for m, r in DISABILITY["transitions"].items()
        },
    }
    for approach, column in (("II", "worst_case"), ("III", "worst_case_iii")):
        tables, chosen = {"safe": worst.safe_side_rates}, policies.assign(way=approach)
        results = value(DISABILITY, chosen, DISABILITY_RATES, technical=technical, tables=tables)
        gaps = results.policies["technical_reserve"] - worst.policies[column]
        assert (gaps.abs() < 1e-5 * (worst.policies["pv_benefit"] - worst.policies["pv_premium"])).all()


@pytest.mark.parametrize("decrements", ["given", "ordered"])
def test_on_a_clock_approach_two_is_the_best_of_all_choices(decrements):
    product = life(
        {
            "maturity": benefit(100, at=4),
            "death": benefit("130 - 20 * t", transition=DEATH),
            "refund": benefit("72 + 9 * t", transition="alive -> lapsed"),
        },
        states=["alive", "lapsed", "dead"],
        transitions={"alive -> lapsed": "lapse", DEATH: "mortality"},
        term=4,
        clock="annual",
        decrements=decrements,
    )

    def reserve(factors):
        later = 100
        for t, (lapse, death) in reversed(list(enumerate(np.reshape(factors, (4, 2))))):
            lapsing, dying = -np.expm1([-0.2 * lapse, -0.3 * death])
            dying *= 1 - lapsing * (decrements == "ordered")
            later = (lapsing * (72 + 9 * t) + dying * (130 - 20 * t) + (1 - lapsing - dying) * later) / 1.03
        return later

    rates = {"lapse": {"intensity": 0.2}, "mortality": {"intensity": 0.3}}
    analyses = {"worst_case": {"bands": dict.fromkeys(rates, (0, 2))}}
    found = value(product, [{"count": 3}], rates, analyses=analyses).policies["worst_case"][0]
    assert found == pytest.approx(3 * max(map(reserve, itertools.product([0, 2], repeat=8))), rel=1e-12)


@pytest.mark.parametrize("name", AWKWARD)
def test_no_basis_in_the_band_is_worse(name):
    rates, random = used_by(AWKWARD[name]), np.random.default_rng(1)
    waves = pd.DataFrame({f"{k}{i}": random.uniform(-1, 1, 40) for k in "ab" for i in range(len(rates))})
    factors = {r: f"0.7 + 0.7 * (a{i} * (t - 6 - 6 * b{i}) > 0)" for i, r in enumerate(rates)}
    tried = awkward(name, None, factors, waves.merge(AWKWARD_POLICIES, how="cross")).policies["best_estimate"]
    tried = tried.to_numpy().reshape(-1, 2).max(axis=0)
    bands = {"bands": dict.fromkeys(rates, (0.7, 1.4)), "approaches": ["sum_at_risk"]}
    table = awkward(name, {"worst_case": bands}).policies
    ladder = table[["best_estimate", *COLUMNS[-2:], "worst_case"]].to_numpy()
    assert (np.diff(ladder) > -1e-3).all() and (tried < table["worst_case"] + 1e-3).all()
    assert (tried - ladder[:, 0] > 0.8 * (ladder[:, -1] - ladder[:, 0])).all()


@pytest.mark.parametrize("clock", [{}, {"clock": "monthly"}])
def test_where_the_sum_at_risk_keeps_its_sign_all_are_the_uniform_shock(clock):
    """For an annuity, except that III starts from the best estimate's rate."""
    product = life({"annuity": benefit(frequency=12, timing="arrears")}, term=20, **clock)
    rates, policy = {"mortality": {"annual": "0.01 * 1.1^floor(t + 0.3)"}}, [{"policy_time": 0.41}]
    analyses = {"worst_case": {"bands": {"mortality": [0.6, 1.3]}, "approaches": ALL}}
    found = value(product, policy, rates, analyses=analyses).policies.loc[0, COLUMNS].to_list()
    scenario = {"scenarios": [{"weight": 1, "factors": {"mortality": 0.6}}]}
    uniform = value(product, policy, rates, basis=scenario).summary["best_estimate"]
    flatter = {"mortality": {"intensity": "-0.4 * log(0.99) - 0.6 * log(1 - 0.01 * 1.1^floor(t + 0.3))"}}
    third = value(product, policy, flatter).summary["best_estimate"]
    assert found == pytest.approx([uniform, uniform, third, uniform, uniform], rel=1e-6)


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
def test_approach_one_on_an_endowment_with_monthly_premiums(clock):
    """Each dated payment takes its own bound, and so does the fall of the discounted sum at death."""
    payments = {
        "premium": {"state": "alive", "amount": 6, "kind": "premium", "frequency": 12},
        "maturity": benefit(100, at=10),
        "death": benefit(70, transition=DEATH),
    }
    analyses = {"worst_case": {"bands": {"mortality": [0.5, 1.5]}, "approaches": ["I"]}}
    rates, r = {"mortality": {"intensity": 0.04}}, np.log(1.03)
    found = value(life(payments, term=10, **clock), [{"count": 1}], rates, analyses=analyses)
    months, years = np.arange(120) / 12, np.arange(1, 10)
    premiums = 0.5 * np.exp(-r * months - 0.06 * (np.floor(months) if clock else months)).sum()
    cover = 70 * (1 - r / (r + 0.06) * -np.expm1(-10 * (r + 0.06)))
    if clock:
        cover = 70 / 1.03 * (1 - 0.03 * np.exp(-(r + 0.06) * years).sum())
    exact = cover - premiums + 30 * np.exp(-10 * (r + 0.02))
    assert found.policies["worst_case_i"][0] == pytest.approx(exact, rel=1e-7)


def test_approach_three_against_a_general_optimiser_and_the_order_of_all():
    random = np.random.default_rng(2)
    rows = [
        {"age": 60, "annuity": 1, "death_sum": random.uniform(5, 25), "cover": random.integers(5, 40)}
        for _ in range(3)
    ]
    table = yearly(rows, {"worst_case": {"bands": {"mortality": [0.7, 1.2]}, "approaches": ALL}}).policies
    ladder = table[["best_estimate", "worst_case_iii", "worst_case", "worst_case_i"]].to_numpy()
    assert (np.diff(ladder) > 0).all()
    best = makeham(60.5 + np.arange(55))
    for row, found in zip(rows, table["worst_case_iii"], strict=True):

        def loss(steps, row=row):
            return -yearly_value((best[0] + np.append(0, (steps * np.diff(best)).cumsum())) / best, row)

        searched = [minimize(loss, np.full(54, x), bounds=[(0.7, 1.2)] * 54, tol=1e-12) for x in (0.7, 1.2)]
        assert found == pytest.approx(-min(search.fun for search in searched), abs=2e-5)


def test_a_band_on_a_rate_that_jumps_with_the_duration():
    """Recovery always saves, so the worst case is the lower factor throughout."""
    product = {
        "states": ["alive", "ill"],
        "term": 6,
        "transitions": {"alive -> ill": "inception", "ill -> alive": "recovery"},
        "payments": {"annuity": benefit(state="ill")},
    }
    rates = {
        "inception": {"intensity": 0.02},
        "recovery": {"intensity": "slow * (0.2 + 1.8 * (duration < 1))"},
    }
    analyses = {"worst_case": {"bands": {"recovery": [0.6, 1.4]}}}
    table = value(product, [{"slow": 1}, {"slow": 0.6}], rates, analyses=analyses).policies
    assert table["worst_case"][0] == pytest.approx(table["best_estimate"][1], rel=2e-4)


def test_a_free_policy_has_worst_rates_of_its_own():
    """At half its sums it holds more than its death sum from the start, and the paying one far less."""
    policies = pd.DataFrame({"state": ["alive", "alive (free)"], "free_policy_factor": [None, 0.5]})
    analyses = {"worst_case": {"bands": {"mortality": [0.7, 1.4]}, "write_rates": True}}
    rates = awkward("options", analyses, policies=policies.assign(age=37, policy_time=0)).safe_side_rates
    assert (np.log1p(-rates["q"][rates["t"] == 0]) / np.log1p(-0.002 / 1.1**3)).to_list() == pytest.approx(
        [1.4, 0.7]
    )


def test_given_decrements_that_a_band_takes_above_one_have_no_worst_case():
    with pytest.raises(thiele.CloseFailed, match="row 1: within its bands"):
        awkward(
            "given decrements",
            {"worst_case": {"bands": {"lapse": [1, 5]}}},
            {"lapse": 30},
            AWKWARD_POLICIES[:1],
        )


def test_a_band_of_no_width_gives_the_best_estimate():
    row = {"at_65": 1, "death_sum": 0.6, "premium": 0.01}
    table = yearly([row], {"worst_case": {"bands": {"mortality": [1, 1]}, "approaches": ALL}}).policies
    assert table.loc[0, COLUMNS].to_list() == pytest.approx([yearly_value(1, row)] * 5, rel=1e-7)
