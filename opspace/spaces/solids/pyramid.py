"""Polynomials on the pyramid.

With t = (1 + z) / 2, the function of the chain (p + q + m, p + q, q) is (1 - t)^(p+q) P_p(s) P_q(s') p_m(t), where s
and s' run from 0 to 1 across a level square. The family of p_m has alpha = 2 (p + q) + a + b + c + d + 2.

It is the basis of Kirby, section 6, for any parameters, and spans the polynomials of each total degree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import WORKING_ENTRIES, Array, runs_of
from ...domains.domain import Grid, default_space
from ...domains.solids import Pyramid, SolidGrid
from ...errors import InvalidValueError
from ...linalg.banded import BandedBlockBandedMatrix
from ...linalg.lattice import Lattice
from ...polynomials import jacobi, ladders
from ...polynomials.gauss import Rule
from ...polynomials.tables import Level, whole_table
from ..simplex import levels
from ..simplex.tabulation import Factor, Recurrences, linear_forms
from ..simplex.transforms import as_real_columns
from .base import SolidSpace

_HIGHEST_TABLE = 300  # the recurrences carry no exponents
# The linear forms d and s of the factors in z, x and y: their gradients, and their values at (-1, -1, -1).
_GRADIENTS = np.array([[(0, 0, 1), (1, 0, 0.5), (0, 1, 0.5)], [(0, 0, 0), (0, 0, -0.5), (0, 0, -0.5)]])
_AT_FIRST_VERTEX = np.array([[-1.0] * 3, [1.0] * 3])


class _Term(NamedTuple):
    """One band: the changes of p, q and m, and the entries."""

    dp: int
    dq: int
    dm: int
    entries: Array


class JacobiPyramid(SolidSpace):
    """The polynomials on the pyramid that are orthogonal for (1 + x)^a (-x - z)^b (1 + y)^c (-y - z)^d (1 + z)^e.

    They stand in order of total degree.

    Parameters
    ----------
    a, b, c, d, e : float, optional
        The exponents in the weight, one for each facet in turn; by default 0.
    domain : Pyramid, optional
        By default, `Pyramid()`.

    Raises
    ------
    DomainError
        If `domain` is not a `Pyramid`.
    TooLargeError
        If a parameter exceeds 1,000.
    ValueError
        If a parameter is -1 or less, or is not finite.
    TypeError
        If a parameter is not a real number.

    Examples
    --------
    >>> from opspace import Dx, JacobiPyramid
    >>> Dx.bind(JacobiPyramid()).range_space
    JacobiPyramid(1, 1, 0, 0, 0)
    """

    _domain_type = Pyramid
    raised_by_axis = (0, 1), (2, 3), (1, 3, 4)

    @property
    def exponents(self) -> list[tuple[float, float]]:
        a, b, c, d, e = self._parameters
        return [(a + b + c + d + 2, e), (b, a), (d, c)]

    def mean_squares(self, degree: int) -> Array:
        (n, k, q), (outer, *inner) = self.lattice(degree).chains, self.exponents
        along_x, along_y = (jacobi.mean_squares(*pair, degree, 0)[:, 0] for pair in inner)
        return np.asarray(jacobi.mean_squares(*outer, degree, degree)[n, k] * along_x[k - q] * along_y[q])

    def basis(self, points: Array, degree: int, orders: tuple[int, ...]) -> Array:
        return self._recurrences(degree).table(self._forms(points), _GRADIENTS, orders)

    def evaluate(self, coefficients: Array, points: Array) -> Array:
        recurrences = self._recurrences(self.degree_of(len(coefficients)))
        values = np.empty((len(points), *coefficients.shape[1:]), dtype=coefficients.dtype)
        for run in runs_of(max(16, WORKING_ENTRIES // len(coefficients)), len(points)):
            values[run] = np.tensordot(
                recurrences.table(self._forms(points[run]), _GRADIENTS, (0, 0, 0)), coefficients, 1
            )
        return values

    def sample(self, coefficients: Array, grid: Grid) -> Array:
        assert isinstance(grid, SolidGrid)
        degree, (columns, restore) = self.degree_of(len(coefficients)), as_real_columns(coefficients, 1)
        inner, (along_x, along_y) = Lattice(2, degree), self._across(degree, grid.rules)
        square, (k, q) = np.zeros((degree + 1, degree + 1, grid.shape[0], columns.shape[1])), inner.chains
        square[k - q, q] = levels.summed(Level(*self.exponents[0], degree, degree), grid.rules[0], inner, columns)
        return restore(np.einsum("pqtc,pi,qj->tijc", square, along_x, along_y, optimize=True))

    def moments(self, values: Array, rules: Sequence[Rule], degree: int) -> Array:
        (columns, restore), inner = as_real_columns(values, 3), Lattice(2, degree)
        along_x, along_y = (
            table * rule.weights for table, rule in zip(self._across(degree, rules), rules[1:], strict=True)
        )
        square, (k, q) = np.einsum("tijc,pi,qj->pqtc", columns, along_x, along_y, optimize=True), inner.chains
        weighted = square[k - q, q] * rules[0].weights[:, None]
        return restore(levels.tested(Level(*self.exponents[0], degree, degree), rules[0], inner, weighted))

    def conversion(self, facet: int, degree: int) -> BandedBlockBandedMatrix:
        m, alpha, beta = self._outer(degree)
        if facet == 4:
            same, lower = ladders.raise_beta(m, alpha, beta)
            return self._assemble(degree, [_Term(0, 0, 0, same), _Term(0, 0, -1, lower)])
        in_y, ladder = facet // 2, ladders.raise_alpha if facet % 2 else ladders.raise_beta
        (stays, falls), (dp, dq) = ladder(*self._inner(degree, in_y)), (in_y - 1, -in_y)
        (same, lower), (higher, level) = ladders.raise_alpha(m, alpha, beta), ladders.lower_alpha(m, alpha, beta)
        terms = [
            _Term(0, 0, 0, stays * same),
            _Term(0, 0, -1, stays * lower),
            _Term(dp, dq, 1, falls * higher),
            _Term(dp, dq, 0, falls * level),
        ]
        return self._assemble(degree, terms)

    def derivative(self, axis: int, degree: int) -> BandedBlockBandedMatrix:
        if axis < 2:
            rates = ladders.derivative(*self._inner(degree, axis))[0] / 2
            return self._assemble(degree, [_Term(axis - 1, -axis, 0, rates)])
        # Each factor across either keeps its degree, or loses one; then d/dt also meets its powers of 1 - t.
        (m, alpha, beta), inner = self._outer(degree), [self._inner(degree, in_y) for in_y in (0, 1)]
        (x_stays, x_falls), (y_stays, y_falls) = (ladders.raise_alpha(*each) for each in inner)
        (slope, weighted_slope), below = ladders.derivative(m, alpha, beta), (np.maximum(m - 1, 0), alpha + 1, beta + 1)
        same, lower = ladders.raise_alpha(*below)
        terms = [_Term(0, 0, -1, x_stays * y_stays * slope * same), _Term(0, 0, -2, x_stays * y_stays * slope * lower)]
        for (dp, dq), scale, (n, a, b) in zip(
            [(-1, 0), (0, -1)], [x_falls * y_stays, x_stays * y_falls], inner, strict=True
        ):
            pairs = zip((0, -1), ladders.lower_alpha(*below), ladders.raise_beta(m, alpha, beta), strict=True)
            terms += [
                _Term(dp, dq, dm, scale * (slope * first - (2 * n + a + b + 1) * second)) for dm, first, second in pairs
            ]
        for dm, entries in zip((1, 0), ladders.lower_alpha(m, alpha - 1, beta + 1), strict=True):
            terms.append(_Term(-1, -1, dm, x_falls * y_falls * weighted_slope * entries))
        return self._assemble(degree, terms) / 2

    def _outer(self, degree: int) -> tuple[Array, Array, float]:
        (n, k, _), (alpha, beta) = self.lattice(degree).chains.astype(float), self.exponents[0]
        return n - k, 2 * k + alpha, beta

    def _inner(self, degree: int, in_y: int) -> tuple[Array, Array, float]:
        (_, k, q), (alpha, beta) = self.lattice(degree).chains.astype(float), self.exponents[1 + in_y]
        return q if in_y else k - q, np.full(1, alpha), beta

    def _assemble(self, degree: int, terms: Sequence[_Term]) -> BandedBlockBandedMatrix:
        bands: dict[tuple[int, ...], Array] = {(dp + dq + dm, dp + dq, dq): entries for dp, dq, dm, entries in terms}
        return BandedBlockBandedMatrix.from_bands(self.lattice(degree), bands)

    def _across(self, degree: int, rules: Sequence[Rule]) -> list[Array]:
        return [
            whole_table(Level(*pair, degree, 0), rule)[0]
            for pair, rule in zip(self.exponents[1:], rules[1:], strict=True)
        ]

    def _recurrences(self, degree: int) -> Recurrences:
        if degree > _HIGHEST_TABLE:
            raise InvalidValueError(
                f"a pyramid's functions can be evaluated up to degree {_HIGHEST_TABLE}, not {degree}"
            )
        (n, k, q), steps = self.lattice(degree).chains, [(1, 0, 0), (1, 1, 0), (1, 1, 1)]
        parts = zip(self.exponents, (n - k, k - q, q), (k, 0 * k, 0 * k), steps, strict=True)
        return Recurrences(self.lattice(degree), [Factor(*pair, m, inner, step) for pair, m, inner, step in parts])

    def _forms(self, points: Array) -> Array:
        return linear_forms(points, self._domain.vertices, _GRADIENTS, _AT_FIRST_VERTEX)


default_space.add((Pyramid,), lambda _: JacobiPyramid())
