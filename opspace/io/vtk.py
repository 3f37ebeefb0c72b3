"""Functions as VTK files, for ParaView."""

from typing import Any

import numpy as np

from ..arguments import Array
from ..errors import InvalidValueError
from ..extras import require
from ..spaces.space import Space
from .files import as_path, replacing
from .subdivision import oriented, sampled

_POINTS = 1_000_000
_CELL_TYPES = ("vertex", "line", "triangle", "tetra")


def write_vtk(path: Any, space: Space, coefficients: Array, name: str) -> None:
    """Write the values at the points of small linear cells, as XML (.vtu) or in the legacy form (.vtk)."""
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
    mesh = meshio.Mesh(_in_space(data.points), cells, point_data=fields, cell_data={"cell": [data.owners]})
    with replacing(path) as temporary:
        meshio.write(temporary, mesh, file_format="vtu" if path.suffix.lower() == ".vtu" else "vtk42")


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors, ((0, 0), (0, max(0, 3 - vectors.shape[1]))))
