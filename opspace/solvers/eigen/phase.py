"""The sign or phase of a mode, by a rule that does not depend on the cells, the degree or the solver."""

from collections.abc import Sequence

import numpy as np

from ...functions.fun import Fun
from ...functions.norms import Norm

# The weight's rate of decay along each axis, per standard deviation of that coordinate; and its ratio from one
# component to the next. They only need to share no symmetry with any domain.
_RATES, _RATIO = np.array([2.0, 1.4, 0.9]), 0.6


def phase_of(components: Sequence[Fun], norm: Norm) -> complex:
    """The phase of the integral of w |u|^2 u, where the weight w falls exponentially as each coordinate grows.

    No symmetry of a mode makes that vanish, as it does the mean; and unlike the largest value, it never ties.
    """
    domain = components[0].domain
    grid = domain.space.quadrature(max(each.degree for each in components) + 1)
    values = np.hstack(
        [each.space.sample(each.coefficients, grid).reshape(grid.weights.size, -1) for each in components]
    )
    values = values / (norm.largest(np.abs(values).max()) or 1)
    points, shares = np.stack(grid.coordinates, axis=-1).reshape(len(values), -1), grid.weights.ravel()
    offsets = points - norm.mean(shares, points)
    weights = np.exp(-offsets / np.sqrt(norm.mean(shares, offsets**2)) @ _RATES[: domain.ambient_dim])
    cubes = (np.abs(values) ** 2).sum(axis=1) * (values @ _RATIO ** np.arange(values.shape[1]))
    return np.sign(norm.mean(shares, weights * cubes)).item() or 1.0
