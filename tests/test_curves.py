"""The risk-free curve: its forms, its shocks and both regimes."""

import datetime
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import CLOSE, company, read_close_file
from scipy.optimize import brentq

import thiele
from thiele.tasks.ingest import eiopa
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.risk_free import read_risk_free
from thiele.tasks.ingest.rules import REVIEW, parameters
from thiele.valuation.market.given_rates import spots_at
from thiele.valuation.market.quotes import Quotes
from thiele.valuation.market.smith_wilson import Convergence

ROOT = Path(__file__).parents[1]
PUBLISHED = ROOT.parent / "shared/data/eiopa"
MONTHS = ["2020-12-31", "2022-12-31", "2025-12-31", "2026-03-31", "2026-06-30"]
published = pytest.mark.skipif(not PUBLISHED.is_dir(), reason="EIOPA's workbooks are not there")

EARLY, LATE = datetime.date(2025, 12, 31), datetime.date(2027, 3, 31)
YEARS, SHOWN = np.arange(1.0, 151), [1, 10, 20, 30, 60, 150]
# The euro swaps of EIOPA's demonstration workbook of May 2026, in per cent.
SWAPS = dict(
    enumerate([2.176, 2.2621, 2.3795, 2.48, 2.569, 2.651, 2.732, 2.8, 2.8631, 2.927, 2.979, 3.027, 3.0779], 1)
) | {15: 3.143, 20: 3.233, 25: 3.25, 30: 3.2431, 40: 3.206, 50: 3.131}
OLD = {"last_liquid_point": 20}
NEW = {"first_smoothing_point": 20, "llfr_weights": {20: 0.33, 25: 0.12, 30: 0.48, 40: 0.04, 50: 0.03}}
QUOTES = {"swaps": "quotes", "ufr": 0.033, "cra": 0.001}
BOTH = QUOTES | {"before_2027": OLD, "from_2027": NEW}


def frame(per_cent, column="rate"):
    return pd.DataFrame({"maturity": list(per_cent), column: np.array(list(per_cent.values())) / 100})


def inputs_of(curve, folder=None, **frames):
    document = Document("close.yaml", CLOSE | {"curve": curve})
    document.check_shape()
    on_disk = folder or "none.csv" in str(curve)
    origin = Origin((folder or Path()) / "close.yaml", Path(), keep=False)
    return Inputs(document, origin if on_disk else {"quotes": frame(SWAPS)} | frames)


def read(curve, day=EARLY, rules=None, currency="EUR", folder=None, **frames):
    """The rates, and all that the reader said."""
    inputs = inputs_of(curve, folder, **frames)
    rates = read_risk_free(inputs, ("curve",), currency, day, rules or day)
    problems = inputs.document.problems + inputs.problems
    assert (rates is None) == bool(problems)
    return rates, "\n".join(map(str, problems or inputs.notes))


def rates_of(*arguments, **settings):
    rates, said = read(*arguments, **settings)
    assert rates, said
    return rates


def per_cent(curve, years=SHOWN, digits=3):
    return (100 * spots_at(curve, np.array(years, dtype=float))).round(digits).tolist()


def assert_same(found, expected, within=1e-12):
    for kind in ("liabilities", "basic"):
        for name, curve in getattr(expected, kind).items():
            spots = spots_at(getattr(found, kind)[name], YEARS)
            np.testing.assert_allclose(spots, spots_at(curve, YEARS), rtol=0, atol=within)


def with_va(old=0.0014, new=0.0034):
    return QUOTES | {"before_2027": OLD | {"va": old}, "from_2027": NEW | {"va": new}}


