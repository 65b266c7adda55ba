"""One product with every feature at once, and a simulation of its lives that shares no code with the engine.

The product is written twice: as a close file has it, and in numpy. Moves are drawn by thinning, so their
times are exact. Only the technical reserve and the continuous expense are interpolated, on fine grids.
"""

import itertools

import numpy as np
from reference import discount_function
from scipy.integrate import cumulative_trapezoid, solve_ivp

TERM, WAITING, INFLATION, INTEREST = 20, 0.3, 0.025, 0.015
PRODUCT = {
    "states": ["active", "disabled", "dead"],
    "term": TERM,
    "transitions": {
        "active -> disabled": "inception",
        "disabled -> active": "recovery",
        "active -> dead": "mortality",
        "disabled -> dead": "disabled_mortality",
    },
    "payments": {
        "premium": {"state": "active", "amount": "premium", "kind": "premium", "frequency": 12},
        "income": {
            "state": "disabled",
            "amount": "annuity",
            "kind": "benefit",
            "frequency": 12,
            "timing": "arrears",
            "waiting": WAITING,
        },
        "death": {"transition": "active -> dead", "amount": "cover", "kind": "benefit"},
        "disabled_death": {"transition": "disabled -> dead", "amount": "cover", "kind": "benefit"},
        "maturity": {"state": "active", "amount": "cover", "kind": "benefit", "at": TERM},
        "disabled_maturity": {"state": "disabled", "amount": "cover", "kind": "benefit", "at": TERM},
        "upkeep": {"state": "active", "amount": 150, "kind": "expense"},
        "claim_cost": {"transition": "active -> disabled", "amount": 900, "kind": "expense"},
    },
    "options": {
        "surrender": {"state": "active", "rate": "surrender", "value": "0.95 * technical_reserve"},
        "free_policy": {"state": "active", "rate": "paid_up"},
    },
}
BASIS = {
    "expense_inflation": INFLATION,
    "rates": {
        "inception": {"intensity": "0.005 + 10^(0.04 * age - 3.8)", "risk": "disability"},
        "recovery": {"intensity": "0.08 + 1.2 * exp(-1.5 * duration)", "risk": "recovery"},
        "mortality": {"annual": "0.0004 + 0.00002 * 1.1^floor(age)", "risk": "mortality"},
        "disabled_mortality": {"intensity": "0.02 + 0.06 * (duration < 1)", "risk": "mortality"},
        "surrender": {"annual": "0.03 + 0.03 * (policy_time < 6)"},
        "paid_up": {"intensity": 0.05},
    },
}
TECHNICAL = {
    "interest": INTEREST,
    "rates": {
        "inception": {"intensity": "0.006 + 10^(0.04 * age - 3.75)"},
        "recovery": {"intensity": 0.3},
        "mortality": {"intensity": "0.0005 + 0.000025 * 1.1^age"},
        "disabled_mortality": {"intensity": 0.025},
    },
}
REINSURANCE = {
    "large_sums": {"surplus": {"sum_insured": "cover", "retention": 40_000, "lines": 1}, "commission": 0.1},
    "risks": {"quota": 0.3, "payments": ["premium", "income", "death", "disabled_death"], "commission": 0.25},
}
ACTIVE, DISABLED, GONE = range(3)
CEILING = np.array([0.22, 1.4])  # no state is left faster than this


def instalment_dates(policy):
    """Those after the valuation date, which is not one. The last is the term."""
    dates = np.arange(12 * TERM + 1) / 12 - policy["policy_time"]
    return dates[dates > 0]


def technical_values(policy):
    """Functions of time for an active life: the technical reserve, and the technical value of the benefits.

    The technical rates have no duration, so the income is valued at inception: the instalments after the
    waiting period, each if that spell still lasts. The disabled state then holds the other payments only.
    """
    dates, cover = instalment_dates(policy), policy["cover"]
    force, recovery, dying = np.log1p(INTEREST), 0.3, 0.025

    def slope(t, values, paid):
        active, disabled = values.reshape(2, 2)  # each is (benefits, premiums)
        age, lump = policy["age"] + t, np.array([cover, 0])
        spell = policy["annuity"] / 12 * np.exp(-(force + recovery + dying) * (paid - t)).sum()
        inception, mortality = 0.006 + 10 ** (0.04 * age - 3.75), 0.0005 + 0.000025 * 1.1**age
        return np.r_[
            force * active
            - inception * (disabled + np.array([spell, 0]) - active)
            - mortality * (lump - active),
            force * disabled - recovery * (active - disabled) - dying * (lump - disabled),
        ]

    cuts = np.unique(np.r_[0, dates, dates[dates > WAITING] - WAITING])
    values, times, path = np.array([cover, 0.0, cover, 0.0]), [], []
    for b, a in itertools.pairwise(cuts[::-1]):
        points, paid = np.linspace(b, a, 9), dates[dates > (a + b) / 2 + WAITING]
        solved = solve_ivp(slope, (b, a), values, t_eval=points, args=(paid,), first_step=b - a, rtol=1e-9).y
        times.append(np.clip(points, a + 1e-12, b - 1e-12))
        path.append(solved[:2])
        values = solved[:, -1] + [0, policy["premium"] / 12 * (a in dates), 0, 0]
    times, (benefits, premiums) = np.concatenate(times)[::-1], np.hstack(path)[:, ::-1]
    return lambda t: np.interp(t, times, benefits - premiums), lambda t: np.interp(t, times, benefits)


