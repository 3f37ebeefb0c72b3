"""What a mesh file holds, whatever its format: points, cells of any shape, and names for sets of those."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...domains.meshes.dividing import padded
from ...domains.meshes.validation import check_range
from ...errors import FormatError
from .node_orders import USUAL, Layouts
from .source import damaged, unsupported

_SAME = 1e-9  # of the extent: points of separate pieces that are nearer than this are one


class CellType(NamedTuple):
    """The nodes of a cell start with its corners, or have them in this `order`. Any others curve it."""

    name: str
    dim: int
    corners: int
    order: tuple[int, ...] = ()


VERTEX, LINE = CellType("vertex", 0, 1), CellType("line", 1, 2)
TRIANGLE, QUAD = CellType("triangle", 2, 3), CellType("quad", 2, 4)
TETRA, PYRAMID = CellType("tetra", 3, 4), CellType("pyramid", 3, 5)
WEDGE, HEXAHEDRON = CellType("wedge", 3, 6), CellType("hexahedron", 3, 8)
SHAPES = VERTEX, LINE, TRIANGLE, QUAD, TETRA, PYRAMID, WEDGE, HEXAHEDRON
EDGES = {"line": 1, "triangle": 3, "quad": 4, "tetra": 6, "pyramid": 8, "wedge": 9, "hexahedron": 12}
# Where a format tells only the dimension and the number of nodes.
SURFACES = {3: TRIANGLE, 6: TRIANGLE, 4: QUAD, 8: QUAD, 9: QUAD}
SIDES = {1: VERTEX, 2: LINE, 3: TRIANGLE, 4: QUAD}
SOLIDS = {4: TETRA, 10: TETRA, 5: PYRAMID, 13: PYRAMID} | dict.fromkeys((6, 12, 15), WEDGE)
SOLIDS |= dict.fromkeys((8, 20, 27), HEXAHEDRON)


class CurvedBlock(NamedTuple):
    """Cells of one type that have more nodes than corners. The `layout` is None if it is not known."""

    name: str
    shape: CellType
    cells: Array
    nodes: Array
    layout: Array | None


class Contents:
    """Cells are numbered in the order in which they are added. `notes` tell what was not read quite as it stands."""

    def __init__(self) -> None:
        self.points, self.notes = np.zeros((0, 3)), list[str]()
        self.sets: dict[str, list[Array]] = {}
        self.curved: list[CurvedBlock] = []
        self.layouts: Layouts = USUAL  # a format with its own order of nodes sets this before it adds cells
        self.unread_curves = ""  # a section that curves the cells in some other way than by nodes
        self.maybe_inner = [np.zeros(0, dtype=int)]  # sides that are meant only if they are on the boundary
        self._tables, self._dims = [np.zeros((0, 1), dtype=int)], [np.zeros(0, dtype=int)]
        self.count, self._piece_starts = 0, list[int]()

    @property
    def cells(self) -> tuple[Array, Array]:
        """The table of their corners, and the dimension of each."""
        return padded(self._tables), np.concatenate(self._dims)

    def add_points(self, points: Array) -> int:
        """Those of one piece of the mesh. The result is the number of the first."""
        if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
            raise unsupported(f"points of the shape {points.shape}")
        if not np.isfinite(points).all():
            raise FormatError("its points are not all finite")
        check_range(points)
        self._piece_starts.append(len(self.points))
        self.points = np.vstack([self.points, np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))])
        return self._piece_starts[-1]

    def add(self, shape: CellType, nodes: Array, first: int | None = None) -> Array:
        """Cells of one shape, whose nodes count from a `first` point, or the latest piece's. It gives their numbers."""
        starts = nodes.shape[1] * np.arange(len(nodes))
        return self.add_mixed({0: shape}, 0 * starts, nodes.ravel(), starts, starts + nodes.shape[1], first)

    def add_mixed(
        self,
        shapes: Mapping[int, CellType],
        codes: Array,
        nodes: Array,
        starts: Array,
        ends: Array,
        first: int | None = None,
    ) -> Array:
        """The same for cells of any types, each with a run of the `nodes`."""
        present, first = np.unique(codes).tolist(), [0, *self._piece_starts][-1] if first is None else first
        if unknown := [code for code in present if code not in shapes]:
            raise unsupported(f"cells of type {unknown[0]}")
        table = np.full((len(codes), max((shapes[code].corners for code in present), default=1)), -1)
        dims = np.zeros(len(codes), dtype=int)
        for code in present:
            (name, dim, corners, order), rows = shapes[code], np.flatnonzero(codes == code)
            sizes = ends[rows] - starts[rows]
            if sizes.min() < corners or starts[rows].min() < 0 or ends[rows].max() > len(nodes):
                raise damaged(f"a {name} has too few nodes")
            own = nodes[starts[rows, None] + np.array(order or range(corners))]
            if own.min() < 0 or own.max() >= len(self.points) - first:
                raise FormatError(f"a {name} refers to a node that is missing from the file")
            for size in np.unique(sizes[sizes > corners]).tolist():
                alike, kind = rows[sizes == size], f"{name}{size}"
                all_nodes = nodes[starts[alike, None] + np.arange(size)]
                # A missing node matters only if the cell is to be curved.
                all_nodes = np.where((all_nodes < 0) | (all_nodes >= len(self.points) - first), -1, first + all_nodes)
                layout = None if order else self.layouts(code, kind)
                self.curved.append(CurvedBlock(kind, shapes[code], self.count + alike, all_nodes, layout))
            table[rows, :corners], dims[rows] = first + own, dim
        self._tables.append(table)
        self._dims.append(dims)
        self.count += len(codes)
        return np.arange(self.count - len(codes), self.count)

    def name(self, name: str, cells: Array) -> None:
        """Put cells into a set."""
        if len(cells):
            self.sets.setdefault(name, []).append(cells)

    def tag(self, cells: Array, tags: Array, names: Mapping[int, str] = {}, untagged: int | None = 0) -> None:
        """Put each cell into the set of its number, which is called that unless it has one of the `names`."""
        order = np.argsort(tags, kind="stable")
        values, firsts = np.unique(tags[order], return_index=True)
        for value, members in zip(values.tolist(), np.split(cells[order], firsts[1:]), strict=False):
            if value != untagged:
                self.name(names.get(value, f"{value:.15g}"), members)

    def join_pieces(self) -> int:
        """Make one of the points at which pieces touch. The result is how many were doubled."""
        if len(self._piece_starts) < 2 or not len(self.points):
            return 0
        pieces = np.searchsorted(self._piece_starts, np.arange(len(self.points)), "right")
        reach = _SAME * np.ptp(self.points, axis=0).max()
        near = scipy.spatial.KDTree(self.points).query(self.points, 16, distance_upper_bound=reach)[1]
        lowest = near.min(axis=1).clip(max=len(pieces) - 1)
        numbers = np.where(pieces[lowest] < pieces, lowest, np.arange(len(pieces)))
        self._tables = [np.append(numbers, -1)[table] for table in self._tables]
        self.curved = [each._replace(nodes=np.append(numbers, -1)[each.nodes]) for each in self.curved]
        return int(np.count_nonzero(numbers < np.arange(len(pieces))))


class Labels:
    """The numbers by which a file knows its points."""

    def __init__(self, labels: Array, points: Array) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        again = np.flatnonzero(np.diff(self._sorted) == 0)
        if len(again := again[(points[self._order[again]] != points[self._order[again + 1]]).any(axis=1)]):
            raise FormatError(f"it has node {self._sorted[again[0]]} twice, in different places")

    def rows(self, labels: Array) -> Array:
        """Where those points stand; -1 for a label that none has."""
        places = np.searchsorted(self._sorted, labels, "right") - 1
        if not len(self._sorted):
            return np.asarray(places)
        return np.where(self._sorted[places] == labels, self._order[places], -1)
