"""The close on real Dask processes, each in a folder of its own, with TLS between them and S3 as storage."""

import concurrent.futures
import contextlib
import json
import shutil
import socket
import ssl
import sys
from pathlib import Path

import dask
import gated
import pytest
import trustme
from distributed.comm import CommClosedError
from helpers import book, figures
from servers import clean_environment, free_port, running, s3_server, serving, until

import thiele
from thiele.flows.cluster import Cluster
from thiele.tasks.close import Close
from thiele.tasks.storage import copy, files_in, locate

DASK = [sys.executable, "-m", "dask"]
HERE = ["--host", "127.0.0.1", "--no-dashboard"]


def certificates(folder):
    """Dask's settings for everyone whose certificate one new authority has signed."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    settings = {"require-encryption": True, "tls.ca-file": str(folder / "ca.pem")}
    for role in ("scheduler", "worker", "client"):
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(folder / f"{role}.pem")
        certificate.private_key_pem.write_to_path(folder / f"{role}.key")
        settings |= {
            f"tls.{role}.cert": str(folder / f"{role}.pem"),
            f"tls.{role}.key": str(folder / f"{role}.key"),
        }
    return {f"distributed.comm.{key}": setting for key, setting in settings.items()}


class Site:
    """A scheduler, and what is needed to give it workers and closes."""

    def __init__(self, folders, storage):
        self._folders = folders
        self.tls = certificates(folders.mktemp("tls"))
        self.gate = gated.Gate(folders.mktemp("gate"))
        named = {
            f"DASK_{k.upper().replace('.', '__').replace('-', '_')}": str(x) for k, x in self.tls.items()
        }
        self.environment = clean_environment() | storage | named | self.gate.environment
        self.port = free_port()
        self.address = f"tls://127.0.0.1:{self.port}"

    def scheduler(self):
        command = [
            *DASK,
            "scheduler",
            "--host",
            self.address,
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        return serving(command, self.port, self.environment, self._folders.mktemp("scheduler"))

    def worker(self, **variables):
        command = [*DASK, "worker", self.address, *HERE, "--dashboard-address=127.0.0.1:0", "--no-nanny"]
        command += ["--nthreads=1", "--preload", gated.__file__]
        return running(command, self.environment | variables, self._folders.mktemp("worker"))

    def close(self, path, out, **options):
        with Cluster(None, self.address) as cluster, Close(path, out, **options) as close:
            for stage in close.stages(cluster.map).values():
                stage()
        return close


@pytest.fixture(scope="module")
def storage(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as environment:
        yield environment


@pytest.fixture(scope="module")
def lasting(tmp_path_factory, storage):
    site = Site(tmp_path_factory, storage)
    with site.scheduler():
        yield site


@pytest.fixture
def site(lasting):
    lasting.gate.hold()
    with dask.config.set(lasting.tls):
        yield lasting


@pytest.fixture
def background(site):
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        yield pool.submit
        site.gate.open()


@pytest.fixture(scope="module")
def clean(tmp_path_factory, storage):
    """A close file on S3, and its figures when run inline on local files."""
    folder = tmp_path_factory.mktemp("book")
    thiele.close(book(folder / "in"), folder / "out")
    for name in files_in(folder / "in"):
        copy(folder / "in" / name, locate("s3://closes/in") / name)
    return "s3://closes/in/close.yaml", figures(folder / "out")


def test_a_worker_is_killed_and_another_joins_late(site, background, clean):
    site.gate.hold(6)
    with site.worker() as first:
        closing = background(site.close, clean[0], "s3://closes/late")
        until(lambda: site.gate.began(6) or closing.done())
        first.kill()
    site.gate.open()
    with site.worker() as second:
        close = closing.result()
    assert sorted(site.gate.began(6)) == sorted([first.pid, second.pid])
    assert close.summary["policies"] == {"read": 12, "valued": 12, "rejected": 0}
    assert figures(locate("s3://closes/late")) == clean[1]
    assert thiele.load("s3://closes/late").policies["policy_id"].is_unique
    assert {name.partition("/")[0] for name in files_in(locate("s3://closes"))} == {"in", "late"}


def test_partitions_that_finish_out_of_order_give_the_same_bits(site, background, clean, tmp_path):
    site.gate.hold(2)
    with site.worker() as first:
        closing = background(site.close, clean[0], tmp_path / "out")
        until(lambda: site.gate.began(2) or closing.done())
        with site.worker() as second:
            until(lambda: len(files_in(tmp_path / ".out.partial" / "valued")) >= 3 or closing.done())
            site.gate.open()
            closing.result()
    assert set(site.gate.began()) == {first.pid, second.pid}
    assert figures(tmp_path / "out") == clean[1]


def test_a_worker_with_other_code_is_refused(site, clean, tmp_path):
    root, package = Path(__file__).parents[1], tmp_path / "other" / "thiele"
    shutil.copytree(root / "thiele", package)
    for name in ("data", "tasks", "valuation"):
        shutil.copytree(root / name, package / name)
    with (package / "valuation" / "units.py").open("a") as file:
        file.write("TOLERANCE = 1e-6\n")
    with (
        site.worker(PYTHONPATH=str(package.parent)),
        pytest.raises(
            thiele.CloseFailed, match=r"worker tls://127\S+ is refused: it has code \w+ where this close"
        ),
    ):
        site.close(clean[0], tmp_path / "out")
    assert not site.gate.began()
    assert not (tmp_path / "out").exists()


def test_a_cluster_without_workers(site, clean, tmp_path, monkeypatch):
    monkeypatch.setenv("THIELE_WORKER_WAIT", "0.5")
    with pytest.raises(thiele.CloseFailed, match=r"no worker for 0\.5 seconds"):
        site.close(clean[0], tmp_path / "out")


def test_tls_turns_strangers_away(site, tmp_path):
    def refusal(address, settings):
        with (
            dask.config.set(settings | {"distributed.comm.timeouts.connect": "1s"}),
            Cluster(None, address) as cluster,
            pytest.raises(thiele.CloseFailed) as failure,
        ):
            cluster.client.scheduler_info()
        return str(failure.value)

    with Cluster(None, site.address) as cluster:
        assert cluster.client.scheduler_info()["address"] == site.address
    strangers = certificates(tmp_path)
    own = {key: setting for key, setting in strangers.items() if ".client." in key}
    assert "that it trusts this client's certificate" in refusal(site.address, own)
    assert "certificate does not match" in refusal(site.address, strangers)
    assert "needs a certificate" in refusal(site.address, dict.fromkeys(own))
    plain = site.address.replace("tls", "tcp")
    assert "tls://" in refusal(plain, {"distributed.comm.require-encryption": False})

    anonymous = ssl.create_default_context(cafile=site.tls["distributed.comm.tls.ca-file"])
    with anonymous.wrap_socket(
        socket.create_connection(("127.0.0.1", site.port)), server_hostname="127.0.0.1"
    ) as end:
        answer = b""
        with contextlib.suppress(OSError):
            answer = end.recv(100)
    assert answer == b""  # to a client that it accepts, the scheduler speaks first


@pytest.mark.parametrize("blow", ["kill", "suspend"])
def test_a_scheduler_that_stops_mid_run(tmp_path_factory, storage, clean, tmp_path, blow):
    site, out = Site(tmp_path_factory, storage), tmp_path / "out"
    site.gate.hold(6)
    with (
        dask.config.set(site.tls | {"distributed.comm.timeouts.connect": "3s"}),
        site.scheduler() as scheduler,
        site.worker(),
        concurrent.futures.ThreadPoolExecutor(1) as pool,
    ):
        closing = pool.submit(site.close, clean[0], out)
        until(lambda: site.gate.began(6) or closing.done())
        getattr(scheduler, blow)()
        with pytest.raises(thiele.CloseFailed, match="no longer answers") as failure:
            closing.result()
    assert "for --resume" in failure.value.__notes__[-1]
    thiele.close(clean[0], out, resume=True)
    assert json.loads((out / "manifest.json").read_text())["settings"]["partitions_reused"] >= 2
    assert figures(out) == clean[1]


def test_a_scheduler_that_stops_while_a_result_is_fetched(site, clean, tmp_path, monkeypatch):
    def broken_off(*_):
        raise CommClosedError("Stream is closed")

    with site.worker():
        monkeypatch.setattr("distributed.Future.result", broken_off)
        with pytest.raises(thiele.CloseFailed, match="no longer answers"):
            site.close(clean[0], tmp_path / "out")


def test_a_failed_partition_fails_the_close(site, clean, tmp_path, monkeypatch):
    """Here the worker's storage is not the close's."""
    monkeypatch.setattr(Close, "partition", lambda self: [p.file.unlink() for p in self.partitions[3:]])
    with site.worker(), pytest.raises(thiele.CloseFailed, match="A worker cannot see"):
        site.close(clean[0], tmp_path / "out")
