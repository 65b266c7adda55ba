"""Counts the histories in chunks, here or on a cluster, and makes the fits."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from thiele.tasks.experience.histories import Histories
from thiele.tasks.experience.sequence import refusal
from thiele.tasks.experience.study_file import StudyFile
from thiele.tasks.mapping import Mapper, in_order, in_turn
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.value import problems_of
from thiele.valuation.experience.exposure import Tally, add, tally
from thiele.valuation.experience.fit import Fitted
from thiele.valuation.experience.priors import PhaseType
from thiele.valuation.experience.study import PROFILE, Study
from thiele.valuation.model.formula import text_column
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.faults import Finding

ALL = "(all)"


@dataclass(frozen=True)
class Chunk:
    """It travels to its worker whole, so the cluster needs no shared storage."""

    number: int
    spells: pd.DataFrame


def _count(study: Study, chunk: Chunk) -> Tally:
    return tally(study, chunk.spells)


class Analysis:
    """`cells` and `at_risk` have the cohort, the move, the policy columns and the band numbers."""

    def __init__(self, file: StudyFile, histories: Histories, mapper: Mapper = in_turn) -> None:
        self.file, self.histories = file, histories
        self.notes = [*file.notes, *histories.notes]
        total = self._total(mapper)
        self.cells = self._labelled(total.cells[0])
        self.at_risk = self._labelled(total.at_risk[0]) if total.at_risk else None
        self.fits: list[Fitted] = []
        self.tables: dict[str, pd.DataFrame] = {}  # by fit
        for fit in file.fits:
            try:
                self.fits.append(Fitted(fit, file.study, self.cells))
                self.tables[fit.name] = self.fits[-1].table()
            except NoAnswer as error:
                file.document.fault(("fits", fit.name), error.found, error.fix)
        if file.document.problems:
            raise BadInput(file.document.problems)
        self._remark()

    def _total(self, mapper: Mapper) -> Tally:
        spells, size = self.histories.spells, self.file.partition_rows
        chunks = [
            Chunk(i, spells.iloc[first : first + size]) for i, first in enumerate(range(0, len(spells), size))
        ]
        problems: list[InputProblem] = []

        def tallies() -> Iterator[Tally]:
            counted = in_order(mapper, functools.partial(_count, self.file.study), chunks)
            for chunk, sums in zip(chunks, counted, strict=True):
                problems.extend(self._problems(chunk, sums.findings) if sums.findings else ())
                yield sums

        total = add(tallies())
        if problems:
            raise refusal(problems)
        return total

    def _problems(self, chunk: Chunk, findings: list[Finding]) -> list[InputProblem]:
        """The valuation's t means nothing to the reader of a history."""
        return [
            replace(
                problem,
                policy_id=problem.policy_id if isinstance(problem.policy_id, str) else None,
                found=re.sub(r" at t = \S+", " within the spell", problem.found),
            )
            for problem in problems_of(findings, chunk.spells, self.file.histories.places)
        ]

    def _labelled(self, sums: pd.DataFrame) -> pd.DataFrame:
        profiles, moves = (
            self.histories.profiles,
            pd.DataFrame(self.file.study.moves, columns=["rate", "source", "target"]),
        )
        parts = [profiles[text_column(name)].astype(str) for name in self.file.cohorts]
        cohorts = functools.reduce(lambda left, right: left + "/" + right, parts) if parts else ALL
        moves[text_column("rate")] = moves["rate"]
        moves[text_column("move")] = moves["source"] + " -> " + moves["target"]
        labels = (
            profiles.assign(cohort=cohorts).astype({"cohort": "category"}).iloc[sums[PROFILE]],
            moves.astype("category").iloc[sums["move"]],
            sums.drop(columns=[PROFILE, "move"]),
        )
        return pd.concat([part.reset_index(drop=True) for part in labels], axis=1)

    def _remark(self) -> None:
        cells = self.cells
        for rate in cells["rate"][np.isinf(cells["expected"])].unique():
            self.notes.append(
                f"Policies have stayed where the annual rate {rate!r} is 1, "
                f"so the totals that hold those cells have no expected moves."
            )
        unexpected = cells[(cells["expected"] == 0) & (cells["exposure"] > 0) & (cells["occurrences"] > 0)]
        for rate in unexpected["rate"].unique():
            self.notes.append(f"Some moves of the rate {rate!r} happened in cells in which it is 0.")
        if self.file.study.model and self.at_risk is None:
            self.notes.append("No move that was at risk has a technical rate, so there are no sums at risk.")
        for fitted in self.fits:
            name, prior = fitted.fit.name, fitted.estimate.prior
            if fitted.fit.group and not prior:
                self.notes.append(
                    f"Fit {name!r}: the groups differ no more than by chance, so every factor is 1."
                )
            elif isinstance(prior, PhaseType) and prior.variance * len(prior.initial) < 1.01:
                self.notes.append(
                    f"Fit {name!r}: the prior is as narrow as its phases allow, so the groups' own "
                    "experience may have too much weight. Use more phases, or a gamma prior."
                )
