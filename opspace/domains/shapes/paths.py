"""Smooth curves in the complex plane as piecewise Chebyshev series, and the edges that are parts of them."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ...arguments import format_point
from ...arrays import EPSILON, Array
from ...errors import DomainError

_NODES = chebyshev.chebpts2(29)
_TRANSFORM = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TAIL = 6  # the last terms, which must be rounding
_MOST_PANELS = 2000
_SAMPLES_PER_PANEL = 16  # a panel that is resolved turns by a few right angles at most


@dataclass(frozen=True, eq=False)
class Path:
    """`series[:, i]` holds between `breaks[i]` and the next. One that `is_periodic` goes on beyond its ends."""

    breaks: Array
    series: Array
    is_periodic: bool = False

    @staticmethod
    def line(start: complex, end: complex) -> "Path":
        """From t = 0 to 1."""
        return Path(np.array([0.0, 1.0]), np.array([[start + end], [end - start]]) / 2)

    @staticmethod
    def ellipse(centre: complex, first: complex, second: complex) -> "Path":
        """centre + first cos(t) + second sin(t)."""
        breaks = np.linspace(0, 2 * np.pi, 5)
        angles = breaks[:-1] + np.pi / 4 * (1 + _NODES[:, None])
        series = (_TRANSFORM @ (first * np.cos(angles) + second * np.sin(angles)))[:16]
        series[0] += centre
        return Path(breaks, series, is_periodic=True)

    @property
    def is_straight(self) -> bool:
        return self.series.shape == (2, 1)

    def __call__(self, t: Any, derivative: bool = False) -> Array:
        """The points, or the velocities."""
        return self._alone(np.array(0), np.asarray(t, dtype=float), derivative)

    @cached_property
    def velocity(self) -> Array:
        """The series of the derivative."""
        return np.asarray(chebyshev.chebder(self.series) * 2 / np.diff(self.breaks))

    @cached_property
    def _alone(self) -> "Paths":
        return Paths([self])


class Paths:
    """Several paths with their panels in one table, so that points on any of them are found at once."""

    def __init__(self, given: Sequence[Path]) -> None:
        paths = {path: place for place, path in enumerate(dict.fromkeys(given))}  # many edges may be cut from one
        self._places = np.array([paths[path] for path in given])
        counts = np.array([len(path.breaks) - 1 for path in paths])
        self._periods = np.array([path.breaks[-1] if path.is_periodic else 0 for path in paths])
        self._lows = np.concatenate([path.breaks[:-1] for path in paths])
        self._highs = np.concatenate([path.breaks[1:] for path in paths])
        self._firsts = np.cumsum(counts) - counts
        self._keys = np.repeat(np.arange(len(paths)), counts) + 1j * self._lows  # they sort by path, and then by t
        self._series = np.zeros((2, max(len(path.series) for path in paths), counts.sum()), dtype=complex)
        for path, first, count in zip(paths, self._firsts, counts, strict=True):
            for table, series in zip(self._series, (path.series, path.velocity), strict=True):
                table[: len(series), first : first + count] = series

    def __call__(self, which: Array, t: Array, derivative: bool = False) -> Array:
        """The points, or the velocities, of the paths at these places among those given."""
        which = self._places[which]
        t = np.mod(t, self._periods[which], out=t.copy(), where=self._periods[which] != 0)
        panels = np.maximum(np.searchsorted(self._keys, which + 1j * t, "right") - 1, self._firsts[which])
        lows, highs = self._lows[panels], self._highs[panels]
        series = self._series[int(derivative)][:, panels]
        return np.asarray(chebyshev.chebval((2 * t - lows - highs) / (highs - lows), series, tensor=False))


@dataclass(frozen=True, eq=False)
class Edge:
    """A path from t = `start` to a greater `end`, and the names of the regions on its two sides; None is outside.

    Edges with the same `number` are one for `on=`.
    """

    path: Path
    start: float
    end: float
    left: str | None = ""
    right: str | None = None
    names: tuple[str, ...] = ()
    number: int = 0

    def __call__(self, fractions: Any, derivative: bool = False) -> Array:
        """The points, or the velocities, at some fractions of the way."""
        span = self.end - self.start
        return self.path(self.start + np.asarray(fractions) * span, derivative) * (span if derivative else 1)

    @cached_property
    def fractions(self) -> Array:
        """Of points so close that it is all but straight between them."""
        if self.path.is_straight:
            return np.array([0.0, 1.0])
        breaks = self.path.breaks
        marks = np.concatenate([breaks, breaks + breaks[-1]]) if self.path.is_periodic else breaks
        inner = (marks[(marks > self.start) & (marks < self.end)] - self.start) / (self.end - self.start)
        knots = np.unique(np.concatenate([[0, 1], inner[(inner > 1e-6) & (inner < 1 - 1e-6)]]))
        fractions = np.interp(
            np.arange(len(knots) * _SAMPLES_PER_PANEL - _SAMPLES_PER_PANEL + 1) / _SAMPLES_PER_PANEL,
            range(len(knots)),
            knots,
        )
        for _ in range(24):  # the tip of a thin ellipse turns fast
            slopes = self(fractions, derivative=True)
            if not (is_wide := np.abs(np.angle(slopes[1:] * slopes[:-1].conj())) > 0.2).any():
                break
            fractions = np.union1d(fractions, (fractions[1:] + fractions[:-1])[is_wide] / 2)
        return fractions

    @property
    def cusps(self) -> Array:
        """The points at which it turns back."""
        slopes = self(self.fractions[1:-1], derivative=True)
        return np.asarray(self.points[1:-2][(slopes[1:] * slopes[:-1].conj()).real <= 0])

    @cached_property
    def points(self) -> Array:
        """Those at the `fractions`."""
        return self(self.fractions)

    def relabelled(self, **labels: Any) -> "Edge":
        """With other sides, names or number. The `points` are not found again."""
        edge = copy(self)
        vars(edge).update(labels)
        return edge


def written(point: Any, size: float | None = None) -> str:
    """A point of the complex plane, as a message gives it."""
    return format_point(np.array([point.real, point.imag]), size)


def fitted(function: Callable[[Array], Array], start: float, end: float) -> list[Path]:
    """A path for each stretch on which a function is smooth. Each panel is about as long as can be resolved."""
    rough = function(np.linspace(start, end, 257))
    noise = (
        4
        * EPSILON
        * (np.abs(rough).max() + 256 * np.abs(np.diff(rough)).max() * max(abs(start), abs(end)) / (end - start) / 8)
    )

    def series_on(low: float, high: float) -> Array | None:
        series = _TRANSFORM @ function(low + (high - low) * (1 + _NODES) / 2)
        return series if np.abs(series[-_TAIL:]).max() <= noise else None

    paths, breaks, panels, low = [], [start], [], start
    for _ in range(_MOST_PANELS):
        good, bad, is_knot = low, end, False
        if series_on(low, end) is not None:
            good = end
        while good < (middle := (good + bad) / 2) < bad:
            good, bad = (good, middle) if series_on(low, middle) is None else (middle, bad)
            if not is_knot and bad - good < (good - low) / 8:
                if series_on(good - (good - low) / 8, min(bad + (good - low) / 8, end)) is not None:
                    break
                is_knot = True
        if good - low < 1e-9 * (end - start):
            break
        breaks.append(good)
        panels.append(series_on(low, good))
        low = bad if is_knot else good
        if (is_last := end - low < 1e-12 * (end - start)) or is_knot:
            table: Array = np.array(panels).T
            degree = max(int(np.flatnonzero(np.abs(table).max(axis=1) > noise / 2).max(initial=0)), 1)
            paths.append(Path(np.array(breaks), table[: degree + 1]))
            breaks, panels = [low], []
        if is_last:
            return paths
    place = function(np.array([low]))[0]
    raise DomainError(
        f"the curve is not smooth at t = {low:.9g}, which is the point {written(place, np.abs(rough).max())}. It may "
        "have corners, but between those it needs all its derivatives in t"
    )
