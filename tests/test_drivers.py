"""Random drivers, against closed forms, the backward equation in the drivers, and scenarios."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from change_helpers import Change, close
from feynman_kac import FeynmanKac
from helpers import benefit, company, life, read_close_file, value
from manual import blocks
from scipy.integrate import quad

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest import drivers as reader
from thiele.tasks.report.headline import warnings
from thiele.valuation.distribution import generations
from thiele.valuation.drivers import simulation
from thiele.valuation.drivers.affine import affine_form
from thiele.valuation.drivers.transitions import moments
from thiele.valuation.model.process import Diffusion
from thiele.valuation.solver import engine

CIR = {"model": "cir", "start": 0.7, "mean": 1.2, "speed": 0.1, "volatility": 0.3}
OU = {"model": "ornstein_uhlenbeck", "start": 0.3, "mean": 0, "speed": 0.1, "volatility": 0.15}
DELTA = math.log(1.03)
ANNUITY = life({"pension": benefit()}, term=20)
DISABILITY = {
    "states": ["active", "disabled", "dead"],
    "term": 15,
    "transitions": {
        "active -> disabled": "inception",
        "active -> dead": "mortality",
        "disabled -> dead": "ill",
    },
    "payments": {"annuity": benefit(state="disabled"), "sum": benefit(2, transition="active -> dead")},
}
TECHNICAL = {"interest": 0.01, "rates": {"mortality": {"intensity": 0.03}, "lapse": {"intensity": 0}}}
PATHS = "path,year,x\n" + "a,2026,1\na,2030,2\na,2050,2\nb,2026,0.5\nb,2030,3\nb,2050,3\n"


@pytest.fixture(autouse=True)
def short_paths(monkeypatch):
    monkeypatch.setattr(simulation, "HORIZON", 30)


def mortality(formula):
    return {"intensity": formula, "risk": "mortality"}


def bases(formula, **drivers):
    return {"best_estimate": {"rates": {"mortality": mortality(formula)}, "drivers": drivers}}


def rates_of(results, source, target):
    table = results.forward_rates.query(
        "definition == 'state_wise' and source == @source and target == @target"
    )
    return table["rate"].to_numpy()[1:]


def cir_survival(b, t, law=CIR):
    """E exp(-b * integral of X): the bond price of Cox, Ingersoll and Ross."""
    speed, variance = law["speed"], law["volatility"] ** 2
    root = math.sqrt(speed**2 + 2 * variance * b)
    below = (root + speed) * math.expm1(root * t) + 2 * root
    level = (2 * root * math.exp((root + speed) * t / 2) / below) ** (2 * speed * law["mean"] / variance)
    return level * math.exp(-2 * b * law["start"] * math.expm1(root * t) / below)


def test_cir_mortality_has_its_closed_form_and_the_shocks_of_the_backward_equation():
    results = value(ANNUITY, {}, {"mortality": mortality("0.002 + 0.03 * x")}, basis={"drivers": {"x": CIR}})

    def survival(t):
        return math.exp(-0.002 * t) * cir_survival(0.03, t)

    annuity = quad(lambda t: math.exp(-DELTA * t) * survival(t), 0, 20)[0]
    assert results.summary["best_estimate"] == pytest.approx(annuity, rel=1e-6)
    forward = [math.log(survival(t - 1e-4) / survival(t + 1e-4)) / 2e-4 for t in range(1, 20)]
    assert rates_of(results, "alive", "dead") == pytest.approx(forward, rel=1e-6)
    flows = [quad(survival, year, year + 1)[0] for year in range(20)]
    assert results.cash_flows["amount"].to_numpy() == pytest.approx(flows, rel=1e-6)
    assert results.hedges["market_value"].sum() == pytest.approx(annuity, rel=1e-6)

    reference = FeynmanKac([CIR], lambda x: {(0, 1): 0.002 + 0.03 * x}, [1], {}, DELTA, 20)
    assert reference.value() == pytest.approx(annuity, rel=1e-7)
    assert results.scr_runoff["life"][:20].to_numpy() == pytest.approx(
        reference.losses({(0, 1): 0.8}), rel=1e-3
    )
    assert results.summary["drivers"]["methods"] == {"product": "riccati"}
    assert results.summary["drivers"]["standard_error"] == 0


def test_the_drivers_are_common_to_a_row_and_to_its_scenarios():
    """Given the path, the survivors of n lives are binomial."""
    scenarios = [{"weight": 0.25, "factors": {"mortality": 2}}, {"weight": 0.75}]
    results = value(
        life({"capital": benefit(at=10)}, term=10),
        [{"count": 1}, {"count": 50}],
        {"mortality": mortality("0.03 * x")},
        0,
        {"drivers": {"x": CIR}, "scenarios": scenarios},
        analyses={"moments": True},
    )
    p, square = (0.25 * cir_survival(0.06 * n, 10) + 0.75 * cir_survival(0.03 * n, 10) for n in (1, 2))
    deviations = [math.sqrt(n * (p - square) + n**2 * (square - p**2)) for n in (1, 50)]
    assert results.policies["best_estimate"].to_list() == pytest.approx([p, 50 * p], rel=1e-6)
    assert results.policies["std_dev"].to_list() == pytest.approx(deviations, rel=2e-3)
    assert results.summary["std_dev"]["systematic"] == pytest.approx(51 * math.sqrt(square - p**2), rel=2e-3)


def test_a_gaussian_forward_rate_is_the_mean_less_the_covariance_with_all_exits(monkeypatch):
    monkeypatch.setattr(reader, "PATHS", 128)
    x = {"model": "ornstein_uhlenbeck", "start": 0.01, "mean": 0.02, "speed": 0, "volatility": 0.001}
    y = {"model": "ornstein_uhlenbeck", "start": 0.08, "mean": 0.04, "speed": 0.3, "volatility": 0.025}
    product = ANNUITY | {"states": ["alive", "dead", "lapsed"], "term": 12}
    product["transitions"] = ANNUITY["transitions"] | {"alive -> lapsed": "lapse"}
    rates = {"mortality": {"intensity": "x"}, "lapse": {"intensity": "Y"}}
    results = value(product, {}, rates, basis={"drivers": {"x": x, "Y": y | {"correlation": {"x": -0.6}}}})

    t, joint = np.arange(1, 12), -0.6 * 0.001 * 0.025
    span = -np.expm1(-0.3 * t) / 0.3
    deaths = 0.01 - 0.001**2 * t**2 / 2 - joint * (t - span) / 0.3
    lapses = (
        0.04 + 0.04 * np.exp(-0.3 * t) - (0.025 * span) ** 2 / 2 - joint * (span - t * np.exp(-0.3 * t)) / 0.3
    )
    assert rates_of(results, "alive", "dead") == pytest.approx(deaths, rel=1e-6)
    assert rates_of(results, "alive", "lapsed") == pytest.approx(lapses, rel=1e-6)
    assert any("of a force is negative" in warning for warning in warnings(results.summary))


def test_correlated_drivers_on_three_states_are_simulated_within_the_accuracy():
    rates = {
        "inception": {"intensity": "0.03 * exp(y)"},
        "mortality": mortality("0.01 * x"),
        "ill": mortality("0.02 + 0.06 * x"),
    }
    results = value(
        DISABILITY, {}, rates, basis={"drivers": {"x": CIR, "y": OU | {"correlation": {"x": 0.7}}}}
    )

    def forces(x, y):
        return {(0, 1): 0.03 * np.exp(y), (0, 2): 0.01 * x, (1, 2): 0.02 + 0.06 * x}

    reference = FeynmanKac([CIR, OU], forces, [0, 1], {(0, 2): 2}, DELTA, 15, rho=0.7, size=13)
    summary, states = results.summary, DISABILITY["states"]
    assert summary["best_estimate"] == pytest.approx(reference.value(), rel=3e-4)
    assert 0 < summary["drivers"]["standard_error"] < 3e-4 * summary["best_estimate"]
    for j, k in forces(0, 0):
        assert rates_of(results, states[j], states[k]) == pytest.approx(
            reference.forward_rates((j, k)), rel=2e-3
        )
    longevity = reference.losses({(0, 2): 0.8, (1, 2): 0.8})[0]
    assert summary["scr"]["life"]["longevity"] == pytest.approx(longevity, rel=1e-3)
    assert summary["drivers"]["methods"] == {"product": "simulation"}
    assert any("simulation alone, because a CIR driver is correlated" in note for note in summary["notes"])


def test_states_that_share_a_random_mortality_are_affine(monkeypatch):
    monkeypatch.setattr(reader, "PATHS", 64)
    moves = {"disabled -> dead": "mortality", "disabled -> active": "recovery"}
    product = DISABILITY | {"transitions": DISABILITY["transitions"] | moves}
    rates = {
        "inception": {"intensity": 0.05},
        "recovery": {"intensity": 0.2},
        "mortality": {"intensity": "x / 20"},
    }
    policies = [{"policy_time": 0, "state": "active"}, {"policy_time": -2, "state": "active"}]
    results = value(product, policies, rates, basis={"drivers": {"x": CIR}})

    def forces(x):
        return {(0, 1): 0.05, (1, 0): 0.2, (0, 2): x / 20, (1, 2): x / 20}

    reference = FeynmanKac([CIR], forces, [0, 1], {(0, 2): 2}, DELTA, 15)
    waiting = FeynmanKac([CIR], lambda x: {}, [0], {}, 0, 3).probabilities[
        2, 0
    ]  # the driver's law at the issue
    expected = [reference.value(), waiting @ reference.reserves()[0, 0] / 1.03**2]
    assert results.policies["best_estimate"].to_list() == pytest.approx(expected, rel=1e-6)


def test_the_example_of_the_manual_has_no_faults(tmp_path):
    (tmp_path / "close.yaml").write_text(blocks("docs/drivers.md", "yaml")[0] + "numerics: {paths: 64}\n")
    (tmp_path / "policies.csv").write_text(blocks("docs/drivers.md", "csv")[0])
    assert main(["check", str(tmp_path / "close.yaml")]) == 0


def test_too_few_paths_are_warned_of(tmp_path):
    settings = {"bases": bases("0.05 * x^2", x=CIR), "products": {"term": ANNUITY}, "numerics": {"paths": 64}}
    results = thiele.close(company(tmp_path, "policy_id,product\nA,term\n", **settings), tmp_path / "out")
    summary = results.summary
    assert any("forward rates" in w and "Raise numerics.paths from 64" in w for w in warnings(summary))
    assert "Raise numerics.paths" in (tmp_path / "out" / "report.html").read_text("utf-8")
    exact = FeynmanKac([CIR], lambda x: {(0, 1): 0.05 * x**2}, [1], {}, DELTA, 20).forward_rates((0, 1))
    error = np.abs(rates_of(results, "alive", "dead") / exact - 1).max()
    assert 1 / 3 < error / summary["drivers"]["errors"]["forward_rates"]["error"] < 3


@pytest.mark.parametrize("law", [Diffusion(False, 0, 1, 0.3, 1.2), Diffusion(True, 2, -1, 0.3, 0.5)])
def test_paths_have_the_mean_and_variance_of_their_law_and_follow_the_seed(law, monkeypatch):
    monkeypatch.setattr(simulation, "HORIZON", 3)
    first, again, other = (simulation.simulate({"x": law}, 1024, seed)["x"] for seed in (1, 1, 2))
    for t in (1.0, 4.0):
        levels, (mean, variance) = (
            first.at(np.array(t), np.arange(1024.0)),
            moments(law, np.array(law.start), t),
        )
        assert (levels.mean(), levels.var()) == (
            pytest.approx(mean, rel=1e-3),
            pytest.approx(variance, rel=0.03),
        )
    assert law.gaussian or first.at(np.linspace(0, 4, 500), np.arange(1024.0)[:, None]).min() >= -1e-12
    assert np.array_equal(first.values, again.values) and not np.array_equal(first.values, other.values)


def test_level_paths_are_scenarios_in_every_figure(tmp_path, monkeypatch):
    """On a clock, with a waiting period, an option, a what-if, and a product that reads no driver."""
    monkeypatch.setattr(engine, "_ROWS_TIMES_SCENARIOS", 1)
    paying = {"premium": {"state": "alive", "amount": 90, "kind": "premium", "frequency": 1}}
    products = {
        "term": life(
            paying | {"pension": benefit(100, frequency=1, waiting=2)},
            term=8,
            clock="annual",
            options={"surrender": {"state": "alive", "rate": "lapse", "value": 50}},
        ),
        "plain": ANNUITY | {"transitions": {"alive -> dead": "lapse"}, "clock": "annual", "term": 3},
    }
    policies = "policy_id,product,policy_time,count\nP,plain,0,7\n"
    policies += "".join(f"{i},term,{i / 3 - 1},{i + 1}\n" for i in range(10))

    def results(name, formula, **basis):
        rates = {"mortality": mortality(formula), "lapse": {"intensity": 0.05, "risk": "lapse"}}
        settings = {
            "products": products,
            "analyses": {"moments": True},
            "reinsurance": {"share": {"quota": 0.3, "payments": ["pension"]}},
            "what_if": {"worse": {"rates": {"mortality": 2}}},
        }
        path = company(
            tmp_path / name,
            policies,
            bases={"best_estimate": {"rates": rates} | basis, "technical": TECHNICAL},
            **settings,
        )
        (path.parent / "paths.csv").write_text("path,year,x\n1,2000,0.5\n1,2050,0.5\n2,2000,2\n2,2050,2\n")
        return thiele.close(path, path.parent / "out")

    listed = [{"weight": 0.3, "factors": {"lapse": 2}}, {"weight": 0.7, "factors": {"mortality": 1.5}}]
    crossed = [
        {
            "weight": s["weight"] / 2,
            "factors": s["factors"] | {"mortality": x * s["factors"].get("mortality", 1)},
        }
        for s in listed
        for x in (0.5, 2)
    ]
    found = results(
        "paths", "0.04 * x", scenarios=listed, drivers={"x": {"model": "paths", "file": "paths.csv"}}
    )
    expected = results("scenarios", 0.04, scenarios=crossed)
    for name in (
        "policies",
        "reserves",
        "cash_flows",
        "forward_rates",
        "hedges",
        "unhedged_risk",
        "scr_runoff",
        "cases",
    ):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-9)
    assert found.summary["drivers"] == {
        "paths": 2,
        "methods": {"term": "paths"},
        "standard_error": 0,
        "errors": {},
    }


def test_the_analysis_of_change_explains_a_new_start_and_the_passing_of_time(tmp_path):
    def at(day, policy_time, driver):
        settings = {"bases": bases("0.03 * x", x=driver), "numerics": {"paths": 64}}
        return close(tmp_path / day, f"A,cover,alive,100,{policy_time},8,50000\n", day, **settings)

    def cover(years, law):
        return 100 * quad(
            lambda t: math.exp(-DELTA * t) * (-500 - 50_000 * DELTA) * cir_survival(0.03, t, law), 0, years
        )[0] + 100 * 50_000 * (1 - math.exp(-DELTA * years) * cir_survival(0.03, years, law))

    later = CIR | {"start": 0.9}
    steps = Change(at("2026-09-30", 0, CIR), at("2027-09-30", 1, later), tmp_path / "change").steps
    assert steps["drivers"] == pytest.approx(cover(7, later) - cover(7, CIR), rel=1e-5)
    assert steps["restart"] < 0 and abs(steps["unexplained"]) < 1e-6 * cover(7, CIR)


def test_given_paths_hold_by_calendar_time_and_are_explained(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(generations, "SAMPLES", 100_000)
    settings = {
        "bases": bases("0.02 * x", x={"model": "paths", "file": "paths.csv"}),
        "curve": {"flat": 0.03},
    }
    path = company(tmp_path, "policy_id,product\nA,term\n", products={"term": ANNUITY}, **settings)
    (tmp_path / "paths.csv").write_text(PATHS)

    def annuity(first, then):
        a, b = DELTA + 0.02 * first, DELTA + 0.02 * then
        return -math.expm1(-a * 3.25) / a - math.exp(-a * 3.25) * math.expm1(-b * 16.75) / b

    assert main(["explain", str(path), "A", "--out", str(tmp_path / "why")]) == 0
    page = (tmp_path / "why" / "policy-A.html").read_text("utf-8")
    assert f"{(annuity(1, 2) + annuity(0.5, 3)) / 2:.5f}" in page
    assert page.count("<td>passed</td>") == 4  # the distribution's mean and deviation, and the close's checks
    assert "file: paths.csv" in page


@pytest.mark.parametrize(
    ("formula", "driver", "message"),
    [
        ("0.02 * x", {"model": "paths", "file": "short.csv"}, "driver 'x' has no value for the year 2034"),
        (
            "0.02 * (2.5 - x)",
            {"model": "paths", "file": "paths.csv"},
            "is -0.01 at t = 3.25 on a path with x = 3",
        ),
        ("0.02 * x", OU, "of rate 'mortality' is negative on the drivers' paths"),
        ("exp(0.2 * t) * (1 + x) / 10", OU, "rate 'mortality' has a negative mean among the survivors"),
    ],
)
def test_the_check_finds_what_the_paths_do_to_a_rate(tmp_path, capsys, formula, driver, message):
    settings = {"bases": bases(formula, x=driver), "products": {"term": ANNUITY}, "numerics": {"paths": 64}}
    path = company(tmp_path, "policy_id,product\nA,term\n", **settings)
    (tmp_path / "paths.csv").write_text(PATHS)
    (tmp_path / "short.csv").write_text("path,year,x\n1,2026,1\n1,2030,1\n")
    assert main(["check", str(path)]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


GIVEN = {"model": "paths", "file": "paths.csv"}


@pytest.mark.parametrize(
    ("changes", "paths", "message"),
    [
        ({"x": CIR | {"start": -1}}, PATHS, "a CIR driver cannot be -1"),
        ({"x": CIR | {"file": "paths.csv"}}, PATHS, "the model cir has no file"),
        ({"x": {"model": "cir", "start": 1, "mean": 1, "speed": 1}}, PATHS, "the key is missing"),
        ({"x": CIR | {"model": "vasicek"}}, PATHS, "'vasicek' is not allowed here"),
        ({"x": CIR, "age": CIR}, PATHS, "cannot use a driver named 'age'"),
        ({"x": CIR, "X": CIR}, PATHS, "cannot use a driver named 'X'"),
        ({"x": GIVEN, "y": OU | {"correlation": {"x": 0.5}}}, PATHS, "'x' is not another CIR"),
        (
            {"x": OU | {"correlation": {"y": 0.4}}, "y": OU | {"correlation": {"x": 0.5}}},
            PATHS,
            "differs from",
        ),
        (
            {
                "x": OU,
                "y": OU | {"correlation": {"x": 0.9}},
                "z": OU | {"correlation": {"x": 0.9, "y": -0.9}},
            },
            PATHS,
            "cannot all hold together",
        ),
        ({"x": GIVEN | {"column": "kappa"}}, PATHS, "the column is missing, and driver 'x' needs it"),
        ({"x": GIVEN}, PATHS.replace("b,2030,3\n", ""), "path 'b' has no row for the year 2030"),
        ({"x": GIVEN}, PATHS + "a,2030,2\n", "row 3 has the same key"),
        ({"x": GIVEN}, PATHS.replace("0.5", ""), "a blank cell is not a number"),
        ({"x": GIVEN, "y": GIVEN | {"file": "more.csv"}}, PATHS, "path 'b' is in only one of this file and"),
    ],
)
def test_a_faulty_driver_has_one_message(tmp_path, changes, paths, message):
    path = company(
        tmp_path, bases=json.loads(json.dumps(bases("0.02 * x", **changes))), numerics={"paths": 64}
    )
    (tmp_path / "paths.csv").write_text(paths)
    (tmp_path / "more.csv").write_text("path,year,y\na,2026,1\n")
    (problem,) = read_close_file(path).problems
    assert message in problem.found


def test_only_a_rate_of_the_best_estimate_may_use_a_driver(tmp_path):
    basis = bases(0.01, x=GIVEN) | {"technical": {"interest": 0, "rates": {"mortality": {"intensity": "x"}}}}
    path = company(tmp_path, bases=basis, products={"term": life({"pension": benefit("x")})})
    (tmp_path / "paths.csv").write_text(PATHS)
    assert [problem.found for problem in read_close_file(path).problems] == [
        "driver 'x' has no value here"
    ] * 2


@pytest.mark.parametrize(
    ("formula", "changes", "reason"),
    [
        ("(0.001 + (age < 65) * x / 50) * 2 - 0.01 * -x", {}, None),
        ("0.01 * x + 0.1 * exp(-duration)", {}, None),
        ("0.01 * x * x", {}, "not an intensity of the form"),
        ("0.01 / x", {}, "not an intensity of the form"),
        ("max(0, 0.01 * x)", {}, "not an intensity of the form"),
        ("x * exp(-duration)", {}, "depends on the duration"),
        ("0.01 * x", {"clock": "annual"}, "it has a clock"),
        ("0.01 * x", {"active -> dead": "fixed"}, "active -> disabled leads to a state with a random rate"),
        (
            "0.01 * x",
            {"active -> disabled": "mortality"},
            "active -> disabled leads to a state with a random",
        ),
        ("0.01 * x", {"disabled -> dead": "twice"}, "do not all have the same random rates"),
    ],
)
def test_which_products_are_affine(tmp_path, monkeypatch, formula, changes, reason):
    monkeypatch.setattr(simulation, "HORIZON", -1)
    moves = {"active -> disabled": "fixed", "active -> dead": "mortality", "disabled -> dead": "mortality"}
    moves |= {move: rate for move, rate in changes.items() if move != "clock"}
    product = DISABILITY | {"transitions": moves} | ({"clock": "annual"} if "clock" in changes else {})
    basis = bases(formula, x=CIR)
    basis["best_estimate"]["rates"] |= {"fixed": {"intensity": 0.1}, "twice": {"intensity": "2 * x"}}
    model = read_close_file(
        company(tmp_path, bases=basis, products={"term": product}, numerics={"paths": 64})
    ).model
    form = affine_form(model.products["term"], model.basis)
    assert reason in form if reason else not isinstance(form, str)
