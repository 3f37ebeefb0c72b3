"""Dirichlet data as coefficients of the continuous basis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arguments import Array, length
from ..functions.fun import Fun
from ..linalg.direct import Inverse, factorisations, scaled
from ..linalg.lattice import resized
from .continuous import ContinuousBasis, reference_modes
from .weak_form import Patch


class Lifting:
    """The best continuous fit, in L2 of the boundary, to the values given for one field.

    Data that jumps at a corner has no exact fit, so the misfit is returned with it.
    """

    def __init__(self, basis: ContinuousBasis, field: int, patches: Sequence[Patch]) -> None:
        self._field, self._patches = field, [patch for patch in patches if field in patch.fixed]
        self._modes = reference_modes(basis.modes.dim - 1, basis.modes.degree)
        numbers = [basis.numbers_on(patch.boundary) for patch in self._patches]
        self._numbers = np.hstack(numbers) if numbers else np.zeros((self._modes.size, 0), dtype=int)
        self.fixed, self._places = np.unique(self._numbers.ravel(), return_inverse=True)
        self.measures = np.concatenate([[], *(patch.boundary.triangulation.measures for patch in self._patches)])

    def fit(self, data: Sequence[Fun]) -> tuple[Array, float]:
        """The coefficients of the `fixed` modes, and the root mean square of the misfit."""
        parts = []
        for patch in self._patches:
            row, factor = patch.fixed[self._field]
            values = Fun(data[row], patch.boundary) / (
                Fun(factor, patch.boundary) if isinstance(factor, Fun) else factor
            )
            parts.append(resized(values.coefficients.reshape(-1, len(patch.boundary.cells)), self._modes.size))
        if not any(part.any() for part in parts):
            return np.zeros(len(self.fixed)), 0.0
        right = (np.hstack(parts) * self._weights).ravel()
        matrix, scales, inverse = self._normal_equations
        solution = np.zeros(len(self.fixed))
        for _ in range(3):  # refinement wins back what the normal equations lose
            solution = solution + inverse(matrix.T @ (right - matrix @ solution))
        return solution * scales, length(right - matrix @ solution)

    @cached_property
    def _weights(self) -> Array:
        return np.sqrt(np.outer(self._modes.mean_squares, self.measures / self.measures.sum()))

    @cached_property
    def _normal_equations(self) -> tuple[sparse.csc_array, Array, Inverse]:
        count = self._numbers.size
        spread = sparse.csr_array((np.ones(count), (np.arange(count), self._places)), shape=(count, len(self.fixed)))
        values = sparse.kron(self._modes.jets[0], sparse.eye_array(len(self.measures)), format="csr")
        matrix = (sparse.diags_array(self._weights.ravel()) @ values @ spread).tocsc()
        scales = 1 / np.sqrt(matrix.power(2).sum(axis=0))
        matrix = scaled(matrix, np.ones(count), scales)
        return matrix, scales, next(factorisations((matrix.T @ matrix).tocsc(), None))
