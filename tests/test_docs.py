"""The manual's examples run, and it names every key and column."""

import dataclasses
import re
from pathlib import Path

import pytest
from helpers import company, read_close_file

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest.document import schema
from thiele.tasks.sample.templates import TEMPLATES

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", "company", "--policies", "20", "--template", "annuity"])
    for example in blocks(page, "python"):
        names = {}
        exec(example, names)
        assert names["results"].summary["best_estimate"] > 0


@pytest.mark.parametrize("page", ["gradients", "variance", "worst-case", "netting", "scenarios"])
def test_the_worked_analyses(page, tmp_path, capsys):
    page = f"docs/{page}.md"
    exec(blocks(page, "python")[0], {})
    assert capsys.readouterr().out.split() == blocks(page, "text")[0].split()
    path = company(tmp_path)
    path.write_text(path.read_text() + blocks(page, "yaml")[0])
    assert read_close_file(path).problems == []


def test_the_example_close_file(tmp_path):
    path = company(tmp_path)
    path.write_text("".join(block for block in blocks("docs/close-file.md", "yaml") if block[0] != " "))
    assert thiele.close(path, tmp_path / "example").summary["reinsurance"]["recoverables"]


def test_the_example_of_the_solvency_page(tmp_path):
    path = company(tmp_path)
    path.write_text(path.read_text() + blocks("docs/solvency.md", "yaml")[0])
    (tmp_path / "assets.csv").write_text("asset_id,type,market_value\n1,cash,2e7\n")
    cases = thiele.close(path, tmp_path / "example").cases
    assert cases["case"].to_list() == ["Close", "lower_rates", "pandemic"]


def test_the_example_of_the_controls(tmp_path):
    thiele.close(company(tmp_path / "earlier"), tmp_path / "2026-06-30" / "results")
    path = company(tmp_path / "2026-09-30")
    path.write_text(path.read_text() + blocks("docs/audit.md", "yaml")[0])
    assert [c["passed"] for c in thiele.close(path, tmp_path / "example").summary["controls"]] == [True] * 5


def test_every_column_and_file_of_the_results_is_documented(tmp_path):
    main(["init", str(tmp_path), "--policies", "3", "--template=term", "--template=retirement"])
    results = thiele.close(tmp_path / "close.yaml", tmp_path / "out")
    tables = [getattr(results, field.name) for field in dataclasses.fields(results)]
    names = {name for table in [*tables, results.summary, results.summary["scr"]["life"]] for name in table}
    names |= {file.name for file in (tmp_path / "out").iterdir()}
    pages = [
        "results",
        "gradients",
        "variance",
        "worst-case",
        "netting",
        "forward-rates",
        "matching",
        "profit-test",
        "replication",
        "scenarios",
        "unit-linked",
        "with-profit",
    ]
    manual = "".join(text(f"docs/{page}.md") for page in pages)
    assert [name for name in names if name not in manual] == []


def test_every_key_of_the_close_file_is_documented():
    def keys(shape):
        if isinstance(shape, dict):
            yield from shape.get("properties", {})
            for part in shape.values():
                yield from keys(part)

    words = set(re.findall(r"\w+", "".join(map(text, (ROOT / "docs").glob("*.md")))))
    assert set(keys(schema())) - words == set()


def test_the_page_of_products_shows_each_template_as_it_is():
    assert blocks("docs/products.md", "yaml") == [text(f"data/templates/{name}.yaml") for name in TEMPLATES]
    assert {path.stem for path in (ROOT / "data/templates").glob("*.yaml")} == set(TEMPLATES)
