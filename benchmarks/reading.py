"""Reading and checking a policy file, beside pyarrow reading it."""

import functools
from pathlib import Path

import numpy as np
import pyarrow.csv
from timing import REPEATS, Result, at_most, best_seconds, digits

from thiele.tasks.ids import id_hashes
from thiele.tasks.ingest.close_file import read_close_file
from thiele.tasks.ingest.origin import Origin
from thiele.tasks.ingest.policies import PolicyReader


def read_and_check(close_file):
    hashes = np.concatenate(
        [id_hashes(c.ids) for c in PolicyReader(close_file, close_file.policies).chunks()]
    )
    hashes.sort()
    assert np.all(hashes[1:] != hashes[:-1])


def measure(books):
    pyarrow.set_cpu_count(2)  # it keeps the number of cores that it had at its first use
    header = ["1,000,000 rows of", "Seconds", "Time against pyarrow on one core", "On two", "Goal"]
    rows = [header]
    for label, path in books.items():
        close_file = read_close_file(Origin(path, Path(), keep=False))
        plain = functools.partial(pyarrow.csv.read_csv, path.with_name("policies.csv"))
        alone = functools.partial(plain, pyarrow.csv.ReadOptions(use_threads=False))
        works = alone, plain, functools.partial(read_and_check, close_file)
        one, two, own = np.min([[best_seconds(work, 1) for work in works] for _ in range(REPEATS)], axis=0)
        rows.append([label, digits(own), digits(own / one), digits(own / two), at_most(own / two, 3)])
    return Result(rows)
