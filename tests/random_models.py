"""Seeded random products and policies, for comparison with the reference."""

import itertools

import numpy as np
from helpers import CURVE, QX, qx, value
from reference import Reference

RATES = [
    lambda r: {"annual": f"qx(sex, age) * {r.uniform(0.98, 1):.4f}^(year - 2020)"},
    lambda r: {"annual": f"max({r.uniform(0.05, 0.25):.3f} - 0.03 * floor(policy_time), 0.02)"},
    lambda r: {"intensity": f"0.0004 + 10^({r.uniform(0.04, 0.06):.4f} * age - 5.4)"},
    lambda r: {"intensity": f"{r.uniform(1, 9):.3f} * exp(-0.07 * age)"},
    lambda r: {"intensity": f"(age < 55) * {r.uniform(0, 0.3):.3f} + 0.001 * policy_time"},
    lambda r: {"annual": round(r.uniform(0, 0.2), 3)},
]
AMOUNTS = [
    "size",
    "size * 1.03^floor(policy_time)",
    "size * policy_time / years",
    "size * exp(-0.04 * t)",
    250,
]


def random_model(seed, clock=None, longest=14):
    """The product, the basis and the policies."""
    r = np.random.default_rng(seed)

    def pick(options):
        return options[r.integers(len(options))]

    states = ["a", "b", "c", "d"][: r.integers(2, 5)]
    pairs = list(itertools.permutations(states, 2))
    moves = {f"{j} -> {k}": f"{j}{k}" for j, k in pairs if (j, k) == ("a", "b") or r.random() < 0.4}
    risks = ["mortality", "disability", "recovery"]
    rates = {
        name: pick(RATES)(r) | {"risk": "lapse" if name.endswith("b") else pick(risks)}
        for name in moves.values()
    }
    payments = {}
    for i in range(r.integers(2, 6)):
        frequencies = {None: [1, 2, 4, 12, 52], "annual": [1], "monthly": [1, 4, 12]}[clock]
        form = pick(
            [
                {"transition": pick(list(moves))}
                | ({"timing": pick(["advance", "arrears"])} if clock else {}),
                {
                    "state": pick(states),
                    "frequency": pick(frequencies),
                    "timing": pick(["advance", "arrears"]),
                },
                {"state": pick(states), "at": pick(["years", "years - 1", 0])},
                {"state": pick(states)} | ({"frequency": 1} if clock else {}),
            ]
        )
        bounds = pick(
            [{}, {}, {"from": 2 if clock else 1.3}, {"until": "years - 1" if clock else "years - 0.45"}]
        )
        kind = pick(["premium", "benefit", "expense", "surrender"])
        payments[f"p{i}"] = (
            {"amount": pick(AMOUNTS), "kind": kind, "revisable": bool(r.random() < 0.3)} | form | bounds
        )
    product = {"states": states, "term": "years", "transitions": moves, "payments": payments}
    if clock:
        product |= {"clock": clock, "decrements": pick(["ordered", "given"])}
    basis = {"rates": rates, "expense_inflation": round(r.uniform(0, 0.04), 3)}
    if r.random() < 0.4:
        basis["scenarios"] = [
            {"weight": 0.7, "factors": {"ab": 0.6}},
            {"weight": 0.3, "factors": {pick(list(rates)): 1.8}},
        ]
    policies = []
    for _ in range(3):
        years = int(r.integers(3, longest))
        elapsed = pick(
            [r.uniform(0, years), r.uniform(-2, 1), float(r.integers(0, years + 1)), years - r.uniform(0, 1)]
        )
        elapsed = {None: elapsed, "annual": round(elapsed), "monthly": round(12 * elapsed) / 12}[clock]
        policy = {"state": pick(states), "sex": pick("FM"), "age": r.uniform(25, 70), "policy_time": elapsed}
        policies.append(policy | {"years": years, "size": r.uniform(100, 1e4), "count": pick([1, 3])})
    return product, basis, policies


def both_ways(product, basis, policies, **settings):
    """The engine's results, and a reference for each policy."""
    results = value(product, policies, basis=basis, curve=CURVE, tables={"qx": QX}, **settings)
    return results, [Reference(product, basis, policy, CURVE, {"qx": qx}) for policy in policies]
