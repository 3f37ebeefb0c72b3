"""Local refinement. Cutting an edge in every cell that has it keeps a mesh conforming, in any dimension.

So each kind of refinement only chooses edges, and where to cut them:

- `bisected` halves longest edges, as in Rivara's method, which keeps the cells from flattening.
- `layered` cuts the edges that lead away from some points, lines or faces, which grades the cells towards those.
- `with_points` makes given points vertices.

Points keep their numbers, and new ones follow in the order of their making.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ....arrays import Array, Groups
from ...triangulation import Triangulation

RATIO = 0.25
"""The size of each layer, relative to the one outside it.

A round choice: a smaller ratio reaches the corner in fewer layers, but each of them needs a higher degree.
"""

_WIDEST_ANGLE = np.radians(70)  # a wider one at a corner is halved; a round choice that leaves equilateral cells whole
_THIN = 8.0  # a cell this much longer than it is high is part of a layer: bisection of well-shaped ones stays below it
_CENTRAL = 0.1  # a point with this much of each of its barycentric coordinates cuts its cell into sound pieces
_MOST_CENTRINGS = 12  # bisections around a point; they need not end, since it may stay near some edge


def cut(simplices: Array, cuts: Array) -> tuple[Array, Array]:
    """The pieces of some simplices, and the simplex that each was in.

    Each row (end, end, point) of `cuts` divides an edge, whose ends ascend. Earlier rows are cut first.
    """
    pairs, origins = edge_corners(simplices.shape[1] - 1), np.arange(len(simplices))
    if not len(cuts):
        return simplices, origins
    scale = np.array([max(simplices.max(initial=0), cuts.max()) + 1, 1])
    keys, pieces = cuts[:, :2] @ scale, [(simplices[:0], origins[:0])]
    order = np.argsort(keys, kind="stable")
    while len(simplices):
        own = simplices[:, pairs] @ scale
        rows = order[np.searchsorted(keys[order], own).clip(max=len(keys) - 1)]
        first = np.where(keys[rows] == own, rows, len(keys)).min(axis=1)
        is_cut = first < len(keys)
        pieces.append((simplices[~is_cut], origins[~is_cut]))
        simplices, (*ends, point) = simplices[is_cut], cuts[first[is_cut]].T[:, :, None]
        simplices = np.sort(np.vstack([np.where(simplices == end, point, simplices) for end in ends]), axis=1)
        origins = np.tile(origins[is_cut], 2)
    return np.vstack([each for each, _ in pieces]), np.concatenate([each for _, each in pieces])


def edge_corners(dim: int) -> Array:
    """The two corners of each edge of a simplex, in the order of `Triangulation.entities`."""
    return np.array(list(combinations(range(dim + 1), 2)))


def split(mesh: Triangulation, edges: Array, points: Array) -> Triangulation:
    """With each of these distinct edges cut at its point, the longest first."""
    if not len(edges):
        return mesh
    order = np.argsort(-_lengths(mesh, edges), kind="stable")
    cuts = np.column_stack([np.sort(edges[order], axis=1), len(mesh.points) + np.arange(len(edges))])
    cells, parents = cut(mesh.cells, cuts)
    return Triangulation(np.vstack([mesh.points, points[order]]), cells, mesh.bend).made_from(mesh, parents)


def split_at(mesh: Triangulation, edges: Array, fractions: Array) -> Triangulation:
    """The same at a fraction of each edge. Of one that is listed more than once, the first counts."""
    distinct = np.unique(edges @ [len(mesh.points), 1], return_index=True)[1]
    return split(mesh, edges[distinct], along(mesh, edges[distinct], fractions[distinct]))


def along(mesh: Triangulation, edges: Array, fractions: Array | float) -> Array:
    """The point on each edge at a fraction of the way from its first end."""
    starts, ends = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    return np.asarray(starts + np.reshape(fractions, (-1, 1)) * (ends - starts))


def is_thin(mesh: Triangulation) -> Array:
    """Which cells are long beside their least height."""
    return np.asarray(mesh.diameters > _THIN * mesh.heights)


def bisected(mesh: Triangulation, marked: Array, chosen: Array | None = None) -> Triangulation:
    """With the longest edge of each marked cell halved, and the edges that are `chosen[cell, edge]`.

    A neighbour that loses an edge loses its longest one first; unless it is thin, and has no shape to keep.
    """
    edges, numbers = mesh.entities(2)
    ranks = np.empty(len(edges), dtype=int)
    ranks[np.argsort(-_lengths(mesh, edges), kind="stable")] = np.arange(len(edges))
    longest = np.take_along_axis(numbers, ranks[numbers].argmin(axis=1)[:, None], axis=1)[:, 0]
    is_cut, is_sound = np.zeros(len(edges), dtype=bool), ~is_thin(mesh)
    is_cut[longest[marked]] = True
    if chosen is not None:
        is_cut[numbers[chosen]] = True
    while (waiting := is_sound & is_cut[numbers].any(axis=1) & ~is_cut[longest]).any():
        is_cut[longest[waiting]] = True
    return split(mesh, edges[is_cut], mesh.points[edges[is_cut]].mean(axis=1))


def with_one_wall_each(mesh: Triangulation) -> Triangulation:
    """Cut until no cell has two facets on the boundary. Between two walls, no velocity can fix the pressure."""
    while True:
        is_wall = np.zeros(mesh.cells.shape, dtype=bool)
        is_wall[mesh.facet_cells, mesh.facet_sides] = True
        is_opposite = is_wall[:, edge_corners(mesh.dim)].all(axis=2)  # such an edge lies on neither wall
        if not is_opposite.any():
            return mesh
        edges, numbers = mesh.entities(2)
        chosen = edges[np.unique(numbers[is_opposite])]
        mesh = split(mesh, chosen, mesh.points[chosen].mean(axis=1))


def layered(mesh: Triangulation, depths: Array, tied: Array) -> Triangulation:
    """With `depths[i]` layers around point i. The edges that are `tied` stay whole, so layers run along them."""

    def spokes(layer: int) -> tuple[Array, Array]:
        """The loose edges at the points with this layer, and which of their ends are those."""
        is_deep = np.pad(depths > layer, (0, len(mesh.points) - len(depths)))
        edges = Triangulation(mesh.points, mesh.cells[is_deep[mesh.cells].any(axis=1)]).entities(2)[0]
        scale = [len(mesh.points), 1]
        edges = edges[is_deep[edges].any(axis=1) & ~np.isin(edges @ scale, tied @ scale)]
        return edges, is_deep[edges]

    if not depths.any():
        return mesh
    edges, is_deep = spokes(0)
    mesh = split(mesh, between := edges[is_deep.all(axis=1)], mesh.points[between].mean(axis=1))
    if mesh.dim == 2:
        mesh = _with_narrow_angles(mesh, np.setdiff1d(np.flatnonzero(depths), tied))
    for layer in range(int(depths.max())):
        edges, is_deep = spokes(layer)
        edges = np.where(is_deep[:, :1], edges, edges[:, ::-1])
        mesh = split(mesh, edges, along(mesh, edges, RATIO))
    return mesh


def with_points(mesh: Triangulation, points: Array) -> Triangulation:
    """With a vertex at each of these points of the domain. Where several are in a cell, the earlier comes first."""
    which, cells = _holders(mesh, points)
    while True:
        weights = mesh.barycentric(points[which], cells)
        is_inside = weights.min(axis=1) >= -mesh.slack[cells]
        weights[weights <= mesh.slack[cells, None]] = 0
        is_waiting = is_inside & ~np.isin(which, which[is_inside & (np.count_nonzero(weights, axis=1) < 2)])
        which, cells, weights = which[is_waiting], cells[is_waiting], weights[is_waiting]
        if not len(which):
            return mesh
        finer = split(mesh, *_first_cuts(mesh, points, which, cells, weights))
        which, cells = _handed_down(which, cells, finer.owners_in(mesh))
        mesh = finer


def around_points(mesh: Triangulation, points: Array) -> Triangulation:
    """The same, but each point's cell is first bisected until the point lies well within it, or on its side."""
    points = mesh.straightened(points)
    for _ in range(_MOST_CENTRINGS * (mesh.dim > 1)):
        cells, weights = mesh.locator.locate(points)
        is_awkward = ((weights > mesh.slack[cells, None]) & (weights < _CENTRAL)).any(axis=1)
        if not is_awkward.any():
            break
        mesh = bisected(mesh, cells[is_awkward])
    return with_points(mesh, points)


