"""Forward rates under scenarios, by three definitions, and the errors of valuing with them."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from helpers import PV, benefit, company, life, value
from manual import follow, text
from numpy.testing import assert_allclose
from random_models import both_ways, random_model
from reference import Reference
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline

import thiele

PRODUCT = {
    "states": ["active", "disabled", "dead"],
    "term": 20,
    "transitions": {
        "active -> disabled": "inception",
        "active -> dead": "mortality",
        "disabled -> dead": "claim_end",
    },
    "payments": {
        "annuity": benefit(state="disabled"),
        "onset": {"transition": "active -> disabled", "amount": 1, "kind": "expense"},
        "death": {"transition": "active -> dead", "amount": 1, "kind": "surrender"},
    },
}
BASIS = {
    "rates": {
        "inception": {"intensity": 0.01},
        "mortality": {"intensity": 0.005},
        "claim_end": {"intensity": 0.02},
    },
    "scenarios": [
        {"weight": 0.5},
        {"weight": 0.5, "factors": {"inception": 5, "mortality": 4, "claim_end": 7.5}},
    ],
}
INTEREST = math.expm1(0.02)
MOVES = [("active", "disabled"), ("active", "dead"), ("disabled", "dead")]
DEFINITIONS = ["state_wise", "marginal", "forward_equations"]
ASKED = {"analyses": {"forward_rates": True}}


def rates_of(results, definition="state_wise", column="rate", cohort=None):
    table = results.forward_rates.query("definition == @definition")
    table = table if cohort is None else table[table["cohort"] == cohort]
    return table.set_index(["start_state", "source", "target", "t"])[column].sort_index()


def errors_of(results, column="error"):
    return results.forward_rate_errors.pivot(index="cohort", columns="definition", values=column)[DEFINITIONS]


@pytest.fixture(scope="module")
def two_bases():
    """A cohort for each payment, named after it, and one of a policy that is disabled."""
    payments = PRODUCT["payments"] | {"at_ten": benefit(state="disabled", at=10)}
    payments = {name: payment | {"amount": name} for name, payment in payments.items()}
    rows = [{"pays": paid, "state": "active"} | {n: int(n == paid) for n in payments} for paid in payments]
    rows.append(rows[0] | {"pays": "claim", "state": "disabled"})
    return value(PRODUCT | {"payments": payments}, rows, basis=BASIS, curve=INTEREST, cohorts=["pays"])


@pytest.mark.parametrize(
    ("definition", "at_ten", "disabled_at_ten", "values"),
    [
        ("marginal", [0.02605249, 0.01193855, 0.04784145], 0.16990785, [2.40834515, 0.31297324, 0.14051127]),
        (
            "forward_equations",
            [0.01349295, 0.02162959, 0.04784145],
            0.12743196,
            [1.73788152, 0.20597691, 0.22650365],
        ),
        (
            "state_wise",
            [0.02463458, 0.01048797, 0.10717684],
            0.12743196,
            [1.73788152, 0.30377781, 0.12870276],
        ),
    ],
)
def test_two_equally_likely_bases(two_bases, definition, at_ten, disabled_at_ten, values):
    rates, payments = rates_of(two_bases, definition, cohort="annuity"), list(PRODUCT["payments"])
    assert_allclose([rates["active", *move, 10] for move in MOVES], at_ten, rtol=1e-6)
    claim = rates_of(two_bases, definition, cohort="claim")
    assert claim["disabled", "disabled", "dead", 10] == pytest.approx(0.04784145, 1e-6)
    exact = np.array([1.73788152, 0.30377781, 0.12870276])
    assert_allclose(errors_of(two_bases, "best_estimate").loc[payments, definition], exact, rtol=1e-6)
    assert_allclose(errors_of(two_bases, "value").loc[payments, definition], values, rtol=1e-6)
    assert_allclose(errors_of(two_bases).loc[payments, definition], values - exact, atol=1e-6)
    assert errors_of(two_bases, "value").loc["at_ten", definition] * math.exp(0.2) == pytest.approx(
        disabled_at_ten, 1e-6
    )


def test_the_repair_of_the_disability_model():
    """Death is split by its origin, and the artificial move pays what the move that it skips would."""
    product = {
        "states": ["active", "disabled", "dead", "dead_after"],
        "term": 20,
        "transitions": {
            "active -> disabled": "inception",
            "active -> dead": "mortality",
            "disabled -> dead_after": "claim_end",
            "active -> dead_after": "never",
        },
        "payments": {
            "onset": benefit("onset", transition="active -> disabled"),
            "skipping": benefit("onset", transition="active -> dead_after"),
            "death": benefit("1 - onset", transition="active -> dead"),
        },
    }
    basis = BASIS | {"rates": BASIS["rates"] | {"never": {"intensity": 0}}}
    rows = [{"pays": "death", "onset": 0}, {"pays": "onset", "onset": 1}]
    results = value(product, rows, basis=basis, curve=INTEREST, cohorts=["pays"])
    rates = rates_of(results, "forward_equations", cohort="onset")
    assert rates["active", "active", "dead_after", 10] == pytest.approx(0.01114162, 1e-6)
    assert_allclose(errors_of(results, "value")["forward_equations"], [0.12870276, 0.30377781], rtol=1e-6)


def test_a_driver_that_the_product_does_not_use_leaves_its_errors_as_they_are():
    """The steps must be those of the scenario with the high forces, wherever the paths put it."""
    high = {"weight": 0.5, "factors": {"inception": 50, "mortality": 40, "claim_end": 75}}
    plain = BASIS | {"scenarios": [{"weight": 0.5}, high]}
    driven = plain | {
        "rates": BASIS["rates"] | {"other": {"intensity": "x"}},
        "drivers": {"x": {"model": "cir", "start": 0.01, "mean": 0.01, "speed": 0.1, "volatility": 0.01}},
    }
    without, beside = (errors_of(value(PRODUCT, {}, basis=basis, **ASKED)) for basis in (plain, driven))
    assert_allclose(beside, without, rtol=0, atol=1e-9)


def test_a_forward_equations_rate_can_be_negative():
    scenarios = [{"weight": 0.5, "factors": {"claim_end": 7.5}}, {"weight": 0.5, "factors": {"inception": 5}}]
    basis = {"rates": BASIS["rates"] | {"mortality": {"intensity": 0}}, "scenarios": scenarios}
    rates = rates_of(value(PRODUCT, {}, basis=basis), "forward_equations")
    assert rates["active", "active", "dead", 10] == pytest.approx(-0.00322367, abs=1e-8)


def test_a_state_not_yet_reached_has_the_limit_and_one_out_of_reach_has_zero(two_bases):
    rates = pd.concat([rates_of(two_bases, cohort=cohort) for cohort in ("annuity", "claim")])
    assert rates["active", "disabled", "dead", 0] == pytest.approx((0.01 * 0.02 + 0.05 * 0.15) / 0.06, 1e-12)
    assert rates["disabled", "active", "dead"].tolist() == [0] * 20


def test_a_cohorts_forward_rates_used_as_a_basis_give_the_mean_over_the_scenarios():
    inception = {"inception": {"intensity": "0.0002 * 1.08^age"}}
    basis = BASIS | {"rates": BASIS["rates"] | inception}
    policies = [{"age": 35.2, "count": 3}, {"age": 51.9, "count": 1}]
    rates = rates_of(
        value(
            PRODUCT | {"term": 24}, policies, basis=basis, curve=INTEREST, analyses={"forward_rates": False}
        )
    )["active"]
    curves = {
        name: CubicSpline(np.arange(24), rates[tuple(move.split(" -> "))])
        for move, name in PRODUCT["transitions"].items()
    }
    plain = {"rates": {name: {"intensity": f"{name}(t)"} for name in curves}}
    found = Reference(PRODUCT, plain, {}, INTEREST, curves).present_values()[0]
    mean = sum(p["count"] / 4 * Reference(PRODUCT, basis, p, INTEREST).present_values()[0] for p in policies)
    assert_allclose(found, mean, rtol=2e-5)


@pytest.mark.parametrize(("seed", "clock"), [(0, None), (3, None), (7, None), (3, "monthly"), (7, "annual")])
def test_random_cohorts(seed, clock):
    product, basis, policies = random_model(seed, clock)
    policies = [policy | {"state": "a", "years": policy["years"] + 4} for policy in policies]
    basis["scenarios"] = [{"weight": 0.6, "factors": {"ab": 0.4}}, {"weight": 0.4, "factors": {"ab": 1.3}}]
    results, references = both_ways(product, basis, policies)
    rates, t = rates_of(results), 3
    for (j, k), name in references[0].moves.items():
        parts = [
            r.policy["count"]
            * weight
            * r.probabilities(t, factors)[j]
            * np.array([r.force(name, t, factors), 1])
            for r in references
            for weight, factors in r.scenarios()
        ]
        density, probability = np.sum(parts, axis=0)
        exact = density / probability if probability else 0
        assert rates["a", product["states"][j], product["states"][k], t] == pytest.approx(exact, 1e-6)

    states, probabilities, change = product["states"], 0, 0
    for r, (weight, factors) in itertools.product(references, references[0].scenarios()):
        forces = np.zeros((len(states), len(states)))
        for move, name in r.moves.items():
            forces[move] = r.force(name, t, factors)
        p = r.policy["count"] * weight * r.project(lambda kind, t: np.zeros(0), factors, until=t)[0]
        probabilities, change = probabilities + p, change + p @ (forces - np.diag(forces.sum(axis=1)))
    generator, found = np.linalg.solve(probabilities, change), np.zeros_like(change)
    for (source, target), rate in rates_of(results, "forward_equations")["a"].xs(t, level="t").items():
        found[states.index(source), states.index(target)] = rate
    assert_allclose(found - np.diag(found.sum(axis=1)), generator, rtol=1e-5, atol=1e-8)
    gross = results.policies[PV].abs().to_numpy().sum()
    assert abs(errors_of(results)["state_wise"].item()) < (1e-12 if clock else 1e-6) * gross


def test_only_policies_in_force_count():
    policies = pd.DataFrame({"mu": [0.1, 0.2, 0.4], "years": [2, 5, 5], "policy_time": [0, 0, -3]})
    results = value(
        life({"x": benefit()}, term="years"), policies, {"mortality": {"intensity": "mu"}}, **ASKED
    )
    survivors = math.exp(-0.6)
    expected = [0.15, 0.2, (0.2 * survivors + 0.4) / (survivors + 1), 0.4]
    for definition in DEFINITIONS:
        assert_allclose(rates_of(results, definition).iloc[[0, 2, 3, 7]], expected, rtol=1e-6)


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
def test_a_certain_move_has_an_infinite_force(clock):
    scenarios = {"scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 2}}]}
    rates = {"mortality": {"annual": "max(0.5, t >= 2)"}}
    results = value(life({"x": benefit()}, term=4, **clock), {}, rates, basis=scenarios)
    for definition in DEFINITIONS:
        assert_allclose(
            rates_of(results, definition)[:3], np.array([3 / 2, 4 / 3, np.inf]) * math.log(2), 1e-6
        )
    assert_allclose(errors_of(results), 0, atol=1e-6)


def test_no_marginal_rate_follows_a_time_in_which_the_move_was_certain():
    rates = BASIS["rates"] | {"inception": {"annual": "(t >= 1) * (t < 2)"}, "recovery": {"intensity": 0.5}}
    results = value(RECOVERY | {"term": 4}, {}, basis=BASIS | {"rates": rates})
    assert_allclose(
        rates_of(results, "marginal")["active", "active", "disabled"], [0, np.inf, np.nan, np.nan]
    )
    assert "left nobody" in errors_of(results, "note")["marginal"].item()
    assert_allclose(errors_of(results).iloc[0], [0, np.nan, np.nan], atol=1e-6)


def test_a_move_that_is_certain_in_one_scenario_only_has_no_value_on_forward_rates():
    scenarios = {"scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 0}}]}
    results = value(life({"x": benefit()}, term=4), {}, {"mortality": {"annual": "t >= 2"}}, basis=scenarios)
    assert errors_of(results).isna().all(axis=None)
    assert results.forward_rate_errors["note"].str.contains("in 1 row, a move is certain in some").all()


def test_those_who_move_at_once_count_in_their_new_state():
    product = PRODUCT | {
        "transitions": {"active -> disabled": "retirement", "disabled -> dead": "mortality"},
        "payments": {"x": benefit(state="disabled")},
    }
    rates = {"retirement": {"annual": "age >= 65"}, "mortality": {"intensity": "mu"}}
    scenarios = {"scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"retirement": 2}}]}
    results = value(product, [{"age": 60, "mu": 0.1}, {"age": 64, "mu": 0.2}], rates, basis=scenarios)
    found = rates_of(results)
    survivors = math.exp(-0.8)
    assert found["active", "disabled", "dead", 5] == pytest.approx(
        (0.1 + 0.2 * survivors) / (1 + survivors), 1e-6
    )
    solved = rates_of(results, "forward_equations")["active"]
    assert solved["active", "disabled", 5] == np.inf
    assert np.isfinite(solved["disabled", "dead"]).all()
    assert_allclose(errors_of(results).iloc[0], [0, 0, np.nan], atol=1e-5)
    assert "singular" in errors_of(results, "note")["forward_equations"].item()


def test_a_cohort_that_mixes_products(tmp_path):
    ends = {
        "states": ["active", "disabled", "dead"],
        "term": 9,
        "transitions": {"active -> disabled": "inception"},
        "payments": {"x": benefit(state="active")},
    }
    goes_on = ends | {"transitions": ends["transitions"] | {"disabled -> dead": "mortality"}}
    rates = {"inception": {"intensity": 0.1}, "mortality": {"intensity": 0.05}}
    policies = "policy_id,product,scheme\n1,ends,s\n2,goes_on,s\n"
    path = company(
        tmp_path,
        policies,
        products={"ends": ends, "goes_on": goes_on},
        bases__best_estimate__rates=rates,
        cohorts=["scheme"],
        **ASKED,
    )
    can_die, cannot = 2 * (math.exp(-0.25) - math.exp(-0.5)), 1 - math.exp(-0.5)
    results, of_the_disabled = thiele.close(path, tmp_path / "out"), 0.05 / (1 + math.exp(0.25))
    found = [rates_of(results, definition)["active", "disabled", "dead", 5] for definition in DEFINITIONS]
    assert_allclose(found, [0.05 * can_die / (can_die + cannot), of_the_disabled, of_the_disabled], 1e-6)
    assert "Errors of forward rates" in pd.ExcelFile(tmp_path / "out" / "report.xlsx").sheet_names


RECOVERY = PRODUCT | {"transitions": PRODUCT["transitions"] | {"disabled -> active": "recovery"}}
AGEING = {
    "rates": {
        "inception": {"intensity": "0.0002 * 1.09^floor(age)"},
        "mortality": {"intensity": "0.00005 * 1.1^age"},
        "claim_end": {"intensity": "0.02 + 0.0001 * 1.1^age"},
        "recovery": {"intensity": "2 * exp(-0.05 * age)"},
    },
    "scenarios": [
        {"weight": 0.5, "factors": {"inception": 0.6, "recovery": 1.2}},
        {"weight": 0.3, "factors": {"mortality": 1.5}},
        {"weight": 0.2, "factors": {"inception": 3, "claim_end": 2}},
    ],
}


def solved_directly(policy):
    """The values of RECOVERY on each definition's rates, as one system of differential equations."""
    r = Reference(RECOVERY, AGEING, policy, INTEREST)
    weights = np.array([weight for weight, _ in r.scenarios()])

    def generator(forces):
        return forces - np.eye(3) * forces.sum(axis=-1, keepdims=True)

    def slope(t, y, end):
        p, hazards, replaced = y[:27].reshape(3, 3, 3), y[27:54].reshape(3, 3, 3), y[54:63].reshape(3, 3)
        forces = np.zeros((3, 3, 3))
        for (s, (_, factors)), (move, name) in itertools.product(enumerate(r.scenarios()), r.moves.items()):
            forces[s, *move] = r.force(name, min(t, end - 1e-8), factors)
        change, own, left = p @ generator(forces), p[:, r.state, :, None] + 1e-300, np.exp(-hazards)
        mean = functools.partial(np.tensordot, weights, axes=1)
        solved = np.linalg.solve(mean(p), mean(change)) * (1 - np.eye(3))
        m = np.array([mean(own * forces) / mean(own), mean(left * forces) / mean(left), solved])
        paid = math.exp(-0.02 * t) * (replaced[:, 1] + replaced[:, 0] * (m[:, 0, 1] + m[:, 0, 2]))
        return np.concatenate([change, forces, replaced[:, None] @ generator(m), paid], axis=None)

    y = np.concatenate(
        [np.tile(np.eye(3), (3, 1)), np.zeros(27), np.eye(3)[[r.state] * 3], [0] * 3], axis=None
    )
    birthdays = np.arange(-policy["age"] % 1, r.end)
    cuts = [max(r.issue, 0), *birthdays[birthdays > r.issue], r.end]
    for start, end in itertools.pairwise(cuts):
        y = solve_ivp(slope, (start, end), y, "DOP853", args=(end,), rtol=1e-9, atol=1e-11).y[:, -1]
    return policy["count"] * y[63:]


