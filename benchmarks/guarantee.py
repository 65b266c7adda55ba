"""A maturity guarantee by simulation, beside lifelib's savings model. docs/unit-linked.md has the method.

python benchmarks/guarantee.py PEER_PYTHON
"""

import math
import os
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from timing import run_peer

from thiele.tasks.ingest.close_file import interpret
from thiele.tasks.ingest.document import Document
from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.economy.block import BLOCK
from thiele.valuation.kernel import machine
from thiele.valuation.solver.engine import solve
from thiele.valuation.solver.markets import FEWEST_FOR_CONTROL
from thiele.valuation.solver.sweeps import Scope

REPEATS, PILOT = 3, 64_000
FORCE, VOLATILITY = 0.02, 0.03  # the peer's


def close_file(points, scenarios, simulate):
    guarantee = {
        "state": "alive",
        "amount": "max(0, sum_assured - fund)",
        "kind": "benefit",
        "at": "policy_term",
    }
    product = {
        "states": ["alive"],
        "term": "policy_term",
        "clock": "monthly",
        "payments": {"guarantee": guarantee},
    }
    content = {
        "valuation_date": "2026-09-30",
        "currency": "EUR",
        "policies": "policies",
        "curve": {"flat": math.expm1(FORCE)},
        "market": {"equity": {"volatility": VOLATILITY}, "scenarios": {"count": scenarios}},
        "bases": {"best_estimate": {"rates": {}}},
        "products": {"savings": product | {"fund": {"value": "premium_pp", "simulate": simulate}}},
    }
    frame = pd.DataFrame(points).rename(columns={"policy_count": "count"})
    return interpret(
        Document("benchmark", content), {"policies": frame.assign(policy_id=frame.index, product="savings")}
    )


def value(points, scenarios, simulate=True):
    """The book's value, its standard error, and the seconds with and without compiling the product."""
    machine.compiled.cache_clear()
    close = close_file(points, scenarios, simulate)
    (chunk,) = PolicyReader(close, close.policies).chunks()
    counts, seconds = chunk.policies["count"].to_numpy(), []
    for _ in range(2):
        started = time.process_time()
        solution = solve(close.model, close.model.products["savings"], chunk.policies, Scope.BEST_ESTIMATE)
        seconds.append(time.process_time() - started)
    error = np.linalg.norm(solution.errors @ counts) if simulate else 0.0
    return solution.present_values.sum(axis=0) @ counts, error, *seconds


def compare(peer):
    """A long run tells how many scenarios give the peer's standard error; the timed one must show it too."""
    points, aim = peer["points"], peer["standard_error"]
    exact, (pilot, pilot_error, *_) = value(points, BLOCK, simulate=False)[0], value(points, PILOT)
    scenarios = BLOCK * max(math.ceil(PILOT * (pilot_error / aim) ** 2 / BLOCK), FEWEST_FOR_CONTROL)
    while value(points, scenarios)[1] > aim:
        scenarios += BLOCK
    runs = np.array([value(points, scenarios) for _ in range(REPEATS)])
    found, error, cold, warm = runs.min(axis=0)
    gaps = [(found - peer["value"]) / math.hypot(error, aim), (pilot - exact) / pilot_error]
    if abs(exact / peer["formula"] - 1) > 1e-8 or max(map(abs, gaps)) > 3.5:
        sys.exit(f"They disagree: closed forms {exact} and {peer['formula']}; {gaps} standard errors")
    print(f"  closed form, both{exact:31,.0f}")
    theirs = f"{peer['value']:22,.0f} ± {aim:7,.0f} {peer['seconds']:7.3f} s"
    print(f"  lifelib {peer['scenarios']:7,} scenarios {theirs}")
    for name, seconds in (("compiled", warm), ("compiling", cold)):
        print(
            f"  Thiele  {scenarios:7,} scenarios, {name:<10}{found:11,.0f} ± {error:7,.0f} "
            f"{seconds:7.3f} s  {peer['seconds'] / seconds:5.1f} times the speed"
        )


def main(peer_python):
    os.environ["THIELE_CACHE"] = "off"  # or compiling would not be timed
    with tempfile.TemporaryDirectory() as folder:
        peer = run_peer(peer_python, "savings", folder, REPEATS)
    print(
        f"\nA maturity guarantee beside lifelib {peer['version']}, processor time (goal: 20 times its speed)"
    )
    for size, book in peer["books"].items():
        print(f"Model points: {size}")
        compare(book)


if __name__ == "__main__":
    main(sys.argv[1])
