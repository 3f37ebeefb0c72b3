"""The .npz file of a saved function. docs/files.md describes it; a change to it needs a new version."""

import json
from collections.abc import Callable
from io import BytesIO
from math import prod
from typing import Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np

from ..arrays import Array
from ..errors import FormatError
from ..limits import check_file_size
from ..spaces.space import Space
from .files import FilePath, as_path, read_bytes, replacing
from .records import Record, built, expect

FORMAT = "opspace.Fun"
VERSION = 2

# `save` does not compress, but a user may have. A file that swells more than this was made to exhaust the memory.
_FREE_BYTES, _SWELLING = 2**24, 50


def write_archive(path: FilePath, space: Record, coefficients: Array, info: Record | None, shortfall: float) -> None:
    """Write a function, or leave the file as it was."""
    arrays: dict[str, Any] = {"coefficients": coefficients}

    def stow(array: Array) -> Record:
        arrays[name := f"array{len(arrays)}"] = array
        return {"kind": "array", "name": name}

    fields = {"format": FORMAT, "version": VERSION, "space": space, "info": info, "shortfall": shortfall}
    header = json.dumps(fields, default=stow)
    check_file_size("the saved function", 4 * len(header) + sum(array.nbytes + 400 for array in arrays.values()))
    with replacing(as_path(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, header=header, **arrays)


def read_archive(path: FilePath, make: Callable[[Space, Array, Record | None, float], Any]) -> Any:
    """What `make` builds from the space, the coefficients, the info and the shortfall in a file."""
    path = as_path(path)
    contents = read_bytes(path)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return make(*_unpacked(contents))
    except (FormatError, MemoryError) as error:  # a sound file may be too large for this machine
        raise FormatError(f"cannot load {path}: {error}") from error
    except Exception as error:  # zipfile, zlib, NumPy and our own checks each have their ways to fail
        raise FormatError(f"cannot load {path}: it is damaged ({type(error).__name__}: {error!s:.300})") from error


def _unpacked(contents: bytes) -> tuple[Space, Array, Record | None, float]:
    if not contents.startswith(b"PK"):
        raise FormatError("it is not an .npz archive")
    archive = ZipFile(BytesIO(contents))
    members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
    unpacked = sum(member.file_size for member in members.values())
    expect(unpacked <= _FREE_BYTES + _SWELLING * len(contents), "it would unpack to far more than its size")
    check_file_size("unpacking it", unpacked)

    def array_named(name: str) -> Array:
        """Each member serves once, so that the work is bounded by the size of the file."""
        member = members.pop(name)
        expect(member.compress_type in (ZIP_STORED, ZIP_DEFLATED), "its compression is not that of an .npz")
        with archive.open(member) as file:
            return _array(file.read(member.file_size))

    header = json.loads(array_named("header").item()) if "header" in members else {}
    if header.get("format") != FORMAT:
        raise FormatError("it was not written by Fun.save")
    if header["version"] not in range(1, VERSION + 1):
        raise FormatError(
            f"its format has version {header['version']!r:.20}, but this opspace reads up to version {VERSION}; "
            "it needs a newer opspace"
        )
    space, coefficients = built(header["space"], array_named), array_named("coefficients")
    expect(isinstance(space, Space), "it has no space")
    fits = coefficients.shape == (space.dimension(space.degree_of(len(coefficients))),)
    expect(fits, f"{coefficients.shape} coefficients do not fit {space!r}")
    shortfall = header["shortfall"] if header["version"] > 1 else 0.0
    expect(isinstance(shortfall, int | float) and shortfall >= 0, "the shortfall is not a size")
    return space, coefficients, header["info"], float(shortfall)


def _array(member: bytes) -> Array:
    """NumPy would allocate whatever shape a member claims, so that is first held against its length."""
    stream = BytesIO(member)
    is_short = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_short else np.lib.format.read_array_header_2_0)(stream)
    fits = dtype.itemsize and prod(shape) * dtype.itemsize == len(member) - stream.tell()
    expect(fits and max(shape, default=0) <= len(member), "an array is not of the size that it claims")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
