"""What the profit test adds to the sums of a partition."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.books import as_table
from thiele.valuation.drivers.affine import is_affine
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.model import Model
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.profit.assumptions import ProfitTest
from thiele.valuation.profit.sources import COLUMNS, Sources
from thiele.valuation.risk.batch import Batch, NoAnswer
from thiele.valuation.solver.engine import run, years_of
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

KEYS = {"profits": ["cohort", "new", "t"]}
"""As in `valuation.sums`. `new` is 1 for the policies that are issued at t = 0 or later."""


def earning(model: Model, test: ProfitTest) -> Model:
    """The model whose curves are what the assets earn."""
    if test.earned_rate is None:
        return model
    curves = {"base": Curve.flat(test.earned_rate)}
    return replace(model, risk_free={c: replace(r, liabilities=curves) for c, r in model.risk_free.items()})


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str, test: ProfitTest) -> Sources:
    product = model.products[name]
    return Sources(Terms(earning(model, test), product, by_riccati=is_affine(product, model.basis)), test)


def of_batch(batch: Batch) -> dict[str, pd.DataFrame]:
    if not (test := batch.model.analyses.profit_test):
        return {}
    new = batch.policies["policy_time"].to_numpy() <= TOLERANCE
    keys, groups = np.unique(2 * batch.cohorts + new, return_inverse=True)
    book = _book(batch, test, new, groups)
    return {"profits": as_table(book, {"cohort": keys // 2, "new": keys % 2}, "t", COLUMNS)}


def _book(batch: Batch, test: ProfitTest, new: BoolArray, groups: IntArray) -> FloatArray:
    """Groups by t by `COLUMNS`. All that follows reads only this, so it is where a product with a bonus or a
    fund adds its own: a source, with its part of the `reserve`, the `opening` one and the `outgo`.
    """
    model, product, policies = batch.model, batch.product, batch.policies
    sweeps = _compile(model, product.name, test)
    inputs = batch.inputs(sweeps, 1) | {"new": new.astype(float)}
    inputs |= {f"ceded {name}": np.zeros(len(batch)) for name in product.kinds}
    for (_, name), share in cessions(model.treaties, product, policies).items():
        inputs[f"ceded {name}"] += share
    rows, alike = {"profits": years_of(inputs)}, sweeps.terms.alike_scenarios()
    solution = run(sweeps, policies, inputs, rows, counts=batch.counts, groups=groups, alike=alike)
    for finding in solution.findings:
        found = "the policy cannot be projected at the profit test's earned rate"
        raise NoAnswer(found, "Give a rate nearer to the curve's.", int(policies.index[finding.position]))
    return solution.books["profits"]
