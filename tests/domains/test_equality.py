"""Domains built from the same arguments are equal, whatever ran before, and whatever the rounding of their maps."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest

import opspace as op
from opspace import (
    Ball,
    Circle,
    Curve,
    Dirichlet,
    Ellipse,
    Fun,
    Laplacian,
    Mesh,
    Rectangle,
    Shape,
    Unknown,
    load,
    solve,
)
from opspace.domains.meshes import ball
from opspace.domains.meshes.curving import blending


def cone(bulge=0.0):
    """One face is on the unit sphere, or on a surface that meets that only at the corners."""

    def project(x, y, z):
        unit = (x, y, z) / np.sqrt(x**2 + y**2 + z**2)
        return unit * (1 + bulge * unit[1] * (unit[1] - 0.6))

    corners = [(0, 0, 0), (1, 0, 0), (0.8, 0.6, 0), (0.8, 0, 0.6)]
    return Mesh(corners, [(0, 1, 2, 3)], boundaries={"cap": [(1, 2, 3)]}, surfaces={"cap": project})


def quadratic_triangle():
    nodes = "1, 0, 0\n2, 1, 0\n3, 0, 1\n4, 0.5, -0.15\n5, 0.6, 0.55\n6, 0, 0.5\n"
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "cell.inp").write_text(f"*Node\n{nodes}*Element, type=CPS6\n1, 1, 2, 3, 4, 5, 6\n")
        return Mesh.read(path, curved=True)


SHAPES = {
    "circle": lambda: Circle((0, 0), 1),
    "ellipse": lambda: Ellipse((0, 0), (2, 0.5)),
    "cable": lambda: (Circle((0, 0), 4) - Circle((0, 0), 1)).with_regions({"sleeve": Circle((0, 0), 2)}),
    "notch at the origin": lambda: Circle((0.6, 0.8), 1) | Circle((-0.6, 0.8), 1),
    "stadium": lambda: Rectangle((0, -1), (3, 1)) | Circle((0, 0), 1) | Circle((3, 0), 1),
    "holes": lambda: Rectangle((0, 0), (3, 1)) - Circle((0.5, 0.5), 0.25) - Circle((1.5, 0.5), 0.25),
    "egg": lambda: Shape([Curve(lambda t: (2 * np.cos(t), np.sin(t) * (1 + np.cos(t) / 4)), 0, 2 * np.pi)]),
    "refined": lambda: Ellipse((0, 0), (2, 1)).refine(),
}
CURVED_MESHES = {
    "ball": lambda: Ball((1, 2, 3), 0.7),
    "refined ball": lambda: Ball().refine(),
    "projected": cone,
    "read": quadratic_triangle,
}


def meshed(make):
    """A domain whose cells and map are made now, with nothing kept from earlier ones."""
    blending._fitting.cache_clear(), ball._unit_ball.cache_clear()
    domain = make()
    assert domain.triangulation.bend is not None
    return domain


def with_other_rounding(fun, path, seed=0):
    """Saved and loaded, with the last bits of its domain's map changed, as another processor might."""
    fun.save(path)
    with np.load(path) as saved:
        arrays, rng = dict(saved), np.random.default_rng(seed)
    for name, values in arrays.items():
        if values.ndim == 3:
            arrays[name] = values + np.finfo(float).eps * np.abs(values).max() * rng.uniform(-1, 1, values.shape)
    np.savez(path, **arrays)
    return load(path)


def assert_equal(one, other):
    assert (one == other, other == one, hash(one), one.labels) == (True, True, hash(other), other.labels)


def poisson(domain, **options):
    u = Unknown(domain)
    return solve(-Laplacian * u == 1, Dirichlet * u == 0, **options)


def test_solutions_from_before_and_after_the_kernels_load(use_kernels):
    use_kernels(False)
    before = poisson(meshed(SHAPES["circle"]))
    use_kernels(True)
    poisson(op.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]), tol=1e-3)
    assert (before - poisson(meshed(SHAPES["circle"]))).norm() < 1e-12


