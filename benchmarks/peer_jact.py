"""Times jact on a product of three_states.yaml, and saves its values. Runs in the peers' own environment.

python peer_jact.py FOLDER PRODUCT REPEATS

It is timed in its default single precision with monthly steps. The exact values for the first policies are
extrapolated from 48 and 96 steps a year in double precision.
"""

import json
import sys
import time
from importlib import metadata
from pathlib import Path

import jact
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

EXACT = 8  # policies


def of_age(function):
    """jact asks for an array of policies by durations."""
    return lambda t, d, *, age: jnp.broadcast_to(function(age[:, None] + t, d), (len(age), d.shape[-1]))


def valuation(timed):
    def ageing(x):
        return 10 ** (0.038 * x - 4.12)

    rates = {
        ("active", "disabled"): lambda x, d: 0.004 + 10 ** (0.05 * x - 4.6),
        ("active", "dead"): lambda x, d: 0.0005 + ageing(x),
        ("disabled", "active"): lambda x, d: 0.03 + 1.3 * jnp.exp(-d) if timed else 2 * jnp.exp(-0.05 * x),
        ("disabled", "dead"): lambda x, d: 0.02 + 2 * ageing(x) + (0.06 * jnp.exp(-d) if timed else 0),
    }
    space = jact.StateSpace(states=["active", "disabled", "dead"], transitions=list(rates))
    model = space.build(transitions={move: of_age(rate) for move, rate in rates.items()})

    def annuity(x, d):  # jact reads some durations at exactly the waiting period, half of which count
        return jnp.clip(0.5 + (d - 0.25) * 1e4, 0, 1) if timed else 1.0

    payments = {"active": of_age(lambda x, d: -0.1), "disabled": of_age(annuity)}
    flows = space.cashflows({"net": jact.cashflows.StateRate(payments)})
    views = {"value": jact.cashflows.Total(weight=lambda t, **_: 1.03**-t, terminal=True)}
    limits = dict.fromkeys(
        ("intensity", "payment", "probability"), 0.0
    )  # no duration grid where none is needed
    limits = {} if timed else {f"{name}_duration_limit": limit for name, limit in limits.items()}

    def value(ages, steps):
        result = model.solve(
            "active",
            horizon=30,
            steps_per_unit=steps,
            record_every=30 * steps,
            probability=None,
            cashflows=flows,
            cashflow_views=views,
            age=jnp.asarray(ages),
            **limits,
        )
        return np.asarray(result.cashflows["value"])

    return value


def main(folder, product, repeats):
    policies = pd.read_csv(folder / "three_states.csv")
    ages, value = policies["age"][policies["product"] == product].to_numpy(), valuation(product == "duration")
    seconds = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        values = value(ages, 12)
        seconds.append(time.perf_counter() - started)
    jax.config.update("jax_enable_x64", True)
    exact = (4 * value(ages[:EXACT], 96) - value(ages[:EXACT], 48)) / 3
    figures = {
        "values": values[:EXACT].tolist(),
        "exact": exact.tolist(),
        "version": metadata.version("jact"),
    }
    print(json.dumps(figures | {"cold": seconds[0], "warm": min(seconds[1:])}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
