"""Times lifelib's BasicTerm_ME, and exports its inputs and results. Runs in the peers' own environment.

python peer_lifelib.py FOLDER MODEL_POINTS REPEATS
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd


def export(projection, values, folder):
    """The same model points, table and discount factors as the files of a close."""
    points = projection.model_point()
    pd.DataFrame(
        {
            "policy_id": points.index,
            "product": "term",
            "age": points["age_at_entry"] + points["duration_mth"] / 12,
            "policy_time": points["duration_mth"] / 12,
            "count": points["policy_count"],
            "years": points["policy_term"],
            "sum_assured": points["sum_assured"],
            "monthly_premium": projection.premium_pp(),
        }
    ).to_csv(folder / "policies.csv", index=False)
    table = projection.mort_table.rename_axis(index="age", columns="select").stack().rename("q")
    table.to_csv(folder / "mort.csv")
    months = np.arange(1, 301)
    spots = projection.disc_rate_ann.loc[months // 12].to_numpy()
    pd.DataFrame({"maturity": months / 12, "spot": spots}).to_csv(folder / "curve.csv", index=False)
    values.to_csv(folder / "lifelib.csv", index=False)


def main(folder, size, repeats):
    if not (folder / "basiclife").exists():
        lifelib.create("basiclife", str(folder / "basiclife"))
    model = modelx.read_model(str(folder / "basiclife" / "BasicTerm_ME"))
    projection = model.Projection
    points = projection.model_point_table
    points = points.iloc[np.arange(size) % len(points)].set_axis(pd.RangeIndex(1, size + 1, name="policy_id"))
    seconds = []
    for _ in range(repeats):
        model.clear_all()
        projection.model_point_table = points
        started = time.perf_counter()
        values = projection.result_pv()
        seconds.append(time.perf_counter() - started)
    export(projection, values, folder)
    print(json.dumps({"version": metadata.version("lifelib"), "seconds": min(seconds)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