def forces(policy, state, t, duration):
    """Of changing between active and disabled, of dying, of surrendering and of converting."""
    if state == DISABLED:
        return [0.08 + 1.2 * np.exp(-1.5 * duration), 0.02 + 0.06 * (duration < 1), 0, 0]
    age = policy["age"] + t
    return [
        0.005 + 10 ** (0.04 * age - 3.8),
        -np.log1p(-0.0004 - 0.00002 * 1.1 ** np.floor(age)),
        -np.log1p(-0.03 - 0.03 * (policy["policy_time"] + t < 6)),
        0.05,
    ]


def simulate(policy, curve, lives, seed):
    """Each life's present values, by payment. `unscaled` is what the free-policy factor took off them."""
    random = np.random.default_rng(seed)
    reserve, benefits = technical_values(policy)
    dates = instalment_dates(policy)
    end, knots = dates[-1], np.r_[0, curve["maturity"]]
    logs = np.log([discount_function(curve)(t) for t in knots])
    assert end < knots[-1]

    def discount(t):
        return np.exp(np.interp(t, knots, logs))

    def instalments(a, b, due):
        total = np.r_[0, np.cumsum(discount(due))] / 12
        return (
            total[np.searchsorted(due, b, "right")] - total[np.searchsorted(due, np.minimum(a, b), "right")]
        )

    grid = np.linspace(0, end, 16 * len(dates))
    upkeep = cumulative_trapezoid(150 * (1 + INFLATION) ** grid * discount(grid), grid, initial=0)
    paid = {name: np.zeros(lives) for name in ("premium", "risk", "saving", "expense", "unscaled")}
    state = np.full(lives, PRODUCT["states"].index(policy["state"]))
    now, entered = np.zeros(lives), np.full(lives, -float(policy["duration"]))
    factor, free = np.ones(lives), np.zeros(lives, bool)

    def pay(name, who, amount):
        paid[name][who] += factor[who] * amount
        paid["unscaled"][who] += (1 - factor[who]) * amount

    while (state != GONE).any():
        for j in (ACTIVE, DISABLED):
            who = np.flatnonzero(state == j)
            a = now[who]
            now[who] = b = np.minimum(a + random.exponential(1 / CEILING[j], len(who)), end)
            if j == ACTIVE:
                paid["premium"][who] -= policy["premium"] * ~free[who] * instalments(a, b, dates[:-1])
                paid["expense"][who] += np.interp(b, grid, upkeep) - np.interp(a, grid, upkeep)
            else:
                pay(
                    "risk",
                    who,
                    policy["annuity"] * instalments(np.maximum(a, entered[who] + WAITING), b, dates),
                )
            pay("saving", who[b == end], policy["cover"] * discount(end))
            state[who[b == end]] = GONE

            who, t = who[b < end], b[b < end]
            levels = list(itertools.accumulate(forces(policy, j, t, t - entered[who])))
            assert (levels[-1] < CEILING[j]).all()
            draw = random.uniform(0, CEILING[j], len(who))
            move = sum(draw > level for level in levels)
            changing, dying, leaving, converting = (who[move == k] for k in range(4))

            state[changing], entered[changing] = 1 - j, now[changing]
            if j == ACTIVE:
                paid["expense"][changing] += 900 * (1 + INFLATION) ** now[changing] * discount(now[changing])
            pay("risk", dying, policy["cover"] * discount(now[dying]))
            t = now[leaving]
            pay(
                "saving",
                leaving,
                0.95 * np.where(free[leaving], benefits(t), reserve(t)).clip(0) * discount(t),
            )
            state[dying] = state[leaving] = GONE
            converting = converting[~free[converting]]
            factor[converting] = (reserve(now[converting]) / benefits(now[converting])).clip(0, 1)
            free[converting] = True
    return paid


def gross(paid):
    return paid["premium"] + paid["risk"] + paid["saving"] + paid["expense"]


def net(paid, policy):
    surplus = min(max(policy["cover"] - 40_000, 0), 40_000) / policy["cover"]
    quota = 0.3 * (1 - surplus)
    premiums = surplus * (1 - 0.1) + quota * (1 - 0.25)
    return (
        gross(paid) - premiums * paid["premium"] - (surplus + quota) * paid["risk"] - surplus * paid["saving"]
    )
