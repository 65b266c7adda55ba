"""A slow, plain valuation of one policy, which shares no code and no method with the engine.

Formulas are run by Python itself. In continuous time the generator, with a column added for each sum asked
for, is integrated by matrix exponentials (the commutator-free Magnus method of order 4) on short pieces. On a
clock the probabilities are stepped one by one.
"""

import functools
import itertools
import math

import numpy as np
from scipy.linalg import expm

KINDS = ("premium", "benefit", "expense", "surrender")
EPSILON = 1e-9
AT_ONCE = 1e8  # the force of a probability of 1
YEAR = 2026.75
FUNCTIONS = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "floor": lambda x: math.floor(x + EPSILON)}

# For each shock: (risk, rate as given, years since the shock) -> rate
RATE_SHOCKS = {
    "mortality": lambda risk, x, s: 1.15 * x if risk == "mortality" else x,
    "longevity": lambda risk, x, s: 0.8 * x if risk == "mortality" else x,
    "disability": lambda risk, x, s: (
        x * {"disability": 1.35 if s < 1 else 1.25, "recovery": 0.8}.get(risk, 1)
    ),
    "lapse_up": lambda risk, x, s: 1.5 * x if risk == "lapse" else x,
    "lapse_down": lambda risk, x, s: max(0.5 * x, x - 0.2) if risk == "lapse" else x,
}


@functools.cache
def _code(formula):
    return compile(str(formula).replace("^", "**"), "formula", "eval")


def _ends(move):
    return [state.strip() for state in move.split("->")]


def discount_function(curve):
    """From a flat rate, or a frame of maturity and spot."""
    if isinstance(curve, float):
        return lambda t: (1 + curve) ** -t
    points = [
        (0.0, 1.0),
        *((m, (1 + spot) ** -m) for m, spot in zip(curve["maturity"], curve["spot"], strict=True)),
    ]

    def discount(t):
        pairs = list(itertools.pairwise(points))
        (a, pa), (b, pb) = next((pair for pair in pairs if t <= pair[1][0]), pairs[-1])
        return pa * (pb / pa) ** ((t - a) / (b - a))

    return discount


