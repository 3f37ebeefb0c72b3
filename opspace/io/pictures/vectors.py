"""Pictures of vector fields, in the colours of their magnitude. On a slice they show the components within it."""

from typing import Any

import numpy as np

from ...arrays import Array
from .axes import add, collection_of, with_defaults
from .scalars import outline
from .view import Colours, View

_ARROWS, _ARROWS_IN_SPACE = 500, 700  # about as many as can be told apart
_STREAM_POINTS = 60_000  # matplotlib interpolates linearly between them


def arrows(ax: Any, view: View, colours: Colours, options: dict[str, Any]) -> Any:
    """On a regular grid; on a surface or a curve, at points that are as far apart."""
    colours, (space, coefficients, _) = colours.stepped(options.pop("levels", None)), view.series
    count = _ARROWS if len(view.axes) == 2 else _ARROWS_IN_SPACE
    if space.domain.dim == space.domain.ambient_dim:
        axes, points = _grid(view, count, centred=True)
        inside, values = space.evaluate_inside(coefficients, points)
        points, spacing = points[inside], max(np.ptp(axis) / max(len(axis) - 1, 1) for axis in axes)
    else:
        spacing = (space.domain.measure / count ** (space.domain.dim / 2) * 2) ** (1 / space.domain.dim)
        chosen = _apart(view.cells.points, spacing)
        points, values = view.cells.points[chosen], view.values[chosen]
    vectors, sizes, points = view.of_part(values)[:, view.axes], view.shown(values), view.moved(points)
    longest = float(np.quantile(sizes, 0.97)) or sizes.max() or 1.0  # a few at a singular corner may overlap
    mapping = {"cmap": colours.cmap, "norm": colours.norm}
    if len(view.axes) == 2:
        scale = {"angles": "xy", "scale_units": "xy", "scale": longest / spacing} if "scale" not in options else {}
        style = with_defaults(options, "collections.Collection", pivot="middle", **scale)
        is_plain = "color" in style
        drawn = ax.quiver(*points.T, *vectors.T, *[sizes] * (not is_plain), **style, **({} if is_plain else mapping))
        outline(ax, view, {})
        return None if is_plain else drawn
    vectors = vectors * options.pop("length", spacing) / longest
    drawn = collection_of(
        _arrow_lines(ax, points, vectors), **with_defaults(options, "collections.Collection", linewidth=1), **mapping
    )
    if "color" not in options:
        drawn.set_array(np.tile(sizes, 3))
    add(ax, drawn, view.points)
    if len(view.rim):
        ax.add_collection3d(collection_of(view.rim, color="0.4", linewidth=0.6))
    return None if "color" in options else drawn


def streamlines(ax: Any, view: View, colours: Colours, options: dict[str, Any]) -> Any:
    """In the plane. They end at the boundary."""
    colours, (space, coefficients, _) = colours.stepped(options.pop("levels", None)), view.series
    (x, y), points = _grid(view, _STREAM_POINTS, centred=False)
    inside, found = space.evaluate_inside(coefficients, points)
    fields = np.full((3, len(points)), np.nan)
    fields[:, inside] = *view.of_part(found)[:, view.axes].T, view.shown(found)
    u, v, sizes = np.ma.masked_invalid(fields.reshape(3, len(x), len(y)).mT)
    style = with_defaults(options, "lines.Line2D", linewidth=0.9, arrowsize=0.8, color=sizes)
    style.setdefault("density", 1.6 * (np.array([np.ptp(x), np.ptp(y)]) / max(np.ptp(x), np.ptp(y))) ** 0.4)
    later = {name: style.pop(name) for name in ("alpha", "linestyle", "label") if name in style}
    lines = ax.streamplot(x, y, u, v, cmap=colours.cmap, norm=colours.norm, **style).lines
    lines.set(**later)
    outline(ax, view, {})
    return lines if style["color"] is sizes else None


def _grid(view: View, count: int, centred: bool) -> tuple[list[Array], Array]:
    """The nodes on each axis of the picture, and about `count` points in the box that they span."""
    low, high = view.cells.points.min(axis=0), view.cells.points.max(axis=0)
    extents = (high - low)[view.axes]
    counts = np.round(extents * (count / extents.prod()) ** (1 / len(extents))).clip(3, count // 3).astype(int)
    axes = [
        np.linspace(low[axis], high[axis], 2 * n + 1)[int(centred) :: 2]
        for axis, n in zip(view.axes, counts, strict=True)
    ]
    points = np.tile(low, (int(np.prod([len(axis) for axis in axes])), 1))
    points[:, view.axes] = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1)).T
    return axes, points


def _apart(points: Array, spacing: float) -> Array:
    """In each small box, the point that is nearest to its centre."""
    boxes = np.round(points / spacing)
    order = np.argsort(np.linalg.norm(points / spacing - boxes, axis=1))
    return np.asarray(order[np.unique(boxes[order], axis=0, return_index=True)[1]])


def _arrow_lines(ax: Any, points: Array, vectors: Array) -> Array:
    """The shafts, and then the two barbs, which face the viewer."""
    elevation, azimuth = np.radians([ax.elev, ax.azim])
    across = np.cross(vectors, np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]))
    tips = points + vectors / 2
    tails = [tips - vectors, tips - 0.3 * vectors + 0.15 * across, tips - 0.3 * vectors - 0.15 * across]
    return np.stack([np.vstack(tails), np.tile(tips, (3, 1))], axis=1)
