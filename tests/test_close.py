"""The close as a whole: its folder, its failures and its commands."""

import hashlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import POLICIES, benefit, company, contents, value

import thiele
from thiele.flows.command import main
from thiele.tasks import close as stages
from thiele.tasks import value as workers
from thiele.tasks.partition import Partition
from thiele.tasks.results import TABLES


def test_the_manifest_identifies_inputs_and_results(tmp_path, summary_of):
    summary_of(company(tmp_path))
    files = contents(tmp_path / "out")
    seal = f"{hashlib.sha256(files['manifest.json']).hexdigest()}  manifest.json\n"
    assert files.pop("manifest.sha256").decode() == seal
    manifest = json.loads(files.pop("manifest.json"))
    inputs = {
        name: (tmp_path / name).read_bytes() for name in ("close.yaml", "qx.csv", "curve.csv", "policies.csv")
    }
    assert {name: files.pop(file["kept"]) for name, file in manifest["inputs"].items()} == inputs
    for recorded, actual in ((manifest["results"], files), (manifest["inputs"], inputs)):
        assert {name: file["sha256"] for name, file in recorded.items()} == {
            name: hashlib.sha256(data).hexdigest() for name, data in actual.items()
        }


def second_partition_fails(monkeypatch):
    def value_partition(model, variants, partition):
        if partition.number == 1:
            raise MemoryError("no room")
        return workers.value_partition(model, variants, partition)

    monkeypatch.setattr(stages, "value_partition", value_partition)
    return "MemoryError: no room"


def a_row_goes_missing(monkeypatch):
    policies = Partition.policies
    monkeypatch.setattr(Partition, "policies", lambda self: policies(self).drop(index=3, errors="ignore"))
    return "3 policies were read, but 2 valued and 0 rejected"


def a_written_value_is_wrong(monkeypatch):
    write = workers.write_result

    def garbled(partition, outcome, rows):
        write(partition, outcome, rows | {"policies": rows["policies"].assign(best_estimate=1.0)})

    monkeypatch.setattr(workers, "write_result", garbled)
    return "rows written add up to 3.00"


def the_disk_fills(monkeypatch):
    def write_workbook(report, path):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(stages, "write_workbook", write_workbook)
    return "No space left"


def the_swap_fails(monkeypatch):
    rename = Path.rename

    def failing(self, target):
        if self.name == "results":
            raise PermissionError(13, "In use")
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", failing)
    return "In use"


def the_user_interrupts(monkeypatch):
    def summarise(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stages, "summarise", summarise)
    return "Interrupted"


@pytest.mark.parametrize(
    "mishap",
    [
        second_partition_fails,
        a_row_goes_missing,
        a_written_value_is_wrong,
        the_disk_fills,
        the_swap_fails,
        the_user_interrupts,
    ],
)
def test_an_earlier_result_survives_a_failed_close(tmp_path, thiele_close, monkeypatch, mishap):
    path = company(tmp_path / "input", numerics__partition_rows=1)
    thiele_close(path)
    earlier = contents(tmp_path / "out")
    words = mishap(monkeypatch)
    status, said = thiele_close(path)
    assert status == 1
    assert words in said
    assert "still holds an earlier close" in said
    assert "Traceback" not in said
    assert contents(tmp_path / "out") == earlier
    assert "failed: " in (tmp_path / "out.failed" / "close.log").read_text()
    kept = [".out.partial"] * (mishap is not the_disk_fills)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == [*kept, "input", "out", "out.failed"]
    assert ("for --resume" in said) == bool(kept)
    assert {name.partition("/")[0] for name in contents(tmp_path / ".out.partial")} <= {"valued", "close.log"}


def test_a_new_close_replaces_the_last_and_its_failure_but_keeps_the_users_files(
    tmp_path, thiele_close, summary_of
):
    first = summary_of(company(tmp_path))
    (tmp_path / "out" / "minutes.txt").write_text("signed")
    assert thiele_close(company(tmp_path, POLICIES + "x"))[0] == 2
    second = summary_of(company(tmp_path, curve={"flat": 0.05}))
    assert second["best_estimate"] != first["best_estimate"]
    assert (tmp_path / "out" / "minutes.txt").read_text() == "signed"
    assert not (tmp_path / "out.failed").exists()


def test_a_folder_that_holds_something_else_is_not_replaced(tmp_path, thiele_close):
    path = company(tmp_path / "out")
    before = contents(tmp_path / "out")
    status, said = thiele_close(path)
    assert (status, contents(tmp_path / "out")) == (2, before)
    assert "something other than a close" in said


def test_future_business_can_be_left_out_of_every_total(tmp_path, summary_of):
    in_force = summary_of(company(tmp_path))
    policies = POLICIES + "004,term,M,1990-01-01,2027-01-15,20,100000,900,2\n"
    counted = summary_of(company(tmp_path, policies))
    left_out = summary_of(company(tmp_path, policies, solvency__future_business=False))
    future = thiele.load(tmp_path / "out").policies.query("future_business")["best_estimate"].item()
    assert counted["best_estimate_future_business"] == left_out["best_estimate_future_business"] == future < 0
    assert counted["best_estimate"] == pytest.approx(in_force["best_estimate"] + future)
    for name in ("best_estimate", "risk_margin", "scr", "hedging"):
        assert left_out[name] == in_force[name] != counted[name]


