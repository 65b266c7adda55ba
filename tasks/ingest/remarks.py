"""What is no fault in a policy file, but may be a slip: gathered over all chunks, then told once."""

from collections import Counter

import numpy as np

from thiele.tasks.problems import counted
from thiele.valuation.units import BoolArray

_MOST_SPELLINGS = 5


class Remarks:
    def __init__(self) -> None:
        self._defaults: Counter[str] = Counter()
        self._refuted: dict[str, bool] = {}
        self._respelt: dict[str, set[str]] = {}

    def default(self, description: str, used: BoolArray) -> None:
        self._defaults[description] += int(np.count_nonzero(used))

    def unless_any(self, counterexamples: BoolArray, remark: str) -> None:
        """A remark on the whole book, which one row in any chunk refutes."""
        self._refuted[remark] = self._refuted.get(remark, False) or bool(counterexamples.any())

    def is_refuted(self, remark: str) -> bool:
        return self._refuted.get(remark, False)

    def respelt(self, column: str, text: str, name: str, rows: int) -> None:
        """Of a column with many codes, the first few are told."""
        told = self._respelt.setdefault(column, set())
        if len(told) < _MOST_SPELLINGS:
            told.add(text)
        one = f"the {column} {text} is read as {name}"
        self._defaults[one if text in told else f"other spellings of the {column} are joined"] += rows

    def notes(self, file: str) -> list[str]:
        defaults = [
            f"{file}, {counted(rows, 'row')}: {text}." for text, rows in self._defaults.items() if rows
        ]
        return defaults + [f"{file}: {remark}." for remark, refuted in self._refuted.items() if not refuted]
