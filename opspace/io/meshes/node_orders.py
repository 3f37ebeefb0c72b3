"""Where the nodes of a curved cell stand in its reference cell, in the order in which a format lists them.

`domains/meshes/curving/cell_maps.py` has the reference cells, and explains a layout.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...arrays import Array
from ...domains.meshes.curving.cell_maps import CORNERS

Layouts = Callable[[int, str], Array | None]
"""From a format's code for a type of cell, and a name such as "triangle6", to the layout; None if it is not known."""

# By the number of corners.
_GMSH_EDGES = {4: "01 12 20 30 32 31", 8: "01 03 04 12 15 23 26 37 45 47 56 67"}
_GMSH_FACES = {4: "021 013 032 312", 8: "0321 0154 0473 1265 2376 4567"}


def second_order(**middles: str) -> Layouts:
    """For each name, the pairs of corners that its other nodes are between. Nodes beyond those change no side."""

    def layout(code: int, name: str) -> Array | None:
        if name not in middles:
            return None
        corners = CORNERS[name.rstrip("0123456789")]
        return np.vstack([2 * corners, *(corners[[*map(int, pair)]].sum(axis=0) for pair in middles[name].split())])

    return layout


# Those of VTK, which most other formats share.
MIDDLES = {
    "triangle6": "01 12 20",
    "triangle7": "01 12 20",
    "quad8": "01 12 23 30",
    "quad9": "01 12 23 30 02",
    "tetra10": "01 12 20 03 13 23",
    "pyramid13": "01 12 23 30 04 14 24 34",
    "pyramid14": "01 12 23 30 04 14 24 34 02",
    "wedge15": "01 12 20 34 45 53 03 14 25",
    "wedge18": "01 12 20 34 45 53 03 14 25 04 15 23",
    "hexahedron20": "01 12 23 30 45 56 67 74 04 15 26 37",
    "hexahedron27": "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 27 02 46 06",
}
USUAL = second_order(**MIDDLES)
_GMSH_SOLIDS = second_order(pyramid="01 03 04 12 14 23 24 34 02", wedge="01 02 03 12 14 25 34 35 45 04 05 15")


def gmsh_layout(shape: str, order: int) -> Array | None:
    """That of a complete cell: corners, edges, faces, and then the inside as a cell of lower order."""
    if shape in ("pyramid", "wedge"):
        return _GMSH_SOLIDS(0, shape) if order == 2 else None
    return _nested(CORNERS[shape], order) if shape in CORNERS else None


def _nested(corners: Array, order: int) -> Array:
    if order <= 0:
        return 0 * corners[: int(order == 0)]
    count, steps = len(corners), np.arange(1, order)[:, None]
    edges, faces = [*map(list, pairwise([*range(count), 0]))], []
    if np.linalg.matrix_rank(corners - corners[0]) == 3:
        edges, faces = ([[*map(int, each)] for each in table[count].split()] for table in (_GMSH_EDGES, _GMSH_FACES))
    parts = [order * corners, *((order - steps) * corners[a] + steps * corners[b] for a, b in edges)]
    return np.vstack([*parts, *(_inside(corners[face], order) for face in faces), _inside(corners, order)])


def _inside(corners: Array, order: int) -> Array:
    lowered = len(corners) if np.linalg.matrix_rank(corners - corners[0]) == len(corners) - 1 else 2  # a simplex or not
    return np.asarray(lowered * corners.sum(axis=0) // len(corners) + _nested(corners, order - lowered))
