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
from .estimator import expected_change
from .indicators import shares_of
from .task import Candidate, ErrorEstimate, Task

# Errors on smooth cells have both signs, and cancel to a part of their bound that the last rounds show.
_ROUNDS_KEPT = 2  # one change of a goal may be small by chance
_MARGIN = 2.5  # by which that part may differ from round to round; lowering a bound takes it twice
_LEAST_SHARPNESS = 0.01  # about what ten thousand random signs leave
_SHRINKAGE = 100  # over two such stages, a goal that converges as the 0.05th power of the cells' size slows by a fifth
_UNABATED = 0.8
_GROWING = 1e-3  # relative, for each factor e in the size; a logarithm grows by over 0.03 down to the smallest cells


class _Round(NamedTuple):
    """The `values` of the entries; the `bound` on their errors, and their `noise`; and the cell with the most error."""

    values: Array
    bound: Array
    noise: Array
    height: float
    centre: Array


class GoalRounds:
    """For the candidates of one call, in their order."""

    def __init__(self) -> None:
        self._rounds, self._effectivities = list[_Round](), list[Array]()
        self._terms: Array | None = None

    def judged(
        self, task: Task, result: ErrorEstimate, degrees: Array, of_data: Sequence[Indicator] = ()
    ) -> ErrorEstimate:
        """With the errors of the goal, and with its indicators in place of those of the fields.

        A goal feels the errors `of_data`, and all that was measured on the fields, through its sensitivity.
        """
        candidate, goal = result.candidate, result.candidate.goal
        assert goal is not None
        self._terms = goal.terms if self._terms is None else self._terms
        result = replace(result, candidate=replace(candidate, goal=replace(goal, terms=self._terms)))
        if not goal.duals:  # least squares has none
            felt = float((goal.by_part(goal.sensitivities) / result.goal_scales).max())
            return replace(result, indicators=[each._replace(errors=felt * each.errors) for each in result.indicators])
        parts = list(task.reader(candidate, degrees).of_goal(candidate.fields, goal.duals, task.method.viscosities))
        felt_errors = sum(each.total for each in of_data) + (candidate.unseen + candidate.floor).max()
        rest = felt_errors * goal.sensitivities + goal.quadrature
        self._record(candidate, np.sum([errors for errors, _ in parts], axis=0), rest)
        parts = [(errors * self._sharpness(series), series) for errors, series in parts]
        result = replace(result, goal_errors=sum(errors.sum(axis=1) for errors, _ in parts) + rest)
        scales = result.goal_scales
        weights = np.repeat(1 / scales, [part.stop - part.start for part in goal.goal.parts])[:, None]
        felt, quadrature = (
            float((goal.by_part(each) / scales).max()) for each in (goal.sensitivities, goal.quadrature)
        )
        indicators = [Indicator(np.hypot.reduce(weights * errors, axis=0), series, 1, 2) for errors, series in parts]
        kept = (each for each in result.indicators if each.needs_cells or each.series is None)
        indicators += [each._replace(errors=felt * each.errors) for each in kept]
        indicators += [Indicator(quadrature * shares_of(task.problem), power=1)] * bool(quadrature)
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

    def _record(self, candidate: Candidate, errors: Array, noise: Array) -> None:
        assert candidate.goal is not None
        cells, worst = candidate.method.problem.polytope.triangulation, int(errors.max(axis=0).argmax())
        centre = cells.points[cells.cells[worst]].mean(axis=0)
        now = _Round(candidate.goal.values, errors.sum(axis=1), noise, float(cells.heights[worst]), centre)
        for then in self._rounds[-1:]:
            expected = expected_change(then.bound, now.bound) + 2 * (then.noise + now.noise)
            change = np.abs(now.values - then.values)
            effectivity = np.divide(change, expected, out=np.ones(len(change)), where=expected > 0)
            is_return = len(self._rounds) > 1 and self._rounds[-2].values is now.values  # from a companion
            self._effectivities += [] if is_return else [effectivity]
        self._rounds.append(now)

    def _sharpness(self, series: CellSeries) -> Array:
        """Entry [e, c] multiplies the bound of entry e on cell c. The errors at a singularity do not cancel."""
        if not self._effectivities:
            return np.ones((1, 1))
        latest = _MARGIN * self._effectivities[-1][:, None]
        worst = _MARGIN**2 * np.max(self._effectivities[-_ROUNDS_KEPT:], axis=0)[:, None]
        is_smooth = (-series.degrees * np.log(series.rates) >= ALGEBRAIC) & (len(self._effectivities) >= _ROUNDS_KEPT)
        return np.asarray(np.maximum(latest, np.where(is_smooth, worst.clip(_LEAST_SHARPNESS, 1), 1)))
