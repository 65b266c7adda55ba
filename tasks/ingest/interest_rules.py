"""The interest shocks in force on a date."""

import datetime
from typing import Any

import numpy as np

from thiele.tasks.ingest.rules import REVIEW, parameters
from thiele.valuation.market.interest_stress import ByMaturity, InterestStress, RelativeStress, ShiftedStress

_PER_CENT, _BASIS_POINTS = 100, 10_000


def _columns(table: dict[str, Any], unit: int) -> list[ByMaturity]:
    """Up, then down, of those that the table has."""
    years = np.array(table["years"], dtype=float)
    return [ByMaturity(years, np.array(table[name]) / unit) for name in ("up", "down") if name in table]


def shifted_stress(day: datetime.date) -> ShiftedStress:
    """For a day from the review on."""
    stress = parameters("interest", day)["stress"]
    up, down = _columns(stress["relative"], _PER_CENT)
    added, taken = _columns(stress["absolute"], _BASIS_POINTS)
    (floor,) = _columns(stress["floor"], _PER_CENT)
    return ShiftedStress(up, down, added, taken, floor, stress["ufr_change"])


def interest_stress(day: datetime.date) -> InterestStress:
    if day >= REVIEW:
        return shifted_stress(day)
    stress = parameters("interest", day)["stress"]
    up, down = _columns(stress["relative"], _PER_CENT)
    return RelativeStress(up, down, stress["least_rise"])
