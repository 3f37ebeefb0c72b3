"""Where the nodes of a curved cell stand in its reference cell, in the order in which a format lists them.

A layout has a row of whole numbers for each node: its coordinates times the order. A simplex has its first corner at
the origin and the others on the axes, and a quadrilateral is the unit square.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...arrays import Array

Layouts = Callable[[int, str], Array | None]
"""From a format's code for a type of cell, and a name such as "triangle6", to the layout; None if it is not known."""

_CORNERS = {
    "triangle": np.eye(3, 2, -1, dtype=int),
    "tetra": np.eye(4, 3, -1, dtype=int),
    "quad": np.array([(0, 0), (1, 0), (1, 1), (0, 1)]),
}
_GMSH_EDGES = (0, 1), (1, 2), (2, 0), (3, 0), (3, 2), (3, 1)
_GMSH_FACES = [0, 2, 1], [0, 1, 3], [0, 3, 2], [3, 1, 2]


def second_order(**middles: str) -> Layouts:
    """For each name, the pairs of corners that its other nodes are between."""

    def layout(code: int, name: str) -> Array | None:
        if name not in middles:
            return None
        corners = _CORNERS[name.rstrip("0123456789")]
        return np.vstack([2 * corners, *(corners[[*map(int, pair)]].sum(axis=0) for pair in middles[name].split())])

    return layout


USUAL = second_order(triangle6="01 12 20", tetra10="01 12 20 03 13 23", quad8="01 12 23 30", quad9="01 12 23 30 02")


def gmsh_layout(shape: str, order: int) -> Array | None:
    """That of a complete cell: corners, edges, faces, and then the inside as a cell of lower order."""
    return _nested(_CORNERS[shape], order) if shape in _CORNERS else None


def _nested(corners: Array, order: int) -> Array:
    if order <= 0:
        return 0 * corners[: int(order == 0)]
    count, is_solid = len(corners), bool(np.linalg.matrix_rank(corners - corners[0]) == 3)
    steps, edges = np.arange(1, order)[:, None], _GMSH_EDGES if is_solid else pairwise([*range(count), 0])
    parts = [order * corners, *((order - steps) * corners[a] + steps * corners[b] for a, b in edges)]
    if is_solid:
        parts += [corners[face].sum(axis=0) + _nested(corners[face], order - 3) for face in _GMSH_FACES]
    is_quad = count == 4 and not is_solid
    inside = 1 + _nested(corners, order - 2) if is_quad else corners.sum(axis=0) + _nested(corners, order - count)
    return np.vstack([*parts, inside])
