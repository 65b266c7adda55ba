"""Reads the period files of the Human Mortality Database, by single year of age and of time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from thiele.tasks.ingest.files.encoding import as_text
from thiele.tasks.ingest.files.sheet import HEADER_WITHIN
from thiele.tasks.ingest.files.source import File
from thiele.tasks.problems import BadInput, InputProblem, shown
from thiele.tasks.storage import reaching
from thiele.valuation.units import FloatArray

_LARGEST = 64 << 20  # bytes
_FILES = {"deaths": "Deaths_1x1.txt", "exposures": "Exposures_1x1.txt", "rates": "Mx_1x1.txt"}
_KINDS = {"deaths": "deaths", "exposures": "exposures?(?: to risk)?", "rates": "death rates"}
_TITLE = re.compile(r"(?:(.*),)?\s*([^,]*?)\s*\((period|cohort)\s+(\d+x\d+)\)", re.IGNORECASE)
_MODIFIED = re.compile(r"last modified:\s*([^;,]+)", re.IGNORECASE)
_NUMBER = r"(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?|\."
_CELLS = {
    "year": (r"\d{4}", "is not a calendar year", "Use the file by single years, whose name ends in 1x1."),
    "age": (r"\d{1,3}\+?", "is not an age", "Use the file by single ages, whose name ends in 1x1."),
}
_VALUE = (_NUMBER, "is not a number of at least 0", "Give a number such as 1234.5, or . if it is missing.")
_MOST_PROBLEMS = 20


def refusal(path: Path, found: str, fix: str, row: int | None = None, column: str | None = None) -> BadInput:
    return BadInput([InputProblem(file=str(path), row=row, column=column, found=found, fix=fix)])


def span(values: range) -> str:
    return f"{values[0]}-{values[-1]}"


@dataclass(frozen=True, eq=False)
class HmdFile:
    path: Path
    population: str | None  # as the title names it
    modified: str | None
    values: pd.DataFrame  # by age and year, with a column for each sex; without the open age, 110+

    def _range(self, level: str) -> range:
        values = self.values.index.get_level_values(level)
        return range(values.min(), values.max() + 1)

    @property
    def ages(self) -> range:
        return self._range("age")

    @property
    def years(self) -> range:
        return self._range("year")

    def grid(self, sex: str, ages: range, years: range) -> FloatArray:
        """By age and year, NaN where the file says that a value is missing. Every row must be there."""
        for name, wanted, held in (("ages", ages, self.ages), ("years", years, self.years)):
            if wanted[0] not in held or wanted[-1] not in held:
                found = f"the file has the single {name} {span(held)}, not all of {span(wanted)}"
                raise refusal(self.path, found, f"Choose --{name} among them.")
        rows = pd.MultiIndex.from_product([ages, years])
        if len(lacking := rows[~rows.isin(self.values.index)]):
            age, year = lacking[0]
            more = f", nor for {len(lacking) - 1:,} more" * (len(lacking) > 1)
            fix = "Download the file again, or choose --ages and --years that it has."
            raise refusal(self.path, f"there is no row for age {age} in {year}{more}", fix)
        return self.values[sex].reindex(rows).to_numpy(float).reshape(len(ages), len(years))


def _lines(path: Path) -> list[str]:
    with reaching(path, "Check the file's name."):
        return as_text(File.at(path, str(path))).read(_LARGEST).split("\n")


def _population(path: Path, kind: str, top: Sequence[str]) -> str | None:
    """From the title, if there is one. It must be that of the right kind of file."""
    for row, line in enumerate(top, 1):
        if title := _TITLE.match(" ".join(line.split())):
            population, content, axis, steps = title.groups()
            if not re.fullmatch(_KINDS[kind], content.lower()) or (axis.lower(), steps) != ("period", "1x1"):
                found = f"the title says that this holds {shown(f'{content} ({axis} {steps})')}"
                raise refusal(path, found, f"Give --{kind} the period file {_FILES[kind]}.", row)
            return (population or "").strip() or None
    return None


def _faults(
    path: Path, rows: dict[int, list[str]], header: list[str], columns: Sequence[str]
) -> Iterator[InputProblem]:
    checks = [(name, header.index(name), *_CELLS.get(name, _VALUE)) for name in columns]
    seen: dict[tuple[int, ...], int] = {}
    for row, cells in rows.items():
        faults: list[tuple[str | None, str, str]]
        if len(cells) != len(header):
            found = f"{shown(' '.join(cells))} has {len(cells)} cells, the header {len(header)}"
            faults = [(None, found, "Give a cell for each column, and . for a missing value.")]
        else:
            faults = [
                (name, f"{shown(cells[place])} {complaint}", fix)
                for name, place, pattern, complaint, fix in checks
                if not re.fullmatch(pattern, cells[place], re.ASCII)
            ]
        if not faults:
            key = tuple(int(cells[header.index(name)].rstrip("+")) for name in _CELLS)
            if seen.setdefault(key, row) != row:
                fix = "Keep one of the two. A file holds one population."
                faults = [(None, f"row {seen[key]} has the same year and age", fix)]
        for column, found, fix in faults:
            yield InputProblem(file=str(path), row=row, column=column, found=found, fix=fix)


def read_hmd(path: Path, kind: str, sexes: Sequence[str]) -> HmdFile:
    """`kind` is deaths, exposures or rates; `sexes` are the columns to read."""
    lines = _lines(path)
    names = [line.lower().split() for line in lines[:HEADER_WITHIN]]
    top = next((i for i, cells in enumerate(names) if set(_CELLS) <= set(cells[:3])), None)
    if top is None:
        found = "no line near the top is a header such as Year Age Female Male Total, separated by spaces"
        raise refusal(path, found, f"Give {_FILES[kind]} as it is published.")
    population, header, columns = _population(path, kind, lines[:top]), names[top], [*_CELLS, *sexes]
    for name in columns:
        if header.count(name) != 1:
            found = f"the header has {header.count(name)} columns named {name}"
            raise refusal(path, found, f"Give {_FILES[kind]} as it is published, or choose --sex.", top + 1)
    rows = {row: line.split() for row, line in enumerate(lines, 1) if row > top + 1 and line.strip()}
    if problems := list(_faults(path, rows, header, columns)):
        raise BadInput(problems[:_MOST_PROBLEMS], len(problems))
    cells = pd.DataFrame(list(rows.values()), columns=header, dtype=str)[columns]
    cells = cells[~cells["age"].str.endswith("+")]
    if cells.empty:
        raise refusal(path, "there are no rows under the header", "Download the file again.")
    values = cells.mask(cells == ".").astype(float).astype(dict.fromkeys(_CELLS, int))
    modified = _MODIFIED.search("\n".join(lines[:top]))
    return HmdFile(
        path, population, modified[1].strip() if modified else None, values.set_index(["age", "year"])
    )
