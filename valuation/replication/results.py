"""The replicating portfolios of a close, and their fit. The portfolio's is the sum of the products'."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from thiele.valuation.bonus.declaration import CHANGES, CLOSE, Declaration
from thiele.valuation.close.rows import PRESENT_VALUES
from thiele.valuation.close.survey import PORTFOLIO_NAME, Survey
from thiele.valuation.fund.sums import SHOCKS
from thiele.valuation.market.curve import Curve
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.replication.assets import OPTIONS
from thiele.valuation.replication.liabilities import DELTA, BonusPart, fixed_values, fund_payments
from thiele.valuation.replication.replica import Liability, Replica, roles
from thiele.valuation.solvency.exposures import revalued
from thiele.valuation.units import BoolArray, FloatArray

LEAST_EXPLAINED = 0.9
LARGEST_GAP = 0.01  # of the gross value
_MOST_SCENARIOS = 4096
_A_TASK = 4  # blocks

Spread: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Does some work on each of some numbered parts, anywhere, and gives the answers in their order."""

_Tables: TypeAlias = Mapping[str, pd.DataFrame]

_COLUMNS: dict[str, dict[str, Any]] = {
    "replicating_portfolio": dict.fromkeys(["product", "instrument", "currency"], "str")
    | dict.fromkeys(["maturity", "strike", "units", "market_value"], float),
    "replication_scenarios": {"product": "str", "scenario": int, "liabilities": float, "assets": float},
}


def _curves(model: Model, product: Product) -> dict[str, Curve]:
    shocked = model.risk_free[model.currency_of(product)].liabilities
    return {f"interest_{way}": shocked[way] for way in ("up", "down")}


def _of(sums: _Tables, table: str, code: int) -> pd.DataFrame:
    return sums[table][sums[table]["product"] == code]


def _bonus_payments(declaration: Declaration, blocks: int, spread: Spread) -> dict[str, FloatArray]:
    """By product."""
    shares = [share for portfolio, share in declaration.shares.items() if portfolio.case == CLOSE]
    ranges = [range(first, min(first + _A_TASK, blocks)) for first in range(0, blocks, _A_TASK)]
    parts = [BonusPart.of(n, *pair) for n, pair in enumerate(itertools.product(shares, ranges))]
    answers, paid = iter(list(spread(BonusPart.payments, parts))), dict[str, FloatArray]()
    for share in shares:
        name = share.portfolio.product
        paid[name] = np.hstack([next(answers) for _ in ranges]) + paid.get(name, 0.0)
    return paid


def _truth(model: Model, sums: _Tables, declaration: Declaration, code: int) -> pd.Series:
    """What the close has for a product: its value, its gross value, and its rise under each shock."""
    product, values = list(model.products.values())[code], _of(sums, "present_values", code)[PRESENT_VALUES]
    truth = {"best_estimate": values.to_numpy().sum(), "gross_value": np.abs(values.to_numpy()).sum()}
    if product.fund:
        return pd.Series(truth | {name: _of(sums, "funds", code)[name].sum() for name in SHOCKS})
    timing, rises = _of(sums, "timing", code), {"equity": 0.0}
    for name, curve in _curves(model, product).items():
        rises[name] = (
            revalued(timing, "gross", model.curve_of(product), curve).sum() - timing["gross 0"].sum()
        )
    if bonus := declaration.figures.get((CLOSE, product.name)):
        rises = {name: x + bonus.means["changes"][CHANGES.index(name)] for name, x in rises.items()}
    return pd.Series(truth | rises)


def _explained(liabilities: FloatArray, assets: FloatArray, gross: float) -> float | None:
    """None if the liabilities do not vary."""
    variance = float(liabilities.var())
    return 1 - float((liabilities - assets).var()) / variance if variance > (1e-9 * gross) ** 2 else None