class Reference:
    """`jumps` lists the times of any jumps other than birthdays, anniversaries, knots and payment dates."""

    def __init__(self, product, basis, policy, curve, functions=None, jumps=(), pieces=6):
        self.product, self.basis, self.policy = (
            product,
            basis,
            {"policy_time": 0.0, "age": 0.0} | dict(policy),
        )
        self.states = list(product["states"])
        self.state = self.states.index(self.policy.get("state", self.states[0]))
        self.moves = {
            tuple(map(self.states.index, _ends(m))): r for m, r in product.get("transitions", {}).items()
        }
        self.discount = discount_function(curve)
        self.functions = FUNCTIONS | (functions or {})
        self.jumps = [*jumps, *([] if isinstance(curve, float) else curve["maturity"])]
        self.pieces = pieces
        self.issue = -self.policy["policy_time"]
        self.end = self.issue + self.read(product.get("term", "120 - issue_age"), 0)

    def read(self, formula, t):
        age, elapsed = self.policy["age"], self.policy["policy_time"]
        clocks = {
            "t": t,
            "age": age + t,
            "policy_time": elapsed + t,
            "issue_age": age - elapsed,
            "year": YEAR + t,
        }
        return float(eval(_code(formula), self.functions, self.policy | clocks))

    def scenarios(self):
        return [(s["weight"], s.get("factors", {})) for s in self.basis.get("scenarios", [{"weight": 1}])]

    def force(self, name, t, factors, shock=None, since=0):
        rate = self.basis["rates"][name]
        x = self.read(rate.get("annual", rate.get("intensity")), t)
        if shock in RATE_SHOCKS:
            x = RATE_SHOCKS[shock](rate.get("risk"), x, t - since + EPSILON)
        if "annual" in rate:
            x = AT_ONCE if x >= 1 else -math.log1p(-x)
        x *= factors.get(name, 1)
        if shock == "catastrophe" and rate.get("risk") == "mortality" and t - since + EPSILON < 1:
            x = -math.log(math.exp(-x) - 0.0015) if math.exp(-x) > 0.0015 else AT_ONCE
        return x

    def amount(self, payment, t, shock=None, since=0):
        amount, inflation = self.read(payment["amount"], t), 1 + self.basis.get("expense_inflation", 0)
        if payment["kind"] == "expense":
            amount *= inflation**t * (
                1.1 * ((inflation + 0.01) / inflation) ** (t - since) if shock == "expense" else 1
            )
        if payment.get("revisable") and shock == "revision":
            amount *= 1.03
        return -amount if payment["kind"] == "premium" else amount

    def window(self, payment):
        opens = self.issue + self.read(payment.get("from", 0), 0)
        return opens, self.issue + self.read(payment["until"], 0) if "until" in payment else self.end

    def is_open(self, payment, t):
        opens, closes = self.window(payment)
        return opens - EPSILON <= t < closes - EPSILON

    def dates(self, payment, since):
        opens, closes = self.window(payment)
        if "at" in payment:
            dates = [self.issue + self.read(payment["at"], 0)]
        elif "frequency" not in payment:
            return []
        else:
            dates = [
                opens + k / payment["frequency"]
                for k in range(int((closes - opens + 2) * payment["frequency"]))
            ]
            if payment.get("timing") == "arrears":
                dates = [date for date in dates[1:] if date > since + EPSILON]
            else:
                dates = [date for date in dates if date < min(closes, self.end) - EPSILON]
        return [d for d in dates if max(since, opens) - EPSILON <= d <= min(closes, self.end) + EPSILON]

    def project(self, weights, factors, shock=None, since=0, until=None):
        """P(since, until), and from each state the expected sum of amount * weights(kind, t)."""
        n, width = len(self.states), len(weights("benefit", since))
        payments = list(self.product["payments"].values())
        stop = self.end if until is None else min(until, self.end)
        lumps = [(date, payment) for payment in payments for date in self.dates(payment, since)]
        offsets = [0, -self.policy["age"], self.issue, -YEAR]
        cuts = [math.fmod(offset, 1) + k for offset in offsets for k in range(int(stop) + 3)]
        cuts += [*self.jumps, *(date for date, _ in lumps), *(t for p in payments for t in self.window(p))]
        if "clock" in self.product:
            step = {"annual": 1, "monthly": 1 / 12}[self.product["clock"]]
            cuts = [self.issue + k * step for k in range(int((stop - self.issue) / step) + 1)]
        first = max(since, self.issue)
        cuts = sorted([first, max(stop, first), *(t for t in cuts if first < t < stop)])
        cuts = [t for t, before in zip(cuts, [-1, *cuts], strict=False) if t - before > EPSILON]

        def generator(t):
            matrix = np.zeros((n + width, n + width))
            for (j, k), rate in self.moves.items():
                matrix[j, k] = self.force(rate, t, factors, shock, since)
                matrix[j, j] -= matrix[j, k]
            for payment in payments:
                if not {"at", "frequency"} & set(payment) and self.is_open(payment, t):
                    j, *k = map(self.states.index, _ends(payment.get("transition", payment.get("state"))))
                    flow = self.amount(payment, t, shock, since) * (matrix[j, k[0]] if k else 1)
                    matrix[j, n:] += flow * weights(payment["kind"], t)
            return matrix

        def clock_step(a, b):
            matrix = np.eye(n + width)
            for (j, k), rate in self.moves.items():
                chance = -math.expm1(-(b - a) * self.force(rate, a, factors, shock, since))
                matrix[j, k] = chance * (matrix[j, j] if self.product.get("decrements") == "ordered" else 1)
                matrix[j, j] -= matrix[j, k]
            for payment in (p for p in payments if "transition" in p and self.is_open(p, a)):
                j, k = map(self.states.index, _ends(payment["transition"]))
                date = a if payment.get("timing") == "advance" else b
                matrix[j, n:] += (
                    matrix[j, k] * self.amount(payment, a, shock, since) * weights(payment["kind"], date)
                )
            return matrix

        total = np.eye(n + width)
        for a, b in zip(cuts, [*cuts[1:], None], strict=True):
            for date, payment in lumps:
                if abs(date - a) <= EPSILON:
                    amount = self.amount(payment, date, shock, since) / payment.get("frequency", 1)
                    total[:n, n:] += np.outer(
                        total[:n, self.states.index(payment["state"])],
                        amount * weights(payment["kind"], date),
                    )
            if b is not None and "clock" in self.product:
                total = total @ clock_step(a, b)
            elif b is not None:
                edges = np.linspace(a, b, math.ceil((b - a) * self.pieces) + 1)
                if generator(a + 1e-6).min() <= -AT_ONCE:  # a piece of its own for those who leave at once
                    edges = np.insert(edges, 1, a + 1e-6)
                exponents = []
                for left, right in itertools.pairwise(edges.tolist()):
                    h, shift = right - left, math.sqrt(3) / 6
                    early, late = (generator(left + h * (0.5 + sign * shift)) for sign in (-1, 1))
                    mean, slope = (early + late) / 4, shift * (late - early)
                    exponents += [h * (mean - slope), h * (mean + slope)]
                total = functools.reduce(np.matmul, expm(np.array(exponents)), total)
        return total[:n, :n], total[:n, n:]

    def expected(self, weights):
        """States by weights: the mean over the scenarios."""
        return sum(weight * self.project(weights, factors)[1] for weight, factors in self.scenarios())

    def present_values(self):
        """States by kinds."""
        return self.expected(lambda kind, t: self.discount(t) * (np.array(KINDS) == kind))

    def probabilities(self, t, factors):
        return self.project(lambda kind, t: np.zeros(0), factors, until=t)[0][self.state]

    def losses(self, t):
        """The loss under each shock applied afresh at t, from revaluations at t."""

        def reserves(factors, shock=None):
            return self.project(
                lambda kind, s: np.array([self.discount(s) / self.discount(t)]), factors, shock, t
            )[1][:, 0]

        changes = dict.fromkeys([*RATE_SHOCKS, "catastrophe", "expense", "revision", "lapse_mass"], 0)
        for weight, factors in self.scenarios() if t < self.end - EPSILON else ():
            p, base = weight * self.probabilities(t, factors), reserves(factors)
            strains = np.zeros(len(p))
            for (j, k), rate in self.moves.items():
                if self.basis["rates"][rate].get("risk") == "lapse":
                    move = [self.states[j], self.states[k]]
                    paid = [
                        q for q in self.product["payments"].values() if _ends(q.get("transition", "")) == move
                    ]
                    strains[j] = (
                        sum(self.amount(q, t) for q in paid if self.is_open(q, t)) + base[k] - base[j]
                    )
            for shock in changes:
                changes[shock] += p * (
                    0.4 * strains if shock == "lapse_mass" else reserves(factors, shock) - base
                )
        in_total = ("disability", "expense", "revision")
        return {
            name: np.sum(change if name in in_total else np.maximum(change, 0))
            for name, change in changes.items()
        }
