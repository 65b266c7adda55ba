"""The asset file, and the prices, spreads and durations of bonds."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

from thiele.tasks.ingest.assets import read_assets
from thiele.tasks.ingest.files.source import Scope, Source, Sources
from thiele.tasks.problems import BadInput
from thiele.valuation.market.curve import Curve
from thiele.valuation.solvency.assets import TYPES, Assets

SLOPED = Curve(np.array([1.0, 5.0, 20.0]), np.array([-0.005, 0.02, 0.03]))
FLAT = {"EUR": Curve.flat(0.03), "USD": Curve.flat(0.05)}
EXCHANGE = {"EUR": 1.0, "USD": 0.9, "CHF": 1.1}
HEADER = "asset_id,type,market_value,nominal,coupon,maturity,credit_quality_step,issuer,currency"


@pytest.fixture
def read(tmp_path):
    def read(*rows, header=HEADER, curves=FLAT, encoding="utf-8"):
        path = tmp_path / "assets.csv"
        path.write_text("\n".join([header, *rows, ""]), encoding)
        return read_assets(
            Sources([Source("assets.csv", "assets", path)], Scope({}, datetime.date(2026, 9, 30))),
            "EUR",
            EXCHANGE,
            curves,
        )

    return read


def from_frame(frame, curves):
    return read_assets(Sources([Source("assets", "assets", frame)]), "EUR", EXCHANGE, curves)[0]


def payments(bond):
    times = np.arange(bond.maturity, 1e-9, -1)
    return times, bond.nominal * (bond.coupon + (times == bond.maturity))


def price(bond, curve, spread):
    times, amounts = payments(bond)
    return np.sum(amounts * curve.discount(times) * np.exp(-spread * times))


def random_bonds(count, seed):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "asset_id": [f"B{i}" for i in range(count)],
            "type": "corporate_bond",
            "nominal": 10 ** random.uniform(0, 9, count),
            "coupon": random.choice([0, 0.001, 0.03, 0.15], count),
            "maturity": np.exp(random.uniform(math.log(0.003), math.log(100), count)),
        }
    )


def test_prices_and_durations_on_a_flat_curve_are_the_closed_forms(read):
    table = read(
        "par,corporate_bond,,100,0.03,10,,,",
        "zero,corporate_bond,,100,0,7.5,,,",
        "between,corporate_bond,,100,0.03,9.25,,,",
        "dollar,corporate_bond,,100,0.05,4,,,USD",
    )[0].table
    assert list(table.market_value) == approx([100, 100 / 1.03**7.5, 100 * 1.03**0.75, 90], rel=1e-13)
    annuity = (1 - 1.03**-10) / 0.03
    durations = [annuity, 7.5 / 1.03, annuity - 0.75 / 1.03, (1 - 1.05**-4) / 0.05]
    assert list(table.duration) == approx(durations, rel=1e-12)
    assert list(table.spread) == approx([0] * 4, abs=1e-13)


def test_a_bond_at_par_has_the_spread_of_its_coupon(read):
    table = read("a,corporate_bond,100,100,0.045,12,,,", "b,corporate_bond,100,100,0.045,12,,,usd")[0].table
    assert list(table.spread) == approx([math.log(1.045 / 1.03), math.log(1.045 / 1.05)], rel=1e-11)


def test_a_maturity_that_is_whole_but_for_rounding_has_no_coupon_today(read):
    assert read("a,corporate_bond,,100,0.03,4.0000000000001,,,")[0].table.market_value[0] == approx(100)


@pytest.mark.parametrize("seed", range(3))
def test_spreads_round_trip_and_durations_are_the_slope_in_the_yield(seed):
    bonds = random_bonds(60, seed)
    spreads = np.random.default_rng(seed).uniform(-0.03, 0.035, len(bonds))
    bonds["market_value"] = [price(b, SLOPED, s) for b, s in zip(bonds.itertuples(), spreads, strict=True)]
    assets = from_frame(bonds, {"EUR": SLOPED})
    assert assets.table.spread.to_numpy() == approx(spreads, abs=1e-9)
    for bond in assets.table.itertuples():

        def log_price(rate, bond=bond):
            return math.log(price(bond, Curve.flat(rate), 0) / bond.market_value)

        rate = brentq(log_price, -0.2, 0.5, xtol=1e-14)
        assert bond.duration == approx((log_price(rate - 1e-6) - log_price(rate + 1e-6)) / 2e-6, rel=1e-6)

    moved = assets.on_curves(FLAT)
    expected = [price(b, FLAT["EUR"], s) for b, s in zip(bonds.itertuples(), spreads, strict=True)]
    assert list(moved.table.market_value) == approx(expected, rel=1e-10)
    pd.testing.assert_frame_equal(moved.on_curves({"EUR": SLOPED}).table, assets.table, rtol=1e-9)


@pytest.mark.parametrize(("value", "maturity"), [(3, 8), (3, 30), (4000, 100), (100.4, 0.003)])
def test_the_spreads_at_the_edge_of_the_possible_are_found(read, value, maturity):
    (bond,) = read(f"a,corporate_bond,{value},100,{0.15 * (value > 999)},{maturity},,,")[0].table.itertuples()
    assert price(bond, FLAT["EUR"], bond.spread) == approx(value, rel=1e-12)


def test_many_bonds():
    table = from_frame(random_bonds(50_000, 0), {"EUR": SLOPED}).table
    for bond in table[::5000].itertuples():
        assert bond.market_value == approx(price(bond, SLOPED, 0), rel=1e-12)


def test_refitting_keeps_values_and_later_moves_start_from_the_new_curve(read):
    assets = read("a,corporate_bond,100,100,0.045,12,,,")[0].refitted({"EUR": Curve.flat(0.02)})
    assert (assets.table.market_value[0], assets.table.spread[0]) == approx((100, math.log(1.045 / 1.02)))
    assert assets.moved(spread=1e-12).table.market_value[0] == approx(100)


def test_moves_touch_only_their_own_types(read):
    assets = read(*(f"{name},{name},80,100,0,5,,," for name in TYPES))[0]
    moved = assets.moved(equity=-0.25, property=0.1, spread=0.01).by_type()
    expected = dict.fromkeys(TYPES, 80) | {name: 60 for name in TYPES if name.startswith("equity")}
    expected |= {"property": 88, "property_own_use": 88}
    for name in ("corporate_bond", "covered_bond", "government_bond_non_eea", "government_bond_other"):
        expected[name] = 80 * math.exp(-0.05)
    assert moved == approx(expected)
    assert assets.by_type() == dict.fromkeys(TYPES, 80)


def test_sums_are_in_the_currency_of_the_close(read):
    assets = read(
        "a,cash,100,,,,,,USD", "b,property,10,,,,,,CHF", "c,unit_linked,50,,,,,,USD", "d,cash,7,,,,,,"
    )[0]
    assert assets.by_currency() == approx({"USD": 90, "CHF": 11, "EUR": 7})
    assert assets.by_type() == approx(
        dict.fromkeys(TYPES, 0) | {"cash": 97, "property": 11, "unit_linked": 45}
    )


def test_a_file_without_bonds_needs_no_terms(read):
    assets = read("a,Equity Type1,5", header="Asset ID,Type,Market Value")[0]
    assert assets.on_curves({}).moved(spread=0.01).by_type()["equity_type1"] == 5


def test_every_default_and_everything_unused_is_noted(read):
    assets, notes = read(
        "a,government_bond,,100,0.02,5,,,,x",
        "b,corporate_bond,50,100,0.02,5,,Big Bank,EUR,x",
        "c,cash,5,,,1,2,BIG  BANK,,x",
        "d,unit_linked,5,,,,,,EUR,x",
        "e,other,5,,,,,,EUR,x",
        "f,property,5,,,,,,EUR,x",
        header=HEADER + ",rating",
    )
    assert list(assets.table.issuer) == ["a", "Big Bank", "Big Bank", "d", "e", "f"]
    expected = [
        "1 row: no issuer",
        "1 row: the issuer is joined",
        "2 rows: no currency is given, so it is EUR",
        "1 row: no credit_quality_step",
        "1 row: the maturity is not used",
        "1 row: the market value implies a spread outside -2% to 10% (first in row 3)",
        "1 row: no market_value",
        "1 row: a government_bond",
        "1 row: unit_linked",
        "1 row: assets of the type other",
        "nothing is taken from the columns rating",
    ]
    assert [note for note, words in zip(notes, expected, strict=True) if words not in note] == []


def test_a_complete_file_has_no_notes(read):
    assert read("a,corporate_bond,98,100,0.03,5,2,Acme,EUR")[1] == []


def test_an_issuer_is_one_however_its_accents_and_spaces_are_stored(read):
    assets = read("a,cash,1,,,,,Crédit Nord,", "b,cash,1,,,,,Cre\u0301dit\u00a0Nord,")[0]
    assert set(assets.table.issuer) == {"Crédit Nord"}


def test_a_coupon_in_per_cent_and_a_maturity_as_a_date(read):
    (bond,) = read("a,corporate_bond,,100,2.5%,31.03.2031,2,,")[0].table.itertuples()
    assert (bond.coupon, bond.maturity) == (0.025, pytest.approx(4.5 + 1 / 31 / 12))


def test_a_continental_spreadsheet(read):
    rows = ["007;covered_bond;1.000,00;1.000,00;0,03;5,0;0;Société;EUR"]
    assets, notes = read(*rows, header=HEADER.replace(",", ";"), encoding="cp1252")
    (bond,) = assets.table.itertuples()
    assert (bond.asset_id, bond.issuer, bond.market_value, bond.coupon) == ("007", "Société", 1000, 0.03)
    assert "not UTF-8" in notes[0] and "decimal comma" in notes[1]


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        (",cash,1,,,,,,", "asset_id", "a blank cell is not an id"),
        ("#REF!,cash,1,,,,,,", "asset_id", "'#REF!' is not an id"),
        ("first,cash,1,,,,,,", "asset_id", "'first' is also the id in row 2"),
        ("a,,1,,,,,,", "type", "Use one of government_bond"),
        ("a,equity,1,,,,,,", "type", "Did you mean equity_type"),
        ("a,government_bond,,100,0.02,5,0,,USD", "type", "government_bond_non_eea"),
        ("a,cash,1,,,,,#N/A,", "issuer", "'#N/A' is not a name"),
        ("a,cash,1,,,,,,GBP", "currency", "'GBP' has no exchange rate"),
        ("a,corporate_bond,,100,0.02,5,,,CHF", "currency", "'CHF' has no curve"),
        ("a,cash,1,,,,AA,,", "credit_quality_step", "'AA' is not a credit quality step"),
        ("a,cash,1,,,,7,,", "credit_quality_step", "'7' is not"),
        ("a,cash,1,,,,2.5,,", "credit_quality_step", "'2.5' is not"),
        ("a,property,,,,,,,", "market_value", "a blank cell is not a number"),
        ("a,cash,-1,,,,,,", "market_value", "'-1' is negative"),
        ("a,cash,1e300,,,,,,", "market_value", "too large"),
        ("a,corporate_bond,n/a,100,0.02,5,,,", "market_value", "'n/a' is not a number"),
        ("a,corporate_bond,0,100,0.02,5,,,", "market_value", "absurd spread"),
        ("a,corporate_bond,98.5,1000000,0,30,,,", "market_value", "'98.5' implies an absurd spread"),
        ("a,corporate_bond,150,100,0.03,5,,,", "market_value", "worth 100.00"),
        ("a,corporate_bond,100,100,0.05,0.02,,,", "market_value", "accrued interest"),
        ("a,corporate_bond,98,,0.02,5,,,", "nominal", "a blank cell is not a number"),
        ("a,corporate_bond,,0,0.02,5,,,", "nominal", "'0' is not above 0"),
        ("a,corporate_bond,,1e300,0.02,5,,,", "nominal", "too large"),
        ("a,corporate_bond,98,100,,5,,,", "coupon", "a blank cell is not a number"),
        ("a,corporate_bond,98,100,2.5,5,,,", "coupon", "write 3% as 0.03"),
        ("a,corporate_bond,98,100,2pc,5,,,", "coupon", "without a unit"),
        ("a,corporate_bond,98,100,-0.01,5,,,", "coupon", "'-0.01' is not between"),
        ("a,corporate_bond,98,100,0.02,,,,", "maturity", "a blank cell is not a number"),
        ("a,corporate_bond,98,100,0.02,0,,,", "maturity", "'0' is not between"),
        ("a,corporate_bond,98,100,0.02,2031,,,", "maturity", "years from the valuation date"),
        ("a,corporate_bond,98,100,0.02,2021-06-30,,,", "maturity", "A bond that is due"),
        ("a,corporate_bond,98,100,0.02,2031-06-31,,,", "maturity", "is not a date"),
    ],
)
def test_a_bad_cell_is_one_fault_with_its_place(read, row, column, words):
    with pytest.raises(BadInput) as error:
        read("first,cash,1.5,,,,,,", row)
    (problem,) = error.value.problems
    assert (problem.file, problem.row, problem.column) == ("assets.csv", 3, column)
    assert words in str(problem)


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("asset_id,market_value", "a,1", ["type"]),
        ("type,market_value", "cash,1", ["asset_id"]),
        ("asset_id,type", "a,cash", ["market_value"]),
        ("asset_id,type,market_value", "a,corporate_bond,1", ["nominal", "coupon", "maturity"]),
        ("asset_id,type,market_value,curency", "a,cash,1,USD", ["curency"]),
        ("asset_id,type,market_value,ccy", "a,cash,1,USD", ["ccy"]),
        ("asset_id,type,market_value,issuer_name", "a,cash,1,Bank", ["issuer_name"]),
        ("asset_id,type,value,nominal,coupon,maturity", "a,covered_bond,90,100,0,2", ["value"]),
    ],
)
def test_a_missing_or_misnamed_column(read, header, row, columns):
    with pytest.raises(BadInput) as error:
        read(row, header=header)
    assert [(problem.row, problem.column) for problem in error.value.problems] == [(1, c) for c in columns]


def test_all_faults_are_told_at_once_in_the_order_of_the_file(read):
    with pytest.raises(BadInput) as error:
        read(
            "a,corporate_bond,1,100,0.02,5,,,", "b,cash,x,,,,9,,", "c,cash,1,,,,,,,,surplus", "d,gold,1,,,,,,"
        )
    assert [problem.row for problem in error.value.problems] == [2, 3, 3, 4, 5]


def test_a_file_without_rows(read):
    with pytest.raises(BadInput, match="no rows"):
        read()


def test_assets_cannot_be_built_or_moved_wrong(read):
    assets = read("a,corporate_bond,,100,0.02,5,,,USD", "b,equity_type1,1,,,,,,")[0]
    with pytest.raises(ValueError, match="curve in USD"):
        assets.on_curves({"EUR": SLOPED})
    with pytest.raises(ValueError, match="at least 0"):
        assets.moved(equity=-20)
    with pytest.raises(ValueError, match="gold"):
        Assets(assets.table.assign(type="gold"), FLAT)
    with pytest.raises(ValueError, match="duration"):
        Assets(assets.table.assign(duration=np.nan), FLAT)
