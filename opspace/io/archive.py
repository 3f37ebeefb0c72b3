"""The .npz format of a saved function. docs/files.md describes it; a change to it needs a new version."""

import json
from collections.abc import Callable
from io import BytesIO
from typing import Any

import numpy as np
from multipledispatch import Dispatcher

from ..arguments import Array, as_array
from ..domains.cells import Boundary
from ..domains.curved import Arc, Disk, DiskSlice, Sphere, SphericalCap, Trapezium
from ..domains.fibred import CurvedBoundary, Fibred
from ..domains.mesh import Mesh
from ..domains.outline import Outline
from ..domains.polygon import Polygon
from ..domains.selection import select_facets
from ..domains.simplex import Interval, Point, Simplex, Tetrahedron, Triangle
from ..domains.triangulation import Triangulation, find_rows
from ..domains.validation import as_indices, check_cells, checked_arrays
from ..errors import FormatError, InvalidTypeError
from ..spaces.dirichlet import DirichletInterval, DirichletSpace, DirichletTetrahedron, DirichletTriangle
from ..spaces.extensions import ExtensionSpace
from ..spaces.fibred import FibredSpace
from ..spaces.jacobi import SimplexSpace, Weighted, simplex_space
from ..spaces.piecewise import PiecewiseSpace
from ..spaces.prism import JacobiPrism
from ..spaces.pyramid import JacobiPyramid
from ..spaces.rational import RationalSpace, RationalTetrahedron
from ..spaces.space import Space
from ..spaces.tangent import TangentHarmonics
from ..spaces.vector import VectorSpace
from .files import as_path, read_bytes, replacing

FORMAT = "opspace.Fun"
VERSION = 1

Record = dict[str, Any]
"""A `kind`, and fields that are JSON values, arrays or further records."""

record_of = Dispatcher("record_of", doc="(space or domain) -> its Record.")


class NoRecord(InvalidTypeError):
    """The format has no kind for a space or a domain."""


