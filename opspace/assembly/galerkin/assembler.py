"""The integrals of a weak form, as matrices and loads at one degree.

A vector has every mode, fixed or free, and then a multiplier for each point or integral condition.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import ClassVar, cast

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array, length
from ...domains.cells import Boundary, interfaces
from ...domains.domain import Domain
from ...elements.number import Number
from ...forms.by_parts import AcrossOperator
from ...forms.data import Load
from ...forms.expansion import Expansion
from ...forms.graph.derivatives import order_of
from ...forms.graph.nodes import Node, Probe
from ...forms.placed_form import PlacedForm
from ...forms.row import Operators
from ...functions.fun import Fun, by_cell
from ...linalg.direct.factorise import Inverse
from ...linalg.eigen.spectrum import Counted
from ...linalg.inner_product import EUCLIDEAN
from ...linalg.lattice import resized, resized_sum
from ...linalg.maps import Entries, LinearMap, by_columns, combination, stored_after
from ...operators.boundary import RestrictionTo
from ...operators.differential import Partial
from ...operators.operator import Operator, factors_of, product_of
from ...spaces.piecewise.continuous import gathered
from ..assembler import Assembler
from ..goals import GoalLoad
from ..inverses.ladder import is_narrow
from ..inverses.square import Square, exact_inverse, spread
from ..inverses.structure import DENSE_SIZE
from ..pointwise import Output, PointwiseTerms, Reading, by_site, grid_degree
from ..strong import Run, map_between
from .cell_form import CellForm
from .cell_terms import CellTerms
from .functionals import functional_row, straightened, with_integrands
from .integrands import FieldDerivative, Terms, frames_of
from .lifting import Lifting
from .reactions import Reactions
from .solver import CellFactors, CellSolver
from .trial_space import TrialSpace
from .velocities import Velocities
from .weak_form import Site

_STORED_AFTER, _STORED_ENTRIES = 60, 2e7  # products in a flow, after which a map is assembled; and the largest that is
_CONTINUOUS = 1e-13  # a series whose jumps are this small is continuous but for rounding
_LARGE_CELL = 100  # modes; with fewer, factorising a Jacobian by cells gains nothing over assembling it
_MANY_MODES = 1000  # of an eigenproblem; with fewer, a dense solve or a few sparse ones take no time
_STABLE = 1e-10  # the backward error up to which the signs of the pivots are trusted
_THIN = 100  # a cell this much longer than it is wide costs its assembled matrix four digits
_CANCELLING = 1e4  # so do terms that are this much larger than their sum


class GalerkinAssembler(Assembler):
    """Each site's integrals go only to its own rows: those of the fixed modes, or those of the free ones."""

    _solver: ClassVar[type[CellSolver]] = CellSolver

    def __init__(self, problem: PlacedForm, space: TrialSpace, is_released: bool = False) -> None:
        super().__init__(problem, space.dofs.modes.degree)
        form = space.form
        self._form, self.space, self._dofs, self._cells = form, space, space.dofs, problem.polytope
        self.multipliers = len(self.problem.constraints)
        self.size = self.height = self._dofs.size + self.multipliers
        self.is_fixed = np.zeros(self.size, dtype=bool)
        self.is_fixed[space.given] = self.is_fixed[space.masked] = not is_released
        self._is_released = is_released
        is_known = self.is_fixed.copy()  # before the rest of a vector is
        for field in form.floating:
            is_known[space.liftings[field].fixed] = False
        self._known_series: dict[tuple[Boundary | None, FieldDerivative], sparse.csr_array] = {}
        is_local, dim = self.is_local() if self.problem.local else None, self._cells.dim
        self.structure = Square(is_known, space.tree, self.multipliers, dim, not form.tested, is_local)
        if is_local is None:
            self.structure = replace(self.structure, short_cuts=[partial(self._solver.of, problem, space)])
        elif dim > 1 and not self.problem.numbers:  # a number couples all the cells
            self.structure = replace(self.structure, short_cuts=[Velocities(space, self.structure)])

    @cached_property
    def keeps_cells(self) -> bool:  # type: ignore[override]
        """That pays unless they are small and often applied."""
        if self.problem.is_steady_linear or self._is_released:
            return self.size > DENSE_SIZE or self._cells.space.cell_count > 1
        if self.problem.is_linear and not self.problem.duration:
            is_plain = not (self.multipliers or self.problem.local or self.problem.multipliers or self.problem.numbers)
            return is_plain and self.size > _MANY_MODES and self.space.is_dense and Site() in self._form.linear
        modes = 0 if self._dofs.sloped or self.problem.local else self._dofs.numbers[..., 0].size
        return Site() in self._form.nonlinear and self.space.is_dense and modes >= _LARGE_CELL

    def linear(self) -> LinearMap:
        operators = [row.linear for row in self.problem.rows]
        parts = [self._given_rows([self.space.liftings[j] for j in set(self._form.fitted.values())])]
        for row, functional in (rows := self._functionals(operators)).items():
            if row in self.problem.constraints:  # its multiplier forces the equations along it
                forces = resized(functional.conj(), self.size) * ~self.is_fixed
                parts.append(self._row(self._constraint_row(row).start, forces).T)
        linear = self._integrals(self._form.linear, rows, parts)
        if linear.entries is None or not self._is_loosely_held(linear.entries):
            return linear
        return self._integrals(self._form.linear, rows, parts, by_gradients=True)

    def mass(self) -> LinearMap:
        return self._mass

    def counted(self, shift: float, most: int) -> tuple[Counted, Array] | None:
        if not self.keeps_cells:
            return None
        table = {site: dict(terms) for site, terms in self._form.linear.items()}
        for site, terms in self._form.mass.items():
            own = table.setdefault(site, {})
            own |= {key: resized_sum([own.get(key, 0 * each), -shift * each]) for key, each in terms.items()}
        operator = self._integrals(table, {}, [self._given_rows([])])
        assert isinstance(self.structure, Square)
        factors = CellFactors(self.problem, self.space, self.structure, operator)
        if not (found := factors.counted(most)) or found[1] > most:
            return None
        scales, free = factors.all_scales, self.structure.free
        solution = found[0](probe := EUCLIDEAN.random(len(free)))
        image = scales * operator.apply(spread(scales * solution, free, self.size)[:, None])[free, 0]
        return (Counted(shift, *found), scales) if length(image - probe) <= _STABLE * length(solution) else None

    def released(self) -> "GalerkinAssembler | None":
        has_fluxes = self.problem.order == 1 and self.problem.is_polynomial and len(self.space.given)
        return GalerkinAssembler(self.problem, self.space, is_released=True) if has_fluxes else None

    def goal_loads(
        self, derivatives: Sequence[Sequence[tuple[int, Operator]]], fields: Sequence[Fun]
    ) -> list[GoalLoad]:
        def row(*terms: tuple[int, Operator | Expansion]) -> Array:
            return resized(self.space.tied_rows(functional_row(self.space, terms)), self.size)

        reactions, loads = Reactions(self.space, fields), []
        for terms in derivatives:
            integrands, others = with_integrands(terms, self._cells)
            if self.problem.order == 1 and (found := reactions.of(integrands)):
                test = resized(found.test, self.size)
                loads.append(GoalLoad(partial(row, *found.rest, *others), test, found.replaces))
            else:
                loads.append(GoalLoad(partial(row, *integrands, *others)))
        return loads

    def nonlinear(self) -> list[PointwiseTerms]:
        degree, terms = grid_degree(self.degree), list[PointwiseTerms]()
        for site, tests in self._form.nonlinear.items():
            space = (site.sides or self._cells).space
            size = space.dimension(self.degree)
            outputs = [Output(value, LinearMap.of(self._test(site, test)), size) for test, value in tests.items()]
            if site.sides is None and self.space.is_dense and order_of(*tests.values()) < 2:
                terms.append(CellTerms(self, degree, outputs, list(tests)))
            else:
                terms.append(PointwiseTerms(space, degree, outputs, self.reader(site.sides), self._cells))
        functionals = []
        for row, (operator, value, domain) in self._form.functionals:
            series = Run(domain.space, degree)
            test = map_between(operator.bind(domain.space), series, self._constraint_row(row))
            functionals.append((domain, Output(value, self._counted(test, domain), series.size)))
        for domain, outputs in by_site(functionals).items():
            reader = self.reader(domain if isinstance(domain, Boundary) else None)
            terms.append(PointwiseTerms(domain.space, degree, outputs, reader, self._cells))
        return terms

    def embedding(self, place: int) -> sparse.csr_array:
        return self._series(None, FieldDerivative(place, 0))

    def fields(self, vector: Array) -> list[Fun]:
        return self.space.fields(self.space.whole(vector))

    def vector(self, place: int, series: Array) -> Array:
        """A continuous series needs no solve across the cells."""
        vector, space = self._mean(place, series), self._cells.space
        is_exact = space.norm(self.fields(vector)[place].coefficients - series) <= _CONTINUOUS * space.norm(series)
        vector = self._nearest(place, series, vector, is_exact)
        vector[self.space.masked] = 0  # a Jacobian has no columns for those
        return vector

    def guess(self, place: int, series: Array) -> Array:
        if self.problem.elements[place].order > 1:  # slopes need the solve
            return self.vector(place, series)
        vector = self._mean(place, series)
        vector[self.space.masked] = 0
        return vector

    def _mean(self, place: int, series: Array) -> Array:
        """Of what the cells make of a series, each by itself."""
        numbers = self._dofs.numbers[place]
        counts = np.maximum(np.bincount(numbers.ravel(), minlength=self.size), 1)
        vector = gathered(numbers, self._to_modes(series.reshape(numbers.shape)), self.size) / counts
        vector = self._with_slopes(vector) if place in self._dofs.sloped else vector
        vector[self.space.tied_modes] = 0
        return vector

    @cached_property
    def _to_modes(self) -> Inverse:
        """From the series of each cell to its modes."""
        return exact_inverse(self._dofs.modes.derivatives[0].tocsc())

    def _with_slopes(self, vector: Array) -> Array:
        """Slopes are no part of a series, but the modes that follow them are."""
        if (ties := self.space.ties) is None:
            return vector
        rows, slopes = ties[self.space.tied_modes], slice(int(self._dofs.numbers.max()) + 1, self._dofs.size)
        weights = np.maximum(abs(rows).power(2).sum(axis=0), TINY)
        fitted = vector[self.space.tied_modes] @ rows.conj() / weights
        return np.concatenate([vector[: slopes.start], fitted[slopes], vector[slopes.stop :]])

    def _nearest(self, place: int, series: Array, mean: Array, is_exact: bool) -> Array:
        """From the `mean` of what the cells make of a series, each by itself."""
        return mean if is_exact else super().vector(place, series)

    def tested(self, row: int, load: Load) -> Array:
        if row in self.problem.functionals:
            return self._constraint_row(row).vector(load.value.coefficients)
        if row in self._form.fitted:
            return np.zeros(self.height) if self._is_released else self._fitted(row, load.value)
        total = np.zeros(self.height)
        for site, field, factor in self._form.sources[row]:
            own = load.value if site.sides in (None, load.value.domain) else Fun(load.value, site.sides)
            if isinstance(factor, Fun):
                product = (factor * own).coefficients if factor.degree else (by_cell(factor) * by_cell(own)).ravel()
            else:
                product = factor * own.coefficients
            total = total + self._in_own_rows(self.space.integrals(product, field, site.sides), site)
            if load.layer is not None:
                sides = cast(Boundary, load.layer.domain)
                total = total + self._in_own_rows(
                    self.space.integrals(factor * load.layer.coefficients, field, sides), site
                )
        return total

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        return self.space.tree(matrix, unknowns)

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        data = {index: load(index).value for index in self._form.fitted}
        return (
            max(lifting.fit(lifting.values(data))[1] for lifting in self.space.liftings) if self._cells.dim > 1 else 0.0
        )

    def reader(self, sides: Boundary | None) -> Callable[[Node], Reading]:
        """What gives the series of each partial derivative, on the cells or on some of their sides.

        The cells count as straight.
        """
        straight = straightened(self._cells)

        def read(leaf: Node) -> Reading:
            assert isinstance(leaf, Probe)
            axes, space = leaf.axes, (sides or self._cells).space
            if len(axes) <= (sides is None):
                matrix = self._series(sides, FieldDerivative(leaf.place, 1 + axes[0] if axes else 0))
                return Reading(LinearMap.of(matrix), space, matrix.shape[0])
            pair = interfaces(self._cells) if AcrossOperator() in factors_of(leaf.operator) else None
            own = pair[1] if pair else sides
            restriction = [RestrictionTo(Boundary(straight, own.cells, own.sides))] if own else []
            bound = product_of([*restriction, *map(Partial, axes)]).bind(straight.space)
            matrix = bound.matrix(self.degree, self.degree).tocsr() @ self.embedding(leaf.place)
            return Reading(LinearMap.of(matrix), space if sides else bound.range_space, matrix.shape[0])

        return read

    def map_of(self, form: CellForm, site: Site, is_assembled: bool, width: int = 0) -> LinearMap:
        """That of a form on the cells or on some of their sides."""
        space, size, is_own = self.space, self.size, self.is_fixed == site.is_fixed
        if is_assembled:
            return LinearMap.of(_matrix_of(form, space, is_own, self._is_small, None))

        def apply(vector: Array) -> Array:
            return np.asarray(resized(space.tied_load(form.apply(space.whole(vector))), size) * is_own)

        def backwards(vector: Array) -> Array:
            return resized(space.tied_load(form.adjoint.apply(space.whole(vector * is_own))), size)

        matrix = partial(_matrix_of, form, space, is_own, self._is_small)
        cells = form if site == Site() and self.keeps_cells else None
        kept = matrix if self.problem.is_steady_linear else cache(matrix)
        product, entries = (
            by_columns(apply),
            size * len(self.problem.unknowns) * self._cells.space.dimension(self.degree),
        )
        # Elsewhere a matrix could round away a small term that alone acts on constants; a flow has no such freedom.
        if (
            self.problem.multipliers
            and not self.problem.is_steady
            and entries <= _STORED_ENTRIES * self._cells.space.cell_count
        ):
            product = stored_after(_STORED_AFTER, product, partial(matrix, None))
        return LinearMap(product, kept, width, cells=cells, backwards=by_columns(backwards))

    @property
    def _is_small(self) -> bool:
        return self.size <= DENSE_SIZE

    @cached_property
    def _mass(self) -> LinearMap:
        return self._integrals(self._form.mass, self._functionals([row.mass for row in self.problem.rows]), [])

    def _functionals(self, operators: Sequence[Operators]) -> dict[int, Array]:
        """The row of each equation between numbers."""
        rows = (row for row in self.problem.functionals if operators[row])
        return {row: self.space.tied_rows(self.space.functional(operators[row])) for row in rows}

    def _integrals(
        self,
        table: Mapping[Site, Terms],
        functionals: Mapping[int, Array],
        parts: list[Entries],
        by_gradients: bool = False,
    ) -> LinearMap:
        rows = [self._row(self._constraint_row(row).start, each) for row, each in functionals.items()]
        maps = list(map(LinearMap.of, [*parts, *rows]))
        for site, terms in table.items():
            form, is_inside = self.space.bilinear_form(terms, site.sides), site.sides is None
            degree = form.coefficient_degree * (is_inside and not form.is_dense)
            width = degree * (not is_narrow(self._cells.dim, self.size, degree))
            is_delicate = form.has_gradients and (by_gradients or self._loses_digits)
            is_kept = is_inside and (self.keeps_cells or width or is_delicate)
            maps.append(
                self.map_of(form, site, not (is_kept or (is_delicate and self.problem.is_steady_linear)), width)
            )
        return combination([(1.0, each) for each in maps or [LinearMap.of(self._row(0, np.zeros(1)))]])

    def _is_loosely_held(self, matrix: Entries) -> bool:
        """Whether the rounding of the matrix would swamp what holds the level of a field.

        That happens with fast diffusion and a slow loss, or with a good conductor inside a poor one.
        """
        levels = np.zeros((self.size, len(self._dofs.numbers)))
        for place, numbers in enumerate(self._dofs.numbers):
            levels[numbers[self._dofs.modes.at_corners], place] = 1
        levels[self.is_fixed] = 0
        terms, holds = (np.abs(np.vecdot(levels.T, (each @ levels).T)) for each in (abs(matrix), matrix))
        if self.problem.duration:
            inertias = np.abs(np.vecdot(levels.T, self.mass().apply(levels).T)) / self.problem.duration
            holds = np.where(inertias > 0, holds + inertias, np.inf)
        return bool((terms > _CANCELLING * holds).any())

    @cached_property
    def _loses_digits(self) -> bool:
        """An assembled matrix does on thin cells; and that of a fourth derivative, as the cube of the cells across."""
        cells = self._cells.triangulation
        if self._dofs.sloped and len(cells.cells) * cells.dim > 1:
            return True
        return bool((np.abs(cells.edges).max(axis=(1, 2)) * np.abs(cells.gradients).max(axis=(1, 2))).max() > _THIN)

    def _given_rows(self, liftings: Sequence[Lifting]) -> Entries:
        """Those of the modes that are masked, or set to a fit."""
        modes = np.concatenate([self.space.masked, *(each.fixed for each in liftings)])
        modes = modes[self.is_fixed[modes]]
        return self._matrix(np.ones(len(modes)), modes, modes)

    def _row(self, row: int, entries: Array) -> Entries:
        columns = np.flatnonzero(entries)
        return self._matrix(entries[columns], np.full(len(columns), row), columns)

    def _matrix(self, values: Array, rows: Array, columns: Array) -> Entries:
        if not self._is_small:
            return sparse.csr_array((values, (rows, columns)), (self.size,) * 2)
        matrix = np.zeros((self.size,) * 2, dtype=values.dtype)
        matrix[rows, columns] = values
        return matrix

    def _fitted(self, row: int, data: Fun) -> Array:
        lifting = self.space.liftings[self._form.fitted[row]]
        return spread(lifting.fit(lifting.values({row: data}))[0], lifting.fixed, self.height)

    def _in_own_rows(self, integrals: Array, site: Site) -> Array:
        return np.asarray(resized(self.space.tied_load(integrals), self.size) * (self.is_fixed == site.is_fixed))

    def _counted(self, functional: LinearMap, domain: Domain) -> LinearMap:
        """A functional of a series on the cells or on some sides, less the cells that do not count."""
        return functional

    def _series(self, sides: Boundary | None, derivative: FieldDerivative) -> sparse.csr_array:
        """From a vector to the series of a field or of a first derivative. On sides, it is a derivative along them."""
        if (sides, derivative) in self._known_series:
            return self._known_series[sides, derivative]
        cells = (sides or self._cells).triangulation
        numbers = (self._dofs.numbers if sides is None else self._dofs.numbers_on(sides))[derivative.field]
        count, parts = numbers.shape[1], []
        tables = (self._dofs.modes if sides is None else self._dofs.modes.facet).derivatives
        for table, frame in zip(tables, frames_of(cells, len(tables))[derivative.slot], strict=True):
            if frame.any():
                entries = table.tocoo()
                parts.append(
                    (
                        np.outer(entries.data, frame),
                        entries.row[:, None] * count + np.arange(count),
                        numbers[entries.col],
                    )
                )
        values, rows, columns = (np.concatenate(each).ravel() for each in zip(*parts, strict=True))
        matrix = sparse.csr_array(
            self.space.tied_rows(sparse.csr_array((values, (rows, columns)), (numbers.size, self._dofs.size)))
        )
        matrix.resize(numbers.size, self.size)
        self._known_series[sides, derivative] = matrix
        return matrix

    def _test(self, site: Site, test: FieldDerivative) -> sparse.csr_array:
        """From a series to its integrals against a derivative of each mode."""
        domain, series = site.sides or self._cells, self._series(site.sides, test)
        weights = domain.space.mean_squares(self.degree) * domain.triangulation.measures.sum()
        matrix = series.conj().T.tocsr()
        matrix.data *= weights[matrix.indices] * np.repeat(self.is_fixed == site.is_fixed, np.diff(matrix.indptr))
        return matrix

    def _constraint_row(self, row: int) -> Run:
        """The equation of a number stands at its entry, and any other functional at its multiplier."""
        entries = {own: self._dofs.size + place for place, own in enumerate(self.problem.constraints)}
        entries |= {own: Number.place(self._dofs, j) for j, own in self.problem.numbers.items()}
        return Run(self.problem.rows[row].range_space, 0, entries[row], self.height)


def _matrix_of(form: CellForm, space: TrialSpace, is_own: Array, is_small: bool, width: int | None) -> Entries:
    """The matrix of a form between vectors of unknowns, with only the rows that are its own."""
    size, modes = len(is_own), space.dofs.size
    if is_small:
        numbers, blocks = form.by_cell, form.blocks(np.arange(len(form.by_cell)))
        whole, matrix = np.zeros((modes, modes), dtype=blocks.dtype), None
        np.add.at(whole, (numbers[:, :, None], numbers[:, None]), blocks)
        whole = space.tied(whole)
        matrix = np.zeros((size, size), dtype=whole.dtype)
        matrix[:modes, :modes] = whole * is_own[:modes, None]
        return matrix
    matrix = sparse.csr_array(space.tied(form.matrix(width)))
    matrix.resize(size, size)
    matrix.data *= np.repeat(is_own, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix
