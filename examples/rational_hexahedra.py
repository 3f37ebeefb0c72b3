"""The rational basis on a mesh that came with hexahedra (section 4.2 of the paper on that basis).

    -Laplacian u + u = 0,   u = g on the boundary.

The paper keeps a hexahedron whole, with products of polynomials on it. Here `Mesh` divides it into tetrahedra, so every
cell has the rational basis. The solution is exp(x - z) cos(y). It takes a few seconds.
"""

import numpy as np

from opspace import Dirichlet, Fun, Laplacian, Mesh, RationalTetrahedron, Unknown, solve


def exact(x, y, z):
    return np.exp(x - z) * np.cos(y)


# A tapering bar of two hexahedra, with a pyramid on its end and a tetrahedron on a side of that.
square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
points = [(x, *(half * corner)) for x, half in ((0, 0.5), (0.75, 0.4), (1.5, 0.25)) for corner in square]
points += [(2, 0, 0), (1.9, 0, 0.5)]
mesh = Mesh(points, [[0, 1, 2, 3, 4, 5, 6, 7], [4, 5, 6, 7, 8, 9, 10, 11], [8, 9, 10, 11, 12], [10, 11, 12, 13]])

u, truth, errors = Unknown(RationalTetrahedron(mesh)), Fun(exact, mesh), {}
print(mesh)
for degree in 2, 4, 6, 8, 10:
    solution = solve(-Laplacian * u + u == 0, Dirichlet * u == exact, degree=degree)
    errors[degree] = (solution - truth).norm() / truth.norm()
    print(f"degree {degree:2}  relative error {errors[degree]:.1e}  estimated {solution.info.error_estimate:.1e}")
