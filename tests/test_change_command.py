"""Own funds, the SCR, the journal, and what `thiele change` reads, writes and refuses."""

import hashlib
import shutil
from decimal import Decimal

import fsspec
import openpyxl
import pytest
from change_helpers import COVER, Change, close, cover
from helpers import contents

import thiele
from thiele.flows.command import main
from thiele.tasks.change import change as module
from thiele.tasks.change.accounts import ACCOUNTS

NAME = "=<b>cover"
ROWS = "a,{name},alive,100,{time},12,100000\n"
CODES = "account,code\n" + "".join(f"{key},{number:04}\n" for number, key in enumerate(ACCOUNTS))


def company(folder, day, time, cash, equity, **changes):
    assets = f"asset_id,type,market_value\n1,cash,{cash}\n2,equity_type1,{equity}\n"
    rows, products = ROWS.format(name=NAME, time=time), {NAME: COVER}
    return close(folder, rows, day, {"assets.csv": assets}, assets="assets.csv", products=products, **changes)


@pytest.fixture(scope="module")
def closes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("closes")
    later = {
        "solvency": {"deferred_tax": 7000, "foreseeable_dividends": 3000, "capital_add_on": 11_000},
        "other_provisions": {"claims": {"kind": "outstanding_claims", "amount": 4000}},
        "other_liabilities": {
            "note": {"kind": "subordinated", "amount": 900_000, "tier": 2},
            "bills": {"kind": "payables", "amount": 2000},
        },
        "reinsurance": {"share": {"quota": 0.25}},
    }
    return company(folder / "old", "2025-09-30", 2, 2e6, 1e5), company(
        folder / "new", "2026-09-30", 3, 3e6, 2e5, **later
    )


@pytest.fixture(scope="module")
def change(closes, tmp_path_factory):
    """The new close is read from a URL."""
    folder, memory = tmp_path_factory.mktemp("change"), fsspec.filesystem("memory")
    (folder / "codes.csv").write_text(CODES.replace("curve,0017", "curve,=17").replace(",", ";"), "utf-16")
    memory.put(str(closes[1]), "/change/new", recursive=True)
    yield Change(closes[0], "memory://change/new", folder / "out", "--accounts", folder / "codes.csv")
    memory.rm("/change", recursive=True)


@pytest.fixture
def refusal(closes, capsys, tmp_path):
    def run(*flags, folders=closes, out=tmp_path / "out"):
        assert main(["change", *map(str, [*folders, "--out", out, *flags])]) == 2
        assert not (tmp_path / "out").exists()
        return capsys.readouterr().err

    return run


def test_own_funds_move_by_the_balance_sheets_items(closes, change):
    old, new = (thiele.load(folder).summary for folder in closes)
    steps = change.of("own_funds")
    best_estimate = sum(steps.pop(key) for key in list(steps) if key.startswith("best_estimate:"))
    assert best_estimate == pytest.approx(100 * (cover(10) - cover(9)), rel=1e-5)
    assert steps == pytest.approx(
        {
            "assets": 1_100_000,
            "recoverables": 25 * cover(9) - new["reinsurance"]["default_adjustment"],
            "other_provisions": -4000,
            "risk_margin": old["risk_margin"] - new["risk_margin"],
            "deferred_tax": -7000,
            "other_liabilities": -2000,
            "foreseeable_dividends": -3000,
            "eligibility_limits": new["scr"]["total"] / 2 - 900_000,
            "unexplained": 0,
        },
        abs=0.5,
    )


def test_the_scr_moves_by_module(closes, change):
    def basic(scr):
        x = [scr["market"]["total"], scr["default"], scr["life"]["total"]]
        return (0.75 * sum(charge**2 for charge in x) + 0.25 * sum(x) ** 2) ** 0.5 - sum(x)

    old, new = (thiele.load(folder).summary["scr"] for folder in closes)
    assert change.of("scr")["diversification"] == pytest.approx(basic(new) - basic(old))
    assert change.of("scr")["add_on"] == 11_000
    assert change.of("scr_market")["equity"] == pytest.approx(0.39 * 100_000)
    assert sum(change.of("scr").values()) == pytest.approx(new["total"] - old["total"])


