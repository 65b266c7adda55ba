"""The close on a real Prefect server and a real Dask cluster, all on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import psutil
import pytest
from helpers import POLICIES, company, contents

from thiele.flows.cluster import Cluster
from thiele.flows.command import main
from thiele.tasks.partition import Partition

SCRIPT = Path(__file__).parents[1] / "deploy" / "dask-cluster.sh"
needs_shell = pytest.mark.skipif(os.name == "nt", reason="the cluster's script needs a POSIX shell")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def serving(command, port, environment, folder):
    with psutil.Popen(
        command, env=environment, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            for _ in range(1200):
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                assert process.poll() is None
                time.sleep(0.1)
            yield
        finally:
            family = [process, *process.children(recursive=True)]
            process.terminate()
            for straggler in psutil.wait_procs(family, timeout=20)[1]:
                straggler.kill()


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    own = {name: text for name, text in os.environ.items() if not name.startswith(("PREFECT_", "DASK_"))}
    return own | {
        "PREFECT_HOME": str(tmp_path_factory.mktemp("prefect")),
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), own["PATH"]]),
    }


@pytest.fixture(scope="module")
def connected(environment, tmp_path_factory):
    """The environment of a user with a lasting Prefect server."""
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-ui",
    ]
    quiet = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
    with serving(command, port, environment | quiet, tmp_path_factory.mktemp("server")):
        yield environment | {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}


@pytest.fixture(scope="module")
def scheduler(environment, tmp_path_factory):
    port = free_port()
    with serving(["sh", SCRIPT, "1", str(port), "0"], port, environment, tmp_path_factory.mktemp("workers")):
        yield f"tcp://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A close file with several partitions, and its results inline."""
    folder = tmp_path_factory.mktemp("sample")
    main(["init", str(folder), "--policies", "1200", "--template=term", "--template=savings"])
    path = folder / "close.yaml"
    path.write_text(path.read_text() + "numerics: {partition_rows: 110}\n")
    main(["close", str(path), "--out", str(folder / "inline"), "--inline"])
    return path, figures(folder / "inline")


def figures(folder):
    return {
        name: data
        for name, data in contents(folder).items()
        if name.endswith((".parquet", ".html", ".csv", "summary.json"))
    }


def run(environment, folder, close_file, *flags):
    """The exit status and the output of a close, which must listen on loopback only and leave no process."""
    command = [sys.executable, "-m", "thiele", "close", close_file, "--out", "out", *flags]
    family, hosts = set(), set()
    with (
        (folder / "said").open("w") as said,
        psutil.Popen(command, env=environment, cwd=folder, stdout=said, stderr=said) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                members = [process, *process.children(recursive=True)]
                family.update(members)
                hosts |= {
                    end.ip for m in members for c in m.net_connections() for end in (c.laddr, c.raddr) if end
                }
            time.sleep(0.2)
    assert hosts <= {"127.0.0.1"}
    alive = psutil.wait_procs(family, timeout=10)[1]
    assert [member for member in alive if member.status() != psutil.STATUS_ZOMBIE] == []
    return process.returncode, (folder / "said").read_text()


def ask(environment, kind, enough):
    """All records of a kind on the Prefect server, once `enough` holds: it stores some a moment later."""
    request = urllib.request.Request(
        f"{environment['PREFECT_API_URL']}/{kind}/filter", b"{}", {"Content-Type": "application/json"}
    )
    for _ in range(100):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            records = json.load(response)
        if enough(records):
            return records
        time.sleep(0.2)
    pytest.fail(f"the server has only {records}")


def test_with_no_set_up_two_workers_give_the_bits_of_inline(environment, sample, tmp_path):
    status, said = run(environment, tmp_path, sample[0], "--workers", "2")
    assert status == 0, said
    assert figures(tmp_path / "out") == sample[1]
    settings = json.loads((tmp_path / "out" / "manifest.json").read_text())["settings"]
    assert (settings["mode"], settings["workers"], settings["partitions"]) == ("local", 2, 11)


@needs_shell
def test_a_running_cluster_gives_the_same_bits_and_prefect_sees_the_stages(
    connected, scheduler, sample, tmp_path
):
    status, said = run(connected, tmp_path, sample[0], "--scheduler", scheduler)
    assert status == 0, said
    assert figures(tmp_path / "out") == sample[1]
    flow_run = json.loads((tmp_path / "out" / "manifest.json").read_text())["settings"]["prefect_flow_run"]

    def stages(records):
        done = [r for r in records if r["flow_run_id"] == flow_run and r["state_type"] == "COMPLETED"]
        return [record["name"] for record in sorted(done, key=lambda record: record["start_time"])]

    records = ask(connected, "task_runs", lambda records: len(stages(records)) == 5)
    assert stages(records) == ["ingest", "partition", "value", "reduce", "report"]


@needs_shell
def test_bad_input_fails_the_flow_and_no_policy_reaches_prefect(connected, scheduler, tmp_path):
    path = company(tmp_path, POLICIES.replace("002,term,M,1979", "private-id,term,M,1919"))
    status, said = run(connected, tmp_path, path, "--scheduler", scheduler)
    assert status == 2
    assert "row 3, policy 'private-id'" in said
    assert "Traceback" not in said
    records = ask(connected, "flow_runs", lambda runs: any(run["state_type"] == "FAILED" for run in runs))
    records += ask(connected, "logs", lambda logs: any("1 fault" in log["message"] for log in logs))
    assert "private-id" not in json.dumps(records)


def test_a_scheduler_or_a_server_that_does_not_answer(connected, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    impatient = connected | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    status, said = run(impatient, tmp_path, company(tmp_path), "--scheduler", f"tcp://{address}")
    assert (status, "No Dask scheduler answers" in said, "Traceback" in said) == (1, True, False)
    status, said = run(
        connected | {"PREFECT_API_URL": f"http://{address}/api"},
        tmp_path,
        company(tmp_path),
        "--workers",
        "1",
    )
    assert (status, "No Prefect server answers" in said, "Traceback" in said) == (1, True, False)
    assert not (tmp_path / "out").exists()


def test_a_failed_partition_fails_the_map(tmp_path):
    partitions = [Partition(tmp_path, number, "policies.csv", 1) for number in range(3)]
    with Cluster(1, None) as cluster, pytest.raises(ZeroDivisionError):
        list(cluster.map(lambda partition: 1 / (partition.number - 1), partitions))
