"""`Mesh.read`, on small files with the quirks that real ones have."""

import re

import numpy as np
import pytest
from mesh_texts import ABAQUS, GMSH2, GMSH4, MEDIT, SU2
from meshes import box_arrays

from opspace import Dirichlet, FormatError, Fun, Integral, Mesh, MeshWarning, OpspaceError


def counts(parts):
    return {name: len(members) for name, members in parts.items()}


def assert_is_the_square(mesh):
    assert (mesh.dim, len(mesh.points), mesh.measure) == (2, 4, 1)
    assert counts(mesh.boundaries) == {"côté gauche": 1, "wall": 2}
    assert counts(mesh.regions) == {"wall": 2, "8": 1}
    assert mesh.points[mesh.boundaries["côté gauche"]].tolist() == [[[0, 0], [0, 1]]]


@pytest.mark.parametrize("text", [GMSH2, GMSH4], ids=["2.2", "4.1"])
@pytest.mark.parametrize(
    ("name", "saved"),
    [
        ("square.msh", str.encode),
        ("Carré 1.0.MSH", lambda text: text.replace("\n", "\r\n").encode("utf-8-sig")),
        ("square.msh", lambda text: ("\n" + text + "\n\n").encode("utf-16")),
    ],
    ids=["plain", "windows", "utf-16"],
)
def test_gmsh_text(read, text, name, saved):
    assert_is_the_square(read(name, saved(text)))


def test_a_legacy_code_page_is_not_guessed_silently(read):
    with pytest.warns(MeshWarning, match="cp1252"):
        assert_is_the_square(read("square.msh", GMSH2.encode("latin-1")))
    assert_is_the_square(read("square.msh", GMSH2.encode("cp850"), encoding="cp850"))


@pytest.mark.parametrize("name", ["90°", "€ wall", "Träger", "cañería", "cœur"])
@pytest.mark.parametrize(
    ("suffix", "text"), [("su2", SU2), ("inp", ABAQUS.replace("steel", "wall"))], ids=["su2", "inp"]
)
def test_a_lone_name_is_decoded_however_unlikely_it_looks(read, suffix, text, name):
    def names(saved, **options):
        mesh = read(f"a.{suffix}", text.replace("wall", name).replace("\n", "\r\n").encode(saved), **options)
        return [*mesh.boundaries, *mesh.regions]

    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-32":
        assert name in names(encoding)
    assert name in names("utf-16", encoding="cp850")  # a byte-order mark is surer than the argument
    with pytest.warns(MeshWarning, match="cp1252"):
        assert name in names("cp1252")


def test_a_comment_in_any_code_page_does_no_harm(read):
    assert read("a.su2", ("% 壁面、入口\n" + SU2).encode("shift_jis")) == read("a.su2", SU2)


@pytest.mark.parametrize(
    ("name", "file_format"),
    [("a.msh", "gmsh22"), ("a.msh", "gmsh"), ("a.vtu", "vtu"), ("a.VTK", "vtk"), ("a.node", "tetgen")],
)
def test_tetrahedra_in_other_formats(tmp_path, name, file_format):
    meshio = pytest.importorskip("meshio")
    points, cells = box_arrays(3, 2, jitter=0.2)
    meshio.write(tmp_path / name, meshio.Mesh(points, [("tetra", cells)]), file_format=file_format)
    assert Mesh.read(str(tmp_path / name)) == Mesh(points, cells)


def test_medit_with_a_quadrilateral_that_is_not_convex(read):
    mesh = read("dart.mesh", MEDIT)
    assert mesh.measure == pytest.approx(0.008, rel=1e-14)
    assert (counts(mesh.boundaries), counts(mesh.regions)) == ({"7": 1}, {"1": 2, "2": 1})


