"""Seconds to build, factorise and solve Poisson's equation on one triangle and one tetrahedron.

The peer is SciPy's `spsolve` on the same matrix in the same run. Pass --quick for small sizes.
"""

import sys

import numpy as np
from measuring import timed
from ours import solved
from scipy.sparse.linalg import spsolve

from opspace import JacobiTetrahedron, JacobiTriangle, Laplacian, Weighted
from opspace.linalg.direct.dissection import lattice_tree
from opspace.linalg.direct.factorise import factorisations
from opspace.linalg.scaling import scaled


def build(space, degree):
    """The Galerkin matrix, scaled to a unit diagonal."""
    matrix = (-Laplacian).bind(Weighted(space)).matrix(degree, degree).tocsc()
    squares = space.mean_squares(degree)
    scales = (matrix.diagonal() * squares) ** -0.5
    return scaled(matrix, squares * scales, scales)


def factorise(matrix, chains):
    return next(factorisations(matrix, lattice_tree(chains, matrix)))


def report(space, total_degree):
    degree = total_degree - space.domain.dim - 1
    matrix, building = timed(build, space, degree)
    inverse, factorising = timed(factorise, matrix, space.lattice(degree).chains)
    right = matrix @ np.ones(matrix.shape[0])
    ours, solving = timed(inverse, right)
    del inverse
    theirs, peer = timed(spsolve, matrix, right)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    whole = timed(solved, space.domain, total_degree)[1]
    print(
        f"| {type(space.domain).__name__.lower()} | {total_degree} | {len(right):,} | {building:.2f} "
        f"| {1e6 * building / len(right):.1f} | {factorising:.2f} | {solving:.3f} | {whole:.2f} | {peer:.2f} "
        f"| {peer / (factorising + solving):.1f} |",
        flush=True,
    )


triangle, tetrahedron = ((40, 80), (12,)) if "--quick" in sys.argv else ((250, 500, 1000), (32, 48, 64))
solved(JacobiTriangle().domain, triangle[0] + 1)  # loads the libraries
print("| cell | degree | unknowns | build | us per unknown | factorise | solve | whole `solve` | `spsolve` | ratio |")
print("|---" * 10 + "|")
for total in triangle:
    report(JacobiTriangle(1, 1, 1), total)
for total in tetrahedron:
    report(JacobiTetrahedron(1, 1, 1, 1), total)
