"""Checks on what users pass in, shared by every layer."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InvalidTypeError, InvalidValueError, NonFiniteError

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
MAX_ENTRIES = 10**8


def as_count(value: Any, name: str = "degree") -> int:
    """`value` as a non-negative integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InvalidTypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 0:
        raise InvalidValueError(f"{name} must not be negative, but is {value}")
    return int(value)


def as_real(value: Any, name: str) -> float:
    """`value` as a finite float."""
    if not isinstance(value, float | numbers.Real):
        raise InvalidTypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise InvalidValueError(f"{name} must be finite, but is {value}")
    return float(value)


def as_scalar(value: Any) -> complex:
    """A number of any type as a finite float, or as a complex if it has an imaginary part."""
    number = complex(value)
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
    if np.ma.is_masked(values):
        raise InvalidValueError(f"{name} must not have masked entries")
    try:
        array = np.asarray(values)
        if array.dtype == object and all(isinstance(entry, numbers.Number) for entry in array.flat):
            array = array.astype(complex)
            array = array if array.imag.any() else array.real
    except ValueError as error:
        raise InvalidValueError(f"{name} must form a rectangular array of numbers") from error
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise InvalidTypeError(f"{name} must be {'real ' * real}numbers, not {values!r:.80}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if finite and not np.isfinite(array).all():
        raise NonFiniteError(f"{name} must be finite, with no NaN or infinity")
    return array


def check_entries(count: int, what: str) -> None:
    """Refuse an array that no ordinary machine could work on, before allocating it."""
    if count > MAX_ENTRIES:
        raise InvalidValueError(f"{what} has {count:,} entries; the limit is {MAX_ENTRIES:,}")


def length(vector: Array) -> float:
    """The Euclidean norm, with no overflow or underflow in the squares."""
    sizes = np.abs(vector, dtype=float if np.isrealobj(vector) else None).ravel()
    if not np.isfinite(scale := sizes.max(initial=0) or 1.0):
        return float(scale)
    sizes /= scale
    # BLAS would wake its threads for this, and they would then spin while ours need the cores.
    return float(scale * np.sqrt(np.einsum("i,i", sizes, sizes)))


def share(part: float, whole: float) -> float:
    """part / whole, and 0 where the whole is 0."""
    return float(part / whole) if whole else 0.0


def read_only(array: Array) -> Array:
    """`array` itself, locked, so that caches and immutable objects can hand it out."""
    array.setflags(write=False)
    return array


def format_numbers(values: Iterable[Any]) -> str:
    """A point or a list of parameters as it would be typed, such as ``(0, 0.5)``."""
    return "(" + ", ".join(f"{value + 0:.15g}" for value in values) + ")"
