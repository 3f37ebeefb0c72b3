"""`Mesh.read`: choosing the reader, and telling the user what became of the file."""

from typing import Any

import numpy as np

from ...domains.meshes.mesh import Mesh, read_mesh
from ...errors import FormatError, InvalidTypeError, InvalidValueError, MeshWarning, TooLargeError, warn
from ..files import as_path
from .assembly import assemble
from .contents import Contents
from .formats import abaqus, gmsh, medit, meshio_formats, netgen, tetgen, vtk_legacy, vtk_xml, xdmf
from .source import Source

_FORMATS = {
    abaqus: ".inp",
    gmsh: ".msh .msh1 .msh2 .msh4 .gmsh",
    medit: ".mesh",
    netgen: ".vol",
    tetgen: ".node .ele",
    vtk_legacy: ".vtk",
    vtk_xml: ".vtu .pvtu .vtp .pvtp",
    xdmf: ".xdmf .xmf",
}
_READERS = {suffix: module.read for module, suffixes in _FORMATS.items() for suffix in suffixes.split()}


@read_mesh.register(object)
def _read(path: Any, encoding: str | None, curved: bool) -> Mesh:
    if not isinstance(curved, bool | np.bool_):
        raise InvalidTypeError(f"curved must be True or False, not {curved!r:.80}")
    path, contents = as_path(path), Contents()
    try:
        source = Source(path, encoding)
        suffix = source.plain_path.suffix.lower()
        is_fluent = suffix == ".msh" and source.data.startswith(b"(")
        with np.errstate(all="ignore"):  # whatever is not finite is refused afterwards
            (meshio_formats.read if is_fluent else _READERS.get(suffix, meshio_formats.read))(source, contents)
        if curved and contents.unread_curves:
            raise FormatError(
                f"its cells are curved by the section {contents.unread_curves}, which is not read: only nodes can "
                "curve a cell. Without curved=True they are straightened"
            )
        mesh = assemble(contents, curved)[0]
    except TooLargeError:
        raise
    except InvalidValueError as error:
        raise FormatError(f"{path}: {error}") from error
    if source.is_guessed and (names := [name for name in [*mesh.boundaries, *mesh.regions] if not name.isascii()]):
        contents.notes.append(f"it is not in UTF-8, so the names {names} were read as cp1252; pass encoding= to say")
    for note in dict.fromkeys([*_straightened(contents, mesh.dim, curved), *contents.notes]):
        warn(f"{path}: {note}", MeshWarning)
    return mesh


def _straightened(contents: Contents, dim: int, curved: bool) -> list[str]:
    """A note for each kind of curved cell that the mesh does not follow."""
    own, sides = ([each for each in contents.curved if each.shape.dim == size] for size in (dim, dim - 1))
    if curved:
        return [f"its sides of type {each.name} were straightened, as its cells are" for each in sides if not own]
    return [
        f"its curved cells of type {each.name} were straightened; "
        + ("curved=True cannot keep this type" if each.layout is None and dim > 1 else "pass curved=True to keep them")
        for each in own
    ] + ["its curved cells were straightened; curved=True cannot keep them"] * bool(contents.unread_curves)
