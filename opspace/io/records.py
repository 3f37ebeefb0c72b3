"""Spaces and domains as the records of the saved format, and back. What a file holds is checked as it is built."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ..arrays import Array
from ..domains.cells import Boundary, Cells
from ..domains.domain import boundary_of
from ..domains.fibred.base import CurvedBoundary, Fibred
from ..domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium
from ..domains.meshes.mesh import Mesh, RefinedMesh, trusted_mesh
from ..domains.meshes.validation import as_indices, check_cells, checked_arrays
from ..domains.polygons.outline import Outline
from ..domains.polygons.polygon import Polygon, assembled
from ..domains.selection import select_facets
from ..domains.simplex import Interval, Point, Simplex, Tetrahedron, Triangle, reference_simplex
from ..domains.triangulation import Polytope, Triangulation, find_rows
from ..errors import FormatError, InvalidTypeError
from ..limits import MAX_PARAMETER
from ..spaces.family import FamilySpace, checked_parameters
from ..spaces.fibred.base import FibredSpace
from ..spaces.fibred.extensions import ExtensionSpace
from ..spaces.fibred.families import JacobiCap
from ..spaces.fibred.tangent import TangentHarmonics
from ..spaces.piecewise.space import PiecewiseSpace
from ..spaces.rational.space import RationalSpace, RationalTetrahedron
from ..spaces.simplex.dirichlet import DirichletInterval, DirichletSpace, DirichletTetrahedron, DirichletTriangle
from ..spaces.simplex.generalised import GeneralisedJacobi, generalised_space
from ..spaces.simplex.jacobi import SimplexSpace
from ..spaces.solids.prism import JacobiPrism
from ..spaces.solids.pyramid import JacobiPyramid
from ..spaces.space import Space
from ..spaces.vector import VectorSpace

Record = dict[str, Any]
"""A `kind`, and fields that are JSON values, arrays or further records."""

record_of = Dispatcher("record_of", doc="(space or domain) -> its Record.")


class NoRecord(InvalidTypeError):
    """The format has no kind for a space or a domain."""


def built(value: Any, array_named: Callable[..., Array]) -> Any:
    """What a record stands for."""
    if isinstance(value, list):
        return [built(item, array_named) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: built(item, array_named) for name, item in value.items() if name != "kind"}
    return array_named(**fields) if value["kind"] == "array" else _BUILDERS[value["kind"]](**fields)


def expect(holds: Any, fault: str) -> None:
    """Refuse a file in which something does not hold."""
    if not holds:
        raise FormatError(f"it is damaged: {fault}")


@record_of.register(object)
def _no_record(thing: Any) -> Record:
    raise NoRecord(f"the file format cannot describe {thing!r}")


@record_of.register(Simplex)
def _simplex_record(domain: Simplex) -> Record:
    return {"kind": "simplex", "vertices": domain.vertices}


def _simplex(vertices: Array) -> Simplex:
    dim = vertices.shape[1]
    return Interval(*vertices[:, 0]) if dim == 1 else {0: Point, 2: Triangle, 3: Tetrahedron}[dim](vertices)


@record_of.register(Triangulation)
def _triangulation_record(cells: Triangulation) -> Record:
    return {"kind": "triangulation", "points": cells.points, "cells": cells.cells}


def _triangulation(points: Array, cells: Array) -> Triangulation:
    result = Triangulation(*checked_arrays(points, cells))
    check_cells(result)
    expect((np.diff(result.cells, axis=1) > 0).all(), "the points of a cell are out of order")
    return result


@record_of.register(Mesh)
def _mesh_record(mesh: Mesh) -> Record:
    named = {"boundaries": list(mesh.boundaries.items()), "regions": list(mesh.regions.items())}
    return {"kind": "mesh", "cells": record_of(mesh.triangulation), **named}


def _mesh(cells: Triangulation, boundaries: list[Any], regions: list[Any]) -> Mesh:
    return trusted_mesh(
        cells,
        {str(name): _facet_numbers(cells, facets) for name, facets in boundaries},
        {str(name): as_indices(numbers, "the cells of a region", len(cells.cells)) for name, numbers in regions},
    )


@record_of.register(RefinedMesh)
def _refined_record(mesh: RefinedMesh) -> Record:
    return {"kind": "refined", "first": record_of(mesh.first), "cells": record_of(mesh.triangulation)}


def _refined(first: Polytope, cells: Triangulation) -> Mesh:
    fits = isinstance(first, Mesh | Simplex) and first.ambient_dim == cells.dim
    expect(fits and cells.owners_in(first.triangulation) is not None, "the cells are those of another domain")
    expect(np.isclose(cells.measures.sum(), first.measure, rtol=1e-6, atol=0), "the cells do not fill their domain")
    return RefinedMesh(first, cells)


@record_of.register(Polygon)
def _polygon_record(polygon: Polygon) -> Record:
    outline = {"loops": polygon.outline.loops, "names": list(polygon.outline.names.items())}
    return {"kind": "polygon", **outline, "cells": record_of(polygon.triangulation)}


def _polygon(
    loops: list[Array], cells: Triangulation, names: Any = (), depths: Any = None, base: Any = None
) -> Polygon:
    """Version 1 also told how the cells were made, by the `depths` of layers on a `base`. Nothing needs that."""
    count = sum(map(len, loops))
    outline = Outline(loops[0], loops[1:], {str(name): as_indices(own, "edges", count).tolist() for name, own in names})
    expect(cells.dim == 2, "a polygon needs triangles")
    corners = cells.points[: len(outline.vertices)]
    expect(np.array_equal(corners, outline.vertices), "the cells are those of another polygon")
    polygon = assembled(outline, cells)
    expect(len(polygon.facet_labels) == polygon.facet_count, "the cells do not fill their polygon")
    return polygon


@record_of.register(Boundary)
def _boundary_record(boundary: Boundary) -> Record:
    return {"kind": "boundary", "parent": record_of(boundary.parent), "facets": boundary.triangulation.cells}


def _boundary(parent: Polytope, facets: Array) -> Boundary:
    return Boundary.of_facets(parent, _facet_numbers(parent.triangulation, facets))


def _facet_numbers(cells: Triangulation, facets: Array) -> Array:
    expect(len(facets), "a part of the boundary is empty")
    return as_indices(find_rows(cells.facets, facets), "the facets", len(cells.facets))


def _family_record(kind: str, space: FamilySpace | GeneralisedJacobi) -> Record:
    parameters = {"parameters": np.array(space.parameters), "weighted": list(space.weighted)}
    return {"kind": kind, "domain": record_of(space.domain), **parameters}


def _family_member(domain: Simplex | Fibred, parameters: Array, weighted: list[bool]) -> Space:
    family = domain.space
    expect(len(parameters) == len(weighted) == len(family.parameters), f"the parameters do not fit {domain!r}")
    # Derivatives may have raised the parameters beyond what a user can give.
    values = checked_parameters(family, parameters.tolist(), 2 * MAX_PARAMETER)
    space: Space = family.relative(values, [flag is True for flag in weighted])
    return space


def _jacobi(domain: Simplex, parameters: Array, weighted: list[bool]) -> Space:
    if -1 not in parameters:
        return _family_member(domain, parameters, weighted)
    fits = isinstance(domain, Simplex) and len(parameters) == len(weighted) == domain.dim + 1 > 1
    expect(fits, f"the parameters do not fit {domain!r}")
    expect(not any(weighted), "a space with a parameter of -1 has no weight")
    return generalised_space(domain, parameters.tolist(), 2 * MAX_PARAMETER)


@record_of.register(JacobiCap)
def _cap_record(space: JacobiCap) -> Record:
    return _family_record("cap", space) | {"b": space.b} if space.kappa else _family_record("fibred", space)


def _cap(domain: Fibred, parameters: Array, weighted: list[bool], b: float) -> Space:
    space = _family_member(domain, parameters, weighted)
    expect(isinstance(space, JacobiCap), f"the parameter b does not fit {domain!r}")
    assert isinstance(space, JacobiCap)
    return space.with_b(checked_parameters(space, (*space.parameters, b), 2 * MAX_PARAMETER)[1])


@record_of.register(DirichletSpace)
def _dirichlet_record(space: DirichletSpace) -> Record:
    return {"kind": "dirichlet", "domain": record_of(space.domain), "flags": list(space.flags)}


@record_of.register(PiecewiseSpace)
def _piecewise_record(space: PiecewiseSpace) -> Record:
    return {"kind": "piecewise", "reference": record_of(space.reference), "domain": record_of(space.domain)}


def _piecewise(reference: Space, domain: Cells) -> Space:
    fits = isinstance(domain, Cells) and reference.domain == reference_simplex(domain.dim) and not reference.value_shape
    expect(fits, "the space on each cell does not fit the cells")
    return PiecewiseSpace(reference, domain)


def _vector(scalar: Space, count: int) -> Space:
    expect(type(count) is int and count > 0 and not scalar.value_shape, "a vector field needs scalar components")
    return VectorSpace(scalar, count)


@record_of.register(VectorSpace)
def _vector_record(space: VectorSpace) -> Record:
    return {"kind": "vector", "scalar": record_of(space.components[0]), "count": len(space.components)}


@record_of.register(Fibred)
def _curved_record(domain: Fibred) -> Record:
    name = next(name for name, kind in _CURVED.items() if isinstance(domain, kind))
    return {"kind": "curved", "shape": name, "arguments": np.array(() if name == "disk" else domain.arguments)}


@record_of.register(CurvedBoundary)
def _curved_boundary_record(boundary: CurvedBoundary) -> Record:
    return {"kind": "curved boundary", "parent": record_of(boundary.parent), "facets": boundary.facets}


def _rational(domain: Tetrahedron, order: list[int]) -> Space:
    expect(isinstance(domain, Tetrahedron) and sorted(order) == [0, 1, 2, 3], "a rational space needs a tetrahedron")
    turned = RationalTetrahedron(domain)
    return turned if tuple(order) == turned.order else RationalSpace(domain, list(map(int, order)))


record_of.add((SimplexSpace,), partial(_family_record, "jacobi"))
record_of.add((GeneralisedJacobi,), partial(_family_record, "jacobi"))
record_of.add((FibredSpace,), partial(_family_record, "fibred"))
record_of.add((JacobiPrism,), lambda space: {"kind": "prism", "parameters": np.array(space.parameters)})
record_of.add((JacobiPyramid,), lambda space: {"kind": "pyramid", "parameters": np.array(space.parameters)})
record_of.add(
    (RationalSpace,), lambda space: {"kind": "rational", "domain": record_of(space.domain), "order": list(space.order)}
)
record_of.add((TangentHarmonics,), lambda space: {"kind": "tangent"})
record_of.add((ExtensionSpace,), lambda space: {"kind": "extension", "boundary": record_of(space.domain)})

_CURVED: dict[str, Any] = {
    "disk": Disk,
    "slice": DiskSlice,
    "trapezium": Trapezium,
    "arc": Arc,
    "cap": SphericalCap,
    "sphere": Sphere,
}
_DIRICHLET: dict[int, Any] = {2: DirichletInterval, 3: DirichletTriangle, 4: DirichletTetrahedron}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "simplex": _simplex,
    "triangulation": _triangulation,
    "mesh": _mesh,
    "refined": _refined,
    "polygon": _polygon,
    "boundary": _boundary,
    "jacobi": _jacobi,
    "dirichlet": lambda domain, flags: _DIRICHLET[len(flags)](*flags, domain=domain),
    "piecewise": _piecewise,
    "vector": _vector,
    "curved": lambda shape, arguments: _CURVED[shape](*arguments.tolist()),
    "curved boundary": lambda parent, facets: boundary_of(parent, select_facets(parent, facets.tolist())),
    "fibred": _family_member,
    "cap": _cap,
    "prism": lambda parameters: JacobiPrism(*parameters.tolist()),
    "pyramid": lambda parameters: JacobiPyramid(*parameters.tolist()),
    "rational": _rational,
    "tangent": TangentHarmonics,
    "extension": lambda boundary: boundary.space,
}
