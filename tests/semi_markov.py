"""A plain valuation of one policy with duration and options, which shares no code with the engine.

On a clock it is exact: the first two moments are stepped back for each state, tick of entry and free-policy
factor. Continuous time is the limit of ever finer clocks, found by Richardson's extrapolation. For that,
every date and every jump, in time or in duration, must be a multiple of `step`.

Arrays have the axes (contract, tick, entry), and a length of 1 where nothing depends on one. Contract 0 pays
premiums and the others are free. Entry 0 is that of the policy at t = 0, and entry i + 1 is at tick i.
"""

import copy
import functools
import math

import numpy as np
from reference import EPSILON, KINDS, RATE_SHOCKS, Reference, _code, _ends
from scipy.interpolate import BarycentricInterpolator

FUNCTIONS = {
    "exp": np.exp,
    "floor": lambda x: np.floor(x + EPSILON),
    "min": np.minimum,
    "max": np.maximum,
}
SHOCKS = (*RATE_SHOCKS, "catastrophe", "expense", "revision")
CLOCKS = {"annual": 1, "monthly": 1 / 12}
NODES = np.array([0, 0.5, 1])  # a second moment is quadratic in the factor, if the amounts are linear in it


def at_tick(array, i):
    """Tick i of an array, for the entries up to it."""
    return array[..., min(i, array.shape[-2] - 1), : i + 2]


def at_entry(array, entry):
    return array[..., [min(entry, array.shape[-1] - 1)]]


