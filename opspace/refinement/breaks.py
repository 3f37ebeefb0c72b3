"""Locating the jumps and kinks of a function, and cutting cells there.

On a grid of spacing h along a segment, sixth differences fall as h^6 where a function is smooth, but only as h^k at a
jump in its k-th derivative. So closing in on the largest finds a break, to rounding, or shows that there is none.
This is the idea of the edge detection in Pachon, Platte and Trefethen's piecewise chebfuns.

In more dimensions, cells that are cut at a flat break follow it exactly. In the plane they also follow a curve, by its
chords, which leaves an error that falls as the square of their length.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.meshes.cutting.splitting import along, edge_corners, split, split_at, with_points
from ..domains.triangulation import Triangulation
from .samples import CellFunction, Samples

# A break lies within eight intervals of the largest difference, so each step gains six times.
_ORDER, _INTERVALS = 6, 48
_SMOOTH_DROP = 6.0**5  # of the differences in one step: between a smooth function's, and that at a fourth derivative
_LEAST_STEPS = 3  # that must show differences well above rounding
_AT_AN_END = 1e-10  # nearer than this to an end of its segment, a break is that end's
_CLEAR = 1e4  # roundings, which a cut must keep from the ends of its edge, so that no piece loses its shape
# Of an edge. A cut nearer to its end leaves a sliver that costs the solve digits, which only a jump inside is worth.
_SLIVER = 1e-5
_KEPT = 1e-3  # of its first differences, which a jump keeps as a search closes in on it, and a kink does not
_BESIDE = 1e-11  # relative to its cell, a line is known well within this
_SURE_SHIFT = 5e-4  # a shorter one tells the direction of a line too poorly to follow it across its cell
_CURVE_CLEARANCE = 2e-3  # of an edge; nearer to its end, a curve is taken to pass through that
_LEAST_BENDS = 3  # on separate edges, since a single one may be a corner that a search has stepped across
_SHIFT = 0.05  # how far a segment is moved to follow a break, relative to the distance of that from its ends


class _Found(NamedTuple):
    """The fraction of the way along each segment at which it has a break, to within `widths`; or NaN."""

    fractions: Array
    widths: Array
    is_jump: Array


def cut_at_breaks(mesh: Triangulation, samples: Samples, chosen: Array, has_curves: bool) -> tuple[Triangulation, bool]:
    """The mesh, cut where a function breaks on the edges of some of its cells, which are the mesh's or its facets.

    The flag tells whether it `has_curves`. Once that is known, flatness is no longer worth testing.
    """
    function, cells = samples.function, samples.cells
    pairs, dim = edge_corners(cells.dim), cells.dim
    holders = np.repeat(chosen, len(pairs))
    edges, owners = cells.cells[chosen][:, pairs].reshape(-1, 2), function.owners(cells)[holders]
    ends = cells.points[edges]
    middles = (cells.points[cells.cells[holders]].sum(axis=1) - ends.sum(axis=1)) / max(dim - 1, 1)

    def search(rows: Array, shifts: Array, low: Array, high: Array) -> _Found:
        moved = ends[rows] + (dim > 1) * shifts[:, None, None] * (middles[rows, None] - ends[rows])
        return _located(function, moved, owners[rows], low, high, EPSILON * samples.size)

    # A search keeps just inside its cell, since the function may well jump along the edge itself.
    inward, roundings = samples.inward[holders], np.zeros(len(mesh.points))
    np.maximum.at(roundings, mesh.cells, mesh.rounding[:, None])
    fractions, widths, is_jump = search(np.arange(len(edges)), inward, inward, 1 - inward)
    clearance = np.maximum(2 * widths + inward * (2 if dim == 1 else 100), _CLEAR * roundings[edges].min(axis=1))
    clearance = np.maximum(clearance, _SLIVER * ((dim < mesh.dim) | (~is_jump & (dim > 1))))
    if not len(rows := np.flatnonzero(np.minimum(fractions, 1 - fractions) > clearance)):
        return mesh, has_curves
    fractions, widths, inward = fractions[rows], widths[rows], inward[rows]
    if dim == 1:
        points = along(cells, edges[rows], fractions)
        points = _roundest(points, widths * cells.measures[holders[rows]]) if mesh.dim == 1 else points
        return split(mesh, edges[rows], points), has_curves
    is_clear = np.minimum(fractions, 1 - fractions) > _CURVE_CLEARANCE
    if has_curves and dim == mesh.dim:
        return split_at(mesh, edges[rows[is_clear]], fractions[is_clear]), True
    shifts = _SHIFT * np.minimum(fractions, 1 - fractions)
    near, far = (
        search(rows, inward + n * shifts, (fractions - 19 * shifts).clip(0), fractions + 19 * shifts) for n in (1, 2)
    )
    weights = [each * (1 - inward - n * shifts) for n, each in enumerate([fractions, near.fractions, far.fractions])]
    bends, blur = np.abs(weights[0] - 2 * weights[1] + weights[2]), 4 * (widths + near.widths + far.widths) + 1e-13
    is_curved = is_clear & (bends > blur) & (bends < shifts / 10)  # a sharper bend is a corner
    slopes = (weights[2] - weights[0]) / (2 * shifts)
    fractions = weights[0] - inward * slopes
    is_kept = (bends <= blur) & (np.minimum(fractions, 1 - fractions) > clearance[rows])  # or it meets the corner
    is_sure = is_jump[rows] & (shifts > _SURE_SHIFT)
    rows, fractions, slopes, is_sure = (each[is_kept] for each in (rows, fractions, slopes, is_sure))
    if dim == mesh.dim == 2 and is_sure.any():
        points = along(cells, edges[rows], fractions)
        directions = slopes[:, None] * (ends[rows, 1] - ends[rows, 0]) + middles[rows] - ends[rows, 0]
        corners = _ends_of_lines(samples, holders[rows[is_sure]], points[is_sure], directions[is_sure])
        if (finer := with_points(mesh, corners)) is not mesh:
            return finer, has_curves
    is_curve = dim == mesh.dim == 2 and not len(rows) and int(is_curved.sum()) >= _LEAST_BENDS
    return split_at(mesh, edges[rows], fractions), has_curves or is_curve


def cut_at_poles(mesh: Triangulation, samples: Samples, chosen: Array) -> Triangulation:
    """The mesh, with a vertex at each lone pole of a function within some of its cells."""
    points, extent = samples.poles_within(chosen), np.ptp(mesh.points, axis=0).max()
    if not len(points):
        return mesh
    points = _roundest(points, 32 * EPSILON * np.maximum(np.abs(points).max(axis=1), extent))
    return with_points(mesh, points)


def _located(function: CellFunction, ends: Array, owners: Array, low: Array, high: Array, floor: float) -> _Found:
    """All segments take each step together. Changes of the values below the `floor` are noise."""
    found, rows = (
        _Found(np.full(len(ends), np.nan), np.zeros(len(ends)), np.zeros(len(ends), dtype=bool)),
        np.arange(len(ends)),
    )
    starts, vectors, earlier = ends[:, 0], ends[:, 1] - ends[:, 0], np.zeros(len(ends))
    lengths, steps, first = np.linalg.norm(vectors, axis=1), 0, earlier
    while len(rows):
        places = low + (high - low) * np.linspace(0, 1, _INTERVALS + 1)[:, None]
        points = starts[rows].T[:, None] + vectors[rows].T[:, None] * places
        values = function.values(list(points), owners[rows])
        values = values if np.isfinite(values).all() else np.nan_to_num(values, nan=1e250, posinf=1e250, neginf=-1e250)
        differences, spacing = np.abs(np.diff(values, _ORDER, axis=0)), (high - low) / _INTERVALS
        grain = EPSILON * (np.abs(points[:, 0]).max(axis=0) / lengths[rows] + high)
        slopes = _typical(np.abs(values[1:] - values[:-1])) / spacing
        noise = 2**_ORDER * (floor + EPSILON * _typical(np.abs(values)) + grain * slopes)
        signal, worst = differences.max(axis=0), differences.argmax(axis=0)
        first = first if steps else signal
        if function.noise:  # the steps in which an operand is rounded are no jumps
            stencils = np.take_along_axis(points, worst[None, None] + np.arange(_ORDER + 1)[:, None], axis=1)
            noise = np.maximum(noise, _ORDER * np.median(function.noise(list(stencils), owners[rows]), axis=0))
        is_smooth, is_lost = earlier > _SMOOTH_DROP * np.maximum(signal, noise), signal <= noise
        low = np.where(is_lost, low, np.take_along_axis(places, (worst[None] - 1).clip(0), axis=0)[0])
        high = np.where(
            is_lost, high, np.take_along_axis(places, (worst[None] + _ORDER + 1).clip(max=_INTERVALS), 0)[0]
        )
        is_over = is_lost | (spacing <= grain) | (np.minimum(high, 1 - low) < _AT_AN_END)
        is_alone = _typical(differences) <= np.maximum(signal / 10, noise)  # unlike noise in the values
        is_break = is_over & ~is_smooth & is_alone & (steps >= _LEAST_STEPS)
        found.fractions[rows[is_break]] = (low + high)[is_break] / 2
        found.widths[rows[is_break]] = ((high - low) / 2 + grain)[is_break]
        found.is_jump[rows[is_break]] = (signal > _KEPT * first[rows])[is_break]
        rows, low, high, earlier = (each[~(is_over | is_smooth)] for each in (rows, low, high, signal))
        steps += 1
    return found


def _typical(values: Array) -> Array:
    """The median of a few rows, which a single break does not move."""
    return np.asarray(np.sort(values[::10], axis=0)[2])


def _roundest(points: Array, margins: Array, digits: int = 14) -> Array:
    """The shortest decimals that are as good, since those are what formulas break at."""
    shape, margins = points.shape, np.repeat(margins, points.shape[1])[:, None]
    points = points.reshape(-1, 1)
    places = np.floor(np.log10(np.maximum(np.abs(points), margins))) - np.arange(-1, digits)
    units = 10.0 ** np.abs(places.clip(-300, 300))
    rounded = np.where(places < 0, np.round(points * units) / units, np.round(points / units) * units)
    choices = np.hstack([rounded + 0.0, points])
    return np.take_along_axis(choices, (np.abs(choices - points) <= margins).argmax(axis=1)[:, None], axis=1).reshape(
        shape
    )


def _ends_of_lines(samples: Samples, cells: Array, points: Array, directions: Array) -> Array:
    """Where straight jumps that enter some triangles end within them, as they do at the corner of a material.

    There the function also jumps along a line that runs just beside them, on one side or the other.
    """
    mesh, weights = samples.cells, samples.cells.barycentric(points, cells)
    rates = np.einsum("cjx,cx->cj", mesh.gradients[cells], directions)
    lengths = np.divide(weights, -rates, out=np.full_like(rates, np.inf), where=rates < 0).min(axis=1, keepdims=True)
    lines, offsets = np.stack([points, points + lengths * directions], axis=1), _BESIDE * directions[:, ::-1] * [1, -1]
    beside, margins = np.vstack([lines + sign * offsets[:, None] for sign in (1, -1)]), np.full(2 * len(cells), 1e-6)
    owners = np.tile(samples.function.owners(mesh)[cells], 2)
    fractions, widths, _ = _located(samples.function, beside, owners, margins, 1 - margins, 1e-8 * samples.size)
    found = np.flatnonzero(widths < np.where(np.isnan(fractions), 0, _BESIDE))
    found = found[np.unique(cells[found % len(cells)], return_index=True)[1]]
    starts, ends = lines[found % len(cells)].swapaxes(0, 1)
    corners = starts + fractions[found, None] * (ends - starts)
    return _roundest(corners, 4 * np.linalg.norm(offsets[found % len(cells)], axis=1), digits=6)
