"""Small things that every layer does with arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
WORKING_ENTRIES = 2**22  # the size of a temporary array, where the work can be done in pieces


def runs_of(step: int, count: int) -> Iterator[slice]:
    """range(count) in runs of a given length, or of one if that is zero."""
    step = max(step, 1)
    return (slice(first, first + step) for first in range(0, count, step))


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