def test_without_assets_there_is_the_life_scr_alone(closes, tmp_path, capsys, monkeypatch):
    flagged = {"rows": {"expected": 2, "action": "flag"}}
    bare = close(tmp_path / "bare", ROWS.format(name=NAME, time=3), products={NAME: COVER}, controls=flagged)
    monkeypatch.chdir(tmp_path)
    capsys.readouterr()
    assert main(["change", str(closes[0]), str(bare)]) == 0
    said = capsys.readouterr().out
    assert "The new close has no assets, so there are no own funds" in said
    assert "Warning: The new close: Flagged by the control rows" in said
    assert [line.partition(",")[0] for line in said.splitlines() if ", closing" in line] == [
        "Best estimate",
        "Life SCR",
    ]
    assert (tmp_path / "change-2025-09-30-to-2026-09-30" / "change.html").exists()


def test_the_journal_balances_and_takes_each_balance_to_the_cent(closes, change):
    lines = change.table("journal", dtype=str)
    lines["net"] = lines["credit"].map(Decimal) - lines["debit"].map(Decimal)
    assert set(lines.groupby("entry")["net"].sum()) == {0}
    moved = lines.groupby("account")["net"].sum()
    old, new = (thiele.load(folder).summary for folder in closes)
    for key in ("best_estimate", "risk_margin", "other_provisions"):
        assert moved[key] == Decimal(f"{new[key]:.2f}") - Decimal(f"{old[key]:.2f}")
    assert moved["recoverables"] == -Decimal(f"{new['balance_sheet']['recoverables']:.2f}")
    assert moved["unwinding"] < 0 < moved["expected_benefits"]
    assert set(lines["code"][lines["account"] == "best_estimate"]) == {"0001"}


def test_names_stay_text_and_the_closes_are_identified(closes, change):
    assert change.table("by_cohort")["cohort"].to_list() == [f"'{NAME}"]
    assert "'=17" in change.table("accounts")["code"].to_list()
    assert "<b>" not in (change.folder / "change.html").read_text("utf-8")
    cell = openpyxl.load_workbook(change.folder / "change.xlsx")["By product"]["A5"]
    assert (cell.value, cell.data_type) == (NAME, "s")
    for name, folder in zip(("old", "new"), closes, strict=True):
        digest = hashlib.sha256((folder / "manifest.json").read_bytes()).hexdigest()
        assert change.summary[name]["manifest_sha256"] == digest


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("risk_margin,0003", "risk_margn,0003", "row 5, column account: 'risk_margn' is not an account"),
        ("curve,0017\n", "", "no row has curve"),
        ("curve,0017", "curve,", "row 19, column code: 'curve' has no code"),
        ("curve,0017", "curve,0017\nCurve,1", "row 20, column account: row 19 has 'curve' too"),
        ("curve,0017", "curve,0001", "'0001' is also the code of best_estimate"),
        ("account,code", "account,number", "column code: the column is missing"),
    ],
)
def test_a_bad_file_of_accounts_is_refused(refusal, tmp_path, right, wrong, message):
    (tmp_path / "codes.csv").write_text(CODES.replace(right, wrong, 1))
    assert message in refusal("--accounts", tmp_path / "codes.csv")


def test_closes_that_cannot_be_compared_are_refused(closes, refusal, tmp_path):
    assert "Name the earlier close first" in refusal(folders=closes[::-1])
    assert "no sound manifest.json" in refusal(folders=(closes[0], tmp_path))
    kroner = close(tmp_path / "kroner", ROWS.format(name="cover", time=3), currency="DKK")
    assert "this close is in DKK" in refusal(folders=(closes[0], kroner))
    for name in ("summary.json", "inputs/policies.csv"):
        copy = shutil.copytree(closes[1], tmp_path / "copy", dirs_exist_ok=True)
        (copy / name).write_text((copy / name).read_text() + "\n")
        assert "has changed since that close" in refusal(folders=(closes[0], copy))


def test_nothing_but_an_earlier_analysis_is_replaced(closes, change, refusal, tmp_path, monkeypatch):
    assert "must stay as it is" in refusal(out=closes[1] / "change")
    assert "would replace its input" in refusal(out=closes[0].parent)
    earlier = shutil.copytree(change.folder, tmp_path / "earlier")
    assert "would replace its input" in refusal("--accounts", earlier / "accounts.csv", out=earlier)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(module, "write_workbook", full_disk)
    assert main(["change", *map(str, closes), "--out", str(earlier)]) == 1
    assert contents(earlier) == contents(change.folder)
    assert [path.name for path in tmp_path.iterdir()] == ["earlier"]
    (earlier / "journal.csv").write_text("posted")
    assert "holds journal.csv" in refusal(out=earlier)
