"""Poisson's equation in the tetrahedron with non-zero data (Jia, Li and Zhang, example 5.2).

    -Laplacian u = f,   u = g on the boundary.

The solution is (x + 1) (y + 1) (z + 1) exp(1 - x - y - z). It takes about a second.
"""

import numpy as np

from opspace import Dirichlet, Fun, Laplacian, Tetrahedron, Unknown, solve


def data(x, y, z):
    return (x + 1) * (y + 1) * (z + 1) * np.exp(1 - x - y - z)


def forcing(x, y, z):
    return data(x, y, z) * sum((1 - t) / (1 + t) for t in (x, y, z))


u, exact = Unknown(Tetrahedron()), Fun(data, Tetrahedron())
for degree in 4, 8, 12, 16:
    solution = solve(-Laplacian * u == forcing, Dirichlet * u == data, degree=degree)
    error = (solution - exact).norm() / exact.norm()
    print(f"degree {degree:2}  relative error {error:.1e}  estimated {solution.info.error_estimate:.1e}")
