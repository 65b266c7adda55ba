"""What a bonus adds to the book of profits, on the one path of the earned rate.

With U the technical price of the units, a year's source is U at its start, less what the units pay, less U at
its end, all discounted. That is the cost of the dividends, less the margins that the units earn.
"""

import numpy as np

from thiele.valuation.bonus.declaration import EARNED, FORWARD, Weights
from thiele.valuation.bonus.ledger import Ledger, Unfolder, pieces, scenarios
from thiele.valuation.bonus.purchases import Portfolio, Purchases
from thiele.valuation.bonus.units import UNIT_KINDS
from thiele.valuation.profit.profits import COLUMNS
from thiele.valuation.solver.batch import Batch
from thiele.valuation.units import FloatArray, IntArray


def _by_year(sums: Purchases, weights: FloatArray, a_year: int) -> FloatArray:
    """Years by `COLUMNS`."""
    early, late, price = sums.bonus.swapaxes(0, 1)
    starts, ends = weights[: len(price), : len(price)], weights[1 : len(price) + 1, : len(price)]
    paid = np.append(0.0, (starts * early + ends * late).sum(axis=1).reshape(-1, a_year).sum(axis=1))
    reserve = np.append((starts * price).sum(axis=1)[::a_year], 0.0)
    bonus = -np.diff(reserve, prepend=0.0) - paid
    columns = {"bonus": bonus, "reserve": reserve, "outgo": paid, "gross": np.abs(paid)}
    return np.column_stack([columns.get(name, np.zeros(len(paid))) for name in COLUMNS])


def _values(ledger: Ledger, weights: FloatArray) -> FloatArray:
    rows, periods, columns, states = ledger.units.shape
    by_row, unused = np.zeros((rows, len(UNIT_KINDS))), np.zeros((1, 1, periods, columns - states))
    from thiele.valuation.bonus.loops import weigh  # numba is slow to import

    weigh(
        ledger.units, np.ascontiguousarray(weights), np.zeros(rows), np.zeros(rows, np.int64), by_row, unused
    )
    return np.asarray(by_row.sum(axis=1))


def with_bonus(
    book: FloatArray, batch: Batch, weights: Weights, groups: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The book with the bonus, and for one policy of each row the bonus's value on today's forward rates."""
    product, counts, book, values = batch.product, batch.counts, book.copy(), np.zeros(len(batch))
    assert product.bonus
    a_year = product.bonus.periods
    for rate, rows in pieces(batch, a_year):
        unfolder = Unfolder(batch[rows], a_year)
        for scenario, chance in scenarios(batch.model, product).items():
            ledger = unfolder.ledger(scenario)
            earned, forward = (weights[Portfolio(c, product.name, scenario)][rate] for c in (EARNED, FORWARD))
            values[rows] += chance * _values(ledger, forward)
            for group in np.unique(groups[rows]):
                own = groups[rows] == group
                sums = Purchases.of(Ledger(ledger.units[own], ledger.guarantees[own]), counts[rows][own])
                years = _by_year(sums, earned[0], a_year)
                book[group, : len(years)] += chance * years
    return book, values
