"""Each policy's ages, policy time and duration, from numbers or from dates."""

import datetime
from collections.abc import Collection, Iterable

import numpy as np

from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.remarks import Remarks
from thiele.valuation.dates import years_until
from thiele.valuation.units import BoolArray, FloatArray

DATES = {"age": "birth_date", "policy_time": "issue_date", "duration": "state_date"}
OLDEST = 130


def date_column(column: str) -> str | None:
    """The date that may stand in for a number of years: `spouse_birth_date` does for `spouse_age`."""
    return DATES.get(column) or (f"{column[:-3]}birth_date" if column.endswith("_age") else None)


class TimeReader:
    def __init__(
        self,
        columns: Collection[str],
        numbers: Iterable[str],
        valuation_date: datetime.date,
        remarks: Remarks,
    ) -> None:
        """The file has the `columns`, and the `numbers` may be asked for."""
        self._columns, self._day, self._remarks = columns, valuation_date, remarks
        self.dates = [date for date in dict.fromkeys(map(date_column, numbers)) if date and date in columns]

    def read(self, rows: Rows, needs_age: BoolArray | None) -> dict[str, FloatArray]:
        new = rows.blank("policy_time") & rows.blank("issue_date")
        policy_time = np.where(new, 0.0, self.years(rows, "policy_time", rows.everywhere))
        self._remarks.default("no policy_time or issue_date, so issued at the valuation date", new)
        if needs_age is None:
            return {"policy_time": policy_time}
        age, dated = self.years(rows, "age", needs_age), ~rows.blank("birth_date")
        named = "age" if "age" in self._columns else "birth_date"
        rows.reject_cells(
            needs_age & ~dated & rows.blank("age"), named, "gives no age", "Give age or birth_date."
        )
        issue_age = age - policy_time
        for column, where in (("birth_date", needs_age & dated), ("age", needs_age & ~dated)):
            complaint, fix = (
                "means that the insured was born after the issue",
                "Correct it, or the issue date.",
            )
            rows.reject_cells(where & (issue_age < -0.01), column, complaint, fix)
            unborn = where & rows.sound & (age < 0)
            rows.reject_cells(unborn, column, "means a birth after the valuation date", "Correct it.")
            rows.reject_cells(where & (age > OLDEST), column, f"means an age above {OLDEST}", "Correct it.")
        apart = np.abs(rows.numbers("issue_age", ~rows.everywhere) - issue_age) > 1.01
        fix = (
            "Formulas compute issue_age so. Give the right policy_time or issue_date, or rename this column."
        )
        rows.reject_cells(
            needs_age & apart, "issue_age", "is over a year away from age less policy_time", fix
        )
        return {"policy_time": policy_time, "age": age}

    def other_age(self, rows: Rows, column: str, needed: BoolArray) -> FloatArray:
        """That of a spouse or a child, from the birth date where a row has one."""
        born = date_column(column)
        if born in self.dates:
            age, dated = self.years(rows, column, needed), needed & ~rows.blank(born)
            rows.reject_cells(
                needed & ~dated & rows.blank(column), born, "gives no age", f"Give {column} or {born}."
            )
            rows.reject_cells(dated & (age < 0), born, "is after the valuation date", "Correct it.")
            rows.reject_cells(dated & (age > OLDEST), born, f"means an age above {OLDEST}", "Correct it.")
        else:
            age, dated = rows.numbers(column, needed), ~rows.everywhere
        if born:
            self._remarks.default(f"{column} is below 0", needed & ~dated & (age < 0))
        return age

    def years(self, rows: Rows, column: str, needed: BoolArray) -> FloatArray:
        """A time until the valuation date, from its date where a row has one; NaN where it has neither."""
        date = date_column(column) or ""
        stated, dated = needed & ~rows.blank(column), needed & ~rows.blank(date)
        years = rows.numbers(column, stated)
        if not dated.any():
            return years
        exact = years_until(rows.dates(date, dated), self._day)
        if dated.all() and not stated.any():
            return exact
        apart = stated & (np.abs(years - exact) > 1)
        rows.reject_cells(
            apart, column, f"is over a year away from what {date} gives", "Correct or blank one."
        )
        self._remarks.default(f"both {column} and {date}, so the date", stated & dated)
        return np.where(dated, exact, years)
