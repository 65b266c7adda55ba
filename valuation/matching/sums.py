"""What the matching adds to the sums of a partition: how late each kind of payment falls."""

import functools

import pandas as pd

from thiele.valuation.drivers.affine import is_affine
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS
from thiele.valuation.risk.batch import Batch
from thiele.valuation.solver.engine import run
from thiele.valuation.solver.flows import worth
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.terms import Terms

KEYS = {"lateness": ["product"]}
"""As in `valuation.sums`. Each kind's column has the sum of t P(t) over its gross payments."""


@functools.lru_cache(maxsize=512)
def _compile(model: Model, name: str) -> Projection:
    product = model.products[name]
    sweeps = Projection(Terms(model, product, by_riccati=is_affine(product, model.basis)))
    sweeps.project(values=False)
    for kind in KINDS:
        flows = (flow for flow in sweeps.flows if flow.payment.kind == kind)
        timed = worth(flows, lambda weights: weights.time * weights.discount)
        sweeps.results[kind] = sweeps.forward.accumulate(timed, sweeps.step.taken)
    sweeps.compile()
    return sweeps


def of_batch(batch: Batch) -> dict[str, pd.DataFrame]:
    if not batch.model.analyses.matching:
        return {}
    sweeps = _compile(batch.model, batch.product.name)
    solution = run(sweeps, batch.policies, batch.inputs(sweeps, 1), {}, alike=sweeps.terms.alike_scenarios())
    sums = {kind: (batch.counts * solution.figures[kind]).sum() for kind in KINDS}
    return {
        "lateness": pd.DataFrame([sums | {"product": list(batch.model.products).index(batch.product.name)}])
    }
