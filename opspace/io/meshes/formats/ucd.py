"""AVS's UCD format, as text: a heading with counts, a line for each node and each cell, and then data."""

import re

import numpy as np

from ....errors import FormatError
from ..contents import EDGES, HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, VERTEX, WEDGE, Contents, Labels
from ..node_orders import MIDDLES, second_order
from ..source import Source, damaged, unsupported
from ..stream import Lines, count_of, whole

_LINEAR = {b"pt": VERTEX, b"line": LINE, b"tri": TRIANGLE, b"quad": QUAD, b"tet": TETRA, b"prism": WEDGE}
_LINEAR |= {b"hex": HEXAHEDRON, b"pyr": PYRAMID._replace(order=(1, 2, 3, 4, 0))}  # a pyramid starts with its tip
# The shape of each type, and its number of nodes.
_TYPES = {name: (shape, shape.corners) for name, shape in _LINEAR.items()}
_TYPES |= {name + b"2": (shape, shape.corners + EDGES[shape.name]) for name, shape in _LINEAR.items() if shape.dim}
_CODES = {name: b"%d" % code for code, name in enumerate(_TYPES)}
_LAYOUTS = second_order(**MIDDLES | {"tetra10": "01 02 03 12 23 31"})
# Five counts; or in a series, the number of steps, what changes between them, and the title of the first.
_HEADING = re.compile(
    rb"(?i)(?:\s|#.*)*+(?:[0-9]++(?:\s|#.*)++(?P<series>data_geom|data|geom)(?:\s|#.*)++step.*(?:\s|#.*)++)?"
    rb"(?P<counts>[0-9]++(?:[ \t,]++[0-9]++){1,4})[ \t,]*+(?:#.*)?\n"
)
_BINARY = b"\x07"


def is_ucd(source: Source) -> bool:
    """Whether the file starts as one in this format does."""
    return bool(_HEADING.match(source.data)) or source.data.startswith(_BINARY)


def read(source: Source, contents: Contents) -> None:
    """Each cell is named by its material number. Of a series in time, the first mesh is read."""
    if source.data.startswith(_BINARY):
        raise unsupported("the binary form of UCD")
    if (heading := _HEADING.match(source.data)) is None:
        raise FormatError("it is no UCD file: it does not start with the numbers of its nodes and cells")
    nodes, cells, *data = (count_of(word, "entries") for word in heading["counts"].replace(b",", b" ").split())
    body = re.sub(rb"#.*", b"", source.data[heading.end() :]).replace(b",", b" ")
    rows = [row for row in body.split(b"\n") if row.strip()]
    if len(rows) < nodes + cells or any(map(_is_cell, rows[nodes + cells :][: not any(data)])):
        raise damaged(f"it declares {nodes:,} nodes and {cells:,} cells, but has {len(rows):,} lines for them")
    lines = Lines(b"\n".join(rows[:nodes]), "its nodes")
    contents.add_points(points := lines.columns(1, 4))
    labels = Labels(lines.integers(0), points)

    lines = Lines(b"\n".join(map(_with_code, rows[nodes : nodes + cells])), "its cells")
    codes, (shapes, sizes) = lines.integers(2), zip(*_TYPES.values(), strict=True)
    for code in codes[lines.widths != 3 + np.array(sizes)[codes]][:1]:
        raise damaged(f"a {shapes[code].name} does not have its {sizes[code]} nodes")
    contents.layouts, own = _LAYOUTS, labels.rows(whole(lines.values, "its cells"))
    added = contents.add_mixed(dict(enumerate(shapes)), codes, own, lines.starts + 3, lines.starts + lines.widths)
    contents.tag(added, lines.integers(1), untagged=None)


def _is_cell(row: bytes) -> bool:
    return any(word in _TYPES for word in row.lower().split()[2:3])


def _with_code(row: bytes) -> bytes:
    """The line of a cell, with a number for the name of its type."""
    words = row.lower().split(None, 3)
    if len(words) < 4 or not words[2][:1].isalpha():
        raise damaged(f"{row.decode('latin-1').strip()!r:.60} stands where a cell should")
    if words[2] not in _CODES:
        raise unsupported(f"cells of the type {words[2].decode('latin-1')!r:.40}")
    return b" ".join([*words[:2], _CODES[words[2]], words[3]])
