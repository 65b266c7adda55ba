"""Market and counterparty default risk, against published figures and the formulas written out."""

import math
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from thiele.tasks.ingest.rules import parameters
from thiele.valuation.market.curve import Curve
from thiele.valuation.solvency.assets import BONDS, TYPES, Assets
from thiele.valuation.solvency.default import DefaultRules
from thiele.valuation.solvency.market import MarketRules

DAYS = [date(2027, 1, 29), date(2027, 1, 30)]
BEFORE, REVIEWED = (MarketRules(parameters("market", day)) for day in DAYS)
ZERO, UP, DOWN = ({"EUR": Curve.flat(rate)} for rate in (0.0, 0.01, -0.005))
MODULES = ["interest", "equity", "property", "spread", "concentration", "currency"]


@pytest.fixture(params=DAYS, ids=str)
def market(request):
    return MarketRules(parameters("market", request.param))


@pytest.fixture(params=DAYS, ids=str)
def default(request):
    return DefaultRules(parameters("default", request.param))


def holding(kind, value, step=None, issuer=None, duration=1.0):
    """A bond has no coupon and no yield, so its duration is its maturity."""
    terms = {"nominal": value, "coupon": 0.0, "maturity": duration}
    row = {
        "type": kind,
        "market_value": float(value),
        "credit_quality_step": np.nan if step is None else step,
    }
    return row | {"issuer": issuer} | (terms if kind in BONDS else dict.fromkeys(terms, np.nan))


def assets(*holdings):
    rows = [
        row | {"asset_id": f"A{i}", "issuer": row["issuer"] or f"A{i}", "currency": "EUR"}
        for i, row in enumerate(holdings)
    ]
    return Assets.fitted(pd.DataFrame(rows), ZERO)


def losses(market, *holdings, adjustment=0.0):
    table = market.shocks(assets(*holdings), UP, DOWN, adjustment)
    return (table.before - table.after).to_dict()


def test_aggregation():
    charges = dict(zip(MODULES, [100, 200, 50, 150, 20, 30], strict=True))
    totals = [rules.total(charges, down) for rules in (BEFORE, REVIEWED) for down in (False, True)]
    assert totals == approx([388.9730, 437.3786, 388.9730, 428.7190], abs=1e-4)


def test_the_net_market_risk_that_athora_italia_published_for_2025():
    charges = dict(zip(MODULES, [22709, 19596, 18168, 54314, 0, 9934], strict=True))
    assert BEFORE.total(charges, interest_down=False) == approx(89252, abs=2)


def test_the_matrices_are_symmetric(market):
    for matrix in market.parameters["correlation"].values():
        rows = np.array(list(matrix.values()))
        assert list(matrix) == MODULES and (rows == rows.T).all()


def test_symmetric_adjustment():
    for rules, corridor in ((BEFORE, 0.10), (REVIEWED, 0.13)):
        found = [rules.symmetric_adjustment(index, 100) for index in (120, 140, 50)]
        assert [*found, rules.corridor] == approx([0.06, corridor, -corridor, corridor])
    with pytest.raises(ValueError, match="symmetric adjustment"):
        losses(BEFORE, holding("equity_type1", 1), adjustment=0.12)


def test_equity(market):
    found = losses(market, holding("equity_type1", 100), holding("equity_type2", 50), adjustment=0.06)
    assert market.equity(found) == approx(68.0992, abs=1e-4)


def test_infrastructure_joins_type_2(market):
    kinds = ["equity_type1", "equity_type2", "equity_infrastructure", "equity_infrastructure_corporate"]
    found = market.equity(dict(zip(kinds, [40, 10, 15, 5], strict=True)))
    assert found == approx(math.sqrt(40**2 + 1.5 * 40 * 30 + 30**2))


BOND = {"interest_up": 100 - 100 / 1.01, "interest_down": 100 - 100 / 0.995}
LOSSES_OF_100 = {  # unrated, for a year, with a symmetric adjustment of -5 points
    "government_bond": BOND,
    "government_bond_exempt": BOND,
    "government_bond_non_eea": BOND | {"spread": 3},
    "government_bond_other": BOND | {"spread": 3},
    "corporate_bond": BOND | {"spread": 3},
    "covered_bond": BOND | {"spread": 3},
    "equity_type1": {"equity_type1": 34},
    "equity_type2": {"equity_type2": 44},
    "equity_infrastructure": {"equity_infrastructure": 26.15},
    "equity_infrastructure_corporate": {"equity_infrastructure_corporate": 31.4},
    "equity_strategic_type1": {"equity_type1": 22},
    "equity_strategic_type2": {"equity_type2": 22},
    "equity_long_term_type1": {"equity_type1": 22},
    "equity_long_term_type2": {"equity_type2": 22},
    "property": {"property": 25},
    "property_own_use": {"property": 25},
} | {name: {} for name in ("cash", "receivable", "receivable_overdue", "intangible", "unit_linked", "other")}


