"""Reads the entries under `tables`: a file, or one for each value of a key, and what its values mean."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from thiele.tasks.ingest.files.packing import unpacked
from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.ingest.files.source import Source, Sources
from thiele.tasks.ingest.inputs import Inputs
from thiele.tasks.ingest.tables.grid import MAX_CELLS, is_age, read_grid
from thiele.tasks.ingest.tables.parts import published_table
from thiele.tasks.ingest.tables.published import is_published, read_publication
from thiele.tasks.problems import BadInput
from thiele.valuation.model import life_tables
from thiele.valuation.model.parser import FUNCTIONS
from thiele.valuation.model.table import NumberKey, Table, TextKey

_REGULAR = 10  # so many steps of one year show that a longer one among them is a gap
_OF_ROWS = ("sheet", "decimal", "dates", "century_from", "blank", "totals", "columns", "codes", "across")


def read_tables(inputs: Inputs) -> dict[str, Table]:
    """Those without a fault."""
    document, tables = inputs.document, {}
    for name in document.entries("tables"):
        place = ("tables", name)
        if name.lower() in FUNCTIONS or not re.fullmatch(r"[^\W\d]\w*", name):
            fix = "Use letters, digits and underscores, beginning with a letter, and no function's name."
            document.fault(place, f"a formula cannot call a table named {name!r}", fix)
        if (entry := document.get(*place)) is None:
            continue
        if ("file" in entry) == ("files" in entry) or ("files" in entry) != ("by" in entry):
            fix = "Give file; or by and files, as in {by: sex, files: {M: men.xml, F: women.xml}}."
            document.fault(place, "the source is not clear", fix)
            continue
        with inputs.reading():
            tables[name] = (
                _by_key(inputs, name, entry) if "files" in entry else _one(inputs, name, place, entry)
            )
    return tables


def signature(table: Table) -> str:
    """How a formula calls it, and what it holds."""

    def span(key: TextKey | NumberKey) -> str:
        if isinstance(key, TextKey):
            return f"{key.name} {', '.join(key.labels[:6])}" + ", ..." * (len(key) > 6)
        return f"{key.name} {key.values[0]:g} to {key.values[-1]:g}" + " and on" * key.extend

    call, spans = ", ".join(key.name for key in table.keys), "; ".join(map(span, table.keys))
    least, greatest = np.nanmin(table.values), np.nanmax(table.values)
    return f"{table.name}({call}): {spans}; values {least:.6g} to {greatest:.6g}"


def _by_key(inputs: Inputs, name: str, entry: Mapping[str, Any]) -> Table:
    """The entry's other settings hold for each file."""
    shared = {key: setting for key, setting in entry.items() if key not in ("by", "files")}
    tables = {
        label: _one(
            inputs,
            name,
            ("tables", name, "files", label),
            shared | ({"file": own} if isinstance(own, str) else own),
        )
        for label, own in entry["files"].items()
    }
    if len({tuple(map(type, table.keys)) for table in tables.values()}) > 1:
        keys = "; ".join(f"{t.source} has {', '.join(key.name for key in t.keys)}" for t in tables.values())
        found = f"the files differ in their keys: {keys}"
        fix = "Make a table of each, or choose parts that are alike."
        raise BadInput([inputs.document.problem(("tables", name, "files"), found, fix)])
    if len(tables) * math.prod(map(len, life_tables.union_keys([*tables.values()]))) > MAX_CELLS:
        found = f"the files have over {MAX_CELLS:,} combinations of keys"
        raise BadInput([inputs.document.problem(("tables", name, "files"), found, "Make a table of each.")])
    table = life_tables.stacked(TextKey(column_name(entry["by"]), tuple(tables)), [*tables.values()])
    return replace(table, source=" or ".join(dict.fromkeys(table.source for table in tables.values())))


def _as_stored(name: str, sources: Sources) -> tuple[Table, list[str]]:
    source = sources.each[0]
    files = unpacked(source, source.content) if isinstance(source.content, Path) else []
    if not any(map(is_published, files)):
        _refuse(source, ["part"], "applies only to XTbML and the SOA's CSV")
        return read_grid(name, sources)
    if len(files) > 1 or len(sources.each) > 1:
        fix = "Name one, or each under a value of a key: {by: sex, files: {M: men.xml, F: women.xml}}."
        raise source.refusal("published tables cannot be read as the rows of one", fix)
    _refuse(source, _OF_ROWS, "does not apply to XTbML or the SOA's CSV")
    return published_table(name, files[0], read_publication(files[0]))


