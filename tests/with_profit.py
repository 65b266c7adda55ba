"""With-profit policies one by one: the equations for pQ by Runge-Kutta, sharing no code with the engine.

The contract has the states active and disabled, with surrender and free policy, and a pension from 65.
"""

import numpy as np

PENSION = 100_000


def forces(age, young, market):
    """Inception, recovery, and the deaths of the active and the disabled: basis B, or the technical one."""
    if market:
        death = 0.0005 + 10 ** (0.04 * age - 4.4)
        ill = 0.010339 + 10 ** (0.05049 * age - 4.929073) if young else death
        return young * 10 ** (0.033462 * age - 4.337985), young * 4.0116 * np.exp(-0.117 * age), death, ill
    death = 0.0005 + 10 ** (0.038 * age - 4.12)
    inception, recovery = 0.0004 + 10 ** (0.06 * age - 5.46), 2.0058 * np.exp(-0.117 * age)
    return young * inception, young * recovery, death, (1 + young) * death


def generator(age, young, market):
    inception, recovery, death, ill = forces(age, young, market)
    return np.array([[-inception - death, inception], [recovery, -recovery - ill]])


def runge_kutta(drift, y, h, nodes):
    k1 = drift(y, nodes[0])
    k2 = drift(y + h / 2 * k1, nodes[1])
    k3 = drift(y + h / 2 * k2, nodes[1])
    return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + drift(y + h * k3, nodes[2]))


def technical_values(policy, h):
    """Every half step: the reserve, the benefits and the unit, by state."""
    age, force = policy["age"], np.log1p(policy["interest"])
    steps = round((110 - age) / h) * 2
    values = np.zeros((steps + 1, 3, 2))
    for i in range(steps, 0, -1):
        young = age + (i - 0.5) * h / 2 < 65
        rates = [[-policy["premium"], PENSION], [0, PENSION], [0, 0]] if young else PENSION

        def drift(v, i, young=young, rates=rates):
            return rates + v @ generator(age + i * h / 2, young, False).T - force * v

        values[i - 1] = runge_kutta(drift, values[i], h / 2, (i, i - 0.5, i - 1))
    return values


def bonus_value(policy, interest, credited, h=0.25):
    """For each scenario. `interest` and `credited` are forces, as scenarios by steps."""
    values, age = technical_values(policy, h), policy["age"]
    y = np.zeros((len(interest), 8))  # p, p^rho of the free policies, pQ, the discount factor and the value
    factor = policy.get("free_policy_factor")
    y[:, 2 * bool(factor) + (policy["state"] == "disabled")], y[:, 6] = factor or 1, 1
    for n in range(len(values) // 2):
        young, k = age + (n + 0.5) * h < 65, credited[:, [n]] - np.log1p(policy["interest"])

        def drift(y, i, young=young, k=k, r=interest[:, n]):
            (reserve, benefits, unit), moves = values[i], generator(age + i * h / 2, young, True)
            surrender, conversion = young * (0.06 - 0.002 * (age - 40 + i * h / 2)), young * 0.05
            moves[0, 0] -= surrender
            paying, free, units = y[:, :2], y[:, 2:4], y[:, 4:6]
            change = np.hstack([paying @ moves, free @ moves, units @ moves, y[:, 6:] * 0])
            change[:, 0] -= conversion * paying[:, 0]
            change[:, 2] += (
                conversion * paying[:, 0] * (np.clip(reserve[0] / benefits[0], 0, 1) if young else 0)
            )
            source = (paying * reserve + free * benefits) / unit if young else paying + free
            change[:, 4:6] += k * (source + units)
            paid = surrender * unit[0] * units[:, 0] if young else PENSION * units.sum(axis=1)
            change[:, 6], change[:, 7] = -r * y[:, 6], y[:, 6] * paid
            return change

        y = runge_kutta(drift, y, h, (2 * n, 2 * n + 1, 2 * n + 2))
    return y[:, 7]
