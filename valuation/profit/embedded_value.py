"""From the profits of all policies to their signature, their value and the embedded value.

Reference: Koller, "Stochastic Models in Life Insurance", sections 10.3 and 11.3.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.close.accuracy import CONTINUOUS_LIMIT, DURATION_LIMIT
from thiele.valuation.close.rows import PRESENT_VALUES
from thiele.valuation.close.survey import PORTFOLIO
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.profit.profits import SOURCES
from thiele.valuation.profit.returns import internal_rate
from thiele.valuation.profit.sums import earning
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solvency.solvency import Solvency
from thiele.valuation.units import FloatArray

IN_FORCE, NEW = "in_force", "new"
_KEYS = ["cohort", "business"]
_NAMES = {"cohort": "int64", "business": "str"}
_COLUMNS: dict[str, dict[str, Any]] = {
    "profit_signature": _NAMES | {"t": "int64"} | dict.fromkeys([*SOURCES, "profit", "reserve"], float),
    "profit_test": _NAMES
    | dict.fromkeys(
        ["reserve", *SOURCES, "pvfp", "time_value", "cost_of_capital", "premiums", "margin", "irr"], float
    )
    | {"note": "str"},
}
_NOISE = 1e-7  # of the gross value: a year's profit below it has no sign that could be relied on


def profit_results(
    sums: Mapping[str, pd.DataFrame], solvency: Solvency
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, which have no rows unless the test is asked for, and the summary's entry."""
    tables: dict[str, pd.DataFrame] = dict.fromkeys(_COLUMNS, pd.DataFrame())
    figures = {}
    if test := solvency.cases[0].model.analyses.profit_test:
        profits = _Profits(test, sums, solvency)
        tables = {"profit_signature": profits.signature, "profit_test": profits.values}
        figures = {"profit_test": profits.figures()}
    return {n: tables[n].reindex(columns=list(types)).astype(types) for n, types in _COLUMNS.items()}, figures


