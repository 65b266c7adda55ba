"""Surrender and free policy, against Furrer's market basis for his pension, and closed forms."""

import math

import numpy as np
import pytest
from helpers import benefit, life, value
from numpy.testing import assert_allclose
from scipy.integrate import quad
from textbook import FURRER_PENSION, FURRER_TECHNICAL, aged, payment_rate, rates

from thiele import BadInput

_DEATH = "(0.0005 + 10^(0.04 * age - 4.4))"
BEHAVIOUR = {
    name: {"intensity": f"behaves * (policy_time < 25) * {force}", "risk": "lapse"}
    for name, force in {"surrender": "(0.06 - 0.002 * policy_time)", "paid_up": 0.05}.items()
}
MARKET = BEHAVIOUR | rates(
    "intensity",
    inception="(age < 65) * 10^(0.033462 * age - 4.337985)",
    recovery="(age < 65) * 4.0116 * exp(-0.117 * age)",
    mortality=_DEATH,
    disabled_mortality=f"(age < 65) * (0.010339 + 10^(0.05049 * age - 4.929073)) + (age >= 65) * {_DEATH}",
)
PENSION = FURRER_PENSION | {
    "options": {
        "surrender": {"state": "active", "rate": "surrender", "value": "technical_reserve"},
        "free_policy": {"state": "active", "rate": "paid_up"},
    }
}
WHOLLY_FREE = {"state": "active (free)", "free_policy_factor": 1}


def on_the_market(policies, product=PENSION, interest=0.02):
    policies = [{"behaves": 1} | policy for policy in policies]
    return value(product, policies, MARKET, math.expm1(interest), technical=FURRER_TECHNICAL)


def test_market_reserves():
    later = [{}, {"state": "disabled"}, WHOLLY_FREE, {"free_policy_factor": 0.3}]
    policies = [{"age": 40}, {"age": 40, "behaves": 0}, *({"age": 50, "policy_time": 10} | p for p in later)]
    expected = [-41095.517, -98095.871, 391091.450, 1834969.307, 943990.848, 0.3 * 943990.848]
    assert_allclose(on_the_market(policies).policies["best_estimate"], expected, rtol=1e-6, atol=0.5)


def test_the_factor():
    times = [10, 20, 30]
    found = on_the_market(aged(times, 40) + aged(times, 40, **WHOLLY_FREE)).policies
    reserves, benefits = found["technical_reserve"].to_numpy().reshape(2, 3)
    assert_allclose(benefits[:2], [1023682.353, 1201478.668], rtol=1e-6)
    assert_allclose(reserves / benefits, [0.44480655, 0.82707451, 1], rtol=1e-6)


def test_the_expected_payments():
    results = on_the_market([{"age": 40}])
    found = [payment_rate(results, t) for t in (10, 20, 30)]
    assert_allclose(found, [-7197.305, -190.965, 19158.581], rtol=1e-6, atol=0.01)


def test_probabilities_with_and_without_the_factor():
    """Probes that the technical reserve does not see. A free policy scales those of the kind surrender."""
    states = [*PENSION["states"], "lapsed"]
    probes = {f"in_{s}": {"state": s, "amount": f"in_{s}", "kind": "surrender", "at": "when"} for s in states}
    probes["unscaled"] = {"state": "active", "amount": 1, "kind": "expense", "at": "when"}
    product = PENSION | {
        "states": states,
        "transitions": PENSION["transitions"] | {"active -> lapsed": "surrender"},
        "payments": PENSION["payments"] | probes,
        "options": {"free_policy": PENSION["options"]["free_policy"]},
    }
    policies = [
        {"age": 40, "when": t} | {f"in_{state}": state in probed for state in states}
        for probed in (["active"], states)
        for t in (10, 20, 30)
    ]
    found = on_the_market(policies, product, 0.0).policies
    paying = np.array([0.35179873, 0.14301610, 0.08492479])
    assert_allclose(found["pv_expense"][:3] - paying, [0.22810412, 0.24534256, 0.21101888], rtol=2e-6)
    assert_allclose(found["pv_surrender"][:3] - paying, [0.04775064, 0.08986219, 0.09040341], rtol=2e-6)
    assert_allclose(1 - found["pv_surrender"][3:], [0.24802699, 0.29255540, 0.29523504], rtol=2e-6)


