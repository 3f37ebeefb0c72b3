"""The modes that are left once the interiors of the cells are eliminated, and what multigrid needs of them."""

from itertools import combinations, product

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...assembly.galerkin.solver import SHIFT
from ...assembly.galerkin.trial_space import TrialSpace
from ...spaces.piecewise.continuous import numbered
from ...spaces.simplex.modes import supports
from .ownership import Ownership
from .share import Share


class Skeleton:
    """`ids` has the number in PETSc of each mode, or -1. A rank's `rows` run from its vertices to its pressures.

    The fields of a mode stand together. Where vectors hold real and imaginary `parts`, each of those is a field.
    """

    needs_factors = False  # whether sweeps have failed on one of its matrices

    def __init__(self, space: TrialSpace, ownership: Ownership, is_fixed: Array, parts: int = 1) -> None:
        problem, share, modes = space.problem, space.problem.domain, space.dofs.modes
        assert isinstance(share, Share)
        self.share, self.ownership, self.is_fixed = share, ownership.on(~is_fixed), is_fixed
        places, bits = np.repeat(np.arange(space.form.fields), parts), supports(modes.dim, modes.degree)
        is_pressure, is_local = space.dofs.is_multiplier[places], np.isin(places, list(problem.local))
        self.is_inner = ((modes.interior & ~is_pressure[:, None]) | is_local[:, None]).ravel()
        is_shared, is_vertex = ~(is_pressure | is_local), np.bitwise_count(bits) == 1
        numbers = ownership.numbers.reshape(len(places), modes.size, -1)
        # 0 is the vertex of a field that diffuses, 1 its other shared modes, 2 a pressure, and 3 is left out.
        kinds = np.where(is_pressure[:, None], 2, np.where(is_shared[:, None] & ~modes.interior, 1 - is_vertex, 3))
        kind, field, rank = np.empty((3, ownership.modes), dtype=int)
        kind[numbers], field[numbers] = kinds[..., None], np.arange(len(places))[:, None, None]
        rank[numbers] = numbers - numbers.min(axis=(1, 2), keepdims=True)
        kind[(kind > 0) & is_fixed[: ownership.modes]] = 3
        rows = np.flatnonzero((kind < 3) & ownership.is_mine[: ownership.modes])
        self.rows = rows[np.lexsort((field[rows], rank[rows], kind[rows]))]
        self.ids = ownership.numbered(self.rows)
        self.vertex_count, _, self.pressure_count = np.bincount(kind[rows], minlength=3).tolist()
        self.block_size, self.has_pressures = int(np.count_nonzero(is_shared)), bool(is_pressure.any())
        self.row_lengths = self._row_lengths(bits)

        self.reference_mass = modes.product(0, 0).toarray()
        diffusion = space.form.diffusion[places]
        self.pressure_weights = diffusion * is_pressure
        self.shifts = SHIFT * np.where(
            is_pressure, -diffusion, diffusion / np.sum(np.ptp(share.triangulation.points, axis=0) ** 2)
        )
        self.shifts *= bool(problem.constraints)

        cells, points = share.triangulation, np.empty((ownership.modes, modes.dim))
        points[numbers[:, is_vertex]] = cells.points[cells.cells.T[np.log2(bits[is_vertex]).astype(int)]]
        vertices = self.rows[: self.vertex_count]
        points, field = points[vertices] - (cells.points.min(axis=0) + cells.points.max(axis=0)) / 2, field[vertices]
        motions = [1.0 * (field == each) for each in np.flatnonzero(is_shared)]
        for own in (each for each in problem.vectors if len(each) == modes.dim and is_shared[parts * each[0]]):
            for (a, b), part in product(combinations(range(modes.dim), 2), range(parts)):
                motions.append(
                    points[:, a] * (field == parts * own[b] + part) - points[:, b] * (field == parts * own[a] + part)
                )
        self.motions = np.column_stack(motions)
        """The constants of each field and the rotations of each vector, at the vertices."""

    def masses(self, weights: Array, cells: Array) -> Array:
        """The mass matrices of some cells, with a weight for each field."""
        return np.multiply.outer(
            self.share.triangulation.measures[cells], np.kron(np.diag(weights), self.reference_mass)
        )

    def _row_lengths(self, bits: Array) -> list[Array]:
        """For each row, how many modes it shares a cell with: on this rank, and on others."""
        cells, ownership = self.share.triangulation, self.ownership
        table, count = numbered(cells, np.arange(1, 2 << cells.dim))
        entities = np.empty(ownership.modes, dtype=int)
        entities[ownership.numbers] = np.tile(table[bits - 1], (len(ownership.numbers) // len(bits), 1))
        starts = np.arange(table.shape[1] + 1) * len(table)
        incidence = sparse.csr_array(
            (np.ones(table.size, dtype=bool), table.T.ravel(), starts), (table.shape[1], count)
        )
        neighbours, is_mine = incidence.T.tocsr() @ incidence, ownership.is_mine[: ownership.modes]
        sizes = (
            np.bincount(entities[(self.ids[: ownership.modes] >= 0) & each], minlength=count)
            for each in (is_mine, ~is_mine)
        )
        return [(neighbours @ each)[entities[self.rows]] for each in sizes]
