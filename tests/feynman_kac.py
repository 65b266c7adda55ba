"""A Markov product on diffusions, by the backward equation in the drivers. It shares no code with the engine.

Functions of the drivers are held at Chebyshev points. Rates may depend on the drivers, but not on time.
"""

import functools

import numpy as np
from scipy.linalg import expm


def _axis(law, size):
    """The points, the derivative, and the weights that interpolate at the start."""
    if law["model"] == "cir":
        low, high = 0, 2 * max(law["start"], law["mean"]) + 9 * law["volatility"] ** 2 / law["speed"]
    else:
        reach = 4 * law["volatility"] / law["speed"] ** 0.5
        low, high = min(law["start"], law["mean"]) - reach, max(law["start"], law["mean"]) + reach
    polynomials = [np.polynomial.Chebyshev.basis(n, [low, high]) for n in range(size)]
    x = low + (high - low) * (1 - np.cos(np.pi * (np.arange(size) + 0.5) / size)) / 2
    inverse = np.linalg.inv(np.array([p(x) for p in polynomials]).T)
    derivative = np.array([p.deriv()(x) for p in polynomials]).T @ inverse
    return x, derivative, np.array([p(law["start"]) for p in polynomials]) @ inverse


class FeynmanKac:
    """`forces` gives those by (source, target) from the drivers; the last of the states is final.

    `annuities` are by state and `sums` by move. The policy is in state 0.
    """

    def __init__(self, laws, forces, annuities, sums, interest, term, rho=0.0, size=24):
        axes = [_axis(law, size) for law in laws]
        x = [grid.ravel() for grid in np.meshgrid(*(axis[0] for axis in axes), indexing="ij")]
        slopes = [
            functools.reduce(np.kron, [axis[1] if j == i else np.eye(size) for j, axis in enumerate(axes)])
            for i in range(len(laws))
        ]
        noise = [
            law["volatility"] * own ** (0.5 * (law["model"] == "cir"))
            for law, own in zip(laws, x, strict=True)
        ]
        self._diffusion = sum(
            (law["speed"] * (law["mean"] - own))[:, None] * d + (0.5 * s**2)[:, None] * d @ d
            for law, own, d, s in zip(laws, x, slopes, noise, strict=True)
        )
        if rho:
            self._diffusion += rho * (noise[0] * noise[1])[:, None] * slopes[0] @ slopes[1]
        self._forces = {move: force + 0 * x[0] for move, force in forces(*x).items()}
        self._annuities, self._sums, self._interest, self._term = annuities, sums, interest, term
        self._n, self._states = len(x[0]), len(annuities)
        self._start = np.kron(np.eye(self._states)[0], functools.reduce(np.kron, [axis[2] for axis in axes]))

    def _equation(self, factors):
        """The generator on the live states, and the rate at which they pay."""
        n, states = self._n, self._states
        generator = np.kron(np.eye(states), self._diffusion).reshape(states, n, states, n)
        paid = np.outer(self._annuities, np.ones(n))
        for (j, k), force in self._forces.items():
            force = force * factors.get((j, k), 1.0)
            generator[j, :, j] -= np.diag(force)
            paid[j] += force * self._sums.get((j, k), 0.0)
            if k < states:
                generator[j, :, k] += np.diag(force)
        return generator.reshape(states * n, -1), paid.ravel()

    def reserves(self, factors=None):
        """At t = 0, 1, 2, ... by state and point."""
        generator, paid = self._equation(factors or {})
        whole = np.zeros((len(paid) + 1, len(paid) + 1))
        whole[:-1] = np.column_stack([generator - self._interest * np.eye(len(paid)), paid])
        year, reserves = expm(whole), [np.eye(len(whole))[-1]]
        for _ in range(self._term):
            reserves.append(year @ reserves[-1])
        return np.array(reserves[:0:-1])[:, :-1].reshape(self._term, self._states, -1)

    @functools.cached_property
    def probabilities(self):
        year, shares = expm(self._equation({})[0]), [self._start]
        for _ in range(self._term - 1):
            shares.append(shares[-1] @ year)
        return np.reshape(shares, (self._term, self._states, -1))

    def value(self):
        return (self.probabilities[0] * self.reserves()[0]).sum()

    def forward_rates(self, move):
        """At t = 1, 2, ..."""
        shares = self.probabilities[1:, move[0]]
        return shares @ self._forces[move] / shares.sum(axis=1)

    def losses(self, factors):
        """Under a shock from t = 0, 1, 2, ..., floored by state."""
        changes = (self.probabilities * (self.reserves(factors) - self.reserves())).sum(axis=2)
        return changes.clip(0).sum(axis=1)
