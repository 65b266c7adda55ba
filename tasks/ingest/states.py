"""Where each policy stands at the valuation date: its state, since when, and whether it is a free policy."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thiele.tasks.ingest.files.rows import Rows
from thiele.tasks.ingest.remarks import Remarks
from thiele.tasks.ingest.times import DATES, OLDEST, TimeReader
from thiele.tasks.problems import choose_from
from thiele.valuation.model.model import DURATION, FACTOR, STATE, Model
from thiele.valuation.model.product import Product
from thiele.valuation.units import HORIZON, TOLERANCE, BoolArray, FloatArray, IntArray

FREE_FACTOR = "free_policy_factor"


def read_states(
    model: Model,
    rows: Rows,
    products: IntArray,
    years: Mapping[str, FloatArray],
    times: TimeReader,
    remarks: Remarks,
) -> dict[str, NDArray[Any]]:
    """`years` has the policy time and, if any product uses it, the age."""
    policy_time = years["policy_time"]
    codes, blank = rows.positions("state", model.states), rows.blank("state")
    factors = rows.numbers(FREE_FACTOR, ~rows.blank(FREE_FACTOR))
    marked = not np.isnan(factors).all()

    def of_products(states: Callable[[Product], Iterable[str]]) -> BoolArray:
        """Whether each row's state is among these of its product."""
        chosen = np.zeros((len(model.products) + 1, len(model.states) + 1), dtype=bool)
        for code, product in enumerate(model.products.values()):
            chosen[code, [model.states.index(state) for state in states(product)]] = True
        if not chosen.any():
            return ~rows.everywhere
        return np.asarray(
            chosen.take(known * chosen.shape[1] + np.where(codes < 0, len(model.states), codes))
        )

    known = np.where((products < 0) | (products >= len(model.products)), len(model.products), products)
    if blank.any():
        firsts = np.array(
            [*(model.states.index(product.states[0]) for product in model.products.values()), -1]
        )
        codes = np.where(blank, firsts[known], codes)
    lost, named = ~of_products(lambda p: p.states), of_products(lambda p: p.free.values())
    for code, product in enumerate(model.products.values()):
        own = products == code
        choice = functools.partial(choose_from, known=product.states)
        rows.reject_cells(own & lost, "state", f"is not a state of product {product.name!r}", choice)
        if marked or product.free:
            _check_factors(rows, product, own, factors, named)
        if product.free and own.any():
            remark = f"no row of product {product.name!r} has a {FREE_FACTOR}, so all of them pay premiums"
            remarks.unless_any(own & ~np.isnan(factors), remark)
        for state, free in product.free.items() if marked else ():
            codes[own & (codes == model.states.index(state)) & ~np.isnan(factors)] = model.states.index(free)
    timed, pooled = of_products(model.duration_states), of_products(lambda p: p.pools)
    priced = of_products(lambda p: p.states if model.has_equivalence(p) else ())
    remarks.default("no state, so the product's first", blank)

    issued = "policy_time" if rows.blank("issue_date").all() else "issue_date"
    complaint = f"puts the issue more than {HORIZON} years back"
    rows.reject_cells((pooled | priced) & (policy_time > HORIZON), issued, complaint, "Correct it.")
    fix = "Give the issue date: the weights of the pooled states follow from the time since then."
    rows.reject_cells(
        pooled & (policy_time <= TOLERANCE), "state", "cannot have been reached by a new policy", fix
    )
    duration = times.years(rows, "duration", timed | pooled)
    for column in ("duration", DATES["duration"]):
        given = (
            (timed | pooled) & ~rows.blank(column) & (rows.blank(DATES["duration"]) | (column != "duration"))
        )
        rows.reject_cells(
            given & (duration < 0), column, "puts the entry into the state in the future", "Correct it."
        )
        early = given & pooled & (duration > policy_time + TOLERANCE)
        rows.reject_cells(early, column, "puts the entry into the pool before the issue", "Correct it.")
        unborn = given & ~early & (duration > years.get("age", OLDEST) + 0.01)
        rows.reject_cells(
            unborn, column, "puts the entry into the state before the birth", "A duration is in years."
        )
    remarks.default(
        "the duration exceeds the policy time, so the state was entered before the issue",
        timed & ~pooled & (duration > np.maximum(policy_time, 0) + 0.01),
    )
    unknown = np.isnan(duration)
    remarks.default("no duration in a state that depends on it, so 0", timed & unknown)
    remarks.default("no duration in a pooled state, so the date of entry counts as deleted", pooled & unknown)
    return {
        STATE: codes.clip(0),
        DURATION: np.where(pooled | (timed & ~unknown), duration, 0.0),
        FACTOR: np.nan_to_num(factors, nan=1.0),
    }


def _check_factors(
    rows: Rows, product: Product, own: BoolArray, factors: FloatArray, named: BoolArray
) -> None:
    """`named` are the rows whose state says that they are free. A 0 or a 1 alone may mean the opposite."""
    given = own & ~np.isnan(factors)
    if not product.free:
        complaint = f"marks a free policy, but product {product.name!r} has no such option"
        rows.reject_cells(given, FREE_FACTOR, complaint, "Leave it blank, or add options.free_policy.")
        return
    rows.reject_cells(
        given & ((factors < 0) | (factors > 1)), FREE_FACTOR, "is not between 0 and 1", "Correct it."
    )
    fix = (
        "Leave it blank if premiums are paid. If not, also write the state as "
        f"{next(iter(product.free.values()))!r}."
    )
    unclear = given & ~named & ((factors == 0) | (factors == 1))
    rows.reject_cells(unclear, FREE_FACTOR, "may or may not mark a free policy", fix)
    rows.reject_cells(
        own & named & rows.blank(FREE_FACTOR), FREE_FACTOR, "gives a free policy no factor", "Fill it in."
    )
