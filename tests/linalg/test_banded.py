import numpy as np
import pytest
from oracle import assert_close, chains
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from opspace import BandedBlockBandedMatrix, Integral, JacobiTriangle, Laplacian, OpspaceError
from opspace.linalg.lattice import Lattice


def random_pair(rng, dim, degree):
    """A banded matrix with random offsets, and the dense matrix built entry by entry from the same numbers."""
    columns = chains(dim, degree)
    offsets = {tuple(rng.integers(-2, 3, dim).tolist()) for _ in range(5)} | {(0,) * dim}
    bands = {offset: rng.standard_normal(len(columns)) + 1j * rng.standard_normal(len(columns)) for offset in offsets}
    matrix = BandedBlockBandedMatrix.from_bands(Lattice(dim, degree), bands)
    rows = {chain: i for i, chain in enumerate(chains(dim, degree + 2))}
    dense = np.zeros((len(rows), len(columns)), dtype=complex)
    for offset, band in bands.items():
        for j, chain in enumerate(columns):
            if (row := tuple(np.add(chain, offset))) in rows:
                dense[rows[row], j] = band[j]
    assert not dense[matrix.shape[0] :].any()
    return matrix, dense[: matrix.shape[0]]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_algebra_agrees_with_dense_matrices(dim, seed):
    rng = np.random.default_rng(seed)
    degree = int(rng.integers(0, 6))
    (first, a), (second, b) = random_pair(rng, dim, degree), random_pair(rng, dim, degree)
    outer, c = random_pair(rng, dim, first.rows.degree)
    assert_close(first.toarray(), a, 0)
    assert_close(first.T.toarray(), a.T, 0)
    assert_close((outer @ first).toarray(), c @ a, 1e-15)
    assert_close((first.T @ first).tocsr().toarray(), a.T @ a, 1e-15)
    size = first.shape[1]
    combined = 2 * first.with_range_degree(degree) - second.with_range_degree(degree) / np.float64(4)
    assert_close(combined.toarray(), 2 * a[:size] - b[:size] / 4, 1e-15)
    right, left = rng.standard_normal((size, 2)), rng.standard_normal(len(a))
    assert_close(first @ right, a @ right, 1e-15)
    assert_close(left @ first, left @ a, 1e-15)
    assert_close(aslinearoperator(first).H @ left, a.conj().T @ left, 1e-15)


@pytest.mark.parametrize("seed", range(8))
def test_bandwidths_are_sharp(seed):
    matrix, dense = random_pair(np.random.default_rng(seed), 2, 3)
    rows, columns = np.nonzero(dense)
    reach = np.array(chains(2, 5))[rows] - np.array(chains(2, 3))[columns]
    assert (matrix.block_bandwidths, matrix.subblock_bandwidths) == tuple(zip(reach.max(0), -reach.min(0), strict=True))
    assert matrix.nnz == len(rows)
    assert (matrix - matrix).nnz == 0


def test_storage_is_banded():
    matrix = Laplacian.bind(JacobiTriangle()).matrix(200)
    assert matrix.stencil.bands.shape == (15, matrix.shape[1])
    assert isinstance(matrix.tocsr(), sparse.csr_array)


def test_a_functional_is_a_matrix_of_one_row():
    row = Integral.bind(JacobiTriangle()).matrix(3)
    assert_close((2 * row + row).toarray(), 1.5 * np.eye(1, 10))
    assert row.T.shape == (10, 1)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda a: a @ a,
        lambda a: a + a.T,
        lambda a: a @ np.ones(3),
        lambda a: a * a,
        lambda a: a + 1,
        lambda a: a / 0,
        lambda a: BandedBlockBandedMatrix.from_bands(a.columns, {(0,): 1}),
        lambda a: BandedBlockBandedMatrix.from_bands(a.columns, {(0, 0): np.nan}),
    ],
)
def test_misuse_is_refused(misuse):
    with pytest.raises(OpspaceError):
        misuse(Laplacian.bind(JacobiTriangle()).matrix(4))
