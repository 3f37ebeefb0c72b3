"""A bilinear form: a sum of integrals of coefficient * (derivative of a test mode) * (derivative of a trial mode).

Terms with a constant coefficient are multiples of a few matrices of the reference cell. On many cells, so is each term
of a varying coefficient's series; on few, it takes quadrature.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...domains.domain import Grid
from ...domains.triangulation import Triangulation
from ...linalg.lattice import resized
from ...spaces.piecewise.continuous import Modes, gathered
from ...threads import blas_threads, matrix_product
from .cell_form import CellEntries, CellForm
from .integrands import FieldDerivative, Integrand, Terms, frames_of, in_reference_cell, is_hermitian, quadrature_blocks
from .stencils import by_stencils

_DENSE_CELLS = 5  # with fewer, dissecting each cell's lattice beats a batch of dense fronts
_ALWAYS_DENSE_MODES = 250  # a cell's matrix is then half a megabyte
DENSE_MODES = {0: 400, 1: 400, 2: 400, 3: 700}  # by dimension; a solid's sparse matrix is fuller, so it pays later
_DENSE_ENTRIES = 3 * 10**8  # of all the cells together, which is 2.4 GB
_KEPT_ENTRIES = 2**24  # of the coefficients on a grid, or of the reference matrices of their terms: 134 MB


class BilinearForm(CellForm):
    """A bilinear form on the cells or facets of a triangulation.

    `numbers[field, i, c]` is the place of mode i of cell c in a vector of length `size`. The cells count as straight.
    Quadrature takes `excess` more points on each axis than the modes need; by default, enough to be exact.
    """

    def __init__(
        self, cells: Triangulation, modes: Modes, terms: Terms, numbers: Array, size: int, excess: int | None = None
    ) -> None:
        self.modes, self._terms, self._measures, self._fields = modes, terms, cells.measures, len(numbers)
        self._cells, self.numbers, self.size = cells, numbers, size
        self.by_cell = numbers.reshape(-1, numbers.shape[2]).T
        self.dtype = np.result_type(float, *terms.values())
        self._frames, self._triples = frames_of(cells, len(modes.derivatives)), dict[tuple[int, int], Array]()
        self._samples = dict[Integrand, Array]()
        self.coefficient_degree = max((modes.legendre.degree_of(len(values)) for values in terms.values()), default=0)
        self._excess = self.coefficient_degree // 2 if excess is None else min(excess, self.coefficient_degree // 2)

    @property
    def is_dense(self) -> bool:
        cells, modes = len(self._measures), self._fields * self.modes.size
        fits = modes <= _ALWAYS_DENSE_MODES or (
            modes <= DENSE_MODES[self.modes.dim] and cells * modes**2 <= _DENSE_ENTRIES
        )
        return cells >= _DENSE_CELLS and fits

    @property
    def takes_quadrature(self) -> bool:
        """Whether the matrices of its cells do."""
        return bool(self.coefficient_degree) and not self._tables_pay

    @property
    def has_gradients(self) -> bool:
        return any(key.slots != (0, 0) for key in self._terms)

    def reactions(self, vector: Array) -> Array:
        return self._without_derivatives.apply(vector)

    @cached_property
    def _without_derivatives(self) -> "BilinearForm":
        return self.with_terms({key: values for key, values in self._terms.items() if key.slots == (0, 0)})

    def with_terms(self, terms: Terms) -> "BilinearForm":
        return BilinearForm(self._cells, self.modes, terms, self.numbers, self.size, self._excess)

    @cached_property
    def with_means(self) -> "BilinearForm":
        """With the mean of each coefficient on each cell."""
        return self.with_terms({key: values[:1] for key, values in self._terms.items()})

    def apply(self, vector: Array) -> Array:
        """The product with the matrix, without forming it.

        Gradients are taken before they are paired, which keeps digits that the assembled matrix loses on
        thin cells: there, its entries are differences of numbers that grow as the square of the aspect ratio.
        """
        if self._parted:
            return self.with_means.apply(vector) + self._parted.rest.apply(vector)
        legendre, trials = self.modes.legendre, {key.trial for key in self._terms}
        reference = {
            field: [matrix @ vector[self.numbers[field]] for matrix in self.modes.derivatives]
            for field in {trial.field for trial in trials}
        }
        series = {each: np.einsum("rc,rnc->nc", self._frames[each.slot], reference[each.field]) for each in trials}
        sampled = {key.trial for key, values in self._terms.items() if len(values) > 1}
        samples = {trial: legendre.sample(series[trial], self._grid) for trial in sampled}
        fluxes: dict[FieldDerivative, Array] = {}
        flux_samples: dict[FieldDerivative, Array] = {}
        for (test, trial), values in self._terms.items():
            if len(values) == 1:
                fluxes[test] = fluxes.get(test, 0) + values * series[trial]
            else:
                flux_samples[test] = flux_samples.get(test, 0) + self._sampled(test, trial) * samples[trial]
        for test, values in flux_samples.items():
            fluxes[test] = fluxes.get(test, 0) + legendre.project(values, self._grid, self.modes.degree)
        return self.tested(fluxes)

    def _sampled(self, test: FieldDerivative, trial: FieldDerivative) -> Array:
        """A coefficient on the grid. An iteration takes it again and again, so it is kept if there is room."""
        if (values := self._samples.get(key := Integrand(test, trial))) is None:
            values = self.modes.legendre.sample(self._terms[key], self._grid)
            if values.size * len(self._terms) <= _KEPT_ENTRIES:
                self._samples[key] = values
        return values

    def tested(self, fluxes: Mapping[FieldDerivative, Array]) -> Array:
        """The integrals of some series, each against its own derivative of every mode."""
        local = np.zeros(self.numbers.shape, dtype=np.result_type(float, *fluxes.values()))
        for field in {test.field for test in fluxes}:
            for r, tests in enumerate(self.modes.tests):
                parts = [
                    self._frames[test.slot, r] * resized(values, tests.shape[1])
                    for test, values in fluxes.items()
                    if test.field == field and (test.slot > 0) == (r > 0)
                ]
                if parts:
                    local[field] += tests @ (self._measures * sum(parts))
        return gathered(self.numbers, local, self.size)

    def magnitudes(self) -> Array:
        local = np.zeros(self.numbers.shape)
        for (test, trial), values in self._reference_terms.items():
            if test == trial:
                squares = self.modes.legendre.mean_squares(self.modes.legendre.degree_of(len(values)))
                size = np.hypot.reduce(np.abs(values) * np.sqrt(squares)[:, None], axis=0)
                local[test.field] += np.outer(self.modes.energies[test.slot], size)
        return gathered(self.numbers, local, self.size)

    def matrix(self, width: int | None) -> sparse.csc_array:
        numbers = self.by_cell
        bands = (2 * min(self.coefficient_degree, np.inf if width is None else width) + 1) ** self.modes.dim
        is_full = 2 * bands > self.modes.size and numbers.size * numbers.shape[1] <= _DENSE_ENTRIES // 3
        if self.is_dense or (is_full and self.modes.dim > 1):  # stencils as wide as the cell cost more than quadrature
            return self.entries(upper=False).assembled(numbers, self.size)
        return by_stencils(self._reference_terms, self.modes, numbers, self.size, width, len(numbers) >= _DENSE_CELLS)

    @cached_property
    def is_hermitian(self) -> bool:
        return is_hermitian(self._terms)

    def entries(self, upper: bool) -> CellEntries:
        """The matrices of the cells, or their `upper` triangles, at the places where any has an entry."""
        count, size, cells = self.modes.size, self._fields * self.modes.size, np.arange(len(self._measures))
        varying, where = (self._parted.rest, self._parted.cells) if self._parted else (self, cells)
        is_tabulated = varying is self and self._tables_pay
        series = {
            key: values if is_tabulated else values[:1]
            for key, values in self._reference_terms.items()
            if len(values) == 1 or self._parted or is_tabulated
        }
        present = np.zeros((self._fields, count, self._fields, count), dtype=bool)
        for key, values in self._reference_terms.items():
            block = present[key.test.field, :, key.trial.field]
            block |= self._dense_products[key.slots] != 0 if len(values) == 1 else True
        flat = np.flatnonzero(np.triu(present.reshape(size, size), 0 if upper else -size))
        rows, columns = np.divmod(flat, size)
        products, first = np.empty((sum(map(len, series.values())), len(flat))), 0
        for key, values in series.items():
            tables = self._dense_products[key.slots] if len(values) == 1 else self._triple_products(*key.slots)
            own = products[first : (first := first + len(values))]
            tables.reshape(-1, count**2)[: len(values)].take(rows % count * count + columns % count, 1, own, "clip")
            own[:, (rows // count != key.test.field) | (columns // count != key.trial.field)] = 0
        factors = np.vstack([np.zeros((0, len(cells)), self.dtype), *series.values()])
        entries = _on_our_threads(factors.T, products)
        self._triples.clear()
        if self.coefficient_degree and not is_tabulated:
            step = max(1, WORKING_ENTRIES // (size * max(size, int(np.prod(self._grid.shape)))))
            for run in runs_of(step, len(where)):
                entries[where[run]] += varying._variable_blocks(cells[: len(where)][run]).take(flat, axis=1)
        return CellEntries(rows, columns, entries)

    def blocks(self, chosen: Array) -> Array:
        count, fields = self.modes.size, self._fields
        constant = {key: values[0] for key, values in self._reference_terms.items() if len(values) == 1 or self._parted}
        blocks = np.zeros((len(chosen), fields, count, fields, count), dtype=self.dtype)
        for i, j in dict.fromkeys((key.test.field, key.trial.field) for key in constant):
            own = [key for key in constant if (key.test.field, key.trial.field) == (i, j)]
            products = np.array([self._dense_products[key.slots] for key in own])
            blocks[:, i, :, j] = np.tensordot(np.array([constant[key][chosen] for key in own]), products, (0, 0))
        blocks = blocks.reshape(len(chosen), fields * count, -1)
        varying, cells = (self._parted.rest, self._parted.cells) if self._parted else (self, np.sort(chosen))
        if self.coefficient_degree and (is_varying := np.isin(chosen, cells)).any():
            places = np.searchsorted(cells, chosen[is_varying]) if self._parted else chosen
            blocks[is_varying] += varying._variable_blocks(places).reshape(-1, *blocks.shape[1:])
        return blocks

    def mean_block(self, modes: Array) -> sparse.csc_array:
        """The matrix of some modes of the first cell and field, with the mean of each coefficient."""
        tests, trials = [each[modes] for each in self.modes.tests], [each[:, modes] for each in self.modes.derivatives]
        terms = self._reference_terms.items()
        return sparse.csc_array(
            sum(values[0, 0] * tests[key.test.slot] @ trials[key.trial.slot] for key, values in terms)
        )

    def _on(self, chosen: Array, terms: Terms) -> "BilinearForm":
        cells = Triangulation(self._cells.points, self._cells.cells[chosen])
        own = {key: values[:, chosen] for key, values in terms.items()}
        return BilinearForm(cells, self.modes, own, self.numbers[..., chosen], self.size, self._excess)

    @cached_property
    def _parted(self) -> "_Parted | None":
        """Only the cells within which a coefficient varies need quadrature: those at a jump, or at a curve."""
        varying = {key: values for key, values in self._terms.items() if len(values) > 1}
        cells = np.flatnonzero(np.any([values[1:].any(axis=0) for values in varying.values()], axis=0))
        if not 0 < len(cells) <= 0.75 * len(self._measures):
            return None
        rest = {key: values * (np.arange(len(values)) > 0)[:, None] for key, values in varying.items()}
        return _Parted(self._on(cells, rest), cells)

    @cached_property
    def _tables_pay(self) -> bool:
        """Whether the cells so outnumber the terms of the coefficients that a matrix for each beats quadrature."""
        terms = sum(len(values) for values in self._reference_terms.values() if len(values) > 1)
        points, size = int(np.prod(self._grid.shape)) * self.modes.dim, self._fields * self.modes.size
        return 0 < terms <= min(len(self._measures) / self._fields, points, _KEPT_ENTRIES / size**2)

    def _triple_products(self, test: int, trial: int) -> Array:
        """Entry [k, i, j] is the mean of term k of a series times derivatives of modes i and j."""
        if test > trial:
            return self._triple_products(trial, test).mT
        if (test, trial) not in self._triples:
            terms = self.modes.legendre.dimension(self.coefficient_degree)
            weighted = self.modes.legendre.sample(np.eye(terms), self._grid).reshape(-1, terms).T * np.ravel(
                self._grid.weights
            )
            left = (weighted[:, None] * self._tables[test].T).reshape(terms * self.modes.size, -1)
            self._triples[test, trial] = _on_our_threads(left, self._tables[trial]).reshape(terms, self.modes.size, -1)
        return self._triples[test, trial]

    def _variable_blocks(self, cells: Array) -> Array:
        """The whole matrices of the terms with variable coefficients, by quadrature, with one row for each cell."""
        samples = {
            key: self.modes.legendre.sample(values[:, cells], self._grid).reshape(-1, len(cells))
            for key, values in self._reference_terms.items()
            if len(values) > 1
        }
        return quadrature_blocks(samples, self._tables, np.ravel(self._grid.weights), self._fields)

    @cached_property
    def _grid(self) -> Grid:
        return self.modes.legendre.quadrature(self.modes.degree + self._excess)

    @cached_property
    def _tables(self) -> list[Array]:
        """The derivatives at the points of the grid."""
        return [
            self.modes.legendre.sample(derivative.toarray(), self._grid).reshape(-1, self.modes.size)
            for derivative in self.modes.derivatives
        ]

    @cached_property
    def _reference_terms(self) -> Terms:
        return in_reference_cell(self._terms, self._cells)

    @cached_property
    def _dense_products(self) -> dict[tuple[int, ...], Array]:
        """The reference matrix of each pair of derivatives that has a constant coefficient."""
        pairs = {key.slots for key, values in self._reference_terms.items() if len(values) == 1 or self._parted}
        return {pair: self.modes.product(*pair).toarray() for pair in pairs}


class _Parted(NamedTuple):
    """A form with each coefficient less its mean, on the `cells` where that leaves any."""

    rest: BilinearForm
    cells: Array


def _on_our_threads(left: Array, right: Array) -> Array:
    """The product with a real matrix on the right."""
    if np.iscomplexobj(left):
        return _on_our_threads(left.real.copy(), right) + 1j * _on_our_threads(left.imag.copy(), right)
    with blas_threads(1):
        return matrix_product(left, right)
