"""Runs one of meshio's readers: python meshio_worker.py MESH RESULT.

On a bad file those readers may print, exit or exhaust the memory. On one that is cut short, those for Fluent, Kratos,
Nastran, OFF, PLY, Tecplot and WKT may never return. So this is a process of its own wherever it can be.

RESULT is an .npz of the points, the blocks of cells, their sets and their data. The script imports
nothing from opspace.
"""

import json
import sys
from contextlib import suppress
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np


def convert(source: Path, result: Path) -> None:
    """If that fails, the header of the result has the cause instead."""
    try:
        helpers = import_module("meshio._helpers")
        header, arrays = _flattened(helpers.reader_map[helpers._filetypes_from_path(source)[0]](str(source)))
    except ModuleNotFoundError as error:
        header, arrays = {"missing": error.name}, {}
    except (Exception, SystemExit) as error:
        header, arrays = {"error": f"{type(error).__name__}: {error}"}, {}
    np.savez(result, header=json.dumps(header), **arrays)


def _flattened(mesh: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each set, and each array of data, has an entry (name, block, array) for each block."""
    sets, data = (
        [(name, i, np.asarray(own)) for name, parts in table.items() for i, own in enumerate(parts) if own is not None]
        for table in (mesh.cell_sets, mesh.cell_data)
    )
    data = [entry for entry in data if entry[2].ndim == 1 and entry[2].dtype.kind in "iuf"]
    # MED has families of cells, each of which may be in several groups.
    for (tag, names), (key, i, tags) in product(getattr(mesh, "cell_tags", {}).items(), data):
        sets += [(name, i, np.flatnonzero(tags == tag)) for name in names if key == "cell_tags"]
    arrays = {"points": np.asarray(mesh.points, dtype=float)} | {f"data{i}": each[2] for i, each in enumerate(data)}
    arrays |= {f"set{i}": each[2].astype(np.int64) for i, each in enumerate(sets)}
    for i, block in enumerate(mesh.cells):
        arrays[f"block{i}"] = np.asarray([] if block.type.startswith("polyhedron") else block.data, dtype=np.int64)
    header = {"sets": [each[:2] for each in sets], "data": [each[:2] for each in data]}
    return header | {"types": [block.type for block in mesh.cells]}, arrays


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # a damaged count must not take all the memory
        resource = import_module("resource")
        resource.setrlimit(resource.RLIMIT_DATA, (2**31 + 200 * Path(sys.argv[1]).stat().st_size,) * 2)
    convert(Path(sys.argv[1]), Path(sys.argv[2]))
