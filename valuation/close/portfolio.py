"""Values a frame of policies of any products."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from thiele.valuation.bonus import purchases
from thiele.valuation.bonus.benefits import benefits_of
from thiele.valuation.bonus.declaration import CLOSE, Weights
from thiele.valuation.close import accuracy, sums
from thiele.valuation.close.rows import Rows
from thiele.valuation.close.sums import Sums
from thiele.valuation.close.survey import Question, added
from thiele.valuation.drivers.errors import LIMITS, simulation_checks
from thiele.valuation.fund import sums as funds
from thiele.valuation.matching import sums as matching
from thiele.valuation.model.model import COHORT, PRODUCT, STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.model.reinsurance import is_ceded
from thiele.valuation.profit import sums as profit
from thiele.valuation.risk import sums as risk
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import rows_at_once, solve
from thiele.valuation.solver.equivalence import with_equivalence
from thiele.valuation.solver.faults import Finding
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.units import TOLERANCE

CHECKS = ("forward_backward", "halved_steps", *LIMITS)

_ROWS_APART = 4096  # how many are solved at once with books of their own

_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class Valuation:
    """The frames are those of `Rows`. They keep the labels and the order of the policies' rows."""

    values: pd.DataFrame  # also with future_business
    reserves: pd.DataFrame
    sums_at_risk: pd.DataFrame
    sums: Sums
    checks: dict[str, list[accuracy.Check]]
    variants: dict[str, Sums]  # what the capital needs under each other model


def _alike(model: Model, policies: pd.DataFrame) -> Iterator[tuple[Product, np.ndarray]]:
    """The positions of each product's policies, those that are reinsured apart."""
    codes, products = policies[PRODUCT].to_numpy(), list(model.products.values())
    for code in np.unique(codes):
        positions = np.flatnonzero(codes == code)
        ceded = np.zeros(len(positions), dtype=bool)
        if model.treaties:
            ceded = is_ceded(model.treaties, products[code], policies.iloc[positions])
        size = rows_at_once(model, products[code])
        for part in (positions[~ceded], positions[ceded]):
            yield from ((products[code], part[first : first + size]) for first in range(0, len(part), size))


def _without_faults(
    model: Model, policies: pd.DataFrame, work: Callable[[Product, pd.DataFrame], _Outcome | list[Finding]]
) -> tuple[list[_Outcome], list[Finding]]:
    """Do the work on policies that are alike, again without any that it finds fault with."""
    outcomes: list[_Outcome] = []
    findings: list[Finding] = []
    for product, positions in _alike(model, policies):
        while len(positions):
            priced = with_equivalence(model, product, policies.iloc[positions])
            outcome = priced if isinstance(priced, list) else work(product, priced)
            if not isinstance(outcome, list):
                outcomes.append(outcome)
                break
            findings += [finding.at(positions) for finding in outcome]
            positions = np.delete(positions, [finding.position for finding in outcome])
    return outcomes, findings


def _in_variant(name: str, findings: list[Finding]) -> list[Finding]:
    return [replace(finding, found=f"in {name}, {finding.found}") for finding in findings]


def check_policies(model: Model, policies: pd.DataFrame, variants: Mapping[str, Model]) -> list[Finding]:
    """Walk through every policy's term without valuing it, and say which cannot be projected."""

    def faults(product: Product, rows: pd.DataFrame) -> list[Finding] | None:
        findings = solve(model, product, rows, Scope.CHECK).findings
        for name, variant in variants.items():
            if not findings and variant.basis is not model.basis:
                findings = _in_variant(name, solve(variant, product, rows, Scope.CHECK).findings)
        return findings or None

    return _without_faults(model, policies, faults)[1]


def bonus_books(model: Model, policies: pd.DataFrame, variants: Mapping[str, Model]) -> purchases.Books:
    """The sums of the with-profit policies that can be projected, in the close and its variants."""

    def books(product: Product, rows: pd.DataFrame) -> purchases.Books | list[Finding]:
        models, solutions = {CLOSE: model, **variants}, {}
        for case, varied in models.items():
            scope = Scope.CLOSE if case == CLOSE else Scope.CAPITAL
            solutions[case] = solve(varied, product, rows, scope, groups=np.arange(len(rows)))
            if solutions[case].findings:
                return solutions[case].findings
        reserves = solutions[CLOSE].figures["technical_reserve"]
        return purchases.added(
            purchases.books_of(case, Batch(models[case], product, rows), solution, reserves)
            for case, solution in solutions.items()
        )

    sharing = [code for code, product in enumerate(model.products.values()) if product.bonus]
    policies = policies[policies[PRODUCT].isin(sharing)]
    parts = (policies.iloc[first : first + _ROWS_APART] for first in range(0, len(policies), _ROWS_APART))
    return purchases.added(found for part in parts for found in _without_faults(model, part, books)[0])


