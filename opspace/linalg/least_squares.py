"""Sparse least squares by a frontal QR factorisation, which does not square the condition number.

A dense front sweeps along the band of the matrix. A few *wide* rows, such as those of a normal derivative,
would fill all of R; but beyond the front every row is a combination of them, so only that combination is
stored.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, qr, solve_triangular
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..arrays import EPSILON, TINY, Array, length, share
from ..errors import SingularProblemError
from ..limits import check_memory
from .direct.factorise import Inverse, factorisations, pivoted_lu
from .iteration import Solved
from .maps import times
from .scaling import scaled

_LEAST_PANEL = 96  # columns; a round choice: wider fronts take fewer turns in Python, but hold more zeros
_RIDGE = 1e-14  # keeps a Gram matrix definite where rounding would not


class Ordering(NamedTuple):
    """Which rows to treat as wide, and the order of the columns: None for the Cuthill-McKee order."""

    wide: Array
    order: Array | None


class _Front(NamedTuple):
    """It eliminates the columns start:stop, holds those up to `end`, and takes in the rows `entering`."""

    start: int
    stop: int
    end: int
    entering: Array
    active: Array  # the wide rows that have entered, and reach beyond the end
    height: int

    @property
    def width(self) -> int:
        return self.end - self.start + len(self.active)


class LeastSquares:
    """Minimises |A x - b| for a matrix of full column rank, in whichever of the orderings needs least memory."""

    def __init__(self, matrix: sparse.csc_array, orderings: Sequence[Ordering]) -> None:
        lengths = np.sqrt(abs(matrix).power(2).sum(axis=0))
        scales = 1 / np.where(lengths > 0, lengths, 1)
        by_rows = scaled(matrix, np.ones(matrix.shape[0]), scales).tocsr()
        order, self._fronts = min((_plan(by_rows, *layout) for layout in orderings), key=lambda plan: _stored(plan[1]))
        check_memory("least squares at this degree", matrix.dtype.itemsize * _stored(self._fronts))
        self._matrix, self._scales, self._places = by_rows[:, order], scales, np.argsort(order)
        self._columns = self._matrix.tocsc()
        self._geqrt, self._gemqrt = get_lapack_funcs(("geqrt", "gemqrt"), dtype=matrix.dtype)
        enough_rows = all(front.height >= front.stop - front.start for front in self._fronts)
        self._factors = list(self._factorise()) if enough_rows else []
        if not enough_rows or not self._has_full_rank():
            raise _rank_deficient()

    def solve(self, right: Array) -> Solved:
        """The minimiser, after two steps of refinement."""
        solution = self._substitute(right)
        for _ in range(2):
            correction = self._substitute(right - self._matrix @ solution)
            solution = solution + correction
        residual = share(length(right - self._matrix @ solution), length(right))
        # The correction misses the rounding of the entries themselves, so a sample of its effect is added.
        noise = EPSILON * (abs(self._matrix) @ np.abs(solution)) * np.random.default_rng(0).choice([-1, 1], len(right))
        correction = correction + self._substitute(noise)
        return Solved(solution[self._places] * self._scales, residual, correction[self._places] * self._scales)

    def unrefined(self, right: Array) -> Array:
        """The minimiser, for a caller that refines it."""
        return np.asarray(self._substitute(right)[self._places] * self._scales)

    def _has_full_rank(self) -> bool:
        """A null vector is exactly what cannot be recovered from its image."""
        probe = np.random.default_rng(0).standard_normal(self._matrix.shape[1])
        try:
            with np.errstate(all="ignore"):
                return length(self._substitute(self._matrix @ probe) - probe) <= 1e-3
        except np.linalg.LinAlgError:
            return False

    def _factorise(self) -> Iterator[tuple[Array, Array]]:
        carried, combination, earlier, reached = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, dtype=int), 0
        for plan in self._fronts:
            start, stop, end, entering, active, _ = plan
            front = np.zeros((plan.height, plan.width), dtype=self._matrix.dtype, order="F")
            old, new, window = front[: len(carried)], front[len(carried) :], end - start
            old[:, : reached - start] = carried
            old[:, reached - start : window] = combination @ self._columns[:, reached:end][earlier].toarray()
            old[:, window + np.flatnonzero(np.isin(active, earlier))] = combination[:, np.isin(earlier, active)]
            new[:, :window] = self._matrix[entering][:, start:end].toarray()
            new[:, window:] = entering[:, None] == active
            packed, reflectors, _ = self._geqrt(min(64, *front.shape), front, overwrite_a=True)
            yield packed, reflectors
            rest = np.triu(packed[stop - start : min(front.shape), stop - start :])
            carried, combination, earlier, reached = rest[:, : end - stop], rest[:, end - stop :], active, end

    def _substitute(self, right: Array) -> Array:
        is_complex = self._matrix.dtype.kind == "c"
        if np.iscomplexobj(right) and not is_complex:
            return self._substitute(right.real) + 1j * self._substitute(right.imag)
        solution = np.zeros(self._matrix.shape[1], dtype=self._matrix.dtype)
        carried = solution[:0]
        for front, (packed, reflectors) in zip(self._fronts, self._factors, strict=True):
            part, kept = np.concatenate([carried, right[front.entering]])[:, None], min(packed.shape)
            rotated = self._gemqrt(packed[:, :kept], reflectors, part, trans="C" if is_complex else "T")[0]
            solution[front.start : front.stop], carried = np.split(rotated[:kept, 0], [front.stop - front.start])
        beyond, reached = np.zeros(len(right), dtype=solution.dtype), len(solution)
        for (start, stop, end, _, active, _), (packed, _) in zip(self._fronts[::-1], self._factors[::-1], strict=True):
            passed, pivots, reached = self._columns[:, end:reached].tocoo(), stop - start, end
            np.add.at(beyond, passed.row, passed.data * solution[end + passed.col])
            known = packed[:pivots, pivots:] @ np.concatenate([solution[stop:end], beyond[active]])
            solution[start:stop] = solve_triangular(
                packed[:pivots, :pivots], solution[start:stop] - known, check_finite=False
            )
        return solution


def pseudo_inverse(matrix: Array) -> Inverse:
    """What minimises |A x - b| for a small dense matrix of full column rank."""
    scales = 1 / np.maximum(np.linalg.norm(matrix, axis=0), TINY)
    orthogonal, triangular = qr(matrix * scales, mode="economic", check_finite=False)
    if len(matrix) < len(scales) or np.abs(triangular.diagonal()).min() < 4 * EPSILON:
        raise _rank_deficient()
    inverse = scales[:, None] * solve_triangular(triangular, orthogonal.conj().T, check_finite=False)
    return lambda right: times(inverse, right[:, None])[:, 0]


def normal_equations(matrix: sparse.csc_array, tree_of: Callable[[sparse.csc_array], Array | None]) -> Inverse:
    """What minimises |A x - b|, for a basis A whose Gram matrix is sparse. `tree_of` dissects that."""
    if matrix.shape[0] == matrix.shape[1] and (exact := pivoted_lu(matrix)):
        return exact
    scales = 1 / np.sqrt(matrix.power(2).sum(axis=0))
    matrix = scaled(matrix, np.ones(matrix.shape[0]), scales)
    gram = (matrix.T @ matrix + _RIDGE * sparse.eye_array(len(scales))).tocsc()
    inverse = next(factorisations(gram, tree_of(gram)))

    def solve(right: Array) -> Array:
        solution = np.zeros(len(scales))
        for _ in range(3):  # refinement wins back what the normal equations lose
            solution = solution + inverse(matrix.T @ (right - matrix @ solution))
        return np.asarray(solution * scales)

    return solve


def _rank_deficient() -> SingularProblemError:
    return SingularProblemError(
        "the problem is singular to working precision: the equations and conditions leave a null space. "
        "A facet may lack a condition, or one such as Integral * u == 0 may be needed."
    )


def _stored(fronts: Sequence[_Front]) -> int:
    return sum(front.height * front.width for front in fronts)


def _narrow_order(banded: sparse.csr_array) -> Array:
    """The columns in the Cuthill-McKee order of the graph that joins each row to its columns."""
    pattern = sparse.csr_array((np.ones(banded.nnz), banded.indices, banded.indptr), shape=banded.shape)
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    order = reverse_cuthill_mckee(sparse.csr_matrix(graph), symmetric_mode=True)
    return np.asarray(order[order < banded.shape[1]])


def _plan(matrix: sparse.csr_array, wide: Array, order: Array | None) -> tuple[Array, list[_Front]]:
    """The order of the columns, and the fronts that follow from it."""
    order = _narrow_order(matrix[np.flatnonzero(~wide)]) if order is None else order
    places, rows = np.argsort(order)[matrix.indices], np.flatnonzero(np.diff(matrix.indptr))
    firsts, lasts = np.zeros((2, len(wide)), dtype=int)
    firsts[rows], lasts[rows] = (extreme.reduceat(places, matrix.indptr[rows]) for extreme in (np.minimum, np.maximum))
    rows = rows[np.argsort(firsts[rows], kind="stable")]
    firsts = firsts[rows]
    fronts, active, start, end, carried = [], rows[:0], 0, 0, 0
    while start < len(order):
        # A front works on all the rows that it carries, so it should eliminate a fair share as many columns.
        stop = min(start + max(_LEAST_PANEL, carried // 2), len(order))
        entering = rows[slice(*np.searchsorted(firsts, [start, stop]))]
        end = max(end, stop, int(lasts[entering[~wide[entering]]].max(initial=0)) + 1)
        active = np.concatenate([active, entering[wide[entering]]])
        active = active[lasts[active] >= end]
        fronts.append(front := _Front(start, stop, end, entering, active, carried + len(entering)))
        start, carried = stop, max(min(front.height, front.width) - (stop - start), 0)
    return order, fronts
