"""The error estimator: how far a candidate is from the true solution, eigenvalue or goal.

The decay of its series predicts an error e for the candidate, and e' for a *reference*: the round before, or another
degree. If the prediction is right, the two differ by about |e' - e|. So their true difference d checks it:

    error = e * max(1, safety * d / |e' - e|) + data oscillation + rounding

This is Richardson's extrapolation, at the rate that the coefficients show (as in Mitchell and McClain's survey of hp
strategies). The check catches what no tail shows: the pollution from a corner, a resonance or a long run of waves.
Where cells are kept, `tails.py` predicts for the whole. Where they are refined, `indicators.py` does for each cell.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...arrays import EPSILON, TINY, Array, share
from ...forms.posedness.compatibility import incompatible
from ...functions.approximation.resolution import Resolution
from ...functions.norms import variation_of
from ...refinement.indicator import Indicator
from .estimate import ErrorEstimate
from .goal_rounds import GoalBound, GoalRounds
from .indicators import of_coefficients, of_doubts, series_of, shares_of, totals
from .quadrature import of_poles
from .tails import Decay, expected_change, factor_at
from .task import Candidate, Task

_SMALL_SYSTEM = 400  # up to this many coefficients, a finer solve is the cheapest sure estimate
_CLEAR = 20  # a first round this far below the tolerance needs no check; thin solids fell short by up to 8
_SEEN = 0.2  # of a predicted change; a smaller part is lost in the error of predicting the others
_RESONANT = 1e-12  # a higher round-off level shows that some mode magnifies errors a hundredfold
_USUAL_OFFSET = 3.0  # a solution that vanishes on the boundary is up to this many times its variation
_CLEAR_OF_ROUNDING = 8.0  # times the round-off level, which an estimate can reach
_USUAL_ROUNDING = 20 * EPSILON  # of a well-conditioned solve
_NEGLIGIBLE = 100 * EPSILON  # a second solve could sharpen such an estimate by a digit at most


class Cells(NamedTuple):
    """What the estimator must know of a round on refined cells.

    `floor` is the rounding of their samples, and `quadrature(candidate, known)` measures the error at poles. A check
    that `may_be_finer` can afford two more degrees; and if it `may_replace` the candidate, those become the result.
    """

    degrees: Array
    resolution: Resolution
    floor: float
    quadrature: Callable[[Candidate, Array], Array]
    may_be_finer: bool
    may_replace: bool


class _Prediction(NamedTuple):
    """An estimate that is not yet checked. `tails` has for each field its local error, and then its pollution."""

    result: ErrorEstimate
    tails: Array
    goal: GoalBound | None


class Estimator:
    """For the candidates of one call, in their order. With a `tol`, it keeps a constant offset from using that up."""

    def __init__(self, tol: float | None = None) -> None:
        self._tol, self.goals = tol, GoalRounds()
        self._coarse: Candidate | None = None
        self._last: _Prediction | None = None
        self._factors: Array = np.ones((2, 1))  # by which the `tails` of a prediction have fallen short

    def of_degree(self, task: Task, degree: int) -> ErrorEstimate:
        """The result at a total degree, on cells that are kept."""
        space, least, coarse = task.domain.space, task.least_degree, self._coarse
        finer = degree + (max(4, degree // 2) if space.cell_count == 1 else 2)
        is_small = degree < 32 and space.dimension(finer) <= _SMALL_SYSTEM
        task.check_degree(degree)
        if coarse is None and degree > least and not is_small and task.has_errors:
            candidate, coarse = task.pair(degree, max(least, task.coarser(degree)))
        else:
            candidate = task.first_candidate(degree)
        if coarse is not None:
            result = _by_coarser(task, candidate, coarse)
        else:
            result = _alone(task, candidate) or _by_finer(task, candidate, finer)
        self._coarse = candidate
        return result if result.error <= 4 * result.floor else replace(result, gains=self._gains(task, candidate))

    def of_cells(self, task: Task, cells: Cells, must_check: bool) -> ErrorEstimate:
        """The result with a degree for each cell. Comparing fields on two meshes is costly, so it waits for a need."""
        own = self._predicted(task, task.first_candidate(int(cells.degrees.max())), cells)
        reference, result = self._last, self._judged(own)
        is_near = result.error <= (self._tol or 0) or result.is_at_floor
        if reference is None and is_near and not self._is_clear(task, result) and (other := _companion(task, cells)):
            reference = self._predicted(task, other, cells, own)
            if cells.may_replace and other.degree > result.candidate.degree:
                own, reference = reference, own
        self._last = own
        if reference is None:
            return result
        candidate, other = own.result.candidate, reference.result.candidate
        is_finer = other.method is task.method and other.degree > candidate.degree
        if own.goal and reference.goal:
            self.goals.observe(reference.goal, own.goal)
            result = self._judged(own).no_better_than(self._judged(reference)) if is_finer else self._judged(own)
        elif is_near or must_check:
            self._observe(reference, own, change := candidate.distance(other), task.method.safety)
            # A part that converges fast can hide a slow one from the tails, but not from a higher degree.
            result = self._judged(own).at_least(is_finer * (change + reference.result.errors))
        return _with_misfits(task, result, other)

    def _observe(self, then: _Prediction, now: _Prediction, change: Array, safety: float) -> None:
        """A change tells only of the kinds of error that were predicted to make it. Any other keeps its factor."""
        moves = self._factors * np.abs(then.tails - now.tails)
        changes = expected_change(then.tails, now.tails)
        # Pollution keeps its shape, but a local error is orthogonal to the terms that were gained.
        changes[0] = np.maximum(changes[0], np.sqrt(np.abs(then.tails[0] ** 2 - now.tails[0] ** 2)))
        is_seen = moves >= _SEEN * moves.sum(axis=0)
        rests = [each.result.errors - each.tails.sum(axis=0) for each in (then, now)]
        expected = (self._factors * changes * is_seen).sum(axis=0) + np.abs(rests[0] - rests[1])
        expected += 4 * (then.result.candidate.floor + now.result.candidate.floor)
        self._factors = np.where(is_seen, np.maximum(self._factors * safety * change / expected, 1), self._factors)

    def _judged(self, prediction: _Prediction) -> ErrorEstimate:
        """With the factors that the checks have shown."""
        result, tails, goal = prediction
        if goal:
            return self.goals.judged(result, goal)
        factors = np.broadcast_to(self._factors, tails.shape)
        largest = factors[:, result.counted].max(axis=1)
        indicators = [each._replace(errors=largest[each.gain - 1] * each.errors) for each in result.indicators]
        return replace(result, errors=result.errors + ((factors - 1) * tails).sum(axis=0), indicators=indicators)

    def _predicted(
        self, task: Task, candidate: Candidate, cells: Cells, twin: _Prediction | None = None
    ) -> _Prediction:
        """A `twin` on the same cells spares it the measuring of the quadrature."""
        problem, resolution = task.problem, cells.resolution
        degrees = cells.degrees + candidate.degree - cells.degrees.max()
        floor, unseen = np.maximum(candidate.floor, cells.floor), task.method.safety * candidate.unseen
        candidate = replace(candidate, floor=floor, unseen=unseen)
        own = task.indicators(candidate, degrees)
        squares = shares_of(problem) * series_of(candidate.fields[-1], 0).sizes.clip(1e-150, 1e150) ** 2
        shared = list(of_coefficients(resolution, squares / squares.sum()))
        tails = np.array([totals([[e for e in (*each, *shared) if e.gain == gain] for each in own]) for gain in (1, 2)])
        rest = candidate.unseen + candidate.floor
        if resolution.poles.any() and twin is None:
            rest = rest + (measured := cells.quadrature(candidate, tails.sum(axis=0)))
            shared += of_poles(resolution, float(measured.max()))
        gains = self._gains(task, candidate)
        result = ErrorEstimate(problem, candidate, tails.sum(axis=0) + rest, task.fields_per_solution, gains=gains)
        indicators: list[Indicator] = [*(each for field in compress(own, result.counted) for each in field), *shared]
        indicators += of_doubts(resolution, float(candidate.unseen[result.counted].max()))
        if (gain := share(result.error, result.field_error)) > 1 and not candidate.goal:
            indicators = [each._replace(errors=gain * each.errors) for each in indicators]
        result = replace(result, indicators=indicators, obstacle=task.obstacle)
        return _Prediction(result, tails, GoalBound.of(task, candidate, degrees, shared) if candidate.goal else None)

    def _is_clear(self, task: Task, result: ErrorEstimate) -> bool:
        """Whether a first round needs no check. Its duals must show the pollution; at a resonance they may not."""
        has_duals = bool(result.candidate.duals) and task.is_steady and task.method.is_square
        is_plain = has_duals and not task.problem.constraints and not result.candidate.goal
        is_plain = is_plain and result.candidate.floor.max() < _RESONANT
        return not task.has_errors or (is_plain and _CLEAR * result.error <= (self._tol or 0))

    def _gains(self, task: Task, candidate: Candidate) -> Array | float:
        """They measure the error beside a field's variation about its mean, for as many digits as rounding leaves."""
        is_whole = task.method.domain is task.problem.domain  # or no process has the whole mean
        if not (self._tol and candidate.is_solution and is_whole):
            return 1.0
        norm, fields, numbers = task.method.norm, candidate.fields, task.problem.numbers
        variations = norm.pooled(
            np.array([norm.size(f) if j in numbers else variation_of(f) for j, f in enumerate(fields)])
        )
        gains = (sizes := norm.sizes(fields)) / np.maximum(_USUAL_OFFSET * variations, EPSILON * sizes + TINY)
        return np.asarray(np.minimum(gains, self._tol / (_CLEAR_OF_ROUNDING * candidate.floor)).clip(1))


