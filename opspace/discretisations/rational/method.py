"""Galerkin's method in the continuous rational functions, on a tetrahedron or a mesh of them.

The weak form, its integrals, the boundary data and the solve are those of `galerkin/`. Only the modes and the
preconditioners differ. This follows *A spectral method on tetrahedra using rational basis functions*: section 3 for the
modal basis on one cell, and section 4.2 for a mesh.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Boundary
from ...equations.data import Load
from ...equations.problem import LinearProblem
from ...errors import InvalidValueError, NoRuleError, NotBandedError, UnsupportedProblemError
from ...functions.fun import Fun
from ...limits import check_memory
from ...linalg.direct.factorise import Inverse, is_hermitian
from ...linalg.iteration import CheckedSolver, Preconditioner
from ...operators.operator import Operator
from ...spaces.piecewise.continuous import gathered
from ...spaces.piecewise.space import PiecewiseSpace
from ...spaces.rational.space import RationalSpace
from ..free_dofs import CellEntries
from ..galerkin.assembly import Assembly
from ..galerkin.bilinear_form import BilinearForm
from ..galerkin.integrands import Terms, in_reference_cell
from ..galerkin.method import Factors, GalerkinSystem, check_anchored
from ..galerkin.weak_form import WeakForm
from ..method import Method, Unsuitable
from ..separable import constant_parts, energy_weights
from .modes import RationalFunctionSpace

_HIGHEST_FACTORISED = 22  # each cell is one dense front
_HIGHEST_INTEGRATED = 14  # with variable coefficients, the matrix of a cell is dense too, and takes quadrature


class RationalMethod(Method):
    """For one elliptic equation of second order, with the conditions that Galerkin's method takes."""

    name = "rational"
    scope = "an unknown in a rational space"
    least_degree = 1

    def __init__(self, problem: LinearProblem) -> None:
        super().__init__(problem)
        self.check_straight()
        self.space = problem.plain_spaces[0]
        reference = self.space.reference if isinstance(self.space, PiecewiseSpace) else self.space
        if not isinstance(reference, RationalSpace) or len(problem.interior) > 1:
            raise Unsuitable("one equation for one unknown in RationalTetrahedron")
        if self.space.domain != problem.domain:
            raise Unsuitable("coefficients and data on the unknown's own cells, not on a refinement of them")
        if problem.periodic:
            raise Unsuitable("conditions that are not periodic")
        self.order, self.form = reference.order, WeakForm(problem)
        self.cost = 1.0 if self.space.cell_count == 1 else 8.0

    @staticmethod
    def is_in_scope(problem: LinearProblem) -> bool:
        return not problem.is_polynomial

    def bytes_per_coefficient(self, degree: int) -> float:
        return 800.0 if self.space.cell_count == 1 else 800.0 + 4 * degree**3

    def system(self, degree: int) -> GalerkinSystem:
        check_anchored(self.form.floating_fields - len(self.problem.constraints))
        parts = RationalAssembly(self, degree)
        return GalerkinSystem(parts, CheckedSolver(parts.apply, parts.size, _Factors(parts).ladder()), self.norm)


class _Form(BilinearForm):
    """Its cells are always whole fronts: the stencil is too wide for a dissection within them to pay."""

    @property
    def is_dense(self) -> bool:
        return True

    def mean_entries(self, upper: bool) -> CellEntries:
        """The `entries` for the mean of each coefficient on each cell, without any dense matrix."""
        terms = in_reference_cell({key: values[:1] for key, values in self._terms.items()}, self._cells)
        matrices = [self.modes.product(*key.slots) for key in terms]
        pattern = sparse.csr_array(sum(map(abs, matrices)))
        rows, columns = (each.astype(int) for each in (sparse.triu(pattern) if upper else pattern.tocoo()).coords)
        values = np.vstack(list(terms.values())).T @ np.array([matrix[rows, columns] for matrix in matrices])
        return CellEntries(rows, columns, values)


