"""Curving the cells of a mesh so that some of its edges and faces lie on surfaces, which are given by projections."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....arguments import format_numbers
from ....arrays import EPSILON, Array
from ....errors import DomainError, InvalidValueError, MeshWarning, NonFiniteError, warn
from ...bend import Bend
from ...callables import call_for_points
from ...triangulation import Triangulation, find_rows, unique_rows
from .blending import Curved, blended

Projection = Callable[[Array], Array]
"""Takes points in rows to the nearest ones of a surface or a curve."""
Group = tuple[Array, Projection]
"""The numbers of some points, edges or faces, and what they lie on."""

_DEGREES = {2: (8, 16, 24, 36), 3: (6, 10, 14, 18, 22)}  # by dimension; the last follows a sphere over 90 degrees
_EXACT = 2e-14  # of the size: about the rounding of a projection, as a fit magnifies it
_SNAP = 0.2  # of a point's shortest edge: a point that is farther from its surface is taken for a mistake
_CREASE = np.cos(np.radians(15))  # a facet that meets a surface at a larger angle is no part of it
_MOST_TURNS = 200  # of alternating projections
_MOST_REPEATS = 8  # of a projection that is not exact
_SETTLED = 1e-7  # of the size: a projection that still moves its results by more has no surface
_APART = 1e-5  # of the size: surfaces with a wider gap do not meet, even by the tolerances of a CAD model
_ROUGH = 1e-6  # of the size: a larger misfit is warned of


class Surface(NamedTuple):
    """`rows` are the ascending point numbers of the sides, or of the edges, that lie on it."""

    name: str
    rows: Array
    project: Projection


def as_projection(function: Any, name: str) -> Projection:
    """From a user's function of the coordinates. One that only comes nearer to the surface is repeated."""
    what = f"the projection onto the surface {name!r}"

    def project(points: Array) -> Array:
        found = _called(function, points, what)
        for _ in range(_MOST_REPEATS):
            found, before = _called(function, found, what), found
            moves = np.abs(found - before).max(axis=1) / np.abs(points).max()
            if moves.max() <= _EXACT:
                break
        if moves.max() > _SETTLED:
            start, end = (format_numbers(each[moves.argmax()]) for each in (before, found))
            raise InvalidValueError(f"{what} must leave its own results in place, but it takes {start} on to {end}")
        return found

    return project


def _called(function: Any, points: Array, what: str) -> Array:
    array = call_for_points(function, points, points.shape[1], what)
    for point in points[~np.isfinite(array).all(axis=1)][:1]:
        raise NonFiniteError(f"{what} is NaN or infinite at {format_numbers(point)}")
    return array


def on_surfaces(mesh: Triangulation, surfaces: Sequence[Surface]) -> Triangulation:
    """With points that were moved onto the surfaces, and cells that follow those. Edges of two follow both."""
    tables = [_members(mesh, surfaces, size) for size in range(1, mesh.dim + 1)]
    (numbers, placed), points = tables[0], mesh.points.copy()
    points[numbers[:, 0]] = placed(np.ones((1, 1)), points[numbers.T])[0]
    shortest, size = np.full(len(points), np.inf), np.ptp(points, axis=0).max()
    edges = mesh.entities(2)[0]
    np.minimum.at(shortest, edges, np.linalg.norm(np.diff(mesh.points[edges], axis=1), axis=2))
    moves = np.linalg.norm(points - mesh.points, axis=1)
    for far in np.flatnonzero(moves > _SNAP * shortest)[:1]:
        names = _names(surfaces, np.array([far]))
        raise DomainError(
            f"the point {format_numbers(mesh.points[far])} is {moves[far]:.3g} away from its surface {names}"
        )
    straight = Triangulation(np.where(moves[:, None] > 4 * EPSILON * size, points, mesh.points), mesh.cells)
    before = np.inf
    for degree in _DEGREES[mesh.dim]:
        bend, misses = blended(straight, tables[1:], degree)
        error = max(each.max(initial=0) for each in misses) / np.abs(points).max()
        if error <= _EXACT or error > before / 3:
            break
        before = error
    if bend is not None:
        _check(bend, surfaces)
    miss, row = max(
        ((each.max(), table.rows[each.argmax()]) for each, table in zip(misses, tables[1:], strict=True) if len(each)),
        key=lambda pair: pair[0],
    )
    if miss > _ROUGH * size:
        warn(
            f"the cells miss the surface {_names(surfaces, row)} by {miss:.2g} near "
            f"{format_numbers(points[row].mean(axis=0))}: it or its projection is not smooth there, or they are too "
            "large. A corner of the surface needs a point of the mesh.",
            MeshWarning,
        )
    return straight if bend is None else bend.triangulation