def test_smith_wilson_gives_the_euro_curve_of_2025_and_its_shocks():
    rates, said = read(with_va())
    assert (rates.rates.basic.alpha, rates.rates.adjusted.alpha) == (0.073632, 0.0873)
    assert per_cent(rates.basic["base"]) == [2.076, 2.863, 3.209, 3.285, 3.311, 3.305]
    assert per_cent(rates.curve) == [2.216, 3.003, 3.349, 3.406, 3.378, 3.332]
    assert "alpha 0.073632, with a volatility adjustment of 14 bp" in rates.description
    assert all(words in said for words in ("No coupon_frequency", "converges 40 years", "leaves out"))
    assert "speed" not in said

    # The reference shocks are those of the published spots, which have five decimals.
    rounded = pd.DataFrame({"maturity": YEARS, "spot": rates.basic["base"].spots.round(5)})
    shocked = rates_of({"file": "spots"}, spots=rounded)
    assert per_cent(shocked.basic["up"]) == [3.529, 4.065, 4.209, 4.285, 4.311, 4.305]
    assert per_cent(shocked.basic["down"]) == [0.519, 1.975, 2.278, 2.375, 2.521, 2.644]
    assert_same(rates.without_va(), shocked, 1.7 * 5e-6)


@pytest.mark.parametrize("day", [EARLY, LATE])
@pytest.mark.parametrize(
    ("scenario", "llfr", "spots"),
    [
        ("base", 0.0322488713, [2.076, 2.863, 3.209, 3.235, 3.266, 3.287]),
        ("up", 0.0404702331, [5.482, 4.772, 4.891, 4.547, 4.030, 3.682]),
        ("down", 0.0101223960, [-0.288, 1.108, 1.105, 1.353, 2.144, 2.745]),
    ],
)
def test_the_extrapolation_of_2027_and_its_shocks(day, scenario, llfr, spots):
    rates = rates_of(BOTH, day, REVIEW)
    assert round(rates.rates.extrapolation.llfr(rates.rates.shocked_liquid(scenario)), 10) == llfr
    assert per_cent(rates.liabilities[scenario]) == spots
    assert not rates.has_va


def test_the_extrapolation_of_2027_from_zero_rates():
    built = rates_of({"zero_rates": "quotes", "ufr": 0.033, "cra": 0.001, "from_2027": NEW}, LATE).rates
    found = [
        round(built.extrapolation.llfr(built.shocked_liquid(name)), 10) for name in ("base", "up", "down")
    ]
    assert found == [0.0318830280, 0.0400808333, 0.0099936036]


def test_the_adjustment_of_2027_as_a_port_of_eiopas_demonstration_workbook_reports_it():
    curves, years = rates_of(with_va(), LATE).liabilities, [1, 20, 150]
    assert per_cent(curves["up"], years) == [5.841, 5.248, 3.736]
    assert per_cent(curves["down"], years) == [0.051, 1.448, 2.798]
    # The workbook adds the adjustment to the rounded base curve.
    assert per_cent(curves["base"], years, 6) == pytest.approx([2.423, 3.560, 3.340], abs=0.001)


@pytest.mark.parametrize(
    ("inputs", "va"),
    [
        ({"spread": 0.01, "cssr": 0.5}, 0.0043),  # 42.5 bp
        ({"spread": -0.01, "cssr": 0.5}, -0.0043),
        ({"spread": 0.01, "cssr": 0.4}, 0.0034),
        ({"spread": 0.01, "cssr": 1, "country_spread": 0.025, "debt_share": 0.2}, 0.0085),
        ({"spread": 0.01, "cssr": 1, "country_spread": 0.025, "debt_share": 0.3}, 0.0136),  # 85 + 102 / 2
        ({"spread": 0.01, "cssr": 1, "country_spread": 0.025, "debt_share": 0.9}, 0.0187),
        ({"spread": 0.01, "cssr": 1, "country_spread": 0.012, "debt_share": 0.9}, 0.0085),
    ],
)
def test_the_adjustment_of_2027_from_its_inputs(inputs, va):
    assert_same(rates_of(with_va(new=inputs), LATE), rates_of(with_va(new=va), LATE))


def test_the_floor_comes_after_the_adjustment():
    low = frame(dict.fromkeys(SWAPS, -0.8))
    rates = rates_of(with_va(new=0.001), LATE, quotes=low)
    floor = [-1.25, -1.25, round(-1.25 + 0.357 * 6 / 13, 3), -0.893]
    # At 7 years: -0.9% * 0.63 - 0.63% is above the floor.
    assert per_cent(rates.basic["down"], [1, 7, 13, 20]) == [floor[0], -1.197, *floor[2:]]
    assert per_cent(rates.liabilities["down"], [1, 20]) == [-1.25, round(100 * (0.9905 * 1.001 - 1), 3)]


