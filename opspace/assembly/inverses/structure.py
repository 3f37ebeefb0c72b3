"""What all the matrices of a discrete problem share, and what solves with one of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ...arrays import Array
from ...linalg.eigen.spectrum import Pencil
from ...linalg.maps import Entries, LinearMap

DENSE_SIZE = 100  # the unknowns up to which dense algebra beats the overhead of sparse


class Leftover(NamedTuple):
    """What a solution leaves unmet, in relative measures.

    `residual` and `tau` are as in `SolveInfo`, and `misfit` is what least squares leaves of both. `imbalance` is the
    net forcing that had to be added to meet point and integral conditions. `multiplier` is its size in a unit that
    is the same at every degree.
    """

    residual: float = 0.0
    tau: float = 0.0
    misfit: float = 0.0
    imbalance: float = 0.0
    multiplier: float = 0.0


class Refined(NamedTuple):
    """A solution that is right to rounding, and a sample of its `rounding` error.

    `cancellation` is how far the terms of the equations exceed their sum, as they do near a resonance. It magnifies
    the rounding of the coefficients.
    """

    vector: Array
    rounding: Array
    leftover: Leftover
    cancellation: float = 0.0
    iterations: int = 0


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
    def refined(self, right: Array) -> Refined:
        """The solution, after iterative refinement."""

    @abstractmethod
    def adjoint(self, right: Array) -> Array:
        """The y for which y* b is right* x, whenever x is the solution for a b that is zero at the fixed unknowns."""

    @abstractmethod
    def leftover(self, residual: Array, vector: Array) -> Leftover:
        """What a solution with this residual leaves unmet."""

    def cancellation(self, vector: Array) -> float:
        """That of a solution, as in `Refined`; or 0, where the sample of the rounding has its effect."""
        return 0.0


class Structure(ABC):
    """What all the matrices of a problem share. `free` are the unknowns that no Dirichlet condition fixes."""

    free: Array

    @abstractmethod
    def solver(self, operator: LinearMap, checked: bool) -> Solver:
        """Raises `SingularProblemError` at a zero pivot; if `checked`, for any null space to working precision."""

    @abstractmethod
    def doubled(self) -> "Structure":
        """For real matrices in which each row and column has become two, for its real and imaginary parts."""


class Assembled(Structure):
    """A structure whose matrices a single process holds whole."""

    @abstractmethod
    def pencil(self, stiffness: Entries, mass: Entries) -> tuple[Pencil, Callable[[Array], Array]]:
        """The scaled matrices of an eigenproblem, and what makes a whole vector of one of theirs."""


def halved(matrix: Entries) -> Entries:
    """The sizes of the complex entries of a doubled matrix, roughly."""
    return abs(matrix[::2, ::2]) + abs(matrix[1::2, ::2]) + abs(matrix[::2, 1::2]) + abs(matrix[1::2, 1::2])
