"""What the last terms of each cell's series say: how large its error is, how fast that falls, and where it sits.

The sizes s_n of the terms of degree n fall as rho^n where the function is smooth, and as a power of n at a singularity.
Judging by that is the rule of coefficient decay in Mitchell and McClain's comparison of hp strategies.

At a singular corner, edge or side, the terms of high degree also take one shape: that of the orthogonal polynomial in
the sum of the barycentric coordinates of its corners, with one sign for all degrees. That tells which it is.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from ..arrays import TINY, Array, as_rows
from ..domains.meshes.cutting.splitting import edge_corners
from ..domains.simplex import CollapsedGrid, reference_simplex
from ..linalg.lattice import Lattice
from ..linalg.maps import times
from ..spaces.sampler import GridSampler

PLAIN = 0.8  # a `likeness` that no smooth function shows
_GATHERED = 0.88  # about the highest mean of a coordinate, weighted by the square of three degrees' terms
_FASTEST, SLOWEST = 0.15, 0.9  # bounds on a rate: four terms cannot vouch for a faster one, nor sum a slower one
# With these, the energy of the error was 0.4 to 2 times that of the tail in four of five solves on corners and waves.
_EMPTY, _SLOWEST_SUMMED = 0.3, 0.85  # a term below this share of its due is emptied by symmetry; a bound on the rate


@dataclass(frozen=True)
class CellSeries:
    """A column for each cell, in the orthonormal basis of the reference simplex, to be read up to that cell's degree.

    A Galerkin solution is best in its gradient, so it is that whose terms show the true decay. For a plate, whose
    energy has the `order` 2, the gradient of the gradient takes its place.
    """

    dim: int
    terms: Array
    degrees: Array
    gradients: Array | None = None  # of the barycentric coordinates of each cell, for such a solution
    order: int = 1

    @staticmethod
    def of(dim: int, coefficients: Array, degrees: Array | int, gradients: Array | None = None) -> "CellSeries":
        """From columns in the default basis."""
        count, space = coefficients.shape[1], reference_simplex(dim).space
        top = max(space.degree_of(len(coefficients)), int(np.max(degrees)))
        terms = np.zeros((space.dimension(top), count), dtype=coefficients.dtype)
        terms[: len(coefficients)] = coefficients * np.sqrt(space.mean_squares(top))[: len(coefficients), None]
        return CellSeries(dim, terms, np.broadcast_to(degrees, count), gradients)

    def on(self, cells: Array) -> "CellSeries":
        """Some of the columns."""
        gradients = None if self.gradients is None else self.gradients[cells]
        return CellSeries(self.dim, self.terms[:, cells], self.degrees[cells], gradients, self.order)

    @cached_property
    def spectra(self) -> Array:
        """Entry [n, c] is the root mean square of the terms of degree n on cell c."""
        scale = np.abs(self.terms).max(initial=0) or 1.0  # squares of huge or tiny terms must stay within the floats
        return np.asarray(scale * np.sqrt(self._by_degree(np.abs(self.terms / scale) ** 2)))

    @cached_property
    def rates(self) -> Array:
        """The factor from one degree to the next. Degrees are taken in pairs, since symmetry may empty every other."""
        spectra, top = (
            (self.spectra, self.degrees) if self.gradients is None else (self._gradient, self.degrees - self.order)
        )
        last, before = (_pair(spectra, top - back) for back in (0, 2))
        rates = np.sqrt(last / np.maximum(np.maximum(before, last), TINY))
        if self.gradients is not None:  # a smooth part fills the lower pair, and would hide a singular one
            a, b, c = (_term(spectra, top - back) for back in range(3))
            rates = np.maximum(rates, np.sqrt(a / np.maximum(np.maximum(a, c), TINY)) * (a > _EMPTY * b * rates))
        return np.asarray(np.clip(rates, np.where(self.degrees < 4, 0.5, _FASTEST), SLOWEST))

    @property
    def sizes(self) -> Array:
        """The root mean square on each cell."""
        return np.asarray(np.hypot.reduce(self.spectra, axis=0))

    @cached_property
    def last_terms(self) -> Array:
        """The root mean square of the terms of each cell's last two degrees."""
        return _pair(self.spectra, self.degrees)

    @cached_property
    def tails(self) -> Array:
        """The root mean square of the terms beyond each cell's degree, as extrapolated."""
        rates = self.rates if self.gradients is None else np.minimum(self.rates, _SLOWEST_SUMMED)
        # Those of a solution fall faster than its gradient's. Data keeps a margin, since aliasing hastens its decay.
        power = 2 if self.gradients is None else 4
        return np.asarray(self.last_terms * rates**2 / np.sqrt(1 - rates**power))

    def beyond(self, degrees: Array) -> Array:
        """That of the terms that it has, above a degree for each cell."""
        return np.asarray(np.hypot.reduce(self.spectra * (np.arange(len(self.spectra))[:, None] > degrees), axis=0))

    def excess(self, error: float) -> Array:
        """The logarithm of the factor by which each cell's tail exceeds an error, relative to the largest size."""
        return np.asarray(np.log(np.maximum(self.tails / (error * self.sizes.max() or np.inf), 1)))

    @property
    def gradient_tails(self) -> Array:
        """The root mean square of the gradient's terms beyond each cell's degree, continued from the last one."""
        a, b = (_term(self._gradient, self.degrees - self.order - back) for back in range(2))
        rates = np.minimum(self.rates, _SLOWEST_SUMMED)
        return np.asarray(np.hypot(a, b * rates / 2) * rates / np.sqrt(1 - rates**2))

    @property
    def along_edges(self) -> Array:
        """Entry [c, e] is the size of the last terms of the derivative along edge e of cell c."""
        slopes = [*self._slopes, np.zeros_like(self.terms)]
        parts = (CellSeries(self.dim, slopes[i] - slopes[j], self.degrees) for i, j in edge_corners(self.dim))
        return np.column_stack([_pair(part.spectra, self.degrees - 1) for part in parts])

    @property
    def likeness(self) -> Array:
        """Entry [b, c] is up to one, where the last terms of cell c point to the corners whose bits are set in b."""
        grid, _, projector = _tables(self.dim, self._top)
        degrees = Lattice(self.dim, self._top).degrees
        is_last = (degrees[:, None] <= self.degrees) & (degrees[:, None] > np.maximum(self.degrees - 3, 0))
        last = is_last * self.terms / np.maximum(self.spectra, TINY)[degrees]
        likeness = np.abs(times(_ridges(self.dim, self._top), last)) / 3
        # A corner's terms may change their sign around it, as at a jump in the data, but they still gather there.
        weights, parts = np.ravel(grid.weights), np.reshape(np.broadcast_arrays(*grid.barycentric), (self.dim + 1, -1))
        squares = np.abs(times(projector.T, last)) ** 2 / weights[:, None]
        gathered = (parts @ squares / np.maximum(squares.sum(axis=0), TINY) - 0.5) / (_GATHERED - 0.5)
        corners = 1 << np.arange(self.dim + 1)
        is_side = likeness[corners].max(axis=0) < likeness.max(axis=0) - 0.2
        likeness[corners] = np.maximum(likeness[corners], gathered * ~is_side)
        return np.asarray(likeness)

    @property
    def _top(self) -> int:
        return int(reference_simplex(self.dim).space.degree_of(len(self.terms)))

    @cached_property
    def _slopes(self) -> Array:
        return times(_derivatives(self.dim, self._top), self.terms).reshape(self.dim, *self.terms.shape)

    @cached_property
    def _gradient(self) -> Array:
        assert self.gradients is not None
        slopes = [self._slopes]
        for remaining in reversed(range(self.order)):
            parts = [np.einsum("jc,jnc->nc", rates[:-1], each) for each in slopes for rates in self.gradients.T]
            slopes = [CellSeries(self.dim, part, self.degrees)._slopes for part in parts if remaining]
        return np.asarray(np.hypot.reduce([CellSeries(self.dim, part, self.degrees).spectra for part in parts], axis=0))

    def _by_degree(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, Lattice(self.dim, self._top).starts[: self._top + 1], axis=0))