def test_a_small_smith_wilson_case():
    zeros = frame({1: 2, 2: 2.2, 5: 2.5, 10: 2.8, 20: 3})
    curve = {"zero_rates": "quotes", "ufr": 0.033, "cra": 0}
    given = rates_of(curve | {"before_2027": OLD | {"alpha": 0.1}}, quotes=zeros)
    assert per_cent(given.curve, [3, 30, 60], 6) == [2.327725, 3.083038, 3.186812]
    assert rates_of(curve | {"before_2027": OLD}, quotes=zeros).rates.basic.alpha == 0.053532
    assert "breaks the rule" in read(curve | {"before_2027": OLD | {"alpha": 0.05}}, quotes=zeros)[1]


def random_quotes(seed):
    random = np.random.default_rng(seed)
    maturities = np.sort(random.choice(np.arange(1.0, 31), random.integers(1, 12), replace=False))
    level, slope = random.uniform(-0.005, 0.08), random.uniform(-0.015, 0.015)
    rates = level + slope * np.exp(-maturities / 4) + random.normal(0, 1e-4, len(maturities))
    return Quotes(maturities, rates, int(random.choice([0, 1, 2, 4, 13]))), random.uniform(0.02, 0.055)


def implied_rates(discount, quotes):
    if not (m := quotes.coupon_frequency):
        return discount(quotes.maturities) ** (-1 / quotes.maturities) - 1
    factors = [discount(np.arange(1, round(end * m) + 1) / m) for end in quotes.maturities]
    return [m * (1 - each[-1]) / each.sum() for each in factors]


@pytest.mark.parametrize("seed", range(25))
def test_both_methods_reprice_their_quotes_and_alpha_is_the_least_that_converges(seed):
    quotes, ufr = random_quotes(seed)
    point = max(quotes.maturities[-1] + 40, 60)
    rule = Convergence(ufr, point, 1e-4, 0.05)
    fit = rule.fit(quotes, None)

    def gap(curve, time):
        times = np.array([time - 0.01, time + 0.01])
        return abs(np.diff(times * np.log1p(curve.spots(times)))[0] / 0.02 - np.log1p(ufr))

    for discount in (lambda t: (1 + fit.spots(t)) ** -t, quotes.bootstrapped().discount):
        np.testing.assert_allclose(implied_rates(discount, quotes), quotes.rates, atol=1e-10)
    assert gap(fit, point) <= 1e-4 + 1e-10
    assert gap(fit, 500) < 1e-10
    assert fit.alpha == 0.05 or gap(rule.fit(quotes, fit.alpha - 1e-6), point) > 1e-4 - 1e-10


def test_half_yearly_swaps_against_a_root_finder():
    quotes = frame({0.5: 2, 2: 3})
    new = {"first_smoothing_point": 2, "llfr_weights": {2: 1}, "speed": 0.2}
    rates = rates_of(QUOTES | {"cra": 0, "coupon_frequency": 2, "from_2027": new}, LATE, quotes=quotes)
    force = brentq(
        lambda f: (0.015 * np.exp(-f * np.arange(4) / 2).sum() + np.exp(-1.5 * f)) / 1.01 - 1, 0, 1
    )
    tail = np.log(1.033) + (force - np.log(1.033)) * (1 - np.exp(-2)) / 2
    expected = np.exp([0, -1.5 * force, -1.5 * force - 10 * tail]) / 1.01
    np.testing.assert_allclose(rates.curve.discount([0.5, 2, 12]), expected, rtol=1e-10)


def test_the_krona_has_its_own_defaults():
    assert "converges 10 years after 20" in read(BOTH, currency="SEK")[1]
    assert "converges at 40%" in read(BOTH, LATE, currency="SEK")[1]


