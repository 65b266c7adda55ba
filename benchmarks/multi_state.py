"""Three-state disability cover in Thiele and jact, without and with duration."""

import sys

import numpy as np
from book import write_ages
from timing import Result, at_least, digits, read, run_peer, time_solve

from thiele.valuation.solver.sweeps import Scope

SIZES = {"markov": 50_000, "duration": 2_000}
TITLES = {"markov": "Markov policies", "duration": "policies with duration"}


def measure(python, folder):
    path = write_ages(folder, "three_states", SIZES, 0)
    result = Result([["On one core", "Seconds", "Compiling too", "Error", "Rate against jact", "Goal"]])
    for product, size in SIZES.items():
        peer = run_peer(python, "jact", folder, product, 3)
        cold, warm, values = time_solve(*read(path, product), product, Scope.BEST_ESTIMATE)
        values = values[:, : len(peer["exact"])]
        ours, theirs = (
            np.max(np.abs(found - np.array(peer["exact"])) / np.abs(values).sum(axis=0))
            for found in (values.sum(axis=0), np.array(peer["values"]))
        )
        if not ours <= theirs < 1e-2:
            sys.exit(f"{product}: Thiele is off by {ours:.1e} of the gross value, and jact by {theirs:.1e}")
        title, ratio = f"{size:,} {TITLES[product]}", peer["warm"] / warm
        label = f"{title}: jact {peer['version']}"
        result.rows += [
            [label, digits(peer["warm"]), digits(peer["cold"]), f"{theirs:.0e}", "", ""],
            ["Thiele", digits(warm), digits(cold), f"{ours:.0e}", digits(ratio), at_least(ratio, 20)],
        ]
        result.bars[f"Three states, {title}"] = {"jact": peer["warm"], "Thiele": warm}
    return result
