"""The bounds that a callable gives when it is called with intervals."""

import math

import numpy as np
import pytest

from opspace.refinement.narrow.enclosures import NoEnclosure, enclosure
from opspace.refinement.narrow.intervals import rules

BITWISE = np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert


def of_ufunc(ufunc):
    if ufunc in BITWISE:
        return lambda x, y: ufunc(*[x > 0.5, y < 1][: ufunc.nin])
    return lambda x, y: ufunc(*[x, y][: ufunc.nin])


def masked(x, y):
    values = np.zeros_like(x)
    values[x > y] = 3
    values += y
    return values


def branching(x, y):
    if 0 < x < 1 and y > 0:
        return max(x, y)
    return -5 if abs(x) > 2 else x * y


FUNCTIONS = {
    **{ufunc.__name__: of_ufunc(ufunc) for ufunc in rules()},
    **{f"power {n}": lambda x, y, n=n: x**n for n in (0, 1, 2, 3, -1, -2, -3.0, 0.5, -1.5)},
    **{f"remainder by {n}": lambda x, y, n=n: x % n for n in (0.7, -2)},
    "power of a number": lambda x, y: 0.5**x + 3**y,
    "product with itself": lambda x, y: x * x,
    "arithmetic on truth values": lambda x, y: 2 * (x > 0) * (y > 0) - ((x > 1) + (y > 1)).astype(float),
    "where": lambda x, y: np.where(x < y, np.sin(x), 2),
    "clip": lambda x, y: np.clip(x, -1, y),
    "select": lambda x, y: np.select([x < 0, x < 1], [y, 7], -x),
    "piecewise": lambda x, y: np.piecewise(x, [x < 1, x < 0], [np.cos, 7, lambda x: -x]),
    "polyval": lambda x, y: np.polyval([1, -2, 3], x),
    "sinc": lambda x, y: np.sinc(x),
    "constants": lambda x, y: np.ones_like(x) + np.full_like(y, 2.5),
    "mask": masked,
    "if": branching,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_bounds_enclose_the_values_and_are_those_values_at_points(name):
    function, random = FUNCTIONS[name], np.random.default_rng(0)
    lows = random.normal(0, 2, (2, 400))
    highs = lows + 10 ** random.uniform(-3, 1, lows.shape)
    lows[:, :100], highs[:, :100] = np.floor(lows[:, :100]), np.ceil(highs[:, :100])  # so that some end at zero
    points = lows[:, None] + (highs - lows)[:, None] * random.uniform(size=(2, 30, 400))
    points[:, 0], points[:, 1] = lows, highs
    with np.errstate(all="ignore"):
        values = (np.vectorize(function, otypes=[float]) if name == "if" else function)(*points).astype(float)
    is_number = np.isfinite(values)
    if name in ("power", "float_power"):  # of a negative base, they are real only at isolated exponents
        is_number &= points[0] >= 0
    values = np.where(is_number, values, np.nan)
    low, high = enclosure(function, lows, highs)
    rounding = 1e-13 * (1 + np.abs(values))
    assert is_number.sum() > 1000
    assert ((low <= values + rounding) & (values - rounding <= high))[is_number].all()
    for bound in enclosure(function, points[:, 2:], points[:, 2:]):
        assert (np.abs(bound - values[2:]) <= rounding[2:])[is_number[2:]].all()


def endless(x):
    while x > 0:
        x = x * 2


@pytest.mark.parametrize(
    "function",
    [
        math.exp,
        np.asarray,
        np.sum,
        endless,
        lambda x: 1j * x,
        lambda x: None,
        lambda x: [x, x],
        lambda x: x * np.ones(3),
        lambda x: np.interp(x, [0, 1], [1, 2]),
    ],
)
def test_a_callable_that_takes_no_intervals_has_no_bounds(function):
    with pytest.raises(NoEnclosure):
        enclosure(function, np.array([[0.1, 0.2, 0.3]]), np.ones((1, 3)))


def test_a_callable_changes_neither_the_boxes_nor_an_array_of_its_own():
    def shifted(x):
        x += 1
        x[x > 0] = 5
        return x

    lows, highs, own = np.zeros((1, 3)), np.ones((1, 3)), np.zeros(())
    assert np.array_equal(enclosure(shifted, lows, highs), np.full((2, 3), 5))
    with pytest.raises(NoEnclosure):
        enclosure(lambda x: np.add(x, 1, out=own), lows, highs)
    assert not lows.any() and (highs == 1).all() and own == 0
