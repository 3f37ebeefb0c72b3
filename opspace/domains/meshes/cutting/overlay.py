"""The common refinement of two triangulations of one domain, on which functions from both are polynomials.

The points of the second are put into the first in the order of their making. Where it was refined further by the same
rules, that repeats its cuts. The edges that still cross its sides are then cut where they cross.
"""

import numpy as np

from ....arrays import Array
from ....limits import check_memory
from ...triangulation import Triangulation
from .splitting import edge_corners, split_at, with_points

BYTES_PER_CELL = 400  # a rough figure for the peak, which comes while its sides are numbered


def overlay(first: Triangulation, second: Triangulation) -> Triangulation:
    """One whose cells lie within those of both: if it can be, one of the two."""
    for fine, coarse in (first, second), (second, first):
        if fine.owners_in(coarse) is not None:
            return fine
    if len(first.cells) < len(second.cells):
        first, second = second, first
    given, second = second, first.bend.adopted(second) if first.bend else second
    mesh = with_points(first, second.points)
    owners, planes = np.full(len(mesh.cells), -1), np.full((len(mesh.cells), 2), -1)
    while len(loose := np.flatnonzero(owners < 0)):
        check_memory("the common refinement of two meshes", BYTES_PER_CELL * len(mesh.cells))
        corners = mesh.points[mesh.cells[loose]]
        holders = second.locator.locate(corners.mean(axis=1))[0]
        is_inside = second.holds(corners, holders)
        owners[loose[is_inside]] = holders[is_inside]
        loose, corners, holders = loose[~is_inside], corners[~is_inside], holders[~is_inside]
        if not len(loose):
            break
        pairs, fractions, planes[loose] = crossings(second, corners, holders, planes[loose])
        edges = np.take_along_axis(mesh.cells[loose], pairs, axis=1)
        finer = split_at(mesh, edges, fractions)
        parents = finer.owners_in(mesh)
        mesh, owners, planes = finer, owners[parents], planes[parents]
    return mesh.made_from(given, owners)


def crossings(mesh: Triangulation, corners: Array, holders: Array, planes: Array) -> tuple[Array, Array, Array]:
    """For simplices that stick out of their `holders`: an edge, where to cut it, and the (cell, side) that it crosses.

    A simplex goes on with its earlier plane while that crosses it, or in space two planes could take turns for ever.
    """
    pairs, rows = edge_corners(mesh.dim), np.arange(len(corners))
    earlier = mesh.barycentric(corners, planes[:, :1])[rows, :, planes[:, 1]] / mesh.slack[planes[:, :1]]
    goes_on = (planes[:, 0] >= 0) & (earlier.min(axis=1) < -1) & (earlier.max(axis=1) > 1)
    holders = np.where(goes_on, planes[:, 0], holders)
    weights, slack = mesh.barycentric(corners, holders[:, None]), mesh.slack[holders, None, None]
    starts, ends = weights[:, pairs[:, 0]], weights[:, pairs[:, 1]]  # [simplex, edge, side]
    depths = np.minimum(np.abs(starts), np.abs(ends))
    crosses = (starts * ends < 0) & (np.minimum(starts, ends) < -slack)
    crosses &= ~goes_on[:, None, None] | (np.arange(mesh.dim + 1) == planes[:, 1, None, None])
    fractions = np.divide(starts, starts - ends, out=np.zeros_like(starts), where=crosses)
    # The best cut is on the side itself, not beyond it in its plane; and is clear of the ends of the edge.
    nearness = (starts[:, :, None] + fractions[..., None] * (ends - starts)[:, :, None]).min(axis=3)
    scores = np.where(crosses, np.where(depths > slack, np.arctan(nearness), -2 + depths / slack / 4), -np.inf)
    edges, sides = np.divmod(scores.reshape(len(rows), -1).argmax(axis=1), mesh.dim + 1)
    return pairs[edges], fractions[rows, edges, sides], np.column_stack([holders, sides])
