"""The recurrence and the norms of the Jacobi polynomials, in the classical normalisation."""

import numpy as np

from ..arguments import Array


def recurrence(alpha: Array, beta: float, count: int) -> tuple[Array, Array, Array]:
    """A, B and C of p_(m+1) = (A (2t - 1) + B) p_m - C p_(m-1), each of shape (count, len(alpha))."""
    m = np.arange(1.0, max(count, 1))[:, None]
    total = 2 * m + alpha + beta
    denominator = 2 * (m + 1) * (m + alpha + beta + 1) * total
    slope = (total + 1) * (total + 2) * total / denominator
    intercept = (alpha - beta) * (alpha + beta) * (total + 1) / denominator
    lag = 2 * (m + alpha) * (m + beta) * (total + 2) / denominator
    # The general formulas are 0/0 at m = 0 when alpha + beta is 0 or -1.
    return (
        np.vstack([(alpha + beta + 2) / 2, slope])[:count],
        np.vstack([(alpha - beta) / 2, intercept])[:count],
        np.vstack([0 * alpha, lag])[:count],
    )


def mean_squares(alpha: float, beta: float, degree: int, inner_degree: int) -> Array:
    """Entry [m, k] is the mean square of (1 - t)^k p_m^(alpha + 2k, beta), for (1 - t)^alpha t^beta.

    These are running products of rational ratios, since differences of log-gamma lose digits.
    """
    powers = alpha + np.arange(2.0 * inner_degree)
    first = np.cumprod(np.concatenate([[1.0], (powers + 1) / (powers + beta + 2)]))[::2]
    raised = alpha + 2.0 * np.arange(inner_degree + 1)
    second = (raised + 1) * (beta + 1) / (raised + beta + 3)
    m = np.arange(2.0, degree + 1)[:, None]
    total = 2 * m + raised + beta
    later = (m + raised) * (m + beta) * (total - 1) / (m * (m + raised + beta) * (total + 1))
    return np.cumprod(np.vstack([first, second, later])[: degree + 1], axis=0)
