import calendar
import itertools
from datetime import date, timedelta

import numpy as np
import pytest

from thiele.valuation.dates import calendar_year, years_until


def years(first, last):
    return years_until(np.array([first], "datetime64[D]"), last)[0]


@pytest.mark.parametrize(
    ("first", "last", "months"),
    [
        (date(1988, 2, 29), date(2026, 2, 28), 38 * 12),
        (date(1988, 2, 29), date(2026, 9, 30), 38 * 12 + 7 + 1 / 30),
        (date(2021, 3, 31), date(2026, 9, 30), 66),
        (date(2026, 1, 31), date(2026, 3, 1), 1 + 1 / 31),
        (date(2026, 12, 31), date(2026, 9, 30), -3 - 1 / 31),
    ],
)
def test_years_between_dates(first, last, months):
    assert years(first, last) == pytest.approx(months / 12, abs=1e-13)


def test_against_counting_anniversaries():
    rng = np.random.default_rng(2)
    for start, gap in rng.integers(0, 3000, (300, 2)).tolist():
        first = date(2019, 1, 1) + timedelta(start)
        last = first + timedelta(gap)
        months = (divmod(12 * first.year + first.month - 1 + k, 12) for k in itertools.count())
        days = (date(y, m + 1, min(first.day, calendar.monthrange(y, m + 1)[1])) for y, m in months)
        k, (a, b) = next((k, pair) for k, pair in enumerate(itertools.pairwise(days)) if pair[1] > last)
        assert years(first, last) == pytest.approx((k + (last - a) / (b - a)) / 12, abs=1e-13)


def test_calendar_time():
    days = [date(2026, 9, 30), date(2026, 12, 31), date(2026, 11, 15)]
    assert [calendar_year(day) for day in days] == pytest.approx([2026.75, 2027, 2026.875], abs=1e-12)