def _holders(mesh: Triangulation, points: Array) -> tuple[Array, Array]:
    found: Iterator[Array] = (np.array(batch[:2]) for batch in mesh.locator.holders(points))
    which, cells = np.hstack([np.zeros((2, 0), dtype=int), *found])
    return which, cells


def _first_cuts(mesh: Triangulation, points: Array, which: Array, cells: Array, weights: Array) -> tuple[Array, Array]:
    """Edges and their cuts, for the points that come first in all their cells.

    A point that is on no edge lies on a smaller face after each cut, in line with the other corners.
    """
    firsts = np.full(len(mesh.cells), len(points))
    np.minimum.at(firsts, cells, which)
    ready = np.flatnonzero(~np.isin(which, which[firsts[cells] < which]))
    ready = ready[np.unique(which[ready], return_index=True)[1]]
    pairs, own = edge_corners(mesh.dim), weights[ready]
    edges = mesh.cells[cells[ready]][:, pairs]
    best = (own[:, pairs].prod(axis=2) * _lengths(mesh, edges) ** 2).argmax(axis=1)
    edges, shares = edges[np.arange(len(best)), best], np.take_along_axis(own, pairs[best], axis=1)
    is_on_edge = np.count_nonzero(own, axis=1, keepdims=True) == 2
    places = np.where(is_on_edge, points[which[ready]], along(mesh, edges, shares[:, 1] / shares.sum(axis=1)))
    distinct = np.unique(edges @ [len(mesh.points), 1], return_index=True)[1]
    return edges[distinct], places[distinct]


def _handed_down(which: Array, cells: Array, parents: Array | None) -> tuple[Array, Array]:
    """Each pair (point, cell) once for every piece of its cell."""
    assert parents is not None
    pieces = Groups(parents, int(parents.max()) + 1)
    return np.repeat(which, np.diff(pieces.starts)[cells]), pieces.of(cells)[1]


def _with_narrow_angles(mesh: Triangulation, corners: Array) -> Triangulation:
    """A singularity slows convergence on a side the more, the wider the angle under which it sees it."""
    cells, places = np.nonzero(np.isin(mesh.cells, corners) & ~is_thin(mesh)[:, None])
    sides = mesh.sides(cells, places)
    first, second = (mesh.points[sides] - mesh.points[mesh.cells[cells, places], None]).transpose(1, 0, 2) @ [1, 1j]
    wide = np.flatnonzero(np.abs(np.angle(first / second)) > _WIDEST_ANGLE)
    return split_at(mesh, sides[wide], (np.abs(first) / (np.abs(first) + np.abs(second)))[wide])


def _lengths(mesh: Triangulation, edges: Array) -> Array:
    """Rounded, so that the order of equal edges does not hang on their last digits."""
    mantissas, exponents = np.frexp(np.linalg.norm(mesh.points[edges[..., 1]] - mesh.points[edges[..., 0]], axis=-1))
    return np.asarray(np.ldexp(mantissas.round(9), exponents))