def test_a_cohort_of_several_ages_states_and_terms_with_recovery(tmp_path):
    policies = pd.DataFrame(
        {"age": [35.2, 51.9, 44.5], "state": ["active", "disabled", "active"], "policy_time": [0, 11.3, -2.4]}
    ).assign(count=[3, 1, 2], policy_id=list("abc"), product="cover")
    settings = {"products": {"cover": RECOVERY}, "bases__best_estimate": AGEING, "curve": {"flat": INTEREST}}
    path = company(tmp_path, policies.to_csv(index=False), numerics__partition_rows=2, **settings)
    results = thiele.close(path, tmp_path / "out")
    exact = sum(map(solved_directly, policies.to_dict("records")))
    assert_allclose(errors_of(results, "value").loc["cover"], exact, rtol=1e-6)
    assert errors_of(results, "best_estimate").iloc[0, 0] == pytest.approx(results.summary["best_estimate"])

    parts = []
    for policy in policies.query("state == 'active'").to_dict("records"):
        r = Reference(
            life({}, transitions={"alive -> dead": "inception"}), AGEING, policy | {"state": "alive"}, 0.0
        )
        for weight, factors in r.scenarios():
            left = policy["count"] * weight * r.probabilities(7, factors)[0]
            parts.append([left * r.force("inception", 7, factors), left])
    found = rates_of(results, "marginal")["active", "active", "disabled", 7]
    assert found == pytest.approx(np.divide(*np.sum(parts, axis=0)), 1e-6)
    assert "cover, now active: " in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("decrements", ["given", "ordered"])
