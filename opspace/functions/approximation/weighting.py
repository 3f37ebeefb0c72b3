"""Weighted least squares, for samples of which some are far noisier than the rest.

Near a removable singularity, a projection would spread the noise of a few samples over all the coefficients. With
weights of one over the noise, the other samples decide the series there. For f / g this minimises the norm of g q - f.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ...arrays import EPSILON, Array, length
from ...domains.domain import Grid
from ...spaces.space import Space

_UNEVEN = 16  # times the usual noise; a projection loses about one digit to that
_MOST_COEFFICIENTS = 1100  # on a cell; a true pole is tried at every degree up to this, which must be quick
_MOST_WORK = 1e10  # points times the square of the coefficients, over the cells: about a second of QR


def usual_noise(values: Array, noise: Array) -> float:
    """The noise of a typical sample."""
    return float(max(np.median(noise), EPSILON * np.median(np.abs(values))))


def weights_for(noise: Array, usual: float) -> Array:
    """The factors that bring each sample's noise down to the usual."""
    return np.divide(usual, noise, out=np.ones(noise.shape), where=noise > usual)


def can_weight(space: Space, degree: int) -> bool:
    """Whether a dense fit of this degree is affordable on one cell."""
    return space.dimension(degree) <= _MOST_COEFFICIENTS * space.cell_count


def is_worth_weighting(space: Space, degree: int, weights: Array) -> bool:
    """Whether the weights are uneven on some cells, and the work on those is affordable."""
    points, coefficients = weights.size / space.cell_count, space.dimension(degree) / space.cell_count
    return 0 < len(_uneven_cells(space, weights)) * points * coefficients**2 <= _MOST_WORK


def _uneven_cells(space: Space, weights: Array) -> Array:
    return np.flatnonzero(_UNEVEN * weights.reshape(-1, space.cell_count).min(axis=0) < 1)


class WeightedSeries:
    """A function's series in the polynomials that are orthogonal for some weights, which QR gives on each cell.

    `terms` are scaled like the coefficients of the space, so they decay and can be cut in the same way. Cells with
    even weights keep their `projection`.
    """

    def __init__(self, space: Space, grid: Grid, values: Array, projection: Array, weights: Array) -> None:
        uneven, count = _uneven_cells(space, weights), space.cell_count
        own, points = space._on_one_cell(grid)
        self._space, self._cells = space, uneven
        self._norms = np.sqrt(own.mean_squares(space.degree_of(len(projection))))
        table = own.sample(np.diag(1 / self._norms), points).reshape(-1, len(self._norms))
        rows = (np.sqrt(points.weights).reshape(-1, 1) * weights.reshape(-1, count)[:, uneven]).T[:, :, None]
        samples = values.reshape(-1, count).T[uneven, :, None]
        bases, self._triangles = np.linalg.qr(rows * table)
        self._system = rows * table, rows * samples, bases
        self.terms = projection.reshape(-1, count).copy()
        self.terms[:, uneven] = (bases.mT @ (rows * samples))[..., 0].T / self._norms[:, None]

    def cut(self, degree: int) -> tuple[Array, float]:
        """The coefficients of the best series of a degree, and the root mean square that the noise leaves in it."""
        size = self._space.dimension(degree) // self._space.cell_count
        matrices, samples, bases = self._system
        matrices, bases, norms = matrices[..., :size], bases[..., :size], self._norms[:size, None]
        inverses = np.array([solve_triangular(each[:size, :size], np.eye(size)) for each in self._triangles])
        found = inverses @ (bases.mT @ samples)
        found += inverses @ (bases.mT @ (samples - matrices @ found))  # iterative refinement
        coefficients = self.terms[:size].copy()
        coefficients[:, self._cells] = found[..., 0].T / norms
        levels = np.linalg.norm(samples - matrices @ found, axis=(1, 2)) / np.sqrt(samples.shape[1] - size)
        shares = self._space.mean_squares(0)[self._cells]
        return coefficients.ravel(), length(levels * np.linalg.norm(inverses, axis=(1, 2)) * np.sqrt(shares))
