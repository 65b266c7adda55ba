"""Nothing ties Thiele to Linux. What other systems lack or forbid is imitated."""

import errno
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest
from helpers import POLICIES, company, contents, figures

from thiele.flows.command import main
from thiele.flows.dashboard.policy_page import command_line
from thiele.tasks import storage
from thiele.tasks.manifest import manifest_in

NAME = "Tr\u00e6 \u0141\u00f3d\u017a"
COMMANDS = """
import sys
from thiele.flows.cluster import Cluster
from thiele.flows.command import main
from thiele.tasks.close import Close

assert sys.is_foreign
with Cluster(1, None) as cluster, Close("close.yaml", "spread out") as close:
    for stage in close.stages(cluster.map).values():
        stage()
for command in (
    "close close.yaml --out new --inline",
    "explain new 001",
    "change new new",
    "sign new --preparer a --reviewer b",
):
    assert main(command.split()) == 0
"""


def test_the_commands_need_neither_fork_nor_utf_8_nor_plain_folder_names(tmp_path):
    """On a cluster too, whose worker is spawned."""
    folder = company(tmp_path / f"{NAME} 2026", POLICIES.replace("002", NAME), company=NAME).parent
    foreign = {"LC_ALL": "C.UTF-8", "PYTHONUTF8": "0", "PYTHONIOENCODING": "cp1252"}
    foreign |= {"PYTHONWARNDEFAULTENCODING": "1", "PYTHONPATH": str(Path(__file__).with_name("foreign"))}
    ended = subprocess.run(
        [sys.executable, "-c", COMMANDS],
        cwd=folder,
        env=os.environ | foreign,
        capture_output=True,
        timeout=300,
    )
    assert ended.returncode == 0, ended.stderr.decode(errors="replace")[-3000:]
    assert figures(folder / "spread out") == figures(folder / "new")
    for page in (folder / "new" / "report.html", folder / "policy-001.html", *folder.glob("change*/*.html")):
        assert NAME in page.read_text("utf-8")


def test_no_source_names_a_folder_of_linux():
    root = Path(__file__).parents[1]
    for path in (path for top in ("flows", "tasks", "valuation") for path in (root / top).rglob("*.py")):
        assert not re.search(
            r"""["']/(tmp|proc|dev|sys|etc|var|usr|bin|home)\b""", path.read_text("utf-8")
        ), path


@pytest.fixture
def windows(monkeypatch):
    """What this process has open stays where it is, and a read-only file cannot be removed."""

    def refusing(function):
        def refuse(*paths, **keys):
            process = psutil.Process()
            is_folder = function.__name__ == "rename"
            mapped = process.memory_maps() if is_folder and hasattr(process, "memory_maps") else []
            for held in (file.path for file in [*process.open_files(), *mapped]):
                if any(f"{held}{os.sep}".startswith(f"{path}{os.sep}") for path in paths):
                    raise PermissionError(errno.EACCES, "The file is in use", held)
            if function.__name__ == "unlink" and not os.stat(*paths, **keys).st_mode & 0o200:
                raise PermissionError(errno.EACCES, "Access is denied", *paths)
            return function(*paths, **keys)

        return refuse

    for name in ("rename", "replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(os, "access", lambda path, _: bool(Path(path).stat().st_mode & 0o200))
    monkeypatch.setattr(storage, "_WINDOWS", True)


def test_a_reader_that_soon_lets_go_is_waited_for(windows, tmp_path):
    (path := tmp_path / "status.json").write_bytes(b"old")
    for change in (lambda: storage.write_whole(path, b"new"), lambda: storage.remove(path)):
        threading.Timer(0.2, path.open("rb").close).start()
        change()
    assert not list(tmp_path.iterdir())


def test_a_workbook_that_stays_open_is_named_as_the_cause(windows, tmp_path, thiele_close, monkeypatch):
    path, out = company(tmp_path / "in"), tmp_path / "out"
    assert thiele_close(path)[0] == 0
    (out / "notes.txt").touch(0o444)
    before = contents(out)
    with (out / "report.xlsx").open("rb"), monkeypatch.context() as patch:
        patch.setattr(storage, "_PATIENCE", 0.5)
        status, said = thiele_close(path)
    assert (status, contents(out)) == (1, before)
    assert "Close it in Excel" in said
    assert "Reused 1 of 1" in thiele_close(path, "--resume")[1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    for _ in range(2):
        assert main(["change", str(out), str(out), "--out", str(tmp_path / "change")]) == 0


def test_a_manifest_cannot_list_a_file_on_another_drive(tmp_path):
    for name, sound in (("report.html", True), ("C:/report.html", False)):
        manifest = {"versions": {"thiele": "1"}, "format_version": 1, "inputs": {}, "results": {name: {}}}
        (tmp_path / "manifest.json").write_text(json.dumps(manifest), "utf-8")
        assert bool(manifest_in(tmp_path)) == sound


def test_the_dashboard_quotes_a_command_for_powershell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("explain", "C:\\a b", "x'; $y") == "thiele explain 'C:\\a b' 'x''; $y'"
