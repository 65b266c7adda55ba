"""lifelib's BasicTerm_ME in Thiele, lifelib, heavylight, gaspatchio and a loop written for it alone."""

import shutil
import sys

import numpy as np
import pandas as pd
from timing import HERE, REPEATS, Result, at_least, at_most, digits, read, run_peer, time_solve

from thiele.valuation.solver.sweeps import Scope

MODEL_POINTS = 100_000
GOALS = {"lifelib": 30, "heavylight": 10, "gaspatchio": 1}


def write_loaded(folder):
    """The same model points, each with a mortality loading of its own."""
    (loaded := folder / "loaded").mkdir()
    for name in ("mort.csv", "curve.csv"):
        shutil.copy(folder / name, loaded)
    policies = pd.read_csv(folder / "policies.csv", dtype=str)
    policies["loading"] = np.random.default_rng(1).uniform(0.8, 1.5, len(policies))
    policies.to_csv(loaded / "policies.csv", index=False)
    text = (HERE / "basic_term.yaml").read_text()
    (loaded / "basic_term.yaml").write_text(text.replace('"mort(age', '"loading * mort(age'))
    return loaded


def difference(values, file):
    """The largest, of a model point's net present value as a part of its gross value."""
    gaps = np.abs(values.sum(axis=0) + pd.read_csv(file)["PV Net Cashflow"].to_numpy())
    largest = np.max(gaps / np.maximum(np.abs(values).sum(axis=0), 1))
    if not largest < 1e-9:
        sys.exit(f"Thiele and {file.stem} disagree by {largest:.1e} of the gross value.")
    return f"{largest:.0e}"


def time_thiele(folder):
    cold, warm, values = time_solve(*read(folder / "basic_term.yaml", "term"), "term", Scope.BEST_ESTIMATE)
    return {"seconds": warm, "cold": cold, "values": values}


def in_turns(runs):
    """The best of each. A shared machine changes its speed from one minute to the next."""
    turns = [{name: run() for name, run in runs.items()} for _ in range(3)]
    return {name: min((turn[name] for turn in turns), key=lambda found: found["seconds"]) for name in runs}


def measure(python, folder):
    """Also lifelib's seconds for one model point."""
    shutil.copy(HERE / "basic_term.yaml", folder)
    peers = in_turns(
        {
            "lifelib": lambda: run_peer(python, "lifelib", folder, MODEL_POINTS, 2),
            "Thiele": lambda: time_thiele(folder),
            "heavylight": lambda: run_peer(python, "heavylight", folder, REPEATS),
            "gaspatchio": lambda: run_peer(python, "gaspatchio", folder, REPEATS),
        }
    )
    warm, cold, values = peers.pop("Thiele").values()
    rows = [["On one core", "Seconds", "Thiele's rate against it", "Goal", "Difference"]]
    for name, peer in peers.items():
        ratio, error = peer["seconds"] / warm, difference(values, folder / f"{name}.csv")
        label = f"{name} {peer['version']}"
        rows.append([label, digits(peer["seconds"]), digits(ratio), at_least(ratio, GOALS[name]), error])
    rows += [["Thiele", digits(warm), "", "", ""], ["Thiele, compiling too", digits(cold), "", "", ""]]
    bars = {name: peer["seconds"] for name, peer in peers.items()} | {"Thiele": warm}
    plain = Result(rows, {f"BasicTerm_ME, {MODEL_POINTS:,} model points": bars})

    own = write_loaded(folder)
    best = in_turns(
        {"loop": lambda: run_peer(python, "loop", own, REPEATS, "loaded"), "Thiele": lambda: time_thiele(own)}
    )
    loop, (warm, _, values) = best["loop"]["seconds"], best["Thiele"].values()
    error = difference(values, own / "loop_loaded.csv")
    rows = [
        ["On one core", "Seconds", "Time against the loop", "Goal", "Difference"],
        ["A numba loop for this product alone", digits(loop), "", "", ""],
        ["Thiele", digits(warm), digits(warm / loop), at_most(warm / loop, 4), error],
    ]
    loaded = Result(rows, {"The same, each with its own loading": {"a loop for it": loop, "Thiele": warm}})
    return plain, loaded, peers["lifelib"]["seconds"] / MODEL_POINTS
