"""Functions as VTK files, for ParaView."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ..arguments import Array
from ..errors import InvalidValueError
from ..extras import require
from ..spaces.space import Space
from .files import as_path, replacing
from .subdivision import oriented, sampled

_POINTS = 1_000_000
_CELL_TYPES = ("vertex", "line", "triangle", "tetra")


def write_vtk(path: Any, space: Space, coefficients: Array, name: str, numbers: Array | None = None) -> list[str]:
    """Write the values at the points of small linear cells, as XML (.vtu) or in the legacy form (.vtk).

    `numbers` renames the domain's cells. The result is the names of the fields.
    """
    path = as_path(path)
    if path.suffix.lower() not in (".vtu", ".vtk"):
        raise InvalidValueError(f"the name of a VTK file must end in .vtu or .vtk, but is {path}")
    if not isinstance(name, str) or not name.isidentifier() or not name.isascii() or name == "cell":
        raise InvalidValueError(
            f'the name of a field is made of letters, digits and _, and is not "cell"; not {name!r}'
        )
    meshio, data = require("meshio"), sampled(space, coefficients, _POINTS)
    values = data.values if data.values.ndim == 1 else _in_space(data.values)
    fields = {f"{name}_real": values.real, f"{name}_imag": values.imag} if np.iscomplexobj(values) else {name: values}
    cells = [(_CELL_TYPES[space.domain.dim], oriented(data.points, data.simplices))]
    owners = (data.owners if numbers is None else numbers[data.owners]).astype(np.int64)
    mesh = meshio.Mesh(_in_space(data.points), cells, point_data=fields, cell_data={"cell": [owners]})
    with replacing(path) as temporary:
        meshio.write(temporary, mesh, file_format="vtu" if path.suffix.lower() == ".vtu" else "vtk42")
    return list(fields)


def write_vtk_index(path: Path, pieces: Sequence[str], fields: Sequence[str]) -> None:
    """Write the .pvtu file that joins some .vtu files of scalar fields, which lie beside it."""
    root = Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    SubElement(SubElement(grid, "PPoints"), "PDataArray", type="Float64", NumberOfComponents="3")
    SubElement(SubElement(grid, "PCellData"), "PDataArray", type="Int64", Name="cell")
    SubElement(grid, "PPointData").extend(Element("PDataArray", type="Float64", Name=field) for field in fields)
    grid.extend(Element("Piece", Source=piece) for piece in pieces)
    with replacing(path) as temporary:
        ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, max(0, 3 - vectors.shape[1]))))
