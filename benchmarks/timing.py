"""What the benchmarks share: how a peer, a solve and a command are timed, and the form of their results."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import pandas as pd
import psutil

from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.kernel import machine
from thiele.valuation.model.model import PRODUCT
from thiele.valuation.solver.engine import solve

HERE = Path(__file__).parent
REPEATS = 5
THIELE = [sys.executable, "-m", "thiele"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
ONE_THREAD = {
    f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "POLARS_MAX", "RAYON_NUM")
}


@dataclass
class Result:
    """A table of docs/speed.md, whose first row is its header; and seconds by program, for the chart."""

    rows: list[list[str]]
    bars: dict[str, dict[str, float]] = field(default_factory=dict)

    def table(self):
        header, *body = ("| " + " | ".join(row) + " |" for row in self.rows)
        return "\n".join([header, "|---" + "|---:" * (len(self.rows[0]) - 1) + "|", *body])


def digits(number):
    """Three significant ones."""
    return f"{number:,.0f}" if number >= 100 else f"{number:#.3g}"


def at_least(ratio, goal):
    return f"at least {goal:g}: {'met' if ratio >= goal else '**missed**'}"


def at_most(ratio, goal):
    return f"at most {goal:g}: {'met' if ratio <= goal else '**missed**'}"


@contextlib.contextmanager
def on_cores(count):
    """This process and those that it starts keep to the first so many, where the system allows that."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    def keep_to(cores):
        for thread in psutil.Process().threads():  # those of pyarrow's pool too
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)

    before = sorted(os.sched_getaffinity(0))
    keep_to(before[:count])
    try:
        yield
    finally:
        keep_to(before)


def run_peer(python, name, *arguments):
    """What peer_NAME.py prints last."""
    command = [python, HERE / f"peer_{name}.py", *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD).stdout
    return json.loads(output.splitlines()[-1])


def best_seconds(work, repeats=REPEATS):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def read(path, product):
    """The model of a close file, and the policies of one product."""
    close_file = read_close_file(Origin(path, Path(), keep=False))
    policies = pd.concat(chunk.policies for chunk in PolicyReader(close_file, close_file.policies).chunks())
    return close_file.model, policies[policies[PRODUCT] == list(close_file.model.products).index(product)]


def time_solve(model, policies, product, scope):
    """Seconds with and without compiling the product, and the present values by kind and row."""
    found = []

    def work():
        solution = solve(model, model.products[product], policies, scope)
        if solution.findings:
            sys.exit(solution.findings[0].found)
        found[:] = [policies["count"].to_numpy() * solution.present_values]

    machine.compiled.cache_clear()
    with mock.patch.dict(os.environ, THIELE_CACHE="off"):
        cold = best_seconds(work, 1)
    return cold, best_seconds(work), found[0]


def _peak_memory(process):
    """The high-water mark where the system keeps one, else the resident size now."""
    status = Path(f"/proc/{process.pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    marks = [1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
    return max([process.memory_info().rss, *marks])


def time_close(close_file, policies, *flags):
    """Seconds for the whole command, the peak memory in GiB of its largest process, and the manifest."""
    out = close_file.with_name("results")
    started, peak = time.perf_counter(), 0
    with psutil.Popen([*THIELE, "close", close_file, "--out", out, *flags], **QUIET) as process:
        while True:
            with contextlib.suppress(psutil.Error, OSError):  # one may end while it is looked at
                peak = max(peak, *map(_peak_memory, [process, *process.children(recursive=True)]))
            with contextlib.suppress(psutil.TimeoutExpired):
                status = process.wait(0.25)
                break
    seconds = time.perf_counter() - started
    if status or json.loads((out / "summary.json").read_text())["policies"]["valued"] != policies:
        sys.exit(f"The close of {close_file} failed.")
    manifest = json.loads((out / "manifest.json").read_text())
    shutil.rmtree(out)
    return seconds, peak / 2**30, manifest
