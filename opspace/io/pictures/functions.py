"""Choosing the picture of a function, and moving pictures of many."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arguments import as_switch
from ...errors import InvalidValueError
from ...extras import require
from ..subdivision import Series
from . import scalars, vectors
from .axes import axes_for
from .view import PARTS, Colours, View, as_plane

_KINDS = "contour", "surface", "quiver", "stream"


class Picture(NamedTuple):
    """A view, and what draws it."""

    view: View
    painter: Callable[..., Any]

    @staticmethod
    def of(series: Series, kind: Any, plane: Any, displacement: Series | None, part: Any) -> "Picture":
        """From the arguments of `plot`."""
        for name, value, allowed in ("kind", kind, _KINDS), ("part", part, tuple(PARTS)):
            if not (value is None or (isinstance(value, str) and value in allowed)):
                raise InvalidValueError(f"{name} must be one of {allowed}, or None, not {value!r:.80}")
        domain = series.space.domain
        plane = None if plane is None else as_plane(plane, domain.dim)
        is_plane, shown = plane is not None or domain.dim == domain.ambient_dim == 2, domain.ambient_dim - bool(plane)
        view = View(series, plane, displacement, part, is_plane and kind == "surface")
        if kind in ("quiver", "stream") and (series.shape != (domain.ambient_dim,) or shown == 1):
            raise InvalidValueError(f"kind={kind!r} needs a vector field in the plane or in space, such as a gradient")
        if (kind in ("contour", "stream") and not is_plane) or (kind == "surface" and domain.dim < 2):
            raise InvalidValueError(f"kind={kind!r} needs a domain in the plane, or a slice of a solid; not {domain!r}")
        if kind == "stream" and displacement:
            raise InvalidValueError("streamlines cannot be drawn on a deformed shape")
        if kind in ("quiver", "stream"):
            return Picture(view, vectors.arrows if kind == "quiver" else vectors.streamlines)
        if shown == 3 or view.is_raised:
            return Picture(view, scalars.shaded)
        return Picture(view, scalars.curve if shown == 1 else scalars.contours if is_plane else scalars.coloured_lines)

    def axes(self, ax: Any) -> Any:
        """The given ones or new ones, with their labels."""
        view = self.view
        ax = axes_for(ax, "".join("xyz"[axis] for axis in view.axes) + " " * view.is_raised)
        if view.plane:
            ax.set_title(f"{'xyz'[view.plane[0]]} = {view.plane[1]:g}")
        return ax

    def draw(
        self, ax: Any, colorbar: Any, options: dict[str, Any], limits: tuple[float, float, str] | None = None
    ) -> Any:
        """`limits` takes the place of the view's own."""
        has_bar, options = as_switch(colorbar, "colorbar"), dict(options)
        if self.painter is scalars.curve:
            scalars.curve(ax := self.axes(ax), self.view, options)
            return ax
        colours = Colours.taken_from(options, *(limits or self.view.limits), self.view.part)
        mapped = self.painter(ax := self.axes(ax), self.view, colours, options)
        if has_bar and mapped is not None:
            extend = {} if hasattr(mapped, "levels") else {"extend": colours.extend}
            is_wide = ax.name != "3d" and np.divide(*np.ptp(self.view.points, axis=0) + 1e-300) > 2
            place = {"location": "bottom"} if is_wide else {"pad": 0.1 if ax.name == "3d" else 0.05}
            ax.figure.colorbar(mapped, ax=ax, label=self.view.label, **extend, **place)
        return ax


def animation(
    pictures: Sequence[Picture], titles: Sequence[str], ax: Any, interval: float, colorbar: Any, options: dict[str, Any]
) -> Any:
    """All the frames have one scale of colours, and the same axes."""
    lows, highs, extends = zip(*(picture.view.limits for picture in pictures), strict=True)
    limits = min(lows), max(highs), extends[0] if len(set(extends)) == 1 else "neither"
    ax = pictures[0].axes(ax)
    kept = set(ax.get_children())
    pictures[0].draw(ax, colorbar, options, limits)
    corners = np.vstack([extreme(picture.view.points, axis=0) for picture in pictures for extreme in (np.min, np.max)])
    ranges = list(zip(corners.min(axis=0), corners.max(axis=0), strict=True))
    if pictures[0].view.is_raised or len(ranges) == 1:
        margin = 0.05 * (limits[1] - limits[0]) or 1
        ranges.append((options.get("vmin", limits[0] - margin), options.get("vmax", limits[1] + margin)))

    def frame(number: int) -> None:
        for artist in set(ax.get_children()) - kept:
            artist.remove()
        ax.set_prop_cycle(None)
        pictures[number].draw(ax, False, options, limits)
        ax.set(title=titles[number], **{f"{name}lim": own for name, own in zip("xyz", ranges, strict=False)})

    movie = require("matplotlib.animation").FuncAnimation(ax.figure, frame, len(pictures), interval=interval)
    movie._repr_html_ = movie.to_jshtml  # so that a notebook plays it
    return movie
