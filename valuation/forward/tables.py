"""From the sums over all policies to each cohort's forward rates and valuation errors.

Cohorts and states are positions. Where a figure is NaN, its `note` says why.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from thiele.valuation.close.keys import ranks
from thiele.valuation.forward import definitions
from thiele.valuation.forward.definitions import DEFINITIONS, Key, Mean, Pair, closure
from thiele.valuation.forward.errors import NOTES, Obstacle
from thiele.valuation.forward.means import by_duration, keys, pair
from thiele.valuation.forward.sums import KEYS
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.solver.postings import INFINITE_FORCE
from thiele.valuation.units import FloatArray, IntArray

_STARTS = ["cohort", "start_state"]
_NOTES = pd.array([NOTES.get(obstacle, "") for obstacle in Obstacle], dtype="str")
_NAMES = pd.array(list(DEFINITIONS), dtype="str")


def forward_rates(model: Model, sums: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Forces a year at whole t, of a policy drawn by `count` from those that are in force then."""
    order = ["cohort", "definition", *KEYS["densities"][1:]]
    parts = [pd.DataFrame(dict.fromkeys([*order, "obstacle"], np.zeros(0, dtype=int)) | {"rate": 0.0})]
    if "densities" in sums:
        parts = [_state_wise(model, sums)]
    if "densities" in sums and "forward_means" in sums:
        parts += _other_definitions(model, sums, parts[-1][[*_STARTS, "t"]].drop_duplicates())
    table = pd.concat(parts, ignore_index=True).sort_values(order) if len(parts) > 1 else parts[0]
    return table[[*order, "rate"]].assign(
        definition=_NAMES.take(table["definition"].to_numpy()), note=_NOTES.take(table["obstacle"].to_numpy())
    )


