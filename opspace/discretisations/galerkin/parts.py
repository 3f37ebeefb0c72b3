"""Galerkin's method behind the wall: the integrals of a `SplitForm` in the continuous basis at one degree.

A vector has every mode, fixed or free, and then a multiplier for each point or integral condition.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import TINY, WORKING_ENTRIES, Array, runs_of
from ...domains.cells import Boundary, interfaces
from ...domains.domain import Domain
from ...elements.number import Number
from ...equations.data import Load
from ...equations.nonlinear.chain_rule import axes_of, order_of
from ...equations.nonlinear.graph import Node, Probe
from ...equations.split import Operators, SplitProblem
from ...functions.fun import Fun, by_cell
from ...linalg.direct.dissection import ROOT
from ...linalg.direct.factorise import pivoted_lu
from ...linalg.lattice import resized
from ...linalg.maps import Entries, LinearMap, by_columns, combination, times
from ...operators.boundary import RestrictionTo
from ...operators.differential import Partial
from ...operators.operator import factors_of, product_of
from ...spaces.piecewise.continuous import gathered
from ...spaces.sampler import GridSampler
from ...spaces.space import Space
from ..discretisation import Parts
from ..pointwise import Output, PointwiseTerms, Reading, Sensitivity, by_site, grid_degree
from ..preconditioning import is_narrow
from ..strong import Run, map_between
from ..structure import Square
from .assembly import Assembly
from .bilinear_form import BilinearForm
from .condensation import condensed
from .curved import AcrossOperator, stretched
from .functionals import straightened
from .integrands import FieldDerivative, Integrand, Terms, frames_of, in_reference_cell, pair_blocks, quadrature_blocks
from .lifting import Lifting
from .split_form import Site, SplitForm
from .velocities import Velocities

_CONTINUOUS = 1e-13  # a series whose jumps are this small is continuous but for rounding
_LARGE_CELL = 100  # modes; with fewer, condensing a cell gains nothing over assembling it
_THIN = 100  # a cell this much longer than it is wide costs its assembled matrix four digits
_CANCELLING = 1e4  # so do terms that are this much larger than their sum


class GalerkinParts(Parts):
    """Each site's integrals go only to its own rows: those of the fixed modes, or those of the free ones."""

    def __init__(self, split: SplitProblem, form: SplitForm, assembly: Assembly) -> None:
        super().__init__(split, assembly.dofs.modes.degree)
        self._form, self._assembly, self._dofs, self._cells = form, assembly, assembly.dofs, split.problem.polytope
        self.multipliers = len(self.problem.constraints)
        self.size = self.height = self._dofs.size + self.multipliers
        self._is_fixed = np.zeros(self.size, dtype=bool)
        self._is_fixed[assembly.fixed] = True
        is_known = self._is_fixed.copy()  # before the rest of a vector is
        for field in form.floating:
            is_known[assembly.liftings[field].fixed] = False
        self.structure = square = Square(is_known, self.tree, self.multipliers, self._cells.dim)
        if not self.problem.numbers:  # a number couples all the cells
            velocities = [Velocities(assembly, square)] if self.problem.local and self._cells.dim > 1 else []
            by_cells = partial(condensed, assembly, square, self._finished)
            self.structure = replace(square, short_cuts=[by_cells, *velocities])
        self._series, self._test = cache(self._series), cache(self._test)  # type: ignore[method-assign]
        self._pattern = cache(self._pattern)  # type: ignore[method-assign]

    @cached_property
    def _condenses(self) -> bool:
        """Whether the matrices of the cells are left unassembled."""
        modes = 0 if self._dofs.sloped or self.problem.numbers else self._dofs.numbers[..., 0].size
        return Site() in self._form.nonlinear and self._assembly.volume.is_dense and modes >= _LARGE_CELL

    def linear(self) -> LinearMap:
        parts = []
        if self.multipliers:  # each forces the equations along its own functional
            forces = [
                sparse.csr_array((self._dofs.size,) * 2),
                sparse.csr_array(self._tied(self._assembly.functionals).conj().T * self._assembly.functional_norms),
            ]
            parts.append(LinearMap.of(self._in_rows(sparse.hstack(forces, format="csr"), Site())))
        parts.append(
            LinearMap.of(self._given_rows([self._assembly.liftings[j] for j in set(self._form.fitted.values())]))
        )
        operators = [row.linear for row in self.split.rows]
        linear = self._integrals(self._form.linear, operators, parts)
        if linear.entries is None or not self._is_loosely_held(linear.entries):
            return linear
        return self._integrals(self._form.linear, operators, parts, by_gradients=True)

    def _is_loosely_held(self, matrix: sparse.csr_array) -> bool:
        """Whether the rounding of the matrix would swamp what holds the level of a field.

        That happens with fast diffusion and a slow loss, or with a good conductor inside a poor one.
        """
        levels = np.zeros((self.size, len(self._dofs.numbers)))
        for place, numbers in enumerate(self._dofs.numbers):
            levels[numbers[self._dofs.modes.at_corners], place] = 1
        levels[self._is_fixed] = 0
        terms, holds = (np.abs(np.vecdot(levels.T, (each @ levels).T)) for each in (abs(matrix), matrix))
        if self.split.duration:
            inertias = np.abs(np.vecdot(levels.T, self.mass().apply(levels).T)) / self.split.duration
            holds = np.where(inertias > 0, holds + inertias, np.inf)
        return bool((terms > _CANCELLING * holds).any())

    def _given_rows(self, liftings: Sequence[Lifting]) -> sparse.csr_array:
        """Those of the modes that are masked, or set to a fit."""
        modes = np.concatenate([self._assembly.masked, *(each.fixed for each in liftings)])
        return sparse.csr_array((np.ones(len(modes)), (modes, modes)), (self.size,) * 2)

    def mass(self) -> LinearMap:
        return self._mass

    @cached_property
    def _mass(self) -> LinearMap:
        return self._integrals(self._form.mass, [row.mass for row in self.split.rows], [])

    def nonlinear(self) -> list[PointwiseTerms]:
        degree, terms = grid_degree(self.degree), list[PointwiseTerms]()
        for site, tests in self._form.nonlinear.items():
            space = (site.sides or self._cells).space
            size = space.dimension(self.degree)
            outputs = [Output(value, LinearMap.of(self._test(site, test)), size) for test, value in tests.items()]
            if site.sides is None and self._assembly.volume.is_dense and order_of(*tests.values()) < 2:
                terms.append(_CellTerms(self, space, degree, outputs, list(tests)))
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

    def _counted(self, functional: LinearMap, domain: Domain) -> LinearMap:
        """A functional of a series on the cells or on some sides, less the cells that do not count."""
        return functional

    def embedding(self, place: int) -> sparse.csr_array:
        return self._series(None, FieldDerivative(place, 0))

    def vector(self, place: int, series: Array) -> Array:
        """A continuous series needs no solve across the cells."""
        numbers, space = self._dofs.numbers[place], self._cells.space
        local = pivoted_lu(self._dofs.modes.derivatives[0].tocsc())
        assert local is not None
        counts = np.maximum(np.bincount(numbers.ravel(), minlength=self.size), 1)
        vector = gathered(numbers, local(series.reshape(numbers.shape)), self.size) / counts
        vector = self._with_slopes(vector) if place in self._dofs.sloped else vector
        vector[self._assembly.tied_modes] = 0
        is_exact = space.norm(self.embedding(place) @ vector - series) <= _CONTINUOUS * space.norm(series)
        vector = self._nearest(place, series, vector, is_exact)
        vector[self._assembly.masked] = 0  # a Jacobian has no columns for those
        return vector

    def _with_slopes(self, vector: Array) -> Array:
        """Slopes are no part of a series, but the modes that follow them are."""
        if (ties := self._assembly.ties) is None:
            return vector
        rows, slopes = ties[self._assembly.tied_modes], slice(int(self._dofs.numbers.max()) + 1, self._dofs.size)
        weights = np.maximum(abs(rows).power(2).sum(axis=0), TINY)
        fitted = vector[self._assembly.tied_modes] @ rows.conj() / weights
        return np.concatenate([vector[: slopes.start], fitted[slopes], vector[slopes.stop :]])

    def _nearest(self, place: int, series: Array, mean: Array, is_exact: bool) -> Array:
        """From the `mean` of what the cells make of a series, each by itself."""
        return mean if is_exact else super().vector(place, series)

    def tester(self, row: int, degree: int) -> Callable[[Array], Array]:
        if row in self.problem.functionals:
            return self._constraint_row(row).vector
        return partial(self._fitted if row in self._form.fitted else self._sourced, row)

    def tested_layer(self, row: int, layer: Fun) -> Array:
        assert isinstance(layer.domain, Boundary)
        (source,) = self._form.sources[row]
        return self._load(Site(layer.domain), source.field, source.factor * layer.coefficients)

    def _load(self, site: Site, field: int, series: Array) -> Array:
        cells, test = (site.sides or self._cells).triangulation, self._test(site, FieldDerivative(field, 0))
        series = stretched(series.reshape(-1, len(cells.cells)), cells, self.degree).ravel()
        return np.asarray(test @ resized(series, test.shape[1]))

    def _fitted(self, row: int, series: Array) -> Array:
        lifting = self._assembly.liftings[self._form.fitted[row]]
        values, _ = lifting.fit(
            lifting.values({row: Fun.from_coefficients(self.problem.rows[row].range_space, series)})
        )
        vector = np.zeros(self.height, dtype=values.dtype)
        vector[lifting.fixed] = values
        return vector

    def _sourced(self, row: int, series: Array) -> Array:
        total, data = np.zeros(self.height), Fun.from_coefficients(self.problem.rows[row].range_space, series)
        for site, field, factor in self._form.sources[row]:
            own = data if site.sides in (None, data.domain) else Fun(data, site.sides)
            if isinstance(factor, Fun):
                product = (factor * own).coefficients if factor.degree else (by_cell(factor) * by_cell(own)).ravel()
            else:
                product = factor * own.coefficients
            total = total + self._load(site, field, product)
        return total

    def tree(self, matrix: sparse.csc_array, unknowns: Array) -> Array:
        modes = unknowns[unknowns < self._dofs.size]
        if self._assembly.volume.is_dense:
            tree = self._assembly.cell_tree[modes]
        else:
            tree = self._assembly.tree(
                matrix if len(modes) == len(unknowns) else matrix[: len(modes), : len(modes)], modes
            )
        return np.append(tree, np.full(len(unknowns) - len(modes), ROOT))

    def boundary_misfit(self, load: Callable[[int], Load]) -> float:
        data = {index: load(index).value for index in self._form.fitted}
        return max(lifting.fit(lifting.values(data))[1] for lifting in self._assembly.liftings)

    def reader(self, sides: Boundary | None) -> Callable[[Node], Reading]:
        """What gives the series of each partial derivative, on the cells or on some of their sides.

        The cells count as straight.
        """
        straight = straightened(self._cells)

        def read(leaf: Node) -> Reading:
            assert isinstance(leaf, Probe)
            axes, space = axes_of(leaf), (sides or self._cells).space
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

    def jacobian(self, samples: Terms, sampler: GridSampler) -> LinearMap:
        """The map of a bilinear form on the cells whose coefficients are given on a grid."""
        terms = in_reference_cell(samples, self._cells.triangulation)
        tables = [sampler.table(self._dofs.modes.size) @ each for each in self._dofs.modes.derivatives]
        if not self._condenses:
            return LinearMap.of(self._assembled(terms, tables, sampler))
        whole, (fields, count, _) = cache(lambda: self._assembled(terms, tables, sampler)), self._dofs.numbers.shape

        def blocks(cells: Array) -> Array:
            own = {key: values[:, cells] for key, values in terms.items()}
            return quadrature_blocks(own, tables, sampler.weights, fields).reshape(len(cells), fields * count, -1)

        return LinearMap(lambda columns: times(whole(), columns), lambda width: whole(), blocks=blocks)

    def _assembled(self, terms: Terms, tables: Sequence[Array], sampler: GridSampler) -> Entries:
        cells, count = self._cells.triangulation, self._dofs.modes.size
        pairs = tuple(dict.fromkeys((key.test.field, key.trial.field) for key in terms))
        kept, columns, starts, gather = self._pattern(pairs)
        values = []
        for pair, is_kept in zip(pairs, kept, strict=True):
            for run in runs_of(WORKING_ENTRIES // (count * max(count, sampler.points)), len(cells.cells)):
                own = {key.slots: terms[key][:, run] for key in terms if (key.test.field, key.trial.field) == pair}
                values.append(pair_blocks(own, tables, sampler.weights)[is_kept[run]])
        matrix = gather @ sparse.csr_array((np.concatenate(values), columns, starts), (len(starts) - 1, self.size))
        return matrix if self._assembly.ties is None else self._finished(matrix)

    def _finished(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """A sum over the cells, with its ties, and less the rows of the fixed modes."""
        if self._assembly.ties is not None:
            ties = sparse.block_diag([self._assembly.ties, sparse.eye_array(self.multipliers)], format="csr")
            matrix = sparse.csr_array(ties.conj().T @ matrix @ ties)
        return self._in_rows(matrix, Site())

    def _pattern(self, pairs: tuple[tuple[int, int], ...]) -> tuple[Array, Array, Array, sparse.csr_array]:
        """Which entries of the cells' blocks count, for some pairs of fields, and how to sum them.

        Those entries have columns and starts in a matrix with the rows of all the blocks, which the last part adds up.
        """
        assembly, by_cell = self._assembly, self._dofs.numbers.swapaxes(1, 2).astype(np.int32)
        is_used = np.pad(assembly.is_used, (0, self.multipliers), constant_values=True)
        is_tested = is_used & (~self._is_fixed | (assembly.ties is not None))
        rows, columns = (by_cell[list(fields)] for fields in zip(*pairs, strict=True))
        kept = is_tested[rows][..., None] & is_used[columns][..., None, :]
        lengths = is_tested[rows] * is_used[columns].sum(axis=-1, keepdims=True)
        gather = sparse.csr_array((np.ones(rows.size), (rows.ravel(), np.arange(rows.size))), (self.height, rows.size))
        return kept, np.broadcast_to(columns[..., None, :], kept.shape)[kept], np.append(0, lengths.cumsum()), gather

    def _integrals(
        self,
        table: Mapping[Site, Terms],
        operators: Sequence[Operators],
        parts: list[LinearMap],
        by_gradients: bool = False,
    ) -> LinearMap:
        parts = [
            *parts,
            *(
                self._map_of(self._assembly.bilinear_form(terms, site.sides), site, by_gradients)
                for site, terms in table.items()
            ),
        ]
        for row in self.problem.functionals:
            functional = np.pad(self._tied(self._assembly.functional(operators[row])), (0, self.multipliers))
            unit = sparse.csr_array(self._constraint_row(row).vector(np.ones(1))[:, None])
            parts.append(LinearMap.of(unit @ sparse.csr_array(functional[None])))
        return combination([(1.0, part) for part in parts or [LinearMap.of(sparse.csr_array((self.size,) * 2))]])

    def _map_of(self, form: BilinearForm, site: Site, by_gradients: bool) -> LinearMap:
        def matrix(width: int | None) -> sparse.csr_array:
            return self._in_rows(sparse.csr_array(self._assembly.tied(form.matrix(width))), site)

        def apply(vector: Array) -> Array:
            image = self._tied(form.apply(self._assembly.completed(vector[: self._dofs.size])).conj()).conj()
            return np.asarray(resized(image, self.size) * (self._is_fixed == site.is_fixed))

        degree = form.coefficient_degree * (site.sides is None and not form.is_dense)
        width = degree * (not is_narrow(self._cells.dim, self.size, degree))
        if self._condenses and site == Site():
            return LinearMap(by_columns(apply), cache(matrix), blocks=form.blocks)
        if width or (
            site.sides is None
            and form.has_gradients
            and (by_gradients or self._has_small_bending_cells or self._has_thin_cells)
        ):
            return LinearMap(by_columns(apply), cache(matrix), width)
        return LinearMap.of(matrix(None))

    @property
    def _has_small_bending_cells(self) -> bool:
        """The matrix of a fourth derivative loses digits as the cube of the number of cells across."""
        return bool(self._dofs.sloped) and self._cells.space.cell_count * self._cells.dim > 1

    @cached_property
    def _has_thin_cells(self) -> bool:
        cells = self._cells.triangulation
        return bool((np.abs(cells.edges).max(axis=(1, 2)) * np.abs(cells.gradients).max(axis=(1, 2))).max() > _THIN)

    def _in_rows(self, matrix: sparse.csr_array, site: Site) -> sparse.csr_array:
        """A matrix with a row for every mode, less the rows that are not the site's. It is changed in place."""
        matrix.resize(self.height, self.size)
        matrix.data *= np.repeat(self._is_fixed == site.is_fixed, np.diff(matrix.indptr))
        matrix.eliminate_zeros()
        return matrix

    def _series(self, sides: Boundary | None, derivative: FieldDerivative) -> sparse.csr_array:
        """From a vector to the series of a field or of a first derivative. On sides, it is a derivative along them."""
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
            self._tied(sparse.csr_array((values, (rows, columns)), (numbers.size, self._dofs.size)))
        )
        matrix.resize(numbers.size, self.size)
        return matrix

    def _tied(self, rows: Any) -> Any:
        """Rows that act on all the modes, for a vector without the tied ones."""
        return rows if self._assembly.ties is None else rows @ self._assembly.ties

    def _test(self, site: Site, test: FieldDerivative) -> sparse.csr_array:
        """From a series to its integrals against a derivative of each mode."""
        domain, series = site.sides or self._cells, self._series(site.sides, test)
        weights = domain.space.mean_squares(self.degree) * domain.triangulation.measures.sum()
        matrix = series.conj().T.tocsr()
        matrix.data *= weights[matrix.indices] * np.repeat(self._is_fixed == site.is_fixed, np.diff(matrix.indptr))
        return matrix

    def _constraint_row(self, row: int) -> Run:
        """The equation of a number stands at its entry, and any other functional at its multiplier."""
        entries = {own: self._dofs.size + place for place, own in enumerate(self.problem.constraints)}
        entries |= {own: Number.place(self._dofs, j) for j, own in self.problem.numbers.items()}
        return Run(self.problem.rows[row].range_space, 0, entries[row], self.height)


class _CellTerms(PointwiseTerms):
    """Terms in values and gradients on many small cells, whose Jacobian is summed from the cells' own matrices."""

    def __init__(
        self,
        parts: GalerkinParts,
        space: Space,
        degree: int,
        outputs: Sequence[Output],
        tests: Sequence[FieldDerivative],
    ) -> None:
        super().__init__(space, degree, outputs, parts.reader(None), space.domain)
        self._parts, self._tests = parts, tests

    def _assembled(self, partials: Sequence[Sensitivity], is_analytic: bool) -> LinearMap:
        if not is_analytic:
            return super()._assembled(partials, is_analytic)
        samples = {}
        for output, leaf, values, _ in partials:
            assert isinstance(leaf, Probe)
            trial = FieldDerivative(leaf.place, 1 + sum(axes) if (axes := axes_of(leaf)) else 0)
            samples[Integrand(self._tests[output], trial)] = values.reshape(-1, self.sampler.cells)
        return self._parts.jacobian(samples, self.sampler)
