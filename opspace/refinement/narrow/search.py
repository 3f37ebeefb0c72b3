"""The peaks and dips of a callable that samples miss, by interval branch and bound.

This is the Moore-Skelboe algorithm of global optimisation, made local. A box is halved while the bounds of the function
on it lie well outside the range of the samples around it, and those with the most excess go first. Bounds can be
pessimistic, so a peak counts only once a sample has climbed it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .charts import Charts, lattice
from .enclosures import enclosure, values_at

# By dimension, the first boxes along an axis: about 8 spacings of the sampler each, which sees any wider feature.
_FIRST_BOXES = {1: 256, 2: 32, 3: 8}
_MOST_BOXES = 1024  # that are halved in one round, which leaves room for one from each of the first
_SMALLEST = 1e-10  # relative to its coordinates; a box ten times smaller could not be a cell
_NOISE = 1e-9  # of the greatest sample; a lower peak may be the rounding of the formula
# By dimension, and of the greatest sample: a higher peak counts however steep its background is. This is about the
# pessimism of a polynomial's bounds on the first boxes, which is then not worth a search.
_PLAIN = {1: 0.02, 2: 0.1, 3: 0.4}
_FAINT = 1e-9  # of the highest peak in the same first box; this ends the search along tails that never vanish
_SHRINKING = 0.75  # halving a box halves an excess that is only pessimism, and leaves that of a peak as it is
_CLIMBED = 0.5  # of the way from the background to the bound, which a sample must rise
_SIGNS = np.array([[1.0], [-1.0]])  # a dip is a peak of the negative, so each figure has a row for both


class Peaks(NamedTuple):
    """Points in some `charts`, as columns, where `signs` times a function is `heights` above its `backgrounds`."""

    points: Array
    signs: Array
    backgrounds: Array
    heights: Array
    charts: Array

    def chosen(self, which: Array) -> "Peaks":
        return Peaks(*(each[..., which] for each in self))


class _Boxes(NamedTuple):
    """Cubes in the charts, along the last axis, each within one of the first: its `root`."""

    charts: Array
    centres: Array
    sides: Array
    roots: Array

    def halved(self, parents: Array) -> tuple["_Boxes", Array]:
        """The halves of some along every axis, and the parent of each."""
        offsets = np.tile(_cubes(len(self.centres), 2) - 0.5, len(parents))
        parents = np.repeat(parents, 2 ** len(self.centres))
        charts, centres, sides, roots = (each[..., parents] for each in self)
        return _Boxes(charts, centres + offsets * sides, sides / 2, roots), parents


class _Survey(NamedTuple):
    """The `bounds` on some boxes, and the `values` at `points` around each. `seen` is the second highest of those.

    One sample may hit a narrow peak by luck, which is no sign that the sampler will.
    """

    bounds: Array
    points: Array
    values: Array
    seen: Array

    @staticmethod
    def of(function: Callable[..., Any], charts: Charts, boxes: _Boxes) -> "_Survey":
        places = boxes.centres[:, None] + _stencil(charts.dim)[:, :, None] * boxes.sides
        points = charts.points(boxes.charts, np.minimum(np.maximum(places, 0), 1))
        starts, ends = charts.boxes(boxes.charts, boxes.centres, boxes.sides)
        (low, high), samples = enclosure(function, starts, ends), values_at(function, points)
        values = np.where(np.isfinite(samples), _SIGNS[:, None] * samples, -np.inf)
        return _Survey(np.array([high, -low]), points, values, np.sort(values, axis=1)[:, -2])


def peaks_of(function: Callable[..., Any], charts: Charts) -> Peaks | None:
    """A few points on each narrow peak, and perhaps some on others. It may raise `NoEnclosure`."""
    boxes = _first_boxes(charts)
    survey = _Survey.of(function, charts, boxes)
    scale = np.maximum.reduce(survey.seen, axis=None, initial=0)
    with np.errstate(all="ignore"):
        least = np.minimum(np.abs(survey.seen[0] + survey.seen[1]), _PLAIN[charts.dim] * scale) + _NOISE * scale
        is_open = (survey.bounds - survey.seen > least) & (survey.seen > -np.inf)
        return _descend(function, charts, boxes, survey, is_open, least, scale) if is_open.any() else None


def _descend(
    function: Callable[..., Any],
    charts: Charts,
    boxes: _Boxes,
    survey: _Survey,
    is_open: Array,
    least: Array,
    scale: float,
) -> Peaks | None:
    """Halve the open boxes until none is left. `least` is the lowest peak that counts in each of the first."""
    first, backgrounds, found = boxes, survey.seen, list[tuple[Array, ...]]()
    excess, is_singular = survey.bounds - survey.seen, np.zeros(len(least), dtype=bool)
    reach = np.maximum(np.abs(charts.low), np.abs(charts.high)).max() / (charts.high - charts.low).max()
    while is_open.any():
        worst = np.where(is_open, excess, 0).max(axis=0)
        kept = _most_promising(np.where(boxes.sides > _SMALLEST * max(reach, 1), worst, 0), boxes.roots)
        is_singular[boxes.roots[np.setdiff1d(np.flatnonzero(worst == np.inf), kept)]] = True
        if not len(kept):
            break
        boxes, parents = boxes.halved(kept)
        survey, before, was_open = _Survey.of(function, charts, boxes), excess[:, parents], is_open[:, parents]
        backgrounds = np.where(survey.seen > -np.inf, np.minimum(backgrounds[:, parents], survey.seen), np.inf)
        excess, heights = survey.bounds - survey.seen, survey.values.max(axis=1) - backgrounds
        is_climbed = was_open & (survey.seen - backgrounds > _CLIMBED * (survey.bounds - backgrounds))
        is_climbed &= (heights > least[boxes.roots]) & (survey.bounds > backgrounds)
        np.maximum.at(least, boxes.roots, _FAINT * np.where(is_climbed, heights, 0).max(axis=0))
        is_pessimism = (excess < _SHRINKING * before) & (excess < _PLAIN[charts.dim] * scale)
        is_open = was_open & (excess > least[boxes.roots]) & ~is_climbed & ~is_pessimism & (backgrounds < np.inf)
        signs, own = np.nonzero(is_climbed)
        points = survey.points[:, survey.values[signs, :, own].argmax(axis=1), own]
        found.append((points, _SIGNS[signs, 0], backgrounds[signs, own], heights[signs, own], boxes.roots[own]))
    if not found:
        return None
    *figures, roots = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    peaks = Peaks._make([*figures, first.charts[roots]]).chosen(~_are_beside(charts, first, is_singular)[roots])
    return peaks if len(peaks.signs) else None


def _most_promising(excess: Array, roots: Array) -> Array:
    """The boxes to halve. The roots take turns, so that pessimism in one place cannot crowd out a peak in another."""
    candidates = np.flatnonzero(excess)
    if len(candidates) <= _MOST_BOXES:
        return candidates
    order = candidates[np.lexsort((-excess[candidates], roots[candidates]))]
    ranks = np.arange(len(order)) - np.searchsorted(roots[order], roots[order])
    return np.asarray(order[np.lexsort((-excess[order], ranks))[:_MOST_BOXES]])


def _are_beside(charts: Charts, boxes: _Boxes, chosen: Array) -> Array:
    """Which boxes touch the chosen ones. The flanks of a pole, and the rounding about 0 / 0, look like peaks."""
    low, high = charts.boxes(boxes.charts, boxes.centres, 1.5 * boxes.sides)
    overlaps = (low[:, :, None] <= high[:, None, chosen]) & (low[:, None, chosen] <= high[:, :, None])
    return np.asarray(np.any(overlaps.all(axis=0), axis=1))


def _first_boxes(charts: Charts) -> _Boxes:
    count = -int(-_FIRST_BOXES[charts.dim] // charts.count ** (1 / charts.dim))
    centres, each = _cubes(charts.dim, count), count**charts.dim
    roots = np.arange(each * charts.count)
    return _Boxes(roots // each, centres[:, roots % each], np.full(len(roots), 1 / count), roots)


@lru_cache(maxsize=16)
def _cubes(dim: int, count: int) -> Array:
    """The centres of the cubes into which so many steps along each axis divide the unit one, as columns."""
    return np.asarray((np.indices((count,) * dim).reshape(dim, -1) + 0.5) / count)


@lru_cache(maxsize=3)
def _stencil(dim: int) -> Array:
    """The samples around a box, in units of its side.

    Two lie beyond it in every direction, so a slope or a plain jump shows no excess. The lattice is sheared, so that a
    layer along the axes cannot hold two of them by luck.
    """
    if dim == 1:
        return np.array([[-1.03, -0.505, 0.01, 0.507, 1.04]])
    shear = np.array([[1.1, 0.29, 0.1], [-0.29, 1.1, 0.1], [-0.1, -0.29, 1.1]])
    return np.asarray(shear[:dim, :dim] @ lattice(dim) + 0.01)
