"""Whether a piecewise function jumps between cells, and whether it changes sign without a jump."""

import numpy as np

from ..arrays import Array, as_rows
from ..domains.cells import interfaces
from ..domains.triangulation import Polytope
from ..errors import UnsupportedProblemError
from ..operators.boundary import RestrictionTo
from .approximation.resolution import resolution
from .fun import Fun

_SLOPE_NOISE = 1e-13  # the rounding in the change of a series across its cell
_SURE = 1000  # times the largest that sampling may have missed, a value has a sign that can be believed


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


def zero_crossing(fun: Fun) -> Array | None:
    """A point near which a real coefficient passes continuously from one sign to the other, if it surely does."""
    if np.iscomplexobj(fun.coefficients) or not fun.degree:
        return None
    grid = fun.space.quadrature(fun.degree + 4)
    values, doubts = fun.space.sample(fun.coefficients, grid).reshape(-1, fun.space.cell_count), np.zeros(1)
    for each in current.sampled if (current := resolution()) else ():
        if each.is_coefficient and each.sides is None:
            doubts = np.maximum(doubts, each.samples.misfits / (each.samples.size or 1))
    margins = (_SURE * doubts + 1e-9) * np.abs(values).max()
    is_positive, is_negative = values.max(axis=0) > margins, values.min(axis=0) < -margins
    if not (is_crossed := is_positive & is_negative).any():
        if not (is_positive.any() and is_negative.any()) or _SURE * doubts.max() > 1e-3:
            return None
        try:  # it may vanish just where cells meet
            check_continuous(fun)
        except JumpingCoefficient:
            return None
        is_crossed = is_positive
    return np.asarray(as_rows(grid.coordinates)[np.where(is_crossed, np.abs(values), np.inf).argmin()])


def is_rounding(slope: Fun, fun: Fun) -> bool:
    """Whether a derivative of a function on many cells is zero but for rounding."""
    if not isinstance(fun.domain, Polytope) or (count := fun.space.cell_count) == 1:
        return False
    changes = np.abs(slope.coefficients).reshape(-1, count) * fun.domain.triangulation.heights
    return bool(changes.max() <= _SLOPE_NOISE * np.abs(fun.coefficients).max())
