"""The share of a mesh that one process works on."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..domain import Domain
from ..triangulation import Polytope, Triangulation
from .mesh import Mesh, trusted_mesh


def partition(mesh: Mesh, count: int) -> Array:
    """For each cell, one of `count` owners: equal runs along the leaves of a recursive bisection."""
    order = np.argsort(mesh.triangulation.locator.leaves)
    return np.asarray(np.argsort(order) * count // len(order))


class Part(Mesh):
    """Some cells of a mesh that are `owned`, and some that are only borrowed. Its facets are those of the whole mesh.

    It borrows its neighbours, to see jumps across its sides. It also borrows a cell behind each kind of facet that
    the `selections` tell apart, so that every condition holds somewhere on every part, even one that owns nothing.
    """

    def __init__(self, whole: Mesh, owned: Array, selections: Sequence[Array]) -> None:
        cells, kept = whole.triangulation, owned.copy()
        kept |= np.isin(cells.side_numbers, cells.side_numbers[owned]).any(axis=1)
        kinds = np.zeros(whole.facet_count, dtype=int)
        for facets in selections:
            kinds = np.unique(2 * kinds + np.isin(np.arange(len(kinds)), facets), return_inverse=True)[1]
        kept[cells.facet_cells[np.unique(kinds, return_index=True)[1]]] = True
        self.whole, self.numbers, self.owned = whole, np.flatnonzero(kept), owned[kept]
        self._facet_numbers = np.flatnonzero(kept[cells.facet_cells])
        behind = np.searchsorted(self.numbers, cells.facet_cells[self._facet_numbers])
        piece = Triangulation(cells.points, cells.cells[kept])
        piece.facet_cells, piece.facet_sides = behind, cells.facet_sides[self._facet_numbers]
        self._adopt(piece, {}, {})

    @cached_property
    def own_mesh(self) -> Mesh:
        """The owned cells alone. There must be some."""
        used, cells = np.unique(self.cells[self.owned], return_inverse=True)
        return trusted_mesh(Triangulation(self.points[used], cells.reshape(-1, self.dim + 1)), {}, {})

    def labelled_facets(self, label: int | str) -> Array:
        return np.flatnonzero(np.isin(self._facet_numbers, self.whole.labelled_facets(label)))

    def facets_within(self, rows: Array) -> Array:
        return np.flatnonzero(np.isin(self._facet_numbers, self.whole.facets_within(rows)))

    def matching_facets(self, other: Polytope, facets: Array) -> Array:
        return np.flatnonzero(np.isin(self._facet_numbers, self.whole.matching_facets(other, facets)))

    def facet_label(self, facet: int) -> str:
        return self.whole.facet_label(self._facet_numbers[facet])

    def region(self, name: str) -> Array:
        return np.flatnonzero(np.isin(self.numbers, self.whole.region(name)))

    def common_refinement(self, other: Domain) -> Domain | None:
        """Functions on the whole mesh carry over, as they do to a refinement."""
        return self if self.lies_in(other) else None

    def lies_in(self, other: Domain) -> bool:
        return other == self or self.whole.lies_in(other)

    def __repr__(self) -> str:
        return repr(self.whole)

    @cached_property
    def _key(self) -> Hashable:
        return self.whole, self.numbers.tobytes()
