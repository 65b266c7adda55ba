"""A close as five stages, the same whoever runs them: ingest, partition, value, reduce, report."""

import contextlib
import datetime
import functools
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from thiele.tasks.folder import LOG, REJECTS, TEMPLATES, ResultFolder
from thiele.tasks.ingest.close_file import CloseFile, read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.manifest import INPUTS, as_json, write_manifest
from thiele.tasks.partition import Partition, reject_repeated_ids, write_partition
from thiele.tasks.problems import BadInput, CloseFailed, InputProblem
from thiele.tasks.qrt.csv_files import write_csv_files
from thiele.tasks.qrt.filing import Filing, filing_of
from thiele.tasks.qrt.workbook import write_templates
from thiele.tasks.reduce import Tally, join_rows, summarise
from thiele.tasks.rejects import Rejects, gather
from thiele.tasks.report.content import report_of
from thiele.tasks.report.page import write_page
from thiele.tasks.report.workbook import write_workbook
from thiele.tasks.storage import Address
from thiele.tasks.value import Outcome, check_partition, value_partition
from thiele.valuation.totals import Totals

Mapper: TypeAlias = Callable[[Callable[[Partition], Outcome], Sequence[Partition]], Iterable[Outcome]]
"""Applies a function to every partition, and yields the outcomes in the partitions' order."""

Watcher: TypeAlias = Callable[[str, int, int | None], object]
"""Is told the stage, the rows done in it, and the rows to do if that is known."""


