"""From the sums over all policies, and further rounds over them, to the analyses' tables and figures."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.close.survey import PORTFOLIO, Survey
from thiele.valuation.model.analyses import Netting, Variance, WorstCase
from thiele.valuation.model.formula import text_column
from thiele.valuation.model.model import Model
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.risk import netting, safe_side
from thiele.valuation.risk.coupling import coupled
from thiele.valuation.risk.interest_moments import FIGURES, interest_moments
from thiele.valuation.risk.mix import least_risk
from thiele.valuation.risk.simulation import simulated
from thiele.valuation.risk.sums import KEYS, value_columns, years_paid
from thiele.valuation.risk.variance import decomposition
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.gradients import LOADING_MOMENTS
from thiele.valuation.units import FloatArray

INTEREST = "interest"
MOST_WRITTEN = 2000  # rows whose rates are written out

_TEXT, _WHOLE = "str", "int64"
_COLUMNS: dict[str, dict[str, Any]] = {
    "sensitivities": {"cohort": _WHOLE, "driver": _TEXT, "year": _WHOLE, "value": float, "premium": float},
    "variance": {"cohort": _WHOLE, "part": _TEXT, "noise": _TEXT, "std_dev": float},
    "simulation": {"cohort": _WHOLE, "part": _TEXT}
    | dict.fromkeys(["mean", "std_dev", "quantile", "standard_error"], float),
    "worst_case": {"cohort": _WHOLE, "product": _WHOLE, "best_estimate": float}
    | dict.fromkeys(safe_side.COLUMNS.values(), float),
    "safe_side_rates": dict.fromkeys(safe_side.RATE_KEYS, _TEXT) | {"t": float, "q": float},
    "netting": {"cohort": _WHOLE} | dict.fromkeys([*netting.COLUMNS, "coupled_in_policy", "coupled"], float),
    "coupled_shocks": {"cohort": _WHOLE, "axis": _TEXT, "start": float, "factor": float},
    "mix": {"cohort": _WHOLE, "measure": _TEXT, "scale": float, "risk": float, "least": bool},
    "interest_moments": {"cohort": _WHOLE} | dict.fromkeys(FIGURES, float),
}


def _rates(request: WorstCase, batch: Batch) -> pd.DataFrame:
    ids = batch.policies[text_column("policy_id")]
    chosen = np.flatnonzero(
        ids.isin(request.written) if isinstance(request.written, frozenset) else ids.notna()
    )
    if batch.product.name not in request.products or not len(chosen):
        return pd.DataFrame()
    return safe_side.rates(batch[chosen], request, ids.iloc[chosen])


class Analysis:
    """`tables` name cohorts and products by position. One that was not asked for has no rows.

    `deviations` gives the unsystematic standard deviation and that between the scenarios, by cohort and
    lastly for the portfolio.
    """

    def __init__(
        self, model: Model, sums: Mapping[str, pd.DataFrame], deviations: pd.DataFrame | None, survey: Survey
    ) -> None:
        self._model, self._sums, self._survey = model, sums, survey
        self._cohorts = sums["provisions"].groupby("cohort")[["pv_premium"]].sum()
        self._found: dict[str, pd.DataFrame] = {}
        self.figures: dict[str, Any] = {}
        analyses = model.analyses
        if analyses.sensitivities:
            self._sensitivities()
        if analyses.variance and deviations is not None:
            self._variance(analyses.variance, deviations)
        if analyses.worst_case:
            self._worst_case(analyses.worst_case)
        if analyses.netting:
            self._netting(analyses.netting)
        if analyses.interest_moments:
            self._interest_moments(analyses.interest_moments)
        self.tables = {
            name: self._found.get(name, pd.DataFrame()).reindex(columns=list(types)).astype(types)
            for name, types in _COLUMNS.items()
        }

    def _array(self, name: str, *shape: int) -> FloatArray:
        """A table of moments by year, with an axis for each key and one for the moments."""
        years = 1 + max(
            (self._sums[n]["t"].to_numpy().max(initial=0) for n in KEYS if "t" in self._sums.get(n, ())),
            default=0,
        )
        array = np.zeros((len(self._cohorts), *shape[:-1], years, shape[-1]))
        if name in self._sums:
            table = self._sums[name]
            keys = table[KEYS[name]].to_numpy(dtype=np.int64, copy=True).T
            keys[0] = np.searchsorted(self._cohorts.index, keys[0])
            array[tuple(keys)] = table[list(map(str, range(shape[-1])))].to_numpy()
        return array

    def _sensitivities(self) -> None:
        """For interest, dV = -sum of P(t) b(t) times the part of the year that lies before t.

        `premium` is the relative change in all the cohort's premiums that makes up for the value's.
        """
        value, lateness = np.moveaxis(self._array("discounted", 2), -1, 0)
        interest = 0.5 * value - lateness - value[:, ::-1].cumsum(axis=1)[:, ::-1]
        drivers, years = [INTEREST, *self._model.basis.rates], np.arange(value.shape[1])
        values = np.hstack([interest[:, None], self._array("gradients", len(drivers) - 1, 1)[..., 0]])
        lasts = np.where(values.any(axis=1) | (value != 0), years, -1).max(axis=1)
        used = np.zeros(values.shape[:2], dtype=bool)
        provisions = self._sums["provisions"]
        for code, product in enumerate(self._model.products.values()):
            own = np.searchsorted(self._cohorts.index, provisions["cohort"][provisions["product"] == code])
            rates = [1 + drivers[1:].index(rate.name) for rate in self._model.rates(product)]
            used[own[:, None], [0, *rates]] = True
        cohort, driver, year = np.nonzero(used[:, :, None] & (years <= lasts[:, None, None]))
        premiums = -self._cohorts["pv_premium"].where(self._cohorts["pv_premium"] < 0).to_numpy()
        self._found["sensitivities"] = table = pd.DataFrame(
            {
                "cohort": self._cohorts.index[cohort],
                "driver": pd.array(drivers, dtype="str").take(driver),
                "year": year + 1,
                "value": values[cohort, driver, year] + 0.0,
                "premium": values[cohort, driver, year] / premiums[cohort] + 0.0,
            }
        )
        self.figures["sensitivities"] = (
            table.groupby("driver", sort=False)["value"].sum(skipna=False).to_dict()
        )

    def _variance(self, request: Variance, deviations: pd.DataFrame) -> None:
        discounted = self._array("discounted", 4)
        loadings = self._array("loadings", len(request.noises), LOADING_MOMENTS)
        with_portfolio = (np.concatenate([x, x.sum(axis=0, keepdims=True)]) for x in (discounted, loadings))
        self._found["variance"] = table = decomposition(
            request, next(with_portfolio), next(with_portfolio), deviations
        )
        whole = table[(table["cohort"] == PORTFOLIO) & (table["noise"] == "")]
        self.figures["variance"] = whole.set_index("part")["std_dev"].to_dict()
        if request.paths:
            table = simulated(request, self._cohorts.index.tolist(), discounted, self._survey)
            self._found["simulation"] = table
            whole = table[table["cohort"] == PORTFOLIO].drop(columns="cohort").set_index("part")
            self.figures["simulation"] = {"paths": request.paths, **whole.to_dict("index")}

    def _interest_moments(self, products: frozenset[str]) -> None:
        table = interest_moments(self._model, products, years_paid(self._sums), self._survey)
        self._found["interest_moments"] = table
        whole = table[list(FIGURES)].iloc[-1].to_dict()
        self.figures["interest_moments"] = whole | (
            {FIGURES[-1]: None} if np.isnan(whole[FIGURES[-1]]) else {}
        )

    def _covered(self, name: str) -> pd.DataFrame:
        if name not in self._sums:
            raise NoAnswer(f"no policy is of a product that analyses.{name} covers", "Name other products.")
        return self._sums[name]

    def _worst_case(self, request: WorstCase) -> None:
        self._found["worst_case"] = table = self._covered("worst_case")
        columns = ["best_estimate", *value_columns(self._model.analyses)]
        self.figures["worst_case"] = table[columns].sum(skipna=False).to_dict()
        if not request.written:
            return
        provisions = self._sums["provisions"]
        rows = provisions["rows"][provisions["product"].isin(table["product"])].sum()
        if request.written is True and rows > MOST_WRITTEN:
            raise NoAnswer(
                f"rates are written for at most {MOST_WRITTEN:,} rows, and there are {rows:,.0f}",
                "List the ids of some in analyses.worst_case.write_rates, or value model points.",
            )
        self._found["safe_side_rates"] = rates = self._survey(
            functools.partial(_rates, request)
        ).reset_index()
        written = set(rates.get("policy_id", ()))
        if isinstance(request.written, frozenset) and (lacking := request.written - written):
            raise NoAnswer(
                f"analyses.worst_case.write_rates names {min(lacking)!r}, but no policy in force with that "
                "id has a rate with a band",
                "Correct the id, or remove it.",
            )

    def _netting(self, request: Netting) -> None:
        sums = self._covered("netting").set_index("cohort")
        cohorts = sums.index.to_numpy(dtype=np.int64)
        table = netting.measures(pd.concat([sums, sums.sum(skipna=False).to_frame(PORTFOLIO).T]))
        if request.coupling:
            table["coupled"], self._found["coupled_shocks"] = coupled(
                request, request.coupling, cohorts, self._survey
            )
        else:
            del table["coupled_in_policy"]
        self._found["netting"] = table.reset_index(names="cohort")
        self.figures["netting"] = table.iloc[-1].to_dict()
        if request.mix:
            provisions, products = self._sums["provisions"], self._model.products
            mixed = [
                code
                for code, (name, product) in enumerate(products.items())
                if name in request.products and request.mix.payments & product.kinds.keys()
            ]
            cohorts = np.unique(provisions["cohort"][provisions["product"].isin(mixed)])
            if not len(cohorts):
                raise NoAnswer(
                    "no policy has a payment that analyses.netting.mix names", "Name other payments."
                )
            self._found["mix"] = least_risk(request, request.mix, cohorts, self._survey)
