"""Zero boundary data on one simplex: Galerkin's method in a weighted basis.

For an equation of order 2r the basis is Weighted(Jacobi(r, ..., r)). It is dual to Jacobi(r, ..., r), so
the Galerkin matrix is just the square truncation of the operator between the two.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from ..arguments import Array, length, share
from ..domains.simplex import Simplex
from ..equations.form import Form
from ..functions.fun import Fun
from ..linalg.direct import Inverse, column_maxima, factorisations, scaled
from ..linalg.dissection import lattice_tree
from ..linalg.iteration import CheckedSolver, Preconditioner
from ..linalg.lattice import resized
from ..linalg.spectrum import Pencil
from ..operators.bound import BoundOperator, compose
from ..operators.conversion import convert
from ..spaces.jacobi import simplex_space
from .data import Load, RightSide
from .method import Eigenproblem, Masses, Method, Outcome, System, Unsuitable, preconditioners
from .problem import Problem
from .separable import tetrahedron_inverses

_ITERATED_UNKNOWNS = 60_000  # from here, factorising on a tetrahedron costs more than iterating


class WeightedMethod(Method):
    """The sparsest method, for one elliptic equation whose lowest normal derivatives all vanish."""

    name = "weighted"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        domain, equation = problem.domain, problem.rows[problem.interior[0]]
        if not isinstance(domain, Simplex) or len(problem.interior) > 1 or problem.constraints:
            raise Unsuitable("one equation on one simplex, with no point or integral conditions")
        half, odd = divmod(equation.order, 2)
        traces = [
            (problem.rows[i].trace, facet) for i in problem.conditions for facet in problem.rows[i].facets.tolist()
        ]
        needed = {((0, order), facet) for order in range(half) for facet in range(domain.dim + 1)}
        elliptic = problem.symbol is None or (problem.is_elliptic and problem.symbol.order == equation.order)
        if odd or not elliptic or len(traces) != len(needed) or set(traces) != needed:
            raise Unsuitable(
                "an elliptic equation of order 2r, with the first r of Dirichlet, Neumann, ... zero everywhere"
            )
        test_space = simplex_space(domain, [half] * (domain.dim + 1))
        trial_space = simplex_space(domain, test_space.parameters, [True] * (domain.dim + 1))
        operator = equation.operators[0].bind(trial_space)
        self.operator = compose(convert(operator.range_space, test_space), operator)
        self.least_degree = half * (domain.dim + 1)
        self._latest: _Truncation | None = None

    def check_data(self, sides: Sequence[RightSide]) -> None:
        if any(sides[index].load(0).value.coefficients.any() for index in self.problem.conditions):
            raise Unsuitable("zero data on the boundary")

    def system(self, degree: int) -> "WeightedSystem":
        row = self.problem.interior[0]
        form = (self.problem.rows[row].forms or {}).get(0)
        self._latest = _Truncation(self.operator, form, degree - self.least_degree, self._latest)
        return WeightedSystem(self._latest, row)

    def eigenproblems(self, masses: Masses) -> Callable[[int], Eigenproblem]:
        trial, test = self.operator.domain_space, self.operator.range_space
        if masses[0].order > self.operator.order:
            raise Unsuitable("a mass of no higher order than the expression")
        mass = masses[0].operators[0].bind(trial)
        mass = compose(convert(mass.range_space, test), mass)

        def at(total_degree: int) -> Eigenproblem:
            degree = total_degree - self.least_degree
            norms = np.sqrt(test.mean_squares(degree))
            matrices = [part.matrix(degree, degree).tocsc() for part in (self.operator, mass)]
            scales = _equilibration(matrices[0], norms)
            stiffness, inertia = (scaled(matrix, norms * scales, scales / norms) for matrix in matrices)
            pencil = Pencil(
                stiffness, inertia, lattice_tree(trial.lattice(degree).chains, abs(stiffness) + abs(inertia))
            )
            return Eigenproblem(pencil, lambda vector: [Fun.from_coefficients(trial, vector * scales / norms)])

        return at


class WeightedSystem(System):
    """A truncation, with its solver."""

    def __init__(self, truncation: "_Truncation", row: int) -> None:
        self._truncation, self._row, self.size = truncation, row, truncation.lattice.size
        self._space = truncation.operator.domain_space
        self._testing = convert(self._space.domain.space, truncation.operator.range_space)
        self._solver = CheckedSolver(truncation.apply, self.size, truncation.ladder())

    def solve(self, data: Sequence[Load]) -> Outcome:
        truncation = self._truncation
        load = truncation.tested(self._testing.apply(data[self._row].value.coefficients))
        solved = self._solver.solve(lambda vector: load - truncation.apply(vector) if vector.any() else load)
        field, rounding = (
            Fun.from_coefficients(self._space, truncation.coefficients(vector))
            for vector in (solved.solution, solved.correction)
        )
        return Outcome([field], [rounding], share(length(solved.solution), length(load)), solved.residual)


class _Truncation:
    """The square truncation, scaled so that it is symmetric for a self-adjoint operator and of norm about one."""

    def __init__(self, operator: BoundOperator, form: Form | None, degree: int, other: "_Truncation | None") -> None:
        """If the `other` one is larger and has its matrix, this one's is cut from that."""
        self.operator, self._form, self.lattice = operator, form, operator.domain_space.lattice(degree)
        self._norms = np.sqrt(operator.range_space.mean_squares(degree))
        self._scales: Array | None = None
        self._whole: sparse.csc_array | None = None
        if other and other._whole is not None and other._scales is not None and other.lattice.degree >= degree:
            size = self.lattice.size
            self._scales, self._whole = other._scales[:size], other._whole[:size, :size]

    def coefficients(self, vector: Array) -> Array:
        """Those of the function that a vector stands for."""
        return np.asarray(vector * self._scales / self._norms)

    def tested(self, coefficients: Array) -> Array:
        """The vector for a function in the range."""
        return np.asarray(resized(coefficients, self.lattice.size) * self._norms * self._scales)

    def apply(self, vector: Array) -> Array:
        """The product with the matrix, whether or not that is built."""
        if self._whole is not None:
            return np.asarray(self._whole @ vector)
        return self.tested(self.operator.apply(self.coefficients(vector)))

    def ladder(self) -> Iterator[Preconditioner]:
        """Approximate inverses, from the cheapest to the surest."""
        lattice, degree = self.lattice, self.operator.coefficient_degree * (self._whole is None)
        if lattice.dim == 3 and lattice.size >= _ITERATED_UNKNOWNS and self._form and self._form.order == 2:
            matrix = self._matrix(0 if degree else None)
            assert self._scales is not None
            for inverse in islice(tetrahedron_inverses(self._form, lattice, matrix, self._scales), 1):
                del matrix
                yield Preconditioner(self._levelled(inverse) if degree else inverse, complete=False, iterate=True)
        yield from preconditioners(self._factorise, lattice.dim, lattice.size, degree)

    def _factorise(self, width: int | None) -> Iterator[Inverse]:
        matrix = self._matrix(width)
        inverses = factorisations(matrix, lattice_tree(self.lattice.chains, matrix))
        return map(self._levelled, inverses) if width == 0 else inverses

    def _levelled(self, inverse: Inverse) -> Inverse:
        """An inverse for the means of the coefficients, which first divides the equation by its leading one."""
        terms = self._form.principal.terms if self._form else ()
        leading = sum(value for _, axes, value in terms if len(set(axes)) == 1)
        if not isinstance(leading, Fun):
            return inverse
        space, degree = self.operator.range_space, self.lattice.degree
        grid = space.quadrature(degree)
        ratios = leading.space.sample(leading.coefficients, grid) * (space.domain.measure / (leading.integral() or 1))
        if np.abs(ratios).min() < 1e-8:
            return inverse
        units = self._norms * self._scales
        return lambda vector: inverse(space.project(space.sample(vector / units, grid) / ratios, grid, degree) * units)

    def _matrix(self, width: int | None) -> sparse.csc_array:
        if self._whole is not None:
            return self._whole
        matrix = self.operator.build(self.lattice.degree, width).with_range_degree(self.lattice.degree).tocsc()
        if self._scales is None:
            self._scales = _equilibration(matrix, self._norms)
        matrix = scaled(matrix, self._norms * self._scales, self._scales / self._norms)
        self._whole = matrix if width is None else None
        return matrix


def _equilibration(matrix: sparse.csc_array, norms: Array) -> Array:
    """Scales for rows and columns alike. The largest entry stands in for a diagonal that may all but cancel."""
    largest = column_maxima(matrix, norms) / norms
    return np.asarray(1 / np.sqrt(np.where(largest > 0, largest, largest.max() or 1)))
