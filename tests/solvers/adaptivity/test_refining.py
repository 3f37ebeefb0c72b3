"""`refine=` in `solve`, `eigs` and `evolve`: what is found without a hint, what is kept, and what is said."""

import numpy as np
import pytest
from meshes import box_arrays
from nist import S, minus_laplacian, numeric, peak, sector, true_error
from scipy.optimize import brentq
from scipy.special import erf, j0, j1, jn_zeros, k0, k1

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Free,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    PointSource,
    Polygon,
    Rectangle,
    Sphere,
    Tetrahedron,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    coordinates,
    eigs,
    evolve,
    solve,
)

L = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
L_VALUE = 9.639723844021941  # Trefethen and Betcke


def l_mesh(**names):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    return Mesh(points, [(0, i, i + 1) for i in range(1, 7)], **names)


def assert_honest(solution, error, tol):
    assert solution.info.error_estimate <= tol
    assert error <= min(tol, 3 * solution.info.error_estimate + 1e-14)


def test_a_wall_of_two_layers():
    u = Unknown(Interval())
    flux = (lambda x: np.where(x < 0.4, 1.0, 10.0)) * Dx
    solution = solve(Dx * (flux * u) == 0, Dirichlet(on=0) * u == 0, Dirichlet(on=1) * u == 1)
    assert solution(0.4) == pytest.approx(20 / 23, abs=1e-14)
    assert 0.4 in solution.domain.points


def barrier(x):
    return np.where(abs(x - 0.5) < 0.1, 1500.0, 0.0)


def barrier_value():
    def mismatch(value):
        k, q = np.sqrt(value), np.sqrt(1500 - value)
        return k * np.cos(0.4 * k) + q * np.tanh(0.1 * q) * np.sin(0.4 * k)

    return brentq(mismatch, 40, 60, xtol=1e-14)


def test_a_square_barrier():
    u = Unknown(Interval())
    [value], _ = eigs(-Laplacian * u + barrier * u, Dirichlet * u == 0, k=1)
    assert value == pytest.approx(barrier_value(), rel=1e-11)
    assert value == pytest.approx(54.384210, abs=1e-6)


@pytest.mark.slow
def test_a_coefficient_that_was_cut_short_is_reported():
    u, cut = Unknown(Interval()), Fun(barrier, Interval(), degree=200)
    for potential in cut, 2 * cut - cut:
        with pytest.warns(AccuracyWarning, match="cut it short"):
            [value], [mode] = eigs(-Laplacian * u + potential * u, Dirichlet * u == 0, k=1)
        assert abs(value / barrier_value() - 1) < mode.info.error_estimate


def test_no_error_advises_cutting_a_coefficient_short():
    u = Unknown(Interval())
    with pytest.raises(ConvergenceError) as raised:
        solve(-Laplacian * u + barrier * u == 1, Dirichlet * u == 0, refine=False)
    assert "not resolved" in str(raised.value)
    assert "degree=" not in str(raised.value)
    assert "tol=" not in str(raised.value)


def test_a_beam_of_two_stiffnesses():
    """A cantilever under a force at its tip bends by the integral of (1 - x)^2 over the stiffness."""
    u, stiffness = Unknown(Interval().split(0.5)), lambda x: np.where(x < 0.5, 2.0, 1.0)
    solution = solve(
        Dx**2 * (stiffness * Dx**2 * u) == 0,
        Dirichlet(on=0) * u == 0,
        Dirichlet(on=0) * Dx * u == 0,
        Dirichlet(on=1) * Dx**2 * u == 0,
        Dirichlet(on=1) * Dx**3 * u == -1,
    )
    assert solution(1) == pytest.approx(7 / 48 + 1 / 24, abs=1e-12)


def test_first_order_on_a_split_interval():
    u = Unknown(Interval(0, 2).split(0.3, 1.5))
    solution = solve(Dx * u == (lambda x: np.sign(1 - x)) * u, Dirichlet(on=0) * u == 1)
    points = np.linspace(0, 2, 9)
    assert solution(points) == pytest.approx(np.exp(1 - abs(1 - points)), abs=1e-10)


def test_a_layer_in_one_dimension():
    u, width = Unknown(Interval()), 1e-7
    solution = solve(-width * Laplacian * u - Dx * u == 0, Dirichlet * u == (lambda x: 1 - x), refine=True)
    points = width * np.array([0.1, 1, 5, 1e6])
    assert solution(points) == pytest.approx(np.exp(-points / width), abs=1e-6)


