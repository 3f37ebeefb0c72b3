"""Series of one variable: antiderivatives, and the series along a segment."""

import numpy as np
from numpy.polynomial import legendre

from ..arguments import format_numbers
from ..arrays import EPSILON, Array
from ..domains.metric import without_noise
from ..domains.simplex import Interval
from ..domains.triangulation import Polytope, Triangulation
from ..errors import DomainError
from ..spaces.piecewise.space import PiecewiseSpace
from ..spaces.space import Space

_SAME_CROSSING = 1e-12  # of the segment: cells that meet at a point are left and entered within rounding of it
_FIRST_STRETCHES = 2048  # a curved cell that the segment leaves and enters again within one of these is missed


def antiderivative(domain: Polytope, coefficients: Array) -> Array:
    """From the left end, for a series in the default space, whose further axes hold further functions."""
    cells = domain.triangulation
    local = coefficients.reshape(-1, len(cells.cells), *coefficients.shape[1:])
    lengths = cells.edges.reshape(-1, *[1] * (local.ndim - 2))  # negative where a cell runs from right to left
    parts, totals = legendre.legint(local, lbnd=-1) * lengths / 2, local[0] * np.abs(lengths)
    order = np.argsort(cells.points[cells.cells, 0].min(axis=1))
    before = np.zeros_like(totals)
    before[order[1:]] = np.cumsum(totals[order[:-1]], axis=0)
    parts[0] += before + totals * (lengths < 0)
    return np.asarray(parts.reshape(-1, *coefficients.shape[1:]))


def along_cells(space: Space, coefficients: Array, start: Array, end: Array) -> tuple[Space, Array]:
    """A series in a default space, as one of the distance along a segment."""
    assert isinstance(space.domain, Polytope)
    cells, degree = space.domain.triangulation, space.degree_of(len(coefficients))
    line, owners = _crossed(space.domain, start, end)
    if cells.metric:  # the segment is curved in the straight cells
        degree = 2 * (degree + cells.metric.degree)
    grid = line.space.quadrature(degree)
    points = start + grid.coordinates[0].reshape(-1, 1) / line.measure * (end - start)
    if isinstance(space, PiecewiseSpace):
        owners = np.resize(owners, len(points))
        values = space.evaluate_in(coefficients, owners, cells.barycentric(cells.straightened(points), owners))
    else:
        values = space.evaluate(coefficients, points)
    series = line.space.project(values.reshape(grid.shape), grid, degree).reshape(-1, line.space.cell_count)
    return line.space, without_noise(
        Interval().space, series, 4 * EPSILON * np.abs(values).max() * bool(cells.metric)
    ).ravel()


def _crossed(domain: Polytope, start: Array, end: Array) -> tuple[Polytope, Array]:
    """The distances along a segment, cut where it passes from cell to cell; and the cell of each piece."""
    cells, length = domain.triangulation, float(np.linalg.norm(end - start))
    cuts = np.unique(np.concatenate([[0, 1], (_bisected if cells.bend else _crossings)(cells, start, end)]))
    apart = _SAME_CROSSING + 256 * EPSILON
    cuts = np.append(cuts[np.append(True, np.diff(cuts) > apart) & (cuts < 1 - apart)], 1)
    middles = start + (cuts[1:] + cuts[:-1])[:, None] / 2 * (end - start)
    owners = cells.locate(middles)[0]
    for stray in middles[owners < 0][:1]:
        raise DomainError(f"the segment leaves {domain!r}: the point {format_numbers(stray)} lies outside it")
    changes = np.flatnonzero(np.diff(owners)) + 1
    line = Interval(0, length)
    return line.split(length * cuts[changes]) if len(changes) else line, owners[np.append(0, changes)]


def _crossings(cells: Triangulation, start: Array, end: Array) -> Array:
    """The fractions of the way at which it enters or leaves a cell."""
    near = cells.locator.overlaps(np.minimum(start, end)[None], np.maximum(start, end)[None])[1]
    first, last = cells.barycentric(start, near), cells.barycentric(end, near)
    slack = cells.slack[near, None]
    is_along = np.abs(last - first) <= slack
    zeros = first / np.where(is_along, 1, first - last)
    low = np.where(~is_along & (last > first), zeros, 0).max(axis=1).clip(0)
    high = np.where(~is_along & (last < first), zeros, 1).min(axis=1).clip(max=1)
    is_met = (low < high) & ~(is_along & (first < -slack)).any(axis=1)
    return np.concatenate([low[is_met], high[is_met]])


def _bisected(cells: Triangulation, start: Array, end: Array) -> Array:
    """The same for curved cells, by halving each stretch whose ends share no cell."""
    fractions, found = np.linspace(0, 1, _FIRST_STRETCHES + 1), [np.zeros(0)]
    spans = np.column_stack([fractions[:-1], fractions[1:]])
    while len(spans):
        points = cells.straightened(start + spans.reshape(-1, 1) * (end - start))
        if (owners := cells.locator.locate(points)[0]).min() < 0:
            return np.asarray(spans.flat[owners.argmin()] + np.array([-1e-9, 1e-9])).clip(0, 1)
        is_shared = cells.holds(points[:, None], owners.reshape(-1, 2)[:, ::-1].ravel()).reshape(-1, 2)
        found.append(spans[is_shared & ~is_shared[:, ::-1]])  # a point that both cells hold is where they meet
        spans = spans[~is_shared.any(axis=1)]
        found.append(spans[np.diff(spans)[:, 0] < 16 * EPSILON, 0])
        spans = spans[np.diff(spans)[:, 0] >= 16 * EPSILON]
        spans = np.vstack([np.c_[spans[:, 0], spans.mean(axis=1)], np.c_[spans.mean(axis=1), spans[:, 1]]])
    return np.concatenate(found)
