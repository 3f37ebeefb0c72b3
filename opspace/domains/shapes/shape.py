"""`Shape`, `Circle` and `Ellipse`."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, as_real, format_numbers
from ...arrays import CACHED_ENTRIES, Array, read_only, runs_of
from ...errors import DomainError, InvalidTypeError
from ...limits import check_memory
from ..meshes.cutting.halving import halved
from ..meshes.cutting.overlay import BYTES_PER_CELL
from ..meshes.mesh import Mesh
from ..meshes.validation import check_radius, check_range
from ..polygons.polygon import Plane, Polygon, combined
from ..triangulation import Triangulation, find_rows, linked_groups, on_cells
from .arrangement import Rule, inner_meetings, overlaid, vertices_of
from .crossings import Edges
from .curves import Piece, as_names, as_place
from .meshing import ShapeMesher, sharp_pairs
from .paths import Edge, Path, written
from .table import EdgeTable, box_of

_RULES: dict[str, Rule] = {
    "-": lambda own, other: own if other is None else None,
    "&": lambda own, other: None if own is None or other is None else own or other,
    "|": lambda own, other: own if other is None else own or other,
}


class ShapeMesh(NamedTuple):
    """The mesh of a shape, with the place in its list of the edge under each facet, and the cells of each region."""

    triangulation: Triangulation
    facet_edges: Array
    regions: dict[str, Array]


class Shape(Plane):
    """A region of the plane with curved edges. It is meshed when it is first used as a domain.

    `-`, `|` and `&` combine shapes and polygons, and the names of their edges survive. An integer in `on=` counts the
    pieces, on through the holes. The loops have the names "outer", "hole 0", "hole 1", ...

    Parameters
    ----------
    outline : sequence of Segment, CircularArc and Curve
        The pieces of the outer loop, in order and in either direction. Each starts where the one before ends.
    holes : iterable of such sequences, optional
        The loop of each hole.

    Raises
    ------
    DomainError
        If a loop is not closed, has a cusp, or crosses or touches itself or another, or a hole lies outside. When it is
        first used: if it has a cusp or a feature too fine to be meshed, or is in several parts. Each error says where.
    TypeError
        If a piece is of none of those kinds.

    Examples
    --------
    >>> import numpy as np
    >>> from opspace import Circle, Rectangle
    >>> plate = Rectangle((0, 0), (4, 2)) - Circle((1, 1), 0.5, name="bore")
    >>> print(f"{plate.measure + np.pi / 4:.12f}", list(plate.boundaries))
    8.000000000000 ['bottom', 'right', 'top', 'left', 'bore', 'outer', 'hole 0']
    """

    table: EdgeTable

    def __init__(self, outline: Piece | Iterable[Piece], holes: Iterable[Piece | Iterable[Piece]] = ()) -> None:
        if not np.iterable(holes):
            raise InvalidTypeError(f"holes must be a list of loops, not {holes!r:.80}")
        loops, count = [], 0
        for number, given in enumerate([outline, *holes]):
            loops.append(_loop(given, f"hole {number - 1}" if number else "the outline", count, is_hole=number > 0))
            count = 1 + max(edge.number for edge in loops[-1])
        self.table = EdgeTable.of([edge for loop in loops for edge in loop])
        _check_loops(loops)

    def refine(self) -> Mesh:
        """The same shape, with every edge of its triangles halved.

        Returns
        -------
        Mesh
            Its cells follow the same curves, and its functions mix with the shape's.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        check_memory(f"refining {self!r}", 4 * BYTES_PER_CELL * len(self.cells))
        mesh: Mesh = on_cells(self, halved(self.triangulation, self.facets)[0])
        return mesh

    @cached_property
    def edges(self) -> list[Edge]:
        """The edges of the boundary, and those between regions."""
        return self.table.listed()

    @cached_property
    def mesh(self) -> ShapeMesh:
        mesher = ShapeMesher(self.edges)
        cells, regions = mesher.run()
        read_only(cells.points), read_only(cells.cells)
        (near, _), (far, _) = cells.interfaces
        count, parts = linked_groups(near, far, len(cells.cells))
        if count > 1:
            one, other = (cells.points[cells.cells[np.argmax(parts == each)]].mean(axis=0) @ [1, 1j] for each in (0, 1))
            raise DomainError(
                f"the shape is disconnected: of its {count} parts, one is at {written(one, 1e6 * mesher.size)} and "
                f"another at {written(other, 1e6 * mesher.size)}"
            )
        names = [name or "rest" for name in mesher.names] if any(mesher.names) else []
        named = _members(sorted(names, key="rest".__eq__), ([names[each]] for each in regions) if names else ())
        return ShapeMesh(cells, mesher.edges[find_rows(mesher.rows, cells.facets)], named)

    @cached_property
    def facet_labels(self) -> Array:
        return np.asarray(self.table.numbers[self.mesh.facet_edges])

    def labelled_facets(self, label: int | str) -> Array:
        if not isinstance(label, str) and not 0 <= label <= (last := self.facet_labels.max()):
            raise DomainError(f"on={label} matches no facet: the shape's edges are numbered 0 to {last}")
        return super().labelled_facets(label)

    def describe_facet(self, facet: int) -> str:
        edge = self.edges[self.mesh.facet_edges[facet]]
        names = f" ({', '.join(map(repr, edge.names))})" * bool(edge.names)
        return f"edge {edge.number}{names}, through {written(edge(0.5), np.abs(edge.points).max())},"

    def __repr__(self) -> str:
        count = 1 + int(self.table.numbers.max())
        cells = f", in {self._counted_cells}" if "mesh" in vars(self) else ""
        return f"<{type(self).__name__} with {count} edge{'s' * (count > 1)}{cells}>"

    @property
    def _triangulation(self) -> Triangulation:  # type: ignore[override]
        return self.mesh.triangulation

    @property
    def _regions(self) -> dict[str, Array]:  # type: ignore[override]
        return self.mesh.regions

    @cached_property
    def _boundaries(self) -> dict[str, Array]:  # type: ignore[override]
        own = [self.edges[place].names for place in self.mesh.facet_edges.tolist()]
        names = dict.fromkeys(name for edge in self.edges if None in (edge.left, edge.right) for name in edge.names)
        named = _members(names, own)
        loops = linked_groups(self.facets[:, 0], self.facets[:, 1], len(self.points))[1][self.facets[:, 0]]
        outer = loops[self.points[self.facets[:, 0], 0].argmin()]
        holes = dict.fromkeys(loop for loop in loops[np.argsort(self.facet_labels)].tolist() if loop != outer)
        for name, loop in zip(["outer", *(f"hole {n}" for n in range(len(holes)))], [outer, *holes], strict=True):
            named.setdefault(name, np.flatnonzero(loops == loop))
        return named


