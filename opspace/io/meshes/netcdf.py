"""The variables of a netCDF file. SciPy reads version 3; version 4 is HDF5, which h5py reads."""

from collections.abc import Callable
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
import scipy

from ...arrays import Array
from ...errors import FormatError, OpspaceError
from ...extras import require
from ...limits import check_memory
from .source import unsupported


class Variable(NamedTuple):
    """An array, and those of its attributes that are text."""

    values: Array
    attributes: dict[str, bytes]


def variables_of(raw: bytes, is_wanted: Callable[[str], Any]) -> dict[str, Variable]:
    """By their names."""
    if raw.startswith(b"CDF\5"):
        raise unsupported("netCDF's form for 64-bit data, CDF-5")
    if not raw.startswith((b"CDF", b"\x89HDF")):
        raise FormatError("it is no netCDF file: it does not start as one does")
    package, read = ("SciPy", _classic) if raw.startswith(b"CDF") else ("h5py", _hdf)
    try:
        return read(BytesIO(raw), is_wanted)
    except OpspaceError:
        raise
    except Exception as error:  # on a bad file, either package raises whatever its parsing runs into
        raise FormatError(f"{package} could not read it as netCDF ({type(error).__name__}: {error!s:.200})") from error


def _classic(stream: BytesIO, is_wanted: Callable[[str], Any]) -> dict[str, Variable]:
    with scipy.io.netcdf_file(stream, mmap=False) as file:
        return {name: _variable(each.data, vars(each)) for name, each in file.variables.items() if is_wanted(name)}


def _hdf(stream: BytesIO, is_wanted: Callable[[str], Any]) -> dict[str, Variable]:
    with require("h5py").File(stream) as file:
        wanted = {name: file[name] for name in file if is_wanted(name)}
        check_memory("its arrays", sum(8 * each.size for each in wanted.values()))
        return {name: _variable(each[()], each.attrs) for name, each in wanted.items()}


def _variable(values: Any, attributes: Any) -> Variable:
    texts = {name: value.encode() if isinstance(value, str) else value for name, value in attributes.items()}
    return Variable(np.asarray(values), {name: text for name, text in texts.items() if isinstance(text, bytes)})
