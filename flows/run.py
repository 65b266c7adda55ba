"""Runs a close in the mode asked for, or checks its input."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from thiele.tasks.close import Close, Watcher
from thiele.tasks.folder import REJECTS
from thiele.tasks.problems import BadInput
from thiele.tasks.rejects import start_afresh
from thiele.tasks.storage import Address


def _keep_prefect_local() -> None:
    """No telemetry, no proxy for loopback, no log on the console. Prefect reads these as it is imported."""
    os.environ["DO_NOT_TRACK"] = "1"
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    for name in [name for name in ("NO_PROXY", "no_proxy") if name in os.environ] or ["no_proxy"]:
        hosts = [*os.environ.get(name, "").split(","), "127.0.0.1"]
        os.environ[name] = ",".join(dict.fromkeys(filter(None, hosts)))


def run_close(
    path: Address,
    out: Path,
    *,
    inline: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_rejects: bool = False,
    compare_regimes: bool = False,
    watcher: Watcher | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> Close:
    with Close(
        path, out, allow_rejects=allow_rejects, compare_regimes=compare_regimes, watcher=watcher
    ) as close:
        close.read_close_file()
        if inline or close.doomed:  # faults in the close file are not worth waiting for a cluster
            close.run_inline()
        else:
            announce("Starting Prefect and Dask (--inline runs without them)")
            _keep_prefect_local()
            from thiele.flows.close import run_flow  # Prefect takes seconds to import

            run_flow(close, workers, scheduler, announce)
    return close


def check_close(path: Address, rejects: Path | None, watcher: Watcher | None) -> Close:
    """Read and check everything that a close would, without valuing. All faults are written to `rejects`."""
    if rejects:
        start_afresh(rejects)
    with tempfile.TemporaryDirectory() as scratch:
        close = Close(path, Path(scratch, "check"), watcher=watcher)
        try:
            with close:
                close.ingest()
                close.partition()
                close.value(check_only=True)
        except BadInput as error:
            refusal = BadInput(error.problems, error.total)
            if rejects:
                shutil.copyfile(close.folder.failed / REJECTS, rejects)
                refusal.add_note(f"All faults are in {rejects}.")
            elif error.total > len(error.problems):
                refusal.add_note("To list them all in a file, add --rejects rejects.csv.")
            raise refusal from None
    return close
