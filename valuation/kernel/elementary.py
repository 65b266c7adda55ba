"""exp, log, powers, the normal law and sorted look-ups as branch-free arithmetic, to run on vectors.

The C library's versions take one number at a time. These are good to a few units of the last place.
"""

import functools
import math
from collections.abc import Sequence
from typing import overload

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from thiele.valuation.kernel.graph import Expr, Value, divide, equal, floor, maximum, minimum, take, where
from thiele.valuation.units import FloatArray

# ln 2 in two parts, the first short enough that its product with an exponent is exact.
_LN2_HIGH = float.fromhex("0x1.62e42feep-1")
_LN2_LOW = 1.9082149292705877e-10
_SMALLEST_NORMAL = 2.0**-1022
_FARTHEST_TAIL = 7.0  # erfc is 4e-23 there


def _economised(series: list[float], low: float, high: float, terms: int) -> list[float]:
    """Fewer terms that do as well between two bounds, by Chebyshev's economisation."""
    chebyshev = Polynomial(series).convert([low, high], Chebyshev).truncate(terms)
    return list(map(float, chebyshev.convert(kind=Polynomial).coef))


_EXP_SERIES = _economised([1 / math.factorial(n) for n in range(2, 20)], -0.347, 0.347, 10)
_ATANH_SERIES = _economised([2 / n for n in range(3, 33, 2)], 0.0, 0.0295, 7)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule on the even and odd terms apart, which halves the chain of dependent operations."""
    square = x * x
    halves: list[Value] = [0.0, 0.0]
    for power in reversed(range(len(coefficients))):
        halves[power % 2] = halves[power % 2] * square + coefficients[power]
    return halves[1] * x + halves[0]


def _split_exp(x: Expr) -> tuple[Value, Value]:
    """(2^k, e^r - 1) for x = k ln 2 + r. The power is 0 below x = -709 and infinite above 709.5."""
    held = minimum(709.6, maximum(-709.0, x))
    k = floor(held / math.log(2) + 0.5)
    r = held - k * _LN2_HIGH - k * _LN2_LOW
    return x.graph.node("two to the", k), r * r * _polynomial(r, _EXP_SERIES) + r


def _fold(function: np.ufunc, *numbers: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(*map(float, numbers)))


def exp(x: Value) -> Value:
    if not isinstance(x, Expr):
        return _fold(np.exp, x)
    scale, rest = _split_exp(x)
    return scale * (rest + 1)


def expm1(x: Value) -> Value:
    """e^x - 1 for x below 709, without cancellation near 0."""
    if not isinstance(x, Expr):
        return _fold(np.expm1, x)
    scale, rest = _split_exp(x)
    return scale * rest + (scale - 1)


@overload
def faded(speed: float, years: float) -> float: ...
@overload
def faded(speed: float, years: Value) -> Value: ...
def faded(speed: float, years: Value) -> Value:
    """(1 - exp(-speed years)) / speed: the integral of exp(-speed t) over these years."""
    return -expm1(-speed * years) / speed if speed else years


def _log_of_positive(x: Expr, less_one: Value) -> Value:
    """k ln 2 + 2 atanh(f / (2 + f)) for x = 2^k (1 + f), with 1 + f within a factor sqrt(2) of 1."""
    k = x.graph.node("exponent", x * math.sqrt(2))
    f = where(equal(k, 0), less_one, x * x.graph.node("two to the", -k) - 1)
    s = f / (f + 2)
    square = s * s
    return k * math.log(2) + s * (square * _polynomial(square, _ATANH_SERIES) + 2)


def log(x: Value) -> Value:
    if not isinstance(x, Expr):
        return _fold(np.log, x)
    unusual = where(x < 0, math.nan, where(x < 1, -math.inf, x * math.inf))
    return where((x >= _SMALLEST_NORMAL) & (x < 2.0**1022), _log_of_positive(x, x - 1), unusual)


def log1p(x: Value) -> Value:
    """ln(1 + x) for a finite x above -1, without cancellation near 0."""
    shifted = x + 1
    return _log_of_positive(shifted, x) if isinstance(shifted, Expr) else _fold(np.log1p, x)  # type: ignore[arg-type]


def power(base: Value, exponent: Value) -> Value:
    """base^exponent; NaN for a negative base with a fractional exponent, and if either is NaN."""
    if not isinstance(exponent, Expr) and float(exponent).is_integer() and 1 <= abs(exponent) <= 8:
        product = math.prod([base] * int(abs(exponent)))
        return product if exponent > 0 else divide(1.0, product)
    size = exp(where(equal(exponent, 0) & equal(base, 0), 0.0, exponent * log(abs(base))))
    parity = exponent - 2 * floor(exponent / 2)
    return where(base < 0, where(equal(parity, 0), size, where(equal(parity, 1), -size, math.nan)), size)


@functools.cache
def _tail_series() -> list[float]:
    """ln(erfc(z) / u) + z^2, with u = 2 / (2 + z), as a polynomial in 2 u - 1."""

    def exact(x: FloatArray) -> FloatArray:
        u = (x + 1) / 2
        z = 2 / u - 2
        return np.asarray(np.log(np.array(list(map(math.erfc, z))) / u) + z * z)

    series = Chebyshev.interpolate(exact, 15, domain=[4 / (2 + _FARTHEST_TAIL) - 1, 1])
    return list(map(float, series.convert(kind=Polynomial).coef))


def normal(x: Value) -> Value:
    """The standard normal distribution function, to 1e-12."""
    z = minimum(_FARTHEST_TAIL, abs(x) / math.sqrt(2))
    u = 2 / (z + 2)
    tail = where(z >= _FARTHEST_TAIL, 0.0, 0.5 * u * exp(_polynomial(2 * u - 1, _tail_series()) - z * z))
    return where(x < 0, tail, 1 - tail)


def spacing(keys: FloatArray) -> float | None:
    """The distance between keys, if they are evenly spaced."""
    step = float(keys[-1] - keys[0]) / max(len(keys) - 1, 1)
    even = np.allclose(keys, keys[0] + step * np.arange(len(keys)), rtol=0, atol=1e-12)
    return step if even and step > 0 else None


def locate(keys: FloatArray, x: Value) -> Value:
    """The index of the largest of the rising `keys` that is not above x; -1 below the first and for NaN."""
    first = float(keys[0])
    if step := spacing(keys):
        return minimum(maximum(floor((x - first) / step), -1.0), len(keys) - 1.0)
    for unit in (1.0, 1 / 12):  # keys on whole years or months: one look-up in a list of them all
        ticks = np.rint((keys - first) / unit)
        if ticks[-1] < 5000 and np.allclose(keys, first + ticks * unit, rtol=0, atol=1e-12):
            indices = np.searchsorted(ticks, np.arange(-1, ticks[-1] + 1), side="right").astype(float) - 1
            return take(indices, floor((x - first) / unit) + 1)
    padded = np.append(keys, np.nan)
    index: Value = -1.0
    for bit in reversed(range(len(keys).bit_length())):
        trial = index + 2.0**bit
        index = where(take(padded, trial) <= x, trial, index)
    return index
