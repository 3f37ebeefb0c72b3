"""The L2 norms by which solutions and their errors are measured."""

import numpy as np

from ..arrays import Array, length
from .fun import Fun


def size_of(fun: Fun) -> float:
    """The root mean square of a function in the default space."""
    return length(fun.space.spectrum(fun.coefficients))


class Norm:
    """How a task measures its fields. One that holds only some of the cells overrides this."""

    def size(self, fun: Fun) -> float:
        """The root mean square."""
        return size_of(fun)

    def spectra(self, fun: Fun, degree: int) -> Array:
        """Entry [n, c] is the size of the terms of degree n on cell c."""
        lattice, cells = fun.space.lattice(fun.degree), fun.space.cell_count
        squares = np.abs(fun.coefficients) ** 2 * fun.space.mean_squares(fun.degree)
        places = lattice.degrees * cells + np.arange(lattice.size) % cells
        return np.sqrt(np.bincount(places, squares, (degree + 1) * cells)).reshape(-1, cells)

    def largest(self, value: float) -> float:
        """The largest of a number that each share of the cells finds for itself."""
        return value


L2 = Norm()
