"""The distribution of the best estimate over simulated bases: a run-off figure, not a one-year one.

The noise on interest is applied to every policy's expected payments, and the biometric noise to every
policy's gradient. What the gradient leaves out comes from revaluing a sample of each cohort's rows on every
path. A row is drawn with a probability in proportion to its gradient, and weighted by the inverse.
"""

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from thiele.valuation.close.survey import PORTFOLIO, Survey
from thiele.valuation.model.analyses import Variance
from thiele.valuation.risk.noise import BLOCK, draw
from thiele.valuation.risk.revaluer import Revaluer, lever
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.gradients import at_whole_years
from thiele.valuation.solver.response import Acts, Wanted
from thiele.valuation.units import FloatArray, IntArray

CONFIDENCE = 0.995
_SAMPLING = "variance of the sampling"


def _paths(request: Variance, years: int) -> Iterator[tuple[slice, dict[str, FloatArray], FloatArray]]:
    for block in range(math.ceil(request.paths / BLOCK)):
        yield slice(block * BLOCK, (block + 1) * BLOCK), *draw(request, block, years)


def _revaluer(request: Variance, batch: Batch, wanted: Wanted) -> Revaluer:
    """The steps are sized for about twice the deviation of the factors."""
    noises = request.on_rates_of(batch.product).values()
    levers = [lever(batch.product, n.rates, Acts.AS_SHIFT if n.additive else Acts.ON_LEVEL) for n in noises]
    largest = max(math.exp(8 * n.volatility) if n.additive else 1 + 14 * n.volatility for n in noises)
    return Revaluer(batch, levers, wanted, largest_factor=min(largest, 12), by_middle=True)


def _linearised(linear: Revaluer, groups: IntArray) -> tuple[FloatArray, FloatArray]:
    """How much each row feels the noise, and the gradient of each group of rows.

    In a row's size, the gross value stands for what a gradient of 0 would hide.
    """
    ones, counts = np.ones((1, *linear.shape)), linear.batch.counts
    sizes, gradients = np.zeros(len(counts)), np.zeros((groups.max() + 1, *linear.shape))
    for block in linear.blocks(len(counts)):
        solution = linear(ones, block, counts=counts[block], groups=np.arange(len(block)))
        own = solution.books["gradient"]
        sizes[block] = np.abs(own).sum(axis=(1, 2)) + 0.01 * counts[block] * solution.gross_values
        np.add.at(gradients, groups[block], own)
    return sizes, gradients


def _size_classes(request: Variance, batch: Batch) -> pd.DataFrame:
    """By cohort and by power of 2, the number of rows and the sum of their sizes."""
    if not request.on_rates_of(batch.product):
        return pd.DataFrame()
    sizes, _ = _linearised(_revaluer(request, batch, Wanted.GRADIENT), np.zeros(len(batch), dtype=np.int64))
    table = pd.DataFrame({"cohort": batch.cohorts, "power": np.frexp(sizes)[1], "rows": 1, "size": sizes})
    return table[sizes > 0].groupby(["cohort", "power"]).sum()


def _density(wanted: int, classes: pd.DataFrame) -> float:
    """The d for which the probabilities min(d * size, 1) add up to about the rows that are wanted."""
    rows, sizes = classes[["rows", "size"]].to_numpy(dtype=float).T
    if rows.sum() <= wanted:
        return math.inf
    corners = np.append(0.0, np.sort(rows / sizes))
    return float(np.interp(wanted, np.minimum(corners[:, None] * sizes, rows).sum(axis=1), corners))


