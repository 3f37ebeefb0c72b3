"""`Mesh.read`: choosing the reader, and telling the user what became of the file."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...domains.meshes.mesh import Mesh, read_mesh
from ...errors import FormatError, InvalidTypeError, InvalidValueError, MeshWarning, TooLargeError, warn
from ..files import as_path
from .assembly import assemble
from .contents import Contents
from .formats import abaqus, exodus, gmsh, medit, meshio_formats, netgen, su2, tetgen, ucd, vtk_legacy, vtk_xml, xdmf
from .source import Source

_FORMATS = {
    abaqus: ".inp",
    exodus: ".exo .e .ex2 .gen .g",
    gmsh: ".msh .msh1 .msh2 .msh4 .gmsh",
    medit: ".mesh",
    netgen: ".vol",
    su2: ".su2",
    tetgen: ".node .ele",
    ucd: ".avs .ucd",
    vtk_legacy: ".vtk",
    vtk_xml: ".vtu .pvtu .vtp .pvtp",
    xdmf: ".xdmf .xmf",
}
_READERS = {suffix: module.read for module, suffixes in _FORMATS.items() for suffix in suffixes.split()}


def _reader_of(source: Source) -> Callable[[Source, Contents], None]:
    """Fluent shares its extension with gmsh, and UCD with Abaqus."""
    suffix = source.plain_path.suffix.lower()
    if suffix == ".msh" and source.data.startswith(b"("):
        return meshio_formats.read
    if suffix == ".inp" and ucd.is_ucd(source):
        return ucd.read
    return _READERS.get(suffix, meshio_formats.read)


@read_mesh.register(object)
def _read(path: Any, encoding: str | None, curved: bool) -> Mesh:
    if not isinstance(curved, bool | np.bool_):
        raise InvalidTypeError(f"curved must be True or False, not {curved!r:.80}")
    path, contents = as_path(path), Contents()
    try:
        source = Source(path, encoding)
        with np.errstate(all="ignore"):  # whatever is not finite is refused afterwards
            _reader_of(source)(source, contents)
        mesh = assemble(contents, curved)[0]
    except TooLargeError:
        raise
    except InvalidValueError as error:
        raise FormatError(f"{path}: {error}") from error
    if source.guess and (names := [name for name in [*mesh.boundaries, *mesh.regions] if not name.isascii()]):
        contents.notes.append(f"it is not in Unicode, so the names {names} were read as {source.guess}; pass encoding=")
    for note in dict.fromkeys(contents.notes):
        warn(f"{path}: {note}", MeshWarning)
    return mesh
