"""From a portfolio's sums and the scenarios to the weights that value each policy's bonus.

    W(t, s) = E[D(0, t) exp(K(t)) g(s)] / P(0, t)

The future discretionary benefits of any policies of the portfolio are the sum of W times their own sums.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from thiele.valuation.bonus.ledger import scenarios
from thiele.valuation.bonus.paths import Market, Rule, Stack, forward_scenario
from thiele.valuation.bonus.purchases import BEST_ESTIMATE, YEARLY, Book, Books, Portfolio
from thiele.valuation.capital.life import ALL_SHOCKS
from thiele.valuation.economy.block import Block
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.solvency.undertaking import Case
from thiele.valuation.units import FloatArray

CLOSE = ""
"""In place of the label of a case, for the close itself."""

FORWARD, EARNED = "(forward rates)", "(earned rate)"
"""The same for the close on one path, if it has a profit test: today's forward rates, and the earned rate."""

CHANGES = [*ALL_SHOCKS, "interest_up", "interest_down", "equity"]
BY_YEAR = ("bonus", "shareholders", "assets", "reserve", "credited")

_MOST_SHARES = 32  # into which a portfolio's scenarios are divided
_SIDE_BY_SIDE = 2  # blocks
_TODAY = "today"
_RATE_STEP, _EQUITY_STEP = 1e-6, 1e-5

Means: TypeAlias = dict[str, FloatArray]
"""Sums over blocks of their means."""


@dataclass(frozen=True)
class Share:
    """Some blocks of a portfolio's scenarios; without any, the scenario of today's forward rates."""

    number: int
    portfolio: Portfolio
    model: Model
    book: Book
    bond_level: float  # by which the case has moved the portfolio's bond
    blocks: range

    @property
    def rule(self) -> Rule:
        product = self.model.products[self.portfolio.product]
        assert product.bonus
        exchange, given = self.model.exchange_of(product), product.bonus.assets
        assets = self.book.technical_reserve if given is None else exchange * given
        return Rule(product.name, product.bonus, assets, exchange)

    @property
    def curve(self) -> Curve:
        return self.model.curve_of(self.model.products[self.portfolio.product])

    @property
    def shocks(self) -> list[str]:
        return [name for name in self.book.sums if name != BEST_ESTIMATE]

    def level(self, bond: float = 1.0, equity: float = 1.0) -> float:
        """The factor on the assets if the bond and equity move at once by these factors."""
        bonus, equity = self.rule.bonus, equity * self.model.economy.equity_level
        return 1 + bonus.bonds * (bond * self.bond_level - 1) + bonus.equity * (equity - 1)


def _bumped(model: Model, curve: Curve, years: float, a_year: int) -> Curve:
    """After a small rise of the short rate."""
    times = np.union1d(np.arange(1, years * a_year + 1) / a_year, curve.maturities)
    loadings = model.hedging.short_rate.loadings(times)
    return Curve(times, np.expm1((_RATE_STEP * loadings - curve.log_discount(times)) / times))


def _draw(share: Share, stack: Stack, curve: Curve, blocks: range) -> list[Block]:
    drawn = [share.model.economy.block(number, curve, stack.years, stack.a_year) for number in blocks]
    return drawn or [forward_scenario(curve, stack.years, stack.a_year)]


def _key_rate_curves(share: Share) -> dict[str, Curve]:
    key_rates = share.model.analyses.matching if share.portfolio.case == CLOSE else None
    return {f"key rate {i}": c for i, c in enumerate(key_rates.curves(share.curve) if key_rates else ())}


def _moves(share: Share, stack: Stack, blocks: range) -> dict[str, tuple[list[Block], float]]:
    """The market as it is, and moved in each way that can change the bonus, with the level of the assets."""
    model, bonus, curve = share.model, share.rule.bonus, share.curve
    today = _draw(share, stack, curve, blocks)
    shocked = model.risk_free[model.currency_of(model.products[share.rule.product])].liabilities
    curves = {f"interest_{way}": shocked[way] for way in ("up", "down")} | _key_rate_curves(share)
    equity = {"equity": 1 - model.economy.equity_fall}
    if share.portfolio.case == CLOSE:
        curves["rate step"] = _bumped(model, curve, stack.years + bonus.bond_term, stack.a_year)
        equity["equity step"] = 1 + _EQUITY_STEP
    moves = {_TODAY: (today, share.level())}
    for name, other in curves.items():
        bond = float(other.discount(bonus.bond_term) / curve.discount(bonus.bond_term))
        moves[name] = _draw(share, stack, other, blocks), share.level(bond)
    return moves | {name: (today, share.level(equity=x)) for name, x in equity.items() if bonus.equity}


