"""`Mesh.from_gmsh`: the mesh of a running gmsh, on the curves and surfaces of its model."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...domains.meshes.curving.surfaces import Surface, on_surfaces
from ...domains.meshes.dividing import as_sides
from ...domains.meshes.mesh import Mesh, mesh_of_model
from ...domains.triangulation import Triangulation, find_rows
from ...errors import DomainError, FormatError, InvalidTypeError, InvalidValueError, MeshWarning, warn
from ...extras import require
from .assembly import assemble, with_cells
from .contents import Contents, Labels
from .formats.gmsh import SHAPES, layout_of
from .slivers import without_flat_corners, without_slivers

Entity = tuple[int, int]
_MOST_STEPS = 24  # of Gauss and Newton, each of which gains about a digit


@mesh_of_model.register(object)
def _from_gmsh(model: Any) -> Mesh:
    gmsh = require("gmsh")
    if model is not gmsh.model and not isinstance(model, gmsh.model):
        raise InvalidTypeError(f"from_gmsh takes gmsh.model, not {model!r:.80}; for a file, use Mesh.read")
    if not gmsh.isInitialized():
        raise InvalidValueError("gmsh is not initialised: call from_gmsh between gmsh.initialize() and gmsh.finalize()")
    dim = max((dim for dim, _ in model.getEntities()), default=0)
    if dim < 2:
        raise DomainError("the gmsh model has no surface or volume; if one was added, call synchronize() and mesh it")
    if bare := [tag for _, tag in model.getEntities(dim) if not len(model.mesh.getElementTypes(dim, tag))]:
        raise DomainError(
            f"the gmsh model has no mesh in its {('surface', 'volume')[dim - 2]} {bare[0]}: "
            f"call gmsh.model.mesh.generate({dim}) first"
        )
    kinds = {entity: model.getType(*entity) for entity in model.getEntities() if 0 < entity[0] < dim}
    discrete = [entity for entity, kind in kinds.items() if kind.startswith(("Discrete", "Partition"))]
    has_geometry = len(discrete) < len(kinds)
    try:
        contents, cells = _contents(model)
        mesh, numbers = assemble(contents, curved=not has_geometry)
    except FormatError as error:
        raise DomainError(f"the gmsh model: {error}") from error
    if has_geometry:
        exact = {entity: kind for entity, kind in kinds.items() if entity not in discrete}
        surfaces: Sequence[Surface] = [*_surfaces(model, exact, contents, cells, mesh.triangulation, numbers)]
        if surfaces and dim == 3:
            table, dims = contents.cells
            sides = as_sides(np.append(numbers, -1)[table[dims == 2, :4]], mesh.triangulation.entities(3)[0])[0]
            mesh, surfaces = without_slivers(mesh, surfaces, sides[sides.min(axis=1) >= 0])
        if surfaces:
            mesh = without_flat_corners(mesh, surfaces)
            mesh = with_cells(mesh, on_surfaces(mesh.triangulation, surfaces))
        if lost := [entity for entity in discrete if len(cells[entity])]:
            contents.notes.append(f"its entities {lost!s:.80} are discrete, and have no geometry for cells to follow")
    for note in dict.fromkeys(contents.notes):
        warn(f"the gmsh model: {note}", MeshWarning)
    return mesh


def _contents(model: Any) -> tuple[Contents, dict[Entity, Array]]:
    """With the cells of each entity."""
    contents, cells = Contents(), {}
    tags, coordinates, _ = model.mesh.getNodes(returnParametricCoord=False)
    contents.layouts = layout_of
    contents.add_points(points := np.reshape(coordinates, (-1, 3)))
    labels = Labels(np.asarray(tags, dtype=np.int64), points)
    for entity in model.getEntities():
        blocks = [np.zeros(0, dtype=int)]
        for code, elements, nodes in zip(*model.mesh.getElements(*entity), strict=True):
            ends = np.linspace(0, len(nodes), len(elements) + 1).round().astype(int)
            rows = labels.rows(np.asarray(nodes, dtype=np.int64))
            blocks.append(contents.add_mixed(SHAPES, np.full(len(elements), code), rows, ends[:-1], ends[1:]))
        cells[entity] = np.concatenate(blocks)
        for group in np.abs(model.getPhysicalGroupsForEntity(*entity)).tolist():
            contents.name(model.getPhysicalName(entity[0], group) or str(group), cells[entity])
    return contents, cells


def _surfaces(
    model: Any,
    kinds: dict[Entity, str],
    contents: Contents,
    cells: dict[Entity, Array],
    mesh: Triangulation,
    numbers: Array,
) -> Iterator[Surface]:
    """Planes need none, since their rims stay in them. Lines do, to hold the rims of curved surfaces straight."""
    if set(kinds.values()) <= {"Line", "Plane"}:
        return
    table, height = np.append(numbers, -1)[contents.cells[0]], contents.points[numbers.argmax(), 2]
    known = {dim: mesh.entities(dim + 1)[0] for dim in range(1, mesh.dim)}
    for (dim, tag), kind in kinds.items():
        if kind == "Plane" or (kind == "Line" and mesh.dim == 2):
            continue
        rows = as_sides(table[cells[dim, tag], : 2 * dim], known[dim])[0]
        if len(rows := rows[find_rows(known[dim], rows) >= 0]):
            project = np.asarray if kind == "Line" else partial(_closest, model, dim, tag, height)
            yield Surface(f"{('curve', 'surface')[dim - 1]} {tag}", rows, project)


def _closest(model: Any, dim: int, tag: int, height: float, points: Array) -> Array:
    spatial = np.column_stack([points, np.full((len(points), 3 - points.shape[1]), height)])
    try:
        found, parameters = model.getClosestPoint(dim, tag, spatial.ravel())
        found = _polished(model, dim, tag, spatial, np.reshape(found, spatial.shape), np.reshape(parameters, (-1, dim)))
    except Exception as error:  # gmsh raises no finer kind
        raise DomainError(f"gmsh could not project onto its entity {dim, tag}: {error}") from error
    return found[:, : points.shape[1]]


def _polished(model: Any, dim: int, tag: int, points: Array, found: Array, parameters: Array) -> Array:
    """gmsh's built-in kernel gives a point of the entity, but may miss the nearest by a hundredth of its size."""
    bounds, size = model.getParametrizationBounds(dim, tag), np.abs(points).max()
    parameters = np.nan_to_num(parameters).clip(*bounds)
    values = np.reshape(model.getValue(dim, tag, parameters.ravel()), found.shape)
    # For some entities it leaves the parameters unset, and at the end of a curve it may overshoot by 1e-8.
    if (is_unset := np.abs(values - found).max(axis=1) > 1e-13 * size).any():
        again = model.getParametrization(dim, tag, found[is_unset].ravel())
        parameters[is_unset] = np.reshape(again, (-1, dim)).clip(*bounds)
        values[is_unset] = np.reshape(model.getValue(dim, tag, parameters[is_unset].ravel()), (-1, 3))
    is_known = np.abs(values - found).max(axis=1) <= 1e-6 * size
    active, found = np.flatnonzero(is_known), np.where(is_known[:, None], values, found)
    earlier = np.full(len(points), np.inf)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        tangents = np.reshape(model.getDerivative(dim, tag, parameters[active].ravel()), (-1, dim, 3)) / size
        squares, slopes = tangents @ tangents.mT, tangents @ (points - found)[active, :, None] / size
        ridge = 1e-12 * np.trace(squares, axis1=1, axis2=2) + 1e-300  # at a pole one tangent is zero
        steps = np.linalg.solve(squares + ridge[:, None, None] * np.eye(dim), slopes)
        lengths = np.linalg.norm((steps * tangents).sum(axis=1), axis=1)
        is_moved, earlier[active] = (lengths > 1e-15) & (lengths < earlier[active]), lengths
        if len(active := active[is_moved]):
            parameters[active] += steps[is_moved, :, 0]
            tried = np.reshape(model.getValue(dim, tag, parameters[active].ravel()), (-1, 3))
            new, old = np.linalg.norm([tried, found[active]] - points[active], axis=2)
            active = active[is_nearer := new <= old + 1e-14 * size]
            found[active] = tried[is_nearer]
    return found
