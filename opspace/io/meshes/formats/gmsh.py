"""gmsh's .msh formats: 1, 2, 4.0 and 4.1, as text or binary, whole or partitioned."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ..cell_data import is_known, name_regions
from ..contents import (
    EDGES,
    HEXAHEDRON,
    LINE,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    VERTEX,
    WEDGE,
    CellType,
    Contents,
    Labels,
)
from ..node_orders import gmsh_layout
from ..source import Source, damaged, unsupported
from ..stream import Lines, Stream, count_of, record_starts, whole

# For each shape, the element types of order 1, 2, ...; and the incomplete ones, with no nodes off the edges, from 2.
_TYPES: dict[CellType, tuple[list[int], list[int]]] = {
    VERTEX: ([15], []),
    LINE: ([1, 8, 26, 27, 28, *range(62, 67)], []),
    TRIANGLE: ([2, 9, 21, 23, 25, *range(42, 47)], [9, 20, 22, 24, *range(52, 57)]),
    QUAD: ([3, 10, 36, 37, 38, *range(47, 52)], [16, 39, 40, 41, *range(57, 62)]),
    TETRA: ([4, 11, 29, 30, 31, *range(71, 76)], [11, 137, 32, 33, *range(79, 84)]),
    PYRAMID: ([7, 14, *range(118, 125)], [19, *range(125, 132)]),
    WEDGE: ([6, 13, 90, 91, *range(106, 111)], [18, *range(111, 118)]),
    HEXAHEDRON: ([5, 12, *range(92, 99)], [17, *range(99, 106)]),
}
SHAPES = {code: shape for shape, (complete, others) in _TYPES.items() for code in (*complete, *others)}
_NODES, _ELEMENTS, _ENTITIES = "its nodes", "its elements", "its entities"


def read(source: Source, contents: Contents) -> None:
    """A physical group with no name is called by its number."""
    if b"$MeshFormat" not in source.data and not source.data.startswith(b"$NOD"):
        raise FormatError("it is no gmsh file: $MeshFormat is missing")
    reader = _Reader(source)
    if not reader.labels:
        raise FormatError("it has no $Nodes: it was saved without a mesh, or is cut short")
    contents.layouts = layout_of
    contents.add_points(points := np.vstack(reader.points))
    labels, names = Labels(np.concatenate(reader.labels), points), reader.names
    for entity, codes, tags, nodes, starts, ends in reader.blocks:
        cells = contents.add_mixed(SHAPES, codes, labels.rows(nodes), starts, ends)
        for code in np.unique(codes).tolist():
            own, is_own = names.get(SHAPES[code].dim, {}), codes == code
            contents.tag(cells[is_own], np.abs(tags[is_own]), own)
            for tag in reader.groups.get(entity, ()):
                contents.name(own.get(tag, str(tag)), cells[is_own])
    data = {name: values for name, values in reader.data.items() if len(values) == contents.count}
    name_regions(contents, [(np.arange(contents.count), data)])


def layout_of(code: int, name: str) -> Array | None:
    """Incomplete triangles and tetrahedra have none: their nodes leave the map inside their faces open to choice."""
    complete, others = _TYPES[shape := SHAPES[code]]
    if code in complete:
        return gmsh_layout(shape.name, complete.index(code) + 1)
    layout = gmsh_layout(shape.name, others.index(code) + 2)
    return layout[: _size_of(code)] if shape not in (TRIANGLE, TETRA) and layout is not None else None


class _Reader:
    """The sections, which may come in any order. `groups` has the physical tags of each (dimension, entity)."""

    def __init__(self, source: Source) -> None:
        self._source, self._stream, self._version, self._size = source, Stream(source.data), 1.0, "u8"
        self.names: dict[int, dict[int, str]] = {}
        self.groups: dict[tuple[int, int] | None, list[int]] = {}
        self.labels, self.points, self.data = list[Array](), list[Array](), dict[str, Array]()
        self.blocks: list[tuple[tuple[int, int] | None, Array, Array, Array, Array, Array]] = []
        while line := self._stream.line():
            if not line.startswith(b"$"):
                continue
            self._end = b"$END" + line[1:] if line in (b"$NOD", b"$ELM") else b"$End" + line[1:]
            self._read_section(line[1:].decode("latin-1"))
            if self._stream.until(self._end).strip():
                raise damaged(f"{line.decode('latin-1'):.40} holds more than it declares")
            self._stream.line()

    def _read_section(self, name: str) -> None:
        is_new = self._version >= 4
        if name == "MeshFormat":
            self._read_format()
        elif name == "PhysicalNames":
            self._read_names()
        elif name in ("Entities", "PartitionedEntities") and is_new:
            self._read_entities(name != "Entities")
        elif name in ("Nodes", "NOD", "ParametricNodes"):
            self._read_node_blocks() if is_new else self._read_nodes(name == "ParametricNodes")
        elif name in ("Elements", "ELM"):
            self._read_element_blocks() if is_new else self._read_elements()
        else:
            body = self._stream.until(self._end)
            if name == "ElementData":
                self._read_data(Stream(body, self._stream.order))

    def _read_data(self, stream: Stream) -> None:
        """A program that converts from another format may keep that one's regions so."""
        strings, _, integers = (stream.lines(count_of(stream.line(), "tags")) for _ in range(3))
        if strings and is_known(name := strings[0].strip(b'"').decode("latin-1")) and integers[1:2] == [b"1"]:
            count = count_of([*integers, b""][2], "values")
            if stream.order:
                self.data[name] = stream.take(count, [("label", "i4"), ("value", "f8")], name)["value"]
            else:
                self.data[name] = stream.take(2 * count, "f8", name)[1::2]

    def _read_format(self) -> None:
        version, is_binary, size = [*self._stream.line().decode("latin-1").split(), "", "", ""][:3]
        if not re.fullmatch(r"2(\.[0-2]0*)?|4(\.[01]0*)?", version):
            raise unsupported(f"version {version!r:.20} of gmsh's format")
        self._version, self._size = float(version), "u4" if size == "4" else "u8"
        if is_binary == "1":
            self._stream.order = "<" if self._stream.data[self._stream.place :][:1] == b"\1" else ">"
            if self._stream.one("i4", "its byte order") != 1:
                raise damaged("it is binary, but lacks the mark of its byte order")

    def _read_names(self) -> None:
        count = count_of(self._stream.line(), "names")
        text = self._source.decode(self._stream.until(self._end))
        found = re.findall(r"(?m)^[ \t]*(?:([0-3])[ \t]+)?-?([0-9]{1,18})[ \t](.*)", text)
        if len(found) != count:
            raise damaged(f"it declares {count:,} names, but has {len(found):,}")
        for dim, tag, name in found:
            for each in [int(dim)] if dim else range(4):  # version 2.0 gives no dimension
                self.names.setdefault(each, {})[int(tag)] = name.strip(" \t\r").removeprefix('"').removesuffix('"')

    def _read_entities(self, is_partitioned: bool) -> None:
        stream = self._stream

        def listed(width: int = 1) -> Array:
            return stream.take(width * stream.one(self._size, _ENTITIES), "i4", _ENTITIES)

        if is_partitioned:
            stream.one(self._size, _ENTITIES), listed(2)
        for dim, count in enumerate(stream.take(4, self._size, _ENTITIES).tolist()):
            for _ in range(count):
                tag, parent_dim = stream.one("i4", _ENTITIES), dim
                if is_partitioned:
                    parent_dim = int(stream.take(2, "i4", _ENTITIES)[0])
                    listed()
                stream.take(6 if dim or self._version < 4.1 else 3, "f8", _ENTITIES)
                # The seam between two partitions has the groups of the entity that it cuts.
                self.groups[dim, tag] = np.abs(listed()).tolist() * (parent_dim == dim)
                if dim:
                    listed()

    def _read_nodes(self, is_parametric: bool) -> None:
        count = count_of(self._stream.line(), "nodes")
        if self._stream.order and is_parametric:
            raise unsupported("binary parametric nodes in version 2")
        if self._stream.order:
            self._take_labelled(count, 3)
        else:
            lines = Lines(self._stream.until(self._end), _NODES, count)
            self.labels.append(lines.integers(0))
            self.points.append(lines.columns(1, 4))

    def _read_node_blocks(self) -> None:
        for dim, _, is_parametric, count in self._block_headings(_NODES):
            width = 3 + min(max(dim, 0), 3) * bool(is_parametric)
            if self._version < 4.1:
                self._take_labelled(count, width)
            else:
                self.labels.append(self._stream.take(count, self._size, _NODES))
                self.points.append(self._stream.take(count * width, "f8", _NODES).reshape(count, width)[:, :3])

    def _take_labelled(self, count: int, width: int) -> None:
        if self._stream.order:
            rows = self._stream.take(count, [("label", "i4"), ("point", "f8", width)], _NODES)
            labels, points = rows["label"], rows["point"]
        else:
            rows = self._stream.take(count * (1 + width), "f8", _NODES).reshape(count, 1 + width)
            labels, points = rows[:, 0], rows[:, 1:]
        self.labels.append(whole(labels, _NODES))
        self.points.append(points[:, :3])

    def _read_elements(self) -> None:
        count = count_of(self._stream.line(), "elements")
        if self._stream.order:
            return self._read_binary_elements(count)
        lines = Lines(self._stream.until(self._end), _ELEMENTS, count)
        values, codes, ends = whole(lines.values, _ELEMENTS), lines.integers(1), lines.starts + lines.widths
        if self._version < 2:
            tags, starts = lines.integers(2), lines.starts + 5
        else:
            tags, starts = lines.integers(3) * (lines.integers(2) > 0), lines.starts + 3 + lines.integers(2)
        for code in np.unique(codes).tolist():
            if ((ends - starts)[codes == code] != _size_of(code)).any():
                raise damaged(f"an element of type {code} does not have its {_size_of(code)} nodes")
        self.blocks.append((None, codes, tags, values, starts, ends))

    def _read_binary_elements(self, count: int) -> None:
        """They come in runs of one type, each with a heading. gmsh itself makes each element a run."""
        stream = self._stream
        values = stream.take((stream.data.find(b"\n" + self._end, stream.place) - stream.place) // 4, "i4", _ELEMENTS)

        def length(heading: list[int]) -> int:
            return 3 + heading[1] * (1 + heading[2] + _size_of(heading[0])) if min(heading) >= 0 else 0

        runs = record_starts(values, 3, length, _ELEMENTS)
        codes, counts, tag_counts = values[runs[:-1] + np.arange(3)[:, None]]
        if counts.sum() != count:
            raise damaged(f"it declares {count:,} elements, but has {counts.sum():,}")
        widths = np.repeat((np.diff(runs) - 3) // counts.clip(1), counts)
        ends = np.cumsum(widths) + np.repeat(3 * np.arange(1, len(runs)), counts)
        firsts, tag_counts = ends - widths + 1, np.repeat(tag_counts, counts)
        self.blocks.append(
            (None, codes.repeat(counts), values[firsts] * (tag_counts > 0), values, firsts + tag_counts, ends)
        )

    def _read_element_blocks(self) -> None:
        for dim, entity, code, count in self._block_headings(_ELEMENTS):
            width = 1 + _size_of(code)
            values = self._stream.take(count * width, "i4" if self._version < 4.1 else self._size, _ELEMENTS)
            starts = width * np.arange(count)
            self.blocks.append(((dim, entity), 0 * starts + code, 0 * starts, values, starts + 1, starts + width))

    def _block_headings(self, what: str) -> Iterator[tuple[int, int, int, int]]:
        """For each block: its dimension, entity, type and count."""
        blocks, declared, *_ = self._stream.take(2 if self._version < 4.1 else 4, self._size, what).tolist()
        found = 0
        for _ in range(blocks):
            dim, entity, kind = self._stream.take(3, "i4", what).tolist()
            found += (count := self._stream.one(self._size, what))
            yield (entity, dim, kind, count) if self._version < 4.1 else (dim, entity, kind, count)
        if found != declared:
            raise damaged(f"it declares {declared:,} of {what}, but has {found:,}")


@lru_cache(maxsize=256)
def _size_of(code: int) -> int:
    """The nodes of an element."""
    if code not in SHAPES:
        raise unsupported(f"elements of gmsh's type {code}")
    complete, others = _TYPES[shape := SHAPES[code]]
    if code not in complete:
        return shape.corners + EDGES[shape.name] * (1 + others.index(code))
    n = complete.index(code) + 2  # on an edge
    triangle = n * (n + 1) // 2
    sizes = {TRIANGLE: triangle, TETRA: triangle * (n + 2) // 3, PYRAMID: triangle * (2 * n + 1) // 3}
    return (sizes | {WEDGE: triangle * n}).get(shape, int(n**shape.dim))