def _means(share: Share, stack: Stack, yearly: Stack, blocks: range) -> Means:
    """All moves of the market are stepped side by side, and so are the life shocks."""
    rule, hedging, moves = share.rule, share.model.hedging, _moves(share, stack, blocks)
    sizes = np.array([len(block.discount) for block in moves[_TODAY][0]])
    chances, size = np.repeat(1 / sizes, sizes), int(sizes.sum())
    market = Market(rule.bonus, [block for drawn, _ in moves.values() for block in drawn])
    paths = rule.paths(stack, market, np.repeat([level for _, level in moves.values()], size))
    places = {name: slice(i * size, (i + 1) * size) for i, name in enumerate(moves)}

    def weights(move: str, *, hedged: bool = True) -> FloatArray:
        place = places.get(move, places[_TODAY])
        discount = market.discount[place]
        if hedged:
            discount = discount ** (1 - hedging.tax) * np.exp(hedging.expense * stack.times)
        if hedged and not blocks:  # the mean of that over the scenarios
            discount = np.exp(np.vectorize(hedging.log_weight)(stack.times, np.log(market.discount[place])))
        grown = paths.growth[0, :, place] * (chances[:, None] * discount / stack.prices)
        return np.asarray(grown.swapaxes(1, 2) @ paths.purchases[0, :, place])

    parts = [weights(_TODAY, hedged=False)]
    if share.portfolio.case == CLOSE:
        hedged, kept = weights(_TODAY), 1 - hedging.tax
        exposure = (hedged - weights("rate step")) / (_RATE_STEP * kept)
        parts += [hedged, exposure, (weights("equity step") - hedged) / (_EQUITY_STEP * kept)]
    by_year = {
        name: getattr(paths, name)[0, :size].reshape(size, -1, stack.a_year).sum(axis=2) for name in BY_YEAR
    }
    totals = [by_year[name].sum(axis=1) for name in ("bonus", "shareholders")]
    of_blocks = np.add.reduceat(chances * [*totals, sum(totals)], sizes.cumsum() - sizes, axis=1)

    values = dict(zip(moves, paths.bonus[0].sum(axis=1).reshape(-1, size) @ chances, strict=True))
    shocked = rule.paths(yearly, Market(rule.bonus, _draw(share, yearly, share.curve, blocks)), share.level())
    lives = dict(zip(share.shocks, shocked.bonus.sum(axis=2) @ chances, strict=True))
    changes = {name: x - values[_TODAY] for name, x in values.items()}
    changes |= {name: x - lives[YEARLY] for name, x in lives.items()}
    return {name: chances @ x for name, x in by_year.items()} | {
        "blocks": of_blocks,
        "weights": np.stack(parts, axis=1),
        "changes": np.array([changes.get(name, 0.0) for name in CHANGES]),
        "key_rates": np.array([x for name, x in changes.items() if name.startswith("key rate")]),
    }


def _plus(first: Means, second: Means) -> Means:
    joined = {name: first[name] + second[name] for name in first if name != "blocks"}
    return joined | {"blocks": np.hstack([first["blocks"], second["blocks"]])}


def _stacks(share: Share, shocks: Sequence[str]) -> tuple[Stack, Stack]:
    """The best estimate's, and that of the shocks."""
    sums, curve = share.book.sums, share.curve
    return Stack([sums[BEST_ESTIMATE]], curve, share.rule.bonus.periods), Stack(
        [sums[s] for s in shocks], curve, 1
    )


def simulate(share: Share) -> Means:
    stacks, blocks = _stacks(share, share.shocks), share.blocks
    parts = (blocks[first : first + _SIDE_BY_SIDE] for first in range(0, len(blocks) or 1, _SIDE_BY_SIDE))
    return functools.reduce(_plus, (_means(share, *stacks, part) for part in parts))


Simulator: TypeAlias = Callable[[Sequence[Share]], Iterable[Means]]
"""Gives what `simulate` does for each share, in their order."""


Weights: TypeAlias = Mapping[Portfolio, Mapping[float, FloatArray]]
"""By technical rate: W, then for the close W with the hedge's tax and expenses, and from that the exposure
to the short rate and the holding of equity. `FORWARD` and `EARNED` have W alone."""


