"""The life table and the curve of a proposed close file."""

import datetime
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.eiopa import Workbook
from thiele.tasks.ingest.files.packing import ZIP
from thiele.tasks.ingest.files.source import File, Source
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.origin import borrowed
from thiele.tasks.ingest.tables.entry import read_tables
from thiele.tasks.problems import BadInput
from thiele.tasks.proposal.yaml_text import inline, scalar
from thiele.valuation.model.table import NumberKey, Table, TextKey

_STAND_IN = "{intensity: 0.0005 + 10^(0.038 * age - 4.12), risk: mortality}"


def _table(files: Mapping[str, Path], settings: Mapping[str, Any]) -> Table:
    names = {label: str(path.resolve()) for label, path in files.items()}
    entry = {"file": names[""]} if "" in names else {"by": "sex", "files": names}
    with borrowed(Path("close.yaml").resolve()) as origin:
        inputs = Inputs(Document("--table", {"tables": {"qx": {**entry, **settings}}}), origin)
        tables = read_tables(inputs)
    if inputs.problems:
        raise BadInput(inputs.problems)
    return tables["qx"]


def _argument(key: TextKey | NumberKey) -> str:
    if isinstance(key, TextKey):
        return "sex"
    named = {"part": "1", "duration": "policy_time"} | {
        name: name for name in ("issue_age", "policy_time", "year")
    }
    return named.get(key.name, "age")


def mortality(
    files: Mapping[str, Path], named: Callable[[Path], str], for_life: bool, to_confirm: list[str]
) -> tuple[list[str], str]:
    """The lines of `tables`, and the rate. `files` has one file under "", or one for each sex."""
    if not files:
        to_confirm.append("the mortality is a made-up formula: name your own table")
        return [], _STAND_IN
    table, settings = _table(files, {}), dict[str, Any]()
    if (highest := np.nanmax(table.values)) > 1:
        settings = {"survivors": True} if highest > 1000 else {"per": 1000 if highest > 100 else 100}
        meaning = "numbers alive" if highest > 1000 else f"rates per {settings['per']}"
        to_confirm.append(f"the life table has values up to {highest:g}, which are taken as {meaning}")
        table = _table(files, settings)
    ends = [key.name for key in table.keys if isinstance(key, NumberKey) and not key.extend]
    if {"duration", "year"} & set(ends) or (for_life and set(ends) - {"issue_age", "part"}):
        settings["extend"] = True
        to_confirm.append(f"the life table's last {' and '.join(ends)} is taken to hold for all later ones")
    source = f"file: {scalar(named(files['']))}" if "" in files else "by: sex, files: "
    source += "" if "" in files else inline({label: named(path) for label, path in files.items()})
    entry = ", ".join([source, *(f"{key}: {str(setting).lower()}" for key, setting in settings.items())])
    call = f"qx({', '.join(map(_argument, table.keys))})"
    to_confirm.append(f"the mortality is {call} as it stands, without a loading or an improvement")
    return ["tables:", f"  qx: {{{entry}}}", ""], f'{{annual: "{call}", risk: mortality}}'


def curve(path: Path | None, name: str, to_confirm: list[str]) -> tuple[str, datetime.date | None]:
    """The entry, and the date of EIOPA's workbook if it is one."""
    if path is None:
        to_confirm.append("the curve is a made-up flat 3%: name EIOPA's workbook or your own spot rates")
        return "{flat: 0.03}", None
    if File.at(path, name).head().startswith(ZIP):
        source = Source(str(path), "--curve", path)
        if day := Workbook.read(Inputs(Document("--curve"), {}), source, "Term_Structures").date:
            to_confirm.append("the curve is EIOPA's for the Euro, without volatility adjustment")
            return f"{{eiopa: {scalar(name)}, country: Euro, va: false}}", day
    return f"{{file: {scalar(name)}}}", None
