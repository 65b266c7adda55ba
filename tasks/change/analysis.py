"""Works out the movement between two stored closes."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from thiele.tasks.change.buckets import Buckets
from thiele.tasks.change.stored_close import StoredClose
from thiele.tasks.problems import BadInput, InputProblem, counted
from thiele.tasks.report.headline import flags
from thiele.valuation.movement import solvency, steps
from thiele.valuation.movement.ageing import Period
from thiele.valuation.movement.movement import CLOSING, OPENING, REGROUPED, Movement, Sums
from thiele.valuation.movement.stages import Stages
from thiele.valuation.movement.steps import Step
from thiele.valuation.movement.waterfall import Line, Waterfall, remainder
from thiele.valuation.solver.black import obstacle

LIMIT = 0.001
"""Of the unexplained part, as a share of the gross value."""

_ALWAYS_SHOWN = (steps.UNWINDING, steps.NEW_BUSINESS, steps.EXITS, steps.STATE_CHANGES)
_ROUNDING = 1e-13  # of the gross value: a step that is no larger for any cohort has not taken place


@dataclass(frozen=True)
class Analysis:
    old: StoredClose
    new: StoredClose
    steps: list[Step]  # those that have taken place, without the unexplained
    sums: Sums
    without_id: int  # rejected rows of either close whose id could not be read

    @property
    def closes(self) -> dict[str, StoredClose]:
        return {"old": self.old, "new": self.new}

    @cached_property
    def best_estimate(self) -> Waterfall:
        """Its ends are the summaries' figures, so rows that do not add up to them are unexplained too."""
        opening, closing = self.old.summary["best_estimate"], self.new.summary["best_estimate"]
        lines = [
            Line(s.key, s.name, s.group.value, math.fsum(self.sums.steps[s.key]) + 0.0) for s in self.steps
        ]
        last = steps.UNEXPLAINED
        lines.append(Line(last.key, last.name, last.group.value, remainder(opening, lines, closing)))
        return Waterfall("best_estimate", "Best estimate", opening, tuple(lines), closing)

    @cached_property
    def own_funds(self) -> Waterfall | None:
        if any("own_funds" not in close.summary for close in self.closes.values()):
            return None
        old, new = ((close.summary, close.close_file.cases[0].undertaking) for close in self.closes.values())
        return solvency.own_funds(old, new, self.best_estimate)

    @cached_property
    def capital(self) -> list[Waterfall]:
        return solvency.capital(self.old.summary, self.new.summary)

    @property
    def waterfalls(self) -> list[Waterfall]:
        return [self.best_estimate, *filter(None, [self.own_funds]), *self.capital]

    @property
    def leading(self) -> list[Waterfall]:
        """Without those of the risk modules, if there is one of the whole SCR."""
        return self.waterfalls[:3] if self.own_funds else self.waterfalls

    @property
    def gross_value(self) -> float:
        return max(self.old.gross_value, self.new.gross_value)

    @property
    def unexplained(self) -> float:
        return self.best_estimate.lines[-1].amount

    def share(self, amount: float) -> float:
        """Of the gross value, without sign."""
        return abs(amount) / self.gross_value if self.gross_value else float(amount != 0)

    def by(self, *keys: str) -> pd.DataFrame:
        """The best estimate's waterfall for each product or cohort, with the steps' keys as columns."""
        table = self.sums.steps.groupby(list(keys)).sum(numeric_only=True)
        regrouped = [REGROUPED] * bool((table[REGROUPED].abs() > _ROUNDING * self.gross_value).any())
        return table[
            [OPENING, *(step.key for step in self.steps), *regrouped, steps.UNEXPLAINED.key, CLOSING]
        ]

    def warnings(self) -> list[str]:
        """Why the figures should not be signed as they are."""
        found, advice = (
            [],
            "The page says in which policies; compare the two closes there before using these figures.",
        )
        if not self.share(self.unexplained) <= LIMIT:
            share = self.share(self.unexplained)
            found.append(
                f"The unexplained part is {share:.3%} of the gross value, above {LIMIT:.1%}. {advice}"
            )
        elif not (share := self.share(self.sums.unsigned)) <= LIMIT:
            found.append(
                "The policies' unexplained parts offset each other. Without their signs they are "
                f"{share:.3%} of the gross value, above {LIMIT:.1%}. {advice}"
            )
        for name, close in self.closes.items():
            if rejected := close.summary["policies"]["rejected"]:
                found.append(f"Incomplete: the {name} close leaves out {counted(rejected, 'rejected row')}.")
            found += [f"The {name} close: {flag}" for flag in flags(close.summary.get("controls", []))]
        if self.without_id:
            found.append(
                f"No id could be read in {counted(self.without_id, 'rejected row')}. Such a policy counts as "
                "an exit, or as new to the file, if the other close has it."
            )
        return found

    def notes(self) -> list[str]:
        notes = []
        if lacking := [name for name, close in self.closes.items() if "own_funds" not in close.summary]:
            subject = "Neither close has" if len(lacking) == 2 else f"The {lacking[0]} close has no"
            notes.append(f"{subject} assets, so there are no own funds, and of the SCR only life and health.")
        if self.old.summary["rules"] != self.new.summary["rules"]:
            notes.append(
                "The rules of 30 January 2027 apply to the new close only. Their effect is within each line."
            )
        if (names := [close.close_file.company for close in self.closes.values()])[0] != names[1]:
            notes.append(
                f"The closes name different companies: {names[0] or '(none)'} and {names[1] or '(none)'}."
            )
        if self.sums.deferred:
            notes.append(
                f"{counted(self.sums.deferred, 'row')} could not be valued at every step, for want of a "
                "column, a state or a table's row. Their part of those steps is in the next that values them."
            )
        if not self.sums.shared:
            notes.append(
                "No policy is in both closes. If the ids have changed, exits and entries are overstated."
            )
        return notes


