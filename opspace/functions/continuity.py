"""Whether a piecewise function jumps between cells."""

import numpy as np

from ..domains.cells import interfaces
from ..domains.triangulation import Polytope
from ..errors import UnsupportedProblemError
from ..operators.boundary import RestrictionTo
from .approximation.resolution import resolution
from .fun import Fun

_SLOPE_NOISE = 1e-13  # the rounding in the change of a series across its cell


class JumpingCoefficient(UnsupportedProblemError):
    """A coefficient has no derivative. In one dimension the tau method does not need that."""


def check_continuous(fun: Fun) -> None:
    """Refuse to differentiate a coefficient whose derivative would be a layer on the cells' sides."""
    if not isinstance(fun.domain, Polytope) or not fun.coefficients.any() or (sides := interfaces(fun.domain)) is None:
        return
    first, second = ((RestrictionTo(side) * fun).coefficients for side in sides)
    jumps = np.abs(first - second).reshape(-1, len(sides[0].cells)) / np.abs(fun.coefficients).max()
    cells = fun.domain.triangulation
    heights = np.minimum(*(cells.heights[side.cells] for side in sides)) / np.ptp(cells.points, axis=0).max()
    is_jump = jumps.max(axis=0) > 1e-9 + 100 * _SLOPE_NOISE / heights  # it may be a derivative itself
    if current := resolution():
        is_jump &= ~current.explains(jumps, *sides)
    if is_jump.any():
        raise JumpingCoefficient(
            "a coefficient that jumps between cells would have to be differentiated; "
            "write the equation in divergence form, as in Divergence * (a * Gradient)"
        )


def is_rounding(slope: Fun, fun: Fun) -> bool:
    """Whether a derivative of a function on many cells is zero but for rounding."""
    if not isinstance(fun.domain, Polytope) or (count := fun.space.cell_count) == 1:
        return False
    changes = np.abs(slope.coefficients).reshape(-1, count) * fun.domain.triangulation.heights
    return bool(changes.max() <= _SLOPE_NOISE * np.abs(fun.coefficients).max())