@pytest.mark.slow
def test_a_strong_flow_is_not_given_up_while_it_wiggles():
    u = Unknown(Polygon(S))
    solution = solve(-1e-4 * Laplacian * u + Dx * u == 1, Dirichlet * u == 0, tol=1e-4)
    points = np.array([0.5, 0.99, 0.9999])
    assert solution(points, 0.5) == pytest.approx(points - np.exp((points - 1) / 1e-4), abs=1e-4)


def green(x, y, source):
    n, (low, high) = np.pi * np.arange(1, 400), sorted([y, source[1]])
    across = np.exp(n * (low - high)) * np.expm1(-2 * n * low) * np.expm1(-2 * n * (1 - high)) / -np.expm1(-2 * n)
    return np.sum(np.sin(n * x) * np.sin(n * source[0]) * across / n)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_point_source_gives_greens_function(seed):
    u, source = Unknown(Polygon(S)), np.random.default_rng(seed).uniform(0.3, 0.7, 2)
    solution = solve(-Laplacian * u == PointSource(source), Dirichlet * u == 0, tol=1e-7)
    for x, y in (0.2, 0.1), (0.5, 0.85), (0.9, 0.2), (source[0], source[1] + 0.05):
        assert solution(x, y) == pytest.approx(green(x, y, source), abs=1e-7)


def test_point_sources_scale_and_add():
    u, (x,) = Unknown(Interval()), coordinates(Interval())
    solution = solve(-Laplacian * u == 2 + 8 * x * PointSource(0.25) - PointSource(0.5), Dirichlet * u == 0)
    assert solution(0.75) == pytest.approx(0.75 * 0.25 + 2 * 0.25 * 0.25 - 0.5 * 0.25, abs=1e-13)


@pytest.mark.parametrize(
    ("point", "cause"), [((2, 0.5), "outside|not in"), (0.5, "2 coordinates"), ([[0, 0], [1, 1]], "one point")]
)
def test_a_misplaced_source(point, cause):
    u = Unknown(Polygon(S))
    with pytest.raises(OpspaceError, match=cause):
        solve(-Laplacian * u == PointSource(point), Dirichlet * u == 0)


@pytest.mark.slow
def test_a_mesh_keeps_its_cells_on_request_and_its_names_otherwise():
    mesh, exact = l_mesh(boundaries={"top": lambda x, y: y == 1}), sector(2 / 3, 1.75 * np.pi)
    u = Unknown(mesh)
    equations = Laplacian * u == 0, Dirichlet * u == exact
    assert solve(*equations, tol=1e-2, refine=False).domain == solve(*equations, degree=8).domain == mesh
    with pytest.raises(ConvergenceError):
        solve(*equations, tol=1e-9, refine=False)
    solution = solve(*equations, tol=1e-9)
    assert_honest(solution, true_error(solution, exact), 1e-9)
    assert (Dirichlet(on="top") * solution)(0.3, 1) == pytest.approx(exact(0.3, 1), abs=1e-8)


def test_values_near_a_corner_are_about_as_good_as_the_mean():
    u, exact = Unknown(Polygon(L)), sector(2 / 3, 1.75 * np.pi)
    solution = solve(Laplacian * u == 0, Dirichlet * u == exact, tol=1e-10)
    points = np.outer(np.geomspace(1e-5, 0.9, 20), np.exp(1j * np.linspace(0, 4.7, 30)))
    assert solution(points.real, points.imag) == pytest.approx(exact(points.real, points.imag), abs=2e-10)


def test_a_given_degree_is_kept_while_cells_are_split():
    u, exact = Unknown(Triangle()), numeric(bump := peak(400, 0.3, 0.25))
    solution = solve(
        -Laplacian * u == numeric(minus_laplacian(bump)), Dirichlet * u == exact, degree=6, tol=1e-6, refine=True
    )
    assert solution.degree == 6
    assert_honest(solution, true_error(solution, exact), 1e-6)


@pytest.mark.slow
def test_the_lowest_value_of_an_l_that_is_a_mesh():
    u = Unknown(l_mesh())
    [value], [mode] = eigs(-Laplacian * u, Dirichlet * u == 0, k=1, tol=1e-10)
    assert_honest(mode, abs(value / L_VALUE - 1), 1e-10)


@pytest.mark.slow
def test_the_reentrant_edge_of_a_solid():
    points, cells = (np.array(each) for each in box_arrays(3, 2))
    centres = points[cells].mean(axis=1)
    cells = cells[(centres[:, 2] < 0.5) & ~((centres[:, 0] > 0.5) & (centres[:, 1] < 0.5))]
    u = Unknown(Mesh(2 * points, cells))
    [value], [mode] = eigs(-Laplacian * u, Dirichlet * u == 0, k=1, tol=1e-6)
    assert_honest(mode, abs(value / (L_VALUE + np.pi**2) - 1), 1e-6)