def test_abaqus_sets_go_to_their_own_cells(read):
    regions = read("plate.inp", ABAQUS).regions
    assert {name: cells.tolist() for name, cells in regions.items()} == {
        "steel": [1, 2, 3],
        "first": [0, 1],
        "all": [0, 1, 2, 3],
    }


def written(tmp_path, points, cells, **data):
    meshio = pytest.importorskip("meshio")
    meshio.write(tmp_path / "mesh.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - len(points[0])))), cells, **data))
    return tmp_path / "mesh.vtu"


def test_a_stray_cell_is_not_dropped_silently(tmp_path):
    with pytest.warns(MeshWarning, match="1 cell.*left out"):
        Mesh.read(written(tmp_path, [(0, 0), (1, 0), (0, 1), (5, 5)], [("triangle", [(0, 1, 2)]), ("line", [(1, 3)])]))


def test_crossed_diagonals_are_mended(tmp_path):
    points = np.array([(0, 0, 0), (1, 0, 0), (1.5, 1, 0), (0, 1, 0), (0.5, 0.5, 1), (0.5, 0.5, -1)])
    cells = [("tetra", [(0, 1, 2, 4), (0, 2, 3, 4), (0, 1, 3, 5), (1, 2, 3, 5)]), ("triangle", [(0, 1, 4)])]
    with pytest.warns(MeshWarning, match="both diagonals"):
        mesh = Mesh.read(written(tmp_path, points, cells, cell_data={"CellEntityIds": [[1, 1, 2, 2], [3]]}))
    assert Fun({"1": 1, "2": 0}, mesh).integral() == pytest.approx(1.25 / 3)
    assert Integral * Dirichlet(on="3") * Fun(1, mesh) == pytest.approx(np.hypot(0.5, 1) / 2)
    assert len(mesh.facets) == 8


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("a.msh", "", "empty"),
        ("a.node", " \n", "empty"),
        ("a.inp", "junk\n", "neither the keyword"),
        ("a.msh", "junk\n", "no gmsh file"),
        ("a.vtu", "junk\n", "damaged"),
        ("a.msh.gz", b"\x1f\x8b junk", "does not unpack"),
        ("a.msh", GMSH2[:-25], "cut short"),
        ("a.mesh", MEDIT[: MEDIT.index("4 1 1")], "cut short"),
        ("a.inp", ABAQUS[: ABAQUS.index(", 6, 3")], "cut short"),
        ("a.inp", ABAQUS + ABAQUS.replace("2., 1.", "3., 1."), "node 6 twice"),
        ("a.msh", GMSH2.replace("$Nodes\n5", "$Nodes\n5000000000"), "damaged"),
        ("a.msh", GMSH2.replace("1 4 2\n", "1 3 2\n"), "missing from the file"),
        ("a.msh", GMSH2.replace("2 1 0 0\n", "2 nan 0 0\n"), "finite"),
        ("a.msh", GMSH2.replace("2 1 0 0\n", "2 0.5 0.5 0\n"), "degenerate"),
        ("a.msh", GMSH2.replace("2 1 0 0\n", "2 1 0 1\n"), "surface"),
        ("a.msh", GMSH2.replace("9 7 7", "9 7 0").replace("8 2 1 5 4", "8 2 1 9 4"), "non-manifold"),
        (
            "a.msh",
            GMSH2.replace("9 7 7", "9 0.5 0.5").replace("1 2 1 5 4", "1 2 1 5 9").replace("8 2 1 5", "8 2 9 5"),
            "non-conforming",
        ),
        ("a.msh", GMSH2.replace("7 2 2 8 2 1 5 4", "7 7 2 8 2 1 2 4 5 9"), "flat or tangled"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_a_bad_file_names_itself_and_the_cause(read, name, contents, cause):
    with pytest.raises(FormatError, match=f"{re.escape(name)}: .*{cause}"):
        read(name, contents)


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nothing\.msh") as raised:
        Mesh.read(tmp_path / "nothing.msh")
    assert isinstance(raised.value, OpspaceError)
