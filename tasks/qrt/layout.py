"""The rows and columns of each template, from data/qrt."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from thiele.tasks.ingest.document import shipped

CODES = ("S.02.01", "S.12.01", "S.13.01", "S.22.01", "S.23.01", "S.25.01", "S.26.01", "S.26.03", "S.28.01")

Grid: TypeAlias = Mapping[str, Mapping[str, float]]
"""A template's figures by row, then by column. What is not computed is left out."""


class Cell(NamedTuple):
    template: str
    row: str
    column: str

    def __str__(self) -> str:
        return f"{self.template} {self.row}/{self.column}"


@dataclass(frozen=True)
class Row:
    code: str
    label: str
    only: Sequence[str]  # the columns in which it has a cell
    level: int = 0
    total: bool = False
    ratio: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    columns: Mapping[str, str]  # labels by code
    rows: Sequence[Row]


@dataclass(frozen=True)
class Template:
    code: str
    title: str
    tables: Sequence[Table]

    def cells(self) -> Iterator[tuple[Cell, str, str]]:
        """Each that exists, with the labels of its row and its column."""
        for table in self.tables:
            for row in table.rows:
                for column in row.only:
                    yield Cell(self.code, row.code, column), row.label, table.columns[column]


@functools.cache
def template(code: str) -> Template:
    content, tables = shipped(f"qrt/{code}.yaml"), []
    for table in content["tables"]:
        defaults: dict[str, Any] = {"only": list(table["columns"])}
        rows = [
            Row(row, **(defaults | (keys if isinstance(keys, dict) else dict[str, Any](label=keys))))
            for row, keys in table["rows"].items()
        ]
        tables.append(Table(table["title"], table["columns"], rows))
    return Template(code, content["title"], tables)


def by_column(columns: Mapping[str, Mapping[str, float]]) -> dict[str, dict[str, float]]:
    """The grid of figures that are given by column, then by row."""
    grid: dict[str, dict[str, float]] = {}
    for column, figures in columns.items():
        for row, figure in figures.items():
            grid.setdefault(row, {})[column] = figure
    return grid
