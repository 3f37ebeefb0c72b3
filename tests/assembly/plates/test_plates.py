"""Plates against closed forms, series and published values."""

import numpy as np
import pytest
import sympy as sp
from meshes import box_arrays
from numpy.testing import assert_allclose
from oracle import X

from opspace import (
    Circle,
    Dirichlet,
    Divergence,
    Dt,
    Evaluation,
    Free,
    Fun,
    Gradient,
    IllPosedError,
    Laplacian,
    Mesh,
    Neumann,
    Normal,
    Periodic,
    PointSource,
    Polygon,
    Rectangle,
    Unknown,
    UnsupportedProblemError,
    coordinates,
    eigs,
    evolve,
    solve,
)

slow = pytest.mark.slow
SQUARE = Rectangle((0, 0), (1, 1))
L_SHAPE = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
POINTS = np.random.default_rng(0).uniform(0, 1, (2, 200))
NU = 0.3


def moment(u):
    curvature = Gradient * (Gradient * u)
    return (1 - NU) * curvature + NU * np.trace(curvature) * np.eye(2)


def bending(u, rigidity=1):
    return Divergence * (Divergence * (rigidity * moment(u)))


def clamped(u, on=None):
    return Dirichlet(on=on) * u == 0, Neumann(on=on) * u == 0


def hinged(u, on=None):
    return Dirichlet(on=on) * u == 0, Free(on=on) * u == 0


def symmetric(u, on):
    return Neumann(on=on) * u == 0, Free(on=on) * u == 0


