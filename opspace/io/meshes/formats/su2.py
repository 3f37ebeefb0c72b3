"""SU2's text format. Each section is `KEYWORD= count` and that many lines. Cells have the type numbers of VTK."""

import re
from itertools import pairwise

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, VERTEX, WEDGE, Contents
from ..source import Source, damaged
from ..stream import Lines, count_of, whole

_SHAPES = {1: VERTEX, 3: LINE, 5: TRIANGLE, 9: QUAD, 10: TETRA, 12: HEXAHEDRON, 13: WEDGE, 14: PYRAMID}
_KEYWORD = re.compile(rb"(?m)^[ \t]*([A-Za-z_]\w*)[ \t]*=(.*)")
_PARTITION = "SEND_RECEIVE"  # the marker of the points that partitions exchange

Section = tuple[str, bytes, bytes]
"""A keyword, the rest of its line, and the lines below it."""


def read(source: Source, contents: Contents) -> None:
    """Each of several zones is a piece of the mesh, and a region that is called by its number."""
    parts = _KEYWORD.split(source.data)
    sections = [(word.decode().upper(), *rest) for word, *rest in zip(*(parts[n::3] for n in (1, 2, 3)), strict=True)]
    starts = [place for place, section in enumerate(sections) if section[0] == "NDIME"]
    if not starts:
        raise FormatError("it is no SU2 mesh: the keyword NDIME is missing")
    _check_count(sections, "NZONE", len(starts), "zones")
    for number, (start, end) in enumerate(pairwise([0, *starts[1:], len(sections)]), 1):
        cells = _add_zone(source, contents, sections[start:end])
        if len(starts) > 1:
            contents.name(str(number), cells)
    contents.join_pieces()


def _add_zone(source: Source, contents: Contents, sections: list[Section]) -> Array:
    """The numbers of its cells."""
    by_keyword = {section[0]: section for section in sections}
    for keyword in sorted({"NELEM", "NPOIN"} - by_keyword.keys()):
        raise damaged(f"the keyword {keyword} is missing")
    if (dim := _count(by_keyword["NDIME"], "dimensions")) not in (1, 2, 3):
        raise damaged(f"its dimension is {dim}")
    contents.add_points(_lines(by_keyword["NPOIN"], "its points").columns(0, dim))
    cells = _add_cells(contents, _lines(by_keyword["NELEM"], "its elements"))
    markers = [pair for pair in pairwise([*sections, ("", b"", b"")]) if pair[0][0] == "MARKER_TAG"]
    _check_count(sections, "NMARK", len(markers), "markers")
    for (_, tag, _), elements in markers:
        name = source.decode(tag).strip()
        if elements[0] != "MARKER_ELEMS":
            raise damaged(f"the marker {name!r:.80} lacks its MARKER_ELEMS")
        if name != _PARTITION:
            contents.name(name, _add_cells(contents, _lines(elements, f"the elements of the marker {name!r:.80}")))
    return cells


def _add_cells(contents: Contents, lines: Lines) -> Array:
    """A line may end with the number of its element, which is no node."""
    codes, sizes = lines.integers(0), np.zeros(len(lines.starts), dtype=int)
    for code, shape in _SHAPES.items():
        sizes[codes == code] = shape.corners
    ends = lines.starts + np.minimum(1 + sizes, lines.widths)
    return contents.add_mixed(_SHAPES, codes, whole(lines.values, "its elements"), lines.starts + 1, ends)


def _lines(section: Section, what: str) -> Lines:
    return Lines(re.sub(rb"%.*", b"", section[2]), what, _count(section, what))


def _count(section: Section, what: str) -> int:
    return count_of([*section[1].replace(b"%", b" ").split(), b""][0], what)


def _check_count(sections: list[Section], keyword: str, found: int, what: str) -> None:
    for section in sections:
        if section[0] == keyword and (declared := _count(section, what)) != found:
            raise damaged(f"it declares {declared:,} {what}, but has {found:,}")
