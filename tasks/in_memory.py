"""The steps of a close on frames instead of files."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from thiele.tasks.ids import repeated_ids
from thiele.tasks.ingest.close_file import interpret
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.problems import BadInput
from thiele.tasks.reduce import Tally, summarise
from thiele.tasks.rejects import frame_of
from thiele.tasks.results import Results
from thiele.tasks.rounds import refusals
from thiele.tasks.scenarios import ScenarioTests
from thiele.tasks.value import ROW, policy_tables, problems_of
from thiele.tasks.valued import Outcome
from thiele.valuation.bonus import purchases
from thiele.valuation.bonus.declaration import declare, simulate
from thiele.valuation.close.portfolio import answer, bonus_books, value_policies
from thiele.valuation.close.survey import Question, added
from thiele.valuation.replication.results import Replicas


def value_in_memory(content: dict[str, Any], frames: Mapping[str, pd.DataFrame]) -> Results:
    """`content` is a close file's, and `frames` are the files that it names."""
    close_file = interpret(Document("arguments", content), frames)
    model, source = close_file.model, close_file.policies
    if close_file.problems or source is None:
        raise BadInput(close_file.problems)
    reader = PolicyReader(close_file, source)
    tally, read, problems, parts = Tally(), 0, [], []
    chunks = list(reader.chunks())
    with refusals(close_file):
        books = purchases.added(bonus_books(model, chunk.policies, close_file.variants) for chunk in chunks)
        bonus = declare(close_file.cases, books, lambda shares: map(simulate, shares))
    first_rows: dict[str, int] = {}
    for number, chunk in enumerate(chunks):
        with refusals(close_file):
            valuation, findings = value_policies(model, chunk.policies, close_file.variants, bonus.weights)
        read += chunk.read
        problems += [*chunk.problems, *repeated_ids(chunk.ids, first_rows, source.places).values()]
        problems += problems_of(findings, chunk.policies, source.places)
        tally.add(number, Outcome.of(valuation, len(findings)) if valuation else Outcome(0, len(findings)))
        if valuation:
            parts.append(policy_tables(model, dict(enumerate(reader.cohorts)), chunk.policies, valuation))
    if problems:
        raise BadInput(sorted(problems, key=lambda problem: problem.row or 0))

    def survey(question: Question) -> pd.DataFrame:
        return added(answer(model, chunk.policies, question)[0] for chunk in chunks)

    with refusals(close_file):
        totals = tally.totals(close_file, list(reader.cohorts), survey, bonus)
        replicas = Replicas(model, tally.added.tables, bonus, survey)
    summary = summarise(close_file, totals, tally, read, 0) | {"notes": close_file.notes + reader.notes()}
    rows = {
        name: pd.concat([part[name] for part in parts], ignore_index=True).drop(columns=ROW)
        for name in parts[0]
    }
    tests = ScenarioTests(model, tally.added)
    tables = rows | totals.tables() | tests.tables | replicas.tables
    return Results(summary | tests.figures | replicas.figures, rejects=frame_of([]), **tables)
