"""The trial space on one rank's share. Its cells overlap the others', so each rank has whole rows for its modes."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...assembly.galerkin.lifting import Lifting
from ...assembly.galerkin.trial_space import TrialSpace
from ...assembly.galerkin.weak_form import WeakForm
from ...errors import SingularProblemError, UnsupportedProblemError
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...linalg.direct.factorise import factorisations
from ...linalg.gmres import gmres
from ...linalg.lattice import resized
from ...linalg.scaling import scaled
from ...operators.operator import Operator
from .ownership import Ownership
from .share import Share

_EXACT = 1e-14  # the relative residual at which the values on the boundary are right to rounding


class SharedSpace(TrialSpace):
    """A ghost may be fixed by a facet that the share lacks, and then counts as masked."""

    def __init__(self, problem: PlacedForm, form: WeakForm, degree: int) -> None:
        assert isinstance(problem.domain, Share)
        self.share = problem.domain
        with self.share.team.together():
            super().__init__(problem, form, degree)
            if self.ties is not None:
                raise UnsupportedProblemError("with comm=, u @ Normal == 0 needs a wall that is square to an axis")
        numbers = self.dofs.numbers.reshape(-1, self.share.cell_count)
        self.ownership = Ownership(self.share, numbers, len(problem.constraints))
        is_fixed = np.zeros(len(self.ownership.is_mine), dtype=int)
        is_fixed[self.given] = is_fixed[self.masked] = 1
        self.masked = np.setdiff1d(np.flatnonzero(self.ownership.synced(is_fixed)), self.given)

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        """This rank's part of the row."""
        return np.asarray(super().functional(operators) * self.ownership.is_mine[: self.dofs.size])

    def misfit(self, data: Mapping[int, Fun]) -> float:
        """The root mean square by which the best fit on the whole boundary misses the Dirichlet data."""
        team, misfits = self.share.team, [0.0]
        for lifting in self.liftings:
            if not team.any((values := weighted(lifting, data)).any()):
                continue
            matrix, right = trace_of(lifting, self.dofs.size), values.ravel()
            fit = OverlapSolver(self.ownership, matrix.T @ matrix)(matrix.T @ right)
            is_owned = self.share.owned[lifting.cells]
            gaps = (right - matrix @ fit).reshape(values.shape)[:, is_owned]
            misfits.append(team.length(gaps) / team.sum(lifting.measures[is_owned].sum()) ** 0.5)
        return max(misfits)


def weighted(lifting: Lifting, data: Mapping[int, Fun]) -> Array:
    """The series of Dirichlet data on each facet, such that their Euclidean norm is its L2 norm."""
    return np.asarray(lifting.values(data) * lifting.weights * np.sqrt(lifting.measures.sum()))


def trace_of(lifting: Lifting, size: int) -> sparse.csr_array:
    """What gives those series for a vector."""
    matrix = lifting.matrix.tocsr() * np.sqrt(lifting.measures.sum())
    return sparse.csr_array((matrix.data, lifting.fixed[matrix.indices], matrix.indptr), (matrix.shape[0], size))


class OverlapSolver:
    """For a matrix like a mass, whose inverse decays fast: GMRES, preconditioned by each rank's own factors.

    The matrix has whole rows for the owned modes, and empty ones for those that take no part.
    """

    def __init__(self, ownership: Ownership, matrix: sparse.sparray, tree: Array | None = None) -> None:
        sizes = np.abs(matrix.diagonal())
        self._scales = ownership.synced(np.divide(1, np.sqrt(sizes), out=0 * sizes, where=sizes > 0))
        self._ownership = ownership.on(resized(self._scales > 0, len(ownership.is_mine)))
        self._used = np.flatnonzero(sizes * self._scales)
        self._matrix = scaled(matrix, self._scales, self._scales).tocsr()
        with ownership.team.together():
            block = self._matrix[self._used][:, self._used].tocsc()
            if not (inverse := next(factorisations(block, None if tree is None else tree[self._used]), None)):
                raise SingularProblemError("the linearised problem is singular")
        self._inverse = inverse

    def __call__(self, right: Array) -> Array:
        ownership, right = self._ownership, self._ownership.synced(right * self._scales)
        found = gmres(lambda each: ownership.synced(self._matrix @ each), self._locally, right, _EXACT, ownership)
        return np.asarray(found * self._scales)

    def _locally(self, right: Array) -> Array:
        values = self._inverse(right[self._used])
        solution = np.zeros(len(right), dtype=values.dtype)
        solution[self._used] = values
        return self._ownership.synced(solution)
