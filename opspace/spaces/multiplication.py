"""Multiplication of a series by a polynomial, given in the domain's default space."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from ..arrays import EPSILON, Array
from ..domains.simplex import base_alpha
from ..limits import check_memory
from ..linalg import stencil
from ..linalg.banded import BandedBlockBandedMatrix, from_stencil
from ..linalg.lattice import Lattice, resized
from ..linalg.stencil import Stencil
from ..polynomials.jacobi import recurrence
from . import calculus
from .family import FamilySpace
from .space import Space

_CLENSHAW_GROWTH = 100.0
_CLENSHAW_BANDS = 1500
_CLENSHAW_TERMS = 12
_PROBE_ENTRIES = 2**22
_NOISE, _SHARP_DEGREE = 256 * EPSILON, 3  # up to this degree, a band of this relative size is taken to be empty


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
        batches = np.array_split(probes, 1 + probes.shape[1] * (rows.degree + 1) ** rows.dim // _PROBE_ENTRIES, axis=1)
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


class ClenshawMultiplier(Multiplier):
    """On a simplex: Clenshaw's algorithm, run on the coordinate operators, where it is stable and cheap.

    On a triangle or tetrahedron it magnifies the rounding of a term of degree n by up to 2.6^n, since
    it meets the large p_m^(2k+1, 0) before the small (1 - x)^k. Other factors go through transforms.
    """

    def __init__(self, space: FamilySpace, factor: Array) -> None:
        super().__init__(space.relative(space.parameters), factor)  # the weight takes no part
        self._parameters = space.parameters
        sizes, chains = (
            np.abs(self._factor) * np.sqrt(self._default.mean_squares(self._lattice.degree)),
            self._lattice.chains,
        )
        present = chains[:, sizes > 0]
        growth = np.prod(scipy.special.comb(present[:-1] + present[1:] + 1, present[:-1] - present[1:]), axis=0)
        self._stable = bool(np.all(growth * sizes[sizes > 0] <= _CLENSHAW_GROWTH * sizes.max()))

    def matrix(self, degree: int) -> BandedBlockBandedMatrix:
        if not self._stable or np.prod(2 * self._reach + 1) > _CLENSHAW_BANDS:
            return super().matrix(degree)
        columns = self._checked_columns(degree)
        identity = BandedBlockBandedMatrix.identity(columns).stencil
        coordinates = _coordinates(self._parameters, degree + self._lattice.degree)
        return from_stencil(
            self._clenshaw(identity, lambda j, b: stencil.product(coordinates[j].stencil, b), stencil.combination)
        )

    def apply(self, coefficients: Array) -> Array:
        degree = self._space.degree_of(len(coefficients)) + self._lattice.degree
        if not self._stable or np.count_nonzero(self._factor) > _CLENSHAW_TERMS:
            return self._transformed(coefficients, degree)
        coordinates = _coordinates(self._parameters, degree)
        result: Array = self._clenshaw(
            resized(coefficients, self._space.dimension(degree)),
            lambda j, b: (coordinates[j] @ b)[: len(b)],
            lambda terms: sum(scale * b for scale, b in terms),
        )
        return result

    def _clenshaw(self, operand: Any, times: Callable[[int, Any], Any], combine: Callable[..., Any]) -> Any:
        """factor * operand. `times(j, b)` multiplies by l_j, and `combine` sums (scale, b) pairs."""
        dim, degree = self._lattice.dim, self._lattice.degree

        def times_size(level: int, b: Any) -> Any:  # by l_level + ... + l_d
            return combine([(1.0, b), *((-1.0, times(j, b)) for j in range(level))]) if level else b

        def partial_sum(inner: tuple[int, ...]) -> Any:
            """The terms whose chains end in `inner`, less the factors of those levels; None for zero."""
            if len(inner) == dim:
                scale = self._factor[self._lattice.positions(np.array(inner)[:, None])[0]]
                return combine([(scale, operand)]) if scale else None
            level, k = dim - 1 - len(inner), inner[0] if inner else 0
            alpha = np.array([2.0 * k + base_alpha(self._default.parameters, level)])
            slope, intercept, lag = (column[:, 0] for column in recurrence(alpha, 0.0, degree - k + 2))
            latest = sized = None  # the previous sum, and the one before it times the size
            for m in range(degree - k, -1, -1):
                terms = [] if (own := partial_sum((k + m, *inner))) is None else [(1.0, own)]
                if sized is not None:
                    terms.append((-lag[m + 1], times_size(level, sized)))
                if latest is not None:
                    sized = times_size(level, latest)
                    terms += [(2 * slope[m], times(level, latest)), (intercept[m] - slope[m], sized)]
                latest = combine(terms) if terms else None
            return latest

        total = partial_sum(())
        return combine([(0.0, operand)]) if total is None else total


@lru_cache(maxsize=2)
def _coordinates(parameters: Sequence[float], degree: int) -> list[BandedBlockBandedMatrix]:
    return [calculus.coordinate(parameters, j, degree) for j in range(len(parameters) - 1)]
