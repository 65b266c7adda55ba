"""Times Thiele and its peers in one run, and rewrites the tables and the chart of docs/speed.md.

python benchmarks/run.py PEER_PYTHON
"""

import os
import platform
import re
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import basic_term
import kernels
import multi_state
import psutil
import reading
import whole_close
from book import PRODUCTS
from chart import chart
from timing import HERE, on_cores

from thiele.valuation.solver.sweeps import Scope

PAGE = HERE.parent / "docs" / "speed.md"


def hardware(manifest):
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numba", "pyarrow", "prefect", "dask")
    )
    machine = (
        f"{manifest['processor']}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"
    )
    return f"Measured on {machine}, {platform.system()}, Python {platform.python_version()}, {versions}."


def measure(python, folder):
    """Yields each result as it comes, with the name of its place on the page."""
    with on_cores(1):
        plain, loaded, lifelib = basic_term.measure(python, folder)
        yield from {"basic term": plain, "loaded": loaded}.items()
    with on_cores(2):
        closes, goals, manifest = whole_close.large(folder, lifelib)
        yield from {"hardware": hardware(manifest), "closes": closes, "goals": goals}.items()
        yield "small", whole_close.small(folder)
        book, sample = (folder / name / "close.yaml" for name in ("book", "sample"))
        yield "reading", reading.measure({"The four products": book, "The sample's 14": sample})
    with on_cores(1):
        yield "three states", multi_state.measure(python, folder)
        best_estimates = {
            "BasicTerm_ME": (folder / "basic_term.yaml", "term"),
            "Three states, Markov": (folder / "three_states.yaml", "markov"),
            "With duration": (folder / "three_states.yaml", "duration"),
        }
        profiled = {label: (*kernel, Scope.BEST_ESTIMATE) for label, kernel in best_estimates.items()}
        yield (
            "kernels",
            kernels.measure(profiled | {f"A close: `{p}`": (book, p, Scope.CLOSE) for p in PRODUCTS}),
        )


def main(python):
    page, bars = PAGE.read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ.update(THIELE_CACHE=str(folder / "cache"), PREFECT_HOME=str(folder / "prefect"))
        for name, result in measure(python, folder):
            text = result if isinstance(result, str) else result.table()
            bars |= {} if isinstance(result, str) else result.bars
            print(f"\n{text}", flush=True)
            before, _, after = re.split(f"(?s)(<!-- {name} -->.*?)(?=<!-- end -->)", page)
            page = f"{before}<!-- {name} -->\n\n{text}\n\n{after}"
    PAGE.write_text(page, "utf-8")
    PAGE.with_suffix(".svg").write_text(chart(bars), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
