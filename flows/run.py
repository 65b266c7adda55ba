"""Runs a close in the mode asked for, or checks its input."""

import datetime
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from thiele.flows import temporary_server
from thiele.tasks.close import Close
from thiele.tasks.manifest import REJECTS
from thiele.tasks.problems import BadInput
from thiele.tasks.profile import Profile
from thiele.tasks.progress import Watcher
from thiele.tasks.rejects import start_afresh
from thiele.tasks.storage import Address


def keep_prefect_local() -> None:
    """No telemetry, no proxy for loopback, no log on the console. Prefect reads these as it is imported."""
    os.environ["DO_NOT_TRACK"] = "1"
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    for name in [name for name in ("NO_PROXY", "no_proxy") if name in os.environ] or ["no_proxy"]:
        hosts = [*os.environ.get(name, "").split(","), "127.0.0.1"]
        os.environ[name] = ",".join(dict.fromkeys(filter(None, hosts)))


def _in_a_flow() -> bool:
    context = sys.modules.get("prefect.context")
    return bool(context and context.FlowRunContext.get())


def run_close(
    address: Address,
    out: Address,
    *,
    inline: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_rejects: bool = False,
    compare_regimes: bool = False,
    resume: bool = False,
    valuation_date: datetime.date | None = None,
    watcher: Watcher | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> Close:
    """Within a Prefect flow, the stages are tasks of that flow, and what is raised quotes no policy."""
    close = Close(
        address,
        out,
        allow_rejects=allow_rejects,
        compare_regimes=compare_regimes,
        resume=resume,
        valuation_date=valuation_date,
        watcher=watcher,
    )
    try:
        with close:
            close.read_close_file()
            if inline or (close.doomed and not _in_a_flow()):  # faults are not worth waiting for a cluster
                for stage in close.stages().values():
                    stage()
            else:
                announce("Starting Prefect and Dask (--inline runs without them)")
                keep_prefect_local()
                if not (scheduler or "prefect" in sys.modules or os.environ.get("PREFECT_API_URL")):
                    temporary_server.launch()
                from thiele.flows.close import run_flow  # Prefect takes seconds to import

                run_flow(close, workers, scheduler, announce)
        return close
    except Exception as error:
        if not _in_a_flow():
            raise
        from thiele.flows.close import without_policies

        failure = without_policies(error, close)
    raise failure  # outside the handler, so that it does not carry the first


def check_close(
    address: Address, rejects: Path | None, watcher: Watcher | None, tell: Callable[[list[str]], None]
) -> tuple[Close, Profile]:
    """Read and check everything that a close would, without valuing. All faults are written to `rejects`.

    `tell` is given how the files were read, also if they have faults."""
    if rejects:
        start_afresh(rejects)
    with tempfile.TemporaryDirectory() as scratch:
        close = Close(address, Path(scratch, "check"), watcher=watcher)
        try:
            with close:
                close.ingest()
                close.partition()
                close.value(check_only=True)
                return close, Profile(close.close_file.model, (part.policies() for part in close.partitions))
        except BadInput as error:
            refusal = BadInput(error.problems, error.total)
            if rejects:
                shutil.copyfile(str(close.folder.failed / REJECTS), rejects)
                refusal.add_note(f"All faults are in {rejects}.")
            elif error.total > len(error.problems):
                refusal.add_note("To list them all in a file, add --rejects rejects.csv.")
            raise refusal from None
        finally:
            tell(close.close_file.readings if hasattr(close, "close_file") else [])
