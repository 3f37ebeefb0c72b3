"""Choosing the degree; and on a polygon, the grading of the cells towards its corners."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from ..arguments import Array
from ..domains.polygon import Polygon
from ..domains.refinement import RATIO
from .driver import Driver, Result
from .problem import Problem

DEFAULT_TOL = 1e-10

_FIRST_DEGREE = {1: 16, 2: 16, 3: 12}
_FIRST_MESH_DEGREE = 4
# The coefficients that a solve may use, by dimension: on one cell, and on many, where the degree is lower.
_BUDGET = {1: (4_100, 0), 2: (132_000, 500_000), 3: (48_000, 110_000)}
_TOL_BUDGET = {1: (33_000, 0), 2: (502_000, 1_500_000), 3: (68_000, 300_000)}
_DIGITS_PER_DEGREE = 0.6  # what the cells around a graded corner gain


def adapt(driver: Driver, tol: float | None) -> Result:
    """Refine until the error is small enough, or is only rounding, or the budget is spent."""
    problem, domain = driver.problem, driver.problem.domain
    allowed = (_BUDGET if tol is None else _TOL_BUDGET)[domain.dim][domain.space.dimension(0) > 1]
    budget = allowed / len(problem.unknowns) / (driver.method.cost if domain.dim > 1 else 1)
    best: Result | None = None
    for latest in _graded(driver, domain, budget) if isinstance(domain, Polygon) else _raised(driver, budget):
        if latest.inconsistent or latest.error <= (tol or DEFAULT_TOL):
            return latest
        # While nothing is resolved, estimates cannot be ranked, and the highest degree is the best guess.
        if best is None or latest.error < best.error or best.error > 0.1:
            best = latest
        if latest.is_rounding:
            break
    assert best is not None
    return best


def _raised(driver: Driver, budget: float) -> Iterator[Result]:
    """Results at degrees that grow by half, on the same cells."""
    space, least = driver.problem.domain.space, driver.method.least_degree
    highest = max(bisect_right(range(10**5), budget, key=space.dimension) - 1, least + 1)
    degree = max(_FIRST_DEGREE[space.domain.dim] if space.dimension(0) == 1 else _FIRST_MESH_DEGREE, least + 2)
    previous = None
    while degree < 0.85 * highest:
        yield (result := driver.solve_at(degree, previous))
        degree, previous = degree + degree // 2, result.stage
    yield driver.solve_at(highest, previous)


def _graded(driver: Driver, polygon: Polygon, budget: float) -> Iterator[Result]:
    """Results in which the layers at the corners deepen with the degree, so the error falls exponentially."""
    rates = _corner_rates(driver.problem, polygon)
    previous, previous_depths, earlier_change = None, polygon.depths, np.inf
    for step in count():
        degree = _FIRST_MESH_DEGREE + 3 * step + step**2 // 6
        graded = polygon.graded(np.ceil(_DIGITS_PER_DEGREE * (degree - 2) / (-np.log10(RATIO) * rates)))
        if previous is not None and graded.space.dimension(degree) > budget:
            return
        result = Driver(Problem(driver.problem.equations, graded), driver.requested).solve_at(degree, previous)
        # The innermost cells pollute the rest unseen, so the change since the last grading is the measure.
        previous = previous or driver.stage(degree)
        changes = result.stage.distance(previous)
        shrinkage = RATIO ** (graded.depths - previous_depths) * (previous.degree / degree) ** 2
        expected, observed = float((shrinkage**rates).max()), float(changes.max() / earlier_change)
        ratio = min(max(expected, observed), 0.9) if changes.max() > 100 * result.stage.rounding.max() else 0.0
        yield replace(result, errors=np.maximum(result.errors, changes * max(0.2, 2 * ratio / (1 - ratio))))
        if (
            min(expected, observed) > 0.5 and changes.max() < 1e-3
        ):  # rounding allows no more layers, and they are needed
            return
        previous, previous_depths, earlier_change = (
            result.stage,
            graded.depths,
            max(changes.max(), np.finfo(float).tiny),
        )


def _corner_rates(problem: Problem, polygon: Polygon) -> Array:
    """At each vertex, the power of the innermost cell's size at which the error is expected to fall.

    A solution behaves like r^lambda there, with lambda = pi / angle, or half that where the condition
    changes; its error goes as h^(2 lambda). Data that differs on the two edges may also jump, which gives h.
    """
    conditions = problem.coverage[:, np.unique(polygon.facet_edges, return_index=True)[1]]
    changes = (conditions != conditions[:, polygon.outline.predecessors]).any(axis=0)
    exponents = np.pi / polygon.outline.angles
    return np.where(changes, np.minimum(exponents, 1), np.minimum(2 * exponents, 2))
