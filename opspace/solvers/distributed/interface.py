"""The equations of a skeleton, as a PETSc matrix with its Krylov solver.

The preconditioner has two levels: Gauss-Seidel sweeps on each rank, and algebraic multigrid for the linear functions.
With a pressure it is block triangular, and the pressure's mass matrix stands in for Schur's complement. See Elman,
Silvester and Wathen, Finite elements and fast iterative solvers, chapter 4; and for steps in time, Cahouet and Chabard
(1988).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError, InvalidValueError
from .skeleton import Skeleton

_PREFIX = "opspace_"
_KRYLOV = {"ksp_type": "gmres", "ksp_gmres_restart": 100, "ksp_pc_side": "right", "ksp_max_it": 1000}
_MULTIGRID = {
    "pc_type": "mg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "gamg",
}
_BLOCKS = {
    "ksp_gmres_restart": 200,
    "ksp_max_it": 3000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "fieldsplit_u_ksp_type": "preonly",
    **{f"fieldsplit_u_{name}": value for name, value in _MULTIGRID.items()},
    "fieldsplit_p_ksp_type": "preonly",
    "fieldsplit_p_pc_type": "asm",
    **{f"fieldsplit_p_{part}sub_pc_type": "lu" for part in ("", "sub_0_", "sub_1_")},
}
_LEAST_INERTIA = 1e-6  # a smaller share of the diagonal matters only on meshes a thousand cells across
# Where the sweeps fail, as they may if the problem is indefinite, each rank factorises its blocks instead.
_STURDY = {
    f"mg_{level}_{name}": value
    for level in ("levels", "coarse")
    for name, value in {"pc_type": "asm", "sub_pc_type": "lu", "sub_pc_factor_shift_type": "nonzero"}.items()
}


class Interface:
    """A matrix that is summed from small dense ones. A complex entry is held as a real block of two by two."""

    def __init__(self, skeleton: Skeleton, phase: complex | None) -> None:
        """A complex matrix is divided by the `phase` of its diagonal, since the sweeps pivot on the real parts."""
        self._skeleton, self._team, self._width = skeleton, skeleton.ownership.team, 1 + (phase is not None)
        self._phase = phase or 1
        self._petsc, self.iterations = self._team.petsc, 0
        lengths = [np.repeat(self._width * each, self._width) for each in skeleton.row_lengths]
        rows, self.entries = self._team.sum(len(lengths[0])), max(self._team.gather(int(np.sum(lengths))))
        if max(rows, self.entries) > np.iinfo(self._petsc.IntType).max:
            raise InvalidValueError(
                f"{rows:,} shared unknowns, with {self.entries:,} entries on one rank, need a PETSc with 64-bit indices"
            )
        self._petsc.garbage_cleanup(self._team.comm)  # what earlier ones held
        self._matrix = self._sparse(len(lengths[0]), nnz=list(map(self._indices, lengths)))
        self._pressures = slice(self._width * (len(skeleton.rows) - skeleton.pressure_count), None)
        if skeleton.has_pressures:
            is_pressure = np.arange(len(lengths[0])) >= self._pressures.start
            self._masses = self._sparse(len(lengths[0]), nnz=[self._indices(each * is_pressure) for each in lengths])

    def add(self, ids: Array, blocks: Array, matrix: Any = None) -> None:
        """Add blocks[k] at the rows and columns ids[k]. A negative number leaves that row and column out."""
        if self._width == 2:
            ids = (2 * ids[:, :, None] + np.arange(2)).reshape(len(ids), 2 * ids.shape[1])
            blocks = blocks / self._phase
            blocks = np.kron(blocks.real, np.eye(2)) + np.kron(blocks.imag, [[0, -1], [1, 0]])
        if ids.size:
            indices, values = self._indices(ids), np.ascontiguousarray(blocks).reshape(len(ids), -1)
            (matrix or self._matrix).setValuesRCV(indices, indices, values, addv=True)

    def add_pressure_masses(self, ids: Array, masses: Array) -> None:
        """From matrices of whole cells, which are zero but for the pressures."""
        kept = np.flatnonzero(masses[0].diagonal())
        self.add(ids[:, kept], -masses[:, kept[:, None], kept], self._masses)

    def set_up(self, scales: Array) -> None:
        """Assemble, multiply the row and the column of each mode by its scale, and make the preconditioner."""
        skeleton = self._skeleton
        fixed = skeleton.rows[skeleton.is_fixed[skeleton.rows]]
        self.add(skeleton.ids[fixed, None], self._phase * scales[fixed, None, None] ** -2)
        self._scales = np.repeat(scales[skeleton.rows], self._width)
        self._team.gather()
        for matrix in [self._matrix, self._masses] if skeleton.has_pressures else [self._matrix]:
            matrix.assemble()
            factors = self._petsc.Vec().createWithArray(self._scales, (len(self._scales), None), comm=self._team.comm)
            matrix.diagonalScale(factors, factors)
        self._precondition()

    def solve(self, right: Array, reduction: float) -> Array:
        """The solution, to a relative residual."""
        if self._width == 2:
            return self._solve_real((right / self._phase).astype(complex).view(float), reduction).view(complex)
        if np.iscomplexobj(right):
            return self._solve_real(right.real, reduction) + 1j * self._solve_real(right.imag, reduction)
        return self._solve_real(right, reduction)

    def _precondition(self) -> None:
        with self._options():
            self._ksp, self._is_sturdy = self._petsc.KSP().create(self._team.comm), self._skeleton.needs_factors
            self._ksp.setOptionsPrefix(_PREFIX)
            self._ksp.setOperators(self._matrix)
            (self._split if self._skeleton.has_pressures else self._coarsen)(self._ksp)
            self._ksp.setUp()

    def _split(self, ksp: Any) -> None:
        rows = self._indices(np.arange(*self._matrix.getOwnershipRange()))
        parts = rows[: self._pressures.start], rows[self._pressures]
        velocities, pressures = (self._petsc.IS().createGeneral(each, self._team.comm) for each in parts)
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(("u", velocities), ("p", pressures))
        ksp.setFromOptions()
        if ksp.pc.getType() == "fieldsplit":
            ksp.pc.setFieldSplitSchurPreType(
                ksp.pc.FieldSplitSchurPreType.USER, self._masses.createSubMatrix(pressures, pressures)
            )
            ksp.pc.setUp()
            of_velocities, of_pressures = ksp.pc.getFieldSplitSubKSP()
            self._coarsen(of_velocities)
            if (share := self._inertia(of_velocities.getOperators()[1])) > _LEAST_INERTIA:
                self._add_inertia(of_pressures, share, velocities, pressures)

    def _inertia(self, matrix: Any) -> float:
        """The share of a mass in the diagonal for the velocities. Far from walls, nothing else feels a translation."""
        (translation, image), count = matrix.createVecs(), self._width * self._skeleton.vertex_count
        translation.array[:], vertices = 0, slice(0, count, self._width)
        translation.array[vertices] = 1 / self._scales[vertices]
        matrix.mult(translation, image)
        shares = np.abs(image.array / matrix.getDiagonal().array)[vertices] * self._scales[vertices] / 2
        is_free = ~self._skeleton.is_fixed[self._skeleton.rows[: self._skeleton.vertex_count]]
        lows = np.concatenate(self._team.gather([np.quantile(shares[is_free], 0.1)] if is_free.any() else []))
        return float(lows.min(initial=1)) if len(lows) else 0.0

    def _add_inertia(self, ksp: Any, share: float, velocities: Any, pressures: Any) -> None:
        """In a short step Schur's complement is like a Laplacian, whose inverse joins that of the pressure's mass."""
        block = self._matrix.createSubMatrix
        diagonal, gradient = block(velocities, velocities).getDiagonal(), block(velocities, pressures)
        diagonal.reciprocal()
        gradient.diagonalScale(diagonal)
        laplacian = block(pressures, pressures) - block(pressures, velocities) @ gradient
        laplacian.scale(1 / share)
        laplacian.axpy(_LEAST_INERTIA, ksp.getOperators()[1])
        ksp.pc.setType("composite")
        ksp.pc.setCompositeType(ksp.pc.CompositeType.ADDITIVE)
        for place, matrix in enumerate([ksp.getOperators()[1], laplacian]):
            ksp.pc.addCompositePCType("asm")
            ksp.pc.getCompositePC(place).setOperators(matrix, matrix)
            ksp.pc.getCompositePC(place).setFromOptions()

    def _coarsen(self, ksp: Any) -> None:
        """Without the scaling, the coarse matrix nearly annihilates the rigid motions, as multigrid expects."""
        skeleton, petsc, matrix = self._skeleton, self._petsc, ksp.getOperators()[1]
        count, size = self._width * skeleton.vertex_count, matrix.getLocalSize()[0]
        first = sum(self._team.gather(count)[: self._team.rank])
        pattern = np.minimum(np.arange(size + 1), count), first + np.arange(count)
        block = self._width * skeleton.block_size
        linears = self._sparse(
            size, count, bsize=(1, block), csr=(*map(self._indices, pattern), 1 / self._scales[:count])
        )
        coarse, motions = matrix.ptap(linears), np.kron(skeleton.motions, np.eye(self._width))
        sizes, mixing = np.linalg.eigh(self._team.sum(motions.T @ motions))
        motions = (motions @ (mixing / np.sqrt(sizes))).T.copy()
        vectors = [petsc.Vec().createWithArray(each, (count, None), block, self._team.comm) for each in motions]
        coarse.setNearNullSpace(petsc.NullSpace().create(vectors=vectors, comm=self._team.comm))
        ksp.pc.setType("mg")
        ksp.pc.setMGLevels(2)
        ksp.pc.setMGInterpolation(1, linears)
        ksp.pc.getMGCoarseSolve().setOperators(coarse)
        ksp.setFromOptions()

    def _solve_real(self, right: Array, reduction: float) -> Array:
        ksp, size = self._ksp, self._team.length(right)
        if not 0 < size < np.inf:
            return np.full(len(right), size)
        with self._options():
            solution, given = self._matrix.createVecs()
            given.array[:] = right / size
            ksp.setTolerances(rtol=reduction)
            ksp.solve(given, solution)
        self.iterations += ksp.getIterationNumber()
        if (reason := ksp.getConvergedReason()) < 0 and not self._is_sturdy:
            self._skeleton.needs_factors = True
            self._precondition()
            return self._solve_real(right, reduction)
        if reason < 0:
            name = next(name for name, value in vars(self._petsc.KSP.ConvergedReason).items() if value == reason)
            raise ConvergenceError(
                f"PETSc's iteration failed ({name}) after {ksp.getIterationNumber()} steps. The problem may be "
                f"singular or strongly indefinite; options such as -{_PREFIX}pc_type in PETSC_OPTIONS may help."
            )
        return np.asarray(solution.array * size)

    def _sparse(self, rows: int, columns: int | None = None, **pattern: Any) -> Any:
        self._team.gather()
        shape = (rows, None), (rows if columns is None else columns, None)
        matrix = self._petsc.Mat().createAIJ(shape, comm=self._team.comm, **pattern)
        # Only ranks that have rows get this by default, and assembly hangs unless all agree.
        matrix.setOption(self._petsc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    def _indices(self, numbers: Array) -> Array:
        return np.ascontiguousarray(numbers, dtype=self._petsc.IntType)

    @contextmanager
    def _options(self) -> Iterator[None]:
        """Collective calls, with our defaults standing in for the options that the user has not set."""
        options, defaults = (
            self._petsc.Options(_PREFIX),
            _KRYLOV | (_BLOCKS if self._skeleton.has_pressures else _MULTIGRID),
        )
        if self._skeleton.needs_factors:
            defaults |= {"fieldsplit_u_" * self._skeleton.has_pressures + name: each for name, each in _STURDY.items()}
        missing = [name for name in defaults if name not in options]
        if "ksp_type" in options and "ksp_pc_side" in missing:  # not every method can precondition on the right
            missing.remove("ksp_pc_side")
        self._team.gather()
        try:
            for name in missing:
                options[name] = defaults[name]
            yield
        except self._petsc.Error as error:
            raise InvalidValueError(f"PETSc refused, perhaps because of an option -{_PREFIX}...: {error}") from error
        finally:
            for name in missing:
                del options[name]
