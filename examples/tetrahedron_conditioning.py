"""The stiffness and mass matrices of the interior modes of a tetrahedron (Jia, Li and Zhang, figures 4.1 and 4.2).

The two bases have the same interior modes but for their scaling. The generalised Koornwinder polynomials give the
stiffness matrix a condition of order degree^4 with no preconditioner, and the Dirichlet basis one of order degree^7.
It takes a few seconds; pass --plot to see the conditions and the patterns.
"""

import sys
from importlib import import_module

import numpy as np
from scipy import sparse

from opspace import Conversion, DirichletTetrahedron, Gradient, JacobiTetrahedron

DEGREES = 10, 14, 18, 22
SPACES = JacobiTetrahedron(-1, -1, -1, -1), DirichletTetrahedron()


def gram(bound, degree):
    """The integrals of the products of images in the orthogonal basis, with the modes in the paper's order."""
    k0, k1, k2 = bound.domain_space.lattice(degree).chains
    order = np.lexsort((k0, k1, k2))
    matrix = bound.matrix(degree)
    interior = matrix.tocsc()[:, order[((k0 > k1) & (k1 > k2) & (k2 >= 2))[order]]]
    squares = bound.range_space.mean_squares(matrix.rows.degree) * bound.domain_space.domain.measure
    return (interior.T @ sparse.diags_array(squares) @ interior).toarray()


def stiffness(space, degree):
    return gram(Gradient.bind(space), degree)


def mass(space, degree):
    return gram(Conversion(space, space.domain.space).bind(space), degree)


def scaled(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def condition(matrix):
    values = np.linalg.eigvalsh(matrix)
    return values[-1] / values[0]


def draw_conditions():
    figure, ax = import_module("matplotlib.pyplot").subplots(layout="constrained")
    for (name, row), marker in zip(conditions.items(), "^Dv", strict=True):
        ax.loglog(DEGREES, row, marker=marker, label=f"{name}: degree$^{{{powers[name]:.1f}}}$")
    ax.set_xticks([], minor=True)
    ax.set_xticks(DEGREES, map(str, DEGREES))
    ax.set(xlabel="degree", ylabel="condition of the stiffness matrix")
    figure.legend(loc="outside upper center", fontsize="small")
    return figure


def draw_patterns():
    figure, axes = import_module("matplotlib.pyplot").subplots(1, 2, layout="constrained", sharey=True)
    for ax, matrix in zip(axes, (stiffness, mass), strict=True):
        ax.spy(scaled(matrix(SPACES[0], DEGREES[-1])), precision=1e-12, markersize=0.4, markeredgewidth=0)
        ax.set(title=matrix.__name__, xticks=[0, 500, 1000], yticks=[0, 500, 1000])
    return figure


conditions = {repr(space): [condition(stiffness(space, degree)) for degree in DEGREES] for space in SPACES}
conditions["either, scaled by its diagonal"] = [condition(scaled(stiffness(SPACES[0], degree))) for degree in DEGREES]
powers = {name: np.log(row[-1] / row[-2]) / np.log(DEGREES[-1] / DEGREES[-2]) for name, row in conditions.items()}
print(f"{'degree':34}" + "".join(f"{degree:12}" for degree in DEGREES) + "  growth")
for name, row in conditions.items():
    print(f"{name:34}" + "".join(f"{value:12,.0f}" for value in row) + f"  degree^{powers[name]:.1f}")
if "--plot" in sys.argv:
    draw_conditions()
    draw_patterns()
    import_module("matplotlib.pyplot").show()