def _term(spectra: Array, degrees: Array) -> Array:
    """The size of the terms of a degree on each cell. The mean says nothing of their decay."""
    return np.asarray(np.take_along_axis(spectra, degrees.clip(0)[None], axis=0)[0] * (degrees > 0))


def _pair(spectra: Array, degrees: Array) -> Array:
    """The size of the terms of a degree and of the one before."""
    return np.where(degrees == 0, spectra[0], np.hypot(_term(spectra, degrees), _term(spectra, degrees - 1)))


@lru_cache(maxsize=8)
def _tables(dim: int, degree: int) -> tuple[CollapsedGrid, Array, Array]:
    """A Gauss grid, the norms of the default basis, and what takes values on that grid to the orthonormal one."""
    space = reference_simplex(dim).space
    grid, norms = space.quadrature(degree), np.sqrt(space.mean_squares(degree))
    assert isinstance(grid, CollapsedGrid)
    return grid, norms, norms[:, None] * GridSampler(space, grid).projector(len(norms))


@lru_cache(maxsize=16)
def _derivatives(dim: int, degree: int) -> Array:
    """The matrices of the derivatives along the reference axes, one above another."""
    grid, norms, projector = _tables(dim, degree)
    points, space = as_rows(grid.coordinates), reference_simplex(dim).space
    orders = np.eye(dim, dtype=int).tolist()
    return np.vstack([projector @ space.basis(points, degree, tuple(each)) / norms for each in orders])


@lru_cache(maxsize=16)
def _ridges(dim: int, degree: int) -> Array:
    """Row b has, in the terms of each degree, the unit polynomial in the sum of the coordinates whose bits are in b."""
    grid, norms, projector = _tables(dim, degree)
    parts, degrees = np.reshape(np.broadcast_arrays(*grid.barycentric), (dim + 1, -1)), Lattice(dim, degree).degrees
    ridges = np.zeros((2 ** (dim + 1) - 1, len(norms)))
    for bits in range(1, len(ridges)):
        chosen = [corner for corner in range(dim + 1) if bits >> corner & 1]
        values = scipy.special.eval_jacobi(
            np.arange(degree + 1), dim - len(chosen), len(chosen) - 1, 2 * parts[chosen].sum(0)[:, None] - 1
        )
        series = projector @ values
        ridges[bits] = (series / np.linalg.norm(series, axis=0))[np.arange(len(norms)), degrees]
    return ridges
