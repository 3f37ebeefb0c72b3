"""Poisson's equation on the triangle, with a sharp ring in the forcing (Olver, Townsend and Vasil, example 1).

    Laplacian u = 1 + erf(5 (1 - 10 |p - (1/2, 1/2)|^2)),   u = 0 on the boundary.

It takes about a second.
"""

from scipy.special import erf

from opspace import Dirichlet, Laplacian, Triangle, Unknown, solve


def forcing(x, y):
    return 1 + erf(5 * (1 - 10 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)))


u = Unknown(Triangle())
solution = solve(Laplacian * u == forcing, Dirichlet * u == 0)

print(f"u(0.1, 0.2) = {solution(0.1, 0.2):.12f}")
print(solution.info)
