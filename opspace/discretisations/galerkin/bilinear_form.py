"""Sums of integrals of coefficient * (derivative of a test mode) * (derivative of a trial mode)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import EPSILON, Array, runs_of
from ...domains.domain import Grid
from ...domains.triangulation import Triangulation
from ...linalg.lattice import resized, resized_sum
from ...spaces.piecewise.continuous import Modes, gathered
from ...spaces.rules import multiplication_step
from ...threads import blas_threads

Key = tuple[int, int, int, int]
"""Test field, trial field, and the derivative of each: 0 for the value, and 1 + axis otherwise."""

_DENSE_CELLS = 5
_ALWAYS_DENSE_MODES = 250
_DENSE_MODES = {0: 400, 1: 400, 2: 400, 3: 700}
_DENSE_ENTRIES = 3 * 10**8
_CHUNK_ENTRIES = 2**22


class BilinearForm:
    """A bilinear form on the cells or facets of a triangulation.

    Each term's coefficient has one column of default-basis coefficients for each cell. A vector holds the
    `size` numbers of each of `fields` in turn, and `numbers[i, c]` says which belongs to mode i of cell c.
    """

    def __init__(
        self, cells: Triangulation, modes: Modes, terms: Mapping[Key, Array], numbers: Array, size: int, fields: int
    ) -> None:
        self.modes, self._terms, self._measures, self._fields = modes, terms, cells.measures, fields
        self._cells = cells
        self.numbers = numbers + size * np.arange(fields)[:, None, None]
        self.size = size * fields
        self.dtype = np.result_type(float, *terms.values())
        # frames[a, r, c] turns the reference derivative r into the Cartesian derivative a.
        self._frames = np.zeros((1 + cells.points.shape[1], 1 + cells.dim, len(cells.cells)))
        self._frames[0, 0], self._frames[1:, 1:] = 1, cells.gradients[:, :-1].T
        self.coefficient_degree = max((modes.legendre.degree_of(len(values)) for values in terms.values()), default=0)

    @property
    def is_dense(self) -> bool:
        """Whether its cells are many and small enough for batched dense algebra."""
        cells, modes = len(self._measures), self._fields * self.modes.size
        fits = modes <= _ALWAYS_DENSE_MODES or (
            modes <= _DENSE_MODES[self.modes.dim] and cells * modes**2 <= _DENSE_ENTRIES
        )
        return cells >= _DENSE_CELLS and fits

    @cached_property
    def without_derivatives(self) -> "BilinearForm":
        """The terms in values alone."""
        terms = {key: values for key, values in self._terms.items() if key[2:] == (0, 0)}
        return BilinearForm(self._cells, self.modes, terms, self.numbers[0], self.size // self._fields, self._fields)

    def apply(self, vector: Array) -> Array:
        """The product with the matrix, without forming it.

        Gradients are taken before they are paired, which keeps digits that the assembled matrix loses on
        thin cells: there, its entries are differences of numbers that grow as the square of the aspect ratio.
        """
        legendre, derivatives = self.modes.legendre, self.modes.derivatives
        needed = {(j, b) for _, j, _, b in self._terms}
        reference = {
            j: [derivative @ vector[self.numbers[j]] for derivative in derivatives] for j in {j for j, _ in needed}
        }
        trial = {(j, b): np.einsum("rc,rnc->nc", self._frames[b], reference[j]) for j, b in needed}
        sampled = {key[1::2]: None for key, values in self._terms.items() if len(values) > 1}
        samples = {key: legendre.sample(trial[key], self._grid) for key in sampled}
        fluxes: dict[tuple[int, int], Array] = {}
        flux_samples: dict[tuple[int, int], Array] = {}
        for (i, j, a, b), values in self._terms.items():
            if len(values) == 1:
                fluxes[i, a] = fluxes.get((i, a), 0) + values * trial[j, b]
            else:
                flux_samples[i, a] = flux_samples.get((i, a), 0) + legendre.sample(values, self._grid) * samples[j, b]
        for key, values in flux_samples.items():
            fluxes[key] = fluxes.get(key, 0) + legendre.project(values, self._grid, self.modes.degree)
        return self.tested(fluxes)

    def tested(self, fluxes: Mapping[tuple[int, int], Array]) -> Array:
        """The integrals of functions, keyed by (field, derivative), against that derivative of each mode."""
        weights = self.modes.mean_squares[:, None] * self._measures
        local = np.zeros(self.numbers.shape, dtype=np.result_type(float, *fluxes.values()))
        for field in {i for i, _ in fluxes}:
            for r, derivative in enumerate(self.modes.derivatives):
                parts = [
                    self._frames[a, r] * resized(values, len(weights))
                    for (i, a), values in fluxes.items()
                    if i == field and (a > 0) == (r > 0)
                ]
                if parts:
                    local[field] += derivative.T @ (weights * sum(parts))
        return gathered(self.numbers, local, self.size)

    def magnitudes(self) -> Array:
        """The diagonal as it would be if no terms cancelled."""
        local = np.zeros(self.numbers.shape)
        for (i, j, r, s), values in self._reference_terms.items():
            if i == j and r == s:
                squares = self.modes.legendre.mean_squares(self.modes.legendre.degree_of(len(values)))
                size = np.hypot.reduce(np.abs(values) * np.sqrt(squares)[:, None], axis=0)
                local[i] += np.outer(self.modes.mean_squares @ self.modes.derivatives[r].power(2), size)
        return gathered(self.numbers, local, self.size)

    def matrix(self, width: int | None) -> sparse.csc_array:
        """The assembled matrix. Where that saves work, coefficients are cut at the degree `width`."""
        numbers = self.numbers.reshape(-1, self.numbers.shape[2]).T
        if self.is_dense:
            *pattern, values = self.entries(upper=False)
            rows, columns = (numbers.astype(np.int32)[:, index][values != 0] for index in pattern)
            return sparse.csc_array((values[values != 0], (rows, columns)), shape=(self.size, self.size))
        entries = [self._sparse_block(cell, width).tocoo() for cell in range(len(numbers))]
        rows, columns = (
            np.concatenate([own[block.coords[axis]] for own, block in zip(numbers, entries, strict=True)])
            for axis in range(2)
        )
        values = np.concatenate([block.data for block in entries])
        return sparse.csc_array((values, (rows, columns)), shape=(self.size, self.size))

    @property
    def is_hermitian(self) -> bool:
        """Whether each term is the conjugate of its mirror image, up to rounding."""
        terms = self._terms
        return all(
            (j, i, b, a) in terms
            and (
                np.abs(resized_sum([values, -terms[j, i, b, a].conj()])) <= 8 * EPSILON * np.abs(values).max(axis=0)
            ).all()
            for (i, j, a, b), values in terms.items()
        )

    def entries(self, upper: bool) -> tuple[Array, Array, Array]:
        """The rows and columns at which the matrices of the cells, or their `upper` triangles, have entries.

        The third array has those entries, with one row for each cell.
        """
        count, size, cells = self.modes.size, self._fields * self.modes.size, np.arange(len(self._measures))
        constant = {key: values[0] for key, values in self._reference_terms.items() if len(values) == 1}
        present = np.zeros((self._fields, count, self._fields, count), dtype=bool)
        for i, j, r, s in self._reference_terms:
            present[i, :, j] |= self._dense_products[r, s] != 0 if (i, j, r, s) in constant else True
        flat = np.flatnonzero(np.triu(present.reshape(size, size), 0 if upper else -size))
        rows, columns = np.divmod(flat, size)
        products = [
            self._dense_products[r, s][rows % count, columns % count] * ((rows // count == i) & (columns // count == j))
            for i, j, r, s in constant
        ]
        factors = np.array(list(constant.values()), dtype=self.dtype).reshape(len(constant), len(cells))
        with blas_threads(1):
            entries = factors.T @ np.reshape(products, (len(constant), len(flat)))
        if self.coefficient_degree:
            step = max(1, _CHUNK_ENTRIES // (size * max(size, int(np.prod(self._grid.shape)))))
            for run in runs_of(step, len(cells)):
                entries[run] += self._variable_blocks(cells[run]).take(flat, axis=1)
        return rows, columns, entries

    def blocks(self, chosen: Array) -> Array:
        """The dense matrices of some of the cells."""
        cells = Triangulation(self._cells.points, self._cells.cells[chosen])
        terms = {key: values[:, chosen] for key, values in self._terms.items()}
        rows, columns, entries = BilinearForm(
            cells, self.modes, terms, self.numbers[0][:, chosen], 0, self._fields
        ).entries(upper=False)
        blocks = np.zeros((len(chosen), *[self._fields * self.modes.size] * 2), dtype=self.dtype)
        blocks[:, rows, columns] = entries
        return blocks

    def _variable_blocks(self, cells: Array) -> Array:
        """The whole matrices of the terms with variable coefficients, by quadrature, with one row for each cell."""
        count, grid = self.modes.size, self._grid
        terms = {key: values[:, cells] for key, values in self._reference_terms.items() if len(values) > 1}
        blocks = np.zeros((len(cells), self._fields, count, self._fields, count), dtype=self.dtype)
        for i, j, r in {key[:3] for key in terms}:
            trial = sum(
                self.modes.legendre.sample(values, grid).reshape(-1, len(cells)).T[:, :, None] * self._tables[key[3]]
                for key, values in terms.items()
                if key[:3] == (i, j, r)
            )
            blocks[:, i, :, j] += (self._tables[r].T * grid.weights.ravel()) @ trial
        return blocks.reshape(len(cells), -1)

    @cached_property
    def _grid(self) -> Grid:
        return self.modes.legendre.quadrature(self.modes.degree + self.coefficient_degree // 2)

    @cached_property
    def _tables(self) -> list[Array]:
        """The derivatives at the points of the grid."""
        return [
            self.modes.legendre.sample(derivative.toarray(), self._grid).reshape(-1, self.modes.size)
            for derivative in self.modes.derivatives
        ]

    @cached_property
    def _reference_terms(self) -> dict[Key, Array]:
        """The terms in the derivatives of the reference cell, times each cell's measure."""
        terms: dict[Key, Array] = {}
        for (i, j, a, b), values in self._terms.items():
            for r, s in np.ndindex(2 * self._frames.shape[1:2]):
                geometry = self._frames[a, r] * self._frames[b, s] * self._measures
                if geometry.any():
                    terms[i, j, r, s] = resized_sum([terms.get((i, j, r, s), values[:0]), values * geometry])
        return terms

    @cached_property
    def _products(self) -> dict[tuple[int, ...], sparse.csr_array]:
        """The reference matrix of each pair of derivatives that has a constant coefficient."""
        pairs = {key[2:] for key, values in self._reference_terms.items() if len(values) == 1}
        return {(r, s): self._tests(r) @ self.modes.derivatives[s] for r, s in pairs}

    @cached_property
    def _dense_products(self) -> dict[tuple[int, ...], Array]:
        return {key: product.toarray() for key, product in self._products.items()}

    def _tests(self, r: int) -> sparse.csr_array:
        return (self.modes.derivatives[r].T * self.modes.mean_squares).tocsr()

    def _sparse_block(self, cell: int, width: int | None) -> sparse.sparray:
        count, legendre, degree = self.modes.size, self.modes.legendre, self.modes.degree
        blocks = [[sparse.csr_array((count, count))] * self._fields for _ in range(self._fields)]
        for (i, j, r, s), values in self._reference_terms.items():
            if len(values) == 1:
                blocks[i][j] = blocks[i][j] + values[0, cell] * self._products[r, s]
            else:
                factor = values[: None if width is None else legendre.dimension(width), cell]
                multiplication = multiplication_step(legendre, factor).matrix(degree).with_range_degree(degree)
                blocks[i][j] = blocks[i][j] + self._tests(r) @ (multiplication.tocsr() @ self.modes.derivatives[s])
        return blocks[0][0] if self._fields == 1 else sparse.block_array(blocks)
