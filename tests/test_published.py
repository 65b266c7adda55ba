"""The aggregation, against four insurers' reports for 31 December 2025 (EUR thousand) and small examples."""

from datetime import date

import pandas as pd
import pytest
from pytest import approx

from thiele.tasks.ingest.rules import rules_of, standard_formula
from thiele.valuation.capital.life import ALL_SHOCKS
from thiele.valuation.solvency.capital import Tiers, absorbed_by_provisions

DAY = date(2025, 12, 31)
RULES, LIFE = rules_of(DAY), standard_formula(DAY)
PUBLISHED = pd.DataFrame(
    {
        "market": [141241, 456710, 1467105, 107306],
        "default": [33006, 25130, 3952, 3699],
        "life": [157699, 320075, 1022431, 86468],
        "basic": [248953, 628104, 1988141, 154928],
        "operational": [22693, 44969, 131691, 11723],
        "adjustment_provisions": [-61646, -184054, -1026389, -27924],
        "adjustment_tax": [-9250, -117365, -127828, -2599],
        "scr": [200750, 371654, 965615, 136129],
        "with_profit_guaranteed": [4411248, 4016140, 14819487, 2191399],
        "with_profit_discretionary": [97698, 360788, 1255825, 59512],
        "unit_linked": [640129, 5941706, 8494785, 1464598],
        "other": [21091, 0, 374, 0],
        "capital_at_risk": [1872538, 27735487, 5550293, 6743780],
        "linear": [164370, 190843, 546375, 92960],
        "mcr": [90338, 167244, 434527, 61258],
        "unrestricted": [283711, 750308, 1378477, 291692],
        "restricted": [0, 0, 225359, 0],
        "tier_2": [81858, 0, 457618, 73388],
        "tier_3": [49152, 0, 0, 1001],
        "eligible": [384086, 750308, 2061453, 359756],
        "eligible_for_mcr": [301778, 750308, 1690741, 303943],
    },
    index=["Athora Italia", "Zurich Investments Life", "Credit Agricole Vita", "Helvetia Vita"],
)


@pytest.fixture(params=PUBLISHED.index)
def insurer(request):
    return PUBLISHED.loc[request.param]


def basic(market, default, life):
    modules = pd.DataFrame([{"market": market, "default": default, "life": life, "health": 0}])
    return RULES.capital.basic(modules)[0]


def losses(**charges):
    return pd.DataFrame([dict.fromkeys(ALL_SHOCKS, 0.0) | charges])


def test_the_basic_scr_and_the_scr(insurer):
    """The net basic SCR is the one that the published adjustment implies."""
    found = basic(*insurer[["market", "default", "life"]])
    net = insurer["basic"] + insurer["adjustment_provisions"]
    absorbed = absorbed_by_provisions(found, net, insurer["with_profit_discretionary"])
    scr = found + insurer["operational"] + absorbed + insurer["adjustment_tax"]
    assert [found, absorbed, scr] == approx(list(insurer[["basic", "adjustment_provisions", "scr"]]), abs=2)


def test_the_mcr(insurer):
    found = RULES.capital.minimum(insurer, insurer["scr"], 4000)
    assert [found["linear"], found["total"]] == approx(list(insurer[["linear", "mcr"]]), abs=2)


def test_eligible_own_funds(insurer):
    found = RULES.capital.eligible(Tiers(*insurer[list(Tiers._fields)]), 0, insurer["scr"], insurer["mcr"])
    assert list(map(sum, found)) == approx(list(insurer[["eligible", "eligible_for_mcr"]]), abs=2)


def test_athora_from_its_sub_modules_to_the_absorption_by_provisions():
    gross = losses(mortality=24423, longevity=1288, expense=21785, lapse_mass=142014, catastrophe=1861)
    net = losses(mortality=19772, longevity=2165, expense=21736, lapse_mass=117974, catastrophe=1708)
    life, net_life = (LIFE.life_capital(table, net)["total"][0] for table in (gross, net))
    charges = {"interest": 22709, "equity": 19596, "property": 18168, "spread": 54314, "currency": 9934}
    market = RULES.market.total(charges | {"concentration": 0}, interest_down=False)
    net_basic = basic(market, 24469, net_life)
    absorbed = absorbed_by_provisions(basic(141241, 33006, life), net_basic, 97698)
    assert [life, net_life, market, net_basic, absorbed] == approx(
        [157699, 133543, 89252, 187307, -61646], abs=2
    )


def test_the_lapse_shock_is_chosen_on_net_figures():
    gross = losses(lapse_up=50, lapse_down=10, lapse_mass=80)
    net = losses(lapse_up=40, lapse_down=8, lapse_mass=30)
    assert [LIFE.life_capital(table, net)["lapse"][0] for table in (gross, net)] == [50, 40]


@pytest.mark.parametrize(
    ("bscr", "before", "provisions", "charge"),
    [(500, 550, 7000, 39.6), (500, 700, 7000, 34), (500, 550, 10000, 47), (100, 550, 7000, 32)],
    ids=["growth", "premiums", "provisions", "cap"],
)
def test_operational_risk(bscr, before, provisions, charge):
    found = RULES.capital.operational(bscr, premiums=800, before=before, provisions=provisions, expenses=8)
    assert found == approx(charge, abs=1e-4)


def test_each_tier_at_its_limit():
    for_scr, for_mcr = RULES.capital.eligible(Tiers(100, 40, 30, 20), 0, scr=120, mcr=40)
    assert [*for_scr, sum(for_scr)] == approx([100, 25, 45, 15, 185], abs=1e-4)
    assert [*for_mcr, sum(for_mcr)] == approx([100, 25, 8, 0, 133], abs=1e-4)
