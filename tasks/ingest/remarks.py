"""What is no fault in a policy file, but may be a slip: gathered over all chunks, then told once."""

from collections import Counter

from thiele.tasks.problems import counted
from thiele.valuation.units import BoolArray


class Remarks:
    def __init__(self) -> None:
        self._defaults: Counter[str] = Counter()
        self._refuted: dict[str, bool] = {}

    def default(self, description: str, used: BoolArray) -> None:
        self._defaults[description] += int(used.sum())

    def unless_any(self, counterexamples: BoolArray, remark: str) -> None:
        """A remark on the whole book, which one row in any chunk refutes."""
        self._refuted[remark] = self._refuted.get(remark, False) or bool(counterexamples.any())

    def notes(self, file: str) -> list[str]:
        defaults = [
            f"{file}, {counted(rows, 'row')}: {text}." for text, rows in self._defaults.items() if rows
        ]
        return defaults + [f"{file}: {remark}." for remark, refuted in self._refuted.items() if not refuted]
