"""A domain as the image of unit cubes, which a search can halve."""

from abc import ABC, abstractmethod
from functools import lru_cache
from itertools import product

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.domain import Domain
from ...domains.triangulation import Polytope, Triangulation

_OUTLINE_DEGREE = 24  # the points of a rule of this degree come within a hundredth of a curved boundary
_BULGE = 0.02  # of its size, the margin that those points leave to the box about a domain


class Charts(ABC):
    """A `count` of cubes of one dimension, which cover a domain. Points have a row for each coordinate."""

    dim: int
    count: int
    low: Array  # with `high`, the box about the domain, as columns
    high: Array

    @abstractmethod
    def points(self, charts: Array, places: Array) -> Array:
        """The points with these coordinates in some charts, whose numbers run along the last axis."""

    @abstractmethod
    def boxes(self, charts: Array, centres: Array, sides: Array) -> tuple[Array, Array]:
        """The lower and upper ends of the boxes that hold the images of some cubes."""


class BoundingBox(Charts):
    """One chart, for the box about a domain."""

    def __init__(self, domain: Domain) -> None:
        self.dim, self.count = domain.dim, 1
        self.low, self.high = _ends_of(domain)

    def points(self, charts: Array, places: Array) -> Array:
        return np.asarray((self.low.T + (self.high - self.low).T * places.T).T)

    def boxes(self, charts: Array, centres: Array, sides: Array) -> tuple[Array, Array]:
        return self.points(charts, centres - sides / 2), self.points(charts, centres + sides / 2)


class SideCharts(Charts):
    """A chart for each of some edges or triangles in a domain. A triangle has Duffy's collapsed coordinates."""

    def __init__(self, sides: Triangulation, domain: Domain) -> None:
        self._sides, self.dim, self.count = sides, sides.dim, len(sides.cells)
        self.low, self.high = _ends_of(domain)

    def points(self, charts: Array, places: Array) -> Array:
        s, t = places[0], places[-1]
        weights = np.stack([s, 1 - s] if self.dim == 1 else [s, (1 - s) * t, (1 - s) * (1 - t)], axis=-1)
        return np.moveaxis(self._sides.points_at(np.broadcast_to(charts, s.shape), weights), -1, 0)

    def boxes(self, charts: Array, centres: Array, sides: Array) -> tuple[Array, Array]:
        outline = self.points(charts, centres[:, None] + lattice(self.dim)[:, :, None] * sides / 2)
        return outline.min(axis=1), outline.max(axis=1)


def charts_of(domain: Domain) -> Charts | None:
    """None for a point, and for an arc or a surface that has no cells."""
    if isinstance(domain, Boundary):
        return SideCharts(domain.triangulation, domain.parent) if domain.dim else None
    return BoundingBox(domain) if 0 < domain.dim == domain.ambient_dim <= 3 else None


@lru_cache(maxsize=3)
def lattice(dim: int) -> Array:
    """The points whose coordinates are -1, 0 or 1, as columns."""
    return np.array(list(product((-1.0, 0.0, 1.0), repeat=dim))).T


def _ends_of(domain: Domain) -> tuple[Array, Array]:
    if isinstance(domain, Polytope) and not domain.triangulation.bend:
        points, margin = domain.triangulation.points.T, 0.0
    else:
        degree = max(round(_OUTLINE_DEGREE / domain.space.cell_count ** (1 / domain.dim)), 4)
        points, margin = np.reshape(domain.space.quadrature(degree).coordinates, (domain.dim, -1)), _BULGE
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    return low - margin * (high - low), high + margin * (high - low)
