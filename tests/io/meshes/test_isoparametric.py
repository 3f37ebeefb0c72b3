import numpy as np
import pytest
from gmsh_models import generate
from mesh_formats import inp, lines, medit, msh, numbers, table, vtk, xdmf_cell

from opspace import FormatError, Mesh, MeshWarning
from opspace.io.meshes.formats.gmsh import layout_of

# The parabola adds two thirds of its chord times its height.
TRIANGLE, AREA = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0.5, -0.15, 0), (0.5, 0.5, 0), (0, 0.5, 0)]), 0.6
# The image of the unit tetrahedron under z -> z (1 + x / 2), whose Jacobian has the mean 9 / 8.
CORNERS = np.eye(4, 3, -1)
TETRA, VOLUME = np.vstack([CORNERS, CORNERS[[(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)], :].mean(axis=1)]), 3 / 16
TETRA[:, 2] *= 1 + TETRA[:, 0] / 2
SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0.5, -0.15), (1, 0.5), (0.5, 1), (0, 0.5), (0.5, 0.5)])


def vol(points, section):
    return f"mesh3d\ndimension\n{2 + (len(points) == 10)}\n{section}\npoints\n{len(points)}\n{lines(points)}endmesh\n"


FILES = {
    "triangle.msh": (msh(TRIANGLE, (9, "012345")), AREA),
    "triangle.inp": (inp(TRIANGLE, "CPS6"), AREA),
    "triangle.vtk": (vtk(TRIANGLE, 22), AREA),
    "triangle.xdmf": (xdmf_cell(TRIANGLE, "Triangle_6"), AREA),
    "triangle.mesh": (medit(TRIANGLE, "TrianglesP2"), AREA),
    "triangle.vol": (vol(TRIANGLE, f"surfaceelements\n1\n1 1 0 0 6 {numbers('012453')}"), AREA),
    "tetra.msh": (msh(TETRA, (11, "0123456798")), VOLUME),
    "tetra.inp": (inp(TETRA, "C3D10"), VOLUME),
    "tetra.vtk": (vtk(TETRA, 24), VOLUME),
    "tetra.xdmf": (xdmf_cell(TETRA, "Tetrahedron_10"), VOLUME),
    "tetra.mesh": (medit(TETRA, "TetrahedraP2"), VOLUME),
    "tetra.vol": (vol(TETRA, f"volumeelements\n1\n1 10 {numbers('0123467589')}"), VOLUME),
    "eight.inp": (inp(SQUARE[:8], "CPS8"), 1.1),
    "nine.msh": (msh(SQUARE, (10, "012345678")), 1.1),
}


@pytest.mark.parametrize("name", FILES)
def test_second_order_in_each_format(read, name):
    text, measure = FILES[name]
    assert read(name, text).measure == pytest.approx(measure, abs=1e-14)
    assert read(name, text, curved=False).triangulation.bend is None


@pytest.mark.parametrize("share", [0.5, 0.4, 0.25])
def test_nodes_along_straight_edges_give_a_plain_mesh(read, share):
    points = np.vstack([TRIANGLE[:3], (share, 0, 0), TRIANGLE[4], (0, share, 0)])
    assert read("a.inp", inp(points, "CPS6")) == Mesh(TRIANGLE[:3], [range(3)])


def test_tetgen_of_second_order_is_straight(read, tmp_path):
    points = np.vstack([CORNERS, CORNERS[[(2, 3), (0, 3), (0, 1), (1, 2), (1, 3), (0, 2)], :].mean(axis=1)])
    (tmp_path / "a.node").write_text(f"10\n{table(points)}")
    assert read("a.ele", f"1 10 0\n1 {numbers(range(10))}\n") == Mesh(CORNERS, [range(4)])


def test_triangle_lists_the_nodes_opposite_its_corners(read, tmp_path):
    (tmp_path / "a.node").write_text(f"6 2 0 0\n{table(TRIANGLE[:, :2])}")
    assert read("a.ele", f"1 6 0\n1 {numbers('012453')}\n").measure == pytest.approx(AREA, abs=1e-14)


def test_pieces_are_joined_with_their_nodes(read):
    part = f"*Part, name=p\n{inp(TRIANGLE, 'CPS6')}*End Part\n"
    turned = "*Instance, name=b, part=p\n0,0,0\n.5,.5,0,.5,.5,1,180\n*End Instance\n"
    with pytest.warns(MeshWarning, match="joined"):
        mesh = read("a.inp", f"{part}*Instance, name=a, part=p\n*End Instance\n{turned}")
    assert (mesh.measure, len(mesh.facets)) == (pytest.approx(2 * AREA, abs=1e-14), 4)


@pytest.mark.parametrize(
    "rounded", [float, lambda x: float(np.float32(x)), lambda x: float(f"{x:.6g}"), lambda x: float(f"{x:.5f}")]
)
def test_rounding_curves_no_cell(read, rounded):
    points = np.vstack([TRIANGLE[:, :2], [(1, 1), (1, 0.5), (0.5, 1)]]) @ [(0.6, 0.8), (-0.8, 0.6)] * np.e + np.pi
    mesh = read("a.msh", msh(np.vectorize(rounded)(points), (9, "012345"), (9, "162784")))
    assert mesh.triangulation.bend.curved.tolist() == [0]
    assert mesh.measure == pytest.approx((AREA + 0.5) * np.e**2, rel=1e-5)


