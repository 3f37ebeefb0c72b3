"""`to_vtk`."""

import re
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import parse

import numpy as np
import pytest
from meshes import box_arrays
from oracle import SKEWED, assert_close
from test_saving import named_mesh, quadratic

from opspace import Dirichlet, Dt, Fun, Gradient, Mesh, OpspaceError, Trajectory, Triangle, Unknown, coordinates, evolve

meshio = pytest.importorskip("meshio")

NAMES = ['a"/><Injected b="', "<!-- ]]> &amp;", "côté 北", "two\nlines\tPOINT_DATA 3", "100%20", "'"]


@pytest.mark.parametrize("suffix", [".vtu", ".VTK"])
@pytest.mark.parametrize("domain", [*SKEWED.values(), named_mesh(2), named_mesh(3)], ids=repr)
def test_vtk_cells_tile_the_domain_and_carry_its_values(domain, suffix, tmp_path, capfd):
    Fun(quadratic, domain).to_vtk(tmp_path / f"f{suffix}")
    assert capfd.readouterr() == ("", "")
    written = meshio.read(tmp_path / f"f{suffix}")
    corners = written.points[written.cells[0].data, : domain.dim]
    measures = np.linalg.det(corners[:, 1:] - corners[:, :1]) / [1, 1, 2, 6][domain.dim]
    assert measures.min() > 0
    assert measures.sum() == pytest.approx(domain.measure)
    assert_close(written.point_data["u"], quadratic(*written.points.T))


def test_vtk_of_a_complex_vector_field(tmp_path):
    x, y = coordinates(Triangle())
    (Gradient * (x * y + 2j * y)).to_vtk(tmp_path / "f.vtu", name="flux")
    written = meshio.read(tmp_path / "f.vtu")
    assert_close(written.point_data["flux_real"], written.points[:, [1, 0, 2]])
    assert_close(written.point_data["flux_imag"], np.broadcast_to([0, 2, 0], written.points.shape))
    with pytest.raises(ValueError, match=r"\.vtu or \.vtk"):
        x.to_vtk(tmp_path / "f.txt")


def test_a_missing_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere") as raised:
        Fun(1, Triangle()).to_vtk(tmp_path / "nowhere" / "f.vtu")
    assert isinstance(raised.value, OpspaceError)


@pytest.mark.parametrize(("suffix", "decoded"), [(".vtu", str), (".vtk", unquote)])
@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(name, suffix, decoded, tmp_path):
    mesh = Mesh(*box_arrays(2, 2), {name: lambda x, y: x == 0}, {name: lambda x, y: x < 0.5})
    fun = Fun(quadratic, mesh)
    for shown, kind, limit in (fun, "region", 0.5), (Dirichlet * fun, "boundary", 1e-9):
        shown.to_vtk(tmp_path / f"f{suffix}", name=name)
        written = meshio.read(tmp_path / f"f{suffix}")
        marks = {decoded(key): arrays[0] for key, arrays in written.cell_data.items()}
        assert (list(map(decoded, written.point_data)), set(marks)) == ([name], {"cell", f"{kind} {name}"})
        centres = written.points[written.cells[0].data, 0].mean(axis=1)
        np.testing.assert_array_equal(marks[f"{kind} {name}"].ravel(), centres < limit)


def test_characters_that_xml_forbids_are_spelt_out(tmp_path):
    Fun(1, Mesh(*box_arrays(2, 1), regions={"a\0b\ud800": [0]})).to_vtk(tmp_path / "f.vtu")
    names = [array.get("Name") for array in ElementTree.parse(tmp_path / "f.vtu").iter("DataArray")]
    assert r"region a\x00b\ud800" in names


def test_the_limits_of_the_legacy_form(tmp_path):
    Fun(1, Triangle()).to_vtk(tmp_path / "f.vtk", name="温度 " * 20)
    assert [unquote(name) for name in meshio.read(tmp_path / "f.vtk").point_data] == ["温度 " * 20]
    assert re.search(rb"\ncell 1 \d+ int\n", (tmp_path / "f.vtk").read_bytes())  # a long has no fixed size
    with pytest.raises(OpspaceError, match=r"255 bytes.*\.vtu"):
        Fun(1, Triangle()).to_vtk(tmp_path / "f.vtk", name="温" * 86)


@pytest.mark.slow
def test_vtk_itself_reads_a_time_series_of_several_fields(tmp_path):
    readers, support = (pytest.importorskip(f"vtkmodules.{name}") for name in ("vtkIOXML", "util.numpy_support"))
    u = Unknown(Triangle())
    run = evolve(Dt * u == -u, initial=np.multiply, times=[0, 0.5, 1], degree=2)
    Trajectory([(each, Gradient * each) for each in run], run.times).to_vtk(tmp_path / "run.pvd", ["heat", "flux"])
    run[0].to_vtk(tmp_path / "one.vtu", "heat", fields={"flux": Gradient * run[0]})
    listed = [(float(each.get("timestep")), each.get("file")) for each in parse(tmp_path / "run.pvd").iter("DataSet")]
    assert [time for time, _ in listed] == [0, 0.5, 1]
    for time, name in [*listed, (0, "one.vtu")]:
        reader = readers.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(tmp_path / name))
        reader.Update()
        grid = reader.GetOutput()
        x, y, z = support.vtk_to_numpy(grid.GetPoints().GetData()).T
        heat, flux = (support.vtk_to_numpy(grid.GetPointData().GetArray(field)) for field in ("heat", "flux"))
        assert_close(np.vstack([heat, flux.T]), np.exp(-time) * np.array([x * y, y, x, z]), 1e-8)
    with pytest.raises(ValueError, match="two fields"):
        run[0].to_vtk(tmp_path / "one.vtu", fields={"u": run[1]})
