"""The degrees of freedom that no Dirichlet condition fixes, which are the unknowns of a Galerkin system."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..domains.triangulation import Triangulation
from ..linalg.direct.factorise import Inverse, frontal
from ..linalg.direct.fronts import Elements
from ..spaces.piecewise.continuous import cell_tree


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


class FreeDofs:
    """A *whole* vector has every mode. Any other has the `free` ones, divided by `scales`.

    Where some modes are tied to others, `ties` gives all modes from those.
    """

    ties: sparse.csr_array | None = None

    def __init__(self, cells: Triangulation, numbers: Array, fixed: Array, magnitudes: Array) -> None:
        """`numbers[..., c]` has the modes of cell c, and `magnitudes` the size of each mode's diagonal entry."""
        self.cells, self.numbers = cells, numbers
        self.fixed, self.free = fixed, np.delete(np.arange(len(magnitudes)), fixed)
        self.scales = scales_for(magnitudes)

    def tested(self, load: Array) -> Array:
        """The scaled rows of the free modes, from the integrals against all modes."""
        load = load if self.ties is None else load @ self.ties.conj()
        return np.asarray((load * self.scales)[..., self.free])

    def whole(self, vector: Array) -> Array:
        """The whole vector that is zero at the fixed modes. Entries after those of the free modes are ignored."""
        whole = np.zeros(len(self.scales), dtype=vector.dtype)
        whole[self.free] = vector[: len(self.free)]
        return self.completed(whole * self.scales)

    def completed(self, whole: Array) -> Array:
        """With the tied modes filled in."""
        return whole if self.ties is None else np.asarray(self.ties @ whole)

    def tied(self, matrix: sparse.sparray) -> sparse.sparray:
        """A matrix of all the modes, with the rows and columns of the tied ones added to their sources'."""
        return matrix if self.ties is None else self.ties.conj().T @ matrix @ self.ties

    @cached_property
    def cell_tree(self) -> Array:
        """A nested dissection of the cells, for every mode."""
        return cell_tree(self.cells, self.numbers, len(self.scales), self.ties)

    def condensed(self, entries: CellEntries, rest: sparse.csc_array, hermitian: bool) -> Iterator[Inverse]:
        """The factors of the cells' matrices plus the `rest`. Static condensation is their lowest level."""
        places, by_cell = np.full(len(self.scales), -1), self.numbers.reshape(-1, self.numbers.shape[-1]).T.copy()
        places[self.free] = np.arange(len(self.free))
        elements = Elements(places[by_cell], np.where(places >= 0, self.scales, 0)[by_cell], *entries)
        return frontal(rest, self.cell_tree[self.free], hermitian, elements)


def scales_for(magnitudes: Array) -> Array:
    """What brings diagonal entries of these sizes to one, when it multiplies both rows and columns."""
    return np.asarray(1 / np.sqrt(np.where(magnitudes > 0, magnitudes, 1)))
