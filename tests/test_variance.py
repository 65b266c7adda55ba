"""The variance by source and the simulated quantile, against printed tables and closed forms."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import benefit, life, value
from risk_cases import DEATH, YEARLY_PREMIUM, disability
from scipy.integrate import quad
from scipy.stats import norm

VASICEK = {"model": "vasicek", "speed": 0.1, "volatility": 0.01}
RATES = ["ai", "ia", "ad", "id"]


def deviations(results, cohort="(portfolio)"):
    table = results.variance[results.variance["cohort"] == cohort]
    return dict(zip(table["noise"].where(table["noise"] != "", table["part"]), table["std_dev"], strict=True))


def simulated(results, part, cohort="(portfolio)"):
    return results.simulation.set_index(["cohort", "part"]).loc[cohort, part]


def noise(model, *rates, volatility=0.08):
    return {"model": model, "rates": list(rates), "volatility": volatility}


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("additive", [0.0471435, 0.0388234, 0.0668794, 0.0025159, 0.1696824, 0.0675930]),
        ("relative", [0.1390150, 0.0388234, 0.1603543, 0.0047250, 0.2591359, 0.1639276]),
    ],
)
def test_a_disability_cover(model, expected):
    noises = {"interest": VASICEK} | {rate: noise(model, rate) for rate in RATES}
    results = disability(5, {"variance": {"noise": noises}}, [{}, {"count": 400}])
    one, many = deviations(results, "0"), deviations(results, "1")
    assert [one[name] for name in [*RATES, "basis"]] == pytest.approx(expected[:5], abs=1e-6)
    assert (one["unsystematic"], one["financial"]) == pytest.approx((1.9995406, 0.1434683), abs=1e-6)
    assert one["total"] == pytest.approx(math.hypot(1.9995406, expected[4]), abs=1e-6)
    assert (many["unsystematic"], many["basis"]) == pytest.approx(
        (20 * one["unsystematic"], 400 * one["basis"])
    )
    whole = results.summary["variance"]
    assert (whole["unsystematic"], whole["basis"]) == pytest.approx(
        (401**0.5 * 1.9995406, 401 * one["basis"])
    )

    shared = {"noise": {"deaths": noise(model, "ad", "id")}}
    correlated = {"noise": noises, "correlations": [{"between": ["ad", "id"], "value": 1}]}
    assert deviations(disability(5, {"variance": shared}))["deaths"] == pytest.approx(expected[5], abs=1e-6)
    biometric = deviations(disability(5, {"variance": correlated}))["biometric"]
    assert biometric == pytest.approx(math.hypot(*expected[:2], expected[5]), abs=1e-6)


COHORT_1975 = """610 604 612 636 673 720 778 851 929 1007 1084 1161 1236 1315 1400 1490 1591 1703 1820 1943
2068 2204 2344 2485 2621 2748 2871 3001 3145 3315 3518 3780 4102 4477 4884 5296 5740 6291 6858 7444
8062 8731 9485 10345 11343 12563 14012 15769 17894 20474 23616 27382 31867 37112 43185 50166 58085
67034 77069 88218 98211 107011 115873 124767 133647 142466 151182 159768 168271 176696 182773 191086
199435 207816 216228 224668 233131 241615 250114 258622 267133 275638 284128 292593 301021 309396
317703 325925 334038 342021 349845"""
CIR = [(0.22014, 0.0187, 0.4833, 0.1156, 0.01806), (0.98898, 0.0010, 0.0586, 0.0453, 0.00797)]


def thesis(model, amounts, **more):
    """Scenario 1 of Christiansen's thesis: a man of 30 with a pure endowment, term cover or an annuity."""
    t, noises = np.arange(0.5, 92, 0.5), {"mortality": noise(model, "mortality")}
    integral = 0.03756 * t
    for i, (weight, a, k, sigma, start) in enumerate(CIR):
        integral += weight * (a / k * t + (start - a / k) * -np.expm1(-k * t) / k)
        noises[f"x{i}"] = {"model": "cir", "weight": weight, "speed": k, "volatility": sigma}
        noises[f"x{i}"] |= {"start": start, "mean": a / k}
    product = life(
        {
            "premium": YEARLY_PREMIUM,
            "endowment": benefit("amount * (kind == 0)", at=35),
            "death": benefit("amount * (kind == 1)", transition=DEATH, until=35),
            "annuity": benefit("amount * (kind == 2)", frequency=1) | {"from": 35},
        },
        term="35 + 56 * (kind == 2)",
    )
    return value(
        product,
        pd.DataFrame({"age": 30, "kind": range(3), "premium": 0.06466, "amount": amounts}),
        {"mortality": {"intensity": "q(age) / (1 - (age - floor(age)) * q(age))"}},
        pd.DataFrame({"maturity": t, "spot": np.expm1(integral / t)}),
        tables={"q": pd.DataFrame({"age": range(30, 121), "q": 1e-6 * np.array(COHORT_1975.split(), float)})},
        cohorts=["kind"],
        analyses={"variance": {"noise": noises} | more},
    )


