"""Poisson regression: occurrences O_i with the means E_i exp(x_i beta).

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 6.2.2.
"""

from collections.abc import Sequence

import numpy as np

from thiele.valuation.refusal import NoAnswer
from thiele.valuation.units import FloatArray

_NEWTON_STEPS = 100
_SETTLED = 1e-10  # the largest change of a log rate
_DEPENDENT = 1e-9  # what is left of a column of length 1 beside those before it


def _scaled(design: FloatArray) -> FloatArray:
    lengths = np.linalg.norm(design, axis=0)
    return np.asarray(design / np.where(lengths > 0, lengths, 1))


def _triangle(design: FloatArray) -> FloatArray:
    """R of the QR decomposition, square even if there are too few rows."""
    return np.asarray(np.linalg.qr(np.vstack([design, np.zeros((design.shape[1],) * 2)]), mode="r"))


def check_identified(
    design: FloatArray, occurrences: FloatArray, exposures: FloatArray, names: Sequence[str]
) -> None:
    """Raises `NoAnswer` unless the likelihood has one maximum.

    It has none if some direction of beta lowers the rates of cells without occurrences and leaves all others
    as they are. A linear programme looks for one.
    """
    if not occurrences.any():
        raise NoAnswer("no such move was observed", "Remove the fit, or study a longer period.")
    design = _scaled(design)
    left = np.abs(np.diag(_triangle(design[exposures > 0])))
    if (left < _DEPENDENT).any():
        raise NoAnswer(
            f"{names[int(np.argmax(left < _DEPENDENT))]} is not identified: over the time observed it is "
            "constant, or follows from the factors and the terms before it",
            "Remove it, or one of those.",
        )
    _, sizes, directions = np.linalg.svd(_triangle(design[occurrences > 0]))
    free = directions[sizes < _DEPENDENT].T
    if free.size:
        from scipy.optimize import linprog

        change = design[(occurrences == 0) & (exposures > 0)] @ free
        change /= np.abs(change).max()
        best = linprog(change.sum(axis=0), A_ub=change, b_ub=np.zeros(len(change)), bounds=(-1, 1))
        if best.success and best.fun < -1e-6:
            size = np.abs(free @ best.x)
            moved = [name for name, part in zip(names, size, strict=True) if part > 1e-6 * size.max()]
            raise NoAnswer(
                f"the estimates of {', '.join(moved[:8])}{', ...' * (len(moved) > 8)} are infinite: they set "
                "apart cells in which no move was observed",
                "Merge the levels without moves with others, use wider bands, or use credibility for them.",
            )


def regress(
    design: FloatArray, occurrences: FloatArray, exposures: FloatArray, start: FloatArray | None = None
) -> FloatArray:
    """The beta that maximises sum of O_i x_i beta - E_i exp(x_i beta), by Newton's method with halved steps.

    The design's columns should be near orthogonal, and span a constant.
    """

    def likelihood(log_rates: FloatArray) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.sum(occurrences * log_rates - exposures * np.exp(log_rates)))

    if start is None:
        pooled = np.full(len(design), np.log(occurrences.sum() / exposures.sum()))
        start = np.linalg.lstsq(design, pooled)[0].astype(float)
    beta = start
    for _ in range(_NEWTON_STEPS):
        log_rates = design @ beta
        means, now = exposures * np.exp(log_rates), likelihood(log_rates)
        try:
            step = np.linalg.solve(design.T @ (means[:, None] * design), design.T @ (occurrences - means))
        except np.linalg.LinAlgError:
            break
        change = np.abs(design @ step).max()
        if change < _SETTLED:
            return np.asarray(beta + step)
        if not np.isfinite(change):
            break
        while change > 1e-3 and not likelihood(design @ (beta + step)) >= now:
            step, change = step / 2, change / 2
        beta = beta + step
    raise NoAnswer(
        f"the regression has not converged in {_NEWTON_STEPS} steps", "Use fewer terms or factors."
    )


def log_constant(occurrences: FloatArray, exposures: FloatArray) -> float:
    """The part of the log-likelihood that no parameter moves: the sum of O log E - log O!."""
    from scipy.special import gammaln

    counts = occurrences[exposures > 0]
    return float(np.sum(counts * np.log(exposures[exposures > 0]) - gammaln(counts + 1)))


def orthogonal(design: FloatArray) -> FloatArray:
    """The matrix T for which design @ T has orthonormal columns. The first stays constant if it is."""
    lengths = np.linalg.norm(design, axis=0)
    return np.asarray(np.linalg.inv(_triangle(design / lengths)) / lengths[:, None])
