"""The holdings that follow a liability most closely over moved markets.

Reference: Koller, "Stochastic Models in Life Insurance", chapter 14.
"""

import numpy as np

from thiele.valuation.units import FloatArray


def holdings(liability: FloatArray, assets: FloatArray, weights: FloatArray) -> FloatArray:
    """The units n that minimise sum_k weights_k (liability_k - sum_j n_j assets_kj)^2.

    The last axis of `liability` is the markets k, and the last two of `assets` are k and the instruments j.
    Earlier axes are separate problems. Where several holdings do equally well, the least exposed is taken.
    """
    roots = np.sqrt(weights)
    weighted = assets * roots[:, None]
    sizes = np.maximum(np.linalg.norm(weighted, axis=-2, keepdims=True), 1e-300)
    units = np.linalg.pinv(weighted / sizes, 1e-10) @ (liability * roots)[..., None]
    return np.asarray(units[..., 0] / sizes[..., 0, :])
