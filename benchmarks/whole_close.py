"""The whole command: on a large book beside lifelib, on larger and awkward books, and on a small one."""

import functools
import shutil
import subprocess
import sys

from book import write_book, write_four_products
from timing import QUIET, THIELE, Result, at_least, at_most, best_seconds, digits, time_close

POLICIES, SMALL = 1_000_000, 1000
TWO = ("--workers", "2")
COHORTS = {"10,000 cohorts": "scheme", "99.9% in one cohort": "line"}


def with_cohorts(close_file, column):
    other = close_file.with_name(f"{column}.yaml")
    other.write_text(close_file.read_text().replace("cohorts: [product, sex]", f"cohorts: [{column}]"))
    return other


def cells(label, run):
    seconds, memory, manifest = run
    stages = manifest["seconds"]
    parts = [stages["ingest"], stages["value"], sum(stages.values()) - stages["ingest"] - stages["value"]]
    return [label, *(f"{x:.1f}" for x in (seconds, *parts, seconds - sum(parts))), f"{memory:.2f}"]


def large(folder, lifelib):
    """`lifelib` is its seconds for one model point. Nothing may have run Prefect or these products yet."""
    book = write_four_products(folder / "book", POLICIES)
    runs = {"The first on a machine": time_close(book, POLICIES, *TWO)}
    usual = [time_close(book, POLICIES, *TWO)]
    for label, column in COHORTS.items():
        runs[label] = time_close(with_cohorts(book, column), POLICIES, *TWO)
    runs["`--inline`, one core"] = time_close(book, POLICIES, "--inline")
    usual.append(time_close(book, POLICIES, *TWO))
    runs["The sample's 14 products"] = time_close(write_book(folder / "sample", POLICIES), POLICIES, *TWO)
    tenfold = time_close(write_four_products(folder / "tenfold", 10 * POLICIES), 10 * POLICIES, *TWO)
    shutil.rmtree(folder / "tenfold")
    usual.append(time_close(book, POLICIES, *TWO))
    median = sorted(usual, key=lambda run: run[0])[1]
    runs = {f"{POLICIES:,} policies": median, **runs, f"{10 * POLICIES:,} policies": tenfold}
    header = ["Close", "Seconds", "ingest", "value", "Other stages", "Start and end", "Largest process, GiB"]
    closes = Result([header, *(cells(label, run) for label, run in runs.items())])

    peer, seconds = lifelib * POLICIES, median[0]
    ratios = [
        (f"Rate against lifelib's best estimate alone ({peer:.1f} s)", peer / seconds, at_least, 1),
        ("The same, against the further aim", peer / seconds, at_least, 3),
        ("Time for ten times the policies", tenfold[0] / seconds, at_most, 11),
        ("GiB in their largest process", tenfold[1], at_most, 1.5),
        *((f"Time with {label}", runs[label][0] / seconds, at_most, 2) for label in COHORTS),
    ]
    rows = [[label, digits(ratio), judge(ratio, goal)] for label, ratio, judge, goal in ratios]
    bars = {
        f"{POLICIES:,} policies: lifelib's best estimate, Thiele's whole close": {
            "lifelib": peer,
            "Thiele": seconds,
        }
    }
    return closes, Result([["Measure", "Found", "Goal"], *rows], bars), median[2]


def small(folder):
    """The commands take turns, so that a slow moment of the machine does not fall on one of them."""
    four, sample = write_four_products(folder / "small", SMALL), write_book(folder / "small sample", SMALL)
    close = [*THIELE, "close", "--inline", "--out", folder / "small results"]
    commands = {
        '`python -c "import pandas, numba"`': ([sys.executable, "-c", "import pandas, numba"], None),
        "`thiele --help`": ([*THIELE, "--help"], 1),
        f"`thiele close --inline`, {SMALL:,} policies of the four products": ([*close, four], 4),
        "The same of the sample's 14 products": ([*close, sample], 4),
    }
    seconds = dict.fromkeys(commands, float("inf"))
    for _ in range(5):
        for label, (command, _) in commands.items():
            work = functools.partial(subprocess.run, command, check=True, **QUIET)
            seconds[label] = min(seconds[label], best_seconds(work, 1))
    rows, unit = [["Command", "Seconds", "Time against the import", "Goal"]], next(iter(seconds.values()))
    for label, (_, goal) in commands.items():
        ratio = seconds[label] / unit
        rows.append(
            [label, digits(seconds[label]), *([digits(ratio), at_most(ratio, goal)] if goal else ["", ""])]
        )
    return Result(rows)
