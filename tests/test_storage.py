"""Inputs and results on S3, policies from PostgreSQL, and the secrets of both."""

import tempfile

import pandas as pd
import psycopg
import pytest
from helpers import POLICIES, company, contents, figures
from servers import free_port, postgresql, s3_server

import thiele
from thiele.flows.command import main
from thiele.tasks import close as stages
from thiele.tasks import swap
from thiele.tasks.storage import copy, files_in, locate, remove


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    thiele.close(company(folder / "in"), folder / "out")
    return folder


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as environment:
        yield environment


@pytest.fixture(params=["s3://closes", "memory://closes"])
def remote(request, s3, tmp_path, monkeypatch):
    """An object store, and a file system with folders."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return locate(f"{request.param}/Q3 [final] #{tmp_path.name}")


def stored(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def test_a_close_from_and_to_remote_storage(remote, local, tmp_path, capsys):
    for name in files_in(local / "in"):
        copy(local / "in" / name, remote / "in" / name)
    thiele.close(f"{remote}/in/close.yaml", f"{remote}/out/")
    assert figures(remote / "out") == figures(local / "out")
    (remote / "out" / "minutes.txt").write_bytes(b"ours")
    (remote / "out" / "inputs" / "letter.txt").write_bytes(b"ours too")

    close_file = remote / "in" / "close.yaml"
    close_file.write_bytes(close_file.read_bytes().replace(b"curve.csv", b"../market/curve.csv"))
    assert main(["close", str(close_file), "--out", f"{remote}/out", "--inline"]) == 2
    assert "still holds an earlier close" in capsys.readouterr().err
    assert b"cannot be opened" in (remote / "out.failed" / "rejects.csv").read_bytes()
    copy(local / "in" / "curve.csv", remote / "market" / "curve.csv")
    thiele.close(close_file, remote / "out")
    assert {name.partition("/")[0] for name in files_in(remote)} == {"in", "market", "out"}
    added = {"minutes.txt", "inputs.kept-1/letter.txt"}
    assert {*added, "inputs/letter.txt", "inputs/curve.csv"} & set(files_in(remote / "out")) == added
    assert list(tmp_path.iterdir()) == []

    assert main(["sign", f"{remote}/out", "--preparer", "A", "--reviewer", "B"]) == 0
    with pytest.raises(thiele.BadInput, match="is signed"):
        thiele.close(close_file, remote / "out")
    (remote / "out" / "hedges.parquet").write_bytes(b"")
    assert main(["verify", f"{remote}/out"]) == 1


def test_a_swap_on_s3_that_is_cut_short_never_shows_a_mixture(s3, local, tmp_path, monkeypatch):
    """Whenever there is a summary, the folder is one close or the other. The earlier one comes back."""
    thiele.close(company(tmp_path, curve={"flat": 0.05}), tmp_path / "new")
    out, closes = locate("s3://closes/swapped"), [contents(local / "out"), contents(tmp_path / "new")]
    swap.swap(local / "out", out)
    files = len(closes[0])
    for last in (1, files + 2, 3 * files - 2):  # in the backup, the removal and the upload
        steps = []

        def dying(step, steps=steps, last=last):
            def counted(*arguments):
                steps.append(step)
                if len(steps) > last:
                    raise ConnectionError
                step(*arguments)

            return counted

        with monkeypatch.context() as patch, pytest.raises(ConnectionError):
            patch.setattr(swap, "copy", dying(swap.copy))
            patch.setattr(swap, "remove", dying(swap.remove))
            swap.swap(tmp_path / "new", out)
        assert not (out / "summary.json").exists() or stored(out) in closes
        swap.settle(out)
        assert stored(out) == closes[0]
        assert files_in(locate("s3://closes/.swapped.earlier")) == []


def test_a_remote_close_harms_neither_a_neighbour_nor_a_damaged_close(remote, local, tmp_path):
    for name in ("q1", "q?", "q?"):
        swap.swap(local / "out", remote / name)
    assert stored(remote / "q1") == stored(remote / "q?") == contents(local / "out")
    remove(remote / "q1" / "summary.json")
    with pytest.raises(thiele.BadInput):
        thiele.close(tmp_path / "no such file", remote / "q1")
    assert len(files_in(remote / "q1")) == len(files_in(local / "out")) - 1


def test_two_closes_into_one_folder_on_s3(s3, local):
    with (
        stages.Close(local / "in" / "close.yaml", "s3://closes/both"),
        pytest.raises(thiele.CloseFailed, match="Another close is writing to s3://closes/both"),
    ):
        thiele.close(local / "in" / "close.yaml", "s3://closes/both")
    assert files_in(locate("s3://closes/.both.partial")) == []


@pytest.mark.parametrize(
    ("out", "words"),
    [
        ("s3://no-such-bucket/out", "nothing can be written"),
        ("s3://closes", "the top of a storage"),
        ("s4://closes/out", "this kind of storage cannot be used"),
        ("s3://key:not-for-logs@closes/out", "s3://key:***@closes/out: the address holds a password"),
    ],
)
def test_storage_that_cannot_be_used(s3, local, capsys, out, words):
    assert main(["close", str(local / "in" / "close.yaml"), "--out", out, "--inline"]) == 2
    assert words in capsys.readouterr().err


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with postgresql(tmp_path_factory.mktemp("postgresql")) as url, pytest.MonkeyPatch.context() as patch:
        with psycopg.connect(url) as connection:
            connection.execute(
                "CREATE TABLE in_force (policy_id text, product text, sex char(3), birth_date date, "
                "issue_date timestamp, years smallint, sum_assured numeric(12, 2), premium float8, count int)"
            )
            with connection.cursor().copy("COPY in_force FROM STDIN (FORMAT csv, HEADER)") as rows:
                rows.write(POLICIES)
        patch.setenv("POLICY_DATABASE", url)
        yield url


def from_query(folder, query, **changes):
    return company(folder, close__policies={"query": query, "database": "POLICY_DATABASE"} | changes)


def test_policies_from_postgresql(database, local, tmp_path, monkeypatch):
    monkeypatch.setattr("thiele.tasks.ingest.database._BATCH", 2)
    query = (
        "SELECT *, NULL AS remark FROM in_force WHERE product LIKE 'te%' AND ':x' = ':x' ORDER BY policy_id"
    )
    results = thiele.close(from_query(tmp_path, query), tmp_path / "out")
    pd.testing.assert_frame_equal(results.policies, thiele.load(local / "out").policies, check_exact=True)
    assert not any(b"pg-secret" in content for content in contents(tmp_path / "out").values())
    monkeypatch.delenv("POLICY_DATABASE")
    assert thiele.close(tmp_path / "out", tmp_path / "again").summary == results.summary


@pytest.mark.parametrize(
    ("query", "url", "words"),
    [
        ("SELECT * FROM in_forc", "{}", 'the query failed (relation "in_forc" does not exist)'),
        ("DELETE FROM in_force RETURNING *", "{}", "the query failed"),
        ("SELECT 1; COMMIT; DELETE FROM in_force", "{}", "the query failed"),
        ("SELECT *, 1 / (count - 3) AS x FROM in_force", "{}", "division by zero"),
        ("SELECT * FROM in_force WHERE false", "{}", "there are no policies"),
        ("SELECT *, sex FROM in_force", "{}", "several columns are named 'sex'"),
        (
            "SELECT policy_id, product, sex, years, sum_assured, premium, "
            "birth_date::timestamp AT TIME ZONE 'Asia/Kathmandu' AS birth_date FROM in_force",
            "{}",
            "column birth_date: 'a time whose date depends on the zone",
        ),
        ("SELECT 1", "postgresql://a:b@pg-secret@127.0.0.1/x", "write it %40"),
        ("SELECT * FROM in_force", "", "POLICY_DATABASE is not set"),
        ("SELECT * FROM in_force", "pg-secret", "does not hold the URL"),
        ("SELECT * FROM in_force", "{}?password=pg-secret-wrong", "password authentication failed"),
        (
            "SELECT * FROM in_force",
            "postgresql://a:pg-secret@127.0.0.1:{1}/x",
            "cannot be reached",
        ),
    ],
)
def test_a_query_that_fails(database, tmp_path, refusal_of, monkeypatch, query, url, words):
    monkeypatch.setenv("POLICY_DATABASE", url.format(database, free_port()))
    said = refusal_of(from_query(tmp_path, query))
    assert words in said
    assert "pg-secret" not in said + str(contents(tmp_path))
    with psycopg.connect(database) as connection:
        assert connection.execute("SELECT count(*) FROM in_force").fetchone() == (3,)


@pytest.mark.parametrize(
    "policies",
    [
        {"query": "SELECT 1", "database": "postgresql://me:not-for-logs@127.0.0.1/x"},
        "s3://me:not-for-logs@closes/policies.csv",
        "s3://closes/policies.csv?X-Amz-Signature=not-for-logs",
    ],
)
def test_a_secret_in_the_close_file_is_refused_and_not_repeated(s3, tmp_path, refusal_of, policies):
    said = refusal_of(company(tmp_path / "in", close__policies=policies))
    assert "***" in said
    assert "not-for-logs" not in said + str(contents(tmp_path / "out.failed"))


def test_a_secret_that_an_error_quotes_is_hidden(s3, tmp_path, thiele_close, monkeypatch):
    def summarise(*_):
        raise RuntimeError(f"signed with {s3['AWS_SECRET_ACCESS_KEY']}")

    monkeypatch.setattr(stages, "summarise", summarise)
    said = thiele_close(company(tmp_path))[1]
    assert "signed with ***" in said
    assert s3["AWS_SECRET_ACCESS_KEY"] not in said + str(contents(tmp_path))
