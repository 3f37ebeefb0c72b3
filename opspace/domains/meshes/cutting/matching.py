"""Cutting cells until two parts of the boundary that are translates have matching facets.

In the plane their facets become the same. In space, those of the second come to lie within those of the first.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ....arguments import format_numbers
from ....arrays import Array
from ....errors import DomainError, UnsupportedProblemError
from ...cells import Boundary
from ...locator import Locator
from ...triangulation import Polytope, Triangulation, on_cells
from .overlay import crossings
from .splitting import split_at, with_points

Parts = Callable[[Polytope], tuple[Boundary, Boundary]]

_MOST_ROUNDS = 200  # each cuts every facet that still sticks out
_SAME = 1e-10  # of the size: points that are this near are taken for translates


def translation(first: Boundary, second: Boundary) -> Array:
    """The vector from one part to the other."""
    ends = [part.triangulation.points[part.triangulation.cells.ravel()] for part in (first, second)]
    return np.asarray(ends[1].min(axis=0) - ends[0].min(axis=0))


def holders(first: Boundary, second: Boundary) -> tuple[Array, Array]:
    """For each facet of the second: the one of the first in which its centre lies, and its corners moved there."""
    own, other = first.triangulation, second.triangulation
    corners = other.points[other.cells] - translation(first, second)
    return _index(own).locate(corners.mean(axis=1))[0], corners


def matched(domain: Polytope, pairs: Sequence[Parts]) -> Polytope:
    """A refinement in which each pair matches."""
    for parts in pairs:
        _check(*parts(domain))
    for step in range(_MOST_ROUNDS):
        before = domain
        for parts in pairs:
            # In space the first part takes the points of the second only at the start, or the cuts would never end.
            if domain.dim == 2 or step == 0:
                domain = _with_points_of(*parts(domain)[::-1])
            domain = _uncrossed(*parts(_with_points_of(*parts(domain))))
        if domain is before:
            return domain
    raise UnsupportedProblemError(f"the cells of {domain!r} could not be cut to match across its periodic parts")


def _check(first: Boundary, second: Boundary) -> None:
    if first.triangulation.metric or second.triangulation.metric:
        raise UnsupportedProblemError("the parts that Periodic joins must be flat")
    for one, other in (first, second), (second, first):
        corners = holders(one, other)[1]
        points = np.vstack([corners.mean(axis=1), *corners])
        for stray in points[_index(one.triangulation).locate(points)[0] < 0][:1]:
            raise DomainError(
                f"the parts that Periodic joins are not translates: the point "
                f"{format_numbers(stray + translation(one, other))} "
                f"of one has no partner at {format_numbers(stray)} on the other"
            )
    if (np.sum(first.normals[0][holders(first, second)[0]] * second.normals[0], axis=1) > 0).any():
        raise DomainError("the parts that Periodic joins must face each other across the domain")


def _index(sides: Triangulation) -> Locator:
    """With room for the rounding of a translation."""
    return Locator(sides.points[sides.cells], sides.gradients, 64 * sides.slack)


def _with_points_of(source: Boundary, target: Boundary) -> Polytope:
    domain, mesh = target.parent, target.parent.triangulation
    points = mesh.points[np.unique(source.triangulation.cells)] + translation(source, target)
    facets, weights = _index(target.triangulation).locate(points)
    weights = np.where(weights < np.maximum(_SAME, 64 * target.triangulation.slack[facets, None]), 0, weights)
    is_new = np.count_nonzero(weights, axis=1) > 1
    places = np.einsum(
        "pj,pjx->px", weights / weights.sum(axis=1, keepdims=True), mesh.points[target.triangulation.cells[facets]]
    )
    cut: Polytope = on_cells(domain, with_points(mesh, places[is_new])) if is_new.any() else domain
    return cut


def _uncrossed(first: Boundary, second: Boundary) -> Polytope:
    """With one cut in each facet of the second that reaches across a side of the first's."""
    domain, own, (owners, corners) = first.parent, first.triangulation, holders(first, second)
    loose = np.flatnonzero(
        own.barycentric(corners, owners[:, None]).min(axis=(1, 2)) < -np.maximum(_SAME, 256 * own.slack[owners])
    )
    if not len(loose):
        return domain
    pairs, fractions, _ = crossings(own, corners[loose], owners[loose], np.full((len(loose), 2), -1))
    mesh, edges = domain.triangulation, np.take_along_axis(second.triangulation.cells[loose], pairs, axis=1)
    cut: Polytope = on_cells(domain, split_at(mesh, edges, fractions))
    return cut
