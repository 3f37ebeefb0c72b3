"""Multiplication on a simplex, by Clenshaw's algorithm on the operators that multiply by the coordinates.

The matrix of a polynomial q is q(J_0, ..., J_(d-1)), where J_j multiplies by l_j, as in Olver, Townsend and Vasil,
sections 2.4 and 3.3. Here the sum runs one level at a time, so it needs only recurrences in one variable.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from ...arrays import Array
from ...domains.simplex import base_alpha
from ...linalg import stencil
from ...linalg.banded import BandedBlockBandedMatrix, from_stencil
from ...linalg.lattice import resized
from ...polynomials.jacobi import recurrence
from ..family import FamilySpace
from ..multiplication import Multiplier
from . import calculus

_CLENSHAW_GROWTH = 100.0  # of rounding, so at most two digits are lost
# Round choices. Clenshaw's work grows with the bands of a matrix, and with the terms of a factor that is applied;
# beyond these, transforms take over.
_CLENSHAW_BANDS = 1500
_CLENSHAW_TERMS = 12


class ClenshawMultiplier(Multiplier):
    """On a simplex: Clenshaw's algorithm, run on the coordinate operators, where it is stable and cheap.

    On a triangle or tetrahedron it magnifies the rounding of a term of degree n by up to 2.6^n, since
    it meets the large p_m^(2k+1, 0) before the small (1 - x)^k. Other factors go through transforms.
    """

    _default: FamilySpace

    def __init__(self, space: FamilySpace, factor: Array) -> None:
        super().__init__(space.relative(space.parameters), factor)  # the weight takes no part
        self._parameters = space.parameters
        sizes, chains = (
            np.abs(self._factor) * np.sqrt(self._default.mean_squares(self._lattice.degree)),
            self._lattice.chains,
        )
        present = chains[:, sizes > 0]
        growth = np.prod(scipy.special.comb(present[:-1] + present[1:] + 1, present[:-1] - present[1:]), axis=0)
        self._stable = bool(np.all(growth * sizes[sizes > 0] <= _CLENSHAW_GROWTH * sizes.max()))

    def matrix(self, degree: int) -> BandedBlockBandedMatrix:
        if not self._stable or np.prod(2 * self._reach + 1) > _CLENSHAW_BANDS:
            return super().matrix(degree)
        columns = self._checked_columns(degree)
        identity = BandedBlockBandedMatrix.identity(columns).stencil
        coordinates = _coordinates(self._parameters, degree + self._lattice.degree)
        return from_stencil(
            self._clenshaw(identity, lambda j, b: stencil.product(coordinates[j].stencil, b), stencil.combination)
        )

    def apply(self, coefficients: Array) -> Array:
        degree = self._space.degree_of(len(coefficients)) + self._lattice.degree
        if not self._stable or np.count_nonzero(self._factor) > _CLENSHAW_TERMS:
            return self._transformed(coefficients, degree)
        coordinates = _coordinates(self._parameters, degree)
        result: Array = self._clenshaw(
            resized(coefficients, self._space.dimension(degree)),
            lambda j, b: (coordinates[j] @ b)[: len(b)],
            lambda terms: sum(scale * b for scale, b in terms),
        )
        return result

    def _clenshaw(self, operand: Any, times: Callable[[int, Any], Any], combine: Callable[..., Any]) -> Any:
        """factor * operand. `times(j, b)` multiplies by l_j, and `combine` sums (scale, b) pairs."""
        dim, degree = self._lattice.dim, self._lattice.degree

        def times_size(level: int, b: Any) -> Any:  # by l_level + ... + l_d
            return combine([(1.0, b), *((-1.0, times(j, b)) for j in range(level))]) if level else b

        def partial_sum(inner: tuple[int, ...]) -> Any:
            """The terms whose chains end in `inner`, less the factors of those levels; None for zero."""
            if len(inner) == dim:
                scale = self._factor[self._lattice.positions(np.array(inner)[:, None])[0]]
                return combine([(scale, operand)]) if scale else None
            level, k = dim - 1 - len(inner), inner[0] if inner else 0
            alpha = np.array([2.0 * k + base_alpha(self._default.parameters, level)])
            slope, intercept, lag = (column[:, 0] for column in recurrence(alpha, 0.0, degree - k + 2))
            latest = sized = None  # the previous sum, and the one before it times the size
            for m in range(degree - k, -1, -1):
                terms = [] if (own := partial_sum((k + m, *inner))) is None else [(1.0, own)]
                if sized is not None:
                    terms.append((-lag[m + 1], times_size(level, sized)))
                if latest is not None:
                    sized = times_size(level, latest)
                    terms += [(2 * slope[m], times(level, latest)), (intercept[m] - slope[m], sized)]
                latest = combine(terms) if terms else None
            return latest

        total = partial_sum(())
        return combine([(0.0, operand)]) if total is None else total


@lru_cache(maxsize=2)
def _coordinates(parameters: Sequence[float], degree: int) -> list[BandedBlockBandedMatrix]:
    return [calculus.coordinate(parameters, j, degree) for j in range(len(parameters) - 1)]
