"""The variance of the present value, by source.

    Var(PV) = E Var(PV | basis) + Var(V[basis]),      Var(V[basis]) ~ integral of L(s)' C L(s) ds

The first part is Hattendorff's. In the second V is linearised: L has a loading for each noise, and C holds
the correlations. The loadings of all policies are added before they are squared.
Reference: Christiansen's thesis on financial and biometrical risks in life insurance, chapter 4.
"""

import numpy as np
import pandas as pd

from thiele.valuation.market.hedging import HullWhite
from thiele.valuation.model.analyses import InterestNoise, Variance
from thiele.valuation.units import FloatArray

_POINTS, _WEIGHTS = (x / 2 for x in np.polynomial.legendre.leggauss(6))  # about the middle of a year
SCENARIOS = "(scenarios)"


def _polynomial(moments: FloatArray, points: FloatArray) -> FloatArray:
    """At these points, the density that has each year's moments about its middle."""
    powers = np.arange(moments.shape[-1])
    at_nodes = _POINTS[:, None] ** powers
    coefficients = moments @ np.linalg.inv(at_nodes.T @ (_WEIGHTS[:, None] * at_nodes))
    return np.asarray(np.tensordot(coefficients, points[..., None] ** powers, axes=(-1, -1)))


def _interest_loading(noise: InterestNoise, discounted: FloatArray) -> FloatArray:
    """L(s) = -weight sigma(s) sum of P(u) b(u) B(u - s) over the payments after s, at each year's points.

    CIR's volatility is frozen at the mean path.
    """
    starts, bond_loading = np.append(_POINTS, -0.5), HullWhite(noise.speed).loadings
    rest = 0.5 - starts
    ahead = rest[:, None] * (0.5 + _POINTS)
    kernel = rest[:, None] * _WEIGHTS * bond_loading(ahead)
    loading = (_polynomial(discounted, starts[:, None] + ahead) * kernel).sum(axis=-1)
    later = np.zeros((len(discounted), 1))
    for year in reversed(range(discounted.shape[1] - 1)):
        later = later + discounted[:, year + 1, :1]
        loading[:, year] += later * bond_loading(rest)
        loading[:, year] += np.exp(-noise.speed * rest) * loading[:, year + 1, -1:]
    times = np.arange(discounted.shape[1])[:, None] + 0.5 + _POINTS
    level = noise.mean + (noise.start - noise.mean) * np.exp(-noise.speed * times) if noise.cir else 1.0
    return np.asarray(-noise.weight * noise.volatility * np.sqrt(level) * loading[..., :-1])


def decomposition(
    request: Variance, discounted: FloatArray, loadings: FloatArray, deviations: pd.DataFrame
) -> pd.DataFrame:
    """Standard deviations for each row of `deviations`, which has the unsystematic one and that between
    the scenarios. `discounted` is those rows by years by moments, and `loadings` has the noises second.
    """
    curves = np.array(
        [
            _interest_loading(noise, discounted)
            if isinstance(noise, InterestNoise)
            else noise.volatility * _polynomial(loadings[:, i], _POINTS)
            for i, noise in enumerate(request.noises.values())
        ]
    )
    covariances = np.einsum("icyp,jcyp,p->cij", curves, curves, _WEIGHTS) * request.correlations
    financial = np.array([isinstance(noise, InterestNoise) for noise in request.noises.values()])
    within, between = (deviations[name].to_numpy() ** 2 for name in ("unsystematic", "systematic"))

    def of(chosen: np.ndarray) -> FloatArray:
        return np.asarray(covariances[:, chosen][:, :, chosen].sum(axis=(1, 2)))

    variances = {("unsystematic", ""): within}
    for part, chosen, more in (("financial", financial, 0.0), ("biometric", ~financial, between)):
        variances[part, ""] = of(chosen) + more
        variances |= {
            (part, name): covariances[:, i, i] for i, name in enumerate(request.noises) if chosen[i]
        }
    variances |= {("biometric", SCENARIOS): between} if between.any() else {}
    variances["basis", ""] = covariances.sum(axis=(1, 2)) + between
    variances["total", ""] = variances["basis", ""] + within
    table = pd.DataFrame(list(variances) * len(deviations), columns=["part", "noise"])
    table.insert(0, "cohort", deviations["cohort"].to_numpy().repeat(len(variances)))
    return table.assign(std_dev=np.sqrt(np.column_stack(list(variances.values())).clip(0)).ravel())
