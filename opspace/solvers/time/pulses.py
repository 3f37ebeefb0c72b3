"""Pulses of data that are too short for any scan, found as narrow data in space is: from bounds on the callable."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.domain import Domain
from ...domains.simplex import Interval
from ...equations.time import Timed
from ...refinement.narrow.charts import BoundingBox
from ...refinement.narrow.enclosures import Enclosure, NoEnclosure, enclosure, values_at
from ...refinement.narrow.search import peaks_of

_SHORT = 1 / 256  # of the run, the half width from which a scan sees a pulse
_OFFSETS = _SHORT * 2.0 ** np.arange(-32, 1)  # at which a width is measured
_MARKS = np.array([-8, -2, 0, 2, 8])  # in half widths, so that steps meet the top, the flanks and the tails
_QUIET = 0.25  # of its height, the most that the data varies beside a pulse that is not one of many waves
_BESIDE = np.linspace(4, 12, 9)  # in half widths, where that is read
_PLACES = 4  # at which data that also varies in space is followed


def pulse_marks(timed: Timed, region: Domain, duration: float) -> list[float]:
    """Some times in and around each short pulse."""
    marks, line = list[float](), BoundingBox(Interval(0, duration))
    for signal in _signals(timed, region):
        with suppress(NoEnclosure), np.errstate(all="ignore"):
            if (peaks := peaks_of(signal, line)) is None:
                continue
            times, signs, backgrounds, heights = peaks.points[0], peaks.signs, peaks.backgrounds, peaks.heights

            def rises(offsets: Array) -> Array:
                values = values_at(signal, np.clip(times + np.array([offsets, -offsets]), 0, duration)[None])  # noqa: B023
                return np.asarray((signs * values - backgrounds) / heights)  # noqa: B023

            is_out = (rises(duration * _OFFSETS[:, None]) < 0.5).all(axis=0)
            widths = duration * _OFFSETS[is_out.argmax(axis=0)]
            is_lone = (np.ptp(rises(_BESIDE[:, None] * widths), axis=1) < _QUIET).all(axis=0)
            marks += _spread(times, widths, heights, is_out.any(axis=0) & is_lone, marks)
    return [each for each in marks if 0 < each < duration]


def _spread(times: Array, widths: Array, heights: Array, is_pulse: Array, known: list[float]) -> list[float]:
    """The marks of each pulse, from the highest of the points on it."""
    marks = list[float]()
    for place in np.flatnonzero(is_pulse)[np.argsort(-heights[is_pulse])]:
        if not (np.abs(np.array(known + marks) - times[place]) <= 2 * widths[place]).any():
            marks += (times[place] + widths[place] * _MARKS).tolist()
    return marks


def _signals(timed: Timed, region: Domain) -> Iterator[Callable[[Any], Any]]:
    """Functions of the time alone: the data at a few places, and its greatest and least value anywhere."""
    if not timed.takes_coordinates:
        yield timed.function
        return
    coordinates = region.space.quadrature(2).coordinates
    if not coordinates[0].size:  # as on a process that has none of the facets
        return
    points = np.reshape(coordinates, (len(coordinates), -1))
    low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
    if region.dim:  # the points of a rule stay off the boundary
        low, high = low - (high - low) / 8, high + (high - low) / 8
    for sign in 1, -1:
        yield _envelope(timed.function, sign, low, high)
    for point in points.T[:: -(-points.shape[1] // _PLACES)].tolist():
        yield _envelope(timed.function, 1, np.array(point)[:, None], None)


def _envelope(function: Callable[..., Any], sign: int, low: Array, high: Array | None) -> Callable[[Enclosure], Any]:
    """The greatest value of a function times a sign, in a box; without a `high` corner, its value at a point."""

    def bounds(times: Enclosure) -> Enclosure:
        first, last = (
            np.array(np.broadcast_arrays(time, *corner[:, 0]))
            for time, corner in zip(times.bounds, (low, low if high is None else high), strict=True)
        )
        least, most = enclosure(function, first, last)
        greatest = most if sign > 0 else -least
        return times.with_bounds((least, most) if high is None else (greatest, greatest))

    return bounds
