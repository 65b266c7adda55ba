"""The with-profit figures of a close."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from thiele.valuation.bonus.declaration import CHANGES, CLOSE, Declaration, Figures
from thiele.valuation.close.accuracy import CONTINUOUS_LIMIT
from thiele.valuation.close.rows import DISCRETIONARY, PRESENT_VALUES
from thiele.valuation.model.model import Model

_FALSE_ALARM = 1e-4  # the chance that sound scenarios fail the leakage test


def changes(model: Model, declaration: Declaration, case: str) -> dict[str, pd.DataFrame]:
    """The table `bonus_changes`: what each shock does to a product's future discretionary benefits.

    With the matching also `bonus_key_rates`: their `rise` on each `curve` of the key rates.
    """
    rows = [
        {"product": list(model.products).index(name)} | dict(zip(CHANGES, f.means["changes"], strict=True))
        for (label, name), f in declaration.figures.items()
        if label == case
    ]
    tables = {"bonus_changes": pd.DataFrame(rows).sort_values("product", ignore_index=True)} if rows else {}
    return tables | _on_key_rates(model, declaration, case)


def _on_key_rates(model: Model, declaration: Declaration, case: str) -> dict[str, pd.DataFrame]:
    rows = [
        {"product": list(model.products).index(name), "curve": curve, "rise": rise}
        for (label, name), figures in declaration.figures.items()
        for curve, rise in enumerate(figures.means["key_rates"] if label == case else ())
    ]
    return {"bonus_key_rates": pd.DataFrame(rows)} if rows else {}


def _errors(parts: Sequence[Figures]) -> list[float | None]:
    """Of the bonus, the shareholders' share and the leakage. One block alone shows none."""
    simulated = [part.means["blocks"] for part in parts if part.scenarios]
    if not simulated:
        return [0.0, 0.0, 0.0]
    blocks = np.sum(simulated, axis=0)
    return [float(x.std(ddof=1) / len(x) ** 0.5) if len(x) > 1 else None for x in blocks]


def _by_chance(parts: Sequence[Figures]) -> float:
    """How many standard errors the leakage may be: a quantile of Student's t for the number of blocks."""
    blocks = max(part.means["blocks"].shape[1] for part in parts)
    if blocks < 2:
        return 0.0
    from scipy.special import stdtrit

    return float(stdtrit(blocks - 1, 1 - _FALSE_ALARM / 2))


def _figures(model: Model, parts: Sequence[Figures], provisions: pd.DataFrame) -> dict[str, Any]:
    """leakage = assets - guaranteed benefits - future discretionary benefits - shareholders' share."""
    bonus, shareholders = (
        sum(float(p.means[name].sum()) for p in parts) for name in ("bonus", "shareholders")
    )
    by_row, assets = float(provisions[DISCRETIONARY].sum()), sum(part.assets for part in parts)
    guaranteed = float(provisions[PRESENT_VALUES].to_numpy().sum()) - by_row
    gross = sum(part.gross_value for part in parts) + abs(bonus)
    if abs(by_row - bonus) > 1e-9 * gross:
        raise ArithmeticError(
            f"the rows' bonus adds up to {by_row:,.2f}, but the portfolio's is {bonus:,.2f}"
        )
    (error, of_share, of_leakage), leakage = _errors(parts), assets - guaranteed - by_row - shareholders
    period_error, allowed = sum(part.period_error for part in parts), CONTINUOUS_LIMIT * gross
    flags = {
        "scenarios": error is None or error > model.economy.accuracy * gross,
        "leakage": of_leakage is not None
        and abs(leakage) > _by_chance(parts) * of_leakage + allowed + 1e-9 * abs(assets),
        "periods": period_error > max(allowed, error or 0.0),
    }
    return {
        "assets": assets,
        "guaranteed_benefits": guaranteed,
        DISCRETIONARY: by_row,
        "standard_error": error,
        "gross_value": gross,
        "time_value_of_guarantees": sum(
            float(part.means["bonus"].sum()) - part.forward_value for part in parts if part.scenarios
        )
        + 0.0,
        "shareholders_share": shareholders,
        "shareholders_standard_error": of_share,
        "leakage": leakage,
        "leakage_standard_error": of_leakage,
        "period_error": period_error,
        "scenarios": max(part.scenarios for part in parts),
        "flags": [name for name, raised in flags.items() if raised],
    }


def _by_year(figures: Figures, a_year: int) -> dict[str, list[float | None]]:
    means = figures.means
    held = np.abs(means["reserve"]) > 1e-9 * np.abs(means["reserve"]).max()
    rates = np.expm1(np.clip(means["credited"] / np.where(held, means["reserve"], 1.0), -10, 10))
    return {
        "assets": (means["assets"] / a_year).tolist(),
        "technical_reserve": (means["reserve"] / a_year).tolist(),
        "second_order_rate": [float(rate) if some else None for rate, some in zip(rates, held, strict=True)],
        DISCRETIONARY: means["bonus"].tolist(),
        "shareholders_share": means["shareholders"].tolist(),
    }


def summary(model: Model, declaration: Declaration, provisions: pd.DataFrame) -> dict[str, Any]:
    """The key `bonus` of summary.json, if the close has with-profit policies."""
    parts: Mapping[int, Figures] = {
        code: declaration.figures[CLOSE, name]
        for code, name in enumerate(model.products)
        if (CLOSE, name) in declaration.figures
    }
    products = {}
    for code, part in parts.items():
        product = list(model.products.values())[code]
        assert product.bonus
        products[product.name] = _figures(model, [part], provisions[provisions["product"] == code]) | {
            "changes": dict(zip(CHANGES, part.means["changes"].tolist(), strict=True)),
            "by_year": _by_year(part, product.bonus.periods),
        }
    if not products:
        return {}
    whole = _figures(model, list(parts.values()), provisions[provisions["product"].isin(list(parts))])
    whole["flags"] = list(dict.fromkeys(flag for figures in products.values() for flag in figures["flags"]))
    return {"bonus": whole | {"products": products}}
