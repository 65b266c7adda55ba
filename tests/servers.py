"""Real servers and processes for the tests, all on loopback."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def clean_environment():
    """Without the user's settings, which could point a test at a real server."""
    theirs = ("PREFECT_", "DASK_", "AWS_", "FSSPEC_", "PG", "THIELE_")
    return {
        name: text
        for name, text in os.environ.items()
        if name == "THIELE_CACHE" or not name.startswith(theirs)
    }


def until(condition, seconds=120, pause=0.05):
    """The first true value of the condition."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return found


def alive(processes):
    def lives(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if lives(process)]


@contextlib.contextmanager
def running(command, environment, folder, **options):
    """A process that is ended, with its children, on leaving the block."""
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with psutil.Popen(list(map(str, command)), env=environment, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                for member in [process, *process.children(recursive=True)]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        member.kill()


@contextlib.contextmanager
def serving(command, port, environment, folder, **options):
    def listens():
        assert process.poll() is None
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with running(command, environment, folder, **options) as process:
        until(listens)
        yield process


@contextlib.contextmanager
def s3_server(folder):
    """Yields the environment of a client. The bucket `closes` exists."""
    import s3fs

    port = free_port()
    client = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test-access-key",
        "AWS_SECRET_ACCESS_KEY": "s3-secret-of-the-tests",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    command = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    with serving(command, port, clean_environment(), folder), pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - clean_environment().keys():
            patch.delenv(name)
        for name, text in client.items():
            patch.setenv(name, text)
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir("closes")
        yield client
        s3fs.S3FileSystem.clear_instance_cache()


@contextlib.contextmanager
def postgresql(folder):
    """Yields the URL, with its password, of a new server. Its log is in `folder`."""
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    port, password = free_port(), "pg-secret-of-the-tests"
    user = {"user": "nobody"} if os.name != "nt" and os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as home, (folder / "postgresql.log").open("w") as log:
        Path(home, "password").write_text(password)
        if user:
            shutil.chown(home, **user)
        data, environment = f"{home}/data", clean_environment()
        setup = [initdb, data, "-U", "actuary", "-A", "scram-sha-256", f"--pwfile={home}/password", "-N"]
        subprocess.run([*setup, "-E", "UTF8"], check=True, env=environment, cwd=home, stdout=log, **user)
        programs = Path(initdb).resolve().parent
        command = [programs / "postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with serving(command, port, environment, home, stderr=log, **user) as server:
            ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            until(lambda: subprocess.run(ready, env=environment).returncode == 0)
            try:
                yield f"postgresql://actuary:{password}@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(2)  # a fast shutdown
                server.wait(30)
