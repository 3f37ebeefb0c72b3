"""Pyramids, prisms and hexahedra keep the shape that their file gives them."""

import numpy as np
import pytest
from gmsh_models import generate
from mesh_exodus import exodus
from mesh_formats import inp, lines, medit, msh, numbers, table, vtk, xdmf_cell

from opspace import FormatError, Fun, Mesh

CUBE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], dtype=float)
WEDGE, PYRAMID, TETRA = CUBE[[0, 1, 3, 4, 5, 7]], CUBE[:5], CUBE[[0, 1, 3, 4]]
# The top is z = 1 + 0.4 x y.
WARPED = CUBE + 0.4 * np.outer(CUBE.prod(axis=1), (0, 0, 1))


def ucd(points, kind):
    return f"{len(points)} 1 0 0 0\n{table(points)}1 1 {kind} {numbers(range(len(points)))}\n"


def exo(points, kind):
    return exodus(points, [("", kind, [range(len(points))])])


def gmsh_cell(points, code):
    return msh(points, (code, range(len(points))))


@pytest.mark.parametrize(
    ("name", "text"),
    {
        "a.vtk": vtk(WARPED, 12),
        "a.msh": gmsh_cell(WARPED, 5),
        "a.inp": inp(WARPED, "C3D8R"),
        "a.mesh": medit(WARPED, "Hexahedra"),
        "a.xdmf": xdmf_cell(WARPED, "Hexahedron"),
        "a.avs": ucd(WARPED, "hex"),
        "a.exo": exo(WARPED, "HEX8"),
        "a.su2": f"NDIME= 3\nNELEM= 1\n12 {numbers(range(8), 0)}\nNPOIN= 8\n{lines(WARPED)}",
        "a.vol": f"mesh3d\nvolumeelements\n1\n1 8 {numbers(range(8))}\npoints\n8\n{lines(WARPED)}",
        "grid.vtk": "# vtk DataFile Version 3.0\nt\nASCII\nDATASET STRUCTURED_GRID\nDIMENSIONS 2 2 2\nPOINTS 8 double\n"
        + lines(WARPED[[0, 1, 3, 2, 4, 5, 7, 6]]),
    }.items(),
    ids=lambda value: value if len(value) < 9 else "",
)
def test_a_warped_hexahedron_in_each_format(read, name, text):
    mesh = read(name, text)
    assert mesh.measure == pytest.approx(1.1, abs=1e-14)
    assert Fun(lambda x, y, z: z, mesh).integral() == pytest.approx((1 + 0.2 + 0.16 / 9) / 2, abs=1e-14)
    assert read(name, text, curved=False).triangulation.bend is None


def test_a_warped_face_between_regions(read):
    points = [*WARPED, *(CUBE[4:] * (1, 1, 2))]
    mesh = read("a.exo", exodus(points, [("low", "HEX8", [range(8)]), ("high", "HEX8", [range(4, 12)])]))
    assert Fun({"low": 1, "high": 0}, mesh).integral() == pytest.approx(1.1, abs=1e-14)
    assert read("a.exo", exodus(points, [("both", "HEX8", [range(8), range(4, 12)])])).triangulation.bend is None


@pytest.mark.parametrize("rounded", [float, lambda x: float(np.float32(x)), lambda x: float(f"{x:.6g}")])
def test_rounding_warps_no_face(read, rounded):
    frustum = CUBE * (1 - CUBE[:, 2:] * (0.5, 0.5, 0)) @ np.linalg.qr([(1, 2, 3), (2, -1, 1), (4, 1, -2)])[0] + np.pi
    assert read("a.inp", inp(np.vectorize(rounded)(frustum), "C3D8")).triangulation.bend is None


