"""What a set of simplices must be, to be a mesh on which continuous functions make sense."""

from collections.abc import Sequence
from itertools import combinations, groupby
from typing import Any

import numpy as np

from ...arguments import as_array, format_numbers
from ...arrays import EPSILON, Array
from ...errors import DomainError
from ..triangulation import Triangulation, linked_groups, unique_rows
from .dividing import padded

_GAP = 1e-4  # a gap narrower than this share of a facet is a seam that rounding has opened
_WIDTHS = (1, {2}), (2, {3}), (3, {3}), (3, {4, 5, 6, 8})  # the coordinates of a point, and the corners of a cell
_FARTHEST = 1e50  # the square of a volume, 1e300, is then still a float


def as_indices(values: Any, name: str, count: int) -> Array:
    """`values` as an array of whole numbers from 0 to count - 1."""
    array = as_array(values, name, real=True)
    wrong = (array != np.rint(array)) | (array < 0) | (array >= count)
    if wrong.any():
        raise DomainError(f"{name} must be whole numbers from 0 to {count - 1}, but one is {array[wrong][0]:g}")
    return array.astype(np.int64)


def as_table(rows: Any, name: str, count: int) -> Array:
    """Rows of indices, or blocks of such rows. Where their lengths differ, the shorter ones end in -1."""
    if isinstance(rows, list | tuple) and all(isinstance(row, Sequence) or np.ndim(row) for row in rows):
        runs = [as_indices(list(run), name, count) for _, run in groupby(rows, _kind_of_row)]
        blocks = [run.reshape(-1, run.shape[-1]) for run in runs if run.size]
        return padded(blocks) if blocks else np.zeros((0, 0), dtype=int)
    return as_indices(rows, name, count)


def _kind_of_row(row: Any) -> tuple[int, int]:
    """A block stands alone."""
    return len(row), id(row) if len(row) and not np.isscalar(row[0]) else 0


def checked_arrays(points: Any, cells: Any) -> tuple[Array, Array]:
    """Points and a table of cells, of matching shapes. Triangles may come with a constant third coordinate."""
    points = as_array(points, "the points of a mesh", real=True) + 0.0
    has_points = points.ndim and points.size
    if not has_points or not (cells := as_table(cells, "the point numbers in the cells", len(points))).size:
        raise DomainError("the mesh is empty: it has no cells")
    if points.ndim == 1 and cells.shape[1:] == (2,):
        points = points[:, None]
    widths = set(np.count_nonzero(cells >= 0, axis=1).tolist()) if cells.ndim == 2 else {0}
    if points.ndim != 2 or not any(points.shape[1] == dim and widths <= own for dim, own in _WIDTHS):
        raise DomainError(
            "a mesh needs points of shape (n,) with cells of 2 points each, or (n, 2) with 3, or (n, 3) with 4, 5, 6 "
            f"or 8; not {points.shape} with {sorted(widths) if cells.ndim == 2 else cells.shape}"
        )
    check_range(corners := points[cells[cells >= 0]])
    if points.shape[1] == cells.shape[1]:
        extent = np.ptp(corners, axis=0)
        if extent[2] > 1e-12 * extent.max():
            raise DomainError("the triangles form a surface in space, and do not lie in a plane of constant z")
        points = points[:, :2]
    return points, cells


def check_range(points: Array) -> None:
    """Refuse coordinates whose volumes, or squared gradients, could leave the range of floats."""
    if (reach := np.abs(points).max(initial=0)) > _FARTHEST or 0 < reach < 1 / _FARTHEST:
        raise DomainError(f"the largest coordinate is {reach:g}, but must be from {1 / _FARTHEST:g} to {_FARTHEST:g}")


def check_radius(radius: float, distance: float) -> None:
    """Refuse a round shape that would keep fewer than six digits, at this distance from the origin."""
    if radius <= 1e-10 * distance:
        raise DomainError(f"the radius {radius:g} is lost in the rounding of the centre; move the origin nearer to it")


def check_cells(mesh: Triangulation) -> None:
    """Refuse a cell that has no area or volume."""
    reach = np.maximum(np.abs(mesh.points[mesh.cells]).max(axis=1, keepdims=True), _FARTHEST**-1.25)
    flat = np.linalg.svd(mesh.edges / reach, compute_uv=False)[:, -1] <= 64 * EPSILON
    if flat.any():
        measure = ("length", "area", "volume")[mesh.dim - 1]
        raise DomainError(f"{_cell(mesh, flat.argmax())} is degenerate: it has no {measure}")


