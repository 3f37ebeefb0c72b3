"""Medit's text format. Each keyword has a count, and then that many rows, which end in a reference number."""

import re

from ....arrays import Array
from ....errors import FormatError
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, WEDGE, CellType, Contents
from ..node_orders import MIDDLES, gmsh_layout, second_order
from ..source import Source, damaged, unsupported
from ..stream import Lines, numbers_in, whole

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
_LAYOUTS = second_order(**{name: MIDDLES[name] for name in ("triangle6", "quad8", "quad9", "tetra10")})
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
    text = re.sub(rb'#.*|"[^"\n]*"', b" ", source.data).lower()
    before, *parts = _KEYWORD.split(re.split(rb"(?<!\S)end(?!\S)", text, maxsplit=1)[0])
    sections = list(zip((word.decode() for word in parts[::2]), parts[1::2], strict=True))
    if before.strip() or not {"dimension", "vertices"} <= (keywords := dict(sections)).keys():
        raise FormatError("it is no Medit file, or is cut short: the keyword Dimension or Vertices is missing")
    if (dims := numbers_in(keywords["dimension"], "its dimension").tolist()) not in ([1], [2], [3]):
        raise damaged(f"its dimension is {dims!s:.40}")
    for keyword, body in sorted(sections, key=lambda section: section[0] != "vertices"):
        kind = re.fullmatch(r"([a-z]+?)([pq][1-4])?", keyword)
        shape = _SHAPES.get(kind[1]) if kind else None
        if keyword == "dimension" or (shape is None and _HARMLESS.fullmatch(keyword)):
            continue
        if shape is None and keyword != "vertices":
            raise unsupported(f"the keyword {keyword!r:.60}")
        values = numbers_in(body, what := f"its {keyword}")
        count = int(whole(values[0], what)) if len(values) else -1
        width = (shape.corners if shape else int(dims[0])) + 1
        # gmsh lists all the nodes of a quadrilateral or a hexahedron under its plain keyword, a cell to a line.
        is_plain = not (kind and kind[2])
        if count > 0 and len(values) - 1 > count * width and (not is_plain or _is_from_gmsh(shape, body, count)):
            width = (len(values) - 1) // count
        contents.layouts = _as_gmsh if is_plain else _LAYOUTS
        if len(values) - 1 != count * width:
            raise damaged(f"it declares {max(count, 0):,} {keyword}, but has {max(len(values) - 1, 0) / width:,.10g}")
        rows = values[1:].reshape(count, width)
        if shape:
            contents.tag(contents.add(shape, whole(rows[:, :-1], what) - 1), rows[:, -1])
        elif len(contents.points):
            raise damaged("it has two lists of vertices")
        else:
            contents.add_points(rows[:, :-1])


def _is_from_gmsh(shape: CellType | None, body: bytes, count: int) -> bool:
    widths = Lines(body, "its cells").widths[1:]
    return shape in (QUAD, HEXAHEDRON) and len(widths) == count and bool((widths == widths[0]).all())


def _as_gmsh(code: int, name: str) -> Array | None:
    shape = name.rstrip("0123456789")
    return (
        layout[: int(name[len(shape) :])] if name in MIDDLES and (layout := gmsh_layout(shape, 2)) is not None else None
    )
