"""The three equations of Snowball's section 5.7, with zero data on the boundary.

    Laplacian u = f   and   Laplacian^2 u = f,   with f = 1 + erf(5 (1 - 10 ((x - 1/2)^2 + y^2))),   on a slice;
    Laplacian u + k^2 (1 - 3 (x - 1)^2 - 5 y^2) u = x (1 - x^2 - y^2) exp(x),   k = 100,   on the half disk.

The corners make the first two converge as a power of the degree. It takes a few seconds.
"""

import numpy as np
from scipy.special import erf

from opspace import Dirichlet, DiskSlice, Laplacian, Neumann, Unknown, coordinates, solve


def bump(x, y):
    return 1 + erf(5 * (1 - 10 * ((x - 0.5) ** 2 + y**2)))


u = Unknown(DiskSlice(0.25, 0.75))
poisson = solve(Laplacian * u == bump, Dirichlet * u == 0, degree=200)
biharmonic = solve(Laplacian**2 * u == bump, Dirichlet * u == 0, Neumann * u == 0, degree=200)

k, u = 100, Unknown(DiskSlice(0, 1))
x, y = coordinates(u.domain)
potential, source = 1 - (3 * (x - 1) ** 2 + 5 * y**2), x * (1 - x**2 - y**2) * np.exp(x)
helmholtz = solve(Laplacian * u + k**2 * potential * u == source, Dirichlet * u == 0, degree=2 * k)

for name, solution in ("Poisson", poisson), ("biharmonic", biharmonic), ("Helmholtz", helmholtz):
    print(f"{name:10}  u(0.6, 0.1) = {solution(0.6, 0.1): .10e}  estimated error {solution.info.error_estimate:.0e}")
