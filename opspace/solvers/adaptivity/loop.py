"""Choosing the degree; and on a polygon, the grading of the cells towards its corners."""

import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import Any, TypeVar

import numpy as np

from ...arguments import as_degree, as_tolerance
from ...arrays import Array
from ...domains.meshes.refinement import RATIO
from ...domains.polygons.polygon import Polygon, with_layers
from ...equations.problem import Problem
from ...errors import AccuracyWarning, ConvergenceError, OpspaceError
from ...progress import report, showing_progress
from .task import ErrorEstimate, Task, Unresolved

Answer = TypeVar("Answer")

DEFAULT_TOL = 1e-10  # well clear of rounding in most problems
_WARNING_LEVEL = 1e-6  # corners often stop one cell short of the aim, and six digits are no cause for alarm
# By dimension, and on many cells: lower degrees cost no less, since setting them up outweighs solving.
_FIRST_DEGREE = {1: 16, 2: 16, 3: 12}
_FIRST_MESH_DEGREE = 4
# The coefficients that a solve may use, by dimension: on one cell, and on many, where the degree is lower.
# They allow some seconds by default, and up to about a minute for a given `tol`.
_BUDGET = {1: (4_100, 0), 2: (132_000, 500_000), 3: (48_000, 110_000)}
_TOL_BUDGET = {1: (33_000, 0), 2: (502_000, 1_500_000), 3: (68_000, 300_000)}


def carry_out(
    title: str,
    task: Task,
    degree: int | None,
    tol: float | None,
    present: Callable[[ErrorEstimate], Answer],
    aim: float = DEFAULT_TOL,
    lenient: bool = False,
) -> Answer:
    """Do a task at a degree, or to a tolerance, or else towards `aim`; `present` gives what the user gets.

    With `lenient`, an error that no degree could lower gives no warning.
    """
    degree, tol = as_degree(degree), as_tolerance(tol)
    with showing_progress(title):
        if degree is None:
            result = _adapt(task, tol or aim, _BUDGET if tol is None else _TOL_BUDGET, present)
        else:
            result = task.solve_at(degree + task.problem.extra_degree)
    if tol is not None and not result.error <= tol:
        raise ConvergenceError(f"tol={tol:g} was not reached: {_shortfall(result)}", present(result))
    if (
        tol is None
        and degree is None
        and not result.error <= max(_WARNING_LEVEL, aim)
        and not (lenient and result.is_at_floor)
    ):
        warnings.warn(f"the result is not accurate: {_shortfall(result)}", AccuracyWarning, stacklevel=3)
    return present(result)


def _adapt(
    task: Task, goal: float, budgets: dict[int, tuple[int, int]], present: Callable[[ErrorEstimate], Any]
) -> ErrorEstimate:
    """Refine until the error is small enough, or no degree can lower it, or the budget is spent."""
    domain = task.domain
    allowed = budgets[domain.dim][domain.space.cell_count > 1]
    budget = allowed / len(task.problem.unknowns) / (task.cost * task.method.cost if domain.dim > 1 else 1)
    best: ErrorEstimate | None = None
    try:
        for latest in _graded(task, domain, budget) if isinstance(domain, Polygon) else _raised(task, budget):
            report(f"error {latest.error:.0e} at degree {latest.degree}")
            if latest.inconsistent or latest.error <= goal:
                return latest
            # While nothing is resolved, estimates cannot be ranked, and the highest degree is the best guess.
            if best is None or latest.error < best.error or best.error > 0.1:
                best = latest
            if latest.is_at_floor:
                break
    except (OpspaceError, KeyboardInterrupt) as error:
        if best is not None:  # a whole result at a lower degree is worth more than part of this one
            vars(error)["best"] = present(best)
        raise
    assert best is not None
    return best


def _raised(task: Task, budget: float) -> Iterator[ErrorEstimate]:
    """Results at degrees that grow by half, on the same cells."""
    space, least = task.domain.space, task.least_degree
    highest = max(bisect_right(range(task.highest_degree + 1), budget, key=space.dimension) - 1, least + 1 + least // 2)
    usual = max(_FIRST_DEGREE[space.domain.dim] if space.cell_count == 1 else _FIRST_MESH_DEGREE, least + 2)
    degree, previous = task.first_degree(usual, highest), None
    while degree < 0.85 * highest and not task.is_spent:
        try:
            result = task.solve_at(degree, previous)
        except Unresolved:
            previous = None
            if task.is_spent:
                raise
        else:
            yield result
            previous = result.candidate
        degree += degree // 2
    if not task.is_spent:
        yield task.solve_at(highest, previous)


def _graded(task: Task, polygon: Polygon, budget: float) -> Iterator[ErrorEstimate]:
    """Results in which the layers at the corners deepen with the degree, so the error falls exponentially."""
    rates = _corner_rates(task.problem, polygon)
    previous, previous_depths, earlier_change = None, polygon.depths, np.inf
    latest, failure = task, None
    for step in count():
        degree = max(_FIRST_MESH_DEGREE, task.least_degree + 1) + 3 * step + step**2 // 6
        graded = with_layers(
            polygon, np.ceil(task.digits_per_degree * (2 + 3 * step + step**2 // 6) / (-np.log10(RATIO) * rates))
        )
        if step and (graded.space.dimension(degree) > budget or latest.is_spent):
            if failure is not None:
                raise failure
            return
        try:
            result, failure = (latest := task.on(graded)).solve_at(degree, previous), None
        except Unresolved as error:
            failure = error
            continue
        # The innermost cells pollute the rest unseen, so the change since the last grading is the measure.
        previous = previous or task.companion(degree) or latest.candidate(degree - 1)
        changes = result.candidate.distance(previous)
        shrinkage = RATIO ** (graded.depths - previous_depths) * (previous.degree / degree) ** 2
        expected, observed = float((shrinkage**rates).max()), float(changes.max() / earlier_change)
        ratio = min(max(expected, observed), 0.9) if changes.max() > 10 * result.candidate.floor.max() else 0.0
        yield replace(result, errors=np.maximum(result.errors, changes * max(0.2, 2 * ratio / (1 - ratio))))
        if (
            min(expected, observed) > 0.5 and changes.max() < 1e-3
        ):  # rounding allows no more layers, yet more are needed
            return
        previous, previous_depths = result.candidate, graded.depths
        earlier_change = max(changes.max(), np.finfo(float).tiny)


def _corner_rates(problem: Problem, polygon: Polygon) -> Array:
    """At each vertex, the power of the innermost cell's size at which the error is expected to fall.

    A solution behaves like r^lambda there, with lambda = pi / angle, or half that where the condition
    changes; its error goes as h^(2 lambda). Data that differs on the two edges may also jump, which gives h.
    """
    conditions = problem.coverage[:, np.unique(polygon.facet_edges, return_index=True)[1]]
    changes = (conditions != conditions[:, polygon.outline.predecessors]).any(axis=0)
    exponents = np.pi / polygon.outline.angles
    return np.where(changes, np.minimum(exponents, 1), np.minimum(2 * exponents, 2))


def _shortfall(result: ErrorEstimate) -> str:
    if result.is_at_floor:
        cause = "A higher degree cannot help: that is the level of rounding, or of the time steps, in this problem."
    else:
        cause = "Corners, rough data or thin layers slow the convergence; degree= goes beyond the budget."
    return f"the estimated relative error is {result.error:.1e} at degree {result.degree}. {cause}"
