"""What the profit test adds to the sums of a partition."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.bonus.declaration import Weights, has_scenarios
from thiele.valuation.close.books import as_table
from thiele.valuation.close.rows import Rows
from thiele.valuation.economy.block import BLOCK
from thiele.valuation.economy.economy import Economy
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.analyses import ProfitTest
from thiele.valuation.model.model import Model
from thiele.valuation.model.reinsurance import cessions
from thiele.valuation.profit.bonus import with_bonus
from thiele.valuation.profit.fund import FundSources
from thiele.valuation.profit.profits import COLUMNS, Profits
from thiele.valuation.profit.sources import Sources
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import run, solve, years_of
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray, IntArray

KEYS = {"profits": ["cohort", "new", "t"]}
"""As in `close.sums`. `new` is 1 for the policies that are issued at t = 0 or later."""
_REFUSAL = "on the profit test's path of interest, {}", "{} Or give an earned rate nearer to the curve's."


def earning(model: Model, test: ProfitTest) -> Model:
    """The model whose curves are what the assets earn."""
    if test.earned_rate is None:
        return model
    curves = {"base": Curve.flat(test.earned_rate)}
    return replace(model, risk_free={c: replace(r, liabilities=curves) for c, r in model.risk_free.items()})


@functools.lru_cache(maxsize=64)
def _certain(model: Model) -> Model:
    """With every asset earning the forward rates. A take-up is drawn as in the close."""
    given = model.economy
    economy = Economy(scenarios=given.blocks * BLOCK, seed=given.seed, equity_level=given.equity_level)
    return replace(model, economy=economy)


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str, test: ProfitTest) -> Profits:
    product = model.products[name]
    model = earning(_certain(model) if product.fund else model, test)
    terms = Terms(model, product, by_riccati=True)
    return FundSources(terms, test) if product.fund else Sources(terms, test)


def of_rows(rows: Rows, weights: Weights) -> dict[str, pd.DataFrame]:
    """The `COLUMNS`, and at t = 0 the `time_value`: the best estimate less that on today's forward rates."""
    if not (test := rows.model.analyses.profit_test):
        return {}
    batch = rows.batch
    new = batch.policies["policy_time"].to_numpy() <= TOLERANCE
    keys, groups = np.unique(2 * batch.cohorts + new, return_inverse=True)
    book, time_values = _book(batch, test, new, groups), np.zeros(len(batch))
    if rows.bonus:
        book, on_forward_rates = with_bonus(book, batch, weights, groups)
        if has_scenarios(rows.model, rows.product):
            time_values = rows.bonus.present_values.sum(axis=0) - on_forward_rates
    elif rows.product.fund and not rows.model.economy.is_certain:
        model, policies = _certain(rows.model), rows.policies
        certain = solve(model, rows.product, policies, Scope.BEST_ESTIMATE, net=True, means_only=True)
        time_values = rows.net.best_estimates - batch.sound(certain, *_REFUSAL).best_estimates
    book = np.pad(book, [(0, 0), (0, 0), (0, 1)])
    book[:, 0, -1] = np.bincount(groups, batch.counts * time_values)
    return {"profits": as_table(book, {"cohort": keys // 2, "new": keys % 2}, "t", [*COLUMNS, "time_value"])}


def _book(batch: Batch, test: ProfitTest, new: BoolArray, groups: IntArray) -> FloatArray:
    """Groups by t by `COLUMNS`, without a bonus."""
    model, product, policies = batch.model, batch.product, batch.policies
    sweeps = _compile(model, product.name, test)
    inputs = batch.inputs(sweeps) | {"new": new.astype(float)}
    inputs |= {f"ceded {name}": np.zeros(len(batch)) for name in product.kinds}
    for (_, name), share in cessions(model.treaties, product, policies).items():
        inputs[f"ceded {name}"] += share
    rows = {"profits": years_of(inputs)}
    solution = run(sweeps, policies, inputs, rows, counts=batch.counts, groups=groups)
    return batch.sound(solution, *_REFUSAL).books["profits"]
