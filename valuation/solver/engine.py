"""Runs the compiled sweeps of one product on its policies."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.solver.faults import Finding, explain
from thiele.valuation.solver.sweeps import Scope, Sweeps
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray


@dataclass(frozen=True)
class Solution:
    """Figures for one policy of each row, as means over the scenarios, and the books that `Sweeps` describes.

    The books are of no use if there are findings: they hold those policies up to the time of the fault.
    """

    figures: dict[str, FloatArray]
    books: dict[str, FloatArray]
    shock_columns: dict[str, list[str]]
    findings: list[Finding]

    @property
    def present_values(self) -> FloatArray:
        """Kinds by policies."""
        return np.array([self.figures[f"pv_{kind}"] for kind in KINDS])

    def reserves(self, states: tuple[str, ...]) -> FloatArray:
        """States by policies."""
        nothing = np.zeros_like(self.figures["steps"])
        return np.array([self.figures.get(f"reserve {state}", nothing) for state in states])


@functools.lru_cache(maxsize=512)
def _compile(model: Model, product: str, scope: Scope) -> Sweeps:
    return Sweeps(Terms(model, model.products[product]), scope)


def solve(
    model: Model,
    product: Product,
    policies: pd.DataFrame,
    scope: Scope,
    *,
    counts: FloatArray | None = None,
    groups: IntArray | None = None,
    refinement: int | None = None,
) -> Solution:
    """Value each policy by itself, on its own grid; no solve is shared between policies.

    `counts` and `groups` say how the policies are summed in the books.
    """
    sweeps = _compile(model, product.name, scope)
    inputs = sweeps.terms.of_policies(policies, refinement or model.refinement)
    order = np.argsort(inputs["end"], kind="stable")
    weights = model.basis.weights if sweeps.terms.varied else np.ones(1)
    years = int(inputs["end"].max(initial=0) + TOLERANCE) + 2
    rows = {"hedge": len(model.hedging.bonds) + 1, "scenario_values": len(weights)}
    output = sweeps.program.run(
        {name: inputs[name][order] for name in sweeps.program.inputs},
        sweeps.terms.of_scenarios(),
        weights=weights,
        counts=np.ones(len(order)) if counts is None else counts[order],
        groups=np.zeros(len(order), dtype=np.int64) if groups is None else groups[order],
        rows=rows | dict.fromkeys(["cash_flows", "forward_rates", *sweeps.shock_columns], years),
    )
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    results = {name: values[:, back] for name, values in output.results.items()}

    codes, stopped = results.pop("fault"), results.pop("stopped")
    findings = []
    if codes.any():
        scenario, everyone = codes.argmax(axis=0), np.arange(len(order))
        codes, stopped = codes[scenario, everyone].astype(int), stopped[scenario, everyone]
        for code in np.unique(codes[codes > 0]):
            positions = np.flatnonzero(codes == code)
            found = explain(sweeps.faults[code - 1], product, policies.iloc[positions], stopped[positions])
            findings += [replace(finding, position=int(positions[finding.position])) for finding in found]
    figures = {name: (weights[:, None] * values).sum(axis=0) for name, values in results.items()}
    if not sweeps.terms.varied and "scenario_values" in output.books:  # one sweep stood for all scenarios
        output.books["scenario_values"] = output.books["scenario_values"] * model.basis.weights[:, None]
    return Solution(figures, output.books, sweeps.shock_columns, findings)
