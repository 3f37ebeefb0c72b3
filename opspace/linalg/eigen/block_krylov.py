"""The eigenvalues of A x = lambda M x nearest to a shift, by block Arnoldi on (A - shift M)^-1 M.

With T = (A - shift M)^-1 M, it grows an orthonormal basis V a block at a time, so that

    T V = V H + W R,

where W is the next block. An eigenpair (theta, y) of H gives lambda = shift + 1 / theta and x = V y, with the residual
|R y|. It is a standard method, and follows none of the papers.

ARPACK works on one vector at a time, so it can miss the copies of a multiple eigenvalue, and it runs the
triangular solves several times more slowly than a block does. The dense work here is all NumPy's: SciPy has
its own BLAS, and two pools of threads that take turns slow each other down.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..direct.factorise import Inverse
from ..inner_product import EUCLIDEAN, InnerProduct

_RESIDUAL = 1e-12  # relative, of a converged pair: a round choice, a few digits above rounding so that it is reached
_PASSES = 4  # of orthogonalisation, at most; only a block that is nearly dependent needs more than one
_PATIENCE = 10  # vectors for each value, twice what those that stand apart need
_CROWDED = 0.1  # the width of the next few values, over the gap before them
_CLUSTER = 1e-7  # values this close, relative to their distance from the shift, count as copies


class Window(NamedTuple):
    """All the eigenpairs within `radius` of `shift`, nearest first."""

    shift: complex
    radius: float
    values: Array
    vectors: Array


class BlockArnoldi:
    """With `hermitian`, M is definite and gives the inner product, which makes the projection Hermitian."""

    def __init__(
        self, inverse: Inverse, mass: Any, shift: complex, block: int, hermitian: bool, inner: InnerProduct = EUCLIDEAN
    ) -> None:
        self._inverse, self._mass, self._shift, self._hermitian = inverse, mass, shift, hermitian
        self._block, self._size, self._count = block, mass.shape[1], 0
        self._inner, self._room = inner, inner.dimension(self._size) - block
        start = inverse(mass @ inner.random(self._size, block, seed=block))
        self._basis = self._duals = np.zeros((self._size, 0), dtype=start.dtype, order="F")
        self._projection = np.zeros((0, 0), dtype=start.dtype)
        self._reserve(8 * block)
        self._append(start)

    def estimates(self, steps: int) -> Array:
        """Rough eigenvalues after a few more steps, nearest first."""
        self._grow(self._count + steps * self._block)
        return self._ritz()[0]

    def window(self, expected: int, enough: Callable[[float, Array], bool], may_stop: bool = False) -> Window | None:
        """Grow until `enough(radius, values)`. None if the block is too small for a multiple value, or it stalls.

        One that `may_stop` ends short of a distant crowd of values, which a shift of their own parts far sooner.
        """
        limit = min(10 * (expected + self._block) + 300, self._room)
        target = min(2 * expected + 2 * self._block, limit)
        while True:
            self._grow(target)
            values, coordinates, converged = self._ritz()
            distances = np.abs(values[:converged] - self._shift)
            # The edge must fall in a gap, since more copies of the outermost value may be yet to come.
            gaps = np.flatnonzero(np.diff(distances) > _CLUSTER * distances[1:])
            kept = int(gaps[-1]) + 1 if len(gaps) else 0
            copies = np.abs(values[:converged, None] - values[:converged]) <= _CLUSTER * distances
            if converged and copies.sum(axis=0).max() >= self._block:
                return None
            radius = float(distances[kept - 1 : kept + 1].mean()) if kept else 0.0
            is_done = bool(kept) and enough(radius, values[:kept])
            if may_stop and not is_done and converged and target > _PATIENCE * (expected + self._block):
                crowd = np.abs(values[converged : converged + self._block + 1] - self._shift)
                kept, radius = converged, float(crowd[0] - np.ptp(crowd))
                is_done = np.ptp(crowd) < _CROWDED * (crowd[0] - distances[-1])
            if is_done:
                vectors = self._basis[:, : len(coordinates)] @ coordinates[:, :kept]
                return Window(self._shift, radius, values[:kept], vectors)
            if target >= limit:
                return None
            target = min(target + max(2 * self._block, target // 8), limit)

    def _grow(self, count: int) -> None:
        self._reserve(count + self._block)
        while self._count < min(count, self._room):
            last = slice(self._count - self._block, self._count)
            image = self._inverse(self._duals[:, last] if self._hermitian else self._mass @ self._basis[:, last])
            coordinates = self._append(image)
            self._projection[: self._count, last] = coordinates

    def _ritz(self) -> tuple[Array, Array, int]:
        """Values nearest first, their coordinates in the basis, and how many in a row have converged."""
        size = self._count - self._block
        square = self._projection[:size, :size]
        # eigh reads the lower triangle alone. The rounding above it would put a floor under the residuals.
        inverses, coordinates = np.linalg.eigh(square, "L") if self._hermitian else np.linalg.eig(square)
        order = np.argsort(-np.abs(inverses), kind="stable")[: np.count_nonzero(inverses)]
        inverses, coordinates = inverses[order], coordinates[:, order]
        residuals = np.linalg.norm(self._projection[size : self._count, :size] @ coordinates, axis=0)
        return self._shift + 1 / inverses, coordinates, int(np.cumprod(residuals <= _RESIDUAL * np.abs(inverses)).sum())

    def _append(self, image: Array) -> Array:
        """Add the directions of a block that are new, and give its coordinates in the larger basis."""
        basis, duals = self._basis[:, : self._count], self._duals[:, : self._count]
        coordinates = overlap = self._inner.dot(duals, image)
        block = image
        for _ in range(_PASSES):  # QR also finds new directions for columns that have run out
            block = self._normalised(self._inner.orthonormal(block - basis @ overlap))[0]
            overlap = self._inner.dot(duals, block)
            if np.linalg.norm(overlap) < 0.5:
                break
        block, dual = self._normalised(block - basis @ overlap)
        new = slice(self._count, self._count + self._block)
        self._basis[:, new], self._duals[:, new], self._count = block, dual, new.stop
        return np.vstack([coordinates, self._inner.dot(dual, image)])

    def _normalised(self, block: Array) -> tuple[Array, Array]:
        """A well-conditioned block made orthonormal, and its dual."""
        dual = self._mass @ block if self._hermitian else block
        mixing = np.linalg.inv(np.linalg.cholesky(self._inner.dot(block, dual))).conj().T
        return block @ mixing, dual @ mixing

    def _reserve(self, count: int) -> None:
        if count <= len(self._projection):
            return

        def widened(old: Array) -> Array:
            new = np.empty((self._size, count + count // 2), dtype=old.dtype, order="F")
            new[:, : self._count] = old[:, : self._count]
            return new

        self._basis = widened(self._basis)
        self._duals = widened(self._duals) if self._hermitian else self._basis
        self._projection = np.pad(self._projection, (0, self._basis.shape[1] - len(self._projection)))
