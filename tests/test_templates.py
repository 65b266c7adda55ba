"""The quantitative templates: their cells, their identities and their files."""

import datetime
import hashlib
import json
import math

import openpyxl
import pandas as pd
import pytest
from helpers import benefit, company, life
from pytest import approx
from test_published import PUBLISHED

import thiele
from thiele.tasks.ingest.rules import parameters
from thiele.tasks.problems import CloseFailed
from thiele.tasks.qrt import filing
from thiele.tasks.qrt.identities import check, identities
from thiele.tasks.qrt.layout import CODES, Cell, template
from thiele.valuation.solvency.assets import TYPES

MU, DELTA, TERM, SUM, PREMIUM, EXPENSE, QUOTA = 0.01, math.log(1.03), 45, 1e7, 60_000, 5_000, 0.4
RATES = {"mortality": {"intensity": MU, "risk": "mortality"}, "lapse": {"intensity": 0.05, "risk": "lapse"}}
COVER = life(
    {
        "premium": {"state": "alive", "amount": "premium", "kind": "premium"},
        "upkeep": {"state": "alive", "amount": EXPENSE, "kind": "expense"},
        "death": benefit(SUM, transition="alive -> dead"),
    },
    term=TERM,
)
SAVINGS = {
    "states": ["alive", "dead", "lapsed"],
    "term": 60,
    "transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"},
    "payments": {
        "pension": benefit(20_000),
        "surrender": {"transition": "alive -> lapsed", "amount": 900_000, "kind": "surrender"},
    },
}
HEAD = "policy_id,product,age,premium\n"
ASSETS = """asset_id,type,market_value,nominal,coupon,maturity,credit_quality_step,currency
1,government_bond,,2000000,0,10,,
2,equity_type1,1000000,,,,2,
3,property,400000,,,,,
4,cash,5000000,,,,2,
"""


def annuity(mu=MU, start=0, end=TERM, delta=DELTA):
    return (math.exp(-(mu + delta) * start) - math.exp(-(mu + delta) * end)) / (mu + delta)


def best_estimate(mu=MU):
    return (mu * SUM + EXPENSE - PREMIUM) * annuity(mu)


def write(folder, policies=f"{HEAD}1,cover,40,{PREMIUM}\n", holdings=ASSETS, **changes):
    keys = {
        "products": {"cover": COVER},
        "bases": {"best_estimate": {"rates": {"mortality": RATES["mortality"]}}},
        "tables": None,
        "curve": {"flat": 0.03},
        "assets": "assets.csv",
    }
    path = company(folder, policies, **keys | changes)
    (folder / "assets.csv").write_text(holdings)
    return path


class Closed:
    """`closed("02.01", 500, 10)` is S.02.01 R0500/C0010, as its CSV file has it."""

    def __init__(self, path, **options):
        def watched(cells, figures):
            self.cells, self.figures = cells, figures
            return check(cells, figures)

        self.out = path.parent / "out"
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(filing, "check", watched)
            self.results = thiele.close(path, self.out, **options)
        self.summary = self.results.summary
        files = [pd.read_csv(self.out / "qrt" / f"{c}.csv") for c in CODES]
        self.values = pd.concat(files).set_index(["template", "row", "column"])["value"].to_dict()

    def __call__(self, code, row, column):
        return self.values[f"S.{code}", f"R{row:04}", f"C{column:04}"]

    def row(self, code, row, *columns):
        return [self(code, row, column) for column in columns]

    def column(self, code, column, *rows):
        return [self(code, row, column) for row in rows]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    treaty = {"quota": QUOTA, "payments": ["death"], "credit_quality_step": 3}
    return Closed(write(tmp_path_factory.mktemp("small"), reinsurance={"quota": treaty}))