def test_the_printed_table_of_the_thesis():
    amounts = [8.4155, 48.4509, 0.6766]
    results = thesis("additive", amounts, simulation={"paths": 40_000})
    assert (0.06466 / -results.policies["pv_premium"]).to_list() == pytest.approx([0.06466] * 3, abs=1e-5)
    worth_one = (amounts / results.policies["pv_benefit"]).to_list()
    assert worth_one == pytest.approx([8.4159, 48.4534, 0.6766], rel=2e-4)
    table = pd.DataFrame([deviations(results, str(kind)) for kind in range(3)])
    assert table["unsystematic"].to_list() == pytest.approx([0.2286, 4.5165, 0.3210], abs=3e-4)
    assert table["biometric"].to_list() == pytest.approx([0.0101, 0.1384, 0.0232], abs=1e-4)
    assert table["financial"].to_list() == pytest.approx([0.2485, 0.0601, 0.3312], abs=6e-4)
    assert table["basis"].to_list() == pytest.approx([0.2487, 0.1509, 0.3320], abs=6e-4)
    table = pd.DataFrame([simulated(results, "basis", str(kind)) for kind in range(3)])
    assert table["std_dev"].to_list() == pytest.approx([0.2092, 0.1534, 0.2762], rel=0.02)
    assert table["mean"].to_list() == pytest.approx([0.035, 0.006, 0.062], abs=0.005)

    relative = thesis("relative", amounts)
    found = [deviations(relative, str(kind))["biometric"] for kind in range(3)]
    assert found == pytest.approx([0.0212, 0.2730, 0.0947], abs=1e-4)


def lognormal(mean, deviation):
    """Of mean * (exp(X) - 1), where X is normal about 0."""
    return {
        "mean": mean * math.expm1(deviation**2 / 2),
        "std_dev": mean * math.sqrt(math.expm1(deviation**2) * math.exp(deviation**2)),
        "quantile": mean * math.expm1(norm.ppf(0.995) * deviation),
    }


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
def test_a_pure_endowment_is_lognormal(clock):
    """The integrals of both forces are normal, and correlated."""
    variance = {
        "noise": {"rates": VASICEK, "deaths": noise("relative", "mortality", volatility=0.04)},
        "correlations": [{"between": ["rates", "deaths"], "value": -0.5}],
        "simulation": {"paths": 20_000, "seed": 3},
    }
    product = life({"maturity": benefit(at=20)}, term=20, **clock)
    rates = {"mortality": {"intensity": 0.05}}
    results = value(product, [{"policy_time": 0.1}], rates, 0.02, analyses={"variance": variance})
    loadings = {
        "financial": lambda s: 0.1 * -math.expm1(-0.1 * s),
        "biometric": lambda s: 0.002 * s,
    }
    exact = {part: quad(lambda s, f=f: f(s) ** 2, 0, 19.9)[0] for part, f in loadings.items()}
    exact["basis"] = (
        sum(exact.values()) - quad(lambda s: math.prod(f(s) for f in loadings.values()), 0, 19.9)[0]
    )
    mean = results.summary["best_estimate"]
    for part, variance in exact.items():
        assert deviations(results)[part] == pytest.approx(mean * variance**0.5, rel=1e-5)
        found, expected = simulated(results, part), lognormal(mean, variance**0.5)
        assert found["mean"] == pytest.approx(expected["mean"], abs=4 * expected["std_dev"] / 20_000**0.5)
        assert found["std_dev"] == pytest.approx(expected["std_dev"], rel=0.04)
        assert found["quantile"] == pytest.approx(expected["quantile"], abs=4 * found["standard_error"])
        assert 0.005 < found["standard_error"] / expected["quantile"] < 0.03
        assert results.summary["simulation"][part] == found.to_dict()


