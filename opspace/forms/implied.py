"""The conditions that the space of an unknown builds in."""

from itertools import compress
from typing import cast

import numpy as np

from ..arrays import Array
from ..domains.domain import Region
from ..errors import UnsupportedProblemError
from ..limits import check_order
from ..operators.boundary import BoundaryTrace
from ..operators.conversion import convert
from ..spaces.space import Space


def vanishing_traces(space: Space) -> Array:
    """Entry [n, f] tells whether the n-th normal derivative of every function is zero on facet f."""
    if not (extra := space.extra_degree):
        return np.zeros((0, 0), dtype=bool)
    if space.position is not None:
        powers = -np.array(space.position)
        check_order(2 * (count := round(powers.max(initial=0))))  # that of an equation with so many conditions
        return np.asarray(powers >= np.arange(1, count + 1)[:, None])
    # A space of the user's own tells nothing of itself, so its functions of low degree are tried.
    check_order(2 * extra)
    plain, degree, shape = space.domain.space, 3 + extra, (max(extra, 2), cast(Region, space.domain).facet_count)
    functions = convert(space, plain).matrix(3, degree).toarray()
    traces = [BoundaryTrace(n, (facet,)).bind(plain).matrix(degree).toarray() for n, facet in np.ndindex(shape)]
    is_zero = [abs(each @ functions).max() <= 1e-11 * (abs(each) @ abs(functions)).max() for each in traces]
    conditions = np.vstack([np.zeros(len(functions)), *(each / abs(each).max() for each in compress(traces, is_zero))])
    if np.linalg.matrix_rank(conditions, 1e-10) != len(functions) - functions.shape[1]:
        raise UnsupportedProblemError(
            f"{space!r} builds in conditions other than zero values or normal derivatives on facets; "
            "put the unknown on its domain, and state them as equations"
        )
    return np.reshape(is_zero, shape)
