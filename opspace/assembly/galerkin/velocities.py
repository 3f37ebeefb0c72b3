"""Taking the velocities of a wave out of the matrix of a time step, which leaves one elliptic equation.

The rows of a velocity v are  D (v + X u) = b,  with its mass matrix D, and an X that only copies and scales the modes
of u. So v = D^-1 b - X u. Eliminating v within each cell would give the same, from fronts of twice the size.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...arrays import Array, length
from ...linalg.direct.factorise import Inverse, factorisations
from ...linalg.maps import LinearMap, times
from ...linalg.scaling import scaled, scales_for
from ..inverses.square import MatrixSolver, Square
from ..inverses.structure import Cost, Leftover, Refined, Solver
from .trial_space import TrialSpace

_EXACT = 1e-13  # the rounding of a product with a mass matrix
_COST = 2  # the work with the products and the solve by D, over that of the reduced matrix alone


class Velocities:
    """What gives solvers for one discretisation. They share the factors of D, for as long as that stays the same."""

    def __init__(self, space: TrialSpace, structure: Square) -> None:
        numbers, size, problem = space.dofs.numbers, len(structure.is_fixed), space.problem
        ties = sparse.eye_array(space.dofs.size) if space.ties is None else space.ties
        self._copies = []
        for place in problem.local:
            for source in problem.rows[problem.local[place]].operators.keys() - problem.local.keys():
                rows, columns = numbers[place].ravel(), numbers[source].ravel()
                is_live = ~structure.is_fixed[rows]
                copy = sparse.csr_array(sparse.csr_array((1.0 * is_live, (rows, columns)), ties.shape) @ ties)
                copy.resize(size, size)
                self._copies.append(copy)
        self._is_local = np.isin(np.arange(size), numbers[list(problem.local)]) & ~structure.is_fixed
        self._reduced = replace(structure, is_fixed=structure.is_fixed | self._is_local, is_local=None)
        self._probe = np.random.default_rng(0).standard_normal(size) * ~self._is_local
        self._probe[space.masked] = 0
        self._tree, self._mass = structure.tree, (np.zeros(0), None)

    def __call__(self, structure: Square, operator: LinearMap, checked: bool) -> Solver | None:
        """None if the rows of the local unknowns are not of that kind."""
        if checked or operator.width or not sparse.issparse(matrix := operator.matrix(None)):
            return None
        matrix, local = sparse.csr_array(matrix), np.flatnonzero(self._is_local)
        rows, copies = matrix[local], sparse.csr_array(matrix.shape)
        force = rest = rows @ self._probe
        for copy in self._copies:
            image = rows @ (copy @ self._probe)
            factor = np.vdot(image, force) / (length(image) ** 2 or 1)
            rest, copies = rest - factor * image, copies + factor * copy
        if not length(rest) <= _EXACT * length(force) or not (inverse := self._inverse(rows[:, local], local)):
            return None
        others, own = (sparse.diags_array(1.0 * each) for each in (~self._is_local, self._is_local))
        solver = self._reduced.solver(LinearMap.of(others @ matrix @ (others - copies) + own), checked)
        return _Eliminated(
            solver,
            inverse,
            local,
            sparse.csr_array(others @ matrix[:, local]),
            copies,
            partial(MatrixSolver, structure, operator, True),
        )

    def _inverse(self, mass: sparse.csr_array, local: Array) -> Inverse | None:
        if not np.array_equal(mass.data, self._mass[0]):
            entries = sparse.csc_array(mass if mass.data.imag.any() else mass.real)
            scales = scales_for(np.abs(entries.diagonal()))
            unit = scaled(entries, scales, scales)
            found = next(factorisations(unit, self._tree(unit, local)), None)
            self._mass = mass.data, found and (lambda right: scales * found(scales * right))  # type: ignore[assignment]
        return self._mass[1]


class _Eliminated(Solver):
    def __init__(
        self,
        solver: Solver,
        inverse: Callable[[Array], Array],
        local: Array,
        coupling: sparse.csr_array,
        copies: sparse.csr_array,
        plain: Callable[[], Solver],
    ) -> None:
        self._solver, self._inverse, self._local = solver, inverse, local
        self._coupling, self._copies, self._plain = coupling, copies, plain
        self.cost = Cost(*(_COST * each for each in solver.cost))

    def __call__(self, right: Array, reduction: float = 1e-12) -> Array:
        velocities, reduced = self._reduced(right)
        solution = self._solver(reduced, reduction)
        solution = solution - self._copies @ solution
        solution[self._local] += velocities
        return np.asarray(solution)

    def refined(self, right: Array) -> Refined:
        return self._whole.refined(right)

    def adjoint(self, right: Array) -> Array:
        return self._whole.adjoint(right)

    @cached_property
    def _whole(self) -> Solver:
        """The solver that eliminates nothing beforehand."""
        return self._plain()

    def leftover(self, residual: Array, vector: Array) -> Leftover:
        return self._solver.leftover(self._reduced(residual)[1], self._without_local(vector))

    def _reduced(self, right: Array) -> tuple[Array, Array]:
        velocities = self._inverse(right[self._local])
        return velocities, self._without_local(right) - times(self._coupling, velocities[:, None])[:, 0]

    def _without_local(self, vector: Array) -> Array:
        rest = vector.copy()
        rest[self._local] = 0
        return rest
