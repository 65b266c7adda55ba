"""The random process behind a driver: its equally likely paths and, if it has one, its law."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from thiele.valuation.model.table import NumberKey
from thiele.valuation.units import FloatArray


@dataclass(frozen=True)
class Diffusion:
    """dX = speed (mean - X) dt + volatility X^p dW, from X = start at t = 0.

    Cox-Ingersoll-Ross has p = 1/2, and Ornstein-Uhlenbeck, which is `gaussian`, p = 0.
    `correlations` are those of W with the Brownian motions of other drivers, by name.
    """

    gaussian: bool
    start: float
    mean: float
    speed: float
    volatility: float
    correlations: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Process:
    """From each of `times` to the next, a path starts at its entry of `values` and runs on at its slope.

    Paths with the same number happen together. One that has fewer paths than another begins again.
    """

    name: str
    times: NumberKey
    values: FloatArray  # paths by times
    slopes: FloatArray | None = None
    law: Diffusion | None = None  # None if the paths are given; `times` are then calendar time
    source: str = ""  # their file

    def __len__(self) -> int:
        return len(self.values)

    def at(self, times: FloatArray, paths: FloatArray | float | None) -> FloatArray:
        """The values on these paths or, with None, the mean over all; NaN where there is none."""
        rows = self.times.rows(times)
        found, rows = (rows >= 0) & (rows < len(self.times)), rows.clip(0, len(self.times) - 1)

        def read(table: FloatArray) -> FloatArray:
            if paths is None:
                return np.asarray(table.mean(axis=0)[rows])
            return np.asarray(table[np.asarray(paths, dtype=int) % len(self), rows])

        rise = 0.0 if self.slopes is None else read(self.slopes) * (times - self.times.values[rows])
        return np.where(found, read(self.values) + rise, np.nan)
