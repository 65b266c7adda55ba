"""The parts of a report. The page and the workbook both show these, so their tables are the same."""

import datetime
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from thiele.tasks.report.charts import Chart


class Style(NamedTuple):
    page: str  # as Python's format takes it
    workbook: str


STYLES = {
    "rate": Style(".3%", "0.000%"),
    "ratio": Style(".1%", "0.0%"),
    "points": Style(".1f", "0.0"),
    "error": Style(".1e", "0.0E+00"),
    "number": Style(",.10g", "General"),
    "years": Style(".2f", "0.00"),
    "fraction": Style(".6f", "0.000000"),
}
"""How floats other than money are shown."""


@dataclass(frozen=True)
class Table:
    """Columns of floats are money, in units of the currency, unless `style` says otherwise.

    It is `money` or one of `STYLES`: one for all columns, or one for each.
    """

    title: str  # also the sheet's name
    frame: pd.DataFrame
    totals: tuple[int, ...] = ()  # the rows to stress
    style: str | tuple[str, ...] = "money"
    folded: bool = False  # whether the page shows it only on request
    on_page: bool = True  # otherwise only the workbook has it

    def style_of(self, column: int) -> str:
        return self.style if isinstance(self.style, str) else self.style[column]


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    charts: dict[str, Chart] = field(default_factory=dict)  # by caption; several stand side by side
    tables: list[Table] = field(default_factory=list)


@dataclass(frozen=True)
class Money:
    """The unit in which the page shows amounts."""

    currency: str
    divisor: float
    decimals: int = 2  # of amounts that are not divided

    @classmethod
    def fitting(cls, currency: str, largest: float) -> "Money":
        return cls(currency, 1e6 if largest >= 5e7 else 1e3 if largest >= 5e4 else 1.0)

    @property
    def unit(self) -> str:
        return self.currency + {1e6: " million", 1e3: " thousand", 1.0: ""}[self.divisor]

    def figure(self, amount: float) -> str:
        """A small amount gets the decimals that its first digit needs, down to one of the currency."""
        digits = self.decimals if self.divisor == 1 else 1
        while 0.5 <= abs(amount) < 0.5 * self.divisor / 10**digits:
            digits += 1
        return f"{round(amount / self.divisor, digits) + 0:,.{digits}f}".replace("-", "\u2212")

    def __call__(self, amount: float) -> str:
        return self.unit.replace(self.currency, f"{self.currency} {self.figure(amount)}")


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    money: Money
    warning: str | None
    headline: dict[str, float]
    sections: list[Section]
    notes: list[str]
    ratios: dict[str, float] = field(default_factory=dict)  # shown before the headline's amounts
    footer: str = (
        "report.xlsx holds these tables unrounded; manifest.json identifies the inputs and the results."
    )


def title_for(company: str | None, subject: str) -> str:
    return f"{company}: {subject}" if company else subject[0].upper() + subject[1:]


def long_date(day: datetime.date) -> str:
    return f"{day.day} {day:%B %Y}"


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def headed(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=label)
