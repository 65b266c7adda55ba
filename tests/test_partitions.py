"""However a book is cut, its figures, its order and its faults are the same."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import POLICIES, book, company
from threadpoolctl import threadpool_info

import thiele
from thiele.flows.cluster import Cluster
from thiele.tasks import partition
from thiele.tasks.close import Close
from thiele.tasks.results import TABLES
from thiele.valuation.close.keys import ranks, representatives
from thiele.valuation.solver import engine
from thiele.valuation.solver.sweeps import Sweeps

ROWS = 240


def scattered(folder, **changes):
    """In 40 cohorts, with the long terms first. Some rows repeat an id, or fail when read or valued."""
    random = np.random.default_rng(3)
    lines = [
        f"P{i - 100 * (i in (130, 201))},term,{'FM'[i % 2]},{1919 if i in (9, 50) else 1970 + i % 25}-03-11,"
        f"2026-01-10,{30 if i < 60 else 2},{'much' if i in (0, 77, 239) else 1000 + i},"
        f"9,1,{random.integers(40)}\n"
        for i in range(ROWS)
    ]
    header = POLICIES.splitlines()[0] + ",scheme\n"
    return company(folder, header + "".join(lines), cohorts=["scheme"], **changes)


def partitions_of(path):
    with Close(path, path.with_name("cut")) as close:
        close.ingest()
        close.partition()
        return [part.policies() for part in close.partitions]


@pytest.fixture
def small_limits(monkeypatch):
    def apply(**limits):
        for name, limit in (limits | {"FEWEST_ROWS": 4}).items():
            monkeypatch.setattr(partition, f"_{name}", limit)

    return apply


@pytest.mark.parametrize(
    "limits",
    [{"MOST_WORK": 200}, {"MANY_COHORTS": 5}, {"MANY_COHORTS": 5, "WINDOW_ROWS": 100, "MOST_WORK": 200}],
    ids=["by work", "by cohort", "by both, in windows"],
)
def test_a_book_that_is_cut_has_the_same_rows_sums_and_faults(tmp_path, small_limits, limits):
    whole = thiele.close(scattered(tmp_path), tmp_path / "whole", allow_rejects=True)
    small_limits(**limits)
    parts = thiele.close(
        scattered(tmp_path, numerics__partition_rows=40), tmp_path / "parts", allow_rejects=True
    )
    assert parts.summary["policies"] == whole.summary["policies"]
    assert whole.summary["policies"]["valued"] == ROWS - 7
    pd.testing.assert_frame_equal(parts.policies, whole.policies, check_exact=True)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(parts, name), getattr(whole, name), rtol=1e-9)
    assert (tmp_path / "parts/rejects.csv").read_bytes() == (tmp_path / "whole/rejects.csv").read_bytes()


def test_partitions_have_alike_work_and_not_alike_rows(tmp_path, small_limits):
    small_limits(MOST_WORK=400)
    parts = partitions_of(scattered(tmp_path))
    years = [part["years"].sum() for part in parts]
    assert max(years) < 1.4 * min(years)
    assert max(map(len, parts)) > 5 * min(map(len, parts))


def test_with_many_cohorts_each_partition_has_few(tmp_path, small_limits):
    small_limits(MANY_COHORTS=5)
    parts = partitions_of(scattered(tmp_path, numerics__partition_rows=40))
    assert len(parts) == 6
    assert sum(part[partition.COHORT].nunique() for part in parts) <= 40 + 5


@pytest.mark.parametrize("span", [3, 1000, 10**7])
def test_ranks_are_those_of_sorting_the_rows(span):
    random = np.random.default_rng(span)
    columns = [
        random.integers(-span, span, 500),
        random.choice([0.5, -2.0, 7.0], 500),
        random.integers(span, size=500),
    ]
    distinct, expected = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    found, count = ranks(columns)
    np.testing.assert_array_equal(found, expected.ravel())
    np.testing.assert_array_equal(np.column_stack(columns)[representatives(found, count)], distinct)


def test_a_worker_records_a_product_once_although_each_task_brings_its_own_copy(tmp_path, monkeypatch):
    recorded = []
    monkeypatch.setattr(engine, "Sweeps", lambda *given: recorded.append(given) or Sweeps(*given))

    def as_tasks(work, partitions):
        return ((part, pickle.loads(pickle.dumps(work))(part)) for part in partitions)

    with Close(book(tmp_path), tmp_path / "out") as close:
        for stage in close.stages(as_tasks).values():
            stage()
    assert (len(close.partitions), len(recorded)) == (6, 1)


def test_a_worker_computes_on_one_core(monkeypatch):
    for library in ("OMP", "OPENBLAS"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "7")
    with Cluster(1, None) as cluster:
        assert list(cluster.client.nthreads().values()) == [1]
        (pools,), (arrow,) = (cluster.client.run(count).values() for count in (threadpool_info, pa.cpu_count))
    assert {arrow, *(pool["num_threads"] for pool in pools)} == {1}
