"""The equations of the shared modes, as a PETSc matrix with its Krylov solver."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError, InvalidValueError
from .layout import Layout

_PREFIX = "opspace_"
# Two levels: Gauss-Seidel sweeps on each rank, and algebraic multigrid for the linear functions.
_DEFAULTS = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 100,
    "ksp_pc_side": "right",
    "ksp_max_it": 1000,
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}


class Interface:
    """A matrix that is summed from small dense ones. A complex entry is held as a real block of two by two."""

    def __init__(self, layout: Layout, is_complex: bool) -> None:
        self._layout, self._petsc, self._width = layout, layout.petsc, 1 + is_complex
        self.iterations = 0
        lengths = [np.repeat(self._width * each, self._width) for each in layout.row_lengths()]
        if (entries := sum(int(each.sum()) for each in lengths)) > np.iinfo(self._petsc.IntType).max:
            raise InvalidValueError(f"{entries:,} entries are too many for one rank: use more ranks")
        self._rows = self._width * layout.count, None
        self._matrix = self._sparse(self._rows, nnz=[self._indices(each) for each in lengths])
        self._ksp = self._petsc.KSP().create(layout.team.comm)

    def add(self, ids: Array, blocks: Array) -> None:
        """Add blocks[k] at the rows and columns ids[k]. A negative number leaves that row and column out."""
        if self._width == 2:
            ids = (2 * ids[:, :, None] + np.arange(2)).reshape(len(ids), 2 * ids.shape[1])
            blocks = np.kron(blocks.real, np.eye(2)) + np.kron(blocks.imag, [[0, -1], [1, 0]])
        if len(ids):
            indices = self._indices(ids)
            self._matrix.setValuesRCV(indices, indices, np.ascontiguousarray(blocks).reshape(len(ids), -1), addv=True)

    def set_up(self, scales: Array) -> None:
        """Assemble, and make the preconditioner. `scales` multiplied each owned row and column."""
        layout, ksp = self._layout, self._ksp
        count = self._width * layout.vertex_count
        first = sum(layout.team.gather(count)[: layout.team.rank])
        starts = self._indices(np.minimum(np.arange(self._rows[0] + 1), count))
        # Without the scaling, the coarse matrix nearly annihilates constants, as multigrid expects.
        entries = np.repeat(1 / scales[: layout.vertex_count], self._width)
        linears = self._sparse((count, None), csr=(starts, self._indices(first + np.arange(count)), entries))
        with self._options():
            self._matrix.assemble()
            ksp.setOptionsPrefix(_PREFIX)
            ksp.setOperators(self._matrix)
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(2)
            ksp.pc.setMGInterpolation(1, linears)
            ksp.setFromOptions()
            ksp.setUp()
        linears.destroy()

    def solve(self, right: Array, reduction: float) -> Array:
        """The solution, to a relative residual."""
        if self._width == 2:
            return self._solve_real(right.astype(complex).view(float), reduction).view(complex)
        return self._layout.by_real_parts(lambda part: self._solve_real(part, reduction), right)

    def destroy(self) -> None:
        """Free what PETSc holds. It is collective."""
        self._ksp.destroy()
        self._matrix.destroy()

    def _solve_real(self, right: Array, reduction: float) -> Array:
        ksp, size = self._ksp, self._layout.team.length(right)
        if not size:
            return np.zeros(len(right))
        with self._options():
            solution, given = self._matrix.createVecs()
            given.array[:] = right / size
            ksp.setTolerances(rtol=reduction)
            ksp.solve(given, solution)
        self.iterations += ksp.getIterationNumber()
        if (reason := ksp.getConvergedReason()) < 0:
            name = next(name for name, value in vars(self._petsc.KSP.ConvergedReason).items() if value == reason)
            raise ConvergenceError(
                f"PETSc's iteration failed ({name}) after {ksp.getIterationNumber()} steps. The problem may be "
                f"singular or strongly indefinite; options such as -{_PREFIX}pc_type in PETSC_OPTIONS may help."
            )
        return np.asarray(solution.array * size)

    def _sparse(self, columns: tuple[int, None], **pattern: Any) -> Any:
        self._layout.team.gather()
        matrix = self._petsc.Mat().createAIJ((self._rows, columns), comm=self._layout.team.comm, **pattern)
        # Only ranks that have rows get this by default, and assembly hangs unless all agree.
        matrix.setOption(self._petsc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    def _indices(self, numbers: Array) -> Array:
        return np.ascontiguousarray(numbers, dtype=self._petsc.IntType)

    @contextmanager
    def _options(self) -> Iterator[None]:
        """Collective calls, with our defaults standing in for the options that the user has not set."""
        options = self._petsc.Options(_PREFIX)
        missing = [name for name in _DEFAULTS if name not in options]
        if "ksp_type" in options and "ksp_pc_side" in missing:  # not every method can precondition on the right
            missing.remove("ksp_pc_side")
        self._layout.team.gather()
        try:
            for name in missing:
                options[name] = _DEFAULTS[name]
            yield
        except self._petsc.Error as error:
            raise InvalidValueError(f"PETSc refused, perhaps because of an option -{_PREFIX}...: {error}") from error
        finally:
            for name in missing:
                del options[name]
