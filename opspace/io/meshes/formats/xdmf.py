"""XDMF 2 and 3, with the numbers inline, in HDF5 or in binary files. Of a series in time, the first mesh is read."""

import math
import re
from collections.abc import Iterator
from io import BytesIO
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ....extras import require
from ....limits import check_memory
from ..cell_data import name_regions
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, SURFACES, TETRA, TRIANGLE, VERTEX, WEDGE, Contents
from ..source import Source, damaged, unsupported
from ..stream import Stream, count_of, numbers_in, record_starts, whole
from ..xml_tree import check_not_included, child, tree_of

# The start of a type's name, which may end in its number of nodes.
_NAMES = {"polyvertex": VERTEX, "polyline": LINE, "edge": LINE, "tri": TRIANGLE, "quad": QUAD, "tet": TETRA}
_NAMES |= {"pyramid": PYRAMID, "wedge": WEDGE, "hex": HEXAHEDRON}
# In a mixed topology: the shape and the nodes for each code. The first three are followed by their number of nodes.
_MIXED = {1: (VERTEX, 1), 2: (LINE, 2), 3: (TRIANGLE, 3), 4: (TRIANGLE, 3), 5: (QUAD, 4), 6: (TETRA, 4)}
_MIXED |= {7: (PYRAMID, 5), 8: (WEDGE, 6), 9: (HEXAHEDRON, 8), 34: (LINE, 3), 35: (QUAD, 9), 36: (TRIANGLE, 6)}
_MIXED |= {37: (QUAD, 8), 38: (TETRA, 10), 39: (PYRAMID, 13), 40: (WEDGE, 15), 41: (WEDGE, 18)}
_MIXED |= {48: (HEXAHEDRON, 20), 49: (HEXAHEDRON, 24), 50: (HEXAHEDRON, 27)}
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def read(source: Source, contents: Contents) -> None:
    """Each grid is a piece. One that repeats cells or their sides, with an attribute, gives them their names."""
    if (root := tree_of(source, source.data)).tag != "Xdmf":
        raise FormatError("it is no XDMF file: Xdmf is missing")
    reader, pieces, firsts = _Reader(source, root), [], dict[bytes, int]()
    for grid in _grids(child(root, "Domain")):
        points = reader.points(reader.part(grid, "Geometry"))
        if (key := points.tobytes()) not in firsts:
            firsts[key] = contents.add_points(points)
        cells = reader.add_cells(contents, reader.part(grid, "Topology"), firsts[key])
        data = {
            each.get("Name", ""): values.ravel()
            for each in grid.findall("Attribute")
            if each.get("Center", "").lower() == "cell" and (values := reader.values(each)).size == len(cells)
        }
        pieces.append((cells, data))
        for group in (each for each in grid.findall("Set") if each.get("SetType", "").lower() == "cell"):
            members = whole(reader.values(group), "a set").ravel()
            if ((members < 0) | (members >= len(cells))).any():
                raise damaged("a set refers to a cell that is missing from the file")
            contents.name(group.get("Name", ""), cells[members])
    name_regions(contents, pieces)
    contents.join_pieces()


def _grids(parent: Element) -> Iterator[Element]:
    check_not_included(parent)
    waiting = parent.findall("Grid")[::-1]
    while waiting:
        grid = waiting.pop()
        if (kind := grid.get("GridType", "Uniform").lower()) == "uniform":
            yield grid
        elif kind in ("collection", "tree"):
            is_series = grid.get("CollectionType", "").lower() == "temporal"
            if not is_series or grid.find("Grid") is None:
                check_not_included(grid)
            waiting += grid.findall("Grid")[: 1 if is_series else None][::-1]
        else:
            raise unsupported(f"a grid of the type {kind!r:.40}")


