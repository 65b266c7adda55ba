"""Verifying and signing a result folder, and running a close again from the inputs that it keeps."""

import hashlib
import json
import shutil

import pytest
from helpers import POLICIES, QX, company, contents, figures

import thiele
from thiele.flows.command import main
from thiele.tasks.ingest import policies

PEOPLE = ["--preparer", "First Actuary", "--reviewer", "Second Actuary"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Its table lies outside the close file's folder, and one row is rejected."""
    folder = tmp_path_factory.mktemp("original")
    QX.to_csv(folder / "table.csv", index=False)
    path = company(
        folder / "in", POLICIES + "004,other\n", tables__qx__file="../table.csv", assets="assets.csv"
    )
    (folder / "in" / "assets.csv").write_text("asset_id,type,market_value\n1,cash,2e7\n")
    thiele.close(path, folder / "out", allow_rejects=True)
    shutil.rmtree(folder / "in")
    (folder / "table.csv").unlink()
    return folder / "out"


@pytest.fixture
def out(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


@pytest.fixture
def command(capsys):
    return lambda *words: (main(list(map(str, words))), "".join(capsys.readouterr()))


def test_a_change_of_one_byte_or_the_loss_of_any_file_is_found(out, command):
    assert command("sign", out, *PEOPLE)[0] == 0
    files = contents(out)
    assert {"inputs/assets.csv", "qrt/templates.xlsx", "sign-off.json", "manifest.json"} <= set(files)
    for name, content in files.items():
        for place in (len(content) // 2, len(content) - 1):
            (out / name).write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
            status, said = command("verify", out)
            assert (status, name in said) == (1, True), name
        (out / name).unlink()
        status, said = command("verify", out)
        assert "Not signed" in said if name == "sign-off.json" else (status > 0 and name in said)
        (out / name).write_bytes(content)
    assert command("verify", out)[0] == 0


def test_added_files_are_listed_and_fail_where_they_pose_as_the_closes(out, command):
    (out / "minutes.txt").touch()
    status, said = command("verify", out)
    assert (status, "Not part of the close: minutes.txt" in said) == (0, True)
    (out / "qrt" / "S.99.csv").touch()
    status, said = command("verify", out)
    assert (status, "qrt/S.99.csv has been added" in said) == (1, True)


def test_a_manifest_that_is_rewritten_to_match(out, command):
    digest = hashlib.sha256((out / "manifest.json").read_bytes()).hexdigest()
    assert command("verify", out, "--manifest", digest.upper())[0] == 0
    command("sign", out, *PEOPLE)
    manifest = json.loads((out / "manifest.json").read_text())
    (out / "summary.json").write_text("{}")
    manifest["results"]["summary.json"] = {"sha256": hashlib.sha256(b"{}").hexdigest(), "bytes": 2}
    (out / "manifest.json").write_text(json.dumps(manifest))
    forged = hashlib.sha256((out / "manifest.json").read_bytes()).hexdigest()
    (out / "manifest.sha256").write_bytes(f"{forged}  manifest.json\n".encode())
    assert "is not the one that was signed" in command("verify", out)[1]
    (out / "sign-off.json").unlink()
    assert command("verify", out)[0] == 0
    assert command("verify", out, "--manifest", digest)[0] == 1


def test_a_signed_close_is_never_replaced(out, command, tmp_path):
    status, said = command("sign", out, *PEOPLE)
    assert (status, "Signed despite this: Incomplete" in said) == (0, True)
    signed, record = contents(out), json.loads((out / "sign-off.json").read_text())
    assert (record["preparer"], record["reviewer"]) == ("First Actuary", "Second Actuary")
    assert record["manifest_sha256"] == hashlib.sha256(signed["manifest.json"]).hexdigest()
    status, said = command("close", company(tmp_path / "in"), "--out", out, "--inline")
    assert (status, "is signed" in said) == (2, True)
    assert "already" in command("sign", out, "--preparer", "A", "--reviewer", "B")[1]
    assert contents(out) == signed
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_what_cannot_be_signed(out, command, tmp_path):
    assert command("sign", out, "--preparer", "One  Actuary", "--reviewer", "one actuary")[0] == 2
    assert command("sign", tmp_path / "nothing", *PEOPLE)[0] == 2
    for digest in ("0" * 64, ""):
        assert command("sign", out, *PEOPLE, "--manifest", digest)[0] == 1
    (out / "report.html").write_text("")
    assert command("sign", out, *PEOPLE)[0] == 1
    assert not (out / "sign-off.json").exists()


def test_the_kept_inputs_give_the_same_close_without_the_originals(out, command, tmp_path):
    thiele.close(out, tmp_path / "again", allow_rejects=True)
    assert figures(tmp_path / "again") == figures(out)
    assert command("explain", out, "002", "--out", tmp_path)[0] == 0
    (out / "inputs" / "curve.csv").write_text("maturity,spot\n1,0.01\n")
    status, said = command("check", out)
    assert (status, "curve.csv: the copy in" in said) == (2, True)


def test_an_input_that_changes_during_the_close_is_kept_as_it_was_valued(tmp_path, monkeypatch):
    path, chunks = company(tmp_path), policies.PolicyReader.chunks

    def overwritten_meanwhile(reader):
        (tmp_path / "policies.csv").write_text(POLICIES.rpartition("003")[0])
        return chunks(reader)

    monkeypatch.setattr(policies.PolicyReader, "chunks", overwritten_meanwhile)
    assert len(thiele.close(path, tmp_path / "out").policies) == 3
    assert (tmp_path / "out" / "inputs" / "policies.csv").read_text() == POLICIES