@pytest.mark.parametrize(
    ("spot", "day", "up", "down"),
    [
        (3, EARLY, [5.1, 4.26, 4, 4], [0.75, 2.07, 2.265, 2.4]),
        (8, EARLY, [13.6, 11.36, 9.84, 9.6], [2, 5.52, 6.04, 6.4]),
        (-2, EARLY, [-0.6, -1, -1, -1], [-2, -2, -2, -2]),
        (3, LATE, [6.97, 4.95, 3.99125, 3.6], [0.1, 1.19, 1.12875, 2.4]),
        (-1, LATE, [0.53, -0.25, -0.84375, -1.2], [-1.25, -1.16762, -0.49625, -0.8]),
    ],
)
def test_a_flat_curve_is_shocked_at_every_year(spot, day, up, down):
    rates, said = read({"flat": spot / 100}, day)
    assert [per_cent(rates.basic[name], [1, 10, 55, 150], 5) for name in ("up", "down")] == [up, down]
    assert ("approximation" in said) == (day == LATE)


def test_a_file_is_shocked_at_its_own_maturities():
    up = rates_of({"file": "spots"}, spots=frame({0.5: 2, 2.5: 3}, "spot")).basic["up"]
    assert (up.maturities.tolist(), per_cent(up, [0.5, 2.5])) == ([0.5, 2.5], [3.4, 5.01])


@pytest.mark.parametrize("day", [EARLY, LATE])
@pytest.mark.parametrize("frequency", [1, 13])
def test_a_shift_moves_the_liquid_spots_and_keeps_the_ufr(day, frequency):
    rates = pickle.loads(pickle.dumps(rates_of(with_va() | {"coupon_frequency": frequency}, day)))
    assert_same(rates.shifted(0), rates, 1e-7)
    for shift in (-0.05, 0.01, 0.2):
        moved = rates.shifted(shift)
        np.testing.assert_allclose(moved.basic["base"].spots[:20], rates.basic["base"].spots[:20] + shift)
        assert moved.basic["base"].forward_forces(YEARS)[-1] == pytest.approx(np.log(1.033), abs=1e-6)
        assert moved.has_va
        assert_same(rates.without_va().shifted(shift), moved.without_va())


@pytest.mark.parametrize("rules", [EARLY, LATE])
def test_a_shifted_flat_curve_is_a_flat_curve(rules):
    assert_same(rates_of({"flat": 0.03}, rules=rules).shifted(0.01), rates_of({"flat": 0.04}, rules=rules))


@pytest.mark.parametrize(
    ("day", "rules", "other"), [(EARLY, REVIEW, "from_2027"), (LATE, EARLY, "before_2027")]
)
def test_a_comparison_builds_the_other_curve_or_says_that_it_keeps_this_one(day, rules, other):
    own, expected = rates_of(BOTH, day), rates_of(BOTH, rules)
    spots = pd.DataFrame({"maturity": YEARS, "spot": own.curve.spots})
    rates, said = read({"file": "spots", **QUOTES, other: BOTH[other]}, day, rules, spots=spots)
    assert_same(rates, expected)
    assert "kept" not in said
    assert "differ by" not in said
    assert "so the regimes differ" in read({"flat": 0.03, **QUOTES, other: BOTH[other]}, day, rules)[1]

    rates, said = read({key: entry for key, entry in with_va().items() if key != other}, day, rules)
    assert f"no quotes with {other}" in said
    assert_same(rates.without_va(), rates_of({"file": "spots"}, rules, spots=spots))
    np.testing.assert_allclose(rates.curve.spots, rates_of(with_va(), day).curve.spots)


def test_from_2027_a_given_curve_takes_its_shocks_and_adjustment_from_the_quotes():
    built = rates_of(with_va(), LATE)
    spots = pd.DataFrame({"maturity": YEARS, "spot": built.basic["base"].spots.round(5)})
    curve = {"file": "spots", **QUOTES, "from_2027": NEW | {"va": 0.0034}}
    rates, said = read(curve, LATE, spots=spots)
    np.testing.assert_allclose(rates.basic["base"].spots, spots["spot"], rtol=1e-12)
    assert_same(rates, built, 5e-6)
    assert "differ by" not in said
    assert "approximation" not in said
    assert "the shocks are theirs" in read(curve, LATE, spots=spots.assign(spot=0.02))[1]
    assert not rates_of({"flat": 0.03, **QUOTES, "from_2027": NEW}, LATE).has_va


