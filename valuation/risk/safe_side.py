"""Worst cases within bands on the forces, and the rates that give them.

I bounds the integral of a force, II the force, and III its change within each year.
Reference: Christiansen and Denuit, "First-order mortality rates and safe-side actuarial calculations in life
insurance".
"""

import numpy as np
import pandas as pd

from thiele.valuation.model.analyses import Band, Bands, WorstCase
from thiele.valuation.model.product import Transition
from thiele.valuation.risk.ascent import STARTS, ascend_each, largest_gains
from thiele.valuation.risk.revaluer import Revaluer, bounded, lever
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.response import Acts, Lever, Wanted
from thiele.valuation.units import FloatArray

COLUMNS = {
    "I": "worst_case_i",
    "II": "worst_case",
    "III": "worst_case_iii",
    "sum_at_risk": "worst_case_sum_at_risk",
    "sum_at_risk_2": "worst_case_sum_at_risk_2",
}
RATE_KEYS = ["approach", "policy_id", "move", "t"]
_MONTHS = 12


def approaches_of(request: WorstCase) -> list[str]:
    return [name for name in COLUMNS if name.removesuffix("_2") in {"II", *request.approaches}]


class Increments:
    """Approach III. Each move has a factor for each year; a free policy's moves share the paying one's."""

    def __init__(self, batch: Batch, bands: Bands, *, level_free: bool) -> None:
        self._batch = batch
        product, banded = batch.product, dict(bands)
        moves: dict[tuple[str, str, str], set[Transition]] = {}
        for move in (move for move in product.transitions if move.rate in banded):
            ends = product.original(move.source), product.original(move.target)
            moves.setdefault((move.rate, *ends), set()).add(move)
        self._levers = [Lever(frozenset(shared), Acts.ON_STEPS) for shared in moves.values()]
        self._bands = np.array([banded[rate] for rate, *_ in moves] or [Band(1.0, 1.0)], dtype=float)
        self._level_free = level_free

    def _revaluer(self, wanted: Wanted = Wanted.GRADIENT, a_year: int = 1) -> Revaluer:
        return Revaluer(self._batch, self._levers, wanted, largest_factor=self._bands.max(), a_year=a_year)

    def _bounds(self, revaluer: Revaluer) -> tuple[FloatArray, FloatArray]:
        lower, upper = (np.tile(bound, (revaluer.shape[0], 1)) for bound in self._bands.T)
        if not self._level_free:
            lower[0] = upper[0] = 1.0
        return lower, upper

    def excess(self) -> FloatArray:
        if not self._levers:
            return np.zeros(len(self._batch))
        revaluer = self._revaluer()
        return largest_gains(revaluer, *self._bounds(revaluer))

    def forces(self) -> FloatArray:
        """The book of `post_forces` by row and month."""
        yearly, monthly, parts = self._revaluer(), self._revaluer(Wanted.FORCES, _MONTHS), []
        rows = np.concatenate([[0], 1 + np.arange((yearly.shape[0] - 1) * _MONTHS) // _MONTHS])
        for block in monthly.blocks(len(self._batch), STARTS):
            factors, own = ascend_each(yearly, block, *self._bounds(yearly))[1], np.arange(len(block))
            parts.append(monthly(factors[:, rows], block, own, groups=own).books["forces"])
        return np.concatenate(parts)


def excesses(batch: Batch, request: WorstCase) -> dict[str, FloatArray]:
    """By column, what each approach adds to the best estimate of one policy."""
    if not lever(batch.product, dict(request.bands)).moves:
        return {COLUMNS[name]: np.zeros(len(batch)) for name in approaches_of(request)}
    figures = dict(bounded(batch, request.bands, request.approaches - {"III"}).figures)
    if "III" in request.approaches:
        figures["III"] = Increments(batch, request.bands, level_free=False).excess()
    return {COLUMNS[name]: figures[name] for name in approaches_of(request)}


def rates(batch: Batch, request: WorstCase, ids: pd.Series) -> pd.DataFrame:
    """For each month from t on, the annual rate q that has the mean force of approach II, and of III.

    On a clock only the months with a tick have one.
    """
    moves = {
        f"{move.source} -> {move.target}": column
        for column, move in enumerate(batch.product.listed_moves, 1)
        if move.rate in dict(request.bands)
    }
    if not moves:
        return pd.DataFrame()
    books = {"II": bounded(batch, request.bands, a_year=_MONTHS).books["forces"]}
    if "III" in request.approaches:
        books["III"] = Increments(batch, request.bands, level_free=False).forces()
    tables = []
    for approach, book in books.items():
        row, month = np.nonzero(book[:, :, 0] > 0)
        read = book[row, month]
        for move, column in moves.items():
            keys = (approach, ids.array.take(row), move, month / _MONTHS)
            q = -np.expm1(-(read[:, column] / read[:, 0]).clip(0))
            tables.append(pd.DataFrame(dict(zip(RATE_KEYS, keys, strict=True)) | {"q": q}))
    return pd.concat(tables).set_index(RATE_KEYS)
