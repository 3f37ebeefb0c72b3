"""The matrix of an operator between two bases."""

import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arguments import as_array, as_count, as_scalar
from ..arrays import Array
from ..errors import DivisionByZeroError, InvalidTypeError, InvalidValueError
from ..extras import draw
from ..limits import check_memory
from . import stencil
from .lattice import Lattice
from .stencil import Stencil

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DENSE_SIZE = 64


class BandedBlockBandedMatrix:
    """A matrix with one block for each pair of total degrees, banded in its blocks and within them.

    Between scalar bases in the same number of variables it is stored by bands. Offsets mean nothing
    between other bases (the row of an integral, the components of a gradient), so those matrices are
    stored by compressed columns.

    Matrices come from `BoundOperator.matrix`, or from `from_bands`, `from_sparse` and `identity`; the constructor is
    internal. `@` takes another of these, an array or a SciPy matrix. `+` and `-` take another on the same index sets,
    and `*` and `/` a number. `np.asarray` gives a dense copy, so NumPy's functions of arrays take one too.

    Examples
    --------
    >>> from opspace import BandedBlockBandedMatrix, Dx, Interval
    >>> matrix = Dx.bind(Interval()).matrix(3)
    >>> isinstance(matrix, BandedBlockBandedMatrix), matrix.block_bandwidths, matrix @ [0, 1, 0, 0]
    (True, (-1, 1), array([2., 0., 0.]))
    """

    def __init__(self, rows: Lattice, columns: Lattice, storage: Stencil | sparse.csc_array) -> None:
        self.rows, self.columns, self._storage = rows, columns, storage

    @staticmethod
    def from_bands(columns: Lattice, bands: Mapping[tuple[int, ...], ArrayLike]) -> "BandedBlockBandedMatrix":
        """The matrix that sends the basis function of chain k to the sum of band[k] times that of k + offset.

        Parameters
        ----------
        columns : Lattice
            The index set of the columns, as `space.lattice(degree)` gives it.
        bands : mapping
            For each offset, a number or an array with one entry for each column. An offset is a tuple of integers, as
            long as a chain. Entries that would fall outside the lattice are ignored.

        Returns
        -------
        BandedBlockBandedMatrix
            It has every row that the bands reach.

        Raises
        ------
        ValueError
            If an offset or a band has the wrong shape, or an entry within the lattice is NaN or infinite.
        TypeError
            If `columns` is not an index set, `bands` is not a mapping, or an entry is not a number.

        Examples
        --------
        >>> from opspace import BandedBlockBandedMatrix, JacobiInterval
        >>> BandedBlockBandedMatrix.from_bands(JacobiInterval().lattice(1), {(0,): [1, 2], (1,): 3}).toarray()
        array([[1., 0.],
               [3., 2.],
               [0., 3.]])
        """
        if not isinstance(bands, Mapping):
            raise InvalidTypeError(f"bands must be a dictionary from offsets to entries, not {bands!r:.80}")
        chains, masked = _checked_lattice(columns).chains, {}
        for offset, band in bands.items():
            entries = as_array(band, f"the band at offset {offset}", finite=False)
            if (
                np.shape(offset) != (columns.depth,)
                or np.array(offset).dtype.kind != "i"
                or entries.shape not in ((), (columns.size,))
            ):
                raise InvalidValueError(
                    f"each band needs an offset of {columns.depth} integers and {columns.size} entries, "
                    f"but the one at {offset} has shape {entries.shape}"
                )
            inside = columns.with_degree(columns.degree + offset[0]).holds(chains + np.array(offset)[:, None])
            masked[offset] = as_array(np.where(inside, entries, 0), f"the band at offset {offset}")
        return from_stencil(Stencil.of(columns, masked))

    @staticmethod
    def identity(lattice: Lattice) -> "BandedBlockBandedMatrix":
        """The identity matrix.

        Parameters
        ----------
        lattice : Lattice
            The index set of the rows and of the columns, as `space.lattice(degree)` gives it.

        Returns
        -------
        BandedBlockBandedMatrix
            A square matrix.

        Raises
        ------
        TypeError
            If `lattice` is not an index set.
        """
        if _has_bands(_checked_lattice(lattice), lattice):
            return BandedBlockBandedMatrix.from_bands(lattice, {(0,) * lattice.depth: 1.0})
        return BandedBlockBandedMatrix.from_sparse(sparse.eye_array(lattice.size), lattice, lattice)

    @staticmethod
    def from_sparse(
        matrix: "ArrayLike | sparse.sparray | sparse.spmatrix", rows: Lattice, columns: Lattice
    ) -> "BandedBlockBandedMatrix":
        """The matrix with the entries of a SciPy matrix or an array.

        Parameters
        ----------
        matrix : sparse matrix or array_like
            The entries, which are copied.
        rows, columns : Lattice
            The index sets, each as `space.lattice(degree)` gives it.

        Returns
        -------
        BandedBlockBandedMatrix
            The same entries, on those index sets.

        Raises
        ------
        ValueError
            If the shape is not that of the index sets, or a dense array has an entry that is NaN or infinite.
        TypeError
            If `rows` or `columns` is not an index set, or an entry is not a number.
        """
        given: Any = matrix if sparse.issparse(matrix) else as_array(matrix, "the matrix")
        if given.shape != (_checked_lattice(rows).size, _checked_lattice(columns).size):
            raise InvalidValueError(f"expected a matrix of shape {rows.size, columns.size}, not {given.shape}")
        entries = sparse.csc_array(given, dtype=np.result_type(given.dtype, float), copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        if _has_bands(rows, columns):
            return from_stencil(Stencil.from_sparse(entries, rows, columns))
        return BandedBlockBandedMatrix(rows, columns, entries)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.rows.size, self.columns.size

    @property
    def ndim(self) -> int:
        """Two, as for any matrix of NumPy's or SciPy's."""
        return 2

    @property
    def dtype(self) -> np.dtype[np.float64 | np.complex128]:
        """float64 or complex128."""
        return self._entries.dtype

    @property
    def nnz(self) -> int:
        """The number of non-zero entries."""
        return int(np.count_nonzero(self._entries))

    @property
    def stored(self) -> int:
        """The number of entries in memory, with the zeros within the bands."""
        return int(self._entries.size)

    @property
    def stencil(self) -> Stencil:
        """The banded storage itself."""
        if not isinstance(self._storage, Stencil):
            raise InvalidValueError(f"{self!r} joins two different kinds of basis, so it is not stored by bands")
        return self._storage

    @cached_property
    def offsets(self) -> Array:
        """The distinct values of (row's chain - column's chain) at non-zero entries, one to a row."""
        if isinstance(self._storage, Stencil):
            return self._storage.offsets.copy()
        entries, dim = self._storage.tocoo(), max(self.rows.depth, self.columns.depth, 1)
        rows, columns = (
            np.pad(lattice.chains, ((0, dim - lattice.depth), (0, 0))) for lattice in (self.rows, self.columns)
        )
        return np.unique((rows[:, entries.row] - columns[:, entries.col]).T, axis=0)

    @property
    def block_bandwidths(self) -> tuple[int, int]:
        """The least (lower, upper) with -lower <= column degree - row degree <= upper at every non-zero."""
        return self._bandwidths(0)

    @property
    def subblock_bandwidths(self) -> tuple[int, int]:
        """The same as `block_bandwidths`, for the second index of the chains."""
        return self._bandwidths(1)

    @property
    def T(self) -> "BandedBlockBandedMatrix":
        """The transpose."""
        if isinstance(self._storage, Stencil):
            return from_stencil(self._storage.transposed())
        return self.from_sparse(self._storage.T, self.columns, self.rows)

    def with_range_degree(self, degree: int) -> "BandedBlockBandedMatrix":
        """The matrix with its rows cut at this degree, or padded with zeros up to it.

        Parameters
        ----------
        degree : int
            The highest degree of the rows.

        Returns
        -------
        BandedBlockBandedMatrix
            It has the same columns.

        Raises
        ------
        ValueError
            If `degree` is negative.
        TypeError
            If `degree` is not an integer.
        """
        rows = self.rows.with_degree(as_count(degree))
        if rows == self.rows:
            return self
        if isinstance(self._storage, Stencil):
            return from_stencil(self._storage.with_rows(rows))
        entries = self.tocsc()
        entries.resize(rows.size, self.columns.size)
        return BandedBlockBandedMatrix(rows, self.columns, entries)

    def after(self, other: "BandedBlockBandedMatrix") -> "BandedBlockBandedMatrix":
        """self @ other, without the last rows if no band reaches them."""
        if self.columns != other.rows:
            raise InvalidValueError(f"cannot multiply {self!r} by {other!r}: the inner index sets differ")
        if isinstance(self._storage, Stencil) and isinstance(other._storage, Stencil):
            product = stencil.product(self._storage, other._storage)
            return from_stencil(product.with_rows(min(product.rows, self.rows, key=lambda rows: rows.degree)))
        return self.from_sparse(self._compressed @ other._compressed, self.rows, other.columns)

    def tocsc(self) -> sparse.csc_array:
        """A copy as a SciPy matrix, compressed by columns.

        Returns
        -------
        scipy.sparse.csc_array
            The non-zero entries.
        """
        return self._storage.tocsc() if isinstance(self._storage, Stencil) else self._storage.copy()

    def tocsr(self) -> sparse.csr_array:
        """A copy as a SciPy matrix, compressed by rows.

        Returns
        -------
        scipy.sparse.csr_array
            The non-zero entries.
        """
        return self.tocsc().tocsr()

    def toarray(self) -> Array:
        """A copy as a dense array.

        Returns
        -------
        ndarray
            It has the matrix's `shape` and `dtype`.

        Raises
        ------
        TooLargeError
            If it would not fit in memory.
        """
        check_memory(f"a dense matrix of shape {self.shape}", self.dtype.itemsize * self.rows.size * self.columns.size)
        return self.tocsc().toarray()

    def spy(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the non-zero entries, with lines between the blocks.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        TypeError
            If `ax` is not flat matplotlib axes.
        ImportError
            If the `plot` extra is not installed.
        """
        return draw(self, ax=ax)

    def matvec(self, vector: ArrayLike) -> Array:
        """The product with a vector, or with the columns of an array.

        Parameters
        ----------
        vector : array_like
            Of shape (columns,) or (columns, k).

        Returns
        -------
        ndarray
            Of shape (rows,) or (rows, k).

        Raises
        ------
        ValueError
            If `vector` has another shape.
        TypeError
            If it does not hold numbers.
        """
        return self.times(_checked_operand(vector, self.shape[1]))

    def times(self, columns: Array) -> Array:
        """The work of `matvec`, on an operand that is already checked."""
        return np.asarray(self._for_products @ columns)

    @cached_property
    def _for_products(self) -> Any:
        """A small matrix is dense, since SciPy takes longer to check a sparse product than to compute it."""
        return self._compressed.toarray() if max(self.shape) <= _DENSE_SIZE else self._compressed

    def rmatvec(self, vector: ArrayLike) -> Array:
        """The product of the conjugate transpose with a vector, or with the columns of an array.

        Parameters
        ----------
        vector : array_like
            Of shape (rows,) or (rows, k).

        Returns
        -------
        ndarray
            Of shape (columns,) or (columns, k).

        Raises
        ------
        ValueError
            If `vector` has another shape.
        TypeError
            If it does not hold numbers.
        """
        return (self._compressed.T @ _checked_operand(vector, self.shape[0]).conj()).conj()

    @overload
    def __matmul__(self, other: "BandedBlockBandedMatrix") -> "BandedBlockBandedMatrix": ...

    @overload
    def __matmul__(self, other: ArrayLike) -> Array: ...

    @overload
    def __matmul__(self, other: sparse.sparray | sparse.spmatrix) -> sparse.sparray: ...

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self._compressed @ other
        if not isinstance(other, BandedBlockBandedMatrix):
            return self.matvec(other)
        return self.after(other).with_range_degree(self.rows.degree)

    def __rmatmul__(self, other: ArrayLike) -> Array:
        return (self._compressed.T @ _checked_operand(np.transpose(other), self.shape[0])).T

    def __add__(self, other: "BandedBlockBandedMatrix") -> "BandedBlockBandedMatrix":
        return self._plus(1, other)

    def __sub__(self, other: "BandedBlockBandedMatrix") -> "BandedBlockBandedMatrix":
        return self._plus(-1, other)

    def __radd__(self, other: "BandedBlockBandedMatrix | int") -> "BandedBlockBandedMatrix":
        """`sum` starts from zero."""
        return self if isinstance(other, int) and other == 0 else self._plus(1, other)

    def __rsub__(self, other: "BandedBlockBandedMatrix") -> "BandedBlockBandedMatrix":
        return -self._plus(-1, other)

    def __mul__(self, scale: complex) -> "BandedBlockBandedMatrix":
        return combination([(_checked_scale(scale), self)]).with_range_degree(self.rows.degree)

    __rmul__ = __mul__

    def __truediv__(self, scale: complex) -> "BandedBlockBandedMatrix":
        if _checked_scale(scale) == 0:
            raise DivisionByZeroError("cannot divide a matrix by zero")
        return self * (1 / _checked_scale(scale))

    def __neg__(self) -> "BandedBlockBandedMatrix":
        return self * -1

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise InvalidValueError("a banded matrix has no dense array to share, so copy=False is not possible")
        return np.asarray(self.toarray(), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """NumPy sends `array @ matrix` and `number * matrix` here."""
        if method != "__call__" or options or ufunc not in (np.matmul, np.multiply):
            raise InvalidTypeError(f"a banded matrix does not take this call of {ufunc.__name__}; use toarray() first")
        left, right = inputs
        if ufunc is np.multiply:
            return self * (right if left is self else np.asarray(left)[()])
        return self @ right if left is self else self.__rmatmul__(left)

    def __repr__(self) -> str:
        return (
            f"<BandedBlockBandedMatrix {self.shape[0]} x {self.shape[1]}, block bandwidths "
            f"{self.block_bandwidths}, sub-block bandwidths {self.subblock_bandwidths}>"
        )

    @property
    def _entries(self) -> Array:
        return self._storage.bands if isinstance(self._storage, Stencil) else self._storage.data

    @cached_property
    def _compressed(self) -> sparse.csc_array:
        return self._storage.tocsc()

    def _bandwidths(self, level: int) -> tuple[int, int]:
        if not len(self.offsets):
            return -1, -1
        if level >= self.offsets.shape[1]:
            return 0, 0
        return int(self.offsets[:, level].max()), -int(self.offsets[:, level].min())

    def _plus(self, sign: int, other: Any) -> "BandedBlockBandedMatrix":
        if not isinstance(other, BandedBlockBandedMatrix):
            raise InvalidTypeError(f"cannot add {type(other).__name__} to a banded matrix; use tocsr() first")
        if (self.rows, self.columns) != (other.rows, other.columns):
            raise InvalidValueError(f"cannot add {self!r} and {other!r}: their index sets differ")
        return combination([(1, self), (sign, other)]).with_range_degree(self.rows.degree)


def from_stencil(storage: Stencil) -> BandedBlockBandedMatrix:
    """The matrix stored in a stencil."""
    return BandedBlockBandedMatrix(storage.rows, storage.columns, storage)


def combination(terms: Sequence[tuple[complex, BandedBlockBandedMatrix]]) -> BandedBlockBandedMatrix:
    """The sum of scale * matrix over terms with the same columns, with every row that it reaches."""
    stencils = [(scale, matrix._storage) for scale, matrix in terms if isinstance(matrix._storage, Stencil)]
    if len(stencils) == len(terms):
        return from_stencil(stencil.combination(stencils))
    rows = max((matrix.rows for _, matrix in terms), key=lambda lattice: lattice.degree)
    total = sum(scale * matrix.with_range_degree(rows.degree)._compressed for scale, matrix in terms)
    return BandedBlockBandedMatrix.from_sparse(total, rows, terms[0][1].columns)


def _has_bands(rows: Lattice, columns: Lattice) -> bool:
    return (
        type(rows) is type(columns)
        and rows.has_stencils
        and rows.dim == columns.dim > 0
        and rows.components == columns.components == 1
    )


def _checked_lattice(lattice: Any) -> Lattice:
    if not isinstance(lattice, Lattice):
        raise InvalidTypeError(f"rows and columns are given as space.lattice(degree), not as {lattice!r:.80}")
    return lattice


def _checked_scale(scale: Any) -> complex:
    if not isinstance(scale, numbers.Number):
        raise InvalidTypeError(f"* and / scale a matrix by a number, not by {type(scale).__name__}; use @")
    return as_scalar(scale)


def _checked_operand(vector: Any, length: int) -> Array:
    array = as_array(vector, "the operand of a matrix product", finite=False)
    if array.ndim not in (1, 2) or len(array) != length:
        raise InvalidValueError(f"the matrix takes vectors of length {length}, not shape {array.shape}")
    return array
