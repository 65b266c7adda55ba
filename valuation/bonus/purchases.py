"""A portfolio as sums by time of purchase and time of payment: all that a scenario needs of its policies."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from thiele.valuation.bonus.ledger import Ledger, Unfolder, pieces, scenarios
from thiele.valuation.bonus.stress import stresses
from thiele.valuation.bonus.units import held_states
from thiele.valuation.capital.life import BY_POLICY
from thiele.valuation.refusal import NoAnswer
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.losses import NOW
from thiele.valuation.units import TOLERANCE, BoolArray, FloatArray

BEST_ESTIMATE, YEARLY = "best estimate", "yearly"
"""The shocks are run in periods of a year, and are held against the best estimate in the same."""

MOST_RATES = 40


class Portfolio(NamedTuple):
    """A with-profit product, in a case of the close and one of the basis's scenarios."""

    case: str
    product: str
    scenario: int


@dataclass
class Purchases:
    """Of the policies with one technical rate. Amounts are as in a `Ledger`."""

    bonus: FloatArray  # as `add_up` fills it
    guarantees: FloatArray

    @classmethod
    def none(cls, periods: int) -> "Purchases":
        return cls(np.zeros((periods, 3, periods)), np.zeros((periods, 3)))

    @classmethod
    def of(cls, ledger: Ledger, counts: FloatArray) -> "Purchases":
        sums = cls.none(ledger.units.shape[1])
        from thiele.valuation.bonus.loops import add_up  # numba is slow to import

        add_up(ledger.units, counts, sums.bonus)
        sums.guarantees += np.einsum("r,rtc->tc", counts, ledger.guarantees)
        return sums

    def plus(self, other: "Purchases") -> "Purchases":
        longer, shorter = sorted((self, other), key=lambda sums: -len(sums.guarantees))
        sums, n = Purchases(longer.bonus.copy(), longer.guarantees.copy()), len(shorter.guarantees)
        sums.bonus[:n, :, :n] += shorter.bonus
        sums.guarantees[:n] += shorter.guarantees
        return sums


@dataclass
class Book:
    """A portfolio's sums by shock and technical rate."""

    sums: dict[str, dict[float, Purchases]] = field(default_factory=dict)
    technical_reserve: float = 0.0  # now, of the policies that have started
    gross_value: float = 0.0  # of the guaranteed payments, premiums and outgo both counted as positive

    def enter(self, shock: str, rate: float, sums: Purchases) -> None:
        by_rate = self.sums.setdefault(shock, {})
        by_rate[rate] = by_rate[rate].plus(sums) if rate in by_rate else sums


Books = dict[Portfolio, Book]


def added(parts: Iterable[Books]) -> Books:
    """In the order given, so that the same parts always give the same bits."""
    books: Books = {}
    for part in parts:
        for portfolio, other in part.items():
            book = books.setdefault(portfolio, Book())
            book.technical_reserve += other.technical_reserve
            book.gross_value += other.gross_value
            for shock, by_rate in other.sums.items():
                for rate, sums in by_rate.items():
                    book.enter(shock, rate, sums)
            _check_rates(portfolio.product, len(book.sums[BEST_ESTIMATE]))
    return books


def _check_rates(product: str, rates: int) -> None:
    if rates > MOST_RATES:
        found = f"the product's policies have more than {MOST_RATES} different technical rates"
        fix = "Round the rates, or divide the policies between several products."
        raise NoAnswer(found, fix, place=("products", product, "bonus"))


def _losses(solution: Solution) -> Mapping[str, FloatArray]:
    """Of each row's guaranteed benefits, under the shocks that are summed by policy."""
    losses = {name: np.zeros(len(solution.figures["steps"])) for name in BY_POLICY}
    for book, names in solution.shock_columns.items():
        for name, column in zip(names, solution.books[book + NOW][:, 0].T, strict=True):
            if name in losses:
                losses[name] += column
    return losses


def _leaves_on_lapse(batch: Batch) -> BoolArray:
    """Whether a mass lapse ends the policy. One that it makes paid-up keeps its bonus."""
    product, held, states = batch.product, held_states(batch.product), []
    for state in product.live_states:
        moves = batch.model.mass_lapse_moves(product, state)
        states += [state] * all(product.original(move.target) not in held for move in moves)
    return batch.model.are_in(batch.policies, states)


def books_of(case: str, batch: Batch, solution: Solution, technical_reserves: FloatArray) -> Books:
    """`solution` is that of the guaranteed benefits, with a group for each row."""
    model, product, counts = batch.model, batch.product, batch.counts
    assert product.bonus
    a_year, losses = product.bonus.periods, _losses(solution)
    gross = solution.gross_values
    hit = {name: loss > 1e-12 * gross for name, loss in losses.items()}
    share = model.mass_lapse_share(product)
    lapsed = counts * share * (hit["lapse_mass"] & _leaves_on_lapse(batch))
    surrender_values = losses["lapse_mass"] + solution.best_estimates
    started = batch.policies["policy_time"].to_numpy() >= -TOLERANCE
    reserve = model.exchange_of(product) * float(np.sum(counts * started * technical_reserves))
    books = {
        Portfolio(case, product.name, scenario): Book({}, reserve, float(np.sum(counts * gross)))
        for scenario in scenarios(model, product)
    }
    parts = list(pieces(batch, a_year))
    _check_rates(product.name, len(dict(parts)))
    for rate, rows in parts:
        fine, yearly = Unfolder(batch[rows], a_year), Unfolder(batch[rows], 1)
        for (_, _, scenario), book in books.items():
            book.enter(BEST_ESTIMATE, rate, Purchases.of(fine.ledger(scenario), counts[rows]))
            ledger = yearly.ledger(scenario)
            book.enter(YEARLY, rate, unshocked := Purchases.of(ledger, counts[rows]))
            staying = Purchases.of(ledger, (counts - lapsed)[rows])
            staying.guarantees[0, 0] += np.sum((lapsed * surrender_values)[rows])
            book.enter("lapse_mass", rate, staying)
            for name, stress in stresses(model, product).items():
                those = hit[name][rows] if name in hit else np.ones(len(rows), bool)
                shocked = those.any() and Purchases.of(yearly.ledger(scenario, stress, those), counts[rows])
                book.enter(name, rate, shocked or unshocked)
    return books
