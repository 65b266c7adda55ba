"""Adds up the partitions, and checks that nothing has been lost on the way."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from thiele.tasks.drivers import drivers_summary
from thiele.tasks.ingest.close_file import CloseFile
from thiele.tasks.manifest import FORMAT_VERSION
from thiele.tasks.partition import Partition
from thiele.tasks.problems import CloseFailed, Places
from thiele.tasks.value import ROW
from thiele.tasks.valued import Outcome, Result
from thiele.valuation.bonus.declaration import Declaration
from thiele.valuation.close import sums
from thiele.valuation.close.accuracy import DURATION_LIMIT, Check, worst
from thiele.valuation.close.portfolio import CHECKS
from thiele.valuation.close.survey import Survey
from thiele.valuation.close.totals import Totals

_BY_POLICY = ("policies", "reserves", "sums_at_risk")
_PENDING_ROWS = 500_000  # of sums, before they are added up
_FAILURES = {
    "forward_backward": (
        "the value of the cash flows and the reserve differ by {error} of the gross value in {place}, "
        "where {limit} is allowed. Look for amounts or rates of an extreme size; otherwise this is a fault "
        "in Thiele"
    ),
    "halved_steps": "halving the steps shows an error of {error} of the gross value in {place}, "
    "where {limit} is allowed. Set numerics: {{refinement: 2}} in the close file, or a higher one",
}
_AT_A_DURATION = (
    " An annual rate that becomes 1 at some duration is the exception: write that in the amounts."
)


class Tally:
    """Adds the outcomes in the partitions' order, however they arrive, and keeps only their running sum."""

    def __init__(self) -> None:
        self.valued: list[int] = []
        self.rejected: list[int] = []
        self._early: dict[int, Outcome] = {}
        self.checks: dict[str, list[Check]] = {name: [] for name in CHECKS}
        self._sums: list[sums.Sums] = []
        self._variants: dict[str, sums.Sums] = {}

    def add(self, number: int, outcome: Outcome) -> None:
        if number < len(self.valued) or number in self._early:
            raise CloseFailed(f"Partition {number} came back twice. This is a fault in Thiele.")
        self._early[number] = outcome
        while len(self.valued) in self._early:
            self._add_next(self._early.pop(len(self.valued)))

    @property
    def partitions(self) -> int:
        return len(self.valued) + len(self._early)

    def _add_next(self, outcome: Outcome) -> None:
        self.valued.append(outcome.valued)
        self.rejected.append(outcome.rejected)
        for name, checks in outcome.checks.items():
            self.checks[name] += checks
        self._sums.append(outcome.sums)
        added, *pending = (sum(map(len, part.tables.values())) for part in self._sums)
        if sum(pending) > max(_PENDING_ROWS, 2 * added):
            self._sums = [sums.add(self._sums)]
        for name, part in outcome.variants.items():
            self._variants[name] = sums.add([self._variants.get(name, sums.Sums()), part])

    @functools.cached_property
    def added(self) -> sums.Sums:
        """Read it once all outcomes are in."""
        return sums.add(self._sums)

    def totals(
        self, close_file: CloseFile, cohorts: Sequence[str], survey: Survey, bonus: Declaration
    ) -> Totals:
        """Raises `NoAnswer` if the close file asks for what these figures do not allow."""
        return Totals(close_file.cases, self.added, self._variants, cohorts, survey, bonus)


def _accuracy(checks: Mapping[str, list[Check]], places: Places) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, failure in _FAILURES.items():
        check = worst(checks[name])
        figures[name] = check and {"error": check.error, "limit": check.limit, "policies": check.policies}
        if check and not check.passed:
            details = {
                "error": f"{check.error:.1e}",
                "limit": f"{check.limit:g}",
                "place": places.whole(check.row),
            }
            hint = _AT_A_DURATION * (check.limit == DURATION_LIMIT)
            raise CloseFailed(f"The accuracy check failed: {failure.format(**details)}.{hint}")
    return figures


def _numbers(figures: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{inner}", number) for inner, number in _numbers(value))
        elif isinstance(value, float):
            yield name, value


def summarise(
    close_file: CloseFile, totals: Totals, tally: Tally, read: int, rejected: int
) -> dict[str, Any]:
    """The content of summary.json. Raises `CloseFailed` if a check fails."""
    valued = sum(tally.valued)
    if read != valued + rejected:
        raise CloseFailed(f"{read:,} policies were read, but {valued:,} valued and {rejected:,} rejected.")
    summary = {
        "format_version": FORMAT_VERSION,
        "company": close_file.company,
        "valuation_date": close_file.valuation_date.isoformat(),
        "currency": close_file.currency,
        "policies": {"read": read, "valued": valued, "rejected": rejected},
        "checks": _accuracy(tally.checks, close_file.places),
        "controls": [],
        "to_confirm": close_file.to_confirm,
        **totals.figures(),
        **drivers_summary(close_file.model, tally.checks, tally.added.tables["scenario_values"]),
    }
    if overflows := [name for name, number in _numbers(summary) if not math.isfinite(number)]:
        raise CloseFailed(
            f"{overflows[0]} is not a finite number. Look for amounts or counts of an extreme size."
        )
    return summary


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    names = [name for name in ("cohort", "product", "state", "source", "target") if name in schema.names]
    return pq.ParquetWriter(path, schema, use_dictionary=names)


def _in_the_files_order(window: Sequence[Partition]) -> dict[str, pa.Table]:
    parts = [{name: result.table(name) for name in _BY_POLICY} for result in map(Result, window)]
    tables = {}
    for name in _BY_POLICY:
        table = pa.concat_tables(part.pop(name) for part in parts).replace_schema_metadata()
        rows, table = table[ROW].to_numpy(), table.drop_columns(ROW)
        tables[name] = table if (rows[1:] >= rows[:-1]).all() else table.take(rows.argsort(kind="stable"))
    return tables


def join_rows(
    partitions: Sequence[Partition], folder: Path, summary: Mapping[str, Any], future_business: bool
) -> None:
    """Write the tables that have rows by policy, and reconcile what was written with the summary."""
    rows, reserves, total, gross = 0, 0, 0.0, 0.0
    with contextlib.ExitStack() as files:
        writers: dict[str, pq.ParquetWriter] = {}
        for _, window in itertools.groupby(partitions, lambda partition: partition.window):
            tables = _in_the_files_order(list(window))
            for name, table in tables.items():
                if name not in writers:
                    writers[name] = files.enter_context(_writer(folder / f"{name}.parquet", table.schema))
                writers[name].write_table(table)
            values, future = tables["policies"]["best_estimate"], tables["policies"]["future_business"]
            rows, reserves = rows + len(values), reserves + len(tables["reserves"])
            total += pc.sum(values if future_business else values.filter(pc.invert(future))).as_py() or 0
            gross += pc.sum(pc.abs(values)).as_py()
    gross += abs(summary["pv_premium"])
    if (
        rows != summary["policies"]["valued"]
        or reserves < rows
        or not abs(total - summary["best_estimate"]) <= 1e-9 * gross
    ):
        raise CloseFailed(
            f"The {rows:,} rows written add up to {total:,.2f}, but {summary['policies']['valued']:,} "
            f"policies were valued at {summary['best_estimate']:,.2f}."
        )
