"""From the sums over all policies to the figures of a close."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.bonus import summary as bonus
from thiele.valuation.bonus.declaration import CLOSE, Declaration
from thiele.valuation.close.rows import DISCRETIONARY, PRESENT_VALUES, TECHNICAL
from thiele.valuation.close.sums import CEDED, KEYS, Sums
from thiele.valuation.close.survey import PORTFOLIO_NAME, Survey
from thiele.valuation.forward.tables import forward_rates, valuation_errors
from thiele.valuation.fund import totals as funds
from thiele.valuation.matching.gaps import matching_results
from thiele.valuation.model.product import KINDS
from thiele.valuation.profit.embedded_value import profit_results
from thiele.valuation.risk.analysis import Analysis
from thiele.valuation.solvency.allocation import PROVISIONS, REST, allocated
from thiele.valuation.solvency.solvency import Solvency
from thiele.valuation.solvency.undertaking import Case

_NO_RECOVERABLES = pd.DataFrame(
    dict.fromkeys(KEYS["recoverables"], np.zeros(0, dtype=int)) | {"recoverable": 0.0}
)


class Totals:
    """`cohorts` names the cohorts in the order of their numbers."""

    def __init__(
        self,
        cases: Sequence[Case],
        sums: Sums,
        variants: Mapping[str, Sums],
        cohorts: Sequence[str],
        survey: Survey,
        declaration: Declaration,
    ) -> None:
        self._model = cases[0].model
        self._sums = sums.tables
        self._declaration = declaration
        by_case = {
            label: s.tables | bonus.changes(self._model, declaration, label) for label, s in variants.items()
        }
        by_case[cases[0].label] = sums.tables | bonus.changes(self._model, declaration, CLOSE)
        self.solvency = Solvency(cases, by_case)
        self._cohorts = cohorts
        by_name = np.argsort(np.argsort(np.array(cohorts, dtype=object)))
        self._ranks = np.append(by_name, len(cohorts)).astype(
            np.min_scalar_type(len(cohorts))
        )  # sorts by radix
        self._valued = np.unique(self._sums["provisions"]["cohort"])
        deviations = self._deviations("gross", "gross variance") if self._model.moments else None
        self._analysis = Analysis(self._model, self._sums, deviations, survey)
        for tables, figures in (
            matching_results(self.solvency.underwriting.book),
            profit_results(self._sums, self.solvency),
        ):
            self._analysis.tables |= tables
            self._analysis.figures |= figures

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "provisions": self._provisions(),
            "cash_flows": self._cash_flows(),
            "forward_rates": forward_rates(self._model, self._sums),
            "forward_rate_errors": valuation_errors(self._sums),
            "hedges": funds.with_equity(self._model, self._sums, self._hedges()),
            "greeks": funds.greeks(self._sums),
            "unhedged_risk": self._deviations("hedged", "variance").iloc[:-1],
            "recoverables": self._sums.get("recoverables", _NO_RECOVERABLES),
            **self._analysis.tables,
        }
        underwriting = self.solvency.underwriting
        return {name: self._named(table) for name, table in tables.items()} | {
            "scr_runoff": underwriting.run_off.rename_axis("t").reset_index(),
            "capital": self._capital(),
            "market_scenarios": self.solvency.market_scenarios(),
            "cases": self.solvency.comparison(),
        }

    def _capital(self) -> pd.DataFrame:
        table = allocated(self.solvency.underwriting, self.solvency.position)
        rest = table[table["cohort"] < 0].sort_values("cohort", ascending=False)
        rest = rest.assign(
            cohort=rest["cohort"].map({PROVISIONS: "(other provisions)", REST: "(no cohort)"}).astype("str")
        )
        return pd.concat([self._named(table[table["cohort"] >= 0]), rest], ignore_index=True)

    def figures(self) -> dict[str, Any]:
        model, provisions = self._model, self._sums["provisions"]
        present_values = {name: float(provisions[name].sum()) for name in PRESENT_VALUES}
        best_estimate = sum(present_values.values())
        figures: dict[str, Any] = {
            "best_estimate": best_estimate,
            **present_values,
            "best_estimate_future_business": float(provisions["future_business"].sum()),
            **self.solvency.figures(best_estimate),
            **funds.figures(model, self._sums),
            "hedging": {
                "value": float(self._sums["hedge"]["value"].sum()),
                "unhedged_risk": self._portfolio_deviations("hedged", "variance"),
            },
        }
        figures |= bonus.summary(model, self._declaration, provisions)
        if model.technical:
            figures |= {name: float(provisions[name].sum()) for name in TECHNICAL}
        if model.moments:
            figures["std_dev"] = self._portfolio_deviations("gross", "gross variance")
        if model.treaties:
            figures["reinsurance"] = self._reinsurance(best_estimate, figures["technical_provisions"])
        if "pooled" in provisions:
            exact, approximate = (float(provisions[name].sum()) for name in ("pooled", "pooled_estimate"))
            figures["pooled_states"] = {
                "best_estimate": exact,
                "pooled_estimate": approximate,
                "bias": approximate - exact,
            }
        return figures | self._analysis.figures

    def _reinsurance(self, best_estimate: float, provisions: float) -> dict[str, Any]:
        """Recoverables are an asset, so the best estimate is gross (Directive 2009/138/EC, Art. 77)."""
        recoverables = float(self._sums["provisions"]["recoverable"].sum())
        underwriting = self.solvency.underwriting
        return {
            "recoverables": recoverables,
            "best_estimate_net": best_estimate - recoverables,
            "technical_provisions_net": provisions - recoverables,
            "default_adjustment": float(underwriting.book.treaties["default"].sum()),
            "scr_life_gross": underwriting.before_reinsurance["life"].iloc[0].to_dict(),
        } | (
            {"std_dev_net": self._portfolio_deviations("net", "net variance")} if self._model.moments else {}
        )

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Positions replaced by names, and rows in the order of the cohorts' names."""
        states = dict.fromkeys(["state", "start_state", "source", "target"], self._model.states)
        names = {"cohort": [*self._cohorts, PORTFOLIO_NAME], "product": list(self._model.products), **states}
        names["currency"] = list(self._model.exchange)
        names["treaty"] = [treaty.name for treaty in self._model.treaties]
        if "cohort" in table:
            table = table.take(np.argsort(self._ranks[table["cohort"].to_numpy(dtype=int)], kind="stable"))
        return table.reset_index(drop=True).assign(
            **{
                column: pd.array(list(labels), dtype="str").take(table[column].to_numpy(dtype=int))
                for column, labels in names.items()
                if column in table
            }
        )

    def _provisions(self) -> pd.DataFrame:
        table = self._sums["provisions"]
        table = table.assign(best_estimate=table[PRESENT_VALUES].sum(axis=1), rows=table["rows"].astype(int))
        optional = [name for name in (DISCRETIONARY, *TECHNICAL, "recoverable") if name in table]
        return table[[*KEYS["provisions"], "rows", "count", "best_estimate", *PRESENT_VALUES, *optional]]

    def _cash_flows(self) -> pd.DataFrame:
        table = self._sums["cash_flows"]
        amounts = table[list(KINDS)].to_numpy(dtype=float)
        rows, kinds = np.nonzero(amounts)
        ceded = {"ceded": table[CEDED].to_numpy(dtype=float)[rows, kinds]} if self._model.treaties else {}
        return pd.DataFrame(
            {
                "cohort": table["cohort"].to_numpy(dtype=int)[rows],
                "year": table["t"].to_numpy(dtype=int)[rows] + 1,
                "kind": pd.array(list(KINDS), dtype="str").take(kinds),
                "amount": amounts[rows, kinds],
                **ceded,
            }
        )

    def _hedges(self) -> pd.DataFrame:
        """Bonds are in the currency of the payments that they match."""
        model, table = self._model, self._sums["hedge"]
        maturities, currencies = np.array([0.0, *model.hedging.bonds]), list(model.exchange)
        own = np.array([model.currency_code_of(p) for p in model.products.values()])
        provisions = self._sums["provisions"]
        books = np.unique(provisions["cohort"] * len(currencies) + own[provisions["product"]])
        places = np.searchsorted(books, table["cohort"] * len(currencies) + table["currency"])
        sums = np.zeros((2, len(books), len(maturities)))
        sums[:, places, table["bond"]] = table[["value", "exposure"]].to_numpy().T
        held = model.hedging.holdings(*sums)
        cohorts, codes = np.divmod(books, len(currencies))
        prices = np.zeros((len(currencies), len(maturities)))
        for code in np.unique(codes):
            curve = model.risk_free[currencies[code]].curve
            prices[code] = model.exchange[currencies[code]] * curve.discount(maturities)
        return pd.DataFrame(
            {
                "cohort": cohorts.repeat(len(maturities)),
                "instrument": np.tile(np.where(maturities > 0, "bond", "cash"), len(held)),
                "currency": codes.repeat(len(maturities)),
                "maturity": np.tile(maturities, len(held)),
                "units": (held / prices[codes]).ravel(),
                "market_value": held.ravel(),
            }
        )

    def _portfolio_deviations(self, value: str, variance: str) -> dict[str, float]:
        last = self._deviations(value, variance).iloc[-1]
        return {name: float(last[name]) for name in ("unsystematic", "systematic", "total")}

    def _deviations(self, value: str, variance: str) -> pd.DataFrame:
        """Standard deviations of a discounted cost by cohort; the last row is the portfolio's.

        Given the scenario, policies are independent, so their (Hattendorff) variances add up. The scenario
        is common to all, so the systematic part is the variance between the scenarios of the summed value.
        """
        weights = self._model.basis.weights
        table, values = self._sums["scenario_values"], np.zeros((len(self._valued), len(weights)))
        values[np.searchsorted(self._valued, table["cohort"]), table["scenario"]] = table[value]
        values /= weights
        values = np.vstack([values, values.sum(axis=0)])
        between = ((values - (values * weights).sum(axis=1, keepdims=True)) ** 2 * weights).sum(axis=1)
        within = self._sums["provisions"].groupby("cohort")[variance].sum().clip(lower=0.0).to_numpy()
        within = np.append(within, within.sum())
        deviations = {"unsystematic": within, "systematic": between, "total": within + between}
        return pd.DataFrame(
            {"cohort": np.append(self._valued, -1)} | {k: np.sqrt(v) for k, v in deviations.items()}
        )
