"""Holds the valuation of chosen partitions, so that a test can strike in the middle of a close.

A Dask worker preloads this, or it runs as the `thiele` command. In the folder that GATE names,
`began-ROW-PID` appears as a partition begins, and it waits while `hold-ROW` exists. ROW is its first row.
"""

import os
import sys
import time
from pathlib import Path


def dask_setup(worker):
    from thiele.tasks import value

    value_policies, gate = value.value_policies, Path(os.environ["GATE"])

    def gated(model, policies, *others):
        row = policies.index[0]
        (gate / f"began-{row}-{os.getpid()}").touch()
        while (gate / f"hold-{row}").exists():
            time.sleep(0.02)
        return value_policies(model, policies, *others)

    value.value_policies = gated


class Gate:
    def __init__(self, folder):
        self.folder = folder
        self.environment = {"GATE": str(folder)}
        folder.mkdir(exist_ok=True)

    def hold(self, *rows):
        """These alone, and forget what has begun."""
        for path in self.folder.glob("began-*"):
            path.unlink()
        self.open()
        for row in rows:
            (self.folder / f"hold-{row}").touch()

    def open(self):
        for path in self.folder.glob("hold-*"):
            path.unlink()

    def began(self, row="*"):
        """The ids of the processes that have."""
        return [int(path.name.rpartition("-")[2]) for path in self.folder.glob(f"began-{row}-*")]


if __name__ == "__main__":
    from thiele.flows.command import command

    dask_setup(None)
    sys.exit(command())
