"""The drivers' means among those who have not yet left, by Riccati equations that run forward in time.

With the force a + sum_i b_i X_i out of the states that the drivers act on, the law of X given survival is:

    Ornstein-Uhlenbeck: normal, with mean m and covariance P. With K = diag(speed) and C = Cov(dX) / dt,
        m' = K (mean - m) - P b                 P' = C - K P - P K

    CIR: E exp(-z X) = (1 + s z)^(-u / s) exp(-l z / (1 + s z)), whose mean is u + l
        s' = volatility^2 / 2 - (speed + b s) s
        u' = speed mean - (speed + b s) u       l' = -(speed + 2 b s) l

A rate with that mean in place of X is the state-wise forward rate E[p mu] / E[p], so the sweeps give
expectations over the drivers of all that is linear in the probabilities and the numbers of moves.

Reference: Furrer, "Multi-state modeling in the mathematics of life insurance", section 5.4.1.
"""

import functools
from collections.abc import Mapping
from typing import TypeAlias

from thiele.valuation.drivers.affine import Affine
from thiele.valuation.kernel.elementary import exp, faded
from thiele.valuation.kernel.graph import Mask, Value, maximum, negate, same, where
from thiele.valuation.model.process import Diffusion
from thiele.valuation.solver.faults import Fault
from thiele.valuation.solver.reading import Reading, Tangent
from thiele.valuation.solver.samples import Sample
from thiele.valuation.solver.step import Step

Law: TypeAlias = dict[tuple[str, ...], Value]
"""By a letter of the equations, and the drivers that it belongs to."""

_PACE = 0.1  # the most that the step may be, times the rate at which a term of the law settles


def _covariance(name: str, first: Diffusion, other: str, second: Diffusion) -> float:
    return (
        first.volatility * second.volatility * (1.0 if name == other else first.correlations.get(other, 0.0))
    )


class Riccati:
    """`reading` reads the loadings within the step. The sweep starts from the law that is not conditioned."""

    def __init__(self, step: Step, affine: Affine, reading: Reading) -> None:
        self._step = step
        self._affine = affine
        self._reading = reading
        self._normal = {name: law for name, law in affine.laws.items() if law.gaussian}
        self._square_root = {name: law for name, law in affine.laws.items() if not law.gaussian}
        self._carried = {
            key: step.sweep.carry(x) for key, x in self._unconditioned(step.terms.origin).items()
        }
        self._at: dict[Value, Law] = {}

    def mean(self, name: str, t: Value) -> Tangent:
        """At a time within the step."""
        law, keys = self._law(t), [("m", name)] if name in self._normal else [("u", name), ("l", name)]
        drift = self._drift(law, t)
        return Tangent(sum((law[key] for key in keys), 0.0), sum((drift[key] for key in keys), 0.0))

    def steps_a_year(self) -> Value:
        b = self._loadings(self._step.start)
        rates = [2 * law.speed for law in self._normal.values()]
        rates_of_cir = [
            law.speed + 2 * abs(b[x] * self._carried["s", x]) for x, law in self._square_root.items()
        ]
        return functools.reduce(maximum, [*rates, *rates_of_cir]) / _PACE

    def check(self, sample: Sample) -> None:
        """Stop a policy whose forward rate is negative: the paths that are so have then taken over."""
        rates = [rate for rate, _ in self._affine.exits]
        for (subject, _), value in sample.values.items():
            if subject in rates:
                self._step.watch.require(negate(value < -1e-8), Fault("forward", subject.name), sample.t)

    def hand_over(self, end: Value, taken: Mask) -> None:
        for key, value in self._law(end).items():
            self._step.sweep.update(self._carried[key], value, taken)

    def _unconditioned(self, t: Value) -> Law:
        start: Law = {}
        for x, law in self._affine.laws.items():
            kept, span = law.start * exp(-law.speed * t), faded(law.speed, t)
            gained = law.speed * law.mean * span
            if law.gaussian:
                start["m", x] = kept + gained
                for y, other in self._normal.items():
                    start["P", x, y] = _covariance(x, law, y, other) * faded(law.speed + other.speed, t)
            else:
                start |= {("s", x): law.volatility**2 / 2 * span, ("u", x): gained, ("l", x): kept}
        return start

    def _loadings(self, t: Value) -> dict[str, Value]:
        b: dict[str, Value] = dict.fromkeys(self._affine.laws, 0.0)
        for rate, loadings in self._affine.exits:
            for x, loading in loadings.items():
                b[x] += self._step.terms.factor(rate) * self._reading.value(loading, t)
        return {x: where(self._step.in_force, value, 0.0) for x, value in b.items()}

    def _drift(self, law: Mapping[tuple[str, ...], Value], t: Value) -> Law:
        b, drift = self._loadings(t), Law()
        for x, own in self._normal.items():
            selection = sum((law["P", x, y] * b[y] for y in self._normal), 0.0)
            drift["m", x] = own.speed * (own.mean - law["m", x]) - selection
            for y, other in self._normal.items():
                settling = (own.speed + other.speed) * law["P", x, y]
                drift["P", x, y] = _covariance(x, own, y, other) - settling
        for x, own in self._square_root.items():
            selection = b[x] * law["s", x]
            drift["s", x] = own.volatility**2 / 2 - (own.speed + selection) * law["s", x]
            drift["u", x] = own.speed * own.mean - (own.speed + selection) * law["u", x]
            drift["l", x] = -(own.speed + 2 * selection) * law["l", x]
        return drift

    def _law(self, t: Value) -> Law:
        """One step of the classical Runge-Kutta method from the step's start."""
        start, law = self._step.start, Law(self._carried)
        if same(t, start):
            return law
        if t not in self._at:
            length = t - start
            halfway, slopes = start + 0.5 * length, [self._drift(law, start)]
            for share, time in ((0.5, halfway), (0.5, halfway), (1.0, t)):
                slopes.append(self._drift({k: law[k] + share * length * slopes[-1][k] for k in law}, time))
            a, b, c, d = slopes
            self._at[t] = {k: law[k] + length * (a[k] + d[k] + 2 * (b[k] + c[k])) / 6 for k in law}
        return self._at[t]
