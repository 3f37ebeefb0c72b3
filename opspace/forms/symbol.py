"""The principal symbol of a square system, which tells its order and whether it is elliptic."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..domains.domain import Domain, Grid
from ..functions.fun import Fun
from ..linalg.assignment import best_pairing
from .expansion import Expansion, values_of

_ABSENT = -(10**6)  # the order of a missing entry, which no sum of true orders can make up for


@dataclass(frozen=True)
class Symbol:
    """The highest terms in the determinant of the matrix of forms (Douglis and Nirenberg)."""

    domain: Domain
    size: int
    order: int
    entries: Mapping[tuple[int, int], Expansion]

    @staticmethod
    def of(domain: Domain, size: int, forms: Mapping[tuple[int, int], Expansion]) -> "Symbol":
        """The symbol of the system with these entries. Its order is negative if the determinant is empty."""
        principal = {place: form.principal for place, form in forms.items() if form.principal.terms}
        orders = np.full((size, size), _ABSENT)
        for place, form in principal.items():
            orders[place] = form.order
        order = _best_total(orders)
        leading = {
            (i, j): form
            for (i, j), form in principal.items()
            if form.order + _best_total(np.delete(np.delete(orders, i, axis=0), j, axis=1)) == order
        }
        return Symbol(domain, size, order, leading)

    def is_elliptic(self) -> bool:
        """Whether the determinant stays clear of zero in every direction, at a sample of points."""
        values = self.determinants(self.domain.space.quadrature(2), _directions(self.domain.ambient_dim))
        largest = np.take_along_axis(values, np.abs(values).argmax(axis=1)[:, None], axis=1)
        present = largest[:, 0] != 0  # a coefficient may pass through zero just at a sample
        ratios = values[present] / largest[present]
        crosses_zero = (np.abs(ratios.imag).max(axis=1) < 1e-12) & (ratios.real.min(axis=1) < 0)
        return bool(present.any() and np.abs(ratios).min() > 1e-15 and not crosses_zero.any())

    def determinants(self, grid: Grid, directions: Array) -> Array:
        """One row for each point of a grid, and one column for each direction."""
        constant = not any(isinstance(term.coefficient, Fun) for form in self.entries.values() for term in form.terms)
        points = 1 if constant else int(np.prod(grid.shape))
        kept = np.unique(np.linspace(0, points - 1, 1000).astype(int))
        matrices = np.zeros((len(kept), len(directions), self.size, self.size), dtype=complex)
        for (i, j), form in self.entries.items():
            for _, axes, value in form.terms:
                samples = values_of(value, grid).ravel()[kept, None] if isinstance(value, Fun) else value
                matrices[:, :, i, j] += samples * directions[:, list(axes)].prod(axis=1)
        return matrices[:, :, 0, 0] if self.size == 1 else np.linalg.det(matrices)


def _best_total(orders: Array) -> int:
    return int(orders[np.arange(len(orders)), best_pairing(orders)].sum())


def _directions(dim: int) -> Array:
    """Unit vectors towards the points of a small cube of integers, so the axes and diagonals are among them."""
    reach = (0, 1, 6, 3)[dim]
    vectors = np.indices((2 * reach + 1,) * dim).reshape(dim, -1).T - reach
    vectors = vectors[np.abs(vectors).max(axis=1) == reach][: 1 if dim == 1 else None]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
