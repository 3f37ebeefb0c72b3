"""One variable: the Jacobi polynomials p_m on [0, 1], orthogonal for (1 - t)^alpha t^beta."""