def _check(bend: Bend, surfaces: Sequence[Surface]) -> None:
    """Smaller cells do not help one that is flattened between two of its own sides."""
    try:
        bend.check()
    except DomainError as error:
        determinants = bend.determinants()[0].min(axis=0)
        cell = bend.base.cells[bend.curved[determinants.argmin()]]
        sides = [each.rows for each in surfaces if each.rows.shape[1] == bend.base.dim]
        if sum(np.isin(rows, cell).all(axis=1).sum() for rows in sides) < 2:
            raise
        raise DomainError(
            f"{error} It has more than one side on a surface: where those meet with no corner, they need a cell each."
        ) from None


def _members(mesh: Triangulation, surfaces: Sequence[Surface], size: int) -> Curved:
    """The points, edges or faces on any surface. One that is on a curve follows that alone."""
    own = {
        place: Triangulation(mesh.points, each.rows).entities(size)[0]
        for place, each in enumerate(surfaces)
        if each.rows.shape[1] >= size
    }
    rows = unique_rows(np.vstack([np.zeros((0, size), dtype=int), *own.values()]))[0]
    members = {place: find_rows(rows, each) for place, each in own.items()}
    on_curves = np.concatenate(
        [[], *(each for place, each in members.items() if surfaces[place].rows.shape[1] < mesh.dim)]
    )
    groups = [
        (each if surfaces[place].rows.shape[1] < mesh.dim else np.setdiff1d(each, on_curves), surfaces[place].project)
        for place, each in members.items()
    ]
    if size == 2 < mesh.dim:
        groups.append(_flat_neighbours(mesh, surfaces, groups, rows, on_curves))
    return Curved(rows, partial(_projected, surfaces, rows, groups, np.ptp(mesh.points, axis=0).max()))


def _flat_neighbours(
    mesh: Triangulation, surfaces: Sequence[Surface], groups: Sequence[Group], edges: Array, taken: Array
) -> Group:
    """An edge between a surface and a facet on none must stay in the plane of that."""
    facets = Triangulation(mesh.points, mesh.facets)
    is_curved = (
        find_rows(
            np.vstack([each.rows for each in surfaces if each.rows.shape[1] == 3] or [mesh.facets[:0]]), mesh.facets
        )
        >= 0
    )
    normals = mesh.gradients[mesh.facet_cells, mesh.facet_sides]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    (near, sides), (far, _) = facets.interfaces
    places = find_rows(edges, facets.sides(near, sides))
    cosines = np.sum(normals[near] * normals[far], axis=1)
    is_level = ~is_curved[near] & ~is_curved[far] & (cosines > 1 - 1e-12)
    is_rim = (is_curved[near] != is_curved[far]) & ~np.isin(places, taken)
    flats, rims, is_kept = np.where(is_curved[near], far, near)[is_rim], places[is_rim], cosines[is_rim] < _CREASE
    # At a shallow angle the facet may be more of the same surface, left unnamed. It counts as flat if a neighbour is
    # in its plane, and that plane cuts the surface along the edge.
    if (is_tried := ~is_kept & np.isin(flats, [near[is_level], far[is_level]])).any():
        starts, ends = mesh.points[edges].swapaxes(0, 1)
        planes = rims[is_tried], partial(_onto_planes, starts[rims[is_tried]], normals[flats[is_tried]])
        own = [(np.intersect1d(each, planes[0]), project) for each, project in groups]
        found, gaps = _alternated([*own, planes], (starts + (ends - starts) / 4)[None])
        lengths = np.linalg.norm(ends - starts, axis=1)
        shares = np.vecdot(found[0] - starts, ends - starts) / lengths**2
        is_kept |= is_tried & ((np.abs(shares - 0.25) < 0.15) & (gaps[0] < _SETTLED * lengths))[rims]
    return rims[is_kept], partial(_onto_planes, mesh.points[edges[rims[is_kept], 0]], normals[flats[is_kept]])