HELD = {kind: 1e6 + 1e4 * number**2 for number, kind in enumerate(TYPES)}
FUND = {"kind": "unmodelled", "reason": "Valued elsewhere"}
EVERYTHING = {
    "company": "=1+1",
    "products": {
        "cover": COVER,
        "savings": SAVINGS,
        "sickness": COVER | {"line_of_business": "health"},
        "dollars": COVER | {"currency": "USD"},
    },
    "bases": {"best_estimate": {"rates": RATES}},
    "curve": {
        "zero_rates": "zeros.csv",
        "ufr": 0.033,
        "cra": 0,
        "before_2027": {"last_liquid_point": 20, "va": 0.002},
    },
    "currencies": {"USD": {"rate": 0.9, "curve": {"flat": 0.03}}, "GBP": {"rate": 1.2}},
    "reinsurance": {
        "life": {"quota": QUOTA, "products": ["cover"], "payments": ["death"], "credit_quality_step": 4},
        "health": {"quota": 0.5, "products": ["sickness"]},
    },
    "other_provisions": {
        "reported": {"kind": "outstanding_claims", "amount": 70_000, "line_of_business": "health"},
        "correction": {"kind": "adjustment", "reason": "A late lapse", "amount": -30_000},
        "fund": FUND
        | {
            "line_of_business": "with_profit",
            "amount": 9e6,
            "duration": 35,
            "future_discretionary_benefits": 9e5,
            "capital_at_risk": 1e6,
            "shocks": {
                "longevity": {"gross": 3e5, "net": 1e5},
                "lapse_up": {"gross": 9e5, "net": 0},
                "equity": {"gross": 0, "net": -2e5},
            },
        },
        "linked": FUND | {"line_of_business": "unit_linked", "amount": 5e6, "duration": 7},
    },
    "other_liabilities": {
        "creditors": {"kind": "payables", "amount": 11_000},
        "loan": {"kind": "debt", "amount": 12_000, "duration": 3},
        "sundry": {"kind": "other", "amount": 13_000},
        "junior": {"kind": "subordinated", "amount": 14_000},
        "perpetual": {"kind": "subordinated", "amount": 1.4e7, "tier": 1},
        "dated": {"kind": "subordinated", "amount": 2e5, "tier": 2},
        "short": {"kind": "subordinated", "amount": 1e5, "tier": 3},
    },
    "solvency": {
        "symmetric_adjustment": 0.05,
        "tax_rate": 0.25,
        "deferred_tax": -40_000,
        "future_profits": 400_000,
        "share_capital": 1e6,
        "share_premium": 2e5,
        "surplus_funds": 3e5,
        "foreseeable_dividends": 5e4,
        "ancillary_funds": 6e4,
        "capital_add_on": 7e4,
        "health_catastrophe": 8e4,
    },
}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """The reinsurer of the health business expects a profit, and one policy row is rejected."""
    folder = tmp_path_factory.mktemp("full")
    rows = [f"{k},{k},{x},{f'{x},0.03,8' if 'bond' in k else ',,'},2,EUR" for k, x in HELD.items()]
    holdings = "\n".join([ASSETS.splitlines()[0], *rows, "pounds,other,100000,,,,,GBP\n"])
    policies = (
        f"1,cover,40,{PREMIUM}\n2,savings,40,0\n3,sickness,40,130000\n4,dollars,40,{PREMIUM}\n5,none,40,0\n"
    )
    (folder / "zeros.csv").write_text("maturity,rate\n1,0.02\n5,0.025\n10,0.028\n20,0.03\n")
    return Closed(write(folder, HEAD + policies, holdings, **EVERYTHING), allow_rejects=True)


