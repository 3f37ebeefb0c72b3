"""Pictures of domains, of matrices, and of the decay of coefficients."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.domain import Domain
from ...domains.meshes.mesh import Mesh
from ...domains.solids import Solid
from ...domains.triangulation import Polytope, Triangulation, find_rows
from ...extras import draw, require
from ...linalg.banded import BandedBlockBandedMatrix
from ..subdivision import Detail, subdivided, surface_of
from .axes import add, axes_for, collection_of, with_defaults

_MOST_LABELS = 12  # the palette has ten colours, so a much longer legend would tell nothing
_MOST_BLOCK_LINES = 40  # with more, the lines between the small blocks run together


def plot_spectrum(spectrum: Array, ax: Any, options: dict[str, Any]) -> Any:
    """The size of each degree, on a logarithmic scale."""
    ax, style = axes_for(ax, ""), with_defaults(options, "lines.Line2D", marker=".", linestyle="none")
    ax.plot(np.where(spectrum > 0, spectrum, np.nan), **style)
    ax.set(xlabel="degree", ylabel="root mean square of the terms", yscale="log" if spectrum.any() else "linear")
    return ax


@draw.register((Polytope, Solid))
def _draw_domain(domain: Polytope | Solid, ax: Any) -> Any:
    cells, dim = domain.triangulation, domain.ambient_dim
    ax = axes_for(ax, "xyz"[:dim])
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
    outlines = _outlines(cells, shown)
    colours, lines = np.full((len(shown), 4), (0.93, 0.93, 0.93, 1.0)), []
    for number, (name, simplices) in enumerate(parts):
        colour = np.array(palette(number % 10))
        if simplices.shape[1] == shown.shape[1]:
            colour = 0.55 + 0.45 * colour
            colours[find_rows(shown, simplices)] = colour
        else:
            lines.append(collection_of(_outlines(cells, simplices), colors=[colour], linewidths=2.5))
        handles.append(require("matplotlib.patches").Patch(color=colour, label=name.replace("$", r"\$")))
    for collection in collection_of(outlines, facecolors=colours, edgecolors="0.25", linewidths=0.4), *lines:
        add(ax, collection, np.concatenate(outlines))
    if 0 < len(handles) <= _MOST_LABELS:
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02 + 0.1 * (dim == 3), 1), frameon=False)
    return ax


def _outlines(cells: Triangulation, simplices: Array) -> Array:
    """Points along each segment, or around each triangle."""
    if not cells.bend:
        return np.asarray(cells.points[simplices])
    corners, shares = np.eye(simplices.shape[1]), np.linspace(0, 1, 13)[:, None, None]
    weights = np.concatenate(((1 - shares) * corners + shares * np.roll(corners, -1, axis=0)).transpose(1, 0, 2))
    return Triangulation(cells.points, simplices, cells.bend).points_at(np.arange(len(simplices))[:, None], weights)


@draw.register(Domain)
def _draw_curved(domain: Domain, ax: Any) -> Any:
    data = (surface_of if domain.dim == 3 else subdivided)(domain, Detail(0, 0))
    ax = axes_for(ax, "xyz"[: domain.ambient_dim])
    style = {"facecolors": "0.85", "edgecolors": "0.75" if domain.ambient_dim == 3 else "0.85", "linewidths": 0.3}
    add(
        ax, collection_of(data.points[data.simplices], **(style if domain.dim > 1 else {"colors": "0.25"})), data.points
    )
    return ax


@draw.register(BandedBlockBandedMatrix)
def _spy(matrix: BandedBlockBandedMatrix, ax: Any) -> Any:
    ax, (rows, columns) = axes_for(ax, ""), matrix.shape
    ax.spy(matrix.tocsr(), markersize=float(np.clip(200 / max(rows, columns), 0.3, 8)), markeredgewidth=0)
    for lattice, line in (matrix.rows, ax.axhline), (matrix.columns, ax.axvline):
        if lattice.dim > 1 and lattice.degree <= _MOST_BLOCK_LINES:
            for degree in range(1, lattice.degree + 1):
                line(lattice.start(degree) - 0.5, color="0.85", linewidth=0.5, zorder=0)
    return ax
