"""Two-term relations between Jacobi polynomials whose parameters differ by one.

Each function takes arrays of degrees m and of parameters, and returns the coefficients of two
polynomials. The classical p_1^(-1, -1) is zero; here it is 2t - 1, its direction in the limit.

They are the conversions, lowerings and derivatives on the interval of Olver, Townsend and Vasil, sections 3.1, 3.2
and 3.4.
"""

import numpy as np

from ..arrays import Array

Pair = tuple[Array, Array]


def raise_alpha(m: Array, alpha: Array, beta: float) -> Pair:
    """p_m in terms of p_m and p_(m-1) of the family (alpha + 1, beta)."""
    same, lower = _raised(m, alpha, beta, beta)
    return same, -lower


def raise_beta(m: Array, alpha: Array, beta: float) -> Pair:
    """p_m in terms of p_m and p_(m-1) of the family (alpha, beta + 1)."""
    return _raised(m, alpha, beta, alpha)


def lower_alpha(m: Array, alpha: Array, beta: float) -> Pair:
    """(1 - t) p_m in terms of p_(m+1) and p_m of the family (alpha - 1, beta)."""
    higher, same = _lowered(m, alpha + beta, alpha)
    if beta == -1:
        higher = np.where((alpha == 0) & (m == 0), 0.5, higher)
        same = np.where((alpha == 0) & (m <= 1), 0.5 * (m == 0), same)
    return -higher, same


def lower_beta(m: Array, alpha: Array, beta: float) -> Pair:
    """t p_m in terms of p_(m+1) and p_m of the family (alpha, beta - 1)."""
    return _lowered(m, alpha + beta, beta)


def derivative(m: Array, alpha: Array, beta: float) -> Pair:
    """d/dt of p_m, and of (1 - t)^alpha p_m.

    They are these multiples of p_(m-1)^(alpha+1, beta+1), and of (1 - t)^(alpha-1) p_m^(alpha-1, beta+1).
    """
    plain = np.where(m > 0, m + alpha + beta + 1, 0.0)
    return np.where((alpha == -1) & (m == 1), 2.0, plain) if beta == -1 else plain, -(m + alpha)


def weighted_derivative(m: Array, alpha: Array, beta: float) -> Pair:
    """d/dt of t^beta p_m, and of t^beta (1 - t)^alpha p_m, each divided by t^(beta-1).

    They are these multiples of p_m^(alpha+1, beta-1), and of (1 - t)^(alpha-1) p_(m+1)^(alpha-1, beta-1).
    """
    return m + beta, -(m + 1)


def _raised(m: Array, alpha: Array, beta: float, kept: Array | float) -> Pair:
    # p_0 stays p_0, also where alpha + beta = -1 makes the formula 0/0.
    top = m + (alpha + (beta + 1))
    scale, constant = m + top, np.flatnonzero(m == 0)
    scale[constant] = 1
    same, lower = top / scale, (m + kept) / scale
    same[constant], lower[constant] = 1, 0
    if beta == -1:
        limit = (alpha == -1) & (m == 1)
        return np.where(limit, 2.0, same), np.where(limit, 1.0, lower)
    return same, lower


def _lowered(m: Array, total: Array, lowered: Array | float) -> Pair:
    # The scale is zero only where the new family does not exist, and callers weight those terms by zero.
    higher = m + 1
    scale = m + higher + total
    scale[scale == 0] = 1
    return higher / scale, (m + lowered) / scale
