"""Weighted paths of a policy, each known up to its latest move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from thiele.valuation.units import FloatArray, IntArray


@dataclass(frozen=True)
class Paths:
    """All are in the same state."""

    weight: FloatArray  # the probability that a path stands for
    value: FloatArray  # the present value of its payments so far
    step: IntArray  # in which it has got to,
    elapsed: FloatArray  # and the share of that step that has passed
    entry: FloatArray  # when it entered its state
    vintage: IntArray
    factor: FloatArray  # that of a free policy; otherwise 1

    def __len__(self) -> int:
        return len(self.weight)

    def __getitem__(self, positions: IntArray) -> "Paths":
        return Paths(*(getattr(self, field.name)[positions] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        """With like paths next to each other: in bands of time, and by value, up one and down the next."""
        paths = cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))
        by_time = np.argsort(paths.step + paths.elapsed, kind="stable")
        band = np.arange(len(paths)) // max(math.isqrt(len(paths)), 1)
        return paths[by_time[np.lexsort((np.where(band % 2, -1, 1) * paths.value[by_time], band))]]