def test_values_on_a_clock(decrements):
    payments = PRODUCT["payments"] | {"annuity": benefit(state="disabled", frequency=1)}
    payments["death"] = benefit(3, transition="active -> dead")
    product = PRODUCT | {"payments": payments, "clock": "annual", "decrements": decrements}
    alone = -np.expm1(-np.array([[0.01, 0.005, 0.02], [0.05, 0.02, 0.15]]))

    def step(onset, death, end):
        death *= 1 - onset * (decrements == "ordered")
        return np.array([[1 - onset - death, onset, death], [0, 1 - end, end], [0, 0, 1]])

    def worth(steps):
        p, paid = np.eye(3)[0], 0
        for t, matrix in enumerate(steps):
            paid += math.exp(-0.02 * t) * (p[1] + math.exp(-0.02) * p[0] * (matrix[0, 1] + 3 * matrix[0, 2]))
            p = p @ matrix
        return paid

    means = [sum(np.linalg.matrix_power(step(*q), t) for q in alone) / 2 for t in range(21)]
    left = [((1 - alone) ** t).mean(axis=0) for t in range(21)]
    exact = [
        sum(worth([step(*q)] * 20) for q in alone) / 2,
        worth(step(*(1 - after / before)) for before, after in itertools.pairwise(left)),
        worth(itertools.starmap(np.linalg.solve, itertools.pairwise(means))),
    ]
    assert_allclose(errors_of(value(product, {}, basis=BASIS, curve=INTEREST), "value").iloc[0], exact, 1e-10)