@pytest.mark.slow
def test_a_peak_in_a_solid():
    def exact(x, y, z):
        return np.exp(-300 * ((x - 0.2) ** 2 + (y - 0.3) ** 2 + (z - 0.25) ** 2))

    def source(*point):
        return exact(*point) * (1800 + 1200 * np.log(exact(*point)))

    u = Unknown(Tetrahedron())
    solution = solve(-Laplacian * u == source, Dirichlet * u == exact, tol=1e-4, refine=True)
    assert_honest(solution, true_error(solution, exact), 1e-4)


def test_a_straight_jump_inside_cells_is_followed():
    def exact(x, y):
        height = y - 0.3 * x - 0.4
        return height * np.where(height < 0, 1, 0.01)

    u, conductivity = Unknown(Polygon(S)), lambda x, y: np.where(y - 0.3 * x < 0.4, 1.0, 100.0)
    solution = solve(Divergence * (conductivity * Gradient) * u == 0, Dirichlet * u == exact)
    assert true_error(solution, exact) < 1e-10


def inclusion(contrast, radius=0.25):
    """A disk of another conductivity in a uniform field."""
    u, strength = Unknown(Polygon(S)), (1 - contrast) / (1 + contrast)

    def squares(x, y):
        return ((x - 0.47) ** 2 + (y - 0.52) ** 2) / radius**2

    def exact(x, y):
        return (x - 0.47) * (1 + strength / np.maximum(squares(x, y), 1))

    flux = (lambda x, y: np.where(squares(x, y) < 1, contrast, 1.0)) * Gradient
    return (Divergence * flux * u == 0, Dirichlet * u == exact), exact


@pytest.mark.parametrize(
    ("contrast", "radius", "tol"),
    [
        (2, 0.25, 1e-3),
        pytest.param(100, 0.25, 1e-4, marks=pytest.mark.slow),
        pytest.param(1e-3, 0.01, 1e-6, marks=pytest.mark.slow),
    ],
)
def test_a_curved_jump_is_refined_as_far_as_tol_needs(contrast, radius, tol):
    equations, exact = inclusion(contrast, radius)
    solution = solve(*equations, tol=tol)
    assert_honest(solution, true_error(solution, exact), tol)


@pytest.mark.parametrize("tol", [1e-6, pytest.param(1e-9, marks=pytest.mark.slow)])
def test_a_curved_kink(tol):
    def level(x, y):
        return 10 * ((x - 0.47) ** 2 + (y - 0.52) ** 2 - 0.0625)

    def exact(x, y):
        return 2 + np.sign(level(x, y)) * np.log1p(abs(level(x, y)))

    u, flux = Unknown(Polygon(S)), (lambda x, y: 1 + abs(level(x, y))) * Gradient
    solution = solve(Divergence * flux * u == 40, Dirichlet * u == exact, tol=tol)
    assert_honest(solution, true_error(solution, exact), tol)


@pytest.mark.slow
def test_a_tolerance_out_of_reach_ends_early_and_names_the_place():
    equations, exact = inclusion(2)
    with pytest.raises(ConvergenceError, match=r"measured rate.*difficulty is spread between \(0\.2") as raised:
        solve(*equations, tol=1e-13)
    assert_honest(best := raised.value.best, true_error(best, exact), 1e-3)


@pytest.mark.slow
def test_a_round_well():
    """The walls are so far off that the state is that of the whole plane."""

    def mismatch(value):
        k, q = np.sqrt(value), np.sqrt(4000 - value)
        return k * j1(0.2 * k) / j0(0.2 * k) - q * k1(0.2 * q) / k0(0.2 * q)

    u, potential = Unknown(Polygon(S)), lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.2, 0.0, 4000.0)
    [value], [mode] = eigs(-Laplacian * u + potential * u, Dirichlet * u == 0, k=1, tol=1e-4)
    exact = brentq(mismatch, 50, (jn_zeros(0, 1)[0] / 0.2) ** 2 - 1)
    assert_honest(mode, abs(value / exact - 1), 1e-4)


def test_a_nonlinear_front():
    u, width = Unknown(Interval(0, 1)), 1e-3
    solution = solve(
        width**2 * Laplacian * u + 2 * u * (1 - u**2) == 0,
        Dirichlet * u == (lambda x: x),
        initial=1,
        refine=True,
    )
    points = width * np.array([0.3, 1, 4, 500])
    assert solution(points) == pytest.approx(np.tanh(points / width), abs=1e-8)


