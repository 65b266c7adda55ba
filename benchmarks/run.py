"""Thiele beside lifelib, in one run on one machine. `make bench` runs it; docs/speed.md has the method.

python benchmarks/run.py PEER_PYTHON
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from book import write_book

from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.kernel import machine
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope

HERE = Path(__file__).parent
MODEL_POINTS, POLICIES, REPEATS = 100_000, 1_000_000, 3
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def time_lifelib(python, folder):
    command = [python, HERE / "peer_lifelib.py", folder, str(MODEL_POINTS), str(REPEATS)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD).stdout
    return json.loads(output.splitlines()[-1])


def time_best_estimate(folder):
    """Seconds with and without compiling the product, and the largest error against lifelib."""
    shutil.copy(HERE / "basic_term.yaml", folder)
    cold, warm = [], []
    for _ in range(REPEATS):
        machine.compiled.cache_clear()
        close_file = read_close_file(
            Origin(folder / "basic_term.yaml", Path(), keep=False)
        )  # a new model, so it is compiled anew
        policies = pd.concat(
            chunk.policies for chunk in PolicyReader(close_file, close_file.policies).chunks()
        )
        for seconds in (cold, warm):
            started = time.perf_counter()
            solution = solve(
                close_file.model, close_file.model.products["term"], policies, Scope.BEST_ESTIMATE
            )
            values = policies["count"].to_numpy() * solution.present_values
            seconds.append(time.perf_counter() - started)
    peer = pd.read_csv(folder / "lifelib.csv")
    gaps = np.abs(values.sum(axis=0) + peer["PV Net Cashflow"].to_numpy())
    error = np.max(gaps / np.maximum(np.abs(values).sum(axis=0), 1))
    if solution.findings or not error < 1e-9:
        sys.exit(f"Thiele and lifelib disagree by {error:.1e} of the gross value")
    return min(cold), min(warm), error


def time_close(close_file, out, *flags):
    """Seconds for the whole command, and the peak memory in GiB of the largest of its processes."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "thiele", "close", close_file, "--out", out, *flags]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):  # one may end while it is looked at
                peak = max(peak, *map(peak_memory, [process, *process.children(recursive=True)]))
            time.sleep(0.1)
    if process.returncode or json.loads((out / "summary.json").read_text())["policies"]["valued"] != POLICIES:
        sys.exit("the close failed")
    return time.perf_counter() - started, peak / 2**30


def peak_memory(process):
    """The high-water mark where the system keeps one, else the resident size now."""
    status = Path(f"/proc/{process.pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    marks = [1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
    return max([process.memory_info().rss, *marks])


def main(peer_python):
    os.environ["THIELE_CACHE"] = "off"  # or compiling would not be timed
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["PREFECT_HOME"] = str(folder / "prefect")  # as on a new machine
        lifelib = time_lifelib(peer_python, folder)
        cold, warm, error = time_best_estimate(folder)
        company, out = write_book(folder / "company", POLICIES), folder / "results"
        closes = {}
        for name, flags in {"Prefect, two workers": ["--workers", "2"], "--inline": ["--inline"]}.items():
            closes[name] = (
                *time_close(company, out, *flags),
                json.loads((out / "manifest.json").read_text()),
            )

    peer = lifelib["seconds"]
    print(
        f"\nBest estimate of {MODEL_POINTS:,} BasicTerm_ME model points, one core (goal: 10 times lifelib's "
        "rate)"
    )
    print(f"  lifelib {lifelib['version']:<26}{peer:7.2f} s")
    print(f"  {'Thiele, compiling included':<34}{cold:7.2f} s  {peer / cold:5.1f} times the rate")
    print(f"  {'Thiele, compiled':<34}{warm:7.2f} s  {peer / warm:5.1f} times the rate; error {error:.0e}")
    peer *= POLICIES / MODEL_POINTS
    print(f"\nWhole close of {POLICIES:,} sample policies (goal: at most 3 times lifelib's time, and 2 GiB)")
    print(f"  {'lifelib, best estimate, scaled':<34}{peer:7.1f} s")
    for name, (seconds, memory, manifest) in closes.items():
        print(
            f"  {'Thiele, ' + name:<34}{seconds:7.1f} s  {seconds / peer:5.2f} times the time; {memory:.2f} "
            "GiB"
        )
        print("    " + ", ".join(f"{stage} {time:.1f} s" for stage, time in manifest["seconds"].items()))
    print(f"\nOn {manifest['processor']}, {os.cpu_count()} cores; versions {manifest['versions']}")


if __name__ == "__main__":
    main(sys.argv[1])
