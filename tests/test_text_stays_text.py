"""Names that look like formulas or markup stay text in all that any command writes."""

import asyncio
import csv
import html
import re
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import httpx
import openpyxl
import pandas as pd
import populations
import pytest
import yaml
from helpers import benefit, company

from thiele.flows.command import main
from thiele.flows.dashboard.routes import application
from thiele.flows.progress import Display
from thiele.tasks.change.accounts import ACCOUNTS
from thiele.tasks.spreadsheets import new_workbook, survives_csv, write_csv

SCRIPT = "<script>"
KINDS = ["company", "cohort", "policy", "product", "state", "payment", "rate", "asset", "issuer", "treaty"]
KINDS += ["case", "provision", "account"]
NAME = SimpleNamespace(**{kind: f"=1+1{SCRIPT}{kind}" for kind in KINDS})
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?|-inf")


def run(*arguments):
    assert main(list(map(str, arguments))) == 0


def csv_texts(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row if not NUMBER.fullmatch(cell)]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))], path
    return cells


def workbook_texts(path):
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    assert not [cell.value for cell in cells if cell.data_type == "f" or cell.hyperlink], path
    return [cell.value for cell in cells if cell.data_type == "s"]


def page_texts(page):
    assert SCRIPT not in page
    return [html.unescape(page)]


def names_in(texts):
    return {kind for kind, name in vars(NAME).items() if any(name in text for text in texts)}


def inspect(folder):
    """Checks every file but the kept inputs, and gives the kinds of name that each holds."""
    readers = {".csv": csv_texts, ".xlsx": workbook_texts}
    readers[".html"] = lambda path: page_texts(path.read_text("utf-8"))
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*.*")}
    others = {".parquet", ".json", ".yaml", ".log", ".sha256"}
    assert {path.suffix for path in files.values()} <= {*readers, *others}
    return {
        name: names_in(readers[path.suffix](path))
        for name, path in files.items()
        if path.suffix in readers and not name.startswith("inputs/")
    }


def insurer(folder, day="2026-09-30", amount=1000, bad_row=True):
    move = f"{NAME.state} -> dead"
    product = {
        "states": [NAME.state, "dead"],
        "transitions": {move: NAME.rate},
        "term": 3,
        "payments": {NAME.payment: benefit("amount", transition=move)},
    }
    rows = f"policy_id,product,branch,amount\n{NAME.policy},{NAME.product},{NAME.cohort},{amount}\n"
    path = company(
        folder,
        rows + f"{NAME.policy}2,{NAME.product},{NAME.cohort},much\n" * bad_row,
        company=NAME.company,
        valuation_date=day,
        tables=None,
        bases={"best_estimate": {"rates": {NAME.rate: {"intensity": amount / 1e5, "risk": "mortality"}}}},
        products={NAME.product: product},
        cohorts=["branch"],
        assets="assets.csv",
        reinsurance={NAME.treaty: {"quota": 0.3, "credit_quality_step": 1}},
        other_provisions={NAME.provision: {"kind": "outstanding_claims", "amount": 10, "duration": 1}},
        what_if={NAME.case: {"equity": -0.25}},
        analyses={"sensitivities": True},
    )
    assets = f"asset_id,type,market_value,issuer\n{NAME.asset},equity_type1,9000,{NAME.issuer}\n"
    (folder / "assets.csv").write_text(assets, "utf-8")
    return path


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")
    run("close", insurer(folder), "--out", folder / "results", "--inline", "--allow-rejects")
    return folder / "results"


def test_the_close(results):
    found = inspect(results)
    shown = {"company", "cohort", "policy", "product", "state", "rate", "treaty", "case", "provision"}
    assert found["report.html"] >= shown and found["report.xlsx"] >= shown
    assert found["qrt/about.csv"] == found["qrt/templates.xlsx"] == {"company"}
    assert found["rejects.csv"] == {"policy"}


def test_the_faults_of_a_check(tmp_path):
    path = insurer(tmp_path / "in")
    assets = (
        f"asset_id,type,market_value,issuer,{NAME.issuer}\n" + f"{NAME.asset},cash,1,{NAME.issuer},\n" * 2
    )
    (path.parent / "assets.csv").write_text(assets, "utf-8")
    assert main(["check", str(path), "--rejects", str(tmp_path / "faults.csv")]) == 2
    assert names_in(csv_texts(tmp_path / "faults.csv")) >= {"asset", "policy"}


def test_explain(results, tmp_path):
    run("explain", results, NAME.policy, "--out", tmp_path)
    shown = {"company", "cohort", "policy", "product", "state", "payment", "rate", "treaty"}
    assert list(inspect(tmp_path).values()) == [shown, shown]


def test_change(results, tmp_path):
    later = insurer(tmp_path, "2026-12-31", 2000)
    run("close", later, "--out", tmp_path / "later", "--inline", "--allow-rejects")
    accounts = "".join(f"{key},{NAME.account}{key},{NAME.account}\n" for key in ACCOUNTS)
    (tmp_path / "accounts.csv").write_text(f"account,code,name\n{accounts}", "utf-8")
    out = tmp_path / "change"
    run("change", results, tmp_path / "later", "--out", out, "--accounts", tmp_path / "accounts.csv")
    found, shown = inspect(out), {"company", "cohort", "product", "state", "rate", "account"}
    assert found["change.html"] >= shown and found["change.xlsx"] >= shown
    assert found["journal.csv"] == {"account", "rate"}
    assert "cohort" in found["by_cohort.csv"] and found["moves.csv"] == {"product", "state"}


