"""A file as the close file names it, and what is then found in it."""

import datetime
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import pandas as pd

from thiele.tasks.problems import BadInput, InputProblem, Places, Unreadable
from thiele.valuation.model.table import Table


@dataclass(frozen=True, eq=False)
class Source:
    """With the settings that settle how it is read. A frame may stand in for the file."""

    name: str
    key: str  # its place in the close file
    given: Path | pd.DataFrame | Callable[[], Path]  # the last fetches the file when it is first read
    settings: Mapping[str, Any] = field(default_factory=dict)
    in_close_file: Callable[[Sequence[str], str, str], InputProblem] | None = None  # places a setting's fault
    readings: dict[str, list[str]] = field(default_factory=dict)  # how each file or sheet in it was read

    @functools.cached_property
    def content(self) -> Path | pd.DataFrame:
        try:
            return self.given if isinstance(self.given, Path | pd.DataFrame) else self.given()
        except Unreadable as error:
            fix = error.fix or f"Correct {self.key} in the close file; paths are relative to it."
            raise self.refusal(error.found, fix) from None

    def refusal(self, found: str, fix: str, row: int | None = None, column: str | None = None) -> BadInput:
        return BadInput([InputProblem(file=self.name, row=row, column=column, found=found, fix=fix)])

    def fault(self, setting: Sequence[str], found: str, fix: str) -> InputProblem:
        """Of one of its settings."""
        if self.in_close_file:
            return self.in_close_file(setting, found, fix)
        return InputProblem(file=self.name, key=".".join([self.key, *setting]), found=found, fix=fix)

    def setting(self, text: str) -> str:
        """How to write a setting for this file in the close file."""
        named = "query: ..." if "query" in self.settings else f"file: {self.name}"
        return f"{self.key}: {{{named}, {text}}}"

    def names(self, setting: str) -> list[str]:
        """A setting that is one name or a list of them."""
        given = self.settings.get(setting, [])
        return [str(name) for name in (given if isinstance(given, list) else [given])]


@dataclass(frozen=True)
class Scope:
    """What a mapping's formulas can use beside the file's own columns."""

    tables: Mapping[str, Table] = field(default_factory=dict)
    valuation_date: datetime.date | None = None


class Sources:
    """The files of one input. Once they are opened, `places` has the archives' members and the sheets."""

    def __init__(self, each: Sequence[Source], scope: Scope | None = None) -> None:
        self.each, self.scope = each, scope or Scope()
        self.name = ", ".join(dict.fromkeys(source.name for source in each))
        self.places = Places(tuple(source.name for source in each))

    def refusal(self, found: str, fix: str, number: int | None = None, column: str | None = None) -> BadInput:
        if number is None:
            return BadInput([InputProblem(file=self.name, column=column, found=found, fix=fix)])
        return BadInput([self.places.problem(number, found, fix, column=column)])


@dataclass(frozen=True)
class File:
    """The source itself, or a file that is packed in it."""

    source: Source
    name: str
    open: Callable[[], IO[bytes]]
    packing: str | None = None

    @classmethod
    def at(cls, path: Path, name: str) -> "File":
        """One that no close file names, so that it has no settings."""
        return cls(Source(name, "", path), name, lambda: path.open("rb"))

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def refusal(self, found: str, fix: str, row: int | None = None) -> BadInput:
        return BadInput([InputProblem(file=self.name, row=row, found=found, fix=fix)])
