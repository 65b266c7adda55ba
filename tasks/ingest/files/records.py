"""The rows of one input, from all of its files and sheets, under the names that Thiele reads."""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from thiele.tasks.ingest.files.asides import Asides
from thiele.tasks.ingest.files.mapping import Columns, headers_named
from thiele.tasks.ingest.files.notation import Notation
from thiele.tasks.ingest.files.opening import open_sheets
from thiele.tasks.ingest.files.rows import Piece, Rows
from thiele.tasks.ingest.files.sheet import Header, Sheet
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.problems import BadInput, InputProblem, Places, counted

MOST_HELD = 5_000_000
"""The rows of an input that is read whole."""


def _with_mapping(header: Header, mappings: Sequence[Mapping[str, Any]]) -> Header:
    if not (mapped := [name for columns in mappings for name in headers_named(columns)]):
        return header
    named = Header.naming(*header.names, *mapped, certain=max(2, header.certain))
    return replace(named, description="the columns that the mapping names", names=(), keyed=header.keyed)


class Records:
    """Raises `BadInput` for a fault of a whole file. `own` adds to each file's `columns`: see `Columns`."""

    def __init__(
        self,
        sources: Sources,
        header: Header,
        own: Mapping[str, tuple[list[str], Any]] | None = None,
    ) -> None:
        further = {name: entry for name, (_, entry) in (own or {}).items()}
        self.sheets = [
            sheet
            for source in sources.each
            for sheet in open_sheets(
                source, _with_mapping(header, [source.settings.get("columns", {}), further])
            )
        ]
        self.source, self.header_row = sources.each[0], self.sheets[0].header_row
        self.places = sources.places = Places(tuple(sheet.name for sheet in self.sheets))
        self.name, self.refusal = sources.name, sources.refusal
        self.mappings = [Columns(sheet, sources.scope, own or {}) for sheet in self.sheets]
        if faults := [fault for mapping in self.mappings for fault in mapping.faults.values()]:
            raise BadInput(dict.fromkeys(faults))
        self.columns = list(dict.fromkeys(name for mapping in self.mappings for name in mapping.names))
        self._used: Collection[str] = ()
        self._notations: list[Notation] = []
        self._read = [0] * len(self.sheets)
        self._asides = [Asides(sheet, keyed=header.keyed) for sheet in self.sheets]

    def missing(self, column: str, reason: str = "", fix: str = "Add it") -> InputProblem:
        """That no file has the column."""
        near = difflib.get_close_matches(column, self.columns, n=1)
        setting = self.source.setting(f"columns: {{{column}: {near[0] if near else '...'}}}")
        return InputProblem(
            file=self.name,
            row=self.header_row if len(self.sheets) == 1 else None,
            column=column,
            found="the column is missing" + f", and {reason}" * bool(reason),
            fix=(f"Did you mean {near[0]!r}? " if near else "") + f"{fix}, or say what it is: {setting}.",
        )

    def require(self, *columns: str) -> None:
        if problems := [self.missing(column) for column in columns if column not in self.columns]:
            raise BadInput(problems)

    def settle(self, used: Collection[str], numbers: Collection[str], dates: Collection[str] = ()) -> None:
        """Say which columns will be read, and which of them as numbers and dates, before any row is."""
        self.use(used)
        self._notations = [
            Notation(sheet, mapping.numeric(numbers), mapping.dated(dates))
            for sheet, mapping in zip(self.sheets, self.mappings, strict=True)
        ]

    def use(self, columns: Collection[str]) -> None:
        """Two columns may have one name as long as it is not used. Case tells lx from Lx."""
        self._used = columns
        for sheet, mapping in zip(self.sheets, self.mappings, strict=True):
            for header in mapping.sources(columns):
                only_lx = sheet.headers[header] == "lx" and [*sheet.headers.values()].count("lx") == 1
                if header in sheet.repeated and not only_lx:
                    found = f"{sheet.repeated[header]} columns have this name"
                    raise sheet.refusal(found, "Rename or remove one.", sheet.header_row, header)

    def pieces(self, size: int) -> Iterator[Piece]:
        """None is empty, and none has rows of two sheets."""
        parts = zip(self.sheets, self.mappings, self._notations, self._asides, strict=True)
        for index, (sheet, mapping, notation, asides) in enumerate(parts):
            read = 0
            for chunk in asides.records(size):
                if len(chunk.rows) or chunk.malformed:
                    read += len(chunk.rows) + len(chunk.malformed)
                    raw = Piece(chunk.cells, chunk.rows + index * Places.SPAN, notation, chunk.malformed)
                    cells, causes = mapping.cells(Rows(self.places, [raw]))
                    yield replace(raw, cells=cells, origins=mapping.origins, causes=causes)
            if not read and len(self.sheets) > 1:
                raise sheet.refusal("there are no rows under the header", "Export it again, or leave it out.")
            self._read[index] = read

    def rows(self, size: int = 50_000) -> Iterator[Rows]:
        return (Rows(self.places, [piece]) for piece in self.pieces(size))

    def whole(self) -> Rows:
        """All rows of a small input."""
        pieces, held = [], 0
        for piece in self.pieces(MOST_HELD // 10):
            pieces.append(piece)
            if (held := held + len(piece.numbering)) > MOST_HELD:
                raise self.refusal(f"there are over {MOST_HELD:,} rows", "Use fewer or coarser keys.")
        if not pieces:
            raise self.refusal("there are no rows under the header", "Add them.")
        rows = Rows(self.places, pieces)
        if not len(rows):
            raise BadInput(rows.problems)
        return rows

    def _taken(self, index: int) -> list[str]:
        return [*self.mappings[index].sources(self._used), *self.mappings[index].dropped]

    def _reading(self, sheet: Sheet, mapping: Columns, notation: Notation, read: int) -> list[str]:
        how = [
            sheet.description,
            *[f"header in row {sheet.header_row}"] * sheet.written,
            counted(read, "row"),
        ]
        how += ["decimal comma"] * notation.has_decimal_comma
        how += [f"{name} read as {order.replace('_', ' ')}" for name, order in sorted(notation.used.items())]
        return ["; ".join(how), *mapping.description]

    def notes(self, beside: Sequence["Records"] = ()) -> list[str]:
        """What a reader of the results should know, once all rows have been read. Each source is told how
        it was read. The records `beside` take other columns from the same files."""
        notes = []
        for index, (sheet, mapping) in enumerate(zip(self.sheets, self.mappings, strict=True)):
            notation, read = self._notations[index], self._read[index]
            taken = {column for records in (self, *beside) for column in records._taken(index)}
            sheet.source.readings[sheet.name] = self._reading(sheet, mapping, notation, read)
            own = [*sheet.notes, *self._asides[index].notes, *notation.notes]
            own += ["numbers were read with a decimal comma"] * notation.has_decimal_comma
            if len(notation.symbols) > 1:
                own.append(
                    f"it has amounts in {' and '.join(sorted(notation.symbols))}, and none is converted"
                )
            filled = [*sheet.columns, *(name for name in sheet.headers if name in sheet.filled_unnamed)]
            if unused := [column for column in filled if column not in taken]:
                own.append(f"nothing is taken from the columns {', '.join(unused)}")
            if idle := [name for name in mapping.mapped if name not in self._used]:
                own.append(f"nothing reads {', '.join(idle)}, which the mapping makes")
            if lacking := [c for c in self.columns if c in self._used and c not in mapping.names]:
                own.append(f"unlike the other files it has no {', '.join(lacking)}, which counts as blank")
            notes += [f"{sheet.name}: {note}." for note in own]
        return notes
