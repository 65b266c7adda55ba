"""Finds the policies that a back-test is to follow, and refuses what it cannot."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.tasks.ids import repeated_ids
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.ingest.files.source import Sources
from thiele.tasks.ingest.policies import POLICY_ID, PolicyReader
from thiele.tasks.problems import BadInput, InputProblem, choose_from, shown
from thiele.tasks.value import problems_of
from thiele.valuation.backtest.trial import Trial, dates_a_year, obstacle
from thiele.valuation.model.model import COHORT, PRODUCT
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.equivalence import with_equivalence

_MOST_PROBLEMS = 20
_MOST_LIVES = 1e12  # of a row


@dataclass(frozen=True)
class Request:
    """The policies are those of the cohorts and those with the ids; with neither, all."""

    cohorts: Sequence[str] = ()
    ids: Sequence[str] = ()
    rebalancings: int = 12  # a year
    scenarios: int | None = None  # None: the close file's
    without_bonus: bool = False  # whether with-profit policies are followed for their guaranteed benefits


def trial_of(close_file: CloseFile, request: Request) -> tuple[Trial, list[str]]:
    """With the notes on it."""
    model, source = close_file.model, close_file.policies
    if close_file.problems or source is None:
        raise BadInput(close_file.problems)
    if request.scenarios:
        model = replace(model, economy=replace(model.economy, scenarios=request.scenarios))
    reader = PolicyReader(close_file, source)
    policies, problems = _chosen(reader, source, request), _market_problems(close_file, request)
    batches, products = [], list(model.products.values())
    for code in np.unique(policies[PRODUCT]):
        product = products[code]
        batch = Batch(model, product, policies[policies[PRODUCT] == code])
        if not len(batch := batch[np.flatnonzero(batch.counts)]):
            continue
        reason, fix = obstacle(model, product), "Choose policies of other products with --cohort or --policy."
        if product.bonus and not (reason or request.without_bonus):
            reason = "its future bonus has no formula for its value at later dates"
            fix = "Add --without-bonus to follow the benefits that are guaranteed now."
        if reason:
            found = f"a back-test cannot follow this product, because {reason}"
            problems.append(
                InputProblem(file=close_file.name, key=f"products.{product.name}", found=found, fix=fix)
            )
        elif isinstance(priced := with_equivalence(model, product, batch.policies), list):
            problems += problems_of(priced, batch.policies, source.places)
        else:
            batches.append(replace(batch, policies=priced))
    if problems:
        raise BadInput(problems)
    if not batches:
        raise source.refusal("none of the chosen policies counts in the close", "Choose others.")
    counts, notes = np.concatenate([batch.counts for batch in batches]), reader.notes()
    if counts.max() > _MOST_LIVES:
        raise source.refusal(f"a count of {counts.max():g} is more than can be drawn", "Correct it.")
    if np.any(counts % 1):
        notes.append(
            "A count that is not whole is drawn as the next whole number of lives, each weighing less."
        )
    if not model.hedging.short_rate.volatility:
        notes.append("Interest is not random, so bonds remove no risk. Give market.short_rate a volatility.")
    trial = Trial(model, batches, request.rebalancings)
    if trial.has_scenarios:
        notes.append("Each path draws one of the basis's scenarios, and the hedges know it from after t = 0.")
    return trial, notes


def _chosen(reader: PolicyReader, source: Sources, request: Request) -> pd.DataFrame:
    """A bad row may belong to any cohort, so it is passed over only if ids alone are asked for."""
    parts, problems, ids = [], [], [policy_id.strip() for policy_id in request.ids]
    first_rows: dict[str, int] = {}
    for chunk in reader.chunks():
        faults = [*chunk.problems, *repeated_ids(chunk.ids, first_rows, source.places).values()]
        problems += [fault for fault in faults if request.cohorts or not ids or fault.policy_id in ids]
        codes = [reader.cohorts.get(name, -1) for name in request.cohorts]
        asked = chunk.policies[COHORT].isin(codes) | chunk.policies[POLICY_ID].isin(ids)
        parts.append(chunk.policies[asked] if ids or codes else chunk.policies)
    for name in (name for name in request.cohorts if name not in reader.cohorts):
        found, fix = f"no policy is in the cohort {shown(name)}", choose_from(name, sorted(reader.cohorts))
        problems.append(InputProblem(file=source.name, found=found, fix=fix))
    for policy_id in (policy_id for policy_id in ids if policy_id not in first_rows):
        found, fix = f"no row has the id {shown(policy_id)}", "Give it as the file has it."
        problems.append(InputProblem(file=source.name, column="policy_id", found=found, fix=fix))
    if problems:
        raise BadInput(problems[:_MOST_PROBLEMS], len(problems))
    return pd.concat(parts)


def _market_problems(close_file: CloseFile, request: Request) -> list[InputProblem]:
    model, a_year, faults = close_file.model, dates_a_year(request.rebalancings), {}
    if model.economy.gaussian_rate is None:
        faults["market"] = (
            "a back-test needs the values with tax in every scenario, which this model has no formula for",
            "Use a hull_white short rate.",
        )
    for maturity in model.hedging.bonds:
        if not np.isclose(maturity * a_year, max(round(maturity * a_year), 1), rtol=0, atol=1e-6):
            faults["hedging.bonds"] = (
                f"the maturity {maturity:g} falls between two of the back-test's {a_year} dates a year",
                "Choose another maturity, or another --rebalance.",
            )
    return [
        InputProblem(file=close_file.name, key=key, found=found, fix=fix)
        for key, (found, fix) in faults.items()
    ]