def test_provisions_against_closed_forms(small):
    ceded, margin = QUOTA * MU * SUM * annuity(), small.summary["risk_margin"]
    duration = 1 / (MU + DELTA) - TERM / math.expm1((MU + DELTA) * TERM)
    recoverable = ceded * (1 - 0.5 * 0.0024 / (1 - 0.0024) * duration)
    assert small.column("12.01", 70, 30, 40, 80, 90) == approx(
        [best_estimate(), ceded, recoverable, best_estimate() - recoverable]
    )
    total = best_estimate() + margin
    assert small.column("12.01", 60, 100, 200, 210, 330, 340) == approx(
        [margin, total, total - recoverable, 0, total]
    )
    assert small.column("12.01", 60, 240, 260, 270) == approx(
        [amount * annuity() for amount in (MU * SUM, EXPENSE, PREMIUM)]
    )
    assets = 2e6 / 1.03**10 + 6.4e6 + recoverable
    assert small.column("02.01", 10, 140, 330, 500, 670, 900, 1000) == approx(
        [2e6 / 1.03**10, recoverable, assets, best_estimate(), total, assets - total]
    )
    for row, start, end in [(10, 0, 1), (300, 29, 30), (310, 30, 40), (320, 40, TERM), (330, 0, 0)]:
        years = annuity(start=start, end=end, delta=0)
        assert small.row("13.01", row, 91, 100, 110, 125) == approx(
            [
                years * amount
                for amount in (MU * SUM, EXPENSE, PREMIUM, QUOTA * MU * SUM * recoverable / ceded)
            ]
        )


def test_a_life_shock_moves_the_gross_best_estimate_and_the_recoverables(small):
    ceded, shocked = (QUOTA * mu * SUM * annuity(mu) for mu in (MU, 1.15 * MU))
    after = best_estimate(1.15 * MU)
    charge = after - best_estimate() - (shocked - ceded)
    assert small.row("26.03", 100, 20, 30, 40, 50, 60, 70, 80) == approx(
        [ceded, best_estimate(), shocked, after, charge, after, charge]
    )
    assert small.row("26.03", 200, 40, 70, 80) == approx([ceded, best_estimate(), 0])


def test_market_shocks_are_in_their_rows(small):
    assert small.row("26.01", 210, 20, 30, 40, 60, 80) == approx([1e6, 0, 610_000, 390_000, 390_000])
    assert small.row("26.01", 300, 20, 40, 80) == approx([400_000, 300_000, 100_000])
    for row, rate in [(110, 0.03 * (1 - 0.31)), (120, 0.03 * 1.42)]:
        assets, liabilities = small.row("26.01", row, 40, 70)
        ceded = liabilities * QUOTA * MU * SUM / (MU * SUM + EXPENSE - PREMIUM)
        assert assets - ceded == approx(2e6 / (1 + rate) ** 10)
    assert small("26.01", 110, 70) > best_estimate() > small("26.01", 120, 70)


def test_the_minimum_of_a_small_company(small):
    net = small("12.01", 90, 70)
    at_risk = (1 - QUOTA) * SUM - (best_estimate() - QUOTA * MU * SUM * annuity())
    assert small("28.01", 250, 60) == approx(at_risk)
    assert small.column("28.01", 70, 300, 400) == approx([0.021 * net + 0.0007 * at_risk, 4e6])
    assert small("23.01", 640, 10) == approx(small("02.01", 1000, 10) / 4e6)


def test_without_a_volatility_adjustment_its_removal_changes_nothing(small):
    for row in (10, 20, 50, 90, 100, 110):
        assert small.row("22.01", row, 60, 70, 100) == [small("22.01", row, 10), 0, 0]


def test_what_is_not_computed_is_empty(full):
    cells = [
        ("02.01", 180, 10),
        ("12.01", 300, 60),
        ("12.01", 280, 20),
        ("13.01", 10, 40),
        ("23.01", 770, 60),
    ]
    assert all(math.isnan(full(*cell)) for cell in cells)


def test_each_type_of_asset_and_liability_has_its_row(full):
    def held(*parts):
        return sum(value for kind, value in HELD.items() if any(part in kind for part in parts))

    expected = {
        30: HELD["intangible"],
        40: 40_000,
        60: HELD["property_own_use"],
        80: HELD["property"],
        90: held("strategic"),
        110: held("equity_type1", "long_term_type1"),
        120: held("equity_type2", "long_term_type2", "infrastructure"),
        140: held("government"),
        150: held("corporate_bond", "covered"),
        220: HELD["unit_linked"],
        360: held("receivable"),
        410: HELD["cash"],
        420: HELD["other"] + 120_000,
        710: 5e6,
        780: 0,
        810: 12_000,
        840: 11_000,
        860: 14_000,
        870: 1.43e7,
        880: 13_000,
    }
    assert full.column("02.01", 10, *expected) == approx(list(expected.values()))
    for row, kind, fall in [
        (221, "equity_type1", 0.44),
        (271, "equity_long_term_type2", 0.22),
        (291, "equity_infrastructure_corporate", 0.36 + 0.92 * 0.05),
        (295, "equity_infrastructure", 0.30 + 0.77 * 0.05),
    ]:
        assert full.row("26.01", row, 20, 40) == approx([HELD[kind], HELD[kind] * (1 - fall)])


