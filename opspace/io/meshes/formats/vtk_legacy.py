"""VTK's legacy format, as text or binary: unstructured and structured grids, and polygonal data."""

from itertools import product
from urllib.parse import unquote

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ....limits import check_memory
from ..cell_data import name_regions
from ..contents import Contents
from ..source import Source, damaged, unsupported
from ..stream import Stream, count_of, numbers_in, record_starts, whole
from .vtk_cells import POLY_LINE, POLY_VERTEX, POLYGON, STRIP, add_cells

_KINDS = {"float": "f4", "double": "f8", "char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_KINDS |= {f"unsigned_{name}": "u" + kind[1] for name, kind in _KINDS.items() if kind[0] == "i"} | {"signed_char": "i1"}
_KINDS |= {f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_KINDS |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
_POLYDATA = {"VERTICES": POLY_VERTEX, "LINES": POLY_LINE, "POLYGONS": POLYGON, "TRIANGLE_STRIPS": STRIP}
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}
_AXES = "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"
_LISTED = "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"
_BYTES_PER_POINT = 3000  # of a structured grid, with its six tetrahedra


def read(source: Source, contents: Contents) -> None:
    """A `long` has the size that it had where the file was written, which only a trial can tell."""
    try:
        found = _Reader(source.data, long_size=8)
    except FormatError as error:
        try:
            found = _Reader(source.data, long_size=4)
        except FormatError:
            raise error from None
    arrays, lists = found.arrays, found.lists
    if "DIMENSIONS" in arrays:
        points, types, lists["CELLS"] = _structured(arrays)
        arrays |= {"POINTS": points, "CELL_TYPES": types}
    if "POINTS" not in arrays:
        raise FormatError("it has no POINTS: it holds data without a mesh, or is cut short")
    if ("CELLS" in lists) != ("CELL_TYPES" in arrays):
        raise damaged("it has only one of CELLS and CELL_TYPES")
    contents.add_points(arrays["POINTS"].reshape(-1, 3))
    cells, origins, total = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], 0
    for keyword in (each for each in ("CELLS", *_POLYDATA) if each in lists):
        nodes, starts, ends = lists[keyword]
        types = arrays["CELL_TYPES"] if keyword == "CELLS" else np.full(len(starts), _POLYDATA[keyword])
        own, parents = add_cells(contents, types, nodes, starts, ends)
        cells.append(own)
        origins.append(total + parents)
        total += len(starts)
    for what, count in ("CELL_DATA", total), ("POINT_DATA", len(contents.points)):
        if found.counts.get(what, count) != count:
            raise damaged(f"{what} is for {found.counts[what]:,} entries, but there are {count:,}")
    data = {name: values[np.concatenate(origins)] for name, values in found.cell_data.items() if len(values) == total}
    name_regions(contents, [(np.concatenate(cells), data)])