def _changes(request: Variance, densities: Mapping[int, float], batch: Batch) -> pd.DataFrame:
    """By cohort and path, what the biometric noise adds to the value: on the curve, and on the path's own
    interest. `densities` turn a row's size into its probability of being drawn."""
    noises = request.on_rates_of(batch.product)
    if not noises:
        return pd.DataFrame()
    linear, whole = (_revaluer(request, batch, wanted) for wanted in (Wanted.GRADIENT, Wanted.DISCOUNTED))
    cohorts, groups = np.unique(batch.cohorts, return_inverse=True)
    ones, counts = np.ones((1, *linear.shape)), batch.counts
    sizes, gradients = _linearised(linear, groups)
    density = np.array([densities.get(cohort, 0.0) for cohort in cohorts.tolist()])[groups]
    chances = np.minimum(sizes * np.where(sizes > 0, density, 0.0), 1.0)
    hashes = pd.util.hash_array(batch.policies.index.to_numpy(dtype=np.int64) + (request.seed << 32))
    drawn = np.flatnonzero(hashes / 2.0**64 < chances)
    sums = np.zeros((3, len(cohorts), request.paths))
    own = np.arange(len(drawn))
    if len(drawn):
        slopes = linear(ones, drawn, groups=own).books["gradient"]
        unmoved = at_whole_years(whole(ones, drawn, groups=own).books["discounted"])
    for block, factors, discount in _paths(request, linear.shape[0]):
        moved = np.ones((len(discount), *linear.shape))
        moved[:, 1:] = np.stack([factors[name][:, :-1] for name in noises], axis=-1)
        sums[:2, :, block] = np.einsum("crl,prl->cp", gradients, moved - 1)
        lanes = np.arange(len(moved))
        for i, row in enumerate(drawn):
            solution = whole(moved, np.full(len(lanes), row), lanes, groups=lanes)
            change = at_whole_years(solution.books["discounted"]) - unmoved[i]
            values = np.array([change.sum(axis=1), (change * discount).sum(axis=1)])
            rest = counts[row] / chances[row] * (values - np.einsum("rl,prl->p", slopes[i], moved - 1))
            sums[:, groups[row], block] += [*rest, (1 - chances[row]) * (rest**2).max(axis=0)]
    index = pd.MultiIndex.from_product([cohorts.tolist(), range(request.paths)], names=["cohort", "path"])
    return pd.DataFrame(sums.reshape(3, -1).T, index, ["biometric", "basis", _SAMPLING])


def _statistics(changes: FloatArray, sampling: FloatArray) -> dict[str, float]:
    """The quantile's standard error has two parts: that of the paths, from the order statistics one binomial
    deviation to either side, and that of the sampled rows, on the paths between those two."""
    spread = math.sqrt(CONFIDENCE * (1 - CONFIDENCE) / len(changes))
    low, quantile, high = np.quantile(changes, [CONFIDENCE - spread, CONFIDENCE, CONFIDENCE + spread])
    near = (changes >= low) & (changes <= high)
    error = math.sqrt(((high - low) / 2) ** 2 + sampling[near].mean())
    return {
        "mean": changes.mean(),
        "std_dev": changes.std(ddof=1),
        "quantile": quantile,
        "standard_error": error,
    }


def simulated(request: Variance, cohorts: list[int], discounted: FloatArray, survey: Survey) -> pd.DataFrame:
    """`discounted` has those cohorts' payments by year."""
    classes = survey(functools.partial(_size_classes, request))
    drawn_from = classes.index.unique(0).tolist()
    densities = {cohort: _density(request.rows, classes.loc[[cohort]]) for cohort in drawn_from}
    index = pd.MultiIndex.from_product([cohorts, range(request.paths)])
    answer = survey(functools.partial(_changes, request, densities))
    answer = answer.reindex(index=index, columns=["biometric", "basis", _SAMPLING], fill_value=0.0)
    biometric, joint, sampling = answer.to_numpy().T.reshape(3, len(cohorts), -1)
    ends = at_whole_years(discounted)
    financial = np.hstack([ends @ (discount - 1).T for *_, discount in _paths(request, discounted.shape[1])])
    parts = {
        "financial": (financial, 0 * sampling),
        "biometric": (biometric, sampling),
        "basis": (financial + joint, sampling),
    }
    rows = []
    for place, cohort in enumerate([*cohorts, PORTFOLIO]):
        for part, arrays in parts.items():
            own = (array.sum(axis=0) if cohort == PORTFOLIO else array[place] for array in arrays)
            rows.append({"cohort": cohort, "part": part, **_statistics(*own)})
    return pd.DataFrame(rows)
