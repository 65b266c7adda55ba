"""The page and the workbook."""

import html
import re
from xml.etree import ElementTree

import openpyxl
import pytest
from helpers import POLICIES, benefit, company

from thiele.flows.command import main
from thiele.tasks.report.exhibit import Money


def page_tables(page):
    tables = [ElementTree.fromstring(table) for table in re.findall(r"<table.*?</table>", page, re.DOTALL)]
    return [[[cell.text or "" for cell in row] for row in table.iter("tr")] for table in tables]


def test_the_page_and_the_workbook_show_the_same_tables_and_the_summarys_figures(tmp_path, summary_of):
    main(
        [
            "init",
            str(tmp_path),
            "--policies",
            "300",
            *(f"--template={name}" for name in ("term", "annuity", "disability", "retirement")),
        ]
    )
    summary = summary_of(tmp_path / "close.yaml")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    book = openpyxl.load_workbook(tmp_path / "out" / "report.xlsx")
    sheets = {
        sheet.title: list(sheet.iter_rows(min_row=4, values_only=True)) for sheet in book.worksheets[1:]
    }
    assert "Amounts in EUR thousand" in page
    for (title, stored), shown in zip(sheets.items(), page_tables(page), strict=True):
        for stored_row, shown_row in zip(stored, shown, strict=True):
            for name, cell, text in zip(stored[0], stored_row, shown_row, strict=True):
                number = text.replace(",", "").replace("\u2212", "-")
                if isinstance(cell, str | None):
                    assert text == (cell or "")
                elif "%" in text or "e" in text:
                    assert float(number.replace("%", "e-2")) == pytest.approx(cell, 0.05)
                else:
                    assert float(number) == pytest.approx(
                        cell / 1000 if "." in text and name != "Change in points" else cell, abs=0.0501
                    ), title

    assert dict(sheets["Technical provisions"])["Technical provisions"] == pytest.approx(
        summary["technical_provisions"]
    )
    assert sheets["Provisions by product and state"][-1][-1] == pytest.approx(summary["best_estimate"])
    assert sum(amount for _, amount in sheets["Life SCR"][1:-1]) == pytest.approx(
        summary["scr"]["life"]["total"]
    )
    sheet, steps = dict(sheets["Balance sheet"]), dict(sheets["SCR"][1:])
    assert sheet["Assets"] - sheet["Liabilities"] == pytest.approx(summary["balance_sheet"]["excess"])
    assert sum(steps.values()) - steps["Basic SCR"] - steps["SCR"] == pytest.approx(summary["scr"]["total"])
    assert sheets["Capital by cohort"][-1][-1] == pytest.approx(summary["scr"]["total"])
    assert (
        page.index(f"{summary['solvency_ratio']:.1%}")
        < page.index("<h2>Solvency position")
        < page.index("<h2>SCR")
    )
    assert sheets["Hedges"][-1][-1] == pytest.approx(summary["hedging"]["value"])
    assert not re.search(r"<script|src=|url\(|https?:|\bnan\b", page)
    assert (
        len([ElementTree.fromstring(chart) for chart in re.findall(r"<svg.*?</svg>", page, re.DOTALL)]) == 21
    )


@pytest.mark.parametrize("name", ["=1+1", "<script>alert(1)</script>"])
def test_users_text_stays_text(tmp_path, summary_of, name):
    policies = POLICIES.replace("001", name).replace("002,term", f"{name}x,other")
    summary_of(company(tmp_path, policies, cohorts=["policy_id"], company=name), "--allow-rejects")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert f"<td>{html.escape(name)}</td>" in page
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "out" / "report.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {cell.data_type for cell in cells if name in str(cell.value)} == {"s"}
    assert ",=" not in (tmp_path / "out" / "rejects.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("policies", "changes"),
    [
        ("policy_id,product,count\n1,term,0", {}),
        ("policy_id,product,policy_time\n1,term,5", {}),
        ("policy_id,product\n1,term", {"products__term__payments__x__amount": 0}),
        (
            "policy_id,product,state\n1,term,dead",
            {
                "products__term__transitions": {"alive -> dead": "mortality"},
                "bases__best_estimate__rates__mortality__annual": 0.1,
            },
        ),
    ],
)
def test_a_book_worth_nothing_still_has_a_report(tmp_path, summary_of, policies, changes):
    product = {"states": ["alive", "dead"], "term": 5, "payments": {"x": benefit()}}
    assert (
        summary_of(company(tmp_path, policies, products__term=product, **changes))["technical_provisions"]
        == 0
    )


def test_many_cohorts_are_cut_short_but_add_up(tmp_path, summary_of):
    rows = "".join(f"{i},term,F,1980-01-01,2020-01-01,{10 + i % 9},1000,{i},1\n" for i in range(70))
    summary = summary_of(company(tmp_path, POLICIES + rows, cohorts=["policy_id"]))
    hedges = list(
        openpyxl.load_workbook(tmp_path / "out" / "report.xlsx")["Hedges"].iter_rows(
            min_row=5, values_only=True
        )
    )
    assert [row[0] for row in hedges[50:]] == ["(all others)", "Total"]
    assert hedges[-1][-1] == pytest.approx(summary["hedging"]["value"])
    assert "The 50 largest of 73 cohorts" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_small_amount_does_not_vanish_in_the_pages_unit():
    shown = [Money("EUR", 1e6).figure(amount) for amount in (1234e3, 60e3, 41e3, -2600, 1, 1e-9, 0)]
    assert shown == ["1.2", "0.1", "0.04", "\u22120.003", "0.000001", "0.0", "0.0"]
