"""Curving a mesh by the polynomials through the nodes that a file gives its cells."""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from ...arguments import format_numbers
from ...arrays import Array
from ...domains.bend import Bend
from ...domains.simplex import reference_simplex
from ...domains.triangulation import Triangulation
from ...errors import FormatError
from ...limits import check_memory
from .contents import Contents, CurvedBlock
from .rounding import rounding_of

_LEAST_BEND = 1e-11  # of a cell's size: mesh generators place the nodes of a straight side no better
_MOST_ROUNDING = 1e-3  # of a cell's size: a larger offset is meant, however few digits the file has
_SEAM = 1e-9  # of a cell's size


def bend_of(contents: Contents, straight: Triangulation, corners: Array, origins: Array) -> Bend | None:
    """Cell i has the `corners[i]` among the file's points, and is all or half of the file's cell `origins[i]`."""
    dim, points = straight.dim, contents.points
    blocks = [each for each in contents.curved if each.shape.dim == dim]
    for block in (each for each in blocks if each.nodes.min() < 0):
        raise FormatError(f"a {block.name} refers to a node that is missing from the file")
    rounding = rounding_of(points)
    if dim == 1:  # the inner nodes of an interval cannot change its shape
        for block in blocks:
            _check_flat(points, block.nodes, dim, rounding)
        return None
    layouts = [_layout(block) for block in blocks]
    offsets, is_straight = [], np.zeros(len(points), dtype=bool)
    for block, layout in zip(blocks, layouts, strict=True):
        _check_flat(points, block.nodes, dim, rounding)
        arms, count = points[block.nodes, :dim] - points[block.nodes[:, :1], :dim], block.shape.corners
        offsets.append(arms - _interpolation(layout[:count] // layout.max(), layout / layout.max()) @ arms[:, :count])
        sizes = np.ptp(arms, axis=1).max(axis=1)[:, None, None]
        noise = 1.01 * rounding[block.nodes, :dim].max(axis=1, keepdims=True) + _LEAST_BEND * sizes
        # Each node is judged once for all its cells, so that they agree on what they share.
        is_straight[block.nodes[(np.abs(offsets[-1]) <= np.minimum(noise, _MOST_ROUNDING * sizes)).all(axis=2)]] = True
    if is_straight[np.concatenate([np.zeros(0, dtype=int), *(block.nodes.ravel() for block in blocks)])].all():
        return None

    space, cells, series = reference_simplex(dim).space, [], []
    degree = max(
        int(layout.max()) * (1 if block.shape.corners == dim + 1 else 2)
        for block, layout in zip(blocks, layouts, strict=True)
    )
    grid = space.quadrature(degree)
    for block, layout, offset in zip(blocks, layouts, offsets, strict=True):
        offset[is_straight[block.nodes]] = 0
        places, count = np.full(contents.count, -1), block.shape.corners
        places[block.cells] = np.where(offset.any(axis=(1, 2)), np.arange(len(offset)), -1)
        own = np.flatnonzero(places[origins] >= 0)
        check_memory("the curved cells", 32 * dim * len(own) * len(grid.weights_of_corners))
        is_corner = corners[own, :, None] == block.nodes[places[origins[own]], None, :count]
        for place in np.flatnonzero((is_corner.sum(axis=2) > 1).any(axis=1))[:1]:
            where = format_numbers(points[corners[own[place], 0], :dim])
            raise FormatError(f"the curved {block.name} at {where} is collapsed: it has a corner twice")
        patterns, numbers = np.unique(is_corner.argmax(axis=2), axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            cells.append(alike := own[numbers.ravel() == number])
            rows, unit = places[origins[alike]], layout[:count] // layout.max()
            values = _interpolation(layout, at := grid.weights_of_corners @ unit[pattern]) @ offset[rows]
            if count > dim + 1:  # the offsets of a quadrilateral are from its bilinear map
                twist = _interpolation(unit, at) - grid.weights_of_corners @ np.eye(count)[pattern]
                ends = points[block.nodes[rows, :count], :dim]
                values += twist @ (ends - ends[:, :1])
            series.append(space.project(values.swapaxes(0, 1).reshape(*grid.shape, len(alike), dim), grid, degree))
    if not cells:
        return None
    order = np.argsort(joined := np.concatenate(cells))
    if bend := Bend.of(straight, joined[order], np.concatenate(series, axis=1)[:, order]):
        _check_seams(bend)
        bend.check()
    return bend


def _layout(block: CurvedBlock) -> Array:
    if block.layout is not None:
        return block.layout
    cause = (
        "the order or the meaning of their nodes is not known for this format, or they are incomplete"
        if block.shape.name in ("triangle", "quad", "tetra")
        else "the only solids that can be curved are tetrahedra"
    )
    raise FormatError(
        f"its cells of type {block.name} cannot be read as curved: {cause}. Without curved=True they are straightened"
    )


def _interpolation(layout: Array, at: Array) -> Array:
    """The matrix from values at the nodes to values at some points of the reference cell."""
    order, dim = int(layout.max()), layout.shape[1]
    powers = np.array([*product(range(order + 1), repeat=dim)])
    if layout.sum(axis=1).max() == order:
        space = reference_simplex(dim).space
        tables = [space.basis(each, order, (0,) * dim) for each in (layout / order, at)]
    else:
        powers = powers if len(powers) == len(layout) else powers[powers.min(axis=1) <= 1]  # no nodes inside
        tables = [legvander(2 * each - 1, order)[:, range(dim), powers].prod(axis=2) for each in (layout / order, at)]
    return np.asarray(np.linalg.solve(tables[0].T, tables[1].T).T)


def _check_flat(points: Array, nodes: Array, dim: int, rounding: Array) -> None:
    own = points[nodes]
    noise = rounding[nodes, dim:] + _LEAST_BEND * np.ptp(own, axis=1).max(axis=1)[:, None, None]
    heights, most = np.abs(own - own[:, :1])[..., dim:], _MOST_ROUNDING * np.ptp(own, axis=1).max(axis=1)[:, None, None]
    for node in nodes[(heights > np.minimum(noise, most)).any(axis=2)][:1]:
        flat = "line along the x axis" if dim == 1 else "plane of constant z"
        raise FormatError(f"its curved cells leave their {flat}, at the node {format_numbers(points[node])}")


def _check_seams(bend: Bend) -> None:
    """Neighbours may have different orders, or different nodes between the same corners."""
    base, degree = bend.base, bend.space.degree_of(len(bend.shifts))
    (near, near_sides), (far, far_sides) = base.interfaces
    chosen = np.flatnonzero((bend.places[near] >= 0) | (bend.places[far] >= 0))
    weights = reference_simplex(base.dim - 1).space.quadrature(degree).weights_of_corners
    gaps = np.zeros((len(weights), len(chosen), base.dim))
    for side in range(base.dim + 1):
        table = bend.space.basis(np.insert(weights, side, 0, axis=1)[:, :-1], degree, (0,) * base.dim)
        for sign, cells, sides in (1, near[chosen], near_sides[chosen]), (-1, far[chosen], far_sides[chosen]):
            is_own = (sides == side) & (bend.places[cells] >= 0)
            gaps[:, is_own] += sign * np.tensordot(table, bend.shifts[:, bend.places[cells[is_own]]], 1)
    allowed = base.diameters[near[chosen]] * (_SEAM + 100 * base.rounding[near[chosen]])
    for seam in chosen[np.abs(gaps).max(axis=(0, 2)) > allowed][:1]:
        ends = base.points[base.sides(near[[seam]], near_sides[[seam]])[0]]
        raise FormatError(
            f"the mesh is non-conforming: cells {near[seam]} and {far[seam]} curve their common side, at "
            f"{' - '.join(map(format_numbers, ends))}, in different ways"
        )
