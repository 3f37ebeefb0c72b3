"""Galerkin's method on one rank's share, with sums that run over all the ranks."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.galerkin.method import GalerkinMethod
from ...assembly.method import Unsuitable
from ...domains.domain import Region
from ...errors import InvalidValueError, SingularProblemError, UnsupportedProblemError
from ...forms.data import RightSide
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun
from ...functions.norms import Norm, VectorNorm, size_of
from ...operators.operator import scale_of
from ..choice import methods_on
from .discrete_problem import DistributedAssembler, DistributedProblem
from .share import Share
from .space import SharedSpace

MOST_MODES = 1000  # of one cell, whose matrix is dense


class UnstableCells(Exception):
    """The problem has a pressure, for which the mesh must be cut before it is shared."""


class DistributedNorm(VectorNorm):
    """Measures over the whole mesh, in which each cell counts on the rank that owns it."""

    def __init__(self, share: Share, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._share, self._team = share, share.team
        self._scale = float(np.sqrt(share.triangulation.measures.sum() / share.piece.measure))

    def size(self, fun: Fun) -> float:
        return self.length(np.array(size_of(self._owned(fun)) * self._scale))

    def spectra(self, fun: Fun, degree: int) -> Array:
        return super().spectra(self._owned(fun), degree) * self._scale

    def whole(self, fun: Fun) -> float:
        return self.length(np.array(self._owned(fun).norm()))

    def length(self, parts: Array) -> float:
        return self._team.length(parts)

    def mean(self, weights: Array, values: Array) -> Any:
        own = weights * np.resize(self._share.owned, len(weights)) * self._share.triangulation.measures.sum()
        return self._team.sum(own @ values) / self._team.sum(own.sum())

    def peak(self, values: Array) -> Any:
        return super().peak(np.array(self._team.gather(super().peak(values))))

    def largest(self, value: float) -> float:
        return float(np.max(self._team.gather(value)))

    def _owned(self, fun: Fun) -> Fun:
        return Fun.from_coefficients(
            fun.space, (fun.coefficients.reshape(-1, len(own := self._share.owned)) * own).ravel()
        )


class DistributedMethod(GalerkinMethod):
    """Each step whose refusal may be caught is taken by all the ranks together."""

    def __init__(self, problem: PlacedForm) -> None:
        assert isinstance(problem.domain, Share)
        self._share, self._team = problem.domain, problem.domain.team
        with self.in_step():
            if problem.order > 1:
                raise UnsupportedProblemError(
                    "with comm=, the equations must be of second order, so there are no plates"
                )
            if problem.numbers:
                raise UnsupportedProblemError(
                    "with comm=, no unknown can be a number, and a functional can only be a condition of its own"
                )
            if any(
                scale_of(operator) is None for row in problem.constraints for operator, _ in problem.rows[row].static
            ):
                raise UnsupportedProblemError("with comm=, the data of a point or integral condition must be a number")
            if problem.multipliers and not self._share.is_stable:
                raise UnstableCells
            super().__init__(problem)
        form = self.form
        if len(set(self._team.gather((*form.rows, *(f"{sign:.6e}" for sign in form.signs))))) > 1:
            raise Unsuitable("leading coefficients that keep their sign, and their rank in a system, on the whole mesh")
        flows = self._flows({p: max(self._team.gather(form.viscosities[p])) for p in problem.multipliers})
        self.norm: Norm = DistributedNorm(self._share, problem.vectors, self.field_count, flows)
        self.cost, one_cell = 1 / self._team.size, self._share.space.reference
        self.highest_degree = bisect_right(range(MOST_MODES), MOST_MODES // form.fields, key=one_cell.dimension) - 1

    @property
    def domain(self) -> Region:
        return self._share.whole

    def in_step(self) -> AbstractContextManager[None]:
        return self._team.together()

    def check_data(self, sides: Sequence[RightSide]) -> None:
        with self.in_step():
            super().check_data(sides)

    def _check_motions(self, is_steady: bool) -> None:
        """A motion that one share leaves free may be held on another."""
        found = None
        try:
            super()._check_motions(is_steady)
        except SingularProblemError as error:
            found = str(error)
        if all(reasons := self._team.gather(found)) and len(set(reasons)) == 1:
            raise SingularProblemError(reasons[0])

    def degree_with_modes(self, count: int) -> int:
        return int(min(self._team.gather(super().degree_with_modes(count))))

    def bytes_per_coefficient(self, degree: int) -> float:
        """The entries of a cell's shared modes, in PETSc, as measured at low degrees."""
        return 4.0 * self._share.space.reference.dimension(min(degree, 8))

    def discretised(self, degree: int, start: Sequence[Fun] = ()) -> DistributedProblem:
        return DistributedProblem(self.assembler(degree), start)

    def assembler(self, degree: int) -> DistributedAssembler:
        if (modes := self.form.fields * self._share.space.reference.dimension(degree)) > MOST_MODES:
            raise InvalidValueError(f"with comm=, a cell can have {MOST_MODES:,} unknowns, but has {modes:,}")
        return DistributedAssembler(self.problem, SharedSpace(self.problem, self.form, degree), self.norm)


methods_on.add((Share,), lambda share: (DistributedMethod,))
