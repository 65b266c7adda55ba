"""One spelling for each code of a file, so that f and F are one cohort."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.problems import shown
from thiele.valuation.model.formula import Code
from thiele.valuation.model.labels import label_positions, spelling
from thiele.valuation.units import BoolArray, IntArray


class Spellings:
    """A code is spelt as a formula or its table does; failing that, as most of the first rows with it do."""

    def __init__(self, codes: Iterable[Code], remarks: Remarks) -> None:
        self._remarks = remarks
        self._labels: dict[str, list[str]] = defaultdict(list)
        for code in codes:
            self._labels[code.column] = list(dict.fromkeys([*self._labels[code.column], *code.labels]))
        self._chosen: dict[tuple[str, str], str] = {}
        self._names: dict[str, dict[str, str]] = defaultdict(dict)  # by column and text

    def coded(self, rows: Rows, column: str) -> tuple[IntArray, list[str]]:
        """As `Rows.coded`, but two of the texts may be equal."""
        codes, texts = rows.coded(column)
        names, labels = self._names[column], self._labels[column]
        counts = np.bincount(codes + 1, minlength=len(texts) + 1)[1:]
        new = sorted((i for i, text in enumerate(texts) if text not in names), key=lambda i: -counts[i])
        for i, known in zip(new, label_positions((texts[i] for i in new), labels).tolist(), strict=True):
            key = (column, spelling(texts[i]))
            names[texts[i]] = labels[known] if known >= 0 else self._chosen.setdefault(key, texts[i])
        for i in (i for i, text in enumerate(texts) if names[text] != text):
            self._remarks.respelt(column, shown(texts[i]), shown(names[texts[i]]), int(counts[i]))
        return codes, [names[text] for text in texts]

    def texts(self, rows: Rows, column: str) -> pa.Array:
        codes, names = self.coded(rows, column)
        if names == rows.coded(column)[1]:
            return rows.texts(column)
        return pa.array(names, pa.string()).take(pa.array(codes, mask=codes < 0))


def compared_alike(codes: Iterable[Code]) -> list[tuple[str, str, str]]:
    """Columns that formulas compare with two texts that are the same code, with those texts."""
    seen: dict[tuple[str, str], str] = {}
    compared = ((code.column, code.labels[0]) for code in codes if not code.table)
    return [
        (column, first, label)
        for column, label in compared
        if (first := seen.setdefault((column, spelling(label)), label)) != label
    ]


def check_code(rows: Rows, code: Code, known: BoolArray, needed: BoolArray, errors: BoolArray) -> None:
    """A table's key must be `known`. A text that is compared must be there."""
    if code.table:
        labels = ", ".join(code.labels[:20])
        fix = f"Use one of {labels}, or add rows for it to {code.table.source}, or translate it under codes."
        rows.reject_cells(needed & ~known, code.column, f"is not a key of table {code.table.name!r}", fix)
    else:
        rows.reject_cells(needed & errors, code.column, f"is compared with {code.labels[0]!r}", "Fill it in.")


def names_of(parts: Sequence[tuple[IntArray, Sequence[str]]]) -> tuple[IntArray, list[str]]:
    """The coded columns' texts joined by a slash: each row's position among these, in order of appearance."""
    positions, names = np.zeros(len(parts[0][0]), dtype=np.int64), [list[str]()]
    for codes, texts in parts:
        positions, pairs = pd.factorize(positions * (len(texts) + 1) + codes % (len(texts) + 1))
        padded = [*texts, ""]
        names = [[*names[pair // len(padded)], padded[pair % len(padded)]] for pair in pairs.tolist()]
    return positions, ["/".join(name) for name in names]
