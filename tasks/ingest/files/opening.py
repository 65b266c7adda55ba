"""Opens a source by what it holds, whatever its name ends in."""

import pandas as pd

from thiele.tasks.ingest.files.encoding import as_text
from thiele.tasks.ingest.files.packing import ZIP, seekable, unpacked
from thiele.tasks.ingest.files.sheet import Header, Sheet
from thiele.tasks.ingest.files.source import File, Source
from thiele.tasks.ingest.files.text_sheet import TextSheet
from thiele.tasks.ingest.files.typed_sheets import FrameSheet, ParquetSheet
from thiele.tasks.ingest.files.workbook import WorkbookSheet, workbook_sheets
from thiele.tasks.problems import BadInput


def _sheets(file: File, header: Header) -> list[Sheet]:
    head = file.head()
    if head.startswith(b"\xd0\xcf\x11\xe0") or (head.startswith(ZIP) and b"opendocument" in head[:100]):
        found = "the file is an old, a password-protected or an OpenDocument workbook"
        raise file.refusal(found, "Save it as plain .xlsx.")
    if head.startswith(b"PAR1"):
        return [ParquetSheet(seekable(file))]
    if head.startswith(ZIP):
        return workbook_sheets(seekable(file), header)
    return [TextSheet(as_text(file), header)]


def open_sheets(source: Source, header: Header) -> list[Sheet]:
    if isinstance(source.content, pd.DataFrame):
        return [FrameSheet(source, source.content)]
    sheets = [sheet for file in unpacked(source, source.content) for sheet in _sheets(file, header)]
    applies = {
        "sheet": any(isinstance(sheet, WorkbookSheet) for sheet in sheets),
        "encoding": any(isinstance(sheet, TextSheet) for sheet in sheets),
        "decimal": "query" not in source.settings,  # its typed numbers are kept as text, with a point
    }
    for setting in (setting for setting in applies if setting in source.settings and not applies[setting]):
        found = f"{setting} does not apply to a file of the kind of {source.name}"
        raise BadInput([source.fault([setting], found, "Remove it.")])
    return sheets