def _state_wise(model: Model, sums: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """m_kl(t) = sum of count * E[p_k(t) mu_kl(t)] / sum of count * E[p_k(t)].

    It is 0 where the source cannot be reached, and infinite where the move is certain.
    """
    moves = [
        (code, model.states.index(move.source), model.states.index(move.target))
        for code, product in enumerate(model.products.values())
        for move in product.transitions
    ]
    ways = _products(sums).merge(pd.DataFrame(moves, columns=["product", "source", "target"]))
    ways = ways[KEYS["densities"][:-1]].drop_duplicates().sort_values(KEYS["densities"][:-1])
    probabilities, densities = sums["probabilities"], sums["densities"]
    years = int(probabilities["t"].to_numpy().max(initial=0)) + 1

    def by_year(table: pd.DataFrame, keys: list[str], values: FloatArray | float) -> FloatArray:
        """For each way, the table's values in the rows that have its keys."""
        places, count = ranks([np.concatenate([ways[key].to_numpy(), table[key].to_numpy()]) for key in keys])
        grid = np.zeros((count, years))
        grid[places[len(ways) :], table["t"].to_numpy()] = values
        return grid[places[: len(ways)]]

    way, t = np.nonzero(by_year(probabilities, _STARTS, 1.0))
    density = by_year(densities, KEYS["densities"][:-1], densities["density"].to_numpy())[way, t]
    held = by_year(probabilities, KEYS["probabilities"][:-1], probabilities["probability"].to_numpy())[way, t]
    with np.errstate(all="ignore"):
        rate = np.where(np.isnan(density / held), 0.0, density / held)
    columns = {str(name): column.to_numpy()[way] for name, column in ways.items()}
    columns |= {"t": t, "rate": np.where(rate < INFINITE_FORCE**0.5, rate, np.inf)}
    return pd.DataFrame(columns, copy=False).assign(definition=0, obstacle=0)


def _products(sums: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return sums["provisions"].rename(columns={"state": "start_state"})[[*_STARTS, "product"]]


def _other_definitions(
    model: Model, sums: Mapping[str, pd.DataFrame], times: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """At the same times. Cohorts that hold the same products are worked out together."""
    mixes = _products(sums).groupby(_STARTS)["product"].agg(tuple).rename("mix").reset_index()
    for _, alike in times.merge(mixes).groupby("mix"):
        codes, places = alike["mix"].iloc[0], alike.drop(columns="mix")
        parts = [places.assign(product=code).merge(sums["forward_means"], how="left") for code in codes]
        mix = _Mix(model, [list(model.products.values())[code] for code in codes], parts)
        for name, (source, target), rate, obstacle in mix.rates():
            yield places.assign(
                definition=DEFINITIONS.index(name),
                source=model.states.index(source),
                target=model.states.index(target),
                rate=rate,
                obstacle=obstacle,
            )


class _Mix:
    """The means over several products. One that has a state but lacks a move out of it has the force 0."""

    def __init__(self, model: Model, products: Sequence[Product], parts: Sequence[pd.DataFrame]) -> None:
        self._moves = list(dict.fromkeys(pair(move) for product in products for move in product.transitions))
        self._zero = zero = np.zeros(len(parts[0]))
        self._means: dict[Key, FloatArray] = {
            (mean, *move): zero for mean in (Mean.SURVIVAL, Mean.DENSITY) for move in self._moves
        }
        self._timed: dict[Pair, FloatArray] = {}  # how many policies have a force by duration
        self._stopped = np.any([np.isinf(part["0"]) for part in parts], axis=0)
        for product, part in zip(products, parts, strict=True):
            own = {
                key: np.nan_to_num(part[str(i)].to_numpy(), neginf=0.0)
                for i, key in enumerate(keys(model, product))
            }
            for move in set(self._moves) - set(map(pair, product.transitions)):
                own[Mean.SURVIVAL, *move] = own.get((Mean.HELD, move[0]), zero)
            self._means |= {key: self._means.get(key, zero) + values for key, values in own.items()}
            in_force = sum((own[Mean.HELD, state] for state in product.live_states), zero)
            self._timed |= {m: self._timed.get(m, zero) + in_force for m in by_duration(model, product)}

    def rates(self) -> Iterator[tuple[str, Pair, FloatArray, IntArray]]:
        pairs, at_once = closure(self._moves), {}
        for move in self._moves:
            rate = definitions.marginal(self._means, move)
            at_once[move] = np.isinf(rate)
            yield "marginal", move, *self._noted(rate, [move], Obstacle.EXHAUSTED)
        for move, rate in definitions.forward_equations(self._means, pairs)[0].items():
            ahead = [m for m in self._moves if m[0] == move[0] or (move[0], m[0]) in pairs]
            rate = np.where(at_once.get(move, False), np.inf, rate)
            yield "forward_equations", move, *self._noted(rate, ahead, Obstacle.SINGULAR)

    def _noted(
        self, rate: FloatArray, needed: list[Pair], otherwise: Obstacle
    ) -> tuple[FloatArray, IntArray]:
        timed = sum((self._timed.get(move, self._zero) for move in needed), self._zero) > 0
        reasons = {Obstacle.STEPS: self._stopped, Obstacle.DURATION: timed, otherwise: np.isnan(rate)}
        obstacle = np.select(list(reasons.values()), list(reasons), Obstacle.NONE)
        return np.where(obstacle == Obstacle.NONE, rate, np.nan), obstacle


def valuation_errors(sums: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """error = the value on the forward rates - the best estimate. Positive overstates the liability."""
    empty = dict.fromkeys([*KEYS["forward_values"], "rows"], np.zeros(0, dtype=int))
    table = sums.get("forward_values", pd.DataFrame(empty | {"best_estimate": 0.0, "value": 0.0}))
    notes = [
        f"in {rows:,} row{'s' * (rows != 1)}, {NOTES[obstacle]}; " if obstacle else ""
        for rows, obstacle in zip(table["rows"], table["obstacle"], strict=True)
    ]
    grouped = table.assign(note=pd.array(notes, dtype="str")).groupby(["cohort", "definition"])
    table = grouped[["best_estimate", "value"]].sum(skipna=False)
    table = table.assign(
        error=table["value"] - table["best_estimate"], note=grouped["note"].sum()
    ).reset_index()
    return table.assign(
        definition=_NAMES.take(table["definition"].to_numpy()),
        note=table["note"].astype("str").str.removesuffix("; "),
    )
