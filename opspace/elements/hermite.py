"""Functions with a continuous slope on an interval, for equations of fourth order.

The modes are Hermite's cubics, and bubbles whose second derivatives are Legendre's polynomials. So the matrix of
u'''' is diagonal but for the cubics (Shen, Efficient spectral-Galerkin method I, 1994).
"""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse

from ..arrays import Array
from ..spaces.piecewise.continuous import Modes
from .element import Combinations
from .h1 import H1

if TYPE_CHECKING:
    from ..assembly.function_space import FunctionSpace

# In powers of x on [0, 1]: the cubics with a unit value at 0 and at 1, and then those with a unit slope there.
_CUBICS = np.array([[1, 0, -3, 2], [0, 0, 3, -2], [0, 1, -2, 1], [0, 0, -1, 1]], dtype=float)


class HermiteModes(Modes):
    """The first two belong to the vertices, as in the continuous basis. `derivatives` goes on to the second."""

    def __init__(self, degree: int) -> None:
        super().__init__(1, degree)
        self.space = self.legendre

    @cached_property
    def in_space(self) -> sparse.csc_array:
        return self.derivatives[0].tocsc()

    @cached_property
    def derivatives(self) -> list[sparse.csr_array]:
        orders, grid = np.arange(self.size), self.legendre.quadrature(3)
        # The integral of P_n is (P_{n+1} - P_{n-1}) / (4n + 2), which vanishes at both ends.
        integral = sparse.diags_array([1 / (4 * orders[:-1] + 2), -1 / (4 * orders[1:] + 2)], offsets=[-1, 1])
        second = sparse.diags_array(1.0 * (orders[2:] >= 4), offsets=2)
        tables = []
        for count, bubbles in enumerate([integral @ integral @ second, integral @ second, second]):
            values = polyval(grid.coordinates[0], polyder(_CUBICS.T, count))
            # Their coefficients are sixtieths. Rounding must not give a straight line a curvature.
            cubics = sparse.coo_array(np.round(60 * self.legendre.project(values.T, grid, 3)) / 60)
            cubics.resize(self.size, self.size)
            tables.append(sparse.csr_array(bubbles + cubics))
        return tables


class C1(H1):
    """The slope at each vertex is a further mode, which the slope cubics of its cells follow."""

    order, has_slopes, is_uniform = 2, True, False

    @staticmethod
    @lru_cache(maxsize=16)
    def modes(dim: int, degree: int) -> Modes:
        return HermiteModes(degree)

    def degrees(self, cell_degrees: Array) -> Array:
        return np.maximum(cell_degrees, 3)

    def ties(self, space: "FunctionSpace", field: int) -> Combinations:
        """A slope is taken along the outward normal, and a cubic's along the reference cell."""
        (ends,), rates = space.modes.on_sides, np.abs(space.domain.triangulation.gradients[:, 0, 0])
        factors = space.signs * (2 * ends[:, None] - 1) / rates
        return Combinations(space.numbers[field, 2 + ends].ravel(), space.slopes(field).ravel(), factors.ravel())
