"""What the assembly and the factorisation ask of a bilinear form."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import CACHED_ENTRIES, Array, runs_of
from ...limits import check_memory
from ...linalg.maps import Entries
from ...threads import in_parallel, runs_for_threads
from .integrands import Terms, mirrored


class CellEntries(NamedTuple):
    """The matrices of the cells: cell c has `values[c]` at the places `rows` and `columns`."""

    rows: Array
    columns: Array
    values: Array

    def assembled(self, numbers: Array, size: int) -> sparse.csc_array:
        """Their sum. `numbers` has a row for each cell, with the place of each of its modes."""
        is_kept = self.values != 0
        rows, columns = (numbers.astype(np.int32).take(index, axis=1)[is_kept] for index in (self.rows, self.columns))
        return sparse.csc_array((self.values[is_kept], (rows, columns)), shape=(size, size))


class CellForm(ABC):
    """A sum of one small matrix for each cell or side. Row c of `by_cell` has the places of its modes among `size`."""

    by_cell: Array
    size: int
    _terms: Terms
    dtype: np.dtype[Any]
    coefficient_degree = 0

    @property
    def is_dense(self) -> bool:
        """Whether its cells are many and small enough for batched dense algebra."""
        return True

    @property
    def has_gradients(self) -> bool:
        """Whether any term takes a derivative."""
        return True

    @property
    @abstractmethod
    def is_hermitian(self) -> bool:
        """Whether its matrix is."""

    @cached_property
    def adjoint(self) -> "CellForm":
        """The form whose matrix is the conjugate transpose."""
        return self if self.is_hermitian else self.with_terms(mirrored(self._terms))

    @abstractmethod
    def with_terms(self, terms: Terms) -> "CellForm":
        """A form on the same cells and modes."""

    @abstractmethod
    def apply(self, vector: Array) -> Array:
        """The product with the matrix, without forming it."""

    @abstractmethod
    def blocks(self, chosen: Array) -> Array:
        """The dense matrices of some of the cells."""

    @abstractmethod
    def magnitudes(self) -> Array:
        """The diagonal as it would be if no terms cancelled."""

    def reactions(self, vector: Array) -> Array:
        """The part of the product whose rounding is not spared by taking gradients first."""
        return self.apply(vector)

    def entries(self, upper: bool) -> CellEntries:
        """The matrices of the cells, or their `upper` triangles."""
        return summed_entries([(1.0, self)], upper)

    def matrix(self, width: int | None) -> Entries:
        """The assembled matrix. Where that saves work, coefficients are cut at the degree `width`."""
        return self.entries(upper=False).assembled(self.by_cell, self.size)


def summed_entries(forms: Sequence[tuple[complex, CellForm]], upper: bool) -> CellEntries:
    """The `entries` of a sum of forms on the same cells, each with its scale."""
    count, side = forms[0][1].by_cell.shape
    rows, columns = np.triu_indices(side, 0 if upper else -side)
    check_memory("the matrices of the cells", 8 * count * len(rows))

    def of(run: slice) -> Array:
        blocks = [scale * form.blocks(np.arange(count)[run]) for scale, form in forms]
        return np.asarray(sum(blocks[1:], blocks[0]).reshape(-1, side**2).take(rows * side + columns, axis=1))

    first, *runs = runs_of(max(CACHED_ENTRIES // side**2, 1), count)
    values = np.empty((count, len(rows)), dtype=np.result_type(head := of(first), *(form.dtype for _, form in forms)))
    values[first] = head

    def fill(share: slice) -> None:
        for run in runs[share]:
            values[run] = of(run)

    in_parallel(fill, runs_for_threads(len(runs)))
    return CellEntries(rows, columns, values)