def test_lines_of_business(full):
    policies = full.results.policies.set_index("product")
    value = policies["best_estimate"]
    assert value["dollars"] == approx(0.9 * best_estimate())
    assert full.row("12.01", 30, 20, 40, 70, 80, 170, 180) == approx(
        [
            9e6,
            5e6,
            value["cover"] + value["dollars"] - 30_000,
            value["savings"],
            value["sickness"] + 70_000,
            0,
        ]
    )
    assert full.column("12.01", 20, 240, 250) == approx([8.1e6, 9e5])
    assert full("12.01", 330, 60) == approx(value["cover"] + value["savings"] - 30_000)
    assert full("02.01", 320, 10) == approx(policies["recoverable"]["sickness"])
    assert full("02.01", 320, 10) < 0
    assert sum(full.row("12.01", 100, 20, 30, 60, 160)) == approx(full.summary["risk_margin"])
    guaranteed, discretionary = full.row("13.01", 310, 11, 15)
    assert guaranteed == approx(9 * discretionary)
    assert guaranteed > 9e6 * 1.025**35
    year = annuity(end=1, delta=0)
    assert full.row("13.01", 10, 211, 230, 245) == approx(
        [70_000 + MU * SUM * year, 130_000 * year, 0.5 * (MU * SUM - 130_000) * year]
    )


def test_each_currency_is_in_the_row_of_its_worse_direction(full):
    owed = 0.9 * best_estimate()
    assert full.row("26.01", 610, 20, 30, 70, 80) == approx([0, owed, 1.25 * owed, 0.25 * owed])
    assert full.row("26.01", 620, 20, 30, 40, 80) == approx([120_000, 0, 90_000, 30_000])


def test_gross_and_net_charges(full):
    assert full("26.03", 200, 80) - full("26.03", 200, 60) == approx(2e5)
    assert sum(full("26.01", row, 80) - full("26.01", row, 60) for row in (210, 250, 291, 295)) == approx(2e5)
    assert full("26.03", 410, 80) > full("26.03", 400, 80) == full("26.03", 430, 80)
    scr = full.summary["scr"]
    assert full.row("25.01", 100, 30, 40) == approx([scr["net_basic"], scr["basic"]])
    assert full("25.01", 40, 40) == approx(scr["health"]["total"])
    assert full.column("25.01", 130, 640, 650, 660) == approx([-100_000, 0, -100_000])


def test_own_funds_by_tier(full):
    unrestricted, scr = full("02.01", 1000, 10) - 40_000 - 50_000, full.summary["scr"]["total"]
    assert full("23.01", 130, 20) == approx(unrestricted - 1.5e6)
    assert full.row("23.01", 500, 20, 30, 40, 50) == approx([unrestricted, 1.4e7, 260_000, 140_000])
    assert full.row("23.01", 540, 30, 40, 50) == approx([unrestricted / 4, scr / 2, 0])
    assert full("23.01", 550, 40) == approx(0.2 * full.summary["mcr"])


def test_the_effect_of_the_volatility_adjustment(full):
    cases = full.results.cases.set_index("kind")
    names = ["technical_provisions", "basic_own_funds", "own_funds", "scr", "own_funds_for_mcr", "mcr"]
    for column, kind in [(10, "close"), (60, "without_va")]:
        assert full.column("22.01", column, 10, 20, 50, 90, 100, 110) == approx(list(cases.loc[kind, names]))
    assert full("22.01", 10, 70) > 0 > full("22.01", 20, 70)