@dataclass
class Figures:
    """A product's, in one case: means over the basis's scenarios. Values are at t = 0."""

    assets: float = 0.0
    gross_value: float = 0.0
    forward_value: float = 0.0  # of the bonus, on today's forward rates
    period_error: float = 0.0  # of that
    scenarios: int = 0  # 0 if none are needed
    means: Means = field(default_factory=dict)  # `BY_YEAR`, `changes`, those on the curves of the matching's
    # `key_rates`, and for each block the bonus, the shareholders' share and their sum


@dataclass(frozen=True)
class Declaration:
    weights: dict[Portfolio, Mapping[float, FloatArray]] = field(default_factory=dict)
    figures: dict[tuple[str, str], Figures] = field(default_factory=dict)  # by case and product
    shares: dict[Portfolio, Share] = field(default_factory=dict)  # one of each, to run it again


def has_scenarios(model: Model, product: Product) -> bool:
    """Otherwise today's forward rates give the bonus its exact value."""
    return bool(product.bonus and product.bonus.follows_market and not model.economy.is_certain)


def _shares(cases: Sequence[Case], books: Books) -> Iterator[Share]:
    by_label, numbers = {case.label: case for case in cases} | {CLOSE: cases[0]}, itertools.count()
    for portfolio, book in sorted(books.items()):
        case = by_label[portfolio.case]
        model, product = case.model, case.model.products[portfolio.product]
        assert product.bonus
        new, old = (
            float(m.curve_of(product).discount(product.bonus.bond_term)) for m in (model, cases[0].model)
        )
        blocks = model.economy.blocks if has_scenarios(model, product) else 0
        size = max(-(-blocks // _MOST_SHARES), _SIDE_BY_SIDE)
        for first in range(0, blocks or 1, size):
            own = range(first, min(first + size, blocks))
            yield Share(
                next(numbers), portfolio, model, book, new / old if case.kind == "what_if" else 1.0, own
            )


def _on_forward_rates(share: Share) -> tuple[float, float]:
    """The bonus, and its error: it is of second order in the period, so yearly periods show it."""
    rule, values = share.rule, []
    for stack in _stacks(share, [YEARLY]):
        market = Market(rule.bonus, _draw(share, stack, share.curve, range(0)))
        values.append(float(rule.paths(stack, market, share.level()).bonus.sum()))
    return values[0], abs(values[0] - values[1]) / (rule.bonus.periods**2 - 1)


def _on_one_path(share: Share) -> Iterator[tuple[Portfolio, Mapping[float, FloatArray]]]:
    """The weights that the profit test needs."""
    if share.portfolio.case != CLOSE or not (test := share.model.analyses.profit_test):
        return
    rule, earned = share.rule, share.curve if test.earned_rate is None else Curve.flat(test.earned_rate)
    stack = Stack([share.book.sums[BEST_ESTIMATE]], share.curve, rule.bonus.periods)
    for case, curve in ((FORWARD, share.curve), (EARNED, earned)):
        market = Market(rule.bonus, _draw(share, stack, curve, range(0)))
        paths = rule.paths(stack, market, share.level())
        grown = paths.growth[0] * market.discount / stack.prices
        weights = (grown.swapaxes(1, 2) @ paths.purchases[0])[:, None]
        yield share.portfolio._replace(case=case), dict(zip(stack.rates.tolist(), weights, strict=True))


def declare(cases: Sequence[Case], books: Books, simulator: Simulator) -> Declaration:
    """The blocks are added in their order, so the result does not depend on who simulates them."""
    shares, declaration = list(_shares(cases, books)), Declaration()
    results = zip(shares, simulator(shares), strict=True)
    for portfolio, group in itertools.groupby(results, lambda result: result[0].portfolio):
        share, means = functools.reduce(lambda a, b: (b[0], _plus(a[1], b[1])), group)
        model, blocks = share.model, means["blocks"].shape[1]
        means = {name: x if name == "blocks" else x / blocks for name, x in means.items()}
        declaration.shares[portfolio] = share
        rates = sorted(share.book.sums[BEST_ESTIMATE])
        declaration.weights[portfolio] = dict(zip(rates, means.pop("weights"), strict=True))
        declaration.weights.update(_on_one_path(share))
        figures = declaration.figures.setdefault(portfolio[:2], Figures())
        chance = scenarios(model, model.products[portfolio.product])[portfolio.scenario]
        figures.means = {name: figures.means.get(name, 0.0) + chance * x for name, x in means.items()}
        figures.assets, figures.gross_value = share.rule.assets * share.level(), share.book.gross_value
        value, error = _on_forward_rates(share)
        figures.forward_value += chance * value
        figures.period_error += chance * error
        if share.blocks:
            figures.scenarios = blocks * model.economy.size
    return declaration
