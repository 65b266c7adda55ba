"""Options, duration, expenses and reinsurance in one product, against simulated lives."""

import lives
import numpy as np
import pandas as pd
import pytest
from helpers import CURVE, value

LIVES, BATCHES = 1_000_000, 200
POLICIES = pd.DataFrame(
    [
        ("active", 44.37, 3.21, 0.0, 100_000, 18_000, 5600),  # the surplus treaty's line is used up
        ("disabled", 49.8, 8.64, 0.13, 60_000, 9_000, 3300),  # still in the waiting period
    ],
    columns=["state", "age", "policy_time", "duration", "cover", "annuity", "premium"],
)


def statistics(sample):
    mean, deviation = sample.mean(axis=-1, keepdims=True), sample.std(axis=-1, keepdims=True)
    z = (sample - mean) / deviation
    return np.array([mean[..., 0], deviation[..., 0], (z * z * z).mean(axis=-1)])


def estimates(sample):
    """The mean, the standard deviation and the skewness, and their standard errors from batches."""
    return statistics(sample), statistics(sample.reshape(BATCHES, -1)).std(axis=1, ddof=1) / BATCHES**0.5


def errors_off(found, sample):
    estimate, error = (part[: len(found)] for part in estimates(sample))
    return np.abs(np.array(found, float) - estimate) / error


@pytest.fixture(scope="module")
def valued():
    return value(
        lives.PRODUCT,
        POLICIES,
        curve=CURVE,
        basis=lives.BASIS,
        technical=lives.TECHNICAL,
        reinsurance=lives.REINSURANCE,
        analyses={"moments": True},
    ).policies


@pytest.fixture(scope="module", params=POLICIES.index, ids=list(POLICIES["state"]))
def case(request, valued):
    policy = POLICIES.loc[request.param].to_dict()
    return valued.loc[request.param], policy, lives.simulate(policy, CURVE, LIVES, seed=request.param)


def test_the_technical_reserve(valued):
    policy = POLICIES.loc[0].to_dict()
    reserve, benefits = lives.technical_values(policy)
    gross = 2 * benefits(0) - reserve(0)
    assert valued["technical_reserve"][0] == pytest.approx(reserve(0), abs=2e-4 * gross)


def test_gross_mean_deviation_and_skewness(case):
    row, _, paid = case
    assert errors_off(row[["best_estimate", "std_dev", "skewness"]], lives.gross(paid)).max() < 4


def test_net_mean_and_deviation(case):
    row, policy, paid = case
    assert errors_off(row[["best_estimate_net", "std_dev_net"]], lives.net(paid, policy)).max() < 4


def test_values_by_kind(case):
    row, _, paid = case
    assert errors_off([row["pv_premium"]], paid["premium"]) < 4
    assert errors_off([row["pv_expense"]], paid["expense"]) < 4
    assert errors_off([row["pv_benefit"] + row["pv_surrender"]], paid["risk"] + paid["saving"]) < 4


def test_the_simulation_would_notice_a_fault(case):
    row, policy, paid = case
    gross, net = lives.gross(paid), lives.net(paid, policy)
    for sample in (gross, net):
        (_, deviation, _), errors = estimates(sample)
        assert errors[:2].max() < 0.003 * deviation
    found = row[["best_estimate", "std_dev", "skewness"]]
    assert errors_off(found, gross + paid["unscaled"]).min() > 8, "without the free-policy factor"
    assert errors_off(found[:1], gross - paid["expense"]) > 8, "without expenses"
    found = row[["best_estimate_net", "std_dev_net"]]
    assert errors_off(found[:1], net - 0.1 * 0.3 * paid["premium"]) > 8, "without the smaller commission"
    assert errors_off(found, lives.net(paid, policy | {"cover": 40_000})).min() > 8, "without the surplus"