def sines(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


@pytest.mark.slow
def test_the_clamped_square():
    """The value of Taylor and Govindjee."""
    u = Unknown(SQUARE)
    deflection = solve(Laplacian**2 * u == 1, *clamped(u))
    assert deflection(0.5, 0.5) == pytest.approx(0.001265319087, abs=1e-12) and deflection.info.method == "plate"


@slow
def test_the_clamped_square_vibrates_and_buckles():
    u = Unknown(SQUARE)
    assert eigs(Laplacian**2 * u, *clamped(u), k=1)[0][0] == pytest.approx(1294.93397959, abs=1e-8)
    load = eigs(Laplacian**2 * u, *clamped(u), mass=-Laplacian * u, k=1)[0][0]
    assert load == pytest.approx(52.3446911684, abs=1e-8)


@slow
@pytest.mark.parametrize(
    ("edges", "deflection", "value", "last_digits"),
    [(clamped, 0.0031291, 418.9753, (1e-7, 1e-4)), (hinged, 0.008739, 163.739, (1e-6, 1e-3))],
)
def test_the_re_entrant_corner(edges, deflection, value, last_digits):
    """Against NGSolve on graded cells. Two Poisson problems would give 92.92 for the last value."""
    u = Unknown(L_SHAPE)
    assert solve(Laplacian**2 * u == 1, *edges(u))(0.5, 0.5) == pytest.approx(deflection, abs=last_digits[0] / 2)
    assert eigs(Laplacian**2 * u, *edges(u), k=1)[0][0] == pytest.approx(value, abs=last_digits[1] / 2)


@pytest.mark.parametrize(("edges", "ratio"), [(clamped, 1), (hinged, (5 + NU) / (1 + NU))])
def test_a_disk(edges, ratio):
    """Polygons that approach the simply supported disk would give a ratio of 3."""
    u, radii = Unknown(Circle((0, 0), 1)), np.linspace(0, 1, 11)
    deflection = solve(bending(u) == 1, *edges(u))
    assert_allclose(deflection(0.6 * radii, 0.8 * radii), (1 - radii**2) * (ratio - radii**2) / 64, atol=1e-12)


@pytest.mark.slow
def test_each_kind_of_edge_takes_data():
    """The rigidity varies. The edges are clamped, simply supported with a moment, and guided with a shear force."""
    x, y = X[:2]
    exact, rigidity = sp.exp(x / 2) * sp.cos(y + x / 3), 2 + x * y
    hessian = sp.hessian(exact, (x, y))
    tensor = rigidity * ((1 - NU) * hessian + NU * hessian.trace() * sp.eye(2))
    force = tensor[:, 0].diff(x) + tensor[:, 1].diff(y)
    u, factor = Unknown(SQUARE), Fun(lambda x, y: 2 + x * y, SQUARE)

    def data(expression):
        return sp.lambdify((x, y), expression)

    deflection = solve(
        bending(u, factor) == data(force[0].diff(x) + force[1].diff(y)),
        Dirichlet(on=["left", "bottom", "top"]) * u == data(exact),
        Neumann(on="left") * u == data(-exact.diff(x)),
        Normal(on="bottom") @ (factor * moment(u)) @ Normal(on="bottom") == data(tensor[1, 1]),
        Free(on="top") * u == data(tensor[1, 1]),
        Neumann(on="right") * u == data(exact.diff(x)),
        Free(on="right") * u == data(-force[0] - tensor[0, 1].diff(y)),
        degree=10,
    )
    assert_allclose(deflection(*POINTS), data(exact)(*POINTS), atol=1e-9)


def test_a_cantilever_with_a_load_on_its_end():
    """With no Poisson's ratio it bends as a beam."""
    u = Unknown(SQUARE)
    edges = *clamped(u, "left"), Free(on=["top", "bottom"]) * u == 0, Free(on="right") * u == 1
    deflection = solve(Divergence * Divergence * Gradient * Gradient * u == 0, *edges, degree=4)
    assert deflection(1, 0.3) == pytest.approx(1 / 3, abs=1e-12)


@slow
def test_a_rigidity_that_jumps():
    """The strip bends as a beam, whose curvature is x (x - 1) / 2 over the rigidity."""
    u, x = Unknown(SQUARE), X[0]
    rigidity = np.where(coordinates(SQUARE)[0] < 0.25, 1, 8)
    deflection = solve(bending(u, rigidity) == 1, *hinged(u, ["left", "right"]), *symmetric(u, ["top", "bottom"]))
    curvature, half, quarter = x * (x - 1) / 2, sp.Rational(1, 2), sp.Rational(1, 4)
    middle = -sp.integrate(curvature * x / 2, (x, 0, quarter)) - sp.integrate(curvature * x / 16, (x, quarter, half))
    middle -= sp.integrate(curvature * (1 - x) / 16, (x, half, 1))
    assert deflection(0.5, 0.3) == pytest.approx(float(middle), rel=1e-9)


def test_a_point_load():
    """Levy's series for the centre."""
    u, m = Unknown(SQUARE), np.arange(1, 200_000, 2.0)
    angles = np.minimum(np.pi * m / 2, 50)
    centre = np.sum((np.tanh(angles) - angles / np.cosh(angles) ** 2) / m**3) / (2 * np.pi**3)
    deflection = solve(bending(u) == PointSource((0.5, 0.5)), *hinged(u), tol=1e-8)
    assert deflection(0.5, 0.5) == pytest.approx(centre, rel=1e-6)


def test_three_posts_and_a_load_on_the_fourth_corner():
    """The plate is in pure twist."""
    u = Unknown(SQUARE)
    posts = [Evaluation(corner) * u == 0 for corner in [(0, 0), (1, 0), (0, 1)]]
    deflection = solve(bending(u) == PointSource((1, 1)), Free * u == 0, *posts, degree=4)
    assert_allclose(deflection(*POINTS), POINTS.prod(axis=0) / (2 * (1 - NU)), atol=1e-11)


@slow
def test_the_free_square():
    """The frequencies of Narita, Int. J. Mech. Sci. 1984, and Leissa, follow three rigid motions."""
    u = Unknown(SQUARE)
    values, _ = eigs(bending(u), Free * u == 0, k=6, tol=1e-7)
    assert_allclose(values[:3], 0, atol=1e-6)
    assert_allclose(np.sqrt(values[3:]), [13.468, 19.596, 24.270], atol=5e-4)


def test_a_mesh_and_periodic_edges():
    u = Unknown(Mesh(*box_arrays(2, 3, 0.2)))
    sides = [lambda x, y, at=at: np.isclose(x, at) for at in (0, 1)]

    def exact(x, y):
        return np.sin(2 * np.pi * x + 1) * np.sin(np.pi * y)

    edges = Periodic(*sides) * u == 0, *hinged(u, lambda x, y: np.isclose(y * (1 - y), 0))
    deflection = solve(Laplacian**2 * u == (lambda x, y: 25 * np.pi**4 * exact(x, y)), *edges, degree=12)
    assert_allclose(deflection(*POINTS), exact(*POINTS), atol=1e-8)


def test_a_nonlinear_foundation_and_a_second_unknown():
    u, heat = Unknown(SQUARE), Unknown(SQUARE)
    deflection, _ = solve(
        Laplacian**2 * u + 100 * u**3 - heat
        == (lambda x, y: (4 * np.pi**4 - 1 + 100 * sines(x, y) ** 2) * sines(x, y)),
        -Laplacian * heat == 2 * np.pi**2 * u,
        *hinged(u),
        Dirichlet * heat == 0,
        degree=14,
    )
    assert_allclose(deflection(*POINTS), sines(*POINTS), atol=1e-8)


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=slow)])
def test_in_time(order):
    u, value = Unknown(SQUARE), 4 * np.pi**4
    end, factor = (1 / value, np.exp(-1)) if order == 1 else (0.1, np.cos(0.1 * value**0.5))
    start = sines if order == 1 else (sines, 0)
    (state,) = evolve(Dt**order * u + Laplacian**2 * u == 0, *hinged(u), initial=start, times=[end], tol=1e-7)
    assert_allclose(state(*POINTS), factor * sines(*POINTS), atol=1e-6)


