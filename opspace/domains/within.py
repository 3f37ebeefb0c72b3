"""Sampling the series of some cells on a grid of smaller simplices that lie in them."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, runs_of
from .simplex import CollapsedGrid
from .triangulation import Triangulation, unique_rows

if TYPE_CHECKING:
    from ..spaces.space import Space

_CACHED_ENTRIES = 2**18  # 2 MB of basis values, which a product with a few series then finds in cache
_LEAST_POINTS = 128  # of a table, since the recurrences run along the points
_COPIED_ENTRIES = 2**12  # copying a cell's series to each of its points beats a product up to about this many
_FINEST_CUT = 2.0**16  # a few rounds of halves and quarters give multiples of one over this


def values_within(
    space: "Space", series: Array, mesh: Triangulation, owners: Array, corners: Array, grid: CollapsedGrid
) -> Array:
    """The simplex with `corners[i]` lies in the cell `owners[i]`, where the function is `series[:, i]`.

    The values have the axes of the grid, and then those of the series after its first.
    """
    # Only corners are mapped, so that a tiny cell loses no digits to its distance from the origin.
    mapped = mesh.barycentric(corners, owners[:, None])[..., :-1]
    # Refinement cuts at round fractions, so most cells lie in their owners in one of a few ways, and share a table.
    rounded = np.round(mapped * _FINEST_CUT) / _FINEST_CUT
    mapped = np.where(np.abs(mapped - rounded) <= 4 * mesh.rounding[owners, None, None], rounded, mapped)
    ways, kinds = unique_rows(mapped.reshape(len(owners), -1)) if mesh.dim else (mapped[:1, 0], 0 * owners)
    members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    parts, degree = grid.weights_of_corners, space.degree_of(len(series))
    values = np.empty((len(parts), *series.shape[1:]), dtype=series.dtype)
    step = max(_CACHED_ENTRIES // len(series), _LEAST_POINTS)
    for run in runs_of(step // len(parts), len(ways)):
        corners = ways[run].reshape(len(ways[run]), corners.shape[1], mesh.dim)
        columns = [series[:, chosen].reshape(len(series), -1) for chosen in members[run]]
        for rows in runs_of(step, len(parts)):
            tables = space.basis(np.concatenate(parts[rows] @ corners), degree, (0,) * mesh.dim)
            for table, chosen, own in zip(np.split(tables, len(corners)), members[run], columns, strict=True):
                values[rows, chosen] = (table @ own).reshape(len(table), len(chosen), *series.shape[2:])
    return values.reshape(*grid.shape, *series.shape[1:])


def values_at(space: "Space", series: Array, columns: Array, barycentric: Array) -> Array:
    """The values of `series[:, columns[i]]`, each at its own point."""
    degree, values = space.degree_of(len(series)), np.empty((len(columns), *series.shape[2:]), dtype=series.dtype)
    order = np.argsort(columns, kind="stable")
    for run in runs_of(max(_CACHED_ENTRIES // len(series), _LEAST_POINTS), len(columns)):
        chosen = order[run]
        table, own = space.basis(barycentric[chosen, :-1], degree, (0,) * space.domain.dim), columns[chosen]
        starts = np.flatnonzero(np.diff(own, prepend=own[0] - 1)).tolist()
        if _COPIED_ENTRIES * len(starts) > len(own) * series[:, 0].size:
            values[chosen] = np.einsum("pi,ip...->p...", table, series[:, own])
            continue
        for rows in map(slice, starts, [*starts[1:], None]):
            values[chosen[rows]] = np.tensordot(table[rows], series[:, own[rows.start]], 1)
    return values
