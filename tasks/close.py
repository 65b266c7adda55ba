"""A close as seven stages, the same whoever runs them: ingest, partition, value, analyse, reduce, report and
publish."""

import datetime
import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import pandas as pd

from thiele.tasks import controls
from thiele.tasks.bonus import declare_bonus
from thiele.tasks.failure import record_failure
from thiele.tasks.folder import ResultFolder
from thiele.tasks.identity import IDENTITY
from thiele.tasks.ingest.close_file import CloseFile, read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.tasks.manifest import INPUTS, LOG, REJECTS, SUMMARY, TEMPLATES, as_json, write_manifest
from thiele.tasks.mapping import Mapper, in_order, in_turn
from thiele.tasks.partition import Partition, Partitions
from thiele.tasks.problems import BadInput, InputProblem, counted
from thiele.tasks.progress import Progress, Watcher
from thiele.tasks.qrt.csv_files import write_csv_files
from thiele.tasks.qrt.filing import Filing, filing_of
from thiele.tasks.qrt.workbook import write_templates
from thiele.tasks.reduce import Tally, join_rows, summarise
from thiele.tasks.rejects import Rejects, gather
from thiele.tasks.report.content import report_of
from thiele.tasks.report.headline import drafts, flags, warnings
from thiele.tasks.report.page import write_page
from thiele.tasks.report.workbook import write_workbook
from thiele.tasks.rounds import Rounds, refusals
from thiele.tasks.scenarios import ScenarioTests, share_scenarios
from thiele.tasks.status import Status, now
from thiele.tasks.storage import Address, locate, remove
from thiele.tasks.value import check_partition, value_partition
from thiele.tasks.valued import Outcome, Result, kept_outcome
from thiele.valuation.bonus.declaration import Declaration
from thiele.valuation.close.totals import Totals
from thiele.valuation.close.work import Work
from thiele.valuation.replication.results import Replicas


