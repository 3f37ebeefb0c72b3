"""Inverting the matrices of a discretisation, from what its method knows of their structure.

A square one is block triangular: the rows of the unknowns that Dirichlet conditions fix involve no others. A tall one
is inverted by least squares.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, length, share
from ..errors import SingularProblemError
from ..linalg.direct.factorise import Inverse, dense_lu, factorisations
from ..linalg.eigen.spectrum import Pencil
from ..linalg.iteration import CheckedSolver
from ..linalg.least_squares import LeastSquares, Ordering, pseudo_inverse
from ..linalg.maps import Entries, LinearMap, dense
from ..linalg.scaling import column_maxima, equilibrated_pair, equilibration, scaled
from .preconditioning import preconditioners

_DENSE_LEAST_SQUARES = 700  # unknowns, up to which one dense QR beats the sweep along the band


class Leftover(NamedTuple):
    """What a vector leaves unmet, in the relative measures of `LinearSolution`."""

    residual: float = 0.0
    tau: float = 0.0
    misfit: float = 0.0
    imbalance: float = 0.0


class Cost(NamedTuple):
    """Roughly the seconds of a factorisation, and of a residual with its solve. They follow from sizes alone."""

    factorising: float
    iterating: float

    @staticmethod
    def of(matrix: Entries, is_dense: bool) -> "Cost":
        """The rates were fitted to runs of 20 to 10,000 unknowns."""
        size = matrix.shape[1]
        entries = matrix.shape[0] * size if is_dense else matrix.nnz
        each = 3e-8 + 1e-10 * size if is_dense else 5e-7
        return Cost(1e-3 + entries * each, 3e-4 + 5e-7 * size + 1.5e-8 * entries)


class Solver(ABC):
    """The inverse of one matrix."""

    cost: Cost

    @abstractmethod
    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        """The solution. If it must iterate, the residual falls by `reduction`."""

    @abstractmethod
    def leftover(self, residual: Array, vector: Array) -> Leftover:
        """For the residual of a solution."""


class Structure(ABC):
    """What all the matrices of a discretisation share. `free` are the unknowns that no Dirichlet condition fixes."""

    free: Array

    @abstractmethod
    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        """It raises `SingularProblemError` at a zero pivot; if `checked`, for any null space to working precision."""

    @abstractmethod
    def doubled(self) -> "Structure":
        """For real matrices in which each row and column has become two, for its real and imaginary parts."""


class Assembled(Structure):
    """One whose matrices a single process holds whole."""

    @abstractmethod
    def pencil(self, stiffness: Entries, mass: Entries) -> tuple[Pencil, Callable[[Array], Array]]:
        """The scaled matrices of an eigenproblem, and what makes a whole vector of one of theirs."""


@dataclass(frozen=True)
class Square(Assembled):
    """`tree(matrix, unknowns)` dissects some unknowns, given their matrix. The last `multipliers` are Lagrange's.

    Each of the `short_cuts` may give a faster solver for an operator. An unknown that `is_local` is determined by its
    own row.
    """

    is_fixed: Array
    tree: Callable[[sparse.csc_array, Array], Array]
    multipliers: int
    dim: int
    short_cuts: Sequence[Callable[[LinearMap, bool], Solver | None]] = ()
    is_local: Array | None = None

    @cached_property
    def free(self) -> Array:  # type: ignore[override]
        return np.flatnonzero(~self.is_fixed)

    @cached_property
    def fixed(self) -> Array:
        return np.flatnonzero(self.is_fixed)

    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        faster = next(filter(None, (each(operator, checked) for each in self.short_cuts)), None)
        return faster or _BlockSolver(self, operator, checked)

    def pencil(self, stiffness: Entries, mass: Entries) -> tuple[Pencil, Callable[[Array], Array]]:
        stiffness, mass = (sparse.csc_array(_block(each, self.free, self.free)) for each in (stiffness, mass))
        stiffness, mass, scales = equilibrated_pair(stiffness, mass)

        def whole(vector: Array) -> Array:
            return _spread(vector * scales, self.free, len(self.is_fixed))

        return Pencil(stiffness, mass, self.tree(abs(stiffness) + abs(mass), self.free)), whole

    def doubled(self) -> "Square":
        def tree(matrix: sparse.csc_array, unknowns: Array) -> Array:
            return np.repeat(self.tree(_halved(matrix), unknowns[::2] // 2), 2)

        return Square(np.repeat(self.is_fixed, 2), tree, 2 * self.multipliers, self.dim)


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
            return np.repeat(self.weights(_halved(matrix)), 2)

        return Tall(np.arange(2 * len(self.free)), weights, orderings, np.repeat(self.is_condition, 2), self.emphasis)


class _BlockSolver(Solver):
    """The fixed unknowns come first. The block of the free ones is scaled to a norm of about one."""

    def __init__(self, structure: Square, operator: LinearMap, checked: bool) -> None:
        self._structure, self._operator = structure, operator
        free, fixed, width = structure.free, structure.fixed, 0 if operator.width else None
        whole = operator.matrix(width)
        block = _block(whole, free, free)
        is_pivoted = not (sparse.issparse(block) or checked or operator.width)  # which needs no check, and few scales
        scaling = _row_scales if is_pivoted else equilibration
        is_local = structure.is_local
        rows, columns = self._scales = scaling(block) if is_local is None else _in_units(scaling, block, is_local[free])
        first, is_plain = scaled(block, rows, columns), operator.entries is not None or not (operator.width or checked)
        self.cost = Cost.of(first, not sparse.issparse(first))
        self._on_boundary = _exact_inverse(_block(whole, fixed, fixed)) if len(fixed) else None

        def factorise(cut: int | None) -> Iterator[Inverse]:
            matrix = first if cut == width else scaled(_block(operator.matrix(cut), free, free), rows, columns)
            if not sparse.issparse(matrix):
                return iter(filter(None, [dense_lu(matrix)]))
            return factorisations(matrix, structure.tree(matrix, free))

        def apply(vector: Array) -> Array:
            if is_plain:
                return np.asarray(first @ vector)
            return np.asarray(rows * operator.apply(_spread(vector * columns, free, whole.shape[1])[:, None])[free, 0])

        self._solve: Callable[[Array, float], Array]
        if not is_pivoted:
            ladder = preconditioners(factorise, structure.dim, len(free), operator.width)
            self._solve = CheckedSolver(apply, len(free), ladder, finds_null_space=checked).correct
        else:
            inverse = _exact_inverse(first)
            self._solve = lambda right, reduction: inverse(right)

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        rows, columns = self._scales
        if self._on_boundary is None:
            return np.asarray(self._solve(right * rows, reduction) * columns)
        free, fixed, lift = self._structure.free, self._structure.fixed, None
        if (values := right[fixed]).any():
            lift = _spread(self._on_boundary(values), fixed, len(right))
            right = right - self._operator.apply(lift[:, None])[:, 0]
        solution = _spread(self._solve(right[free] * rows, reduction) * columns, free, len(right))
        return solution if lift is None else solution + lift

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        (rows, columns), free = self._scales, self._structure.free
        lift = _spread(vector[self._structure.fixed], self._structure.fixed, len(vector))
        scaled_vector = vector[free] / columns
        size = length(scaled_vector) + length(rows * self._operator.apply(lift[:, None])[free, 0])
        imbalance = share(length(scaled_vector[len(free) - self._structure.multipliers :]), size)
        return Leftover(share(length(residual[free] * rows), size), imbalance, 0.0, imbalance)


class _LeastSquaresSolver(Solver):
    def __init__(self, structure: Tall, matrix: Entries, checked: bool) -> None:
        self._means = structure.means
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

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        residual = residual / (length(self._matrix @ vector / self._emphasis) or 1)
        misfit, imbalance = residual * self._weights, length(self._means(self._weights, residual))
        return Leftover(
            length(misfit[~self._is_condition]), length(misfit[self._is_condition]), length(misfit), imbalance
        )


def _exact_inverse(matrix: Entries) -> Inverse:
    if not sparse.issparse(matrix):
        inverse = dense_lu(matrix)
    else:
        inverse = next(factorisations(sparse.csc_array(matrix), None), None)
    if inverse is None:
        raise SingularProblemError("the linearised problem is singular")
    return inverse


def _row_scales(matrix: Array) -> tuple[Array, Array]:
    sums = np.abs(np.ascontiguousarray(matrix).view(float)).sum(axis=1)
    return 1 / np.where(sums > 0, sums, 1), np.ones(len(matrix))


def _in_units(
    scaling: Callable[[Entries], tuple[Array, Array]], matrix: Entries, is_local: Array
) -> tuple[Array, Array]:
    """Local unknowns first get the unit that balances their rows. In a short step a velocity dwarfs the rest."""
    sizes, own = abs(matrix).T, np.abs(matrix.diagonal())
    sizes = sizes.tocsc() if sparse.issparse(sizes) else sizes
    units = np.divide(column_maxima(sizes), own, out=np.ones(len(own)), where=is_local & (own > 0))
    first = 1 / np.maximum(column_maxima(sizes, units), TINY**0.5)
    rows, columns = scaling(scaled(matrix, first, units))
    return first * rows, units * columns


def _block(matrix: Entries, rows: Array, columns: Array) -> Entries:
    if not sparse.issparse(matrix):
        return matrix if len(rows) == len(matrix) else matrix.take(rows, axis=0).take(columns, axis=1)
    return matrix.tocsc() if len(rows) == matrix.shape[0] else matrix.tocsr()[rows].tocsc()[:, columns]


def _spread(values: Array, places: Array, size: int) -> Array:
    whole = np.zeros(size, dtype=values.dtype)
    whole[places] = values
    return whole


def _halved(matrix: Entries) -> Entries:
    """The sizes of the complex entries of a doubled matrix, roughly."""
    return abs(matrix[::2, ::2]) + abs(matrix[1::2, ::2]) + abs(matrix[::2, 1::2]) + abs(matrix[1::2, 1::2])
