"""Axes, and the collections of lines and polygons that are put on them."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InvalidTypeError
from ...extras import require


def axes_for(ax: Any, names: str) -> Any:
    """The given axes or new ones, with a label for each coordinate."""
    solid = len(names) == 3
    if ax is None:
        ax = require("matplotlib.pyplot").figure(layout="constrained").add_subplot(projection="3d" if solid else None)
        if solid:
            ax.view_init(elev=25, azim=30)  # the default looks along a face of the reference tetrahedron
    elif not isinstance(ax, require("matplotlib.axes").Axes) or (ax.name == "3d") != solid:
        needed = 'axes with projection="3d"; on flat axes, draw a slice' if solid else "flat matplotlib axes"
        raise InvalidTypeError(f"this plot needs {needed}")
    ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    return ax


def collection_of(corners: Array, **options: Any) -> Any:
    """Of segments or polygons, in the plane or in space."""
    is_line = corners.shape[1] == 2 or "colors" in options
    if corners.shape[2] == 3:
        solids = require("mpl_toolkits.mplot3d.art3d")
        return (solids.Line3DCollection if is_line else solids.Poly3DCollection)(corners, **options)
    collections = require("matplotlib.collections")
    return (collections.LineCollection if is_line else collections.PolyCollection)(corners, **options)


def add(ax: Any, collection: Any, points: Array) -> None:
    """Put a collection on the axes, and make room for these points."""
    if ax.name == "3d":
        ax.add_collection3d(collection)
        ax.auto_scale_xyz(*points.T, had_data=False)
        ax.locator_params(nbins=4)  # more labels would run together
    else:
        ax.add_collection(collection)
        ax.autoscale_view()
    ax.set_aspect(aspect_of(points))


def aspect_of(points: Array) -> str:
    """True to scale, unless that would leave a sliver."""
    extent = np.ptp(points, axis=0)
    return "equal" if extent.max() <= 20 * extent.min() else "auto"


def with_defaults(options: dict[str, Any], artist: str, **defaults: Any) -> dict[str, Any]:
    """The options under their full names, so that `ls` takes the place of a default `linestyle`."""
    module, name = artist.split(".")
    kind = getattr(require(f"matplotlib.{module}"), name)
    return defaults | dict(require("matplotlib.cbook").normalize_kwargs(options, kind))
