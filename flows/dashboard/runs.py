"""Closes that are running or have failed, as their status files describe them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlsplit

from thiele.flows.dashboard.listing import Listing
from thiele.tasks.manifest import LOG, REJECTS
from thiele.tasks.problems import BadInput, InputProblem, counted
from thiele.tasks.status import STAGES, STATUS, Status
from thiele.tasks.storage import Location, read_whole


def web_links(links: Mapping[str, object]) -> dict[str, str]:
    """Those to Prefect and Dask that are http or https addresses, by their titles."""

    def is_web(address: str) -> bool:
        try:
            return address.startswith(("http://", "https://")) and bool(urlsplit(address).hostname)
        except ValueError:
            return False

    addresses = {name.capitalize(): str(links.get(name)) for name in ("prefect", "dask")}
    return {title: address for title, address in addresses.items() if is_web(address)}


def moment(text: str) -> datetime.datetime:
    """In this machine's time zone."""
    return datetime.datetime.fromisoformat(text).astimezone()


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


@dataclass(frozen=True)
class Run:
    """Worked out as it is read, so that a damaged status fails there and not in the page."""

    name: str  # of its result folder
    company: str | None
    date: datetime.date | None
    host: str
    started: datetime.datetime
    updated: datetime.datetime
    links: dict[str, str]
    stage: str
    progress: str
    share: float | None  # of the stage's rows
    time_left: str

    @classmethod
    def of(cls, name: str, status: Status) -> "Run":
        done, total, left = status.done, status.total, status.seconds_left
        counts_rows = status.stage in ("ingest", "value", "check")
        rows = f"{done:,} of {counted(total, 'row')}" if total else counted(done, "row")
        return cls(
            name,
            status.company,
            datetime.date.fromisoformat(status.valuation_date) if status.valuation_date else None,
            status.host,
            moment(status.started),
            moment(status.updated),
            web_links(status.links),
            str(status.stage),
            rows if counts_rows else "",
            done / total if total and counts_rows else None,
            "Time left not yet known" if left is None else f"About {duration(left)} left",
        )

    @property
    def stages(self) -> dict[str, str]:
        """Whether each is `done`, `current` or `ahead`."""
        names = ["start", *STAGES]
        if self.stage == "check":
            names[names.index("value") :] = ["check"]
        elif self.stage not in names:
            return {self.stage: "current"}
        at = names.index(self.stage)
        return {name: "done" if i < at else "ahead" if i > at else "current" for i, name in enumerate(names)}

    @property
    def elapsed(self) -> str:
        return duration((self.updated - self.started).total_seconds())


@dataclass(frozen=True)
class Failure:
    name: str  # of its result folder
    run: Run | None  # None without a status file
    cause: str
    files: dict[str, Location]  # the log and the rejects, where it left them
    killed: bool = False


def _status(folder: Location) -> Status | None:
    """None if it has gone since the folder was listed."""
    try:
        status = Status.parse(read_whole(folder / STATUS))
    except FileNotFoundError:
        return None
    if status is None:
        fix = "If no close is running there, remove its folder."
        raise BadInput([InputProblem(file=str(folder / STATUS), found="this is damaged", fix=fix)])
    return status


def read_partial(name: str, folder: Location, listing: Listing) -> Run | Failure | None:
    """None for a folder that only keeps partitions, a lease that is just being taken, or a signing."""
    status = _status(folder) if STATUS in listing.files and listing.files[STATUS].size else None
    if status and status.seems_dead:
        status = _status(folder)  # it may have finished, and ended, a moment ago
    if status is None or status.stage == "sign":
        return None
    run = Run.of(name, status)
    if status.cause:
        return Failure(name, run, str(status.cause), {})
    if not status.seems_dead:
        return run
    cause = "Its process has gone" if status.process_is_gone else "It has fallen silent"
    return Failure(name, run, f"{cause} without a result: it was killed, or its machine stopped.", {}, True)


def read_failure(name: str, folder: Location, listing: Listing) -> Failure | None:
    """None for a folder that holds only the user's own files."""
    files = {file: folder / file for file in (LOG, REJECTS) if file in listing.files}
    status = _status(folder) if STATUS in listing.files else None
    if not status and not files:
        return None
    cause = status and status.cause
    return Failure(
        name, Run.of(name, status) if status else None, str(cause or "No cause was recorded."), files
    )
