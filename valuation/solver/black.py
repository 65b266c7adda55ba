"""The expectation of an amount that is piecewise linear in a lognormal fund.

With f the fund's forward value, s the standard deviation of its logarithm and d = ln(f / K) / s:

    P(F > K) = Phi(d - s / 2)        E[F; F > K] = f Phi(d + s / 2)

so a piece a + b F between two levels adds a times the difference of the first, and b times that of the
second. For max(F, G) that is Black's formula.

Reference: Koller, "Stochastic Models in Life Insurance", chapter 8.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from thiele.valuation.kernel.elementary import log, normal
from thiele.valuation.kernel.graph import Mask, Value, divide, equal, is_constant, maximum, minimum, where
from thiele.valuation.model.formula import FUND, Call, Formula, FundFigure, is_condition, uses
from thiele.valuation.model.model import Model
from thiele.valuation.model.product import Product
from thiele.valuation.units import TOLERANCE

_MOST_PIECES = 32
_ORDERS = ("<", "<=", ">", ">=")


class Lognormal(NamedTuple):
    forward: Value
    deviation: Value


class _Piece(NamedTuple):
    """level + slope * fund, while the fund is between low and high."""

    low: Value
    high: Value
    level: Value
    slope: Value = 0.0


def _shape(formula: Formula) -> tuple[int, bool] | None:
    """How many pieces, and whether any slopes; None if it is not piecewise linear in the fund."""
    if not uses(formula, FundFigure) or isinstance(formula, FundFigure):
        return 1, formula == FUND
    if not isinstance(formula, Call):
        return None
    first, last = _shape(formula.arguments[0]), _shape(formula.arguments[-1])
    if not (first and last):
        return None
    pieces, slopes = first[0] * last[0], first[1] or last[1]
    match formula.function:
        case "+" | "-":
            return pieces, slopes
        case "*" if not (first[1] and last[1]):
            return pieces, slopes
        case "/" if not uses(formula.arguments[1], FundFigure):
            return pieces, slopes
        case "min" | "max" | "abs":
            return 2 * pieces, slopes
    return (2 * pieces, False) if formula.function in _ORDERS else None


def obstacle(model: Model, product: Product) -> str | None:
    """Why a product with a fund is simulated; None if it has none, or has a closed form."""
    if (fund := product.fund) is None:
        return None
    rate = model.economy.gaussian_rate
    reasons = {
        "the close file says so": fund.simulate,
        "money enters or leaves its fund": fund.has_flows,
        "its base has a ratchet": fund.ratchet_period is not None,
        "its take-up is random": fund.take_up is not None,
        "the market has no closed form": rate is None,
        "it has a clock and interest is random": bool(product.clock and rate and rate.volatility),
    }
    reasons |= {f"rate {r.name!r} reads the fund": uses(r.formula, FundFigure) for r in model.rates(product)}
    for payment in product.payments:
        shape, reason = _shape(payment.formula), f"payment {payment.name!r} is not a few straight pieces"
        reasons[f"{reason} in the fund"] = not shape or shape[0] > _MOST_PIECES
    return next((reason for reason, holds in reasons.items() if holds), None)


def has_options(product: Product) -> bool:
    """Whether an amount is more than a straight line in the fund."""
    return any((_shape(payment.formula) or (2,))[0] > 1 for payment in product.payments)


def _split(gap: _Piece, above: _Piece, below: _Piece, *, at_zero: bool = False) -> list[_Piece]:
    """The line of `above` where `gap` is positive, and that of `below` elsewhere."""
    flat, rising = equal(gap.slope, 0), gap.slope >= 0
    positive = gap.level > (-TOLERANCE if at_zero else TOLERANCE)
    root = where(flat, where(positive, 0.0, math.inf), divide(-gap.level, where(flat, 1.0, gap.slope)))
    root = minimum(gap.high, maximum(root, gap.low))
    unknown = where(gap.level <= math.inf, 0.0, math.nan)

    def piece(low: Value, high: Value, first: _Piece, second: _Piece) -> _Piece:
        level = where(rising, first.level, second.level) + unknown
        return _Piece(low, high, level, where(rising, first.slope, second.slope))

    return [piece(gap.low, root, below, above), piece(root, gap.high, above, below)]


def _combined(call: Call, a: _Piece, b: _Piece) -> list[_Piece]:
    low = b.low if is_constant(a.low, 0) else a.low if is_constant(b.low, 0) else maximum(a.low, b.low)
    high = a.high if is_constant(b.high, math.inf) else minimum(a.high, b.high)
    high = high if is_constant(high, math.inf) or is_constant(low, 0) else maximum(high, low)
    gap = _Piece(low, high, a.level - b.level, a.slope - b.slope)
    match call.function:
        case "+":
            return [_Piece(low, high, a.level + b.level, a.slope + b.slope)]
        case "-":
            return [gap]
        case "*":
            off: Mask = False
            for factor, piece in zip(call.arguments, (a, b), strict=True):
                off |= is_condition(factor) and equal(piece.level, 0) & equal(piece.slope, 0)
            line = a.level * b.level, a.level * b.slope + a.slope * b.level
            return [_Piece(low, high, *(where(off, 0.0, part) for part in line))]
        case "/":
            return [_Piece(low, high, divide(a.level, b.level), divide(a.slope, b.level))]
        case "max":
            return _split(gap, a, b)
        case "min":
            return _split(gap, b, a)
    one, zero = _Piece(low, high, 1.0), _Piece(low, high, 0.0)
    above, below = (one, zero) if call.function[0] == ">" else (zero, one)
    return _split(gap, above, below, at_zero=call.function in (">=", "<"))


def _pieces(formula: Formula, read: Callable[[Formula], Value]) -> list[_Piece]:
    if formula == FUND:
        return [_Piece(0.0, math.inf, 0.0, 1.0)]
    if not (isinstance(formula, Call) and uses(formula, FundFigure)):
        return [_Piece(0.0, math.inf, read(formula))]
    parts = [_pieces(argument, read) for argument in formula.arguments]
    if formula.function == "abs":
        return [new for p in parts[0] for new in _split(p, p, p._replace(level=-p.level, slope=-p.slope))]
    return [piece for a, b in itertools.product(*parts) for piece in _combined(formula, a, b)]


def expectation(formula: Formula, read: Callable[[Formula], Value], law: Lognormal) -> Value:
    """`read` gives the parts of the formula that do not depend on the fund."""
    deviation = maximum(law.deviation, 1e-12)

    def above(level: Value, tilt: float) -> Value:
        if is_constant(level, 0) or is_constant(level, math.inf):
            return float(is_constant(level, 0))
        return where(level > 0, normal(log(law.forward / level) / deviation + tilt * deviation), 1.0)

    return sum(
        (
            piece.level * (above(piece.low, -0.5) - above(piece.high, -0.5))
            + piece.slope * law.forward * (above(piece.low, 0.5) - above(piece.high, 0.5))
            for piece in _pieces(formula, read)
        ),
        0.0,
    )
