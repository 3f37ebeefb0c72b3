"""Galerkin's method on one rank's part: the same assembly and system, with sums that run over all the ranks."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ...discretisations.free_dofs import scales_for
from ...discretisations.galerkin.assembly import Assembly, Lift
from ...discretisations.galerkin.bilinear_form import BilinearForm, Terms
from ...discretisations.galerkin.lifting import BoundaryFit, Lifting
from ...discretisations.galerkin.method import GalerkinMethod, GalerkinSystem, check_anchored
from ...discretisations.galerkin.weak_form import WeakForm, by_cell
from ...discretisations.method import LinearSolution, Method, Unsuitable
from ...domains.cells import Boundary
from ...domains.meshes.part import Part
from ...equations.data import Load
from ...equations.problem import Problem
from ...errors import InvalidValueError
from ...functions.fun import Fun
from ...functions.norms import Norm
from .condensation import SharedSolver, StaticCondensation
from .layout import Entities, Layout
from .team import Team

MOST_MODES = 1000  # of one cell, whose matrix is dense

Slots = TypeVar("Slots")


@dataclass(frozen=True)
class DistributedNorm(Norm):
    """Measures over the whole mesh, of functions that are zero on borrowed cells."""

    team: Team
    part: Part

    def size(self, fun: Fun) -> float:
        return self.team.length(np.array(super().size(fun) * self._scale))

    def spectra(self, fun: Fun, degree: int) -> Array:
        return np.hstack(self.team.gather(super().spectra(fun, degree)[:, self.part.owned] * self._scale))

    def largest(self, value: float) -> float:
        return float(max(self.team.gather(value)))

    @property
    def _scale(self) -> float:
        return float(np.sqrt(self.part.measure / self.part.whole.measure))


class DistributedMethod(Method):
    """The Galerkin method, for a problem that is posed on a `Part`. `cleanup` frees what its systems hold in PETSc."""

    name = GalerkinMethod.name
    least_degree = GalerkinMethod.least_degree

    def __init__(self, problem: Problem, team: Team, entities: Entities) -> None:
        super().__init__(problem)
        assert isinstance(problem.domain, Part)
        self.team, self.entities, self.part, self.cleanup = team, entities, problem.domain, ExitStack()
        self.form, self.norm = WeakForm(problem), DistributedNorm(team, self.part)
        if len(set(team.gather((*self.form.rows, *self.form.signs)))) > 1:
            raise Unsuitable("leading coefficients that keep their sign, and their rank in a system, on the whole mesh")
        check_anchored(min(team.gather(self.form.floating_fields)))

    def system(self, degree: int) -> "DistributedSystem":
        modes = self.form.fields * self.part.space.dimension(degree) // self.part.space.cell_count
        if modes > MOST_MODES:
            raise InvalidValueError(f"with comm=, a cell can have {MOST_MODES:,} unknowns, but has {modes:,}")
        return DistributedSystem(DistributedAssembly(self, degree), self)


class DistributedSystem(GalerkinSystem):
    """It is solved by static condensation and PETSc."""

    def __init__(self, parts: "DistributedAssembly", method: DistributedMethod) -> None:
        inverse = StaticCondensation(parts.layout, parts.owned_forms, parts.scales, parts.is_free)
        method.cleanup.callback(inverse.interface.destroy)
        super().__init__(parts, SharedSolver(parts.apply, len(parts.is_free), parts.layout, inverse), method.norm)
        self._interface = inverse.interface

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        self._interface.iterations = 0
        return replace(super().solve(data), iterations=self._interface.iterations)


class DistributedAssembly(Assembly):
    """Every integral is over owned cells and facets alone, so the sums over the ranks count each once.

    Its unknowns are all the modes that the rank owns. The rows of those that are fixed are the identity's.
    """

    def __init__(self, method: DistributedMethod, degree: int) -> None:
        self._method, self._team, self._part = method, method.team, method.part
        super().__init__(method.problem, method.form, degree)
        self.owned_forms = [(self.volume, np.flatnonzero(self._part.owned))]
        parts = [patch.boundary for patch in self.form.patches if patch.terms]
        self.owned_forms += [
            (form, np.flatnonzero(self._owned(part))) for form, part in zip(self.facet_forms, parts, strict=True)
        ]

    def _choose_unknowns(self, magnitudes: Array) -> None:
        part, dofs = self._part, self.dofs
        self.layout = Layout(self._team, self._method.entities, part.numbers, part.owned, dofs.modes, dofs.numbers)
        self._method.cleanup.callback(self.layout.destroy)
        self.scales, self.functional_norms = scales_for(self.layout.summed(magnitudes)), np.zeros(0)
        self._fits = [self._boundary_fit(lifting) for lifting in self.liftings]
        self.is_free = np.ones(len(self.scales), dtype=bool)
        for fit in self._fits:
            self.is_free[self._places(fit)[0]] = False
        self.size = sum(self._team.gather(int(np.count_nonzero(self.is_free))))

    def bilinear_form(self, terms: Terms, sides: Boundary | None = None) -> BilinearForm:
        return super().bilinear_form(self._masked(terms, sides), sides)

    def apply(self, vector: Array, lift: Array | float = 0.0) -> Array:
        return np.where(self.is_free, self.image(lift + self.whole(vector)), vector)

    def whole(self, vector: Array) -> Array:
        return self.layout.spread(vector * self.scales * self.is_free)

    def tested(self, load: Array) -> Array:
        return np.asarray(self.layout.summed(load) * self.scales * self.is_free)

    def loads(self, data: Sequence[Load]) -> list[Array]:
        """Some ranks leave out loads that are zero there, so they are added before they are sent."""
        loads = [self.tester(sides).tested(self._masked(terms, sides)) for sides, terms in self.form.loads(data)]
        return [self.tested(np.sum(loads, axis=0))]

    def length(self, vector: Array) -> float:
        return self._team.length(vector)

    def fields(self, whole: Array) -> list[Fun]:
        fields = super().fields(whole)
        return [Fun.from_coefficients(fun.space, (by_cell(fun) * self._part.owned).ravel()) for fun in fields]

    def _owned(self, sides: Boundary | None) -> Array:
        return self._part.owned if sides is None else self._part.owned[sides.cells]

    def _masked(self, terms: Mapping[Slots, Array], sides: Boundary | None) -> dict[Slots, Array]:
        return {key: values * self._owned(sides) for key, values in terms.items()}

    def _boundary_fit(self, lifting: Lifting) -> BoundaryFit:
        """The boundary is small beside the cells, so every rank fits the whole of it, just as one process would."""
        ids, owned = self.layout.ids[lifting.numbers], self._part.owned[lifting.cells]
        numbers, measures = zip(*self._team.gather((ids[:, owned], lifting.measures[owned])), strict=True)
        return BoundaryFit(lifting.modes, np.hstack(numbers), np.concatenate(measures))

    def _places(self, fit: BoundaryFit) -> tuple[Array, Array]:
        """Where this rank's fixed modes stand in an owned vector, and which of all the fixed ones they are."""
        places = fit.fixed - self.layout.start
        mine = (places >= 0) & (places < self.layout.count)
        return places[mine], mine

    def lift(self, data: Mapping[int, Fun]) -> Lift:
        lift, worst = np.zeros(len(self.is_free)), 0.0
        for lifting, fit in zip(self.liftings, self._fits, strict=True):
            given = lifting.values(data)[:, self._part.owned[lifting.cells]]
            (values, misfit), (places, mine) = fit.fit(np.hstack(self._team.gather(given))), self._places(fit)
            lift, worst = lift.astype(np.result_type(lift, values)), max(worst, misfit)
            lift[places] = values[mine]
        return Lift(self.layout.spread(lift), self.length(lift / self.scales), worst)
