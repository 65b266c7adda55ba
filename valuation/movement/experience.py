"""The old close's policies of one product, taken to the new date on the old basis.

With S the value there of a policy that has stayed where it was, and V_k that of one in state k,

    experience = sum over k of (actual number in k * (V_k - S) - expected number in k * (V_k - S))

The expected terms are those of the old close's projection; the actual ones are valuations at the new date.
The projection's S and the valuation's S are worked out apart, and no step takes up a gap between them.
Sign: positive raises the liability. What was really paid on a move is not known here, and is not part of it.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from thiele.valuation.model.model import DURATION, FACTOR
from thiele.valuation.model.product import Product
from thiele.valuation.model.schedule import cover
from thiele.valuation.movement import steps
from thiele.valuation.movement.ageing import Ageing
from thiele.valuation.movement.matching import REASON, SHARED, STORED
from thiele.valuation.movement.run_off import RunOff
from thiele.valuation.movement.stages import Stages
from thiele.valuation.movement.valuer import STATE_NAME
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray

GONE, TERM_ENDED = "(not in the file)", "(term ended)"
_NOT_STARTED = " (not started)"
MOVE = ["source", "target", "step"]
FIGURES = ["expected_count", "actual_count", "expected", "actual"]


def _or(values: FloatArray, otherwise: FloatArray) -> FloatArray:
    return np.where(np.isnan(values), otherwise, values)


class Experience:
    """`amounts` are by step's key and row, and include `count`. `moves` has the `FIGURES` by `MOVE`.

    `kept` of each row's policies are in the new close. `aged` is the row as that close would have it if no
    data had been changed, and `carried` is their value.
    """

    def __init__(self, stages: Stages, name: str, old: pd.DataFrame, new: pd.DataFrame) -> None:
        self._stage, self._product = stages.first[name], stages.first[name].valuer.product
        self._old, self._counts = old, old["count"].to_numpy(dtype=float)
        self._ageing = ageing = Ageing(stages.opening[name], self._stage.valuer, old, stages.period)
        self._run_off = run_off = RunOff(stages.opening[name], old, ageing.years)
        self.amounts: dict[str, FloatArray] = defaultdict(lambda: np.zeros(len(old)))
        self._moves: list[dict[str, object]] = []
        waiting = old["policy_time"] < -TOLERANCE
        self._codes, self._sources = pd.factorize(
            old[STATE_NAME].mask(waiting, old[STATE_NAME] + _NOT_STARTED)
        )
        self._active = {*self._product.acting_states, *self._product.pools}
        self._observed = (old[REASON] == steps.EXITS.key).to_numpy()

        extra_tick = run_off.extra_tick()
        self.opening_gap = self._counts * np.nan_to_num(run_off.value - extra_tick) - old[STORED].to_numpy()
        self._book(steps.CLOCKS.key, self._counts * extra_tick)
        self._book(steps.UNWINDING.key, self._counts * run_off.unwinding)
        for kind, step in steps.CASH_FLOWS.items():
            self._book(step.key, -self._counts * run_off.payments[kind])

        later = new[["count", STATE_NAME, DURATION, FACTOR]].reindex(old.index)
        self.kept = np.where(old[SHARED], np.minimum(self._counts, later["count"]), 0.0)
        evenly, by_dates = ageing.evenly(), ageing.by_dates()
        timed = stages.closing_timed_states(name) if len(new) else ()
        self._moved = old[SHARED].to_numpy() & self._has_moved(later, timed)
        self.aged = by_dates.assign(
            **{column: by_dates[column].mask(self._moved, later[column]) for column in later.columns[1:]}
        )
        staying, afresh = self._staying(evenly)
        self.carried = self.kept * self._survivors(evenly, staying, afresh)
        self._expected(staying)
        self._exits(staying, *(cover(self._product, rows).end for rows in (evenly, by_dates)))
        self.moves = self._as_reported(
            pd.DataFrame(self._moves, columns=MOVE + FIGURES), stages.opening[name].product
        )

    def _as_reported(self, moves: pd.DataFrame, tracking: Product) -> pd.DataFrame:
        """A final state is one, whether or not the policy was free, and so is a pool seen from outside."""
        product = self._product
        finals = {free: state for state, free in tracking.free.items() if state not in product.free}
        pools = {state: pool for pool, states in product.pools.items() for state in states}
        targets = moves["target"].replace(finals)
        return moves.assign(target=targets.where(moves["source"].isin(pools), targets.replace(pools)))

    def _book(self, key: str, amounts: FloatArray) -> None:
        """What cannot be valued is left to the unexplained part."""
        self.amounts[key] += np.nan_to_num(amounts)

    def _has_moved(self, later: pd.DataFrame, timed: tuple[str, ...]) -> BoolArray:
        """To another state, or away and back if the duration shows it. A duration of 0 twice is a default."""
        old, states = self._old, later[STATE_NAME]
        in_force = np.minimum(self._ageing.years, old["policy_time"] + self._ageing.years)
        again = (later[DURATION] < in_force - 1e-4) & (later[DURATION] + old[DURATION] > 0)
        again &= states.isin(set(timed) & set(self._stage.valuer.timed_states))
        return np.asarray((states != old[STATE_NAME]) | again)

    def _staying(self, evenly: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        """S on the old close's terms, and as the new date makes it. Books the difference for those kept."""
        run_off, product, old = self._run_off, self._product, self._old
        afresh, restarts = self._stage.value(evenly), self._ageing.restarts()
        forgetting = old[STATE_NAME].isin(product.pools) & (old[DURATION].isna() | bool(product.clock))
        pooled = forgetting.to_numpy() & (self._ageing.years > 0)
        staying = afresh.copy()
        staying[restarts] = run_off.revalued(restarts, evenly[DURATION].to_numpy())
        staying = np.where(pooled, run_off.staying, _or(staying, run_off.staying))
        afresh = _or(afresh, staying)
        change = self.kept * ~self._moved * (afresh - staying)
        self._book(steps.POOLS.key, change * pooled)
        step = steps.FUNDS if product.fund else steps.BOUNDARIES if product.boundary else steps.RESTART
        self._book(step.key, change * ~pooled)
        return staying, afresh

    def _survivors(self, evenly: pd.DataFrame, staying: FloatArray, afresh: FloatArray) -> FloatArray:
        """The value of a policy that is kept. Books its move or else the day count."""
        times = [column for column, cells in evenly.items() if cells.dtype == float]
        shifted = (np.abs(self.aged[times].to_numpy() - evenly[times].to_numpy()) > TOLERANCE).any(axis=1)
        values, again = afresh.copy(), (self.kept > 0) & (shifted | self._moved)
        values[again] = self._stage.value(self.aged[again])
        exits, values = values == 0, _or(values, np.where(self._moved, staying, afresh))
        self._book(steps.DAY_COUNT.key, self.kept * ~self._moved * (values - afresh))
        for state in self.aged[STATE_NAME][self._moved].unique():
            moved = self.kept * (self._moved & (self.aged[STATE_NAME] == state).to_numpy())
            self._record_move("actual", state, exits, moved, moved * (values - staying))
        return values

    def _expected(self, staying: FloatArray) -> None:
        """A row that has left for another reason takes its whole expected value with it."""
        run_off, counts, whole = self._run_off, self._counts * self._observed, staying.copy()
        for state, share in run_off.shares.items():
            whole += run_off.effects[state]
            self._record_move(
                "expected", state, run_off.exits[state], counts * share, counts * run_off.effects[state]
            )
        for key in self._old[REASON][~self._observed].unique():
            self._book(key, -self._counts * whole * (self._old[REASON] == key).to_numpy())

    def _exits(self, staying: FloatArray, end: FloatArray, end_by_dates: FloatArray) -> None:
        """Of a policy whose term has ended it is not seen whether it left before that."""
        counts = self._counts * self._observed
        gone = counts - self.kept
        over = (np.minimum(end, end_by_dates) <= TOLERANCE) & (self._ageing.years > 0)
        ended = end < -TOLERANCE
        self._record("actual", steps.EXITS, GONE, gone * ~over, -gone * ~over * staying)
        self._record("actual", steps.MATURITIES, TERM_ENDED, gone * over, -gone * over * staying)
        self._record("expected", steps.MATURITIES, TERM_ENDED, counts * ended, np.zeros(len(counts)))

    def _record_move(
        self, side: str, state: str, exits: BoolArray, counts: FloatArray, amounts: FloatArray
    ) -> None:
        """It is an exit where nothing more is to be paid in that state."""
        for step, rows in ((steps.EXITS, exits), (steps.STATE_CHANGES, ~exits)):
            self._record(side, step, state, counts * rows, amounts * rows)

    def _record(
        self, side: str, step: steps.Step, target: str, counts: FloatArray, amounts: FloatArray
    ) -> None:
        """Policies that were in a final state already are listed only if they have an effect."""
        self._book(step.key, amounts if side == "actual" else -amounts)
        numbers, effects = (np.bincount(self._codes, np.nan_to_num(x)) for x in (counts, amounts))
        for source, number, effect in zip(self._sources, numbers, effects, strict=True):
            if effect or (number and source.removesuffix(_NOT_STARTED) in self._active):
                move = dict(zip(MOVE, (source, target, step.key), strict=True))
                self._moves.append(
                    move | dict.fromkeys(FIGURES, 0.0) | {f"{side}_count": number, side: effect}
                )
