"""Refining cells until some functions are resolved on them, at one degree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from ..arrays import Array, length
from ..domains.cells import Boundary
from ..domains.triangulation import Polytope, on_cells
from .breaks import cut_at_breaks, cut_at_poles
from .indicator import Indicator
from .layout import Layout, refined
from .loop import Ending, Work
from .samples import CellFunction, Samples

_BROKEN = 0.85  # terms that fall more slowly than this to the end are those of a break, which no degree mends
# By dimension, the cells in which each round looks for breaks. A flat one is found while the cells are still few.
_MOST_SEARCHED = {1: 4096, 2: 96, 3: 96}
_MOST_POLES = 8  # the cells with the most error, in which each pass looks for them
_MOST_PASSES = 2  # of cuts along a curve in each round; the new edges may cross it again and again
_CURVE_COST = 3  # the work for each coefficient along a curve, where cells are searched and have a low degree


class Target(NamedTuple):
    """A function on the cells, or on some `facets` of the first ones. A solution has `smoothing` more derivatives."""

    function: CellFunction
    facets: Boundary | None = None
    smoothing: int = 0
    unseen: int = 0  # the last degrees of its samples, which count as errors too
    is_factor: bool = False  # as for `Samples`


@dataclass(frozen=True)
class Approximation:
    """The samples of each target on some cells, with its indicator."""

    domain: Polytope
    targets: Sequence[Target]
    samples: Sequence[Samples]
    indicators: Sequence[Indicator]
    is_final: bool = False

    @property
    def error(self) -> float:
        return max(each.total for each in self.indicators)

    @property
    def is_at_floor(self) -> bool:
        return self.samples[int(np.argmax([each.total for each in self.indicators]))].is_noisy

    def degrees_for(self, goal: float) -> Array:
        """For each cell, the degree at which a solution sees enough of its data to come near a goal."""
        degrees = np.zeros(len(self.domain.triangulation.cells), dtype=int)
        for target, samples in zip(self.targets, self.samples, strict=True):
            if target.facets is None:
                tails = np.hypot.accumulate(samples.series.spectra[::-1], axis=0) * _weights(samples, target.smoothing)
                counts = (tails > goal / np.sqrt(len(degrees))).sum(axis=0)
                is_broken = (counts > samples.degree) & (samples.series.rates > _BROKEN)
                degrees = np.maximum(degrees, np.where(is_broken | samples.poles, 0, counts + target.smoothing))
        return degrees


class Approximating(Work[Approximation]):
    """Cells are cut at breaks that matter to the `finest` relative error, and otherwise refined towards the `goal`.

    Chords limit the accuracy at a curved break, so once it `has_curves`, the degree falls to the `least_degree`.
    """

    may_give_up = True

    def __init__(
        self, targets: Sequence[Target], domain: Polytope, degree: int, goal: float, finest: float, budget: float
    ) -> None:
        self._targets, self.degree, self.goal, self._finest, self.budget = targets, degree, goal, finest, budget
        self._layout = Layout.uniform(domain, degree)
        self._samples: Sequence[Samples | None] = [None] * len(targets)
        self._is_fresh, self.has_curves, self.least_degree = True, False, degree

    def start_from(self, samples: Sequence[Samples]) -> None:
        """Reuse samples of the targets on these cells, or on coarser ones."""
        self._samples = samples

    @property
    def size(self) -> float:  # type: ignore[override]
        return self._layout.size

    def attempt(self) -> Approximation:
        for passes in count():
            domain = self._layout.domain
            sides = [target.facets and target.facets.on(domain) for target in self._targets]
            self._samples = samples = [
                Samples(target.function, (own or domain).triangulation, self.degree, earlier, target.is_factor)
                for target, own, earlier in zip(self._targets, sides, self._samples, strict=True)
            ]
            errors = list(map(_errors, samples, self._targets))
            is_spent = self.size > self.budget or (self.has_curves and passes >= _MOST_PASSES)
            if is_spent or not any(map(self._cut, samples, errors)):
                break
        result = Approximation(domain, self._targets, samples, list(map(indicator_of, samples, errors, sides)))
        # Facets that resolve their data will do so however they are cut, and are quickly sampled again.
        is_due = [
            not own or length(each) > max(self._finest, self.goal / 100)
            for own, each in zip(sides, errors, strict=True)
        ]
        if any(is_due):
            self._targets, self._samples = list(compress(self._targets, is_due)), list(compress(samples, is_due))
        self._is_fresh = False
        return result

    def advance(self, latest: Approximation | None) -> Ending | None:
        assert latest is not None
        aim = max(self.goal / 2, latest.error * min(latest.error, 0.01))
        layout = refined(self._layout, latest.indicators, aim, range(self.degree, self.degree + 1))
        if layout is None or layout.size > self.budget:
            return Ending.SMALLEST_CELLS if layout is None else Ending.BUDGET
        self._layout = layout
        return None

    def _cut(self, samples: Samples, errors: Array) -> bool:
        """Whether breaks were found."""
        mesh = self._layout.domain.triangulation
        cells = np.flatnonzero(samples.is_rough & (errors > self._finest) & (samples.is_new | self._is_fresh))
        if not samples.cells.dim or not len(cells) or samples.is_noisy:
            return False
        if not self.has_curves:
            cells = cells[np.argsort(-errors[cells])[: _MOST_SEARCHED[samples.cells.dim]]]
        finer, has_curves = mesh, self.has_curves
        if samples.is_factor and mesh.dim > 1 and not has_curves:
            finer = cut_at_poles(mesh, samples, cells[:_MOST_POLES])
        if finer is mesh:
            finer, has_curves = cut_at_breaks(mesh, samples, cells, self.has_curves)
        if is_first := has_curves and not self.has_curves:
            self.has_curves, self._is_fresh, self.degree = True, True, min(self.degree, self.least_degree)
            self.budget /= _CURVE_COST
        if is_first or finer is not mesh:
            self._layout = Layout.uniform(on_cells(self._layout.domain, finer), self.degree)
        return is_first or finer is not mesh


def indicator_of(samples: Samples, errors: Array, sides: Boundary | None, power: int = 2) -> Indicator:
    """For errors that only smaller cells can lower. Those on facets go to the cells behind."""
    if sides is None:
        return Indicator(errors, samples.series, power, needs_cells=True)
    return Indicator(np.bincount(sides.cells, errors, len(sides.parent.triangulation.cells)), power=power)


def _errors(samples: Samples, target: Target) -> Array:
    last = samples.series.beyond(np.array(samples.degree - target.unseen)) if target.unseen else 0.0
    return np.asarray(np.hypot(samples.misfits, last * (samples.misfits > 0)) * _weights(samples, target.smoothing))


def _weights(samples: Samples, smoothing: int) -> Array:
    """What makes an error on each cell relative.

    Each integration weighs a cell by its size, so that data counts as much as it will in the solution.
    """
    cells, series = samples.cells, samples.series
    lengths = cells.heights / cells.heights.max() if smoothing else 1.0
    weights = np.sqrt(samples.shares) * lengths**smoothing
    whole = length(weights * np.hypot(series.sizes, samples.misfits))
    if samples.poles.any():  # those make any norm meaningless, so each cell is measured against its own size
        weights, whole = np.sqrt(samples.shares) / np.maximum(series.sizes, samples.size), 1.0
    return np.asarray(weights / (whole or 1) / (1 + samples.degree / 4) ** smoothing)