def new(**changes):
    return BOTH | {"from_2027": NEW | changes}


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ({}, "0 sources"),
        ({"flat": 3}, "0.03 for 3%"),
        ({"flat": 0.03, "file": "curve.csv"}, "2 sources"),
        ({"file": "curve.csv", "va": True}, "va cannot go with file"),
        ({"file": "none.csv"}, "none.csv: the file cannot be opened"),
        ({"eiopa": "rfr.xlsx"}, "curve.country: the key is missing"),
        ({"flat": 0.03, "from_2027": NEW}, "Give the quotes that it is for"),
        ({"flat": 0.03} | QUOTES, "curve.from_2027: the key is missing"),
        ({"flat": 0.03} | BOTH, "flat and before_2027 both give the curve"),
        (QUOTES | {"from_2027": NEW}, "curve.before_2027: the key is missing"),
        ({"swaps": "quotes", "ufr": 0.033, "before_2027": OLD}, "curve.cra: the key is missing"),
        (BOTH | {"zero_rates": "quotes"}, "2 sources"),
        (BOTH | {"ufr": 3.3}, "0.033 for 3.3%"),
        (BOTH | {"cra": 10}, "0.001 for 10 bp"),
        (BOTH | {"va": 0.0014}, "a rate goes under before_2027"),
        (BOTH | {"va": True}, "as a rate under before_2027"),
        (BOTH | {"swaps": {"sheet": "EUR"}}, "curve.swaps.file: the key is missing"),
        (BOTH | {"before_2027": {"last_liquid_point": 18}}, "quotes has no quote at 18 years"),
        (BOTH | {"before_2027": OLD | {"va": 14}}, "0.0014 for 14 bp"),
        (BOTH | {"before_2027": OLD | {"va": 0.0014}}, "from_2027.va: the key is missing"),
        (BOTH | {"before_2027": OLD | {"alpha_with_va": 0.1}}, "there is no volatility adjustment"),
        (BOTH | {"before_2027": OLD | {"convergence": 1}, "ufr": 0.15}, "no alpha brings"),
        (new(first_smoothing_point=18), "no quote at 18 years"),
        (new(llfr_weights={20: 0.5, 30: 0.4}), "add up to 0.9"),
        (new(llfr_weights={30: 1}), "20, has no weight"),
        (new(llfr_weights={15: 0.5, 20: 0.5}), "before the first smoothing point"),
        (new(llfr_weights={20: 0.5, 35: 0.5}), "llfr_weights.35: quotes has no quote at 35"),
        (new(llfr_weights={"20y": 1}), "'20y' is not a maturity"),
        (new(llfr_weights={"20": 0.5, "20.0": 0.5}), "given twice"),
        (new(va={"spread": 0.004}), "va.cssr: the key is missing"),
        (new(va={"spread": 0.004, "cssr": 1, "debt_share": 0.5}), "Give both"),
    ],
)
def test_one_fault_of_a_curve_gives_one_message(curve, words):
    rates, said = read(curve)
    assert rates is None
    assert words in said
    assert len(said.splitlines()) == 2


def test_the_macro_add_on_is_the_euros():
    va = {"spread": 0.004, "cssr": 1, "country_spread": 0.02, "debt_share": 0.5}
    assert "not for DKK" in read(new(va=va), currency="DKK")[1]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,2.176", "row 2, column rate: '2.176' is beyond 50%"),
        ("1,", "row 2, column rate: a blank cell is not a number"),
        ("1Y,0.02", "row 2, column maturity: '1Y' is not a number"),
        ("0,0.02", "row 2, column maturity: '0' is less than a day"),
        ("0.5,0.02", "row 2, column maturity: '0.5' is not a whole number of coupon periods"),
        ("20.0,0.02", "row 3, column maturity: row 2 has the same key"),
        ("25,0.32", "row 2, column rate: the rate at 25 years implies an extreme forward rate"),
    ],
)
def test_faults_of_the_quotes(tmp_path, rows, words):
    (tmp_path / "swaps.csv").write_text(f"maturity,rate\n{rows}\n20,0.03\n")
    rates, said = read(QUOTES | {"swaps": "swaps.csv", "before_2027": OLD}, folder=tmp_path)
    assert rates is None
    assert f"swaps.csv, {words}" in said


