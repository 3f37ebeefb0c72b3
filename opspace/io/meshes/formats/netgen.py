"""Netgen's .vol format. Each section is a keyword, a count, and that many lines."""

import re

import numpy as np

from ....arrays import Array
from ....errors import FormatError
from ..contents import LINE, SOLIDS, SURFACES, VERTEX, CellType, Contents
from ..node_orders import second_order
from ..source import Source, damaged, unsupported
from ..stream import Lines, Stream, count_of, whole

# The column of the first point of a segment, and that of the number of its part, with what the first part has there.
_SEGMENTS = dict.fromkeys(["edgesegments", "edgesegmentsgi", "edgesegmentsgi2"], (2, 0, 1))
_SEGMENTS["edgesegmentsgi3"] = 0, 6, 0
# Netgen skips any word that it does not know, so whatever is not a number ends a section.
_KEYWORD = re.compile(rb"(?m)^[ \t]*(?![-+]?\.?[0-9])(\S+)")


def read(source: Source, contents: Contents) -> None:
    """Materials and parts of the boundary have their numbers as names, beside their own."""
    mesh = re.split(rb"(?m)^[ \t]*endmesh", re.sub(rb"(?m)^[ \t]*#.*", b"", source.data), maxsplit=1)
    parts = _KEYWORD.split(mesh[0])
    sections = {word.decode("latin-1"): body for word, body in zip(parts[1::2], parts[2::2], strict=True)}
    if not {"mesh3d", "points"} <= sections.keys():
        raise FormatError("it is no Netgen file, or is cut short: the keyword mesh3d or points is missing")
    dim = count_of(sections.get("dimension", b"3"), "dimensions")

    def opened(keyword: str) -> tuple[int, bytes]:
        stream = Stream(sections.get(keyword, b"0"))
        return count_of(stream.line(), keyword), stream.data[stream.place :]

    def lines_of(keyword: str) -> Lines:
        count, text = opened(keyword)
        return Lines(text, f"its {keyword}", count)

    def tag(cells: Array, tags: Array, own_dim: int) -> None:
        contents.tag(cells, tags)
        if keyword := {dim: "materials", dim - 1: "bcnames"}.get(own_dim):
            count, text = opened(keyword)
            named = re.findall(r"(?m)^[ \t]*([0-9]{1,9})(.*)", source.decode(text))
            if len(named) != count:
                raise damaged(f"it declares {count:,} {keyword}, but has {len(named):,}")
            for number, name in named:
                contents.name(name.strip() or number, members := cells[tags == int(number)])
                if name.strip() == "default":  # all that was given no name
                    contents.maybe_inner.append(members)

    def add_elements(lines: Lines, shapes: dict[int, CellType], column: int) -> Array:
        sizes, starts = lines.integers(column), lines.starts + column + 1
        # Parameters on a surface may follow the nodes, and need not be whole.
        nodes = np.nan_to_num(lines.values).clip(-1, 2**53).astype(np.int64) - 1
        return contents.add_mixed(shapes, sizes, nodes, starts, np.minimum(starts + sizes, lines.starts + lines.widths))

    points = lines_of("points")
    contents.layouts = second_order(triangle6="12 02 01", tetra10="01 02 03 12 13 23")
    contents.add_points(points.columns(0, int(points.widths.max(initial=1).clip(max=3))))
    for keyword in sections:
        if keyword in ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"):
            tag(add_elements(lines := lines_of(keyword), SURFACES, 4), lines.integers(1), 2)
        elif keyword == "volumeelements":
            tag(add_elements(lines := lines_of(keyword), SOLIDS, 1), lines.integers(0), 3)
        elif keyword in _SEGMENTS:
            (first, column, base), lines = _SEGMENTS[keyword], lines_of(keyword)
            ends = whole(lines.columns(first, first + 2), "its segments") - 1
            tag(contents.add(LINE, ends), lines.integers(column) + 1 - base, 1)
        elif keyword == "pointelements" and dim == 1:
            tag(contents.add(VERTEX, (lines := lines_of(keyword)).integers(0)[:, None] - 1), lines.integers(1), 0)
        elif keyword == "curvedelements":
            contents.unread_curves = keyword
        elif keyword.startswith(("edgesegments", "surfaceelements", "volumeelements")):
            raise unsupported(f"the section {keyword}")
