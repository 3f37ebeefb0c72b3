"""`Mesh.read`: from the blocks of cells that meshio finds, to a checked mesh with its names."""

import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..domains.meshes.mending import crossed_diagonals, with_crossings
from ..domains.meshes.mesh import Mesh, read_mesh
from ..domains.meshes.splitting import cut
from ..domains.meshes.validation import check_range
from ..domains.triangulation import Triangulation, find_rows, unique_rows
from ..errors import FormatError, InvalidValueError, MeshWarning, TooLargeError
from ..extras import require
from .files import as_path, read_bytes
from .mesh_text import Prepared, prepare

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_PARTNERS = {".node": ".ele", ".ele": ".node"}
# The reader's allowance, and then one more second for each of these many bytes. Both are generous, since they only
# end a reader that a damaged file has hung, and must not fail a sound file on a busy machine.
_SECONDS = 20
_BYTES_A_SECOND = 200_000


@dataclass
class _Block:
    kind: str
    dim: int
    cells: Array
    sets: dict[str, Array] = field(default_factory=dict)


@read_mesh.register(object)
def _read(path: Any, encoding: str | None) -> Mesh:
    path = as_path(path)
    contents, notes = read_bytes(path), list[str]()
    require("meshio")
    try:
        prepared = prepare(contents, path.suffix.lower(), encoding)
        mesh = _assemble(*_parse(path, contents, prepared), notes)
    except TooLargeError:
        raise
    except InvalidValueError as error:
        raise FormatError(f"{path}: {error}") from error
    if prepared.guessed and (names := [name for name in [*mesh.boundaries, *mesh.regions] if not name.isascii()]):
        notes.append(f"it is not in UTF-8, so the names {names} were read as cp1252; pass encoding= to say")
    for note in dict.fromkeys(notes):
        warnings.warn(f"{path}: {note}", MeshWarning, stacklevel=4)
    return mesh


def _parse(path: Path, original: bytes, prepared: Prepared) -> tuple[Array, list[_Block]]:
    with tempfile.TemporaryDirectory() as folder:
        source, result = path.absolute(), Path(folder, "result.npz")
        # A file that needs no change is read in place, where the files that it refers to are.
        if (
            prepared.contents.strip() != original.strip()
            or path.suffix.lower() in _PARTNERS
            or path.suffix != path.suffix.lower()
        ):
            source = Path(folder, path.name.lower())
            source.write_bytes(prepared.contents)
        if suffix := _PARTNERS.get(path.suffix.lower()):
            partner = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
            source.with_suffix(suffix).write_bytes(prepare(read_bytes(partner), suffix, None).contents)
        _run_worker(source, result, path.absolute().parent, _SECONDS + len(original) / _BYTES_A_SECOND)
        with np.load(result, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].item())
            blocks = [_Block(kind, dim, arrays[f"block{i}"]) for i, (kind, dim) in enumerate(header["blocks"])]
            for i, (name, block) in enumerate(header["sets"]):
                name, sets = prepared.names.get((blocks[block].dim, name), name), blocks[block].sets
                sets[name] = np.union1d(sets.get(name, []), arrays[f"set{i}"]).astype(int)
            return arrays["points"], [block for block in blocks if block.cells.shape[:1] != (0,)]


def _run_worker(source: Path, result: Path, folder: Path, seconds: float) -> None:
    # -P keeps the script's own folder, and its module names, off the search path.
    command = [
        sys.executable,
        "-P",
        "-X",
        "utf8",
        str(Path(__file__).with_name("meshio_worker.py")),
        str(source),
        str(result),
    ]
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    environment = os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore"}
    try:
        subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, cwd=folder, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired as error:
        raise FormatError(f"it is cut short or damaged: the reader did not finish in {seconds:.0f} s") from error
    report = result.with_suffix(".txt")
    if report.exists() or not result.exists():
        cause = (
            report.read_text(encoding="utf-8").replace(str(source), source.name)
            if report.exists()
            else "the reader stopped"
        )
        raise FormatError(f"it is cut short, damaged, or in a form that meshio cannot read ({cause[:300]})")


