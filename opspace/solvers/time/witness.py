"""The least resolved state that each cell has during a run, so that refinement serves all of it."""

from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array
from ...assembly.discrete_problem import DiscreteProblem
from ...forms.placed_form import PlacedForm
from ...functions.fun import Fun, by_cell
from ..adaptivity.indicators import balances, series_of
from .run import Snapshot

_FORGOTTEN = 1 / 8  # of a run with diffusion: the sharper detail before that has mostly been smoothed away since


class Worst(NamedTuple):
    """Each cell's series is from its own time, and is relative to the size that its field then had.

    `felt` is the share of each cell's tail that is left at a requested time.
    """

    field: Fun
    felt: Array


class Witness:
    """It watches the first `count` fields. Unless they are waves, the errors of early steps fade."""

    def __init__(
        self, equations: DiscreteProblem, degrees: Array, count: int, times: Array, is_oscillatory: bool
    ) -> None:
        self._equations, self._degrees, self._times = equations, degrees, times
        self._fading = 0.0 if is_oscillatory else float(times[-1])
        self._tails, self._felt, self._rates = np.zeros((3, count, len(degrees)))
        if self._fading and equations.problem.is_linear:
            self._rates = _damping(equations.problem, degrees)[:count]
        self._worst = [np.zeros((size // len(degrees), len(degrees))) for size in equations.series_lengths[:count]]

    def __call__(self, snapshot: Snapshot) -> None:
        weight = min(snapshot.time / (_FORGOTTEN * self._fading), 1) ** 4 if self._fading else 1.0
        ahead = max(self._times[self._times >= snapshot.time].min(initial=self._times[-1]) - snapshot.time, 0.0)
        for place, fun in enumerate(self._equations.fields(snapshot.vector)[: len(self._worst)]):
            factor = weight / (snapshot.scales[place] or np.inf)
            tails = factor * series_of(fun, self._degrees).tails
            columns, is_worse = factor * by_cell(fun), tails > self._tails[place]
            self._worst[place] = np.where(is_worse, columns, self._worst[place])
            self._tails[place] = np.maximum(self._tails[place], tails)
            self._felt[place] = np.maximum(self._felt[place], tails * np.exp(-self._rates[place] * ahead))

    @property
    def worst(self) -> list[Worst]:
        """For each field."""
        domain, shares = self._equations.problem.domain, (self._felt + TINY) / (self._tails + TINY)
        return [
            Worst(Fun.from_coefficients(domain, each.ravel()), own)
            for each, own in zip(self._worst, shares, strict=True)
        ]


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
