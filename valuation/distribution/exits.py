"""When, and by which move, a state is left in one scenario."""

import numpy as np

from thiele.valuation.distribution.hazards import hazards
from thiele.valuation.distribution.paths import Paths
from thiele.valuation.distribution.steps import Steps, cells
from thiele.valuation.model.basis import Scenario
from thiele.valuation.model.product import Transition
from thiele.valuation.units import FloatArray, IntArray

_NO_SURVIVOR = 50.0  # a hazard that nobody outlasts, yet small enough to leave a running sum its digits


class Exits:
    """The forces are constant within a step. With H the cumulative hazard and s_m the share of move m,

        P(stay from step k to the term) = exp(H_k - H_end)
        P(leave by m, in step j or later | there at step k) = exp(H_k + G_j),
        G_j = ln sum_{i >= j} exp(-H_i) (1 - exp(H_i - H_{i+1})) s_mi

    G falls with j, so the time of a move is found from its quantile by halving.
    """

    def __init__(self, steps: Steps, state: str, scenario: Scenario) -> None:
        self._steps = steps
        self.moves = steps.policy.product.exits(state)
        rates = {move: steps.policy.model.basis.rates[move.rate] for move in self.moves}
        self._hazard, self._shares = hazards(steps, rates, scenario)
        self._cumulative = np.pad(np.minimum(self._hazard, _NO_SURVIVOR).cumsum(axis=1), ((0, 0), (1, 0)))
        self._tails: dict[Transition, FloatArray] = {}
        for move, share in self._shares.items():
            with np.errstate(divide="ignore"):
                terms = np.log(-np.expm1(-self._hazard) * share) - self._cumulative[:, :-1]
            tails = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1]
            self._tails[move] = np.pad(tails, ((0, 0), (0, 1)), constant_values=-np.inf)

    def _rest_of_step(self, paths: Paths) -> FloatArray:
        return cells(self._hazard, paths.vintage, paths.step) * (1 - paths.elapsed)

    def _log_reach(self, paths: Paths) -> FloatArray:
        """Less H_j, this is the logarithm of the probability of staying until a later step j."""
        return cells(self._cumulative, paths.vintage, paths.step + 1) - self._rest_of_step(paths)

    def staying(self, paths: Paths) -> FloatArray:
        """The probability that each path makes no further move."""
        return np.exp(self._log_reach(paths) - cells(self._cumulative, paths.vintage, -1))

    def _chances(self, paths: Paths, move: Transition) -> tuple[FloatArray, FloatArray]:
        """Of leaving by the move in the rest of the path's step, and in a later one."""
        soon = -np.expm1(-self._rest_of_step(paths)) * cells(self._shares[move], paths.vintage, paths.step)
        return soon, np.exp(self._log_reach(paths) + cells(self._tails[move], paths.vintage, paths.step + 1))

    def leaving(self, paths: Paths, move: Transition) -> FloatArray:
        """The probability that each path's next move is this one."""
        soon, later = self._chances(paths, move)
        return soon + later

    def at_ticks(self, paths: Paths, move: Transition) -> tuple[IntArray, IntArray, FloatArray]:
        """On a clock, every way in which the move can come next: the path, the step and the probability."""
        moving = np.flatnonzero(self._steps.exposure)
        which, tick = np.nonzero(paths.step[:, None] < moving)
        step, vintage = moving[tick], paths.vintage[which]
        chance = np.exp(self._log_reach(paths)[which] - cells(self._cumulative, vintage, step))
        chance *= -np.expm1(-cells(self._hazard, vintage, step)) * cells(self._shares[move], vintage, step)
        return which, step, chance

    def time_of(self, paths: Paths, move: Transition, levels: FloatArray) -> tuple[IntArray, FloatArray]:
        """The quantile of the move's time, given that it comes next: a step, and the share of it elapsed."""
        soon, later = self._chances(paths, move)
        tails, vintage, whole = self._tails[move], paths.vintage, soon + later
        early = levels * whole < soon
        with np.errstate(all="ignore"):  # each path takes one of two branches, and the other may be void
            target = cells(tails, vintage, paths.step + 1) + np.log(
                np.minimum((1 - levels) * whole / later, 1)
            )
            step = np.where(early, paths.step, self._last_reaching(tails, vintage, target))
            if self._steps.on_clock:
                return step, np.ones(len(step))
            top = cells(tails, vintage, step)
            within = np.expm1(target - top) / np.expm1(cells(tails, vintage, step + 1) - top)
            within = np.nan_to_num(np.where(early, levels * whole / soon, within)).clip(0, 1 - 1e-15)
        hazard, since = np.maximum(cells(self._hazard, vintage, step), 1e-200), early * paths.elapsed
        return step, np.minimum(since - np.log1p(within * np.expm1(-hazard * (1 - since))) / hazard, 1.0)

    def _last_reaching(self, tails: FloatArray, vintage: IntArray, target: FloatArray) -> IntArray:
        """The last step whose tail is at least the target."""
        last = len(self._steps) - 1
        if len(tails) == 1:
            return (np.searchsorted(-tails[0], -target, "right") - 1).clip(0, last)
        step = np.zeros(len(target), dtype=np.int64)
        for power in reversed(range(last.bit_length())):
            further = np.minimum(step + (1 << power), last)
            step = np.where(tails[vintage, further] >= target, further, step)
        return step
