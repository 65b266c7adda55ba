"""The scale of a cohort's death benefits at which R3, or R4, is least.

Each policy's premiums change in proportion to the value of its outgo. Both measures are convex in the
scale, so the least of an even grid is narrowed down by halving.
"""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.close.survey import Survey, added
from thiele.valuation.model.analyses import Mix, Netting
from thiele.valuation.risk.netting import r3, r4, shared_factor
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import IntArray

_MEASURES = {"r3": r3, "r4": r4}
_INTERVALS = 8
_HALVINGS = 6


def _risks(request: Netting, mix: Mix, trials: pd.DataFrame, batch: Batch) -> pd.DataFrame:
    """For each trial of a cohort, a measure and a scale."""
    if batch.product.name not in request.products:
        return pd.DataFrame()
    figures, kinds = shared_factor(batch, request).uniform(1.0).figures, batch.product.kinds
    outgo, scaled = (
        sum((figures[f"pv {name}"] for name in kinds if chosen(name)), np.zeros(len(batch)))
        for chosen in (lambda name: kinds[name] != "premium", mix.payments.__contains__)
    )
    share, answers = scaled / np.maximum(outgo, 1e-300), []
    members = pd.DataFrame({"cohort": batch.cohorts}).reset_index(names="position")
    for measure, pairs in members.merge(trials.reset_index(names="trial")).groupby("measure"):
        positions, scale = pairs["position"].to_numpy(), pairs["scale"].to_numpy()
        scales = {name: 1 + (scale - 1) * share[positions] for name in kinds if kinds[name] == "premium"}
        scales |= {name: scale for name in kinds if name in mix.payments}
        mixed = replace(batch[positions], scales=scales)
        risk = mixed.counts * _MEASURES[str(measure)](mixed, request)
        answers.append(pd.DataFrame({"risk": risk}, pd.Index(pairs["trial"])))
    return added(answers)


def least_risk(request: Netting, mix: Mix, cohorts: IntArray, survey: Survey) -> pd.DataFrame:
    """Every scale that was tried, with its risk; `least` marks the best of a cohort and a measure."""
    keys, width = ["cohort", "measure"], (mix.most - mix.least) / _INTERVALS
    grid = [cohorts.tolist(), list(_MEASURES), np.linspace(mix.least, mix.most, _INTERVALS + 1).tolist()]
    trials = pd.MultiIndex.from_product(grid, names=[*keys, "scale"]).to_frame(index=False)
    tried: list[pd.DataFrame] = []
    for _ in range(1 + _HALVINGS):
        tried.append(trials.assign(risk=survey(functools.partial(_risks, request, mix, trials))["risk"]))
        table = pd.concat(tried).sort_values([*keys, "scale"], ignore_index=True)
        best, width = table.loc[table.groupby(keys)["risk"].idxmin(), [*keys, "scale"]], width / 2
        trials = pd.concat([best.assign(scale=best["scale"] + side * width) for side in (-1, 1)])
        trials = trials[trials["scale"].between(mix.least, mix.most)].reset_index(drop=True)
    return table.assign(least=table.index.isin(best.index))
