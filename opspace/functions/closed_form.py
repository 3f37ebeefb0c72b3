"""Formulas in the coordinates, and how NumPy's functions pass on the rounding errors of their arguments.

A series is accurate only relative to its greatest values, so near a zero it has no correct digits for a quotient, a
root or a logarithm to work with. The formula that it came from has them all. Errors are bounded as they arise, which is
a running error analysis.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.callables import call_on_points

_MOST_OPERATIONS = 64  # a longer formula takes more time to evaluate than a series, and a loop could make any length


class Rounded(NamedTuple):
    """Values, and how far rounding may have moved each."""

    values: Any
    errors: Any


def propagated(function: Callable[..., Array], operands: Sequence[Rounded]) -> Rounded:
    """A function of rounded values. Where only rounding makes it NaN or infinite, a value close by stands in."""
    arguments = [each.values for each in operands]
    with np.errstate(all="ignore"):
        values = stand_ins = function(*arguments)
        errors = EPSILON * np.abs(values)
        for place, (own, error) in enumerate(operands):
            if np.any(error):
                above, below = (function(*arguments[:place], own + s * error, *arguments[place + 1 :]) for s in (1, -1))
                # The lesser change, since a jump on one side is no noise.
                errors = errors + np.fmin(np.abs(above - values), np.abs(below - values))
                stand_ins = np.where(np.isfinite(stand_ins), stand_ins, np.where(np.isfinite(above), above, below))
    return Rounded(stand_ins, np.where(np.isfinite(errors), errors, np.inf))


@dataclass(frozen=True)
class Coordinate:
    """The formula x, y or z."""

    axis: int
    operations, is_smooth, has_pole = 0, True, False

    def values(self, points: Sequence[Array]) -> Array:
        return points[self.axis]

    def rounded(self, points: Sequence[Array]) -> Rounded:
        return Rounded(points[self.axis], EPSILON * np.abs(points[self.axis]))


@dataclass(frozen=True)
class Opaque:
    """A callable or a formula that a series only approximates; or if it `has_pole`, only integrates as."""

    source: "ClosedForm | Callable[..., Any]"
    has_pole: bool = False
    operations, is_smooth = 0, False

    def values(self, points: Sequence[Array]) -> Array:
        if isinstance(self.source, ClosedForm):
            return self.source.values(points)
        return call_on_points(self.source, points, finite=False)

    def rounded(self, points: Sequence[Array]) -> Rounded:
        if isinstance(self.source, ClosedForm):
            return self.source.rounded(points)
        return Rounded(values := self.values(points), EPSILON * np.abs(values))


@dataclass(frozen=True)
class Call:
    """A ufunc of formulas and numbers."""

    ufunc: Callable[..., Array]
    operands: tuple["ClosedForm | complex", ...]
    operations: int = 1

    @cached_property
    def is_smooth(self) -> bool:
        return all(each.is_smooth for each in self.operands if isinstance(each, ClosedForm))

    @cached_property
    def has_pole(self) -> bool:
        return any(each.has_pole for each in self.operands if isinstance(each, ClosedForm))

    def values(self, points: Sequence[Array]) -> Array:
        arguments = [each.values(points) if isinstance(each, ClosedForm) else each for each in self.operands]
        with np.errstate(all="ignore"):
            return np.asarray(self.ufunc(*arguments))

    def rounded(self, points: Sequence[Array]) -> Rounded:
        parts = [each.rounded(points) if isinstance(each, ClosedForm) else Rounded(each, 0) for each in self.operands]
        return propagated(self.ufunc, parts)


ClosedForm = Coordinate | Opaque | Call


def call_of(function: Callable[..., Array], operands: Sequence[ClosedForm | complex | None]) -> Call | None:
    """The formula for a function of others; None if one of those is None, or if it would be too long."""
    known = tuple(each for each in operands if each is not None)
    operations = 1 + sum(each.operations for each in known if isinstance(each, ClosedForm))
    if not isinstance(function, np.ufunc) or len(known) < len(operands) or operations > _MOST_OPERATIONS:
        return None
    return Call(function, known, operations)


def as_written(
    function: Callable[..., Any], operands: Sequence[ClosedForm | complex | None]
) -> Callable[..., Any] | None:
    """A function of formulas as a callable of the coordinates; None if any has more in it than ufuncs of those."""
    parts = []
    for each in operands:
        while isinstance(each, Opaque):
            each = each.source if isinstance(each.source, ClosedForm) else None
        if each is None or (part := _as_callable(each)) is None:
            return None
        parts.append(part)
    return lambda *points: function(*[part(*points) for part in parts])


def _as_callable(formula: Coordinate | Call | complex) -> Callable[..., Any] | None:
    if isinstance(formula, Call):
        return as_written(formula.ufunc, formula.operands)
    return lambda *points: points[formula.axis] if isinstance(formula, Coordinate) else formula
