"""Notes on how a file as a whole was read."""

from collections.abc import Collection

from thiele.tasks.ingest.sheet import Sheet
from thiele.tasks.ingest.text_sheet import ASSUMED_ENCODING, TextSheet


def unused_columns(sheet: Sheet, used: Collection[str]) -> list[str]:
    return [column for column in [*sheet.columns, *sheet.filled_unnamed] if column not in used]


def file_notes(sheet: Sheet, used: Collection[str], decimal: str | None) -> list[str]:
    name, notes = sheet.source.name, []
    if unused := unused_columns(sheet, used):
        notes.append(f"{name}: nothing is taken from the columns {', '.join(unused)}.")
    if decimal == "comma":
        notes.append(f"{name}: numbers were read with a decimal comma.")
    if isinstance(sheet, TextSheet) and sheet.encoding == ASSUMED_ENCODING and not sheet.source.encoding:
        notes.append(f"{name} is not UTF-8 and was read as {ASSUMED_ENCODING}.")
    return notes
