"""Static condensation: each rank eliminates the interiors of its cells, and PETSc solves for the rest.

With a cell's modes split into interior ones (i) and shared ones (s), that leaves the Schur complement
A_ss - A_si A_ii^-1 A_is. Point and integral conditions border the result.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array, runs_of
from ...assembly.galerkin.solver import SHIFT
from ...errors import ConvergenceError, SingularProblemError
from ...linalg.gmres import gmres
from ...linalg.iteration import CheckedSolver, Preconditioner, bordered
from ...linalg.maps import LinearMap, times
from ...linalg.scaling import scales_for
from ...spaces.piecewise.continuous import gathered
from .interface import Interface
from .ownership import Ownership
from .skeleton import Skeleton
from .team import Team

_CHUNK_ENTRIES = 2**20  # 8 MB of the cells' matrices at a time
_BEST_REDUCTION = 1e-10  # beyond this a Krylov method may stall on rounding, so refinement does the rest


class CellMatrices:
    """An operator as a sum over the owned cells, without its fixed modes and its multipliers.

    An entry that the operator does not give by cells is shared among those that hold both its modes. One that lies in
    no cell is left out, and then the sum `is_partial`.
    """

    def __init__(self, skeleton: Skeleton, operator: LinearMap) -> None:
        self._skeleton, (self._forms, rest), numbers = skeleton, operator.by_cells(), skeleton.ownership.numbers
        self.rest = sparse.csr_array((len(skeleton.is_fixed),) * 2 if rest is None else rest.matrix(None))
        self.cells, self._is_free = np.flatnonzero(skeleton.share.owned), ~skeleton.is_fixed
        size, entries = len(numbers), self.rest[: skeleton.ownership.modes, : skeleton.ownership.modes].tocoo()
        is_kept = self._is_free[entries.row] & self._is_free[entries.col]
        slots, cells = np.indices(numbers.shape, dtype=np.int32).reshape(2, -1)
        holders = sparse.csr_array((slots + 1, (numbers.ravel(), cells)))
        first, second = (holders[each[is_kept]] for each in entries.coords)
        rows, columns = first.multiply(second > 0).tocsr(), second.multiply(first > 0).tocsr()
        counts = np.diff(rows.indptr)
        values, places = (
            np.repeat(entries.data[is_kept] / counts.clip(1), counts),
            (rows.data - 1) * size + columns.data - 1,
        )
        self._shares = sparse.csr_array((values, (rows.indices, places)), (numbers.shape[1], size**2))
        kinds = [values.dtype, *(np.result_type(scale, form.dtype) for scale, form in self._forms)]
        self.is_partial = skeleton.ownership.team.any(not counts.all())
        self.dtype = np.dtype(complex if skeleton.ownership.team.any(np.result_type(*kinds).kind == "c") else float)

    def phase(self) -> complex:
        """The mean direction of the diagonal in the complex plane, from the first cells of each rank."""
        team, total = self._skeleton.ownership.team, 0j
        with team.together():
            for _, _, blocks in islice(self, 1):
                total = np.sign(np.einsum("cii->ci", blocks)).sum()
        return complex(np.sign(team.sum(total)) or 1)

    def __iter__(self) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of the owned cells, each with the numbers of their modes and their matrices."""
        size = len(self._skeleton.ownership.numbers)
        for run in runs_of(max(4, _CHUNK_ENTRIES // size**2), len(self.cells)):
            cells, numbers = self.cells[run], self._skeleton.ownership.numbers[:, self.cells[run]].T
            blocks = self._shares[cells].toarray().reshape(-1, size, size).astype(self.dtype, copy=False)
            blocks += sum(scale * form.blocks(cells) for scale, form in self._forms)
            yield run, numbers, blocks


class StaticCondensation:
    """The inverse of an operator on the modes that are not fixed, once its rows and columns are times `scales`.

    It `is_approximate` if it needs an iteration around it.
    """

    def __init__(self, skeleton: Skeleton, operator: LinearMap) -> None:
        self._skeleton, self._ownership, self._is_free = skeleton, skeleton.ownership, ~skeleton.is_fixed
        matrices, modes = CellMatrices(skeleton, operator), skeleton.ownership.modes
        self.interface = Interface(skeleton, matrices.phase() if matrices.dtype.kind == "c" else None)
        with self._ownership.team.together():
            magnitudes = self._eliminate(matrices)
        self.scales = scales_for(self._ownership.summed(magnitudes))
        self.interface.set_up(self.scales)
        self.is_approximate, self._bordered = matrices.is_partial or len(self._is_free) > modes, None
        if len(self._is_free) > modes:
            own = self.scales * self._is_free[:modes]
            columns = self._ownership.synced(matrices.rest[:modes, modes:].toarray()) * own[:, None]
            factors = scales_for(np.array([self._ownership.length(each) ** 2 for each in columns.T]))
            rows = factors[:, None] * matrices.rest[modes:, :modes].toarray() * own
            summed = _Summed(rows, self._ownership.team)
            self._bordered = bordered(partial(self._solve, reduction=SHIFT**1.5), columns * factors, summed)
            self.scales = np.append(self.scales, factors)

    def __call__(self, right: Array, reduction: float = SHIFT) -> Array:
        """The solution, to a relative residual in the shared modes."""
        return self._bordered(right) if self._bordered else self._solve(right, max(reduction, _BEST_REDUCTION))

    def _eliminate(self, matrices: CellMatrices) -> Array:
        """Give PETSc the Schur complements. The result has this rank's part of the size of each diagonal entry."""
        skeleton, inner, outer = self._skeleton, self._skeleton.is_inner, ~self._skeleton.is_inner
        self._inner, self._outer = (self._ownership.numbers[each][:, matrices.cells].T for each in (inner, outer))
        inside, outside, magnitudes = self._inner.shape[1], self._outer.shape[1], np.zeros(self._ownership.modes)
        self._inverses, self._inwards, self._outwards = (
            np.empty((len(matrices.cells), *shape), dtype=matrices.dtype)
            for shape in ((inside, inside), (inside, outside), (outside, inside))
        )
        diagonal = np.arange(len(inner))
        for run, numbers, blocks in matrices:
            if skeleton.shifts.any():
                blocks += skeleton.masses(skeleton.shifts, matrices.cells[run])
            sizes, ids = (
                np.abs(blocks[:, diagonal, diagonal]),
                np.where(self._is_free[numbers], skeleton.ids[numbers], -1),
            )
            if skeleton.has_pressures:
                masses = skeleton.masses(skeleton.pressure_weights, matrices.cells[run])
                sizes = sizes + masses[:, diagonal, diagonal]
                self.interface.add_pressure_masses(ids, masses)
            np.add.at(magnitudes, numbers, sizes)
            scales = scales_for(sizes[:, inner, None])
            upper, lower = blocks[:, inner], blocks[:, outer]
            try:
                self._inverses[run] = scales * np.linalg.inv(scales * upper[:, :, inner] * scales.mT) * scales.mT
            except np.linalg.LinAlgError as error:
                raise SingularProblemError("the problem is singular within a cell: try another degree") from error
            self._inwards[run] = self._inverses[run] @ upper[:, :, outer]
            self._outwards[run] = lower[:, :, inner] @ self._inverses[run]
            self.interface.add(ids[:, outer], lower[:, :, outer] - lower[:, :, inner] @ self._inwards[run])
        return magnitudes

    def _solve(self, right: Array, reduction: float) -> Array:
        ownership, rows, scales = self._ownership, self._skeleton.rows, self.scales[: self._ownership.modes]
        inner = (right / scales)[self._inner, None]
        passed = ownership.summed(gathered(self._outer, times(self._outwards, inner), ownership.modes))
        shared = self.interface.solve(((right - passed * scales) * self._is_free[: ownership.modes])[rows], reduction)
        solution = np.zeros(ownership.modes, dtype=shared.dtype)
        solution[rows] = shared * scales[rows]
        solution = ownership.synced(solution)
        solution[self._inner] = (times(self._inverses, inner) - times(self._inwards, solution[self._outer, None]))[
            ..., 0
        ]
        return ownership.synced(solution) / scales


class _Summed(NamedTuple):
    """Rows of which each rank has a part."""

    part: Array
    team: Team

    def __matmul__(self, vectors: Array) -> Array:
        return np.asarray(self.team.sum(self.part @ vectors))


class SharedSolver(CheckedSolver):
    """Solves with a scaled operator, which `apply` gives, through its static condensation."""

    def __init__(
        self, apply: Callable[[Array], Array], inverse: StaticCondensation, ownership: Ownership, checked: bool
    ) -> None:
        """If it is `checked`, a random right side must show that the operator is not singular."""
        self._inverse, self._is_checked = inverse, checked
        super().__init__(apply, len(ownership.is_mine), _only(Preconditioner(inverse, True, False)), inner=ownership)

    def correct(self, residual: Array, reduction: float) -> Array:
        if self._inverse.is_approximate:
            return gmres(self._apply, self._inverse, residual, max(reduction, _BEST_REDUCTION), self._inner)
        return self._inverse(residual, min(reduction, 1e-2))

    def _matches(self, probe: Array) -> bool:
        return not self._is_checked or super()._matches(probe)


def _only(rung: Preconditioner) -> Iterator[Preconditioner]:
    yield rung
    raise ConvergenceError(
        "PETSc's solves leave a large residual: the problem is singular, or the chosen options do not solve it"
    )
