"""Damaged and hostile files give a result or an `OpspaceError`, and nothing else.

OPSPACE_FUZZ multiplies the number of trials.
"""

import json
import os
import re
import tracemalloc
import warnings
import zipfile
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from mesh_formats import SQUARES
from mesh_texts import ABAQUS, ASSEMBLY, GMSH2, GMSH4, MEDIT, SU2, UCD

from opspace import FormatError, Mesh, MeshWarning, OpspaceError, Polygon, TooLargeError, limits, load

EFFORT = int(os.environ.get("OPSPACE_FUZZ", 1))
SAVED = sorted((Path(__file__).parents[1] / "saved").glob("*.npz"))
TEXTS = {"2.msh": GMSH2, "4.msh": GMSH4, "m.mesh": MEDIT, "a.inp": ABAQUS, "parts.inp": ASSEMBLY} | SQUARES
TEXTS |= {"markers.su2": SU2, "materials.avs": UCD}
ODD_VALUES = [None, True, -1, 0, 1, 3, 10**9, 10**30, 0.5, 1e308, float("nan"), "", "disk", [], [1], [[]], {}]
ODD_NUMBERS = [0, -1, 1, 2, 0.5, 7, 10**9, 1e-300, 1e300, np.nan, np.inf]
ODD_WORDS = ["", "0", "-1", "3", "15", "999999999999", "1e300", "1e-300", "nan", "é", '"', "\0", "\n", "$EndNodes"]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def parts_of(path):
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").item()), arrays


