"""The solvency ratio by quarter: which close stands for each, and its chart."""

import datetime
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from thiele.flows.dashboard.addresses import address
from thiele.flows.dashboard.finished import Finished
from thiele.tasks.report.charts import COLOURS, TOTAL, Canvas, Chart
from thiele.tasks.report.exhibit import Money

CHARTED_QUARTERS = 20
_RED = COLOURS[4]


def _number(date: datetime.date) -> int:
    return 4 * date.year + (date.month - 1) // 3


def _label(number: int) -> str:
    return f"{number // 4} Q{number % 4 + 1}"


@dataclass(frozen=True)
class Quarter:
    number: int
    close: Finished
    closes: int  # that it was chosen from
    before: Finished | None  # the close of the quarter before
    warnings: list[str]

    @property
    def label(self) -> str:
        return _label(self.number)

    @property
    def ratio(self) -> float | None:
        return _ratio(self.close)

    @property
    def change(self) -> float | None:
        """Of the ratio, in points."""
        earlier = _ratio(self.before) if self.before else None
        return None if earlier is None or self.ratio is None else 100 * (self.ratio - earlier)

    @property
    def new_rules(self) -> bool:
        """Whether that change compares the rules before 2027 with those from then."""
        rules = {close.summary["rules"] for close in (self.close, self.before) if close}
        return self.change is not None and len(rules) > 1


def _ratio(close: Finished) -> float | None:
    return close.ratios.get("Solvency ratio")


@dataclass(frozen=True)
class History:
    """Of one company in one currency."""

    company: str | None
    money: Money
    quarters: list[Quarter]  # the latest first

    @property
    def charted(self) -> list[Quarter]:
        known = [quarter for quarter in self.quarters if quarter.ratio is not None]
        return [quarter for quarter in known[::-1] if quarter.number > known[0].number - CHARTED_QUARTERS]

    @property
    def chart(self) -> Chart:
        return Chart(_RatioCanvas(self.charted).svg("Solvency ratio by quarter"))


def _history(closes: Sequence[Finished], later_runs: Mapping[str, list[str]]) -> History:
    candidates = {n: list(own) for n, own in itertools.groupby(closes, lambda close: _number(close.date))}
    chosen = {
        number: max(own, key=lambda close: (_ratio(close) is not None, close.date, bool(close.sign_off)))
        for number, own in candidates.items()
    }
    quarters = [
        Quarter(n, close, len(candidates[n]), chosen.get(n - 1), close.warnings + later_runs[close.name])
        for n, close in chosen.items()
    ]
    return History(closes[0].company, closes[0].money, quarters)


def histories(closes: Sequence[Finished], later_runs: Mapping[str, list[str]]) -> list[History]:
    """For each company and currency with a ratio. The closes come with the latest first, which wins a tie."""
    groups: dict[tuple[str, str], list[Finished]] = {}
    for close in closes:
        groups.setdefault((close.company or "", close.currency), []).append(close)
    return [history for key in sorted(groups) if (history := _history(groups[key], later_runs)).charted]


class _RatioCanvas(Canvas):
    """A point for each quarter, which leads to its close. The line breaks where a quarter has none."""

    def __init__(self, quarters: Sequence[Quarter]) -> None:
        first, span = quarters[0].number, quarters[-1].number - quarters[0].number + 1
        points = {q.number - first + 0.5: 100 * (q.ratio or 0) for q in quarters}
        super().__init__(
            (1040, 280), span, 1.12 * np.array([100, *points.values()]), "Own funds, % of the SCR"
        )
        self.line([0, span], [100, 100], _RED, 1)
        for slot in range(span - 1, -1, -math.ceil(span / 12)):
            self.label(slot + 0.5, _label(first + slot))
        for x in points:
            if x + 1 in points:
                self.line([x, x + 1], [points[x], points[x + 1]], TOTAL, 2.5)
        for (x, y), quarter in zip(points.items(), quarters, strict=True):
            self._point(x, y, quarter)

    def _point(self, x: float, y: float, quarter: Quarter) -> None:
        figure = f"{y:,.1f}".replace("-", "\u2212")
        signed = "signed" if quarter.close.sign_off else "unsigned"
        tip = " ".join([f"{quarter.label}: {figure}%, {signed}.", *quarter.warnings])
        shape = '<a href="{}" class="point {}"><title>{}</title><circle cx="{:.1f}" cy="{:.1f}" r="6"/></a>'
        target, look = (
            address("close", folder=quarter.close.name),
            signed + " flagged" * bool(quarter.warnings),
        )
        self._parts.append(Markup(shape).format(target, look, tip, self.x(x), self.y(y)))
        self.text(self.x(x), self.y(y) - 13, figure, style="figure")
        if quarter.warnings:
            self.text(self.x(x), self.y(y) + 22, "Flagged", style="flag")
