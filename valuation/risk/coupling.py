"""The worst case when all policies of a cohort, or of the portfolio, share one factor in each period.

At a maximum the factor is at its upper bound where the summed gradient of all the moves is above 0, and at
its lower one where that is below 0. Each round of the search values every policy.
Reference: Christiansen, "Making use of netting effects when composing life insurance contracts", section 3.3.
"""

import functools

import numpy as np
import pandas as pd

from thiele.valuation.close.survey import PORTFOLIO, Survey, added
from thiele.valuation.model.analyses import Coupling, Netting
from thiele.valuation.risk.ascent import ascend
from thiele.valuation.risk.netting import shared_factor
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import FloatArray, IntArray


def _extent(request: Netting, batch: Batch) -> pd.DataFrame:
    """The index says how many rows of factors are needed."""
    if batch.product.name not in request.products:
        return pd.DataFrame()
    return pd.DataFrame(
        {"rows": len(batch)}, pd.Index([shared_factor(batch, request).shape[0]], name="extent")
    )


def _response(request: Netting, cohorts: IntArray, factors: FloatArray, batch: Batch) -> pd.DataFrame:
    """For each set of factors, over the policies of its cohort: the value, the gross value, the gradient."""
    if batch.product.name not in request.products:
        return pd.DataFrame()
    revaluer, answers = shared_factor(batch, request), []
    members = pd.DataFrame({"cohort": batch.cohorts}).reset_index(names="position")
    members = pd.concat([members, members.assign(cohort=PORTFOLIO)])
    pairs = members.merge(pd.DataFrame({"cohort": cohorts}).reset_index(names="slot")).sort_values("slot")
    for first in range(0, len(pairs), len(batch)):
        positions, slots = pairs[["position", "slot"]].to_numpy()[first : first + len(batch)].T
        used, groups = np.unique(slots, return_inverse=True)
        counts = batch.counts[positions]
        solution = revaluer(factors[used], positions, groups, counts=counts, groups=groups)
        sums = [np.bincount(groups, counts * x) for x in (solution.best_estimates, solution.gross_values)]
        table = np.column_stack([*sums, solution.books["gradient"][:, :, 0]])
        answers.append(pd.DataFrame(table, pd.Index(used, name="slot")).rename(columns=str))
    return added(answers)


def coupled(
    request: Netting, coupling: Coupling, cohorts: IntArray, survey: Survey
) -> tuple[pd.Series, pd.DataFrame]:
    """By cohort and for the portfolio: the largest loss, and the factors in the periods that have a say."""
    owners = np.append(cohorts, PORTFOLIO) if len(cohorts) > 1 else cohorts
    shape = (int(survey(functools.partial(_extent, request)).index.max()), 1)
    felt = np.zeros((len(owners), shape[0]), dtype=bool)

    def evaluate(problems: IntArray, factors: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        sums = survey(functools.partial(_response, request, owners[problems], factors)).to_numpy(copy=True)
        np.logical_or.at(felt, problems, sums[:, 2:] != 0)
        return sums[:, 0], sums[:, 2:, None], sums[:, 1]

    losses, factors = ascend(evaluate, len(owners), *(np.full(shape, float(bound)) for bound in request.band))
    which = np.append(np.arange(len(cohorts)), len(owners) - 1)  # a single cohort is the portfolio too
    names = np.append(cohorts, PORTFOLIO)
    place, row = np.nonzero(felt[which])
    table = {
        "cohort": names[place],
        "axis": "age" if coupling.by_age else "t",
        "start": (row - 1) / coupling.periods,
        "factor": factors[which[place], row, 0],
    }
    return pd.Series(losses[which], names), pd.DataFrame(table)
