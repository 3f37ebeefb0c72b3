"""Calling a user's function of the coordinates on many points."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..arguments import as_array, format_numbers
from ..arrays import Array
from ..errors import InvalidTypeError, InvalidValueError, NonFiniteError, OpspaceError


class NotScalar(InvalidValueError):
    """A function gives values of this `shape`."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self.shape = shape

    def __str__(self) -> str:
        return f"the function must give one number at a point, not shape {self.shape}"


def call_on_points(function: Callable[..., Any], coordinates: Sequence[Array], finite: bool = True) -> Array:
    """The values of a function at the points, in one call if it takes arrays. As a rule they must be `finite`."""
    spread = np.broadcast_arrays(*coordinates)
    flat = [axis.ravel() for axis in spread]
    if isinstance(function, np.ufunc) and function.nin != len(flat):  # it would take y for its output array
        raise InvalidTypeError(f"{function.__name__} does not take {len(flat)} coordinates")
    with np.errstate(all="ignore"):
        values = _vectorised(function, flat)
        if values is None:
            values = _pointwise(function, flat)
    values = values.reshape(spread[0].shape)
    return checked_finite(values, coordinates) if finite else values


def call_for_points(function: Callable[..., Any], arguments: Array, count: int, what: str) -> Array:
    """For each row of arguments, the `count` real coordinates that a function gives. They need not be finite."""
    with np.errstate(all="ignore"):
        with suppress(Exception):  # whatever is truly wrong shows again point by point
            found = np.transpose(np.broadcast_arrays(*function(*arguments.T.copy())))
            spots = _spots(len(arguments))
            singly = [np.ravel(function(*row)) for row in arguments[spots]]
            if found.shape == (len(arguments), count) and _agree(np.array(singly), found, spots):
                return as_array(found, f"the results of {what}", real=True, finite=False)
        singly = []
        for row in arguments.tolist():
            try:
                singly.append(function(*row))
            except Exception as error:
                raise InvalidValueError(f"{what} failed at {format_numbers(row)}: {error!r}") from error
    found = as_array(singly, f"the results of {what}", real=True, finite=False)
    if found.shape != (len(arguments), count):
        raise InvalidValueError(f"{what} must give {count} coordinates, not an array of shape {found.shape[1:]}")
    return found


def checked_finite(values: Array, coordinates: Sequence[Array]) -> Array:
    """`values` themselves, unless one is NaN or infinite."""
    finite = np.isfinite(values)
    if not finite.all():
        first = int(finite.argmin())
        point = format_numbers(np.broadcast_to(axis, values.shape).flat[first] for axis in coordinates)
        kind = "NaN" if np.isnan(values.flat[first]) else "infinite"
        raise NonFiniteError(f"the function is {kind} at the point {point}")
    return values


def _vectorised(function: Callable[..., Any], flat: Sequence[Array]) -> Array | None:
    """The values from one call, or None if that fails or means something else."""
    count = len(flat[0])
    if count == 1:
        return None
    try:
        result = function(*(axis.copy() for axis in flat))
        values = as_array(np.ma.filled(result, np.nan), "values", finite=False)
    except Exception:  # whatever is truly wrong shows again point by point, and is reported there
        return None
    if values.shape not in ((), (count,)):
        return None
    values = np.broadcast_to(values, count)
    spots = _spots(count)
    try:
        singly = _pointwise(function, [axis[spots] for axis in flat])
    except OpspaceError:
        return values
    return values if _agree(singly, values, spots) else None


def _spots(count: int) -> list[int]:
    """Where to check a call on arrays. One such as np.linalg.norm([x, y]) takes those, but mixes the points."""
    return sorted({0, count // 3, count // 2, count - 1})


def _agree(singly: Array, values: Array, spots: list[int]) -> bool:
    if (singly == values[spots]).all():  # as is usual, and far cheaper to see
        return True
    scale = np.abs(values[np.isfinite(values)]).max(initial=0)
    return np.allclose(singly, values[spots], rtol=1e-9, atol=1e-9 * scale, equal_nan=True)


def _pointwise(function: Callable[..., Any], flat: Sequence[Array]) -> Array:
    values = []
    for point in zip(*(axis.tolist() for axis in flat), strict=True):
        try:
            value = function(*point)
        except OpspaceError:
            raise
        except Exception as error:
            _check_arity(function, len(point))
            kind = InvalidTypeError if isinstance(error, TypeError) else InvalidValueError
            raise kind(f"the function failed at the point {format_numbers(point)}: {error!r}") from error
        values.append(np.nan if value is np.ma.masked else value)
    array = as_array(values, "the values of the function", finite=False)
    if array.ndim != 1:
        raise NotScalar(array.shape[1:])
    return array


def _check_arity(function: Callable[..., Any], dim: int) -> None:
    try:
        inspect.signature(function).bind(*range(dim))
    except TypeError as error:
        names = ", ".join("xyz"[:dim])
        raise InvalidTypeError(f"the function must take the coordinates ({names}): {error}") from error
    except ValueError:  # it has no signature to inspect
        pass
