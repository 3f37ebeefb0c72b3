"""What VTK's formats share: the types of cell."""

import numpy as np

from ....arrays import Array
from ..contents import HEXAHEDRON, LINE, PYRAMID, QUAD, TETRA, TRIANGLE, VERTEX, WEDGE, Contents
from ..node_orders import USUAL
from ..source import damaged, unsupported

_TYPES = {
    VERTEX: (1,),
    LINE: (3, 21, 35, 68, 75),
    TRIANGLE: (5, 22, 34, 69, 76),
    QUAD: (9, 23, 28, 30, 70, 77),
    QUAD._replace(order=(0, 1, 3, 2)): (8,),
    TETRA: (10, 24, 71, 78),
    HEXAHEDRON: (12, 25, 29, 33, 72, 79),
    HEXAHEDRON._replace(order=(0, 1, 3, 2, 4, 5, 7, 6)): (11,),
    WEDGE: (13, 26, 31, 32, 73, 80),
    PYRAMID: (14, 27, 37, 74, 81),
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_REFUSED = {
    15: "pentagonal prisms",
    16: "hexagonal prisms",
    36: "quadratic polygons",
    41: "convex point sets",
    42: "polyhedra",
}
EMPTY, POLY_VERTEX, POLY_LINE, STRIP, POLYGON = 0, 2, 4, 6, 7
# A cell of one of these types is a chain of others: their type, and their nodes.
_CHAINS = {POLY_VERTEX: (1, 1), POLY_LINE: (3, 2), STRIP: (5, 3)}


def add_cells(contents: Contents, types: Array, nodes: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The numbers of the new cells, and which of these each is from."""
    if len(types) != len(starts):
        raise damaged(f"it has {len(types):,} types for {len(starts):,} cells")
    if len(starts) and not (starts.min() >= 0 and (starts <= ends).all() and ends.max() <= len(nodes)):
        raise damaged("the offsets of its cells do not fit their nodes")
    sizes, counts, types = ends - starts, np.where(types == EMPTY, 0, 1), types.copy()
    for code in np.unique(types).tolist():
        is_own = types == code
        if code in _REFUSED or (code == POLYGON and sizes[is_own].max() > 4):
            raise unsupported(_REFUSED.get(code, "polygons with more than four corners"))
    types = np.where(types == POLYGON, np.where(sizes == 4, 9, 5), types)
    for code, (own, size) in _CHAINS.items():
        is_chain = types == code
        counts[is_chain], types[is_chain], sizes[is_chain] = (sizes[is_chain] - size + 1).clip(0), own, size
    origins = np.repeat(np.arange(len(types)), counts)
    firsts = starts[origins] + np.arange(len(origins)) - (np.cumsum(counts) - counts)[origins]
    contents.layouts = _layout
    return contents.add_mixed(_SHAPES, types[origins], nodes, firsts, firsts + sizes[origins]), origins


def _layout(code: int, name: str) -> Array | None:
    """Bezier cells have control points for nodes, and a Lagrange quadrilateral of eight has two different orders."""
    is_usual = 22 <= code <= 29 or code in (32, 34, 69, 71) or (code, name) == (70, "quad9")
    return USUAL(code, name) if is_usual else None
