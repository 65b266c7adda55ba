"""Times BasicTerm_ME written for heavylight. Runs in the peers' own environment.

python peer_heavylight.py FOLDER REPEATS

FOLDER holds the export of peer_lifelib.py. The model is vectorised over policies and memory optimised.
Policies run in batches of like remaining term, so that few are projected far past their maturity.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from heavylight import LightModel, agg

COLUMNS = ["PV Premiums", "PV Claims", "PV Expenses", "PV Commissions"]
BATCH = 50_000


class BasicTerm(LightModel):
    """Step t runs from month t to t + 1. A method ending in `_to` sums present values up to step t."""

    def __init__(self, basis, last):
        super().__init__(agg_function=None)
        self.basis, self.last, self.points = basis, last, {}

    def cell(self, t):
        return self.points["cell"] + t

    def insured(self, t):
        """Policies exposed during the step, after maturities and new business."""
        points = self.points
        if t == 0:
            return points["count"] * ((points["issue"] <= 0) & (points["remaining"] > 0))
        insured = self.insured(t - 1) * self.basis["stays"].take(self.cell(t - 1))
        insured[points["remaining"] == t] = 0
        if t <= self.basis["last_issue"]:
            np.copyto(insured, points["count"], where=points["issue"] == t)
        return insured

    def exposure(self, t):
        return self.insured(t) * self.basis["discount"][t]

    def annuity_to(self, t):
        return self.exposure(t) + (self.annuity_to(t - 1) if t else 0)

    def deaths_to(self, t):
        return self.exposure(t) * self.basis["dies"].take(self.cell(t)) + (self.deaths_to(t - 1) if t else 0)

    def maintenance_to(self, t):
        return self.exposure(t) * (60 / 12 * 1.01 ** (t / 12)) + (self.maintenance_to(t - 1) if t else 0)

    def first_year_to(self, t):
        earlier = self.first_year_to(t - 1) if t else 0
        if t >= self.basis["last_issue"] + 12:
            return earlier
        return self.exposure(t) * (self.points["issue"] > t - 12) + earlier

    @agg(lambda values: values)  # keeps the result when the cache is cleared
    def values(self, t):
        if t < self.last:
            return None
        points = self.points
        acquisition = 300 * points["count"] * self.basis["discount"][points["issue"].clip(0)]
        return (
            points["premium"] * self.annuity_to(t),
            points["sum_assured"] * self.deaths_to(t),
            acquisition * (points["issue"] >= 0) + self.maintenance_to(t),
            points["premium"] * self.first_year_to(t),
        )


def monthly_rates(mort, months):
    """The chances to die and to stay, flat over age at entry and `months` since issue."""
    annual = mort.pivot(index="age", columns="select", values="q")
    annual = annual.reindex(range(annual.index.max() + 1), fill_value=0.0).to_numpy()
    years = months.clip(0) // 12
    ages = np.minimum(np.arange(len(annual))[:, None] + years, len(annual) - 1)
    survives = ((1 - annual) ** (1 / 12))[ages, np.minimum(years, 5)]
    persists = (1 - np.maximum(0.1 - 0.02 * years, 0.02)) ** (1 / 12)
    return {"dies": (1 - survives).ravel(), "stays": (survives * persists).ravel()}


def present_values(policies, mort, curve):
    elapsed = np.rint(12 * policies["policy_time"].to_numpy()).astype(int)
    entry_age = np.rint(policies["age"] - policies["policy_time"]).to_numpy(int)
    remaining = 12 * policies["years"].to_numpy() - elapsed
    months = np.arange(elapsed.min(), elapsed.max() + remaining.max() + 1)
    spots = np.append(0.0, curve["spot"])
    basis = monthly_rates(mort, months) | {
        "discount": (1 + spots) ** (-np.arange(len(spots)) / 12),
        "last_issue": max(-elapsed.min(), 0),
    }
    points = {
        "cell": entry_age * len(months) + elapsed - months[0],
        "issue": -elapsed.astype(np.int16),
        "remaining": remaining.astype(np.int16),
        "count": policies["count"].to_numpy(float),
        "premium": policies["monthly_premium"].to_numpy(),
        "sum_assured": policies["sum_assured"].to_numpy(),
    }
    order = np.argsort(points["remaining"], kind="stable")
    values = np.empty((4, len(order)))
    for start in range(0, len(order), BATCH):
        rows = order[start : start + BATCH]
        last = max(int(remaining[rows[-1]]) - 1, 0)
        model = BasicTerm(basis, last)
        model.points = {name: column[rows[:1]] for name, column in points.items()}
        model.RunModel(last)  # one policy shows when each cached array can be freed
        model.points = {name: column[rows] for name, column in points.items()}
        model.RunOptimized()
        values[:, rows] = model.cache_agg["values"][(last,)]
    return values


def main(folder, repeats):
    policies, mort, curve = (pd.read_csv(folder / f"{name}.csv") for name in ["policies", "mort", "curve"])
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        values = present_values(policies, mort, curve)
        seconds.append(time.perf_counter() - started)
    table = pd.DataFrame(values.T, columns=COLUMNS)
    table["PV Net Cashflow"] = values[0] - values[1:].sum(axis=0)
    table.to_csv(folder / "heavylight.csv", index=False)
    print(json.dumps({"version": metadata.version("heavylight"), "seconds": min(seconds)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