def _figures(replica: Replica, truth: pd.Series, judging: BoolArray) -> dict[str, Any]:
    liabilities, assets, holdings = replica.liabilities, replica.assets, replica.holdings
    gross, value = float(truth["gross_value"]), float(holdings["market_value"].sum())
    explained = _explained(liabilities[judging], assets[judging], gross)
    shocks = {
        name: {"liabilities": float(truth[name]), "assets": float(holdings[name].sum())} for name in SHOCKS
    }
    gaps = {"value": value - truth["best_estimate"]}
    gaps |= {name: rises["assets"] - rises["liabilities"] for name, rises in shocks.items()}
    flags = ["variance"] * (explained is not None and explained < LEAST_EXPLAINED)
    return {
        "best_estimate": float(truth["best_estimate"]),
        "market_value": value,
        "gross_value": gross,
        "variance_explained": explained,
        "variance_explained_in_sample": _explained(liabilities[~judging], assets[~judging], gross),
        "residual_std_dev": float((liabilities - assets)[judging].std()),
        "shocks": shocks,
        "holdings": len(holdings),
        "candidates": replica.candidates,
        "dependent": replica.dependent,
        "condition_number": replica.condition,
        "flags": flags + [name for name, gap in gaps.items() if abs(gap) > LARGEST_GAP * gross],
    }


def _together(replicas: Sequence[Replica]) -> Replica:
    holdings = pd.concat([replica.holdings for replica in replicas])
    return Replica(
        holdings.groupby(["currency", "maturity", "instrument", "strike"], as_index=False).sum(),
        np.sum([replica.liabilities for replica in replicas], axis=0),
        np.sum([replica.assets for replica in replicas], axis=0),
        sum(replica.candidates for replica in replicas),
        sum(replica.dependent for replica in replicas),
        max(replica.condition for replica in replicas),
    )


class Replicas:
    """`tables` have no rows, and `figures` is empty, unless the close file asks for the analysis."""

    def __init__(
        self, model: Model, sums: _Tables, declaration: Declaration, survey: Survey, spread: Spread = map
    ) -> None:
        self.figures: dict[str, Any] = {}
        self.tables = {name: pd.DataFrame(columns=list(of)).astype(of) for name, of in _COLUMNS.items()}
        if not (request := model.analyses.replication):
            return
        self._model, self._blocks = model, min(model.economy.blocks, _MOST_SCENARIOS // model.economy.size)
        products = {code: list(model.products.values())[code] for code in sums["present_values"]["product"]}
        bonus = _bonus_payments(declaration, self._blocks, spread)
        funds = survey(partial(fund_payments, self._blocks)) if "funds" in sums else pd.DataFrame()

        def liability(code: int, product: Product) -> Liability:
            if product.fund:
                own = funds.xs(code).to_numpy()
                fixed, paid = np.zeros(1), own[:, funds.columns != DELTA]
                delta = float(own[0, funds.columns == DELTA].item())
            else:
                fixed, delta = fixed_values(_of(sums, "timing", code)), 0.0
                paid = bonus.get(product.name, np.zeros((1, self._blocks * model.economy.size)))
            curves = model.curve_of(product), _curves(model, product)
            return Liability(code, request, model.economy, self._blocks, *curves, fixed, paid, delta)

        liabilities = list(itertools.starmap(liability, products.items()))
        fitted = list(spread(Liability.replica, liabilities))
        replicas = {product.name: replica for product, replica in zip(products.values(), fitted, strict=True)}
        for name, replica in replicas.items():
            replica.holdings["currency"] = model.currency_of(model.products[name])
        truths = {product.name: _truth(model, sums, declaration, code) for code, product in products.items()}
        self._judge(replicas, truths)

    def _judge(self, replicas: Mapping[str, Replica], truths: Mapping[str, pd.Series]) -> None:
        model, whole = self._model, _together(list(replicas.values()))
        judging = roles(self._blocks, model.economy.size)[2]
        self.figures["replication"] = _figures(whole, pd.DataFrame(truths).sum(axis=1), judging) | {
            "scenarios": {"fitted": int((~judging).sum()), "judged": int(judging.sum())},
            "option_prices": "closed_form" if model.economy.gaussian_rate else "scenarios",
            "products": {
                name: _figures(replica, truths[name], judging) for name, replica in replicas.items()
            },
        }
        named = [*replicas.items(), (PORTFOLIO_NAME, whole)]
        holdings = pd.concat([replica.holdings.assign(product=name) for name, replica in named])
        holdings["units"] = holdings["amount"] / np.array([model.exchange[c] for c in holdings["currency"]])
        holdings["strike"] = holdings["strike"].where(holdings["instrument"].isin(OPTIONS))
        judged = pd.concat(
            pd.DataFrame({"product": name, "liabilities": r.liabilities, "assets": r.assets})[judging]
            for name, r in named
        )
        for (name, of), table in zip(
            _COLUMNS.items(), (holdings, judged.reset_index(names="scenario")), strict=True
        ):
            self.tables[name] = table[list(of)].astype(of).reset_index(drop=True)
