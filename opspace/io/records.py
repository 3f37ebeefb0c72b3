"""Spaces and domains as the records of the saved format, and back. What a file holds is checked as it is built."""

from collections.abc import Callable
from dataclasses import fields as fields_of
from functools import partial
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import as_array
from ..arrays import Array
from ..domains.bend import Bend
from ..domains.cells import Boundary, Cells
from ..domains.domain import boundary_of
from ..domains.fibred.base import CurvedBoundary, Fibred
from ..domains.fibred.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium
from ..domains.meshes.mesh import Mesh, trusted_mesh
from ..domains.meshes.refined import RefinedMesh
from ..domains.meshes.validation import as_indices, check_cells, checked_arrays
from ..domains.polygons.outline import Outline
from ..domains.polygons.polygon import Polygon, assembled
from ..domains.selection import select_facets
from ..domains.shapes.paths import Edge, Path
from ..domains.shapes.shape import Shape, ShapeMesh, of_table
from ..domains.shapes.stand_ins import StandIn
from ..domains.shapes.table import EdgeTable
from ..domains.simplex import Simplex, Tetrahedron, reference_simplex, simplex_of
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
    return {"kind": "mesh", "cells": record_of(mesh.triangulation), **named, **_bend_field(mesh.triangulation)}


def _bend_field(cells: Triangulation) -> Record:
    if not (bend := cells.bend):
        return {}
    fields = {"base": record_of(bend.base), "curved": bend.curved, "shifts": bend.shifts, "error": bend.error}
    return {"bend": {"kind": "bend", **fields}}


def _bend(base: Triangulation, curved: Array, shifts: Array, error: float) -> Bend:
    numbers, space = as_indices(curved, "the curved cells", len(base.cells)), reference_simplex(base.dim).space
    fits = shifts.shape == (space.dimension(space.degree_of(len(shifts))), len(numbers), base.dim) and base.dim > 1
    expect(
        fits and shifts.size and space.degree_of(len(shifts)) <= 64 and 0 <= error < 1, "the map does not fit its cells"
    )
    (bend := Bend(base, numbers, as_array(shifts, "the map", real=True), float(error))).check()
    return bend


def _bent(cells: Triangulation, bend: Bend | None) -> Triangulation:
    if bend is None:
        return cells
    expect(
        isinstance(bend, Bend) and bend.base.dim == cells.dim and cells.owners_in(bend.base) is not None,
        "the map is that of other cells",
    )
    return Triangulation(cells.points, cells.cells, bend)


@record_of.register(Shape)
def _shape_record(shape: Shape) -> Record:
    cells, facet_edges, regions = shape.mesh
    edges = [
        {"kind": "edge"}
        | {field.name: getattr(edge.path, field.name) for field in fields_of(Path)}
        | {field.name: getattr(edge, field.name) for field in fields_of(Edge)[1:]}
        | {"names": list(edge.names)}
        for edge in shape.edges
    ]
    mesh = {
        "cells": record_of(cells),
        "facet_edges": facet_edges,
        "regions": list(regions.items()),
        **_bend_field(cells),
    }
    return {"kind": "shape", "edges": edges, **mesh} | ({"whole": record_of(shape.meshes)} if shape.meshes else {})


def _edge(
    breaks: Array, series: Array, is_periodic: bool, start: float, end: float, names: list[str], **sides: Any
) -> Edge:
    fits = (
        series.ndim == 2 and len(series) > 1 and breaks.shape == (series.shape[1] + 1,) and (np.diff(breaks) > 0).all()
    )
    is_named = all(isinstance(each, str | None) for each in (*names, sides["left"], sides["right"]))
    expect(fits and start < end and is_named and type(sides["number"]) is int, "an edge is not whole")
    path = Path(as_array(breaks, "an edge", real=True), as_array(series, "an edge") + 0j, is_periodic is True)
    return Edge(path, float(start), float(end), names=tuple(names), **sides)


def _shape(
    edges: list[Edge], cells: Triangulation, facet_edges: Array, regions: list[Any], bend: Any = None, whole: Any = None
) -> Shape:
    expect(cells.dim == 2 and all(isinstance(each, Edge) for each in edges), "a shape needs edges and triangles")
    expect(facet_edges.shape == (len(cells.facets),), "the edges are those of other cells")
    expect(isinstance(whole, DiskSlice | Trapezium | None), "a shape stands in for no such domain")
    shape = of_table(EdgeTable.of(edges), StandIn if whole else Shape)
    named = {str(name): as_indices(numbers, "the cells of a region", len(cells.cells)) for name, numbers in regions}
    vars(shape).update(
        mesh=ShapeMesh(_bent(cells, bend), as_indices(facet_edges, "edges", len(edges)), named), whole=whole
    )
    return shape


def _mesh(cells: Triangulation, boundaries: list[Any], regions: list[Any], bend: Any = None) -> Mesh:
    return trusted_mesh(
        _bent(cells, bend),
        {str(name): _facet_numbers(cells, facets) for name, facets in boundaries},
        {str(name): as_indices(numbers, "the cells of a region", len(cells.cells)) for name, numbers in regions},
    )


@record_of.register(RefinedMesh)
def _refined_record(mesh: RefinedMesh) -> Record:
    return {"kind": "refined", "first": record_of(mesh.first), "cells": record_of(mesh.triangulation)}


def _refined(first: Polytope, cells: Triangulation) -> Mesh:
    fits = isinstance(first, Mesh | Simplex) and first.ambient_dim == cells.dim
    expect(fits and cells.owners_in(first.triangulation) is not None, "the cells are those of another domain")
    expect(
        np.isclose(cells.measures.sum(), first.triangulation.measures.sum(), rtol=1e-6, atol=0),
        "the cells do not fill their domain",
    )
    return RefinedMesh(first, _bent(cells, first.triangulation.bend))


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


def _vector(scalar: Space, count: int | list[int]) -> Space:
    shape = count if isinstance(count, list) else [count]
    fits = 0 < len(shape) < 5 and all(type(each) is int and each > 0 for each in shape)
    expect(fits and not scalar.value_shape, "a vector field needs scalar components")
    return VectorSpace(scalar, *shape)


@record_of.register(VectorSpace)
def _vector_record(space: VectorSpace) -> Record:
    shape = space.value_shape
    return {"kind": "vector", "scalar": record_of(space.components[0]), "count": list(shape) if shape[1:] else shape[0]}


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
    "simplex": simplex_of,
    "triangulation": _triangulation,
    "mesh": _mesh,
    "refined": _refined,
    "polygon": _polygon,
    "bend": _bend,
    "edge": _edge,
    "shape": _shape,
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
