"""Closes of a small company whose values have closed forms, and the command that compares them."""

import json
import math
from unittest import mock

import pandas as pd
from helpers import benefit, company, life

from thiele.flows.command import main

MU, DELTA, PREMIUM = 0.02, math.log(1.03), 500
COVER = life(
    {
        "premium": {"state": "alive", "amount": PREMIUM, "kind": "premium"},
        "death": benefit("sum_assured", transition="alive -> dead"),
    },
    term="years",
)
HEADER = "policy_id,product,state,count,policy_time,years,sum_assured\n"


def annuity(years, force):
    return -math.expm1(-force * years) / force


def cover(years, sum_assured=100_000, mu=MU, delta=DELTA):
    return (mu * sum_assured - PREMIUM) * annuity(years, mu + delta)


def close(folder, rows, day="2026-09-30", files=(), header=HEADER, **changes):
    """The result folder. `files` are further inputs, by name."""
    defaults = {
        "valuation_date": day,
        "curve": {"flat": 0.03},
        "tables": None,
        "products": {"cover": COVER},
        "bases": {"best_estimate": {"rates": {"mortality": {"intensity": MU, "risk": "mortality"}}}},
    }
    path = company(folder, header + rows, **json.loads(json.dumps(defaults | changes)))
    for name, text in dict(files).items():
        (folder / name).write_text(text)
    return results_of(path)


def results_of(path):
    """Without the close's own report, which takes time and is not read."""
    with mock.patch("thiele.tasks.close.Close.report"):
        assert (
            main(["close", str(path), "--out", str(path.parent / "results"), "--inline", "--allow-rejects"])
            == 0
        )
    return path.parent / "results"


class Change:
    def __init__(self, old, new, out, *flags):
        assert main(["change", str(old), str(new), "--out", str(out), *map(str, flags)]) == 0
        self.folder, self.summary = out, json.loads((out / "change.json").read_text("utf-8"))
        self.steps = self.of("best_estimate")

    def of(self, figure):
        return {step["key"]: step["amount"] for step in self.summary["waterfalls"][figure]["steps"]}

    def table(self, name, **options):
        return pd.read_csv(self.folder / f"{name}.csv", **options)

    @property
    def policies(self):
        return pd.read_parquet(self.folder / "by_policy.parquet").set_index("policy_id")