@pytest.mark.parametrize(
    "name", [pytest.param(each, marks=[pytest.mark.slow] * ("ball" in each)) for each in SHAPES | CURVED_MESHES]
)
def test_the_kernels_do_not_change_a_domain(name, use_kernels, tmp_path):
    use_kernels(False)
    Fun(1, before := meshed((SHAPES | CURVED_MESHES)[name])).save(tmp_path / "f.npz")
    use_kernels(True)
    after = meshed((SHAPES | CURVED_MESHES)[name])
    for copy in before, load(tmp_path / "f.npz").domain, pickle.loads(pickle.dumps(before)):
        assert_equal(copy, after)


@pytest.mark.parametrize("name", SHAPES)
def test_a_file_with_other_rounding(name, tmp_path):
    here = SHAPES[name]()
    for seed in range(3):
        saved = with_other_rounding(Fun(np.multiply, here, degree=4), tmp_path / "f.npz", seed)
        assert_equal(saved.domain, here)
        assert (saved - Fun(np.multiply, here, degree=4)).norm() < 1e-11 * saved.norm()


@pytest.mark.parametrize("name", ["ellipse", "notch at the origin"])
def test_functions_on_different_refinements_of_equal_domains(name, tmp_path):
    there = with_other_rounding(Fun(1, here := SHAPES[name]()), tmp_path / "f.npz").domain
    cone = Fun(np.hypot, here, tol=1e-7)
    peak = Fun(lambda x, y: 1 / (0.05 + x**2 + (y - 0.3) ** 2), there, tol=1e-7)
    assert here != cone.domain != peak.domain != here
    x, y = np.array([(1e-5, -0.2, 0.9), (1e-3, 0.3, 0.4)])
    for one, other in (cone, peak), (peak, cone), (cone, Fun(1, there.refine())), (cone, Fun(1, there)):
        assert (one + other)(x, y) == pytest.approx(one(x, y) + other(x, y), rel=1e-11)
        assert (one + other).integral() == pytest.approx(one.integral() + other.integral(), rel=1e-11)


def test_a_released_file_is_on_the_shape_of_its_arguments():
    saved = load(Path(__file__).parents[1] / "saved" / "v2_shape.npz")
    assert_equal(saved.domain, plate := Rectangle((0, 0), (2, 2)) - Circle((1, 1), 0.5))
    assert (saved - Fun(lambda x, y: 1 + x * x - y * y, plate)).norm() < 1e-12


@pytest.mark.parametrize(
    "make",
    [
        lambda change: Circle((0, 0), 1 + change),
        lambda change: Circle((change, 0), 1).refine(),
        lambda change: Circle((1000, 0), 1 + change),
        lambda change: Circle((0, 0), 1e-20 * (1 + change)),
        lambda change: Circle((0, 0), 1) - Circle((0, 0), 1e-5 + change / 1000),
        lambda change: Ball(radius=1 + change),
        lambda change: cone(bulge=10 * change),
        lambda change: Rectangle((0, 0), (1, 1 + change)),
        lambda change: Mesh([0, 1e-9 * (1 + change), 1], [(0, 1), (1, 2)]),
    ],
)
def test_domains_that_truly_differ(make):
    assert make(0) == make(0) != make(1e-9)


def test_a_curved_mesh_differs_from_its_straight_cells():
    assert Mesh(cone().points, cone().cells) != cone() != Mesh(cone().points, cone().cells)


def test_equal_domains_keep_their_own_names():
    rim, wall = Unknown(Circle((0, 0), 1, name="rim")), Unknown(Circle((0, 0), 1, name="wall"))
    for u, name in (rim, "rim"), (wall, "wall"):
        assert name in solve(-Laplacian * u == 1, Dirichlet(on=name) * u == 0, degree=3).domain.boundaries
    with pytest.raises(op.DomainError, match="different names"):
        solve(Laplacian * rim == wall, Laplacian * wall == 1, Dirichlet * rim == 0, Dirichlet * wall == 0)
