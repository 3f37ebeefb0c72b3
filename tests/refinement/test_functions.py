"""Functions on refined cells: their kinks and jumps, and how they mix, plot and are saved."""

import numpy as np
import pytest
from meshes import box_arrays
from nist import S, true_error
from oracle import assert_close

from opspace import (
    ConvergenceError,
    Dirichlet,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    PointSource,
    Polygon,
    Tetrahedron,
    Triangle,
    Unknown,
    coordinates,
    load,
    solve,
)

L = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]


def test_a_split_interval():
    mesh = Interval(-1, 2).split(1, 0.5)
    assert isinstance(mesh, Mesh)
    assert sorted(mesh.points.ravel()) == [-1, 0.5, 1, 2]
    f = Fun(np.exp, mesh)
    assert_close([(Dirichlet(on=0) * f)(-1), (Neumann(on=1) * f)(2)], np.exp([-1, 2]), 1e-12)
    assert_close((f * Fun(np.exp, Interval(-1, 2))).integral(), np.sinh(3) * np.e, 1e-14)
    assert Fun(f, mesh.refine())(0.1) == pytest.approx(np.exp(0.1), rel=1e-14)


@pytest.mark.parametrize("points", [(2,), (np.nan,), ("half",)])
def test_bad_places_to_split(points):
    with pytest.raises(OpspaceError):
        Interval().split(*points)


@pytest.mark.parametrize(
    ("formula", "integral", "breaks"),
    [
        (lambda x: abs(x - 0.25), 17 / 16, [0.25]),
        (lambda x: np.sign(x - 1 / 3), -2 / 3, [1 / 3]),
        (lambda x: np.maximum(x * x, 0.5), (2 + np.sqrt(2)) / 3, [-(0.5**0.5), 0.5**0.5]),
        (lambda x: np.where(x < 0.4, x, 2), 0.78, [0.4]),
        (lambda x: abs(np.sin(np.pi * x * 2)), 4 / np.pi, [-0.5, 0, 0.5]),
    ],
)
def test_kinks_and_jumps_become_breakpoints(formula, integral, breaks):
    domain = Interval(-1, 1)
    for fun in Fun(formula, domain), formula(*coordinates(domain)):
        assert fun.integral() == pytest.approx(integral, abs=1e-14)
        assert np.abs(fun.domain.points - breaks).min(axis=0).max() < 1e-13


@pytest.mark.parametrize(
    ("formula", "domain", "integral"),
    [
        (np.sqrt, Interval(), 2 / 3),
        (lambda x: np.log(x), Interval(), -1),
        (lambda x, y: abs(x - y), Triangle(), 1 / 6),
        (lambda x, y: 1.0 * (abs(x - 0.4) < 0.15) * (abs(y - 0.55) < 0.2), Polygon(S), 0.12),
        (lambda x, y: np.exp(-1e5 * ((x - 0.2137) ** 2 + (y - 0.2871) ** 2)), Polygon(S), np.pi / 1e5),
        (lambda x, y, z: 1.0 * (x + y + z < 0.6), Tetrahedron(), 0.036),
    ],
)
def test_rough_functions_are_resolved(formula, domain, integral):
    assert Fun(formula, domain).integral() == pytest.approx(integral, rel=1e-12)


def test_cells_are_kept_where_they_serve():
    assert Fun(np.exp, Interval()).domain == Interval()
    assert Fun(abs, Interval(-1, 2), degree=10).domain == Interval(-1, 2)
    with pytest.raises(ConvergenceError, match="not resolved"):
        Fun(abs, Interval(-1, 2), refine=False)


def test_a_curved_jump_meets_a_tolerance():
    def disk(x, y):
        return 1.0 * (np.hypot(x - 0.45, y - 0.5) < 0.3)

    assert Fun(disk, Polygon(S), tol=0.05).integral() == pytest.approx(0.09 * np.pi, rel=0.05**2)


def test_noise_is_named():
    rng = np.random.default_rng(0)
    with pytest.raises(ConvergenceError, match="that noisy"):
        Fun(lambda x: 1 + 1e-6 * rng.random(np.shape(x)), Interval())


def bump(*centre):
    return lambda *point: np.exp(-300 * sum((p - c) ** 2 for p, c in zip(point, centre, strict=True)))