def _checked(decay: Decay, change: Array) -> Array:
    return np.asarray(np.maximum(decay.errors, decay.factors * change))


def _companion(task: Task, cells: Cells) -> Candidate | None:
    """What checks a first round. Only a higher degree shows a layer that the cells cannot see."""
    degree = int(cells.degrees.max())
    if cells.may_be_finer:
        return task.companion(degree + 2)
    return task.companion(degree - 2) if cells.degrees.min() - 2 >= task.least_degree else None


def _by_coarser(task: Task, candidate: Candidate, coarse: Candidate) -> ErrorEstimate:
    safety, changes = task.method.safety, candidate.distance(coarse)
    rest = safety * candidate.unseen + candidate.floor
    truncation = safety * _checked(candidate.decay(coarse), changes)
    result = ErrorEstimate(task.problem, candidate, truncation + rest, task.fields_per_solution)
    if (goal := candidate.goal) and coarse.goal:
        # It converges at the rate of the fields, less the square of the degree for a derivative. Its change may be
        # small by chance, but no goal converges faster than their square.
        rate = share(truncation[result.counted].max(), changes.max()) * (candidate.degree / coarse.degree) ** 2
        decay = Decay(result.field_error**2 * goal.sensitivities, safety * factor_at(rate))
        errors = _checked(decay, np.abs(goal.values - coarse.goal.values))
        result = replace(result, goal_errors=errors + rest.max() * goal.sensitivities + goal.quadrature)
    return _with_misfits(task, result, coarse)


