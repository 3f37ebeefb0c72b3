"""How far the printing of a file may have moved its coordinates, as their digits show."""

import numpy as np

from ...arrays import EPSILON, Array

_FEWEST_DIGITS = 4  # numbers that are all shorter were typed, and are exact
_MOST_DIGITS = 14


def rounding_of(points: Array) -> Array:
    """A unit in the last place of each coordinate, whether the file fixes its digits, its decimals, or its bits."""
    sizes = np.abs(points)
    units = EPSILON * sizes
    if not (values := sizes[sizes > 1e-100]).size:
        return np.asarray(units)
    exponents = np.floor(np.log10(values))
    mantissas, digits = values / 10**exponents, np.full(len(values), _MOST_DIGITS + 1)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = mantissas * 10.0 ** (count - 1)
        digits[np.abs(scaled - np.rint(scaled)) <= 4 * EPSILON * scaled] = count
    if digits.max() < _FEWEST_DIGITS:
        return np.asarray(units)
    units[sizes > 1e-100] = 10 ** (exponents + 1 - digits.max())
    if (values.astype(np.float32) == values).all():
        units = np.maximum(units, float(np.finfo(np.float32).eps) * sizes)
    return np.asarray(np.maximum(units, 10 ** (exponents + 1 - digits).min()))
