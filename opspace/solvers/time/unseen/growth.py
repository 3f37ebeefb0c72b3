"""Noticing an instability that a long step would damp.

An implicit step damps every mode that is far too fast for it, even one that should grow, and so do its halves. While
that mode is below the tolerance, their difference does not show it. So where they disagree on the change itself, a few
steps of Arnoldi's method on Z = (r M + dF/dx)^-1 r M look for it. An eigenvalue z of Z grows at the rate r (1 - 1 / z).
"""

import numpy as np

from ....arrays import TINY, Array
from ....errors import ConvergenceError
from ..steppers.implicit import Stepper

_VECTORS = 3
_CONVERGED = 0.05  # the residual of an eigenvalue, over its size
_STIFFEST = 1e-5  # a smaller eigenvalue may be that of a condition, whose sign is rounding


def growth_rate(stepper: Stepper, rate: complex, vector: Array, scales: Array) -> float:
    """The fastest growth that is plain to see in a vector; or else 0.

    The factors at some `rate` find it. Conditions can mimic one far above that, so other factors must confirm it.
    """
    growth = _fastest(stepper, rate, vector, scales)
    if growth <= abs(rate) / 2:
        return growth
    try:
        again = _fastest(stepper, 2.0 ** np.ceil(np.log2(growth) + 1), vector, scales)
    except ConvergenceError:
        return 0.0
    return again if growth / 2 < again < 2 * growth else 0.0


def _fastest(stepper: Stepper, rate: complex, vector: Array, scales: Array) -> float:
    equations = stepper.equations
    units = np.repeat(1 / np.maximum(scales, TINY**0.25), equations.series_lengths)
    vectors, basis, hessenberg = list[Array](), list[Array](), np.zeros((_VECTORS + 1, _VECTORS + 1), dtype=complex)
    for count in range(_VECTORS + 1):
        series, column = equations.series(vector[:, None])[:, 0] * units, hessenberg[:, count]
        for place, (earlier, unit) in enumerate(zip(vectors, basis, strict=True)):
            column[place] = part = equations.summed(np.array([np.vdot(unit, series)]))[0]
            series, vector = series - part * unit, vector - part * earlier
        column[count] = rest = equations.norm.length(series)
        if not np.isfinite(rest) or (not rest and not count):
            return 0.0
        if count == _VECTORS or (count and rest <= 1e-8 * np.abs(column).max()):
            break
        vectors.append(vector / rest)
        basis.append(series / rest)
        vector = stepper.resolvent(rate, vectors[-1])
    z, coordinates = np.linalg.eig(hessenberg[:count, 1 : count + 1])
    is_sure = (np.abs(z) > _STIFFEST) & (
        rest * np.abs(coordinates[-1]) < _CONVERGED * np.abs(z) * np.minimum(np.abs(1 - z), 1)
    )
    rates = rate * (1 - 1 / z[is_sure])
    return float(rates.real[rates.real > np.abs(rates) / 2].max(initial=0))
