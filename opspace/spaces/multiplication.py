"""Multiplication of a series by a polynomial, given in the domain's default space."""

import numpy as np
from scipy import sparse

from ..arrays import EPSILON, WORKING_ENTRIES, Array
from ..limits import check_memory
from ..linalg.banded import BandedBlockBandedMatrix, from_stencil
from ..linalg.lattice import Lattice
from ..linalg.stencil import Stencil
from .space import Space

# Up to this degree, a band of this relative size is taken to be empty. Both are round choices: the size allows for the
# rounding of two transforms, and at a higher degree a true band may be as small.
_NOISE, _SHARP_DEGREE = 256 * EPSILON, 3


class Multiplier:
    """Multiplication through transforms, from which the matrix too is read."""

    def __init__(self, space: Space, factor: Array, reach: Array | None = None) -> None:
        """The space must be orthogonal. `reach` is how far the product moves each index: by default, its degree."""
        self._space, self._default = space, space.domain.space
        lattice = self._default.lattice(self._default.degree_of(len(factor)))
        # A term that is only rounding would widen the bands for nothing.
        sizes = np.abs(factor) * np.sqrt(self._default.mean_squares(lattice.degree))
        present = sizes > EPSILON * sizes.max()
        self._reach = lattice.indices[:, present].max(axis=1, initial=0) if reach is None else reach
        self._lattice = lattice.with_degree(int(lattice.degrees[present].max(initial=0)))
        self._factor = np.where(present, factor, 0)[: self._lattice.size]
        self._samples = np.zeros(0)  # kept for iterations, which multiply on one grid many times

    def matrix(self, degree: int) -> BandedBlockBandedMatrix:
        """The columns up to a degree."""
        return self._probed(self._checked_columns(degree))

    def apply(self, coefficients: Array) -> Array:
        """The coefficients of the product."""
        return self._transformed(coefficients, self._space.degree_of(len(coefficients)) + self._lattice.degree)

    def _checked_columns(self, degree: int) -> Lattice:
        columns, bands = self._space.lattice(degree), int(np.prod(2 * self._reach + 1))
        check_memory(f"multiplication by a function of degree {self._lattice.degree}", 24 * bands * columns.size)
        return columns

    def _transformed(self, coefficients: Array, degree: int) -> Array:
        grid = self._space.quadrature(degree)
        samples = self._samples
        if samples.shape != grid.shape:
            samples = self._samples = self._default.sample(self._factor, grid)
        return self._space.project((self._space.sample(coefficients, grid).T * samples.T).T, grid, degree)

    def _probed(self, columns: Lattice) -> BandedBlockBandedMatrix:
        """Columns too far apart to share a row are multiplied together, and told apart afterwards."""
        rows, chains, periods = (
            columns.with_degree(columns.degree + self._lattice.degree),
            columns.indices,
            2 * self._reach + 1,
        )
        colours = np.unique(np.ravel_multi_index(tuple(chains), tuple(periods), mode="wrap"), return_inverse=True)[1]
        norms = np.sqrt(self._space.mean_squares(columns.degree))
        probes = np.zeros((columns.size, colours.max() + 1))
        probes[np.arange(columns.size), colours] = 1 / norms
        batches = np.array_split(probes, 1 + probes.shape[1] * (rows.degree + 1) ** rows.dim // WORKING_ENTRIES, axis=1)
        images = np.hstack([self._transformed(batch, rows.degree) for batch in batches if batch.size])
        bands, sizes = {}, np.sqrt(self._space.mean_squares(rows.degree))[:, None]
        noise = _NOISE * np.abs(images * sizes).max() * (self._lattice.degree <= _SHARP_DEGREE)
        for offset in np.array(list(np.ndindex(*periods))) - self._reach:
            inside = rows.holds(targets := chains + offset[:, None])
            places = np.where(inside, rows.positions(targets), 0)
            entries = images[places, colours] * inside
            if np.abs(entries * sizes[places, 0]).max() > noise:
                bands[tuple(offset.tolist())] = places, entries * norms
        if columns.has_stencils:
            return from_stencil(Stencil.of(columns, {offset: entries for offset, (_, entries) in bands.items()}))
        places, entries = (np.ravel([band[part] for band in bands.values()]) for part in (0, 1))
        coordinates = places.astype(int), np.resize(np.arange(columns.size), len(places))
        return BandedBlockBandedMatrix.from_sparse(
            sparse.coo_array((entries, coordinates), (rows.size, columns.size)), rows, columns
        )
