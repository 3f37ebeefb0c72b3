import pickle

import numpy as np
import pytest
from gmsh_models import generate
from scipy.special import jn_zeros

from opspace import Dirichlet, Divergence, DomainError, Gradient, Laplacian, Mesh, Unknown, coordinates, eigs, solve


def lowest_eigenvalue(mesh, degree):
    u = Unknown(mesh)
    return eigs(-Laplacian * u, Dirichlet * u == 0, k=1, degree=degree)[0][0]


@pytest.mark.parametrize(("order", "options"), [(1, {}), (3, {}), (1, {"RecombineAll": 1})])
def test_disk(gmsh, order, options):
    gmsh.model.occ.addDisk(0, 0, 2, 1, 1)
    model = generate(gmsh, 0.6, order, **options)
    before = pickle.dumps((model.mesh.getNodes(), model.mesh.getElements(), model.getEntities()))
    mesh = Mesh.from_gmsh(model)
    assert pickle.dumps((model.mesh.getNodes(), model.mesh.getElements(), model.getEntities())) == before
    gmsh.finalize()
    assert pickle.loads(pickle.dumps(mesh)).refine().measure == pytest.approx(np.pi, rel=1e-13)
    assert lowest_eigenvalue(mesh, 10) == pytest.approx(jn_zeros(0, 1)[0] ** 2, rel=1e-10)


def test_arcs_of_the_built_in_kernel(gmsh):
    geo = gmsh.model.geo
    centre, *ends = (geo.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (0, 1)])
    loop = [geo.addLine(centre, ends[0]), geo.addCircleArc(ends[0], centre, ends[1]), geo.addLine(ends[1], centre)]
    geo.addPlaneSurface([geo.addCurveLoop(loop)])
    mesh = Mesh.from_gmsh(generate(gmsh, 0.5))
    assert mesh.measure == pytest.approx(np.pi / 4, rel=1e-13)
    assert mesh.triangulation.bend.error < 1e-10


@pytest.mark.slow
def test_a_sphere_of_the_built_in_kernel(gmsh):
    geo = gmsh.model.geo
    centre, *ends = (geo.addPoint(*point) for point in np.eye(4, 3, -1))
    arcs = [geo.addCircleArc(ends[i - 1], centre, ends[i]) for i in range(3)]
    radii = [geo.addLine(centre, end) for end in ends]
    walls = [geo.addPlaneSurface([geo.addCurveLoop([radii[i - 1], arcs[i], -radii[i]])]) for i in range(3)]
    dome = geo.addSurfaceFilling([geo.addCurveLoop(arcs)], sphereCenterTag=centre)
    geo.addVolume([geo.addSurfaceLoop([dome, *walls])])
    assert Mesh.from_gmsh(generate(gmsh, 0.4)).measure == pytest.approx(np.pi / 6, rel=1e-11)


def test_a_triangle_with_two_sides_on_a_circle_is_split(gmsh):
    occ = gmsh.model.occ
    arc = occ.addCircle(0, 0, 0, 1, angle1=0, angle2=np.pi)
    occ.addPlaneSurface([occ.addCurveLoop([arc, chord := occ.addLine(2, 1)])])
    occ.synchronize()
    gmsh.model.mesh.setTransfiniteCurve(arc, 3)
    gmsh.model.mesh.setTransfiniteCurve(chord, 2)
    model = generate(gmsh, 10, groups=[(2, [1], "half")])
    assert len(model.mesh.getElements(2)[1][0]) == 1
    mesh = Mesh.from_gmsh(model)
    assert (mesh.measure, len(mesh.regions["half"])) == (pytest.approx(np.pi / 2, rel=1e-13), 3)


def test_plate_with_a_hole(gmsh):
    occ = gmsh.model.occ
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 0.5, 0.5))])
    mesh = Mesh.from_gmsh(generate(gmsh, 0.4, groups=[(1, [5], "hole"), (2, [1], "")]))
    assert mesh.measure == pytest.approx(4 - np.pi / 4, rel=1e-13)
    assert np.allclose(np.linalg.norm(mesh.points[mesh.boundaries["hole"]], axis=2), 0.5)
    assert [*mesh.regions] == ["2"]


def test_inclusion(gmsh):
    occ = gmsh.model.occ
    pieces = occ.fragment([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addDisk(0, 0, 0, 0.5, 0.5))])[1]
    (core,), (shell,) = pieces[1], set(pieces[0]) - set(pieces[1])
    mesh = Mesh.from_gmsh(generate(gmsh, 0.4, groups=[(2, [core[1]], "core"), (2, [shell[1]], "shell")]))
    u, x = Unknown(mesh), coordinates(mesh)[0]
    solution = solve(Divergence * ({"core": 3, "shell": 1} * Gradient) * u == 0, Dirichlet * u == x, degree=12)
    assert solution(0.3, 0.1) == pytest.approx(0.3 * 4 / 7, abs=1e-10)  # the field in the core is uniform


def test_cylinder(gmsh):
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
    assert Mesh.from_gmsh(generate(gmsh, 0.7)).measure == pytest.approx(np.pi, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("is_ball", [True, False])
def test_eigenvalues_of_solids(gmsh, is_ball):
    gmsh.model.occ.addSphere(0, 0, 0, 1) if is_ball else gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
    mesh = Mesh.from_gmsh(generate(gmsh, 0.7))
    assert mesh.measure == pytest.approx(np.pi * (4 / 3 if is_ball else 1), rel=1e-12)
    assert lowest_eigenvalue(mesh, 10) == pytest.approx(np.pi**2 + (not is_ball) * jn_zeros(0, 1)[0] ** 2, rel=1e-9)


@pytest.mark.slow
def test_slivers_on_a_cavity_are_removed(gmsh):
    occ = gmsh.model.occ
    occ.cut([(3, occ.addBox(-1, -1, -1, 2, 2, 2))], [(3, occ.addSphere(0, 0, 0, 0.5))])
    mesh = Mesh.from_gmsh(generate(gmsh, 0.4, groups=[(2, [7], "cavity"), (3, [1], "body")], MeshSizeMin=0))
    assert mesh.measure == pytest.approx(8 - np.pi / 6, rel=1e-12)
    assert np.allclose(np.linalg.norm(mesh.points[mesh.boundaries["cavity"]], axis=2), 0.5)
    assert len(mesh.regions["body"]) == len(mesh.cells)


def test_a_model_without_geometry_follows_its_nodes(gmsh, tmp_path):
    gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
    generate(gmsh, 0.6, 3)
    gmsh.write(path := str(tmp_path / "a.msh"))
    gmsh.clear()
    gmsh.open(path)
    assert Mesh.from_gmsh(gmsh.model).measure == pytest.approx(Mesh.read(path).measure, rel=1e-14)


def test_refusals(gmsh):
    with pytest.raises(TypeError, match=r"takes gmsh\.model"):
        Mesh.from_gmsh("disk.msh")
    with pytest.raises(DomainError, match="no surface or volume"):
        Mesh.from_gmsh(gmsh.model)
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    with pytest.raises(DomainError, match=r"no mesh in its volume 1.*generate\(3\)"):
        Mesh.from_gmsh(gmsh.model)
    gmsh.finalize()
    with pytest.raises(ValueError, match="not initialised"):
        Mesh.from_gmsh(gmsh.model)
