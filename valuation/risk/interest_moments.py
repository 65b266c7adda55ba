"""The moments of the portfolio's present value when interest is random, without simulation.

Given the discount factors D and the scenario of the basis, the policies are independent. So

    variance = E sum of Var(Z_i | D, scenario) + Var(sum of E(Z_i | D, scenario))

The second part does not diversify, and needs only the expected payments. The first is quadratic in D: with
E D(s) D(u) = sum_n f_n(s) f_n(u), it is the sum over n of the variances under the discount functions f_n.

Reference: Koller, "Stochastic Models in Life Insurance", chapter 9.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from thiele.valuation.close.survey import PORTFOLIO, Survey
from thiele.valuation.economy.gaussian import GaussianRate
from thiele.valuation.economy.interest_chain import InterestChain
from thiele.valuation.model.model import Model
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.risk.interest_sweeps import A_YEAR, AT_ONCE, InterestSweeps, cubics, nodes
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import run
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import FloatArray, IntArray

FIGURES = ("mean", "std_dev", "diversifiable", "undiversifiable", "limiting_skewness")

_LEFT_OUT = 1e-5  # of E D(t)^2 at any t, by the series; over the fourth power of the refinement
_WILDEST = math.exp(30)  # E D(t)^2 / P(0, t)^2, beyond which cubics no longer follow it
_DECADE = 10  # a shorter term needs fewer functions, so there is a series for every so many years


def _series(law: GaussianRate | InterestChain, years: int, left_out: float) -> FloatArray:
    """The f_n as `cubics`, in runs: the principal components of D(t) / sqrt(E D(t)^2) about 0."""
    times = nodes(years)
    with np.errstate(over="ignore"):
        products = 1 + law.covariances(times)
    if not products.max() < _WILDEST:
        raise NoAnswer(
            f"over {years} years, discount factors vary too wildly to have moments of any use",
            "Lower the volatility of market.short_rate, or raise its mean reversion.",
        )
    sizes = np.sqrt(products.diagonal())
    variances, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    components = (vectors * np.sqrt(variances.clip(0)))[:, ::-1]
    count = 1 + np.sum((1 - np.cumsum(components**2, axis=1)).max(axis=0) > left_out)
    functions = components[:, :count] * (sizes * np.exp(law.log_prices(times)))[:, None]
    padded = np.pad(functions, ((0, 0), (0, -functions.shape[1] % AT_ONCE)))
    return cubics(padded).reshape(-1, AT_ONCE, years, A_YEAR + 1)


@functools.lru_cache(maxsize=512)
def _sweeps(model: Model, product: str) -> InterestSweeps:
    return InterestSweeps(Terms(model, model.products[product]), on_curve=model.economy.unfitted is None)


def _answer(products: frozenset[str], series: Mapping[int, FloatArray], batch: Batch) -> pd.DataFrame:
    """The `payments` by cohort, scenario and node; and in each cohort's first row, its `variance`."""
    if batch.product.name not in products:
        return pd.DataFrame()
    sweeps, scenarios = _sweeps(batch.model, batch.product.name), len(batch.model.basis.scenarios)
    inputs, alike = batch.inputs(sweeps), sweeps.terms.alike_scenarios()
    years = min((n for n in series if n >= inputs["end"].max()), default=max(series))
    inputs["years"] = np.full(len(batch), float(years))
    cohorts, groups = np.unique(batch.cohorts, return_inverse=True)
    rows, variances = {"payments": scenarios * (years + 1)}, np.zeros(len(batch))
    for functions in series[years]:
        solution = run(
            sweeps, batch.policies, inputs, rows, counts=batch.counts, groups=groups, given=functions
        )
        variances += batch.sound(solution).figures["variance"]
    by_year = solution.books["payments"].reshape(len(cohorts), scenarios, years + 1, A_YEAR + 1)
    by_year = by_year[:, alike] / solution.weights[alike, None, None]
    by_year[:, :, 1:, 0] += by_year[:, :, :-1, -1]
    payments = by_year[..., :-1].reshape(len(cohorts), scenarios, -1)[..., : A_YEAR * years + 1]
    variance = np.zeros_like(payments)
    variance[:, 0, 0] = np.bincount(groups, batch.counts * variances)
    keys = pd.MultiIndex.from_product(
        [cohorts.tolist(), range(scenarios), range(payments.shape[2])], names=["cohort", "scenario", "node"]
    )
    return pd.DataFrame({"payments": payments.ravel(), "variance": variance.ravel()}, keys)


def interest_moments(model: Model, products: frozenset[str], years: int, survey: Survey) -> pd.DataFrame:
    """The `FIGURES` by cohort, and lastly for the portfolio. No payment falls after `years`.

    The limiting skewness is that of the part that does not diversify, and NaN if there is none.
    """
    law, weights = model.economy.law, model.basis.weights
    horizons = [*range(_DECADE, years, _DECADE), years]
    series = {n: _series(law, n, _LEFT_OUT / model.refinement**4) for n in horizons}
    sums = survey(functools.partial(_answer, products, series)).reset_index()
    if sums.empty:
        raise NoAnswer("no policy is of a product that analyses.interest_moments covers", "Name others.")
    cohorts: IntArray
    cohorts, places = np.unique(sums["cohort"], return_inverse=True)
    payments = np.zeros((len(cohorts) + 1, len(weights), len(nodes(years))))
    payments[places, sums["scenario"], sums["node"]] = sums["payments"]
    payments[-1] = payments.sum(axis=0)
    within = np.bincount(places, sums["variance"]).clip(0)
    within = np.append(within, within.sum())

    moments = law.moments(nodes(years), payments.reshape(-1, payments.shape[2]))
    means, variances, thirds = moments.reshape(3, *payments.shape[:2])
    gaps = means - (means @ weights)[:, None]
    common = ((variances + gaps**2) @ weights).clip(0)
    varies = np.sqrt(common) > 1e-9 * (np.abs(payments).sum(axis=2) @ weights)
    skewness = (thirds + 3 * gaps * variances + gaps**3) @ weights / np.where(varies, common, np.nan) ** 1.5
    figures = (means @ weights, np.sqrt(within + common), np.sqrt(within), np.sqrt(common), skewness)
    return pd.DataFrame({"cohort": np.append(cohorts, PORTFOLIO)} | dict(zip(FIGURES, figures, strict=True)))