def test_a_matrix_that_is_nearly_singular_gives_no_rates():
    """Fast moves to and fro make the two rows alike, at the rate 2 a year."""
    rates = BASIS["rates"] | {"inception": {"intensity": 1}, "recovery": {"intensity": 1}}
    scenarios = [{"weight": 0.5}, {"weight": 0.5, "factors": {"claim_end": 1}}]
    results = value(RECOVERY, {}, rates, basis={"scenarios": scenarios})
    found = rates_of(results, "forward_equations")["active", "active", "dead"]
    assert_allclose(found.dropna(), 0.005, rtol=1e-4)
    assert found.notna().tolist() == [True] * 10 + [False] * 10
    assert ((results.forward_rates["note"] != "") == results.forward_rates["rate"].isna()).all()
    assert errors_of(results).isna().iloc[0].tolist() == [False, False, True]


def test_rates_with_a_pole_give_no_value():
    """The determinant of the mean probabilities passes through 0."""
    forces = {"inception": 1, "recovery": 1, "mortality": 0.3, "claim_end": 0.3}
    first = {"inception": 3, "recovery": 0.5, "mortality": 0, "claim_end": 2}
    second = {"inception": 0.5, "recovery": 3, "mortality": 2, "claim_end": 0}
    basis = {
        "rates": {name: {"intensity": force} for name, force in forces.items()},
        "scenarios": [{"weight": 0.5, "factors": factors} for factors in (first, second)],
    }
    r = Reference(RECOVERY | {"term": 3}, basis, {}, INTEREST)
    mean = sum(w * r.project(lambda kind, t: np.zeros(0), factors)[0] for w, factors in r.scenarios())
    assert np.linalg.det(mean) < 0
    results = value(RECOVERY | {"term": 3}, {}, basis=basis)
    assert "singular" in errors_of(results, "note")["forward_equations"].item()


