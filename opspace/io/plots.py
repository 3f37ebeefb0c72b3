"""Pictures of functions, coefficients, meshes and matrices. Each returns its matplotlib axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arguments import as_real
from ..arrays import Array
from ..domains.cells import Boundary
from ..domains.domain import Domain
from ..domains.meshes.mesh import Mesh
from ..domains.solids import Solid
from ..domains.triangulation import Polytope, Triangulation, find_rows
from ..errors import InvalidTypeError, InvalidValueError
from ..extras import draw, require
from ..linalg.banded import BandedBlockBandedMatrix
from ..spaces.piecewise.restriction import restriction_step
from ..spaces.space import Space
from .subdivision import Sampled, at_points, oriented, sampled, sliced

# These are round numbers, which trade the detail of a picture against the time to draw it and the room to read it.
_POINTS = 250_000  # 500 by 500, about one for each pixel of a figure of the default size
_SURFACE_POINTS = 20_000  # matplotlib sorts and draws each triangle in space by itself
_SLICE_POINTS = 20_000  # they lie on no grid of the solid, so each is evaluated by itself
_LEVELS = 24  # enough to look smooth, and few enough to tell apart
_SPIKE = 0.005  # the width, relative to the picture, of a feature that cannot be seen
_MOST_LABELS = 12  # the palette has ten colours, so a much longer legend would tell nothing
_MOST_BLOCK_LINES = 40  # with more, the lines between the small blocks run together


def plot_function(space: Space, coefficients: Array, ax: Any, plane: Any, options: dict[str, Any]) -> Any:
    """A curve, filled contours, or a coloured surface or slice."""
    domain = space.domain
    if plane is not None:
        axis, level = _as_plane(plane, domain.dim)
        data = sliced(space, coefficients, axis, level, _SLICE_POINTS)
        ax = _contours(
            _axes(ax, "xyz".replace("xyz"[axis], "")), data._replace(points=np.delete(data.points, axis, 1)), options
        )
        ax.set_title(f"{'xyz'[axis]} = {level:g}")
        return ax
    if domain.ambient_dim == 1:
        return _curves(_axes(ax, "x"), sampled(space, coefficients, _POINTS), options)
    if domain.ambient_dim == 2:
        data = sampled(space, coefficients, _POINTS)
        return (_contours if domain.dim == 2 else _coloured_cells)(_axes(ax, "xy"), data, options)
    return _coloured_cells(_axes(ax, "xyz"), _surface(space, coefficients), options)


def plot_spectrum(spectrum: Array, ax: Any, options: dict[str, Any]) -> Any:
    """The size of each degree, on a logarithmic scale."""
    ax = _axes(ax, "")
    ax.plot(np.where(spectrum > 0, spectrum, np.nan), **({"marker": ".", "linestyle": "none"} | options))
    ax.set(xlabel="degree", ylabel="root mean square of the terms", yscale="log" if spectrum.any() else "linear")
    return ax


@draw.register((Polytope, Solid))
def _draw_domain(domain: Polytope | Solid, ax: Any) -> Any:
    cells, dim = domain.triangulation, domain.ambient_dim
    ax = _axes(ax, "xyz"[:dim])
    if dim == 1:
        ax.plot(cells.points[:, 0], 0 * cells.points[:, 0], "o-")
        return ax
    boundaries, regions = (domain.boundaries, domain.regions) if isinstance(domain, Mesh) else ({}, {})
    shown = cells.cells if domain.dim <= 2 else cells.facets
    # Smaller parts are drawn over larger ones, which often contain them.
    named = {name: shown[numbers] for name, numbers in regions.items()} if dim == 2 else {}
    parts = sorted(named.items(), key=lambda item: -len(item[1])) + sorted(
        boundaries.items(), key=lambda item: -len(item[1])
    )
    palette, handles = require("matplotlib").colormaps["tab10"], []
    colours, lines = np.full((len(shown), 4), (0.93, 0.93, 0.93, 1.0)), []
    for number, (name, simplices) in enumerate(parts):
        colour = np.array(palette(number % 10))
        if simplices.shape[1] == shown.shape[1]:
            colour = 0.55 + 0.45 * colour
            colours[find_rows(shown, simplices)] = colour
        else:
            lines.append(_collection(cells.points[simplices], colors=[colour], linewidths=2.5))
        handles.append(require("matplotlib.patches").Patch(color=colour, label=name.replace("$", r"\$")))
    for collection in _collection(cells.points[shown], facecolors=colours, edgecolors="0.25", linewidths=0.4), *lines:
        _add(ax, collection, cells.points)
    if 0 < len(handles) <= _MOST_LABELS:
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02 + 0.1 * (dim == 3), 1), frameon=False)
    return ax


@draw.register(Domain)
def _draw_curved(domain: Domain, ax: Any) -> Any:
    data, ax = (
        sampled(domain.space, np.zeros(domain.space.dimension(0)), _POINTS),
        _axes(ax, "xyz"[: domain.ambient_dim]),
    )
    style = {"facecolors": "0.85", "edgecolors": "0.75" if domain.ambient_dim == 3 else "0.85", "linewidths": 0.3}
    _add(
        ax, _collection(data.points[data.simplices], **(style if domain.dim == 2 else {"colors": "0.25"})), data.points
    )
    return ax


@draw.register(BandedBlockBandedMatrix)
def _spy(matrix: BandedBlockBandedMatrix, ax: Any) -> Any:
    ax, (rows, columns) = _axes(ax, ""), matrix.shape
    ax.spy(matrix.tocsr(), markersize=float(np.clip(200 / max(rows, columns), 0.3, 8)), markeredgewidth=0)
    for lattice, line in (matrix.rows, ax.axhline), (matrix.columns, ax.axvline):
        if lattice.dim > 1 and lattice.degree <= _MOST_BLOCK_LINES:
            for degree in range(1, lattice.degree + 1):
                line(lattice.start(degree) - 0.5, color="0.85", linewidth=0.5, zorder=0)
    return ax


def _axes(ax: Any, names: str) -> Any:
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


def _as_plane(plane: Any, dim: int) -> tuple[int, float]:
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


def _surface(space: Space, coefficients: Array) -> Sampled:
    """The function on the boundary of a solid, or on a surface."""
    domain = space.domain
    if space.components:
        parts = [_surface(space.components[0], column) for column in coefficients.reshape(-1, len(space.components)).T]
        return parts[0]._replace(values=np.column_stack([part.values for part in parts]))
    if domain.dim < 3:
        return sampled(space, coefficients, _SURFACE_POINTS)
    assert isinstance(domain, Polytope | Solid)
    cells = domain.triangulation
    if isinstance(domain, Polytope) and space.extra_degree is not None:
        boundary = Boundary.of_facets(domain, np.arange(len(cells.facets)))
        if (step := restriction_step(space, boundary)) and step.apply:
            return sampled(boundary.space, step.apply(coefficients), _SURFACE_POINTS)
    return at_points(space, coefficients, Triangulation(cells.points, cells.facets), _SURFACE_POINTS)


def _shown(values: Array) -> tuple[Array, str]:
    """One real number for each point, and what it is."""
    if values.ndim > 1:
        return np.linalg.norm(values, axis=1), "magnitude"
    return values.real, "real part" * np.iscomplexobj(values)


def _curves(ax: Any, data: Sampled, options: dict[str, Any]) -> Any:
    style = {} if data.simplices.shape[1] > 1 else {"marker": "o", "linestyle": "none"}
    middles = np.zeros(len(data.points))  # they tell the two sides of a jump apart
    middles[data.simplices] = data.points[data.simplices, 0].mean(axis=1, keepdims=True)
    order = np.lexsort((data.points[:, 0], middles))
    x, values = data.points[order, 0], data.values[order]
    if np.iscomplexobj(values):
        for name, part in ("real part", values.real), ("imaginary part", values.imag):
            ax.plot(x, part, **(style | {"label": name} | options))
        ax.legend()
    else:
        ax.plot(x, values, **(style | options))
    return ax


def _contours(ax: Any, data: Sampled, options: dict[str, Any]) -> Any:
    values, label = _shown(data.values)
    finite = np.isfinite(values)
    low, high, extend = _colour_range(data, values)
    if high - low <= 1e-12 * max(abs(low), abs(high)):  # do not draw the contours of rounding
        values, low, high = np.full_like(values, low), low - (abs(low) or 1) / 2, low + (abs(low) or 1) / 2
    levels = require("matplotlib.ticker").MaxNLocator(_LEVELS).tick_values(low, high)
    values = np.where(finite, values, low)
    if extend == "neither" and not options.keys() & {"levels", "norm", "locator"}:
        # A boundary value that sits on the first or last level must not fall off it by rounding.
        values = np.clip(values, levels[0] + 1e-9 * (high - low), levels[-1] - 1e-9 * (high - low))
    triangles = oriented(data.points, data.simplices[finite[data.simplices].all(axis=1)])
    filled = ax.tricontourf(*data.points.T, triangles, values, **({"levels": levels, "extend": extend} | options))
    ax.figure.colorbar(filled, ax=ax, label=label)
    ax.set_aspect(_aspect(data.points))
    return ax


def _coloured_cells(ax: Any, data: Sampled, options: dict[str, Any]) -> Any:
    values, label = _shown(data.values)
    style = {"linewidths": 4} if data.simplices.shape[1] == 2 else {"linewidths": 0, "antialiased": False}
    collection = _collection(data.points[data.simplices], **(style | options))
    collection.set_array(values[data.simplices].mean(axis=1))
    low, high, extend = _colour_range(data, values)
    if not options.keys() & {"norm", "clim"}:
        collection.set_clim(low, high)
    _add(ax, collection, data.points)
    ax.figure.colorbar(collection, ax=ax, label=label, extend=extend, pad=0.1 if ax.name == "3d" else 0.05)
    return ax


def _colour_range(data: Sampled, values: Array) -> tuple[float, float, str]:
    """The least and greatest value, less a spike too small to see, such as a gradient has at a corner."""
    corners = values[data.simplices]
    shown = np.isfinite(corners).all(axis=1)
    sizes = np.repeat(Triangulation(data.points, data.simplices[shown]).measures, corners.shape[1])
    corners, invisible = corners[shown].ravel(), _SPIKE ** (data.simplices.shape[1] - 1)
    low, high = np.quantile(corners, [invisible, 1 - invisible], weights=sizes, method="inverted_cdf")
    below, above = (bool(gap > 3 * (high - low) > 0) for gap in (low - corners.min(), corners.max() - high))
    extend = (("neither", "max"), ("min", "both"))[below][above]
    return float(low if below else corners.min()), float(high if above else corners.max()), extend


def _collection(corners: Array, **options: Any) -> Any:
    if corners.shape[2] == 3:
        solids = require("mpl_toolkits.mplot3d.art3d")
        return (solids.Line3DCollection if corners.shape[1] == 2 else solids.Poly3DCollection)(corners, **options)
    collections = require("matplotlib.collections")
    return (collections.LineCollection if corners.shape[1] == 2 else collections.PolyCollection)(corners, **options)


def _add(ax: Any, collection: Any, points: Array) -> None:
    if ax.name == "3d":
        ax.add_collection3d(collection)
        ax.auto_scale_xyz(*points.T, had_data=False)
        ax.locator_params(nbins=4)  # more labels would run together
    else:
        ax.add_collection(collection)
        ax.autoscale_view()
    ax.set_aspect(_aspect(points))


def _aspect(points: Array) -> str:
    extent = np.ptp(points, axis=0)
    return "equal" if extent.max() <= 20 * extent.min() else "auto"
