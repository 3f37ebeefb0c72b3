"""What a picture shows of a function: a surface or a plane, one real number at each point, and its colours."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arguments import as_real
from ...arrays import Array
from ...domains.triangulation import Triangulation
from ...errors import InvalidValueError
from ...extras import require
from ..subdivision import Detail, Series, Subdivision, sliced, subdivided, surface_of

# These are round numbers, which trade the detail of a picture against the time to draw it and the room to read it.
_POINTS = 250_000  # 500 by 500, about one for each pixel of a figure of the default size
_SURFACE_POINTS = 25_000  # matplotlib sorts and draws each triangle in space by itself
_SLICE_POINTS = 20_000  # they lie on no grid of the solid, so each is evaluated by itself
_SMOOTH_POINTS = 16_000  # a triangle has one colour, and with so many no facets show
_SPIKE = 0.005  # the width, relative to the picture, of a feature that cannot be seen
_OTHER_SIGN = 0.01  # of the largest value: less of the other sign is taken for an error of approximation

PARTS = {
    "real": ("real part", np.real),
    "imag": ("imaginary part", np.imag),
    "abs": ("modulus", np.abs),
    "phase": ("phase", np.angle),
}


@dataclass(frozen=True)
class View:
    """`plane` is an axis and a level. The points are moved by the `displacement`."""

    series: Series
    plane: tuple[int, float] | None
    displacement: Series | None
    part: str | None
    is_raised: bool  # whether a function in the plane is drawn as a height

    @cached_property
    def axes(self) -> list[int]:
        """The coordinates that are shown."""
        return [axis for axis in range(self.series.space.domain.ambient_dim) if not self.plane or axis != self.plane[0]]

    @cached_property
    def cells(self) -> Subdivision:
        domain, degree = self.series.space.domain, max(self.series.degree, (self.displacement or self.series).degree)
        is_flat = domain.dim == len(self.axes) < 3 and not self.is_raised
        detail = Detail(degree, _POINTS) if is_flat else Detail(degree, _SURFACE_POINTS, _SMOOTH_POINTS)
        if domain.dim == 1 and not is_flat:
            detail = Detail(degree, _SURFACE_POINTS, 400)
        if self.plane:
            return sliced(domain, *self.plane, Detail(degree, _SLICE_POINTS, _SMOOTH_POINTS * self.is_raised))
        cells: Subdivision = (surface_of if domain.dim == 3 else subdivided)(domain, detail)
        return cells

    @cached_property
    def points(self) -> Array:
        shift = self.cells.values(self.displacement).real if self.displacement else 0
        return np.asarray((self.cells.points + shift)[:, self.axes])

    @cached_property
    def rim(self) -> Array:
        """The ends of the segments along its edges."""
        ends = self.cells.rim() if self.cells.rim else np.zeros((0, 2, self.cells.points.shape[1]))
        return self.moved(ends.reshape(-1, ends.shape[2])).reshape(-1, 2, len(self.axes))

    def moved(self, points: Array) -> Array:
        """Where points of the domain are shown."""
        if self.displacement and len(points):
            points = points + self.displacement.space.evaluate(self.displacement.coefficients, points).real
        return points[:, self.axes]

    @cached_property
    def values(self) -> Array:
        return self.series.on(self.cells)

    @property
    def label(self) -> str:
        if self.series.shape:
            return "magnitude"
        return PARTS[self.part or "real"][0] if self.part or np.iscomplexobj(self.values) else ""

    def shown(self, values: Array) -> Array:
        """One real number for each point."""
        if values.ndim > 1:
            return np.asarray(
                np.linalg.norm((self.of_part(values) if self.part else values).reshape(len(values), -1), axis=1)
            )
        return self.of_part(values)

    def of_part(self, values: Array) -> Array:
        return np.asarray(PARTS[self.part or "real"][1](values))  # type: ignore[operator]

    @cached_property
    def limits(self) -> tuple[float, float, str]:
        """The least and greatest value, less a spike too small to see, such as a gradient has at a corner."""
        simplices, corners = self.cells.simplices, self.shown(self.values)[self.cells.simplices]
        if len(self.axes) == 1:
            every = self.of_part(self.values) if self.part else np.array([self.values.real, self.values.imag])
            every = every[:1] if np.isrealobj(self.values) and not self.part else every
            return float(every[np.isfinite(every)].min()), float(every[np.isfinite(every)].max()), "neither"
        is_finite = np.isfinite(corners).all(axis=1)
        sizes = np.repeat(Triangulation(self.cells.points, simplices[is_finite]).measures, corners.shape[1])
        corners, invisible = corners[is_finite].ravel(), _SPIKE ** max(simplices.shape[1] - 1, 1)
        low, high = np.quantile(corners, [invisible, 1 - invisible], weights=sizes, method="inverted_cdf")
        below, above = (bool(gap > 3 * (high - low) > 0) for gap in (low - corners.min(), corners.max() - high))
        extend = (("neither", "max"), ("min", "both"))[below][above]
        return float(low if below else corners.min()), float(high if above else corners.max()), extend


@dataclass(frozen=True)
class Colours:
    """`extend` tells at which ends of the scale values lie beyond it. `is_own`: whether the user gave the norm."""

    norm: Any
    cmap: Any
    extend: str
    is_own: bool

    @staticmethod
    def taken_from(options: dict[str, Any], low: float, high: float, extend: str, part: str | None) -> "Colours":
        """Removes their keywords from the options. A field that changes sign gets a map that is centred on zero."""
        colors, (vmin, vmax) = require("matplotlib.colors"), options.pop("clim", None) or (None, None)
        vmin, vmax, norm = options.pop("vmin", vmin), options.pop("vmax", vmax), options.pop("norm", None)
        is_signed = norm is None and min(-low, high) > _OTHER_SIGN * max(-low, high)
        first, last = (-max(-low, high), max(-low, high)) if is_signed and vmin is vmax is None else (low, high)
        if last - first <= 1e-12 * max(abs(first), abs(last)):  # do not draw the pattern of rounding
            first, last = first - 0.49 * (abs(first) or 1), first + 0.51 * (abs(first) or 1)
        first, last = (
            own if given is None else as_real(given, "a limit") for own, given in ((first, vmin), (last, vmax))
        )
        if norm is None and first >= last:
            raise InvalidValueError(f"the scale of colours would run from {first:g} to {last:g}; give vmin and vmax")
        default = "twilight" if part == "phase" else "RdBu_r" if is_signed and np.isclose(-first, last) else None
        below, above = (
            extend in (name, "both") or gap > 1e-9 * (last - first)
            for name, gap in (("min", first - low), ("max", high - last))
        )
        scale = require("matplotlib.cm").ScalarMappable(norm or colors.Normalize(first, last))
        if isinstance(norm, str):
            scale.set_clim(vmin, vmax)
        scale.set_cmap(options.pop("cmap", None) or default)
        extend = options.pop("extend", (("neither", "max"), ("min", "both"))[below][above])
        return Colours(scale.norm, scale.cmap, extend, norm is not None)

    def stepped(self, levels: Any) -> "Colours":
        """With one colour between each two of some levels, or of about so many."""
        if levels is None:
            return self
        edges = self.levels(levels) if np.ndim(levels) == 0 else levels
        return Colours(require("matplotlib.colors").BoundaryNorm(edges, self.cmap.N), self.cmap, self.extend, True)

    def spaced(self, count: int, values: Array) -> Array:
        """Levels that are evenly apart in colour, under any norm."""
        self.norm.autoscale_None(values)
        steps = getattr(self.norm, "boundaries", None)
        return np.asarray(self.norm.inverse(np.linspace(0, 1, count + 1)) if steps is None else steps)

    def levels(self, count: int) -> Array:
        """Round values that cover the scale."""
        return np.asarray(require("matplotlib.ticker").MaxNLocator(count).tick_values(self.norm.vmin, self.norm.vmax))


def as_plane(plane: Any, dim: int) -> tuple[int, float]:
    """The axis and the level of the `slice` that a user gave."""
    pairs = list(plane.items()) if isinstance(plane, Mapping) else [plane]
    if (
        dim != 3
        or len(pairs) != 1
        or not isinstance(pairs[0], tuple | list)
        or len(pairs[0]) != 2
        or pairs[0][0] not in ("x", "y", "z")
    ):
        raise InvalidValueError(
            f'slice= cuts a function on a solid, as in slice=("z", 0.25); it cannot be {plane!r} here'
        )
    return "xyz".index(pairs[0][0]), as_real(pairs[0][1], "the level of a slice")
