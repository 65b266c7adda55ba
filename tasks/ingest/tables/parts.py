"""Makes one table of the parts of a published file."""

import math
import re
from dataclasses import replace

import numpy as np

from thiele.tasks.ingest.files.sheet import column_name
from thiele.tasks.ingest.files.source import File
from thiele.tasks.ingest.tables.grid import MAX_CELLS
from thiele.tasks.ingest.tables.published import Part, Publication
from thiele.tasks.problems import BadInput
from thiele.valuation.model.life_tables import select_and_ultimate, stacked, union_keys
from thiele.valuation.model.table import NumberKey, Table
from thiele.valuation.units import HORIZON

_BY_ATTAINED_AGE = {"2360"}
"""AM92 says that its rows are select ages, but row 40 holds q[39]+1 of the printed table, 0.000887."""


def _key_name(axis: str, values: np.ndarray, description: str) -> str:
    """Some files call an age a duration, or a year an age."""
    name = column_name(axis)
    if name in ("age", "year") and values[0] > 1000:
        return "year"
    if name in ("duration", "duation"):
        return "age" if "Attained Age:" in description else "policy_time"
    return name.removesuffix("s")


def _table(name: str, file: File, part: Part) -> Table:
    """The first year of a duration is policy time 0, whether the file counts from 0 or from 1."""
    if part.scaling and "per" not in file.source.settings:
        fix = f"Say what the values are to be divided by: {file.source.setting('per: 1000')}."
        raise file.refusal(f"the table has the scaling factor {part.scaling:g}", fix)
    keys, positions = [], []
    for axis, column in zip(part.axes, np.array(list(part.values)).T, strict=False):
        values, places = np.unique(column, return_inverse=True)
        key = _key_name(axis, values, part.description)
        keys.append(NumberKey(key, values - (key == "policy_time" and values[0] > 0)))
        positions.append(places)
    if [key.name for key in keys] == ["year", "year"]:
        keys[0] = replace(keys[0], name="age")
    _check_size(file, [*map(len, keys)])
    grid = np.full([len(key) for key in keys], np.nan)
    grid[tuple(positions)] = list(part.values.values())
    if [key.name for key in keys] == ["age", "policy_time"]:
        keys[0] = replace(keys[0], name="issue_age")
    return Table(name, tuple(keys), grid, file.name)


def _check_size(file: File, sizes: list[int]) -> None:
    if math.prod(sizes) > MAX_CELLS:
        raise file.refusal(
            f"the table has over {MAX_CELLS:,} combinations of keys", "Use fewer or coarser keys."
        )


def _select_part(parts: list[Part]) -> Part | None:
    """All but the last part as one select table, if they are one and the last is its ultimate table."""
    *select, ultimate = parts
    if not select or len(next(iter(ultimate.values))) > 1 or ultimate.axes[0] != "Age":
        return None
    values = {(*keys, 1.0)[:2]: value for part in select for keys, value in part.values.items()}
    if len(values) < sum(len(part.values) for part in select) or any(p.axes[0] != "Age" for p in select):
        return None
    one_year = "select" in select[0].description.lower() and (
        len(ultimate.axes) > 1 or re.search("(?i)ultimate", ultimate.description)
    )
    by_duration = all(re.fullmatch("Dur?ation", "".join(part.axes[1:])) for part in select)
    within = all(0 <= key <= HORIZON for keys in [*values, *ultimate.values] for key in keys)
    fits = within and (by_duration or (one_year and len(select[0].axes) == 1))
    return replace(select[0], axes=("Age", "Duration"), values=values) if fits else None


def published_table(name: str, file: File, publication: Publication) -> tuple[Table, list[str]]:
    """With the notes on it. Parts that are not select and ultimate are told apart by a first key, `part`."""
    source, parts, notes = file.source, publication.parts, []
    listed = "; ".join(f"{i} is {part.description[-100:]!r}" for i, part in enumerate(parts[:8], 1))
    if number := source.settings.get("part"):
        if number > len(parts):
            raise BadInput(
                [source.fault(["part"], f"{file.name} has no part {number}", f"Choose one: {listed}.")]
            )
        parts = [parts[number - 1]]
    if select := _select_part(parts):
        stated = source.settings.get("select_by")
        known = publication.identity in _BY_ATTAINED_AGE or "q[x-t]+t" in select.description
        attained = stated == "age" if stated else known
        table = select_and_ultimate(
            _table(name, file, select), _table(name, file, parts[-1]), by_attained_age=attained
        )
        if not stated and len(parts[-1].axes) > 1 and len({keys[1] for keys in select.values}) > 1:
            notes.append(
                f"the select rows are read as {'attained ages' if attained else 'ages at issue'}. Files "
                "of this layout differ in that: compare a rate with the printed table, and set select_by to "
                "age or issue_age"
            )
        if np.diff(np.unique([keys[0] for keys in select.values])).max(initial=1) > 1:
            notes.append("not every issue age has a select row, so an age takes the nearest row below it")
    else:
        tables = [_table(name, file, part) for part in parts]
        if len({len(table.keys) for table in tables}) > 1:
            fix = f"Name the one to read, as in {source.setting('part: 1')}: {listed}."
            raise file.refusal(f"the file has {len(parts)} tables, with different keys", fix)
        _check_size(file, [len(tables), *map(len, union_keys(tables))])
        table = (
            tables[0]
            if len(tables) == 1
            else stacked(NumberKey("part", np.arange(1.0, len(tables) + 1)), tables)
        )
        notes += [f"its first key is the part: {listed}"] * (len(tables) > 1)
    chosen = f", part {number}" if number else ", select and ultimate" * bool(select)
    source.readings[file.name] = [
        f"{publication.kind}; table {publication.identity}, {publication.name}{chosen}"
    ]
    return table, [f"{file.name}: {note}." for note in notes]
