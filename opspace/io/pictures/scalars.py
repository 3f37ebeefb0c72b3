"""Pictures of one number at each point. Each draws on given axes, and gives what a colour bar is to explain."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...extras import require
from ..subdivision import oriented
from .axes import add, aspect_of, collection_of, with_defaults
from .view import Colours, View

_LEVELS = 24  # enough to look smooth, and few enough to tell apart
_AMBIENT = 0.6  # the brightness of a face that the light grazes: faces part, and colours can still be read
_RIM = 0.15, 0.15, 0.15, 1.0


def curve(ax: Any, view: View, options: dict[str, Any]) -> None:
    """The limits of the colours are here those of the vertical axis."""
    cells, values = view.cells, view.values
    limits = [options.pop(name, None) for name in ("vmin", "vmax", "cmap", "norm", "levels")][:2]
    style = {} if cells.simplices.shape[1] > 1 else {"marker": "o", "linestyle": "none"}
    middles = np.zeros(len(cells.points))  # they tell the two sides of a jump apart
    middles[cells.simplices] = cells.points[cells.simplices, 0].mean(axis=1, keepdims=True)
    order = np.lexsort((cells.points[:, 0], middles))
    is_complex = np.iscomplexobj(values) and not view.part
    parts = {"real part": values.real, "imaginary part": values.imag} if is_complex else {"": view.of_part(values)}
    for name, part in parts.items():
        ax.plot(view.points[order, 0], part[order], **with_defaults(options, "lines.Line2D", label=name, **style))
    if is_complex:
        ax.legend()
    if limits != [None, None]:
        ax.set_ylim(*limits)


def contours(ax: Any, view: View, colours: Colours, options: dict[str, Any]) -> Any:
    """Filled, within the outline of the domain."""
    values, simplices = view.shown(view.values), view.cells.simplices
    is_finite, levels = np.isfinite(values), options.pop("levels", None)
    values, levels = np.where(is_finite, values, view.limits[0]), _LEVELS if levels is None else levels
    if np.ndim(levels) == 0 and colours.is_own and "locator" not in options:
        levels = colours.spaced(levels, values)
        values = values.clip(levels[0] + 1e-9 * (levels[1] - levels[0]), levels[-1] - 1e-9 * (levels[-1] - levels[-2]))
    if np.ndim(levels) == 0 and not colours.is_own and "locator" not in options:
        levels = colours.levels(levels)
        # A boundary value that sits on the first or last level must not fall off it by rounding.
        low, high = levels[[0, -1]] + 1e-9 * np.ptp(levels) * np.array([1, -1])
        values = values.clip(
            -np.inf if colours.extend in ("min", "both") else low, np.inf if colours.extend in ("max", "both") else high
        )
    triangles = oriented(view.points, simplices[is_finite[simplices].all(axis=1)])
    mapping = {} if "colors" in options else {"cmap": colours.cmap, "norm": colours.norm}
    own = {name: options.pop(name) for name in ("colors", "locator", "hatches", "antialiased") if name in options}
    line, options = _line_style(options)
    alpha = options.pop("alpha", None)
    filled = ax.tricontourf(
        *view.points.T, triangles, values, levels=levels, extend=colours.extend, alpha=alpha, **mapping, **own
    )
    filled.set(**options)
    outline(ax, view, line)
    return require("matplotlib.cm").ScalarMappable(colours.norm, colours.cmap) if colours.is_own else filled


def outline(ax: Any, view: View, style: dict[str, Any]) -> None:
    """That of a flat picture."""
    if len(view.rim):
        lines = collection_of(view.rim, **({"color": _RIM, "linewidth": 0.8, "capstyle": "round"} | style))
        ax.add_collection(lines, autolim=False).set_clip_on(False)
    ax.update_datalim(view.points)
    ax.margins(0)
    ax.set_aspect(aspect_of(view.points))


def coloured_lines(ax: Any, view: View, colours: Colours, options: dict[str, Any]) -> Any:
    """A function on the boundary of a plane domain, or on an arc."""
    colours, simplices = colours.stepped(options.pop("levels", None)), view.cells.simplices
    style = with_defaults(options, "collections.Collection", linewidth=4, norm=colours.norm, cmap=colours.cmap)
    lines = collection_of(view.points[simplices], **style)
    lines.set_array(view.shown(view.values)[simplices].mean(axis=1))
    add(ax, lines, view.points)
    return lines


def shaded(ax: Any, view: View, colours: Colours, options: dict[str, Any]) -> Any:
    """A surface in space with its edges, or the graph of a function in the plane."""
    colours, values = colours.stepped(options.pop("levels", None)), view.shown(view.values)
    simplices = view.cells.simplices[np.isfinite(values)[view.cells.simplices].all(axis=1)]
    points, rim = view.points, view.rim
    if view.is_raised:
        points, rim = np.column_stack([points, values.clip(*view.limits[:2])]), np.zeros((0, 2, 3))
    colours.norm.autoscale_None(values[simplices].ravel())
    faces = colours.cmap(colours.norm(values[simplices].mean(axis=1)))
    units = np.ptp(points, axis=0) * [1, 1, 1.5] if view.is_raised else np.ones(3)
    faces[:, :3] *= _brightness(ax, points[simplices] / np.where(units > 0, units, 1))[:, None]
    line, options = _line_style(options)
    # Polygons are drawn in the order of their farthest corners, so an edge that is a little short follows its faces.
    edges = (0.999 * rim + 0.001 * rim[:, ::-1])[:, [0, 1, 1]]
    ink = np.tile(require("matplotlib.colors").to_rgba(line.get("color", _RIM)), (len(edges), 1))
    surface = collection_of(np.vstack([points[simplices], edges]), zsort="max", norm=colours.norm, cmap=colours.cmap)
    # Matplotlib does not sort the widths of lines with their polygons. Lines of a face's own colour hide the seams.
    width = line.get("linewidth", 0.8 if options.get("alpha") is None else 0)
    surface.set(facecolor=np.vstack([faces, ink]), edgecolor=np.vstack([faces, ink]), linewidth=width, **options)
    add(ax, surface, points[simplices.ravel()])
    if view.is_raised:
        extents = np.ptp(points[:, :2], axis=0)
        ax.set_aspect("auto")
        ax.set_box_aspect((*(extents / extents.max()).clip(0.2), 0.6))
    return surface


def _line_style(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options that are for the outline, and the rest."""
    rest = with_defaults(options, "collections.Collection")
    names = {"edgecolor": "color", "color": "color", "linewidth": "linewidth", "linestyle": "linestyle"}
    return {own: rest.pop(name) for name, own in names.items() if name in rest}, rest


def _brightness(ax: Any, corners: Array) -> Array:
    """Lambert's law, for a light above the viewer's left shoulder."""
    elevation, azimuth = np.radians([ax.elev + 25, ax.azim - 25])
    light = np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    sizes = np.linalg.norm(normals, axis=1)
    return np.asarray(_AMBIENT + (1 - _AMBIENT) * np.abs(normals @ light) / np.where(sizes > 0, sizes, 1))
