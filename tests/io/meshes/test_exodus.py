"""Exodus files: the names of blocks and side sets, and the numbering of sides."""

import sys

import numpy as np
import pytest
from mesh_exodus import exodus
from mesh_formats import CELLS, POINTS

from opspace import FormatError, MeshWarning

CUBE = np.vstack([POINTS, POINTS + np.array([0, 0, 1])])
BAR = [*CUBE, (2, 0, 0), (2, 1, 0), (2, 0, 1), (2, 1, 1)]
BLOCKS = [("steel", "HEX8", [range(8)]), ("unused", "NULL", []), ("air", "hex", [(1, 8, 9, 2, 5, 10, 11, 6)])]
SETS = [("inlet", [1], [4]), ("floor", [2, 1], [5, 5])]


def middles(mesh):
    """The centre of the box around each named part of the boundary."""
    corners = {name: mesh.points[rows].reshape(-1, mesh.dim) for name, rows in mesh.boundaries.items()}
    return {name: tuple((own.min(axis=0) + own.max(axis=0)) / 2) for name, own in corners.items()}


@pytest.mark.parametrize(("name", "version"), [("a.exo", 1), ("a.e", 2), ("a.gen", 4), ("a.EX2", 2), ("a.g", 4)])
def test_blocks_and_side_sets_keep_their_names(read, name, version):
    mesh = read(name, exodus(BAR, BLOCKS, SETS, version))
    assert mesh.measure == pytest.approx(2, abs=1e-14)
    assert middles(mesh) == {"inlet": (0, 0.5, 0.5), "floor": (1, 0.5, 0)}
    assert {name: mesh.points[mesh.cells[own], 0].max() for name, own in mesh.regions.items()} == {"steel": 1, "air": 2}


def test_what_has_no_name_is_called_by_its_number(read):
    mesh = read("a.exo", exodus(BAR, BLOCKS, SETS, is_old=True, elem_els1=[2], els_prop1=[7], elem_num_map=[9, 4]))
    assert ([*mesh.regions], [*mesh.boundaries]) == (["10", "30", "7"], ["10", "20"])
    assert mesh.regions["7"].tolist() == mesh.regions["30"].tolist()


def test_names_in_unicode_and_in_a_code_page(read):
    assert [*read("a.e", exodus(CUBE, [("Öl", "HEX8", [range(8)])])).regions] == ["Öl"]
    with pytest.warns(MeshWarning, match="cp1252"):
        assert [*read("a.e", exodus(CUBE, [(b"\xd6l\0junk", "HEX8", [range(8)])])).regions] == ["Öl"]


@pytest.mark.parametrize(
    ("kind", "points", "sides"),
    [
        ("EDGE2", [(0,), (1,)], "1 2"),
        ("TRI3", POINTS[:3, :2], "12 23 31"),
        ("TRI3", POINTS[:3], "12 23 31"),
        ("TRI3", POINTS[:3], "- - 12 23 31"),
        ("TRISHELL3", POINTS[:3], "- - 12 23 31"),
        ("QUAD4", POINTS, "12 23 34 41"),
        ("SHELL4", POINTS, "- - 12 23 34 41"),
        ("TETRA", CUBE[[0, 1, 3, 4]], "124 234 143 132"),
        ("PYRAMID5", CUBE[:5], "125 235 345 415 1432"),
        ("WEDGE6", CUBE[[0, 1, 3, 4, 5, 7]], "1254 2365 1463 132 456"),
        ("HEX8", CUBE, "1265 2376 3487 1584 1432 5678"),
    ],
)
def test_the_numbering_of_sides(read, kind, points, sides):
    expected = {f"side {n}": {int(each) - 1 for each in own} for n, own in enumerate(sides.split(), 1) if own != "-"}
    sets = [(name, [1], [int(name[-1])]) for name in expected]
    mesh = read("a.e", exodus(points, [("", kind, [range(len(points))])], sets))
    assert {name: {*rows.ravel().tolist()} for name, rows in mesh.boundaries.items()} == expected


@pytest.mark.parametrize(("element", "middle"), [(1, (0.5, 0)), (2, (0, 0.5))], ids=["shell", "plain"])
def test_the_third_side_of_a_triangle_in_space_is_the_one_on_the_boundary(read, element, middle):
    mesh = read("a.e", exodus(POINTS, [("", "TRI3", CELLS)], [("wall", [element], [3])]))
    assert middles(mesh) == {"wall": middle}


def test_a_shell_on_a_solid_names_its_face(read):
    blocks = [("", "HEX8", [range(8)]), ("skin", "SHELL4", [range(4, 8)]), ("mass", "SPHERE", [[0]])]
    mesh = read("a.e", exodus(CUBE, blocks, [("lid", [2], [1])]))
    assert middles(mesh) == {"skin": (0.5, 0.5, 1), "lid": (0.5, 0.5, 1)}


def test_only_netcdf_4_needs_the_extra(read, monkeypatch):
    newer = exodus(BAR, BLOCKS, version=4)
    for package in "h5py", "meshio", "netCDF4":
        monkeypatch.setitem(sys.modules, package, None)
    assert [*read("a.e", exodus(BAR, BLOCKS)).regions] == ["steel", "air"]
    with pytest.raises(ImportError, match=r"h5py.*\[mesh\]"):
        read("a.e", newer)


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (b"junk", "no netCDF file"),
        (b"CDF\5" + bytes(40), "CDF-5, which opspace cannot read"),
        (exodus(BAR, BLOCKS)[:-9], "SciPy could not read it"),
        (exodus(BAR, BLOCKS).replace(b"coord", b"depth"), "none of the coordinates"),
        (exodus(CUBE, [("", "NSIDED", range(8))]), "'NSIDED', which opspace cannot read"),
        (exodus(BAR, BLOCKS, facconn1=[1]), "polyhedra"),
        (exodus(BAR, BLOCKS, [("inlet", [3], [1])]), "damaged: the set 'inlet' refers to an element"),
        (exodus(BAR, BLOCKS, [("inlet", [1], [7])]), "the side 7 of a hexahedron"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, contents, cause):
    with pytest.raises(FormatError, match=cause):
        read("a.e", contents)
