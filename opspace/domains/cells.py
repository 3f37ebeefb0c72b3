"""Domains of several cells, on which functions are polynomials cell by cell."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import EPSILON, Array, read_only
from ..limits import check_grid
from ..threads import blas_threads
from .domain import BoundaryPart, Domain, Grid, Terms, boundary_of
from .metric import Metric
from .simplex import CollapsedGrid, reference_simplex
from .triangulation import Polytope, Triangulation, laplacian_weights, without_rounding

if TYPE_CHECKING:
    from ..spaces.piecewise.space import PiecewiseSpace

_KEPT_SIDES = 16  # for each mesh: more than the parts of the boundary that most problems name

# Operators name a part of the boundary anew each time that they are bound, so equal parts share their geometry. It is
# kept apart from the mesh, so that it is never pickled with that.
_sides: "WeakKeyDictionary[Triangulation, dict[tuple[bytes, bytes], _Sides]]" = WeakKeyDictionary()


class GeometricFactor(NamedTuple):
    """A function that belongs to the geometry. It is found only when needed, with a column for each cell."""

    compute: Callable[[], Array]


class Cells(Polytope):
    """The geometry that follows from a triangulation alone."""

    if TYPE_CHECKING:

        @property
        def space(self) -> "PiecewiseSpace": ...

    @property
    def dim(self) -> int:
        return self.triangulation.dim

    @property
    def ambient_dim(self) -> int:
        return int(self.triangulation.points.shape[1])

    @property
    def cell_count(self) -> int:
        """The number of cells."""
        return len(self.triangulation.cells)

    @cached_property
    def measure(self) -> float:
        cells = self.triangulation
        return float(np.sum(cells.measures * (cells.metric.stretch[0] if cells.metric else 1)))

    @cached_property
    def rounding(self) -> float:
        return float(np.average(self.triangulation.rounding, weights=self.triangulation.measures))

    def contains(self, points: Array) -> Array:
        return self.triangulation.locate(points)[0] >= 0

    def check_grid(self) -> "CellGrid":
        count = len(self.triangulation.cells)
        return CellGrid(self.triangulation, CollapsedGrid.for_checks(reference_simplex(self.dim), count))

    def directional_terms(self, vector: Array) -> Terms:
        if metric := self.triangulation.metric:
            return {(i, self.dim): GeometricFactor(partial(self._rate, metric, vector, i)) for i in range(self.dim)}
        rates = without_rounding(self.triangulation.gradients * vector)
        return {(i, self.dim): rates[:, i] for i in range(self.dim) if rates[:, i].any()}

    def laplacian_terms(self) -> Terms:
        return {} if self.triangulation.metric else dict(laplacian_weights(self.triangulation.gradients).items())

    def _rate(self, metric: Metric, vector: Array, axis: int) -> Array:
        return np.asarray(np.einsum("x,mcxa,ca->mc", vector, metric.rates, self.triangulation.gradients[:, axis]))


class _Sides:
    """The geometry of one side of each of some cells."""

    def __init__(self, whole: Triangulation, cells: Array, sides: Array) -> None:
        self.triangulation = Triangulation(whole.points, whole.sides(cells, sides), whole.bend)
        self._inward = whole.gradients[cells, sides]

    @cached_property
    def normals(self) -> Array:
        inward, metric = self._inward, self.triangulation.metric
        straight = -inward / np.hypot.reduce(np.abs(inward), axis=1, keepdims=True)
        straight[np.abs(straight) < 4 * EPSILON] = 0  # so that a wall along an axis fixes just one component
        return read_only(metric.normals(straight) if metric else straight[None])


class Boundary(BoundaryPart, Cells):
    """Some sides of the cells of a domain: as a rule, facets of its boundary."""

    parent: Polytope

    def __init__(self, parent: Polytope, cells: Array, sides: Array) -> None:
        self.parent, self.cells, self.sides = parent, cells, sides
        self._key = parent, cells.tobytes(), sides.tobytes()

    @staticmethod
    def of_facets(parent: Polytope, facets: Array) -> "Boundary":
        """The facets of the boundary with these numbers."""
        return Boundary(parent, parent.triangulation.facet_cells[facets], parent.triangulation.facet_sides[facets])

    @cached_property
    def facets(self) -> Array:
        """The numbers that `of_facets` takes."""
        whole = self.parent.triangulation
        width = whole.dim + 1
        return np.searchsorted(whole.facet_cells * width + whole.facet_sides, self.cells * width + self.sides)

    @property
    def triangulation(self) -> Triangulation:
        return self._geometry.triangulation

    @property
    def normals(self) -> Array:
        """The series of the outward unit normal, with the axes of the facets and of the coordinates after its own."""
        return self._geometry.normals

    @cached_property
    def _geometry(self) -> _Sides:
        whole, key = self.parent.triangulation, self._key[1:]
        if key not in (known := _sides.get(whole, {})):
            known = _sides[whole] = dict([*known.items(), (key, _Sides(whole, self.cells, self.sides))][-_KEPT_SIDES:])
        return known[key]

    def on(self, parent: Polytope) -> "Boundary":
        """The same part of the boundary, in another triangulation of the parent."""
        return (
            self
            if parent == self.parent
            else Boundary.of_facets(parent, parent.matching_facets(self.parent, self.facets))
        )

    def common_refinement(self, other: Domain) -> Domain | None:
        if not isinstance(other, Boundary) or not isinstance(
            parent := self.parent.common_refinement(other.parent), Polytope
        ):
            return None
        return self.on(parent) if self.on(parent) == other.on(parent) else None

    def lies_in(self, other: Domain) -> bool:
        if isinstance(other, Boundary):
            return self.parent.lies_in(other.parent) and bool(np.isin(self.facets, other.on(self.parent).facets).all())
        if isinstance(other, BoundaryPart) and other.parent == self.parent.meshes:
            return bool(np.isin(self.parent.facet_labels[self.facets], other.facets).all())
        return self.parent.lies_in(other)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Boundary) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        part = f"facets {self.facets.tolist()}" if len(self.cells) <= 8 else f"{len(self.cells)} facets"
        return f"<{part} of {self.parent!r}>"


boundary_of.add((Polytope, object), Boundary.of_facets)


@dataclass(frozen=True, eq=False)
class CellGrid(Grid):
    """One grid of the reference simplex, repeated on every cell. The cells are the last axis."""

    triangulation: Triangulation
    reference: CollapsedGrid

    def __post_init__(self) -> None:
        check_grid(max(self.reference.shape, default=1) - 1, prod(self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.reference.shape, len(self.triangulation.cells))

    @property
    @blas_threads(1)
    def coordinates(self) -> tuple[Array, ...]:
        cells, dim = self.triangulation, self.triangulation.dim
        parts = np.stack(np.broadcast_arrays(*self.reference.barycentric), axis=-1)[..., :dim]
        origins = cells.points[cells.cells[:, -1]]
        axes = tuple(parts @ cells.edges[:, :, axis].T + origins[:, axis] for axis in range(origins.shape[1]))
        if metric := cells.metric:
            metric.move(axes, self.reference, np.arange(len(origins)))
        return axes

    @property
    def weights(self) -> Array:
        measures = self.triangulation.measures
        return np.multiply.outer(self.reference.weights, measures / measures.sum())


def interfaces(domain: Polytope) -> tuple[Boundary, Boundary] | None:
    """The sides that two cells share, as seen from the first of them and from the second; None if none."""
    first, second = (Boundary(domain, cells, sides) for cells, sides in domain.triangulation.interfaces)
    return (first, second) if len(first.cells) else None
