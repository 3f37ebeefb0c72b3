"""Jacobi polynomials with alpha or beta equal to -1, where they vanish at an end but for the first few.

    beta = -1:   1,  then t p_(m-1)^(alpha, 1)
    alpha = -1:  1,  then (1 - t) p_(m-1)^(1, beta)
    both:        1,  1 - 2t,  then t (1 - t) p_(m-2)^(1, 1)

These are multiples of the classical polynomials, so the classical ladders hold for them. The one
exception is p_1^(-1, -1), which is zero; `ladders` takes it to be 2t - 1, its direction in the limit.

They are the generalised Jacobi polynomials of Jia, Li and Zhang, section 2.1, in another scaling.
"""

import numpy as np

from ..arrays import Array


def scale(m: Array, alpha: Array, beta: float) -> Array:
    """Each of these polynomials divided by the classical one."""
    if beta == -1:
        ratio = np.where(alpha == -1, -1.0, m / np.maximum(m + alpha, 1))
    else:
        ratio = np.where(alpha == -1, -m / np.maximum(m + beta, 1), 1.0)
    return np.where(m == 0, 1.0, ratio)
