"""The recurrence and the norms of the Jacobi polynomials, in the classical normalisation."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array


def recurrence(alpha: Array, beta: Array | float, count: int) -> tuple[Array, Array, Array]:
    """A, B and C of p_(m+1) = (A (2t - 1) + B) p_m - C p_(m-1), each of shape (count, len(alpha))."""
    slope, intercept, lag, denominator = undivided_recurrence(alpha, beta, count)
    return slope / denominator, intercept / denominator, lag / denominator


def undivided_recurrence(alpha: Array, beta: Array | float, count: int) -> tuple[Array, Array, Array, Array]:
    """The numerators of A, B and C, and their denominator. For whole parameters they are exact."""
    m = np.arange(1.0, max(count, 1))[:, None]
    total = 2 * m + alpha + beta
    # The general formulas are 0/0 at m = 0 when alpha + beta is 0 or -1.
    return (
        np.vstack([alpha + beta + 2, (total + 1) * (total + 2) * total])[:count],
        np.vstack([alpha - beta, (alpha - beta) * (alpha + beta) * (total + 1)])[:count],
        np.vstack([0 * alpha, 2 * (m + alpha) * (m + beta) * (total + 2)])[:count],
        np.vstack([0 * alpha + 2, 2 * (m + 1) * (m + alpha + beta + 1) * total])[:count],
    )


def orthonormal_recurrence(alpha: Array, beta: Array | float, count: int) -> tuple[Array, Array]:
    """The diagonal of the Jacobi matrix on [-1, 1], and the entries beside it, in the shape of `recurrence`."""
    slope, intercept, lag = recurrence(alpha, beta, count + 1)
    return (-intercept / slope)[:count], np.sqrt(lag[1:] / (slope[1:] * slope[:-1]))


def mean_squares(alpha: float, beta: float, degree: int, inner_degree: int) -> Array:
    """Entry [k + m, k] is the mean square of (1 - t)^k p_m^(alpha + 2k, beta), for the weight (1 - t)^alpha t^beta.

    That is a function of m + 2k, times one of m, over one of m + k. Those are running products of rational
    ratios, since differences of log-gamma lose digits.
    """
    j = np.arange(1.0, degree + inner_degree + 1)
    # The general formula is 0/0 at m = k = 0 when alpha + beta = -1, so each table starts with a one.
    first = np.cumprod(np.concatenate([[1, alpha + 1], (j + alpha + 1) / (j + alpha + beta + 1)]))[:-1]
    second = np.append(np.zeros(inner_degree), np.cumprod(np.append(1, 1 + beta / j[:degree])))
    table = sliding_window_view(first, inner_degree + 1) * sliding_window_view(second, inner_degree + 1)[:, ::-1]
    table /= np.append(1, 2 * j[:degree] + alpha + beta + 1)[:, None]
    return table