class Ellipse(Shape):
    """A filled ellipse.

    Parameters
    ----------
    center : array_like
        Its centre (x, y).
    radii : array_like
        Its two semi-axes.
    angle : float, optional
        From the x axis to the first of those, anticlockwise in radians.
    name : str, optional
        That of its edge.

    Raises
    ------
    DomainError
        If there are not two positive radii.

    Examples
    --------
    >>> from opspace import Ellipse
    >>> print(f"{Ellipse((0, 0), (2, 0.5)).measure:.12f}")
    3.141592653590
    """

    def __init__(self, center: ArrayLike, radii: ArrayLike, angle: float = 0, name: str | None = None) -> None:
        centre, sizes = as_place(center, "the centre"), as_array(radii, "the radii", real=True)
        if sizes.shape != (2,) or not sizes.min() > 0:
            raise DomainError(f"the radii must be two positive numbers, not {format_numbers(sizes.ravel())}")
        check_radius(sizes.min(), abs(centre))
        check_range(np.array([[centre.real, centre.imag], sizes]))
        first, second = sizes * [1, 1j] * np.exp(1j * as_real(angle, "the angle"))
        self.table = EdgeTable.of([Edge(Path.ellipse(centre, first, second), 0, 2 * np.pi, names=as_names(name))])


class Circle(Ellipse):
    """A filled circle.

    Parameters
    ----------
    center : array_like
        Its centre (x, y).
    radius : float
        Its radius.
    name : str, optional
        That of its edge.

    Raises
    ------
    DomainError
        If the radius is not positive.

    Examples
    --------
    >>> from opspace import Circle
    >>> print(f"{(Circle((0, 0), 2) - Circle((0, 0), 1)).measure / 3:.12f}")
    3.141592653590
    """

    def __init__(self, center: ArrayLike, radius: float, name: str | None = None) -> None:
        if not as_real(radius, "the radius") > 0:
            raise DomainError(f"the radius must be positive, not {radius}")
        super().__init__(center, (radius, radius), name=name)


def of_table(table: EdgeTable, kind: type[Shape] = Shape) -> Shape:
    """The shape with edges that are known to bound one."""
    shape = kind.__new__(kind)
    shape.table = table
    return shape


