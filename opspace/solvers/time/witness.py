"""What the degrees leave out of the states of a slab, on the way to its results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array, length
from ...assembly.discrete_problem import DiscreteProblem
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun, by_cell
from ..adaptivity.indicators import balances, series_of, shares_of
from ..adaptivity.tails import tails_of
from .state import State

_FORGOTTEN = 1 / 8  # of a first slab with diffusion: the sharper detail before that has mostly been smoothed away since
_WATCH_EVERY = 8  # steps; looking at the tails costs about as much as an iteration


class Slack:
    """Where the degree does not resolve the state, the steps need be no more accurate than it is.

    A wave keeps what it lacks. Diffusion forgets a rough start, so there only a tail that has grown counts, if that
    `is_allowed`. Nor are cells to be chosen for a start that is rougher than the `goal`, until it has `settled`: a part
    of the way to the first result, at the `horizon`.
    """

    def __init__(
        self,
        equations: DiscreteProblem,
        degrees: Array | None,
        has_waves: bool,
        is_allowed: bool,
        goal: float,
        horizon: float,
    ) -> None:
        self._equations, self._degrees, self._has_waves, self._is_allowed = equations, degrees, has_waves, is_allowed
        self._tails, self._due = np.zeros(len(equations.series_lengths)), 0
        self._least = self._tails + np.inf
        self._goal, self._horizon, self.settled, self.relative = goal, horizon, 0.0, 0.0

    def of(self, state: State) -> Array:
        """For each field, the error that all the steps together may have."""
        if state.steps >= self._due and (self._has_waves or state.steps):
            tails = np.array([self._tail(*each) for each in enumerate(self._equations.fields(state.vector))])
            if state.steps == 1 and not self._has_waves and (tails > self._goal * state.scales.reported()).any():
                self.settled = _FORGOTTEN * self._horizon
            self._least = np.minimum(self._least, tails)
            grown = tails * (tails > 2 * self._least) * self._is_allowed
            self._tails = np.maximum(self._tails, tails) if self._has_waves else grown
            self.relative = float((tails / np.maximum(state.scales.reported(), TINY)).max())
            self._due = state.steps + _WATCH_EVERY
        return self._tails

    def _tail(self, place: int, fun: Fun) -> float:
        equations, problem = self._equations, self._equations.problem
        if self._degrees is None:
            return tails_of(fun, equations.degree, equations.degree, equations.norm)[0]
        return length(
            np.sqrt(shares_of(problem)) * series_of(fun, problem.elements[place].degrees(self._degrees)).tails
        )


class Worst(NamedTuple):
    """Each cell's series is from its own time, and is relative to the size that its field then had.

    `felt` is the share of each cell's tail that is left at a requested time.
    """

    field: Fun
    felt: Array


def worst_of(
    equations: DiscreteProblem,
    degrees: Array,
    states: Sequence[State],
    times: Array,
    count: int,
    fades: bool,
    damps: bool,
) -> list[Worst]:
    """For the first `count` fields, the least resolved state that each cell had, so that refinement serves all of it.

    `times` are those of the results. A rough start `fades`; and if diffusion `damps`, it is known how fast.
    """
    problem, found = equations.problem, list[Worst]()
    rates = _damping(problem, degrees) if damps and problem.is_linear else np.zeros((count, len(degrees)))
    fields = [equations.fields(each.vector) for each in states]
    weights = [min(each.time / (_FORGOTTEN * times[-1] or 1), 1) ** 4 if fades else 1.0 for each in states]
    units = [
        weight / np.where((own := each.scales.reported()) > 0, own, np.inf)
        for weight, each in zip(weights, states, strict=True)
    ]
    ahead = np.array([times[times >= each.time].min() - each.time for each in states])
    for place in range(count):
        tails = np.array(
            [unit[place] * series_of(own[place], degrees).tails for unit, own in zip(units, fields, strict=True)]
        )
        worst, columns = tails.argmax(axis=0), 0 * by_cell(fields[-1][place])
        for index in np.unique(worst).tolist():
            columns = np.where(worst == index, units[index][place] * by_cell(fields[index][place]), columns)
        felt = (tails * np.exp(-ahead[:, None] * rates[place])).max(axis=0)
        found.append(
            Worst(Fun.from_coefficients(problem.domain, columns.ravel()), (felt + TINY) / (tails.max(axis=0) + TINY))
        )
    return found


def _damping(problem: PlacedForm, degrees: Array) -> Array:
    """For each field and cell, the rate at which diffusion damps the longest waves that the cell cannot hold."""
    rates = np.zeros((len(problem.unknowns), len(degrees)))
    wavenumbers = 2 * (degrees + 1) / problem.polytope.triangulation.diameters
    for each in balances(problem):
        if each.field in problem.rows[each.row].mass and len(each.sizes) == 3:
            np.divide(
                problem.rate * each.sizes[2] * wavenumbers**2,
                each.sizes[0],
                out=rates[each.field],
                where=each.sizes[0] > 0,
            )
    return rates
