"""Small things that every layer does with arrays."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
WORKING_ENTRIES = 2**22  # the size of a temporary array, where the work can be done in pieces
CACHED_ENTRIES = 2**19  # that of a batch which stays in cache
_SHORT = 2000  # entries, which BLAS sums in one thread
SKEW = np.array([1.31, 0.73, -0.97])  # a direction that no symmetry or translation of a domain is likely to share


def runs_of(step: int, count: int) -> Iterator[slice]:
    """range(count) in runs of a given length, or of one if that is zero."""
    step = max(step, 1)
    return (slice(first, first + step) for first in range(0, count, step))


def even_runs(first: int, last: int, count: int) -> list[slice]:
    """range(first, last) in so many runs of about equal length."""
    return [slice(first + (last - first) * i // count, first + (last - first) * (i + 1) // count) for i in range(count)]


def as_rows(coordinates: Iterable[Array]) -> Array:
    """Points, one to a row, from an array for each coordinate."""
    return np.stack([axis.ravel() for axis in coordinates], axis=1)


def length(vector: Array) -> float:
    """The Euclidean norm, with no overflow or underflow in the squares."""
    if vector.size < _SHORT and 1e-280 < (squares := np.vdot(vector, vector).real) < 1e280:
        return float(squares**0.5)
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


class Groups:
    """The items 0, 1, ... in the order of their owners."""

    def __init__(self, owners: Array, count: int) -> None:
        self.items = np.argsort(owners, kind="stable")
        self.starts = np.searchsorted(owners[self.items], np.arange(count + 1))

    def of(self, owners: Array) -> tuple[Array, Array]:
        """Each item of these owners: its owner, and the item."""
        counts = self.starts[owners + 1] - self.starts[owners]
        places = np.arange(counts.sum()) + np.repeat(self.starts[owners + 1] - np.cumsum(counts), counts)
        return np.repeat(owners, counts), self.items[places]