class RationalAssembly(Assembly):
    """Coefficients and data come as polynomials, and are first written in the orthogonal rational basis."""

    dofs: RationalFunctionSpace

    def __init__(self, method: RationalMethod, degree: int) -> None:
        self._space, self._order = method.space, method.order
        super().__init__(method.problem, method.form, degree)

    def _function_space(self, degree: int) -> RationalFunctionSpace:
        return RationalFunctionSpace(self.problem.polytope, degree, self._order)

    def bilinear_form(self, terms: Terms, sides: Boundary | None = None) -> _Form:
        dofs = self.dofs
        modes, numbers = (dofs.modes.facet, dofs.numbers_on(sides)) if sides else (dofs.modes, dofs.numbers)
        series = {key: dofs.series(values, sides) for key, values in terms.items()}
        return _Form(dofs.cells(sides), modes, series, numbers, dofs.size)

    def loads(self, data: Sequence[Load]) -> list[Array]:
        """The forcing alone may be rational itself."""
        data, (row,), loads = list(data), self.form.rows, []
        data[row] = replace(data[row], value=Fun(data[row].value, self._space, self.dofs.modes.degree))
        for sides, terms in self.form.loads(data):
            series = {key: self.dofs.series(values, sides) if sides else values for key, values in terms.items()}
            loads.append(self.tested(self.tester(sides).tested(series)))
        return loads

    def fields(self, whole: Array) -> list[Fun]:
        return [Fun.from_coefficients(self._space, (self.dofs.modes.derivatives[0] @ whole[self.numbers[0]]).ravel())]

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        modes = self.dofs.modes
        try:
            entries = operators[0].bind(self._space).matrix(modes.degree).toarray()
        except (NoRuleError, NotBandedError):
            raise UnsupportedProblemError(
                "method='rational' needs point and integral conditions on the values of the unknown in its domain"
            ) from None
        series = entries.reshape(len(modes.mean_squares), -1) / modes.mean_squares[:, None]
        return gathered(self.numbers[0], modes.tests[0] @ series, self.dofs.size)


class _Factors(Factors):
    """The separable energy on one cell; then factors with the means of the coefficients; then with the whole."""

    _parts: RationalAssembly

    def _rungs(self) -> Iterator[Preconditioner]:
        parts, degree = self._parts, self._parts.dofs.modes.degree
        if not len(parts.free):
            yield Preconditioner(lambda vector: vector, complete=True, iterate=False)
            return
        if len(parts.cells.cells) == 1:
            yield from (Preconditioner(each, complete=False, iterate=True) for each in self._separable())
        elif degree > _HIGHEST_FACTORISED:
            raise InvalidValueError(
                f"on a mesh, the rational basis is limited to degree {_HIGHEST_FACTORISED}, not {degree}"
            )
        if degree > _HIGHEST_FACTORISED:
            return
        volume, others = self._factored_volume, parts.matrix(parts.facet_forms)
        assert isinstance(volume, _Form)
        hermitian, varies = volume.is_hermitian and is_hermitian(others), volume.coefficient_degree > 0
        for inverse in parts.condensed(volume.mean_entries(hermitian), others, hermitian):
            yield Preconditioner(inverse, complete=not varies, iterate=varies)
        if varies and degree <= _HIGHEST_INTEGRATED:
            check_memory("the matrices of the cells", 16 * len(parts.cells.cells) * volume.modes.size**2)
            for inverse in parts.condensed(volume.entries(hermitian), others, hermitian):
                yield Preconditioner(inverse, complete=True, iterate=False)

    def _separable(self) -> Iterator[Inverse]:
        """The few free modes of the collapsed edge and vertex are no part of a product, and are solved for first."""
        parts, shapes, cell = self._parts, self._parts.dofs.modes.shapes, self._parts.dofs.cells(None)
        sign, tensor, gamma = constant_parts((parts.problem.rows[parts.form.rows[0]].forms or {})[0])
        weights = energy_weights(cell.gradients[0], tensor, gamma) * cell.measures[0]
        numbers, at_pole = parts.numbers.ravel(), shapes.indices[-1] < 0
        is_free = np.isin(numbers, parts.free)
        poles, rest = (np.searchsorted(parts.free, numbers[is_free & each]) for each in (at_pole, ~at_pole))
        if not len(rest) or not np.isfinite(weights).all():
            return
        separable, scales = shapes.separable_inverse(weights, is_free & ~at_pole), parts.scales[parts.free[rest]]
        units = (np.eye(1, len(parts.free), pole)[0] for pole in poles)
        columns = np.reshape([parts.image(parts.whole(unit)) for unit in units], (len(poles), len(parts.free))).T
        corner, coupling, sign = np.linalg.pinv(columns[poles]), columns[rest], sign * parts.form.signs[0]

        def inverse(vector: Array) -> Array:
            first = corner @ vector[poles]
            second = separable((vector[rest] - coupling @ first) / scales) / (sign * scales)
            result = np.empty(len(vector), dtype=second.dtype)
            result[poles], result[rest] = first, second
            return result

        yield inverse
