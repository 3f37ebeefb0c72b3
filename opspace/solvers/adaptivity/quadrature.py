"""The error of quadrature on cells where a coefficient has a pole.

Gauss's rule is exact there if the modes cancel the pole, as in u v / r^2, however poor the coefficient's series is. So
the error is measured on the solution itself: it is found again with a longer rule, and the two are compared.
"""

from typing import cast

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...domains.triangulation import Triangulation
from ...errors import IllPosedError
from ...forms.differential import Differential
from ...functions.alignment import moved
from ...functions.approximation.resolution import Resolution
from ...functions.continuity import JumpingCoefficient
from ...functions.fun import Fun, formula_of
from ...refinement.indicator import Indicator
from .indicators import series_of
from .task import Candidate, Task

_SAFETY = 5.0  # a rule that is half as long again removes a third of the error in the integral of 1 / sqrt(x)
_UNSETTLED = 1e-3  # a larger relative change beside a pole counts in full, however small the cell is
_NEAR = np.array([[1e-8], [1e-11]])  # distances from a pole, relative to the domain
_TINY = 1e-8  # relative to the domain
_SHRINKAGE, _SETTLING = 1e6, 8  # if the integral exists, cells that much smaller make the change that much smaller


class QuadratureCheck:
    """Remembers, for each round, the size of the cells at the poles and how much the rule mattered."""

    def __init__(self) -> None:
        self._history = list[tuple[float, float]]()

    def errors(
        self, candidate: Candidate, other: Candidate, resolution: Resolution, known: Array, is_pointwise: bool
    ) -> Array:
        """For each field, from an `other` solution with a longer rule, less the errors that are `known` already.

        Only eigenvalues count, unless it `is_pointwise`.
        """
        changes = np.maximum(other.distance(candidate) - candidate.floor - other.floor, 0)
        cells, poles = resolution.domain.triangulation, np.flatnonzero(resolution.poles)
        local = np.zeros(len(cells.cells))
        if is_pointwise:
            np.maximum.at(
                local, other.method.problem.polytope.triangulation.holders_in(cells), _local_changes(candidate, other)
            )
        local = local[poles]
        change, worst = max(changes.max(), local.max()), poles[np.lexsort((-cells.heights[poles], local))[-1]]
        earlier = [each for height, each in self._history if height > _SHRINKAGE * cells.heights[worst]]
        if change > _UNSETTLED and (has_tiny_cells(resolution) or (earlier and change > earlier[-1] / _SETTLING)):
            place = _place(cells, cells.points[cells.cells[worst]].mean(axis=0))
            raise IllPosedError(
                f"a term is not integrable at {place}, or only barely: it is infinite there, and the solution still "
                f"depends on the quadrature, by {change:.0e}, on cells of size {cells.heights[worst]:.0e}. The "
                "conditions there must cancel the pole, as u = 0 does for u / x**2."
            )
        self._history.append((cells.heights[worst], change))
        return np.asarray(np.maximum(_SAFETY * (changes - known), local.max() * (local.max() > _UNSETTLED)))


def check_singular_points(task: Task, resolution: Resolution) -> None:
    """Refuse what comparing two rules cannot see, for an equation  a u'' + b u' + c u = f  on an interval.

    At a distance x from a pole its solutions go as x^s, where  a s (s - 1) + b x s + c x^2 = 0  (Frobenius). If s is
    complex, any cell at the pole acts as a wall, whose place decides the result. And where b or c has no integral, it
    swallows any flux that is given there.
    """
    problem, cells = task.problem, resolution.domain.triangulation
    forms = problem.rows[problem.interior[0]].forms
    if cells.dim > 1 or len(problem.unknowns) > 1 or not forms or forms[0].order != 2:
        return
    try:
        differential = cast(Differential, problem.form.differential(problem.rows[problem.interior[0]].operators[0]))
        terms = {len(inner): value for _, inner, value in problem.placement.expansion(differential.expanded()).terms}
    except JumpingCoefficient:
        return
    corners = cells.points[cells.cells[resolution.poles], 0]
    ends, spans = corners.ravel(), (corners[:, ::-1] - corners).ravel()
    x = np.sign(spans) * np.ptp(cells.points) * _NEAR
    c, b, a = (
        formula_of(each).values([ends + x]) if isinstance(each := terms.get(n, 0.0), Fun) else each for n in range(3)
    )
    excess, size = 4 * a * c * x**2 - (a - b * x) ** 2, np.abs(a) ** 2 + np.abs(b * x) ** 2
    if np.isrealobj(excess) and (is_found := (excess > _UNSETTLED * size).all(axis=0)).any():
        raise IllPosedError(
            f"a term is not integrable at {_place(cells, ends[is_found][:1])}: its coefficient is infinite there, with "
            "a sign that makes every solution oscillate infinitely often, so no condition there singles one out."
        )
    far, near = np.abs(b * x) + np.abs(c * x)
    for end in np.intersect1d(ends[(near > 0.9 * far) & (far > 0)], _given_fluxes(task))[:1]:
        raise IllPosedError(
            f"a term is not integrable at {_place(cells, end[None])}: its coefficient is infinite there, so the flux "
            "there cannot be given, unless it is zero."
        )


def _given_fluxes(task: Task) -> Array:
    """The ends of an interval whose only condition gives the derivative, with data that is not zero."""
    problem, cells = task.problem, task.problem.polytope.triangulation
    is_given = [
        problem.rows[i].order == 1 and i < len(task.sides) and not task.sides[i].load(0).is_zero
        for i in problem.conditions
    ]
    is_alone = problem.coverage[is_given].any(axis=0) & (problem.coverage.sum(axis=0) == 1)
    return np.asarray(cells.points[cells.facets[is_alone, 0], 0])


def of_poles(resolution: Resolution, total: float) -> list[Indicator]:
    """A measured error of quadrature, shared evenly among the cells at the poles."""
    owners = [each.samples for each in resolution.sampled if each.poles.any()]
    count = sum(int(each.poles.sum()) for each in owners)
    return [Indicator(total / count * each.poles, each.series, power=1, needs_cells=True) for each in owners]


def has_tiny_cells(resolution: Resolution) -> bool:
    """Whether some at a pole are so small that rounding may hide the rest of the matrix beside theirs."""
    cells = resolution.domain.triangulation
    return bool((cells.heights[resolution.poles] < _TINY * np.ptp(cells.points, axis=0).max()).any())


def mention_poles(failure: Exception, resolution: Resolution) -> None:
    """Add to the message of a solve that failed, if a pole may be why."""
    if len(poles := np.flatnonzero(resolution.poles)):
        cells = resolution.domain.triangulation
        low, high = (_place(cells, each(cells.points[cells.cells[poles[0]]], axis=0)) for each in (np.min, np.max))
        failure.args = (
            f"{failure} Also, a coefficient is infinite on the cell from {low} to {high}; "
            "there is no solution unless its term is integrable there.",
        )


def _place(cells: Triangulation, point: Array) -> str:
    return format_point(point, np.ptp(cells.points, axis=0).max(), 3)


def _local_changes(candidate: Candidate, other: Candidate) -> Array:
    """On each of the other's cells, the largest change in a field, relative to the greatest size of any."""
    pairs = zip(moved(candidate.fields, other.fields[0].domain), other.fields, strict=True)
    changes = np.max([series_of(own - each, 0).sizes for own, each in pairs], axis=0)
    return np.asarray(changes / (max(series_of(each, 0).sizes.max() for each in candidate.fields) or 1))
