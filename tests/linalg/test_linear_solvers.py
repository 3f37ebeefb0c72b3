import numpy as np
import pytest
from oracle import assert_close
from scipy import sparse
from scipy.sparse.linalg import splu

from opspace import JacobiTetrahedron, JacobiTriangle, Laplacian, SingularProblemError, Weighted
from opspace.linalg.direct import factorise as direct
from opspace.linalg.direct.dissection import elimination_order, lattice_tree
from opspace.linalg.iteration import CheckedSolver, Preconditioner
from opspace.linalg.least_squares import LeastSquares, Ordering
from opspace.linalg.scaling import scaled


def stiffness(space, degree):
    """The lattice, and the Galerkin matrix of -Laplacian with a unit diagonal."""
    banded = (-Laplacian).bind(Weighted(space)).matrix(degree, degree)
    matrix = (sparse.diags_array(space.mean_squares(degree)) @ banded.tocsc()).tocsc()
    scales = matrix.diagonal() ** -0.5
    return banded.columns.chains, scaled(matrix, scales, scales)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "degree", "gain"), [(JacobiTriangle(1, 1, 1), 200, 2), (JacobiTetrahedron(1, 1, 1, 1), 28, 1.1)]
)
def test_dissection_reduces_the_fill(space, degree, gain):
    chains, matrix = stiffness(space, degree)
    order = elimination_order(lattice_tree(chains, matrix))
    assert direct.is_hermitian(matrix)
    assert np.array_equal(np.sort(order), np.arange(len(order)))
    natural, dissected = (
        splu(m, permc_spec="NATURAL", diag_pivot_thresh=0).nnz for m in (matrix, matrix[:, order][order])
    )
    assert dissected * gain < natural


@pytest.mark.parametrize("shift", [0, -0.5, 0.1j])
def test_every_factorisation_solves(shift):
    chains, matrix = stiffness(JacobiTriangle(1, 1, 1), 70)
    matrix = (matrix + shift * sparse.eye_array(matrix.shape[0])).tocsc()
    expected = np.exp(1j * np.arange(matrix.shape[0]))
    inverses = list(direct.factorisations(matrix, lattice_tree(chains, matrix)))
    assert len(inverses) == 2
    for inverse in inverses:
        assert_close(inverse(matrix @ expected), expected, 1e-7)


def test_poor_pivots_fall_back_to_full_pivoting():
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((40, 40))
    np.fill_diagonal(dense, 1e-30)
    matrix, used = sparse.csc_array(dense), []

    def ladder():
        for inverse in direct.factorisations(matrix, np.ones(40, dtype=int)):
            used.append(inverse)
            yield Preconditioner(inverse, complete=True, iterate=False)

    expected = rng.standard_normal(40)
    solved = CheckedSolver(lambda vector: dense @ vector, 40, ladder()).solve(
        dense @ expected, lambda vector: dense @ (expected - vector), 0.0, np.zeros(40)
    )
    assert len(used) == 2
    assert solved.residual < 1e-14
    assert_close(solved.solution, expected)


@pytest.mark.parametrize("wide_rows", [0, 7])
@pytest.mark.parametrize("dtype", [float, complex])
def test_least_squares_agrees_with_lapack(dtype, wide_rows):
    rng = np.random.default_rng(wide_rows)
    centres = np.linspace(0, 499, 700)[:, None]
    dense = rng.standard_normal((700, 500, 2)) @ [1, 1j if dtype is complex else 0]
    wide = np.arange(700) % 100 < wide_rows / 7
    dense[(np.abs(np.arange(500) - centres) > 9) & ~wide[:, None]] = 0
    dense = dense[:, rng.permutation(500)]
    right = rng.standard_normal(700) + 1j * rng.standard_normal(700)
    solved = LeastSquares(sparse.csc_array(dense), [Ordering(wide, None)]).solve(right)
    assert_close(solved.solution, np.linalg.lstsq(dense, right)[0])
    dense[:, 3] = dense[:, 4] - dense[:, 5]
    with pytest.raises(SingularProblemError):
        LeastSquares(sparse.csc_array(dense), [Ordering(wide, None)])
