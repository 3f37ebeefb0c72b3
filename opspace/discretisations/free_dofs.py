"""The modes that no Dirichlet condition fixes, which are the unknowns of a Galerkin system."""

import numpy as np

from ..arrays import Array
from ..linalg.direct.fronts import Elements


class FreeDofs:
    """A *whole* vector has every mode. Any other has the `free` ones, divided by `scales`."""

    def __init__(self, fixed: Array, magnitudes: Array) -> None:
        """`magnitudes` has the size of each mode's diagonal entry."""
        self.fixed, self.free = fixed, np.delete(np.arange(len(magnitudes)), fixed)
        self.scales = scales_for(magnitudes)

    def tested(self, load: Array) -> Array:
        """The scaled rows of the free modes, from the integrals against all modes."""
        return np.asarray((load * self.scales)[..., self.free])

    def whole(self, vector: Array) -> Array:
        """The whole vector that is zero at the fixed modes. Entries after those of the free modes are ignored."""
        whole = np.zeros(len(self.scales), dtype=vector.dtype)
        whole[self.free] = vector[: len(self.free)]
        return np.asarray(whole * self.scales)

    def elements(self, numbers: Array, rows: Array, columns: Array, values: Array) -> Elements:
        """The matrices of the cells, in the free modes. `numbers[i, c]` is mode i of cell c."""
        places, by_cell = np.full(len(self.scales), -1), numbers.T.copy()
        places[self.free] = np.arange(len(self.free))
        return Elements(places[by_cell], np.where(places >= 0, self.scales, 0)[by_cell], rows, columns, values)


def scales_for(magnitudes: Array) -> Array:
    """What brings diagonal entries of these sizes to one, when it multiplies both rows and columns."""
    return np.asarray(1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1)))