def _assemble(points: Array, blocks: list[_Block], notes: list[str]) -> Mesh:
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise FormatError("the mesh is empty: it has no triangles, quadrilaterals or tetrahedra")
    if points.ndim != 2 or points.shape[1] not in (dim, 3) or not np.isfinite(points).all():
        raise FormatError(f"its points are missing, are not all finite, or do not have {dim} coordinates")
    check_range(points)
    cells, regions = _simplices([block for block in blocks if block.dim == dim], points, notes)
    # gmsh 2.2 writes a cell once for each group that it is in.
    numbers = unique_rows(cells)[1]
    firsts = np.sort(np.unique(numbers, return_index=True)[1])
    places = np.argsort(numbers[firsts])[numbers]
    cells, regions = cells[firsts], {name: places[members] for name, members in regions.items()}
    sides, parts = _simplices([block for block in blocks if block.dim == dim - 1], points, notes)
    whole, sides = Triangulation(points, cells), sides.reshape(-1, dim)
    if dim == 3 and len(quads := crossed_diagonals(whole)):
        notes.append(f"its tetrahedra cut {len(quads)} shared face(s) along both diagonals, and were split to conform")
        points, cuts = with_crossings(points, quads)
        (cells, regions), (sides, parts) = _cut(cells, regions, cuts), _cut(sides, parts, cuts)
        whole = Triangulation(points, cells)
    if stray := np.count_nonzero(find_rows(whole.entities(dim)[0], sides) < 0):
        notes.append(f"{stray} cell(s) of dimension {dim - 1} are not sides of the mesh, and are left out")
    outer = find_rows(whole.facets, sides) >= 0
    for name, members in parts.items():
        if outer[members].any() and not outer[members].all():
            notes.append(f"some of {name!r} is inside the mesh; only its part on the boundary keeps the name")
    boundaries = {name: sides[members[outer[members]]] for name, members in parts.items() if outer[members].any()}
    return Mesh(points, cells, boundaries, regions)


def _cut(simplices: Array, sets: dict[str, Array], cuts: Array) -> tuple[Array, dict[str, Array]]:
    pieces, origins = cut(simplices, cuts[::-1])
    return pieces, {name: np.flatnonzero(np.isin(origins, members)) for name, members in sets.items()}


def _simplices(blocks: list[_Block], points: Array, notes: list[str]) -> tuple[Array, dict[str, Array]]:
    """The cells of some blocks as straight simplices with sorted points, and the members of each set."""
    pieces: list[Array] = []
    sets: dict[str, list[Array]] = {}
    for block in blocks:
        shape = re.sub(r"\d+$", "", block.kind)
        if shape not in _CORNERS:
            raise FormatError(
                f"it has {len(np.atleast_2d(block.cells))} cell(s) of type {block.kind}; "
                "only triangles, quadrilaterals and tetrahedra can be read"
            )
        if block.cells.ndim != 2 or block.cells.shape[1] < _CORNERS[shape]:
            raise FormatError(f"it is damaged: a {shape} has too few nodes")
        if any(
            len(members) and not 0 <= members.min() <= members.max() < len(block.cells)
            for members in block.sets.values()
        ):
            raise FormatError(f"it is damaged: a set refers to a {shape} that is missing from the file")
        if block.cells.min() < 0 or block.cells.max() >= len(points):
            raise FormatError(f"a {shape} refers to a node that is missing from the file")
        if block.cells.shape[1] > _CORNERS[shape] and shape != "line":
            notes.append(f"its curved cells of type {block.kind} were straightened")
        corners = block.cells[:, : _CORNERS[shape]]
        simplices = _split(corners, points) if shape == "quad" else corners[:, None]
        numbers = sum(map(len, pieces)) + np.arange(simplices.shape[0] * simplices.shape[1]).reshape(len(corners), -1)
        pieces.append(np.sort(simplices.reshape(-1, simplices.shape[2]), axis=1))
        for name, members in block.sets.items():
            sets.setdefault(name, []).append(numbers[members].ravel())
    cells = np.vstack(pieces) if pieces else np.zeros(0, dtype=int)
    return cells, {name: np.concatenate(members) for name, members in sets.items()}


def _split(quads: Array, points: Array) -> Array:
    """Two triangles for each quadrilateral, by the diagonal that leaves the smaller one larger.

    That diagonal is inside the quadrilateral, also where it is not convex.
    """
    corners = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quads]
    turns = np.cross(np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners)
    areas = np.einsum("qcx,qx->qc", turns, turns.sum(axis=1))
    from_first = np.minimum(areas[:, 1], areas[:, 3]) >= np.minimum(areas[:, 0], areas[:, 2])
    return np.where(from_first[:, None, None], quads[:, [(0, 1, 2), (0, 2, 3)]], quads[:, [(0, 1, 3), (1, 2, 3)]])
