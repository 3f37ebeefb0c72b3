"""Dense elimination in a stack of fronts, a panel of pivots at a time.

Each panel keeps an explicit inverse, so all the work is NumPy's matrix product. Pivots are exchanged only
within a panel, so callers must check their residuals.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, even_runs
from .arena import Arena

_PANEL = 96  # pivots; a round choice: wider panels give faster products, but dearer inverses


class Elimination(ABC):
    """Eliminates the first `pivots` unknowns of each front, and overwrites those rows and columns.

    It raises `LinAlgError` at a singular panel. `forward` and `backward` work in place, on an array with
    one row for each unknown of each front, and one column for each right side.
    """

    negatives = 0

    def __init__(self, fronts: Array, pivots: int, store: Arena) -> None:
        self._pivots = pivots
        self._panels = [(run, *self._factorise(fronts, run, store)) for run in _runs(0, pivots, _PANEL)]

    @abstractmethod
    def _factorise(self, fronts: Array, run: slice, store: Arena) -> tuple[Array, Array, Array]:
        """Bring one panel up to date, and give what the solves need of it."""

    @abstractmethod
    def complement(self, fronts: Array) -> Iterator[tuple[slice, slice, Array]]:
        """The Schur complements in strips: rows and columns among the unknowns that are left, and the entries there."""

    @abstractmethod
    def forward(self, vectors: Array, transposed: bool) -> None:
        """Solve with the lower factor of the matrix, or of its transpose."""

    @abstractmethod
    def backward(self, vectors: Array, transposed: bool) -> None:
        """Solve with the upper factor."""

    def _strips(self, fronts: Array) -> list[slice]:
        size = fronts.shape[1] - self._pivots
        return _runs(0, size, min(max(size // 6, 40), 256))


class HermitianElimination(Elimination):
    """Reads upper triangles alone. A panel [A, B] keeps G, W and signs S with G A G^H = S and W = G B."""

    def __init__(self, fronts: Array, pivots: int, store: Arena) -> None:
        self._signs = np.ones((len(fronts), pivots, 1))
        super().__init__(fronts, pivots, store)

    def _factorise(self, fronts: Array, run: slice, store: Arena) -> tuple[Array, Array, Array]:
        rows, width = self._updated(fronts, run, run.start), run.stop - run.start
        root = store.empty(len(fronts), width, width)
        try:
            _invert_triangles(np.linalg.cholesky(_adjoint(rows[:, :, :width])), root)
        except np.linalg.LinAlgError:
            root[:], self._signs[:, run, 0] = _indefinite_root(rows[:, :, :width])
            self.negatives += int(np.count_nonzero(self._signs[:, run] < 0))
        fronts[:, run, run.stop :] = coupling = _kept_product(root, rows[:, :, width:], store)
        return root, coupling, self._signs[:, run]

    def complement(self, fronts: Array) -> Iterator[tuple[slice, slice, Array]]:
        for strip in self._strips(fronts):
            rows = slice(self._pivots + strip.start, self._pivots + strip.stop)
            yield strip, slice(strip.start, None), self._updated(fronts, rows, self._pivots)

    def forward(self, vectors: Array, transposed: bool) -> None:
        for run, root, coupling, signs in self._panels:
            root, coupling = (root.conj(), coupling.conj()) if transposed else (root, coupling)
            vectors[:, run] = own = signs * (root @ vectors[:, run])
            vectors[:, run.stop :] -= (coupling.mT @ own.conj()).conj()

    def backward(self, vectors: Array, transposed: bool) -> None:
        for run, root, coupling, signs in reversed(self._panels):
            root, coupling = (root.conj(), coupling.conj()) if transposed else (root, coupling)
            own = vectors[:, run] - signs * (coupling @ vectors[:, run.stop :])
            vectors[:, run] = (root.mT @ own.conj()).conj()

    def _updated(self, fronts: Array, run: slice, done: int) -> Array:
        """Some rows from the diagonal on, after `done` pivots."""
        left = fronts[:, :done, run] * self._signs[:, :done] if self.negatives else fronts[:, :done, run]
        return _less_product(fronts[:, run, run.start :], _adjoint(left), fronts[:, :done, run.start :])


class GeneralElimination(Elimination):
    """A panel with rows [A, B] and columns [A, C] keeps A^-1, A^-1 B and C."""

    def _factorise(self, fronts: Array, run: slice, store: Arena) -> tuple[Array, Array, Array]:
        done, rest, width = slice(run.start), slice(run.stop, None), run.stop - run.start
        rows = _less_product(fronts[:, run, run.start :], fronts[:, run, done], fronts[:, done, run.start :])
        inverse = np.linalg.inv(rows[:, :, :width])
        fronts[:, run, rest] = upper = _kept_product(inverse, rows[:, :, width:], store)
        lower = store.empty(*upper.mT.shape)
        fronts[:, rest, run] = lower[:] = _less_product(
            fronts[:, rest, run], fronts[:, rest, done], fronts[:, done, run]
        )
        return inverse, upper, lower

    def complement(self, fronts: Array) -> Iterator[tuple[slice, slice, Array]]:
        done, rest = slice(self._pivots), slice(self._pivots, None)
        for strip in self._strips(fronts):
            rows = fronts[:, rest][:, strip]
            yield strip, slice(None), _less_product(rows[:, :, rest], rows[:, :, done], fronts[:, done, rest])

    def forward(self, vectors: Array, transposed: bool) -> None:
        for run, inverse, upper, lower in self._panels:
            if not transposed:
                vectors[:, run] = inverse @ vectors[:, run]
            vectors[:, run.stop :] -= (upper.mT if transposed else lower) @ vectors[:, run]

    def backward(self, vectors: Array, transposed: bool) -> None:
        for run, inverse, upper, lower in reversed(self._panels):
            vectors[:, run] -= (lower.mT if transposed else upper) @ vectors[:, run.stop :]
            if transposed:
                vectors[:, run] = inverse.mT @ vectors[:, run]


def _invert_triangles(lower: Array, inverse: Array) -> None:
    """By halves, which is several times faster than np.linalg.inv."""
    half = lower.shape[1] // 2
    if half < 3 or lower.size <= 1024:
        inverse[:] = np.linalg.inv(lower)
    else:
        first, second = inverse[:, :half, :half], inverse[:, half:, half:]
        _invert_triangles(lower[:, :half, :half], first)
        _invert_triangles(lower[:, half:, half:], second)
        inverse[:, half:, :half], inverse[:, :half, half:] = -second @ (lower[:, half:, :half] @ first), 0


def _indefinite_root(blocks: Array) -> tuple[Array, Array]:
    """G and signs with G A G^H = diag(signs), from the upper triangles of Hermitian blocks."""
    values, vectors = np.linalg.eigh(blocks, "U")
    if not values.all():
        raise np.linalg.LinAlgError("a panel is singular")
    return _adjoint(vectors) / np.sqrt(np.abs(values))[:, :, None], np.sign(values)


def _kept_product(left: Array, right: Array, store: Arena) -> Array:
    return np.matmul(left, right, out=store.empty(*right.shape))


def _less_product(block: Array, left: Array, right: Array) -> Array:
    if not left.shape[2]:
        return block
    product = left @ right
    return np.subtract(block, product, out=product)


def _adjoint(blocks: Array) -> Array:
    return blocks.conj().mT


def _runs(first: int, last: int, longest: int) -> list[slice]:
    """Runs of about equal length."""
    return even_runs(first, last, -((first - last) // longest))
