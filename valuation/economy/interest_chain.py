"""Interest as a Markov chain.

Reference: Koller, "Stochastic Models in Life Insurance", sections 3.4 and 6.5.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from thiele.valuation.economy.block import Block
from thiele.valuation.units import HORIZON, TOLERANCE, FloatArray, IntArray


def _divided(times: FloatArray) -> tuple[IntArray, FloatArray]:
    """Into whole years and the rest."""
    years = np.floor(times + TOLERANCE)
    return years.astype(np.int64), times - years


@dataclass(frozen=True, eq=False)
class InterestChain:
    """A year earns the force of the state at its start. The chain moves at t = 1, 2, ..."""

    forces: FloatArray
    transitions: FloatArray  # probabilities, from the row's state to the column's
    start: int

    @cached_property
    def _year(self) -> FloatArray:
        """The value of 1 paid in a year's time if the state is then the column's."""
        return np.asarray(np.exp(-self.forces)[:, None] * self.transitions)

    def _state_prices(self, years: int) -> FloatArray:
        """The same for 0 to that many years, which are the first axis."""
        powers = [np.eye(len(self.forces))]
        for _ in range(years):
            powers.append(np.einsum("ij,jk->ik", powers[-1], self._year))
        return np.array(powers)

    @cached_property
    def _usual_prices(self) -> FloatArray:
        return self._state_prices(HORIZON)

    def __reduce__(self) -> tuple[type["InterestChain"], tuple[FloatArray, FloatArray, int]]:
        """Without what is cached."""
        return type(self), (self.forces, self.transitions, self.start)

    def _prices(self, times: FloatArray) -> FloatArray:
        """Of 1 paid so long after a year's start, by the state in that year and by time."""
        years, rest = _divided(times)
        last = int(years.max(initial=0))
        prices = self._usual_prices if last <= HORIZON else self._state_prices(last)
        return np.asarray(np.einsum("tij,tj->it", prices[years], np.exp(-rest[:, None] * self.forces)))

    def log_prices(self, times: FloatArray) -> FloatArray:
        """ln P(0, t)."""
        return np.asarray(np.log(self._prices(times)[self.start]))

    def block(self, times: FloatArray, normals: FloatArray, deflated_equity: FloatArray) -> Block:
        """`normals` are scenarios by years. A higher one leads to a higher rate, so that strata help."""
        from scipy.special import ndtr

        order = np.argsort(self.forces, kind="stable")
        bounds = self.transitions[:, order].cumsum(axis=1)[:, :-1]
        states = np.full((len(normals), normals.shape[1] + 1), self.start)
        for year, uniform in enumerate(ndtr(normals.T)):
            states[:, year + 1] = order[(uniform[:, None] >= bounds[states[:, year]]).sum(axis=1)]
        forces, (years, rest) = self.forces[states], _divided(times)
        discount = np.exp((forces - forces.cumsum(axis=1))[:, years] - rest * forces[:, years])

        def bonds(i: int, terms: FloatArray) -> FloatArray:
            prices = self._prices(rest[i] + terms) * np.exp(rest[i] * self.forces)[:, None]
            return np.asarray(prices[states[:, years[i]]])

        return Block(times, forces[:, years], discount, deflated_equity / discount, bonds)

    def covariances(self, times: FloatArray) -> FloatArray:
        """Of the D(0, t) / P(0, t), at rising times."""
        years, rest = _divided(times)
        products = np.zeros((len(times), len(times)))
        squared = np.eye(len(self.forces))[self.start]  # E D(0, year)^2, in parts by the state then
        for year in range(years[-1] + 1):
            own, onward = years == year, years >= year
            first = squared * np.exp(-rest[own, None] * self.forces)
            products[np.ix_(own, onward)] = first @ self._prices(times[onward] - year)
            squared = (squared * np.exp(-2 * self.forces)) @ self.transitions
        prices = np.exp(self.log_prices(times))
        return np.asarray((np.triu(products) + np.triu(products, 1).T) / np.outer(prices, prices) - 1)

    def moments(self, times: FloatArray, payments: FloatArray) -> FloatArray:
        """The mean, variance and third central moment of the value of each row of payments at these times.

        Year by year backward, the value in each state is a mixture over the next state.
        """
        (years, rest), discount = _divided(times), np.exp(-self.forces)
        mean, variance, third = np.zeros((3, len(payments), len(self.forces)))
        for year in range(years.max(), -1, -1):
            expected = mean @ self.transitions.T
            gaps = mean[:, None] - expected[:, :, None]
            third = np.sum(self.transitions * (third[:, None] + 3 * gaps * variance[:, None] + gaps**3), 2)
            variance = np.sum(self.transitions * (variance[:, None] + gaps**2), axis=2)
            paid = payments[:, years == year] @ np.exp(-rest[years == year, None] * self.forces)
            mean, variance, third = paid + discount * expected, discount**2 * variance, discount**3 * third
        return np.array([mean, variance, third])[:, :, self.start]
