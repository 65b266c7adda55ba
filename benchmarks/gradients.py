"""What the gradients add to a best estimate with cash flows. docs/costs.md has the method.

python benchmarks/gradients.py
"""

import functools
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from book import write_book

from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader
from thiele.valuation.model.analyses import Analyses
from thiele.valuation.model.model import PRODUCT
from thiele.valuation.solver.engine import run, solve, years_of
from thiele.valuation.solver.equivalence import with_equivalence
from thiele.valuation.solver.gradients import YEARLY_BOOKS, post_discounted, post_gradients
from thiele.valuation.solver.postings import post_cash_flows
from thiele.valuation.solver.projection import Projection
from thiele.valuation.solver.sweeps import Scope
from thiele.valuation.solver.terms import Terms

POLICIES = 200_000
REPEATS = 5


def cash_flows(model, product, *, gradients):
    """The least that gives a best estimate with cash flows is the forward sweep alone."""
    sweeps = Projection(Terms(model, product))
    sweeps.project()
    post_cash_flows(sweeps.forward, sweeps.step, sweeps.flows)
    if gradients:
        post_discounted(sweeps, 2)
        post_gradients(sweeps, sweeps.sweep_back()[2])
    sweeps.compile()

    def value(policies):
        inputs = sweeps.terms.of_policies(policies, 1)
        return run(sweeps, policies, inputs, dict.fromkeys(["cash_flows", *YEARLY_BOOKS], years_of(inputs)))

    return value


def seconds(work, policies):
    started = time.process_time()
    work(policies)
    return time.process_time() - started


def main(size):
    with tempfile.TemporaryDirectory() as scratch:
        path = write_book(Path(scratch), size)
        close_file = read_close_file(Origin(path, path.parent, keep=False))
        book = pd.concat(chunk.policies for chunk in PolicyReader(close_file, close_file.policies).chunks())
    plain, asked = (
        replace(close_file.model, analyses=Analyses(sensitivities)) for sensitivities in (False, True)
    )
    times = {}
    for code, product in enumerate(plain.products.values()):
        policies = with_equivalence(plain, product, book[book[PRODUCT] == code])
        works = [cash_flows(plain, product, gradients=gradients) for gradients in (False, True)]
        works += [functools.partial(solve, model, product, scope=Scope.CLOSE) for model in (plain, asked)]
        times[product.name] = np.min([[seconds(w, policies) for w in works] for _ in range(REPEATS)], axis=0)
    times["all"] = sum(times.values())
    print(f"\nGradients of {size:,} sample policies, one core (goal: they add at most half)")
    print(f"  {'':<20}{'cash flows':>11}{'with':>7}{'ratio':>7}{'all figures':>13}{'with':>7}{'ratio':>7}")
    for name, (bare, more, close, most) in times.items():
        forward = f"{bare:11.2f}{more:7.2f}{more / bare:7.2f}"
        print(f"  {name:<20}{forward}{close:13.2f}{most:7.2f}{most / close:7.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else POLICIES)
