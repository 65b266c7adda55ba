"""What policies with a fund add to the sums of a partition: Greeks, hedges, market shocks and errors.

With V the value and S the level of equity, delta = S dV/dS and gamma = S^2 d2V/dS2, both in money. Vega is
for one point more of equity volatility, and rho for one point on all forces of interest, the fund held.
All are central differences with common random numbers.
"""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd

from thiele.valuation.close.books import as_table
from thiele.valuation.close.rows import Rows
from thiele.valuation.fund.revaluation import FundRevaluer
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.formula import evaluate
from thiele.valuation.model.schedule import cover
from thiele.valuation.solver.batch import Batch
from thiele.valuation.solver.black import has_options
from thiele.valuation.solver.calendar import knots
from thiele.valuation.solver.engine import Solution
from thiele.valuation.solver.markets import Market
from thiele.valuation.units import FloatArray, IntArray

KEYS = {
    "funds": ["product"],
    "greeks": ["cohort", "product"],
    "fund_errors": ["cohort", "product", "block"],
    "shock_errors": ["product", "block"],
    "equity_hedge": ["cohort", "currency"],
}
"""The squares of `fund_errors` and `shock_errors` add up over the blocks to that of the standard error."""

SHOCKS = ("interest_up", "interest_down", "equity")
POINT = 0.01
_EQUITY_STEP, _SIMULATED_EQUITY_STEP = 0.005, 0.025  # relative
_INTEREST_STEP = 5e-4  # of the force
_BOND_STEP = 1e-3  # of a price's logarithm


def _funds(batch: Batch) -> FloatArray:
    """Of one policy of each row, in the close's currency."""
    model, fund = batch.model, batch.product.fund
    level = model.economy.equity_level * model.exchange_of(batch.product)
    return level * evaluate(fund.value, batch.policies) if fund else np.zeros(len(batch))


def _interpolation_errors(batch: Batch) -> FloatArray:
    """What an option at the money on the whole fund lacks if it expires with the policy, in given scenarios.

    It is worth about F sigma sqrt(t / (2 pi)). These are linear between their times a and a + h, so at the
    share w of that step they have the variance of a + w^2 h years.
    """
    given = batch.model.economy.given
    if not (given and has_options(batch.product)):
        return np.zeros(len(batch))
    ends = cover(batch.product, batch.policies).end.clip(0)
    steps = np.searchsorted(given.times[1:-1], ends)
    felt = given.times[steps] + (ends - given.times[steps]) ** 2 / np.diff(given.times)[steps]
    return np.asarray(_funds(batch) * given.equity_volatility * (ends**0.5 - felt**0.5) / (2 * np.pi) ** 0.5)


def shocks(rows: Rows) -> dict[str, pd.DataFrame]:
    """The rise of the best estimate under each market shock, and that of the recoverables as `ceded`.

    The errors of the gross rises are those of differences within each block.
    """
    model, product = rows.model, rows.product
    if not product.fund:
        return {}
    batch, curves = rows.batch, model.risk_free[model.currency_of(product)]
    market, fall = Market.of(model, product), model.economy.equity_fall
    markets = [market.moved(curve=curves.liabilities[name]) for name in ("up", "down")]
    markets.append(market.moved(equity=1 - fall))

    def rises(base: Solution, net: bool) -> FloatArray:
        revalued = map(FundRevaluer(batch, net), markets)
        return np.array([(_with_errors(new) - _with_errors(base)) @ batch.counts for new in revalued]).T

    found, fund = rises(rows.gross, False), float(batch.counts @ _funds(batch))
    gross, errors = found[0], pd.DataFrame(found[1:], columns=list(SHOCKS)).reset_index(names="block")
    ceded = gross - (gross if rows.net is rows.gross else rises(rows.net, True)[0])
    figures = {
        "product": model.code_of(product),
        "fund": fund,
        "equity_assets": fall * fund,
    }
    figures |= dict(zip([*SHOCKS, *(f"ceded {name}" for name in SHOCKS)], [*gross, *ceded], strict=True))
    tables = {"funds": pd.DataFrame([figures]), "shock_errors": errors.assign(product=figures["product"])}
    return {name: table for name, table in tables.items() if len(table)}


def _with_errors(solution: Solution) -> FloatArray:
    """The best estimates and, below them, each block's part in their errors."""
    return np.vstack([solution.best_estimates, *([] if solution.errors is None else solution.errors)])


