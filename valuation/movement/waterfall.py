"""A figure's way from one close to the next."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Line(NamedTuple):
    key: str
    name: str
    group: str
    amount: float


@dataclass(frozen=True)
class Waterfall:
    key: str
    name: str
    opening: float
    lines: tuple[Line, ...]
    closing: float

    def __post_init__(self) -> None:
        amounts = [self.opening, *(line.amount for line in self.lines), -self.closing]
        if not abs(math.fsum(amounts)) <= 1e-9 * math.fsum(map(abs, amounts)):
            raise ValueError(f"the waterfall of {self.key} misses its closing figure by {math.fsum(amounts)}")

    def groups(self) -> dict[str, float]:
        """The lines' sums, in their order."""
        sums: dict[str, float] = {}
        for line in self.lines:
            sums[line.group] = sums.get(line.group, 0.0) + line.amount
        return sums


def remainder(opening: float, lines: Iterable[Line], closing: float) -> float:
    return math.fsum([closing, -opening, *(-line.amount for line in lines)]) + 0.0