def test_an_insolvent_company_with_a_negative_best_estimate(tmp_path):
    closed = Closed(
        write(
            tmp_path,
            f"{HEAD}1,cover,40,200000\n",
            other_liabilities={"loan": {"kind": "debt", "amount": 2e7}},
            solvency={"deferred_tax": 1000, "tax_rate": 0.25, "future_profits": 8000},
        )
    )
    assert closed("02.01", 670, 10) == approx((MU * SUM + EXPENSE - 200_000) * annuity())
    assert closed("28.01", 240, 50) == 0 > closed("23.01", 620, 10)
    assert closed.column("25.01", 130, 650, 660) == approx([-1000, -2000])


def test_every_identity_reads_rows_and_columns_that_exist():
    for cell in (cell for identity in identities() for cell in identity.claim.cells):
        tables = template(cell.template).tables
        assert any(cell.column in t.columns and cell.row in [r.code for r in t.rows] for t in tables), cell


def test_a_change_to_any_cell_is_caught(full):
    """But for the values after a shock that gains, since its charge stays 0."""

    def is_caught(cell, change):
        try:
            check(full.cells | {cell: full.cells[cell] + change}, full.figures)
        except CloseFailed:
            return True
        return False

    cells = [cell for cell in full.cells if cell.template != "S.13.01" or cell.row in ("R0010", "R0330")]
    missed = [cell for cell in cells if not is_caught(cell, 100) and not is_caught(cell, -100)]
    assert missed == [Cell("S.26.01", "R0120", column) for column in ("C0040", "C0050", "C0070")]


def test_a_failed_identity_fails_the_close(tmp_path, thiele_close, monkeypatch):
    def without_the_cash(position, fill=filing.balance_sheet):
        return fill(position) | {"R0410": {"C0010": 0.0}}

    monkeypatch.setattr(filing, "balance_sheet", without_the_cash)
    status, said = thiele_close(write(tmp_path))
    total = 2e6 / 1.03**10 + 6.4e6
    assert status == 1
    assert "S.02.01 C0010: R0500 = R0030 + " in said
    assert f"{total:,.6f}" in said
    assert f"{total - 5e6:,.6f}" in said
    assert not (tmp_path / "out").exists()


def test_the_summary_has_the_checks_and_their_notes(small, full):
    assert full.summary["templates"]["identities"] > 300
    assert full.summary["templates"]["largest_gap"] < 1e-6
    for closed, count in [(small, 0), (full, 1)]:
        assert sum("has no risk margin" in note for note in closed.summary["notes"]) == count


@pytest.mark.parametrize("name", PUBLISHED.index)
def test_published_figures_satisfy_the_identities(name):
    """In thousands, within 2. Of the eligible tiers, only the totals are published."""
    x = PUBLISHED.loc[name]
    second = min(x.tier_2, x.scr / 2)
    tiers = {20: x.unrestricted, 30: x.restricted}
    given = {
        "S.25.01": {
            (10, 40): x.market,
            (20, 40): x.default,
            (30, 40): x.life,
            (60, 40): x.basic - x.market - x.default - x.life,
            (100, 40): x.basic,
            (130, 100): x.operational,
            (140, 100): x.adjustment_provisions,
            (150, 100): x.adjustment_tax,
            (200, 100): x.scr,
            (220, 100): x.scr,
        },
        "S.28.01": {
            (200, 40): x.linear,
            (210, 50): x.with_profit_guaranteed,
            (220, 50): x.with_profit_discretionary,
            (230, 50): x.unit_linked,
            (240, 50): x.other,
            (250, 60): x.capital_at_risk,
            (300, 70): x.linear,
            (310, 70): x.scr,
            (320, 70): 0.45 * x.scr,
            (330, 70): 0.25 * x.scr,
            (340, 70): x.mcr,
            (350, 70): 4000,
            (400, 70): x.mcr,
        },
        "S.23.01": {(row, column): amount for row in (500, 510, 540, 550) for column, amount in tiers.items()}
        | {
            (500, 40): x.tier_2,
            (500, 50): x.tier_3,
            (510, 40): x.tier_2,
            (540, 10): x.eligible,
            (540, 40): second,
            (540, 50): x.eligible - sum(tiers.values()) - second,
            (550, 10): x.eligible_for_mcr,
            (550, 40): x.eligible_for_mcr - sum(tiers.values()),
            (580, 10): x.scr,
            (600, 10): x.mcr,
        },
    }
    cells = {Cell(t, f"R{r:04}", f"C{c:04}"): v for t, part in given.items() for (r, c), v in part.items()}
    nil = {"S.25.01": (40, 50, 70, 120, 160, 210), "S.28.01": (10,)}
    known = {cell for code in nil for cell, *_ in template(code).cells() if int(cell.row[1:]) in nil[code]}
    claims = [i.claim for i in identities() if cells.keys() | known >= set(i.claim.cells)]
    assert len(claims) >= 20
    for claim in claims:
        left, right = claim.sides(cells, {"capital": parameters("capital", datetime.date(2025, 12, 31))})
        assert claim.is_true(left, right) or left == approx(right, abs=2), claim