@pytest.mark.parametrize("kind", TYPES)
def test_each_type_bears_its_own_shocks_and_no_other(market, kind):
    expected = dict(LOSSES_OF_100[kind])
    if expected not in ({}, BOND):
        expected["concentration"] = 0.12 * 90 if "property" in expected else 0.73 * 98.5
    table = market.shocks(assets(holding(kind, 100)), UP, DOWN, -0.05)
    assert table.before.to_dict() == {row: 100 * (row in expected) for row in table.index}
    assert (table.before - table.after).to_dict() == approx(dict.fromkeys(table.index, 0) | expected)


@pytest.mark.parametrize(
    ("kind", "step", "duration", "per_cent"),
    [
        ("corporate_bond", 2, 7, 8.4),
        ("corporate_bond", 3, 12, 22),
        ("corporate_bond", None, 0.5, 3),
        ("corporate_bond", 4, 20, 46.5),
        ("corporate_bond", 4, 22, 47.6),
        ("corporate_bond", 6, 100, 100),
        ("covered_bond", 0, 4, 2.8),
        ("covered_bond", 0, 30, 3.5 + 12.5),
        ("covered_bond", 1, 12, 4.5 + 3.5),
        ("covered_bond", 2, 7, 8.4),
        ("government_bond", 4, 7, 0),
        ("government_bond_non_eea", 1, 30, 0),
        ("government_bond_non_eea", 2, 7, 6.7),
        ("government_bond_non_eea", 5, 3, 13.5),
        ("government_bond_other", 1, 3, 3.3),
    ],
)
def test_spread(market, kind, step, duration, per_cent):
    assert losses(market, holding(kind, 100, step, duration=duration))["spread"] == approx(per_cent)


def test_each_band_of_a_spread_table_starts_where_the_last_ends():
    spread = BEFORE.parameters["spread"]
    for table in [spread["general"], *spread["specific"].values()]:
        for cells in table.values():
            a, b = np.array(cells).T
            assert a[1:] == approx(a[:-1] + 5 * b[:-1], abs=0.1001)  # the law rounds some of them


@pytest.mark.parametrize(
    ("holdings", "charge"),
    [
        ([("corporate_bond", 50, 3), ("corporate_bond", 60, 2)], 11.3575),
        ([("corporate_bond", 30, 2), ("equity_type1", 15)], 0),
        ([("corporate_bond", 45, 2, "X"), ("corporate_bond", 5, 3, "X")], 0.27 * 35),  # 2.1 is rounded up
        ([("corporate_bond", 40, 0, "X"), ("equity_type1", 10, None, "X")], 0.12 * 20),
        ([("corporate_bond", 0.1 * k, 3, "X") for k in range(1, 25)], 0.27 * 15),  # and 3 stays 3
        ([("covered_bond", 200, 1, "X"), ("corporate_bond", 50, 2, "X")], math.hypot(6, 4.2)),
        ([("covered_bond", 50, 2, "X"), ("corporate_bond", 20, 2, "X")], 4.2),
        ([("covered_bond", 100, 0, "X"), ("covered_bond", 100, 0, "X"), ("covered_bond", 15, 4, "X")], 6),
        ([("property", 90, None, "X"), ("property_own_use", 60, None, "X"), ("property", 99)], 6),
        ([("government_bond_non_eea", 300, 1), ("government_bond_non_eea", 115, 3)], 21),
        ([("equity_type2", 0), ("equity_type2", 115)], 73),
    ],
)
def test_concentration_in_assets_of_1000(market, holdings, charge):
    rest = [("government_bond", 990 - sum(row[1] for row in holdings)), ("other", 10)]
    outside = [(kind, 500) for kind in ("cash", "receivable", "intangible", "unit_linked")]
    found = losses(market, *(holding(*row) for row in holdings + rest + outside))
    assert found["concentration"] == approx(charge, abs=1e-4)


