"""What becomes of a close that is killed, interrupted, doubled or out of disk, and what it may reuse."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import gated
import psutil
import pytest
from helpers import QX, book, contents, figures
from servers import alive, clean_environment, free_port, running, until

import thiele
from thiele.tasks import close as stages
from thiele.tasks import lease
from thiele.tasks.status import Status

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    path = book(folder / "in")
    thiele.close(path, folder / "out")
    return path, figures(folder / "out")


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    return clean_environment() | {"PREFECT_HOME": str(tmp_path_factory.mktemp("prefect"))}


@pytest.fixture
def gate(tmp_path_factory):
    return gated.Gate(tmp_path_factory.mktemp("gate"))


@pytest.fixture
def start(environment, gate, tmp_path):
    """Starts `thiele close` as a shell would, in a process group of its own."""
    with contextlib.ExitStack() as processes:

        def start(path, *flags, **variables):
            command = [sys.executable, gated.__file__, "close", path, "--out", "out", *flags]
            variables |= gate.environment | {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([gated.__file__])}
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            return processes.enter_context(
                running(command, environment | variables, tmp_path, start_new_session=True, **options)
            )

        yield start


def watched(process, condition):
    """All its processes up to the condition. They must use loopback alone."""
    family, hosts = set(), set()

    def look():
        met = condition()
        with contextlib.suppress(psutil.Error):
            members = [process, *process.children(recursive=True)]
            family.update(members)
            hosts.update(
                end.ip for m in members for c in m.net_connections() for end in (c.laddr, c.raddr) if end
            )
        return met or process.poll() is not None

    until(look, 300, pause=0.3)
    assert hosts <= {"127.0.0.1"}
    return family


def settings(folder):
    return json.loads((folder / "manifest.json").read_text())["settings"]


def an_earlier_close(tmp_path):
    thiele.close(book(tmp_path / "earlier", 2), tmp_path / "out")
    return contents(tmp_path / "out")


def test_a_close_is_killed_outright_and_resumed_on_two_workers(clean, start, gate, tmp_path):
    earlier = an_earlier_close(tmp_path)
    gate.hold(8)
    process = start(clean[0], "--workers", "1")
    family = watched(process, lambda: gate.began(8))
    done = len(list(tmp_path.glob(".out.partial/valued/*.zip")))
    process.kill()
    until(lambda: not alive(family))
    assert len(family) > 3
    assert contents(tmp_path / "out") == earlier
    assert Status.read(tmp_path / ".out.partial").seems_dead

    gate.hold()
    process = start(clean[0], "--workers", "2", "--resume")
    family = watched(process, lambda: False)
    assert process.returncode == 0, process.stdout.read()
    until(lambda: not alive(family))
    assert figures(tmp_path / "out") == clean[1]
    found = settings(tmp_path / "out")
    assert (found["mode"], found["workers"], found["partitions_reused"]) == ("local", 2, done)
    assert 0 < len(gate.began()) == 6 - done < 6
    assert (tmp_path / "out" / "close.log").read_text().count("value: started") == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["earlier", "out"]


def test_a_second_close_is_turned_away_and_ctrl_c_stops_the_first(clean, start, gate, tmp_path, thiele_close):
    earlier = an_earlier_close(tmp_path)
    gate.hold(6)
    process = start(clean[0], "--workers", "1")
    family = watched(process, lambda: gate.began(6))
    status, said = thiele_close(clean[0])
    assert (status, f"Another close is writing to {tmp_path / 'out'}: process {process.pid}" in said) == (
        1,
        True,
    )
    assert not (tmp_path / "out.failed").exists()
    running_status = until(lambda: (s := Status.read(tmp_path / ".out.partial")).seconds_left and s)
    assert (running_status.stage, running_status.total, running_status.seems_dead) == ("value", 12, False)

    os.killpg(process.pid, signal.SIGINT)
    said = process.stdout.read()
    assert process.wait() == 1
    until(lambda: not alive(family))
    assert "Interrupted." in said and "for --resume" in said and "Traceback" not in said, said
    assert contents(tmp_path / "out") == earlier
    assert Status.read(tmp_path / "out.failed").cause == "Interrupted."
    assert Status.read(tmp_path / ".out.partial") is None


def test_a_temporary_server_that_cannot_start(clean, start, tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home" / "prefect.db").write_text("not a database" * 100)
    process = start(clean[0], "--workers", "1", PREFECT_HOME=str(tmp_path / "home"))
    said = process.stdout.read()
    assert process.wait() == 1
    assert "set PREFECT_HOME to a new folder" in said and "Traceback" not in said, said


def test_a_server_that_only_prefects_profile_names_gets_the_close(clean, start, tmp_path):
    (home := tmp_path / "home").mkdir()
    address = f"http://127.0.0.1:{free_port()}/api"
    (home / "profiles.toml").write_text(f'active = "own"\n[profiles.own]\nPREFECT_API_URL = "{address}"\n')
    process = start(clean[0], "--workers", "1", PREFECT_HOME=str(home))
    assert f"No Prefect server answers at {address}" in process.stdout.read()
    assert not (home / "prefect.db").exists()


def test_a_scheduler_that_does_not_answer(clean, start, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    process = start(clean[0], "--scheduler", address, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="1s")
    family = watched(process, lambda: False)
    said = process.stdout.read()
    assert (process.returncode, f"No Dask scheduler answers at {address}" in said) == (1, True)
    assert "Traceback" not in said
    until(lambda: not alive(family))
    assert [path.name for path in tmp_path.iterdir()] == ["out.failed"]


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_fills_at_any_point(clean, small_disk, capsys):
    from thiele.flows.command import main

    out, stages_met = small_disk / "out", set()
    thiele.close(book(small_disk / "earlier", 2), out)
    earlier = contents(out)
    for room in [0, 4, 16, *range(60, 2000, 60)]:
        (small_disk / "filler").unlink(missing_ok=True)
        disk = os.statvfs(small_disk)
        (small_disk / "filler").write_bytes(bytes(disk.f_bavail * disk.f_frsize - 1024 * room))
        if main(["close", str(clean[0]), "--out", str(out), "--inline"]) == 0:
            break
        said = capsys.readouterr().err
        assert "The disk is full" in said and "Traceback" not in said
        assert contents(out) == earlier
        assert not (small_disk / ".out.partial").exists()
        stages_met.add((status := Status.read(small_disk / "out.failed")) and status.stage)
    assert figures(out) == clean[1]
    assert {None, "ingest", "value", "reduce", "report"} <= stages_met


def fail_after_valuing(path, out, **options):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(stages, "summarise", lambda *_: 1 / 0)
        thiele.close(path, out, **options)


def replace_in(name, old, new):
    def change(folder, monkeypatch):
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1))

    return change


def damage(folder, monkeypatch):
    first, second = sorted(folder.glob(".out.partial/valued/*"))[:2]
    content = first.read_bytes()
    first.write_bytes(content[:900] + bytes([content[900] ^ 1]) + content[901:])
    second.write_bytes(second.read_bytes()[:-50])


CHANGES = {
    "a comment and a control": (
        replace_in("close.yaml", "currency", "controls: {rows: {expected: 6}} #\ncurrency"),
        3,
    ),
    "a policy": (replace_in("policies.csv", "9000,92.1", "9001,92.1"), 2),
    "an id that a later row repeats": (replace_in("policies.csv", "P0,", "P5,"), 1),
    "the order of the cohorts": (replace_in("policies.csv", "P0,term,F", "P0,term,M"), 0),
    "a table": (lambda folder, _: QX.assign(q=QX["q"] * 1.01).to_csv(folder / "qx.csv", index=False), 0),
    "the curve": (replace_in("curve.csv", "0.015", "0.016"), 0),
    "a product": (replace_in("close.yaml", "frequency: 12", "frequency: 4"), 0),
    "the code": (lambda _, monkeypatch: monkeypatch.setitem(stages.IDENTITY, "code", "other"), 0),
    "the stored results": (damage, 1),
}


@pytest.mark.parametrize("name", CHANGES)
def test_resume_reuses_only_what_is_unchanged(tmp_path, monkeypatch, name):
    path, (change, reused) = book(tmp_path, 6), CHANGES[name]
    fail_after_valuing(path, tmp_path / "out")
    change(tmp_path, monkeypatch)
    thiele.close(path, tmp_path / "out", resume=True, allow_rejects=True)
    assert settings(tmp_path / "out")["partitions_reused"] == reused
    if reused:
        thiele.close(path, tmp_path / "afresh", allow_rejects=True)
        assert figures(tmp_path / "out") == figures(tmp_path / "afresh")


def test_resume_keeps_the_rejects_and_the_other_cases(tmp_path):
    path = book(tmp_path, 6, what_if={"lower": {"curve": -0.01}})
    replace_in("policies.csv", "1963", "1903")(tmp_path, None)
    with pytest.raises(thiele.BadInput, match="age 123"):
        thiele.close(path, tmp_path / "out")
    assert thiele.close(path, tmp_path / "out", resume=True, allow_rejects=True).rejects["row"].tolist() == [
        5
    ]
    assert settings(tmp_path / "out")["partitions_reused"] == 3
    fail_after_valuing(path, tmp_path / "afresh", allow_rejects=True)
    thiele.close(path, tmp_path / "afresh", allow_rejects=True)
    assert settings(tmp_path / "afresh")["partitions_reused"] == 0
    assert figures(tmp_path / "out") == figures(tmp_path / "afresh")


def test_a_close_killed_in_the_instant_of_the_swap(tmp_path):
    earlier = an_earlier_close(tmp_path)
    (tmp_path / "out").rename(tmp_path / ".out.earlier")
    with pytest.raises(thiele.BadInput):
        thiele.close(tmp_path / "no such file", tmp_path / "out")
    assert contents(tmp_path / "out") == earlier
    assert not (tmp_path / ".out.earlier").exists()


def test_a_silent_close_on_another_machine_is_taken_over_and_cannot_publish(clean, tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE", 0.3)
    with (
        pytest.raises(thiele.CloseFailed, match="no longer has"),
        stages.Close(clean[0], tmp_path / "out") as first,
    ):
        *before, publish = first.stages().values()
        for stage in before:
            stage()
        first.folder.lease._stop.set()  # as on a machine that has gone to sleep
        first.folder.lease._heart.join()
        first.status.host = "elsewhere"
        (tmp_path / ".out.partial" / "status.json").write_bytes(first.status.encoded())
        second = an_earlier_close(tmp_path)
        publish()
    assert contents(tmp_path / "out") == second
    assert sorted(path.name for path in tmp_path.iterdir()) == ["earlier", "out"]
