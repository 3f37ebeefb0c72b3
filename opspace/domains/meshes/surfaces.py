"""Curving the cells of a mesh so that some of its edges and faces lie on surfaces, which are given by projections."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...arguments import as_array, format_numbers
from ...arrays import EPSILON, Array
from ...errors import DomainError, InvalidValueError
from ..triangulation import Triangulation, find_rows, unique_rows
from .blending import Curved, blended

Projection = Callable[[Array], Array]
"""Takes points in rows to the nearest ones of a surface or a curve."""

_DEGREES = {2: (8, 16, 24, 36), 3: (6, 10, 14, 18, 22)}  # by dimension; the last follows a sphere over 90 degrees
_EXACT = 2e-14  # of the size: about the rounding of a projection, as a fit magnifies it
_SNAP = 0.2  # of a point's shortest edge: a point that is farther from its surface is taken for a mistake
_CREASE = np.cos(np.radians(15))  # a flat facet that meets a surface at a smaller angle cannot keep its plane
_MOST_TURNS = 1000  # of alternating projections, which at that angle gain a digit in 30


class Surface(NamedTuple):
    """`rows` are the ascending point numbers of the sides, or of the edges, that lie on it."""

    name: str
    rows: Array
    project: Projection


def as_projection(function: Any, name: str) -> Projection:
    """From a user's function of the coordinates, which may take arrays or only numbers."""

    def project(points: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                found = np.transpose(np.broadcast_arrays(*function(*points.T.copy())))
                if found.shape == points.shape and np.allclose(
                    found[0], np.ravel(function(*points[0])), 1e-9, 1e-9 * np.abs(found).max()
                ):
                    return as_array(found, f"the points of the surface {name!r}", real=True)
            except Exception:  # whatever is truly wrong shows again point by point
                pass
            try:
                singly = [function(*point) for point in points.tolist()]
            except Exception as error:
                raise InvalidValueError(f"the projection onto the surface {name!r} failed: {error!r}") from error
        if (array := as_array(singly, f"the points of the surface {name!r}", real=True)).shape != points.shape:
            raise InvalidValueError(f"the projection onto the surface {name!r} must give {points.shape[1]} coordinates")
        return array

    return project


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
        names = [each.name for each in surfaces if far in each.rows]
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
    if bend is None:
        return straight
    bend.check()
    return bend.triangulation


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
        groups += _flat_neighbours(mesh, surfaces, rows, on_curves)
    return Curved(rows, partial(_projected, groups))


def _flat_neighbours(
    mesh: Triangulation, surfaces: Sequence[Surface], edges: Array, taken: Array
) -> list[tuple[Array, Projection]]:
    """An edge between a surface and a facet on none must stay in the plane of that."""
    facets, groups = Triangulation(mesh.points, mesh.facets), list[tuple[Array, Projection]]()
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
    is_rim = (is_curved[near] != is_curved[far]) & (np.abs(np.sum(normals[near] * normals[far], axis=1)) < _CREASE)
    is_rim &= ~np.isin(places, taken)
    if is_rim.any():
        flats, rims = np.where(is_curved[near], far, near)[is_rim], places[is_rim]
        normal, origin = normals[flats], mesh.points[edges[rims, 0]]

        def onto_planes(points: Array) -> Array:
            own = points.reshape(-1, len(rims), 3)
            return np.asarray(own - np.sum((own - origin) * normal, axis=2, keepdims=True) * normal).reshape(-1, 3)

        groups.append((rims, onto_planes))
    return groups


def _projected(groups: Sequence[tuple[Array, Projection]], weights: Array, points: Array) -> Array:
    """By each projection in turn, again and again for what lies on several."""
    points, groups = points.copy(), [each for each in groups if len(each[0])]
    counts = np.bincount(
        np.concatenate([np.zeros(0, dtype=int), *(own for own, _ in groups)]), minlength=points.shape[1]
    )
    for _ in range(_MOST_TURNS):
        before = points.copy()
        for own, project in groups:
            points[:, own] = project(points[:, own].reshape(-1, points.shape[2])).reshape(len(points), len(own), -1)
        groups = [each for each in groups if (counts[each[0]] > 1).any()]
        if not groups or np.abs(points - before).max() <= 4 * EPSILON * np.abs(points).max():
            break
    return points


def named_surfaces(given: Mapping[str, Any], boundaries: Mapping[str, Array]) -> list[Surface]:
    """From the `surfaces` of a `Mesh`."""
    for name, function in given.items():
        if name not in boundaries or not callable(function):
            raise DomainError(
                f"the surface {name!r} must be a callable, for one of the named boundaries {[*boundaries]}"
            )
    return [Surface(name, boundaries[name], as_projection(function, name)) for name, function in given.items()]