@functools.cache
def annuitants(model, volatility, rows):
    random = np.random.default_rng(5)
    policies = pd.DataFrame({"age": random.uniform(65, 90, 60), "pension": random.lognormal(size=60)})
    variance = {
        "noise": {"deaths": noise(model, "mortality", volatility=volatility)},
        "simulation": {"paths": 2000, "rows": rows},
    }
    product = life({"pension": benefit("pension")}, term="105 - issue_age")
    rates = {"mortality": {"intensity": "0.00002 * 1.1^age"}}
    return value(product, policies, rates, analyses={"variance": variance})


@pytest.mark.parametrize("model", ["relative", "additive"])
def test_a_sample_of_rows_stands_for_all(model):
    sampled, whole = (simulated(annuitants(model, 0.05, rows), "biometric") for rows in (12, 60))
    sampling = math.sqrt(sampled["standard_error"] ** 2 - 0.8 * whole["standard_error"] ** 2)
    assert 0 < abs(sampled["quantile"] - whole["quantile"]) < 3 * sampling < 0.2 * whole["quantile"]
    calm = annuitants(model, 0.002, 12)
    assert simulated(calm, "biometric")["std_dev"] == pytest.approx(deviations(calm)["biometric"], rel=0.05)


def test_one_large_row_does_not_crowd_out_the_others():
    policies = pd.DataFrame(
        {"age": [65, *np.linspace(60, 70, 30)], "pension": [0] + [1] * 30, "sum": [1e6] + [0] * 30}
    )
    product = life({"pension": benefit("pension"), "sum": benefit("sum", at=0)}, term=45)

    def quantile(rows):
        variance = {
            "noise": {"deaths": noise("relative", "mortality")},
            "simulation": {"paths": 2000, "rows": rows},
        }
        rates = {"mortality": {"intensity": "0.00002 * 1.1^age"}}
        return simulated(value(product, policies, rates, analyses={"variance": variance}), "biometric")

    sampled = quantile(15)
    assert sampled["quantile"] == pytest.approx(quantile(31)["quantile"], abs=3 * sampled["standard_error"])


def test_wild_noise_stays_within_what_an_annuity_can_be_worth():
    variance = {
        "noise": {"deaths": noise("additive", "mortality", volatility=0.4)},
        "simulation": {"paths": 2000},
    }
    product, rates = life({"pension": benefit()}, term=60), {"mortality": {"intensity": 0.08}}
    found = simulated(value(product, [{"count": 1}], rates, 0.03, analyses={"variance": variance}), "basis")
    assert 0 < found["mean"] < found["std_dev"] < found["quantile"] < 1 / 0.03


def test_what_is_paid_now_has_no_interest_risk():
    product, analyses = life({"sum": benefit(at=0)}, term=1), {"variance": {"noise": {"rates": VASICEK}}}
    assert (
        deviations(value(product, [{"count": 1}], {"mortality": {"annual": 0}}, analyses=analyses))["total"]
        == 0
    )


def test_scenarios_are_a_source_of_their_own():
    basis = {"scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 2}}]}
    product, rates = life({"maturity": benefit(at=10)}, term=10), {"mortality": {"intensity": 0.03}}
    analyses = {"variance": {"noise": {"rates": VASICEK | {"speed": 0}}}}
    found = deviations(value(product, [{"count": 50}], rates, 0, basis, analyses=analyses))
    p = np.exp([-0.3, -0.6])
    assert found["(scenarios)"] == found["biometric"] == pytest.approx(50 * p.std())
    assert found["financial"] == pytest.approx(50 * p.mean() * 0.01 * (10**3 / 3) ** 0.5, rel=1e-4)
    assert found["unsystematic"] == pytest.approx((50 * (p * (1 - p)).mean()) ** 0.5, rel=1e-5)
