"""The moments of a row's present value, from those of one policy in each scenario."""

import numpy as np

from thiele.valuation.solver.engine import Solution
from thiele.valuation.units import FloatArray

MOMENTS = ("std_dev", "skewness", "excess_kurtosis")


def row_moments(solution: Solution, counts: FloatArray) -> dict[str, FloatArray]:
    """Given the scenario a row's policies are independent, so their cumulants k_n add up. The scenario is
    common to them; with d the scenario's mean less the overall one:

        variance = E[k2 + d^2]
        third    = E[k3 + 3 d k2 + d^3]
        fourth   = E[k4 + 3 k2^2 + 4 d k3 + 6 d^2 k2 + d^4]

    Skewness and kurtosis are NaN for a value that is certain. All are NaN for a product with a fund, whose
    moments leave out the market.
    """
    if solution.product.fund:
        return dict.fromkeys(MOMENTS, np.full(len(counts), np.nan))
    first, second, third, fourth = (solution.by_scenario[f"moment {n}"] for n in (1, 2, 3, 4))
    k2, k3, k4 = counts * second, counts * third, counts * (fourth - 3 * second**2)
    d = counts * (first - solution.figures["moment 1"])

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray((solution.weights[:, None] * values).sum(axis=0))

    deviation = np.sqrt(mean(k2 + d**2).clip(0))
    certain = deviation <= 1e-9 * counts * solution.gross_values
    scale = np.where(certain, np.nan, deviation)
    skewness = mean(k3 + 3 * d * k2 + d**3) / scale**3
    kurtosis = mean(k4 + 3 * k2**2 + 4 * d * k3 + 6 * d**2 * k2 + d**4) / scale**4
    return dict(zip(MOMENTS, (deviation, skewness, kurtosis - 3), strict=True))
