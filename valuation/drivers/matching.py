"""Takes the chance out of one step of a simulation, as far as the values that are wanted can tell.

A value is a martingale in the driver and its past. Its sampling error is, to second order, the sum over the
steps of  mean(f(past) * move) + mean(g(past) * (move^2 - variance)),  for smooth f and g. A step's normal
variables are shifted, as little as possible, until these means are 0 for a basis of such functions.
"""

from collections.abc import Callable, Sequence

import numpy as np

from thiele.valuation.units import FloatArray

_ROUNDS = 8
_SETTLED = 0.02  # a shift after which another round would add next to nothing
_RIDGE = 1e-3  # keeps conditions that say nearly the same from pulling against each other
_LARGEST_SHIFT = 0.7  # of a normal variable, in one round
_DIFFERENCE = 1e-5


def matched(
    normals: FloatArray, weights: Sequence[FloatArray], gaps: Callable[[FloatArray], Sequence[FloatArray]]
) -> FloatArray:
    """Normal variables near these for which mean(weight * gap) is 0, by Gauss-Newton's method.

    `normals` are replicates by paths, and each replicate stands alone. Each of the `gaps` is worked out path
    by path, and has its own `weights`: replicates by functions by paths.
    """
    for _ in range(_ROUNDS):
        parts = list(zip(weights, gaps(normals), gaps(normals + _DIFFERENCE), strict=True))
        sums = np.concatenate([weight @ gap[:, :, None] for weight, gap, _ in parts], axis=1)
        slopes = np.concatenate([w * ((near - gap) / _DIFFERENCE)[:, None] for w, gap, near in parts], axis=1)
        gram = slopes @ slopes.mT
        diagonal = np.arange(gram.shape[1])
        gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + _RIDGE) + 1e-200
        shift = (slopes.mT @ np.linalg.solve(gram, sums))[:, :, 0]
        normals = normals - shift.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        if np.abs(shift).max() < _SETTLED:
            break
    return normals
