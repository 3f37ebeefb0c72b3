"""From the contents of a file to a checked mesh with its names."""

import numpy as np

from ...arrays import Array
from ...domains.meshes.curving.cell_maps import Division
from ...domains.meshes.curving.warping import warped
from ...domains.meshes.cutting.splitting import cut
from ...domains.meshes.dividing import as_sides, divided
from ...domains.meshes.mending import crossed_diagonals, with_crossings
from ...domains.meshes.mesh import Mesh, trusted_mesh
from ...domains.triangulation import Triangulation, find_rows, unique_rows
from ...errors import DomainError, FormatError
from .contents import Contents
from .isoparametric import check_seams, curves_of
from .rounding import rounding_of


def assemble(contents: Contents, curved: bool) -> tuple[Mesh, Array]:
    """The mesh, and its number for each point of the contents, or -1.

    Cells of the highest dimension make the mesh, and those of the next name its boundary.
    """
    (table, dims), points, notes = contents.cells, contents.points, contents.notes
    dim = _dimension(points, table, dims)
    # gmsh 2.2 writes a cell once for each group that it is in, and pieces may overlap. The first stands for them all.
    rows, leaders = np.flatnonzero(dims == dim), np.arange(len(dims))
    numbers = unique_rows(np.sort(table[rows], axis=1))[1]
    leaders[rows] = rows[np.unique(numbers, return_index=True)[1]][numbers]
    rows, side_rows = rows[leaders[rows] == rows], np.flatnonzero(dims == dim - 1)
    points, cells, origins = divided(points, table[rows], dim)
    whole, origins = Triangulation(points, np.sort(cells, axis=1)), rows[origins]
    sides, side_origins = as_sides(table[side_rows], whole.entities(dim)[0])
    quads = crossed_diagonals(whole) if dim == 3 else table[:0]
    if len(quads):
        notes.append(f"its tetrahedra cut {len(quads)} shared face(s) along both diagonals, and were split to conform")
        points, cuts = with_crossings(points, quads)
        (cells, parents), (sides, side_parents) = cut(whole.cells, cuts[::-1]), cut(sides, cuts[::-1])
        whole, origins, side_origins = Triangulation(points, cells), origins[parents], side_origins[side_parents]
    if stray := np.count_nonzero(find_rows(whole.entities(dim)[0], sides) < 0):
        notes.append(f"{stray} cell(s) of dimension {dim - 1} are not sides of the mesh, and are left out")
    is_outer, boundaries, regions = find_rows(whole.facets, sides) >= 0, {}, {}
    is_inner = ~is_outer & ~np.isin(side_rows[side_origins], np.concatenate(contents.maybe_inner))
    for name, parts in contents.sets.items():
        is_member = np.zeros(len(dims), dtype=bool)
        is_member[leaders[np.concatenate(parts)]] = True
        if (is_inside := is_member[origins]).any():
            regions[name] = is_inside
        is_named = is_member[side_rows[side_origins]]
        if (is_named & is_outer).any():
            boundaries[name] = sides[is_named & is_outer]
            if (is_named & is_inner).any():
                notes.append(f"some of {name!r} is inside the mesh; only its part on the boundary keeps the name")
    mesh = Mesh(points[:, :1] if dim == 1 else points, whole.cells, boundaries, regions)
    numbers = np.full(len(points) + 1, -1)  # the last is for the ends of the table's short rows
    numbers[whole.cells] = mesh.cells
    if curved:
        try:
            mesh = _curved(contents, mesh, Division(mesh.triangulation, numbers[table], origins), numbers, len(quads))
        except (DomainError, FormatError) as error:
            raise FormatError(
                f"{str(error).rstrip('.')}. Mesh.read(path, curved=False) gives straight cells"
            ) from error
    return mesh, numbers[: len(contents.points)]


def _curved(contents: Contents, mesh: Mesh, division: Division, numbers: Array, mended: int) -> Mesh:
    """The mesh, following the nodes and the warped faces of its cells. `numbers` are its own for the file's points."""
    if contents.unread_curves:
        raise FormatError(f"its cells are curved by the section {contents.unread_curves}, which opspace cannot read")
    if not contents.curved and division.table.shape[1] <= 4:
        return mesh
    curves = curves_of(contents, division, rounding := rounding_of(contents.points))
    if curves and mended:
        raise FormatError(f"its curved tetrahedra cut {mended} shared face(s) along both diagonals")
    own, is_used = np.zeros((len(mesh.points), 3)), (numbers := numbers[: len(rounding)]) >= 0
    own[numbers[is_used]] = rounding[is_used]
    # The pieces of mended cells no longer fit the maps through their corners.
    if (bend := warped(division, mesh.regions.values(), own, curves, mesh.facets[:0] if mended else None)) is None:
        return mesh
    check_seams(bend)
    return with_cells(mesh, bend.triangulation)


def with_cells(mesh: Mesh, curved: Triangulation) -> Mesh:
    """The mesh and its names, on the same cells after they were curved."""
    return trusted_mesh(curved, {name: mesh.labelled_facets(name) for name in mesh.boundaries}, mesh.regions)


def _dimension(points: Array, table: Array, dims: Array) -> int:
    if not (dim := int(dims.max(initial=0))):
        raise FormatError(f"no cells were found in it, only {len(points):,} points")
    if dim == 1 and np.ptp(points[table[dims == 1, :2], 1:], axis=(0, 1)).any():
        raise FormatError(
            "its only cells are lines, which are not along the x axis. "
            "(If it is from gmsh, put its surfaces into a physical group too.)"
        )
    return dim