class _Reader:
    def __init__(self, source: Source, root: Element) -> None:
        self._source, self._root, self._files = source, root, dict[str, bytes]()

    def part(self, grid: Element, tag: str) -> Element:
        """Its own, or the one that it includes from another grid."""
        pointers = [each.get("xpointer", "") for each in grid.findall("include")]
        if grid.find(tag) is None and (pointer := next((each for each in pointers if tag in each), None)):
            named = re.search(r"""@Name=['"]([^'"]*)""", pointer)
            grids = (each for each in self._root.iter("Grid") if not named or each.get("Name") == named[1])
            grid = next((own for each in grids for own in each.iter("Grid") if own.find(tag) is not None), grid)
        return self._followed(child(grid, tag))

    def points(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise unsupported(f"a geometry of the type {kind!r:.40}")
        check_not_included(geometry)
        parts, width = [self._item(each).ravel() for each in geometry.findall("DataItem")], len(kind.replace("_", ""))
        if "_" in kind and len(parts) == width and len({len(each) for each in parts}) == 1:
            return np.column_stack(parts).astype(float)
        if "_" in kind or len(parts) != 1 or len(parts[0]) % width:
            raise damaged(f"its geometry does not have {width} coordinates for each point")
        return parts[0].reshape(-1, width).astype(float)

    def add_cells(self, contents: Contents, topology: Element, first: int) -> Array:
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        if topology.find("DataItem") is None:  # a structured grid needs none
            raise unsupported(f"a topology of the type {kind!r:.40} that does not list its cells")
        values, base = (
            whole(self.values(topology), "its topology"),
            count_of(topology.get("BaseOffset", "0"), "its base"),
        )
        if kind == "mixed":
            cells = _add_mixed(contents, values.ravel(), base, first)
        else:
            given = topology.get("NodesPerElement") or "".join(re.findall(r"[0-9]", kind))
            shape = next((shape for name, shape in _NAMES.items() if kind.startswith(name)), None)
            size = count_of(given, "nodes") if given else shape.corners if shape else values.shape[-1]
            shape = SURFACES.get(size) if kind == "polygon" and size <= 4 else shape
            if shape is None or (kind == "polyline" and size > 2) or "Order" in topology.attrib:
                raise unsupported(f"a topology of the type {kind!r:.40}, with {size} nodes in each cell")
            if not size or values.size % size:
                raise damaged(f"its topology does not have {size} nodes for each cell")
            cells = contents.add(shape, values.reshape(-1, size) - base, first)
        declared = topology.get("NumberOfElements", topology.get("Dimensions"))
        if declared and count_of([*declared.split(), ""][0], "cells") != len(cells):
            raise damaged(f"it declares {declared:.40} cells, but has {len(cells):,}")
        return cells

    def values(self, holder: Element) -> Array:
        return self._item(child(holder, "DataItem"))

    def _item(self, item: Element) -> Array:
        item = self._followed(item)
        if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
            raise unsupported(f"a DataItem of the type {kind!r:.40}")
        shape = [count_of(word, "entries") for word in item.get("Dimensions", "").split()[:8]]
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        letter = _KINDS.get(name := item.get("NumberType", item.get("DataType", "Float")).lower())
        size = "1" if name.endswith("char") else item.get("Precision", "4")
        if letter is None or size not in (("4", "8") if letter == "f" else ("1", "2", "4", "8")):
            raise unsupported(f"numbers of the type {name!r:.40} and the precision {size:.40}")
        if form == "XML":
            values = numbers_in(text.encode(), "a DataItem")
            values = values if letter == "f" else whole(values, "a DataItem")
        elif form == "HDF":
            values = self._from_hdf(text)
        elif form == "BINARY" and item.get("Compression", "Raw") == "Raw":
            stream = Stream(self._file(text), {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "="))
            stream.place = count_of(item.get("Seek", "0"), "bytes to pass over")
            values = stream.take(math.prod(shape), letter + size, f"the file {text:.80}")
        else:
            raise unsupported(f"a DataItem in the format {form!r:.40}, or a compressed one")
        if shape and values.size != math.prod(shape):
            raise damaged(f"a DataItem has {values.size:,} numbers, where {math.prod(shape):,} are declared")
        return values.reshape(shape if shape and values.size else -1)

    def _followed(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        path = (element.text or "" if reference == "XML" else reference).strip()
        try:
            found = self._root.find("." + path.removeprefix("/Xdmf"))
        except (SyntaxError, KeyError, TypeError):
            found = None
        if found is None or "Reference" in found.attrib:
            raise unsupported(f"the reference {path!r:.80}")
        return found

    def _file(self, name: str) -> bytes:
        if name not in self._files:
            self._files[name] = self._source.other(self._source.beside(name)).raw
        return self._files[name]

    def _from_hdf(self, text: str) -> Array:
        (name, _, inner), h5py = text.rpartition(":"), require("h5py")
        raw = self._file(name)
        try:
            with h5py.File(BytesIO(raw)) as file:
                dataset: Any = file[inner]
                check_memory(f"the array {text}", 8 * dataset.size)
                values = np.asarray(dataset[()])
        except (OSError, KeyError, AttributeError, TypeError) as error:
            raise FormatError(f"h5py could not read {text!r:.200}: {error}") from error
        if values.dtype.kind not in "iuf":
            raise unsupported(f"an array of the type {values.dtype}")
        return values


def _add_mixed(contents: Contents, values: Array, base: int, first: int) -> Array:
    def length(head: list[int]) -> int:
        if head[0] not in _MIXED:
            raise unsupported(f"cells of XDMF's type {head[0]}")
        return 1 + _MIXED[head[0]][1] + (head[0] <= 3)

    starts = record_starts(values, 1, length, "its cells")
    codes, firsts = values[starts[:-1]], starts[:-1] + 1 + (values[starts[:-1]] <= 3)
    if (values[firsts - 1] != codes)[codes <= 3].any():
        raise unsupported("polylines or polygons of many nodes among its cells")
    shapes = {code: shape for code, (shape, _) in _MIXED.items()}
    return contents.add_mixed(shapes, codes, values - base, firsts, starts[1:], first)
