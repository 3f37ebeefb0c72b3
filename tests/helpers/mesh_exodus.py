"""Exodus files, written from the format's specification."""

from io import BytesIO

import numpy as np
import pytest
from scipy.io import netcdf_file


def exodus(points, blocks, side_sets=(), version=2, is_old=False, **others):
    """Blocks are (name, type, nodes from 0), and side sets (name, elements, sides). They are numbered 10, 20, ...

    Versions 1 and 2 are those of netCDF 3, and 4 is HDF5. An old file has no names, and one array of coordinates.
    """
    axes, kinds = np.transpose(points).astype(float), {}
    arrays = {"coord": axes} if is_old else dict(zip(("coordx", "coordy", "coordz"), axes, strict=False))
    for n, (_, kind, nodes) in enumerate(blocks, 1):
        if len(nodes):
            arrays[f"connect{n}"], kinds[f"connect{n}"] = np.array(nodes, "i4") + 1, kind
    for n, (_, elements, sides) in enumerate(side_sets, 1):
        arrays |= {f"elem_ss{n}": np.array(elements, "i4"), f"side_ss{n}": np.array(sides, "i4")}
    for stem, parts in ("eb", blocks), ("ss", side_sets):
        if parts:
            arrays[f"{stem}_prop1"] = 10 * np.arange(1, len(parts) + 1, dtype="i4")
        if parts and not is_old:
            names = [name if isinstance(name, bytes) else name.encode() for name, *_ in parts]
            arrays[f"{stem}_names"] = np.array(names, "S33").view("S1").reshape(-1, 33)
    arrays |= {key: np.array(values, "i4") for key, values in others.items()}
    stream = BytesIO()
    if version == 4:
        with pytest.importorskip("h5py").File(stream, "w") as file:
            for key, values in arrays.items():
                file[key] = values
                file[key].attrs.update({"elem_type": np.bytes_(kinds[key])} if key in kinds else {})
        return stream.getvalue()
    with netcdf_file(stream, "w", version=version) as file:
        for key, values in arrays.items():
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{key}_{axis}", size)
            variable = file.createVariable(key, values.dtype, [f"{key}_{axis}" for axis in range(values.ndim)])
            variable[:] = values
            if key in kinds:
                variable.elem_type = kinds[key]
        file.flush()
        return stream.getvalue()
