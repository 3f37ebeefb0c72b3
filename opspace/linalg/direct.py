"""Sparse factorisations, from the fastest to the safest."""

import importlib
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arguments import Array

Inverse = Callable[[Array], Array]

_CHOLMOD_SIZE = 2000  # below this, loading and feeding CHOLMOD costs more than it saves
_ON_THE_DIAGONAL = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_cholmod_options = threading.Lock()


def factorisations(matrix: sparse.csc_array, order: Array | None) -> Iterator[Inverse]:
    """Those that succeed, for a matrix scaled to entries of about one. Each is made when asked for.

    All but the last need an `order` of elimination.
    """
    if not matrix.shape[0]:
        yield lambda vector: vector
        return
    for factorise in (cholesky, diagonal_lu):
        if order is not None and (inverse := factorise(matrix, order)):
            yield inverse
    if inverse := pivoted_lu(matrix):
        yield inverse


def cholesky(matrix: sparse.csc_array, permutation: Array) -> Inverse | None:
    """CHOLMOD's factors, if the `fast` extra is there and the matrix is Hermitian and definite."""
    if matrix.shape[0] < _CHOLMOD_SIZE or (kvxopt := _kvxopt()) is None:
        return None
    signs = np.sign(matrix.diagonal().real)
    if abs(signs.sum()) < len(signs) or not is_hermitian(matrix):
        return None
    lower = sparse.tril(matrix, format="coo")
    rows, columns = (kvxopt.matrix(index.astype(np.int64)) for index in lower.coords)
    packed = kvxopt.spmatrix(kvxopt.matrix(signs[0] * lower.data), rows, columns, matrix.shape)
    del lower, rows, columns
    with _cholmod_options:
        options = dict(kvxopt.cholmod.options)
        kvxopt.cholmod.options.update(nmethods=1, supernodal=2)  # take our order as it is
        try:
            factors = kvxopt.cholmod.symbolic(packed, p=kvxopt.matrix(permutation.astype(np.int64)))
            kvxopt.cholmod.numeric(packed, factors)
            # Some failures are reported only by the first solve, for which no right side is needed.
            kvxopt.cholmod.solve(factors, kvxopt.matrix(0, (matrix.shape[0], 0), packed.typecode))
        except ArithmeticError:  # it is indefinite
            return None
        finally:
            kvxopt.cholmod.options.clear()
            kvxopt.cholmod.options.update(options)

    def solve(vector: Array) -> Array:
        packed_vector = kvxopt.matrix(signs[0] * vector)
        kvxopt.cholmod.solve(factors, packed_vector)
        return np.array(packed_vector).reshape(vector.shape)

    return partial(_in_dtype, solve, matrix.dtype)


def diagonal_lu(matrix: sparse.csc_array, permutation: Array) -> Inverse | None:
    """SuperLU's factors with pivots on the diagonal, so that the given order stands."""
    factors = _superlu(matrix[:, permutation][permutation], **_ON_THE_DIAGONAL)
    return factors and _permuted(factors, matrix.dtype, permutation)


def pivoted_lu(matrix: sparse.csc_array) -> Inverse | None:
    """SuperLU's factors with the largest pivot of each column, in an order of its own."""
    factors = _superlu(matrix, permc_spec="COLAMD", diag_pivot_thresh=1.0)
    return factors and _permuted(factors, matrix.dtype, np.arange(matrix.shape[0]))


def hermitian_factors(matrix: sparse.csc_array, permutation: Array | None) -> tuple[Inverse, int] | None:
    """The inverse of a Hermitian matrix, and the number of its negative eigenvalues, by Sylvester's law of inertia."""
    permutation = np.arange(matrix.shape[0]) if permutation is None else permutation
    if inverse := cholesky(matrix, permutation):
        return inverse, int(np.count_nonzero(matrix.diagonal().real < 0))
    factors = _superlu(matrix[:, permutation][permutation], **_ON_THE_DIAGONAL)
    if factors is None or not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    return _permuted(factors, matrix.dtype, permutation), int(np.count_nonzero(factors.U.diagonal().real < 0))


def is_hermitian(matrix: sparse.csc_array) -> bool:
    """Whether the matrix and its conjugate transpose act alike on a random vector, up to rounding."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image = matrix @ probe
    return bool(np.linalg.norm(image - (matrix.T @ probe).conj()) <= 1e-12 * np.linalg.norm(image))


def scaled(matrix: sparse.csc_array, rows: Array, columns: Array) -> sparse.csc_array:
    """diag(rows) @ matrix @ diag(columns)."""
    entries = matrix.data * rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    return sparse.csc_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def _superlu(matrix: sparse.csc_array, **options: Any) -> Any:
    try:
        return splu(matrix, **options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return None


def _permuted(factors: Any, dtype: np.dtype[Any], permutation: Array) -> Inverse:
    undo = np.argsort(permutation)
    return lambda vector: _in_dtype(factors.solve, dtype, vector[permutation])[undo]


def _in_dtype(solve: Inverse, dtype: np.dtype[Any], vector: Array) -> Array:
    if np.iscomplexobj(vector) and dtype.kind != "c":
        return solve(vector.real.copy()) + 1j * solve(vector.imag.copy())
    return solve(vector.astype(dtype))


@cache
def _kvxopt() -> Any:
    try:
        importlib.import_module("kvxopt.cholmod")
    except ImportError:
        return None
    return importlib.import_module("kvxopt")
