"""A clamped triangular plate under a ring-shaped load (Olver, Townsend and Vasil, example 3).

    Laplacian^2 u = 1 + erf(5 (1 - 10 |p - (1/2, 1/2)|^2)),   u = du/dn = 0 on the boundary.

It takes about a second.
"""

from scipy.special import erf

from opspace import Dirichlet, Laplacian, Neumann, Triangle, Unknown, solve


def load(x, y):
    return 1 + erf(5 * (1 - 10 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)))


u = Unknown(Triangle())
solution = solve(Laplacian**2 * u == load, Dirichlet * u == 0, Neumann * u == 0)

print(f"u(0.3, 0.3) = {solution(0.3, 0.3):.12e}")
print(solution.info)
