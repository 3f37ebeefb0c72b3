"""Galerkin's method in the continuous rational functions, on a tetrahedron or a mesh of them.

It finds u, which interpolates the boundary values, such that for every v that vanishes on the boundary

    (C grad u, grad v) + gamma (u, v) = (f, v).

This follows *A spectral method on tetrahedra using rational basis functions*: section 3 for the modal basis on one
cell, and section 4.2 for a mesh.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, length, share
from ...domains.triangulation import Triangulation
from ...equations.data import Load
from ...equations.problem import Problem
from ...errors import InvalidValueError, UnsupportedProblemError
from ...functions.fun import Fun
from ...functions.norms import size_of
from ...linalg.iteration import CheckedSolver, Preconditioner
from ...operators.operator import terms_of
from ...spaces.piecewise.continuous import gathered, numbered
from ...spaces.piecewise.space import PiecewiseSpace
from ...spaces.rational.space import RationalSpace, along_axes, tables_on
from ..free_dofs import CellEntries, FreeDofs
from ..method import LinearSolution, LinearSystem, Method, Unsuitable
from ..separable import constant_parts, energy_weights
from .element import Shapes, Term, barycentric_nodes

_NEGLIGIBLE_LAYER = 1e-10  # a jump of this relative size between cells is the rounding of a derivative
_HIGHEST_FACTORISED = 22  # each cell is one dense front


class RationalMethod(Method):
    """For -div(C grad u) + gamma u = f with constant C and gamma, and values on the whole boundary."""

    name = "rational"
    scope = "an unknown in a rational space"
    least_degree = 1

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.space, form = problem.plain_spaces[0], (problem.rows[problem.interior[0]].forms or {}).get(0)
        reference = self.space.reference if isinstance(self.space, PiecewiseSpace) else self.space
        if not isinstance(reference, RationalSpace) or len(problem.interior) > 1 or problem.constraints:
            raise Unsuitable(
                "one equation for one unknown in RationalTetrahedron, with no point or integral conditions"
            )
        is_constant = form and not any(
            isinstance(value, Fun) or len(outer + inner) == 1 for outer, inner, value in form.terms
        )
        if not (form and is_constant and problem.is_second_order_elliptic):
            raise Unsuitable("an equation such as -Laplacian * u + gamma * u == f, with constant coefficients")
        if any(problem.rows[index].boundary_trace != (0, 0) for index in problem.conditions):
            raise Unsuitable("Dirichlet conditions")
        self.reference, (self.sign, self.tensor, self.gamma) = reference, constant_parts(form)
        self.cells: Triangulation = (reference.frame if reference is self.space else problem.polytope).triangulation
        self.cost = 1.0 if len(self.cells.cells) == 1 else 8.0

    @staticmethod
    def is_in_scope(problem: Problem) -> bool:
        return not problem.is_polynomial

    def bytes_per_coefficient(self, degree: int) -> float:
        return 800.0 if len(self.cells.cells) == 1 else 800.0 + 4 * degree**3

    def system(self, degree: int) -> "RationalSystem":
        return RationalSystem(self, RationalAssembly(self, degree))


class RationalAssembly(FreeDofs):
    """The integrals in the modal basis."""

    def __init__(self, method: RationalMethod, degree: int) -> None:
        self.shapes, self._method, cells = Shapes(degree), method, method.cells
        numbers, self.size = numbered(cells, self.shapes.supports)
        on_sides = (self.shapes.supports[:, None] >> cells.facet_sides & 1) == 0
        gradients = cells.gradients[:, :3]
        self._metric = np.einsum("cra,ab,csb,c->rsc", gradients, method.tensor, gradients, cells.measures)
        pairs = [(self.shapes.gradient[r][:1], np.abs(self._metric[r, r])) for r in range(3)]
        pairs.append(([self.shapes.values], abs(method.gamma) * cells.measures))
        sizes = sum(np.outer(self._mean_squares(terms[0]), factors) for terms, factors in pairs)
        fixed = np.unique(numbers[:, cells.facet_cells][on_sides])
        super().__init__(cells, numbers, fixed, gathered(numbers, np.asarray(sizes), self.size))

    def from_cells(self, local: Array) -> Array:
        """The scaled rows of the free functions, from integrals over each cell."""
        return self.tested(gathered(self.numbers, local, self.size))

    def apply_whole(self, whole: Array) -> Array:
        """By sum factorisation, without the matrix."""
        shapes, box = self.shapes, self.shapes.boxed(whole[self.numbers])
        fluxes = np.einsum("rsc,s...c->r...c", self._metric, [shapes.sampled(terms, box) for terms in shapes.gradient])
        local = sum(map(shapes.tested, shapes.gradient, fluxes))
        if self._method.gamma:
            reaction = self._method.gamma * self._method.cells.measures * shapes.sampled([shapes.values], box)
            local = local + shapes.tested([shapes.values], reaction)
        return self.from_cells(np.asarray(local))

    def apply(self, vector: Array) -> Array:
        """The product with the scaled matrix."""
        return self.apply_whole(self.whole(vector))

    def ladder(self) -> Iterator[Preconditioner]:
        """The separable energy on one cell. A mesh is factorised."""
        method, degree = self._method, self.shapes.degree
        if not len(self.free):
            yield Preconditioner(lambda vector: vector, complete=True, iterate=False)
        elif len(method.cells.cells) == 1:
            weights = energy_weights(method.cells.gradients[0], method.tensor, method.gamma) * method.cells.measures[0]
            inverse, scales = self.shapes.separable_inverse(weights), self.scales[self.free]
            yield Preconditioner(lambda vector: inverse(vector / scales) / scales, complete=False, iterate=True)
        elif degree > _HIGHEST_FACTORISED:
            raise InvalidValueError(
                f"on a mesh, the rational basis is limited to degree {_HIGHEST_FACTORISED}, not {degree}"
            )
        if degree <= _HIGHEST_FACTORISED:
            yield from (Preconditioner(each, complete=True, iterate=False) for each in self._factorisations())

    def _factorisations(self) -> Iterator[Callable[[Array], Array]]:
        shapes, cells, count = self.shapes, self._method.cells, len(self.free)
        matrices = [shapes.matrix(shapes.gradient[r], shapes.gradient[s]) for r, s in np.ndindex(3, 3)]
        matrices.append(shapes.matrix([shapes.values], [shapes.values]))
        factors = np.vstack([self._metric.reshape(9, -1), self._method.gamma * cells.measures]).T
        is_real, pattern = np.isrealobj(factors), sum(map(abs, matrices))
        rows, columns = (
            index.astype(int) for index in sparse.coo_array(sparse.triu(pattern) if is_real else pattern).coords
        )
        values = factors @ np.array([matrix[rows, columns] for matrix in matrices])
        yield from self.condensed(CellEntries(rows, columns, values), sparse.csc_array((count, count)), is_real)

    def _mean_squares(self, term: Term) -> Array:
        parts = zip(term, self.shapes.rules, self.shapes.indices, strict=True)
        return np.asarray(np.prod([(table**2 @ rule.weights)[own] for table, rule, own in parts], axis=0))


class RationalSystem(LinearSystem):
    """The forcing is a series in the orthogonal basis. The boundary values are interpolated at the Lobatto nodes."""

    def __init__(self, method: RationalMethod, form: RationalAssembly) -> None:
        self._method, self._form, self.size = method, form, len(form.free)
        self._solver = CheckedSolver(form.apply, self.size, form.ladder())

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        method, form, shapes = self._method, self._form, self._form.shapes
        given = data[method.problem.interior[0]]
        if given.layer is not None and size_of(given.layer) > _NEGLIGIBLE_LAYER * size_of(given.value):
            raise UnsupportedProblemError(
                "the rational basis cannot take the derivative of data that jumps between cells"
            )
        forcing = Fun(given.value, method.space, shapes.degree).coefficients
        box = method.reference.lattice(shapes.degree).boxed(forcing.reshape(-1, len(method.cells.cells)))
        values = along_axes([table.T for table in tables_on(shapes.rules, shapes.degree)], box) * method.cells.measures
        load, lift = form.from_cells(shapes.tested([shapes.values], values / method.sign)), self._lift(data)
        pulled = length(form.apply_whole(lift)) if lift.any() else 0.0
        solved = self._solver.solve(lambda vector: load - form.apply_whole(lift + form.whole(vector)), pulled, load)
        field, rounding = (
            self._function(lift + form.whole(solved.solution)),
            self._function(form.whole(solved.rounding)),
        )
        cancellation = share(length(solved.solution), length(load) + pulled) + shapes.degree
        return LinearSolution([field], [rounding], cancellation, solved.residual)

    def _function(self, whole: Array) -> Fun:
        shapes = self._form.shapes
        box = shapes.orthogonal([shapes.values], whole[self._form.numbers])
        return Fun.from_coefficients(
            self._method.space, self._method.reference.lattice(shapes.degree).graded(box).ravel()
        )

    def _lift(self, data: Sequence[Load]) -> Array:
        """The whole vector that interpolates the data at the nodes on the boundary, and is otherwise zero."""
        problem, form, shapes = self._method.problem, self._form, self._form.shapes
        given = {index: data[index].value for index in problem.conditions if data[index].value.coefficients.any()}
        nodal = np.zeros(form.size, dtype=np.result_type(float, *(value.coefficients for value in given.values())))
        if not given:
            return nodal
        for index, value in given.items():
            found = value(*self._boundary_nodes.T, outside=np.nan) / terms_of(problem.rows[index].operators[0])[0][0]
            nodal = nodal.astype(np.result_type(nodal, found))
            nodal[form.fixed[~np.isnan(found)]] = found[~np.isnan(found)]
        # On the faces that collapse, one node stands for a whole line or square of them.
        box = shapes.boxed(nodal[form.numbers])
        box[:, 0, :], box[0] = box[:, 0, -1:], box[0, -1, -1]
        modal = along_axes([shapes.from_values] * 3, box[:-1, :-1, :-1])
        lift = np.zeros_like(nodal)
        lift[form.numbers] = modal[tuple(np.maximum(shapes.indices, 0))]
        lift[form.free] = 0
        return lift

    @cached_property
    def _boundary_nodes(self) -> Array:
        cells, points = self._method.cells, np.empty((self._form.size, 3))
        points[self._form.numbers] = np.einsum(
            "ji,cjx->icx", barycentric_nodes(self._form.shapes), cells.points[cells.cells]
        )
        return np.asarray(points[self._form.fixed])
