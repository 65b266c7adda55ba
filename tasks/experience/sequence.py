"""Holds each spell against the one before it in its policy's history."""

import numpy as np
import pandas as pd

from thiele.tasks.ingest.policies import POLICY_ID
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.problems import BadInput, InputProblem, Places
from thiele.valuation.experience.study import END, ENTERED, NEXT, START, Study
from thiele.valuation.model.formula import text_column
from thiele.valuation.model.model import PRODUCT, STATE
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray

LIFE = "life"
DAY = 1 / 336 + TOLERANCE
"""The longest: one of February."""

_SHOWN = 30


def refusal(problems: list[InputProblem]) -> BadInput:
    """The first by row, and how many there are."""
    problems = sorted(dict.fromkeys(problems), key=lambda problem: (problem.file, problem.row or 0))
    return BadInput(problems[:_SHOWN], len(problems))


class Sequence:
    """The rows may come in any order. Arrays here are in that of the histories, and then of time."""

    def __init__(self, study: Study, spells: pd.DataFrame, dated: BoolArray, places: Places) -> None:
        self._study, self._places = study, places
        history = spells.groupby([POLICY_ID, text_column(LIFE)], dropna=False, sort=False).ngroup().to_numpy()
        history = np.where(spells[POLICY_ID].isna(), -1 - np.arange(len(spells)), history)
        origin = np.full(len(spells), np.nan)  # of the first clock that all spells of a history have
        for clock in (
            np.where(dated, 0.0, np.nan),
            spells["policy_time"].to_numpy(),
            spells["age"].to_numpy(),
        ):
            origin = np.where(np.isnan(origin) & ~np.isin(history, history[np.isnan(clock)]), clock, origin)
        start, end = (origin + spells[column].to_numpy() for column in (START, END))
        self._order = order = np.lexsort((end.round(8), start.round(8), history))
        self._spells, self._origin, self._start = spells.iloc[order], origin[order], start[order]
        self._product, self._state, self._next = (spells[c].to_numpy()[order] for c in (PRODUCT, STATE, NEXT))
        self._follows = np.append(False, np.diff(history[order]) == 0)
        self._gap = self._start - np.roll(end[order], 1)
        self._adjoins = self._follows & (np.abs(self._gap) <= DAY)
        self._left_in = np.roll(np.where(self._next >= 0, self._next, self._state), 1)  # by the spell before

    def _relation(self, *, reach: bool) -> BoolArray:
        """By product, source and target: whether one move, or with `reach` any number, lead there."""
        states = self._study.states
        related = np.zeros((len(self._study.products), len(states), len(states)), dtype=bool)
        for code, product in enumerate(self._study.products.values()):
            for state in product.states:
                targets = product.reachable([state]) if reach else [m.target for m in product.exits(state)]
                related[code, states.index(state), [states.index(target) for target in targets]] = True
        return related

    def check(self, remarks: Remarks) -> None:
        """Raises `BadInput`. Across a gap the policy may have moved unobserved."""
        product, state, left_in, states = self._product, self._state, self._left_in, self._study.states
        same = self._follows & (product == np.roll(product, 1))
        faults = {
            "the spell cannot be placed against that of {row}": (
                self._follows & np.isnan(self._start),
                "Give all spells of a policy by dates, or all by ages, or all by policy times.",
            ),
            "the spell overlaps that of {row}": (
                self._follows & (self._gap < -TOLERANCE),
                "A policy is in one state at a time. Correct the times, or remove a row that is there twice.",
            ),
            "the spell is in {state!r}, but that of {row} has just left the policy in {left!r}": (
                same & self._adjoins & (state != left_in),
                "Correct the state, or the next_state of the earlier spell.",
            ),
            "the spell is in {state!r}, which cannot be reached from {left!r}, where {row} ends": (
                same & ~self._relation(reach=True)[product, left_in, state],
                "Correct the state, or the next_state of the earlier spell.",
            ),
        }
        problems: dict[int, InputProblem] = {}
        rows, ids = self._spells.index.tolist(), self._spells[POLICY_ID].array
        for found, (where, fix) in faults.items():
            for i in np.flatnonzero(where).tolist():
                said = found.format(
                    row=self._places.row(rows[i - 1]), state=states[state[i]], left=states[left_in[i]]
                )
                problems.setdefault(i, self._places.problem(rows[i], said, fix, policy_id=ids[i]))
        if problems:
            raise refusal(list(problems.values()))
        remarks.default(
            "a gap since the policy's spell before, which is not exposure",
            self._follows & (self._gap > TOLERANCE),
        )
        goes_on = (self._next >= 0) & np.asarray(self._relation(reach=False).any(axis=2))[product, self._next]
        remarks.default(
            "a move into a state that can be left, but no spell there", goes_on & ~np.roll(self._follows, -1)
        )

    def entries(self) -> FloatArray:
        """The t at which each spell's state was entered, in the spells' own order; NaN if nothing tells.

        It is the row's own; or the move that ends the spell before; or the issue, for a spell that begins
        then or whose state no move leads to; or else that of the spell which this one continues. Becoming a
        free policy leaves it as it is.
        """
        study, spells, states = self._study, self._spells, self._study.states
        products = study.products.values()
        original = np.array(
            [[states.index(product.original(state)) for state in states] for product in products]
        )
        stays = original[self._product, self._state] == np.roll(original[self._product, self._state], 1)
        continues = self._adjoins & stays
        moved = self._adjoins & ~stays & (np.roll(self._next, 1) == self._state)
        never_entered = ~np.asarray(self._relation(reach=False).any(axis=1))[
            self._product, original[self._product, self._state]
        ]
        start, issue = spells[START].to_numpy(), -spells["policy_time"].to_numpy()
        entered = spells[ENTERED].to_numpy()
        entered = np.where(np.isnan(entered) & moved, start - self._gap, entered)
        entered = np.where(np.isnan(entered) & (never_entered | (start <= issue + TOLERANCE)), issue, entered)
        source = np.maximum.accumulate(np.where(np.isnan(entered) & continues, 0, np.arange(len(spells))))
        own = np.empty(len(spells))
        own[self._order] = np.where(
            np.isnan(entered), (entered + self._origin)[source] - self._origin, entered
        )
        return own
