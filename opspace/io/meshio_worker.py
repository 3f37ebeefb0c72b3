"""Runs meshio's readers in a process of their own: python meshio_worker.py MESH RESULT.

On a bad file those readers may print, exit, exhaust the memory or never return, and two of them need
mending; none of that may touch the user's process. RESULT is an .npz of the points, the blocks of cells,
and for each named set its cells in each block. This file imports nothing from opspace.
"""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

Members = Iterator[tuple[str, int, Any]]
"""The name of a set, a block of cells, and the numbers in that block of the set's cells."""

_TAGS = (
    "gmsh:physical",
    "medit:ref",
    "tetgen:ref",
    "su2:tag",
    "nastran:ref",
    "netgen:index",
    "ugrid:ref",
    "CellEntityIds",
)
_ABAQUS_SHAPES = {"3": "triangle", "4": "quad", "6": "triangle6", "8": "quad8"}


def main(source: Path, result: Path) -> None:
    helpers = import_module("meshio._helpers")
    _mend_gmsh()
    abaqus_blocks = _mend_abaqus()
    formats = helpers._filetypes_from_path(source)
    if "gmsh" in formats:  # ANSYS shares the extension, and its files open with a bracket
        formats = ["ansys" if source.read_bytes().lstrip().startswith(b"(") else "gmsh"]
    mesh = helpers.reader_map[formats[0]](str(source))
    members = list(_abaqus_sets(source, abaqus_blocks, len(mesh.cells)) if abaqus_blocks else _sets(mesh))
    header = {"blocks": [(block.type, block.dim) for block in mesh.cells], "sets": [entry[:2] for entry in members]}
    arrays = {f"block{i}": np.asarray(block.data, dtype=np.int64) for i, block in enumerate(mesh.cells)}
    arrays |= {f"set{i}": np.asarray(entry[2], dtype=np.int64) for i, entry in enumerate(members)}
    np.savez(
        result, header=json.dumps(header), points=np.asarray(mesh.points, dtype=float), allow_pickle=False, **arrays
    )


def _sets(mesh: Any) -> Members:
    for name, blocks in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield from (
                (name.split("/")[-1], i, cells) for i, cells in enumerate(blocks) if cells is not None and len(cells)
            )
    for key in set(_TAGS) & set(mesh.cell_data):
        for i, tags in enumerate(mesh.cell_data[key]):
            yield from ((str(int(tag)), i, np.flatnonzero(tags == tag)) for tag in np.unique(tags) if tag)


def _mend_gmsh() -> None:
    """Version 4.1 keeps only the first of an entity's unnamed groups, and fails if some entity has none."""
    module = import_module("meshio.gmsh._gmsh41")
    original = module._read_elements

    def read_elements(file: Any, points: Any, groups: Any, bounds: Any, text: bool, size: int, _: Any) -> Any:
        groups = groups and tuple(
            {entity: [abs(tag) for tag in tags] for entity, tags in table.items()} for table in groups
        )
        names = {
            f"{dim}/{tag}": (tag, dim)
            for dim, table in enumerate(groups or ())
            for tags in table.values()
            for tag in tags
        }
        cells, _, sets = original(file, points, groups, bounds, text, size, names)
        return cells, {}, sets

    vars(module)["_read_elements"] = read_elements


def _mend_abaqus() -> list[tuple[str | None, dict[int, int]]]:
    """Record each block's set and element numbers, since the reader's own sets go to the wrong blocks."""
    module, blocks = import_module("meshio.abaqus._abaqus"), []
    read_cells, read_nodes = module._read_cells, module._read_nodes

    def cells(file: Any, options: dict[str, str], points: Any) -> Any:
        kind = options["TYPE"] = options["TYPE"].upper()
        if planar := re.fullmatch(r"(?:CPS|CPE|CAX|DC2D|DCAX|AC2D)([3468])[A-Z]*", kind):
            module.abaqus_to_meshio_type[kind] = _ABAQUS_SHAPES[planar[1]]
        if solid := re.fullmatch(r"[AD]?C3D(4|10)[A-Z]*", kind):
            module.abaqus_to_meshio_type[kind] = "tetra" if solid[1] == "4" else "tetra10"
        result = read_cells(file, options, points)
        blocks.append((options.get("ELSET"), result[2]))
        return result

    def nodes(file: Any) -> Any:
        if blocks:
            raise ValueError("it has nodes after its elements, as an assembly of parts does; export one flat mesh")
        return read_nodes(file)

    vars(module).update(_read_cells=cells, _read_nodes=nodes)
    return blocks


def _abaqus_sets(source: Path, blocks: list[tuple[str | None, dict[int, int]]], count: int) -> Members:
    sets: dict[str, set[int]] = {}
    for name, numbers in blocks:
        sets.setdefault(name or "", set()).update(numbers)
    text = re.sub(r"(?m)^\*\*.*\n", "", source.read_text(encoding="utf-8"))
    for options, name, body in re.findall(r"(?im)^\*ELSET(\s*,.*?ELSET\s*=\s*([^,\n]+).*)\n([^*]*)", text):
        members = sets.setdefault(name.strip(), set())
        for words in filter(None, (re.findall(r"[^,\s]+", line) for line in body.splitlines())):
            if "GENERATE" in options.upper():
                members.update(range(int(words[0]), int(words[1]) + 1, int([*words, 1][2])))
            else:
                members.update(*({int(word)} if word.isdigit() else sets[word] for word in words))
    for name, members in sets.items():
        for i, (_, numbers) in enumerate(blocks[:count]):
            if name and (cells := [numbers[number] for number in members & numbers.keys()]):
                yield name.strip('"'), i, cells


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # a damaged count must not take all the memory
        resource = import_module("resource")
        resource.setrlimit(resource.RLIMIT_DATA, (2**31 + 200 * Path(sys.argv[1]).stat().st_size,) * 2)
    try:
        main(Path(sys.argv[1]), Path(sys.argv[2]))
    except Exception as error:
        Path(sys.argv[2]).with_suffix(".txt").write_text(f"{type(error).__name__}: {error}", encoding="utf-8")
