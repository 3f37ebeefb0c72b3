"""The errors that no refinement lowers: those of the map of curved cells, and of the rounding of coordinates."""

import numpy as np

from ...arrays import EPSILON, Array
from ...domains.bend import Bend
from ...domains.domain import Domain
from ...domains.triangulation import Polytope
from ...functions.approximation.resolution import resolution
from ...refinement.loop import Ending
from ...spaces.piecewise.space import PiecewiseSpace
from .estimate import ErrorEstimate
from .task import Candidate

_CURVATURE_GAIN = 1000  # a plate feels the curvature of its edge; as measured on simply supported disks
_ROUNDINGS = 2  # of its coordinates, by which a curve is off; as measured on small holes far from the origin
_FELT = 2e-13  # of a cell's size; a smaller shift is within the usual rounding of a solve
_INWARDS = 0.8  # the part of the way from a cell's centre to its corners at which its slope is taken


def with_geometry(result: ErrorEstimate) -> tuple[ErrorEstimate, Ending | None]:
    """With the errors of its curved cells; and their cause, if they are the largest."""
    domain, ending = result.problem.domain, None
    if not isinstance(domain, Polytope) or not (bend := domain.triangulation.bend):
        return result, None
    misfit = _CURVATURE_GAIN * max(bend.error, EPSILON) if result.problem.order > 1 else bend.error
    for errors, cause in (misfit, Ending.GEOMETRY), (_from_rounding(result.candidate, bend), Ending.SMALL_CURVE):
        if (raised := result.at_least(errors)).error > result.error:
            result, ending = raised, cause
    return result, ending


def from_sampling(domain: Polytope) -> float:
    """Callables are sampled at rounded points, which counts where a domain is small beside its coordinates."""
    points = domain.triangulation.points
    return float(EPSILON / 2 * np.abs(points).max() / np.ptp(points, axis=0).max())


def is_far(domain: Domain) -> bool:
    """Whether the samples of a callable on cells that are kept may be noisier than the rounding of a solve."""
    return isinstance(domain, Polytope) and not resolution() and from_sampling(domain) > _FELT


def _from_rounding(candidate: Candidate, bend: Bend) -> Array | float:
    """A curve that is off by some distance changes a field by that times its gradient there."""
    base, norm, space = bend.base, candidate.method.norm, candidate.fields[0].space
    shifts = _ROUNDINGS * EPSILON * np.abs(base.points[base.cells[bend.curved]]).max(axis=(1, 2))
    is_felt = shifts > _FELT * base.diameters[bend.curved]
    if not norm.largest(is_felt.any()):
        return 0.0
    assert isinstance(space, PiecewiseSpace)
    cells, corners = bend.curved[is_felt], base.dim + 1
    points = base.points_at(cells[:, None], _INWARDS * np.eye(corners) + (1 - _INWARDS) / corners)
    owners, weights = space.domain.triangulation.locator.locate(points.reshape(-1, base.dim))
    is_held = (owners >= 0).reshape(-1, corners).all(axis=1)  # a rank may have only a part of a first cell
    changes = []
    for field in candidate.fields:
        values = space.evaluate_in(field.coefficients, owners.clip(0), weights).reshape(-1, corners)
        slopes = np.einsum("cj,cjx->cx", values, base.gradients[cells]) / _INWARDS
        sizes = np.hypot.reduce(np.abs(slopes), axis=1) * shifts[is_felt]
        changes.append(norm.largest(sizes.max(where=is_held, initial=0)))
    return candidate.relative(changes)