FOOT, TOP, POSTS = "12 23 34 41 ", "56 67 78 85 ", "15 26 37 48 "
GMSH_HEXAHEDRON, GMSH_WEDGE = "12 14 15 23 26 34 37 48 56 58 67 78 ", "12 13 14 23 25 36 45 46 56 "
# For each node beyond the corners, those that it is the mean of, counted from 1 as the manuals do.
SECOND_ORDER = [
    ("a.vtk", vtk, 25, CUBE, FOOT + TOP + POSTS),
    ("a.vtk", vtk, 29, CUBE, FOOT + TOP + POSTS + "1485 2376 1265 4378 1234 5678 12345678"),
    ("a.vtk", vtk, 26, WEDGE, "12 23 31 45 56 64 14 25 36"),
    ("a.vtk", vtk, 32, WEDGE, "12 23 31 45 56 64 14 25 36 1254 2365 3146"),
    ("a.vtk", vtk, 27, PYRAMID, FOOT + "15 25 35 45"),
    ("a.xdmf", xdmf_cell, "Hexahedron_20", CUBE, FOOT + TOP + POSTS),
    ("a.inp", inp, "C3D20R", CUBE, FOOT + TOP + POSTS),
    ("a.inp", inp, "C3D27", CUBE, FOOT + TOP + POSTS + "12345678 1234 5678 1265 2376 3487 4158"),
    ("a.inp", inp, "C3D15", WEDGE, "12 23 31 45 56 64 14 25 36"),
    ("a.msh", gmsh_cell, 17, CUBE, GMSH_HEXAHEDRON),
    ("a.msh", gmsh_cell, 13, WEDGE, GMSH_WEDGE + "1254 1364 2365"),
    ("a.msh", gmsh_cell, 14, PYRAMID, "12 14 15 23 25 34 35 45 1234"),
    ("a.mesh", medit, "Hexahedra", CUBE, GMSH_HEXAHEDRON),
    ("a.exo", exo, "HEX20", CUBE, FOOT + POSTS + TOP),
    ("a.exo", exo, "HEX27", CUBE, FOOT + POSTS + TOP + "12345678 1234 5678 1485 2376 1265 4378"),
    ("a.exo", exo, "WEDGE15", WEDGE, "12 23 31 14 25 36 45 56 64"),
    ("a.exo", exo, "TETRA11", TETRA, "12 23 31 14 24 34 1234"),
    ("a.avs", ucd, "tet2", TETRA, "12 13 14 23 34 42"),
    ("a.avs", ucd, "hex2", CUBE, FOOT + TOP + POSTS),
]
# By the number of corners: the volume, and the mean of x.
MOMENTS = {4: (1 / 6, 1 / 4), 5: (1 / 3, 3 / 8), 6: (1 / 2, 1 / 3), 8: (1, 1 / 2)}


def with_nodes(corners, means):
    return np.vstack([corners, *(corners[[int(each) - 1 for each in own]].mean(axis=0) for own in means.split())])


def bent(points):
    """The Jacobian is 1 + x / 2."""
    x, y, z = points.T
    return np.column_stack([x, y + x**2 / 4, z * (1 + x / 2) + y**2 / 8])


@pytest.mark.parametrize(
    ("name", "write", "kind", "corners", "means"), SECOND_ORDER, ids=[f"{each[0]} {each[2]}" for each in SECOND_ORDER]
)
def test_second_order_in_each_format(read, name, write, kind, corners, means):
    points, (volume, middle) = with_nodes(corners, means), MOMENTS[len(corners)]
    assert read(name, write(bent(points), kind)).measure == pytest.approx(volume * (1 + middle / 2), abs=1e-14)
    assert read(name, write(points, kind)) == Mesh(corners, [range(len(corners))])


def test_a_warped_hexahedron_of_second_order_with_straight_edges(read):
    assert read("a.vtk", vtk(with_nodes(WARPED, FOOT + TOP + POSTS), 25)).measure == pytest.approx(1.1, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "write", "kind", "corners", "means"),
    [
        ("a.vtk", vtk, 78, TETRA, "12 23 31 14 24 34"),
        ("a.exo", exo, "TETRA15", TETRA, "12 23 31 14 24 34 1234 123 234 134 124"),
        ("a.avs", ucd, "pyr2", CUBE[[4, 0, 1, 2, 3]], "12 13 14 15 23 34 45 52"),
    ],
)
def test_nodes_of_an_unknown_order_matter_only_if_they_are_curved(read, name, write, kind, corners, means):
    points, volume = with_nodes(corners, means), MOMENTS[len(corners)][0]
    mesh = read(name, write(points, kind))
    assert (mesh.measure, mesh.triangulation.bend) == (pytest.approx(volume), None)
    with pytest.raises(FormatError, match=r"are curved, and opspace does not know the order.*curved=False"):
        read(name, write(bent(points), kind))


@pytest.mark.parametrize(("order", "is_incomplete", "has_quads"), [(2, 0, 0), (2, 1, 0), (2, 1, 1), (3, 0, 1)])
def test_a_cylinder_from_gmsh_has_the_volume_of_its_jacobians(gmsh, tmp_path, order, is_incomplete, has_quads):
    gmsh.model.occ.extrude([(2, gmsh.model.occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 2, [2], recombine=True)
    # Quadrilaterals from triangles have no corner of 180 degrees on the rim.
    model = generate(gmsh, 0.8, order, SecondOrderIncomplete=is_incomplete, SubdivisionAlgorithm=2 * has_quads)
    gmsh.write(str(tmp_path / "a.msh"))
    (code,) = model.mesh.getElementTypes(3)
    points, weights = model.mesh.getIntegrationPoints(code, "CompositeGauss10")
    volume = np.abs(model.mesh.getJacobians(code, points)[1].reshape(-1, len(weights)) @ weights).sum()
    assert Mesh.read(tmp_path / "a.msh").measure == pytest.approx(volume, rel=1e-12)