def _members(names: Iterable[str], items: Iterable[Iterable[str]]) -> dict[str, Array]:
    """For each name, the places of the items that have it."""
    places: dict[str, list[int]] = {name: [] for name in names}
    for place, own in enumerate(items):
        for name in own:
            places[name].append(place)
    return {name: np.array(each, dtype=int) for name, each in places.items()}


@combined.register(Plane, Plane, str)
def _combined(first: Plane, second: Plane, symbol: str, name: str = "") -> Shape:
    own, other = _table_of(first), _table_of(second)
    if first is second and symbol == "|":
        return of_table(own)
    table = overlaid(own, other, _RULES.get(symbol) or (lambda a, b: name if a == "" and b is not None else a))
    if not len(table) or (name and not table.has_region(name)):
        one, two = (
            " to ".join(written(corner, np.abs(each.boxes).max()) for corner in box_of(each.boxes))
            for each in (own, other)
        )
        what = f"the region {name!r}" if name else f"the result of {symbol}"
        raise DomainError(f"{what} is empty: the first shape reaches from {one}, and the second from {two}")
    return of_table(table)


def _table_of(plane: Plane) -> EdgeTable:
    if not isinstance(plane, Polygon):
        assert isinstance(plane, Shape)
        return plane.table
    outline, places = plane.outline, plane.outline.vertices @ [1, 1j]
    edges = [
        Edge(
            Path.line(places[number], places[after]),
            start=0,
            end=1,
            left="" if outline.is_left_inside[number] else None,
            right=None if outline.is_left_inside[number] else "",
            names=tuple(name for name, own in outline.names.items() if number in own),
            number=number,
        )
        for number, after in enumerate(outline.successors.tolist())
    ]
    return EdgeTable.of(edges)


def _loop(given: Any, what: str, first_number: int, is_hole: bool) -> list[Edge]:
    """Its edges, with the inside on their proper sides."""
    pieces = list(given) if np.iterable(given) else [given]
    if not pieces or not all(isinstance(each, Piece) for each in pieces):
        raise InvalidTypeError(f"{what} must be a list of Segment, CircularArc and Curve, not {given!r:.80}")
    whole = Edges([edge for piece in pieces for edge in piece.edges])
    check_range(np.column_stack([whole.chords.real.ravel(), whole.chords.imag.ravel()]))
    for number, piece in enumerate(pieces):
        end, start = piece.ends[1], pieces[(number + 1) % len(pieces)].ends[0]
        if abs(end - start) > 16 * whole.tolerance:
            raise DomainError(
                f"{what} is not closed: piece {number} ends at {written(end, whole.size)}, which is "
                f"{abs(end - start):.1e} from the next start, {written(start, whole.size)}"
            )
    turned = np.repeat([piece.is_backwards for piece in pieces], [len(piece.edges) for piece in pieces])
    first, last = (whole.chords - whole.chords[0, 0]).T
    is_left = turned ^ is_hole ^ (np.sum((first.conj() * last).imag * np.where(turned[whole.owners], -1, 1)) > 0)
    numbers = [first_number + number for number, piece in enumerate(pieces) for _ in piece.edges]
    return [
        edge.relabelled(left="" if flag else None, right=None if flag else "", number=number)
        for edge, flag, number in zip(whole.edges, is_left, numbers, strict=True)
    ]


def _check_loops(loops: Sequence[Sequence[Edge]]) -> None:
    whole = Edges([edge for loop in loops for edge in loop])
    sharp_pairs(whole)
    vertices, ends = vertices_of(whole)
    repeated = vertices[np.bincount(ends.ravel()) != 2] @ [1, 1j]
    for point in np.concatenate([whole.crossings(), whole.at(*inner_meetings(whole, whole.ends.ravel())), repeated])[
        :1
    ]:
        raise DomainError(f"the outline crosses or touches itself or a hole at {written(point, whole.size)}")
    # Each loop bounds a region of its own here, so that a hole's point can be judged by the other loops alone.
    apart = EdgeTable.of(
        [
            edge.relabelled(left=None if edge.left is None else str(n), right=None if edge.right is None else str(n))
            for n, loop in enumerate(loops)
            for edge in loop
        ]
    )
    points = np.array([hole[0].points[0] for hole in loops[1:]])
    for run in runs_of(CACHED_ENTRIES // len(loops), len(points)):
        windings = apart.windings(points[run])[:, 1:]
        np.fill_diagonal(windings[:, run.start + 1 :], 0)
        for number in run.start + np.flatnonzero(windings.sum(axis=1) < 0.5)[:1]:
            raise DomainError(f"hole {number}, at {written(points[number], whole.size)}, lies outside the shape")
