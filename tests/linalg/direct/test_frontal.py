"""The multifrontal factorisations, against LAPACK on the dense matrix."""

import numpy as np
import pytest
from oracle import assert_close
from scipy import sparse

from opspace.linalg.direct.compiled import CompiledFactors
from opspace.linalg.direct.dissection import lattice_tree
from opspace.linalg.direct.factorise import frontal, hermitian_factors
from opspace.linalg.direct.fronts import Elements
from opspace.linalg.lattice import Lattice


def random_stencil(dim, degree, reach, dtype=float):
    """The chains of a lattice, and a matrix with an entry wherever two are near."""
    chains, rng = Lattice(dim, degree).chains, np.random.default_rng(dim)
    is_near = np.abs(chains[:, :, None] - chains[:, None]).max(axis=0) <= reach
    entries = rng.standard_normal((*is_near.shape, 2)) @ [1, 1j if dtype is complex else 0]
    return chains, entries * is_near / np.sqrt(is_near.sum(axis=0).max())


def assert_solves(inverse, dense, tolerance=1e-10):
    right = np.random.default_rng(1).standard_normal((len(dense), 3, 2)) @ [1, 1j]
    solutions = np.hsplit(np.linalg.solve(dense, np.hstack([right, right.real])), 2)
    for each, expected in zip([right, right.real], solutions, strict=True):
        assert_close(inverse(each), expected, tolerance)
        assert_close(inverse(each[:, 0]), expected[:, 0], tolerance)
    assert_close(inverse.adjoint(right), np.linalg.solve(dense.conj().T, right), tolerance)


SHAPES = [(1, 1500, 15), (2, 52, 2), (3, 19, 1)]


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("shift", [6, -6])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_definite(shape, shift, compiled, use_kernels, monkeypatch):
    monkeypatch.setattr("opspace.linalg.direct.schedule._THREADED_ENTRIES", 0)
    use_kernels(compiled)
    chains, dense = random_stencil(*shape)
    matrix = sparse.csc_array(dense := dense + dense.T + shift * np.eye(len(dense)))
    tree = lattice_tree(chains, matrix)
    (inverse,) = frontal(matrix, tree, hermitian=True)
    assert len(set(tree)) > 10
    assert isinstance(inverse.plain.args[0].__self__, CompiledFactors) == compiled
    assert_solves(inverse, dense, 1e-13)


@pytest.mark.parametrize(("dtype", "shift"), [(float, 1.0), (float, -2.0), (complex, 0.5), (complex, 9.0)])
@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.slow
def test_hermitian_with_its_inertia(shape, dtype, shift, use_kernels):
    use_kernels(True)
    chains, dense = random_stencil(*shape, dtype)
    matrix = sparse.csc_array(dense := dense + dense.conj().T + shift * np.eye(len(dense)))
    inverse, negatives = hermitian_factors(matrix, tree := lattice_tree(chains, matrix))
    assert negatives == np.count_nonzero(np.linalg.eigvalsh(dense) < 0)
    assert_solves(inverse, dense, 1e-7)
    assert_solves(next(frontal(matrix, tree, hermitian=True)), dense, 1e-7)


@pytest.mark.parametrize("count", [0, 1, 9, 40])
@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.slow
def test_a_few_negative_pivots_in_compiled_factors(shape, count, use_kernels):
    use_kernels(True)
    chains, dense = random_stencil(*shape)
    values = np.append(-6, np.linalg.eigvalsh(dense := dense + dense.T))
    matrix = sparse.csc_array(dense := dense - values[count : count + 2].mean() * np.eye(len(dense)))
    inverse, negatives = hermitian_factors(matrix, lattice_tree(chains, matrix), count + 1)
    assert negatives == count and isinstance(inverse.plain.args[0].__self__, CompiledFactors)
    assert_solves(inverse, dense, 1e-7)


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("compiled", [False, True])
def test_general_with_an_uneven_pattern(shape, dtype, compiled, use_kernels, monkeypatch):
    monkeypatch.setattr("opspace.linalg.direct.schedule._THREADED_ENTRIES", 0)
    use_kernels(compiled)
    chains, dense = random_stencil(*shape, dtype)
    matrix = sparse.csc_array(np.where(np.abs(dense) > 0.03, dense, 0) + 2 * np.eye(len(dense)))
    matrix.data[np.abs(matrix.data) < 0.05] = 0  # stored, yet zero
    (inverse,) = frontal(matrix, lattice_tree(chains, matrix), hermitian=False)
    assert isinstance(inverse.plain.args[0].__self__, CompiledFactors) == compiled
    assert_solves(inverse, matrix.toarray())


@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
@pytest.mark.parametrize("hermitian", [False, True])
def test_compiled_fronts_exchange_their_pivots(hermitian, dtype, use_kernels):
    use_kernels(True)
    chains, dense = random_stencil(2, 30, 3, dtype)
    dense = dense + dense.conj().T * hermitian
    np.fill_diagonal(dense, 1e-30)
    matrix = sparse.csc_array(dense)
    tree = np.select([chains[0] < 18, chains[0] > 20], [2, 3], 1)
    (inverse,) = frontal(matrix, tree, hermitian)
    assert isinstance(inverse.plain.args[0].__self__, CompiledFactors)
    assert_solves(inverse, dense, 1e-7)


@pytest.mark.parametrize("compiled", [False, True])
def test_entries_across_a_cut_cost_no_accuracy(compiled, use_kernels):
    use_kernels(compiled)
    chains, dense = random_stencil(2, 52, 2)
    tree = lattice_tree(chains, sparse.csc_array(dense))
    dense[tuple(np.random.default_rng(2).integers(len(dense), size=(2, 30)))] = 0.5
    dense = dense + dense.T + 6 * np.eye(len(dense))
    assert_solves(next(frontal(sparse.csc_array(dense), tree, hermitian=True)), dense)


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
@pytest.mark.parametrize("compiled", [False, True])
def test_elements(hermitian, dtype, compiled, use_kernels):
    use_kernels(compiled)
    rng, size, count = np.random.default_rng(0), 200, 90
    numbers = np.array(
        [rng.permutation(np.arange(start, start + 12))[:5] for start in rng.integers(size - 12, size=count)]
    )
    numbers[::7, 2], numbers[3] = -1, -1
    scales = rng.uniform(1, 2, numbers.shape) * (numbers >= 0)
    roots = rng.standard_normal((count, 5, 5, 2)) @ [1, 1j if dtype is complex else 0]
    blocks = roots @ roots.conj().mT + (0 if hermitian else roots)
    dense = np.eye(size, dtype=dtype)
    np.add.at(dense, (numbers[:, :, None], numbers[:, None]), blocks * scales[:, :, None] * scales[:, None])
    rows, columns = np.divmod(np.flatnonzero(np.triu(np.ones((5, 5)), 0 if hermitian else -5)), 5)
    elements = Elements(numbers, scales, rows, columns, blocks[:, rows, columns].copy())
    tree = np.repeat([4, 2, 5, 1, 6, 3, 7], [40, 12, 42, 12, 42, 12, 40])
    assert_solves(next(frontal(sparse.eye_array(size, format="csc"), tree, hermitian, elements)), dense)


@pytest.mark.parametrize("hermitian", [False, True])
def test_a_singular_front_gives_no_factors(hermitian, use_kernels):
    use_kernels(True)
    matrix = sparse.diags_array(np.arange(100.0), format="csc")
    assert not list(frontal(matrix, np.repeat([2, 1, 3], [45, 10, 45]), hermitian))
