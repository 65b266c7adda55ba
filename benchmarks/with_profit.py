"""What scenarios add to a close of with-profit policies. docs/with-profit.md has the figures.

python benchmarks/with_profit.py [POLICIES]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import thiele
from thiele.tasks.sample.policies import death_probability

POLICIES = 100_000
FEW_POLICIES = 1_000  # with which the memory is that of the scenarios
GOAL = 3


def write(folder, policies, scenarios):
    """The template's product. One scenario is a market without volatility."""
    rng = np.random.default_rng(1)
    years = rng.choice([10, 15, 20, 25, 30], policies)
    elapsed = years * rng.uniform(0, 0.99, policies)
    book = {
        "policy_id": np.arange(policies),
        "product": "with_profit",
        "sex": rng.choice(["F", "M"], policies),
        "age": rng.uniform(20, 45, policies) + elapsed,
        "policy_time": elapsed,
        "years": years,
        "sum_assured": 1000 * rng.integers(10, 200, policies),
    }
    pd.DataFrame(book).to_csv(folder / "policies.csv", index=False)
    table = pd.DataFrame([(sex, age) for sex in "FM" for age in range(121)], columns=["sex", "age"])
    table.assign(q=death_probability(table["age"], table["sex"] == "M")).to_csv(
        folder / "qx.csv", index=False
    )
    close = yaml.safe_load((resources.files("thiele.data") / "templates/with_profit.yaml").read_text())
    close["bases"]["technical"]["interest"] = "0.01 + 0.01 * (year - policy_time < 2015)"
    close |= {"valuation_date": "2026-09-30", "currency": "EUR", "policies": "policies.csv"}
    close |= {"curve": {"flat": 0.025}, "tables": {"qx": {"file": "qx.csv"}}, "cohorts": ["sex"]}
    if scenarios > 1:
        close["market"] = {
            "short_rate": {"model": "hull_white", "mean_reversion": 0.05, "volatility": 0.008},
            "equity": {"volatility": 0.2},
            "scenarios": {"count": scenarios},
        }
    (folder / "close.yaml").write_text(yaml.safe_dump(close, sort_keys=False))
    return folder / "close.yaml"


def measure(policies, scenarios):
    """Processor seconds of a whole close in one process, its peak memory in MiB, and its bonus."""
    with tempfile.TemporaryDirectory() as scratch:
        path, started = write(Path(scratch), policies, scenarios), time.process_time()
        bonus = thiele.close(path, path.with_name("results")).summary["bonus"]
    return time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, bonus


def main(policies):
    print("| Policies | Scenarios | Seconds | Peak MiB | Bonus | Standard error |\n|---|---|---|---|---|---|")
    runs = [(policies, 1), (policies, 1000), (FEW_POLICIES, 1000), (FEW_POLICIES, 10_000)]
    seconds = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        fresh.submit(measure, 8, 128).result()  # fills the caches of compiled code
        for rows, scenarios in runs:
            taken, memory, bonus = fresh.submit(measure, rows, scenarios).result()
            seconds.append(taken)
            figures = [
                rows,
                scenarios,
                taken,
                memory,
                bonus["future_discretionary_benefits"],
                bonus["standard_error"],
            ]
            print("| " + " | ".join(f"{figure:,.0f}" for figure in figures) + " |", flush=True)
    print(f"\n1,000 scenarios take {seconds[1] / seconds[0]:.2f} times as long as one; the goal is {GOAL}.")
    return int(seconds[1] > GOAL * seconds[0])


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else POLICIES))
