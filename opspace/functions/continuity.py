"""Whether a piecewise function jumps between cells."""

import numpy as np

from ..domains.cells import interfaces
from ..domains.triangulation import Polytope
from ..errors import UnsupportedProblemError
from ..operators.boundary import RestrictionTo
from .fun import Fun


def check_continuous(fun: Fun) -> None:
    """Refuse to differentiate a coefficient whose derivative would be a layer on the cells' sides."""
    if not isinstance(fun.domain, Polytope) or (sides := interfaces(fun.domain)) is None:
        return
    first, second = ((RestrictionTo(side) * fun).coefficients for side in sides)
    if np.abs(first - second).max() > 1e-9 * np.abs(fun.coefficients).max():
        raise UnsupportedProblemError(
            "a coefficient that jumps between cells would have to be differentiated; "
            "write the equation in divergence form, as in Divergence * (a * Gradient)"
        )
