"""Sparse factorisations, from the fastest to the safest."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.linalg import splu

from ...arrays import Array, length
from ...errors import TooLargeError
from ...kernels import compiled, multifrontal
from ...limits import check_memory
from .compiled import CompiledFactors
from .dissection import FEW_ENTRIES, ROOT, elimination_order
from .frontal import FrontalFactors
from .fronts import NO_ELEMENTS, Elements, Fronts

Inverse = Callable[[Array], Array]

_FRONTAL_COLUMN = 10  # with fewer entries in a column, fronts are too small to beat SuperLU
_LARGEST_FRONT = 20_000  # 3 GB, and minutes of work
_SECONDS_PER_ENTRY, _SECONDS_PER_FRONT = 1.5e-8, 1e-5  # of the factorisation in NumPy
# With more pivots in the typical front, or more entries, NumPy's use of symmetry outweighs the speed of compiled loops.
_UNSYMMETRIC_PIVOTS, _UNSYMMETRIC_ENTRIES = 300, 10**8
_PIVOTED_FILL = 4  # exchanging any rows doubles the width of each separator
_ON_THE_DIAGONAL = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


@dataclass(frozen=True)
class Factors:
    """An `Inverse` that can solve with the `transposed` matrix too."""

    plain: Inverse
    transposed: Inverse

    @staticmethod
    def of(solve: Callable[[Array, bool], Array], dtype: np.dtype[Any]) -> "Factors":
        """From what solves for a vector of one type, and is told whether to transpose."""
        return Factors(partial(_in_dtype, solve, dtype, False), partial(_in_dtype, solve, dtype, True))

    def __call__(self, right: Array) -> Array:
        return self.plain(right)

    def adjoint(self, right: Array) -> Array:
        """The solution with the conjugate transpose."""
        return self.transposed(right.conj()).conj()


def factorisations(matrix: sparse.csc_array, tree: Array | None) -> Iterator[Inverse]:
    """Those that succeed, for a matrix scaled to entries of about one. Each is made when asked for.

    All but the last need the `tree` of a nested dissection.
    """
    if not matrix.shape[0]:
        yield lambda vector: vector
        return
    if tree is not None and _suits_fronts(matrix):
        yield from frontal(matrix, tree, is_hermitian(matrix))
        with suppress(np.linalg.LinAlgError):
            fronts = _fronts(matrix, tree, False, NO_ELEMENTS)[0]
            entries = _PIVOTED_FILL * 2 * np.diff(fronts.starts) @ fronts.sizes
            check_memory(f"full pivoting, for a matrix of {fronts.size:,} rows that may be singular,", 12 * entries)
    elif tree is not None:
        yield from (inverse for inverse, _ in _diagonal_lu(matrix, elimination_order(tree)))
    if inverse := pivoted_lu(matrix):
        yield inverse


def frontal(
    matrix: sparse.csc_array, tree: Array, hermitian: bool, elements: Elements = NO_ELEMENTS
) -> Iterator[Inverse]:
    """Multifrontal factorisations of a matrix plus elements, unless a front is singular or too large."""
    with suppress(np.linalg.LinAlgError):
        fronts, sign = _fronts(matrix, tree, hermitian, elements)
        dtype, pivots, entries = fronts.dtype_with(matrix), np.diff(fronts.starts), np.square(fronts.sizes, dtype=float)
        is_small = (
            pivots @ entries <= _UNSYMMETRIC_PIVOTS * entries.sum() and pivots @ fronts.sizes <= _UNSYMMETRIC_ENTRIES
        )
        factors: CompiledFactors | FrontalFactors | None
        factors = _compiled_factors(fronts, matrix, sign, True, True) if hermitian else None
        if hermitian and not factors and not is_small:
            yield Factors.of(FrontalFactors(fronts, matrix, sign, True).solve, dtype)
            # That exchanges pivots only within a panel, which may not do for a pressure of high degree.
            check_memory(f"factorising {fronts.size:,} unknowns", 2 * dtype.itemsize * pivots @ fronts.sizes)
            factors = _compiled_factors(fronts, matrix, sign, True, False)
        elif not factors:
            factors = _compiled_factors(fronts, matrix, sign, hermitian, False)
            factors = factors or FrontalFactors(fronts, matrix, sign, hermitian)
        if factors:
            yield Factors.of(factors.solve, dtype)


def pivoted_lu(matrix: sparse.csc_array) -> Inverse | None:
    """SuperLU's factors with the largest pivot of each column, in an order of its own."""
    factors = _superlu(matrix, permc_spec="COLAMD", diag_pivot_thresh=1.0)
    return factors and _permuted(factors, matrix.dtype, np.arange(matrix.shape[0]))


