"""Series for a function on cells where it has a pole, which have the right integrals against polynomials.

Such a series is nowhere near the function's values. But to integrate a form exactly with it is to apply a rule of
quadrature to the whole integrand, in which the modes may cancel the pole. No rule here touches the sides of a cell.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import EPSILON, Array
from ..domains.simplex import reference_simplex
from ..polynomials.gauss import gauss_jacobi
from ..spaces.sampler import GridSampler

_CAP = 1e9  # times its median on a cell, at degree 30. It grows with the degree as 1 / r^2 does, which stays below it.
_RATIO = 4.0  # of the widths of successive panels
_PANEL_POINTS = 16  # beyond those for the polynomial; on such a panel they integrate any power to rounding
_DIVERGENT = 0.95  # the ratio of the integrals on two panels; it is one for 1 / x


def series_at_poles(values: Callable[..., Array], is_pole: Array, corners: Array, degree: int) -> Array:
    """A column for each cell, where `is_pole[j, c]` marks corner j of cell c, which lies at `corners[c, j]`.

    `values(points, cells)` takes points with the axes [point, cell, coordinate].
    """
    dim, cells = len(is_pole) - 1, np.arange(len(corners))
    space = reference_simplex(dim).space

    def at(weights: Array, chosen: Array) -> Array:
        return _capped(values(np.einsum("jp,cjx->pcx", weights, corners[chosen]), chosen), degree)

    sampler = GridSampler(space, grid := space.quadrature(degree))
    parts = np.reshape(grid.coordinates, (dim, -1))
    table = sampler.project(at(np.vstack([parts, 1 - parts.sum(axis=0)]), cells), space.dimension(degree))
    for corner in range(3) if dim == 2 else ():
        if len(chosen := np.flatnonzero(is_pole[corner] & (is_pole.sum(axis=0) == 1))):
            places, weights = _duffy(corner, 3 * degree // 4 + 4)
            basis = space.basis(places[:2].T, degree, (0, 0))
            table[:, chosen] = basis.T @ (weights[:, None] * at(places, chosen)) / space.mean_squares(degree)[:, None]
    for cell in cells if dim == 1 else ():
        if (series := _by_panels(partial(values, cells=cells[cell, None]), corners[cell, :, 0], degree)) is not None:
            table[:, cell] = series
    return table


def _capped(values: Array, degree: int) -> Array:
    """At a pole as steep as 1 / r^12, the rounding of the greatest values would swamp the rest of the cell."""
    caps = _CAP * (degree / 30) ** 4 * np.median(sizes := np.abs(values), axis=0)
    return np.asarray(values * np.divide(caps, sizes, out=np.ones(sizes.shape), where=(sizes > caps) & (caps > 0)))


def _duffy(corner: int, count: int) -> tuple[Array, Array]:
    """The barycentric points and weights of Duffy's rule on a triangle, whose Jacobian cancels 1 / r at a corner."""
    rule = gauss_jacobi(count, 0.0, 0.0)
    radii, turns = (each.ravel() for each in np.meshgrid(rule.nodes, rule.nodes))
    weights = radii * np.outer(rule.weights, rule.weights).ravel()
    return np.roll([1 - radii, radii * turns, radii * (1 - turns)], corner, axis=0), weights / weights.sum()


def _by_panels(values: Callable[[Array], Array], ends: Array, degree: int) -> Array | None:
    """The true series on an interval with poles at its `ends`; None unless those are integrable by themselves.

    Panels shrink geometrically towards each end, so their integrals end as a geometric series, whose rest is summed.
    """
    rule, space = gauss_jacobi(degree // 2 + _PANEL_POINTS, 0.0, 0.0), reference_simplex(1).space
    places, masses = [], []
    for side, (end, other) in enumerate([ends[::-1], ends]):  # the last corner is the origin of the reference cell
        least = max(np.sqrt(EPSILON * abs(end / (other - end))) * 30 / degree, 1e-20)
        edges = 0.5 / _RATIO ** np.arange(max(3, int(np.log(least) / -np.log(_RATIO))) + 1)[:, None]
        nodes = edges[1:] + (widths := edges[:-1] - edges[1:]) * rule.nodes
        parts = values((end + nodes * (other - end)).reshape(-1, 1, 1)).reshape(nodes.shape)
        parts = parts * widths * rule.weights / rule.weights.sum()
        before, last = parts[-2:].sum(axis=1)
        ratio = last / before if before else 0.0
        if not (abs(ratio) < _DIVERGENT and np.isfinite(parts).all()):
            return None
        centroid = edges[-1, 0] * (1 - 1 / (1 - np.log(abs(ratio) or EPSILON) / np.log(_RATIO)))
        places.append(np.abs(side - np.append(nodes, centroid)))
        masses.append(np.append(parts, last * ratio / (1 - ratio)))
    basis = space.basis(np.concatenate(places)[:, None], degree, (0,))
    return np.asarray(np.concatenate(masses) @ basis / space.mean_squares(degree))
