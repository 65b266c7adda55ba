"""Converts the cells of some rows, and keeps every fault with its row."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from thiele.tasks.ingest.files import cells
from thiele.tasks.ingest.files.notation import Notation
from thiele.tasks.problems import InputProblem, Places, shown
from thiele.valuation.dates import Dates
from thiele.valuation.model.labels import label_positions
from thiele.valuation.units import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Piece:
    """Rows of one sheet."""

    cells: Mapping[str, pa.Array]
    numbering: IntArray  # as `Places` numbers them
    notation: Notation
    malformed: Sequence[InputProblem] = ()
    origins: Mapping[str, str] = field(default_factory=dict)  # what the file calls each column
    causes: Mapping[str, Mapping[int, list[InputProblem]]] = field(default_factory=dict)  # see `Rows.blank`

    def blank(self, name: str) -> BoolArray:
        if name in self.cells and self.cells[name].null_count:
            return cells.mask(self.cells[name].is_null())
        return np.full(len(self.numbering), name not in self.cells)

    def column(self, name: str) -> pa.Array:
        return self.cells[name] if name in self.cells else pa.nulls(len(self.numbering), pa.string())


class Rows:
    """A column that a sheet lacks reads as blank."""

    def __init__(self, places: Places, pieces: Sequence[Piece]) -> None:
        self.places, self._pieces = places, pieces
        self.numbering = np.concatenate([piece.numbering for piece in pieces])
        self._starts = np.cumsum([0, *(len(piece.numbering) for piece in pieces)])
        self.malformed = [problem for piece in pieces for problem in piece.malformed]
        self.problems = list(self.malformed)
        self.read = len(self) + len(self.problems)
        self.by_position: dict[int, list[InputProblem]] = {}
        self.sound = np.ones(len(self), dtype=bool)
        self.everywhere = np.ones(len(self), dtype=bool)
        self._texts: dict[str, pa.Array] = {}
        self._codes: dict[str, tuple[IntArray, list[str]]] = {}
        self._numbers: dict[str, FloatArray] = {}

    def __len__(self) -> int:
        return len(self.numbering)

    def afresh(self) -> "Rows":
        """Without any fault."""
        return Rows(self.places, [replace(piece, malformed=()) for piece in self._pieces])

    def column(self, column: str) -> pa.Array:
        """As it is stored, for rows of one sheet."""
        (piece,) = self._pieces
        return piece.column(column)

    def texts(self, column: str) -> pa.Array:
        if column not in self._texts:
            parts = [cells.texts(piece.column(column)) for piece in self._pieces]
            self._texts[column] = parts[0] if len(parts) == 1 else pa.concat_arrays(parts)
        return self._texts[column]

    def coded(self, column: str) -> tuple[IntArray, list[str]]:
        if column not in self._codes:
            self._codes[column] = cells.coded(self.texts(column))
        return self._codes[column]

    def positions(self, column: str, labels: Sequence[str]) -> IntArray:
        """Of each text among the labels, however it is spelt; or -1."""
        codes, distinct = self.coded(column)
        return np.append(label_positions(distinct, labels), -1)[codes]

    def blank(self, column: str) -> BoolArray:
        """A cell whose formula failed is not blank, so that no default takes its place. Its cause becomes a
        fault of the row only if the cell is needed."""
        blank = np.concatenate([piece.blank(column) for piece in self._pieces])
        blank[list(self._causes(column))] = False
        return blank

    def _causes(self, column: str) -> dict[int, list[InputProblem]]:
        return {
            int(start) + position: problems
            for start, piece in zip(self._starts, self._pieces, strict=False)
            for position, problems in piece.causes.get(column, {}).items()
        }

    def _piece(self, position: int) -> Piece:
        return self._pieces[int(np.searchsorted(self._starts, position, side="right")) - 1]

    def reject(self, where: BoolArray, column: str | None, explain: Callable[[int], tuple[str, str]]) -> None:
        """`explain(position)` gives what was found and the fix."""
        positions = np.flatnonzero(where)
        if not len(positions):
            return
        self.sound[positions] = False
        ids, causes = self.texts("policy_id").take(positions).to_pylist(), self._causes(column or "")
        for position, policy_id in zip(positions.tolist(), ids, strict=True):
            if position in causes:
                problems = [replace(problem, policy_id=policy_id) for problem in causes[position]]
            else:
                origins, (found, fix) = self._piece(position).origins, explain(position)
                named = column and ", ".join(origins.get(name, name) for name in column.split(", "))
                number = int(self.numbering[position])
                problems = [self.places.problem(number, found, fix, column=named, policy_id=policy_id)]
            known = self.by_position.setdefault(position, [])
            problems = [problem for problem in problems if problem not in known]
            known += problems
            self.problems += problems

    def reject_cells(
        self, where: BoolArray, column: str, complaint: str, fix: str | Callable[[str], str]
    ) -> None:
        """Reject rows with the words: the cell's text, then `complaint`."""
        self._reject_cells(
            where, column, complaint, lambda _, text: fix if isinstance(fix, str) else fix(text)
        )

    def _reject_cells(
        self, where: BoolArray, column: str, complaint: str, fix: Callable[[Notation, str], str]
    ) -> None:
        if where.any():
            texts = self.texts(column).to_pylist()

            @functools.cache
            def message(notation: Notation, text: str | None) -> tuple[str, str]:
                return f"{'a blank cell' if text is None else shown(text)} {complaint}", fix(
                    notation, text or ""
                )

            self.reject(
                where, column, lambda position: message(self._piece(position).notation, texts[position])
            )

    def reject_repeats(self, keys: np.ndarray, column: str) -> None:
        """Reject each sound row whose key an earlier one has."""
        sound = np.flatnonzero(self.sound)
        _, first, which = np.unique(keys[sound], return_index=True, return_inverse=True)
        earlier = self.numbering.copy()
        earlier[sound] = self.numbering[sound[first[which]]]
        self.reject(
            earlier < self.numbering,
            column,
            lambda i: (f"{self.places.row(earlier[i])} has the same key", "Remove one of the two."),
        )

    def numbers(self, column: str, needed: BoolArray | None = None) -> FloatArray:
        """The column's numbers, NaN where there is none; in a `needed` row that is a fault."""
        if column not in self._numbers:
            parts = [piece.notation.numbers(piece.column(column)) for piece in self._pieces]
            self._numbers[column] = parts[0] if len(parts) == 1 else np.concatenate(parts)
            self._numbers[column].flags.writeable = False
        values = self._numbers[column]
        wrong = np.isnan(values) & (self.everywhere if needed is None else needed)
        self._reject_cells(wrong, column, "is not a number", Notation.number_fix)
        return values

    def dates(self, column: str, needed: BoolArray) -> Dates:
        """NaT where there is none; in a `needed` row that is a fault."""
        values = np.concatenate(
            [
                piece.notation.dates(piece.column(column), piece.origins.get(column, column))
                for piece in self._pieces
            ]
        )
        self._reject_cells(np.isnat(values) & needed, column, "is not a date", Notation.date_fix)
        return values
