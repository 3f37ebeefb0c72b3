"""Cutting cells until their samples see some narrow features.

The cells that hold a spot are bisected. That would take too many along a thin layer, which gets thin cells instead.
The faces of a small box become faces of cells.
"""

from contextlib import suppress
from functools import reduce
from itertools import product

import numpy as np

from ...arrays import Array
from ...domains.cells import Boundary
from ...domains.meshes.cutting.splitting import bisected, edge_corners, split, split_at
from ...domains.triangulation import Polytope, Triangulation, on_cells
from .charts import SideCharts, lattice
from .enclosures import NoEnclosure
from .features import FOOT, Features
from .search import peaks_of

_MOST_CELLS = {1: 20_000, 2: 8_000, 3: 8_000}  # that bisection may add, by dimension; about what a solve can afford
_LAYER_POINTS = 64  # a spot gives fewer points than this, and a layer more
_ON_PLANE = 1e-12  # relative to the domain; a vertex that is nearer to a plane is off it only by rounding
_JUST_INSIDE = 0.995  # of the way to the corners of its box, where a round or a smooth peak has long fallen off
_BISECTIONS = 54  # which locate a jump on an edge to rounding


def revealed(features: Features, domain: Polytope) -> tuple[Polytope, Features | None]:
    """The domain on cells whose samples see the features; and those for which that would take too many."""
    region = features.region

    def on(domain: Polytope) -> Polytope:
        return region.on(domain) if isinstance(region, Boundary) else domain

    left, most = features.hidden_on(on(domain)), len(domain.triangulation.cells) + _MOST_CELLS[domain.dim]
    if len(left) > _LAYER_POINTS and region.dim == domain.dim > 1 and not domain.triangulation.bend:
        with suppress(NoEnclosure):
            layered = on_cells(domain, _along_layers(left, domain))
            if 2 * len(rest := left.hidden_on(layered)) < len(left):  # as it is if they are flat
                domain, left = layered, rest
    blocks = _blocks(left) if left and region.dim == domain.dim and not domain.triangulation.bend else []
    while left:
        cells = (own := on(domain)).triangulation.locate(left.peaks.points.T)[0]
        cells = own.cells[cells] if isinstance(own, Boundary) else cells
        domain = on_cells(domain, bisected(domain.triangulation, cells))
        if len(domain.triangulation.cells) > most:
            return domain, left
        left = left.hidden_on(on(domain))
    return on_cells(domain, reduce(_around_block, blocks, domain.triangulation)), None


def _blocks(features: Features) -> list[Array]:
    """The lowest and highest corner of each feature that is a box along the axes, with a jump at its faces."""
    points, low, high = features.peaks.points, features.charts.low, features.charts.high
    dim, ends = len(points), np.empty((2, *points.shape))
    for (side, wall), axis in product(enumerate([low, high]), range(dim)):
        ends[side, axis] = _feet(features, np.where(np.arange(dim)[:, None] == axis, wall, points))[axis]
    halves = _JUST_INSIDE * (ends[1] - ends[0]) / 2
    offsets = (ends.mean(axis=0) - points)[:, None] + lattice(dim)[:, :, None] * halves[:, None]
    ends = ends[:, :, (features.rises(offsets) > 0.5).all(axis=0)]
    distinct = np.unique((ends / (_ON_PLANE * (high - low))).round(), axis=2, return_index=True)[1]
    return list(np.moveaxis(ends[:, :, distinct], 2, 0))


def _around_block(mesh: Triangulation, block: Array) -> Triangulation:
    """The cells, cut along the faces of a box. The search for breaks would find its edges only by bisection."""
    margin = _ON_PLANE * np.ptp(mesh.points, axis=0).max()
    for axis, side in product(range(mesh.dim), range(2)):
        corners = mesh.points[mesh.cells]
        is_near = ((corners.min(axis=1) < block[1] - margin) & (corners.max(axis=1) > block[0] + margin)).all(axis=1)
        edges = mesh.cells[is_near][:, edge_corners(mesh.dim)].reshape(-1, 2)
        first, second = mesh.points[edges.T, axis] - block[side, axis]
        crosses = (first * second < 0) & (np.minimum(np.abs(first), np.abs(second)) > margin)
        mesh = split_at(mesh, edges[crosses], first[crosses] / (first - second)[crosses])
    return mesh


def _along_layers(features: Features, domain: Polytope) -> Triangulation:
    """The cells, cut where their edges cross a layer, and then where the edges from those points leave it."""
    mesh = domain.triangulation
    edges = mesh.entities(2)[0]
    charts = SideCharts(Triangulation(mesh.points, edges), domain)
    if not (peaks := peaks_of(features.function, charts)):
        return mesh
    order = np.lexsort((-peaks.heights, peaks.charts))
    peaks = peaks.chosen(order[np.unique(peaks.charts[order], return_index=True)[1]])
    crossings, ends = Features(features.function, domain, charts, peaks), mesh.points[edges[peaks.charts]].T
    middles = (_feet(crossings, ends[:, 0]) + _feet(crossings, ends[:, 1])) / 2
    finer = split(mesh, edges[peaks.charts], middles.T)
    # `split` numbers the new points in an order of its own.
    owners = np.abs(finer.points[len(mesh.points) :, :, None] - middles).max(axis=1).argmin(axis=1)
    spokes = finer.entities(2)[0]
    spokes = spokes[(spokes[:, 0] < len(mesh.points)) & (spokes[:, 1] >= len(mesh.points))]
    inner = peaks._replace(points=middles).chosen(owners[spokes[:, 1] - len(mesh.points)])
    feet = _feet(Features(features.function, domain, charts, inner), outer := finer.points[spokes[:, 0]].T)
    is_cut = np.abs(feet - outer).max(axis=0) > _ON_PLANE * np.ptp(mesh.points, axis=0).max()
    return split(finer, spokes[is_cut], feet.T[is_cut])


def _feet(features: Features, ends: Array) -> Array:
    """Where each peak ends, on the way from its point to another."""
    vectors, steps = ends - features.peaks.points, 2.0 ** np.arange(-_BISECTIONS, 1)[:, None]
    outside = np.where(features.rises(vectors[:, None] * steps) < FOOT, steps, 1).min(axis=0)
    inside = outside / 2
    for _ in range(_BISECTIONS):
        is_off = features.rises(vectors * (middle := (inside + outside) / 2)) < FOOT
        inside, outside = np.where(is_off, inside, middle), np.where(is_off, middle, outside)
    return np.asarray(features.peaks.points + vectors * outside)
