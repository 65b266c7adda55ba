"""Times a compiled loop written for BasicTerm_ME alone. Runs in the peers' own environment.

python peer_loop.py FOLDER REPEATS [loaded]

FOLDER holds the export of peer_lifelib.py. With `loaded`, the column `loading` of policies.csv multiplies
each policy's annual death probabilities.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import numba
import numpy as np
import pandas as pd

COLUMNS = ["PV Premiums", "PV Claims", "PV Expenses", "PV Commissions"]


@numba.njit(fastmath=True, error_model="numpy")
def project(age, policy_time, years, count, sum_assured, premium, loading, mortality, spots):
    """The four present values by policy. Numba compiles only the branch that `loading`, or None, selects."""
    times = np.arange(len(spots)) / 12
    discount = (1 + spots) ** -times
    maintenance = 60 / 12 * 1.01**times * discount
    persistency = (1 - np.maximum(0.1 - 0.02 * np.arange(6), 0.02)) ** (1 / 12)
    survival = (1 - mortality) ** (1 / 12)
    values = np.empty((4, len(age)))
    for i in range(len(age)):
        entry_age, elapsed = round(age[i] - policy_time[i]), round(12 * policy_time[i])
        t, insured = max(-elapsed, 0), float(count[i])
        expenses = 300 * insured * discount[t] if elapsed <= 0 else 0.0
        annuity = first_year = deaths = 0.0
        for year in range(max(elapsed, 0) // 12, years[i]):
            select = min(year, 5)
            if loading is None:
                survives = survival[entry_age + year, select]
            else:
                survives = np.exp(np.log(1 - loading[i] * mortality[entry_age + year, select]) / 12)
            stays = survives * persistency[select]
            anniversary, exposure = 12 * (year + 1) - elapsed, 0.0
            # An unsigned index needs no test for counting from the end.
            for month in range(np.uint64(t), np.uint64(anniversary)):
                exposure += insured * discount[month]
                expenses += insured * maintenance[month]
                insured *= stays
            t = anniversary
            annuity += exposure
            deaths += exposure * (1 - survives)
            if year == 0:
                first_year = exposure
        values[0, i] = premium[i] * annuity
        values[1, i] = sum_assured[i] * deaths
        values[2, i] = expenses
        values[3, i] = premium[i] * first_year
    return values


def present_values(policies, mort, curve, loaded):
    mortality = np.zeros((mort["age"].max() + 1, 6))
    mortality[mort["age"], mort["select"]] = mort["q"]
    names = ["age", "policy_time", "years", "count", "sum_assured", "monthly_premium"]
    loading = policies["loading"].to_numpy() if loaded else None
    spots = np.append(0.0, curve["spot"])
    return project(*(policies[name].to_numpy() for name in names), loading, mortality, spots)


def main(folder, repeats, loaded):
    policies, mort, curve = (pd.read_csv(folder / f"{name}.csv") for name in ["policies", "mort", "curve"])
    present_values(policies.head(1), mort, curve, loaded)  # compiles
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        values = present_values(policies, mort, curve, loaded)
        seconds.append(time.perf_counter() - started)
    table = pd.DataFrame(values.T, columns=COLUMNS)
    table["PV Net Cashflow"] = values[0] - values[1:].sum(axis=0)
    table.to_csv(folder / ("loop_loaded.csv" if loaded else "loop.csv"), index=False)
    print(json.dumps({"version": metadata.version("numba"), "seconds": min(seconds)}))


if __name__ == "__main__":
    if sys.argv[3:] not in ([], ["loaded"]):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]), loaded=bool(sys.argv[3:]))
