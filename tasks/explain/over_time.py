"""The sections that follow one policy over time."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from thiele.tasks.explain.inputs import move_name
from thiele.tasks.explain.value import Valued
from thiele.tasks.report import charts
from thiele.tasks.report.exhibit import Money, Section, Table
from thiele.tasks.report.parts import KIND_NAMES
from thiele.valuation.model.basis import Rate, drivers_of
from thiele.valuation.model.formula import Duration, FundFigure, uses
from thiele.valuation.model.product import KINDS
from thiele.valuation.single.history import History
from thiele.valuation.units import TOLERANCE, FloatArray


def _series(frame: pd.DataFrame) -> dict[str, FloatArray]:
    return {str(name): column.to_numpy(dtype=float) for name, column in frame.items()}


def _rate_name(rate: Rate, follows: bool) -> str:
    duration = [("at the policy's duration" if follows else "at duration 0")] * uses(rate.formula, Duration)
    return f"{rate.name} ({', '.join(['annual' if rate.annual else 'intensity', *duration])})"


class OverTime:
    """A section or a chart with nothing to show is left out."""

    def __init__(self, valued: Valued, currency: str) -> None:
        self._valued = valued
        self._policy = valued.policy
        self._currency = currency
        self._history = History(valued.policy)
        self._colours = charts.palette(self._history.reachable)

    def sections(self) -> list[Section]:
        sections: list[Section | None] = [self._rates(), self._probabilities(), self._cash_flows()]
        if not self._policy.product.fund:
            sections += [self._reserves(), self._risks()]
        return [section for section in sections if section and section.tables]

    def _tables(
        self, style: str, times: FloatArray, tables: Mapping[str, Mapping[str, FloatArray]]
    ) -> list[Table]:
        """Each with t and the policy time in front."""
        found = []
        for title, series in tables.items():
            if series and len(times):
                columns = np.column_stack([times, times + self._policy["policy_time"], *series.values()])
                frame = pd.DataFrame(columns, columns=["t", "Policy time", *series])
                found.append(
                    Table(title, frame, style=("years", "years", *[style] * len(series)), folded=True)
                )
        return found

    def _scale(self, series: Iterable[FloatArray]) -> Money:
        return Money.fitting(self._currency, max(np.abs(np.nan_to_num(values)).max() for values in series))

    def _lines(
        self, times: FloatArray, tables: Mapping[str, Mapping[str, FloatArray]], colours: Mapping[str, str]
    ) -> dict[str, charts.Chart]:
        drawn = {}
        for title, series in tables.items():
            if series and len(times) > 1:
                scale = self._scale(series.values())
                scaled = {name: values / scale.divisor for name, values in series.items()}
                drawn[title] = charts.lines(title, scale.unit, times, scaled, colours, small=len(tables) > 1)
        return drawn

    def _rates(self) -> Section:
        model, product, times = self._policy.model, self._policy.product, self._history.times[:-1]
        bases = {
            "Best-estimate rates": model.basis.moves(product),
            "Technical rates": model.technical_moves(product),
        }
        tables = {
            title: {_rate_name(*key): values for key, values in self._history.rates(moves).items()}
            for title, moves in bases.items()
        }
        drawn = {}
        for title, series in tables.items():
            positive = {name: (times[v > 0], v[v > 0]) for name, v in series.items() if (v > 0).any()}
            if positive and len(times) > 1:
                drawn[title] = charts.rates(title, positive)
        text = (
            "The formulas' values for this policy, t years from the valuation date and before any scenario's "
            "factor. An annual rate is a one-year probability, and an intensity a force. A rate of 0 is not "
            "drawn."
        )
        if drivers_of(model.rates(product)):
            text += " Drivers stand at their mean over the paths, so these are not the forward rates."
        if any(uses(rate.formula, FundFigure) for rate in model.rates(product)):
            text += " A rate that depends on the fund is left empty."
        return Section("Rates", text, drawn, self._tables("fraction", times, tables))

    def _probabilities(self) -> Section:
        title, frame = "State probabilities", self._history.probabilities()
        times, series = frame.index.to_numpy(dtype=float), _series(frame)
        text = "On the best-estimate basis, at each whole t from the policy's start until before its term."
        drawn = {"": charts.shares(title, times, series, self._colours)} if len(times) > 1 else {}
        return Section(title, text, drawn, self._tables("fraction", times, {title: series}))

    def _cash_flows(self) -> Section:
        book = self._valued.rows.gross.books["cash_flows"][0]
        years = np.arange(
            1, max(np.ceil(self._policy.end - TOLERANCE), *np.flatnonzero(book.any(axis=1)) + 1, 1) + 1
        )
        flows = {name: book[: len(years), KINDS.index(kind)] + 0.0 for kind, name in KIND_NAMES.items()}
        flows = {name: amounts for name, amounts in flows.items() if amounts.any()}
        if not flows:
            return Section("Cash flows", "")
        net, discount = book[: len(years)].sum(axis=1), self._policy.model.curve.discount
        factors = {
            "Discount factor at its start": discount(years - 1),
            "Discount factor at its end": discount(years),
        }
        frame = pd.DataFrame({"Year": years.astype(int), **flows, "Net": net, **factors})
        scale = self._scale(flows.values())
        scaled = {name: amounts / scale.divisor for name, amounts in flows.items()}
        chart = charts.stacked("Cash flows", scale.unit, "Year", scaled, 1, ("Net", net / scale.divisor))
        text = (
            "Expected, not discounted, and gross of reinsurance. Year n runs from t = n \u2212 1 until just "
            "before t = n. Each payment is discounted from its own date, not by its year's factors."
        )
        style = (*["money"] * (len(flows) + 2), "fraction", "fraction")
        return Section(
            "Cash flows", text, {"": chart}, [Table("Expected cash flows", frame, style=style, folded=True)]
        )

    def _reserves(self) -> Section:
        history, times = self._history, self._history.times
        tables = {"Best estimate by state": _series(history.best_estimates())}
        if self._policy.model.technical:
            tables["Technical reserve by state"] = _series(history.technical_reserves())
        text = (
            "What the policy would be worth at t in each state that it can reach, in money of that time and "
            "before the payments in advance that are then due. The best estimate uses today's forward rates."
        )
        if drivers_of(self._policy.model.rates(self._policy.product)):
            text += " Scenarios and the drivers' paths keep today's weights."
        elif len(self._valued.rows.gross.weights) > 1:
            text += " Scenarios keep today's weights."
        if self._policy.model.duration_states(self._policy.product):
            text += " The duration runs on in the present state, and is 0 in any other."
        factors = []
        if history.conversion_factors is not None:
            text += " A free policy has the factor of a conversion at that time."
            factors = self._tables(
                "fraction",
                times,
                {"Free-policy factor": {"Factor of a conversion at t": history.conversion_factors}},
            )
        drawn = self._lines(times, tables, self._colours)
        return Section("Reserves", text, drawn, self._tables("money", times, tables) + factors)

    def _risks(self) -> Section | None:
        if not self._policy.model.technical:
            return None
        history, times = self._history, self._history.times[:-1]
        at_risk, risk_premiums = (
            {move_name(move): values for move, values in history.by_move(figure).items()}
            for figure in ("sum_at_risk", "risk_premium")
        )
        tables = {
            "Sums at risk": at_risk,
            "Risk premiums": risk_premiums,
            "Savings premiums": _series(history.savings_premiums()),
        }
        text = (
            "On the technical basis. The sum at risk is what a move pays, plus the reserve that it leads to, "
            "less the one that it releases. Over the year from t, for a policy that stays in its state, the "
            "risk premium pays for the sums at risk and the savings premium builds up the reserve. Together "
            "they are the value of that year's premiums less its benefits in the state."
        )
        if self._policy.product.clock:
            text += " On a clock, the sum at risk is that of a move at the next tick."
        whole = times + 1 <= self._policy.end + TOLERANCE
        if not whole.all():
            text += " The charts leave out a year that the term cuts short."
        uncut = {title: {name: v[whole] for name, v in series.items()} for title, series in tables.items()}
        drawn = self._lines(times[whole], uncut, {**self._colours, **charts.palette(at_risk)})
        return Section("Sums at risk", text, drawn, self._tables("money", times, tables))
