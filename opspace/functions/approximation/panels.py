"""The Legendre coefficients of a function with jumps or kinks on an interval, by quadrature on panels.

One Gauss rule gets them only to about one over its number of points. Panels that are halved until the function is
smooth on each get them to rounding.
"""

import numpy as np

from ...arrays import EPSILON, Array
from ...domains.simplex import CollapsedGrid, Interval
from ...errors import NonFiniteError
from ...polynomials.gauss import Rule, gauss_lobatto
from ...polynomials.tables import Level, whole_table
from .adaptive import Sampler

_POINTS = 32  # on a panel. They include its ends, so that no jump lies outside them.
_DEGREES_PER_PANEL = 16  # a basis function is then of degree 40 or so on each, which leaves 20 for the data
_SMOOTH_DEGREE = 20
_MOST_PANELS = 4000  # room for some tens of jumps, each of which takes 50; noise would take any number


def by_panels(sampler: Sampler, domain: Interval, degree: int) -> Array | None:
    """The coefficients up to a degree; None if the function is noisy, or is not finite at an end of a panel."""
    rule = gauss_lobatto(_POINTS)
    analysis = whole_table(Level(0.0, 0.0, _POINTS - 1, 0), rule)[0, _SMOOTH_DEGREE:] * rule.weights
    edges = np.sin(np.linspace(0, np.pi / 2, 2 + degree // _DEGREES_PER_PANEL)) ** 2
    starts, widths, done, scale = edges[:-1], np.diff(edges), list[Array](), 0.0
    while len(starts):
        nodes = starts[:, None] + widths[:, None] * rule.nodes
        try:
            values = sampler(CollapsedGrid(domain, (Rule(nodes.ravel(), np.ones(nodes.size)),))).reshape(nodes.shape)
        except NonFiniteError:
            return None
        scale = max(scale, np.abs(values).max())
        tails = np.abs(values @ analysis.T).max(axis=1)
        is_rough = (tails * widths > EPSILON * scale / 100) & (tails > 8 * EPSILON * scale) & (widths > 4 * EPSILON)
        done.append(np.stack([nodes, widths[:, None] * rule.weights, values])[:, ~is_rough].reshape(3, -1))
        starts, widths = np.append(starts[is_rough], (starts + widths / 2)[is_rough]), np.tile(widths[is_rough] / 2, 2)
        if sum(part.shape[1] for part in done) // _POINTS + len(starts) > _MOST_PANELS:
            return None
    nodes, weights, values = np.hstack(done)
    return domain.space.project(values, CollapsedGrid(domain, (Rule(nodes.real, weights.real),)), degree)