def test_refinement_cuts_the_step_error(tmp_path, summary_of):
    errors = [
        summary_of(company(tmp_path, numerics__refinement=n))["checks"]["halved_steps"]["error"]
        for n in (1, 3)
    ]
    assert 0 < errors[1] < errors[0] / 9


def test_partitions_add_up_to_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("thiele.tasks.reduce._PENDING_ROWS", 5000)
    main(
        [
            "init",
            str(tmp_path),
            "--policies",
            "300",
            *(f"--template={name}" for name in ("term", "disability", "income_protection")),
        ]
    )
    path = tmp_path / "close.yaml"
    whole = thiele.close(path, tmp_path / "whole")
    path.write_text(path.read_text() + "numerics: {partition_rows: 25}\n")
    parts = thiele.close(path, tmp_path / "parts")
    pd.testing.assert_frame_equal(parts.policies, whole.policies, check_exact=True)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(parts, name), getattr(whole, name), rtol=1e-9)


def test_check_finds_what_a_close_would_and_writes_nothing(tmp_path, capsys):
    assert main(["check", str(company(tmp_path))]) == 0
    assert "No faults: 3 policy rows" in capsys.readouterr().out
    assert len(contents(tmp_path)) == 4
    path = company(tmp_path, POLICIES.replace("1979", "1919"))
    assert main(["check", str(path), "--rejects", str(tmp_path / "faults.csv")]) == 2
    assert "table 'qx' has no value for sex M, age 121" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "faults.csv")["row"].tolist() == [3]


def test_results_of_a_later_format_are_refused(tmp_path, summary_of):
    summary_of(company(tmp_path))
    manifest = tmp_path / "out" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 99}))
    with pytest.raises(thiele.BadInput, match="Upgrade"):
        thiele.load(tmp_path / "out")


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [("--help", "pandas"), ("close close.yaml --out out --inline", "prefect distributed")],
)
def test_commands_import_only_what_they_need(tmp_path, command, unwanted):
    company(tmp_path)
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "thiele", *command.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & set(unwanted.split())


def test_no_file_of_the_user_is_overwritten(tmp_path, thiele_close, capsys):
    path, out = company(tmp_path), tmp_path / "out"
    assert main(["check", str(path), "--rejects", str(tmp_path / "policies.csv")]) == 2
    assert (tmp_path / "policies.csv").read_text() == POLICIES
    thiele_close(path)
    assert (
        "would replace the input"
        in thiele_close(company(tmp_path, close__policies="out/policies.parquet"))[1]
    )
    (out / "manifest.json").write_text('{"results": ["summary.json"], "versions": {}}')
    assert "something other than a close" in thiele_close(company(tmp_path))[1]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")
def test_a_private_folder_stays_private(tmp_path, summary_of):
    (tmp_path / "out").mkdir(0o750)
    group = 1234 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown(tmp_path / "out", -1, group)
    (tmp_path / "out" / ".DS_Store").touch()
    summary_of(company(tmp_path))
    assert ((tmp_path / "out").stat().st_mode & 0o777, (tmp_path / "out").stat().st_gid) == (0o750, group)


def test_an_interrupt_just_after_the_swap_says_that_the_close_is_whole(tmp_path, thiele_close, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("thiele.tasks.folder.ResultFolder._clear_failure", interrupt)
    assert "had finished, and is whole" in thiele_close(company(tmp_path))[1]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_close_that_is_stopped_while_it_values_cleans_up(tmp_path):
    main(["init", str(tmp_path), "--policies", "40000", "--template", "annuity"])
    (tmp_path / "close.yaml").write_text(
        (tmp_path / "close.yaml").read_text() + "numerics: {refinement: 16}\n"
    )
    before = contents(tmp_path)
    command = [sys.executable, "-m", "thiele", "close", "close.yaml", "--out", "out", "--inline"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("value"))
        time.sleep(1.5)
        process.terminate()
        said = process.stderr.read()
    assert (process.returncode, said.splitlines()[0]) == (1, "Interrupted.")
    assert {entry.name for entry in tmp_path.iterdir()} == {*before, "out.failed"}


def test_a_named_index_of_a_frame_is_a_column():
    policies = pd.DataFrame({"policy_id": ["x", "y"], "count": [2, 3], "age": 40}).set_index(
        ["policy_id", "count"]
    )
    results = value({"states": ["alive"], "payments": {"x": benefit(at=0)}}, policies)
    assert results.policies.set_index("policy_id")["best_estimate"].to_dict() == {"x": 2, "y": 3}


def test_check_finds_a_fault_that_only_a_what_if_has(tmp_path, capsys):
    term = {"products__term__clock": "annual", "products__term__states": ["alive", "dead", "lapsed"]}
    term |= {"products__term__transitions": {"alive -> dead": "mortality", "alive -> lapsed": "lapse"}}
    path = company(
        tmp_path,
        bases__best_estimate__rates__lapse={"annual": 0.5},
        what_if={"run": {"rates": {"lapse": 40}}},
        **term,
    )
    assert main(["check", str(path)]) == 2
    assert "in what_if.run, the probabilities of leaving state 'alive'" in capsys.readouterr().err