@pytest.mark.slow
def test_heat_from_a_step():
    u = Unknown(Interval(-1, 1))
    early, late = evolve(
        Dt * u == Laplacian * u, Neumann * u == 0, initial=lambda x: np.sign(x - 0.1), times=[1e-5, 1e-3], refine=True
    )
    for solution, time in (early, 1e-5), (late, 1e-3):
        assert_honest(solution, true_error(solution, lambda x, t=time: erf((x - 0.1) / np.sqrt(4 * t))), 1e-8)


@pytest.mark.slow
def test_a_narrow_spot_of_heat_spreads():
    def exact(x, y, time):
        return np.exp(-((x - 0.43) ** 2 + (y - 0.56) ** 2) / (4 * (time + 1e-5))) / (time + 1e-5)

    u, times = Unknown(Polygon(S)), [1e-5, 1e-3]
    solutions = evolve(
        Dt * u == Laplacian * u, Dirichlet * u == 0, initial=lambda x, y: exact(x, y, 0), times=times, tol=1e-6
    )
    for solution, time in zip(solutions, times, strict=True):
        assert_honest(solution, true_error(solution, lambda x, y, t=time: exact(x, y, t)), 1e-6)


def test_what_cannot_be_refined():
    u, v = Unknown(Sphere()), Unknown(Triangle())
    with pytest.raises(UnsupportedProblemError, match="refine=True needs"):
        solve(Laplacian * u - u == 1, refine=True)
    with pytest.raises(TypeError, match="refine"):
        solve(Laplacian * v == 1, Dirichlet * v == 0, refine="yes")


@pytest.mark.slow
def test_a_body_of_revolution_in_the_textbook_form_with_one_over_r():
    u = Unknown(Rectangle((0, 0), (0.05, 0.1)))
    wall = Dirichlet(on="right") * u == 0, Neumann(on=["bottom", "top", "left"]) * u == 0
    rod = solve(Laplacian * u + (lambda r, z: 1 / r) * Dx * u == -1e3, *wall)
    assert rod(0.01, 0.05) == pytest.approx(250 * (0.05**2 - 0.01**2), rel=1e-10)
    assert rod.info.unknowns < 100_000


def test_the_estimate_has_the_rounding_of_the_points_at_which_a_callable_is_sampled():
    left, bottom = 512_000.0, 5_403_000.0
    u = Unknown(Rectangle((left, bottom), (left + 1, bottom + 1)))
    flux = Divergence * ((lambda x, y: np.where(y - bottom < 0.3, 1, 10)) * Gradient * u)
    ends = [Dirichlet(on=name) * u == value for value, name in enumerate(["bottom", "top"])]
    wall, y = solve(flux == 0, *ends, Neumann(on=["left", "right"]) * u == 0), np.arange(65) / 64
    exact = np.interp(y, [0, 0.3, 1], [0, 30 / 37, 1])
    error = np.linalg.norm(wall(left + 0.5, bottom + y) - exact) / np.linalg.norm(exact)
    assert error / 10 < wall.info.error_estimate < 1e-8


@pytest.mark.parametrize("is_nonlinear", [False, True])
def test_so_has_the_estimate_on_cells_that_are_kept(is_nonlinear):
    start, k, x = 5_403_000.0, 8 * np.pi, np.arange(65) / 64
    u = Unknown(Interval(start, start + 1))

    def load(x):
        return k**2 * np.sin(k * (x - start)) + is_nonlinear * np.sin(k * (x - start)) ** 3

    wave = solve(-Laplacian * u + (u**3 if is_nonlinear else 0) == load, Dirichlet * u == 0)
    error = np.linalg.norm(wave(start + x) - np.sin(k * x)) / np.linalg.norm(np.sin(k * x))
    assert error / 10 < wave.info.error_estimate < 100 * error


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_plane", [False, True])
def test_a_flux_is_given_through_layers_that_a_callable_describes(is_plane, sign):
    u = Unknown(Rectangle((0, 0), (1, 1)) if is_plane else Interval())
    first, last = ("left", "right") if is_plane else (0, 1)
    flux = sign * Divergence * ((lambda x, *_: np.where(x < 0.4, 2, 10)) * Gradient * u)
    sides = [Free(on=["top", "bottom"]) * u == 0] if is_plane else []
    wall = solve(flux == 0, Dirichlet(on=first) * u == 0, Free(on=last) * u == 5, *sides)
    assert wall(*[1] * (1 + is_plane)) == pytest.approx(5 * (0.4 / 2 + 0.6 / 10), rel=1e-10)