@pytest.mark.parametrize("height", [1e-3, 1e-8])
def test_a_slight_curve_is_kept(read, height):
    points = TRIANGLE.copy()
    points[3, 1] = -height
    points *= 1 if height > 1e-4 else np.pi
    expected = (0.5 + 2 * height / 3) * points[1, 0] ** 2
    assert read("a.msh", msh(points, (9, "012345"))).measure == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", msh(TRIANGLE * [1, 1, 0] + np.eye(6, 3, -2) * [0, 0.9, 0], (9, "012345")), r"cell 0 is inverted at"),
        ("a.msh", msh(TRIANGLE + np.eye(6, 3, -3) * [0, 0, 0.1], (9, "012345")), "leave their plane"),
        ("a.msh", msh([*TRIANGLE, (0.5, -1, 0)], (9, "012345"), (2, "016")), "common side, at .* different ways"),
        ("a.msh", msh(TRIANGLE, (9, "012349")), "triangle6 refers to a node that is missing"),
        ("a.msh", msh(TRIANGLE, (20, "012334455")), "triangle9 are curved"),
        ("a.msh", msh(SQUARE, (16, "01224527")), "collapsed"),
        ("a.vtk", vtk(TRIANGLE, 76), "meaning of their nodes"),
        ("a.vol", FILES["triangle.vol"][0].replace("endmesh", "curvedelements\n0\nendmesh"), "curvedelements"),
    ],
    ids=lambda value: value[:12] if len(value) < 50 else "",
)
def test_refusals(read, name, text, cause):
    with pytest.raises(FormatError, match=f"{cause}.*curved=False"):
        read(name, text)
    assert read(name, text, curved=False).triangulation.bend is None


def test_curved_must_be_a_bool(read):
    with pytest.raises(TypeError, match="True or False"):
        read("a.msh", FILES["triangle.msh"][0], curved="no")


def test_curved_sides_of_straight_cells_are_warned_of(read):
    with pytest.warns(MeshWarning, match="sides of type line3 were straightened"):
        assert read("a.msh", msh(TRIANGLE, (2, "012"), (8, "013"))).measure == 0.5


@pytest.mark.parametrize(
    ("family", "highest"), [("Triangle", 10), ("Quadrangle", 10), ("Tetrahedron", 10), ("Hexahedron", 9), ("Prism", 2)]
)
def test_layouts_are_those_of_gmsh(gmsh, family, highest):
    for order in range(2, highest + 1):
        for is_incomplete in {False, family not in ("Triangle", "Tetrahedron")}:
            code = gmsh.model.mesh.getElementType(family, order, is_incomplete)
            _, dim, _, _, nodes, _ = gmsh.model.mesh.getElementProperties(code)
            nodes = nodes.reshape(-1, dim)
            assert np.allclose(layout_of(code, ""), order * (nodes - nodes[0]) / np.ptp(nodes, axis=0), 0, 1e-13)


@pytest.mark.parametrize(
    ("dim", "order", "options"),
    [
        (2, 2, {"MshFileVersion": 2.2}),
        (2, 3, {"MshFileVersion": 2.2, "Binary": 1}),
        (2, 4, {"MshFileVersion": 4.0}),
        (2, 6, {"Binary": 1}),
        (2, 4, {"SubdivisionAlgorithm": 1}),
        (2, 3, {"SubdivisionAlgorithm": 1, "SecondOrderIncomplete": 1}),
        (3, 2, {"Binary": 1}),
        (3, 5, {"MshFileVersion": 2.2}),
    ],
)
def test_measures_are_those_of_gmsh(gmsh, tmp_path, dim, order, options):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1) if dim == 2 else gmsh.model.occ.addSphere(0, 0, 0, 1)
    model = generate(gmsh, 0.8, order, [(dim, [1], "body"), (dim - 1, [1], "wall")], **options)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh, measure = Mesh.read(tmp_path / "a.msh"), 0
    for code in model.mesh.getElementTypes(dim):
        points, weights = model.mesh.getIntegrationPoints(code, f"CompositeGauss{dim * order + 2}")
        measure += np.abs(model.mesh.getJacobians(code, points)[1].reshape(-1, len(weights)) @ weights).sum()
    assert mesh.measure == pytest.approx(measure, rel=1e-11)
    assert (len(mesh.boundaries["wall"]), len(mesh.regions["body"])) == (len(mesh.facets), len(mesh.cells))


def test_a_disk_of_order_ten_is_exact(gmsh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    generate(gmsh, 0.8, 10)
    gmsh.write(str(tmp_path / "a.msh"))
    assert Mesh.read(tmp_path / "a.msh").measure == pytest.approx(np.pi, rel=1e-13)


@pytest.mark.parametrize("suffix", ["inp", "vtk", "mesh"])
def test_other_formats_as_gmsh_writes_them(gmsh, tmp_path, suffix):
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    generate(gmsh, 0.8, 2)
    for each in "msh", suffix:
        gmsh.write(str(tmp_path / f"a.{each}"))
    own, other = (Mesh.read(tmp_path / f"a.{each}").measure for each in ("msh", suffix))
    assert other == pytest.approx(own, rel=1e-12)


def test_straight_cells_of_high_order_stay_straight(gmsh, tmp_path):
    gmsh.model.occ.rotate([(3, gmsh.model.occ.addBox(0, 0, 0, 1, 2, 3))], 0, 0, 0, 1, 2, 3, 1)
    generate(gmsh, 1.5, 4)
    gmsh.write(str(tmp_path / "a.msh"))
    assert Mesh.read(tmp_path / "a.msh").triangulation.bend is None
