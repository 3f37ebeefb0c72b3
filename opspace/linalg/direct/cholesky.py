"""Multifrontal factorisation of a real definite matrix in compiled code, with a thread for each main branch.

Each front [[A, B], [B^T, D]] keeps the Cholesky factor U of A = U^T U and W = U^-T B, and passes on D - W^T W.
`fronts.py` describes the method, and `kernels.cholesky` has the loops.
"""

from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...threads import blas_threads, in_parallel, thread_count
from .dissection import bit_lengths, postorder
from .fronts import Fronts

_THREADED_FRONT = 2000  # a round size, below which BLAS keeps to one thread and leaves the cores to the branches
_THREADED_ENTRIES = 2**23  # below this, starting threads for every solve costs more than they save


class _Shape(NamedTuple):
    """What the kernels need of `Fronts`, and where panels and the updates of each depth start in their arrays."""

    order: Array
    positions: Array
    starts: Array
    parents: Array
    depths: Array
    rims: Array
    rim_starts: Array
    elements: Array
    element_starts: Array
    panel_starts: Array
    update_starts: Array

    @staticmethod
    def of(fronts: Fronts) -> "_Shape":
        depths = bit_lengths(fronts.nodes)
        widest = np.zeros(depths.max() + 1, dtype=int)
        np.maximum.at(widest, depths, np.diff(fronts.rim_starts))
        return _Shape(
            *(fronts.order, fronts.positions, fronts.starts, fronts.parents, depths),
            *(fronts.rim_keys % fronts.size, fronts.rim_starts, fronts.owned.items, fronts.owned.starts),
            *(np.append(0, np.cumsum(sizes)) for sizes in (np.diff(fronts.starts) * fronts.sizes, widest**2)),
        )


class CholeskyFactors:
    """The factors of sign * matrix, plus the elements. Raises `LinAlgError` if that is not positive definite."""

    def __init__(self, kernels: Any, fronts: Fronts, matrix: sparse.csc_array, sign: float) -> None:
        self._kernels, self._shape, self._sign = kernels, _Shape.of(fronts), sign
        self._branches, self._root = _branches(fronts), fronts.root
        self._factors = np.zeros(self._shape.panel_starts[-1])
        root = self._factors[self._shape.panel_starts[-2] :].reshape(2 * (fronts.sizes[-1],))
        entries = matrix.indptr.astype(int), matrix.indices.astype(np.int32, copy=False), matrix.data, sign

        def eliminate(sequence: Array) -> Array:
            share = np.zeros_like(root)
            if not kernels.eliminate(self._shape, sequence, entries, fronts.elements, self._factors, share):
                raise np.linalg.LinAlgError("the matrix is not definite")
            return share

        with nullcontext() if fronts.sizes.max() >= _THREADED_FRONT else blas_threads(1):
            for share in in_parallel(eliminate, self._branches):
                root += share
            eliminate(self._root)

    def solve(self, right: Array) -> Array:
        """The solution for a real vector, or for each column of an array."""
        if right.ndim > 1:
            return np.column_stack([self.solve(column) for column in right.T])
        shape, factors, work = self._shape, self._factors, self._sign * right.take(self._shape.order)

        def forward(sequence: Array) -> Array:
            self._kernels.forward(shape, sequence, factors, work, updates := np.zeros_like(work))
            return updates[shape.starts[-2] :]

        work[shape.starts[-2] :] += sum(in_parallel(forward, self._branches))
        forward(self._root)
        self._kernels.backward(shape, self._root, factors, work)
        in_parallel(lambda sequence: self._kernels.backward(shape, sequence, factors, work), self._branches)
        return np.asarray(work.take(shape.positions[:-1]))


def _branches(fronts: Fronts) -> list[Array]:
    """The fronts below the root in postorder, cut into whole subtrees of about equal work for each thread."""
    sequence = postorder(fronts.nodes)[:-1]
    ends = np.flatnonzero(fronts.parents[sequence] == fronts.root) + 1
    work, ways = np.cumsum(fronts.sizes[sequence] ** 2), min(thread_count(), len(ends))
    if ways < 2 or work[-1] < _THREADED_ENTRIES:
        return [sequence]
    cuts = np.abs(work[ends - 1, None] - work[-1] * np.arange(1, ways) / ways).argmin(axis=0)
    return np.split(sequence, ends[cuts])