def test_backtest(tmp_path):
    flags = ["--cohort", NAME.cohort, "--scenarios", 16, "--rebalance", 1]
    run("backtest", insurer(tmp_path, bad_row=False), "--out", tmp_path / "out", *flags)
    assert inspect(tmp_path / "out")["backtest.html"] >= {"company", "cohort"}


def test_experience(tmp_path):
    study = {
        "histories": "histories.csv",
        "transitions": {f"{NAME.state} -> dead": NAME.rate},
        "cohorts": ["branch"],
        "fits": {"level": {"rate": NAME.rate, "factors": ["branch"], "credibility": {"group": "firm"}}},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study), "utf-8")
    rows = "".join(f"{NAME.cohort}{i % 2},{NAME.issuer}{i % 3},40,{41 + i},dead\n" for i in range(12))
    (tmp_path / "histories.csv").write_text(f"branch,firm,entry_age,exit_age,next_state\n{rows}", "utf-8")
    run("experience", tmp_path / "study.yaml", "--out", tmp_path / "out")
    found = inspect(tmp_path / "out")
    assert found["experience.html"] == {"cohort", "state", "rate", "issuer"}
    assert found["actual_expected.csv"] >= {"cohort", "state", "rate"}
    assert found["credibility.csv"] == {"issuer"}
    assert pd.read_parquet(tmp_path / "out" / "groups_level.parquet")["firm"][0] == f"{NAME.issuer}0"


def test_lee_carter(tmp_path):
    rates = populations.rates("male")
    text = populations.hmd_text("rates", rates, rates, population=NAME.company)
    (tmp_path / "rates.txt").write_text(text, "utf-8")
    folder = populations.run(tmp_path, "--rates", tmp_path / "rates.txt", "--sex", "male", "--paths", 2)
    assert inspect(folder)["lee-carter.html"] == {"company"}


@pytest.mark.parametrize(
    ("route", "query", "shown"),
    [
        ("/", {}, {"company"}),
        ("/close", {"search": NAME.cohort}, {"company", "cohort", "case"}),
        ("/cohort", {"name": NAME.cohort}, {"cohort", "policy", "product", "state"}),
        ("/policy", {"id": NAME.policy}, {"cohort", "policy", "product", "state"}),
        ("/policy", {"id": NAME.asset}, {"asset"}),
    ],
)
def test_the_dashboard(results, route, query, shown):
    client = httpx.AsyncClient(
        transport=httpx.ASGITransport(application(results)), base_url="http://127.0.0.1"
    )
    page = asyncio.run(client.get(route, params={"folder": "."} | query)).text
    assert names_in(page_texts(page.replace(f"{SCRIPT}// Keeps the overview", ""))) >= shown


def test_prefects_tables(monkeypatch):
    from thiele.flows import artifacts

    tables = []
    monkeypatch.setattr(artifacts, "create_table_artifact", lambda rows, *_: tables.append(rows))
    rejects = SimpleNamespace(by_column={f"{SCRIPT}[a](b)\n\n _c_d_": 1}, rows=1)
    artifacts.Artifacts(SimpleNamespace(rejects=rejects)).rejects()
    assert tables[0][0]["column"] == r"\<script\>\[a\](b)\\n\\n \_c_d\_"


def test_the_terminal(capsys, tmp_path):
    name = "[bold]x[/bold] :smile: [/]"
    with Display() as display:
        display.announce(name)
    assert name in capsys.readouterr().err
    assert main(["check", str(company(tmp_path, f"policy_id,product\n1,\x1b[2J{name}\n"))]) == 2
    said = "".join(capsys.readouterr())
    assert name in said and "\x1b" not in said


def test_a_csv_file_guards_its_header_and_any_kind_of_column_but_leaves_numbers(tmp_path):
    table = pd.DataFrame(
        {
            "=head": pd.Categorical(["=a", "b\r=c"]),
            "mixed": ["@d", Decimal("-1.50")],
            "text": [" +e", None],
            "number": [-0.1, -2],
        },
        index=[7, 7],
    )
    write_csv(table, path := tmp_path / "table.csv")
    write_csv(table.head(1), path, append=True)
    first = "'=a,'@d,' +e,-0.1\r\n"
    expected = f'\ufeff\'=head,mixed,text,number\r\n{first}"b\r=c",-1.50,,-2.0\r\n{first}'
    assert path.read_bytes().decode() == expected
    assert (survives_csv(table), survives_csv(table.tail(1))) == (False, True)


def test_a_workbook_takes_no_text_for_a_formula_a_link_or_markup(tmp_path):
    texts = ["=1+1", "{=1+1}", "https://example.org", "<r><t>x</t></r>", "007"]
    with new_workbook(tmp_path / "book.xlsx") as book:
        book.sheet("Names").write_row(0, 0, texts)
    assert workbook_texts(tmp_path / "book.xlsx") == texts


def test_nothing_else_writes_csv_files_or_workbooks():
    """But for the sample company, which holds no text of the user's."""
    root, writer = Path(__file__).parents[1], re.compile(r"to_csv|to_excel|csv\.(Dict)?writer|xlsxwriter")
    sources = [path for folder in ("flows", "tasks") for path in (root / folder).rglob("*.py")]
    found = {path.relative_to(root).as_posix() for path in sources if writer.search(path.read_text("utf-8"))}
    assert {name for name in found if not name.startswith("tasks/sample/")} == {"tasks/spreadsheets.py"}
