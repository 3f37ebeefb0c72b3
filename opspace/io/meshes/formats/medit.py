"""Medit's text format. Each keyword has a count, and then that many rows, which end in a reference number."""

import re

from ....errors import FormatError
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE, Contents
from ..source import Source, damaged, unsupported
from ..stream import numbers_in, whole

_KEYWORD = re.compile(rb"(?<!\S)((?!nan\b|inf\b)[a-z]\w*)")
_SHAPES = {
    "edges": LINE,
    "triangles": TRIANGLE,
    "quadrilaterals": QUAD,
    "quadrangles": QUAD,
    "tetrahedra": TETRA,
    "pyramids": PYRAMID,
    "prisms": WEDGE,
    "pentahedra": WEDGE,
    "hexahedra": HEXAHEDRON,
    "hexaedra": HEXAHEDRON,
}
# What marks, measures or describes the mesh, and changes no cell.
_HARMLESS = re.compile(
    r"meshversionformatted|identifier|geometry|corners|ridges|required\w+|normal\w+|tangent\w+|\w*sol\w*|subdomain\w+"
    r"|\w+on(geometric|support)\w+|\w+globalid|parallel\w+|periodic\w+|cracked\w+|equivalent\w+|angleofcornerbound"
    r"|boundingbox|meshsupportofvertices|identityofmeshsupport|hvertices|metricvertices|iterations|time|references"
)


def read(source: Source, contents: Contents) -> None:
    """The keyword End is often left out, so it is the counts that show whether the file is whole."""
    if source.data.startswith(b"MFEM"):
        raise unsupported("the format of MFEM")
    before, *parts = _KEYWORD.split(re.sub(rb'#.*|"[^"\n]*"', b" ", source.data).lower())
    sections = list(zip((word.decode() for word in parts[::2]), parts[1::2], strict=True))
    if before.strip() or not {"dimension", "vertices"} <= (keywords := dict(sections)).keys():
        raise FormatError("it is no Medit file, or is cut short: the keyword Dimension or Vertices is missing")
    if (dims := numbers_in(keywords["dimension"], "its dimension").tolist()) not in ([1], [2], [3]):
        raise damaged(f"its dimension is {dims!s:.40}")
    for keyword, body in sorted(sections, key=lambda section: section[0] != "vertices"):
        kind = re.fullmatch(r"([a-z]+?)([pq][1-4])?", keyword)
        shape = _SHAPES.get(kind[1]) if kind else None
        if keyword in ("end", "dimension") or (shape is None and _HARMLESS.fullmatch(keyword)):
            continue
        if shape is None and keyword != "vertices":
            raise unsupported(f"the keyword {keyword!r:.60}")
        values = numbers_in(body, what := f"its {keyword}")
        count = int(whole(values[0], what)) if len(values) else -1
        width = (shape.corners if shape else int(dims[0])) + 1
        if kind and kind[2] and count > 0:
            width = max(width, (len(values) - 1) // count)
        if len(values) - 1 != count * width:
            raise damaged(f"it declares {max(count, 0):,} {keyword}, but has {max(len(values) - 1, 0) / width:,.10g}")
        rows = values[1:].reshape(count, width)
        if shape:
            contents.tag(contents.add(shape, whole(rows[:, :-1], what) - 1), rows[:, -1])
        elif len(contents.points):
            raise damaged("it has two lists of vertices")
        else:
            contents.add_points(rows[:, :-1])
