"""The rules by which `Fun(...)` makes a field along the sphere."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arguments import format_numbers
from ..arrays import Array
from ..domains.domain import Grid
from ..errors import InvalidTypeError, InvalidValueError
from ..linalg.lattice import resized
from ..operators.arithmetic import SCALARS, UNPLACED, as_operand
from ..spaces.fibred.tangent import TangentHarmonics
from .approximation.expansion import from_sampler
from .approximation.sampling import sampler_of
from .fun import Fun, expansion

_NORMAL_PART = 1e-11  # relative to the field; beyond this it is more than rounding


@expansion.register((list, tuple), TangentHarmonics)
def _from_components(sources: Sequence[Any], space: TangentHarmonics, degree: int | None, tol: float | None) -> Fun:
    parts = [Fun(part, space.domain) if isinstance(part, SCALARS) else part for part in map(as_operand, sources)]
    if len(parts) != 3 or not all(
        isinstance(part, UNPLACED) or (isinstance(part, Fun) and not part.space.value_shape) for part in parts
    ):
        raise InvalidValueError("a field along the sphere needs its three Cartesian components, each a scalar function")
    samplers = [sampler_of(part, space.domain) for part in parts]

    def sampler(grid: Grid) -> Array:
        values, points = np.stack([each(grid) for each in samplers], axis=-1), np.stack(grid.coordinates, axis=-1)
        normal = np.abs((values * points).sum(axis=-1))
        if normal.max() > max(_NORMAL_PART, 10 * (tol or 0)) * np.abs(values).max():
            point = format_numbers(points.reshape(-1, 3)[normal.argmax()])
            raise InvalidValueError(
                f"the field is not tangent to the sphere: its normal part is {normal.max():.1e} at {point}"
            )
        return values

    return from_sampler(sampler, space, degree, tol)


@expansion.register(Fun, TangentHarmonics)
def _from_fun(fun: Fun, space: TangentHarmonics, degree: int | None, tol: float | None) -> Fun:
    if fun.space == space and tol is None:
        return (
            fun if degree is None else Fun.from_coefficients(space, resized(fun.coefficients, space.dimension(degree)))
        )
    return _from_components(list(fun) if fun.space.value_shape else [fun], space, degree, tol)


@expansion.register((*SCALARS, *UNPLACED), TangentHarmonics)
def _from_scalar(value: Any, space: TangentHarmonics, degree: int | None, tol: float | None) -> Fun:
    if value != 0:
        raise InvalidTypeError(f"a field along the sphere is 0, a Fun or a sequence of three components, not {value!r}")
    return Fun.from_coefficients(space, np.zeros(space.dimension(degree or 0)))
