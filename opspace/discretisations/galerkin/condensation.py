"""Static condensation of large cells, whose matrices are never assembled.

With the bubbles i of a cell and its other modes s, only S = K_ss - K_si K_ii^-1 K_is goes into a sparse matrix. That
saves most of the work of a Jacobian at a high degree, which is otherwise spent in moving its entries about.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import CACHED_ENTRIES, TINY, Array, length, runs_of
from ...domains.cells import Boundary
from ...errors import SingularProblemError
from ...limits import check_memory
from ...linalg.maps import LinearMap, times
from ...threads import in_parallel, runs_for_threads
from ..structure import Cost, Leftover, Solver, Square
from .assembly import Assembly

_STABLE = 1e-9  # the residual of a cell's own inverse, above which its bubbles need pivots from outside
_SECONDS_PER_ENTRY = 5e-8, 5e-9  # of the cells' matrices, to factorise and to iterate; from flows at degree 12

Finish = Callable[[sparse.csr_array], sparse.csr_array]


class _Factors(NamedTuple):
    """For a run of cells: K_ii^-1, K_ii^-1 K_is and K_si."""

    run: slice
    inverse: Array
    upper: Array
    lower: Array


def condensed(
    assembly: Assembly, structure: Square, finish: Finish, operator: LinearMap, checked: bool
) -> Solver | None:
    """None if the bubbles cannot be eliminated first. `finish` gives a sum over the cells its ties and its rows."""
    with suppress(np.linalg.LinAlgError, SingularProblemError):
        return _Condensed(assembly, structure, finish, operator, checked) if operator.blocks else None
    return None


class _Condensed(Solver):
    """Every cell counts the multipliers among its other modes. In the sparse matrix, the bubbles are fixed at zero."""

    def __init__(
        self, assembly: Assembly, structure: Square, finish: Finish, operator: LinearMap, checked: bool
    ) -> None:
        blocks_of = operator.blocks
        assert blocks_of is not None
        size, modes, count = len(structure.is_fixed), assembly.dofs.size, structure.multipliers
        numbers, is_bubble = _bubbles(assembly)
        self._bubbles, others = numbers[:, is_bubble], numbers[:, ~is_bubble]
        self._others = np.hstack([others, np.tile(np.arange(modes, size), (len(numbers), 1))])
        is_inner, is_live = np.isin(np.arange(size), self._bubbles), ~structure.is_fixed[self._bubbles]
        rest = sparse.coo_array((size, size) if operator.rest is None else operator.rest)
        is_touched, is_border = is_inner[rest.row] | is_inner[rest.col], np.maximum(rest.row, rest.col) >= modes
        is_masking = (rest.row == rest.col) & structure.is_fixed[rest.row]
        is_reaching = is_touched & ~is_border & ~is_masking & (rest.data != 0)
        if is_reaching.any() and assembly.ties is not None:
            raise np.linalg.LinAlgError("tied terms on the facets reach the bubbles")
        from_facets = _within_cells(numbers, rest, is_reaching, is_inner)
        forces, functionals = rest.tocsr()[:, modes:].toarray(), rest.tocsr()[modes:].toarray().T
        check_memory("the Jacobian", 8 * numbers.size * numbers.shape[1])
        order, split = np.argsort(~is_bubble, kind="stable"), np.count_nonzero(is_bubble)

        def eliminated(run: slice) -> tuple[_Factors, Array]:
            blocks = blocks_of(np.arange(len(numbers))[run])
            if from_facets.nnz:
                blocks = blocks + from_facets[run].toarray().reshape(blocks.shape)
            blocks = blocks.take(order, axis=1).take(order, axis=2)
            cells, dead = np.nonzero(~is_live[run])
            blocks[cells, dead], blocks[cells, :, dead] = 0, 0
            blocks[cells, dead, dead] = 1
            live, own = is_live[run, :, None], self._bubbles[run]
            inverse = _inverse(blocks[:, :split, :split])
            upper = inverse @ np.concatenate([blocks[:, :split, split:], forces[own] * live], axis=2)
            lower = np.concatenate([blocks[:, split:, :split], (functionals[own] * live).mT], axis=1)
            complement = np.pad(blocks[:, split:, split:], [(0, 0), (0, count), (0, count)]) - lower @ upper
            return _Factors(run, inverse, upper, lower), complement

        runs = list(runs_of(max(CACHED_ENTRIES // len(order) ** 2, 1), len(numbers)))
        shares = in_parallel(lambda share: list(map(eliminated, runs[share])), runs_for_threads(len(runs)))
        self._factors, complements = zip(*chain(*shares), strict=True)
        self._ties, self._is_kept = assembly.ties, ~(structure.is_fixed | is_inner)
        matrix = finish(_summed(np.concatenate(complements), self._others, size, assembly))
        matrix = matrix + sparse.coo_array((rest.data * ~is_touched, rest.coords), rest.shape).tocsr()
        reduced = replace(structure, is_fixed=structure.is_fixed | is_inner)
        self._is_inner = is_inner
        self._solver = reduced.solver(LinearMap.of(matrix + sparse.diags_array(1.0 * is_inner)), checked)
        entries = numbers.size * numbers.shape[1]
        self.cost = Cost(
            *(own + rate * entries for own, rate in zip(self._solver.cost, _SECONDS_PER_ENTRY, strict=True))
        )

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        within, reduced = self._reduced(right)
        solution = self._solver(reduced, reduction)
        whole = solution.copy()
        if self._ties is not None:
            whole[: self._ties.shape[0]] = self._ties @ whole[: self._ties.shape[0]]
        for (run, _, upper, _), own in zip(self._factors, within, strict=True):
            solution[self._bubbles[run]] = (own - times(upper, whole[self._others[run], None]))[..., 0]
        return solution

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        return self._solver.leftover(self._reduced(residual)[1], vector * ~self._is_inner)

    def _reduced(self, right: Array) -> tuple[list[Array], Array]:
        """The bubbles as they would be alone, and the right side of the other modes."""
        within = [times(inverse, right[self._bubbles[run], None]) for run, inverse, _, _ in self._factors]
        loads = np.concatenate([times(each.lower, own) for each, own in zip(self._factors, within, strict=True)])
        total = np.zeros(len(right), dtype=loads.dtype)
        np.add.at(total, self._others.ravel(), loads.ravel())
        if self._ties is not None:
            total[: self._ties.shape[0]] = total[: self._ties.shape[0]] @ self._ties.conj()
        return within, right * ~self._is_inner - total * self._is_kept


def _bubbles(assembly: Assembly) -> tuple[Array, Array]:
    """The modes of each cell in a row, and which columns have those that vanish on all its sides."""
    dofs, cells = assembly.dofs, assembly.cells
    numbers = dofs.numbers.reshape(-1, len(cells.cells)).T
    is_own = np.bincount(numbers.ravel()) == 1
    if len(cells.facets):
        is_own[dofs.numbers_on(Boundary(dofs.domain, cells.facet_cells, cells.facet_sides))] = False
    return numbers, is_own[numbers].all(axis=0)


def _within_cells(numbers: Array, rest: sparse.coo_array, chosen: Array, is_inner: Array) -> sparse.csr_array:
    """Entries that have a bubble, such as a nonlinear flux on a facet gives, as a row for the matrix of each cell."""
    (count, width), (rows, columns, values) = numbers.shape, (each[chosen] for each in (*rest.coords, rest.data))
    if not len(values):
        return sparse.csr_array((count, width**2))
    owners, cells = np.zeros(len(is_inner), dtype=int), np.repeat(np.arange(count), width)
    owners[numbers.ravel()] = cells
    places = sparse.csr_array((np.tile(np.arange(1, width + 1), count), (cells, numbers.ravel())))
    own = owners[np.where(is_inner[rows], rows, columns)]
    first, second = (np.ravel(places[own, each]) - 1 for each in (rows, columns))
    if min(first.min(), second.min()) < 0:
        raise np.linalg.LinAlgError("terms on the sides join the bubbles of a cell to its neighbour")
    return sparse.csr_array((values, (own, first * width + second)), (count, width**2))


def _inverse(blocks: Array) -> Array:
    """Scaled first, since the modes of a pressure and a velocity differ in size."""
    scales = np.abs(blocks).max(axis=2, keepdims=True, initial=TINY) ** -0.5
    scaled = scales * blocks * scales.mT
    inverse, probe = np.linalg.inv(scaled), np.cos(np.arange(blocks.shape[1]))[:, None]
    if not length((scaled @ (inverse @ probe) - probe).ravel()) <= _STABLE * length(probe.ravel()):
        raise np.linalg.LinAlgError("the bubbles of a cell are nearly singular")
    return np.asarray(scales * inverse * scales.mT)


def _summed(blocks: Array, numbers: Array, size: int, assembly: Assembly) -> sparse.csr_array:
    is_used = np.pad(assembly.is_used, (0, size - assembly.dofs.size), constant_values=True)
    kept, numbers = is_used[numbers][:, :, None] & is_used[numbers][:, None], numbers.astype(np.int32)
    rows, columns = (np.broadcast_to(each, kept.shape)[kept] for each in (numbers[:, :, None], numbers[:, None]))
    return sparse.csr_array((blocks[kept], (rows, columns)), (size, size))
