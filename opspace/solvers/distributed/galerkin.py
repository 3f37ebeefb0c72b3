"""The discrete equations of one rank's part, joined to those of the others."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...arrays import Array, share
from ...discretisations.free_dofs import scales_for
from ...discretisations.galerkin.assembly import Assembly
from ...discretisations.galerkin.lifting import BoundaryFit
from ...discretisations.galerkin.method import GalerkinMethod, check_anchored
from ...discretisations.galerkin.weak_form import WeakForm, by_cell
from ...discretisations.method import LinearSolution, LinearSystem, Method, Unsuitable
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
        return DistributedSystem(self, Assembly(self.problem, self.form, degree))


class DistributedSystem(LinearSystem):
    """Every integral is over owned cells and facets alone, so the sums over the ranks count each once."""

    def __init__(self, method: DistributedMethod, parts: Assembly) -> None:
        self._team, self._norm, self._part, self._parts = method.team, method.norm, method.part, parts
        part, team, form = method.part, method.team, method.form
        self._layout = layout = Layout(
            team, method.entities, part.numbers, part.owned, parts.dofs.modes, parts.volume.numbers
        )
        method.cleanup.callback(layout.destroy)
        integrals = [(form.terms, None), *((patch.terms, patch.boundary) for patch in form.patches if patch.terms)]
        self._bilinear_forms = [parts.bilinear_form(self._masked(terms, sides), sides) for terms, sides in integrals]
        magnitudes = layout.summed(np.asarray(sum(each.magnitudes() for each in self._bilinear_forms)))
        self._scales = scales_for(magnitudes)
        self._fits = [self._boundary_fit(field) for field in range(form.fields)]
        self._free = np.ones(len(magnitudes), dtype=bool)
        for fit in self._fits:
            self._free[self._places(fit)[0]] = False
        self.size = sum(team.gather(int(np.count_nonzero(self._free))))
        owned = [np.flatnonzero(self._owned(sides)) for _, sides in integrals]
        self._inverse = StaticCondensation(
            layout, list(zip(self._bilinear_forms, owned, strict=True)), self._scales, self._free
        )
        method.cleanup.callback(self._inverse.interface.destroy)
        self._solver = SharedSolver(self._apply, len(self._free), layout, self._inverse)

    def solve(self, data: Sequence[Load]) -> LinearSolution:
        parts, length, interface = self._parts, self._team.length, self._inverse.interface
        owned_lift, misfit = self._lift(dict(enumerate(load.value for load in data)))
        lift, interface.iterations = self._layout.spread(owned_lift), 0
        loads = [parts.tester(sides).tested(self._masked(terms, sides)) for sides, terms in parts.form.loads(data)]
        # Some ranks leave out loads that are zero there, so they are added before they are sent.
        right = self._tested(np.sum(loads, axis=0))
        solved = self._solver.solve(
            lambda vector: right - self._apply(vector, lift), length(owned_lift / self._scales), right
        )
        whole = lift + self._whole(solved.solution)
        fields = self._fields(whole)
        forces = length(right) + length(self._apply(np.zeros(len(right)), lift))
        reactions = length(self._tested(sum(each.without_derivatives.apply(whole) for each in self._bilinear_forms)))
        return LinearSolution(
            fields=fields,
            rounding=self._fields(self._whole(solved.rounding)),
            cancellation=share(reactions, forces),
            residual=solved.residual,
            tau=share(misfit, max(misfit, *map(self._norm.size, fields))),
            iterations=interface.iterations,
        )

    def _apply(self, vector: Array, lift: Array | float = 0.0) -> Array:
        whole = lift + self._whole(vector)
        return np.where(self._free, self._tested(sum(each.apply(whole) for each in self._bilinear_forms)), vector)

    def _whole(self, vector: Array) -> Array:
        return self._layout.spread(vector * self._scales * self._free)

    def _tested(self, load: Array | float) -> Array:
        return np.asarray(self._layout.summed(np.asarray(load)) * self._scales * self._free)

    def _fields(self, whole: Array) -> list[Fun]:
        fields = self._parts.fields(whole)
        return [Fun.from_coefficients(fun.space, (by_cell(fun) * self._part.owned).ravel()) for fun in fields]

    def _owned(self, sides: Boundary | None) -> Array:
        return self._part.owned if sides is None else self._part.owned[sides.cells]

    def _masked(self, terms: Mapping[Slots, Array], sides: Boundary | None) -> dict[Slots, Array]:
        return {key: values * self._owned(sides) for key, values in terms.items()}

    def _boundary_fit(self, field: int) -> BoundaryFit:
        """The boundary is small beside the cells, so every rank fits the whole of it, just as one process would."""
        lifting = self._parts.liftings[field]
        ids, owned = self._layout.ids[lifting.numbers], self._part.owned[lifting.cells]
        numbers, measures = zip(*self._team.gather((ids[:, owned], lifting.measures[owned])), strict=True)
        return BoundaryFit(lifting.modes, np.hstack(numbers), np.concatenate(measures))

    def _places(self, fit: BoundaryFit) -> tuple[Array, Array]:
        """Where this rank's fixed modes stand in an owned vector, and which of all the fixed ones they are."""
        places = fit.fixed - self._layout.start
        mine = (places >= 0) & (places < self._layout.count)
        return places[mine], mine

    def _lift(self, data: Mapping[int, Fun]) -> tuple[Array, float]:
        """The owned vector of the boundary values, and their largest misfit."""
        lift, worst = np.zeros(len(self._free)), 0.0
        for lifting, fit in zip(self._parts.liftings, self._fits, strict=True):
            given = lifting.values(data)[:, self._part.owned[lifting.cells]]
            (values, misfit), (places, mine) = fit.fit(np.hstack(self._team.gather(given))), self._places(fit)
            lift, worst = lift.astype(np.result_type(lift, values)), max(worst, misfit)
            lift[places] = values[mine]
        return lift, worst
