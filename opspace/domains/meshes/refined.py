"""A mesh or a simplex on finer cells, and the rules that give one."""

from functools import cached_property

import numpy as np

from ...arrays import Array, read_only
from ..triangulation import Polytope, Triangulation, on_cells, overlaid
from .cutting.overlay import overlay
from .mesh import Mesh


class RefinedMesh(Mesh):
    """Finer cells on a mesh or a simplex, whose names and numbers for facets it keeps."""

    def __init__(self, first: Polytope, cells: Triangulation) -> None:
        self._first, self._triangulation = first, cells
        read_only(cells.points), read_only(cells.cells)

    @property
    def first(self) -> Polytope:
        return self._first

    @cached_property
    def facet_labels(self) -> Array:
        fine, coarse = self._triangulation, self._first.triangulation
        owners, width = self._owners[fine.facet_cells], fine.dim + 1
        weights = coarse.barycentric(fine.points[fine.facets], owners[:, None])
        sides = np.abs(weights).max(axis=1).argmin(axis=1)
        facets = np.searchsorted(coarse.facet_cells * width + coarse.facet_sides, owners * width + sides)
        return np.asarray(self._first.facet_labels[facets])

    def labelled_facets(self, label: int | str) -> Array:
        return self.matching_facets(self._first, self._first.labelled_facets(label))

    def describe_facet(self, facet: int) -> str:
        return self._first.describe_facet(int(self._first.matching_facets(self, np.array([facet]))[0]))

    @cached_property
    def _owners(self) -> Array:
        owners = self._triangulation.owners_in(self._first.triangulation)
        assert owners is not None
        return owners

    @cached_property
    def _boundaries(self) -> dict[str, Array]:  # type: ignore[override]
        return {name: self.labelled_facets(name) for name in getattr(self._first, "boundaries", ())}

    @cached_property
    def _regions(self) -> dict[str, Array]:  # type: ignore[override]
        named = getattr(self._first, "regions", {})
        return {name: np.flatnonzero(np.isin(self._owners, cells)) for name, cells in named.items()}


@on_cells.register(Polytope, Triangulation)
def _on_cells(domain: Polytope, cells: Triangulation) -> Polytope:
    if cells is domain.triangulation:
        return domain
    return RefinedMesh(domain.first, _from_left_to_right(cells) if cells.dim == 1 else cells)


@overlaid.register(Polytope, Polytope)
def _overlaid(domain: Polytope, other: Polytope) -> Polytope:
    """It has the names of the first, if that has any."""
    cells = overlay(domain.triangulation, other.triangulation)
    is_other = cells is other.triangulation and (domain.first.labels in ((), other.first.labels))
    refined: Polytope = other if is_other else on_cells(domain, cells)
    return refined


def _from_left_to_right(cells: Triangulation) -> Triangulation:
    """So that the points of a refined interval are its breakpoints, in order."""
    order = np.argsort(cells.points[cells.cells, 0].min(axis=1))
    chain = np.arange(len(order))[:, None] + np.arange(2)
    return Triangulation(np.sort(cells.points, axis=0), chain).made_from(cells, order)
