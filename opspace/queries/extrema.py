"""The global maximum of a function on boxes, by branch and bound.

Bounds from the coefficients discard whole boxes. The others are sampled four times to the shortest wave, and the second
differences there bound what can lie between the samples. Newton's method climbs from every sample that might beat the
best value so far. It works in the angles of t = sin(angle / 2)^2, in which a maximum on a face or at a corner is a
smooth one like any other, so no constraints are needed.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..arrays import EPSILON, TINY, WORKING_ENTRIES, Array, runs_of
from ..limits import check_memory
from .charts import Charts

Height = Callable[[Array], Array]
"""Takes values to real numbers, and magnifies no difference between them."""

_FIRST_STARTS = 32  # the most promising go first, since what they find rules out most of the rest
_SLOPE_STARTS = 16  # samples that are no peaks of the grid, but may be next to two that it cannot tell apart
_MOST_STEPS = 60  # at a maximum as flat as -x^4, each gains a factor of five
_SPACING = 2e-3  # of the differences, over the waves; a rule of fourth order then errs about as much as it rounds


def maximum(charts: Charts, height: Height) -> tuple[float, Array]:
    """The greatest height of the function's values, and a point at which it is taken."""
    search, bounds = _Search(charts, height), np.full(charts.count, np.inf)
    if charts.balls is not None:
        centres, radii = charts.balls()
        bounds = height(centres) + radii
    waiting, count = np.argsort(-bounds, kind="stable"), 16
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # a weight may be infinite on its facet
        while len(waiting):
            count = min(4 * count, max(WORKING_ENTRIES // len(search.angles) ** charts.dim, 1))
            search.within(waiting[:count])
            waiting = waiting[count:][bounds[waiting[count:]] > search.to_beat]
    return search.best, charts.points(np.array([search.box]), _places(search.place[None]))[0]


class _Search:
    def __init__(self, charts: Charts, height: Height) -> None:
        self._charts, self._height = charts, height
        self.angles = np.linspace(0, np.pi, int(2 * charts.waves) + 7)
        check_memory("the search for an extremum", 48 * len(self.angles) ** charts.dim)
        self.best, self.box, self.place, self._noise = -np.inf, 0, np.zeros(charts.dim), TINY

    @property
    def to_beat(self) -> float:
        return float(self.best + self._noise * np.sqrt(1 + self._charts.waves / 4))  # a long sum rounds more

    def within(self, boxes: Array) -> None:
        """Find whatever in these boxes beats the best so far."""
        heights = self._of(self._charts.sample(boxes, _places(self.angles)))
        self._noise = max(self._noise, 4 * EPSILON * np.abs(heights[np.isfinite(heights)]).max(initial=0))
        *place, box = np.unravel_index(heights.argmax(), heights.shape)
        self._offer(heights.max(), boxes[box], self.angles[np.array(place, dtype=int)])
        promises, is_peak = _promises(heights, self._charts.has_poles)
        starts = np.flatnonzero(promises > self.to_beat)
        starts = starts[np.argsort(-promises.flat[starts], kind="stable")]
        starts = starts[is_peak.flat[starts] | (np.cumsum(~is_peak.flat[starts]) <= _SLOPE_STARTS)]
        count, margin = _FIRST_STARTS, self.angles[1] / 4  # on a face the slope is zero, even if the peak is within
        while len(starts := starts[promises.flat[starts] > self.to_beat]):
            *places, own = np.unravel_index(starts[:count], heights.shape)
            self._climb(boxes[own], self.angles[np.transpose(places)].clip(margin, np.pi - margin))
            starts, count = starts[count:], min(4 * count, 2**15)

    def _of(self, values: Array) -> Array:
        heights = self._height(values)
        return np.where(np.isnan(heights), -np.inf, heights)

    def _at(self, boxes: Array, angles: Array) -> Array:
        """The last axes of `angles` are those of the boxes and of the coordinates."""
        places = _places(angles.reshape(-1, angles.shape[-1]))
        return self._of(self._charts.values(np.resize(boxes, len(places)), places)).reshape(angles.shape[:-1])

    def _offer(self, height: float, box: int, place: Array) -> None:
        if height > self.best:
            self.best, self.box, self.place = float(height), int(box), place

    def _climb(self, boxes: Array, angles: Array) -> None:
        heights, reach = self._at(boxes, angles), np.full(len(boxes), self.angles[1])
        active, widths = np.arange(len(boxes)), np.ones(angles.shape)
        for _ in range(_MOST_STEPS):
            steps, gains, widths[active] = self._newton(boxes[active], angles[active], heights[active], widths[active])
            lengths = np.abs(steps).max(axis=1)
            trials = angles[active] + steps * np.minimum(1, reach[active] / np.maximum(lengths, EPSILON))[:, None]
            trials = np.pi - np.abs(np.pi - np.abs(trials))
            found = self._at(boxes[active], trials)
            is_up = found >= heights[active] - self._noise
            angles[active[is_up]], heights[active[is_up]] = trials[is_up], found[is_up]
            reach[active] = np.where(is_up, reach[active], np.minimum(reach[active], lengths) / 4)
            if not len(active := active[(gains > self._noise) & (reach[active] > EPSILON)]):
                break
        top = heights.argmax()
        self._offer(heights[top], boxes[top], angles[top])

    def _newton(self, boxes: Array, angles: Array, heights: Array, widths: Array) -> tuple[Array, Array, Array]:
        """Steps that lead uphill even from a saddle, and what each is expected to gain.

        The differences have these relative `widths`. The next ones come last: wider, where rounding hid the curvature.
        """
        dim, unit = angles.shape[1], np.eye(angles.shape[1])
        pairs = np.array(list(combinations(range(dim), 2)), dtype=int).reshape(-1, 2).T
        offsets = np.vstack([unit, 2 * unit, unit[pairs[0]] + unit[pairs[1]]])[:, None]
        # The differences stay within the box, since a chart need not be smooth across a face that collapses.
        spacings = (np.minimum(angles, np.pi - angles) / 2.5).clip(1e-9, widths * _SPACING / max(self._charts.waves, 1))
        ahead, behind = np.nan_to_num(
            self._at(boxes, np.array([angles + offsets * spacings, angles - offsets * spacings])) - heights,
            posinf=0,
            neginf=0,
        )
        odd, even = ahead - behind, ahead + behind
        slopes, hessians = (8 * odd[:dim] - odd[dim : 2 * dim]).T / 12, even[:dim].T[:, None] * unit
        hessians[:, pairs[1], pairs[0]] = (even[2 * dim :] - even[pairs[0]] - even[pairs[1]]).T / 2
        curvatures, axes = np.linalg.eigh(hessians)
        along = np.einsum("pi,pij->pj", slopes, axes) / np.maximum(np.abs(curvatures), 2 * self._noise)
        steps = np.einsum("pij,pj->pi", axes, along)
        wider = widths * np.sqrt(1e7 * self._noise / np.maximum(np.abs(even[:dim].T), self._noise))
        return steps * spacings, np.sum(steps * slopes, axis=1) / 2, wider.clip(1, 100)


def _promises(heights: Array, has_poles: bool) -> tuple[Array, Array]:
    """What each sample may rise to within half a step, with a margin of two; and whether no neighbour is higher."""
    dim, promises, is_peak = heights.ndim - 1, heights.copy(), np.ones(heights.shape, dtype=bool)
    for axis in range(dim):
        lines, sums, peaks = (np.moveaxis(each, axis, 0) for each in (heights, promises, is_peak))
        for run in runs_of(max(WORKING_ENTRIES // lines[0].size, 1), len(lines)):
            rows = np.arange(len(lines))[run]
            before, after = lines[np.abs(rows - 1)], lines[len(lines) - 1 - np.abs(len(lines) - 2 - rows)]
            rises = np.abs(before - 2 * lines[run] + after)
            for face, inwards in [] if has_poles and not axis else [(0, 1), (len(lines) - 1, -1)]:
                # Two steps from a face, a slope gives 4 times the drop of one. A hidden peak would give 16 or more.
                first, second = (lines[face] - lines[face + step * inwards] for step in (1, 2))
                rises[rows == face] *= (first <= 0) | (second >= 10 * first)
            sums[run] += dim / 4 * rises
            peaks[run] &= (lines[run] >= before) & (lines[run] >= after)
    return promises, is_peak


def _places(angles: Array) -> Array:
    return np.asarray(np.sin(angles / 2) ** 2)
