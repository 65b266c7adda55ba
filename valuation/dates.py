"""The time between two dates, in years."""

import datetime

import numpy as np
from numpy.typing import NDArray

from thiele.valuation.units import FloatArray

Dates = NDArray[np.datetime64]


def years_until(dates: Dates, day: datetime.date) -> FloatArray:
    """Years from each date to `day`; negative for a later date, NaN for a missing one.

        (whole months + days since the last monthly anniversary / days of that monthly period) / 12

    The anniversaries are those of the earlier date. One that a month lacks is the month's last day.
    """
    known = ~np.isnat(dates)
    other = np.datetime64(day, "D")
    dates = np.where(known, dates.astype("datetime64[D]"), other)
    first, last = np.minimum(dates, other), np.maximum(dates, other)
    month = first.astype("datetime64[M]")
    day_in_month = first - month.astype("datetime64[D]")

    def anniversary(months: NDArray[np.int64]) -> Dates:
        opening = (month + months).astype("datetime64[D]")
        closing = (month + months + 1).astype("datetime64[D]") - 1
        return np.asarray(np.minimum(opening + day_in_month, closing))

    months = (last.astype("datetime64[M]") - month).astype(np.int64)
    months -= anniversary(months) > last
    latest = anniversary(months)
    years = (months + (last - latest) / (anniversary(months + 1) - latest)) / 12
    return np.where(known, np.where(dates > other, -years, years), np.nan)


def calendar_year(day: datetime.date) -> float:
    """Calendar time at the end of `day`: 30 September 2026 is 2026.75."""
    new_year = np.array([datetime.date(day.year - 1, 12, 31)], dtype="datetime64[D]")
    return day.year + float(years_until(new_year, day)[0])
