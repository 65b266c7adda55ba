"""The interest shocks in force on a date."""

import datetime
from typing import Any

import numpy as np

from thiele.tasks.ingest.rules import parameters
from thiele.valuation.market.interest_stress import ByMaturity, InterestStress, RelativeStress, ShiftedStress

_PER_CENT, _BASIS_POINTS = 100, 10_000


def _column(table: dict[str, Any], name: str, unit: int) -> ByMaturity:
    return ByMaturity(np.array(table["years"], dtype=float), np.array(table[name]) / unit)


def interest_stress(day: datetime.date) -> InterestStress:
    stress = parameters("interest", day)["stress"]
    up, down = (_column(stress["relative"], name, _PER_CENT) for name in ("up", "down"))
    if "absolute" not in stress:
        return RelativeStress(up, down, stress["least_rise"])
    added, taken = (_column(stress["absolute"], name, _BASIS_POINTS) for name in ("up", "down"))
    floor = _column(stress["floor"], "down", _PER_CENT)
    return ShiftedStress(up, down, added, taken, floor, stress["ufr_change"])