@pytest.mark.parametrize(
    ("amount", "paid"),
    [
        ("technical_reserve > 0", 10),
        ("technical_reserve > 4", 6),
        ("technical_reserve / (10 - policy_time)", 10),
    ],
)
def test_an_amount_that_jumps_with_the_reserve_or_has_no_value_at_the_term(amount, paid):
    """The reserve of 1 a year is the time that remains."""
    payments = {"pension": benefit(), "charge": {"state": "alive", "amount": amount, "kind": "expense"}}
    basis = rates("intensity", mortality=0)
    results = value(life(payments, term=10), {}, basis, 0.0, technical={"interest": 0, "rates": basis})
    assert results.summary["pv_expense"] == pytest.approx(paid, 1e-6)


def test_a_surrender_value_whose_reserve_is_within_a_monthly_premium_of_zero():
    """Within each month the reserve runs from 1/2 to -1/2."""
    payments = {
        "premium": {"state": "alive", "amount": 12, "kind": "premium", "frequency": 12},
        "cover": benefit(12),
        "last_premium": {"state": "alive", "amount": 0.5, "kind": "premium", "at": 10},
    }
    options = {"surrender": {"state": "alive", "rate": "surrender", "value": "technical_reserve"}}
    basis, force = rates("intensity", mortality=0, surrender=0.1), 0.1
    technical = {"interest": 0, "rates": rates("intensity", mortality=0)}
    results = value(life(payments, term=10, options=options), {}, basis, 0.0, technical=technical)
    month = quad(lambda t: force * math.exp(-force * t) * (0.5 - 12 * t), 0, 1 / 24)[0]
    assert results.summary["pv_surrender"] == pytest.approx(
        month * np.exp(-force * np.arange(120) / 12).sum(), 1e-4
    )


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}, {"clock": "monthly", "decrements": "ordered"}])
def test_neutral_options_leave_the_technical_reserve(clock):
    policies = [policy for force in (0, 1, 4) for policy in aged([0, 10, 22], 40, behaves=force)]
    basis = FURRER_TECHNICAL
    found = value(
        PENSION | clock, policies, basis["rates"] | BEHAVIOUR, basis["interest"], technical=basis
    ).policies
    assert found["pv_surrender"][3:].min() > 1e4
    assert_allclose(found["best_estimate"], found["technical_reserve"], atol=1)


@pytest.mark.parametrize("clock", [{}, {"clock": "annual"}])
def test_a_boundary_that_pays_the_reserve_is_neutral_and_one_that_says_nothing_is_refused(clock):
    premium = PENSION["payments"]["premium"] | {"frequency": 1}
    payments = {"premium": premium, "maturity": benefit(1e5, state="active", at=25)}
    moves = {"active -> dead": "mortality"}
    product = PENSION | clock | {"term": 25, "payments": payments, "transitions": moves}
    basis = FURRER_TECHNICAL

    def bounded(**keys):
        policies = aged([-0.25, 10, 12.5, 24], 40, behaves=1) + aged(
            [10], 40, behaves=1, free_policy_factor=0.4
        )
        boundary = {"contract_boundary": {"at": "max(floor(policy_time), 0) + 1"} | keys}
        return value(
            product | boundary, policies, basis["rates"] | BEHAVIOUR, basis["interest"], technical=basis
        )

    found = bounded(value="technical_reserve").policies
    assert_allclose(found["best_estimate"], found["technical_reserve"], atol=0.1)
    assert found["pv_premium"][1] == pytest.approx(-found["equivalence_premium"][1])
    with pytest.raises(BadInput, match=r"contract_boundary\.value"):
        bounded()
