"""Cutting a mesh into the overlapping pieces that processes work on."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ...arrays import Array
from ..bend import Bend
from ..domain import Domain
from ..partition import bisection
from ..triangulation import Polytope, Triangulation
from .mesh import Mesh, trusted_mesh

Key = TypeVar("Key")

_LEAST_CELLS = 5  # so that no piece takes the ways that are meant for one cell, or for a few


class MeshPiece(NamedTuple):
    """Some cells, with their `numbers` in the whole mesh and the process that owns each.

    Its facets are those of the whole mesh, whose `labels` they keep. `boundaries` has its own numbers of them, for each
    name and for some other selections. `measure` is that of the whole mesh, with straight cells.
    """

    cells: Triangulation
    numbers: Array
    owners: Array
    labels: Array
    boundaries: dict[Hashable, Array]
    regions: dict[str, Array]
    measure: float


def pieces(
    mesh: Mesh, count: int, selections: Mapping[Hashable, Array], points: Sequence[Array]
) -> Iterator[MeshPiece]:
    """Owners get equal runs along the leaves of a recursive bisection.

    A piece borrows each cell that touches one of its own, so the equations of all their modes are whole there. It also
    borrows the cells around some `points`, and a cell of each kind: by its region, by the `selections` of facets that
    it is behind, and by whether it is curved. So every piece poses the same problem, even one that owns nothing.
    """
    cells, size = mesh.triangulation, len(mesh.cells)
    owners = np.argsort(np.argsort(bisection(cells.points[cells.cells].mean(axis=1)))) * count // size
    corners, facets = _incidence(cells.cells, len(cells.points)), _incidence(cells.facet_cells[:, None], size).T.tocsr()
    touching = corners.T.tocsr()
    near = _incidence(owners[:, None], count).T.tocsr() @ corners @ touching
    named: dict[Hashable, Array] = {name: mesh.labelled_facets(name) for name in mesh.boundaries}
    on_facets = _tables({**named, **selections}, mesh.facet_count)
    on_cells, places = _tables(mesh.regions, size), [each for each in points if each.shape == (mesh.dim,)]
    holders = cells.locate(np.array(places))[0] if places else owners[:0]
    common = [
        np.arange(min(size, _LEAST_CELLS)),
        _one_of_each(list(on_cells.values())),
        cells.facet_cells[
            _one_of_each([np.ones(mesh.facet_count, dtype=bool), *(on_facets[each] for each in selections)])
        ],
        touching[cells.cells[holders[holders >= 0]].ravel()].indices,
        cells.metric.curved[:1] if cells.metric else owners[:0],
    ]
    extremes, measure = np.append(cells.points.argmin(axis=0), cells.points.argmax(axis=0)), cells.measures.sum()
    for owner in range(count):
        kept = np.unique(np.concatenate([near[[owner]].indices, *common]))
        own, piece = np.sort(facets[kept].indices), some_cells(cells, kept, extremes)
        piece.facet_cells, piece.facet_sides = np.searchsorted(kept, cells.facet_cells[own]), cells.facet_sides[own]
        boundaries = {name: np.flatnonzero(table[own]) for name, table in on_facets.items()}
        regions = {name: np.flatnonzero(table[kept]) for name, table in on_cells.items()}
        yield MeshPiece(piece, kept, owners[kept], mesh.facet_labels[own], boundaries, regions, measure)


def some_cells(mesh: Triangulation, chosen: Array, more_points: Array) -> Triangulation:
    """With only the points that they need, and some more, in the same order."""
    bend, needed = mesh.bend, [mesh.cells[chosen].ravel(), more_points]
    if bend:
        firsts, parents = np.unique(bend.owners(mesh)[chosen], return_inverse=True)
        needed.append(bend.base.cells[firsts].ravel())
    used = np.unique(np.concatenate(needed))
    piece = Triangulation(mesh.points[used], np.searchsorted(used, mesh.cells[chosen]))
    if bend and len(curved := np.flatnonzero(bend.places[firsts] >= 0)):
        base = Triangulation(piece.points[used < len(bend.base.points)], np.searchsorted(used, bend.base.cells[firsts]))
        piece.bend = Bend(base, curved, bend.shifts[:, bend.places[firsts[curved]]], bend.error)
        piece.made_from(base, parents)
    return piece


class Part(Mesh):
    """A piece as a domain, on which functions of the `whole` mesh can be taken. Some of its cells are `owned`."""

    def __init__(self, piece: MeshPiece, owner: int, whole: Mesh) -> None:
        self.piece, self.owned, self.whole = piece, piece.owners == owner, whole
        self._adopt(piece.cells, {k: rows for k, rows in piece.boundaries.items() if isinstance(k, str)}, piece.regions)
        self.facet_labels = piece.labels

    @cached_property
    def own_mesh(self) -> Mesh:
        """The owned cells alone, with their regions. There must be some."""
        own = np.flatnonzero(self.owned)
        regions = {name: np.flatnonzero(np.isin(own, cells)) for name, cells in self._regions.items()}
        return trusted_mesh(some_cells(self.triangulation, own, own[:0]), {}, regions)

    def labelled_facets(self, label: int | str) -> Array:
        return super().labelled_facets(label) if isinstance(label, str) else np.flatnonzero(self.facet_labels == label)

    def facets_within(self, rows: Array) -> Array:
        return self.piece.boundaries[rows.tobytes()]

    def common_refinement(self, other: Domain) -> Domain | None:
        return self if self.lies_in(other) else None

    def lies_in(self, other: Domain) -> bool:
        return other is self or (isinstance(other, Polytope) and self.whole.lies_in(other))

    def __repr__(self) -> str:
        return repr(self.whole)

    @cached_property
    def _key(self) -> Hashable:
        return id(self)


def _incidence(rows: Array, columns: int) -> sparse.csr_array:
    starts = np.arange(len(rows) + 1) * rows.shape[1]
    return sparse.csr_array((np.ones(rows.size, dtype=bool), rows.ravel(), starts), (len(rows), columns))


def _tables(parts: Mapping[Key, Array], size: int) -> dict[Key, Array]:
    return {name: np.bincount(members, minlength=size) > 0 for name, members in parts.items()}


def _one_of_each(tables: Sequence[Array]) -> Array:
    """The first item of each kind that some masks tell apart."""
    return np.unique(np.packbits(tables, axis=0), axis=1, return_index=True)[1] if tables else np.zeros(0, dtype=int)
