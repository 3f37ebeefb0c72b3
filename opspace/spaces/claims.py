"""Checking what a user's `Step` claims of itself, when it is first used."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InvalidTypeError, InvalidValueError
from ..linalg.banded import BandedBlockBandedMatrix
from ..linalg.lattice import resized
from .space import Space

_LOW, _HIGH = 3, 6  # the degrees that are compared
_AGREEMENT = 1e-9
_MOST_REMEMBERED = 256

_passed = set[Any]()


@dataclass(frozen=True, eq=False)
class Checked:
    """The `matrix` of such a step, whose shape is checked at every call."""

    name: str
    source: Space
    target: Space
    build: Callable[[int], BandedBlockBandedMatrix]
    apply: Callable[[Array], Array] | None

    def __call__(self, degree: int) -> BandedBlockBandedMatrix:
        verify(self)
        return self.shaped(degree)

    def shaped(self, degree: int) -> BandedBlockBandedMatrix:
        """With no check but that."""
        matrix = self.build(degree)
        if not isinstance(matrix, BandedBlockBandedMatrix):
            raise InvalidTypeError(f"{self.name} must give a BandedBlockBandedMatrix, not a {type(matrix).__name__}")
        if matrix.shape != (shape := (self.target.dimension(matrix.rows.degree), self.source.dimension(degree))):
            raise InvalidValueError(
                f"at degree {degree}, {self.name} gives a matrix of shape {matrix.shape}, but its spaces need {shape}"
            )
        return matrix


def verify(step: Any, keeps_function: bool = False) -> None:
    """For the `matrix` of any step. The library's own pass at once."""
    if not isinstance(step, Checked):
        return
    key = step.name, step.source, step.target, getattr(step.build, "__code__", type(step.build)), keeps_function
    if key in _passed:
        return
    if len(_passed) > _MOST_REMEMBERED:
        _passed.clear()
    _passed.add(key)  # beforehand, since a derived space evaluates itself through this very step
    try:
        _check(step, keeps_function)
    except BaseException:
        _passed.discard(key)
        raise


def _check(step: Checked, keeps_function: bool) -> None:
    low, high = step.shaped(_LOW), step.shaped(_HIGH)
    vector = np.random.default_rng(0).uniform(0.5, 1, low.shape[1])
    image = low @ vector
    if not np.isfinite(image).all():
        raise InvalidValueError(f"the matrix of {step.name} has entries that are not finite")
    if _differ(image, high @ resized(vector, high.shape[1])):
        raise InvalidValueError(
            f"the matrix of {step.name} at degree {_LOW} is not the start of that at degree {_HIGH}: "
            "it must have every row that its columns reach, and entries that do not depend on the degree"
        )
    if step.apply is not None and _differ(image, np.asarray(step.apply(vector))):
        raise InvalidValueError(f"the apply of {step.name} differs from its matrix")
    if keeps_function:
        grid = step.source.quadrature(_HIGH)
        if _differ(step.source.sample(vector, grid).ravel(), step.target.sample(image, grid).ravel()):
            raise InvalidValueError(f"{step.name} is registered as a conversion, but changes the function")


def _differ(first: Array, second: Array) -> bool:
    size = max(len(first), len(second))
    gap = np.abs(resized(first, size) - resized(second, size)).max(initial=0)
    return not gap <= _AGREEMENT * np.abs(np.append(first, second)).max(initial=0)