def test_currency(market):
    pairs = [("USD", "EUR"), ("DKK", "EUR"), ("EUR", "DKK"), ("KMF", "XOF"), ("DKK", "USD"), ("EUR", "EUR")]
    assert [market.currency_shock(*pair) for pair in pairs] == [0.25, 0.0039, 0.0039, 0.0427, 0.25, 0]


@pytest.mark.parametrize("seed", range(5))
def test_neither_order_nor_splitting_a_holding_changes_a_charge(seed):
    random, default = np.random.default_rng(seed), DefaultRules(parameters("default", DAYS[0]))
    kinds, steps = random.choice(TYPES, 150), random.choice([None, *range(7)], 150)
    values, issuers = random.lognormal(5, 2, 150), random.choice(list("ABCDEFGH"), 150)
    rows = list(zip(kinds, values, steps, issuers, random.uniform(0.1, 40, 150), strict=True))
    whole = [holding(*row) for row in rows]
    split = [holding(kind, value * share, *rest) for kind, value, *rest in rows for share in (0.3, 0.7)]
    random.shuffle(split)
    assert losses(BEFORE, *whole)["concentration"] > 0
    assert losses(BEFORE, *split) == approx(losses(BEFORE, *whole), rel=1e-10)
    assert default.charges(assets(*split), []) == approx(default.charges(assets(*whole), []), rel=1e-10)


def test_probabilities(default):
    per_cent = [100 * default.probability(step) for step in [*range(7), None]]
    assert per_cent == approx([0.002, 0.01, 0.05, 0.24, 1.2, 4.2, 4.2, 4.2])
    assert (default.probability(None, bank=True), default.probability(2, bank=True)) == (0.005, 0.0005)
    with pytest.raises(ValueError, match="credit quality step"):
        default.probability(-1)


def test_default(default):
    book = assets(holding("cash", 500, 3), holding("receivable_overdue", 10), holding("receivable", 200))
    charges = default.charges(book, [("Re", 1000, default.probability(2))])
    assert charges == approx({"type1": 113.3863, "type2": 39, "total": 144.9501}, abs=1e-4)
    alone = [default.type1(["Re"], [1000], [default.probability(step)]) for step in (4, 5)]
    assert alone == approx([544.4263, 1000], abs=1e-4)


def test_cash_at_an_unrated_bank(default):
    assert default.charges(assets(holding("cash", 100)), [])["total"] == approx(
        500 * math.sqrt(0.005 * 0.995)
    )


def test_nothing_to_lose(default):
    for reinsurers in ([], [("Re", 0.0, 0.01)], [("Re", 5.0, 0.0)]):
        assert default.charges(None, reinsurers) == {"type1": 0, "type2": 0, "total": 0}
    with pytest.raises(ValueError, match="at least 0"):
        default.type1(["Re"], [math.nan], [0.01])


def test_exposures_to_one_name_are_one_with_their_weighted_probability(default):
    found = default.charges(assets(holding("cash", 300, 2, "GROUP")), [("Group", 100, 0.0025)])
    assert found["type1"] == approx(3 * 400 * math.sqrt(0.001 * 0.999))


@pytest.mark.parametrize("seed", range(3))
def test_the_variance_is_the_double_sum(default, seed):
    random = np.random.default_rng(seed)
    amounts, chances = random.uniform(0, 100, 25), random.choice([0.00002, 0.0005, 0.0024], 25)
    names = list(zip(amounts, chances, strict=True))
    variance = sum(1.5 * p * (1 - p) * x**2 / (2.5 - p) for x, p in names) + sum(
        p * (1 - p) * q * (1 - q) * x * y / (1.25 * (p + q) - p * q) for x, p in names for y, q in names
    )
    assert default.type1(list(map(str, range(25))), amounts, chances) == approx(3 * math.sqrt(variance))


def test_the_loss_on_a_reinsurer(default):
    cases = {(100, 40, 0): 60, (100, 40, 30): 45, (100, 40, 500): 0, (-10, 40, 0): 5, (100, -40, 0): 50}
    assert {case: default.reinsurer_loss(*case) for case in cases} == approx(cases)


def test_the_expected_loss_on_recoverables(default):
    assert default.expected_loss(1000, 8, 4) == approx(48.5830, abs=1e-4)  # 4000 * 0.012 / 0.988
    assert default.expected_loss(-1000, 8, 4) == default.expected_loss(-1000, -8, 4) == 0


def test_the_manual_names_every_type():
    page = (Path(__file__).parents[1] / "docs/assets.md").read_text("utf-8")
    assert [name for name in TYPES if f"`{name}`" not in page] == []
