"""The features of a callable that the samples on given cells would miss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arguments import format_point
from ...arrays import Array
from ...domains.callables import call_on_points
from ...domains.domain import Domain
from ...domains.meshes.cutting.splitting import edge_corners
from ...domains.triangulation import Polytope, unique_rows
from ...errors import OpspaceError
from ..samples import SURVEY_POINTS
from .charts import Charts, charts_of
from .enclosures import NoEnclosure, values_at
from .search import Peaks, peaks_of

FOOT = 0.01
"""Of its height, where a peak ends: a sample on its flank is as good as one on its top."""

_SPACINGS = 4  # the widest gap in the Gauss grids of a survey, in units of the mean gap
_LEAST_SHARE = 1 / 6  # of a cell's edge, the widest gap in its grid at the lowest degree
_QUIET = 0.25  # of its height, the most that the function varies beside a peak that is not one of many waves
_STEPS = 2.0 ** (np.arange(-100, 1) / 3)  # at which a width is measured, to a quarter of itself, down to the least box
_FEW_STEPS = np.append(_STEPS[9:-7:3], _STEPS[-7:])  # enough to compare a width with the whole length
_BESIDE = 3.0 ** np.linspace(0, 1, 16)  # in units of its width, where the function beside a peak is read
_NEARBY = 1 / 32  # of the domain; a thin ridge may run further than this from a peak, and need cells of its own
_MOST_POINTS = 512  # on the features of one callable; a long, thin one gives any number


@dataclass(frozen=True)
class Features:
    """Narrow `peaks` of a function on a `region`, which is a domain or a part of its boundary."""

    function: Callable[..., Any]
    region: Domain
    charts: Charts
    peaks: Peaks

    @staticmethod
    def of(function: Callable[..., Any], region: Domain) -> "Features | None":
        """Those that sampling on the cells of a region may miss; None if there are none, or it takes no intervals."""
        try:
            if not (charts := charts_of(region)) or not (peaks := peaks_of(function, charts)):
                return None
            found = Features(function, region, charts, _thinned(peaks.chosen(region.contains(peaks.points.T))))
            found = found and found.chosen(~found._are_flanks())
            found = found and found.hidden_on(region)
            found = found and found.chosen(found._stand_alone())
            found = found and found._centred().hidden_on(region)
            return (found and found.chosen(found.are_shown_by(function))) or None
        except (NoEnclosure, OpspaceError):  # sampling reports whatever is wrong with the callable
            return None

    def __len__(self) -> int:
        return len(self.peaks.signs)

    @property
    def place(self) -> str:
        """That of the highest, for a message."""
        point = self.peaks.points[:, self.peaks.heights.argmax()]
        return format_point(point, float((self.charts.high - self.charts.low).max()), 4)

    def chosen(self, which: Array) -> "Features":
        return replace(self, peaks=self.peaks.chosen(which))

    def are_shown_by(self, function: Callable[..., Any]) -> Array:
        """Which of the peaks a function has, by its values at their points."""
        points, signs, backgrounds, heights, _ = self.peaks
        values = call_on_points(function, list(points), finite=False).real
        return np.asarray(np.abs(signs * values - backgrounds - heights) < heights / 2)

    def hidden_on(self, region: Domain) -> "Features":
        """Those that are thinner than the gaps between the samples of their cell, along one of the edges of that."""
        gaps, to_corners = self._frames(region)
        is_hidden = (self._reaches(gaps, _FEW_STEPS).sum(axis=0) < 1).any(axis=0)
        if to_corners is not None and is_hidden.any():  # one that fills its cell is seen, however near to its tip
            is_hidden &= (self.rises(0.9 * to_corners[:, :, None] * _FEW_STEPS[:, None]) < FOOT).any(axis=(0, 1))
        return self.chosen(is_hidden)

    def rises(self, offsets: Array) -> Array:
        """The function above the background of each peak, relative to its height, at offsets from its point.

        The first axis of those is that of the coordinates, and the last that of the peaks.
        """
        points, signs, backgrounds, heights, _ = self.peaks
        moved = np.clip(np.moveaxis(offsets, 0, -1) + points.T, self.charts.low.T, self.charts.high.T)
        with np.errstate(all="ignore"):
            rises = (signs * values_at(self.function, np.moveaxis(moved, -1, 0)) - backgrounds) / heights
        return np.nan_to_num(rises, posinf=1, neginf=0)

    def _reaches(self, vectors: Array, steps: Array = _STEPS) -> Array:
        """How far each peak extends along some vectors, and against them, as a share of their length."""
        is_off = self.rises(np.stack([vectors, -vectors], axis=1)[..., None, :] * steps[:, None]) < FOOT
        return np.asarray(np.where(is_off, steps[:, None], 1).min(axis=-2))

    def _centred(self) -> "Features":
        """With the points moved to the middle of their chords. At its rim, even a broad feature is thin."""
        found = self
        for vectors in 2 * [*np.moveaxis(_SPACINGS * self._frames(self.region)[0], 1, 0)]:
            ahead, behind = found._reaches(vectors)
            moves, peaks = vectors * (ahead - behind) / 2, found.peaks
            rises = found.rises(moves)
            is_moved = (rises > 0.5) & self.region.contains((peaks.points + moves).T)
            heights = peaks.heights * np.where(is_moved, rises, 1)
            found = replace(found, peaks=peaks._replace(points=peaks.points + moves * is_moved, heights=heights))
        return found

    def _are_flanks(self) -> Array:
        """Whether the function only rises from each to a far higher peak nearby, whose cells will see it too."""
        points, signs, _, heights, _ = self.peaks
        distances = (
            np.abs(points[:, :, None] - points[:, None]) / (self.charts.high - self.charts.low)[..., None]
        ).max(axis=0)
        tops = np.where((distances < _NEARBY) & (signs[:, None] == signs), heights, 0).argmax(axis=1)
        path = self.rises((points[:, tops] - points)[:, None] * _FEW_STEPS[:, None])
        return np.asarray((heights < FOOT * heights[tops]) & (np.diff(path, axis=0) >= 0).all(axis=0))

    def _stand_alone(self) -> Array:
        """Whether the function is quiet beside each, or a gap away. Sampling sees a train of waves, however short."""
        gaps = self._frames(self.region)[0]
        widths = self._reaches(gaps).sum(axis=0)
        offsets = np.stack([gaps * widths, -gaps * widths, gaps, -gaps], axis=1)[..., None, :] * _BESIDE[:, None]
        ends = np.moveaxis(offsets[..., -1, :], 0, -1) + self.peaks.points.T
        is_inside = ((ends >= self.charts.low.T) & (ends <= self.charts.high.T)).all(axis=-1)
        is_quiet = is_inside & (np.ptp(self.rises(offsets), axis=-2) < _QUIET)
        return np.asarray((is_quiet & (widths < 1)).any(axis=(0, 1)))

    def _frames(self, region: Domain) -> tuple[Array, Array | None]:
        """The widest gap between samples, as a vector along each edge of a point's cell; and those to its corners."""
        points, gap = self.peaks.points, _SPACINGS / SURVEY_POINTS[region.dim] ** (1 / region.dim)
        if not isinstance(region, Polytope):
            return np.diagflat(gap * (self.charts.high - self.charts.low))[:, :, None] + 0 * points[0], None
        mesh = region.triangulation
        cells = mesh.locate(points.T)[0]
        corners = mesh.points_at(cells[:, None].repeat(mesh.dim + 1, 1), np.eye(mesh.dim + 1))
        edges = np.diff(corners[:, edge_corners(mesh.dim)], axis=2)[:, :, 0].T
        # The survey shares its points by measure, and an edge is about this long beside the whole domain.
        lengths = mesh.dim**0.5 * (mesh.measures[cells] / mesh.measures.sum()) ** (1 / mesh.dim)
        return edges * np.minimum(gap / lengths, _LEAST_SHARE), corners.T - points[:, None]


def _thinned(peaks: Peaks) -> Peaks:
    """Of too many peaks, the highest in each box of a grid. So a lone one stays, however many lie elsewhere."""
    if len(peaks.signs) <= _MOST_POINTS:
        return peaks
    peaks, side = peaks.chosen(np.argsort(-peaks.heights, kind="stable")), np.ptp(peaks.points) / _MOST_POINTS
    while len(peaks.signs) > _MOST_POINTS:
        boxes = unique_rows(((peaks.points.T - peaks.points.min(axis=1)) / (side or 1)).astype(int))[1]
        peaks, side = peaks.chosen(np.sort(np.unique(boxes, return_index=True)[1])), 2 * side
    return peaks
