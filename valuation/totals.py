"""From the sums over all policies to the figures of a close."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS
from thiele.valuation.rows import PRESENT_VALUES, TECHNICAL
from thiele.valuation.solver.postings import INFINITE_FORCE
from thiele.valuation.sums import CEDED, KEYS, Sums
from thiele.valuation.units import FloatArray

_NO_RECOVERABLES = pd.DataFrame(
    dict.fromkeys(KEYS["recoverables"], np.zeros(0, dtype=int)) | {"recoverable": 0.0}
)


class Totals:
    """`cohorts` names the cohorts in the order of their numbers."""

    def __init__(self, model: Model, sums: Sums, cohorts: Sequence[str]) -> None:
        self._model = model
        self._sums = sums.tables
        self._cohorts = cohorts
        self._valued = np.unique(self._sums["provisions"]["cohort"])

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "provisions": self._provisions(),
            "cash_flows": self._cash_flows(),
            "forward_rates": self._forward_rates(),
            "hedges": self._hedges(),
            "unhedged_risk": self._deviations("hedged", "variance").iloc[:-1],
            "recoverables": self._sums.get("recoverables", _NO_RECOVERABLES),
            "scr_runoff": self._runoff(),
        }
        return {name: self._named(table) for name, table in tables.items()}

    def figures(self) -> dict[str, Any]:
        """Technical provisions = best estimate + risk margin (Directive 2009/138/EC, Art. 77)."""
        model, provisions = self._model, self._sums["provisions"]
        present_values = {name: float(provisions[name].sum()) for name in PRESENT_VALUES}
        best_estimate = sum(present_values.values())
        capital = model.standard_formula.life_capital(self._sums["losses"])
        margin = model.standard_formula.cost_of_capital.risk_margin(
            capital["total"].to_numpy(), model.basic_curve
        )
        figures: dict[str, Any] = {
            "best_estimate": best_estimate,
            **present_values,
            "best_estimate_future_business": float(provisions["future_business"].sum()),
            "future_discretionary_benefits": 0.0,  # no product can share profits
            "risk_margin": margin,
            "technical_provisions": best_estimate + margin,
            "scr": {"life": {name: float(capital[name].iloc[0]) for name in capital}},
            "hedging": {
                "value": float(self._sums["hedge"]["value"].sum()),
                "unhedged_risk": self._portfolio_deviations("hedged", "variance"),
            },
        }
        if model.technical:
            figures |= {name: float(provisions[name].sum()) for name in TECHNICAL}
        if model.moments:
            figures["std_dev"] = self._portfolio_deviations("gross", "gross variance")
        if model.treaties:
            figures["reinsurance"] = self._reinsurance(best_estimate, margin)
        if "pooled" in provisions:
            exact, approximate = (float(provisions[name].sum()) for name in ("pooled", "pooled_estimate"))
            figures["pooled_states"] = {
                "best_estimate": exact,
                "pooled_estimate": approximate,
                "bias": approximate - exact,
            }
        return figures

    def _reinsurance(self, best_estimate: float, margin: float) -> dict[str, Any]:
        """Recoverables are an asset, so the best estimate is gross (Directive 2009/138/EC, Art. 77)."""
        recoverables = float(self._sums["provisions"]["recoverable"].sum())
        capital = self._model.standard_formula.life_capital(self._sums["gross_losses"])
        return {
            "recoverables": recoverables,
            "best_estimate_net": best_estimate - recoverables,
            "technical_provisions_net": best_estimate - recoverables + margin,
            "scr_life_gross": {name: float(capital[name].iloc[0]) for name in capital},
        } | (
            {"std_dev_net": self._portfolio_deviations("net", "net variance")} if self._model.moments else {}
        )

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Positions replaced by names, and rows in the order of the cohorts' names."""
        states = dict.fromkeys(["state", "start_state", "source", "target"], self._model.states)
        names = {"cohort": self._cohorts, "product": list(self._model.products), **states}
        names["treaty"] = [treaty.name for treaty in self._model.treaties]
        if "cohort" in table:
            ranks = np.argsort(np.argsort(np.array(self._cohorts, dtype=object)))
            table = table.iloc[np.argsort(ranks[table["cohort"].to_numpy(dtype=int)], kind="stable")]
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
        optional = [name for name in (*TECHNICAL, "recoverable") if name in table]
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

    def _forward_rates(self) -> pd.DataFrame:
        """m_kl(t) = sum of count * E[p_k(t) mu_kl(t)] / sum of count * E[p_k(t)], over the policies in force.

        Units: a force a year; 0 where the source cannot be reached, infinite where the move is certain.
        """
        keys = KEYS["densities"]
        if "densities" not in self._sums:
            return pd.DataFrame(dict.fromkeys(keys, np.zeros(0, dtype=int)) | {"definition": "", "rate": 0.0})
        starts = ["cohort", "start_state"]
        products, states = list(self._model.products.values()), self._model.states
        moves = [
            (code, states.index(move.source), states.index(move.target))
            for code, product in enumerate(products)
            for move in product.transitions
        ]
        table = (
            self._sums["provisions"][KEYS["provisions"]]
            .rename(columns={"state": "start_state"})
            .merge(pd.DataFrame(moves, columns=["product", "source", "target"]))[keys[:-1]]
            .drop_duplicates()
            .merge(self._sums["probabilities"][[*starts, "t"]].drop_duplicates())
            .merge(self._sums["probabilities"], how="left")
            .merge(self._sums["densities"], how="left")
            .sort_values(keys)
        )
        rate = (table["density"] / table["probability"]).fillna(0.0)
        table = table.assign(definition="state_wise", rate=rate.where(rate < INFINITE_FORCE**0.5, np.inf))
        return table[["cohort", "definition", *keys[1:], "rate"]]

    def _by_cohort(self, name: str, column: str, width: int) -> FloatArray:
        """A column of a table of sums, as valued cohorts by its second key."""
        table, matrix = self._sums[name], np.zeros((len(self._valued), width))
        matrix[np.searchsorted(self._valued, table["cohort"]), table[KEYS[name][1]].to_numpy()] = table[
            column
        ]
        return matrix

    def _hedges(self) -> pd.DataFrame:
        hedging = self._model.hedging
        maturities = np.array([0.0, *hedging.bonds])
        held = hedging.holdings(
            *(self._by_cohort("hedge", name, len(maturities)) for name in ("value", "exposure"))
        )
        return pd.DataFrame(
            {
                "cohort": self._valued.repeat(len(maturities)),
                "instrument": np.tile(np.where(maturities > 0, "bond", "cash"), len(held)),
                "maturity": np.tile(maturities, len(held)),
                "units": (held / self._model.curve.discount(maturities)).ravel(),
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
        values = self._by_cohort("scenario_values", value, len(weights)) / weights
        values = np.vstack([values, values.sum(axis=0)])
        between = ((values - (values * weights).sum(axis=1, keepdims=True)) ** 2 * weights).sum(axis=1)
        within = self._sums["provisions"].groupby("cohort")[variance].sum().clip(lower=0.0).to_numpy()
        within = np.append(within, within.sum())
        deviations = {"unsystematic": within, "systematic": between, "total": within + between}
        return pd.DataFrame(
            {"cohort": np.append(self._valued, -1)} | {k: np.sqrt(v) for k, v in deviations.items()}
        )

    def _runoff(self) -> pd.DataFrame:
        losses = self._sums["losses"]
        capital = self._model.standard_formula.life_capital(losses)
        modules = capital[list(self._model.standard_formula.correlation)]
        return pd.concat(
            [losses[["t"]].assign(life=capital["total"], total=capital["total"]), modules], axis=1
        )
