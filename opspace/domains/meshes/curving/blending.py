"""From curved edges and faces to a map of their cells, by the blending of Szabo and Babuska.

The shift of an edge or a face is the product of its barycentric coordinates times a polynomial. That product vanishes
on every other edge or face of a cell, so the same formula carries the shift into the cell, smoothly, and neighbours
agree.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ....arrays import Array
from ...bend import Bend
from ...simplex import reference_simplex
from ...triangulation import Triangulation, find_rows


class Curved(NamedTuple):
    """Edges or faces, as ascending rows of point numbers.

    `placed(weights, points)` has their true points, where `points[i, j]` is near that of row j with the `weights[i]`.
    """

    rows: Array
    placed: Callable[[Array, Array], Array]


def blended(mesh: Triangulation, parts: Sequence[Curved], degree: int) -> tuple[Bend | None, list[Array]]:
    """The map of this degree, for edges and then faces; and how far it misses each of them."""
    fits: list[tuple[Array, Array]] = []
    misses = []
    for rows, placed in parts:
        weights, table, inverse = _fitting(rows.shape[1], degree)
        points = np.einsum("pj,cjx->pcx", weights, mesh.points[rows]) + _shifts(fits, rows, weights, degree)
        gaps = placed(weights, points) - points
        fits.append((rows, series := np.tensordot(inverse, gaps, 1)))
        misses.append(np.abs(np.tensordot(table, series, 1) - gaps).max(axis=(0, 2), initial=0))
    pairs = mesh.cells[:, list(combinations(range(mesh.dim + 1), 2))].reshape(-1, 2)
    cells = np.flatnonzero((find_rows(parts[0].rows, pairs) >= 0).reshape(len(mesh.cells), -1).any(axis=1))
    space = reference_simplex(mesh.dim).space
    grid = space.quadrature(degree)
    values = _shifts(fits, mesh.cells[cells], grid.weights_of_corners, degree).reshape(
        *grid.shape, len(cells), mesh.dim
    )
    error = max(each.max(initial=0) for each in misses) / np.ptp(mesh.points, axis=0).max()
    return Bend.of(mesh, cells, space.project(values, grid, degree), float(error)), misses


@lru_cache(maxsize=16)
def _fitting(size: int, degree: int) -> tuple[Array, Array, Array]:
    """Points of a simplex with so many corners, the table of the shifts there, and its inverse by least squares."""
    weights = reference_simplex(size - 1).space.quadrature(degree + 3).weights_of_corners
    table = _table(weights, degree)
    scales = 1 / np.linalg.norm(table, axis=0)
    return weights, table, scales[:, None] * np.linalg.pinv(table * scales)


def _table(weights: Array, degree: int) -> Array:
    """The weights of some corners need not sum to one. The rest is shared, so that nothing is extrapolated."""
    size = weights.shape[1]
    shared = weights + (1 - weights.sum(axis=1, keepdims=True)) / size
    if size == 2:  # how far an edge is missed decides where a shape is cut, so compiled loops must not change it
        basis = legvander(2 * shared[:, 0] - 1, degree - size)
    else:
        basis = reference_simplex(size - 1).space.basis(shared[:, :-1], degree - size, (0,) * (size - 1))
    return np.asarray(weights.prod(axis=1, keepdims=True) * basis)


def _shifts(fits: Sequence[tuple[Array, Array]], simplices: Array, weights: Array, degree: int) -> Array:
    total = np.zeros((len(weights), len(simplices), fits[0][1].shape[2] if fits else 1))
    for rows, series in fits:
        for corners in map(list, combinations(range(simplices.shape[1]), rows.shape[1])):
            if (has := (places := find_rows(rows, simplices[:, corners])) >= 0).any():
                total[:, has] += np.tensordot(_table(weights[:, corners], degree), series[:, places[has]], 1)
    return total
