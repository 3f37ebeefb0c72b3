"""Dividing quadrilaterals, pyramids, prisms and hexahedra into simplices that conform.

Each four-sided face gets a diagonal that depends on that face alone, so the cells on both sides agree. A solid is then
the cone from one of its corners over the other faces. With diagonals from the lowest point numbers there always is such
a corner (Dompierre, Labbe, Vallet and Camarero); where other diagonals leave none, its centre serves.

Cells of several shapes share a table, whose short rows end in -1.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...errors import DomainError
from ..triangulation import find_rows

# By the number of corners, which run around the base and then around the top. All turn the same way, seen from outside.
FACES = {
    4: [(0, 2, 1, 1), (0, 1, 3, 3), (1, 2, 3, 3), (2, 0, 3, 3)],
    5: [(0, 3, 2, 1), (0, 1, 4, 4), (1, 2, 4, 4), (2, 3, 4, 4), (3, 0, 4, 4)],
    6: [(0, 2, 1, 1), (3, 4, 5, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_HALVES = np.array([[(0, 1, 2), (0, 2, 3)], [(0, 1, 3), (1, 2, 3)]])  # by the diagonal
_SOUND = 0.01  # the least share of its cell that a tetrahedron should have


def padded(blocks: Sequence[Array]) -> Array:
    """One table from several, of any widths."""
    width = max(block.shape[1] for block in blocks)
    return np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1])), constant_values=-1) for block in blocks])


def divided(points: Array, table: Array, dim: int) -> tuple[Array, Array, Array]:
    """The points with any new ones, the simplices in the order of their cells, and the cell that each is from."""
    counts = np.count_nonzero(table >= 0, axis=1)
    rows = np.flatnonzero(counts == dim + 1)
    simplices, origins = [table[rows, : dim + 1]], [rows]
    triangles = _given_triangles(table, counts) if dim == 3 and len(rows) < len(table) else table[:0]
    for count in np.unique(counts[counts > dim + 1]).tolist():
        rows = np.flatnonzero(counts == count)
        if dim == 2:
            pieces = _halves(table[rows, :4], _smaller_halves(points, table[rows, :4]).argmax(axis=0))
        else:
            points, pieces = _cones(points, table[rows, :count], triangles)
        is_kept = _are_distinct(pieces)  # a cell may repeat a point, to stand for one with fewer corners
        is_kept[~is_kept.any(axis=1), 0] = True
        simplices.append(pieces[is_kept])
        origins.append(rows[np.nonzero(is_kept)[0]])
    order = np.argsort(np.concatenate(origins), kind="stable")
    return points, np.vstack(simplices)[order], np.concatenate(origins)[order]


def as_sides(table: Array, known: Array) -> tuple[Array, Array]:
    """Rows as simplices with ascending points, and the row that each is from. Quadrilaterals follow `known` ones."""
    width = known.shape[1]
    is_quad = (table[:, width:] >= 0).any(axis=1)
    simplices, origins = np.sort(table[~is_quad, :width], axis=1), np.flatnonzero(~is_quad)
    if not is_quad.any():
        return simplices, origins
    choices = np.sort(table[is_quad][:, _HALVES], axis=3)
    is_known = find_rows(known, choices.reshape(-1, 3)).reshape(-1, 2, 2) >= 0
    halves = choices[np.arange(len(choices)), is_known.sum(axis=2).argmax(axis=1)]
    is_kept = _are_distinct(halves)
    return np.vstack([simplices, halves[is_kept]]), np.append(origins, np.flatnonzero(is_quad)[np.nonzero(is_kept)[0]])


def _given_triangles(table: Array, counts: Array) -> Array:
    """The three-sided faces, two of which may cover a four-sided one."""
    faces = [table[counts == count][:, FACES[count]].reshape(-1, 4) for count in np.unique(counts).tolist()]
    ordered = np.sort(np.vstack(faces), axis=1)
    is_new = np.diff(ordered, axis=1, prepend=-1) > 0
    return np.asarray(ordered[is_new & (is_new.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3))


def _smaller_halves(points: Array, quads: Array) -> Array:
    """For each diagonal, the lesser of the two areas, up to a factor. It is negative if that diagonal is outside."""
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quads]
    turns = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    areas = np.einsum("qcx,qx->qc", turns, turns.sum(axis=1))
    return np.array([np.minimum(areas[:, 1], areas[:, 3]), np.minimum(areas[:, 0], areas[:, 2])])


def _halves(quads: Array, diagonals: Array) -> Array:
    return np.asarray(quads[np.arange(len(quads))[:, None, None], _HALVES[diagonals]])


def _diagonals(points: Array, faces: Array, triangles: Array) -> Array:
    """Which to take: that of a neighbour's triangles; or else that from the lowest point, if it is well inside."""
    first = faces.argmin(axis=1)
    turned = np.take_along_axis(faces, (first[:, None] + np.arange(4)) % 4, axis=1)
    # Both sides then do the same arithmetic, so rounding cannot part them.
    turned = np.where(turned[:, 1:2] < turned[:, 3:], turned, turned[:, [0, 3, 2, 1]])
    own, other = _smaller_halves(points, turned)
    diagonals = (first + (own < other / 10)) % 2
    if len(triangles):
        choices = np.sort(faces[:, _HALVES], axis=3)
        is_given: Array = find_rows(triangles, choices.reshape(-1, 3)).reshape(-1, 2, 2).min(axis=2) >= 0
        diagonals = np.where(is_given.any(axis=1), is_given.argmax(axis=1), diagonals)
    return np.asarray(diagonals)


