"""Finding where a function grows without bound, as 1/r does on an axis."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.triangulation import Triangulation

Values = Callable[[Sequence[Array]], Array]
"""A function of points whose last axis runs over some chosen cells."""

STRONG, WEAK = 0.45, 0.1  # orders of poles. Graded cells resolve what is not strong, since it is square integrable.
_DEPTH = 1e-12  # in a cell's own coordinates; a bounded peak that is narrower than this counts as a pole
_RATIO = 4.0  # of the depths of successive samples
_ZOOMS = 34  # by three times each, which comes down to rounding


def poles_at_corners(values: Values, cells: Triangulation, chosen: Array | None = None, order: float = STRONG) -> Array:
    """Entry [j, c] tells whether values grow at least as the distance from corner j of cell c to the power -`order`.

    No sample lies on a corner itself.
    """
    chosen = np.arange(len(cells.cells)) if chosen is None else chosen
    corners = cells.points[cells.cells[chosen]].swapaxes(0, 1)
    depths = _RATIO ** np.arange(3)[:, None] * _depths(cells, chosen)
    points = corners + depths[:, None, :, None] * ((centres := corners.mean(axis=0)) - corners)
    sizes = _sizes(values, np.concatenate([points.reshape(-1, *centres.shape), centres[None]]))
    near = sizes[:-1].reshape(3, -1, len(chosen))
    is_growing = (near[:-1] / _RATIO**order > near[1:]).all(axis=0)
    return np.asarray(is_growing & (near[-1] > sizes[-1]))


def located_poles(values: Values, cells: Triangulation, chosen: Array) -> Array:
    """The strong poles anywhere in some cells, at most one for each, by closing in on the greatest value.

    About a pole the median of the samples rises with every step. About a smooth peak it soon stops.
    """
    dim, corners, count = cells.dim, cells.points[cells.cells[chosen]], len(chosen)
    offsets = np.indices((10,) * dim).reshape(dim, -1).T[:, None] / 4.5 - 1
    centres, medians, is_rising = np.full((count, dim), 0.5), list[Array](), np.ones(count, dtype=bool)
    for radius in 0.5 / 3.0 ** np.arange(_ZOOMS):
        parts = centres + radius * offsets
        weights = np.concatenate([parts, 1 - parts.sum(axis=-1, keepdims=True)], axis=-1).clip(radius / 100)
        weights /= weights.sum(axis=-1, keepdims=True)
        sizes = _sizes(values, points := np.einsum("pcj,cjx->pcx", weights, corners))
        best = sizes.argmax(axis=0), np.arange(count)
        centres = weights[best][:, :dim]
        medians.append(np.sort(sizes, axis=0)[len(sizes) // 2])
        if len(medians) > 4:
            is_rising &= (medians[-1] / 27**STRONG > medians[-4]) | (radius < _depths(cells, chosen))
        if not is_rising.any():
            break
    return np.asarray(points[best][is_rising])


def _depths(cells: Triangulation, chosen: Array) -> Array:
    """How near to a corner a sample may be. Rounding moves a corner by a part of the largest coordinate of all."""
    return np.asarray(np.clip(64 * EPSILON * np.abs(cells.points).max() / cells.heights[chosen], _DEPTH, 1e-3))


def _sizes(values: Values, points: Array) -> Array:
    return np.asarray(np.nan_to_num(np.abs(values(list(np.moveaxis(points, -1, 0)))), posinf=np.inf))
