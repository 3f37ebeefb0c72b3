"""Polygons, which triangulate themselves."""

import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from multipledispatch import Dispatcher
from numpy.typing import ArrayLike

from ...arguments import format_numbers
from ...arrays import Array, read_only
from ...errors import DomainError, InvalidTypeError
from ...limits import check_memory
from ..meshes.box import as_corners
from ..meshes.cutting.halving import halved
from ..meshes.cutting.overlay import BYTES_PER_CELL
from ..meshes.mesh import Mesh
from ..triangulation import Triangulation, on_cells
from .delaunay import SHARP_CORNER, Mesher, Skeleton
from .outline import Outline

if TYPE_CHECKING:
    from ..shapes.shape import Shape

combined = Dispatcher("combined", doc="(Plane, Plane, the symbol of an operation on sets) -> the Shape that it gives.")


class Plane(Mesh):
    """A region of the plane that meshes itself. `-`, `|` and `&` combine these into a `Shape`."""

    def with_regions(self, regions: "Mapping[str, Plane]") -> "Shape":
        """The same region, with names for its parts, along whose edges the cells run.

        Parameters
        ----------
        regions : mapping
            A polygon or a shape for each name. Only what lies within this counts. Where two overlap, the earlier one
            has the place. What they leave is "rest".

        Returns
        -------
        Shape
            Its `regions` have those names.

        Raises
        ------
        DomainError
            If a region is empty.

        Examples
        --------
        >>> from opspace import Circle, Fun
        >>> cable = Circle((0, 0), 2).with_regions({"core": Circle((0, 0), 1)})
        >>> print(f"{Fun({'core': 1, 'rest': 0}, cable).integral():.12f}")
        3.141592653590
        """
        if not isinstance(regions, Mapping) or not all(isinstance(name, str) and name for name in regions):
            raise InvalidTypeError(f"regions is a dictionary of shapes whose keys are names, not {regions!r:.80}")
        shape = self._combined(self, "|")
        for name, region in regions.items():
            shape = shape._combined(region, "name", name=unicodedata.normalize("NFC", name))
        return shape

    def __sub__(self, other: "Plane") -> "Shape":
        return self._combined(other, "-")

    def __or__(self, other: "Plane") -> "Shape":
        return self._combined(other, "|")

    def __and__(self, other: "Plane") -> "Shape":
        return self._combined(other, "&")

    def _combined(self, other: Any, symbol: str, **options: str) -> "Shape":
        if not isinstance(other := getattr(other, "first", other), Plane):
            raise InvalidTypeError(f"a polygon or a shape combines only with another, not with {other!r:.80}")
        shape: Shape = combined(self, other, symbol, **options)
        return shape


_STRIP = 64  # a longer rectangle has the cells of this one, stretched: refinement then cuts only those that need it
_LONGEST = 10**5  # the same for any polygon, which beyond this would have too many well-shaped cells


class Polygon(Plane):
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
        self._assemble(outline, _triangulated(outline, _LONGEST))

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
            A new polygon, whose edges and loops keep their numbers and names.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        check_memory(f"refining {self!r}", 4 * BYTES_PER_CELL * len(self.cells))
        return assembled(self.outline, halved(self.triangulation, self.facets)[0])

    @property
    def extent(self) -> Hashable:
        return self.outline.vertices.tobytes(), self.outline.successors.tobytes()

    @cached_property
    def facet_labels(self) -> Array:
        return self.outline.nearest_edges(self.points[self.facets].mean(axis=1))

    def labelled_facets(self, label: int | str) -> Array:
        if isinstance(label, str):
            return super().labelled_facets(label)
        if not 0 <= label < (count := len(self.outline.vertices)):
            raise DomainError(f"on={label} matches no facet: the polygon's edges are numbered 0 to {count - 1}")
        return np.flatnonzero(self.facet_labels == label)

    def describe_facet(self, facet: int) -> str:
        edge = self.facet_labels[facet]
        ends = self.outline.vertices[[edge, self.outline.successors[edge]]]
        return f"edge {edge}, at {' - '.join(map(format_numbers, ends))},"

    def __repr__(self) -> str:
        holes = f" and {len(self.holes)} hole{'s' * (len(self.holes) > 1)}" * bool(self.holes)
        return f"<Polygon of {len(self.vertices)} vertices{holes}, in {self._counted_cells}>"

    @cached_property
    def _boundaries(self) -> dict[str, Array]:  # type: ignore[override]
        loops = self.outline.loop_numbers[self.facet_labels]
        names = ["outer", *(f"hole {number}" for number in range(len(self.holes)))]
        own = {name: np.flatnonzero(np.isin(self.facet_labels, edges)) for name, edges in self.outline.names.items()}
        return own | {name: np.flatnonzero(loops == number) for number, name in enumerate(names)}

    def _assemble(self, outline: Outline, cells: Triangulation) -> None:
        read_only(cells.points), read_only(cells.cells)
        self.outline, self._triangulation, self._regions = outline, cells, {}


class Rectangle(Polygon):
    """The polygon with sides along the axes. Its edges 0 to 3 have the names "bottom", "right", "top" and "left".

    Parameters
    ----------
    lower, upper : array_like
        The corners (x, y) with the least and the greatest coordinates.

    Raises
    ------
    DomainError
        If a corner has not two coordinates, or `upper` does not exceed `lower` in both.
    ValueError
        If a coordinate is NaN or infinite.
    TypeError
        If a coordinate is not a real number.

    Examples
    --------
    >>> from opspace import Dirichlet, Fun, Rectangle
    >>> print(f"{(Dirichlet(on='top') * Fun(1, Rectangle((0, 0), (3, 1)))).integral():.6f}")
    3.000000
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        (left, bottom), (right, top) = as_corners(lower, upper, 2)
        names = {name: [edge] for edge, name in enumerate(("bottom", "right", "top", "left"))}
        outline = Outline([(left, bottom), (right, bottom), (right, top), (left, top)], (), names)
        self._assemble(outline, _triangulated(outline, _STRIP))


def _triangulated(outline: Outline, longest: float) -> Triangulation:
    """With stretched cells, if it is so many times longer along one axis than along the other."""
    low, high = outline.vertices.min(axis=0), outline.vertices.max(axis=0)
    if (sizes := high - low).max() <= longest * sizes.min():
        return _well_shaped(outline)
    box = np.where(sizes == sizes.max(), _STRIP, 1.0)
    outer, *holes = (box * ((loop - low) / sizes) for loop in outline.loops)
    cells = _well_shaped(Outline(outer, holes))
    points = np.where(cells.points < box, low + cells.points / box * sizes, high)
    points[: len(outline.vertices)] = outline.vertices
    return Triangulation(points, cells.cells)


def _well_shaped(outline: Outline) -> Triangulation:
    edges, signs = np.arange(len(outline.vertices)), np.where(outline.is_left_inside, 1, -1)
    sharp = np.column_stack([edges, outline.predecessors])[np.pi - signs * outline.turns < SHARP_CORNER]
    sides = np.where(outline.is_left_inside[:, None], [0, -1], [-1, 0])
    return Mesher(Skeleton(outline.vertices, np.column_stack([edges, outline.successors]), sides, sharp)).run()[0]


def assembled(outline: Outline, cells: Triangulation) -> Polygon:
    """The polygon with this outline, on given cells."""
    polygon = Polygon.__new__(Polygon)
    polygon._assemble(outline, cells)
    return polygon


@on_cells.register(Polygon, Triangulation)
def _on_cells(polygon: Polygon, cells: Triangulation) -> Polygon:
    return polygon if cells is polygon.triangulation else assembled(polygon.outline, cells)
