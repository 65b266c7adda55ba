"""Reads the files of the Society of Actuaries' table database: XTbML, and its CSV export."""

import itertools
import math
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

import defusedxml.ElementTree
from defusedxml import DefusedXmlException

from thiele.tasks.ingest.files.encoding import as_text
from thiele.tasks.ingest.files.packing import size_text
from thiele.tasks.ingest.files.source import File
from thiele.tasks.ingest.files.text_sheet import SEPARATORS, top_rows
from thiele.tasks.problems import shown

LARGEST = 16 << 20  # bytes; the database's largest table has under a twentieth of this
_AS_PUBLISHED = "Use the file as it is published."


@dataclass(frozen=True)
class Part:
    """One of a file's tables."""

    description: str
    axes: tuple[str, ...]  # as declared; the values may use only the first
    scaling: float
    values: dict[tuple[float, ...], float]


@dataclass(frozen=True)
class Publication:
    kind: str
    identity: str
    name: str
    parts: list[Part]


def _head(file: File) -> str:
    return re.sub(r"[^ -~]", "", file.head(1000).decode("latin-1")).lstrip(' "')


def _key(cell: str) -> str:
    return "".join(cell.lower().split())


def is_published(file: File) -> bool:
    return bool(re.search(r"^<\?xml|^<xtbml|tablename:.*tableidentity:", _key(_head(file))))


def read_publication(file: File) -> Publication:
    content = file.head(LARGEST + 1)
    if len(content) > LARGEST:
        raise file.refusal(
            f"the file has over {size_text(LARGEST)}", "Give such a table in long form, as CSV."
        )
    publication = _xtbml(file, content) if _head(file).startswith("<") else _export(file)
    if not publication.parts or not all(part.values for part in publication.parts):
        raise file.refusal("a table of the file has no values", _AS_PUBLISHED)
    for part in publication.parts:
        if len({len(keys) for keys in part.values}) > 1 or len(next(iter(part.values))) > len(part.axes):
            raise file.refusal(f"the values of {shown(part.description)} do not fit its axes", _AS_PUBLISHED)
    return publication


def _number(file: File, text: str | None, row: int | None = None) -> float:
    try:
        if math.isfinite(number := float(text or "")):
            return number
    except ValueError:
        pass
    raise file.refusal(f"{shown(text)} is not a number", _AS_PUBLISHED, row)


def _add(file: File, values: dict[tuple[float, ...], float], keys: tuple[float, ...], value: float) -> None:
    if values.setdefault(keys, value) != value:
        raise file.refusal(f"there are two values for {', '.join(f'{key:g}' for key in keys)}", _AS_PUBLISHED)


def _parsed(file: File, content: bytes) -> Element:
    try:
        try:
            return defusedxml.ElementTree.fromstring(content, forbid_dtd=True)
        except (ValueError, LookupError) as error:  # the parser lacks some of the encodings that Python has
            declared = re.match(r"""<\?xml[^>]*encoding=["']([\w-]+)""", _head(file))
            if isinstance(error, DefusedXmlException) or not declared:
                raise
            return defusedxml.ElementTree.fromstring(content.decode(declared[1]), forbid_dtd=True)
    except DefusedXmlException:
        raise file.refusal(
            "the XML declares a type or entities, which XTbML does not", _AS_PUBLISHED
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise file.refusal(f"the XML is damaged or cut short ({error})", _AS_PUBLISHED) from None


def _xtbml(file: File, content: bytes) -> Publication:
    root = _parsed(file, content)
    if root.tag.rpartition("}")[2] != "XTbML":
        raise file.refusal("this XML is not XTbML", "Give the table as XTbML, CSV, Parquet or a workbook.")

    def text(element: Element, tag: str) -> str:
        return " ".join(element.findtext(f".//{{*}}{tag}", "").split())

    parts = []
    for table in root.findall("{*}Table"):
        values: dict[tuple[float, ...], float] = {}
        axes = tuple(text(axis, "AxisName") for axis in table.findall(".//{*}AxisDef"))
        pending: list[tuple[tuple[float, ...], Element]] = [
            ((), e) for e in table.findall("{*}Values/{*}Axis")
        ]
        while pending:
            keys, element = pending.pop()
            keys += (_number(file, element.get("t")),) if "t" in element.attrib else ()
            if len(keys) > len(axes):
                raise file.refusal("the values have more axes than the table declares", _AS_PUBLISHED)
            if element.tag.endswith("Y") and (element.text or "").strip():
                _add(file, values, keys, _number(file, element.text))
            pending += [(keys, child) for child in element]
        scaling = _number(file, text(table, "ScalingFactor") or "0")
        parts.append(Part(text(table, "TableDescription"), axes, scaling, values))
    return Publication("XTbML", text(root, "TableIdentity"), text(root, "TableName"), parts)


def _export(file: File) -> Publication:
    """Lines of `Key:,value`; then for each table `Table # ,n`, more such lines, and a grid."""
    text = as_text(file)
    top = _key(_head(file))
    separator = next((mark for mark in SEPARATORS if re.search(rf'tablename:"?\{mark}', top)), "\t")
    rows = [(n, [cell.strip() for cell in row]) for n, row in enumerate(top_rows(text, separator, None), 1)]
    rows = [(number, row) for number, row in rows if any(row)]
    starts = [i for i, (_, row) in enumerate(rows) if _key(row[0]).startswith("table#")]

    def entry(block: list[tuple[int, list[str]]], key: str) -> list[str]:
        return next(
            (
                [cell for cell in row[1:] if cell]
                for _, row in block
                if _key(row[0]).endswith(_key(f"{key}:"))
            ),
            [],
        )

    def number(cell: str, row: int) -> float:
        return _number(file, cell if separator == "," else cell.replace(",", "."), row)

    parts = []
    for start, end in itertools.pairwise([*starts, len(rows)]):
        block, values = rows[start:end], dict[tuple[float, ...], float]()
        axes = entry(block, "AxisName")
        grid = [*itertools.dropwhile(lambda line: _key(line[1][0]) != "row\\column", block)]
        columns = [number(cell, grid[0][0]) for cell in grid[0][1][1:] if cell] if grid else []
        for line, (key, *cells) in grid[1:]:
            if any(cells[len(columns) :]):
                raise file.refusal("the row has more cells than the grid has columns", _AS_PUBLISHED, line)
            for column, cell in zip(columns, cells, strict=False):
                if cell:
                    keys = (number(key, line), column)[: 1 + (len(axes) > 1 and len(columns) > 1)]
                    _add(file, values, keys, number(cell, line))
        last = entry(block, "MaxScaleValue")[:1]
        if values and last and max(number(row[0], line) for line, row in grid[1:]) < number(last[0], start):
            found = f"the grid ends before {last[0]}, up to which the file says that it runs"
            raise file.refusal(found, "It may be cut short: download it again.", grid[-1][0])
        scaling = number((entry(block, "Scaling Factor") or ["0"])[0], block[0][0])
        parts.append(Part(" ".join(entry(block, "Table Description")), tuple(axes), scaling, values))
    identity, name = (" ".join(entry(rows, key)) for key in ("Table Identity", "Table Name"))
    return Publication("the SOA's CSV", identity, name, parts)