def test_low_quotes_in_per_cent_are_noted():
    curve = QUOTES | {"before_2027": OLD}
    assert "written in per cent" in read(curve, quotes=frame({1: 20, 20: 20}))[1]


def test_the_manuals_examples_and_a_close_on_quotes(tmp_path, summary_of):
    first, *others = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/curves.md").read_text("utf-8"), re.DOTALL)
    for example in others:
        assert inputs_of(yaml.safe_load(example)["curve"]).document.problems == []
    path = company(tmp_path, **yaml.safe_load(first))
    frame(SWAPS).to_csv(tmp_path / "swaps.csv", index=False, sep=";", decimal=",")
    found = summary_of(path)["best_estimate"]
    spots = pd.DataFrame({"maturity": YEARS, "spot": rates_of(with_va()).curve.spots})
    spots.to_csv(tmp_path / "spots.csv", index=False)
    assert found == pytest.approx(summary_of(company(tmp_path, curve={"file": "spots.csv"}))["best_estimate"])


def test_a_curve_is_log_linear_and_continues_its_last_forward_rate(tmp_path):
    path = company(tmp_path)
    (tmp_path / "curve.csv").write_text("Spot rates\nSpot;Maturity\n0,03;4\n0;0\n0,01;2\n")
    two, four = 1.01**-2, 1.03**-4
    np.testing.assert_allclose(
        read_close_file(path).model.curve.discount([1, 3, 6]), [two**0.5, (two * four) ** 0.5, four**2 / two]
    )


def eiopa_workbook(path, day="2026-09-30"):
    """Made-up flat curves in the layout of EIOPA's Term_Structures workbook."""
    book = openpyxl.Workbook()
    book.create_sheet("Main_Menu")["A1"] = day
    for name, adjustment in (("RFR_spot_no_VA", 0), ("RFR_spot_with_VA", 0.005)):
        sheet = book.create_sheet(name)
        parameters = [
            [None, label, 1, "n/a"]
            for label in ("", "Coupon_freq", "LLP", "Convergence", "UFR", "alpha", "CRA", "VA")
        ]
        spots = [[None, maturity, 0.02 + adjustment, 0.04 + adjustment] for maturity in range(1, 151)]
        for row in [[None], [None, "Main menu", "Euro", "Sweden"], *parameters, *spots]:
            sheet.append(row)
    book.save(path)


def test_eiopas_adjustment_moves_the_best_estimate_but_does_not_discount_the_risk_margin(
    tmp_path, summary_of
):
    flat = summary_of(company(tmp_path, curve={"flat": 0.045}))
    eiopa_workbook(tmp_path / "rfr.xlsx", "30-09-2026")
    curve = {"eiopa": "rfr.xlsx", "country": "sweden", "va": True}
    found = summary_of(company(tmp_path, curve=curve, currency="SEK"))
    runoff = thiele.load(tmp_path / "out").scr_runoff
    assert found["best_estimate"] == pytest.approx(flat["best_estimate"], 1e-12)
    assert found["risk_margin"] == pytest.approx(
        0.06 * sum(runoff["total"] / 1.04 ** (runoff["t"] + 1)), 1e-12
    )


def test_eiopas_country_and_date_are_checked(tmp_path, refusal_of, summary_of):
    eiopa_workbook(tmp_path / "rfr.xlsx", datetime.datetime(2026, 6, 30))
    curve = {"eiopa": "rfr.xlsx", "country": "Euro"}
    assert "Did you mean 'Sweden'?" in refusal_of(company(tmp_path, curve=curve | {"country": "Swede"}))
    assert "is of 2026-06-30" in refusal_of(company(tmp_path, curve=curve))
    allowed = summary_of(company(tmp_path, curve=curve | {"allow_other_date": True}))
    assert "is of 2026-06-30" in " ".join(allowed["notes"])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2027,0.02", "not between 0 and 200"),
        ("1,0.03\n1.0001,0.02", "row 3, column spot: '0.02' implies an extreme"),
    ],
)
def test_a_curve_that_makes_no_sense(tmp_path, refusal_of, rows, words):
    path = company(tmp_path)
    (tmp_path / "curve.csv").write_text(f"maturity,spot\n{rows}")
    assert words in refusal_of(path)