def hermitian_factors(
    matrix: sparse.csc_array, tree: Array | None, most_negatives: int | None = None, elements: Elements = NO_ELEMENTS
) -> tuple[Inverse, int] | None:
    """The inverse of a Hermitian matrix plus elements, and the number of its negative eigenvalues (Sylvester's law).

    If `most_negatives` are expected, it tries compiled factors, which are made faster but suit only narrow blocks.
    """
    tree = np.full(matrix.shape[0], ROOT) if tree is None else tree
    if elements is not NO_ELEMENTS or _suits_fronts(matrix):
        with suppress(np.linalg.LinAlgError):
            fronts, sign = _fronts(matrix, tree, True, elements)
            factors: CompiledFactors | FrontalFactors | None = None
            if most_negatives is not None and sign > 0:
                factors = _compiled_factors(fronts, matrix, sign, True, True, most_negatives)
            factors = factors or FrontalFactors(fronts, matrix, sign, hermitian=True)
            return Factors.of(factors.solve, fronts.dtype_with(matrix)), factors.negatives
        return None
    for inverse, lu in _diagonal_lu(matrix, elimination_order(tree)):
        if np.array_equal(lu.perm_r, lu.perm_c):
            return inverse, int(np.count_nonzero(lu.U.diagonal().real < 0))
    return None


def is_hermitian(matrix: sparse.csc_array) -> bool:
    """Whether the matrix and its conjugate transpose act alike on a random vector, up to rounding."""
    probe = np.random.default_rng(0).standard_normal(matrix.shape[0])
    image = matrix @ probe
    return bool(length(image - (matrix.T @ probe).conj()) <= 1e-12 * length(image))


def dense_lu(matrix: Array) -> Inverse | None:
    """LAPACK's factors with partial pivoting; None at a zero pivot."""
    if not matrix.size:
        return lambda vector: vector
    factorise, exchange = get_lapack_funcs(("getrf", "laswp"), dtype=matrix.dtype)
    factors, pivots, zero_pivot = factorise(matrix)
    order = exchange(np.arange(len(matrix), dtype=matrix.dtype)[:, None], pivots)[:, 0].real.astype(int)
    substitute = get_blas_funcs("trsv", dtype=matrix.dtype)  # for one vector, twice as fast as getrs

    def solve(right: Array, transposed: bool) -> Array:
        if transposed:
            result = substitute(factors, substitute(factors, right, trans=1), lower=1, diag=1, trans=1)
            return np.asarray(result[np.argsort(order)])
        return np.asarray(substitute(factors, substitute(factors, right[order], lower=1, diag=1)))

    return None if zero_pivot else Factors.of(solve, matrix.dtype)


def _suits_fronts(matrix: sparse.csc_array) -> bool:
    return bool(matrix.nnz >= max(FEW_ENTRIES, _FRONTAL_COLUMN * matrix.shape[0]))


def _fronts(matrix: sparse.csc_array, tree: Array, hermitian: bool, elements: Elements) -> tuple[Fronts, float]:
    """The fronts, and the sign that makes the matrix positive if it is definite: that case is the fastest."""
    pattern = sparse.csc_array((np.ones(matrix.nnz, dtype=bool), matrix.indices, matrix.indptr), shape=matrix.shape)
    fronts = Fronts(pattern if hermitian else pattern + pattern.T, tree, elements)
    triangles = 1 if hermitian else 2
    entries = triangles * np.diff(fronts.starts) @ fronts.sizes + fronts.sizes.max() ** 2
    check_memory(
        f"factorising {fronts.size:,} unknowns", np.result_type(matrix.dtype, elements.values).itemsize * entries
    )
    if fronts.sizes.max() > _LARGEST_FRONT:
        raise np.linalg.LinAlgError("the tree leaves too many unknowns in one front")
    return fronts, -1.0 if elements is NO_ELEMENTS and (matrix.diagonal().real < 0).mean() > 0.5 else 1.0


def _compiled_factors(
    fronts: Fronts, matrix: sparse.csc_array, sign: float, hermitian: bool, definite: bool, most_negatives: int = 0
) -> CompiledFactors | None:
    seconds = _SECONDS_PER_ENTRY * np.square(fronts.sizes).sum() + _SECONDS_PER_FRONT * len(fronts.sizes)
    dtype = fronts.dtype_with(matrix)
    if not (definite and dtype.kind == "c") and (loops := compiled(multifrontal, seconds, dtype)):
        with suppress(np.linalg.LinAlgError):
            return CompiledFactors(loops, fronts, matrix, sign, hermitian, definite, most_negatives)
    return None


def _diagonal_lu(matrix: sparse.csc_array, order: Array) -> Iterator[tuple[Inverse, Any]]:
    """SuperLU's factors with pivots on the diagonal, so that the order stands; none if they are singular."""
    is_natural = (np.diff(order) > 0).all()
    if factors := _superlu(matrix if is_natural else matrix[:, order][order], **_ON_THE_DIAGONAL):
        yield _permuted(factors, matrix.dtype, order), factors


def _superlu(matrix: sparse.csc_array, **options: Any) -> Any:
    try:
        return splu(matrix, **options)
    except MemoryError:
        raise TooLargeError(f"the factors of a matrix of {matrix.shape[0]:,} rows do not fit in memory") from None
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return None


def _permuted(factors: Any, dtype: np.dtype[Any], permutation: Array) -> Inverse:
    undo = np.argsort(permutation)
    return Factors.of(lambda right, transposed: factors.solve(right[permutation], "NT"[transposed])[undo], dtype)


def _in_dtype(solve: Callable[[Array, bool], Array], dtype: np.dtype[Any], transposed: bool, vector: Array) -> Array:
    if np.iscomplexobj(vector) and dtype.kind != "c":
        return solve(vector.real.copy(), transposed) + 1j * solve(vector.imag.copy(), transposed)
    return solve(vector.astype(dtype), transposed)
