"""Telling where a function grows without bound towards a corner of a cell, as 1/r does on an axis."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..domains.triangulation import Triangulation

_DEPTH = 1e-12  # in a cell's own coordinates; a bounded peak that is narrower than this counts as a pole
_RATIO = 4.0  # of the depths of successive samples
_LEAST_ORDER = 0.45  # a weaker singularity is square integrable, so graded cells resolve it like any other function


def has_poles(values: Callable[[Sequence[Array]], Array], cells: Triangulation, chosen: Array | None = None) -> Array:
    """For each chosen cell, whether `values(points)` grow as a negative power of the distance from some corner.

    The last axis of the points runs over those cells. No sample lies on a corner itself.
    """
    chosen = np.arange(len(cells.cells)) if chosen is None else chosen
    corners = cells.points[cells.cells[chosen]].swapaxes(0, 1)
    depths = _RATIO ** np.arange(3)[:, None] * np.clip(64 * cells.rounding[chosen], _DEPTH, 1e-3)
    points = corners + depths[:, None, :, None] * ((centres := corners.mean(axis=0)) - corners)
    points = np.concatenate([points.reshape(-1, *centres.shape), centres[None]])
    sizes = np.nan_to_num(np.abs(values(list(np.moveaxis(points, -1, 0)))), posinf=np.inf)
    near = sizes[:-1].reshape(3, -1, len(chosen))
    is_growing = (near[:-1] / _RATIO**_LEAST_ORDER > near[1:]).all(axis=0)
    return np.asarray((is_growing & (near[-1] > sizes[-1])).any(axis=0))
