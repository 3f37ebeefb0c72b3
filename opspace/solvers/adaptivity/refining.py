"""A task on cells that are refined where its error is.

The data is resolved first, which takes no solves, and without which a narrow source could hide from them. Each round
then solves, and sums its indicators. The change since the round before shows how far that one's indicators fell short
of its true error, and the estimate is raised by the same factor.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Array, share
from ...assembly.galerkin.bilinear_form import DENSE_MODES
from ...domains.meshes.cutting.splitting import around_points, bisected
from ...domains.triangulation import Polytope, on_cells
from ...errors import ConvergenceError, SingularProblemError
from ...functions.approximation.resolution import Resolution, Sampled
from ...operators.operator import remembering_bindings
from ...refinement.approximation import Approximating, Target
from ...refinement.indicator import Indicator
from ...refinement.layout import Layout, evenly_finer, refined
from ...refinement.loop import UNRESOLVED, Ending, Work, adapt
from .edges import graded
from .estimator import expected_change
from .geometry import from_sampling, with_geometry
from .goal_rounds import GoalRounds
from .indicators import bending_of, of_coefficients, of_doubts, series_of, shares_of, totals
from .quadrature import QuadratureCheck, check_singular_points, has_tiny_cells, mention_poles, of_poles
from .task import Candidate, ErrorEstimate, Task, Unresolved

# By dimension. These degrees took the least time on NIST's problems and on polygons.
_LOWEST = 4  # the rate of a series takes four terms beside its mean
_FIRST = {1: 12, 2: 7, 3: 5}
_HIGHEST = {1: (16, 1.6), 2: (5, 1.4), 3: (4, 1.0)}  # a degree, and what each digit adds to it
_PLATE_DEGREES = 10  # every cell of a plate costs the sixth power of the highest
_AT_CURVES = 7  # the highest degree where the data breaks along a curve
_CHORD_GAIN = 8  # the most that a round can gain along a curve
_MANY_CELLS = 1000  # with more, the first degree is the lowest
_DATA_SLACK = 4  # the data is resolved to this many times the goal; the solution's own indicators do the rest
_DATA_SHARE = 0.5  # of the budget, at most
_CHECKING_SHARE = 0.1  # of the budget, up to which a check of the first round may take a higher degree
_GRADED_SHARE = 0.25  # of the budget, for the first cells with their layers; later rounds need the rest
_CLEAR = 20  # a first round this far below the goal needs no check; thin solids fell short by up to 8
_SPARING = 1 / 3  # of the budget, for digits that were not asked for, where a round is more than one linear solve
_WORTHWHILE = 1.5  # the least growth in size for which cells are cut evenly
_LONGER_RULE = 1.5  # times the points of the usual one, to measure its error at poles
_MARGIN = 0.25  # of the goal, at which each indicator aims: falling short costs a whole round


class Refining(Work[ErrorEstimate]):
    """With a `degree`, only the cells change. `budget_of` gives the coefficients that each field may have."""

    def __init__(
        self,
        make: Callable[[Polytope], Task],
        domain: Polytope,
        goal: float,
        degree: int | None,
        budget_of: Callable[[Task], float],
        least_cells: int,
        matched: Callable[[Any], Any],
        enough: float,
    ) -> None:
        """`matched` cuts cells further, until periodic parts match. An error of `enough` is worth no costly round."""
        self._matched, self._first, self._enough = matched, domain, enough
        self._make, self._goal, self._sampled = make, goal, list[Sampled]()
        self._previous: tuple[Candidate, Array] | None = None
        self._failure: Unresolved | None = None
        self._has_curves, self._spent = False, 0.0
        self._quadrature, self._is_too_fine, self.goals = QuadratureCheck(), False, GoalRounds()
        self._degrees = _degrees_for(domain.dim, goal, 1) if degree is None else range(degree, degree + 1)
        self._sampling = max(self._degrees[-1], _LOWEST) + 2
        cells = domain.triangulation
        while domain.dim > 1 and len(cells.cells) < least_cells:
            cells = bisected(cells, cells.measures > cells.measures.max() / 1.5)
        domain = matched(on_cells(domain, cells))
        with self._round(domain) as resolution:
            task = self._task_on(resolution)
            sides = list(task.all_sides())
            for side in sides:
                side.load(0)
            has_waves = task.has_waves  # it reads the coefficients, which only a round can sample
        self._surveyed: tuple[Task, Resolution] | None = task, resolution
        self._least_degree = task.least_degree
        self.budget, least = budget_of(task), task.method.least_degree + 1
        least = max(least, (_LOWEST + 2) * (task.problem.order > 1))  # their rates are those of second derivatives
        if degree is None:
            digits = _degrees_for(domain.dim, goal ** (1 / task.gain), len(task.problem.unknowns))
            self._degrees = range(max(digits[0], least), max(digits[-1], least + 4) + 1)
            self._degrees = self._degrees[: _PLATE_DEGREES if task.problem.order > 1 else None]
            is_spreading = (task.problem.multipliers and domain.dim == 2) or has_waves
            if is_spreading and domain.space.cell_count < _MANY_CELLS / 4:
                self._degrees = self._degrees[-3:]  # those spread the error of a low degree far beyond its cell
        points = [*(each for side in sides for each in side.source_points), *task.problem.supports.values()]
        self.shows_rate = task.problem.order == 1  # their errors stall until the layers begin, and then plunge
        self._points = np.reshape(points, (-1, domain.ambient_dim))
        self._layout = self._first_layout(task, resolution, self._points)

    @property
    def size(self) -> float:  # type: ignore[override]
        return self._layout.size

    @property
    def has_coefficients(self) -> bool:
        """Whether some are sampled, which makes a round many times as costly."""
        return any(each.is_coefficient for each in self._sampled)

    def attempt(self) -> ErrorEstimate | None:
        if (domain := self._matched(self._layout.domain)) is not self._layout.domain:
            self._layout = self._layout.on(domain.triangulation)
        surveyed, self._surveyed, domain = self._surveyed, None, self._layout.domain
        is_ready = surveyed is not None and surveyed[1].domain is domain and not surveyed[1].poles.any()
        highest = max(int(self._layout.degrees.max()), self._least_degree)
        fresh = Resolution(domain, self._sampling, self._sampled, highest)
        with self._round(domain, surveyed[1] if surveyed and is_ready else fresh) as resolution:
            self._task = task = surveyed[0] if surveyed and is_ready else self._task_on(resolution)
            degrees = np.maximum(self._layout.degrees, task.least_degree)
            task.method.cell_degrees = degrees = (
                degrees if task.method.takes_cell_degrees else 0 * degrees + degrees.max()
            )
            self._layout = replace(self._layout, degrees=degrees)
            task.check_degree(degree := int(degrees.max()))
            try:
                result, self._failure = self._estimate(task, task.first_candidate(degree), resolution), None
            except (ConvergenceError, SingularProblemError) as failure:
                # If larger cells gave a solution, the rounding on these is to blame.
                self._is_too_fine = self.best is not None and has_tiny_cells(resolution)
                if not self._is_too_fine:
                    mention_poles(failure, resolution)
                    if not isinstance(failure, Unresolved):
                        raise
                    self._failure = failure
                return None
        return result

    def once(self) -> ErrorEstimate:
        """The result on the cells that resolve the data."""
        if (result := self.attempt()) is None:
            assert self._failure is not None
            raise self._failure
        return result

    def advance(self, latest: ErrorEstimate | None) -> Ending | None:
        layout = self._layout
        if self._is_too_fine:
            return Ending.SMALLEST_CELLS
        if latest is None:
            everywhere = layout.on(bisected(layout.domain.triangulation, layout.degrees >= 0))
            self._layout = replace(everywhere, degrees=np.minimum(everywhere.degrees + 2, self._degrees[-1]))
            if self._failure and (self.size > self.budget or self._task.is_spent):
                raise self._failure
            return None
        raised, cause = with_geometry(latest)
        if cause is Ending.SMALL_CURVE and raised.error > 2 * latest.error:  # more cells would only resolve its noise
            return cause
        self._spent += (part := self._task.share_spent)
        if self._task.is_spent or self._spent + part > 1:
            return Ending.WORK
        budget = self.budget * (_SPARING if latest.error < self._enough and self._task.cost > 1 else 1)
        # Counted work is taken to grow as the size. That is rough, so the last try may exceed it.
        affordable = self.size * (1 - self._spent) / part if part else budget
        # Far from the goal the indicators are polluted, and only the largest can be believed.
        indicators, error, has_goal = latest.indicators, latest.error, latest.candidate.goal is not None
        local = max((each.total for each in indicators if each.gain == 1), default=0.0)
        if local > UNRESOLVED and not has_goal:
            indicators, error = [each for each in indicators if each.gain == 1], local  # a product of errors is worse
        worst = max(each.total for each in indicators)
        if self._task.has_waves and worst > UNRESOLVED:  # it goes everywhere, and each round is a whole run
            reached = max(indicators, key=lambda each: each.total)
            self._layout = evenly_finer(layout, reached, min(budget, affordable), self._degrees[-1])
            if self.size > _WORTHWHILE * layout.size:
                return None
            self._layout = layout
        room = max(self._goal - latest.floor, self._goal / 4, latest.floor * has_goal)
        gain = min(worst, 0.1, latest.field_error if has_goal else 1)  # as far as the indicators can be trusted
        aim = min(max(_MARGIN * room * min(1, 2 * worst / error), worst * gain), worst / 3)
        aim = max(aim, worst / _CHORD_GAIN * self._has_curves)
        is_data_rough = self._has_curves or any(each.needs_cells and each.total > worst / 3 for each in indicators)
        for tries_left in reversed(range(5 if part else 3)):
            if (
                finer := refined(
                    layout, indicators, aim, self._degrees, bending_of(latest.problem, self._points, self._first)
                )
            ) is None:
                return Ending.SMALLEST_CELLS if worst else Ending.ROUNDING
            if finer.size <= min(budget, affordable * (1 if tries_left else 2)):
                self._layout = self._cut_at_breaks(finer) if is_data_rough else finer
                return None
            aim = np.sqrt(aim * worst / 3)
        return Ending.BUDGET if budget <= affordable else Ending.WORK

    def _task_on(self, resolution: Resolution) -> Task:
        task = self._make(resolution.domain)
        for formula in task.pointwise_coefficients:
            resolution.of(formula, resolution.domain, is_coefficient=False, is_factor=True)
        return task

    def _quadrature_errors(self, task: Task, candidate: Candidate, resolution: Resolution, known: Array) -> Array:
        """Those of each field that are due to poles, beyond the `known` ones.

        On an interval no other indicator has the pollution from a pole, so there the cells at it are halved too.
        """
        check_singular_points(task, resolution)
        layout = self._layout
        if layout.domain.dim == 1:
            layout = layout.on(bisected(layout.domain.triangulation, resolution.poles))
        longer = Resolution(layout.domain, resolution.degree, resolution.sampled, resolution.highest, _LONGER_RULE)
        with longer.in_force(), remembering_bindings():
            twin = self._make(longer.domain)
            twin.method.cell_degrees = layout.degrees
            other = twin.first_candidate(candidate.degree)
        return self._quadrature.errors(candidate, other, resolution, known, is_pointwise=task.gain == 1)

    def _estimate(self, task: Task, candidate: Candidate, resolution: Resolution) -> ErrorEstimate:
        problem, degrees = task.problem, self._layout.degrees
        if resolution.sampled:
            candidate = replace(candidate, floor=np.maximum(candidate.floor, from_sampling(self._first)))
        own = task.indicators(candidate, degrees)
        squares = shares_of(problem) * series_of(candidate.fields[-1], 0).sizes.clip(1e-150, 1e150) ** 2
        shared = list(of_coefficients(resolution, squares / squares.sum()))
        predicted, rest = totals(own) + sum(each.total for each in shared), candidate.unseen + candidate.floor
        if resolution.poles.any():
            rest = rest + (measured := self._quadrature_errors(task, candidate, resolution, predicted))
            shared += of_poles(resolution, float(measured.max()))
        gains = task.offset_gains(candidate, self._goal)
        result = ErrorEstimate(problem, candidate, predicted + rest, task.fields_per_solution, gains=gains)
        indicators: list[Indicator] = [*(each for field in compress(own, result.counted) for each in field), *shared]
        indicators += of_doubts(resolution, float(candidate.unseen[result.counted].max()))
        if (gain := share(result.error, result.field_error)) > 1 and not candidate.goal:
            indicators = [each._replace(errors=gain * each.errors) for each in indicators]
        previous, self._previous = self._previous, (candidate, predicted + rest)
        result = replace(result, indicators=indicators, obstacle=task.obstacle)
        if candidate.goal:
            return self._for_goal(task, resolution, result, shared, previous and previous[0])
        is_near = result.error <= self._goal or result.is_at_floor
        has_duals = bool(candidate.duals) and task.is_steady and task.method.is_square and not problem.constraints
        is_sure = has_duals and _CLEAR * result.error <= self._goal
        if previous is None and is_near and not is_sure and (other := self._companion(task, resolution)):
            degrees = degrees + other.degree - candidate.degree
            previous = other, totals(task.indicators(other, degrees)) + other.unseen + other.floor
        if previous is not None and (is_near or self.size > self.budget / 10 or task.is_spent):
            other, errors = previous
            expected = expected_change(errors, result.errors) + 4 * (candidate.floor + other.floor)
            change = candidate.distance(other)
            # A part that converges fast can hide a slow one from the tails, but not from a higher degree.
            least = change + errors if other.method is task.method and other.degree > candidate.degree else 0
            result = replace(result, errors=np.maximum(predicted * np.maximum(1, 2 * change / expected) + rest, least))
        return task.with_misfits(result, previous[0]) if previous else result

    def _companion(self, task: Task, resolution: Resolution) -> Candidate | None:
        """What checks the indicators of a first round. Only a higher degree shows a layer that the cells cannot see."""
        degrees, space = self._layout.degrees, task.domain.space
        degree = int(degrees.max())
        is_cheap = task.is_steady and space.dimension(degree + 2) < _CHECKING_SHARE * self.budget
        if is_cheap and not resolution.poles.any():
            return task.companion(degree + 2)
        return task.companion(degree - 2) if degrees.min() - 2 >= task.least_degree else None

    def _for_goal(
        self,
        task: Task,
        resolution: Resolution,
        fields: ErrorEstimate,
        of_data: Sequence[Indicator],
        other: Candidate | None,
    ) -> ErrorEstimate:
        """From the estimate for the fields. No bound is believed before it has been compared with a true change."""
        degrees = self._layout.degrees
        result = self.goals.judged(task, fields, degrees, of_data)
        is_near = result.error <= self._goal or result.is_at_floor
        if is_near and other is None and (other := self._companion(task, resolution)):
            rise = other.degree - fields.candidate.degree
            check = self.goals.judged(task, replace(fields, candidate=other), degrees + rise, of_data)
            result = self.goals.judged(task, fields, degrees, of_data)
            result = result.no_better_than(check) if rise > 0 else result
        return task.with_misfits(result, other) if other else result

    def _first_layout(self, task: Task, resolution: Resolution, points: Array) -> Layout:
        domain, order = resolution.domain, max(task.problem.rows[row].order for row in task.problem.interior)
        if domain.dim == 3 and len(self._degrees) > 1:
            most = _GRADED_SHARE * self.budget / domain.space.dimension(_FIRST[3]) * domain.space.cell_count
            domain = on_cells(domain, graded(task.problem, self._goal, most))
        if len(points):
            domain = on_cells(domain, around_points(domain.triangulation, points))
        if not (sampled := resolution.sampled):
            return self._at_first_degree(domain)
        targets = [
            Target(
                each.samples.function,
                each.sides,
                0 if each.sides else order,
                2 if each.sides or each.is_coefficient else 4,
                each.samples.is_factor,
            )
            for each in sampled
        ]
        goal = min(_DATA_SLACK * self._goal ** (1 / task.gain), 1e-3)
        work = self._approximating(targets, domain, goal, _DATA_SHARE * self.budget)
        work.start_from([each.samples for each in sampled])
        adapt(work, goal, may_give_up=True)
        self._learn_from(work)
        best = work.best
        assert best is not None
        inside = (own for own, target in zip(best.samples, best.targets, strict=True) if target.facets is None)
        self._sampled = [replace(each, samples=next(inside)) for each in sampled if each.sides is None]
        degrees = np.maximum(self._at_first_degree(best.domain).degrees, best.degrees_for(goal / 10))
        return Layout(best.domain, degrees.clip(max=self._degrees[-1]))

    def _cut_at_breaks(self, layout: Layout) -> Layout:
        """The new edges may cross a curve, or a break that was too small for the old ones to meet."""
        if not (inside := [each for each in self._sampled if each.sides is None]):
            return layout
        targets = [Target(each.samples.function, is_factor=each.samples.is_factor) for each in inside]
        work = self._approximating(targets, layout.domain, 0, self.budget)
        work.start_from([each.samples for each in inside])
        cut = work.attempt()
        self._learn_from(work)
        self._sampled = [replace(each, samples=own) for each, own in zip(inside, cut.samples, strict=True)]
        layout = layout if cut.domain is layout.domain else layout.on(cut.domain.triangulation)
        return replace(layout, degrees=layout.degrees.clip(max=self._degrees[-1]))

    def _approximating(self, targets: list[Target], domain: Polytope, goal: float, budget: float) -> Approximating:
        work = Approximating(targets, domain, self._sampling, goal, self._goal / 100, budget)
        work.has_curves, work.least_degree = self._has_curves, self._at_curves[-1] + 2
        return work

    def _learn_from(self, work: Approximating) -> None:
        self._has_curves, self._sampling = work.has_curves, work.degree
        self._degrees = self._at_curves if work.has_curves else self._degrees

    @property
    def _at_curves(self) -> range:
        return self._degrees[: max(_AT_CURVES + 1 - self._degrees[0], 3)]

    def _at_first_degree(self, domain: Polytope) -> Layout:
        first = _FIRST[domain.dim] if domain.space.cell_count < _MANY_CELLS else _LOWEST
        first = min(first, domain.space.degree_of(int(self.budget) + 1) - 1)
        return Layout.uniform(domain, int(np.clip(first, self._degrees[0], self._degrees[-1])))

    @contextmanager
    def _round(self, domain: Polytope, resolution: Resolution | None = None) -> Iterator[Resolution]:
        resolution = resolution or Resolution(domain, self._sampling, self._sampled)
        with resolution.in_force(), remembering_bindings():
            yield resolution
        self._sampled = resolution.sampled


def _degrees_for(dim: int, goal: float, fields: int) -> range:
    """A cell with too many modes for dense algebra costs more than several smaller ones."""
    base, rate = _HIGHEST[dim]
    affordable = (DENSE_MODES[dim] / fields * np.prod(np.arange(1, dim + 1))) ** (1 / dim) - (dim + 1) / 2
    return range(_LOWEST, int(max(min(base - rate * np.log10(goal), affordable), _LOWEST + 2)) + 1)
