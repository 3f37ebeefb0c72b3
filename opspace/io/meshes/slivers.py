"""Replacing the cells that curving would flatten, since all their edges at some corner lie on one smooth surface.

Mesh generators leave a few. A tetrahedron with two faces on the surface is nearly a quadrilateral of that. Both of its
diagonals are cut at one new point of the surface: it vanishes, and the pieces of its neighbours close the gap. Any
other such cell is split at its centre.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...arrays import Array
from ...domains.meshes.curving.surfaces import Surface
from ...domains.meshes.cutting.splitting import cut
from ...domains.meshes.mesh import Mesh
from ...domains.triangulation import Triangulation, find_rows

_MOST_ROUNDS = 4  # slivers that touch are removed in turn


def without_slivers(mesh: Mesh, surfaces: Sequence[Surface], sides: Array) -> tuple[Mesh, Sequence[Surface]]:
    """`sides` are all the triangles of the boundary and of interfaces, flat ones too. They keep their places."""
    for _ in range(_MOST_ROUNDS):
        slivers, middles = _slivers(mesh.triangulation, surfaces, sides)
        if not len(slivers):
            break
        new = np.repeat(len(mesh.points) + np.arange(len(slivers)), 2)
        cuts = np.column_stack([slivers.reshape(-1, 2), new])
        cells, parents = cut(mesh.cells, cuts)
        is_kept = np.diff(cells, axis=1).all(axis=1)
        regions = {name: np.isin(parents[is_kept], own) for name, own in mesh.regions.items()}
        boundaries = {name: cut(rows, cuts)[0] for name, rows in mesh.boundaries.items()}
        mesh = Mesh(np.vstack([mesh.points, middles]), cells[is_kept], boundaries, regions)
        surfaces, sides = [each._replace(rows=cut(each.rows, cuts)[0]) for each in surfaces], cut(sides, cuts)[0]
    return mesh, surfaces


def without_flat_corners(mesh: Mesh, surfaces: Sequence[Surface]) -> Mesh:
    """The sides of the cells stay as they are."""
    straight, width = mesh.triangulation, mesh.dim + 1
    (edges, numbers), is_flat = straight.entities(2), np.zeros(len(mesh.cells), dtype=bool)
    at_corners = (np.array([*combinations(range(width), 2)])[..., None] == np.arange(width)).sum(axis=1)
    for surface in (each for each in surfaces if each.rows.shape[1] == mesh.dim):
        is_on = find_rows(Triangulation(mesh.points, surface.rows).entities(2)[0], edges) >= 0
        is_flat |= (is_on[numbers] @ at_corners == mesh.dim).any(axis=1)
    if not len(flat := np.flatnonzero(is_flat)):
        return mesh
    centres = len(mesh.points) + np.arange(len(flat))
    pieces = np.where(np.eye(width, dtype=bool), centres[:, None, None], mesh.cells[flat, None]).reshape(-1, width)
    parents = np.append(np.flatnonzero(~is_flat), np.repeat(flat, width))
    return Mesh(
        np.vstack([mesh.points, mesh.points[mesh.cells[flat]].mean(axis=1)]),
        np.vstack([mesh.cells[~is_flat], pieces]),
        mesh.boundaries,
        {name: np.isin(parents, own) for name, own in mesh.regions.items()},
    )


def _slivers(mesh: Triangulation, surfaces: Sequence[Surface], sides: Array) -> tuple[Array, Array]:
    """Rows of the edge on the surface and then the one off it, no two with a common point; and their new points."""
    faces, fixed = mesh.entities(3)[0], Triangulation(mesh.points, sides).entities(2)[0]
    owners = np.full(len(faces), -1)
    for place, surface in enumerate(surfaces):
        if surface.rows.shape[1] == 3:
            owners[find_rows(faces, surface.rows)] = place
    own = owners[mesh.side_numbers]
    is_twin = ((own[:, :, None] == own[:, None]).sum(axis=2) == 2) & (own >= 0)
    cells = np.flatnonzero(is_twin.sum(axis=1) == 2)
    rows = np.take_along_axis(mesh.cells[cells], np.argsort(is_twin[cells], axis=1, kind="stable"), axis=1)
    is_free = find_rows(fixed, rows[:, 2:]) < 0
    cells, rows, first = cells[is_free], rows[is_free], np.full(len(mesh.points), len(mesh.cells))
    np.minimum.at(first, rows, cells[:, None])
    is_first = (first[rows] == cells[:, None]).all(axis=1)
    rows, places = rows[is_first], np.where(is_twin, own, -1)[cells[is_first]].max(axis=1)
    middles = mesh.points[rows[:, :2]].mean(axis=1)
    for place in np.unique(places).tolist():
        middles[places == place] = surfaces[place].project(middles[places == place])
    return rows, middles