@slow
def test_a_coefficient_in_front_is_not_taken_for_a_jump():
    u, factor = Unknown(L_SHAPE), Fun(lambda x, y: np.exp(x * y / 4), L_SHAPE)
    deflection = solve(factor * Laplacian**2 * u == factor, *clamped(u), tol=1e-6)
    assert deflection(0.5, 0.5) == pytest.approx(0.0031291, abs=5e-8)


@slow
@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_on_a_random_polygon(seed):
    """Re(conj(z) g(z)) is biharmonic. Here g has a branch point just outside a corner."""
    rng = np.random.default_rng(seed)
    corners = rng.uniform(0.6, 1, 6) * np.exp(2j * np.pi * (np.arange(6) + rng.uniform(-0.3, 0.3, 6)) / 6)
    far = corners[np.argmax(np.abs(corners))]
    pole, power, tol = far * (1 + 10 ** rng.uniform(-3, -1)), rng.uniform(1.3, 2.7), 10 ** rng.uniform(-8, -4)
    u = Unknown(Polygon(np.column_stack([corners.real, corners.imag])))

    def exact(x, y):
        return ((x - 1j * y) * (1 - (x + 1j * y) / pole) ** power).real

    def slope(edge):
        normal = -1j * np.sign(corners[(edge + 1) % 6] - corners[edge])
        rest = lambda x, y: 1 - (x + 1j * y) / pole  # noqa: E731
        return lambda x, y: (
            (rest(x, y) ** (power - 1) * (np.conj(normal) * rest(x, y) - (x - 1j * y) * power * normal / pole)).real
        )

    slopes = [Neumann(on=edge) * u == slope(edge) for edge in range(6)]
    deflection = solve(Laplacian**2 * u == 0, Dirichlet * u == exact, *slopes, tol=tol)
    expected = Fun(exact, deflection.domain, degree=deflection.degree + 8, refine=False)
    assert (deflection - expected).norm() <= min(tol, 10 * deflection.info.error_estimate) * expected.norm()


def test_a_free_edge_needs_poissons_ratio():
    u = Unknown(SQUARE)
    with pytest.raises(UnsupportedProblemError, match="Divergence"):
        solve(Laplacian**2 * u == 1, *clamped(u, "left"), Free(on=["right", "top", "bottom"]) * u == 0)


def test_a_plate_that_nothing_holds():
    u = Unknown(SQUARE)
    with pytest.raises(IllPosedError):
        solve(bending(u) == 1, Free * u == 0)
