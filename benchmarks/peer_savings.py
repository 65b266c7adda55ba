"""Times the maturity guarantee in lifelib's CashValue_ME_EX1. Runs in the peers' own environment.

python peer_savings.py FOLDER REPEATS
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import lifelib
import modelx


def main(folder, repeats):
    lifelib.create("savings", str(folder / "savings"))
    model = modelx.read_model(str(folder / "savings" / "CashValue_ME_EX1"))
    projection, books = model.Projection, {}
    for points in (projection.model_point_1, projection.model_point_moneyness):
        seconds = []
        for _ in range(repeats):
            model.clear_all()
            projection.model_point_table = points
            started = time.process_time()
            values = projection.pv_claims_over_av("MATURITY").reshape(len(points), -1)
            seconds.append(time.process_time() - started)
        total = values.sum(axis=0)
        books[len(points)] = {
            "seconds": min(seconds),
            "scenarios": len(total),
            "value": total.mean(),
            "standard_error": total.std(ddof=1) / len(total) ** 0.5,
            "formula": float(projection.formula_option_put(120).sum()),
            "points": points[["policy_term", "policy_count", "sum_assured", "premium_pp"]].to_dict("list"),
        }
    print(json.dumps({"version": metadata.version("lifelib"), "books": books}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