def check_order(old: StoredClose, new: StoredClose) -> None:
    problems = []
    if new.day < old.day:
        found = f"this close of {new.day} is earlier than {old.location}, of {old.day}"
        problems.append((found, "Name the earlier close first: thiele change OLD NEW."))
    if new.model.currency != old.model.currency:
        found = f"this close is in {new.model.currency}, but {old.location} is in {old.model.currency}"
        problems.append((found, "Compare two closes in one currency."))
    for close in (old, new):
        for name, product in close.model.products.items():
            if reason := obstacle(close.model, product):
                found = (
                    f"the change of product {name!r} cannot be analysed: it is simulated, because {reason}"
                )
                problems.append((found, "Value that product in a close of its own, and compare the others."))
    if problems:
        raise BadInput(
            InputProblem(file=str(new.location), found=found, fix=fix)
            for found, fix in dict.fromkeys(problems)
        )


def analyse(old: StoredClose, new: StoredClose, scratch: Path, by_policy: Path) -> Analysis:
    """Holds about one partition of each close at a time. Writes each policy's steps to `by_policy`."""
    stages = Stages(old.model, new.model, Period.between(old.day, new.day))
    number = max(math.ceil(c.summary["policies"]["read"] / c.close_file.partition_rows) for c in (old, new))
    earlier, later = (
        Buckets(old, new.day, scratch / "old", number),
        Buckets(new, new.day, scratch / "new", number),
    )
    movement = Movement(stages)
    texts = [(name, pa.string()) for name in ("policy_id", "product", "cohort")]
    amounts = [(key, pa.float64()) for key in (OPENING, *(step.key for step in movement.steps), CLOSING)]
    with pq.ParquetWriter(by_policy, pa.schema(texts + amounts)) as writer:
        for bucket in range(number):
            policies = movement.add(earlier.book(bucket), later.book(bucket)).reset_index()
            writer.write_table(pa.Table.from_pandas(policies, writer.schema, preserve_index=False))
    least, shown = _ROUNDING * max(old.gross_value, new.gross_value), {*_ALWAYS_SHOWN, *stages.steps}
    taken = [s for s in movement.steps[:-1] if s in shown or (movement.sums.steps[s.key].abs() > least).any()]
    return Analysis(old, new, taken, movement.sums, earlier.without_id + later.without_id)