def test_a_force_by_duration_has_state_wise_rates_only():
    rates = BASIS["rates"] | {"claim_end": {"intensity": "0.02 + 0.2 * exp(-duration)"}}
    results = value(PRODUCT | {"term": 8}, {}, basis=BASIS | {"rates": rates})
    lacking = results.forward_rates[results.forward_rates["rate"].isna()]
    assert set(zip(lacking["definition"], lacking["source"], lacking["target"], strict=True)) == {
        ("marginal", "disabled", "dead"),
        *(("forward_equations", *move) for move in MOVES),
    }
    assert lacking["note"].str.contains("duration").all()
    assert_allclose(errors_of(results).iloc[0], [0, np.nan, np.nan], atol=1e-5)


def test_state_wise_rates_misstate_a_benefit_with_a_waiting_period():
    product = PRODUCT | {"term": 10, "payments": {"annuity": benefit(state="disabled", waiting=2)}}
    results = value(product, {}, basis=BASIS, curve=0.0)
    onset, leaving, end = np.array([[0.01, 0.05], [0.015, 0.07], [0.02, 0.15]])

    def disabled(t):
        return onset * (np.exp(-leaving * t) - np.exp(-end * t)) / (end - leaving)

    def waited(t):
        hazard = quad(lambda s: disabled(s) @ end / disabled(s).sum(), t - 2, t)[0]
        return disabled(t - 2).mean() * math.exp(-hazard)

    assert errors_of(results, "value")["state_wise"].item() == pytest.approx(quad(waited, 2, 10)[0], 2e-4)
    assert "payments depend on the duration" in errors_of(results, "note")["state_wise"].item()