class Close:
    """Use it in a `with` block and call the stages in order. On leaving the block after `report`, the results
    take their place; on an exception the folder stays as it was, and a note on the exception says so.
    """

    close_file: CloseFile
    summary: dict[str, Any]
    rejects: Rejects
    _totals: Totals
    _filing: Filing | None

    def __init__(
        self,
        path: Address,
        out: Path,
        *,
        allow_rejects: bool = False,
        compare_regimes: bool = False,
        watcher: Watcher | None = None,
    ) -> None:
        self.path = path
        self.folder = ResultFolder(out)
        self._origin = Origin(path, self.folder.draft / INPUTS, keep=True)
        self.allow_rejects = allow_rejects
        self.watchers = [watcher] if watcher else []
        self.settings: dict[str, Any] = {
            "allow_rejects": allow_rejects,
            "compare_regimes": compare_regimes,
            "mode": "inline",
        }
        self.partitions: list[Partition] = []
        self.notes: list[str] = []
        self._problems: list[InputProblem] = []  # of whole files: no close can go on with these
        self._bad_rows = False
        self._cohorts: list[str] = []
        self._tally = Tally()
        self._tables: dict[str, pd.DataFrame] = {}
        self._seconds: dict[str, float] = {}
        self._log: list[str] = []

    def __enter__(self) -> "Close":
        self.folder.open()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is not None:
                self._record_failure(error)
            elif "report" in self._seconds:
                self._publish()
        except OSError as failure:
            self._record_failure(failure)
            raise
        finally:
            self.folder.discard()

    @property
    def read(self) -> int:
        return sum(partition.read for partition in self.partitions)

    @property
    def doomed(self) -> bool:
        """Whether the faults found so far fail the close. It then goes on only to find the others."""
        return bool(self._problems) or (self._bad_rows and not self.allow_rejects)

    def log(self, line: str) -> None:
        self._log.append(f"{datetime.datetime.now().astimezone().isoformat(timespec='seconds')} {line}\n")

    def _progress(self, stage: str, done: int, total: int | None) -> None:
        for watcher in self.watchers:
            watcher(stage, done, total)

    @contextlib.contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        self.log(f"{name}: started")
        self._progress(name, 0, self.read or None)
        started = time.perf_counter()
        yield
        self._seconds[name] = time.perf_counter() - started
        self._progress(name, self.read, self.read)
        self.log(f"{name}: done, {self.read:,} rows in {self._seconds[name]:.1f} s")

    def read_close_file(self) -> None:
        """The quick first part of `ingest`, for a caller that wants to know before it starts a cluster."""
        if not hasattr(self, "close_file"):
            self.close_file = read_close_file(self._origin, compare_regimes=self.settings["compare_regimes"])
            self._problems += self.close_file.problems
            self.notes += self.close_file.notes
            if not self._problems:
                self.folder.check_spares(p for p in self._origin.originals.values() if isinstance(p, Path))

    def ingest(self) -> None:
        """Read the close file with its tables and curve, then the policies, a chunk at a time."""
        with self._stage("ingest"):
            self.read_close_file()
            source = self.close_file.policies
            if source is None:
                raise BadInput(self._problems)
            try:
                reader = PolicyReader(self.close_file, source)
                for number, chunk in enumerate(reader.chunks()):
                    self.partitions.append(write_partition(self.folder.work, number, source.name, chunk))
                    self._bad_rows |= bool(chunk.problems)
                    self._progress("ingest", self.read, None)
            except BadInput as error:
                self._problems += error.problems
                return
            finally:
                self.folder.check_spares(p for p in self._origin.originals.values() if isinstance(p, Path))
            self._cohorts = list(reader.cohorts)
            self.notes += reader.notes()
            self.folder.check_spares(p for p in self._origin.originals.values() if isinstance(p, Path))

    def partition(self) -> None:
        """Settle which rows each partition values: an id belongs to the first row that has it."""
        with self._stage("partition"):
            self._bad_rows |= reject_repeated_ids(self.partitions) > 0
            self.settings["partitions"] = len(self.partitions)

    def value(self, mapper: Mapper = map, *, check_only: bool = False) -> None:
        """Value every partition, or only look for faults. Raises `BadInput` with those of all stages."""
        model = self.close_file.model
        stage = "check" if check_only or self.doomed else "value"
        work = (
            functools.partial(value_partition, model, self.close_file.variants, self._cohorts)
            if stage == "value"
            else functools.partial(check_partition, model, self.close_file.variants)
        )
        with self._stage(stage):
            done = 0
            for partition, outcome in zip(self.partitions, mapper(work, self.partitions), strict=True):
                self._tally.add(outcome)
                done += partition.read
                self._progress(stage, done, self.read)
            self._bad_rows |= self._tally.rejected > 0
            self.rejects = gather(
                self.folder.draft / REJECTS, self._problems, (p.rejects() for p in self.partitions)
            )
        if self.doomed or not any(self._tally.valued):
            raise BadInput(self.rejects.examples, self.rejects.faults)

    def reduce(self) -> None:
        with self._stage("reduce"):
            model, draft = self.close_file.model, self.folder.draft
            self._totals = totals = self._tally.totals(self.close_file, self._cohorts)
            self.summary = summarise(self.close_file, totals, self._tally, self.read, self.rejects.rows)
            valued = [
                partition for partition, rows in zip(self.partitions, self._tally.valued, strict=True) if rows
            ]
            join_rows(valued, draft, self.summary, model.future_business)
            self._tables = totals.tables()
            for name, table in self._tables.items():
                table.to_parquet(draft / f"{name}.parquet", index=False)
            self._fill_templates()
            self.summary["notes"] = self.notes
            (draft / "summary.json").write_bytes(as_json(self.summary))

    def _fill_templates(self) -> None:
        company, flows = self.close_file.company, self._tables["cash_flows"]
        self._filing = filing_of(company, self._totals.solvency, self.summary, flows)
        if self._filing:
            checked = self._filing.checked
            self.summary["templates"] = {"identities": checked.identities, "largest_gap": checked.largest_gap}
            self.notes += checked.notes
            write_csv_files(self._filing, self.folder.draft / TEMPLATES)

    def report(self) -> None:
        with self._stage("report"):
            report = report_of(self.close_file, self.summary, self._tables, self.rejects, self._origin.files)
            write_page(report, self.folder.draft / "report.html")
            write_workbook(report, self.folder.draft / "report.xlsx")
            if self._filing:
                write_templates(self._filing, self.folder.draft / TEMPLATES / "templates.xlsx")

    def run_inline(self) -> None:
        for stage in (self.ingest, self.partition, self.value, self.reduce, self.report):
            stage()

    def _publish(self) -> None:
        draft = self.folder.draft
        (draft / LOG).write_text("".join(self._log), "utf-8")
        write_manifest(
            draft,
            {
                "close_file": self._origin.name,
                "inputs": self._origin.files,
                "settings": self.settings,
                "seconds": self._seconds,
            },
            "",
        )
        self.folder.publish()

    def _record_failure(self, error: BaseException) -> None:
        folder, rejects = self.folder, self.folder.draft / REJECTS
        expected = isinstance(error, BadInput | CloseFailed) and error.__cause__ is None
        self.log(f"failed: {error if expected else ''.join(traceback.format_exception(error))}")
        with contextlib.suppress(OSError):  # the first failure is the one to report
            if isinstance(error, BadInput) and not rejects.exists():
                gather(rejects, error.problems, [])
            folder.keep_failure("".join(self._log))
            listed = f"All faults are in {folder.failed / REJECTS}. " if isinstance(error, BadInput) else ""
            error.add_note(f"{listed}The log is {folder.failed / LOG}.")
        if folder.earlier_files():
            error.add_note(
                f"{folder.path} still holds an earlier close: its figures are not from this input."
            )
