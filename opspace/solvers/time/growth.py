"""The fastest growing mode, which no step may be long beside.

An implicit step damps every mode that is far too fast for it, even one that should grow. While that mode is tiny, no
error shows it. So a few steps of Arnoldi's method on Z = (r M + dF/dx)^-1 r M look for it, from a random vector. An
eigenvalue z of Z belongs to the rate r (1 - 1 / z).
"""

from collections.abc import Callable

import numpy as np

from ...arrays import TINY, Array
from ...assembly.discrete_problem import DiscreteProblem
from ...assembly.inverses.structure import Solver
from ...errors import ConvergenceError, SingularProblemError

_VECTORS = 7  # enough to set a mode of up to ten times r apart from those that decay
_STIFFEST = 1e-5  # nearer to 0, as for a condition, or to 1, as for a conserved total, the sign of a rate is rounding


def growth_rate(
    equations: DiscreteProblem,
    solver_at: Callable[[complex], Solver],
    rate: complex,
    scales: Array,
    steepness: float,
    doubt: float = 0.2,
) -> float:
    """The largest modulus among the rates whose real part exceeds the share `steepness` of that; or else 0.

    An eigenvalue counts once its relative residual is below the `doubt`. The factors at some `rate` find it. Conditions
    can mimic one far above that, so other factors must confirm it.
    """

    def fastest(shift: complex) -> float:
        z, residuals = _ritz_values(equations, solver_at(shift), shift, scales)
        z = z[
            (np.minimum(np.abs(z), np.abs(1 - z)) > _STIFFEST)
            & (residuals < doubt * np.abs(z) * np.minimum(np.abs(1 - z), 1))
        ]
        rates = shift * (1 - 1 / z)
        return float(np.abs(rates[rates.real > steepness * np.abs(rates)]).max(initial=0))

    if (growth := fastest(rate)) <= abs(rate):
        return growth
    try:
        again = fastest(2.0 ** np.ceil(np.log2(growth) + 1))
    except (ConvergenceError, SingularProblemError):
        return 0.0
    return again if again > growth / 4 else 0.0


def _ritz_values(equations: DiscreteProblem, solver: Solver, rate: complex, scales: Array) -> tuple[Array, Array]:
    """With their residuals. The product is that of L2, in which equations that lose energy show no growth."""

    def image(vector: Array) -> Array:
        return solver(equations.mass(vector[:, None])[:, 0] * rate, 1e-6)

    units = np.repeat(1 / np.where(scales > TINY, scales, scales.max() or 1), equations.series_lengths)
    vector, hessenberg = image(image(equations.random())), np.zeros((_VECTORS + 1, _VECTORS + 1), dtype=complex)
    vectors, basis = (np.zeros((_VECTORS, size), dtype=vector.dtype) for size in (len(vector), len(units)))
    for count in range(_VECTORS + 1):
        series = equations.series(vector[:, None])[:, 0] * units
        whole = equations.norm.length(series)
        for _ in range(2 if count else 0):
            parts = equations.summed((basis[:count] @ series.conj()).conj())
            series, vector = series - parts @ basis[:count], vector - parts @ vectors[:count]
            hessenberg[:count, count] += parts
        rest = equations.norm.length(series)
        if not np.isfinite(rest) or not (rest or count):
            return np.zeros(0), np.zeros(0)
        hessenberg[count, count] = rest
        if count == _VECTORS or rest <= 1e-8 * whole:
            break
        vectors[count], basis[count] = vector / rest, series / rest
        vector = image(vectors[count])
    z, coordinates = np.linalg.eig(hessenberg[:count, 1 : count + 1])
    return z, rest * np.abs(coordinates[-1])
