"""The sparse one-step edges between spaces. Families of spaces register theirs here."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import Array
from ..linalg.banded import BandedBlockBandedMatrix
from .space import Space


@dataclass(frozen=True, eq=False)
class Step:
    """A linear map between two spaces whose matrix is known directly.

    `matrix(degree)` has the columns up to that degree, and every row that they reach. `order` counts
    the derivatives taken. `apply` maps coefficients, where that is cheaper than building the matrix.
    """

    name: str
    source: Space
    target: Space
    matrix: Callable[[int], BandedBlockBandedMatrix]
    order: int = 0
    apply: Callable[[Array], Array] | None = None


conversion_steps = Dispatcher("conversion_steps", doc="(Space) -> the steps that keep a function and change its basis.")
derivative_step = Dispatcher(
    "derivative_step",
    doc="(Space, direction) -> the step that differentiates in one of the domain's directions, or None.",
)
multiplication_step = Dispatcher(
    "multiplication_step",
    doc="(Space, coefficients in the domain's default space) -> the step that multiplies within the space, or None.",
)


def can_multiply(space: Space) -> bool:
    """Whether a space has a rule for multiplication by any polynomial."""
    return multiplication_step(space, np.ones(space.domain.space.dimension(1))) is not None


@conversion_steps.register(Space)
def _no_conversions(space: Space) -> Iterable[Step]:
    return ()


@multiplication_step.register(Space, object)
def _no_multiplication(space: Space, factor: Array) -> None:
    return None


@derivative_step.register(Space, object)
def _no_derivative(space: Space, direction: Hashable) -> None:
    return None