def _cones(points: Array, cells: Array, triangles: Array) -> tuple[Array, Array]:
    """The points, and for each cell a tetrahedron on each half of each face. Some repeat a point, and are void."""
    faces = cells[:, FACES[cells.shape[1]]]
    bases = _halves(flat := faces.reshape(-1, 4), _diagonals(points, flat, triangles)).reshape(len(cells), -1, 3)
    corners, centres = points[bases[..., 0]], points[cells].mean(axis=1)
    normals = np.cross(points[bases[..., 1]] - corners, points[bases[..., 2]] - corners)
    volumes, is_real = np.einsum("cfx,cfx->c", normals, corners - centres[:, None])[:, None], _are_distinct(bases)

    def least_share(tips: Array, numbers: Array) -> Array:
        sixths = np.einsum("cfx,cfx->cf", normals, corners - tips[:, None])
        shares = np.divide(sixths, volumes, out=0 * sixths, where=volumes != 0)
        shares[np.repeat((faces == numbers[:, None, None]).any(axis=2), 2, axis=1)] = 0  # a sliver within a face
        return np.asarray(np.where(is_real & (bases != numbers[:, None, None]).all(axis=2), shares, 1).min(axis=1))

    shares = np.array([least_share(points[corner], corner) for corner in cells.T]).round(9)
    tips, best = cells[np.arange(len(cells)), shares.argmax(axis=0)], shares.max(axis=0)
    central = least_share(centres, np.full(len(cells), -1))
    if (is_tangled := np.maximum(best, central) <= 0).any():
        raise DomainError(
            f"the cell with the corners {points[cells[is_tangled.argmax()]].tolist()} is flat or tangled; "
            "they must run around its base, and then the same way around its top. If they do, the cell is too thin "
            "for the warp of its faces, and cannot be divided into tetrahedra"
        )
    is_central = best < np.minimum(_SOUND, central)
    tips[is_central] = len(points) + np.arange(np.count_nonzero(is_central))
    tips = np.broadcast_to(tips[:, None, None], (*bases.shape[:2], 1))
    return np.vstack([points, centres[is_central]]), np.concatenate([bases, tips], axis=2)


def _are_distinct(simplices: Array) -> Array:
    pairs = combinations(np.moveaxis(simplices, -1, 0), 2)
    return np.asarray(np.logical_and.reduce([first != second for first, second in pairs]))
