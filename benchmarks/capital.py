"""What the capital calculation adds to a close of the sample company. docs/costs.md has the method.

python benchmarks/capital.py
"""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from book import write_book

from thiele.tasks.close import Close
from thiele.valuation.kernel import machine
from thiele.valuation.solvency import exposures
from thiele.valuation.solver import sweeps

POLICIES = 500_000


def seconds(path, stages):
    """Of the first so many stages, with all products compiled anew."""
    machine.compiled.cache_clear()
    started = time.perf_counter()
    with Close(path, path.with_name("results")) as close:
        for stage in list(close.stages().values())[:stages]:
            stage()
    return time.perf_counter() - started


@contextlib.contextmanager
def without_capital():
    """No close can be had so: the shocks are not even compiled, and nothing is kept for other curves."""
    with (
        mock.patch.object(sweeps.Sweeps, "_post_losses", lambda *_: None),
        mock.patch.object(sweeps, "post_timing", lambda *_: None),
        mock.patch.object(exposures, "of_rows", lambda *_: {}),
    ):
        yield


def main(policies):
    os.environ["THIELE_CACHE"] = "off"  # or compiling would not be timed
    with tempfile.TemporaryDirectory() as scratch:
        path = write_book(Path(scratch), policies)
        text = path.read_text()
        bare, revalued = path.with_name("bare.yaml"), path.with_name("revalued.yaml")
        bare.write_text(text[: text.index("assets:")] + text[text.index("analyses:") :])
        revalued.write_text(
            text.replace("  spreads_widen:", "  rates_fall: {curve: -0.005}\n  spreads_widen:")
        )
        with without_capital():
            least = seconds(bare, 3)
        closes = {
            "Life and health SCR, risk margin": bare,
            "Also assets, the whole SCR, templates": path,
            "Also a what-if on the curve": revalued,
        }
        times = {name: seconds(file, 6) for name, file in closes.items()}
    print(f"\nClose of {policies:,} sample policies, one core (goal: the capital adds at most half)")
    for name, taken in ({"No capital at all, no report": least} | times).items():
        print(f"  {name:<40}{taken:7.1f} s  {taken / least:5.2f} times")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else POLICIES)