def _by_finer(task: Task, candidate: Candidate, degree: int) -> ErrorEstimate:
    finer = _by_coarser(task, task.candidate(degree), candidate)
    errors = candidate.errors_beside(finer.candidate, finer.errors)
    return replace(finer, candidate=candidate, errors=errors, goal_errors=None).no_better_than(finer)


def _alone(task: Task, candidate: Candidate) -> ErrorEstimate | None:
    """Series that have sunk into rounding solve the equations of every higher degree too."""
    method, unresolved = task.method, 0 * candidate.floor
    if task.has_errors:
        is_plain = candidate.is_solution and method.is_square and not candidate.leftover.imbalance
        if task.domain.space.cell_count > 1 or not is_plain:
            return None
        # Near a resonance the tail is magnified as the rounding is.
        unresolved = (candidate.tails + candidate.unseen) * method.safety * (candidate.floor / _USUAL_ROUNDING).clip(1)
    if (unresolved > _NEGLIGIBLE).any():
        return None
    return ErrorEstimate(task.problem, candidate, candidate.floor + unresolved, len(candidate.fields))


def _with_misfits(task: Task, result: ErrorEstimate, coarse: Candidate) -> ErrorEstimate:
    """With errors that include what it leaves unmet of the equations."""
    problem, candidate, leftover = task.problem, result.candidate, result.candidate.leftover
    imbalance = leftover.imbalance * (len(problem.constraints) > len(problem.supports))
    before = imbalance * share(coarse.leftover.multiplier, leftover.multiplier)
    # Where Dirichlet data jumps, its fit misses the flux by about the square of the misfit.
    has_jumps = candidate.method.is_square and leftover.tau > imbalance
    if imbalance and _persists(imbalance, before, max(candidate.unseen.max(), leftover.tau**2 * has_jumps)):
        raise incompatible(problem, imbalance)
    inconsistent = _persists(leftover.misfit, coarse.leftover.misfit, result.errors.max())
    result = result.at_least(max(candidate.method.safety * leftover.misfit, imbalance))
    if leftover.misfit > 1000 * EPSILON:  # the coarse solve shows what error a given misfit brings
        gain = min(leftover.misfit / (coarse.leftover.misfit or 1), 1)
        result = result.at_least(candidate.distance(coarse) * gain)
    return replace(result, inconsistent=inconsistent, obstacle=task.obstacle)


def _persists(misfit: float, coarse_misfit: float, explained: float) -> bool:
    """Whether a misfit is a contradiction in the problem: well above what can explain it, at both degrees alike."""
    return bool(misfit > max(1e-9, 10 * explained) and 0.8 * coarse_misfit < misfit < 2 * coarse_misfit)
