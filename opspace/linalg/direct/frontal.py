"""Multifrontal factorisation of any matrix in NumPy, which takes fronts of like size together.

Each front [[A, B], [C, D]] sums its entries of the matrix and its children's updates, eliminates A, and passes on
D - C A^-1 B. `fronts.py` describes the method, and `panels.py` does the dense work.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import CACHED_ENTRIES, Array
from .arena import Arena
from .fronts import Fronts
from .panels import Elimination, GeneralElimination, HermitianElimination

_BATCH_OVERHEAD = 2**17  # the entries that take as long as the Python around one batch


class _Batch(NamedTuple):
    """Fronts that are padded to one size. The first `pivots` columns of `positions` are those to eliminate."""

    fronts: Array
    positions: Array
    pivots: int

    def row_starts(self, fronts: Array, places: Array) -> Array:
        """Where these rows of these fronts start, among all the entries of the batch."""
        ranking, side = np.argsort(self.fronts), self.positions.shape[1]
        return np.asarray((ranking[np.searchsorted(self.fronts, fronts, sorter=ranking)] * side + places) * side)


class FrontalFactors:
    """The factors of sign * matrix, plus the elements. Raises `LinAlgError` at a singular front."""

    def __init__(self, fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool) -> None:
        walk = _Walk(fronts, matrix, sign, hermitian)
        self._order, self._positions, self._dtype, self._sign = fronts.order, fronts.positions, walk.dtype, sign
        with np.errstate(all="ignore"):
            self._steps = list(walk.eliminations(fronts.root))

    @property
    def negatives(self) -> int:
        """The number of negative eigenvalues of a Hermitian matrix, by Sylvester's law of inertia."""
        count = sum(elimination.negatives for _, elimination in self._steps)
        return count if self._sign > 0 else len(self._order) - count

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """The solution for a vector of the matrix's own type, or for each column of an array."""
        width = right.size // len(right)
        work = np.zeros((len(right) + 1, width), dtype=self._dtype)  # the last row is for padding
        work[:-1] = self._sign * right.reshape(-1, width)[self._order]
        halfway = []  # kept apart, since a panel may mix its padding with its pivots
        for (_, positions, pivots), elimination in self._steps:
            local = np.zeros((*positions.shape, width), dtype=self._dtype)
            local[:, :pivots] = work.take(positions[:, :pivots], axis=0)
            elimination.forward(local, transposed)
            halfway.append(local[:, :pivots].copy())
            _scatter(work, positions[:, pivots:, None] * width + np.arange(width), local[:, pivots:])
        for (_, positions, pivots), elimination in reversed(self._steps):
            local = work.take(positions, axis=0)
            local[:, :pivots] = halfway.pop()
            elimination.backward(local, transposed)
            work[positions[:, :pivots]], work[-1] = local[:, :pivots], 0
        return work[self._positions[:-1]].reshape(right.shape)


