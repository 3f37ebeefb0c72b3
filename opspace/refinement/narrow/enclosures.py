"""Bounds on a user's callable over many boxes, from calling it with intervals in place of arrays.

This is the natural interval extension of its formula. An `if` splits the boxes between its branches, so the callable
runs once for each path through it that some box may take.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import is_
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ...arrays import Array
from . import intervals
from .intervals import Bounds, rules

_MOST_PATHS = 32  # and decisions on one; that allows a dozen materials, and ends a loop that intervals never leave


class NoEnclosure(Exception):
    """A callable does something that has no rule for intervals."""


class _Path:
    """A run of a callable that begins with the given `choices` at its `if`s. `boxes` are those that may take it."""

    def __init__(self, choices: list[bool], waiting: list[list[bool]]) -> None:
        self._choices, self._waiting, self._step = choices, waiting, 0
        self.boxes: Any = np.True_

    def decide(self, condition: Bounds) -> bool:
        """The branch to take. If some boxes may take the other, that path is left waiting."""
        surely, maybe = intervals.truth(condition)
        if self._step == _MOST_PATHS:
            raise NoEnclosure
        if self._step == len(self._choices):
            may_hold = bool((self.boxes & maybe).any())
            if may_hold and (self.boxes & ~surely).any():
                self._waiting.append([*self._choices, False])
            self._choices.append(may_hold)
        choice, self._step = self._choices[self._step], self._step + 1
        self.boxes = self.boxes & (maybe if choice else ~surely)
        return choice


class Enclosure(NDArrayOperatorsMixin):
    """Stands for an array of numbers, each known only by its `bounds`."""

    def __init__(self, bounds: Bounds, path: _Path) -> None:
        self.bounds, self._path = bounds, path

    def with_bounds(self, bounds: Bounds) -> "Enclosure":
        """Another value on the same boxes."""
        return Enclosure(bounds, self._path)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in rules() or (out and not isinstance(out[0], Enclosure)):
            raise NoEnclosure
        # `out` is from `+=` or the like. It is left as it is, as a number would be.
        lows, highs = zip(*(bounds := list(map(_bounds, inputs))), strict=True)
        if all(map(is_, lows, highs)):  # points, which need no rule
            return Enclosure((values := ufunc(*lows), values), self._path)
        return Enclosure(rules()[ufunc](*bounds), self._path)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function not in _FUNCTIONS:
            raise NoEnclosure
        return Enclosure(_bounds(_FUNCTIONS[function](*arguments, **options)), self._path)

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NoEnclosure

    def __bool__(self) -> bool:
        return self._path.decide(self.bounds)

    def __setitem__(self, mask: "Enclosure", value: Any) -> None:
        self.bounds = intervals.where(mask.bounds, _bounds(value), self.bounds)

    def astype(self, dtype: Any) -> "Enclosure":
        if np.dtype(dtype).kind != "f" and self.bounds[0].dtype != bool:
            raise NoEnclosure
        return Enclosure((self.bounds[0].astype(dtype), self.bounds[1].astype(dtype)), self._path)


def enclosure(function: Callable[..., Any], lows: Array, highs: Array) -> tuple[Array, Array]:
    """The bounds of a function on boxes, whose ends have a row for each coordinate. It may raise `NoEnclosure`."""
    low = high = np.full(lows.shape[1:], np.nan)
    waiting: list[list[bool]] = [[]]
    axes = [(each, each) for each in lows] if highs is lows else list(zip(lows, highs, strict=True))
    for _ in range(_MOST_PATHS):
        path = _Path(waiting.pop(), waiting)
        try:
            with np.errstate(all="ignore"):
                own = _bounds(function(*[Enclosure(ends, path) for ends in axes]))
                low = np.fmin(low, np.where(path.boxes, own[0], np.nan))
                high = np.fmax(high, np.where(path.boxes, own[1], np.nan))
        except Exception:  # whatever is truly wrong shows again when it is sampled, and is reported there
            raise NoEnclosure from None
        if not waiting:
            return low, high
    raise NoEnclosure


def values_at(function: Callable[..., Any], points: Array) -> Array:
    """The values at points, which have a row for each coordinate, taken as boxes of no size.

    Such points may lie outside the domain, where a callable need not take numbers; and an `if` needs no loop over them.
    """
    return enclosure(function, points, points)[0]


def _bounds(value: Any) -> Bounds:
    if isinstance(value, Enclosure):
        return value.bounds
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "biuf":
        raise NoEnclosure
    return number, number


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    pairs = list(zip(condlist, choicelist, strict=True))
    return reduce(lambda rest, pair: np.where(pair[0], pair[1], rest), reversed(pairs), default)


def _piecewise(x: Enclosure, condlist: Any, funclist: Sequence[Any]) -> Any:
    conditions = [condlist] if isinstance(condlist, Enclosure) else list(condlist)
    pieces = [each(x) if callable(each) else each for each in funclist]
    return _select(conditions[::-1], pieces[: len(conditions)][::-1], *pieces[len(conditions) :])  # the last one wins


def _clip(a: Any, a_min: Any = None, a_max: Any = None) -> Any:
    raised = a if a_min is None else np.maximum(a, a_min)
    return raised if a_max is None else np.minimum(raised, a_max)


def _by_rule(rule: Callable[..., Bounds]) -> Callable[..., Enclosure]:
    return lambda *arguments: Enclosure(rule(*map(_bounds, arguments)), _Path([], []))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _by_rule(intervals.where),
    np.sinc: _by_rule(intervals.sinc),
    np.select: _select,
    np.piecewise: _piecewise,
    np.clip: _clip,
    np.polyval: lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p, 0.0),
    np.zeros_like: lambda a, dtype=float: np.zeros((), dtype),
    np.ones_like: lambda a, dtype=float: np.ones((), dtype),
    np.full_like: lambda a, fill_value, dtype=float: np.full((), fill_value, dtype),
}
