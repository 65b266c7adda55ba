"""Finds the closes below a folder. The pages know of no others."""

import contextlib
import datetime
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from thiele.flows.dashboard.finished import Finished, read_finished
from thiele.flows.dashboard.listing import Listing, listing_of
from thiele.flows.dashboard.runs import Failure, Run, read_failure, read_partial
from thiele.tasks.manifest import INPUTS, MANIFEST, SEAL, SUMMARY, TEMPLATES
from thiele.tasks.problems import BadInput, InputProblem
from thiele.tasks.storage import Location, cause_of, locate, reaching

DEPTH = 5
"""How many levels below the root a result folder may lie."""

ROOT = "."
"""The name of the root itself. Other folders are named by their path from it."""

_MARKS = {MANIFEST, SUMMARY, SEAL, "cash_flows.parquet"}  # any of them makes a result folder, sound or not
_PARTIAL = re.compile(r"\.(.+)\.partial", re.DOTALL)
_FAILED = ".failed"
_LONG_AGO = datetime.datetime.min.replace(tzinfo=datetime.UTC)


@dataclass(frozen=True)
class Unreadable:
    name: str
    reason: str


Finding: TypeAlias = Finished | Run | Failure | Unreadable


@dataclass
class Survey:
    """Each list has the latest first."""

    running: list[Run] = field(default_factory=list)
    failed: list[Failure] = field(default_factory=list)
    finished: list[Finished] = field(default_factory=list)
    unreadable: list[Unreadable] = field(default_factory=list)

    def later_runs(self, close: Finished) -> list[str]:
        """What a reader of its figures should know of other closes into the same folder."""
        failures = [failure for failure in self.failed if failure.name == close.name]
        failed = any(not f.run or f.run.updated > close.finished for f in failures)
        running = any(run.name == close.name for run in self.running)
        return [
            *["A later close into this folder failed: these figures are from the one before."] * failed,
            *["A new close into this folder is running, and will replace these figures."] * running,
        ]


class _Place(NamedTuple):
    """A folder to look into."""

    folder: Location
    name: str | None  # None unless it may be a result folder, or lie above some
    beside: str  # the name of the result folder whose status it may hold


def _sentence(words: str) -> str:
    """A file's name keeps its case."""
    return f"{words if '.' in words.partition(' ')[0] else words[:1].upper() + words[1:]}."


def reason_of(error: Exception) -> str:
    if isinstance(error, BadInput):
        return " ".join(f"{_sentence(problem.found)} {problem.fix}" for problem in error.problems)
    if isinstance(error, OSError):
        return f"It cannot be read ({cause_of(error)})."
    return (
        f"It holds something that this version does not expect ({type(error).__name__}: {cause_of(error)})."
    )


def _beside(root: Location) -> list[_Place]:
    """Where a close into the root itself runs and fails."""
    names = (f".{root.name}.partial", f"{root.name}.failed") if root.name else ()
    with contextlib.suppress(OSError):  # the right to read may end at the root
        return [_Place(root.with_name(name), None, ROOT) for name in names if root.with_name(name).is_dir()]
    return []


def root_of(address: str) -> Location:
    """Raises `BadInput` unless it is a folder, or a close has been started into it."""
    root = locate(address)
    root = root.resolve() if isinstance(root, Path) else root
    fix = "Name a result folder, or a folder above several."
    if _PARTIAL.fullmatch(root.name) or re.fullmatch(r"\..+\.earlier", root.name):
        raise BadInput([InputProblem(file=address, found="this is a close's working folder", fix=fix)])
    with reaching(root):
        if not root.is_dir() and not _beside(root):
            raise BadInput([InputProblem(file=address, found="there is no such folder", fix=fix)])
    return root


def _joined(parent: str, entry: str) -> str:
    return entry if parent == ROOT else f"{parent}/{entry}"


def _below(folder: Location, name: str, listing: Listing) -> Iterator[_Place]:
    own = {INPUTS, TEMPLATES} if _MARKS & listing.files.keys() else set()
    for entry in sorted(listing.folders - own):
        if partial := _PARTIAL.fullmatch(entry):
            yield _Place(folder / entry, None, _joined(name, partial[1]))
        elif not entry.startswith("."):
            yield _Place(folder / entry, _joined(name, entry), _joined(name, entry.removesuffix(_FAILED)))


def _links_out(root: Location, name: str, listing: Listing) -> Iterator[Unreadable]:
    for entry, target in listing.linked_folders.items():
        if not entry.startswith(".") and not target.is_relative_to(str(root)):
            reason = f"This is a link to {target}, which is not followed. Start a dashboard on that folder."
            yield Unreadable(_joined(name, entry), reason)


def _finding(place: _Place, listing: Listing) -> Finding | None:
    if place.name and _MARKS & listing.files.keys():
        return read_finished(place.name, place.folder, listing)
    if _PARTIAL.fullmatch(place.folder.name):
        return read_partial(place.beside, place.folder, listing)
    return read_failure(place.beside, place.folder, listing) if place.folder.name.endswith(_FAILED) else None


def _visit(root: Location, place: _Place) -> tuple[list[Finding], list[_Place]]:
    listing, found = Listing(), list[Finding]()
    try:
        listing = listing_of(place.folder)
        found += filter(None, [_finding(place, listing)])
    except Exception as error:  # each storage has errors of its own, and no folder may break the rest
        found.append(Unreadable(place.name or place.beside, reason_of(error)))
    if place.name is None:
        return found, []
    return [*found, *_links_out(root, place.name, listing)], list(_below(place.folder, place.name, listing))


def _findings(root: Location, only: str | None) -> Iterator[Finding]:
    def leads_there(place: _Place) -> bool:
        return only is None or only == place.beside or f"{only}/".startswith(f"{place.name}/")

    places = [_Place(root, ROOT, ROOT), *_beside(root)]
    with ThreadPoolExecutor(1 if isinstance(root, Path) else 16) as pool:
        for _ in range(DEPTH + 1):
            visits = list(pool.map(lambda place: _visit(root, place), places))
            yield from (finding for found, _ in visits for finding in found)
            places = [place for _, below in visits for place in below if leads_there(place)]


def survey(root: Location, only: str | None = None) -> Survey:
    """Of all result folders, or of the one with that name."""
    found = Survey()
    for finding in _findings(root, only):
        match finding:
            case _ if only not in (None, finding.name):
                pass
            case Finished():
                found.finished.append(finding)
            case Run():
                found.running.append(finding)
            case Failure():
                found.failed.append(finding)
            case Unreadable():
                found.unreadable.append(finding)
    if not any(vars(found).values()) and only is None and not root.is_dir():
        found.unreadable.append(Unreadable(ROOT, "The folder is no longer there."))
    found.running.sort(key=lambda run: run.started, reverse=True)
    found.failed.sort(key=lambda failure: failure.run.updated if failure.run else _LONG_AGO, reverse=True)
    found.finished.sort(key=lambda close: (close.date, close.finished), reverse=True)
    return found
