"""Quota-share and surplus treaties, on a term cover whose values have closed forms."""

import math

import numpy as np
import pytest
from helpers import benefit, life, value
from numpy.testing import assert_allclose

FORCE, INTEREST, TERM = 0.01, 0.02, 15
ANNUITY = -math.expm1(-(FORCE + INTEREST) * TERM) / (FORCE + INTEREST)
RATES = {"mortality": {"intensity": FORCE, "risk": "mortality"}}
COVER = life(
    {
        "premium": {"state": "alive", "amount": "premium", "kind": "premium"},
        "death": benefit("sum_assured", transition="alive -> dead"),
        "upkeep": {"state": "alive", "amount": 40, "kind": "expense"},
    },
    term=TERM,
)
SUMS, COUNTS = np.array([50e3, 100e3, 250e3, 900e3]), np.array([7, 1, 3, 2])
PREMIUMS = 0.012 * SUMS
SURPLUS = {"surplus": {"sum_insured": "sum_assured", "retention": 100e3, "lines": 4}, "commission": 0.1}
QUOTA = {"quota": 0.3, "commission": 0.25}


def valued(sums=SUMS, premiums=PREMIUMS, **settings):
    rows = [
        {"sum_assured": s, "premium": p, "count": n} for s, p, n in zip(sums, premiums, COUNTS, strict=True)
    ]
    return value(COVER, rows, RATES, math.expm1(INTEREST), analyses={"moments": True}, **settings)


@pytest.mark.parametrize(
    ("treaties", "ceded"),
    [
        ({"quota": QUOTA}, [0.3 * SUMS]),
        ({"surplus": SURPLUS}, [[0, 0, 150e3, 400e3]]),
        ({"surplus": SURPLUS, "quota": QUOTA}, [[0, 0, 150e3, 400e3], [15e3, 30e3, 30e3, 150e3]]),
        ({"quota": QUOTA, "surplus": SURPLUS}, [0.3 * SUMS, [0, 0, 75e3, 400e3]]),
    ],
)
def test_recoverables_and_the_net_figures(treaties, ceded):
    ceded, results = np.array(ceded), valued(reinsurance=treaties)
    premiums = ceded * 0.012 * np.array([[1 - treaty["commission"]] for treaty in treaties.values()])
    recoverables = COUNTS * (FORCE * ceded - premiums) * ANNUITY
    gross = COUNTS * (FORCE * SUMS + 40 - PREMIUMS) * ANNUITY
    found, summary = results.policies, results.summary
    assert_allclose(found["best_estimate"], gross, rtol=1e-6)
    assert_allclose(found["recoverable"], recoverables.sum(axis=0), rtol=1e-6)
    by_treaty = results.recoverables.set_index("treaty")["recoverable"]
    assert_allclose(by_treaty[list(treaties)], recoverables.sum(axis=1), rtol=1e-6)
    assert summary["reinsurance"]["best_estimate_net"] == pytest.approx(
        gross.sum() - recoverables.sum(), 1e-6
    )
    lifetime = -math.expm1(-FORCE * TERM) / FORCE
    assert results.cash_flows["ceded"].sum() == pytest.approx(recoverables.sum() * lifetime / ANNUITY, 1e-6)

    direct, retained = valued(), valued(SUMS - ceded.sum(axis=0), PREMIUMS - premiums.sum(axis=0))
    assert_allclose(found["best_estimate_net"], retained.policies["best_estimate"], rtol=1e-6)
    assert_allclose(found["std_dev_net"], retained.policies["std_dev"], rtol=1e-6)
    assert_allclose(found["std_dev"], direct.policies["std_dev"], rtol=1e-6)
    assert summary["reinsurance"]["scr_life_gross"] == pytest.approx(direct.summary["scr"]["life"], 1e-6)
    assert summary["scr"]["life"] == pytest.approx(retained.summary["scr"]["life"], 1e-6)
    assert_allclose(results.scr_runoff["life"], retained.scr_runoff["life"], rtol=1e-6)
    assert_allclose(results.hedges["market_value"], retained.hedges["market_value"], rtol=1e-6)


def test_a_treaty_shares_only_the_payments_that_it_names():
    found = valued(reinsurance={"claims": {"quota": 0.5, "payments": ["death", "upkeep"]}}).policies
    assert_allclose(found["recoverable"], 0.5 * COUNTS * (FORCE * SUMS + 40) * ANNUITY, rtol=1e-6)


def test_a_whole_cession_leaves_the_expenses():
    results = valued(reinsurance={"fronting": {"quota": 1}})
    assert_allclose(results.policies["best_estimate_net"], COUNTS * 40 * ANNUITY, rtol=1e-6)
    assert results.summary["scr"]["life"]["mortality"] == 0
