"""Stretches of many spells at once, cut wherever a value that runs with time passes an edge."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

MOST_CUTS = 10_000


class TooManyCuts(ValueError):
    def __init__(self, owners: IntArray) -> None:
        super().__init__(owners)
        self.owners = owners


@dataclass(frozen=True, eq=False)
class Bands:
    """Numbered intervals: all of one `width` with band 0 from 0, or from each of the rising `edges` on."""

    width: float | None = None
    edges: FloatArray | None = None

    def __post_init__(self) -> None:
        if (self.width is None) == (self.edges is None):
            raise ValueError("bands have either a width or edges")

    def number(self, values: FloatArray) -> IntArray:
        if self.edges is None:
            return np.floor(values / (self.width or 1)).astype(np.int64)
        return np.searchsorted(self.edges, values, side="right").astype(np.int64) - 1

    def lower(self, numbers: IntArray) -> FloatArray:
        """Where each band begins; infinite for the one after the last."""
        if self.edges is None:
            return np.asarray(numbers * (self.width or 1), dtype=float)
        return np.asarray(np.append(self.edges, np.inf)[numbers])


@dataclass(frozen=True, eq=False)
class Pieces:
    """In the order of their spells, whose positions `owner` has, and then of time."""

    owner: IntArray
    start: FloatArray
    end: FloatArray

    @classmethod
    def whole(cls, start: FloatArray, end: FloatArray) -> Self:
        return cls(np.arange(len(start)), start, end)

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def years(self) -> FloatArray:
        return self.end - self.start

    @property
    def middle(self) -> FloatArray:
        return (self.start + self.end) / 2

    @property
    def is_last(self) -> BoolArray:
        return np.asarray(np.diff(self.owner, append=-1) != 0)

    def cut(self, first: FloatArray, last: FloatArray, bands: Bands) -> "Pieces":
        """Cut where a value, linear from `first` to `last` over each piece, passes into another band."""
        known = np.isfinite(first) & np.isfinite(last)
        low, high = (np.where(known, side(first, last), 0.0) for side in (np.minimum, np.maximum))
        lowest, highest = bands.number(low + TOLERANCE), bands.number(high - TOLERANCE)
        cuts = np.maximum(highest - lowest, 0)
        if not cuts.any():
            return self
        if cuts.max() > MOST_CUTS:
            raise TooManyCuts(np.unique(self.owner[cuts > MOST_CUTS]))
        parent = np.repeat(np.arange(len(self)), cuts)
        place = np.arange(len(parent)) + parent + 1  # of the piece that begins at each cut
        rank = np.arange(len(parent)) - (np.cumsum(cuts) - cuts)[parent]
        band = np.where((last > first)[parent], lowest[parent] + rank + 1, highest[parent] - rank)
        pace = self.years[parent] / (last - first)[parent]
        start, end = np.repeat(self.start, cuts + 1), np.repeat(self.end, cuts + 1)
        start[place] = end[place - 1] = self.start[parent] + (bands.lower(band) - first[parent]) * pace
        return Pieces(np.repeat(self.owner, cuts + 1), start, end)

    def split(self, origin: FloatArray, bands: Bands) -> "Pieces":
        """Cut by a clock that reads `origin` at t = 0 in each spell."""
        return self.cut(origin[self.owner] + self.start, origin[self.owner] + self.end, bands)

    def band(self, origin: FloatArray, bands: Bands) -> IntArray:
        """That of each piece on such a clock; -1 where it is not known. An instant on an edge ends a band."""
        values = origin[self.owner] + self.middle
        return np.where(np.isnan(values), -1, bands.number(np.nan_to_num(values) - TOLERANCE / 4).clip(0))
