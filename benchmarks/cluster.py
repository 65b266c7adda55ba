"""What a second worker gains, and what Prefect and Dask cost. docs/speed.md has the method.

python benchmarks/cluster.py [POLICIES]
"""

import concurrent.futures
import contextlib
import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from thiele.tasks.close import Close
from thiele.tasks.sample.company import write_sample

POLICIES = 5_000_000
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
THIELE = [sys.executable, "-m", "thiele"]


def on_a_plain_pool(close_file, out):
    """The same six stages, with neither Prefect nor Dask."""
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def mapper(work, partitions):
            yield from zip(partitions, pool.map(work, partitions), strict=True)

        with Close(close_file, out) as close:
            for stage in close.stages(mapper).values():
                stage()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def stack(folder, workers):
    """A new one, whose workers have compiled nothing. Yields it, and the flags and settings of a close."""
    prefect, scheduler = free_port(), free_port()
    ports = [f"--prefect-port={prefect}", f"--scheduler-port={scheduler}", f"--dashboard-port={free_port()}"]
    command = [*THIELE, "stack", folder, f"--workers={workers}", *ports]
    with psutil.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not any(line.startswith("Ready") for line in process.stdout):
                sys.exit("the stack did not start")
            flags = ["--scheduler", f"tcp://127.0.0.1:{scheduler}"]
            yield process, flags, {"PREFECT_API_URL": f"http://127.0.0.1:{prefect}/api"}
        finally:
            process.terminate()
            process.communicate()


def measure(command, out, settings=None, beside=None):
    """The seconds of the whole command and of its stages, the peak memory in GiB of the command's own
    process and of the largest other, and the hash of the summary."""
    started, own, other = time.perf_counter(), 0, 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | (settings or {})) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                own = max(own, process.memory_info().rss)
                others = (beside or process).children(recursive=True)
                other = max([other, *(member.memory_info().rss for member in others)])
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(2)
    seconds = time.perf_counter() - started
    if not (out / "manifest.json").exists():
        sys.exit("the close failed")
    manifest = json.loads((out / "manifest.json").read_text())
    size = sum(file["bytes"] for part in ("inputs", "results") for file in manifest[part].values())
    figures = {"whole": seconds, **manifest["seconds"], "own GiB": own / 2**30, "other GiB": other / 2**30}
    print(figures, file=sys.stderr)
    return figures | {"folder GiB": size / 2**30}, manifest["results"]["summary.json"]["sha256"]


def main(policies):
    os.environ["THIELE_CACHE"] = "off"  # or compiling would not be timed
    os.environ.update(ONE_THREAD)
    runs = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        close_file, out = write_sample(folder / "company", policies), folder / "pool"
        runs["plain pool of two"] = measure([sys.executable, __file__, close_file, out], out)
        for workers in (2, 1):
            out = folder / f"workers-{workers}"
            with stack(folder / "stack", workers) as (process, flags, settings):
                command = [*THIELE, "close", close_file, "--out", out, *flags]
                runs[f"stack of {workers}"] = measure(command, out, settings, process)
    if len({digest for _, digest in runs.values()}) > 1:
        sys.exit("the closes differ")
    print(f"\nClose of {policies:,} sample policies, in seconds; all three summaries have the same bits")
    for name, (figures, _) in runs.items():
        print(f"  {name:<20}" + ", ".join(f"{key} {figure:.2f}" for key, figure in figures.items()))
    pool, two, one = (figures for figures, _ in runs.values())
    print(f"Valuation on two workers: {one['value'] / two['value']:.2f} times as fast as on one (goal: 1.8)")
    print(
        f"Prefect and Dask add {two['whole'] / pool['whole'] - 1:.1%} to the plain pool (goal: at most 10%)"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        on_a_plain_pool(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else POLICIES)
