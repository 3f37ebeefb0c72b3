"""Exodus II: netCDF arrays for the points, for each block of elements, and for each set of sides or of elements."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....domains.triangulation import find_rows, unique_rows
from ....errors import FormatError
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, SIDES, TETRA, TRIANGLE, VERTEX, WEDGE, CellType, Contents
from ..netcdf import variables_of
from ..node_orders import MIDDLES, second_order
from ..source import Source, damaged, unsupported
from ..stream import whole

_WANTED = re.compile(r"coord[xyz]?|(connect|facconn|elem_ss|side_ss|elem_els)[0-9]{1,9}|(eb|ss|els)_(names|prop1)")
# By the first three letters of a type.
_SHAPES = {"TRI": TRIANGLE, "QUA": QUAD, "TET": TETRA, "PYR": PYRAMID, "WED": WEDGE, "HEX": HEXAHEDRON}
_SHAPES |= dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD", "LIN"], LINE) | dict.fromkeys(
    ["SPH", "CIR", "NOD"], VERTEX
)
_SHELLS = {2: LINE, 3: TRIANGLE, 6: TRIANGLE, 7: TRIANGLE, 4: QUAD, 8: QUAD, 9: QUAD}
# The corners of the sides 1, 2, ... A shell has its own two faces before those.
_SIDES = {
    VERTEX: "",
    LINE: "0 1",
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30",
    TETRA: "013 123 032 021",
    PYRAMID: "014 124 234 304 0321",
    WEDGE: "0143 1254 0352 021 345",
    HEXAHEDRON: "0154 1265 2376 0473 0321 4567",
}
_WEDGE, _HEXAHEDRON = "01 12 20 03 14 25 34 45 53", "01 12 23 30 04 15 26 37 45 56 67 74"
_LAYOUTS = second_order(
    **MIDDLES
    | {"tetra11": MIDDLES["tetra10"], "wedge15": _WEDGE, "wedge16": _WEDGE, "wedge18": _WEDGE + " 04 15 23"}
    | {"hexahedron20": _HEXAHEDRON, "hexahedron27": _HEXAHEDRON + " 06 02 46 07 16 05 27"}
)


class _Block(NamedTuple):
    shape: CellType
    is_shell: bool
    cells: Array
    nodes: Array


def read(source: Source, contents: Contents) -> None:
    """A block or a set that has no name is called by its number."""
    file, blocks = _File(source), list[_Block]()
    contents.layouts = _LAYOUTS
    contents.add_points(points := file.points())
    if any(name.startswith("facconn") for name in file.variables):
        raise unsupported("polyhedra")
    for key, name in file.numbered("connect", "eb"):
        kind = file.variables[key].attributes.get("elem_type", b"").decode("latin-1").strip("\0 ").upper()
        nodes = file.integers(key) - 1
        shape = _SHELLS.get(nodes.shape[-1]) if kind.startswith("SHE") and nodes.ndim else _SHAPES.get(kind[:3])
        if shape is None or nodes.ndim != 2:
            raise unsupported(f"elements of the type {kind!r:.40}")
        contents.name(name, cells := contents.add(shape, nodes))
        blocks.append(_Block(shape, "SHELL" in kind, cells, nodes))
    count = contents.count  # sets count the elements through all the blocks, from 1

    def members(key: str, name: str) -> Array:
        if (((cells := file.integers(key).ravel() - 1) < 0) | (cells >= count)).any():
            raise damaged(f"the set {name!r:.80} refers to an element that is missing from the file")
        return cells

    for key, name in file.numbered("elem_els", "els"):
        contents.name(name, members(key, name))
    sets = [
        (name, members(key, name), file.integers(key.replace("elem", "side")).ravel())
        for key, name in file.numbered("elem_ss", "ss")
    ]
    for name, cells, sides in sets:
        if len(cells) != len(sides):
            raise damaged(f"the set {name!r:.80} has {len(sides):,} sides for {len(cells):,} elements")
    top = max((block.shape.dim for block in blocks), default=0)
    are_shells = points.shape[1] == 3 and bool(sets) and _are_triangles_shells(blocks, sets)
    for block in blocks:
        is_shell = block.is_shell or block.shape.dim < top or (block.shape is TRIANGLE and are_shells)
        for name, cells, sides in sets:
            _add_sides(contents, name, block._replace(is_shell=is_shell), *_within(block, cells, sides))


class _File:
    def __init__(self, source: Source) -> None:
        self._source, self.variables = source, variables_of(source.raw, _WANTED.fullmatch)

    def points(self) -> Array:
        """Older files have one array for all the coordinates."""
        keys = [key for key in ("coordx", "coordy", "coordz") if key in self.variables]
        if not keys and "coord" not in self.variables:
            raise FormatError("it is a netCDF file, but has none of the coordinates of an Exodus mesh")
        axes = [*map(self._numbers, keys)] if keys else [*np.atleast_2d(self._numbers("coord"))]
        if len({axis.shape for axis in axes}) != 1 or axes[0].ndim != 1:
            raise damaged("its coordinates are not lists of one length")
        return np.column_stack(axes).astype(float)

    def integers(self, key: str) -> Array:
        return whole(self._numbers(key), f"its array {key}")

    def numbered(self, stem: str, kind: str) -> Iterator[tuple[str, str]]:
        """The key and the name of each block or set. One with no members has a number, but no array."""
        labels = self.integers(f"{kind}_prop1").ravel() if f"{kind}_prop1" in self.variables else np.zeros(0)
        names = (
            np.atleast_2d(self.variables[f"{kind}_names"].values) if f"{kind}_names" in self.variables else labels[:0]
        )
        for place, key in sorted((int(key[len(stem) :]), key) for key in self.variables if key.startswith(stem)):
            text = names[place - 1].tobytes().partition(b"\0")[0] if 0 < place <= len(names) else b""
            yield (
                key,
                self._source.decode(text).strip() or str(labels[place - 1] if 0 < place <= len(labels) else place),
            )

    def _numbers(self, key: str) -> Array:
        if key not in self.variables or self.variables[key].values.dtype.kind not in "iuf":
            raise damaged(f"it lacks the numbers of its array {key}")
        return self.variables[key].values


def _within(block: _Block, cells: Array, sides: Array) -> tuple[Array, Array]:
    """The rows of the block that a set has, and their sides."""
    is_own = np.isin(cells, block.cells)
    return np.searchsorted(block.cells, cells[is_own]), sides[is_own]


def _add_sides(contents: Contents, name: str, block: _Block, rows: Array, sides: Array) -> None:
    table = [""] * (2 * block.is_shell) + _SIDES[block.shape].split()
    for side in np.unique(sides).tolist():
        if not 0 < side <= len(table):
            raise unsupported(f"the side {side} of a {block.shape.name} in the set {name!r:.80}")
        own, corners = rows[sides == side], [*map(int, table[side - 1])]
        added = contents.add(SIDES[len(corners)], block.nodes[own][:, corners]) if corners else block.cells[own]
        contents.name(name, added)


def _are_triangles_shells(blocks: list[_Block], sets: list[tuple[str, Array, Array]]) -> bool:
    """With three coordinates, Cubit numbers the edges of a triangle 3 to 5, as the format says, and libMesh 1 to 3."""
    cells, sides = (np.concatenate([each[n] for each in sets]) for n in (1, 2))
    used = [(each, *_within(each, cells, sides)) for each in blocks if each.shape is TRIANGLE and not each.is_shell]
    numbers = np.concatenate([np.zeros(0, dtype=int), *(own for *_, own in used)])
    if not len(numbers) or (numbers != 3).any():
        return bool((numbers > 3).any())
    # Both have an edge 3. The shell's is taken unless the other is more often on the boundary.
    corners = [each.nodes[:, : each.shape.corners] for each in blocks if each.shape.dim == 2]
    edges = np.vstack([np.stack([each, np.roll(each, 1, axis=1)], axis=2).reshape(-1, 2) for each in corners])
    edges, places = unique_rows(np.sort(edges, axis=1))
    outer, named = edges[np.bincount(places) == 1], np.vstack([each.nodes[rows, :3] for each, rows, _ in used])
    shell, plain = (np.count_nonzero(find_rows(outer, np.sort(named[:, ends])) >= 0) for ends in ([0, 1], [0, 2]))
    return bool(shell >= plain)