def test_the_workbook_shows_the_cells_of_the_csv_files(full):
    workbook, found = openpyxl.load_workbook(full.out / "qrt" / "templates.xlsx"), {}
    assert workbook.sheetnames == list(CODES)
    for sheet in workbook:
        assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1, at 2026-09-30. Amounts in EUR.", "s")
        assert "leaves out 1 of the 5" in sheet["A4"].value
        for _, code, *cells in sheet.iter_rows():
            if str(cells[0].value).startswith("C0"):
                columns = [cell.value for cell in cells if cell.value]
            elif code.value:
                for column, cell in zip(columns, cells, strict=False):
                    if not cell.fill.fill_type:
                        found[sheet.title, code.value, column] = (
                            math.nan if cell.value is None else cell.value
                        )
    assert found == approx(full.values, rel=1e-14, nan_ok=True)


def test_the_csv_files_say_whose_they_are_and_what_is_missing(small, full):
    whole, partial = (dict(pd.read_csv(c.out / "qrt" / "about.csv").to_numpy()) for c in (small, full))
    assert [partial[key] for key in ("company", "valuation_date", "currency")] == [
        "'=1+1",
        "2026-09-30",
        "EUR",
    ]
    assert "leaves out 1 of the 5" in partial["warning"]
    assert "warning" not in whole


def test_the_manifest_has_the_templates(small):
    recorded = json.loads((small.out / "manifest.json").read_text())["results"]
    assert {name: file["sha256"] for name, file in recorded.items() if "qrt" in name} == {
        f"qrt/{path.name}": hashlib.sha256(path.read_bytes()).hexdigest()
        for path in (small.out / "qrt").iterdir()
    }


def test_a_later_close_replaces_the_templates_and_keeps_the_users_files(tmp_path, summary_of, thiele_close):
    out = tmp_path / "out"
    summary_of(write(tmp_path))
    first = {path.name: path.read_bytes() for path in (out / "qrt").iterdir()}
    for name in ("mine.txt", "qrt/signed.txt", "qrt/S.02.01.csv"):
        (out / name).write_text("first")
    summary_of(write(tmp_path))
    assert {path.name for path in (out / "qrt").iterdir()} == first.keys()
    assert (out / "qrt/S.02.01.csv").read_bytes() == first["S.02.01.csv"]
    (out / "qrt/signed.txt").write_text(ASSETS)
    assert "would replace the input" in thiele_close(write(tmp_path, assets="out/qrt/signed.txt"))[1]
    assert "templates" not in summary_of(write(tmp_path, assets=None))
    assert not (out / "qrt").exists()
    kept = {path.relative_to(out).as_posix(): path.read_text() for path in out.rglob("*.txt")}
    assert kept == {"mine.txt": "first", "qrt.kept-1/signed.txt": "first", "qrt.kept-2/signed.txt": ASSETS}
