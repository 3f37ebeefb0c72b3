"""What Krylov methods need of vectors beyond their sums. Vectors that are shared among processes have their own."""

from functools import lru_cache
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array, length

_KEPT = 1000  # random numbers, which take no longer to draw than their generator takes to start


class InnerProduct:
    """The Euclidean one."""

    def dot(self, first: Array, second: Array) -> Any:
        """first* second, for vectors or for blocks of columns."""
        if first.ndim == second.ndim == 1:  # BLAS would wake its threads
            return np.einsum("i,i", first.conj(), second)
        return first.conj().T @ second

    def length(self, vector: Array) -> float:
        """The norm of all the entries."""
        return length(vector)

    def dimension(self, size: int) -> int:
        """That of the space of the vectors that have `size` entries here."""
        return size

    def random(self, *shape: int, seed: int = 0) -> Array:
        """A vector, or columns, with standard normal entries."""
        if (size := prod(shape)) <= _KEPT:
            return _first_normals(seed)[:size].reshape(shape).copy()
        return np.random.default_rng(seed).standard_normal(shape)

    def orthonormal(self, block: Array) -> Array:
        """As many orthonormal columns, whose span holds the given ones."""
        return np.asarray(np.linalg.qr(block).Q)


@lru_cache(maxsize=8)
def _first_normals(seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal(_KEPT)


EUCLIDEAN = InnerProduct()