def test_with_options_and_one_mortality_the_last_two_definitions_agree():
    options = {
        "surrender": {"state": "alive", "rate": "surrender", "value": "technical_reserve"},
        "free_policy": {"state": "alive", "rate": "paid_up"},
    }
    premium = {"state": "alive", "amount": 0.05, "kind": "premium"}
    product = life({"premium": premium, "sum": benefit(at=15)}, term=15, options=options)
    rates = {name: {"intensity": 0.03, "risk": "lapse"} for name in ("surrender", "paid_up")}
    mortality = {"mortality": {"intensity": 0.02}}
    scenarios = [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 3, "surrender": 2}}]
    technical = {"interest": 0.01, "rates": mortality}
    results = value(product, {}, rates | mortality, basis={"scenarios": scenarios}, technical=technical)
    state_wise, solved = (rates_of(results, name) for name in ("state_wise", "forward_equations"))
    assert_allclose(solved, state_wise, rtol=1e-5)
    errors = errors_of(results).iloc[0]
    assert_allclose(errors[["state_wise", "forward_equations"]], 0, atol=1e-6)
    assert abs(errors["marginal"]) > 1e-4


def test_an_artificial_move_to_a_free_policy_has_no_value():
    rates = BASIS["rates"] | {"paid_up": {"intensity": 0.03, "risk": "lapse"}}
    scenarios = [{"weight": 0.5}, {"weight": 0.5, "factors": {"inception": 3, "paid_up": 3}}]
    options = {"free_policy": {"state": "active", "rate": "paid_up"}}
    technical = {"interest": 0.01, "rates": BASIS["rates"]}
    results = value(
        PRODUCT | {"options": options}, {}, rates, basis={"scenarios": scenarios}, technical=technical
    )
    assert rates_of(results, "forward_equations")["active", "active", "disabled (free)", 10] != 0
    assert "has no factor" in errors_of(results, "note")["forward_equations"].item()