def write_archive(path: Any, space: Record, coefficients: Array, info: Record | None) -> None:
    """Write a function, or leave the file as it was."""
    arrays: dict[str, Any] = {"coefficients": coefficients}

    def stow(array: Array) -> Record:
        arrays[name := f"array{len(arrays)}"] = array
        return {"kind": "array", "name": name}

    header = json.dumps({"format": FORMAT, "version": VERSION, "space": space, "info": info}, default=stow)
    with replacing(as_path(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, header=header, **arrays)


def read_archive(path: Any, make: Callable[[Space, Array, Record | None], Any]) -> Any:
    """What `make` builds from the space, the coefficients and the info in a file."""
    path = as_path(path)
    contents = read_bytes(path)
    try:
        if not contents.startswith(b"PK"):
            raise FormatError("it is not an .npz archive")
        with np.load(BytesIO(contents), allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item()) if "header" in arrays else {}
            if header.get("format") != FORMAT:
                raise FormatError("it was not written by Fun.save")
            if header["version"] not in range(1, VERSION + 1):
                raise FormatError(
                    f"its format has version {header['version']}, but this opspace reads up to version {VERSION}; "
                    "it needs a newer opspace"
                )
            space, coefficients = _built(header["space"], arrays), arrays["coefficients"]
        if coefficients.shape != (space.dimension(space.degree_of(len(coefficients))),):
            raise FormatError(f"it is damaged: {coefficients.shape} coefficients do not fit {space!r}")
        return make(space, coefficients, header["info"])
    except FormatError as error:
        raise FormatError(f"cannot load {path}: {error}") from error
    except Exception as error:  # zipfile, zlib, NumPy and our own checks each have their ways to fail
        raise FormatError(f"cannot load {path}: it is damaged ({type(error).__name__}: {error})") from error


def _built(value: Any, arrays: Any) -> Any:
    if isinstance(value, list):
        return [_built(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _built(item, arrays) for name, item in value.items() if name != "kind"}
    return arrays[fields["name"]] if value["kind"] == "array" else _BUILDERS[value["kind"]](**fields)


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
    if (np.diff(result.cells, axis=1) <= 0).any():
        raise FormatError("it is damaged: the points of a cell are out of order")
    return result


@record_of.register(Mesh)
def _mesh_record(mesh: Mesh) -> Record:
    named = {"boundaries": list(mesh.boundaries.items()), "regions": list(mesh.regions.items())}
    return {"kind": "mesh", "cells": record_of(mesh.triangulation), **named}


def _mesh(cells: Triangulation, boundaries: list[Any], regions: list[Any]) -> Mesh:
    return Mesh.trusted(
        cells,
        {str(name): _facet_numbers(cells, facets) for name, facets in boundaries},
        {str(name): as_indices(numbers, "the cells of a region", len(cells.cells)) for name, numbers in regions},
    )


@record_of.register(Polygon)
def _polygon_record(polygon: Polygon) -> Record:
    cells = {"base": record_of(polygon.base), "cells": record_of(polygon.triangulation)}
    return {"kind": "polygon", "loops": polygon.outline.loops, "depths": polygon.depths, **cells}


def _polygon(loops: list[Array], depths: Array, base: Triangulation, cells: Triangulation) -> Polygon:
    outline = Outline(loops[0], loops[1:])
    return Polygon.assembled(outline, base, as_indices(depths, "the depths", 100).reshape(len(outline.vertices)), cells)


@record_of.register(Boundary)
def _boundary_record(boundary: Boundary) -> Record:
    return {"kind": "boundary", "parent": record_of(boundary.parent), "facets": boundary.triangulation.cells}


def _facet_numbers(cells: Triangulation, facets: Array) -> Array:
    return as_indices(find_rows(cells.facets, facets), "the facets", len(cells.facets))


@record_of.register(SimplexSpace)
def _jacobi_record(space: SimplexSpace) -> Record:
    parameters = {"parameters": np.array(space.parameters), "weighted": list(space.weighted)}
    return {"kind": "jacobi", "domain": record_of(space.domain), **parameters}


@record_of.register(DirichletSpace)
def _dirichlet_record(space: DirichletSpace) -> Record:
    return {"kind": "dirichlet", "domain": record_of(space.domain), "flags": list(space.flags)}


@record_of.register(PiecewiseSpace)
def _piecewise_record(space: PiecewiseSpace) -> Record:
    return {"kind": "piecewise", "reference": record_of(space.reference), "domain": record_of(space.domain)}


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


@record_of.register(FibredSpace)
def _fibred_record(space: FibredSpace) -> Record:
    parameters = {"parameters": np.array(space.parameters), "weighted": list(space.weighted)}
    return {"kind": "fibred", "domain": record_of(space.domain), **parameters}


def _fibred(domain: Fibred, parameters: Array, weighted: list[bool]) -> Space:
    space = type(domain.space)(*parameters.tolist(), domain=domain)
    return Weighted(space, np.flatnonzero(weighted).tolist()) if any(weighted) else space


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
    "polygon": _polygon,
    "boundary": lambda parent, facets: Boundary.of_facets(parent, _facet_numbers(parent.triangulation, facets)),
    "jacobi": lambda domain, parameters, weighted: simplex_space(
        domain, as_array(parameters, "parameters").tolist(), weighted
    ),
    "dirichlet": lambda domain, flags: _DIRICHLET[len(flags)](*flags, domain=domain),
    "piecewise": PiecewiseSpace,
    "vector": VectorSpace,
    "curved": lambda shape, arguments: _CURVED[shape](*arguments.tolist()),
    "curved boundary": lambda parent, facets: CurvedBoundary(
        parent, tuple(select_facets(parent, facets.tolist()).tolist())
    ),
    "fibred": _fibred,
    "prism": lambda parameters: JacobiPrism(*parameters.tolist()),
    "pyramid": lambda parameters: JacobiPyramid(*parameters.tolist()),
    "rational": lambda domain, order: RationalTetrahedron(domain) if order != [0, 1, 2, 3] else RationalSpace(domain),
    "tangent": TangentHarmonics,
    "extension": lambda boundary: boundary.space,
}
