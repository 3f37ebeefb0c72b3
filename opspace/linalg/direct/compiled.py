"""Multifrontal factorisation in compiled code, with a thread for each main branch.

A real definite matrix takes Cholesky's method, and any other takes Gauss's, with pivots exchanged within each front.
`fronts.py` describes the method, and `kernels.multifrontal` has the loops.
"""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...kernels.multifrontal import Entries, Lines, Room, Shape
from ...threads import blas_threads, in_parallel, thread_count
from .dissection import bit_lengths, postorder
from .fronts import Fronts

_THREADED_FRONT = 2000  # a round size, below which BLAS keeps to one thread and leaves the cores to the branches
_THREADED_ENTRIES = 2**21  # below this, handing the branches to threads costs more than it saves


class CompiledFactors:
    """The factors of sign * matrix, plus the elements. Raises `LinAlgError` at a pivot that will not do."""

    def __init__(
        self, loops: Any, fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool, definite: bool
    ) -> None:
        self._loops, self._shape, self._sign = loops, _shape(fronts, definite), sign
        self._branches, self._root, dtype = _branches(fronts), fronts.root, fronts.dtype_with(matrix)
        self._factors, self._exchanges = np.zeros(self._shape.factor_starts[-1], dtype), np.zeros(fronts.size, np.int64)
        self._widest = max(int(fronts.sizes.max()), fronts.elements.numbers.shape[1])
        root, entries = self._factors[self._shape.factor_starts[-2] :], _entries(fronts, matrix, sign, hermitian)

        def eliminate(sequence: Array) -> Array:
            share, room = np.zeros_like(root), Room.of(self._shape, self._widest, dtype)
            if not loops.eliminate(self._shape, sequence, entries, self._factors, self._exchanges, share, room):
                raise np.linalg.LinAlgError("the matrix is not definite" if definite else "a front is singular")
            return share

        with nullcontext() if fronts.sizes.max() >= _THREADED_FRONT else blas_threads(1):
            for share in in_parallel(eliminate, self._branches):
                root += share
            eliminate(self._root)

    def solve(self, right: Array) -> Array:
        """The solution for a vector of the factors' own type, or for each column of an array."""
        if right.ndim > 1:
            return np.column_stack([self.solve(column) for column in right.T])
        shape, factors, work = self._shape, self._factors, self._sign * right.take(self._shape.tree.order)
        first = shape.tree.starts[-2]

        def forward(sequence: Array) -> Array:
            updates, local = np.zeros_like(work), np.empty(self._widest, work.dtype)
            self._loops.forward(shape, sequence, factors, work, updates, local)
            return updates[first:]

        def backward(sequence: Array) -> None:
            self._loops.backward(shape, sequence, factors, self._exchanges, work, np.empty(self._widest, work.dtype))

        work[first:] += sum(in_parallel(forward, self._branches))
        forward(self._root)
        backward(self._root)
        in_parallel(backward, self._branches)
        return np.asarray(work.take(shape.tree.positions[:-1]))


def _shape(fronts: Fronts, definite: bool) -> Shape:
    depths, pivots, rims = bit_lengths(fronts.nodes).astype(int), np.diff(fronts.starts), np.diff(fronts.rim_starts)
    widest = np.zeros(depths.max() + 1, dtype=int)
    np.maximum.at(widest, depths, rims)
    factors, updates = (
        np.append(0, np.cumsum(each)) for each in (pivots * (pivots + rims * (2 - definite)), widest**2)
    )
    positions = fronts.rim_keys % fronts.size
    return Shape(fronts.tree, fronts.parents, depths, positions, fronts.rim_starts, factors, updates, definite)


def _entries(fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool) -> Entries:
    dtype, elements, packed = fronts.dtype_with(matrix), fronts.elements, np.ascontiguousarray
    by_rows, by_columns = (
        Lines(packed(each.indptr, int), packed(each.indices, np.int32), packed(each.data, dtype))
        for each in (matrix.conj(copy=False) if hermitian else matrix.tocsr(), matrix)
    )
    numbers, rows, columns = (packed(each, int) for each in (elements.numbers, elements.rows, elements.columns))
    scales, values = packed(elements.scales, float), packed(elements.values, dtype)
    return Entries(by_rows, by_columns, sign, numbers, scales, rows, columns, values, hermitian)


def _branches(fronts: Fronts) -> list[Array]:
    """The fronts below the root in postorder, cut into whole subtrees of about equal work for each thread."""
    sequence = postorder(fronts.nodes)[:-1]
    ends = np.flatnonzero(fronts.parents[sequence] == fronts.root) + 1
    work, ways = np.cumsum(fronts.sizes[sequence] ** 2), min(thread_count(), len(ends))
    if ways < 2 or work[-1] < _THREADED_ENTRIES:
        return [sequence]
    cuts = np.abs(work[ends - 1, None] - work[-1] * np.arange(1, ways) / ways).argmin(axis=0)
    return np.split(sequence, ends[cuts])
