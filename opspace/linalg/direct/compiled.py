"""Multifrontal factorisation in compiled code, with the subtrees shared among threads.

A real definite matrix takes Cholesky's method, and any other takes Gauss's, with pivots exchanged within each front.
`fronts.py` describes the method, and `kernels.multifrontal` has the loops.
"""

from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...kernels.multifrontal import Entries, FrontShapes, Lines, Room
from ...threads import blas_threads, in_parallel
from .dissection import bit_lengths
from .fronts import Fronts
from .schedule import Schedule, schedule

_THREADED_FRONT = 1000  # a round size, below which BLAS keeps to one thread


class CompiledFactors:
    """The factors of sign * matrix, plus the elements. Raises `LinAlgError` at a pivot that will not do.

    `definite` ones may still have a few negative pivots, up to `most_negatives` in each front. Those are not exchanged,
    so the caller must check the result.
    """

    def __init__(
        self,
        loops: Any,
        fronts: Fronts,
        matrix: sparse.csc_array,
        sign: float,
        hermitian: bool,
        definite: bool,
        most_negatives: int = 0,
    ) -> None:
        self._loops, self._sign, self._plan, dtype = loops, sign, schedule(fronts), fronts.dtype_with(matrix)
        self._shape, entries = (
            _shape(fronts, self._plan, definite, most_negatives),
            _entries(fronts, matrix, sign, hermitian),
        )
        self._factors, self._exchanges = np.zeros(self._shape.factor_starts[-1], dtype), np.zeros(fronts.size, np.int64)
        self._widest = max(int(fronts.sizes.max()), fronts.elements.numbers.shape[1])
        shared = np.empty(self._shape.update_starts[-1], dtype), np.zeros(len(fronts.nodes), np.uint8)
        self._top = self._plan.top[~self._plan.is_joint[self._plan.top]]
        self._top_positions = np.repeat(
            np.isin(np.arange(len(fronts.nodes)), self._top), np.diff(fronts.starts)
        ).nonzero()[0]

        def eliminate(sequence: Array, is_top: bool = False) -> None:
            room = Room.of(self._shape, *shared, self._widest)
            results = self._factors, self._exchanges
            if not loops.eliminate(self._shape, sequence, entries, *results, room, loops.routines, is_top):
                raise np.linalg.LinAlgError("the matrix is not definite" if definite else "a front is singular")

        with nullcontext() if fronts.sizes.max() >= _THREADED_FRONT else blas_threads(1):
            in_parallel(eliminate, self._plan.branches)
            eliminate(self._plan.top, True)

    @property
    def negatives(self) -> int:
        """The number of negative pivots of `definite` factors."""
        return int(self._exchanges.sum())

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """The solution for a vector of the factors' own type, or for each column of an array."""
        shape, factors = self._shape, self._factors
        given = factors, self._exchanges, int(transposed and not shape.is_definite)
        work = self._sign * right.reshape(len(right), -1).T.take(shape.tree.order, axis=1)

        def forward(sequence: Array) -> Array:
            updates, local = np.zeros_like(work), np.empty(self._widest, work.dtype)
            self._loops.forward(shape, sequence, *given, work, updates, local)
            return np.asarray(updates[:, self._top_positions])

        def backward(sequence: Array) -> None:
            self._loops.backward(shape, sequence, *given, work, np.empty(self._widest, work.dtype))

        work[:, self._top_positions] += sum(in_parallel(forward, self._plan.branches))
        forward(self._top)
        if shape.most_negatives:
            work[:, self._exchanges > 0] *= -1
        backward(self._top)
        in_parallel(backward, self._plan.branches)
        return np.asarray(work.take(shape.tree.positions[:-1], axis=1).T.reshape(right.shape))


def _shape(fronts: Fronts, plan: Schedule, definite: bool, most_negatives: int) -> FrontShapes:
    """The fronts of one depth in one thread share the room for their updates. A joint has its own."""
    pivots, rims, depths = np.diff(fronts.starts), np.diff(fronts.rim_starts), bit_lengths(fronts.nodes).astype(int)
    rooms, height = depths.copy(), depths.max() + 1
    for thread, branch in enumerate(plan.branches):
        rooms[branch] += thread * height
    rooms[plan.is_joint] = rooms.max() + 1 + np.arange(np.count_nonzero(plan.is_joint))
    widest = np.zeros(rooms.max() + 1, dtype=int)
    np.maximum.at(widest, rooms, rims)
    factors, updates = (
        np.append(0, np.cumsum(each)) for each in (pivots * (pivots + rims * (2 - definite)), widest**2)
    )
    joints, positions = plan.is_joint.view(np.uint8), fronts.rim_keys % fronts.size
    return FrontShapes(
        fronts.tree,
        fronts.parents,
        joints,
        positions,
        fronts.rim_starts,
        factors,
        updates[np.append(rooms, -1)],
        int(definite),
        most_negatives,
    )


def _entries(fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool) -> Entries:
    dtype, elements, packed = fronts.dtype_with(matrix), fronts.elements, partial(np.require, requirements="CWAE")
    by_rows, by_columns = (
        Lines(packed(each.indptr, int), packed(each.indices, np.int32), packed(each.data, dtype))
        for each in (matrix.conj(copy=False) if hermitian else matrix.tocsr(), matrix)
    )
    numbers, rows, columns = (packed(each, int) for each in (elements.numbers, elements.rows, elements.columns))
    scales, values = packed(elements.scales, float), packed(elements.values, dtype)
    return Entries(by_rows, by_columns, float(sign), numbers, scales, rows, columns, values, int(hermitian))