def test_a_pooled_policy_has_rates_from_now_on_but_no_value_on_them():
    product = PRODUCT | {"term": 25, "pooled_states": {"ill": ["disabled", "chronic"]}}
    product |= {"states": [*PRODUCT["states"], "chronic"]}
    product["transitions"] = PRODUCT["transitions"] | {"chronic -> dead": "claim_end"}
    rows = [{"state": state, "policy_time": 5} for state in ("ill", "active")]
    results = value(product, rows, basis=BASIS, curve=INTEREST, cohorts=["state"])
    for definition, rate in (("marginal", 0.02605249), ("forward_equations", 0.01349295)):
        assert rates_of(results, definition)["ill", "active", "disabled", 10] == pytest.approx(rate, 1e-6)
    assert errors_of(results, "note").loc["ill"].str.contains("pooled").all()
    assert errors_of(results).loc["ill"].isna().all()
    assert errors_of(results, "value").loc["active", "marginal"] == pytest.approx(2.86182966, 1e-6)


def test_policies_beyond_their_boundary_and_rows_that_count_for_nothing_are_left_out():
    product = life({"x": benefit()}, term=6, contract_boundary={"at": "renewal"})
    rows = [{"mu": 0.1, "renewal": 2, "count": 1}, {"mu": 0.2, "renewal": 4, "count": 2}]
    rows += [{"mu": 0.9, "renewal": 6, "count": 0}]
    scenarios = {"scenarios": [{"weight": 0.5}, {"weight": 0.5, "factors": {"mortality": 2}}]}
    results = value(product, rows, {"mortality": {"intensity": "mu"}}, basis=scenarios)
    for definition in DEFINITIONS:
        rates = rates_of(results, definition)
        assert_allclose(rates.iloc[[0, 3]], [0.25, 0.2 + 0.2 / (1 + math.exp(0.6))], rtol=1e-6)
        assert len(rates) == 4
    assert_allclose(errors_of(results), 0, atol=1e-5)


@pytest.mark.parametrize(("basis", "analyses"), [({}, {}), (BASIS, {"forward_rates": False})])
def test_the_other_definitions_need_a_random_basis_or_asking(basis, analyses):
    results = value(PRODUCT, {}, BASIS["rates"], basis=basis, analyses=analyses)
    assert set(results.forward_rates["definition"]) == {"state_wise"}
    assert results.forward_rate_errors.empty


def test_the_example_of_the_manual(tmp_path):
    page = text("docs/forward-rates.md")
    follow("docs/forward-rates.md", tmp_path)
    results = thiele.close(tmp_path / "close.yaml", tmp_path / "results")
    figures = [f"{round(error, 2) + 0:,.2f}".replace("-", "\u2212") for error in errors_of(results).stack()]
    figures += [f"{rate:.6f}" for rate in results.forward_rates.query("t == 10")["rate"]]
    assert [figure for figure in figures if f"| {figure} |" not in page] == []
