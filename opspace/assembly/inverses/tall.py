"""Matrices with more rows than columns, which are inverted by least squares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array, length
from ...linalg.eigen.spectrum import Pencil
from ...linalg.least_squares import LeastSquares, Ordering, pseudo_inverse
from ...linalg.maps import Entries, LinearMap, dense
from ...linalg.scaling import column_maxima, scaled
from .square import exact_inverse
from .structure import Assembled, Cost, Leftover, Refined, Solver, halved

_DENSE_LEAST_SQUARES = 700  # unknowns, up to which one dense QR beats the sweep along the band
_REFINEMENTS = 2  # the first removes the error of the factors, and the second shows what rounding leaves
_AUGMENTED = 1e-6  # near the least singular value, where Bjorck's augmented system is best conditioned


@dataclass(frozen=True)
class Tall(Assembled):
    """`weights(matrix)` are those of the rows in the sum of squares. Conditions get `emphasis` times theirs.

    `means(weights, residual)` is the net forcing that is left in each equation.
    """

    free: Array
    weights: Callable[[Entries], Array]
    orderings: Sequence[Ordering]
    is_condition: Array
    emphasis: float = 1.0
    means: Callable[[Array, Array], Array] = lambda weights, residual: np.zeros(1)

    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        return _LeastSquaresSolver(self, operator.matrix(None), checked)

    def pencil(self, stiffness: Entries, mass: Entries) -> tuple[Pencil, Callable[[Array], Array]]:
        weights, ones = self.weights(stiffness), np.ones(len(self.free))
        stiffness, mass = (scaled(sparse.csc_array(each), weights, ones) for each in (stiffness, mass))
        return Pencil(stiffness, mass, orderings=self.orderings), lambda vector: vector

    def doubled(self) -> "Tall":
        orderings = [
            Ordering(np.repeat(wide, 2), None if order is None else (2 * order[:, None] + np.arange(2)).ravel())
            for wide, order in self.orderings
        ]

        def weights(matrix: Entries) -> Array:
            return np.repeat(self.weights(halved(matrix)), 2)

        return Tall(np.arange(2 * len(self.free)), weights, orderings, np.repeat(self.is_condition, 2), self.emphasis)


class _LeastSquaresSolver(Solver):
    def __init__(self, structure: Tall, matrix: Entries, checked: bool) -> None:
        self._means, self._entries = structure.means, matrix
        self._weights, self._is_condition = structure.weights(matrix), structure.is_condition
        self._emphasis = np.where(self._is_condition, structure.emphasis, 1)
        self._matrix = scaled(matrix, self._weights * self._emphasis, np.ones(matrix.shape[1]))
        self.cost = Cost.of(matrix, is_dense=True)
        if matrix.shape[1] <= _DENSE_LEAST_SQUARES and not (checked and sparse.issparse(matrix)):
            self._inverse = pseudo_inverse(dense(self._matrix))
        else:
            self._inverse = LeastSquares(sparse.csc_array(self._matrix), structure.orderings).unrefined

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        return self._inverse(right * self._weights * self._emphasis)

    def refined(self, right: Array) -> Refined:
        solution = self(right)
        for _ in range(_REFINEMENTS):
            solution = solution + (correction := self(right - self._entries @ solution))
        terms = EPSILON * (abs(self._entries) @ np.abs(solution))  # a correction cannot show the rounding of these
        correction = correction + self(terms * np.random.default_rng(0).choice([-1, 1], len(right)))
        return Refined(solution, correction, self.leftover(self._entries @ solution - right, solution))

    def adjoint(self, right: Array) -> Array:
        """The least solution of the adjoint equations, from the augmented system."""
        matrix = sparse.csc_array(self._matrix)
        scales = 1 / column_maxima(matrix)
        matrix = scaled(matrix, np.ones(height := matrix.shape[0]), scales)
        identity = _AUGMENTED * sparse.eye_array(height)
        inverse = exact_inverse(sparse.block_array([[identity, matrix], [matrix.conj().T, None]]))
        return np.asarray(
            inverse(np.append(np.zeros(height), scales * right))[:height] * self._weights * self._emphasis
        )

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        residual = residual / (length(self._matrix @ vector / self._emphasis) or 1)
        misfit, imbalance = residual * self._weights, length(self._means(self._weights, residual))
        parts = length(misfit[~self._is_condition]), length(misfit[self._is_condition]), length(misfit)
        return Leftover(*parts, imbalance, imbalance)
