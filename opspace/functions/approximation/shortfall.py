"""How far a series that was cut at a degree or a tolerance is from its source, and what arithmetic makes of that."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ...arrays import EPSILON, length, share
from ...errors import OpspaceError
from ..fun import Fun, shortfall_of, with_shortfall
from .sampling import sampler_of

_NEGLIGIBLE = 1e-13  # rounding
_TELLING_DEGREE = 16  # from here on, last terms that are rounding show that the series has ended


def measured(fun: Fun, source: Any) -> Fun:
    """The series, with its distance from the data that it was cut from."""
    space, degree, error = fun.space, fun.degree, 0.0
    if isinstance(source, Fun) and source.space == space:
        spectrum = space.spectrum(source.coefficients)
        error = share(length(spectrum[degree + 1 :]), length(spectrum))
    elif not space.value_shape and not (isinstance(source, Fun) and space.domain.lies_in(source.domain)):
        spectrum = space.spectrum(fun.coefficients)
        if degree < _TELLING_DEGREE or length(spectrum[-4:]) > 16 * EPSILON * length(spectrum):
            with suppress(OpspaceError):  # the series stands, even if its source fails at these other points
                grid = space.quadrature(degree + (min(8 + degree // 2, 40) if space.cell_count == 1 else 2))
                values = sampler_of(source, space.domain)(grid)
                misfit = grid.root_mean_square(space.sample(fun.coefficients, grid) - values)
                error = share(misfit, max(misfit, grid.root_mean_square(values)))
    return with_shortfall(fun, error * (error > _NEGLIGIBLE))


def inherited(result: Fun, operands: Sequence[Any], is_sum: bool = False) -> Fun:
    """A function of others is about as far off as they are. In a sum, each counts by its size."""
    errors = [(shortfall_of(each), each) for each in operands if isinstance(each, Fun) and shortfall_of(each)]
    if is_sum and errors:
        return with_shortfall(result, min(share(sum(error * each.norm() for error, each in errors), result.norm()), 1))
    return with_shortfall(result, min(sum(error for error, _ in errors), 1))
