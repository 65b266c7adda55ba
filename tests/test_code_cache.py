"""Machine code that is kept on disk: the same bits, whatever has become of the folder."""

import concurrent.futures
import errno
import os
import stat
import subprocess
import sys

import pytest
from helpers import company, figures
from llvmlite import binding

import thiele
from thiele.tasks import code_cache
from thiele.valuation.kernel import machine

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("THIELE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "code"


@pytest.fixture
def builds(monkeypatch):
    """What LLVM has compiled, in a process that remembers nothing."""
    made, emit = [], binding.TargetMachine.emit_object
    monkeypatch.setattr(machine, "compiled", machine.compiled.__wrapped__)
    monkeypatch.setattr(binding.TargetMachine, "emit_object", lambda *both: made.append(1) or emit(*both))
    return made


def keep(recipe, code):
    return code_cache.kept(recipe, lambda: code)


def test_a_close_has_the_same_bits_without_the_cache_and_from_it(folder, builds, tmp_path, monkeypatch):
    def close(name):
        builds.clear()
        thiele.close(company(tmp_path / "in"), tmp_path / name)
        return figures(tmp_path / name), len(builds)

    with monkeypatch.context() as patch:
        patch.setenv("THIELE_CACHE", "off")
        patch.chdir(tmp_path)
        without, compiled = close("without")
    assert compiled and sorted(path.name for path in tmp_path.iterdir()) == ["in", "without"]
    assert close("first") == (without, compiled)
    assert close("second") == (without, 0)


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [
        (binding, "get_host_cpu_name", lambda: "generic"),
        (machine, "_host_features", str),
        (binding, "llvm_version_info", (1, 0, 0)),
        (machine.llvmlite, "__version__", "0"),
    ],
)
def test_another_text_compiler_or_processor_compiles_anew(folder, builds, monkeypatch, owner, name, other):
    first, second = (f"define i64 @f() {{ ret i64 {number} }}" for number in (1, 2))
    for text in (first, second, first):
        machine.compiled(text)
    assert len(builds) == 2
    monkeypatch.setattr(owner, name, other)
    machine.compiled(first)
    assert len(builds) == 3


def test_a_damaged_or_misplaced_file_is_replaced(folder):
    keep("a", b"code of a")
    [file] = folder.iterdir()
    keep("b", b"code of b")
    [other] = set(folder.iterdir()) - {file}
    sound = file.read_bytes()
    flipped = [sound[:i] + bytes([sound[i] ^ 1]) + sound[i + 1 :] for i in range(len(sound))]
    for damaged in [*flipped, *(sound[:i] for i in range(len(sound))), sound + b"\0", other.read_bytes()]:
        file.write_bytes(damaged)
        assert (keep("a", b"anew"), keep("a", b"once more")) == (b"anew", b"anew")


@posix
def test_it_is_private_and_what_others_could_have_written_is_not_used(folder, monkeypatch):
    keep("a", b"first")
    [file] = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, file)] == [0o700, 0o600]
    file.chmod(0o620)
    assert keep("a", b"second") == b"second"
    folder.chmod(0o707)
    assert keep("a", b"third") == b"third"
    folder.chmod(0o700)
    assert keep("a", b"fourth") == b"second"
    monkeypatch.setattr(os, "geteuid", lambda: file.stat().st_uid + 1)
    assert keep("a", b"fifth") == b"fifth"


@pytest.mark.parametrize("error", [errno.EROFS, errno.ENOSPC])
def test_a_folder_that_takes_nothing_is_still_read(folder, monkeypatch, error):
    def refuse(*_):
        raise OSError(error, os.strerror(error))

    keep("a", b"first")
    monkeypatch.setattr(code_cache.Path, "replace", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert (keep("a", b"second"), keep("b", b"third")) == (b"first", b"third")
    assert len(list(folder.iterdir())) == 1


def test_a_file_in_place_of_the_folder(folder):
    folder.parent.write_text("the user's")
    assert (keep("a", b"first"), keep("a", b"second")) == (b"first", b"second")


def test_what_has_been_unused_for_longest_goes_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(code_cache, "LIMIT", 3500)
    for recipe in "abc":
        keep(recipe, bytes(1000))
    (folder / "notes.code").write_bytes(bytes(5000))
    for file in folder.iterdir():
        os.utime(file, (0, 0))
    for recipe in "acd":
        keep(recipe, bytes(1000))
    assert [keep(recipe, b"anew") == b"anew" for recipe in "acdb"] == [False, False, False, True]
    assert (folder / "notes.code").exists()


def test_many_write_read_and_trim_at_once(folder, monkeypatch):
    monkeypatch.setattr(code_cache, "LIMIT", 300_000)
    recipes = [str(number % 5) for number in range(400)]
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda r: keep(r, r.encode() * 100_000) == r.encode() * 100_000, recipes))
    assert not list(folder.glob("*.partial"))


@pytest.mark.skipif(sys.platform != "linux", reason="the folders of Linux")
@pytest.mark.parametrize(("given", "used"), [("", ".cache"), ("relative", ".cache"), ("{}/other", "other")])
def test_the_users_cache_folder(tmp_path, monkeypatch, given, used):
    monkeypatch.delenv("THIELE_CACHE")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", given.format(tmp_path))
    keep("a", b"code")
    assert [file.parent for file in tmp_path.rglob("*.code")] == [tmp_path / used / "thiele" / "code"]


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache folder by XDG_CACHE_HOME")
def test_numbas_loops_are_cached_although_their_own_folder_takes_nothing(tmp_path):
    (tmp_path / "__pycache__").touch()  # stops root too, which permissions would not
    (tmp_path / "loop.py").write_text(
        "from thiele.valuation.kernel.jit import jitted\n"
        "@jitted()\ndef twice(x): return 2 * x\n"
        "print(twice(2), len(twice.stats.cache_hits))"
    )
    settings = {name: x for name, x in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    settings["XDG_CACHE_HOME"] = str(tmp_path / "user")
    said = [subprocess.check_output([sys.executable, tmp_path / "loop.py"], env=settings) for _ in range(2)]
    assert said == [b"4 0\n", b"4 1\n"]
