"""Runs a product's sweeps in the economic scenarios, a block at a time, and averages them.

Each pair of a policy and a scenario is a lane of its own. The control variate X is the discounted gain of
holding the policy's fund while it is in force, whose mean is 0. Every figure and every entry of a book is
regressed on it over the independent blocks:

    estimate = mean(Y) - mean(X) Cov(X, Y) / Var(X)

That is a weighting of the blocks which is the same for all of a policy's figures, so they still add up.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from thiele.valuation.economy.economy import Economy
from thiele.valuation.economy.motions import running
from thiele.valuation.kernel.program import Output
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.units import TOLERANCE, FloatArray, IntArray

if TYPE_CHECKING:
    from thiele.valuation.solver.projection import Projection

A_YEAR = 12
FIRST_PARTS, EARLY_PARTS, EARLY_MONTHS = 8, 4, 3
"""The market's dates are monthly, but closer at first, where an option's value grows like the root of its
time. The first month has parts that are equal in that root; the other early months have equal parts."""

CONTROL = "control"  # the result that is X
FEWEST_FOR_CONTROL = 8  # blocks
_AT_ONCE = 512  # policies
_EARLY = np.append(
    (np.arange(FIRST_PARTS) / FIRST_PARTS) ** 2, np.arange(1, EARLY_MONTHS, 1 / EARLY_PARTS)
)  # in months


class Series(enum.IntEnum):
    """What a scenario has for each of the market's dates."""

    GROWTH = 0
    DEFLATOR = 1
    MARTINGALE = 2  # the discounted equity index
    UNIFORM = 3  # the same for a year


