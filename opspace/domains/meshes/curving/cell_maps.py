"""The isoparametric map of a cell of any shape, as series on the simplices into which that cell was divided.

A *layout* has a row of whole numbers for each node of a cell: its reference coordinates times the order. The corners
come first. The pyramid's rational functions are those of Bergot, Cohen and Durufle, which are polynomials on its faces.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ....arrays import Array
from ....limits import check_memory
from ...bend import Bend
from ...simplex import reference_simplex
from ...triangulation import Triangulation

_TRIANGLE, _SQUARE = [(0, 0), (1, 0), (0, 1)], [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNERS = {
    "line": np.array([(0,), (1,)]),
    "triangle": np.array(_TRIANGLE),
    "quad": np.array(_SQUARE),
    "tetra": np.eye(4, 3, -1, dtype=int),
    "pyramid": np.array([*((x, y, 0) for x, y in _SQUARE), (0, 0, 1)]),
    "wedge": np.array([(x, y, z) for z in (0, 1) for x, y in _TRIANGLE]),
    "hexahedron": np.array([(x, y, z) for z in (0, 1) for x, y in _SQUARE]),
}
# The total degree of a map, for each of its orders.
_DEGREES = {"line": 1, "triangle": 1, "tetra": 1, "quad": 2, "pyramid": 2, "wedge": 2, "hexahedron": 3}
_LEAST_BEND = 1e-11  # of a cell's size: mesh generators place the nodes of a straight side no better
_MOST_ROUNDING = 1e-3  # of a cell's size: a larger offset is meant, however few digits the coordinates have

Shifts = tuple[Array, Array]
"""The numbers of some simplices, and the series that move their points, as in `Bend`."""


class Division(NamedTuple):
    """The `table` has the corners of cells among the points of the `mesh`, whose simplex i is of cell `origins[i]`."""

    mesh: Triangulation
    table: Array
    origins: Array


def allowed_offset(rounding: Array, sizes: Array) -> Array:
    """How far a node may be from a straight cell of this size, and still count as lying on it."""
    return np.asarray(np.minimum(1.01 * rounding + _LEAST_BEND * sizes, _MOST_ROUNDING * sizes))


def lattice(shape: str, order: int) -> Array:
    """The nodes of a complete cell, in no particular order. As exponents, they also give its polynomials."""
    nodes = np.array([*product(range(order + 1), repeat=CORNERS[shape].shape[1])])
    if shape == "pyramid":
        return np.asarray(nodes[nodes[:, :2].max(axis=1) + nodes[:, 2] <= order])
    summed = {"triangle": 2, "wedge": 2, "tetra": 3}.get(shape, 1)
    return np.asarray(nodes[nodes[:, :summed].sum(axis=1) <= order])


def interpolation(shape: str, layout: Array, at: Array) -> Array:
    """The matrix from values at the nodes to values at some points of the reference cell."""
    order, dim = int(layout.max()), layout.shape[1]
    powers = lattice(shape, order)
    if len(powers) > len(layout):  # a serendipity cell, with nodes on its edges alone
        factors = np.column_stack([powers[:, :2].sum(axis=1), powers[:, 2]]) if shape == "wedge" else powers
        powers = powers[(factors > 1).sum(axis=1) <= 1]

    def basis(points: Array) -> Array:
        if _DEGREES[shape] == 1:
            return reference_simplex(dim).space.basis(points, order, (0,) * dim)
        if shape == "pyramid":
            heights = (1 - points[:, 2:]).clip(1e-30)
            return np.asarray((points[:, None] ** powers).prod(axis=2) / heights ** powers[:, :2].min(axis=1))
        return np.asarray(legvander(2 * points - 1, order)[:, range(dim), powers].prod(axis=2))

    return np.asarray(np.linalg.solve(basis(layout / order).T, basis(at).T).T)


def shifts_of(division: Division, shape: str, layout: Array, cells: Array, values: Array) -> Shifts:
    """The interpolant of `values[i]` at the nodes of `cells[i]`, less its linear part on each simplex."""
    (mesh, table, origins), corners = division, CORNERS[shape]
    space, degree = reference_simplex(mesh.dim).space, _DEGREES[shape] * int(layout.max())
    places, grid = np.full(len(table), -1), space.quadrature(degree)
    places[cells] = np.arange(len(cells))
    own = np.flatnonzero(places[origins] >= 0)
    check_memory("the curved cells", 32 * mesh.dim * len(own) * len(grid.weights_of_corners))
    # A point of a simplex that is no corner of its cell is the centre of that.
    is_corner = mesh.cells[own, :, None] == table[origins[own], None, : len(corners)]
    patterns = np.where(is_corner.any(axis=2), is_corner.argmax(axis=2), len(corners))
    patterns, numbers = np.unique(patterns, axis=0, return_inverse=True)
    vertices, weights, onward = np.vstack([corners, corners.mean(axis=0)]), grid.weights_of_corners, None
    if shape == "pyramid":  # interpolation makes a polynomial of its map, and changes none of its faces
        nodes = lattice("tetra", degree)
        onward = interpolation("tetra", nodes, weights[:, :-1])
        weights = np.column_stack([nodes, degree - nodes.sum(axis=1)]) / degree
    series = np.zeros((space.dimension(degree), len(own), mesh.dim))
    for number, ends in enumerate(vertices[patterns]):
        matrix = interpolation(shape, layout, weights @ ends) - weights @ interpolation(shape, layout, ends)
        matrix = space.project((matrix if onward is None else onward @ matrix).reshape(*grid.shape, -1), grid, degree)
        is_alike = numbers.ravel() == number
        series[:, is_alike] = (matrix @ values[places[origins[own[is_alike]]]]).swapaxes(0, 1)
    return own, series


def summed(mesh: Triangulation, parts: Sequence[Shifts], error: float = 0.0) -> Bend | None:
    """The map that makes all these shifts; None if they are only rounding."""
    if not (parts := [part for part in parts if len(part[0])]):
        return None
    cells = np.unique(np.concatenate([own for own, _ in parts]))
    total = np.zeros((max(len(series) for _, series in parts), len(cells), mesh.dim))
    for own, series in parts:
        total[: len(series), np.searchsorted(cells, own)] += series
    return Bend.of(mesh, cells, total, error)
