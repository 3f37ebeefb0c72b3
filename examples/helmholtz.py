"""A Helmholtz equation with a variable coefficient on the triangle (Olver, Townsend and Vasil, example 2).

    Laplacian u + k^2 (1 - 3 (x - 1)^2 - 5 y^2) u = x y exp(x),   u = 0 on the boundary,   k = 100.

It takes a few seconds.
"""

import numpy as np

from opspace import Dirichlet, Laplacian, Triangle, Unknown, coordinates, solve

k = 100
u = Unknown(Triangle())
x, y = coordinates(Triangle())
potential = 1 - (3 * (x - 1) ** 2 + 5 * y**2)
solution = solve(Laplacian * u + k**2 * potential * u == x * y * np.exp(x), Dirichlet * u == 0, degree=2 * k)

print(f"u(0.7, 0.1) = {solution(0.7, 0.1):.12e}")
print(solution.info)
