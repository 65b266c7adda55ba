"""What a second worker gains, and what Prefect and Dask cost. docs/costs.md has the method.

python benchmarks/cluster.py [POLICIES]
"""

import concurrent.futures
import contextlib
import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from book import write_book
from timing import ONE_THREAD, THIELE

from thiele.flows.tuning import collect_less_often
from thiele.tasks.close import Close

POLICIES = 5_000_000
POOL, ONE, TWO = "plain pool of two", "stack of one", "stack of two"
WORKERS = {ONE: 1, TWO: 2}


def on_a_plain_pool(close_file, out):
    """The same stages, with neither Prefect nor Dask."""
    collect_less_often()  # as the command does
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


def processor_seconds(process):
    """So far, of a stack's workers and of its other processes."""
    seconds = {"workers' CPU": 0.0, "services' CPU": 0.0}
    for member in [process, *process.children(recursive=True)]:
        works = "spawn_main" in " ".join(member.cmdline())
        seconds["workers' CPU" if works else "services' CPU"] += sum(member.cpu_times()[:2])
    return seconds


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
    shutil.rmtree(out)
    figures = {"whole": seconds, **manifest["seconds"], "own GiB": own / 2**30, "other GiB": other / 2**30}
    return figures | {"folder GiB": size / 2**30}, manifest["results"]["summary.json"]["sha256"]


def run(name, close_file):
    out = close_file.with_name("results")
    if name == POOL:
        return measure([sys.executable, __file__, close_file, out], out)
    with stack(close_file.parent.with_name("stack"), WORKERS[name]) as (process, flags, settings):
        before = processor_seconds(process)
        command = [*THIELE, "close", close_file, "--out", out, *flags]
        figures, digest = measure(command, out, settings, process)
        return figures | {key: x - before[key] for key, x in processor_seconds(process).items()}, digest


def in_turn(names, close_file, figure):
    """That figure of each run. The order reads the same backwards, so a steady drift of the machine's speed
    adds as much to the mean of one name as to that of the other."""
    found, digests = [], set()
    for name in names:
        figures, digest = run(name, close_file)
        print(f"  {name:<20}" + ", ".join(f"{key} {x:.2f}" for key, x in figures.items()), flush=True)
        found.append(figures[figure])
        digests.add(digest)
    if len(digests) > 1:
        sys.exit("the closes differ")
    return found


def main(policies):
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["THIELE_CACHE"] = str(folder / "cache")
        run(POOL, write_book(folder / "first", 2000))  # fills Python's, numba's and that cache

        # Every worker would compile everything, which weighs five times as much on this smaller book.
        print(f"\nClose of {policies // 5:,} sample policies, with the machine code on disk, in seconds")
        first, one, last = in_turn([TWO, ONE, TWO], write_book(folder / "fifth", policies // 5), "value")
        print(
            f"Valuation on two workers: {2 * one / (first + last):.2f} times as fast as on one "
            f"(goal: 1.8); by run {one / first:.2f} and {one / last:.2f}"
        )

        os.environ["THIELE_CACHE"] = "off"
        print(f"\nClose of {policies:,} sample policies, compiling included, in seconds")
        a, b, c, d = in_turn([POOL, TWO, TWO, POOL], write_book(folder / "whole", policies), "whole")
        print(
            f"Prefect and Dask add {(b + c) / (a + d) - 1:.1%} to the plain pool (goal: at most 10%); "
            f"by pair {b / a - 1:.1%} and {c / d - 1:.1%}"
        )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        on_a_plain_pool(*sys.argv[1:])
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else POLICIES)
