"""The formulas of a close file, each with the names that make sense in its place."""

from collections.abc import Collection, Mapping

from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.tables.usage import misuses
from thiele.tasks.problems import shown
from thiele.valuation.model.formula import (
    EQUIVALENCE,
    FUND_FIGURES,
    Column,
    Duration,
    Formula,
    Reserve,
    processes,
    walk,
)
from thiele.valuation.model.parser import FormulaError, parse
from thiele.valuation.model.process import Process
from thiele.valuation.model.table import Table

RATE = (Duration(),)
AMOUNT = (Duration(), Reserve(), EQUIVALENCE, *FUND_FIGURES)
NO_TECHNICAL_BASIS = "Add bases.technical, with its interest and rates."

_NAMES: dict[Formula, str] = {
    Duration(): "duration",
    Reserve(): "technical_reserve",
    EQUIVALENCE: "equivalence",
}


class FormulaReader:
    def __init__(
        self,
        document: Document,
        tables: Mapping[str, Table],
        year: float,
        drivers: Mapping[str, Process | None],
    ) -> None:
        """A driver that has a fault is None."""
        self.document = document
        self.drivers = drivers
        self._tables = tables
        self._year = year

    def read(
        self, *place: str | int, may_use: Collection[Formula] = (), random: bool = False
    ) -> Formula | None:
        """None if there is none, or if it has a fault, which is reported to the document.

        Only a formula that may be `random` can use drivers.
        """
        document, text = self.document, self.document.get(*place)
        if text is None:
            return None
        try:
            formula = parse(text, self._tables, self._year, filter(None, self.drivers.values()))
        except FormulaError as error:
            if error.name not in document.entries("tables"):  # such a table has its own message
                document.fault(place, f"in {shown(text)}, {error.found}", error.fix)
            return None
        for found, fix in misuses(formula, is_rate=place[-1] in ("annual", "intensity")):
            document.fault(place, f"in {shown(text)}, {found}", fix)
        for part in (part for part in _NAMES if part in walk(formula)):
            if part not in may_use:
                fix = f"Use it only in {'a rate or ' * (part in RATE)}an amount."
                document.fault(place, f"{_NAMES[part]} has no value here", fix)
            elif part not in RATE and not document.has("bases", "technical"):
                document.fault(place, f"{_NAMES[part]} needs a technical basis", NO_TECHNICAL_BASIS)
        for figure in (
            figure for figure in FUND_FIGURES if figure in walk(formula) and figure not in may_use
        ):
            fix = "Use it only in an amount or a best-estimate rate; a column must have another name."
            document.fault(place, f"{figure.name} has no value here", fix)
        for name in () if random else processes([formula]):
            fix = "Use it only in a rate of the best estimate."
            document.fault(place, f"driver {name!r} has no value here", fix)
        faulty = any(Column(name) in walk(formula) for name in self.drivers)  # it has its own message
        return formula if document.is_sound(*place) and not faulty else None