class _Walk:
    """Goes through the tree depth first, so that only the fronts on one path are held at a time."""

    def __init__(self, fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool) -> None:
        self._fronts, self._sign, self._hermitian = fronts, sign, hermitian
        self._columns, self._rows = matrix, None if hermitian else matrix.T.tocsc()
        self.dtype = fronts.dtype_with(matrix)
        self._scratch, self._store = Arena(self.dtype), Arena(self.dtype)

    def eliminations(
        self, chosen: Array, parents: tuple[_Batch, Array] | None = None
    ) -> Iterator[tuple[_Batch, Elimination]]:
        """Eliminate some fronts after their descendants, and add what remains of them to their parents' stack."""
        kind = HermitianElimination if self._hermitian else GeneralElimination
        for batch in self._batches(chosen):
            count, side = batch.positions.shape
            with self._scratch.zeros(count, side, side) as stack:
                yield from self.eliminations(self._fronts.children.of(batch.fronts)[1], (batch, stack))
                self._add_matrix(batch, stack)
                self._add_elements(batch, stack)
                elimination = kind(stack, batch.pivots, self._store)
                if parents is not None:
                    owners = self._fronts.parents[batch.fronts, None]
                    places = self._places(owners, batch.positions[:, batch.pivots :], parents[0].pivots)
                    starts = parents[0].row_starts(owners, places)
                    for rows, columns, values in elimination.complement(stack):
                        _scatter(parents[1], starts[:, rows, None] + places[:, None, columns], values)
            yield batch, elimination

    def _batches(self, chosen: Array) -> Iterator[_Batch]:
        starts, rim_starts, size = self._fronts.starts, self._fronts.rim_starts, self._fronts.size
        pivots, rims = starts[chosen + 1] - starts[chosen], rim_starts[chosen + 1] - rim_starts[chosen]
        for group in _like_sized(pivots, rims):
            fronts, own, rim = chosen[group, None], np.arange(pivots[group].max()), np.arange(rims[group].max())
            first = np.where(own < pivots[group, None], starts[fronts] + own, size)
            keys = self._fronts.rim_keys.take(rim_starts[fronts] + rim, mode="clip")
            second = np.where(rim < rims[group, None], keys - fronts * size, size)
            yield _Batch(chosen[group], np.hstack([first, second]), len(own))

    def _places(self, owners: Array, positions: Array, pivots: int) -> Array:
        """Where positions stand in their fronts, if those have room for this many pivots. Padding gets place 0."""
        fronts, owners = self._fronts, np.broadcast_to(owners, positions.shape)
        places = np.where(positions < fronts.size, positions - fronts.starts[owners], 0)
        on_rim = (positions >= fronts.starts[owners + 1]) & (positions < fronts.size)
        found = np.searchsorted(fronts.rim_keys, owners[on_rim] * fronts.size + positions[on_rim])
        places[on_rim] = found - fronts.rim_starts[owners[on_rim]] + pivots
        return places

    def _add_matrix(self, batch: _Batch, stack: Array) -> None:
        """The rows of the pivots from the diagonal on and, unless they are its mirror image, their columns."""
        slots, places = np.nonzero(batch.positions[:, : batch.pivots] == self._fronts.size)
        stack[slots, places, places] = 1
        if self._columns.nnz:
            slots, near, far, values = self._lines(batch, self._columns if self._rows is None else self._rows)
            stack[slots, near, far] += values.conj() if self._rows is None else values
        if self._columns.nnz and self._rows is not None:
            slots, near, far, values = self._lines(batch, self._columns)
            stack[slots, far, near] += values * (far > near)

    def _lines(self, batch: _Batch, matrix: sparse.csc_array) -> tuple[Array, Array, Array, Array]:
        """The entries of the pivots' columns from the diagonal on: which front, the column, the row, the value."""
        slots, places = np.nonzero(batch.positions[:, : batch.pivots] < self._fronts.size)
        own = batch.positions[slots, places]
        lines = matrix[:, self._fronts.order[own]]
        counts, reached = np.diff(lines.indptr), self._fronts.positions.take(lines.indices)
        kept = np.flatnonzero(reached >= np.repeat(own, counts))
        slots, places = np.repeat(slots, counts)[kept], np.repeat(places, counts)[kept]
        return (
            slots,
            places,
            self._places(batch.fronts[slots], reached[kept], batch.pivots),
            self._sign * lines.data[kept],
        )

    def _add_elements(self, batch: _Batch, stack: Array) -> None:
        owners, chosen = self._fronts.owned.of(batch.fronts)
        if not len(chosen):
            return
        numbers, scales, rows, columns, values = self._fronts.elements
        places = self._places(owners[:, None], self._fronts.positions[numbers[chosen]], batch.pivots)
        starts, scales = batch.row_starts(owners[:, None], places), scales[chosen]
        values = values[chosen] * scales.take(rows, axis=1) * scales.take(columns, axis=1)
        targets = starts.take(rows, axis=1) + places.take(columns, axis=1)
        if self._hermitian:  # an entry that falls below the diagonal stands for its mirror image
            mirrored = starts.take(columns, axis=1) + places.take(rows, axis=1)
            values = np.where(mirrored < targets, values.conj(), values) if np.iscomplexobj(values) else values
            targets = np.minimum(targets, mirrored)
        _scatter(stack, targets, values)


def _scatter(array: Array, targets: Array, values: Array) -> None:
    """Add values at flat indices, which may repeat."""
    np.add.at(array.ravel(), targets.ravel(), values.astype(array.dtype, copy=False).ravel())


def _like_sized(pivots: Array, rims: Array) -> Iterator[Array]:
    """Groups that are split until they fit in cache, and padding them costs less than a further batch."""
    pending = [np.arange(len(pivots))] if len(pivots) else []
    while pending:
        group = pending.pop()
        own, rim = pivots[group], rims[group]
        padded = len(group) * int(own.max() + rim.max()) ** 2
        if len(group) == 1 or padded <= min(CACHED_ENTRIES, np.square(own + rim).sum() + _BATCH_OVERHEAD):
            yield group
        else:
            ranked = group[np.argsort(own if np.ptp(own) > np.ptp(rim) else rim, kind="stable")]
            pending += [ranked[: len(group) // 2], ranked[len(group) // 2 :]]
