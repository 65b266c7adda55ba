import json
import os

import pytest

from thiele.flows.command import main
from thiele.flows.tuning import collect_less_often

SLOW = ["test_stack", "test_faults", "test_cluster", "test_dashboard", "test_semi_markov", "test_position"]


def pytest_collection_modifyitems(items):
    """The slowest files first, so that no process is left alone with one at the end."""
    items.sort(key=lambda item: SLOW.index(item.path.stem) if item.path.stem in SLOW else len(SLOW))


def pytest_configure(config):
    """The tests and their processes share compiled products with each other, and not with the user."""
    os.environ.setdefault("THIELE_CACHE", str(config.rootpath / ".pytest_cache" / "thiele"))
    collect_less_often()


@pytest.fixture
def thiele_close(capsys, tmp_path):
    """Runs `thiele close --inline` into tmp_path / "out"; gives the exit status and what was printed."""

    def run(close_file, *flags):
        status = main(["close", str(close_file), "--out", str(tmp_path / "out"), "--inline", *flags])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def summary_of(thiele_close, tmp_path):
    def run(close_file, *flags):
        status, said = thiele_close(close_file, *flags)
        assert status == 0, said
        return json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))

    return run


@pytest.fixture
def refusal_of(thiele_close, tmp_path):
    """The message for bad input, which must leave no results."""

    def run(close_file, *flags):
        status, said = thiele_close(close_file, *flags)
        assert status == 2, said
        assert not (tmp_path / "out").exists()
        return said

    return run
