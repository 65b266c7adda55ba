"""The distribution of a policy's present value, built up by the number of moves that the policy makes.

Generation n holds the paths that have just made their n-th move. Each either stays to the term, which gives
an outcome, or moves again. On a clock all next moves are listed while they are few. Otherwise a stratified
sample of them takes their whole probability, which leaves every expectation unbiased.

Reference: Koller, "Stochastic Models in Life Insurance", section 5.5, has the backward recursion for the
distribution function. This is the same law, worked out forward so that atoms stay atoms.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from thiele.valuation.distribution.exits import Exits
from thiele.valuation.distribution.law import Distribution
from thiele.valuation.distribution.paths import Paths
from thiele.valuation.distribution.payments import Payments
from thiele.valuation.distribution.reserves import TechnicalReserves
from thiele.valuation.distribution.start import Unavailable, starts
from thiele.valuation.distribution.steps import Steps
from thiele.valuation.model.basis import Scenario
from thiele.valuation.model.product import Transition
from thiele.valuation.single.policy import Policy
from thiele.valuation.units import GOLDEN, FloatArray, IntArray

SAMPLES = 1_000_000
"""The paths of the first generation. Later ones have fewer, the later and the less likely they are."""

MOST_LISTED = 1_000_000  # paths times ticks times moves, in one generation
MOST_GENERATIONS = 2000
SEED = 0
_FEWEST = 200  # paths for a move
_NEGLIGIBLE = 1e-14  # a move less likely than this is not followed
_IMPOSSIBLE = 1e-20  # what rounding leaves of outlasting a move that is certain


def distribution_of(policy: Policy) -> Distribution:
    """That of Z, the value at t = 0 of all that one policy of the row will pay and be paid, gross of
    reinsurance and over all scenarios. Raises `Unavailable` with the reason if it cannot be worked out.
    """
    beginnings, steps = starts(policy), Steps(policy)
    tree = _Tree(steps)
    outcomes = [outcome for scenario, shares in beginnings for outcome in tree.outcomes(scenario, shares)]
    values, weights = (np.concatenate(parts) for parts in zip(*outcomes, strict=True))
    kept = weights > _IMPOSSIBLE
    return Distribution.of_outcomes(values[kept], weights[kept], tree.grain)


class _Tree:
    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._payments = functools.cache(functools.partial(Payments, steps, TechnicalReserves(steps)))
        self._random = np.random.default_rng(SEED)
        self.grain = 0.0

    def outcomes(
        self, scenario: Scenario, shares: Mapping[str, float]
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Present values with their probabilities, which add up to the scenario's weight."""
        live = self._steps.policy.product.live_states
        exits = functools.cache(lambda state: Exits(self._steps, state, scenario))
        generation = {state: self._root(scenario.weight * share) for state, share in shares.items()}
        for number in range(MOST_GENERATIONS):
            for state, paths in generation.items():
                yield self._payments(state).to_term(paths), paths.weight * exits(state).staying(paths)
            arrivals: dict[str, list[Paths]] = defaultdict(list)
            for move, moved in self._next(generation, exits, number, scenario.weight):
                if move.target in live:
                    arrivals[move.target].append(moved)
                else:
                    yield moved.value, moved.weight
            generation = {state: Paths.joined(parts) for state, parts in arrivals.items()}
            if not generation:
                return
        raise Unavailable(f"the policy can make more than {MOST_GENERATIONS:,} moves")

    def _root(self, weight: float) -> Paths:
        policy, one, first = self._steps.policy, np.ones(1), np.zeros(1, dtype=np.int64)
        return Paths(weight * one, 0 * one, first, one, policy.entry * one, first, policy.factor * one)

    def _next(
        self, generation: Mapping[str, Paths], exits: Callable[[str], Exits], number: int, weight: float
    ) -> Iterator[tuple[Transition, Paths]]:
        """Moves share the sample by the square root of their probability, which favours rare ones."""
        masses = {
            move: mass
            for state, paths in generation.items()
            for move in exits(state).moves
            if (mass := paths.weight * exits(state).leaving(paths, move)).sum() > _NEGLIGIBLE
        }
        ways = sum(map(len, masses.values())) * len(self._steps.periods)
        listed = self._steps.on_clock and ways <= weight * MOST_LISTED
        alive = sum(paths.weight.sum() for paths in generation.values())
        size = SAMPLES * weight * (alive / weight) ** (1 / 3) / (1 + number / 3)
        roots = sum(math.sqrt(mass.sum()) for mass in masses.values())
        for move, mass in masses.items():
            paths, ways_out = generation[move.source], exits(move.source)
            if listed:
                which, step, chance = ways_out.at_ticks(paths, move)
                which, step, chance = which[chance > 0], step[chance > 0], chance[chance > 0]
                chosen = replace(paths[which], weight=paths.weight[which] * chance)
                elapsed = np.ones(len(step))
            else:
                count = max(round(size * math.sqrt(mass.sum()) / roots), _FEWEST)
                which, levels = self._sample(mass, count)
                chosen = replace(paths[which], weight=np.full(count, mass.sum() / count))
                step, elapsed = ways_out.time_of(chosen, move, levels)
                self.grain = max(self.grain, float(mass.sum()) / count)
            yield move, self._payments(move.source).after(chosen, move, step, elapsed)

    def _sample(self, mass: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
        """Paths drawn systematically by their mass, each with the level of a quantile.

        The copies of one path have evenly spaced levels, and those of its neighbours fall in the gaps.
        """
        first, second = self._random.random(2)
        cumulative = np.cumsum(mass)
        copies = np.diff(np.floor(cumulative / cumulative[-1] * count + first), prepend=0).astype(np.int64)
        which = np.repeat(np.arange(len(mass)), copies)
        place = np.arange(count) - (np.cumsum(copies) - copies)[which]
        shift = (np.cumsum(copies > 0)[which] * GOLDEN + second) % 1
        return which, (place + shift) / copies[which]