def test_eiopas_currency_is_checked(tmp_path):
    eiopa_workbook(tmp_path / "rfr.xlsx", EARLY)
    curve = {"eiopa": "rfr.xlsx", "country": "Sweden"}
    rates, said = read(curve, folder=tmp_path)
    assert rates is None
    assert "key curve.country: the curve of Sweden is in SEK, not in EUR" in said
    rates, said = read(curve | {"allow_other_currency": True}, folder=tmp_path)
    assert rates
    assert "is in SEK, not in EUR" in said
    assert [read(curve, currency=currency, folder=tmp_path)[1] for currency in ("SEK", "XXX")] == ["", ""]


def test_two_adjustments_are_refused(tmp_path):
    eiopa_workbook(tmp_path / "rfr.xlsx", LATE)
    frame(SWAPS).to_csv(tmp_path / "quotes", index=False)
    curve = {"eiopa": "rfr.xlsx", "country": "Euro", "va": True, **QUOTES, "from_2027": NEW}
    rates = rates_of(curve, LATE, folder=tmp_path)
    np.testing.assert_allclose(rates.liabilities["up"].spots - rates.basic["up"].spots, 0.005)
    assert "already" in read(curve | {"from_2027": NEW | {"va": 0.001}}, LATE, folder=tmp_path)[1]


def test_a_workbook_is_opened_once_in_a_close(tmp_path, monkeypatch):
    eiopa_workbook(tmp_path / "rfr.xlsx", EARLY)
    opened, open_workbook = [], eiopa.open_workbook
    monkeypatch.setattr(eiopa, "open_workbook", lambda *file: opened.append(file) or open_workbook(*file))
    inputs = inputs_of({"eiopa": "rfr.xlsx", "country": "Euro", "va": True}, tmp_path)
    assert all(read_risk_free(inputs, ("curve",), "EUR", EARLY, rules) for rules in (EARLY, REVIEW))
    assert len(opened) == 1


def workbook(month, kind="Term_Structures"):
    return f"EIOPA_RFR_{month.replace('-', '')}_{kind}.xlsx"


def stored(month, *sheets):
    """Each sheet by pandas, with a column a country: the parameters by their labels, then the spots."""
    found = pd.read_excel(PUBLISHED / workbook(month), list(sheets), header=1, index_col=1, nrows=158)
    return [sheet.loc[:, ~sheet.columns.str.startswith("Unnamed")] for sheet in found.values()]


def spots_of(sheet, country):
    return sheet[country].to_numpy()[8:].astype(float)


def every_country(month, countries, **keys):
    curves = {name: {"eiopa": workbook(month), "country": name, "va": True} | keys for name in countries}
    inputs, day = (
        Inputs(Document("close.yaml", curves), Origin(PUBLISHED / "close.yaml", PUBLISHED, keep=False)),
        datetime.date.fromisoformat(month),
    )
    found = {name: read_risk_free(inputs, (name,), "XXX", day, day) for name in countries}
    assert inputs.problems + inputs.document.problems == []
    return found, inputs.notes


@published
@pytest.mark.parametrize("month", MONTHS)
def test_every_published_curve_is_read_and_has_a_currency(month):
    basic, adjusted = stored(month, "RFR_spot_no_VA", "RFR_spot_with_VA")
    found, notes = every_country(month, basic.columns)
    currencies = parameters("interest", datetime.date.fromisoformat(month))["currencies"]
    assert len(found) == (53 if month < "2025" else 41)
    for country, rates in found.items():
        np.testing.assert_array_equal(rates.basic["base"].spots, spots_of(basic, country))
        np.testing.assert_allclose(rates.curve.spots, spots_of(adjusted, country), rtol=0, atol=1e-15)
        va = adjusted.loc["VA", country]
        assert rates.has_va == (pd.notna(va) and va != 0)
        assert rates.has_va != any(f"for {country} has no volatility" in note for note in notes)
        assert (currencies[country] == "EUR") == (spots_of(basic, country) == spots_of(basic, "Euro")).all()


