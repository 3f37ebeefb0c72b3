"""Sampling the series of some cells on a grid of smaller simplices that lie in them."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, runs_of
from .simplex import CollapsedGrid
from .triangulation import Triangulation, unique_rows

if TYPE_CHECKING:
    from ..spaces.space import Space

TABLE_ENTRIES = 2**21  # 16 MB of basis values at a time: a round choice between turns in Python and memory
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
    for run in runs_of(TABLE_ENTRIES // (len(parts) * len(series)), len(ways)):
        points = parts @ ways[run].reshape(len(ways[run]), corners.shape[1], mesh.dim)
        tables = space.basis(np.concatenate(points), degree, (0,) * mesh.dim)
        for table, chosen in zip(np.split(tables, len(points)), members[run], strict=True):
            values[:, chosen] = np.tensordot(table, series[:, chosen], 1)
    return values.reshape(*grid.shape, *series.shape[1:])


def values_at(space: "Space", series: Array, columns: Array, barycentric: Array) -> Array:
    """The values of `series[:, columns[i]]`, each at its own point."""
    degree, values = space.degree_of(len(series)), np.empty((len(columns), *series.shape[2:]), dtype=series.dtype)
    for run in runs_of(TABLE_ENTRIES // series[:, 0].size, len(columns)):
        table, own = space.basis(barycentric[run, :-1], degree, (0,) * space.domain.dim), columns[run]
        if 64 * series.shape[1] > len(own):
            values[run] = np.einsum("pi,ip...->p...", table, series[:, own])
            continue
        for column in np.unique(own).tolist():  # with many points to a cell, products beat copying its series
            values[run][own == column] = np.tensordot(table[own == column], series[:, column], 1)
    return values
