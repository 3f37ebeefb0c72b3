"""Boxes with sides along the axes."""

from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import as_array, format_numbers
from ...arrays import Array
from ...errors import DomainError
from .mesh import Mesh

_SIDES = ("left", "right"), ("front", "back"), ("bottom", "top")
_MOST_BLOCKS = 8  # along an axis. A plate or a rod has longer cells, along which its solutions as a rule vary slowly.


class Box(Mesh):
    """A mesh of a box, with the faces "left" and "right" (x), "front" and "back" (y), and "bottom" and "top" (z).

    It is cut into blocks that are near to cubes, but at most eight along an axis, and each into six tetrahedra.

    Parameters
    ----------
    lower, upper : array_like
        The corners (x, y, z) with the least and the greatest coordinates.

    Raises
    ------
    DomainError
        If a corner has not three coordinates, or `upper` does not exceed `lower` in all.
    ValueError
        If a coordinate is NaN or infinite.
    TypeError
        If a coordinate is not a real number.

    Examples
    --------
    >>> from opspace import Box
    >>> Box((0, 0, 0), (2, 1, 1))
    <Mesh of 12 tetrahedra>
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low, high = as_corners(lower, upper, 3)
        counts = np.round((high - low) / max((high - low).min(), (high - low).max() / _MOST_BLOCKS)).clip(1).astype(int)
        axes = np.meshgrid(*map(np.linspace, low, high, counts + 1), indexing="ij")
        numbers = np.arange(axes[0].size).reshape(counts + 1)
        strides = np.array([numbers[1, 0, 0], numbers[0, 1, 0], 1])
        paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
        super().__init__(np.reshape(axes, (3, -1)).T, (numbers[:-1, :-1, :-1].reshape(-1, 1, 1) + paths).reshape(-1, 4))
        corners = self.points[self.facets]
        self._boundaries = {
            name: np.flatnonzero((corners[..., axis] == end[axis]).all(axis=1))
            for axis, names in enumerate(_SIDES)
            for name, end in zip(names, (low, high), strict=True)
        }


def as_corners(lower: ArrayLike, upper: ArrayLike, dim: int) -> tuple[Array, Array]:
    """The two corners that a user gives for a rectangle or a box."""
    low, high = (as_array(each, "a corner", real=True) + 0.0 for each in (lower, upper))
    if not low.shape == high.shape == (dim,):
        raise DomainError(f"each corner needs {dim} coordinates, but their shapes are {low.shape} and {high.shape}")
    if not (low < high).all():
        raise DomainError(f"{format_numbers(high)} must exceed {format_numbers(low)} in every coordinate")
    return low, high
