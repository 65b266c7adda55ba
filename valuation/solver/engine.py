"""Runs the compiled sweeps of one product on its policies."""

import functools
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from thiele.valuation.drivers.affine import is_affine
from thiele.valuation.drivers.negative import too_negative
from thiele.valuation.drivers.simulation import REPLICATES
from thiele.valuation.model.basis import Rate, paths_of
from thiele.valuation.model.extent import extent
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import KINDS, Product
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver.calendar import knots
from thiele.valuation.solver.faults import Finding, explain
from thiele.valuation.solver.gradients import YEARLY_BOOKS
from thiele.valuation.solver.losses import NOW
from thiele.valuation.solver.markets import Market, Simulation
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.sweeps import Scope, Sweeps
from thiele.valuation.solver.terms import Terms
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

_ON_PATHS = (
    "variance",
    "moment 2",
    "moment 3",
    "moment 4",
    "rate_shocks",
    "rate_shocks" + NOW,
    "gradients",
    "loadings",
)
"""The figures and books that forward rates do not give."""

_ROWS_TIMES_SCENARIOS = 2**18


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
    errors: FloatArray | None = None  # blocks by policies, if the market is simulated: see `Simulation.run`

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

    @property
    def best_estimates(self) -> FloatArray:
        return np.asarray(self.present_values.sum(axis=0))

    @property
    def gross_values(self) -> FloatArray:
        """With premiums and outgo both counted as positive."""
        return np.asarray(np.abs(self.present_values).sum(axis=0))

    def reserves(self, states: list[str]) -> FloatArray:
        """States by policies."""
        nothing = np.zeros_like(self.figures["steps"])
        return np.array([self.figures.get(f"reserve {state}", nothing) for state in states])


@functools.lru_cache(maxsize=512)
def _compile(
    model: Model, product: str, scope: Scope, by_riccati: bool, below_one: tuple[int, ...]
) -> Sweeps:
    model = model.technical_only(product) if scope is Scope.TECHNICAL else model
    terms = Terms(
        model,
        model.products[product],
        with_cut=scope is Scope.RUN_OFF,
        by_riccati=by_riccati,
        below_one=[_rates(model, model.products[product])[place] for place in below_one],
    )
    return Sweeps(terms, scope)


def _rates(model: Model, product: Product) -> list[Rate]:
    return list(dict.fromkeys([*model.rates(product), *model.technical_moves(product).values()]))


def _below_one(model: Model, product: Product, policies: pd.DataFrame) -> tuple[int, ...]:
    """The annual rates that no shock takes to 1 for these policies. A pool's past has not been looked at.

    They are given by their places, which unlike the objects are the same in each task's copy of the model.
    """
    if product.pools or policies.empty:
        return ()
    term = cover(product, policies)
    shocks = model.standard_formula.shocks.on_rates(health=False, lapses_by_date=False)
    shocks += [shock.then for shock in shocks if shock.then]

    def is_below(rate: Rate) -> bool:
        factor = max([1.0, *(shock.factors.get(rate.risk or "", 1.0) for shock in shocks)])
        return factor * extent(rate.formula, policies, term)[1] + max(s.added for s in shocks) < 0.999

    return tuple(place for place, rate in enumerate(_rates(model, product)) if rate.annual and is_below(rate))


def _alike_together(product: Product, inputs: Mapping[str, FloatArray], ages: FloatArray | None) -> IntArray:
    """An order in which neighbours take about the same steps. In continuous time the old need more. On a
    clock, those with the same ticks and birthdays share what changes at them."""
    waiting, years = inputs["start"] - inputs["origin"], inputs["end"] - inputs["origin"]
    ages = np.zeros(len(years)) if ages is None else ages
    if product.clock:
        keys = [
            (np.ceil(12 * waiting - TOLERANCE), 2400),
            (np.rint(12 * years), 2400),
            (np.rint(12 * ages) % 12, 12),
        ]
    else:
        keys = [(np.rint(4 * years), 800), (np.rint(32 * ages), 4200)]
    rank = np.zeros(len(years))
    for key, most in keys:
        rank = rank * (most + 1) + np.nan_to_num(key).clip(0, most)
    places = np.arange(len(years))
    return np.sort(rank.astype(np.int64) * len(years) + places) % max(len(years), 1)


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
    means_only: bool = False,
    paths: range | None = None,
) -> Solution:
    """Value each policy by itself, on its own grid; no solve is shared between policies.

    `counts` and `groups` say how the policies are summed in the books. `net` takes off what is reinsured.
    `Terms.of_policies` explains `informed`.

    A product with drivers is swept on all `paths`, or on those given. If it is affine, Riccati equations then
    replace what they give exactly. With `means_only` nothing else is wanted: no rate shocks, no moments
    beyond the first, and no spread between the scenarios. With `paths`, a simulated market has one block.
    """

    below_one = () if scope is Scope.TECHNICAL else _below_one(model, product, policies)

    def swept(by_riccati: bool) -> Solution:
        sweeps = _compile(model, product.name, scope, by_riccati, below_one)
        inputs = sweeps.terms.of_policies(policies, refinement, net=net, informed=informed)
        alike = sweeps.terms.alike_scenarios(paths)
        rows = {"hedge": len(model.hedging.bonds) + 1, "scenario_values": int(alike.max()) + 1}
        rows |= {"timing": int(np.sum(knots(model, product) > 0))}
        rows |= {name + NOW: 1 for name in sweeps.shock_columns}
        rows |= dict.fromkeys(
            ["cash_flows", "forward_rates", *YEARLY_BOOKS, *sweeps.shock_columns], years_of(inputs)
        )
        blocks = 1 if paths else None
        solution = run(
            sweeps, policies, inputs, rows, counts=counts, groups=groups, alike=alike, blocks=blocks
        )
        if product.fund and model.technical:
            solution.by_scenario.update(_unit_reserve(model, product, inputs, len(solution.weights)))
        if "scenario_values" in solution.books:  # a sweep may have stood for several scenarios
            shares = model.basis.weights / solution.weights[alike] * (alike >= 0)
            solution.books["scenario_values"] = solution.books["scenario_values"][:, alike] * shares[:, None]
        return replace(solution, shock_columns=sweeps.shock_columns)

    affine = scope is not Scope.TECHNICAL and is_affine(product, model.basis)
    if scope is Scope.TECHNICAL or means_only:
        return swept(affine)
    solution = swept(False)
    findings = solution.findings or ([] if paths else too_negative(model, product, policies))
    if findings or not affine:
        return replace(solution, findings=findings)
    return _with_exact_means(solution, swept(True), 1 if paths else REPLICATES)


