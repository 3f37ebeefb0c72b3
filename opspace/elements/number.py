"""One number, as a function that is constant on the whole domain."""

from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from .element import Combinations
from .l2 import L2

if TYPE_CHECKING:
    from ..assembly.function_space import FunctionSpace


class Number(L2):
    """The modes of the vertices sum to one, and all follow the first. So it adds one row and one column to a matrix."""

    is_uniform = False

    def degrees(self, cell_degrees: Array) -> Array:
        return np.ones_like(cell_degrees)

    def ties(self, space: "FunctionSpace", field: int) -> Combinations:
        tied = space.numbers[field, space.modes.at_corners].ravel()[1:]
        return Combinations(tied, np.full(len(tied), self.place(space, field)), np.ones(len(tied)))

    @staticmethod
    def place(space: "FunctionSpace", field: int) -> int:
        """The entry of a vector that holds the number."""
        return int(space.numbers[field, space.modes.at_corners][0, 0])
