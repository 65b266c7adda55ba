"""The encoding of a text file, from all of its bytes."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

from thiele.tasks.ingest.files.source import File

ASSUMED = "cp1252"
LONGEST_LINE = 1 << 20
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Text:
    file: File
    encoding: str
    has_quotes: bool

    @property
    def is_assumed(self) -> bool:
        return self.encoding == ASSUMED and not self.file.source.settings.get("encoding")

    @property
    def description(self) -> str:
        return self.encoding.replace("-sig", " with a byte-order mark").replace("utf", "UTF")

    def read(self, most: int) -> str:
        with self.open() as stream:
            if len(text := stream.read(most + 1)) > most:
                raise self.file.refusal(
                    f"the file has over {most >> 20} MiB", "Check that it is the file meant."
                )
        return text

    def open(self) -> TextIO:
        """Every kind of line end reads as a line feed."""
        return io.TextIOWrapper(self.file.open(), self.encoding)


def _blocks(file: File) -> Iterator[bytes]:
    with file.open() as stream:
        while block := stream.read(LONGEST_LINE):
            if len(block) == LONGEST_LINE and b"\n" not in block and b"\r" not in block:
                raise file.refusal("a line is over 1 MiB long", "Give a text file with a line for each row.")
            yield block


def _decoded(file: File, encoding: str) -> Text | None:
    has_quotes = False
    try:
        "".encode(encoding)  # a codec that is not for text fails here
        decoder = codecs.getincrementaldecoder(encoding)()
        for block in _blocks(file):
            has_quotes |= b'"' in block
            if not (encoding.startswith("utf-8") and block.isascii() and not decoder.getstate()[0]):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except (UnicodeError, LookupError):
        return None
    return Text(file, encoding, has_quotes)


def _damaged_utf8(file: File) -> int | None:
    """The first line with a stray byte, if most of what is not ASCII is sound UTF-8, which in another
    encoding it would hardly be."""
    sound = damaged = lines = 0
    with io.TextIOWrapper(file.open(), "utf-8", errors="replace") as stream:
        while text := stream.read(1 << 20):
            lines += 0 if damaged else text.partition("\ufffd")[0].count("\n")
            damaged += text.count("\ufffd")
            sound += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    return lines + 1 if sound > damaged else None


def as_text(file: File) -> Text:
    """In what its byte-order mark says; else the stated encoding; else UTF-8 or Windows' Western one."""
    head, stated = file.head(), file.source.settings.get("encoding")
    encoding: str | None
    if marked := [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]:
        encoding = marked[0]
    elif stated:
        encoding = stated
    elif head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = None if 0 in head else "utf-8"
    if encoding and (text := _decoded(file, encoding)):
        return text
    fix = "Save it as UTF-8"
    fix += f", or name its encoding: {file.source.setting('encoding: cp1250')}." if file.source.key else "."
    if encoding in ("utf-8", "utf-8-sig") and (line := _damaged_utf8(file)):
        found = "the file is not text in a known encoding: it is UTF-8 but for a byte in this row"
        raise file.refusal(found, fix, line)
    if encoding == "utf-8" and not stated and (text := _decoded(file, ASSUMED)):
        return text
    raise file.refusal(f"the file is not text in {stated or 'a known encoding'}", fix)
