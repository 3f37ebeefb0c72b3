"""Functions as VTK files, for ParaView."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from ..arrays import Array
from ..domains.cells import Boundary
from ..domains.domain import Domain
from ..domains.meshes.mesh import Mesh
from ..domains.triangulation import find_rows
from ..errors import InvalidValueError
from ..extras import require
from ..limits import check_memory
from .files import FilePath, as_path, replacing
from .subdivision import Detail, Series, oriented, subdivided

_POINTS = 1_000_000  # a round number, which trades detail against the size of the file
_LONGEST_LEGACY_NAME = 255
_CELL_TYPES = ("vertex", "line", "triangle", "tetra")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Arrays(NamedTuple):
    """The number of components of each field, and the names of the parts that are marked."""

    fields: dict[str, int]
    parts: list[str]


def write_vtk(path: FilePath, named: Sequence[tuple[str, Series]], numbers: Array | None = None) -> Arrays:
    """Write functions of one domain at the points of small linear cells, as XML (.vtu) or in the legacy form (.vtk).

    `numbers` renames the domain's cells. The result tells what the file holds.
    """
    path, domain = as_path(path), named[0][1].space.domain
    if path.suffix.lower() not in _FORMATS:
        raise InvalidValueError(f"the name of a VTK file must end in .vtu or .vtk, but is {path}")
    (file_format, escaped, integer), meshio = _FORMATS[path.suffix.lower()], require("meshio")
    data, parts = subdivided(domain, Detail(max(each.degree for _, each in named), _POINTS)), dict(_named_parts(domain))
    check_memory(f"marking {len(parts):,} named parts", len(parts) * len(data.owners))
    fields: dict[str, Array] = {}
    for name, series in named:
        if not isinstance(name, str) or name in ("", "cell"):
            raise InvalidValueError(f'the name of a field is any text but "cell"; not {name!r:.80}')
        values = _in_space(series.on(data)) if series.shape else series.on(data)
        own = {f"{name}_real": values.real, f"{name}_imag": values.imag} if np.iscomplexobj(values) else {name: values}
        for repeated in own.keys() & fields.keys():
            raise InvalidValueError(f"two fields have the name {repeated!r}")
        fields |= own
    marks = {"cell": (data.owners if numbers is None else numbers[data.owners]).astype(integer)}
    marks |= {part: np.isin(data.owners, members).astype(np.uint8) for part, members in parts.items()}
    mesh = meshio.Mesh(
        _in_space(data.points),
        [(_CELL_TYPES[domain.dim], oriented(data.points, data.simplices))],
        point_data={escaped(field): array for field, array in fields.items()},
        cell_data={escaped(mark): [array] for mark, array in marks.items()},
    )
    with replacing(path) as temporary:
        meshio.write(temporary, mesh, file_format=file_format)
    return Arrays({field: array[0].size for field, array in fields.items()}, list(parts))


def write_vtk_index(path: Path, pieces: Sequence[str], arrays: Arrays) -> None:
    """Write the .pvtu file that joins some .vtu files, which lie beside it."""
    lines = [
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid GhostLevel="0">',
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
        '<PCellData><PDataArray type="Int64" Name="cell"/>',
        *(f'<PDataArray type="UInt8" Name="{_in_xml(part)}"/>' for part in arrays.parts),
        "</PCellData><PPointData>",
        *(
            f'<PDataArray type="Float64" Name="{_in_xml(name)}" NumberOfComponents="{count}"/>'
            for name, count in arrays.fields.items()
        ),
        "</PPointData>",
        *(f'<Piece Source="{_in_xml(piece)}"/>' for piece in pieces),
        "</PUnstructuredGrid></VTKFile>",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines) + "\n", encoding="ascii")


def write_time_series(path: FilePath, times: Array, states: Sequence[Sequence[tuple[str, Series]]]) -> None:
    """Write a .vtu file for each time, and last the .pvd file that lists them, which lies beside them."""
    path = as_path(path)
    if path.suffix.lower() != ".pvd":
        raise InvalidValueError(f"the name of a time series must end in .pvd, but is {path}")
    lines = ['<VTKFile type="Collection" version="0.1"><Collection>']
    for number, (time, state) in enumerate(zip(times.tolist(), states, strict=True)):
        write_vtk(piece := path.with_name(f"{path.stem}_{number:04}.vtu"), state)
        lines.append(f'<DataSet timestep="{time!r}" part="0" file="{_in_xml(piece.name)}"/>')
    with replacing(path) as temporary:
        temporary.write_text("\n".join([*lines, "</Collection></VTKFile>\n"]), encoding="ascii")


def _named_parts(domain: Domain) -> Iterator[tuple[str, Array]]:
    """The regions of a mesh, or the named parts of its boundary, each with the numbers of its cells."""
    if isinstance(domain, Mesh):
        yield from ((f"region {name}", cells) for name, cells in domain.regions.items())
    if isinstance(domain, Boundary) and isinstance(domain.parent, Mesh):
        for name, facets in domain.parent.boundaries.items():
            yield f"boundary {name}", find_rows(domain.triangulation.cells, facets)


def _in_xml(name: str) -> str:
    """meshio writes names as they stand, so whatever could be markup becomes a character reference."""
    allowed = _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], name)
    return re.sub(r"[^\w .:-]", lambda found: f"&#{ord(found[0])};", allowed, flags=re.ASCII)


def _in_legacy(name: str) -> str:
    """A name ends at a space there, and VTK decodes percent signs. Where room is short, letters stay."""
    escaped = [quote(letter, safe="", errors="backslashreplace") for letter in name]
    plain = [letter if letter.isalnum() else own for letter, own in zip(name, escaped, strict=True)]
    for text in map("".join, (escaped, plain)):
        if len(text.encode()) <= _LONGEST_LEGACY_NAME:
            return text
    raise InvalidValueError(
        f"the name {name!r:.80} is over the {_LONGEST_LEGACY_NAME} bytes that .vtk allows; use .vtu"
    )


def _in_space(vectors: Array) -> Array:
    """A tensor has its nine entries in a row."""
    return np.pad(vectors, [(0, 0), *((0, max(0, 3 - size)) for size in vectors.shape[1:])]).reshape(len(vectors), -1)


# The legacy form would call 64 bits a `long`, which VTK reads as 32 on Windows.
_FORMATS = {".vtu": ("vtu", _in_xml, np.int64), ".vtk": ("vtk42", _in_legacy, np.int32)}
