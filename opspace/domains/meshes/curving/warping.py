"""Keeping the shape of four-sided faces that are not flat.

Such a face is the bilinear surface through its corners. Its two triangles become exactly that surface when their
common diagonal is bent into the parabola through the face's centre. Curved cells cost more, so this is done only where
the face shows: on the boundary, and between regions.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from ....arrays import Array
from ...bend import Bend
from ...simplex import reference_simplex
from ...triangulation import find_rows, unique_rows
from ..dividing import FACES
from .cell_maps import CORNERS, Division, Shifts, allowed_offset, shifts_of, summed

_SQUEEZED = 0.25  # the determinant below which a simplex has too little room for a bent face
_MOST_LAYERS = 6  # of cells that are made to bend in turn, before all do


def warped(
    division: Division,
    regions: Iterable[Array],
    rounding: Array,
    curves: Sequence[Shifts] = (),
    settled: Array | None = None,
    error: float = 0.0,
) -> Bend | None:
    """The checked map of the warped faces, together with other `curves`, which miss their surfaces by `error`.

    `regions` has sets of simplices, and `rounding` the uncertainty of each coordinate. Without `settled`, the curves
    are offsets from the multilinear maps of their cells. With it they start from the straight simplices, and it has
    the sides to which they have given a final shape.
    """
    mesh, table, origins = division
    quads, owners = _quads(table)
    is_bent = _are_warped(mesh.points[quads], rounding[quads]) if len(quads) else np.zeros(0, dtype=bool)
    if is_bent.any():
        is_bent &= _are_seen(division, quads, owners, regions)
    is_mapped = np.zeros(len(table), dtype=bool)
    if settled is None:
        for simplices, _ in curves:
            is_mapped[origins[simplices]] = True
    elif is_bent.any():
        is_bent &= ~_are_among(quads, settled)

    # A cell that a bent face squeezes takes its whole multilinear map. That bends its other faces, and so on inwards.
    for layer in range(_MOST_LAYERS + 1):
        parts = [*curves, *_multilinear(division, is_mapped)]
        if len(chosen := quads[is_bent | is_mapped[owners]]):
            parts.append(_parabolas(division, chosen, np.flatnonzero(~is_mapped[origins])))
        if (bend := summed(mesh, parts, error)) is None or settled is not None or not len(quads):
            break
        squeezed = origins[bend.curved[bend.determinants()[0].min(axis=0) < _SQUEEZED]]
        if is_mapped[squeezed].all():
            break
        is_mapped[squeezed if layer < _MOST_LAYERS - 1 else slice(None)] = True
    if bend is not None:
        bend.check()
    return bend


def _quads(table: Array) -> tuple[Array, Array]:
    """The faces that have four different corners, and the cell of each."""
    counts = np.count_nonzero(table >= 0, axis=1)
    faces, owners = [np.zeros((0, 4), dtype=int)], [np.zeros(0, dtype=int)]
    for count in np.unique(counts[counts > 4]).tolist():
        rows = np.flatnonzero(counts == count)
        faces.append(table[rows][:, FACES[count]].reshape(-1, 4))
        owners.append(rows.repeat(len(FACES[count])))
    is_quad = np.diff(np.sort(quads := np.vstack(faces), axis=1), axis=1).all(axis=1)
    return quads[is_quad], np.concatenate(owners)[is_quad]


def _are_warped(corners: Array, rounding: Array) -> Array:
    a, b, c, d = corners.swapaxes(0, 1)
    normals = np.cross(c - a, d - b)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    allowed = allowed_offset(np.vecdot(np.abs(normals), rounding.max(axis=1)), np.ptp(corners, axis=1).max(axis=1))
    return np.asarray(np.abs(np.vecdot(normals, (a - b) + (c - d))) / 4 > allowed)


def _are_seen(division: Division, quads: Array, owners: Array, regions: Iterable[Array]) -> Array:
    """A face that meets two triangles stays as flat as those are."""
    numbers, is_seen = unique_rows(np.sort(quads, axis=1))[1], _are_among(quads, division.mesh.facets)
    is_shared = np.bincount(numbers) == 2
    for simplices in regions:
        is_inside = np.zeros(len(division.table), dtype=bool)
        is_inside[division.origins[simplices]] = True
        is_seen |= (is_shared & (np.bincount(numbers, is_inside[owners]) == 1))[numbers]
    return is_seen


def _are_among(quads: Array, triangles: Array) -> Array:
    halves = np.sort(quads[:, [(0, 1, 2), (0, 1, 3)]], axis=2)  # one for each diagonal
    return np.asarray((find_rows(triangles, halves.reshape(-1, 3)) >= 0).reshape(-1, 2).any(axis=1))


def _multilinear(division: Division, is_mapped: Array) -> Iterable[Shifts]:
    """What takes the simplices of some cells to the maps through the corners of those."""
    mesh, table, _ = division
    counts = np.count_nonzero(table >= 0, axis=1)
    for shape, layout in CORNERS.items():
        cells = np.flatnonzero(is_mapped & (counts == len(layout)))
        if len(cells) and layout.shape[1] == mesh.dim < len(layout) - 1:
            corners = mesh.points[table[cells, : len(layout)]]
            yield shifts_of(division, shape, layout, cells, corners - corners[:, :1])


def _parabolas(division: Division, quads: Array, simplices: Array) -> Shifts:
    """Bend whichever diagonal each face has, within these simplices."""
    mesh, space = division.mesh, reference_simplex(3).space
    a, b, c, d = mesh.points[quads].swapaxes(0, 1)
    diagonals, twists = np.sort(np.vstack([quads[:, ::2], quads[:, 1::2]]), axis=1), (b - a) + (d - c)
    pairs = np.array([*combinations(range(4), 2)])
    places = find_rows(diagonals, mesh.cells[simplices][:, pairs].reshape(-1, 2)).reshape(-1, len(pairs))
    is_moved, grid = (places >= 0).any(axis=1), space.quadrature(2)
    bubbles = space.project(grid.weights_of_corners[:, pairs].prod(axis=2).reshape(*grid.shape, -1), grid, 2)
    heights = np.vstack([twists, -twists, np.zeros(3)])[places[is_moved]]
    return simplices[is_moved], np.einsum("me,cex->mcx", bubbles, heights)
