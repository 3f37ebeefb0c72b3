"""The condition of the stiffness matrix of the interior modes of a tetrahedron (Jia, Li and Zhang, remark 4.2).

The two bases have the same interior modes but for their scaling. The generalised Koornwinder polynomials give a
condition of order degree^4 with no preconditioner, and the Dirichlet basis one of order degree^7.
"""

import numpy as np
from scipy import sparse

from opspace import DirichletTetrahedron, Gradient, JacobiTetrahedron

DEGREES = 10, 14, 18, 22
SPACES = JacobiTetrahedron(-1, -1, -1, -1), DirichletTetrahedron()


def stiffness(space, degree):
    k0, k1, k2 = space.lattice(degree).chains
    gradient = Gradient.bind(space)  # its range is the orthogonal basis, in which integrals of products are sums
    matrix = gradient.matrix(degree)
    interior = matrix.tocsc()[:, (k0 > k1) & (k1 > k2) & (k2 >= 2)]
    squares = gradient.range_space.mean_squares(matrix.rows.degree) * space.domain.measure
    return interior.T @ sparse.diags_array(squares) @ interior


def condition(space, degree):
    values = np.linalg.eigvalsh(stiffness(space, degree).toarray())
    return values[-1] / values[0]


conditions = {space: [condition(space, degree) for degree in DEGREES] for space in SPACES}
print(f"{'degree':34}" + "".join(f"{degree:12}" for degree in DEGREES) + "  growth")
for space, row in conditions.items():
    power = np.log(row[-1] / row[-2]) / np.log(DEGREES[-1] / DEGREES[-2])
    print(f"{space!r:34}" + "".join(f"{value:12,.0f}" for value in row) + f"  degree^{power:.1f}")
