"""The manual's examples run, and it names every key and column."""

import dataclasses
import re
from pathlib import Path

import pytest
from helpers import company

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest.document import shipped

ROOT = Path(__file__).parents[1]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", "company", "--policies", "20"])
    for example in blocks(page, "python"):
        names = {}
        exec(example, names)
        assert names["results"].summary["best_estimate"] > 0


def test_the_example_close_file_and_the_columns_of_its_results(tmp_path):
    path = company(tmp_path)
    path.write_text("".join(blocks("docs/close-file.md", "yaml")))
    results = thiele.close(path, tmp_path / "out")
    tables = [getattr(results, field.name) for field in dataclasses.fields(results)]
    names = {name for table in [*tables, results.summary["scr"]["life"]] for name in table}
    names |= {file.name for file in (tmp_path / "out").iterdir()}
    assert [name for name in names if name not in text("docs/results.md")] == []


def test_every_key_of_the_close_file_is_documented():
    def keys(schema):
        if isinstance(schema, dict):
            yield from schema.get("properties", {})
            for part in schema.values():
                yield from keys(part)

    words = set(re.findall(r"\w+", text("docs/close-file.md")))
    assert set(keys(shipped("close.schema.yaml"))) - words == set()
