"""What refinement must know of a plate: where it may be singular, and how small rounding lets its cells be.

The last terms of a plate have no telling shape, since its kinks take a part of the curvature. So layers go only to
points that are suspect beforehand, and there only if the error gathers around them.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..arrays import Array
from ..domains.triangulation import Triangulation
from .marking import ALGEBRAIC, Marks

# The rounding in a cell of height h acts as a spring of stiffness epsilon / h^2. At this share of the distance to a
# support, the factors still gain several digits in each pass.
_SMALLEST = 2e-5


class Bending(NamedTuple):
    """Which points are `suspect`, and at which the plate is `held`."""

    suspect: Array
    held: Array

    def least_heights(self, mesh: Triangulation) -> Array:
        """For each cell."""
        if not self.held.any():
            return np.full(len(mesh.cells), _SMALLEST * np.ptp(mesh.points, axis=0).max())
        distances = scipy.spatial.KDTree(mesh.points[self.held]).query(mesh.points)[0]
        at_suspects = (distances * self.suspect)[mesh.cells].max(axis=1)  # where layers would lead
        return np.asarray(_SMALLEST * np.maximum(distances[mesh.cells].min(axis=1), at_suspects))

    def corners(self, mesh: Triangulation, marks: Marks) -> Array:
        """The bit of each cell's suspect corner, if the error around that exceeds the one in the next ring of cells."""
        errors = np.exp(2 * (marks.needs - marks.needs.max()))
        (edges, numbers), around = mesh.entities(2), np.bincount(mesh.cells.ravel(), np.repeat(errors, 3))
        shared = np.bincount(numbers.ravel(), np.repeat(errors, 3))
        beyond = np.bincount(edges.ravel(), (around[edges[:, ::-1]] - shared[:, None]).ravel())
        is_slow = np.isin(np.arange(len(around)), mesh.cells[marks.is_marked & (marks.exponents < 1.5 * ALGEBRAIC)])
        is_alone = np.bincount(edges.ravel(), self.suspect[edges[:, ::-1]].ravel()) < np.bincount(edges.ravel()) / 2
        scores = (around * ((around > beyond) & is_slow & is_alone & self.suspect))[mesh.cells]
        return np.asarray(scores.any(axis=1) << scores.argmax(axis=1))
