"""A task on cells that are refined where its error is.

The first cells resolve the data, and are graded where the solution is known to be singular. Each round then solves,
estimates, and refines every cell as far as its indicator asks, so that few rounds are needed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import factorial
from typing import Any, cast

import numpy as np

from ...arrays import Array
from ...assembly.galerkin.bilinear_form import DENSE_MODES
from ...domains.meshes.cutting.splitting import around_points, bisected
from ...domains.triangulation import Polytope, on_cells
from ...errors import ConvergenceError, SingularProblemError, TooLargeError
from ...functions.approximation.resolution import Resolution
from ...linalg.lattice import Lattice
from ...operators.operator import remembering_bindings
from ...refinement.indicator import Indicator
from ...refinement.layout import Layout, evenly_finer, raised, refined
from ...refinement.loop import UNRESOLVED, Ending
from .data_cells import AT_CURVES, DataCells
from .estimate import ErrorEstimate
from .estimator import Cells
from .geometry import from_sampling, with_geometry
from .grading import graded_at_ridges, graded_at_walls
from .indicators import bending_of
from .quadrature import QuadratureCheck, check_singular_points, has_tiny_cells, mention_poles
from .request import Request
from .rounds import Maker, Rounds
from .task import Candidate, Task, Unresolved
from .transfer import fitted

_LOWEST = 4  # the rate of a series takes four terms beside its mean
# By dimension. These degrees took the least time on NIST's problems, on polygons and on singular solids.
_FIRST = {1: 12, 2: 7, 3: 5}
_HIGHEST = {1: (16, 1.6), 2: (5, 1.4), 3: (4, 1.0)}  # a degree, and what each digit adds to it
_HIGHEST_TABULATED = 7.5, 0.75  # the same in a solid whose matrices need no quadrature, which costs the ninth power
_TABULATED = 3  # the highest degree of a coefficient for which that holds
_PLATE_DEGREES = 10  # every cell of a plate costs the sixth power of the highest
_CHORD_GAIN = 8  # the most that a round can gain along a curve
_CHEAP_CELLS = 24  # in the plane, so many cost no more than setting up a linear round, and spare it a round or two
_CHEAP_SIZE = 2500  # coefficients in a solid that cost no more than that
_MANY_CELLS = 1000  # with more, the first degree is the lowest
_CHECKING_SHARE = 0.1  # of the budget, up to which a check of the first round may take a higher degree
_GRADED_SHARE = 0.25  # of the budget, for the first cells with their layers; later rounds need the rest
_SPARING = 1 / 3  # of the budget, for digits that were not asked for, where a round is more than one linear solve
_WORTHWHILE = 1.5  # the least growth in size for which cells are cut evenly
_OUTGROWN = 1.5  # in time, the growth in size after which cells are merged, and the least gain for which they are
_MOST_SLABS = 8  # after which that is tried anyway, since a state may also grow smoother
_FITTED = 0.2  # of the goal, for what merging them loses
_LONGER_RULE = 1.5  # times the points of the usual one, to measure its error at poles
_DEAR_CUTS = 5  # in a solid, cuts that multiply the unknowns by more wait until higher degrees have been tried
# By dimension, the share of the goal at which each indicator aims. Falling short costs a round; in a solid, so does
# aiming too far.
_MARGIN = {1: 0.25, 2: 0.25, 3: 0.4}
_SHORT_STEP = 0.8  # there, the share for a round that has all but arrived, whose gain is easy to predict


class Refining(Rounds):
    """With a `degree` in the request, only the cells change. `matched` cuts them until periodic parts match."""

    def __init__(self, make: Maker, domain: Polytope, request: Request, matched: Callable[[Any], Any]) -> None:
        super().__init__(request)
        self._make, self._matched, self._first = make, matched, domain
        self._failure: Exception | None = None
        self._too_large: Exception | None = None  # what made the budget smaller than the request gave
        self._from: tuple[Layout, ErrorEstimate] | None = None  # the last round that gave a result
        self._quadrature, degree = QuadratureCheck(), request.degree
        self._degrees = _degrees_for(domain.dim, self.goal, 1, False) if degree is None else range(degree, degree + 1)
        self._data, cells = DataCells(max(self._degrees[-1], _LOWEST) + 2, self.goal), domain.triangulation
        # The methods for one cell have no degrees by cell, so there must be two at the least.
        while domain.dim > 1 and len(cells.cells) < (_CHEAP_CELLS if request.is_cheap and domain.dim == 2 else 2):
            cells = bisected(cells, cells.measures > cells.measures.max() / 1.5)
        self._resolution: Resolution | None = None
        task = self._task_on(domain := matched(on_cells(domain, cells)))
        assert self._resolution is not None
        with self._data.sampling(self._resolution):
            sides = list(task.all_sides())
            for side in sides:
                side.load(0)
            has_waves = task.has_waves  # it reads the coefficients, which only a round can sample
        self.budget, problem = request.budget(task), task.problem
        if degree is None:
            self._degrees = _degrees_of(task, self.goal, has_waves, self._data.coefficient_degree)
        points = [*(each for side in sides for each in side.source_points), *problem.supports.values()]
        self._points: Array = np.reshape(points, (-1, domain.ambient_dim))
        self._base: Layout = self._first_layout(domain)
        self._layout: Layout = self._base
        if not (task.is_steady or self._data.has_curves):
            self._task_on(self._base.domain)
            with self._data.sampling(cast(Resolution, self._resolution)):
                self._layout = self._fitted()
        self._settled: float = 0  # the unknowns of the slab after the last fit
        self._slabs: int = 0  # since then
        self._used: Resolution | None = None
        shows_rate = problem.order == 1  # a plate's errors stall until the layers begin, and then plunge
        self.may_give_up = shows_rate and request.tol is not None
        self.enough = request.enough * (shows_rate and self._data.coefficient_degree > 0)

    @property
    def size(self) -> float:  # type: ignore[override]
        return self._layout.unknowns

    def resume(self, goal: float) -> None:
        """Cells are only ever split, so now and then the state is fitted anew, which merges those that it has left."""
        assert self._from is not None
        is_short = self.best is not None and self.best.error > self.goal
        super().resume(goal)
        self._layout, self._resolution, self._from = replace(self._from[0], past=None), self._used, None
        self._settled, self._slabs = self._settled or self.size, self._slabs + 1
        if self.size > _OUTGROWN * self._settled or self._slabs >= _MOST_SLABS or is_short:
            self._settled = self._slabs = 0
            if _OUTGROWN * self._base.unknowns < self.size and _OUTGROWN * (fit := self._fitted()).unknowns < self.size:
                self._layout = fit

    def _fitted(self) -> Layout:
        if not (start := self.task.start):
            return self._base
        degrees = self._degrees_on(self._base.domain)
        return self._within_degrees(fitted(self._base, start, _FITTED * self.goal, degrees, self.budget / 2))

    def attempt(self) -> ErrorEstimate | None:
        if (domain := self._matched(self._layout.domain)) is not self._layout.domain:
            self._layout = self._layout.on(domain.triangulation)
        layout = self._layout
        task, resolution = self._task_on(layout.domain, int(layout.degrees.max())), self._resolution
        assert resolution is not None
        degrees = np.maximum(layout.degrees, task.least_degree)
        task.method.cell_degrees = degrees = degrees if task.method.takes_cell_degrees else 0 * degrees + degrees.max()
        self._layout, self._resolution, self._failure = replace(layout, degrees=degrees), None, None
        self._used, estimator = resolution, self._begin_round()
        with self._data.sampling(resolution):
            try:
                task.check_degree(int(degrees.max()))
                result = estimator.of_cells(task, self._cells(resolution), self._is_costly or task.is_spent)
            except (ConvergenceError, SingularProblemError, TooLargeError) as failure:
                self._after(failure, resolution)
                return None
        self._layout = replace(self._layout, degrees=degrees + result.candidate.degree - degrees.max())
        self._from = self._layout, result
        return result

    def advance(self, latest: ErrorEstimate | None) -> Ending | None:
        request, failure = self._request, self._failure
        if failure and not isinstance(failure, Unresolved | TooLargeError):
            return Ending.SMALLEST_CELLS
        if request.degree is not None and not (request.refine or request.tol):  # only the data had asked for cells
            if failure:
                raise failure
            return Ending.CHOSEN
        if isinstance(failure, Unresolved):
            everywhere = self._layout.on(bisected(self._layout.domain.triangulation, self._layout.degrees >= 0))
            self._layout = replace(everywhere, degrees=np.minimum(everywhere.degrees + 2, self._degrees[-1]))
            if self.size > self.budget or self.task.is_spent:
                raise failure
            return None
        assert self._from is not None
        if failure:  # a shorter step may fit in memory
            self.budget, self._too_large = min(self.budget, self.size / 2), failure
        ending = self._refine(*self._from)
        if ending and (failure := failure or (self._too_large if ending is Ending.BUDGET else None)):
            raise failure
        return ending

    def check_shortfall(self) -> None:
        assert self.best is not None
        self._estimator.goals.check_finite(self.best)

    @property
    def _is_costly(self) -> bool:
        return self.size > _CHECKING_SHARE * self.budget

    def _after(self, failure: Exception, resolution: Resolution) -> None:
        """Keep a failure that other cells may mend, and raise any other."""
        self._failure = failure
        if isinstance(failure, TooLargeError):
            if self._from is None:
                raise failure
        elif self.best is not None and has_tiny_cells(resolution):  # larger cells gave a solution: rounding is to blame
            self._failure = SingularProblemError()
        else:
            mention_poles(failure, resolution)
            if not isinstance(failure, Unresolved):
                raise failure

    def _refine(self, layout: Layout, latest: ErrorEstimate) -> Ending | None:
        """Mark and refine. Where that would exceed the budget, it aims less far."""
        whole, cause = with_geometry(latest)
        if cause is Ending.SMALL_CURVE and whole.error > 2 * latest.error:  # more cells would only resolve its noise
            return cause
        task, size = self.task, layout.unknowns
        if task.is_spent:
            return Ending.OBSTACLE
        budget = self.budget * (_SPARING if latest.error < self._request.enough and task.cost > 1 else 1)
        indicators, aim = self._aim(latest)
        worst = max(each.total for each in indicators)
        if task.has_waves and worst > UNRESOLVED:  # it goes everywhere, and no indicator says how far
            reached = max(indicators, key=lambda each: each.total)
            self._layout = evenly_finer(layout, reached, budget, self._degrees[-1])
            if self.size > _WORTHWHILE * size:
                return None
        is_data_rough = self._data.has_curves or any(each.needs_cells and each.total > worst / 3 for each in indicators)
        bending, degrees = bending_of(latest.problem, self._points, self._first), self._degrees_on(layout.domain)
        for _ in range(3):
            if (finer := refined(layout, indicators, aim, degrees, bending)) is None:
                return Ending.SMALLEST_CELLS if worst else Ending.ROUNDING
            is_dear = finer.domain is not layout.domain and finer.unknowns > min(budget, _DEAR_CUTS * size)
            if is_dear and layout.domain.dim == 3 and len(degrees) > 1:
                highest = min(int(layout.degrees.max()) + 2, _affordable(3, len(task.problem.unknowns)))
                finer = raised(layout, indicators, aim, highest) or finer
            if finer.unknowns <= budget:
                self._layout = (
                    self._within_degrees(self._data.cut_at_breaks(finer, self.budget)) if is_data_rough else finer
                )
                return None
            aim = max(aim, np.sqrt(aim * worst / 1.5))
        self._layout = layout
        return Ending.BUDGET

    def _aim(self, latest: ErrorEstimate) -> tuple[list[Indicator], float]:
        """The indicators to believe, and the error that each should have after this round."""
        indicators, error, has_goal = list(latest.indicators), latest.error, latest.candidate.goal is not None
        local = max((each.total for each in indicators if each.gain == 1), default=0.0)
        if local > UNRESOLVED and not has_goal:  # a product of such errors is polluted still more
            indicators, error = [each for each in indicators if each.gain == 1], local
        worst = max(each.total for each in indicators)
        room = max(self.goal - latest.floor, self.goal / 4, latest.floor * has_goal)
        gain = min(worst, UNRESOLVED, latest.field_error if has_goal else 1)  # as far as the indicators can be trusted
        margin = _MARGIN[latest.problem.domain.dim]
        margin = max(margin, min(room / error, 1) * _SHORT_STEP * (latest.problem.domain.dim == 3))
        aim = min(max(margin * room * min(1, 2 * worst / error), worst * gain), worst * max(margin, 0.5))
        return indicators, max(aim, worst / _CHORD_GAIN * self._data.has_curves)

    def _task_on(self, domain: Polytope, highest: int = 0) -> Task:
        """One that no round has used yet serves again, unless its rule at poles was made for other degrees."""
        if not ((known := self._resolution) and known.domain is domain and not known.poles.any()):
            self._resolution = self._data.resolution(domain, highest and max(highest, self.task.least_degree))
            with self._data.sampling(self._resolution):
                self.task = self._make(domain)
                for formula in self.task.pointwise_coefficients:
                    self._resolution.of(formula, domain, is_coefficient=False, is_factor=True)
        return self.task

    def _cells(self, resolution: Resolution) -> Cells:
        degrees, task = self._layout.degrees, self.task
        is_cheap = (
            task.is_steady and task.domain.space.dimension(int(degrees.max()) + 2) < _CHECKING_SHARE * self.budget
        )
        floor, quadrature = from_sampling(self._first), partial(self._quadrature_errors, resolution)
        may_be_finer = is_cheap and not resolution.poles.any()
        return Cells(degrees, resolution, floor, quadrature, may_be_finer, self._request.degree is None)

    def _quadrature_errors(self, resolution: Resolution, candidate: Candidate, known: Array) -> Array:
        """Those of each field that are due to poles, beyond the `known` ones.

        On an interval no other indicator has the pollution from a pole, so there the cells at it are halved too.
        """
        check_singular_points(self.task, resolution)
        layout = self._layout
        if layout.domain.dim == 1:
            layout = layout.on(bisected(layout.domain.triangulation, resolution.poles))
        longer = Resolution(layout.domain, resolution.degree, resolution.sampled, resolution.highest, _LONGER_RULE)
        with longer.in_force(), remembering_bindings():
            twin = self._make(longer.domain)
            twin.method.cell_degrees = layout.degrees
            other = twin.first_candidate(candidate.degree)
        return self._quadrature.errors(candidate, other, resolution, known, is_pointwise=self.task.gain == 1)

    def _first_layout(self, domain: Polytope) -> Layout:
        problem, dim = self.task.problem, domain.dim
        if len(self._points):
            domain = on_cells(domain, around_points(domain.triangulation, self._points))
        order = max(problem.rows[row].order for row in problem.interior)
        domain, needed = self._data.resolved(domain, order, self.goal ** (1 / self.task.gain), self.budget)
        layout = Layout(domain, np.zeros(count := domain.space.cell_count, dtype=int) + needed)
        # Every layer of a solid has the degree that its data needs, and a high one makes them dear.
        degree = max(_FIRST[dim], int(layout.degrees.max()) * (dim == 3))
        most = _GRADED_SHARE * self.budget / Lattice(dim, degree - 1).size * (_FIRST[dim] / degree) ** 2
        for graded in (graded_at_ridges, graded_at_walls) if len(self._degrees) > 1 else ():
            task = self._task_on(self._matched(layout.domain))
            if (cells := graded(task.problem, self.goal, most)) is not layout.domain.triangulation:
                layout = layout.on(cells)
        space = layout.domain.space
        first = max(_FIRST[dim], space.degree_of(_CHEAP_SIZE) * (dim == 3)) if count < _MANY_CELLS else _LOWEST
        first = min(first, space.degree_of(int(self.budget) + 1) - 1)
        return self._within_degrees(replace(layout, degrees=np.maximum(layout.degrees, first)))

    def _within_degrees(self, layout: Layout) -> Layout:
        degrees = self._degrees_on(layout.domain)
        return replace(layout, degrees=layout.degrees.clip(degrees[0], degrees[-1]))

    def _degrees_on(self, domain: Polytope) -> range:
        """All the cells' matrices are as large as that of the highest degree, so all must be able to afford it."""
        highest = min(
            domain.space.degree_of(int(2 * self.budget)), AT_CURVES if self._data.has_curves else self._degrees[-1]
        )
        return self._degrees[: max(highest + 1 - self._degrees[0], 3)]


