"""Thiele beside jact, and options beside the plain product, on one core. docs/speed.md has the method.

python benchmarks/multi_state.py PEER_PYTHON
"""

import dataclasses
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

from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.kernel import machine
from thiele.valuation.model.model import PRODUCT
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.sweeps import Scope

HERE = Path(__file__).parent
THREE_STATES = {"markov": 50_000, "duration": 2_000}
OPTIONS = {"plain": 20_000, "options": 20_000}
REPEATS = 3


def write(folder, name, sizes, longest_past):
    """The close file, and policies aged 30 to 60 that all differ. Each product gets the same ones."""
    shutil.copy(HERE / f"{name}.yaml", folder)
    parts = []
    for product, size in sizes.items():
        rng = np.random.default_rng(1)
        ages, past = rng.uniform(30, 60, size), rng.uniform(0, longest_past, size)
        parts.append(pd.DataFrame({"product": product, "age": ages, "policy_time": past}))
    pd.concat(parts, ignore_index=True).to_csv(folder / f"{name}.csv", index_label="policy_id")
    return folder / f"{name}.yaml"


def time_thiele(path, product, scope, **changes):
    """Seconds with and without compiling the product, and the present values."""
    close_file = read_close_file(Origin(path, Path(), keep=False))
    model = dataclasses.replace(close_file.model, **changes)
    policies = pd.concat(chunk.policies for chunk in PolicyReader(close_file, close_file.policies).chunks())
    policies = policies[policies[PRODUCT] == list(model.products).index(product)]
    seconds = []
    machine.compiled.cache_clear()
    for _ in range(1 + REPEATS):
        started = time.perf_counter()
        solution = solve(model, model.products[product], policies, scope)
        values = solution.present_values
        seconds.append(time.perf_counter() - started)
    if solution.findings:
        sys.exit(solution.findings[0].found)
    return seconds[0], min(seconds[1:]), values


def beside_jact(python, folder):
    path = write(folder, "three_states", THREE_STATES, 0)
    for product, size in THREE_STATES.items():
        command = [python, HERE / "peer_jact.py", folder, product, str(REPEATS)]
        peer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])
        cold, warm, values = time_thiele(path, product, Scope.BEST_ESTIMATE)
        values = values[:, : len(peer["exact"])]
        ours, theirs = (
            np.max(np.abs(found - np.array(peer["exact"])) / np.abs(values).sum(axis=0))
            for found in (values.sum(axis=0), np.array(peer["values"]))
        )
        if not ours <= theirs < 1e-2:
            sys.exit(f"{product}: Thiele is off by {ours:.1e} of the gross value, and jact by {theirs:.1e}")
        print(f"\nBest estimate of {size:,} three-state policies, {product} (goal: 10 times jact's rate)")
        for name, first, later, error in (
            (f"jact {peer['version']}", peer["cold"], peer["warm"], theirs),
            ("Thiele", cold, warm, ours),
        ):
            print(
                f"  {name:<12}{later:7.2f} s compiled ({peer['warm'] / later:5.1f} times the rate),"
                f"{first:7.2f} s with compiling ({peer['cold'] / first:5.1f}); error {error:.0e}"
            )


def options_beside_plain(folder):
    path = write(folder, "options", OPTIONS, 10)
    print(
        f"\n{OPTIONS['plain']:,} pensions with surrender and free policy (goal: at most 4 times the plain "
        "time)"
    )
    for name, scope in {"best estimate": Scope.BEST_ESTIMATE, "all figures": Scope.CLOSE}.items():
        plain, options = (
            time_thiele(path, "plain", scope, technical=None),
            time_thiele(path, "options", scope),
        )
        print(
            f"  {name:<14} plain {plain[1]:.2f} s, with options {options[1]:.2f} s: "
            f"{options[1] / plain[1]:.1f} times"
        )


def main(peer_python):
    os.environ["THIELE_CACHE"] = "off"  # or compiling would not be timed
    if hasattr(os, "sched_setaffinity"):  # the peer inherits it
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        beside_jact(peer_python, Path(scratch))
        options_beside_plain(Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1])
