"""Which rank owns each mode, and passing values between the ranks that share it."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...domains.triangulation import Triangulation
from ...errors import InvalidValueError
from ...extras import require
from ...spaces.piecewise.continuous import Modes
from ...spaces.simplex.modes import supports
from .team import Team


class Entities:
    """The vertices, edges and faces of the whole mesh. Each belongs to the lowest rank whose cells touch it."""

    def __init__(self, cells: Triangulation, cell_owners: Array) -> None:
        tables = [cells.entities(points)[1] for points in range(1, cells.dim + 1)]
        counts = [int(table.max()) + 1 for table in tables]
        self.of_cells = np.hstack([table + sum(counts[:kind]) for kind, table in enumerate(tables)])
        corners = [each for points in range(1, cells.dim + 1) for each in combinations(range(cells.dim + 1), points)]
        self.bits = np.array([sum(1 << corner for corner in each) for each in corners])  # for each column of that
        self.point_counts = np.repeat(np.arange(1, cells.dim + 1), counts)
        self.owners = np.full(sum(counts), cell_owners.max())
        np.minimum.at(self.owners, self.of_cells, cell_owners[:, None])


class Layout:
    """A *whole* vector has every mode of a part. An *owned* one has the rank's shared modes, then its interior ones.

    All shared modes are numbered rank by rank, and `ids` has that number, or -1, for each mode of the part.
    """

    def __init__(
        self, team: Team, entities: Entities, cells: Array, owned: Array, modes: Modes, numbers: Array
    ) -> None:
        """`numbers[field, mode, c]` is a place in a whole vector, for cell `cells[c]` of the mesh."""
        self.team, self.petsc, self._entities = team, require("petsc4py.PETSc"), entities
        fields, bits = len(numbers), supports(modes.dim, modes.degree)
        by_points = [np.count_nonzero(bits == (1 << points) - 1) for points in range(modes.dim + 1)]
        self._sizes = fields * np.array(by_points)[entities.point_counts]
        order, firsts = np.argsort(entities.owners, kind="stable"), np.empty_like(self._sizes)
        firsts[order] = np.cumsum(self._sizes[order]) - self._sizes[order]
        if 2 * self._sizes.sum() > np.iinfo(self.petsc.IntType).max:
            raise InvalidValueError(f"{self._sizes.sum():,} shared unknowns need a PETSc built with 64-bit indices")
        self._mine = entities.owners == team.rank
        self.start, self.count = int(self._sizes[entities.owners < team.rank].sum()), int(self._sizes[self._mine].sum())
        self.vertex_count = int(self._sizes[self._mine & (entities.point_counts == 1)].sum())  # these come first
        self.ids = np.full(numbers.max() + 1, -1)
        for entity, column in zip(entities.bits, entities.of_cells[cells].T, strict=True):
            places = np.arange(np.count_nonzero(bits == entity))[:, None] * fields + np.arange(fields)[:, None, None]
            self.ids[numbers[:, bits == entity]] = firsts[column] + places
        self.is_interior = np.tile(modes.interior, fields)
        self.numbers = numbers.reshape(-1, len(cells)).T[owned]
        self._interior, self._shared = self.numbers[:, self.is_interior], np.flatnonzero(self.ids >= 0)
        team.gather()
        self._spread_out = self.petsc.Vec().createMPI((self.count, None), comm=team.comm)
        self._local = self.petsc.Vec().createSeq(len(self._shared), comm=self.petsc.COMM_SELF)
        wanted = self.petsc.IS().createGeneral(self.ids[self._shared].astype(self.petsc.IntType), self.petsc.COMM_SELF)
        self._scatter = self.petsc.Scatter().create(self._spread_out, wanted, self._local, None)

    def summed(self, whole: Array) -> Array:
        """The owned vector that adds up the ranks' whole ones."""
        shared = self.by_real_parts(self._sent(self._local, self._spread_out, "reverse"), whole[self._shared])
        return np.concatenate([shared, whole[self._interior].ravel()])

    def spread(self, owned: Array) -> Array:
        """The whole vector with the values of their owners. Inside borrowed cells it is zero."""
        shared = self.by_real_parts(self._sent(self._spread_out, self._local, "forward"), owned[: self.count])
        whole = np.zeros(len(self.ids), dtype=shared.dtype)
        whole[self._shared], whole[self._interior] = shared, owned[self.count :].reshape(self._interior.shape)
        return whole

    def by_real_parts(self, linear: Callable[[Array], Array], vector: Array) -> Array:
        """A collective real map of a vector that may be complex on some ranks."""
        if self.team.any(np.iscomplexobj(vector)):
            return np.asarray(linear(vector.real) + 1j * linear(vector.imag))
        return linear(vector)

    def row_lengths(self) -> list[Array]:
        """For each owned shared mode, how many it shares a cell with: on this rank, and on others."""
        near = self._entities.of_cells[self._mine[self._entities.of_cells].any(axis=1)]
        starts = np.arange(len(near) + 1) * near.shape[1]
        incidence = sparse.csr_array((np.ones(near.size, bool), near.ravel(), starts), (len(near), len(self._mine)))
        neighbours = incidence.T.tocsr()[self._mine] @ incidence
        return [
            np.repeat(neighbours @ (self._sizes * kept), self._sizes[self._mine]) for kept in (self._mine, ~self._mine)
        ]

    def destroy(self) -> None:
        """Free what PETSc holds. It is collective."""
        for each in self._scatter, self._local, self._spread_out:
            each.destroy()

    def _sent(self, source: Any, target: Any, mode: str) -> Callable[[Array], Array]:
        def send(values: Array) -> Array:
            source.array[:], target.array[:] = values, 0
            self._scatter.scatter(source, target, addv=True, mode=mode)
            return np.array(target.array)

        return send
