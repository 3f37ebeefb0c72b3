"""Dirichlet data as coefficients of the continuous basis."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array, length
from ...functions.fun import Fun
from ...linalg.direct.factorise import Inverse
from ...linalg.lattice import resized
from ...linalg.least_squares import normal_equations
from ...spaces.piecewise.continuous import Modes
from ..function_space import FunctionSpace
from ..inverses.square import spread
from .patches import Patch


class BoundaryFit:
    """The best continuous fit to values on some facets, in L2. `numbers[i, f]` is that of mode i of facet f.

    Data that jumps at a corner has no exact fit, so the misfit is returned with it.
    """

    def __init__(self, modes: Modes, numbers: Array, measures: Array) -> None:
        self.modes, self.numbers, self.measures = modes, numbers, measures
        self.fixed, self._places = np.unique(numbers.ravel(), return_inverse=True)

    def fit(self, values: Array) -> tuple[Array, float]:
        """For a series on each facet, the coefficients of the `fixed` modes and the root mean square of the misfit."""
        if not values.any():
            return np.zeros(len(self.fixed)), 0.0
        if not self.modes.dim:  # points
            return spread(values[0], self._places, len(self.fixed)), 0.0
        right = (values * self.weights).ravel()
        solution = self._inverse(right)
        return solution, length(right - self.matrix @ solution)

    @cached_property
    def weights(self) -> Array:
        """What makes the Euclidean norm of the facets' series their root mean square."""
        return np.sqrt(np.outer(self.modes.mean_squares, self.measures / self.measures.sum()))

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """From the `fixed` modes to the weighted series."""
        count = self.numbers.size
        spread = sparse.csr_array((np.ones(count), (np.arange(count), self._places)), shape=(count, len(self.fixed)))
        values = sparse.kron(self.modes.derivatives[0], sparse.eye_array(len(self.measures)), format="csr")
        return (sparse.diags_array(self.weights.ravel()) @ values @ spread).tocsc()

    @cached_property
    def _inverse(self) -> Inverse:
        return normal_equations(self.matrix, lambda gram: None)


class Lifting(BoundaryFit):
    """The fit for one field, on the facets where its values are given. `cells` has the cell behind each."""

    def __init__(self, dofs: FunctionSpace, field: int, patches: Sequence[Patch]) -> None:
        self._dofs, self._field = dofs, field
        self._patches = [patch for patch in patches if field in patch.fixed]
        modes, parts = dofs.modes.facet, [patch.boundary for patch in self._patches]
        numbers = np.hstack([np.zeros((modes.size, 0), dtype=int), *(dofs.numbers_on(part)[field] for part in parts)])
        super().__init__(modes, numbers, np.concatenate([[], *(part.triangulation.measures for part in parts)]))
        self.cells = np.concatenate([np.zeros(0, dtype=int), *(part.cells for part in parts)])

    def values(self, data: Mapping[int, Fun]) -> Array:
        """What `fit` takes, from the right side of each row. One that is left out is zero."""
        size = len(self.modes.mean_squares)
        parts = [np.zeros((size, 0))]
        for patch in self._patches:
            (row, factor), count = patch.fixed[self._field], len(patch.boundary.cells)
            if row not in data or not data[row].coefficients.any():
                parts.append(np.zeros((size, count)))
                continue
            values = data[row] if data[row].space == patch.boundary.space else Fun(data[row], patch.boundary)
            values = values / (Fun(factor, patch.boundary) if isinstance(factor, Fun) else factor)
            parts.append(resized(self._dofs.series(values.coefficients.reshape(-1, count), patch.boundary), size))
        return np.hstack(parts)
