"""Curving a mesh by the polynomials through the nodes that a file gives its cells."""

from itertools import combinations

import numpy as np

from ...arguments import format_numbers
from ...arrays import Array
from ...domains.bend import Bend
from ...domains.meshes.curving.cell_maps import (
    CORNERS,
    Division,
    Shifts,
    allowed_offset,
    interpolation,
    lattice,
    shifts_of,
)
from ...domains.simplex import reference_simplex
from ...errors import FormatError
from .contents import EDGES, Contents, CurvedBlock

_SEAM = 1e-9  # of a cell's size
_HIGHEST_ORDER = 10


def curves_of(contents: Contents, division: Division, rounding: Array) -> list[Shifts]:
    """How far the nodes take each cell from the map through its corners. Nothing if every side is straight."""
    dim, points = division.mesh.dim, contents.points
    blocks = [each for each in contents.curved if each.shape.dim == dim]
    for block in blocks:
        if block.nodes.min() < 0:
            raise FormatError(f"a {block.name} refers to a node that is missing from the file")
        _check_flat(points, block.nodes, dim, rounding)
    if dim == 1:  # the inner nodes of an interval cannot change its shape
        return []
    for side in (each for each in contents.curved if each.shape.dim == dim - 1 and not blocks):
        if not _are_straight(side, *_arms(side, points, rounding)):
            contents.notes.append(f"its sides of type {side.name} were straightened, as its cells are")
    found, is_in_place, is_curved = [], np.zeros(len(points), dtype=bool), False
    for block in blocks:
        (shape, _, count, _), nodes = block.shape, block.nodes
        arms, allowed = _arms(block, points[:, :dim], rounding[:, :dim])
        if (layout := block.layout) is None:
            if _are_straight(block, arms, allowed):
                continue
            raise FormatError(
                f"its cells of type {block.name} are curved, and opspace does not know the order or the meaning of "
                "their nodes in this format"
            )
        weights = interpolation(shape, CORNERS[shape], layout / layout.max())
        offsets = arms[:, : len(layout)] - weights @ arms[:, :count]
        # Each node is judged once for all its cells, so that they agree on what they share.
        is_in_place[nodes[:, : len(layout)][is_near := (np.abs(offsets) <= allowed).all(axis=2)]] = True
        is_curved = is_curved or not (is_near.all() or _only_slide(arms, weights, offsets, allowed))
        found.append((block, layout, offsets))
    curves = []
    for block, layout, offsets in found * is_curved:
        offsets[is_in_place[block.nodes[:, : len(layout)]]] = 0
        is_moved = offsets.any(axis=(1, 2))
        corners = np.sort(block.nodes[is_moved, : block.shape.corners], axis=1)
        for row in corners[~np.diff(corners, axis=1).all(axis=1)][:1]:
            where = format_numbers(points[row[0], :dim])
            raise FormatError(f"the curved {block.name} at {where} is collapsed: it has a corner twice")
        curves.append(shifts_of(division, block.shape.name, layout, block.cells[is_moved], offsets[is_moved]))
    return curves


def _arms(block: CurvedBlock, points: Array, rounding: Array) -> tuple[Array, Array]:
    """From the first node of each cell to all of them; and how far those may be from a straight cell."""
    arms = points[block.nodes] - points[block.nodes[:, :1]]
    sizes = np.ptp(arms, axis=1).max(axis=1)[:, None, None]
    return arms, allowed_offset(rounding[block.nodes].max(axis=1, keepdims=True), sizes)


def _only_slide(arms: Array, weights: Array, offsets: Array, allowed: Array) -> bool:
    """Whether each node stays in the line or plane of its edge or face, as one at a quarter of an edge does."""
    for node, own in enumerate(map(np.flatnonzero, np.abs(weights) > 1e-9)):
        if 1 < len(own) < weights.shape[1]:
            axes = np.linalg.qr((arms[:, own[1:3]] - arms[:, own[:1]]).mT)[0]
            across = offsets[:, [node]] - offsets[:, [node]] @ axes @ axes.mT
            if (np.linalg.norm(across, axis=2) > np.linalg.norm(allowed, axis=2)).any():
                return False
    return True


def _are_straight(block: CurvedBlock, arms: Array, allowed: Array) -> bool:
    """Nodes in an unknown order can still be seen to stand where those of a straight cell would."""
    shape, _, count, order = block.shape
    highest = min(1 + (arms.shape[1] - count) // EDGES[shape], _HIGHEST_ORDER)
    places = [lattice(shape, n) / n for n in range(1, highest + 1)]
    places += [np.array([*combinations(CORNERS[shape], n)]).mean(axis=1) for n in (min(count, 3), min(count, 4), count)]
    weights, corners = interpolation(shape, CORNERS[shape], np.vstack(places)), arms[:, list(order or range(count))]
    # The largest cell tells the places, since rounding blurs them least there.
    cell = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).sum(axis=(1, 2)).argmax()
    nearest = np.linalg.norm(arms[cell, :, None] - weights @ corners[cell], axis=2).argmin(axis=1)
    return bool((np.abs(arms - weights[nearest] @ corners) <= allowed).all())


def _check_flat(points: Array, nodes: Array, dim: int, rounding: Array) -> None:
    own = points[nodes]
    allowed = allowed_offset(rounding[nodes, dim:], np.ptp(own, axis=1).max(axis=1)[:, None, None])
    for node in nodes[(np.abs(own - own[:, :1])[..., dim:] > allowed).any(axis=2)][:1]:
        flat = "line along the x axis" if dim == 1 else "plane of constant z"
        raise FormatError(f"its curved cells leave their {flat}, at the node {format_numbers(points[node])}")


def check_seams(bend: Bend) -> None:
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
