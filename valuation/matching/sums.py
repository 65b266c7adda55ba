"""What the matching adds to the sums of a partition: how late payments fall, and what follows the market."""

import functools

import numpy as np
import pandas as pd

from thiele.valuation.close.rows import PRESENT_VALUES, Rows
from thiele.valuation.fund.holding import Holding
from thiele.valuation.fund.revaluation import FundRevaluer
from thiele.valuation.kernel.program import Book
from thiele.valuation.market.key_rates import KeyRates
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import Solution, run, years_of
from thiele.valuation.solver.flows import MARKET, worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.step import NODES, Node
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import FloatArray

KEYS = {"lateness": ["product"], "market_payments": ["product", "t"], "fund_key_rates": ["product", "curve"]}
"""As in `close.sums`.

`lateness` is of the gross payments without a bonus or a fund: their present values, and in each kind's column
the sum of t P(t) over them. `market_payments` has the `bonus` that is paid in the year from t, and what the
units bring that are `sold` in it. `fund_key_rates` has the `rise` of the best estimate on each `curve` of the
key rates, and that of the recoverables as `ceded`.
"""

_SALES = Book("sales", 1)


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str) -> Projection:
    product = model.products[name]
    sweeps = Projection(Terms(model, product, by_riccati=True))
    sweeps.project(values=False)
    for kind in KINDS:
        flows = (flow for flow in sweeps.flows if flow.payment.kind == kind)
        timed = worth(flows, lambda weights: weights.time * weights.discount)
        sweeps.results[kind] = sweeps.forward.accumulate(timed, sweeps.step.taken)
    sweeps.compile()
    return sweeps


@functools.lru_cache(maxsize=512)
def _compile_sales(model: Model, name: str) -> Projection:
    """The units that are sold in a step are those held at its start, with interest, less those at its end."""
    product = model.products[name]
    sweeps = Projection(Terms(model, product, by_riccati=True))
    sweeps.project()
    step, units = sweeps.step, Holding(sweeps)
    sold = units.opening / MARKET(step.weights)
    if product.clock:  # the charge falls within the step, and the moves at its end
        kept = units.at(Node.END, sweeps.probabilities)
        sold += (units.at(Node.START) - kept) / MARKET(step.dates[Node.END]) - units.at(Node.START) / MARKET(
            step.weights
        )
        leaving = (kept - units.at(Node.END)) / MARKET(step.dates[Node.END])
        sweeps.forward.post(_SALES, step.calendar.period(step.end).year, [leaving], step.counts)
    else:
        held = {node: units.at(node) / MARKET(step.dates[node]) for node in NODES}
        mean = sum((weight * held[node] for node, weight in sweeps.chain.quadrature.items()), 0.0)
        sold += step.calendar.force(step.start) * (step.end - step.start) * mean - held[Node.END]
    sweeps.forward.post(_SALES, step.period.year, [sold], step.counts)
    sweeps.compile()
    return sweeps


def _lateness(batch: Batch, gross: Solution) -> pd.DataFrame:
    sweeps = _compile(batch.model, batch.product.name)
    solution = batch.sound(run(sweeps, batch.policies, batch.inputs(sweeps), {}))
    sums = {kind: (batch.counts * solution.figures[kind]).sum() for kind in KINDS}
    return pd.DataFrame([sums | dict(zip(PRESENT_VALUES, gross.present_values @ batch.counts, strict=True))])


def _sales(batch: Batch) -> pd.DataFrame:
    sweeps = _compile_sales(batch.model, batch.product.name)
    inputs = batch.inputs(sweeps)
    solution = run(sweeps, batch.policies, inputs, {"sales": years_of(inputs)}, counts=batch.counts)
    sold = batch.sound(solution).books["sales"][0, :, 0]
    return pd.DataFrame({"t": np.arange(len(sold)), "bonus": 0.0, "sold": sold})


def _on_key_rates(batch: Batch, rows: Rows, key_rates: KeyRates) -> pd.DataFrame:
    def rises(base: Solution, net: bool) -> FloatArray:
        revalue = FundRevaluer(batch, net)
        markets = (revalue.market.moved(curve=curve) for curve in key_rates.curves(revalue.market.curve))
        return np.array([batch.counts @ (revalue(m).best_estimates - base.best_estimates) for m in markets])

    gross = rises(rows.gross, False)
    ceded = gross - (gross if rows.net is rows.gross else rises(rows.net, True))
    return pd.DataFrame({"curve": np.arange(len(gross)), "rise": gross, "ceded": ceded})


def of_rows(rows: Rows) -> dict[str, pd.DataFrame]:
    if not (key_rates := rows.model.analyses.matching):
        return {}
    batch = rows.batch
    if rows.product.fund:
        tables = {"market_payments": _sales(batch), "fund_key_rates": _on_key_rates(batch, rows, key_rates)}
    else:
        tables = {"lateness": _lateness(batch, rows.gross)}
    if rows.bonus:
        paid = rows.bonus.flows
        tables["market_payments"] = paid[["t"]].assign(bonus=paid["benefit"] + paid["surrender"], sold=0.0)
    code = rows.model.code_of(rows.product)
    return {name: table.assign(product=code) for name, table in tables.items()}