class Chain(Reference):
    """The policy on a clock of the step h."""

    def __init__(self, product, basis, policy, curve, functions, h, technical=None, linear=True):
        super().__init__(product, basis, policy, curve, FUNCTIONS | functions)
        ticks = self.issue + h * np.arange(math.ceil((self.end - self.issue) / h))
        self.ticks = np.r_[0, ticks[(ticks > EPSILON) & (ticks < self.end - EPSILON)], self.end]
        self.t, self.h = self.ticks[None, :, None], np.diff(self.ticks, append=self.end)[None, :, None]
        self.v = np.array([self.discount(t) for t in self.ticks])[None, :, None]
        entries = np.r_[-self.policy.get("duration", 0), self.ticks]
        self.policy["duration"] = np.maximum(self.t - entries, 0).round(12)

        options = product.get("options", {})
        self.offered = {name: np.atleast_1d(option["state"]) for name, option in options.items()}
        self.exits = {state: [] for state in self.states}
        for (j, k), rate in self.moves.items():
            self.exits[self.states[j]].append((self.states[k], rate))
        self.payments = dict(product["payments"])
        for name, target in (("surrender", "surrendered"), ("free_policy", "free")):
            for state in self.offered.get(name, ()):
                self.exits[state].append((target, options[name]["rate"]))
        if "surrender" in options:
            self.payments["surrender_option"] = {"kind": "surrender", "amount": options["surrender"]["value"]}

        self.factors, self.linear = np.array([]), linear
        if technical:
            listed = {key: entry for key, entry in product.items() if key != "options"}
            self.technical = Chain(
                listed, technical, policy, float(technical["interest"]), functions, h
            ).reserves()
        if "free_policy" in options:
            self.rho = {}
            for state in self.offered["free_policy"]:
                reserve, benefits = self.technical[state]
                self.rho[state] = np.clip(reserve / np.maximum(benefits, 1e-300), 0, 1)
            factors = NODES if linear else np.unique(np.concatenate(list(self.rho.values())))
            self.factors = np.r_[factors, self.policy.get("free_policy_factor", 1)]
        self.contract = -1 if "free_policy_factor" in self.policy else 0

    def read(self, formula, t):
        age, elapsed = self.policy["age"], self.policy["policy_time"]
        clocks = {"t": t, "age": age + t, "policy_time": elapsed + t, "issue_age": age - elapsed}
        clocks = {name: np.round(time, 12) for name, time in clocks.items()}
        return eval(_code(formula), self.functions, self.policy | clocks) + 0.0 * t

    def chance(self, name, shock, first_year):
        rate = self.basis["rates"][name]
        risk, x = rate.get("risk"), self.read(rate.get("annual", rate.get("intensity")), self.t)
        if shock == "lapse_down" and risk == "lapse":
            x = np.maximum(0.5 * x, x - 0.2)
        elif shock in RATE_SHOCKS:
            x = RATE_SHOCKS[shock](risk, x, 0 if first_year else 1)
        force = -np.log1p(-x) if "annual" in rate else x
        if shock == "catastrophe" and risk == "mortality" and first_year:
            force = -np.log(np.exp(-force) - 0.0015)
        return -np.expm1(-self.h * force)

    def chances(self, state, shock):
        """Of each exit. The step in which a shock's first year ends has a share of both effects."""

        def in_year(first):
            left, chances = 1, []
            for _, rate in self.exits[state]:
                share = left if self.product.get("decrements") == "ordered" else 1
                chances.append(share * self.chance(rate, shock, first))
                left = left - chances[-1]
            return chances

        if shock not in ("disability", "catastrophe"):
            return in_year(False)
        share = np.clip((1 - self.t) / np.maximum(self.h, EPSILON), 0, 1)
        return [share * p + (1 - share) * q for p, q in zip(in_year(True), in_year(False), strict=True)]

    def amounts(self, payment, state, shock, later=1):
        """For each contract, with the technical reserve of `later` ticks on."""
        factors = self.factors[:, None, None]
        if "technical_reserve" in str(payment["amount"]):
            reserve, benefits = np.roll(self.technical[state], -later, axis=1)
            reader = copy.copy(self)
            reader.policy = self.policy | {
                "technical_reserve": np.concatenate([[reserve], factors * benefits])
            }
            return np.maximum(reader.amount(payment, self.t, shock), 0)
        scaled = {"premium": 0 * factors, "expense": 1 + 0 * factors}.get(payment["kind"], factors)
        if payment is self.payments.get("surrender_option"):
            scaled = 1 + 0 * factors
        amounts = self.amount(payment, self.t, shock)
        if "waiting" in payment:
            amounts = amounts * (self.policy["duration"] > self.read(payment["waiting"], 0) + EPSILON)
        return np.concatenate([[[[1]]], scaled]) * amounts

    def discounted(self, payment):
        """The value now of an amount of 1, by the tick whose state or move decides on it."""
        opens, closes = self.window(payment)
        is_open = (opens - EPSILON <= self.t) & (self.t < closes - EPSILON)
        if "state" not in payment:
            return is_open * (self.v if payment.get("timing") == "advance" else np.roll(self.v, -1))
        if not {"at", "frequency"} & set(payment):
            assert "clock" not in self.product, "this is right only in the limit"
            return is_open * self.v * self.h
        values = np.zeros_like(self.v)
        for date in self.dates(payment, 0):
            i = np.searchsorted(self.ticks, date + EPSILON) - 1
            assert "clock" in self.product or abs(self.ticks[i] - date) < EPSILON, "a date is off the grid"
            values[0, i] += self.discount(date) / payment.get("frequency", 1)
        return values

    def cash(self, state, target, shares, shock):
        """What is paid in a state (no target) or at a move, discounted, for each view of `shares`."""
        total = np.zeros((1, 1, 1, 1))
        for name, payment in self.payments.items():
            place = _ends(payment.get("transition", payment.get("state", f"{state} -> surrendered")))
            weights = np.array(shares(name, payment["kind"]), float)[:, None, None, None]
            if place == [state, *([target] if target else [])] and weights.any():
                total = total + weights * (self.amounts(payment, state, shock) * self.discounted(payment))
        return total

    def converted(self, state, i, moments):
        """The moments at tick i after a conversion. A policy that is free already stays as it is."""
        rho = at_tick(self.rho[state], i)[: i + 1]
        if self.linear:
            weights = self.interpolation(rho).T
            new = (moments[:, :, 1:4] * weights).sum(axis=2, keepdims=True)
        else:
            new = moments[:, :, 1 + np.searchsorted(self.factors[:-1], rho.item()), None]
        return np.where(np.arange(moments.shape[2])[:, None] == 0, new, moments)

    interpolation = staticmethod(BarycentricInterpolator(NODES, np.eye(3)))

    def sweep(self, shares, shock=None, order=1):
        """From the term back to now: by state, the moments by (order, view, contract, entry)."""

        def plus(cash, moments):
            mean = cash + moments[0]
            return mean[None] if order == 1 else np.array([mean, moments[1] + cash * (mean + moments[0])])

        cash = {state: self.cash(state, None, shares, shock) for state in self.states}
        exits = {
            state: [
                (target, chance, self.cash(state, target, shares, shock))
                for (target, _), chance in zip(self.exits[state], self.chances(state, shock), strict=True)
            ]
            for state in self.states
        }
        nothing = np.zeros((order, len(shares("", "")), 1 + len(self.factors), 1))
        last = len(self.ticks) - 1
        now = {state: plus(at_tick(cash[state], last), nothing) for state in self.states}
        yield now
        for i in reversed(range(last)):
            later, now = now, {}
            for state in self.states:
                staying = moments = later[state][..., : i + 2]
                for target, chance, paid in exits[state]:
                    if target == "free":
                        moved = self.converted(state, i + 1, staying)
                    else:
                        moved = plus(at_tick(paid, i), at_entry(later.get(target, nothing), i + 2))
                    moments = moments + at_tick(chance, i) * (moved - staying)
                now[state] = plus(at_tick(cash[state], i), moments)
            yield now

    def reserves(self):
        """By state: the value of premiums and benefits, and of benefits, at each tick and in its money."""
        path = list(self.sweep(lambda name, kind: [kind in ("premium", "benefit"), kind == "benefit"]))[::-1]
        reserves = {}
        for state in self.states:
            reserves[state] = np.zeros((2, len(path), max(now[state].shape[-1] for now in path)))
            for i, now in enumerate(path):
                reserves[state][:, i, : i + 2] = now[state][0, :, 0] / self.v[0, i]
        return reserves

    def moments(self, shares, shock=None, order=1):
        """By (state, order, view): at the policy's duration in its own state, and at 0 in the others."""
        now = functools.reduce(lambda _, step: step, self.sweep(shares, shock, order))
        return np.array(
            [
                at_entry(now[s], int(j != self.state))[:, :, self.contract, 0]
                for j, s in enumerate(self.states)
            ]
        )

    def values(self, retained):
        def shares(name, kind):
            return [*(kind == k for k in KINDS), 1, retained.get(name, 1)]

        by_state = self.moments(shares, order=2)
        mean, square = by_state[self.state]
        values = {f"pv_{kind}": mean[k] for k, kind in enumerate(KINDS)}
        values |= {"best_estimate": mean[4], "best_estimate_net": mean[5]}
        values |= dict(zip(("variance", "variance_net"), (square - mean**2)[4:], strict=True))
        values |= {f"reserve {state}": by_state[j, 0, 4] for j, state in enumerate(self.states)}
        values |= {f"gross {state}": np.abs(by_state[j, 0, :4]).sum() for j, state in enumerate(self.states)}
        if hasattr(self, "technical"):
            reserve, benefits = self.technical[self.states[self.state]][:, 0, 0]
            values["technical_reserve"] = self.factors[-1] * benefits if self.contract else reserve
        return values

    def changes(self, retained):
        """Of the best estimate under each shock: as (gross, net) by name."""

        def shares(name, kind):
            return [1, retained.get(name, 1)]

        base, state = self.moments(shares)[self.state, 0], self.states[self.state]
        changes = {shock: self.moments(shares, shock)[self.state, 0] - base for shock in SHOCKS}
        changes["lapse_mass"] = 0 * base
        if state in self.offered.get("surrender", ()):
            paid = self.amounts(self.payments["surrender_option"], state, None, later=0)[self.contract, 0, 0]
            changes["lapse_mass"] = 0.4 * (paid * np.array(shares("surrender_option", "")) - base)
        return changes


def solve(
    figure, product, basis, policy, curve, functions=None, retained=None, step=1 / 12, levels=4, **keys
):
    """`Chain.values` or `Chain.changes`, and the same with one level less of extrapolation.

    `retained` has the share of each payment that is not reinsured.
    """
    steps = [CLOCKS[product["clock"]]] if "clock" in product else step / 2 ** np.arange(levels)
    rows = [
        figure(Chain(product, basis, policy, curve, functions or {}, h, **keys), retained or {})
        for h in steps
    ]
    table = rougher = np.array([list(row.values()) for row in rows])
    for order in range(1, len(steps)):
        table, rougher = table[1:] + np.diff(table, axis=0) / (2**order - 1), table
    return dict(zip(rows[0], table[-1], strict=True)), dict(zip(rows[0], rougher[-1], strict=True))
