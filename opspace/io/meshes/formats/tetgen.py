"""The files of TetGen and Triangle: .node and .ele, with boundary markers from .face, .edge or .poly beside them."""

import re
from pathlib import Path

from ....errors import FormatError
from ..contents import LINE, TETRA, TRIANGLE, Contents, Labels
from ..node_orders import second_order
from ..source import Source, unsupported
from ..stream import Lines, Stream, count_of, whole


def read(source: Source, contents: Contents) -> None:
    """From either of the first two."""
    (count, dim, *_), stream = _opened(source, ".node")
    nodes = Lines(stream.data[stream.place :], "the points in its .node file", count)
    dim = dim or int(nodes.widths.max(initial=3)) - 1  # a heading may stop after its count
    if dim not in (2, 3):
        raise unsupported(f"points with {dim} coordinates")
    contents.add_points(points := nodes.columns(1, 1 + dim))
    labels = Labels(nodes.integers(0), points)

    (count, size, attributes), stream = _opened(source, ".ele")
    if (shape := {3: TRIANGLE, 6: TRIANGLE, 4: TETRA, 10: TETRA}.get(size or dim + 1)) is None:
        raise unsupported(f"elements of {size} nodes")
    size, elements = size or dim + 1, Lines(stream.data[stream.place :], "the elements in its .ele file", count)
    contents.layouts = second_order(triangle6="12 02 01")
    cells = contents.add(shape, labels.rows(whole(elements.columns(1, 1 + size), "its elements")))
    if attributes:
        contents.tag(cells, elements.columns(1 + size, 2 + size)[:, 0])

    side, suffixes = (TRIANGLE, [".face"]) if shape is TETRA else (LINE, [".edge", ".poly"])
    if (suffix := next((each for each in suffixes if _path(source, each).is_file()), None)) is None:
        return
    (count, is_marked, _), stream = _opened(source, suffix)
    if suffix == ".poly":
        if count:  # it has its own points, so it is the outline from which the mesh was made
            return
        count, is_marked, _ = _heading(stream, suffix)
        stream = Stream(b"\n".join(stream.lines(count)))
    if is_marked:
        sides = Lines(stream.data[stream.place :], what := f"the sides in its {suffix} file", count)
        nodes_each = 6 if size == 10 and (sides.widths >= 8).all() else side.corners
        nodes_each += size == 6 and suffix == ".edge" and bool((sides.widths >= 5).all())
        corners = labels.rows(whole(sides.columns(1, 1 + side.corners), what))
        contents.tag(contents.add(side, corners), sides.integers(1 + nodes_each))


def _path(source: Source, suffix: str) -> Path:
    plain = source.plain_path.with_suffix(suffix.upper() if source.plain_path.suffix.isupper() else suffix)
    packed = plain.with_name(plain.name + (source.path.suffix if source.is_packed else ".gz"))
    return packed if packed.is_file() and (source.is_packed or not plain.is_file()) else plain


def _opened(source: Source, suffix: str) -> tuple[list[int], Stream]:
    own = source if source.plain_path.suffix.lower() == suffix else source.other(_path(source, suffix))
    stream = Stream(re.sub(rb"#.*", b"", own.data).replace(b",", b" "))
    return _heading(stream, suffix), stream


def _heading(stream: Stream, suffix: str) -> list[int]:
    if not (words := stream.line().split()):
        raise FormatError(f"its {suffix} file has no heading with the number of its entries")
    return [count_of(word, f"entries in its {suffix} file") for word in [*words, b"0", b"0"][:3]]