def _refuse(source: Source, settings: list[str] | tuple[str, ...], complaint: str) -> None:
    if idle := [
        source.fault([key], f"{key} {complaint}", "Remove it.") for key in settings if key in source.settings
    ]:
        raise BadInput(idle)


def _one(inputs: Inputs, name: str, place: tuple[str, ...], entry: Mapping[str, Any]) -> Table:
    sources = inputs.sources_of(place, entry)
    source, (table, notes) = sources.each[0], _as_stored(name, sources)
    inputs.notes += notes
    if "select_by" in entry and table.keys[0].name != "issue_age":
        _refuse(source, ["select_by"], "applies only to a select and ultimate table")
    table = replace(table, values=table.values / entry.get("per", 1))
    numbers = [axis for axis, key in enumerate(table.keys) if isinstance(key, NumberKey)]
    ages = [axis for axis in numbers if is_age(table.keys[axis].name)]
    if entry.get("survivors"):
        table = _from_survivors(source, table, ages or numbers)
    if not entry.get("bands"):
        for axis in [*ages, *(axis for axis in numbers if table.keys[axis].name == "year")]:
            table = _with_gaps(inputs, source, table, axis)
    if "base_year" in entry:
        return _as_factors(source, table, entry["base_year"])
    if entry.get("extend"):
        keys = (
            replace(k, extend=True) if isinstance(k, NumberKey) and k.name != "part" else k
            for k in table.keys
        )
        return replace(table, keys=tuple(keys))
    return life_tables.closed(table, ages[0]) if len(ages) == 1 else table


def _from_survivors(source: Source, table: Table, axes: list[int]) -> Table:
    if len(axes) != 1 or len(table.keys[axes[0]]) < 2:
        found = f"it is not clear which key of {source.name} is the age, or it has only one"
        raise BadInput([source.fault(["survivors"], found, "Name it: columns: {age: ..., l: ...}.")])
    rates = life_tables.death_probabilities(table, axes[0])
    if len(rising := np.argwhere((rates.values < 0) | (rates.values > 1))):
        key = rates.keys[axes[0]]
        assert isinstance(key, NumberKey)
        found = f"the survivors rise, or are negative, after age {key.values[rising[0][axes[0]]]:g}"
        raise source.refusal(found, "Correct the file; or remove survivors, if these are rates.")
    return rates


def _with_gaps(inputs: Inputs, source: Source, table: Table, axis: int) -> Table:
    """Years that are missing among single years have no value, where a band would have its first year's."""
    key = table.keys[axis]
    assert isinstance(key, NumberKey)
    steps = np.diff(key.values)
    single = np.flatnonzero(steps == 1)
    if len(single) < max(_REGULAR, 0.8 * len(steps)):
        return table
    gaps = [i for i in range(single[0], single[-1]) if steps[i] > 1]
    if not gaps:
        return table
    missing = ", ".join(
        f"{key.values[i] + 1:g}" + f" to {key.values[i + 1] - 1:g}" * bool(steps[i] > 2) for i in gaps[:9]
    )
    inputs.notes.append(
        f"{table.source} has no row for {key.name} {missing}, which is an error for a policy that needs it. "
        f"If the row before is meant to hold, say so: {source.setting('bands: true')}."
    )
    places = np.array(gaps) + 1
    keys = [*table.keys]
    keys[axis] = replace(key, values=np.insert(key.values, places, key.values[gaps] + 1))
    return replace(table, keys=tuple(keys), values=np.insert(table.values, places, np.nan, axis))


def _as_factors(source: Source, scale: Table, base_year: int) -> Table:
    keys = [key for key in scale.keys if isinstance(key, NumberKey)]
    by_year = len(keys) == 2 and 1800 < keys[1].values[0] <= base_year + 1 and keys[1].values[-1] < 2500
    if len(keys) < len(scale.keys) or not (len(keys) == 1 or by_year):
        found = f"{source.name} is no scale by age, or by age and the years from {base_year + 1} on"
        raise BadInput(
            [source.fault(["base_year"], found, "Give such a scale; for each sex, use by and files.")]
        )
    if np.nanmax(np.abs(scale.values)) > 0.5:
        fix = f"If they are per cent, say so: {source.setting('per: 100')}."
        raise source.refusal("the improvements go beyond 50% a year", fix)
    return life_tables.improvement_factors(scale, base_year)
