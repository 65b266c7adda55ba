"""What a worker does with one partition."""

from collections.abc import Mapping, Sequence

import pandas as pd

from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.partition import Partition
from thiele.tasks.problems import InputProblem, Places
from thiele.tasks.rejects import frame_of
from thiele.tasks.valued import Outcome, write_result
from thiele.valuation.bonus.declaration import Weights
from thiele.valuation.close.portfolio import Valuation, check_policies, value_policies
from thiele.valuation.model.model import COHORT, PRODUCT, STATE, Model
from thiele.valuation.solver.faults import Finding

ROW = "row number"


def problems_of(findings: list[Finding], policies: pd.DataFrame, places: Places) -> list[InputProblem]:
    ids = policies[POLICY_ID].iloc[[finding.position for finding in findings]]
    return [
        places.problem(row, f.found, f.fix, column=f.column, policy_id=policy_id)
        for f, row, policy_id in zip(findings, ids.index.tolist(), ids, strict=True)
    ]


def _names(labels: Sequence[str], codes: pd.Series) -> pd.Series:
    return pd.Series(pd.array(list(labels), dtype="str").take(codes.to_numpy()), codes.index)


def policy_tables(
    model: Model, cohorts: Mapping[int, str], policies: pd.DataFrame, valuation: Valuation
) -> dict[str, pd.DataFrame]:
    """The rows of `policies.parquet`, `reserves.parquet` and `sums_at_risk.parquet`, each with its `ROW`."""
    valued = policies if len(policies) == len(valuation.values) else policies.loc[valuation.values.index]
    places = pd.Series(pd.Index(list(cohorts)).get_indexer(pd.Index(valued[COHORT])), valued.index)
    keys = {
        "policy_id": valued[POLICY_ID],
        "cohort": _names(list(cohorts.values()), places),
        "product": _names(list(model.products), valued[PRODUCT]),
        "state": _names(model.states, valued[STATE]),
        "count": valued["count"],
    }

    def named(table: pd.DataFrame, *states: str) -> pd.DataFrame:
        table = table.assign(**{state: _names(model.states, table[state]).array for state in states})
        table.insert(0, "policy_id", valued[POLICY_ID].array.take(valued.index.searchsorted(table.index)))
        return table

    tables = {
        "policies": pd.concat([pd.DataFrame(keys), valuation.values], axis=1),
        "reserves": named(valuation.reserves, "state"),
        "sums_at_risk": named(valuation.sums_at_risk, "source", "target"),
    }
    return {name: table.reset_index(names=ROW) for name, table in tables.items()}


def check_partition(model: Model, variants: Mapping[str, Model], partition: Partition) -> Outcome:
    policies = partition.policies()
    findings = check_policies(model, policies, variants)
    outcome = Outcome(len(policies) - len(findings), len(findings))
    write_result(partition, outcome, {"rejects": frame_of(problems_of(findings, policies, partition.places))})
    return outcome


def value_partition(
    model: Model, variants: Mapping[str, Model], partition: Partition, bonus: Weights | None = None
) -> Outcome:
    policies = partition.policies()
    valuation, findings = value_policies(model, policies, variants, bonus)
    outcome = Outcome.of(valuation, len(findings)) if valuation else Outcome(0, len(findings))
    rows = policy_tables(model, partition.cohorts, policies, valuation) if valuation else {}
    rows["rejects"] = frame_of(problems_of(findings, policies, partition.places))
    write_result(partition, outcome, rows)
    return outcome