class Close:
    """Use it in a `with` block and call the stages in order. Until `publish` the result folder stays as it
    was; on an exception, notes on it say what is where.
    """

    close_file: CloseFile
    summary: dict[str, Any]
    rejects: Rejects
    manifest_hash = ""
    _filing: Filing | None
    _totals: Totals
    _scenario_tests: ScenarioTests
    _replicas: Replicas

    def __init__(
        self,
        address: Address,
        out: Address,
        *,
        allow_rejects: bool = False,
        compare_regimes: bool = False,
        resume: bool = False,
        valuation_date: datetime.date | None = None,
        watcher: Watcher | None = None,
    ) -> None:
        self.status = Status(str(locate(address)))
        self.folder = folder = ResultFolder(out, self.status)
        self.progress = Progress(self.status, folder, lambda: self.read)
        self.progress.watchers += [watcher] if watcher else []
        self.settings: dict[str, Any] = {
            "allow_rejects": allow_rejects,
            "compare_regimes": compare_regimes,
            "resume": resume,
            "mode": "inline",
        }
        self.partitions = Partitions(folder.shared, folder.local)
        self.notes: list[str] = []
        self._origin = Origin(address, folder.draft / INPUTS, keep=True)
        self._valuation_date = valuation_date
        self._problems: list[InputProblem] = []  # of whole files: no close can go on with these
        self._bad_rows = False
        self._basis = ""
        self._cohorts: list[str] = []
        self._controls: list[controls.Finding] = []
        self._tally = Tally()
        self._bonus = Declaration()
        self._tables: dict[str, pd.DataFrame] = {}

    def __enter__(self) -> "Close":
        self.folder.open()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            if error is not None and self.manifest_hash and self.folder.holds(self.manifest_hash):
                error.add_note(f"The close itself had finished, and is whole in {self.folder.path}.")
            elif error is not None:
                record_failure(error, self.folder, self.progress, self.status)
        finally:
            self.folder.leave()

    @property
    def read(self) -> int:
        return self.partitions.read

    @property
    def valued(self) -> int:
        """How many partitions are done."""
        return self._tally.partitions

    @property
    def doomed(self) -> bool:
        """Whether the faults found so far fail the close. It then goes on only to find the others."""
        return bool(self._problems) or (self._bad_rows and not self.settings["allow_rejects"])

    @property
    def flags(self) -> list[str]:
        """Of the close file, and of the controls on the policies."""
        return drafts(self.close_file.to_confirm) + flags([finding.entry for finding in self._controls])

    def read_close_file(self) -> None:
        """The quick first part of `ingest`, for a caller that wants to know before it starts a cluster."""
        if hasattr(self, "close_file"):
            return
        if self.settings["resume"]:
            self.progress.lines.insert(0, self.folder.earlier_log())
        self.close_file = close_file = read_close_file(
            self._origin, compare_regimes=self.settings["compare_regimes"], due=self._valuation_date
        )
        self.status.company = close_file.company
        self.status.valuation_date = close_file.valuation_date.isoformat()
        self._problems += close_file.problems
        self.notes += close_file.notes
        self.folder.check_spares(self._origin.originals.values())
        self._basis = self._basis_hash()

    def _basis_hash(self) -> str:
        """Of all that a partition's result depends on but its own rows, which have not been fetched yet."""
        content = self.close_file.document.content
        entries = {
            key: content[key]
            for key in self.close_file.document.entries()
            if key not in ("controls", "to_confirm")
        }
        apart = (self._origin.name, *self.close_file.controls.files)
        files = {name: file["sha256"] for name, file in self._origin.files.items() if name not in apart}
        parts = [IDENTITY, entries, files, self.settings["compare_regimes"]]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def ingest(self) -> None:
        """Read the close file with its tables and curve, then the policies, a chunk at a time."""
        with self.progress.stage("ingest"):
            self.read_close_file()
            source = self.close_file.policies
            if source is None:
                raise BadInput(self._problems)
            try:
                reader, work = PolicyReader(self.close_file, source), Work(self.close_file.model)
                for chunk in reader.chunks():
                    self._cohorts = list(reader.cohorts)
                    self.partitions.add(chunk, self._cohorts, work)
                    self._bad_rows |= bool(chunk.problems)
                    self.progress.advance(self.read, None)
            except BadInput as error:
                self._problems += error.problems
                return
            finally:
                self.folder.check_spares(self._origin.originals.values())
            self.notes += reader.notes()
            for line in self.close_file.readings:
                self.progress.log(f"ingest: {line}")
            if not self.doomed:
                self._controls = controls.of_policies(self.close_file.controls, self.read, reader.sums)
                self._problems += controls.faults(self._controls)

    def partition(self) -> None:
        """Settle which rows each partition values: an id belongs to the first row that has it."""
        with self.progress.stage("partition"):
            self.partitions.finish()
            self._bad_rows |= self.partitions.reject_repeated_ids() > 0
            self.settings["partitions"] = len(self.partitions)
            share_scenarios(self.close_file.model, self.folder.shared)

    def value(self, mapper: Mapper = in_turn, *, check_only: bool = False) -> None:
        """Value every partition, or only look for faults. Raises `BadInput` with those of all stages."""
        checking = check_only or self.doomed
        with self.progress.stage("check" if checking else "value"):
            work: Callable[..., Outcome] = check_partition if checking else value_partition
            if not checking and any(product.bonus for product in self.close_file.model.products.values()):
                self._declare_bonus(mapper)
                work = functools.partial(work, bonus=self._bonus.weights)
            pending = list(self.partitions) if checking else self._to_value()
            done = reused = self.read - sum(partition.read for partition in pending)
            self.progress.advance(done, self.read, unworked=reused)
            bound = functools.partial(work, self.close_file.model, self.close_file.variants)
            with refusals(self.close_file), closing(mapper(bound, pending)) as outcomes:
                for partition, outcome in outcomes:
                    self._tally.add(partition.number, outcome)
                    done += partition.read
                    self.progress.advance(done, self.read, unworked=reused)
            self._bad_rows |= any(self._tally.rejected)
            faults = itertools.starmap(self._faults, itertools.groupby(self.partitions, lambda p: p.window))
            self.rejects = gather(self.folder.draft / REJECTS, self._problems, faults)
        if self.doomed or not any(self._tally.valued):
            raise BadInput(self.rejects.examples, self.rejects.faults)

    def _declare_bonus(self, mapper: Mapper) -> None:
        """A policy's bonus depends on the others of its portfolio, and so does its partition's result."""
        with refusals(self.close_file):
            alive = functools.partial(self.progress.advance, 0, self.read)
            self._bonus, sharing = declare_bonus(self.close_file, self.partitions, mapper, alive)
        parts = [self._basis, *([partition.digest, partition.repeats] for partition in sharing)]
        self._basis = hashlib.sha256(json.dumps(parts).encode()).hexdigest()
        self.progress.log(f"value: declared the bonus of {counted(len(sharing), 'partition')}")

    def _to_value(self) -> list[Partition]:
        """The partitions whose result no earlier close has left. Results of no use are removed."""
        self.partitions[:] = [
            partition.kept_in(self.folder.valued, self._basis) for partition in self.partitions
        ]
        kept, pending = set(self.folder.kept_partitions()), []
        for partition in self.partitions:
            wanted = self.settings["resume"] and partition.result.name in kept
            if wanted and (outcome := kept_outcome(partition)):
                self._tally.add(partition.number, outcome)
                kept.remove(partition.result.name)
            else:
                pending.append(partition)
        for name in kept:
            remove(self.folder.valued / name)
        reused = self.settings["partitions_reused"] = len(self.partitions) - len(pending)
        if self.settings["resume"]:
            self.progress.log(f"value: reused {reused:,} of {counted(len(self.partitions), 'partition')}")
        return pending

    def _faults(self, window: int, partitions: Iterable[Partition]) -> pd.DataFrame:
        found = [Result(p).table("rejects").to_pandas() for p in partitions if self._tally.rejected[p.number]]
        faults: pd.DataFrame = pd.concat([self.partitions.rejects(window), *found])
        return faults.sort_values("row", kind="stable")

    def analyse(self, mapper: Mapper = in_turn) -> None:
        """Add up the partitions, and go over them again for the analyses that span policies."""
        with self.progress.stage("analyse"), refusals(self.close_file):
            tally, advance = self._tally, functools.partial(self.progress.advance, total=self.read)
            rounds = Rounds(
                self.close_file.model, self.partitions, tally.valued, tally.rejected, mapper, advance
            )
            self._totals = tally.totals(self.close_file, self._cohorts, rounds, self._bonus)
            self._scenario_tests = ScenarioTests(self.close_file.model, tally.added, mapper)
            spread = functools.partial(in_order, mapper)
            self._replicas = Replicas(self.close_file.model, tally.added.tables, self._bonus, rounds, spread)
            if rounds.count:
                self.progress.log(f"analyse: {counted(rounds.count, 'round')} over the policies")

    def reduce(self) -> None:
        with self.progress.stage("reduce"):
            close_file, draft, totals = self.close_file, self.folder.draft, self._totals
            self.summary = summary = summarise(close_file, totals, self._tally, self.read, self.rejects.rows)
            summary |= self._scenario_tests.figures | self._replicas.figures
            findings = self._controls + controls.of_movements(close_file.controls, summary)
            if faults := controls.faults(findings):
                raise BadInput(faults)
            summary["controls"] = [finding.entry for finding in findings]
            valued = [p for p, rows in zip(self.partitions, self._tally.valued, strict=True) if rows]
            join_rows(valued, draft, summary, close_file.model.future_business)
            self._tables = totals.tables() | self._scenario_tests.tables | self._replicas.tables
            for name, table in self._tables.items():
                table.to_parquet(draft / f"{name}.parquet", index=False)
            self._filing = filing_of(close_file.company, totals.solvency, summary, self._tables["cash_flows"])
            if self._filing:
                checked = self._filing.checked
                summary["templates"] = {"identities": checked.identities, "largest_gap": checked.largest_gap}
                self.notes += checked.notes
                write_csv_files(self._filing, draft / TEMPLATES)
            summary["notes"] = self.notes
            (draft / SUMMARY).write_bytes(as_json(summary))
            for warning in warnings(summary):
                self.progress.log(warning)

    def report(self) -> None:
        with self.progress.stage("report"):
            report = report_of(self.close_file, self.summary, self._tables, self.rejects, self._origin.files)
            write_page(report, self.folder.draft / "report.html")
            write_workbook(report, self.folder.draft / "report.xlsx")
            if self._filing:
                write_templates(self._filing, self.folder.draft / TEMPLATES / "templates.xlsx")

    def publish(self) -> None:
        with self.progress.stage("publish"):
            (self.folder.draft / LOG).write_text(self.progress.text, "utf-8", "backslashreplace", "\n")
            entries = {
                "close_file": self._origin.name,
                "started": self.status.started,
                "finished": now(),
                "links": self.status.links,
                "settings": self.settings,
                "seconds": self.progress.seconds,
                "inputs": self._origin.files,
            }
            self.manifest_hash = write_manifest(self.folder.draft, entries, IDENTITY["code"])
            self.folder.publish()

    def stages(self, mapper: Mapper = in_turn) -> dict[str, Callable[[], None]]:
        return {
            "ingest": self.ingest,
            "partition": self.partition,
            "value": functools.partial(self.value, mapper),
            "analyse": functools.partial(self.analyse, mapper),
            "reduce": self.reduce,
            "report": self.report,
            "publish": self.publish,
        }