@published
@pytest.mark.parametrize(
    ("month", "year", "euro"),
    [
        (MONTHS[0], 1, [-0.623, 0.377, -0.623, 0.447, -0.553]),
        (MONTHS[1], 30, [2.73, 3.73, 1.973, 3.887, 2.13]),
    ],
)
def test_the_shocks_are_those_that_eiopa_stored_when_it_was_sound(month, year, euro):
    sheets = stored(month, *(f"Spot_{va}_VA_shock_{way}" for va in ("NO", "WITH") for way in ("UP", "DOWN")))
    found = every_country(month, sheets[0].columns)[0]
    for country, rates in found.items():
        curves = [kind[name] for kind in (rates.basic, rates.liabilities) for name in ("up", "down")]
        for curve, sheet in zip(curves, sheets, strict=True):
            np.testing.assert_allclose(curve.spots, spots_of(sheet, country), rtol=0, atol=5.0001e-6)
        if country == "Euro":
            assert [per_cent(curve, [year])[0] for curve in (rates.basic["base"], *curves)] == euro


@published
def test_the_swaps_give_all_published_euro_rates():
    rates = rates_of(with_va())
    sheets = stored("2025-12-31", "RFR_spot_no_VA", "RFR_spot_with_VA")
    fits = (rates.rates.basic, rates.rates.adjusted)
    for sheet, curve, fit in zip(sheets, (rates.basic["base"], rates.curve), fits, strict=True):
        np.testing.assert_allclose(curve.spots.round(5), spots_of(sheet, "Euro"), rtol=0, atol=1e-12)
        assert fit.alpha == pytest.approx(sheet.loc["alpha", "Euro"], abs=1e-12)


@published
@pytest.mark.parametrize("month", ["2025-12-31", "2026-06-30"])
def test_the_vectors_give_every_curve_and_refitting_them_gives_the_adjusted_ones(month):
    basic, adjusted = stored(month, "RFR_spot_no_VA", "RFR_spot_with_VA")
    for country, rates in every_country(month, basic.columns, qb=workbook(month, "Qb_SW"))[0].items():
        for sheet, curve in ((basic, rates.basic["base"]), (adjusted, rates.curve)):
            assert 1e-6 < np.abs(curve.spots - spots_of(sheet, country)).max() <= 5e-6
        if rates.has_va:
            stated = adjusted[country]
            last = int(stated["LLP"])
            rule = Convergence(stated["UFR"] / 100, last + stated["Convergence"], 1e-4, 0.05)
            fit = rule.fit(Quotes(YEARS[:last], rates.basic["base"].spots[:last] + stated["VA"] / 1e4), None)
            assert fit.alpha == pytest.approx(stated["alpha"], abs=1e-9), country
            np.testing.assert_allclose(fit.spots(YEARS), rates.curve.spots, rtol=0, atol=1e-8)


@published
@pytest.mark.parametrize(
    ("qb", "words"),
    [
        (workbook("2026-06-30", "Qb_SW"), "does not give the spots"),
        (workbook("2025-12-31"), "no sheet 'SW_Qb"),
    ],
)
def test_vectors_that_are_not_the_workbooks(qb, words):
    assert words in read({"eiopa": workbook("2025-12-31"), "country": "Euro", "qb": qb}, folder=PUBLISHED)[1]


@published
@pytest.mark.parametrize("month", MONTHS)
def test_a_refit_of_rounded_euro_spots_is_within_half_a_basis_point(month):
    (basic,) = stored(month, "RFR_spot_no_VA")
    spots = spots_of(basic, "Euro")
    curve = {"zero_rates": "quotes", "ufr": basic.loc["UFR", "Euro"] / 100, "cra": 0, "before_2027": OLD}
    rates = rates_of(curve, quotes=pd.DataFrame({"maturity": YEARS, "rate": spots}))
    assert np.abs(rates.curve.spots - spots).max() < 0.5e-4
