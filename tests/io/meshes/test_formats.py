"""The forms that each format allows."""

import gzip
import sys

import numpy as np
import pytest
from mesh_formats import CELLS, POINTS, SQUARES, gmsh, inp, legacy_vtk, lines, netgen, topology, vtu, xdmf
from mesh_texts import ASSEMBLY

from opspace import Dirichlet, FormatError, Fun, Mesh, MeshWarning

SQUARE = Mesh(POINTS, CELLS)


def regions(mesh):
    return {name: cells.tolist() for name, cells in mesh.regions.items()}


def lengths(mesh):
    return {name: round((Dirichlet(on=name) * Fun(1, mesh)).integral(), 12) for name in mesh.boundaries}


@pytest.mark.parametrize("is_packed", [False, True])
@pytest.mark.parametrize("name", SQUARES)
def test_the_square(read, name, is_packed):
    contents = SQUARES[name].encode() if isinstance(SQUARES[name], str) else SQUARES[name]
    mesh = read(name + ".gz", gzip.compress(contents)) if is_packed else read(name, contents)
    assert mesh == SQUARE
    assert regions(mesh) == {"1": [0], "2": [1]}


@pytest.mark.parametrize("name", SQUARES)
def test_a_file_that_is_cut_anywhere_never_loses_cells_silently(read, name):
    for size in range(0, len(SQUARES[name]), 7):
        try:
            mesh = read(name, SQUARES[name][:size])
        except FormatError:
            continue
        assert mesh == SQUARE or name == "polygons.vtk"  # whose lists are each whole without the others


def test_medit_of_second_order(read):
    points = [*POINTS[:3, :2], (0.5, 0), (1, 0.5), (0.5, 0.5)]
    text = f"Dimension 2 Vertices 6\n{lines(points, np.zeros(6))}EdgesP2 1\n1 2 4 7\nTrianglesP2 1\n1 2 3 4 5 6 3\nEnd"
    mesh = read("a.mesh", text)
    assert (mesh.measure, lengths(mesh), regions(mesh)) == (0.5, {"7": 1}, {"3": [0]})


@pytest.mark.parametrize(
    "segments",
    [
        "edgesegmentsgi2\n2\n1 0 1 2 -1 -1 1 0 1 0 1 1\n2 0 2 3 -1 -1 1 0 2 0 2 1",
        "facedescriptors\n1\n1 0 0 1 1\nedgesegmentsgi3\n2\n1 2 -1 -1 0 1 0\n2 3 -1 -1 0 1 1",
    ],
    ids=["older", "newer"],
)
def test_netgen_has_names_beside_its_numbers(read, segments):
    mesh = read("a.vol", netgen(segments, "materials\n2\n1 copper\n2 air gap\nbcnames\n2\n1\tbottom\n2\tright\n"))
    assert regions(mesh) == {"1": [0], "2": [1], "copper": [0], "air gap": [1]}
    assert lengths(mesh) == {"1": 1, "2": 1, "bottom": 1, "right": 1}
    assert mesh.boundaries["bottom"].tolist() == mesh.boundaries["1"].tolist() == [[0, 1]]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("suffix", "heading"), [("edge", ""), ("poly", "0 2 0 1\n")])
def test_triangles_files(read, tmp_path, first, suffix, heading):
    (tmp_path / "a.1.ele").write_text(f"2 3 1\n{lines(first + np.arange(2), first + CELLS, [1, 2.5])}# the end")
    (tmp_path / f"a.1.{suffix}").write_text(f"{heading}1 1\n{first} {first} {first + 1} 9\n" + "0\n" * bool(heading))
    mesh = read("a.1.node", f"# points\n4 2 1 1\n{lines(first + np.arange(4), POINTS[:, :2], np.ones((4, 2)))}")
    assert (mesh, regions(mesh), lengths(mesh)) == (SQUARE, {"1": [0], "2.5": [1]}, {"9": 1})


def test_a_parallel_vtk_file(read, tmp_path):
    for piece in 0, 1:
        (tmp_path / f"{piece}.vtu").write_bytes(vtu([(piece,)]))
    pieces = '<PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid>'
    mesh = read("a.pvtu", f'<VTKFile type="PUnstructuredGrid">{pieces}</VTKFile>')
    assert (mesh, regions(mesh)) == (SQUARE, {"1": [0], "2": [1]})


@pytest.mark.parametrize(
    ("dataset", "measure"),
    [
        ("STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 1 1 0\nSPACING 0.5 3 1", 3),
        ("STRUCTURED_POINTS\nDIMENSIONS 3 2 3\nSPACING 0.5 3 1", 6),
        ("RECTILINEAR_GRID\nDIMENSIONS 3 1 1\nX_COORDINATES 3 float\n0 1 5\nY_COORDINATES 1 float\n0", 5),
    ],
)
def test_structured_vtk(read, dataset, measure):
    assert read("a.vtk", f"# vtk DataFile Version 2.0\nt\nASCII\nDATASET {dataset}").measure == pytest.approx(measure)


def test_rival_arrays_of_regions_are_not_chosen_silently(read):
    with pytest.warns(MeshWarning, match="from the array 'mat_id', and not from 'zone'"):
        read("a.vtk", legacy_vtk("ASCII", "2.0") + b"CELL_DATA 2\nSCALARS zone int\n3 3\n")


