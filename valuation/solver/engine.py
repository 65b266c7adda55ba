"""Runs the compiled sweeps of one product on its policies."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.solver.calendar import knots
from thiele.valuation.solver.faults import Finding, explain
from thiele.valuation.solver.losses import NOW
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.sweeps import Scope, Sweeps
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray


@dataclass(frozen=True)
class Solution:
    """Figures for one policy of each row, and the books that `Sweeps` describes.

    Present values, reserves and moments are discounted to t = 0; technical figures are in money of the time
    at which the policy is valued. The books are of no use if there are findings.
    """

    product: Product
    by_scenario: dict[str, FloatArray]  # scenarios by policies
    weights: FloatArray
    books: dict[str, FloatArray]
    findings: list[Finding]
    shock_columns: dict[str, list[str]] = field(default_factory=dict)

    @functools.cached_property
    def figures(self) -> dict[str, FloatArray]:
        """The means over the scenarios."""
        return {
            name: (self.weights[:, None] * values).sum(axis=0) for name, values in self.by_scenario.items()
        }

    @functools.cached_property
    def present_values(self) -> FloatArray:
        """Kinds by policies."""
        values = np.zeros((len(KINDS), len(self.figures["steps"])))
        for name, kind in self.product.kinds.items():
            values[KINDS.index(kind)] += self.figures[f"pv {name}"]
        return values

    def reserves(self, states: list[str]) -> FloatArray:
        """States by policies."""
        nothing = np.zeros_like(self.figures["steps"])
        return np.array([self.figures.get(f"reserve {state}", nothing) for state in states])


@functools.lru_cache(maxsize=512)
def _compile(model: Model, product: str, scope: Scope) -> Sweeps:
    model = model.technical_only(product) if scope is Scope.TECHNICAL else model
    return Sweeps(Terms(model, model.products[product], with_cut=scope is Scope.RUN_OFF), scope)


def _alike_together(product: Product, policies: pd.DataFrame, years: FloatArray) -> IntArray:
    """An order in which neighbours need about as many steps. In continuous time the old need more."""
    if product.clock or "age" not in policies:
        return np.argsort(years, kind="stable")
    return np.lexsort((policies["age"].to_numpy(), np.round(4 * years)))


def solve(
    model: Model,
    product: Product,
    policies: pd.DataFrame,
    scope: Scope,
    *,
    counts: FloatArray | None = None,
    groups: IntArray | None = None,
    refinement: int | None = None,
    net: bool = False,
    informed: bool = True,
) -> Solution:
    """Value each policy by itself, on its own grid; no solve is shared between policies.

    `counts` and `groups` say how the policies are summed in the books. `net` takes off what is reinsured.
    `Terms.of_policies` explains `informed`.
    """
    sweeps = _compile(model, product.name, scope)
    inputs = sweeps.terms.of_policies(policies, refinement or model.refinement, net=net, informed=informed)
    years = years_of(inputs)
    alike = sweeps.terms.alike_scenarios()
    rows = {"hedge": len(model.hedging.bonds) + 1, "scenario_values": int(alike.max()) + 1}
    rows |= {"timing": int(np.sum(knots(model, product) > 0))} | {
        name + NOW: 1 for name in sweeps.shock_columns
    }
    rows |= dict.fromkeys(["cash_flows", "forward_rates", *sweeps.shock_columns], years)
    solution = run(sweeps, policies, inputs, rows, counts=counts, groups=groups, alike=alike)
    if "scenario_values" in solution.books:  # a sweep may have stood for several scenarios
        shares = model.basis.weights / solution.weights[alike]
        solution.books["scenario_values"] = solution.books["scenario_values"][:, alike] * shares[:, None]
    return replace(solution, shock_columns=sweeps.shock_columns)


def years_of(inputs: Mapping[str, FloatArray]) -> int:
    """How many rows a book by year needs for these policies."""
    return int(inputs["end"].max(initial=0) + TOLERANCE) + 2


def run(
    sweeps: Projection,
    policies: pd.DataFrame,
    inputs: Mapping[str, FloatArray],
    rows: Mapping[str, int],
    *,
    counts: FloatArray | None = None,
    groups: IntArray | None = None,
    given: FloatArray | None = None,
    alike: IntArray | None = None,
) -> Solution:
    """`inputs` are those of `Terms.of_policies`, with any that the sweeps add. See also `Program.run`.

    With `alike`, scenarios that have the same number there are swept as one, and those with -1 not at all.
    """
    order = _alike_together(sweeps.product, policies, inputs["end"] - inputs["origin"])
    scenarios, weights = _scenarios(sweeps.terms, alike)
    output = sweeps.program.run(
        {name: inputs[name][order] for name in sweeps.program.inputs},
        scenarios,
        weights=weights,
        counts=np.ones(len(order)) if counts is None else counts[order],
        groups=np.zeros(len(order), dtype=np.int64) if groups is None else groups[order],
        rows=rows,
        given=given,
    )
    back = np.empty_like(order)
    back[order] = np.arange(len(order))
    results = dict(output.results)
    findings: dict[int, Finding] = {}
    for names in sweeps.watches:
        watched = {key: results.pop(name) for key, name in names.items()}
        if watched["fault"].any():
            scenario = watched["fault"][:, back].argmax(axis=0)
            place = {key: values[scenario, back] for key, values in watched.items()}
            findings = _findings(sweeps, policies, place | {"path": scenarios["path"][scenario]}) | findings
    results = {name: values[:, back] for name, values in results.items()}
    return Solution(sweeps.product, results, weights, output.books, list(findings.values()))


def _scenarios(terms: Terms, alike: IntArray | None) -> tuple[dict[str, FloatArray], FloatArray]:
    """The inputs and the weights of those that are swept."""
    inputs, weights = terms.of_scenarios(), terms.model.basis.weights
    if not terms.varied or alike is None:
        return inputs, weights if terms.varied else np.ones(1)
    swept = np.flatnonzero(alike >= 0)
    firsts = swept[np.unique(alike[swept], return_index=True)[1]]
    weights = np.bincount(alike[swept], weights[swept])
    inputs = {name: values[firsts] for name, values in inputs.items()}
    return inputs | {"scenario": np.arange(len(firsts), dtype=float)}, weights / weights.sum()


def _findings(
    sweeps: Projection, policies: pd.DataFrame, watched: dict[str, FloatArray]
) -> dict[int, Finding]:
    codes = watched["fault"].astype(int)
    findings: dict[int, Finding] = {}
    for code in np.unique(codes[codes > 0]):
        positions = np.flatnonzero(codes == code)
        place = {key: values[positions] for key, values in watched.items()}
        found = explain(sweeps.faults[code - 1], sweeps.product, policies.iloc[positions], place)
        findings |= {int(positions[finding.position]): finding.at(positions) for finding in found}
    return findings
