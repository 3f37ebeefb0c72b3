"""Interval arithmetic for NumPy's functions: bounds on a result, from bounds on its arguments.

Each rule works on whole arrays of intervals. The bounds of a truth value are boolean: whether it surely holds, and
whether it may. Values that are NaN are left out, so an interval with no others has NaN for its bounds. Rounding is not
directed, since the bounds only guide a search.
"""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import scipy

Bounds = tuple[Any, Any]
"""The least and the greatest value."""

_SINC_TROUGH = -0.2173  # just below the least value of sin(x) / x


def where(condition: Bounds, first: Bounds, second: Bounds) -> Bounds:
    """The bounds of `np.where`: of both choices, where the condition is undecided."""
    surely, maybe = truth(condition)
    low = np.where(surely, first[0], np.where(maybe, np.fmin(first[0], second[0]), second[0]))
    return low, np.where(surely, first[1], np.where(maybe, np.fmax(first[1], second[1]), second[1]))


def truth(x: Bounds) -> Bounds:
    """Whether a value is surely not zero, and whether it may not be."""
    return (x[0] > 0) | (x[1] < 0), (x[0] != 0) | (x[1] != 0)


def sinc(x: Bounds) -> Bounds:
    """The bounds of `np.sinc`, which falls from 0 to 1 and is a quotient beyond."""
    near, far = _absolute(x)
    angles = np.pi * near, np.pi * far
    low, high = _divide(_wave(np.sin, np.pi / 2, angles), angles)
    return np.where(far < 1, np.sinc(far), np.fmax(low, _SINC_TROUGH)), np.where(near < 0.5, np.sinc(near), high)


def _rising(function: Callable[..., Any], *arguments: Bounds) -> Bounds:
    lows, highs = zip(*arguments, strict=True)
    return function(*lows), function(*highs)


def _falling(function: Callable[..., Any], x: Bounds) -> Bounds:
    return function(x[1]), function(x[0])


def _within(x: Bounds, start: Any, end: float = np.inf) -> Bounds:
    """The part of each interval in the domain of a function. One that lies wholly outside stays there."""
    return np.minimum(np.maximum(x[0], start), x[1]), np.maximum(np.minimum(x[1], end), x[0])


def _rising_on(function: np.ufunc, start: float, end: float, x: Bounds) -> Bounds:
    return _rising(function, _within(x, start, end))


def _absolute(x: Bounds) -> Bounds:
    return np.maximum(np.maximum(x[0], -x[1]), 0), np.maximum(-x[0], x[1])


def _even(function: np.ufunc, *arguments: Bounds) -> Bounds:
    return _rising(function, *map(_absolute, arguments))


def _at_corners(function: np.ufunc, x: Bounds, y: Bounds) -> Bounds:
    """For a function that is monotone in each argument while the other is fixed."""
    values = [function(first, second) for first in x for second in y]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _multiply(x: Bounds, y: Bounds) -> Bounds:
    return _even(np.square, x) if x is y and x[0].dtype != bool else _at_corners(np.multiply, x, y)


def _unbounded(where: Any, x: Bounds) -> Bounds:
    return np.where(where, -np.inf, x[0]), np.where(where, np.inf, x[1])


def _divide(x: Bounds, y: Bounds) -> Bounds:
    signed = y[0] + 0.0, -(0.0 - y[1])  # a zero at an end takes the sign of the interval
    # Rounding can give 0 / 0 any value.
    is_indeterminate = (x[0] <= 0) & (x[1] >= 0) & (y[0] <= 0) & (y[1] >= 0)
    return _unbounded(((y[0] < 0) & (y[1] > 0)) | is_indeterminate, _at_corners(np.divide, x, signed))


def _power(x: Bounds, y: Bounds) -> Bounds:
    if np.ndim(y[0]) or y[0] % 1:
        return _at_corners(np.float_power, _within(x, 0.0), y)
    low, high = x if y[0] % 2 else _absolute(x)
    whole = low ** abs(y[0]), high ** abs(y[0])
    return whole if y[0] >= 0 else _divide((1.0, 1.0), whole)


def _meets(x: Bounds, place: float, period: float) -> Any:
    """Whether an interval holds a place, or one that is whole periods from it."""
    return np.floor((x[1] - place) / period) > np.floor((x[0] - place) / period)


def _wave(function: np.ufunc, crest: float, x: Bounds) -> Bounds:
    first, last = function(x[0]), function(x[1])
    low = np.where(_meets(x, crest + np.pi, 2 * np.pi), -1.0, np.minimum(first, last))
    return low, np.where(_meets(x, crest, 2 * np.pi), 1.0, np.maximum(first, last))