@pytest.mark.parametrize(
    ("domain", "first", "second"),
    [
        (Interval(), lambda x: abs(x - 0.3), lambda x: np.sign(x - 0.6)),
        (Triangle(), lambda x, y: abs(x - 0.3), lambda x, y: np.sign(y - 0.6 * x - 0.1)),
        (Polygon(L), bump(0.3, 0.4), bump(0.5, 0.45)),
        (Polygon(L), lambda x, y: np.hypot(x - 1, y - 1), lambda x, y: abs(x + y - 1.9)),
        (Tetrahedron(), lambda x, y, z: abs(x - 0.3), lambda x, y, z: np.sign(y - z - 0.1)),
    ],
)
def test_functions_on_different_cells_combine(domain, first, second):
    f, g = (Fun(each, domain, tol=1e-8, refine=True) for each in (first, second))
    points = np.random.default_rng(0).dirichlet(np.ones(domain.dim + 1), 200)[:, 1:].T
    x = coordinates(domain)[0]
    assert f.domain != g.domain
    assert_close((f * g + x * f - g)(*points), f(*points) * (g(*points) + points[0]) - g(*points), 1e-12)
    assert (f - g).integral() == pytest.approx(f.integral() - g.integral(), abs=1e-13)


@pytest.mark.slow
def test_solutions_on_different_cells_add_up():
    u = Unknown(Polygon(L))
    parts = [PointSource((0.5, 1.4)), 1, bump(1.5, 0.4)]
    a, b, c = (solve(-Laplacian * u == each, Dirichlet * u == 0, tol=1e-6) for each in parts)
    whole = solve(-Laplacian * u == parts[0] + 1 + parts[2], Dirichlet * u == 0, tol=1e-6)
    assert (a + b + c - whole).norm() < 3e-6 * whole.norm()
    # By Green's identity, the integral of b is the energy of its gradient, and its value is the integral of a.
    assert b(0.5, 1.4) == pytest.approx(a.integral(), rel=1e-5)
    twice = solve(-Laplacian * u == b, Dirichlet * u == 0, tol=1e-6)
    assert twice.integral() == pytest.approx(b.norm() ** 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_names_survive_refinement_and_saving(dim, tmp_path):
    mesh = Mesh(*box_arrays(dim, 2), {"west": lambda x, *_: x == 0}, {"low": lambda x, y, *_: y < 0.5})
    Fun(lambda x, y, *_: abs(x + y - 0.7), mesh).save(tmp_path / "f.npz")
    f = load(tmp_path / "f.npz")
    assert len(f.domain.cells) > len(mesh.cells)
    assert (Dirichlet(on="west") * f).integral() == pytest.approx(0.29, abs=1e-13)
    assert f.domain.triangulation.measures[f.domain.regions["low"]].sum() == pytest.approx(0.5)
    assert true_error(f + coordinates(mesh)[0], lambda x, y, *_: abs(x + y - 0.7) + x) < 1e-13


@pytest.mark.parametrize("domain", [Interval(), Triangle(), Polygon(L), Tetrahedron()])
def test_pictures(domain):
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("Agg")
    fun = Fun(lambda x, *_: abs(x - 0.3), domain)
    for picture in fun.plot, fun.domain.plot, fun.plot_coefficients:
        axes = picture()
        assert axes.has_data()
        matplotlib.pyplot.close(axes.figure)


@pytest.mark.slow
@pytest.mark.parametrize("length", [np.linalg.norm, lambda g: np.sqrt(g @ g), lambda g: (g @ g) ** 0.5])
def test_the_length_of_a_field_that_vanishes_at_a_point(length):
    field = Gradient * Fun(lambda x, y: np.cos(x - 0.3) * np.cos(2 * y - 0.5), Triangle())
    exact = np.hypot(np.sin(0.3) * np.cos(0.1), 2 * np.cos(0.3) * np.sin(0.1))
    assert length(field)(0.6, 0.3) == pytest.approx(exact, rel=1e-8)


def test_the_root_of_what_is_truly_negative_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        np.sqrt(Fun(lambda x: x**2 - 1e-8, Interval(-1e-3, 1)) - 1e-6)
