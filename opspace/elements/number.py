"""One number, as a function that is constant on the whole domain."""

import numpy as np

from ..arrays import Array
from ..domains.triangulation import Triangulation
from ..spaces.piecewise.continuous import Modes
from .element import Combinations
from .l2 import L2


class Number(L2):
    """The modes of the vertices sum to one, and all follow the first. So it adds one row and one column to a matrix."""

    is_uniform = False

    def degrees(self, cell_degrees: Array) -> Array:
        return np.ones_like(cell_degrees)

    def ties(self, cells: Triangulation, modes: Modes, numbers: Array) -> Combinations:
        tied = numbers[modes.at_corners].ravel()[1:]
        return Combinations(tied, np.full(len(tied), self.place(modes, numbers)), np.ones(len(tied)))

    @staticmethod
    def place(modes: Modes, numbers: Array) -> int:
        """The entry of a vector that holds the number."""
        return int(numbers[modes.at_corners][0, 0])