class _Moves:
    """A batch in the markets around one."""

    def __init__(self, revaluer: FundRevaluer, market: Market, groups: IntArray, simulated: bool) -> None:
        self._batch, self._market = revaluer.batch, market
        self._at = functools.partial(revaluer, groups=groups)
        self.step = _SIMULATED_EQUITY_STEP if simulated else _EQUITY_STEP
        self.up, self.down = (self._at(market.moved(equity=1 + x)) for x in (self.step, -self.step))
        times = knots(self._batch.model, self._batch.product)
        self._times = times[times > 0]

    @functools.cached_property
    def base(self) -> Solution:
        return self._at(self._market)

    def delta(self, book: str) -> FloatArray:
        return (self.up.books[book] - self.down.books[book]) / (2 * self.step)

    def _on_curve(self, shifts: FloatArray) -> Solution:
        """With these added to the logarithms of the discount factors at the knots."""
        logs = self._market.curve.log_discount(self._times) + shifts
        return self._at(self._market.moved(curve=Curve(self._times, np.expm1(-logs / self._times))))

    def greeks(self, base: Solution) -> dict[str, FloatArray]:
        """As `_with_errors`. Vega is NaN where the scenarios ignore the volatility, as given ones do."""
        value, up, down = map(_with_errors, (base, self.up, self.down))
        economy = self._market.economy
        less = min(economy.equity_volatility, POINT / 2)
        calm, wild = (_with_errors(self._at(self._market.moved(volatility=x))) for x in (-less, POINT / 2))
        blind = economy.gaussian_rate is None and np.array_equal(calm[0], wild[0])
        low, high = (_with_errors(self._on_curve(x * _INTEREST_STEP * self._times)) for x in (1, -1))
        return {
            "best_estimate": value,
            "delta": (up - down) / (2 * self.step),
            "gamma": (up - 2 * value + down) / self.step**2,
            "vega": (wild - calm) * (np.nan if blind else POINT / (less + POINT / 2)),
            "rho": (high - low) * POINT / (2 * _INTEREST_STEP),
        }

    def key_rates(self) -> tuple[FloatArray, FloatArray]:
        """By policy the hedged value, and by bond its derivative in the logarithm of that bond's price.

        Prices in between move as `Hedging.holdings` splits a payment, so the result is the same for one.
        """
        hedging, base = self._batch.model.hedging, self.base.figures["hedged"]
        years = cover(self._batch.product, self._batch.policies).end.max()
        maturities = np.array([0.0, *hedging.bonds])
        at_bonds, at_knots = map(hedging.short_rate.loadings, (maturities, self._times))
        slopes = np.zeros((len(maturities), len(base)))
        for bond in 1 + np.flatnonzero(maturities[:-1] < years):
            shares = np.interp(at_knots, at_bonds, 1.0 * (maturities == maturities[bond]))
            shares *= np.maximum(at_knots / at_bonds[-1], 1)
            slopes[bond] = (self._on_curve(_BOND_STEP * shares).figures["hedged"] - base) / np.expm1(
                _BOND_STEP
            )
        return base, slopes


def _hedges(rows: Rows, moves: _Moves, groups: IntArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By group: the book `hedge` with the equity counted as cash, and that equity.

    A tax gamma leaves 1 - gamma of each gain, so a holding is the derivative of the value over that share.
    With a closed form, what of a payment's value is not in equity is in the bond of its date. Not so
    on a clock, where a fund is read at one date and paid at a later one.
    """
    hedging, kept = rows.model.hedging, 1 - rows.model.hedging.tax
    slope = (moves.up.figures["hedged"] - moves.down.figures["hedged"]) / (2 * moves.step * kept)
    equity = np.asarray(np.bincount(groups, counts * slope), dtype=float)
    if rows.gross.errors is None and not rows.product.clock:
        book = (moves.base if hedging.tax else rows.net).books["hedge"] - moves.delta("hedge") / kept
        book[:, 0, 0] += equity
        return book, equity
    value, slopes = moves.key_rates()
    held = np.array([np.bincount(groups, counts * slope / kept) for slope in slopes]).T
    held[:, 0] = np.bincount(groups, counts * value) - held.sum(axis=1)
    loadings = hedging.short_rate.loadings(np.append(0.0, hedging.bonds))
    return np.stack([held, held * loadings], axis=2), equity


def of_rows(rows: Rows, groups: IntArray, cohorts: IntArray) -> dict[str, pd.DataFrame]:
    """A row is in one of the books' `groups`, of these cohorts. The tables `hedge` and `discounted` replace
    those that take the amounts as certain. Greeks are gross, and hedges net of reinsurance.
    """
    model, product, gross = rows.model, rows.product, rows.gross
    if not product.fund:
        return {}
    batch = rows.batch
    market = Market.of(model, product)
    simulated = gross.errors is not None
    moves = hedged = _Moves(FundRevaluer(batch), market, groups, simulated)
    if rows.net is not gross or model.hedging.tax:
        taxed = replace(market, tax=model.hedging.tax)
        hedged = _Moves(FundRevaluer(batch, net=True), taxed, groups, simulated)
    greeks, (book, equity) = moves.greeks(gross), _hedges(rows, hedged, groups, batch.counts)
    code, by_cohort = model.code_of(product), {"cohort": cohorts}
    currency = model.currency_code_of(product)
    figures = {"fund": _funds(batch), "gross_value": gross.gross_values}
    figures["interpolation_error"] = _interpolation_errors(batch)
    figures |= {name: values[0] for name, values in greeks.items()}
    tables = {
        "greeks": batch.by_cohort(figures).reset_index().assign(product=code),
        "hedge": as_table(book, by_cohort, "bond", ["value", "exposure"]).assign(currency=currency),
        "equity_hedge": pd.DataFrame(by_cohort | {"currency": currency, "equity": equity}),
    }
    if gross.errors is not None:
        by_block = (
            batch.by_cohort({name: values[1 + block] for name, values in greeks.items()}).assign(block=block)
            for block in range(len(gross.errors))
        )
        tables["fund_errors"] = pd.concat(by_block).reset_index().assign(product=code)
    elif "discounted" in gross.books:
        in_bonds = gross.books["discounted"] - moves.delta("discounted")
        tables["discounted"] = as_table(in_bonds, by_cohort, "t", map(str, range(in_bonds.shape[2])))
    return tables | shocks(rows)
