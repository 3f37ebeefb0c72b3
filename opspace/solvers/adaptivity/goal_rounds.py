"""What the rounds of refinement learn of a goal: how sharp the bound on its error is, and whether it is infinite."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...errors import IllPosedError
from ...refinement.decay import CellSeries
from ...refinement.indicator import Indicator
from ...refinement.marking import ALGEBRAIC
from .estimate import ErrorEstimate
from .goals import GoalValues
from .indicators import shares_of
from .tails import expected_change
from .task import Candidate, Task

# Errors on smooth cells have both signs, and cancel to a part of their bound that the last rounds show.
_ROUNDS_KEPT = 2  # one change of a goal may be small by chance
_MARGIN = 2.0  # by which that part may differ from round to round; lowering a bound takes it twice
_LEAST_SHARPNESS = 0.01  # about what ten thousand random signs leave
_SHRINKAGE = (
    60  # three layers; over two such stages, a goal that converges as the 0.06th power of size slows by a fifth
)
_UNABATED = 0.8
_GROWING = 1e-3  # relative, for each factor e in the size; a logarithm grows by over 0.03 down to the smallest cells


class GoalBound(NamedTuple):
    """For one candidate. Each of the `parts` has a series, and entry [e, c] of its bound is for entry e on cell c.

    `rest` is what the data and rounding add to each entry. `height` and `centre` are of the cell with the most error.
    """

    goal: GoalValues
    parts: list[tuple[Array, CellSeries]]
    rest: Array
    height: float
    centre: Array

    @staticmethod
    def of(task: Task, candidate: Candidate, degrees: Array, of_data: Sequence[Indicator]) -> "GoalBound":
        """A goal feels the errors `of_data`, and all that was measured on the fields, through its sensitivity."""
        goal, cells = candidate.goal, task.problem.polytope.triangulation
        assert goal is not None
        reader = task.reader(candidate, degrees)
        parts = list(reader.of_goal(candidate.fields, goal.duals, task.method.viscosities)) if goal.duals else []
        felt = sum(each.total for each in of_data) + (candidate.unseen + candidate.floor).max()
        worst = int(np.argmax(sum(errors.max(axis=0) for errors, _ in parts)))
        place = float(cells.heights[worst]), cells.points[cells.cells[worst]].mean(axis=0)
        return GoalBound(goal, parts, felt * goal.sensitivities + goal.quadrature, *place)

    @property
    def total(self) -> Array:
        return np.asarray(sum(errors.sum(axis=1) for errors, _ in self.parts))


class _Round(NamedTuple):
    """What is kept of a `GoalBound`."""

    values: Array
    height: float
    centre: Array


class GoalRounds:
    """For the candidates of one call, in their order."""

    def __init__(self) -> None:
        self._rounds, self._effectivities = list[_Round](), list[Array]()
        self._terms: Array | None = None

    def observe(self, then: GoalBound, now: GoalBound) -> None:
        """Compare the change of the goal with the one that its bounds predict."""
        expected = expected_change(then.total, now.total) + 2 * (then.rest + now.rest)
        change = np.abs(now.goal.values - then.goal.values)
        self._effectivities.append(np.divide(change, expected, out=np.ones(len(change)), where=expected > 0))
        self._rounds += [
            _Round(each.goal.values, each.height, each.centre) for each in (then, now)[bool(self._rounds) :]
        ]

    def judged(self, result: ErrorEstimate, bound: GoalBound) -> ErrorEstimate:
        """With the errors of the goal, and with its indicators in place of those of the fields."""
        goal = bound.goal
        self._terms = goal.terms if self._terms is None else self._terms
        result = replace(result, candidate=replace(result.candidate, goal=replace(goal, terms=self._terms)))
        if not bound.parts:  # least squares has no duals
            felt = float((goal.by_part(goal.sensitivities) / result.goal_scales).max())
            return replace(result, indicators=[each._replace(errors=felt * each.errors) for each in result.indicators])
        parts = [(errors * self._sharpness(series), series) for errors, series in bound.parts]
        result = replace(result, goal_errors=sum(errors.sum(axis=1) for errors, _ in parts) + bound.rest)
        scales = result.goal_scales
        weights = np.repeat(1 / scales, [part.stop - part.start for part in goal.goal.parts])[:, None]
        felt, quadrature = (
            float((goal.by_part(each) / scales).max()) for each in (goal.sensitivities, goal.quadrature)
        )
        indicators = [Indicator(np.hypot.reduce(weights * errors, axis=0), series, 1, 2) for errors, series in parts]
        kept = (each for each in result.indicators if each.needs_cells or each.series is None)
        indicators += [each._replace(errors=felt * each.errors) for each in kept]
        indicators += [Indicator(quadrature * shares_of(result.problem), power=1)] * bool(quadrature)
        return replace(result, indicators=indicators)

    def check_finite(self, result: ErrorEstimate) -> None:
        """Refuse a goal that was still growing when the cells that hold its error could shrink no further."""
        stages, goal = self._rounds[-1:], result.candidate.goal
        for each in reversed(self._rounds):
            stages += [each] * (len(stages) < 3 and each.height > _SHRINKAGE * stages[-1].height)
        if len(stages) < 3 or goal is None:
            return
        heights, sizes = np.array([each.height for each in stages]), np.array([goal.by_part(e.values) for e in stages])
        later, earlier = np.diff(sizes, axis=0) / -np.diff(np.log(heights))[:, None]
        for part in np.flatnonzero((earlier > _GROWING * sizes[1]) & (later > _UNABATED * earlier))[:1]:
            place = format_point(
                stages[0].centre, np.ptp(result.problem.polytope.triangulation.points, axis=0).max(), 3
            )
            raise IllPosedError(
                f"the goal is infinite: it grew from {sizes[2, part]:.4g} to {sizes[0, part]:.4g} without slowing, "
                f"while the cells at {place} shrank by a factor of {heights[2] / heights[0]:.0e}. The solution is "
                "singular there, as at a re-entrant corner or a point source. Take a mean over a small part instead."
            )

    def _sharpness(self, series: CellSeries) -> Array:
        """Entry [e, c] multiplies the bound of entry e on cell c. The errors at a singularity do not cancel."""
        if not self._effectivities:
            return np.ones((1, 1))
        latest = _MARGIN * self._effectivities[-1][:, None]
        worst = _MARGIN**2 * np.max(self._effectivities[-_ROUNDS_KEPT:], axis=0)[:, None]
        is_smooth = (-series.degrees * np.log(series.rates) >= ALGEBRAIC) & (len(self._effectivities) >= _ROUNDS_KEPT)
        return np.asarray(np.maximum(latest, np.where(is_smooth, worst.clip(_LEAST_SHARPNESS, 1), 1)))
