"""What surrender and free policy add to a plain pension. docs/costs.md has the method.

python benchmarks/options.py
"""

import dataclasses
import tempfile
from pathlib import Path

from book import write_ages
from timing import read, time_solve

from thiele.valuation.solver.sweeps import Scope

POLICIES = 20_000


def main():
    with tempfile.TemporaryDirectory() as scratch:
        path = write_ages(Path(scratch), "options", dict.fromkeys(["plain", "options"], POLICIES), 10)
        (model, pensions), with_options = read(path, "plain"), read(path, "options")
    print(f"\n{POLICIES:,} pensions with surrender and free policy (goal: at most 4 times the plain time)")
    for name, scope in {"best estimate": Scope.BEST_ESTIMATE, "all figures": Scope.CLOSE}.items():
        plain = time_solve(dataclasses.replace(model, technical=None), pensions, "plain", scope)[1]
        options = time_solve(*with_options, "options", scope)[1]
        print(f"  {name:<14} plain {plain:.3f} s, with options {options:.3f} s: {options / plain:.1f} times")


if __name__ == "__main__":
    main()
