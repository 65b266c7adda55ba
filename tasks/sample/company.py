"""Writes the company. The same templates and number of policies give the same files."""

import json
import string
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from thiele.tasks.ingest.document import schema, shipped
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.sample.assets import holdings, sizes
from thiele.tasks.sample.policies import Book, death_probability
from thiele.tasks.sample.templates import TEMPLATES, close_file

_CHUNK = 200_000
_SCHEMA = "close.schema.json"


def _mortality() -> pd.DataFrame:
    age, male = np.tile(np.arange(121.0), 2), np.repeat([False, True], 121)
    return pd.DataFrame(
        {"sex": np.where(male, "M", "F"), "age": age.astype(int), "q": death_probability(age, male).round(6)}
    )


def _curve() -> pd.DataFrame:
    maturity = np.arange(1, 101)
    return pd.DataFrame(
        {"maturity": maturity, "spot": (0.033 - 0.012 * -np.expm1(-maturity / 5) / (maturity / 5)).round(5)}
    )


def _quotes() -> pd.DataFrame:
    curve = _curve().rename(columns={"spot": "rate"})
    return curve[curve["maturity"].isin([*range(1, 14), 15, 20, 25, 30, 40, 50])]


def _recovery() -> pd.DataFrame:
    """A select table: the young recover sooner, and few do after five years."""
    onset, duration = (
        grid.ravel() for grid in np.meshgrid(np.arange(15, 70, 5), [0, 0.5, 1, 2, 3, 5], indexing="ij")
    )
    force = 0.03 + (1.1 - 0.012 * onset) * np.exp(-0.8 * duration)
    return pd.DataFrame({"onset": onset, "duration": duration, "force": force.round(4)})


def _analysed(templates: Sequence[str]) -> dict[str, str]:
    """The noise is on all of the templates' mortality rates, and the bands are on the first three."""
    bases = (shipped(f"templates/{name}.yaml")["bases"]["best_estimate"] for name in templates)
    rates = {name: rate for basis in bases for name, rate in basis["rates"].items()}
    deaths = [name for name, rate in rates.items() if rate.get("risk") == "mortality"]
    return {
        "deaths": f"\n{' ' * 16}".join(textwrap.wrap(f"[{', '.join(deaths)}]", 90)),
        "bands": "{" + ", ".join(f"{name}: [0.8, 1.15]" for name in deaths[:3]) + "}",
    }


def write_close_file(folder: Path, text: str) -> Path:
    """Write close.yaml, and beside it the schema that its first line points an editor to."""
    (folder / _SCHEMA).write_bytes(f"{json.dumps(schema(), indent=2)}\n".encode())
    (folder / "close.yaml").write_bytes(f"# yaml-language-server: $schema={_SCHEMA}\n{text}".encode())
    return folder / "close.yaml"


def write_sample(folder: Path, policies: int, templates: Sequence[str] = TEMPLATES) -> Path:
    """Write a company with these templates' products into `folder`, and return its close file."""
    amounts = sizes(templates, policies)
    text = string.Template(close_file(templates)).substitute({**amounts, **_analysed(templates)})
    tables = {"mortality.csv": _mortality(), "curve.csv": _curve(), "recovery.csv": _recovery()}
    tables |= {"quotes.csv": _quotes()}
    tables = {name: table for name, table in tables.items() if name in text}
    if folder.is_file() or any(
        (folder / name).exists() for name in ("close.yaml", "policies.csv", "assets.csv", *tables)
    ):
        found, fix = "this already holds files that the sample would replace", "Name a new or empty folder."
        raise BadInput([InputProblem(file=str(folder), found=found, fix=fix)])
    folder.mkdir(parents=True, exist_ok=True)
    for name, frame in tables.items():
        frame.to_csv(folder / name, index=False, lineterminator="\n")
    day, columns, funds = shipped("sample/close.yaml")["valuation_date"], [], 0.0
    with (folder / "policies.csv").open("wb") as file:
        for first in range(0, policies, _CHUNK):
            table = Book(templates, first, min(_CHUNK, policies - first), day).table()
            if not first:
                columns = [name for name in table.column_names if table[name].null_count < len(table)]
                file.write(",".join(columns).encode() + b"\n")
            funds += float(np.nansum(table["fund_value"].to_numpy()))
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(table.select(columns), file, options)
    holdings(amounts["assets"], funds).to_csv(folder / "assets.csv", index=False, lineterminator="\n")
    return write_close_file(folder, text)