def _degrees_of(task: Task, goal: float, has_waves: bool, coefficient_degree: int) -> range:
    """Those among which each cell chooses."""
    problem, domain = task.problem, task.domain
    least = max(task.method.least_degree + 1, (_LOWEST + 2) * (problem.order > 1))  # a plate's rate is of its curvature
    is_straight = problem.is_linear and not problem.polytope.triangulation.bend
    is_tabulated = is_straight and domain.dim == 3 and coefficient_degree <= _TABULATED
    is_spreading = (problem.multipliers and domain.dim == 2) or has_waves  # the error of a low degree, beyond its cell
    usual = _degrees_for(
        domain.dim, goal ** (1 if is_spreading else 1 / task.gain), len(problem.unknowns), is_tabulated
    )
    degrees = range(max(usual[0], least), max(usual[-1], least + 4) + 1)[
        : _PLATE_DEGREES if problem.order > 1 else None
    ]
    return degrees[-3:] if is_spreading and domain.space.cell_count < _MANY_CELLS / 4 else degrees


def _degrees_for(dim: int, goal: float, fields: int, is_tabulated: bool) -> range:
    base, rate = _HIGHEST_TABULATED if is_tabulated else _HIGHEST[dim]
    return range(_LOWEST, int(max(min(base - rate * np.log10(goal), _affordable(dim, fields)), _LOWEST + 2)) + 1)


def _affordable(dim: int, fields: int) -> int:
    """The highest degree for dense algebra. A cell with more modes costs more than several smaller ones."""
    return int((DENSE_MODES[dim] / fields * factorial(dim)) ** (1 / dim) - (dim + 1) / 2)
