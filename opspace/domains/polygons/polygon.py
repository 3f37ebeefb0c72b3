"""Polygons, which triangulate themselves and can grade their cells towards their corners."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import format_numbers
from ...arrays import Array
from ...errors import DomainError
from ...limits import check_memory
from ..domain import Domain
from ..meshes.mesh import BYTES_PER_CELL, Mesh
from ..meshes.refinement import RATIO, graded, halved
from ..triangulation import Polytope, Triangulation
from .delaunay import triangulated
from .outline import Outline

_SMALLEST_CELL = 1e-11  # relative to the coordinates of its corner, so that rounding leaves it its shape


class Polygon(Mesh):
    """A simple polygon, in either orientation, with holes that are simple polygons too.

    Edge i runs from vertex i to vertex i + 1, and the numbers go on through the holes. The loops have the
    names "outer", "hole 0", "hole 1", ...

    Parameters
    ----------
    vertices : array_like
        Three or more points (x, y), in order along the outer loop. The first may be given again at the end.
    holes : iterable of array_like, optional
        The vertices of each hole, in the same form.

    Raises
    ------
    DomainError
        If a loop has too few vertices, or crosses or touches itself or another. If a hole lies outside the polygon, or
        inside another hole. If a feature is too fine to be triangulated, or the largest coordinate is not from 1e-50 to
        1e50.
    ValueError
        If a coordinate is NaN or infinite, or the rows differ in length.
    TypeError
        If a coordinate is not a real number, or `holes` is not iterable.

    Examples
    --------
    >>> from opspace import Polygon
    >>> frame = Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], holes=[[(1, 1), (2, 1), (2, 2), (1, 2)]])
    >>> round(frame.measure, 12), list(frame.boundaries)
    (8.0, ['outer', 'hole 0'])
    """

    def __init__(self, vertices: ArrayLike, holes: Iterable[ArrayLike] = ()) -> None:
        outline = Outline(vertices, holes)
        base = triangulated(outline)
        self._assemble(outline, base, np.zeros(len(outline.vertices), dtype=int), base)

    @property
    def vertices(self) -> Array:
        """The vertices of the outer loop."""
        return self.outline.loops[0]

    @property
    def holes(self) -> list[Array]:
        """The vertices of each hole."""
        return self.outline.loops[1:]

    def refine(self) -> "Polygon":
        """The same polygon, with every edge of its triangles halved.

        Returns
        -------
        Polygon
            A new polygon, whose edges and loops keep their numbers and names. Graded corners are graded afresh.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        check_memory(f"refining {self!r}", 4 * BYTES_PER_CELL * len(self.cells))
        return assembled(self.outline, halved(self.base, self.base.facets)[0], self.depths)

    def common_refinement(self, other: Domain) -> Domain | None:
        if not isinstance(other, Polygon) or self._base_key != other._base_key:
            return super().common_refinement(other)
        depths = np.maximum(self.depths, other.depths)
        finer = next((each for each in (self, other) if np.array_equal(each.depths, depths)), None)
        return finer or with_layers(self, depths)

    def matching_facets(self, other: Polytope, facets: Array) -> Array:
        if not isinstance(other, Polygon):
            return facets
        return np.flatnonzero(np.isin(self.facet_edges, other.facet_edges[facets]))

    def labelled_facets(self, label: int | str) -> Array:
        if isinstance(label, str):
            return super().labelled_facets(label)
        if not 0 <= label < len(self.depths):
            raise DomainError(
                f"on={label} matches no facet: the polygon's edges are numbered 0 to {len(self.depths) - 1}"
            )
        return np.flatnonzero(self.facet_edges == label)

    def describe_facet(self, facet: int) -> str:
        edge = self.facet_edges[facet]
        ends = self.outline.vertices[[edge, self.outline.successors[edge]]]
        return f"edge {edge}, at {' - '.join(map(format_numbers, ends))},"

    def whole_facets(self, chosen: Array) -> Array:
        return ~np.isin(self.facet_edges, self.facet_edges[~chosen])

    def __repr__(self) -> str:
        holes = f" and {len(self.holes)} hole{'s' * (len(self.holes) > 1)}" * bool(self.holes)
        return f"<Polygon of {len(self.vertices)} vertices{holes}, in {self._counted_cells}>"

    @cached_property
    def _base_key(self) -> tuple[bytes, ...]:
        return self.base.points.tobytes(), self.base.cells.tobytes(), self.outline.successors.tobytes()

    def _assemble(self, outline: Outline, base: Triangulation, depths: Array, cells: Triangulation) -> None:
        self.outline, self.base, self.depths = outline, base, depths
        self.facet_edges = outline.nearest_edges(cells.points[cells.facets].mean(axis=1))
        loops = outline.loop_numbers[self.facet_edges]
        names = ["outer", *(f"hole {number}" for number in range(len(self.holes)))]
        self._adopt(cells, {name: np.flatnonzero(loops == number) for number, name in enumerate(names)}, {})


def assembled(outline: Outline, base: Triangulation, depths: Array, cells: Triangulation | None = None) -> Polygon:
    """The polygon whose `base` triangulation is graded to these depths, which gives `cells`."""
    polygon = Polygon.__new__(Polygon)
    polygon._assemble(outline, base, depths, cells or graded(base, depths))
    return polygon


def with_layers(polygon: Polygon, depths: Array) -> Polygon:
    """The polygon with at least this many layers at each vertex, as far as rounding allows."""
    base, outline = polygon.base, polygon.outline
    edges, spacing = base.entities(2)[0], np.full(len(base.points), np.inf)
    np.minimum.at(spacing, edges, np.linalg.norm(np.diff(base.points[edges], axis=1), axis=2))
    spacing = spacing[: len(outline.vertices)]
    reach = np.maximum(np.abs(outline.vertices).max(axis=1), 1e-6 * spacing)
    deepest = np.floor(np.log(2 * _SMALLEST_CELL * reach / spacing) / np.log(RATIO))
    return assembled(outline, base, np.maximum(polygon.depths, np.minimum(depths, deepest)).astype(int))