def check_topology(mesh: Triangulation) -> None:
    """Refuse cells that repeat, branch, overlap, or meet other than in whole sides."""
    numbers = unique_rows(mesh.cells)[1]
    repeated = np.flatnonzero(numbers == np.bincount(numbers).argmax())
    if len(repeated) > 1:
        raise DomainError(f"the mesh is non-manifold: {_cell(mesh, repeated[0])} is a duplicate of cell {repeated[1]}")
    counts = np.bincount(mesh.side_numbers.ravel())
    if counts.max() > 2:
        cells, sides = np.nonzero(mesh.side_numbers == counts.argmax())
        place = _corners(mesh, mesh.sides(cells, sides)[0])
        raise DomainError(
            f"the mesh is non-manifold: the side at {place} belongs to {len(cells)} cells, {cells.tolist()}"
        )
    (first, first_side), (second, second_side) = mesh.interfaces
    far = mesh.points[mesh.cells[second, second_side]] - mesh.points[mesh.sides(first, first_side)[:, 0]]
    folded = np.einsum("fx,fx->f", mesh.gradients[first, first_side], far) > 0
    if folded.any():
        index = folded.argmax()
        raise DomainError(f"the mesh is non-conforming: {_cell(mesh, first[index])} overlaps cell {second[index]}")
    if mesh.dim == 1 and len(mesh.facets) != 2:
        ends = ", ".join(f"{end:.15g}" for end in np.sort(mesh.points[mesh.facets].ravel())[:8])
        raise DomainError(f"a mesh in one dimension must be one interval, but it has ends at {ends}")
    _check_boundary_is_free(mesh)
    for size in range(1, mesh.dim):
        _check_no_pinch(mesh, size)


def _check_boundary_is_free(mesh: Triangulation) -> None:
    """No cell may lie just outside a side that has no neighbour, or touch a point that is not its own."""
    corners, inward = mesh.points[mesh.facets], mesh.gradients[mesh.facet_cells, mesh.facet_sides]
    sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).min(axis=1, keepdims=True)
    probes = corners.mean(axis=1) - _GAP * sizes * inward / np.linalg.norm(inward, axis=1, keepdims=True)
    causes = "there is a hanging node, a point that is given twice, or an overlap"
    for facets, cells, _ in mesh.locator.holders(probes):
        for index in np.flatnonzero(cells != mesh.facet_cells[facets])[:1]:
            raise DomainError(
                f"the mesh is non-conforming: the side at {_corners(mesh, mesh.facets[facets[index]])} of cell "
                f"{mesh.facet_cells[facets[index]]} meets cell {cells[index]}, but is not one of its sides; {causes}"
            )
    on_boundary = np.unique(mesh.facets)
    for which, cells, _ in mesh.locator.holders(mesh.points[on_boundary]):
        for index in np.flatnonzero((mesh.cells[cells] != on_boundary[which, None]).all(axis=1))[:1]:
            raise DomainError(
                f"the mesh is non-conforming: the point {_corners(mesh, on_boundary[which[[index]]])} touches "
                f"{_cell(mesh, cells[index])} without being one of its points; {causes}"
            )


def _check_no_pinch(mesh: Triangulation, size: int) -> None:
    """The cells around each point or edge must be joined through sides."""
    entities, numbers = mesh.entities(size)
    subsets = list(combinations(range(mesh.dim + 1), size))
    on_side = np.array([[i for i, subset in enumerate(subsets) if side not in subset] for side in range(mesh.dim + 1)])
    first, second = ((cells[:, None] * len(subsets) + on_side[sides]).ravel() for cells, sides in mesh.interfaces)
    fans = linked_groups(first, second, numbers.size)[1]
    fan_counts = np.bincount(numbers.ravel()[np.unique(fans, return_index=True)[1]])
    if fan_counts.max() > 1:
        place = _corners(mesh, entities[fan_counts.argmax()])
        raise DomainError(f"the mesh is non-manifold: cells meet at {place} alone, with no side between them")


def _corners(mesh: Triangulation, points: Array) -> str:
    return " - ".join(map(format_numbers, mesh.points[points]))


def _cell(mesh: Triangulation, cell: Any) -> str:
    return f"cell {cell}, at {_corners(mesh, mesh.cells[cell])},"