def _unit_reserve(
    model: Model, product: Product, inputs: Mapping[str, FloatArray], scenarios: int
) -> dict[str, FloatArray]:
    """The technical reserve of a policy with a fund is that fund. Its other technical figures are empty."""
    value = np.tile(inputs["fund value"] * model.economy.equity_level, (scenarios, 1))
    of_moves = [
        f"{name} {i}" for i in range(len(product.listed_moves)) for name in ("sum_at_risk", "risk_premium")
    ]
    empty = dict.fromkeys(["technical_benefits", "savings_premium", *of_moves], np.full_like(value, np.nan))
    return empty | {"technical_reserve": value}


def _with_exact_means(simulated: Solution, exact: Solution, replicates: int) -> Solution:
    """Each replicate in each listed scenario is moved so that its mean is exact, and keeps its spread.

    The figure `correction` is what that adds to the best estimate.
    """

    def centred(on_paths: FloatArray, means: FloatArray) -> FloatArray:
        means = means.repeat(replicates, axis=0)
        blocks = on_paths.reshape(len(means), -1, *on_paths.shape[1:])
        return np.reshape(blocks + (means - blocks.mean(axis=1))[:, None], on_paths.shape)

    figures = {
        name: values if name in _ON_PATHS else centred(values, exact.by_scenario[name])
        for name, values in simulated.by_scenario.items()
    }
    figures["correction"] = np.sum(
        [figures[name] - simulated.by_scenario[name] for name in figures if name[:3] == "pv "], axis=0
    )
    books = exact.books | {name: book for name, book in simulated.books.items() if name in _ON_PATHS}
    if "scenario_values" in books:
        on_paths, means = (s.books["scenario_values"].swapaxes(0, 1) for s in (simulated, exact))
        means = means[:: len(means) // len(exact.weights)]
        books["scenario_values"] = centred(on_paths, means).swapaxes(0, 1)
    return replace(simulated, by_scenario=figures, books=books, findings=exact.findings)


def rows_at_once(model: Model, product: Product) -> int:
    """How many policies to solve in one call, so that their figures on all paths fit in memory."""
    paths = paths_of(model.rates(product))
    return max(_ROWS_TIMES_SCENARIOS // (paths * len(model.basis.listed)), 8) if paths > 1 else sys.maxsize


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
    market: Market | None = None,
    blocks: int | None = None,
) -> Solution:
    """`inputs` are those of `Terms.of_policies`, with any that the sweeps add. See also `Program.run`.

    Scenarios with the same number in `alike` are swept as one, and those with -1 not at all. By default
    that is `Terms.alike_scenarios`.
    A product with a fund is valued in the model's market or in `market`, on all its blocks or the first few.
    """
    order = _alike_together(sweeps.product, inputs, policies["age"].to_numpy() if "age" in policies else None)
    scenarios, weights = swept_scenarios(sweeps.terms, alike)
    counts = np.ones(len(order)) if counts is None else counts[order]
    groups = np.zeros(len(order), dtype=np.int64) if groups is None else groups[order]
    back, errors = np.empty_like(order), None
    back[order] = np.arange(len(order))
    inputs = {**inputs, **market.inputs(len(order))} if market else inputs
    inputs = {name: inputs[name].take(order) for name in ("end", *sweeps.program.inputs) if name in inputs}
    if sweeps.terms.simulated:
        market = market or Market.of(sweeps.terms.model, sweeps.product)
        output, errors = Simulation(sweeps, market, scenarios, weights, rows, given).run(
            inputs, counts, groups, blocks
        )
        errors = errors[:, back]
    else:
        output = sweeps.program.run(
            inputs, scenarios, weights=weights, counts=counts, groups=groups, rows=rows, given=given
        )
    results = dict(output.results)
    findings: dict[int, Finding] = {}
    for names in sweeps.watches:
        watched = {key: results.pop(name) for key, name in names.items()}
        if watched["fault"].any():
            scenario = watched["fault"][:, back].argmax(axis=0)
            place = {key: values[scenario, back] for key, values in watched.items()}
            findings = _findings(sweeps, policies, place | {"path": scenarios["path"][scenario]}) | findings
    results = {name: values.take(back, axis=1) for name, values in results.items()}
    return Solution(sweeps.product, results, weights, output.books, list(findings.values()), errors=errors)


def swept_scenarios(terms: Terms, alike: IntArray | None = None) -> tuple[dict[str, FloatArray], FloatArray]:
    """The inputs and the weights of those that are swept."""
    inputs, weights = terms.of_scenarios(), terms.model.basis.weights
    if not terms.varied:
        return inputs, np.ones(1)
    alike = terms.alike_scenarios() if alike is None else alike
    swept = np.flatnonzero(alike >= 0)
    firsts = swept[np.unique(alike[swept], return_index=True)[1]]
    weights = np.asarray(np.bincount(alike[swept], weights[swept]), dtype=float)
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