def slots_of(value):
    """Every (container, key) in a JSON value."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots_of(value[key])


def mutated_array(rng, array):
    changed = array.astype(np.result_type(array, float)).ravel()
    if changed.size:
        changed[rng.integers(changed.size)] = pick(rng, ODD_NUMBERS)
    changed = changed.reshape(array.shape)
    whole = np.nan_to_num(changed.real).clip(-(10**9), 10**9).astype(int)
    shapes = [array[:0], array[:-1], array[1:], array[::-1], array.T, array.ravel(), array[None], array[..., :-1]]
    kinds = [array.astype(str), array != 0, array * 1j, array * 1e290, array * 1e-290, array * 0, np.array(1)]
    return pick(rng, [changed, whole] * 6 + shapes + kinds + [np.concatenate([array, array])])


def mutated_file(rng, contents):
    contents = contents.encode() if isinstance(contents, str) else contents
    pieces = re.split(pick(rng, [rb"(\s+)", rb"(\n)", rb"([^\w.])", rb"(?s)(.)"]), contents)
    for _ in range(rng.integers(1, 4)):
        place = rng.integers(len(pieces))
        pieces[place] = pick(rng, [pick(rng, ODD_WORDS).encode(), pick(rng, pieces), pieces[place] * 2, rng.bytes(1)])
    return b"".join(pieces)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_archives_whose_checksums_are_right(path, tmp_path):
    rng, refused = np.random.default_rng(SAVED.index(path)), 0
    for _ in range(40 * EFFORT):
        header, arrays = parts_of(path)
        if rng.random() < 0.6:
            (holder, key), (donor, other) = (pick(rng, list(slots_of(header))) for _ in range(2))
            holder[key] = pick(rng, [pick(rng, ODD_VALUES), json.loads(json.dumps(donor[other]))])
        else:
            name = pick(rng, list(arrays))
            arrays[name] = mutated_array(rng, arrays[name])
        np.savez(tmp_path / "f.npz", header=json.dumps(header), **arrays)
        try:
            fun = load(tmp_path / "f.npz")
        except FormatError:
            refused += 1
            continue
        with suppress(OpspaceError), np.errstate(all="ignore"):  # what loads must be a working function
            assert "Fun" in repr(fun) and not fun.norm() < 0
            assert np.shape(fun(*[0.25] * fun.domain.ambient_dim, outside=0)) == np.shape(fun.integral())
    assert refused


def npy(header, data=b""):
    stream = BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False} | header)
    return stream.getvalue() + data


@pytest.mark.parametrize(
    ("member", "cause"),
    [
        (lambda: npy({"shape": (10**9,)}, bytes(8)), "size that it claims"),
        (lambda: npy({"shape": (10**9, 0)}), "size that it claims"),
        (lambda: npy({"shape": (10**9,), "descr": "<U0"}), "size that it claims"),
        (lambda: npy({"shape": (5 * 10**6,)}, bytes(4 * 10**7)), "far more than its size"),
    ],
)
def test_a_small_archive_cannot_take_much_memory(member, cause, tmp_path):
    with zipfile.ZipFile(SAVED[0]) as old, zipfile.ZipFile(tmp_path / "f.npz", "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, member() if name == "coefficients.npy" else old.read(name))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match=cause):
            load(tmp_path / "f.npz")
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_a_header_that_is_deep_or_repeats_itself(tmp_path):
    header, arrays = parts_of(SAVED[0])
    for space in "[" * 10**5 + "]" * 10**5, json.dumps([header["space"]] * 1000):
        np.savez(tmp_path / "f.npz", header=json.dumps(header | {"space": "@"}).replace('"@"', space), **arrays)
        with pytest.raises(FormatError, match="damaged"):
            load(tmp_path / "f.npz")


def test_an_archive_that_a_user_has_compressed_still_loads(tmp_path):
    with np.load(SAVED[0]) as arrays:
        np.savez_compressed(tmp_path / "f.npz", **arrays)
    assert np.array_equal(load(tmp_path / "f.npz").coefficients, load(SAVED[0]).coefficients)


@pytest.mark.parametrize("read", [load, Mesh.read])
def test_paths_that_are_no_files_or_are_too_large(read, tmp_path, monkeypatch):
    for path in tmp_path, os.devnull, "a\0b.msh", "a" * 5000, b"bytes", "\ud800", 3:
        with pytest.raises(OpspaceError):
            read(path)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    with pytest.raises(TooLargeError, match=r"v1_.* MB; the limit is"):
        read(SAVED[0])


@pytest.mark.parametrize("name", TEXTS)
def test_mesh_files(name, tmp_path, capfd):
    rng, refused = np.random.default_rng(list(TEXTS).index(name)), 0
    for _ in range(100 * EFFORT):
        mark = pick(rng, [b""] * 20 + [b"\xff\xfe", b"\xef\xbb\xbf", b"\x81"])
        (tmp_path / name).write_bytes(mark + mutated_file(rng, TEXTS[name]))
        encoding = pick(rng, [None] * 80 + ["latin-1", "utf-16", "utf-7", "idna", "hex", "unknown", "\0", 3])
        try:
            with warnings.catch_warnings(action="ignore", category=MeshWarning):
                assert Mesh.read(tmp_path / name, encoding).measure > 0
        except OpspaceError:
            refused += 1
    assert 0 < refused < 100 * EFFORT
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name", ["2.msh", "m.mesh", "a.inp", "numbers.vol", "text.vtk", "inline.xdmf", "markers.su2", "ucd.inp"]
)
@pytest.mark.parametrize("filler", ["\n", " ", ",", ", ", '"', "$PhysicalNames\n", "<AppendedData"])
def test_long_runs_do_not_make_a_search_quadratic(name, filler, tmp_path):
    """A search that went back over the run would need some 10^11 steps here."""
    text = TEXTS[name] if isinstance(TEXTS[name], str) else TEXTS[name].decode()
    middle = len(text) // 2
    (tmp_path / name).write_text(text[:middle] + filler * (400_000 // len(filler)) + text[middle:], encoding="utf-8")
    with suppress(FormatError), warnings.catch_warnings(action="ignore", category=MeshWarning):
        assert Mesh.read(tmp_path / name).measure > 0


@pytest.mark.slow
def test_cells_and_edges_that_all_overlap_are_refused_in_little_memory():
    points = np.random.default_rng(0).random((30_000, 2))
    tracemalloc.start()
    try:
        for make in lambda: Mesh(points, np.arange(len(points)).reshape(-1, 3)), lambda: Polygon(points):
            with pytest.raises(OpspaceError, match=r"non-conforming|self-crossing"):
                make()
        assert tracemalloc.get_traced_memory()[1] < 5 * 10**8  # all the pairs would take 20 GB
    finally:
        tracemalloc.stop()