def _arctan2(y: Bounds, x: Bounds) -> Bounds:
    low, high = _at_corners(np.arctan2, y, x)
    is_on_cut = (x[0] < 0) & (y[0] < 0) & (y[1] >= 0)
    return np.where(is_on_cut, -np.pi, low), np.where(is_on_cut, np.pi, high)


def _remainder(x: Bounds, y: Bounds) -> Bounds:
    low, high = _rising(np.floor, _divide(x, y))
    wraps = (low != high) | (y[0] != y[1])
    return np.where(wraps, np.minimum(y[0], 0), x[0] % y[0]), np.where(wraps, np.maximum(y[1], 0), x[1] % y[0])


def _less(test: np.ufunc, x: Bounds, y: Bounds) -> Bounds:
    return test(x[1], y[0]), test(x[0], y[1])


def _equal(x: Bounds, y: Bounds) -> Bounds:
    return (x[1] <= y[0]) & (y[1] <= x[0]), (x[0] <= y[1]) & (y[0] <= x[1])


def _not(x: Bounds) -> Bounds:
    return _falling(np.logical_not, truth(x))


def _logical(function: np.ufunc, x: Bounds, y: Bounds) -> Bounds:
    return _at_corners(function, truth(x), truth(y))


def _bitwise(rule: Callable[..., Bounds], *arguments: Bounds) -> Bounds:
    if any(low.dtype != bool for low, _ in arguments):
        raise TypeError("only truth values have bounds under &, |, ^ and ~")
    return rule(*arguments)


_RISING = (
    *(np.add, np.maximum, np.minimum, np.fmax, np.fmin, np.logaddexp, np.positive, np.conjugate),
    *(np.exp, np.exp2, np.expm1, np.sinh, np.tanh, np.arctan, np.arcsinh, np.cbrt),
    *(np.sign, np.floor, np.ceil, np.rint, np.trunc, np.deg2rad, np.radians, np.rad2deg, np.degrees),
)
_DOMAINS = dict.fromkeys((np.sqrt, np.log, np.log2, np.log10), (0.0, np.inf)) | {
    np.log1p: (-1.0, np.inf),
    np.arccosh: (1.0, np.inf),
    np.arcsin: (-1.0, 1.0),
    np.arctanh: (-1.0, 1.0),
}
_LOGICAL = {np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.bitwise_xor: np.logical_xor}


@lru_cache(1)  # made on first use, since scipy.special is slow to import
def rules() -> dict[np.ufunc, Callable[..., Bounds]]:
    """For each ufunc, what gives the bounds of its result from those of its arguments."""
    return {
        **{each: partial(_rising, each) for each in (*_RISING, scipy.special.erf, scipy.special.expit)},
        **{each: partial(_rising_on, each, *ends) for each, ends in _DOMAINS.items()},
        **{each: partial(_falling, each) for each in (np.negative, scipy.special.erfc)},
        **{each: partial(_even, each) for each in (np.square, np.cosh, np.hypot)},
        **{each: partial(_logical, each) for each in _LOGICAL.values()},
        **{each: partial(_bitwise, partial(_logical, logical)) for each, logical in _LOGICAL.items()},
        np.logical_not: _not,
        np.invert: partial(_bitwise, _not),
        np.absolute: _absolute,
        np.fabs: _absolute,
        np.subtract: lambda x, y: (x[0] - y[1], x[1] - y[0]),
        np.multiply: _multiply,
        np.divide: _divide,
        np.reciprocal: partial(_divide, (1.0, 1.0)),
        np.floor_divide: lambda x, y: _rising(np.floor, _divide(x, y)),
        np.remainder: _remainder,
        np.power: _power,
        np.float_power: _power,
        np.sin: partial(_wave, np.sin, np.pi / 2),
        np.cos: partial(_wave, np.cos, 0.0),
        np.tan: lambda x: _unbounded(_meets(x, np.pi / 2, np.pi), _rising(np.tan, x)),
        np.arccos: lambda x: _falling(np.arccos, _within(x, -1.0, 1.0)),
        np.arctan2: _arctan2,
        np.heaviside: lambda x, y: where(_less(np.less, x, (0, 0)), (0.0, 0.0), where(truth(x), (1.0, 1.0), y)),
        np.less: partial(_less, np.less),
        np.less_equal: partial(_less, np.less_equal),
        np.greater: lambda x, y: _less(np.less, y, x),
        np.greater_equal: lambda x, y: _less(np.less_equal, y, x),
        np.equal: _equal,
        np.not_equal: lambda x, y: _not(_equal(x, y)),
    }
