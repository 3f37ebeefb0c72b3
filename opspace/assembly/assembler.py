"""What a method supplies to a `DiscreteProblem`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..forms.data import Load
from ..forms.placed_form import PlacedForm
from ..functions.fun import Fun
from ..linalg.eigen.spectrum import Counted
from ..linalg.least_squares import normal_equations, pseudo_inverse
from ..linalg.maps import Entries, LinearMap, dense
from ..linalg.scaling import scaled
from ..operators.operator import Operator
from .goals import GoalLoad
from .inverses.structure import DENSE_SIZE, Structure
from .pointwise import PointwiseTerms


class Assembler(ABC):
    """The matrices and loads at one total degree. A vector has `size` entries, and a residual has `height`."""

    size: int
    height: int
    structure: Structure
    keeps_cells: bool = False
    """Whether the matrices of the cells are left unassembled."""
    multipliers: int = 0
    """The last entries of a vector, which are Lagrange's for the point and integral conditions."""

    def __init__(self, problem: PlacedForm, degree: int) -> None:
        self.problem, self.degree = problem, degree

    @abstractmethod
    def linear(self) -> LinearMap:
        """L."""

    @abstractmethod
    def mass(self) -> LinearMap:
        """M."""

    @abstractmethod
    def nonlinear(self) -> list[PointwiseTerms]:
        """Those whose sum is N."""

    @abstractmethod
    def embedding(self, place: int) -> sparse.csr_array:
        """From a vector to the coefficients of one unknown in its plain space."""

    @abstractmethod
    def tested(self, row: int, load: Load) -> Array:
        """The part of f from the data of one row."""

    def to_series(self, place: int) -> Entries:
        """The `embedding`, which here may be dense if it is small."""
        return self.embedding(place)

    def goal_loads(
        self, derivatives: Sequence[Sequence[tuple[int, Operator]]], fields: Sequence[Fun]
    ) -> list[GoalLoad]:
        """For the derivative of each entry of a goal, as functionals on the unknowns, at the solution with `fields`."""

        def row(terms: Sequence[tuple[int, Operator]]) -> Array:
            spaces = self.problem.plain_spaces
            rows = (each.bind(spaces[j]).matrix(self.degree).toarray().ravel() @ self.to_series(j) for j, each in terms)
            return np.asarray(sum(rows, np.zeros(self.size)))

        return [GoalLoad(partial(row, terms)) for terms in derivatives]

    def released(self) -> "Assembler | None":
        """The same integrals without the Dirichlet conditions, whose rows then have the reactions."""
        return None

    def counted(self, shift: float, most: int) -> tuple[Counted, Array] | None:
        """The factors of the free block of L - shift M, and the scales of its rows and columns.

        None unless that is Hermitian, is factorised unassembled, and has at `most` so many negative eigenvalues.
        """
        return None

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array | None:
        """A dissection of some unknowns, given their matrix."""
        return None

    def vector(self, place: int, series: Array) -> Array:
        """The vector whose field in this place is nearest to a series in L2, and whose others are zero."""
        matrix, space = self.to_series(place), self.problem.plain_spaces[place]
        weights, used = np.sqrt(space.mean_squares(self.degree)), np.unique(matrix.nonzero()[1])
        vector = np.zeros(self.size, dtype=series.dtype)
        if self.size <= DENSE_SIZE:
            inverse = pseudo_inverse(weights[:, None] * dense(matrix)[:, used])
        else:
            weighted = scaled(matrix, weights, np.ones(self.size))[:, used]
            inverse = normal_equations(weighted, lambda square: self.tree(square, used))
        vector[used] = inverse(weights * series)
        return vector

    def guess(self, place: int, series: Array) -> Array:
        """A vector that is near to that, where the nearest would cost more."""
        return self.vector(place, series)

    def fields(self, vector: Array) -> list[Fun]:
        """The functions of a vector, in their plain spaces."""
        spaces = self.problem.plain_spaces
        return [Fun.from_coefficients(space, self.embedding(j) @ vector) for j, space in enumerate(spaces)]

    def own_fields(self, vector: Array) -> list[Fun] | None:
        """The fields in the method's own basis, if an unknown may be in that."""
        return None

    def is_local(self) -> Array:
        """Which entries of a vector belong to functions that are never differentiated."""
        mask = np.zeros(self.size, dtype=bool)
        for place in self.problem.local.keys() - self.problem.numbers.keys():
            mask[self.embedding(place).indices] = True
        return mask

    def lift_rounding(self, vector: Array) -> float:
        """What the rounding of the Dirichlet data leaves in the solution, in units of the precision."""
        return 0.0

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        """The root mean square by which the basis misses the Dirichlet data, given that of any row."""
        return 0.0