def _onto_planes(origins: Array, normals: Array, points: Array) -> Array:
    own = points.reshape(-1, *origins.shape)
    return np.asarray(own - np.vecdot(own - origins, normals)[..., None] * normals).reshape(-1, 3)


def _projected(
    surfaces: Sequence[Surface], rows: Array, groups: Sequence[Group], size: float, weights: Array, points: Array
) -> Array:
    found, gaps = _alternated(groups, points)
    if gaps.max(initial=0) > _APART * size:
        place = np.unravel_index(gaps.argmax(), gaps.shape)
        names = _names(surfaces, rows[place[1]])
        raise DomainError(
            f"the surfaces {names}{' and the flat facet beside it' * (len(names) < 2)} do not meet near "
            f"{format_numbers(points[place])}: they stay {gaps[place]:.3g} apart"
        )
    return found


def _alternated(groups: Sequence[Group], points: Array) -> tuple[Array, Array]:
    """By each projection in turn, again and again for what lies on several; and how far apart those then stay."""
    points, groups = points.copy(), [each for each in groups if len(each[0])]
    members = np.concatenate([np.zeros(0, dtype=int), *(own for own, _ in groups)])
    is_shared = np.bincount(members, minlength=points.shape[1]) > 1
    steps = np.zeros(points.shape)
    for turn in range(_MOST_TURNS):
        before, gaps = points.copy(), np.zeros(points.shape[:2])
        for own, project in groups:
            found = project(points[:, own].reshape(-1, points.shape[2])).reshape(len(points), len(own), -1)
            gaps[:, own] = np.maximum(gaps[:, own], np.linalg.norm(found - points[:, own], axis=2) * is_shared[own])
            points[:, own] = found
        groups = [each for each in groups if is_shared[each[0]].any()]
        steps, earlier, noise = points - before, steps, 4 * EPSILON * np.abs(points).max(initial=0)
        if not groups or np.abs(steps).max() <= noise:
            break
        if turn % 4 == 3 and turn < _MOST_TURNS - 4:
            # Where surfaces meet at a small angle the steps shrink slowly, as a geometric series, which is summed.
            lengths = np.linalg.norm([steps, earlier], axis=3, keepdims=True)
            is_slow = (lengths[0] > 100 * noise) & (lengths[0] < 0.9999 * lengths[1]) & is_shared[:, None]
            points += steps * np.divide(lengths[0], lengths[1] - lengths[0], out=0 * lengths[0], where=is_slow)
    return points, gaps


def _names(surfaces: Sequence[Surface], row: Array) -> list[str]:
    """Those of the surfaces that have this point, edge or face."""
    return [each.name for each in surfaces if (np.isin(each.rows, row).sum(axis=1) == len(row)).any()]


def named_surfaces(given: Mapping[str, Any], boundaries: Mapping[str, Array]) -> list[Surface]:
    """From the `surfaces` of a `Mesh`."""
    for name, function in given.items():
        if name not in boundaries or not callable(function):
            raise DomainError(
                f"the surface {name!r} must be a callable, for one of the named boundaries {[*boundaries]}"
            )
    return [Surface(name, boundaries[name], as_projection(function, name)) for name, function in given.items()]
