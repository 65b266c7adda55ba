"""The manual's examples run, and it names every key and column."""

import dataclasses
import json
import re
import shutil
import subprocess
import sys
import textwrap

import jsonschema
import numpy as np
import pandas as pd
import pytest
from helpers import company, read_close_file
from manual import COMMANDS, PAGES, ROOT, all_blocks, blocks, follow, parse, text

import thiele
from thiele.flows.command import main
from thiele.tasks.experience.study_file import study_schema
from thiele.tasks.ingest.document import Document, schema
from thiele.tasks.sample.templates import TEMPLATES

FOLLOWED = ["README.md", "docs/matching.md", "docs/python.md", "docs/tutorial.md"]
"""The pages whose `sh` blocks are run."""

LIFELIB = "docs/lifelib.md"  # has a test of its own, which supplies its input
needs_bash = pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse(page):
    """In running text a command may lack arguments, but its name and flags must exist."""
    code = "".join(block.code for block in all_blocks(page) if block.language != "python")
    lines = re.findall(r"^ *(?:\$ )?(thiele .*)", code.replace("\\\n", ""), re.MULTILINE)
    lines += re.findall(r"^    (thiele .*)", text(page), re.MULTILINE)
    assert {line: fault for line in lines if (fault := parse(line))} == {}
    for name, rest in re.findall(r"`thiele\s+(\w[\w-]*)([^`]*)`", text(page)):
        assert set(re.findall(r"--[\w-]+", rest)) <= set(COMMANDS[name]._option_string_actions), rest


def test_every_command_is_listed():
    assert [name for name in COMMANDS if f"`thiele {name}" not in text("docs/running.md")] == []


def yaml_faults(block, folder):
    """An excerpt may leave out keys that are required; a whole close file has a valuation date."""
    if block.startswith(" "):
        block = "products:\n  product:\n" + textwrap.indent(textwrap.dedent(block), "    ")
    (folder / "block.yaml").write_text(block, "utf-8")
    document = Document.read(folder / "block.yaml")
    shape = study_schema() if document.has("histories") else schema()
    errors = jsonschema.Draft202012Validator(shape).iter_errors(document.content)
    faults = [e.message for e in errors if e.validator != "required" or document.has("valuation_date")]
    return faults + document.problems


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")])
def test_yaml_blocks_fit_their_schema(page, tmp_path):
    assert [fault for block in blocks(page, "yaml") for fault in yaml_faults(block, tmp_path)] == []


@pytest.mark.parametrize(
    "block",
    ["curve: {falt: 0.03}", "    clock: weekly", "histories: a.csv\nfit: {}", "valuation_date: 2026-09-30"],
)
def test_a_wrong_yaml_block_is_found(block, tmp_path):
    assert yaml_faults(block, tmp_path)


def has_examples(page):
    return blocks(page, "python") or (page in FOLLOWED and blocks(page, "sh"))


@needs_bash
@pytest.mark.parametrize("page", [page for page in PAGES if page != LIFELIB and has_examples(page)])
def test_examples_run(page, tmp_path):
    assert any(follow(page, tmp_path, shell=page in FOLLOWED))


@needs_bash
def test_following_a_page_keeps_its_folder_and_stops_at_a_fault(tmp_path):
    page = tmp_path / "page.md"
    steps = [
        "sh\nmkdir a && cd a",
        'csv title="b.csv"\n7',
        "shell\nfalse",
        "sh\nthiele stack\ncat ../a/b.csv",
    ]
    page.write_text("".join(f"```{step}\n```\n" for step in steps))
    assert follow(page, tmp_path) == ["", "7\n"]
    for wrong in ("```sh\nthiele clsoe\ntrue\n```\n", "```python\nprint(1)\n```\n\n```text\n2\n```\n"):
        page.write_text(wrong)
        with pytest.raises(AssertionError):
            follow(page, tmp_path)


@needs_bash
def test_basic_term_from_workbooks_in_the_layout_of_lifelib(tmp_path):
    """Made-up model points, among them a new one and one that starts later, against a monthly projection."""
    assert text("benchmarks/basic_term.yaml").endswith(blocks(LIFELIB, "yaml")[0])
    points = [
        (1, 30, 10, 4, 1e5, 7),
        (2, 30, 15, 9, 2e5, 0),
        (3, 45, 10, 2, 3e5, -14),
        (4, 45, 15, 1, 4e5, 100),
    ]
    columns = ["policy_id", "age_at_entry", "policy_term", "policy_count", "sum_assured", "duration_mth"]
    tariff = pd.Series([1.1e-4, 1.2e-4, 3.1e-4, 3.3e-4], pd.MultiIndex.from_product([[30, 45], [10, 15]]))
    q, spots = np.outer(5e-5 * 1.08 ** np.arange(100), np.linspace(0.6, 1, 6)), 0.001 * np.arange(30)
    workbooks = {
        "model_point_table": pd.DataFrame(points, columns=columns).set_index("policy_id"),
        "premium_table": tariff.rename_axis(columns[1:3]).rename("premium_rate"),
        "mort_table": pd.DataFrame(q).rename_axis("Age"),
        "disc_rate_ann": pd.Series(spots, name="zero_spot").rename_axis("year"),
    }
    (folder := tmp_path / "basiclife/BasicTerm_ME").mkdir(parents=True)
    for name, table in workbooks.items():
        table.to_excel(folder / f"{name}.xlsx")
    follow(LIFELIB, tmp_path)

    def liability(age, term, lives, sum_assured, since):
        premium, total = round(sum_assured * tariff[age, term], 2), 0
        for month in range(max(since, 0), 12 * term):
            t, year = (month - since) / 12, month // 12
            staying = (1 - q[age + year, min(year, 5)]) ** (1 / 12)
            outgo = sum_assured * (1 - staying) + 300 * (month == 0) + 5 * 1.01**t - premium * (year > 0)
            total += lives * outgo / (1 + spots[int(t)]) ** t
            lives *= staying * (1 - max(0.1 - 0.02 * year, 0.02)) ** (1 / 12)
        return total

    found = thiele.load(tmp_path / "results").policies["best_estimate"].to_list()
    assert found == pytest.approx([liability(*point[1:]) for point in points], rel=1e-9)


def test_the_site_builds_runs_the_notebook_and_loads_nothing_from_elsewhere(tmp_path):
    cells = json.loads(text("docs/notebook.ipynb"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {path.name: path.read_text("utf-8") for path in tmp_path.glob("*.html")}
    assert "<th>equivalence_premium</th>" in pages["notebook.html"]
    assert re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//[^>]*', "".join(pages.values())) == []


def test_the_readme_leads_to_every_page():
    links = re.findall(r"\]\((?!http)([^)#]+)", text("README.md") + text("CONTRIBUTING.md"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert set(PAGES) - set(links) == {"README.md"}


@pytest.mark.parametrize("page", ["gradients", "variance", "worst-case", "netting", "scenarios"])
def test_the_keys_of_an_analysis_make_a_sound_close_file(page, tmp_path):
    path = company(tmp_path)
    path.write_text(path.read_text() + blocks(f"docs/{page}.md", "yaml")[0])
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
