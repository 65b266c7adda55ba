"""Models of interest that the tests of scenarios and of moments share."""

import numpy as np
import pandas as pd

HULL_WHITE = {"model": "hull_white", "mean_reversion": 0.1, "volatility": 0.01}
VASICEK = HULL_WHITE | {"model": "vasicek", "start": 0.03, "mean": 0.05}


def walk(state):
    """Koller's section 6.5, like the cycle."""
    moves = 0.2 * np.eye(7) + 0.4 * (np.eye(7, k=1) + np.eye(7, k=-1))
    moves[0, :2] = moves[-1, -2:] = 0.5
    return chain(0.04 + np.arange(7) / 300, moves, state)


def cycle(state):
    moves = sum(p * np.roll(np.eye(8), steps, axis=1) for steps, p in enumerate([0.1, 0.7, 0.2]))
    return chain(np.array([5, 5.5, 6, 5.5, 5, 4.5, 4, 4.5]) / 100, moves, state)


def chain(rates, moves, state):
    return {
        "model": "markov_chain",
        "rates": np.array(rates).tolist(),
        "transitions": np.array(moves).tolist(),
        "state": state,
    }


def other_generator(seed=1, count=200, years=12, premium=0.0):
    """Ho-Lee on a flat force of 3% with lognormal equity, in yearly steps that are free of arbitrage."""
    random, t, sigma = np.random.default_rng(seed), np.arange(years + 1), 0.008
    w, own = np.pad(random.standard_normal((2, count, years)).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    rate = 0.03 + sigma**2 * t**2 / 2 + sigma * w
    discount = np.exp(rate - rate.cumsum(axis=1))
    columns = {
        "scenario": np.arange(1, count + 1)[:, None] + 0 * t,
        "t": t + 0 * w,
        "short_rate": rate,
        "discount": discount,
        "equity": 100 * np.exp(0.2 * own + (premium - 0.02) * t) / discount,
        **{f"bond_{n}": np.exp(-n * rate - sigma**2 * t * n * (n - 1) / 2) for n in (1, 10)},
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
