"""The interest shocks of the standard formula, on annual effective spot rates."""

from dataclasses import dataclass

import numpy as np

from thiele.valuation.units import FloatArray

SCENARIOS = {"base": 0, "up": 1, "down": -1}
"""The direction in which each moves the rates."""


@dataclass(frozen=True, eq=False)
class ByMaturity:
    """Linear between its years, and level outside them."""

    years: FloatArray
    values: FloatArray

    def __call__(self, maturities: FloatArray) -> FloatArray:
        return np.asarray(np.interp(maturities, self.years, self.values))


@dataclass(frozen=True)
class RelativeStress:
    """The shocks before the review.

        up:   r + max(s_up |r|, least_rise)
        down: r - s_down max(r, 0)

    Reference: Delegated Regulation (EU) 2015/35, Art. 166 and 167.
    """

    up: ByMaturity
    down: ByMaturity
    least_rise: float

    def shocked(self, scenario: str, maturities: FloatArray, spots: FloatArray) -> FloatArray:
        if scenario == "up":
            return spots + np.maximum(self.up(maturities) * np.abs(spots), self.least_rise)
        return spots - self.down(maturities) * np.maximum(spots, 0) if scenario == "down" else spots

    def floored(self, scenario: str, maturities: FloatArray, spots: FloatArray) -> FloatArray:
        """These rules have no floor."""
        return spots


@dataclass(frozen=True)
class ShiftedStress:
    """The shocks from the review on.

        up:   r (1 + s_up) + b_up
        down: r (1 - s_down) - b_down, and last of all at least the floor

    Where the curve is extrapolated again, the ultimate forward rate moves by `ufr_change` the same way.
    Reference: Art. 166 and 167 as amended by Delegated Regulation (EU) 2026/269.
    """

    up: ByMaturity
    down: ByMaturity
    added_up: ByMaturity
    taken_down: ByMaturity
    floor: ByMaturity
    ufr_change: float

    def shocked(self, scenario: str, maturities: FloatArray, spots: FloatArray) -> FloatArray:
        """Before the floor."""
        if scenario == "up":
            return spots * (1 + self.up(maturities)) + self.added_up(maturities)
        if scenario == "down":
            return spots * (1 - self.down(maturities)) - self.taken_down(maturities)
        return spots

    def floored(self, scenario: str, maturities: FloatArray, spots: FloatArray) -> FloatArray:
        return np.maximum(spots, self.floor(maturities)) if scenario == "down" else spots


InterestStress = RelativeStress | ShiftedStress