def value_policies(
    model: Model,
    policies: pd.DataFrame,
    variants: Mapping[str, Model] | None = None,
    bonus: Weights | None = None,
) -> tuple[Valuation | None, list[Finding]]:
    """Value the policies that can be projected, if any, and say why the others cannot. Labels must rise.

    `variants` are models with other curves or forces. A policy must be projected in all, or in none.
    With-profit policies need the weights that have been declared for their `bonus`.
    """
    variants = variants or {}
    parts: list[Valuation]
    work = functools.partial(_value_alike, model, variants, bonus or {})
    parts, findings = _without_faults(model, policies, work)
    if not parts:
        return None, findings
    return Valuation(
        pd.concat([part.values for part in parts]).sort_index(kind="stable"),
        pd.concat([part.reserves for part in parts]).sort_index(kind="stable"),
        pd.concat([part.sums_at_risk for part in parts]).sort_index(kind="stable"),
        sums.add(part.sums for part in parts),
        {name: [check for part in parts for check in part.checks[name]] for name in CHECKS},
        {name: sums.add(part.variants[name] for part in parts) for name in variants},
    ), findings


def answer(model: Model, policies: pd.DataFrame, question: Question) -> tuple[pd.DataFrame, int]:
    """The sum of the answers of policies that have been valued before, and how many rows gave one."""
    batches = _without_faults(model, policies, functools.partial(Batch, model))[0]
    return added(map(question, batches)), sum(map(len, batches))


def _value_alike(
    model: Model, variants: Mapping[str, Model], bonus: Weights, product: Product, policies: pd.DataFrame
) -> Valuation | list[Finding]:
    future = policies["policy_time"].to_numpy() < -TOLERANCE
    batch = Batch(model, product, policies)
    pairs = policies[COHORT].to_numpy(dtype=np.int64) * len(model.states) + policies[STATE].to_numpy()
    pairs, groups = np.unique(pairs, return_inverse=True)
    counts = batch.counts
    cohorts, states = np.divmod(pairs, len(model.states))

    def solved(model: Model, scope: Scope) -> Rows:
        run = functools.partial(solve, model, product, policies, scope, counts=counts, groups=groups)
        gross = run()
        ceded = not gross.findings and is_ceded(model.treaties, product, policies).any()
        return Rows(model, product, policies, gross, run(net=True) if ceded else gross)

    def with_bonus(case: str, rows: Rows) -> Rows:
        if not product.bonus:
            return rows
        return replace(rows, bonus=benefits_of(case, rows.batch, bonus))

    rows, varied = solved(model, Scope.CLOSE), {}
    if rows.gross.findings:
        return rows.gross.findings
    for name, variant in variants.items():
        varied[name] = solved(variant, Scope.CAPITAL)
        if varied[name].gross.findings:
            return _in_variant(name, varied[name].gross.findings)
    rows = with_bonus(CLOSE, rows)
    exposed = {
        name: Sums(sums.for_capital(with_bonus(name, x), cohorts) | funds.shocks(x))
        for name, x in varied.items()
    }

    discretionary = rows.bonus.present_values.sum(axis=0) if rows.bonus else 0.0
    columns, analysed = risk.of_batch(batch, rows.gross, cohorts, discretionary)
    analysed |= matching.of_rows(rows) | profit.of_rows(rows, bonus)
    analysed |= funds.of_rows(rows, groups, cohorts)
    values = rows.values().assign(**columns, future_business=future)
    checks = [
        accuracy.forward_against_backward(rows),
        accuracy.halved_steps(model, product, policies, rows.gross),
        *map(simulation_checks(rows).get, LIMITS),
    ]
    return Valuation(
        values,
        rows.reserves(),
        rows.sums_at_risk(),
        Sums(sums.of_rows(rows, values, groups, cohorts, states).tables | analysed),
        {name: [check] if check else [] for name, check in zip(CHECKS, checks, strict=True)},
        exposed,
    )