class _Reader:
    """`lists` has the nodes of some cells, with where each starts and ends."""

    def __init__(self, data: bytes, long_size: int) -> None:
        version, _, rest = [*data.split(b"\n", 2), b"", b""][:3]
        self._stream = Stream(rest)
        if b"vtk datafile" not in version.lower() or (form := self._stream.line().upper()) not in (b"ASCII", b"BINARY"):
            raise FormatError("it is no legacy VTK file: its first three lines are not those of one")
        self._stream.order, self._long_size = ">" if form == b"BINARY" else None, long_size
        self.arrays, self.cell_data, self.counts = dict[str, Array](), dict[str, Array](), dict[str, int]()
        self.lists: dict[str, tuple[Array, Array, Array]] = {}
        self._section = ""
        while words := self._words():
            self._read(words[0].upper(), *words[1:4], *[""] * (4 - len(words)))

    def _words(self) -> list[str]:
        while self._stream.skip(b"METADATA"):  # it ends with a blank line
            self._stream.place = self._stream.data.find(b"\n\n", self._stream.place - 1) + 1 or len(self._stream.data)
        return [word.decode("latin-1") for word in self._stream.line().split()]

    def _read(self, keyword: str, first: str, second: str, third: str) -> None:
        count = self.counts.get(self._section, 0)
        if keyword == "DATASET":
            return
        if keyword in _LISTED:
            self.arrays[keyword] = numbers_in(f"{first} {second} {third}".encode("latin-1"), keyword)
        elif keyword in ("POINTS", *_AXES):
            self.arrays[keyword] = self._take(
                count_of(first, keyword) * (3 if keyword == "POINTS" else 1), second, keyword
            )
        elif keyword in ("CELLS", *_POLYDATA):
            self.lists[keyword] = self._cells(count_of(first, keyword), count_of(second, keyword), keyword)
        elif keyword == "CELL_TYPES":
            self.arrays[keyword] = self._take(count_of(first, keyword), "int", keyword)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._section, self.counts[keyword] = keyword, count_of(first, keyword)
        elif keyword == "SCALARS":
            self._stream.skip(b"LOOKUP_TABLE")
            self._attribute(first, count_of(third or "1", "components"), count, second)
        elif keyword == "FIELD":
            for _ in range(count_of(second, "arrays")):
                name, components, size, kind = [*self._words(), "", "", "", ""][:4]
                if name != "NULL_ARRAY":
                    self._attribute(name, count_of(components, "components"), count_of(size, "entries"), kind)
        elif keyword in _COMPONENTS:
            self._take(count * _COMPONENTS[keyword], second, keyword)
        elif keyword == "TEXTURE_COORDINATES":
            self._take(count * count_of(second, keyword), third, keyword)
        elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            total = count_of(second, keyword) * (4 if keyword == "LOOKUP_TABLE" else count)
            self._take(total, "unsigned_char" if self._stream.order else "float", keyword)
        elif keyword.replace("_", "").isalpha() and keyword.isascii():
            raise unsupported(f"the keyword {keyword:.40}")
        else:
            raise damaged(f"{keyword!r:.40} stands where a keyword should, so an array holds more than it declares")

    def _attribute(self, name: str, components: int, count: int, kind: str) -> None:
        values = self._take(components * count, kind, f"the array {name!r:.80}")
        if self._section == "CELL_DATA" and components == 1:
            self.cell_data[unquote(name)] = values

    def _cells(self, count: int, size: int, what: str) -> tuple[Array, Array, Array]:
        place = self._stream.place
        if (words := self._words())[:1] == ["OFFSETS"]:  # from version 5 on
            offsets = whole(self._take(count, words[-1], what), what)
            nodes = whole(self._take(size, ["", *self._words()][-1], what), what)
            if offsets[-1:].sum() != size:
                raise damaged(f"the offsets of {what} do not end at its size")
            return nodes, offsets[:-1], offsets[1:]
        self._stream.place = place
        nodes = self._take(size, "int", what)
        starts = record_starts(nodes, 1, lambda head: 1 + head[0], what)
        if len(starts) - 1 != count:
            raise damaged(f"it declares {count:,} {what}, but has {len(starts) - 1:,}")
        return nodes, starts[:-1] + 1, starts[1:]

    def _take(self, count: int, name: str, what: str) -> Array:
        stream, name = self._stream, name.lower()
        if name in ("string", "utf8_string"):
            return self._skip_strings(count, what)
        if name == "bit":
            return stream.take(-(-count // 8) if stream.order else count, "u1", what)[:0]
        if name not in _KINDS:
            raise unsupported(f"{what} in the type {name!r:.40}")
        kind = _KINDS[name][0] + str(self._long_size) if name.endswith("long") else _KINDS[name]
        values = stream.take(count, kind, what)
        if stream.order and stream.data[stream.place : stream.place + 1].strip() and name.endswith("long"):
            raise damaged(f"{what} does not end where it should")
        return values.astype("f4").astype(float) if kind == "f4" else values

    def _skip_strings(self, count: int, what: str) -> Array:
        """In text each is a line. In binary the first two bits of its length tell how many bytes that takes."""
        stream = self._stream
        for _ in range(count):
            if stream.place >= len(stream.data):
                raise damaged(f"{what} is incomplete")
            if stream.order:
                width = 8 >> (stream.data[stream.place] >> 6)
                length = int.from_bytes(stream.data[stream.place : stream.place + width]) % 2 ** (8 * width - 2)
                stream.place += width + length
            else:
                stream.place = stream.data.find(b"\n", stream.place) + 1 or len(stream.data)
        return np.zeros(0)


def _structured(arrays: dict[str, Array]) -> tuple[Array, Array, tuple[Array, Array, Array]]:
    """The points of a grid, whose x runs fastest; and its cells."""
    counts = whole(arrays["DIMENSIONS"], "its dimensions").tolist()
    if len(counts) != 3 or min(counts) < 1:
        raise damaged(f"its dimensions are {counts}")
    check_memory("its grid", _BYTES_PER_POINT * (total := counts[0] * counts[1] * counts[2]))
    if (points := arrays.get("POINTS")) is None:
        origin, steps = arrays.get("ORIGIN", np.zeros(3)), arrays.get("SPACING", arrays.get("ASPECT_RATIO", np.ones(3)))
        if len(origin) != 3 or len(steps) != 3:
            raise damaged("its origin or its spacing does not have three numbers")
        axes = [arrays.get(name, origin[n] + steps[n] * np.arange(counts[n])) for n, name in enumerate(_AXES)]
        if list(map(len, axes)) != counts:
            raise damaged("its coordinates do not fit its dimensions")
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    if points.size != 3 * total:
        raise damaged(f"it declares {total:,} points, but has {points.size // 3:,}")
    numbers = np.arange(total).reshape(counts[::-1]).squeeze()
    corners = [numbers[ends].ravel() for ends in product((slice(-1), slice(1, None)), repeat=numbers.ndim)]
    starts = len(corners) * np.arange(len(corners[0]))
    return (
        points,
        0 * starts + (1, 3, 8, 11)[numbers.ndim],
        (np.transpose(corners).ravel(), starts, starts + len(corners)),
    )
