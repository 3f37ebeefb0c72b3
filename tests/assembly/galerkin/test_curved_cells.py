"""Problems on shapes, from the bare shape and `tol`, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, jn_zeros, jv, jvp, y0, yvp

import opspace as op
from opspace import Circle, Dirichlet, Divergence, Dx, Fun, Gradient, Laplacian, Neumann, Unknown, eigs, solve

UNIT = Circle((0, 0), 1)
RING, SECTOR = Circle((0, 0), 2) - UNIT, UNIT - op.Rectangle((0, -2), (2, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "trace", "equation", "bracket"),
    [
        (RING, Dirichlet, lambda k: j0(k) * y0(2 * k) - j0(2 * k) * y0(k), (3, 3.3)),
        (RING, Neumann, lambda k: jvp(1, k) * yvp(1, 2 * k) - jvp(1, 2 * k) * yvp(1, k), (0.5, 0.9)),
        (SECTOR, Dirichlet, lambda k: jv(2 / 3, k), (3, 4)),
        (SECTOR, Neumann, lambda k: jvp(2 / 3, k), (1, 2)),
    ],
)
def test_eigenvalues(shape, trace, equation, bracket):
    u = Unknown(shape)
    values, modes = eigs(-Laplacian * u, trace * u == 0, k=1 + trace.order, tol=1e-10)
    assert values[-1] == pytest.approx(brentq(equation, *bracket, xtol=1e-15) ** 2, rel=1e-10)
    assert (modes[-1] ** 2).integral() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
def test_the_ball():
    u = Unknown(ball := op.Ball((1, 0, 0), 2))
    assert eigs(-Laplacian * u, Dirichlet * u == 0, k=1, tol=1e-8)[0] == pytest.approx([np.pi**2 / 4], rel=1e-8)
    found = solve(-Laplacian * u == 6, (Neumann + Dirichlet) * u == -4, tol=1e-8)
    assert [found(1, 0, 0), found(1, 1.2, 1.6), ball.measure] == pytest.approx([4, 0, 32 * np.pi / 3], abs=1e-7)


def test_torsion_of_an_ellipse():
    u = Unknown(op.Ellipse((0, 0), (2, 1)))
    found = solve(-Laplacian * u == 1, Dirichlet * u == 0, tol=1e-10)
    assert (found - (lambda x, y: 0.4 * (1 - x**2 / 4 - y**2))).norm(np.inf) < 4e-11


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0.7, 1.496])
def test_the_capacitance_of_eccentric_circles(offset):
    u = Unknown(Circle((0, 0), 2, name="shield") - Circle((offset, 0), 0.5, name="wire"))
    found = solve(Laplacian * u == 0, Dirichlet(on="wire") * u == 1, Dirichlet(on="shield") * u == 0, tol=1e-10)
    assert (Gradient * found).norm() ** 2 == pytest.approx(2 * np.pi / np.arccosh((4.25 - offset**2) / 2), rel=1e-10)


def test_a_dielectric_circle_in_a_uniform_field():
    u = Unknown(op.Rectangle((-2, -2), (2, 2)).with_regions({"rod": UNIT}))
    outside = Dirichlet * u == (lambda x, y: x - 2 / 3 * x / (x**2 + y**2))
    found = solve(Divergence * ({"rod": 5, "rest": 1} * Gradient) * u == 0, outside, tol=1e-10)
    assert [found(0.3, 0.4), found(0.6, 0.8), (Dx * found)(0.1, 0.2)] == pytest.approx([0.1, 0.2, 1 / 3], abs=1e-10)


@pytest.mark.slow
def test_a_point_source_and_heat():
    u, root = Unknown(UNIT), jn_zeros(0, 1)[0]
    green = solve(-Laplacian * u == op.PointSource((0.3, 0.4)), Dirichlet * u == 0, tol=1e-6)
    assert green(0, 0) == pytest.approx(np.log(2) / (2 * np.pi), abs=1e-7)
    heat = op.Dt * u == Laplacian * u + op.TimeDependent(lambda t, x, y: j0(root * np.hypot(x, y)) * (1 + root**2 * t))
    [late] = op.evolve(heat, Dirichlet * u == 0, initial=0, times=[0.1], tol=1e-8)
    assert late(0, 0) == pytest.approx(0.1, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        lambda u: (Divergence * ((1 + u**2) * (Gradient * u)) - u * (Dx * u), Dirichlet * u),
        lambda u: ((2 + np.sin(Dx * u)) * (Laplacian * u) - u, Neumann * u + (Dirichlet * u) ** 3),
        lambda u: (Laplacian * u - u, Neumann * u + Dirichlet * (Dx * u) / 3),
    ],
    ids=["divergence form", "second derivatives inside", "oblique"],
)
def test_manufactured_problems(problem):
    u, exact = Unknown(UNIT), Fun(lambda x, y: np.exp(x) * np.cos(2 * y), UNIT)
    equations = (left == right for left, right in zip(problem(u), problem(exact), strict=True))
    assert (solve(*equations, tol=1e-9, initial=0.9 * exact) - exact).norm() < 1e-9 * exact.norm()


@pytest.mark.slow
def test_robin_on_the_disk_mixes_with_its_functions(tmp_path):
    u, exact = Unknown(op.Disk()), Fun(lambda x, y: i0(np.hypot(x, y)) / (i0(1) + i1(1)), op.Disk())
    solve(u - Laplacian * u == 0, (Neumann + Dirichlet) * u == 1, tol=1e-10).save(tmp_path / "f.npz")
    found = op.load(tmp_path / "f.npz")
    assert max((found - exact).norm(), (exact / found - 1).norm(), (Fun(found, op.Disk()) - exact).norm()) < 1e-10
    assert (solve(Laplacian * u == found, Dirichlet * u == exact, tol=1e-10) - exact).norm() < 1e-10
    assert op.factorize(u - Laplacian * u == 1, Neumann * u == 0, degree=5).solve(2)(0, 0) == pytest.approx(2)


@pytest.mark.parametrize(
    "domain", [op.DiskSlice(-0.3, 0.5), op.DiskSlice(0, 1), op.DiskSlice(-1, 0.2), op.Trapezium(0.5)]
)
def test_mixed_conditions_on_slices_and_trapezia(domain):
    u, exact, rest = Unknown(domain), Fun(lambda x, y: np.exp(x) * np.cos(y), domain), range(1, domain.facet_count)
    flux = Neumann(on=0) * u == Neumann(on=0) * exact
    assert (solve(Laplacian * u == 0, flux, Dirichlet(on=rest) * u == exact, tol=1e-10) - exact).norm() < 1e-10


@pytest.mark.slow
def test_data_that_is_known_on_the_boundary_alone():
    u = Unknown(op.DiskSlice(0, 1))
    wall, arc = Dirichlet(on=0) * u == 0, Dirichlet(on=1) * u == (lambda x, y: np.sqrt(1 - y**2) * (x**2 + y**2 > 0.9))
    assert solve(Laplacian * u == 0, wall, arc, tol=1e-8)(0.5, 0.3) == pytest.approx(0.5, abs=1e-8)
    v = Unknown(op.Disk())
    rim = Dirichlet * v == (lambda x, y: x / np.sqrt(2 * x**2 + 2 * y**2 - 1))
    assert solve(Laplacian * v == 0, rim, tol=1e-10)(0.5, 0.3) == pytest.approx(0.5, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 30))])
def test_on_random_stars_the_error_is_at_most_ten_times_the_estimate(seed):
    random = np.random.default_rng(seed)
    waves, tol = random.uniform(-0.1, 0.1, (3, 2)) @ [1, 1j], 10.0 ** -random.integers(4, 11)

    def outline(t):
        radius = 1 + sum((wave * np.exp(1j * k * t)).real for k, wave in zip((2, 3, 5), waves, strict=True))
        return radius * np.cos(t), radius * np.sin(t)

    pole, rate = random.uniform(-0.15, 0.15, 2), random.uniform(-4, 4, 2) @ [1, 1j]
    hole = op.Ellipse(pole, random.uniform(0.08, 0.3, 2), random.uniform(0, 3), name="hole")
    shape = op.Shape([op.Curve(outline, 0, 2 * np.pi)]) - hole

    def exact(x, y):
        return np.exp(rate * (x + 1j * y)).real + np.log(np.hypot(x - pole[0], y - pole[1]))

    u, inner = Unknown(shape), (Dirichlet if seed % 2 else Neumann)(on="hole")
    data = exact if seed % 2 else inner * Fun(exact, shape)
    found = solve(Laplacian * u == 0, Dirichlet(on="outer") * u == exact, inner * u == data, tol=tol)
    grid = found.space.quadrature(found.degree + 8)
    values = exact(*grid.coordinates)
    error = grid.root_mean_square(found.space.sample(found.coefficients, grid) - values) / grid.root_mean_square(values)
    assert error <= min(tol, 10 * found.info.error_estimate)


MAP = 512_000.0, 5_403_000.0


def well(radius, reach, centre=MAP):
    u = Unknown(Circle(centre, reach, name="far") - Circle(centre, radius, name="well"))
    return Laplacian * u == 0, Dirichlet(on="far") * u == 0, Neumann(on="well") * u == 1 / radius


@pytest.mark.parametrize("call", [solve, lambda *equations: op.factorize(*equations, degree=18).solve()])
@pytest.mark.parametrize(("radius", "reach"), [(0.02, 1), pytest.param(0.15, 300, marks=pytest.mark.slow)])
def test_the_estimate_has_the_rounding_of_a_small_curve_far_from_the_origin(radius, reach, call):
    head, r = call(*well(radius, reach)), np.geomspace(1.01 * radius, 0.99 * reach, 200)
    x, y = MAP[0] + r * np.cos(np.arange(200)), MAP[1] + r * np.sin(np.arange(200))
    exact = np.log(reach / np.hypot(x - MAP[0], y - MAP[1]))
    error = np.linalg.norm(r * (head(x, y) - exact)) / np.linalg.norm(r * exact)
    assert error / 10 < head.info.error_estimate < 100 * error


def test_a_tolerance_below_that_rounding_names_its_cure():
    with pytest.raises(op.ConvergenceError, match="put the origin nearer"):
        solve(*well(0.02, 1), tol=1e-8)
    assert solve(*well(0.02, 1, (0, 0)), tol=1e-10)(0.5, 0) == pytest.approx(np.log(2), rel=1e-9)
