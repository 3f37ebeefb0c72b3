"""Checks on what users pass in, shared by every layer."""

import numbers
import sys
from collections.abc import Hashable, Iterable
from typing import Any, cast

import numpy as np

from .arrays import Array
from .errors import InvalidTypeError, InvalidValueError, NonFiniteError, TooLargeError


def as_count(value: Any, name: str = "degree") -> int:
    """`value` as a non-negative integer."""
    if type(value) is int and 0 <= value < 2**62:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InvalidTypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 0:
        raise InvalidValueError(f"{name} must not be negative, but is {value}")
    if int(value).bit_length() > 62:
        raise TooLargeError(f"{name} has {int(value).bit_length()} binary digits, which is beyond every limit")
    return int(value)


def as_degree(value: Any) -> int | None:
    """`value` as a degree, or None."""
    return None if value is None else as_count(value)


def as_switch(value: Any, name: str) -> bool | None:
    """`value` as True, False or None."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise InvalidTypeError(f"{name} must be True, False or None, not {value!r:.80}")
    return None if value is None else bool(value)


def as_real(value: Any, name: str) -> float:
    """`value` as a finite float."""
    if not isinstance(value, float | numbers.Real):
        raise InvalidTypeError(f"{name} must be a real number, not {value!r}")
    if not abs(cast(float, value)) <= sys.float_info.max:
        raise InvalidValueError(f"{name} must be finite, but is {value!s:.40}")
    return float(value)


def as_scalar(value: Any) -> complex:
    """A number of any type as a finite float, or as a complex if it has an imaginary part."""
    try:
        number = complex(value)
    except OverflowError as error:
        raise NonFiniteError("a number is too large for floating point") from error
    if not np.isfinite(number):
        raise NonFiniteError(f"the number {value} is not finite (NaN or infinity)")
    return number if number.imag else number.real


def as_tolerance(value: Any) -> float | None:
    """`value` as a relative tolerance, or None."""
    if value is None:
        return None
    if not 0 < as_real(value, "tol") < 1:
        raise InvalidValueError(f"tol is a relative error, so must lie between 0 and 1, but is {value}")
    return float(value)


def as_array(values: Any, name: str, *, real: bool = False, finite: bool = True) -> Array:
    """`values` as a float64 or complex128 array."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise InvalidValueError(f"{name} must not have masked entries")
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(entry, numbers.Number) for entry in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except OverflowError as error:
        raise NonFiniteError(f"{name} must not be too large for floating point") from error
    except ValueError as error:
        raise InvalidValueError(f"{name} must form a rectangular array of numbers") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise InvalidTypeError(f"{name} must be {'real ' * real}numbers, not {values!r:.80}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if finite and not np.isfinite(array).all():
        raise NonFiniteError(f"{name} must be finite, with no NaN or infinity")
    return array


def format_numbers(values: Iterable[Any]) -> str:
    """A point or a list of parameters as it would be typed, such as ``(0, 0.5)``."""
    return "(" + ", ".join(f"{value + 0:.15g}" for value in values) + ")"


def format_point(point: Array, size: float | None = None, digits: int = 9) -> str:
    """A computed point, without its noise: to so many digits of a `size`, which is by default its own."""
    size = size or np.abs(point).max() or 1.0
    return format_numbers(point.round(digits - int(np.floor(np.log10(size)))))


def hash_key(value: Any) -> Hashable:
    """The value; or its identity, since a user's operator or callable need not be hashable."""
    try:
        hash(value)
    except TypeError:
        return id(value)
    return cast(Hashable, value)
