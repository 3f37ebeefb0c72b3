"""Galerkin's method in the continuous rational functions, on a tetrahedron or a mesh of them.

The weak form, its integrals, the boundary data and the solve are those of `galerkin/`. Only the modes and the
preconditioners differ. This follows *A spectral method on tetrahedra using rational basis functions*: section 3 for the
modal basis on one cell, and section 4.2 for a mesh.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.cells import Boundary
from ...errors import InvalidValueError, NoRuleError, NotBandedError, UnsupportedProblemError
from ...forms.placed_form import PlacedForm
from ...limits import check_memory
from ...linalg.direct.factorise import Inverse
from ...linalg.iteration import Preconditioner
from ...operators.operator import Operator
from ...spaces.piecewise.continuous import gathered
from ...spaces.piecewise.space import PiecewiseSpace
from ...spaces.rational.space import RationalSpace
from ..galerkin.assembler import GalerkinAssembler
from ..galerkin.bilinear_form import BilinearForm
from ..galerkin.cell_form import CellEntries
from ..galerkin.integrands import FieldDerivative, Terms, in_reference_cell
from ..galerkin.method import GalerkinMethod
from ..galerkin.solver import CellFactors, CellSolver
from ..galerkin.trial_space import TrialSpace
from ..inverses.separable import constant_parts, energy_weights
from ..inverses.square import spread
from ..method import Unsuitable
from .function_space import RationalFunctionSpace
from .separable import separable_inverse

_HIGHEST_FACTORISED = 22  # each cell is one dense front
_HIGHEST_INTEGRATED = 14  # with variable coefficients, the matrix of a cell is dense too, and takes quadrature


class RationalMethod(GalerkinMethod):
    """For one elliptic equation of second order, with the conditions that Galerkin's method takes."""

    name = "rational"
    scope = "an unknown in a rational space"
    takes_cell_degrees = False

    def __init__(self, problem: PlacedForm) -> None:
        self.problem = problem = problem
        self.check_straight()
        self.space = problem.plain_spaces[0]
        reference = self.space.reference if isinstance(self.space, PiecewiseSpace) else self.space
        if not isinstance(reference, RationalSpace) or len(problem.interior) > 1:
            raise Unsuitable("one equation for one unknown in RationalTetrahedron")
        if self.space.domain != problem.domain:
            raise Unsuitable("coefficients and data on the unknown's own cells, not on a refinement of them")
        if problem.periodic:
            raise Unsuitable("conditions that are not periodic")
        super().__init__(problem)
        self.order = reference.order
        self.cost = 1.0 if self.space.cell_count == 1 else 8.0

    @staticmethod
    def is_in_scope(problem: PlacedForm) -> bool:
        return not problem.is_polynomial

    def bytes_per_coefficient(self, degree: int) -> float:
        return 800.0 if self.space.cell_count == 1 else 800.0 + 4 * degree**3

    def assembler(self, degree: int) -> GalerkinAssembler:
        return _Assembler(self.problem, _TrialSpace(self, degree))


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


class _TrialSpace(TrialSpace):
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

    def integrals(self, series: Array, field: int, sides: Boundary | None) -> Array:
        """The forcing is in the rational basis already."""
        values = series.reshape(-1, len((sides.triangulation if sides else self.cells).cells))
        return self.tester(sides).tested(
            {FieldDerivative(field, 0): self.dofs.series(values, sides) if sides else values}
        )

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        modes = self.dofs.modes
        try:
            entries = operators[0].bind(self._space).matrix(modes.degree).toarray()
        except (NoRuleError, NotBandedError):
            raise UnsupportedProblemError(
                "method='rational' needs point and integral conditions on the values of the unknown in its domain"
            ) from None
        series = entries.reshape(len(modes.mean_squares), -1) / modes.mean_squares[:, None]
        return gathered(self.dofs.numbers[0], modes.tests[0] @ series, self.dofs.size)


class _Factors(CellFactors):
    """The separable energy on one cell; then factors with the means of the coefficients; then with the whole."""

    space: _TrialSpace

    def _rungs(self) -> Iterator[Preconditioner]:
        space, degree = self.space, self.space.dofs.modes.degree
        if not len(self.free):
            yield Preconditioner(lambda vector: vector, complete=True, iterate=False)
            return
        if len(space.cells.cells) == 1:
            yield from (Preconditioner(each, complete=False, iterate=True) for each in self._separable())
        elif degree > _HIGHEST_FACTORISED:
            raise InvalidValueError(
                f"on a mesh, the rational basis is limited to degree {_HIGHEST_FACTORISED}, not {degree}"
            )
        if degree > _HIGHEST_FACTORISED:
            return
        volume = self.forms[0][1]
        assert isinstance(volume, _Form)
        varies = volume.coefficient_degree > 0
        for inverse in self.by_cells(volume.mean_entries):
            yield Preconditioner(inverse, complete=not varies, iterate=varies)
        if varies and degree <= _HIGHEST_INTEGRATED:
            check_memory("the matrices of the cells", 16 * len(space.cells.cells) * volume.modes.size**2)
            yield from (Preconditioner(each, complete=True, iterate=False) for each in self.by_cells(volume.entries))

    def _separable(self) -> Iterator[Inverse]:
        """The few free modes of the collapsed edge and vertex are no part of a product, and are solved for first."""
        shapes, cell = self.space.dofs.modes.shapes, self.space.dofs.cells(None)
        sign, tensor, gamma = constant_parts(self.signed_expansion)
        weights = energy_weights(cell.gradients[0], tensor, gamma) * cell.measures[0]
        numbers, at_pole = self.space.dofs.numbers.ravel(), shapes.indices[-1] < 0
        is_free = np.isin(numbers, self.free)
        poles, rest = (np.searchsorted(self.free, numbers[is_free & each]) for each in (at_pole, ~at_pole))
        if not len(rest) or not np.isfinite(weights).all():
            return
        separable, scales = separable_inverse(shapes, weights, is_free & ~at_pole), self.scales[self.free[rest]]
        units = (np.eye(1, len(self.free), pole)[0] for pole in poles)
        columns = np.reshape(list(map(self._image, units)), (len(poles), len(self.free))).T
        corner, coupling = np.linalg.pinv(columns[poles]), columns[rest]

        def inverse(vector: Array) -> Array:
            first = corner @ vector[poles]
            second = separable((vector[rest] - coupling @ first) / scales) / (sign * scales)
            result = np.empty(len(vector), dtype=second.dtype)
            result[poles], result[rest] = first, second
            return result

        yield inverse

    def _image(self, scaled: Array) -> Array:
        own = self.scales[self.free]
        whole = spread(scaled * own, self.free, len(self.scales))
        return np.asarray(own * self.forms[0][1].apply(whole)[self.free] + self.rest @ scaled)


class _Solver(CellSolver):
    _factors = _Factors


class _Assembler(GalerkinAssembler):
    _solver, keeps_cells, _is_small = _Solver, True, False
