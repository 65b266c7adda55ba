"""The time between two dates, in years."""

import datetime
import functools

import numpy as np
from numpy.typing import NDArray

from thiele.valuation.units import FloatArray

Dates = NDArray[np.datetime64]

_FIRST, _DAYS = np.datetime64("1900-01-01"), 55_000


def years_between(dates: Dates, others: Dates) -> FloatArray:
    """Years from each date to the other; negative for a later date, NaN for a missing one.

        (whole months + days since the last monthly anniversary / days of that monthly period) / 12

    The anniversaries are those of the earlier date. One that a month lacks is the month's last day.
    """
    known = ~np.isnat(dates) & ~np.isnat(others)
    dates, other = (np.where(known, days.astype("datetime64[D]"), _FIRST) for days in (dates, others))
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


@functools.lru_cache(maxsize=4)
def _by_date(day: datetime.date) -> FloatArray:
    return years_between(_FIRST + np.arange(_DAYS), np.array(day, "datetime64[D]"))


def years_until(dates: Dates, day: datetime.date) -> FloatArray:
    """`years_between` each date and one day. For many dates, the usual ones are looked up."""
    if len(dates) < _DAYS / 10:
        return years_between(dates, np.array(day, "datetime64[D]"))
    places = dates.astype("datetime64[D]", copy=False).view(np.int64) - _FIRST.astype(np.int64)
    missing = np.isnat(dates)
    years = np.where(missing, np.nan, _by_date(day).take(places, mode="clip"))
    if (unusual := ~missing & ((places < 0) | (places >= _DAYS))).any():
        years[unusual] = years_between(dates[unusual], np.array(day, "datetime64[D]"))
    return years


def calendar_year(day: datetime.date) -> float:
    """Calendar time at the end of `day`: 30 September 2026 is 2026.75."""
    new_year = np.array([datetime.date(day.year - 1, 12, 31)], dtype="datetime64[D]")
    return day.year + float(years_until(new_year, day)[0])
