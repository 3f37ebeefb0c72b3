"""Locating the jumps and kinks of a function, and cutting cells there.

On a grid of spacing h along a segment, sixth differences fall as h^6 where a function is smooth, but only as h^k at a
jump in its k-th derivative. So closing in on the largest either finds a break, to rounding, or shows that there is none.
This is the idea of the edge detection in Pachon, Platte and Trefethen's piecewise chebfuns.

In more dimensions, edges are cut only where the break is flat: then the new cells follow it exactly.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.meshes.splitting import along, edge_corners, split, with_points
from ..domains.triangulation import Triangulation
from .samples import CellFunction

_ORDER, _INTERVALS = (
    6,
    48,
)  # a break lies within eight intervals of the largest difference, so each step gains six times
_SMOOTH_DROP = 6.0**5  # of the differences in one step: between a smooth function's, and that at a fourth derivative
_LEAST_STEPS = 3  # that must show differences well above rounding
_AT_AN_END = 1e-10  # nearer than this to an end of its segment, a break is that end's
_SHIFT = 0.05  # how far a segment is moved to follow a break, relative to the distance of that from its ends


class _Found(NamedTuple):
    """The fraction of the way along each segment at which it has a break, to within `widths`; or NaN."""

    fractions: Array
    widths: Array


def cut_at_breaks(mesh: Triangulation, function: CellFunction, cells: Triangulation, chosen: Array) -> Triangulation:
    """The mesh, cut where the function breaks on the edges of some `cells`, which are its own or its facets."""
    pairs, dim = edge_corners(cells.dim), cells.dim
    holders = np.repeat(chosen, len(pairs))
    edges, owners = cells.cells[chosen][:, pairs].reshape(-1, 2), function.owners(cells)[holders]
    ends = cells.points[edges]
    middles = (cells.points[cells.cells[holders]].sum(axis=1) - ends.sum(axis=1)) / max(dim - 1, 1)

    def search(rows: Array, shifts: Array, low: Array | float = 0.0, high: Array | float = 1.0) -> _Found:
        moved = ends[rows] + (dim > 1) * shifts[:, None, None] * (middles[rows, None] - ends[rows])
        return _located(function, moved, owners[rows], low + 0 * shifts, high + 0 * shifts)

    # A search keeps just inside its cell, since the function may well jump along the edge itself.
    inward = np.maximum(1e-13, 64 * cells.rounding[holders]).clip(max=0.01)
    fractions, widths = search(np.arange(len(edges)), inward, inward, 1 - inward)
    rows = np.flatnonzero(np.minimum(fractions, 1 - fractions) > np.maximum(_AT_AN_END, 2 * (widths + inward)))
    if not len(rows):
        return mesh
    fractions, widths, inward = fractions[rows], widths[rows], inward[rows]
    if dim == 1:
        return split(
            mesh, edges[rows], _roundest(along(cells, edges[rows], fractions), widths * cells.measures[holders[rows]])
        )
    shifts = _SHIFT * np.minimum(fractions, 1 - fractions)
    near, far = (
        search(rows, inward + n * shifts, (fractions - 19 * shifts).clip(0), fractions + 19 * shifts) for n in (1, 2)
    )
    weights = [each * (1 - inward - n * shifts) for n, each in enumerate([fractions, near.fractions, far.fractions])]
    is_flat = np.abs(weights[0] - 2 * weights[1] + weights[2]) <= 4 * (widths + near.widths + far.widths) + inward
    slopes = ((weights[2] - weights[0]) / (2 * shifts))[is_flat]
    rows, fractions = rows[is_flat], weights[0][is_flat] - inward[is_flat] * slopes
    points = along(cells, edges[rows], fractions)
    if dim == mesh.dim == 2:
        directions = slopes[:, None] * (ends[rows, 1] - ends[rows, 0]) + middles[rows] - ends[rows, 0]
        if len(corners := _meetings(mesh, holders[rows], points, directions)):
            return with_points(mesh, corners)
    distinct = np.unique(edges[rows] @ [len(mesh.points), 1], return_index=True)[1]
    return split(mesh, edges[rows[distinct]], points[distinct])


def _located(function: CellFunction, ends: Array, owners: Array, low: Array, high: Array) -> _Found:
    """All segments take each step together."""
    found, rows = _Found(np.full(len(ends), np.nan), np.zeros(len(ends))), np.arange(len(ends))
    starts, vectors, earlier = ends[:, 0], ends[:, 1] - ends[:, 0], np.zeros(len(ends))
    lengths, steps = np.linalg.norm(vectors, axis=1), 0
    while len(rows):
        places = low + (high - low) * np.linspace(0, 1, _INTERVALS + 1)[:, None]
        points = starts[rows].T[:, None] + vectors[rows].T[:, None] * places
        values = np.nan_to_num(function.values(list(points), owners[rows]), nan=1e300, posinf=1e300, neginf=-1e300)
        differences, spacing = np.abs(np.diff(values, _ORDER, axis=0)), (high - low) / _INTERVALS
        grain = EPSILON * (np.abs(points).max(axis=(0, 1)) / lengths[rows] + high)
        slopes = np.median(np.abs(np.diff(values, axis=0)), axis=0) / spacing
        noise = 2**_ORDER * (EPSILON * np.median(np.abs(values), axis=0) + grain * slopes)
        signal, worst = differences.max(axis=0), differences.argmax(axis=0)
        is_smooth, is_lost = earlier > _SMOOTH_DROP * np.maximum(signal, noise), signal <= noise
        low = np.where(is_lost, low, np.take_along_axis(places, (worst[None] - 1).clip(0), axis=0)[0])
        high = np.where(
            is_lost, high, np.take_along_axis(places, (worst[None] + _ORDER + 1).clip(max=_INTERVALS), 0)[0]
        )
        is_over = is_lost | (spacing <= grain) | (np.minimum(high, 1 - low) < _AT_AN_END)
        is_alone = np.median(differences, axis=0) <= np.maximum(signal / 10, noise)  # unlike noise in the values
        is_break = is_over & ~is_smooth & is_alone & (steps >= _LEAST_STEPS)
        found.fractions[rows[is_break]] = (low + high)[is_break] / 2
        found.widths[rows[is_break]] = ((high - low) / 2 + grain)[is_break]
        rows, low, high, earlier = (each[~(is_over | is_smooth)] for each in (rows, low, high, signal))
        steps += 1
    return found


def _roundest(points: Array, margins: Array) -> Array:
    """The shortest decimals that are as good, since those are what formulas break at."""
    shape, margins = points.shape, np.repeat(margins, points.shape[1])[:, None]
    points = points.reshape(-1, 1)
    places = np.floor(np.log10(np.maximum(np.abs(points), margins))) - np.arange(-1, 14)
    units = 10.0 ** np.abs(places.clip(-300, 300))
    rounded = np.where(places < 0, np.round(points * units) / units, np.round(points / units) * units)
    choices = np.hstack([rounded + 0.0, points])
    return np.take_along_axis(choices, (np.abs(choices - points) <= margins).argmax(axis=1)[:, None], axis=1).reshape(
        shape
    )


def _meetings(mesh: Triangulation, cells: Array, points: Array, directions: Array) -> Array:
    """Where two lines through one triangle meet inside it, as they do at the corner of a material."""
    first, second = np.nonzero(np.triu(cells[:, None] == cells, 1))
    places, headings = points @ [1, 1j], directions @ [1, 1j] / np.linalg.norm(directions, axis=1)
    sines = (headings[first].conj() * headings[second]).imag
    first, second, sines = (each[np.abs(sines) > 0.01] for each in (first, second, sines))
    meetings = (
        places[first] + headings[first] * ((places[second] - places[first]).conj() * headings[second]).imag / sines
    )
    corners = _roundest(np.column_stack([meetings.real, meetings.imag]), _AT_AN_END * mesh.diameters[cells[first]])
    inside = np.flatnonzero(mesh.barycentric(corners, cells[first]).min(axis=1, initial=1) > 1e-6)
    return corners[inside[np.unique(cells[first][inside], return_index=True)[1]]]
