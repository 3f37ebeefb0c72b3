"""The usual assembly on one rank's share. Its cells overlap the others', so each rank has whole rows for its modes."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...discretisations.galerkin.assembly import Assembly, Lift
from ...discretisations.galerkin.lifting import Lifting
from ...discretisations.galerkin.weak_form import WeakForm
from ...equations.data import Load
from ...equations.problem import LinearProblem
from ...errors import SingularProblemError, UnsupportedProblemError
from ...functions.fun import Fun
from ...linalg.direct.factorise import factorisations
from ...linalg.gmres import gmres
from ...linalg.lattice import resized
from ...linalg.maps import LinearMap
from ...linalg.scaling import scaled
from ...operators.operator import Operator
from .ownership import Ownership
from .share import Share

_EXACT = 1e-14  # the relative residual at which the values on the boundary are right to rounding


class DistributedAssembly(Assembly):
    """Its unknowns are all the modes of the share, and then the multipliers. The fixed ones stay zero."""

    def __init__(self, problem: LinearProblem, form: WeakForm, degree: int) -> None:
        assert isinstance(problem.domain, Share)
        self.share = problem.domain
        super().__init__(problem, form, degree)

    def _mask(self) -> None:
        """A ghost may be fixed by a facet that the share lacks."""
        with self.share.team.together():
            super()._mask()
            if self.ties is not None:
                raise UnsupportedProblemError("with comm=, u @ Normal == 0 needs a wall that is square to an axis")
        numbers = self.dofs.numbers.reshape(-1, self.share.cell_count)
        self.ownership = Ownership(self.share, numbers, len(self.problem.constraints))
        self.is_fixed = np.zeros(len(self.ownership.is_mine), dtype=bool)
        self.is_fixed[self._given] = self.is_fixed[self.masked] = True
        self.is_fixed = self.ownership.synced(1 * self.is_fixed) > 0
        self.masked = np.setdiff1d(np.flatnonzero(self.is_fixed), self._given)

    def _choose_unknowns(self, magnitudes: Array) -> None:
        self.cells, self.numbers, self.scales = self.share.triangulation, self.dofs.by_cell, np.ones(self.dofs.size)
        self.fixed, self.free = np.flatnonzero(self.is_fixed), np.arange(self.dofs.size)
        rows = [self.functional(self.problem.rows[row].operators) for row in self.problem.constraints]
        self.functionals, self.functional_norms = np.reshape(rows, (-1, self.dofs.size)), np.ones(len(rows))
        self.size = self.ownership.on(~self.is_fixed).dimension(len(self.is_fixed))

    def functional(self, operators: Mapping[int, Operator]) -> Array:
        """This rank's part of the row."""
        return np.asarray(super().functional(operators) * self.ownership.is_mine[: self.dofs.size])

    @cached_property
    def operator(self) -> LinearMap:
        """That of the linear problem, by cells, with its border."""
        facets = sum((each.matrix(None) for each in self.facet_forms), sparse.csr_array((self.dofs.size,) * 2))
        border = sparse.csr_array(self.functionals)
        rest = sparse.block_array([[facets, border.conj().T], [border, None]], format="csr")
        return LinearMap(NotImplemented, NotImplemented, blocks=self.volume.blocks, rest=rest)

    def rescale(self, scales: Array) -> None:
        """Take those of the modes and of the multipliers."""
        self.scales, factors = np.split(scales, [self.dofs.size])
        self.functionals, self.functional_norms = self.functionals * factors[:, None], 1 / factors
        self.border = self.tested(self.functionals.conj()).conj()

    def apply(self, vector: Array, lift: Array | float = 0.0) -> Array:
        image = super().apply(vector, lift)
        return np.append(image[: self.dofs.size], self.share.team.sum(image[self.dofs.size :]))

    def whole(self, vector: Array) -> Array:
        return np.asarray(super().whole(vector) * ~self.is_fixed[: self.dofs.size])

    def tested(self, load: Array) -> Array:
        return self.ownership.synced((load * self.scales * ~self.is_fixed[: self.dofs.size]).T).T

    def loads(self, data: Sequence[Load]) -> list[Array]:
        """Some ranks leave out loads that are zero there, so they are added before they are sent."""
        return [self.tested(np.sum(self.integrals(data), axis=0))]

    def length(self, vector: Array) -> float:
        """A short vector has only multipliers."""
        return self.ownership.length(vector) if len(vector) >= self.dofs.size else super().length(vector)

    def lift(self, data: Mapping[int, Fun]) -> Lift:
        """The fit on the whole boundary, from the normal equations."""
        team, whole, misfits = self.share.team, np.zeros(self.dofs.size), [0.0]
        for lifting in self.liftings:
            if not team.any((values := weighted(lifting, data)).any()):
                continue
            matrix, right = trace_of(lifting, len(whole)), values.ravel()
            whole = whole + (fit := OverlapSolver(self.ownership, matrix.T @ matrix)(matrix.T @ right))
            is_owned = self.share.owned[lifting.cells]
            gaps = (right - matrix @ fit).reshape(values.shape)[:, is_owned]
            misfits.append(team.length(gaps) / team.sum(lifting.measures[is_owned].sum()) ** 0.5)
        return Lift(whole, self.length(whole / self.scales), max(misfits))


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
