"""Sparse least squares by a frontal QR factorisation, which does not square the condition number.

A dense front sweeps along the band of the matrix. A few `wide` rows, such as those of a normal derivative,
would fill all of R; but beyond the front every row is a combination of them, so only that combination is
stored (Olver and Townsend, SIAM Review 55, 2013).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, solve_triangular
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arguments import Array
from ..errors import InvalidValueError, SingularProblemError
from .direct import scaled
from .iteration import Solved

_LEAST_PANEL = 96
_MAX_STORED = 10**9


class _Front(NamedTuple):
    """It eliminates the columns start:stop and reaches to `end`, with the banded rows before `last_row`."""

    start: int
    stop: int
    end: int
    last_row: int
    height: int


class LeastSquares:
    """Minimises |A x - b| for a matrix of full column rank. `order` suggests an order of the columns."""

    def __init__(self, matrix: sparse.csc_array, wide: Array, order: Array) -> None:
        lengths = np.sqrt(abs(matrix).power(2).sum(axis=0))
        self._scales = 1 / np.where(lengths > 0, lengths, 1)
        self._matrix = scaled(matrix, np.ones(len(wide)), self._scales).tocsr()
        present = np.diff(self._matrix.indptr) > 0
        self._wide_rows, banded_rows = np.flatnonzero(wide & present), np.flatnonzero(~wide & present)
        banded = self._matrix[banded_rows]
        plans = [_plan(banded, columns, len(self._wide_rows)) for columns in (order, _narrow_order(banded))]
        self._order, rows, self._fronts = min(plans, key=lambda plan: self._stored(plan[2]))
        if (stored := self._stored(self._fronts)) > _MAX_STORED:
            raise InvalidValueError(f"least squares at this degree would need {8e-9 * stored:.0f} GB; lower the degree")
        self._banded_rows = banded_rows[rows]
        self._wide = self._matrix[self._wide_rows][:, self._order].tocsc()
        self._geqrt, self._gemqrt = get_lapack_funcs(("geqrt", "gemqrt"), dtype=matrix.dtype)
        # A null vector is exactly what cannot be recovered from its image.
        probe = np.random.default_rng(0).standard_normal(matrix.shape[1])
        if all(front.height >= front.stop - front.start for front in self._fronts):
            self._factors = list(self._factorise(banded[rows][:, self._order]))
            if all(
                np.diagonal(packed)[: front.stop - front.start].all()
                for front, (packed, _) in zip(self._fronts, self._factors, strict=True)
            ):
                with np.errstate(all="ignore"):
                    if np.linalg.norm(self._substitute(self._matrix @ probe) - probe) <= 1e-3:
                        return
        raise SingularProblemError(
            "the problem is singular to working precision: the equations and conditions leave a null space. "
            "A facet may lack a condition, or one such as Integral * u == 0 may be needed."
        )

    def solve(self, right: Array) -> Solved:
        """The minimiser, after one step of refinement."""
        scale = np.abs(right).max() or 1.0
        solution = self._substitute(right / scale)
        correction = self._substitute(right / scale - self._matrix @ solution)
        solution = solution + correction
        residual = np.linalg.norm(right / scale - self._matrix @ solution) / (np.linalg.norm(right / scale) or 1.0)
        return Solved(solution * self._scales * scale, float(residual), correction * self._scales * scale)

    def _stored(self, fronts: list[_Front]) -> int:
        return sum(front.height * (front.end - front.start + len(self._wide_rows)) for front in fronts)

    def _factorise(self, banded: sparse.csr_array) -> Iterator[tuple[Array, Array]]:
        count, first_row, reached = len(self._wide_rows), 0, 0
        carried, combination = np.zeros((count, 0)), np.eye(count)
        for start, stop, end, last_row, height in self._fronts:
            front = np.zeros((height, end - start + count), dtype=banded.dtype, order="F")
            front[: len(carried), : reached - start] = carried
            front[: len(carried), reached - start : end - start] = combination @ self._wide[:, reached:end].toarray()
            front[: len(carried), end - start :] = combination
            front[len(carried) :, : end - start] = banded[first_row:last_row, start:end].toarray()
            packed, reflectors, _ = self._geqrt(min(64, *front.shape), front, overwrite_a=True)
            yield packed, reflectors
            rest = np.triu(packed[stop - start : min(front.shape), stop - start :])
            carried, combination, first_row, reached = (rest[:, : end - stop], rest[:, end - stop :], last_row, end)

    def _substitute(self, right: Array) -> Array:
        if np.iscomplexobj(right) and self._matrix.dtype.kind != "c":
            return self._substitute(right.real) + 1j * self._substitute(right.imag)
        right = right.astype(self._matrix.dtype)
        carried, banded, first_row = right[self._wide_rows], right[self._banded_rows], 0
        solution = np.zeros(len(self._order), dtype=right.dtype)
        for front, (packed, reflectors) in zip(self._fronts, self._factors, strict=True):
            part, kept = (np.concatenate([carried, banded[first_row : front.last_row]])[:, None], min(packed.shape))
            rotated = self._gemqrt(packed[:, :kept], reflectors, part, trans="C" if right.dtype.kind == "c" else "T")[0]
            solution[front.start : front.stop], carried = np.split(rotated[:kept, 0], [front.stop - front.start])
            first_row = front.last_row
        beyond, reached = np.zeros(len(self._wide_rows), dtype=right.dtype), len(solution)
        for (start, stop, end, *_), (packed, _) in zip(self._fronts[::-1], self._factors[::-1], strict=True):
            beyond, reached, pivots = (beyond + self._wide[:, end:reached] @ solution[end:reached], end, stop - start)
            known = packed[:pivots, pivots:] @ np.concatenate([solution[stop:end], beyond])
            solution[start:stop] = solve_triangular(
                packed[:pivots, :pivots], solution[start:stop] - known, check_finite=False
            )
        return solution[np.argsort(self._order)]


def _narrow_order(banded: sparse.csr_array) -> Array:
    """The columns in the Cuthill-McKee order of the graph that joins each row to its columns."""
    pattern = sparse.csr_array((np.ones(banded.nnz), banded.indices, banded.indptr), shape=banded.shape)
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)
    return np.asarray(order[order < banded.shape[1]])


def _plan(banded: sparse.csr_array, order: Array, wide: int) -> tuple[Array, Array, list[_Front]]:
    """The order of the columns, that of the rows, and the fronts that follow from them."""
    places, size = np.argsort(order)[banded.indices], len(order)
    firsts, lasts = (extreme.reduceat(places, banded.indptr[:-1]) for extreme in (np.minimum, np.maximum))
    rows = np.argsort(firsts, kind="stable")
    firsts, reaches = firsts[rows], np.concatenate([[0], np.maximum.accumulate(lasts[rows]) + 1])
    fronts, start, end, first_row, carried = [], 0, 0, 0, wide
    while start < size:
        # A front works on all the rows that it carries, so it should eliminate about as many columns.
        stop = min(start + max(_LEAST_PANEL, carried), size)
        last_row = int(np.searchsorted(firsts, stop))
        end, height = max(end, stop, int(reaches[last_row])), carried + last_row - first_row
        fronts.append(_Front(start, stop, end, last_row, height))
        start, first_row, carried = stop, last_row, max(min(height, end - start + wide) - (stop - start), 0)
    return order, rows, fronts
