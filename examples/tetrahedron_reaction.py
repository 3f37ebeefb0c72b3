"""Reaction and diffusion in the tetrahedron (Jia, Li and Zhang, examples 5.1 and 5.3).

    -Laplacian u + gamma u = f,   u = 0 on the boundary,   gamma = 1 or exp(x + y + z + 1).

The solution is the product of sin(pi l / 2) over the four barycentric coordinates l. It takes a few seconds.
"""

from itertools import combinations

import numpy as np

from opspace import Dirichlet, Fun, Laplacian, Tetrahedron, Unknown, solve


def angles(x, y, z):
    return np.pi / 2 * np.array([x, y, z, 1 - x - y - z])


def product(x, y, z):
    return np.sin(angles(x, y, z)).prod(axis=0)


def minus_laplacian(x, y, z):
    sines, cosines = np.sin(angles(x, y, z)), np.cos(angles(x, y, z))
    crossed = sum(sines[i] * sines[j] * cosines[3 - i - j] * cosines[3] for i, j in combinations(range(3), 2))
    return np.pi**2 / 2 * (3 * sines.prod(axis=0) + crossed)


domain = Tetrahedron()
u, exact = Unknown(domain), Fun(product, domain)
errors = {}
for name, gamma in {"1": 1, "exp(x + y + z + 1)": lambda x, y, z: np.exp(x + y + z + 1)}.items():
    for degree in 6, 10, 14, 18:
        solution = solve(
            -Laplacian * u + gamma * u == gamma * exact + minus_laplacian, Dirichlet * u == 0, degree=degree
        )
        errors[name, degree] = (solution - exact).norm() / exact.norm()
        print(f"gamma = {name:18}  degree {degree:2}  relative error {errors[name, degree]:.1e}")
