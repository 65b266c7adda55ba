"""From the sums over all policies with a fund to the figures of a close."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.fund.sums import KEYS, SHOCKS
from thiele.valuation.model.model import Model
from thiele.valuation.solver.black import obstacle

GREEKS = ["delta", "gamma", "vega", "rho"]
_AMOUNTS = ["fund", "best_estimate", *GREEKS]
_ERRORS = {"best_estimate": "standard_error"} | {name: f"{name}_error" for name in GREEKS}


def _standard_error(errors: pd.DataFrame, column: str = "best_estimate") -> float:
    """A block's parts add up before they are squared, since all policies share its scenarios."""
    by_block = errors.groupby("block")[column].sum(skipna=False)
    return float(np.sqrt((by_block.to_numpy() ** 2).sum()))


def greeks(sums: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """By cohort and product. Standard errors are 0 for a closed form."""
    keys = KEYS["greeks"]
    empty = pd.DataFrame(dict.fromkeys(keys, np.zeros(0, int)) | dict.fromkeys(_AMOUNTS, np.zeros(0)))
    table = sums.get("greeks", empty).set_index(keys)[_AMOUNTS]
    squares = sums.get("fund_errors", empty).set_index(keys)[list(_ERRORS)] ** 2
    errors = (squares.groupby(keys).sum(skipna=False) ** 0.5).reindex(table.index, fill_value=0.0)
    table = table.join(errors.rename(columns=_ERRORS))
    return table.reset_index()


def figures(model: Model, sums: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The key `unit_linked` of the summary. What cannot be told is None."""
    if "greeks" not in sums:
        return {}

    def known(number: float) -> float | None:
        return float(number) if np.isfinite(number) else None

    table, products, economy = sums["greeks"], list(model.products.values()), model.economy
    found: dict[str, Any] = {name: known(table[name].sum(skipna=False)) for name in _AMOUNTS}
    found["shocks"] = {name: float(sums["funds"][name].sum()) for name in (*SHOCKS, "equity_assets")}
    errors = sums.get("fund_errors", pd.DataFrame({"product": [], "block": [], "best_estimate": []}))
    of_shocks = sums.get("shock_errors", pd.DataFrame({name: [] for name in ("product", "block", *SHOCKS)}))

    def shock_errors(parts: pd.DataFrame) -> dict[str, float | None]:
        return {name: known(_standard_error(parts, name)) for name in SHOCKS}

    found["shock_errors"] = shock_errors(of_shocks)
    found["simulated"] = {
        products[code].name: {
            "reason": obstacle(model, products[code]),
            "standard_error": known(_standard_error(errors[errors["product"] == code])),
            "shock_errors": shock_errors(of_shocks[of_shocks["product"] == code]),
            **table.loc[table["product"] == code, ["gross_value", "interpolation_error"]].sum().to_dict(),
            "accuracy": economy.accuracy,
        }
        for code in np.unique(errors["product"])
    }
    found["standard_error"] = known(_standard_error(errors))
    return {"unit_linked": found | {"gross_value": float(table["gross_value"].sum())}}


def with_equity(model: Model, sums: Mapping[str, pd.DataFrame], hedges: pd.DataFrame) -> pd.DataFrame:
    """Moves the equity out of the cash. Its units are of an index that stands at 1 in its currency."""
    if "equity_hedge" not in sums:
        return hedges
    keys, held = KEYS["equity_hedge"], sums["equity_hedge"]
    rates, is_cash = np.array(list(model.exchange.values())), hedges["instrument"] == "cash"
    spent = hedges[keys].merge(held, how="left")["equity"].fillna(0.0).to_numpy() * is_cash
    rest = hedges.assign(
        units=hedges["units"] - spent / rates[hedges["currency"]], market_value=hedges["market_value"] - spent
    )
    equity = held[keys].assign(
        instrument="equity", units=held["equity"] / rates[held["currency"]], market_value=held["equity"]
    )
    return pd.concat([rest, equity], ignore_index=True)