def test_xdmf_with_marked_sides_and_hdf5(read, tmp_path, monkeypatch):
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        file["mesh/points"] = POINTS
    sides = f"""<Grid Name="tags"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)"/>
        {topology("PolyLine", 2, "0 1 1 2")}
        <Attribute Name="facet_tags" Center="Cell"><DataItem NumberType="Int">5 5</DataItem></Attribute>
        </Grid></Domain>"""
    points = '<DataItem Dimensions="4 3" Format="HDF">a.h5:/mesh/points</DataItem>'
    text = xdmf(topology("Triangle", 2, "0 1 2 0 2 3"), points).replace("</Domain>", sides)
    assert lengths(mesh := read("a.xdmf", text)) == {"5": 2}
    assert (mesh, regions(mesh)) == (SQUARE, {"1": [0], "2": [1]})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"h5py.*\[mesh\]"):
        read("a.xdmf", text)


def test_a_hexahedron_a_prism_and_a_pyramid_keep_their_names(read):
    points = [*POINTS, *(POINTS + (0, 0, 1)), (2, 0, 0), (2, 0, 1), (0.5, 0.5, 2)]  # noqa: RUF005 (a sum of arrays)
    elements = "4\n1 5 1 1 1 2 3 4 5 6 7 8\n2 6 1 2 2 9 3 6 10 7\n3 7 1 3 5 6 7 8 11\n4 3 1 4 1 2 3 4"
    mesh = read("a.msh", gmsh("2.2", f"11\n{lines(np.arange(1, 12), points)}", elements))
    volumes = {name: mesh.triangulation.measures[cells].sum() for name, cells in mesh.regions.items()}
    assert volumes == pytest.approx({"1": 1, "2": 1 / 2, "3": 1 / 3})
    assert lengths(mesh) == {"4": 1}


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("a.mesh", SQUARES["no end.mesh"] + "Polygons 1\n4 1 2 3 4 1", "keyword 'polygons'"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.msh", SQUARES["converted.msh"].replace(b"2.2", b"3.0"), "version '3.0'"),
        ("a.msh", SQUARES["converted.msh"].replace(b"2 2 0 1 3", b"2 34 0 1 3"), "type 34"),
        ("a.vtk", SQUARES["text.vtk"].replace(b"5\n5\n", b"5\n42\n"), "polyhedra"),
        ("a.vtu", SQUARES["packed.vtu"].replace(b"ZLib", b"LZ4"), "LZ4"),
        ("a.xdmf", xdmf(topology("2DSMesh", 2, "0 1")), "2dsmesh"),
        ("a.vol", netgen("edgesegmentsgi9\n0"), "edgesegmentsgi9"),
        ("a.xdmf", xdmf('<Topology TopologyType="2DSMesh" Dimensions="2 2"/>'), "2dsmesh"),
        ("a.xdmf", xdmf('<xi:include href="cells.xmf"/>'), "XInclude"),
        ("a.xdmf", xdmf(topology("Triangle", 1, "0 1 2"), '<xi:include href="points.xmf"/>'), "XInclude"),
        ("a.xdmf", SQUARES["inline.xdmf"].replace("</Domain>", '<xi:include href="b.xmf"/></Domain>'), "XInclude"),
        ("a.vtk", SQUARES["text.vtk"] + b"GLOBAL_IDS hash unsigned_long\n1 2 3 9999999999999999999", "as large as"),
        ("a.inp", inp(np.zeros((21, 3)), "C3D27"), "other than 27 nodes"),
        ("a.inp", inp(np.zeros((18, 3)), "C3D6"), "other than 6 nodes"),
        ("a.inp", ASSEMBLY.replace("*Surface", "*Element, type=T3D2\n9, A.1, B.4\n*Surface"), "nodes of instances"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_what_is_not_understood_is_named_and_not_called_damaged(read, name, contents, cause):
    with pytest.raises(FormatError, match=f"{cause}.*cannot read") as raised:
        read(name, contents)
    assert "damaged" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "saved without a mesh"),
        ("a.msh", gmsh("2.2", "2\n1 0 0 0\n2 1 1 0", "1\n1 1 0 1 2"), "its only cells are lines"),
        ("a.inp", "/PREP7\n*SET,width,2\nN,1,0,0\n", "neither the keyword"),
        ("a.inp", "*Node\n1, 0, 0\n2, 1, 0\n", "no cells were found in it, only 2 points"),
        ("a.vtk", "# vtk DataFile Version 3.0\nt\nASCII\nFIELD f 1\nt 1 1 float\n0\n", "data without a mesh"),
        ("a.node", "# only a comment\n", "no heading"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_sound_file_with_no_mesh_is_called_neither_damaged_nor_empty(read, name, contents, cause):
    with pytest.raises(FormatError, match=cause) as raised:
        read(name, contents)
    assert not {"damaged:", "empty"} & {*str(raised.value).split()}


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("converted.msh", b"$Elements\n2", b"$Elements\n1"),
        ("parametric.msh", b"2 2 1 2\n", b"1 2 1 2\n"),
        ("no end.mesh", "Triangles\n2", "Triangles\n1"),
        ("text.vtk", b"CELLS 2 8", b"CELLS 1 4"),
        ("base64.vtu", b'NumberOfCells="2"', b'NumberOfCells="1"'),
        ("inline.xdmf", 'NumberOfElements="2"', 'NumberOfElements="3"'),
        ("numbers.vol", "surfaceelements\n2", "surfaceelements\n1"),
    ],
)
def test_declared_counts_are_checked(read, name, old, new):
    with pytest.raises(FormatError, match=r"damaged.*declare"):
        read(name, SQUARES[name].replace(old, new))
