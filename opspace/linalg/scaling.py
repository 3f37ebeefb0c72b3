"""Scaling the rows and the columns of a dense or a sparse matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array

_CACHED_ENTRIES = 2**16  # half a megabyte


_EQUILIBRATING_PASSES = 12  # enough for the whole range of floats


def equilibration(matrix: Any) -> tuple[Array, Array]:
    """Scales for the rows and for the columns of a dense or CSC matrix, after which each has a largest entry near one.

    This is Ruiz's iteration, which keeps a symmetric matrix so. Each pass halves the logarithms of the sizes.
    """
    sizes, rows, columns = abs(matrix), np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    by_rows = sizes.T.tocsc() if sparse.issparse(sizes) else sizes.T
    for _ in range(_EQUILIBRATING_PASSES):
        largest = np.concatenate([column_maxima(by_rows, columns) * rows, column_maxima(sizes, rows) * columns])
        largest[largest == 0] = 1
        rows, columns = rows / np.sqrt(largest[: len(rows)]), columns / np.sqrt(largest[len(rows) :])
        if largest.min(initial=1) > 1 / 16 and largest.max(initial=1) < 16:
            break
    return rows, columns


def scales_for(magnitudes: Array) -> Array:
    """What brings diagonal entries of these sizes to one, when it multiplies both rows and columns."""
    return np.asarray(1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1)))


def equilibrated_pair(stiffness: Any, mass: Any) -> tuple[Any, Any, Array]:
    """Both with the scales of the first, which come last. Rows and columns share those, to keep any symmetry."""
    scales = np.sqrt(np.multiply(*equilibration(stiffness)))
    return scaled(stiffness, scales, scales), scaled(mass, scales, scales), scales


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """diag(rows) @ matrix @ diag(columns), for a dense or a sparse matrix."""
    if not sparse.issparse(matrix):
        return rows[:, None] * matrix * columns
    matrix = matrix.tocsc()
    entries = np.empty(matrix.nnz, dtype=np.result_type(matrix.dtype, rows, columns))
    for run, within in _column_runs(matrix):
        factors = rows.take(matrix.indices[within]) * np.repeat(
            columns[run], np.diff(matrix.indptr[run.start : run.stop + 1])
        )
        np.multiply(matrix.data[within], factors, out=entries[within])
    return sparse.csc_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def column_maxima(matrix: Any, rows: Array | None = None) -> Array:
    """The largest magnitude in each column, after the rows are multiplied by `rows`."""
    if not sparse.issparse(matrix):
        return np.asarray(np.abs(matrix if rows is None else rows[:, None] * matrix).max(axis=0, initial=0))
    maxima = np.zeros(matrix.shape[1])
    for run, within in _column_runs(matrix):
        sizes = np.abs(matrix.data[within] if rows is None else matrix.data[within] * rows.take(matrix.indices[within]))
        is_filled = np.diff(matrix.indptr[run.start : run.stop + 1]) > 0
        maxima[run][is_filled] = np.maximum.reduceat(sizes, matrix.indptr[run][is_filled] - within.start)
    return maxima


def _column_runs(matrix: sparse.csc_array) -> Iterator[tuple[slice, slice]]:
    """Runs of columns that stay in cache, and where their entries are."""
    count = matrix.shape[1]
    step = 1 + _CACHED_ENTRIES * count // (matrix.nnz + 1)
    for first in range(0, count, step):
        last = min(first + step, count)
        yield slice(first, last), slice(matrix.indptr[first], matrix.indptr[last])