class _Profits:
    """A year's profit earns interest until the year's end. Other currencies are changed at forward rates."""

    def __init__(self, test: ProfitTest, sums: Mapping[str, pd.DataFrame], solvency: Solvency) -> None:
        self._test, self._solvency, self._provisions = test, solvency, sums["provisions"]
        self._model = solvency.cases[0].model
        self._earned = earning(self._model, test).curve
        table = sums["profits"].assign(business=np.where(sums["profits"]["new"], NEW, IN_FORCE))
        whole = table.groupby(["business", "t"], as_index=False).sum().assign(cohort=PORTFOLIO)
        table = pd.concat([table, whole], ignore_index=True)
        self._discounted = table.assign(profit=table[list(SOURCES)].sum(axis=1))
        self._check = self._checked()
        amounts = [*SOURCES, "profit", "reserve", "death_benefit"]
        accrued = self._discounted[amounts].div(self._earned.discount(table["t"]), axis=0) + 0.0
        self.signature = table[[*_KEYS, "t"]].join(accrued)
        self.values = self._values()

    def _checked(self) -> dict[str, float]:
        """Each year's sources must add up to the profit by the balance, and at the earned rate a cohort's
        profits must be worth its reserve less the best estimate: on the curve, that of the close itself
        without the time value of its options.
        """
        table = self._discounted[self._discounted["cohort"] != PORTFOLIO]
        cohorts = table.groupby("cohort")[["opening", "outgo", "profit", "gross", "time_value"]].sum()
        outgo = cohorts["outgo"]
        if self._test.earned_rate is None:
            closed = self._provisions.groupby("cohort").sum().loc[cohorts.index]
            outgo = (
                closed[PRESENT_VALUES].sum(axis=1) - closed.get("recoverable", 0.0) - cohorts["time_value"]
            )
        by_year = table["unexplained"].abs().groupby(table["cohort"]).max()
        gaps = np.maximum((cohorts["opening"] - outgo - cohorts["profit"]).abs(), by_year)
        size = np.maximum(cohorts["gross"], table["reserve"].abs().groupby(table["cohort"]).max())
        error = float(np.max(np.asarray(gaps / np.maximum(size, 1e-12)), initial=0.0))
        timed = any(map(self._model.is_semi_markov, self._model.products.values()))
        limit = DURATION_LIMIT if timed else CONTINUOUS_LIMIT
        if not error <= limit:
            found = (
                f"the profit test's sources miss a cohort's profit by {error:.1e} of its gross value, where "
                f"{limit:g} is allowed"
            )
            raise NoAnswer(found, "Set numerics: {refinement: 2} in the close file, or a higher one.")
        return {"error": error, "limit": limit}

    def _discount(self, t: FloatArray) -> FloatArray:
        return np.asarray((1 + self._test.risk_discount_rate) ** -t)

    def _charge(self, t: FloatArray) -> FloatArray:
        """The cost of holding 1 from t to t + 1, at 0. With the risk discount rate r, and i earned:

        (r - (1 - tax) i) (1 + r)^-(t + 1)      or, if it is given,      cost (1 + r)^-t
        """
        test = self._test
        if test.capital.cost is not None:
            return test.capital.cost * self._discount(t)
        earned = self._earned.discount(t) / self._earned.discount(t + 1) - 1
        return (test.risk_discount_rate - (1 - test.tax) * earned) * self._discount(t + 1)

    def _capital(self) -> FloatArray:
        """For each row of the signature, without the multiple of the SCR."""
        table, capital = self.signature, self._test.capital
        own = (
            capital.reserve * table["reserve"].clip(lower=0.0)
            + capital.death_benefit * table["death_benefit"]
        )
        whole = table["cohort"] == PORTFOLIO
        summed = own.where(~whole, 0.0).groupby([table["business"], table["t"]]).transform("sum")
        return own.where(~whole, summed).to_numpy()

    def _values(self) -> pd.DataFrame:
        signature, t = self.signature, self.signature["t"].to_numpy(dtype=float)
        parts = signature[[*SOURCES, "profit"]].mul(self._discount(t), axis=0)
        parts = parts.join(self._discounted[[*_KEYS, "opening", "premiums", "time_value"]])
        values = parts.assign(cost_of_capital=self._capital() * self._charge(t)).groupby(_KEYS).sum()
        values = values.rename(columns={"profit": "pvfp", "opening": "reserve"}).reset_index()
        self._cost = float(values["cost_of_capital"][values["cohort"] == PORTFOLIO].sum())
        new = values["business"] == NEW
        returns = {
            cohort: self._internal_rate(rows)
            for cohort, rows in self._discounted[self._discounted["business"] == NEW].groupby("cohort")
        }
        rates = [
            returns[cohort] if is_new else (np.nan, "none: the outlay lies in the past")
            for cohort, is_new in zip(values["cohort"], new, strict=True)
        ]
        return values.assign(
            cost_of_capital=np.nan if self._test.capital.scr else values["cost_of_capital"],
            margin=(values["pvfp"] / values["premiums"]).where(new & (values["premiums"] > 0)),
            irr=[rate for rate, _ in rates],
            note=[note for _, note in rates],
        )

    def _internal_rate(self, rows: pd.DataFrame) -> tuple[float, str]:
        profits = np.bincount(rows["t"], rows["profit"])
        clear = np.abs(profits) > _NOISE * rows["gross"].sum()
        return internal_rate(profits * clear / self._earned.discount(np.arange(len(profits))))

    def _net_assets(self, reserve: float) -> float | None:
        """The assets less the reserves and all other provisions and debts. Deferred taxes and reinsurance
        recoverables are left out, since the profits bear the tax and get the recoveries.
        """
        if self._test.net_assets is not None or not (position := self._solvency.position):
            return self._test.net_assets
        sheet, segments = position.balance_sheet, position.book.segments
        given = float(segments["base"][segments["kind"] != "policies"].sum())
        return sheet["assets"] - reserve - given - sheet["subordinated_debt"] - sheet["other_liabilities"]

    def figures(self) -> dict[str, Any]:
        """Embedded value = net assets + PVFP - time value of options - tax on these two - cost of capital."""
        test, whole = self._test, self.values[self.values["cohort"] == PORTFOLIO]
        scr = test.capital.scr * self._solvency.underwriting.run_off["total"].to_numpy()
        cost = self._cost + float(scr @ self._charge(np.arange(len(scr), dtype=float)))
        now = (self.signature["cohort"] == PORTFOLIO) & (self.signature["t"] == 0)
        reserve, pvfp = float(whole["reserve"].sum()), float(whole["pvfp"].sum())
        time_value = float(whole["time_value"].sum())
        net_assets, in_force = self._net_assets(reserve), (1 - test.tax) * (pvfp - time_value) - cost
        new = whole[whole["business"] == NEW][["pvfp", "time_value", "premiums", "margin", "irr", "note"]]
        return {
            "reserve": reserve,
            "pvfp": pvfp,
            "sources": {name: float(whole[name].sum()) for name in SOURCES},
            "time_value": time_value,
            "tax": test.tax * (pvfp - time_value) + 0.0,
            "required_capital": float(scr[0] + self._capital()[now].sum()),
            "cost_of_capital": cost,
            "value_in_force": in_force,
            "net_assets": net_assets,
            "embedded_value": None if net_assets is None else net_assets + in_force,
            "new_business": next(
                (
                    {key: None if pd.isna(x) else x for key, x in row.items()}
                    for row in new.to_dict("records")
                ),
                None,
            ),
            "check": self._check,
        }