@dataclass(frozen=True)
class Market:
    """With `tax`, amounts are deflated as a hedge that pays it must value them."""

    economy: Economy
    curve: Curve
    tax: float = 0.0

    @classmethod
    def of(cls, model: Model, product: Product) -> Market:
        return cls(model.economy, model.curve_of(product))

    def moved(self, *, equity: float = 1.0, volatility: float = 0.0, curve: Curve | None = None) -> Market:
        """With equity times a factor, so much added to its volatility, and another curve."""
        economy = replace(
            self.economy,
            equity_level=self.economy.equity_level * equity,
            equity_volatility=self.economy.equity_volatility + volatility,
        )
        return replace(self, economy=economy, curve=curve or self.curve)

    def inputs(self, size: int) -> dict[str, FloatArray]:
        numbers = {"equity level": self.economy.equity_level, "tax": self.tax}
        numbers["equity volatility"] = self.economy.equity_volatility
        return {name: np.full(size, float(number)) for name, number in numbers.items()}

    def series(self, model: Model, number: int, years: int) -> FloatArray:
        """One block, as scenarios by dates by `Series`. The uniform numbers are stratified."""
        block = self.economy.block(number, self.curve, years, A_YEAR)
        prices, size = self.curve.discount(block.times), len(block.equity)
        deflator = block.discount / prices
        if self.tax:  # the weight of a hedged payment has the convexity of a certain amount already
            variance = model.hedging.short_rate.variances(block.times)
            deflator = deflator ** (1 - self.tax) * np.exp(self.tax * (1 - self.tax) / 2 * variance)
        draws = np.random.default_rng([self.economy.seed, number, 1, 1]).random((years + 1, 2, size))
        uniform = ((draws[:, 0].argsort(axis=1) + draws[:, 1]) / size).T.repeat(A_YEAR, axis=1)
        parts = [block.equity * prices, deflator, block.equity * block.discount, uniform[:, : len(prices)]]
        monthly = np.stack(parts, axis=2)
        return np.hstack([self._early(monthly, number), monthly[:, EARLY_MONTHS:]])

    def _early(self, monthly: FloatArray, number: int) -> FloatArray:
        """The series at the early dates. The deflator is that of the month's start.

        The logarithm of discounted equity follows a Brownian bridge between the months, which is its exact
        law. Given scenarios say nothing of the time between their dates, and are linear there.
        """
        months, shares = _EARLY.astype(np.int64), _EARLY % 1
        early = monthly[:, months]
        first, last = early[:, :, Series.MARTINGALE], monthly[:, months + 1, Series.MARTINGALE]
        if self.economy.given:
            factors = 1 + shares * (last / first - 1)
        else:
            steps = np.diff(_EARLY, append=EARLY_MONTHS) / A_YEAR
            random = np.random.default_rng([self.economy.seed, number, 1, 2])
            motion = running(steps[:, None] ** 0.5 * random.standard_normal((len(steps), len(early) // 2)))
            start, end = (motion[:, np.searchsorted(_EARLY, month)] for month in (months, months + 1))
            bridge = motion[:, :-1] - start - shares * (end - start)
            factors = (last / first) ** shares * np.exp(self.economy.equity_volatility * bridge)
        early[:, :, [Series.GROWTH, Series.MARTINGALE]] *= factors[:, :, None]
        return early


def is_certain(economy: Economy, product: Product) -> bool:
    return economy.is_certain and not (product.fund and product.fund.take_up)


@dataclass(frozen=True)
class Simulation:
    """`scenarios` and `weights` are the basis's. See `Program.run`."""

    sweeps: Projection
    market: Market
    scenarios: Mapping[str, FloatArray]
    weights: FloatArray
    rows: Mapping[str, int]
    given: FloatArray | None = None

    def block(
        self, inputs: Mapping[str, FloatArray], number: int, counts: FloatArray | None = None
    ) -> Output:
        """Results are by the basis's scenario, policy and scenario of the block. Books have each policy's
        mean or, with `counts`, each scenario's sum; nothing is floored.
        """
        policies, years = len(inputs["end"]), max(int(np.ceil(inputs["end"].max() - TOLERANCE)), 1)
        series = self.market.series(self.sweeps.terms.model, number, years)
        given, size = np.zeros(0) if self.given is None else self.given.ravel(), len(series)
        own = {
            "market start": len(given) + np.arange(size) * float(series[0].size),
            "date offset": (np.arange(size) + 0.5) / size,
            "last date": np.full(size, series.shape[1] - 1.0),
        }
        lanes = {
            name: np.tile(own[name], policies) if name in own else inputs[name].repeat(size)
            for name in self.sweeps.program.inputs
        }
        output = self.sweeps.program.run(
            lanes,
            self.scenarios,
            weights=self.weights,
            counts=np.full(policies * size, 1 / size) if counts is None else counts.repeat(size),
            groups=np.divmod(np.arange(policies * size), size)[counts is not None],
            rows=self.rows,
            given=np.concatenate([given, series.ravel()]),
        )
        results = {name: values.reshape(-1, policies, size) for name, values in output.results.items()}
        return Output(results, output.books)

    def run(
        self, inputs: Mapping[str, FloatArray], counts: FloatArray, groups: IntArray, blocks: int | None
    ) -> tuple[Output, FloatArray]:
        """What the program would give without a market, and each block's part in the error of each policy's
        value: their squares add up to that of the standard error. It is NaN if there is only one block.
        """
        certain = is_certain(self.market.economy, self.sweeps.product)
        blocks = 1 if certain else blocks or self.market.economy.blocks
        results, errors, books = [], [], dict[str, FloatArray]()
        for part in self.parts(len(counts)):
            output, error = self._mean({name: values[part] for name, values in inputs.items()}, blocks)
            results.append(output.results)
            errors.append(np.zeros_like(error) if certain else error)
            for name, book in output.books.items():
                kind = self.sweeps.books[name]
                book[:, :, : kind.floored] = book[:, :, : kind.floored].clip(0)
                sheets = groups * kind.by_group
                total = books.setdefault(name, np.zeros((sheets.max() + 1, *book.shape[1:])))
                np.add.at(total, sheets[part], counts[part, None, None] * book)
        joined = {name: np.hstack([part[name] for part in results]) for name in results[0]}
        return Output(joined, books), np.hstack(errors)

    def parts(self, policies: int) -> Iterator[slice]:
        size = max(_AT_ONCE // len(self.weights), 1)
        return (slice(first, first + size) for first in range(0, policies, size))

    def _mean(self, inputs: Mapping[str, FloatArray], blocks: int) -> tuple[Output, FloatArray]:
        controls, values = np.zeros((2, blocks, len(inputs["end"])))
        sums: dict[tuple[bool, str], FloatArray] = {}  # by whether it is a book; policies are the last axis
        products: dict[tuple[bool, str], FloatArray] = {}
        faults: dict[str, FloatArray] = {}
        for number in range(blocks):
            output = self.block(inputs, number)
            self._keep_first_faults(output.results, faults)
            means = {(False, name): figure.mean(axis=2) for name, figure in output.results.items()}
            controls[number] = self.weights @ means.pop((False, CONTROL))
            paid = (mean for (_, name), mean in means.items() if name.startswith("pv "))
            values[number] = sum(self.weights @ mean for mean in paid)
            for key, mean in (means | {(True, name): book.T for name, book in output.books.items()}).items():
                sums[key] = sums.get(key, 0.0) + mean
                products[key] = products.get(key, 0.0) + mean * controls[number]

        centre = controls.mean(axis=0)
        squares = ((controls - centre) ** 2).sum(axis=0)
        used = (blocks >= FEWEST_FOR_CONTROL) & (squares > 1e-18 * (values**2).sum(axis=0)) & (squares > 0)
        inverse = np.divide(1.0, squares, out=np.zeros_like(squares), where=used)
        means = {key: x / blocks - centre * inverse * (products[key] - centre * x) for key, x in sums.items()}
        residuals = values - values.mean(axis=0)
        residuals -= (controls - centre) * inverse * ((controls - centre) * residuals).sum(axis=0)
        freedom = blocks - 1 - 2 * used if blocks > 1 else np.nan  # one for the slope, one for its error
        results = {name: mean for (is_book, name), mean in means.items() if not is_book} | faults
        books = {name: mean.T for (is_book, name), mean in means.items() if is_book}
        return Output(results, books), residuals / np.sqrt(blocks * freedom)

    def _keep_first_faults(self, results: dict[str, FloatArray], faults: dict[str, FloatArray]) -> None:
        """Moves them out of the results. The figures of a policy with a fault are of no use, and become 0."""
        for names in self.sweeps.watches:
            codes = results[names["fault"]]
            first, known = codes.argmax(axis=2)[:, :, None], faults.get(names["fault"], 0.0) > 0
            for name in names.values():
                found = np.take_along_axis(results.pop(name), first, axis=2)[:, :, 0]
                faults[name] = np.where(known, faults.get(name, 0.0), found)
            for figure in results.values() if codes.any() else ():
                figure[codes > 0] = 0.0
