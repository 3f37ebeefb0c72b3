"""Numbers as unknowns, and functionals wherever a number may stand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import erf

from opspace import (
    Circle,
    ConvergenceError,
    Dirichlet,
    Disk,
    Divergence,
    Dt,
    Dx,
    Evaluation,
    Free,
    Gradient,
    IllPosedError,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Periodic,
    Problem,
    Rectangle,
    Unknown,
    coordinates,
    eigs,
    evolve,
    factorize,
    solve,
)

SQUARE = Rectangle((0, 0), (1, 1))
u, w = Unknown(Interval()), Unknown()
(x,) = coordinates(Interval())


@pytest.mark.parametrize("domain", [Interval(), Interval().split(0.2, 0.7)])
def test_an_integral_in_an_equation(domain):
    u = Unknown(domain)
    assert solve(-(Dx**2) * u + Integral * u == 1, Dirichlet * u == 0)(0.5) == pytest.approx(3 / 26, rel=1e-13)
    assert factorize((Integral - Dx**2) * u == 1, Dirichlet * u == 0, degree=4)(2)(0.5) == pytest.approx(6 / 26)


@pytest.mark.parametrize("domain", [Interval(-1, 1), Interval(-1, 1).split(0.3)])
def test_a_separable_kernel_in_an_equation_of_first_order(domain):
    u, (x,) = Unknown(domain), coordinates(domain)
    solution = solve(Dx * u + np.exp(-x) * (Integral * (np.exp(x) * u)) == 1, Dirichlet(on="left") * u == 1)
    assert solution(1) == pytest.approx(0.628877494818274, rel=1e-12)


@pytest.mark.parametrize("domain", [Disk(), Circle((0, 0), 1)])
def test_an_integral_over_a_disk(domain):
    u = Unknown(domain)
    solution = solve(-Laplacian * u + Integral * u == 1, Dirichlet * u == 0)
    assert solution(0, 0) == pytest.approx(1 / (4 + np.pi / 2), rel=1e-10)


def test_a_conductor_of_known_charge():
    u = Unknown(Circle((0, 0), 1, name="rim") - Circle((0, 0), 0.5, name="core"))
    _, potential = solve(
        Laplacian * u == 0,
        Dirichlet(on="rim") * u == (lambda x, y: 3 + x),
        Dirichlet(on="core") * u == Unknown(),
        Integral * Neumann(on="core") * u == 1,
        tol=1e-8,
    )
    assert isinstance(potential, float) and potential == pytest.approx(3 + np.log(2) / (2 * np.pi), rel=1e-8)


def test_the_results_come_in_the_order_of_creation():
    first, u = Unknown(), Unknown(Interval())
    last = Unknown()
    a, line, b = solve(
        Dx**2 * u == 0,
        Dirichlet(on=0) * u == first,
        Dirichlet(on=1) * u == last,
        first + last == 2j,
        Evaluation(0.5) * Dx * u == 4,
    )
    assert_allclose([a, line(0.5), b], [1j - 2, 1j, 1j + 2], atol=1e-13)


def test_a_number_balances_a_problem_with_no_flux():
    u, excess = Unknown(SQUARE), Unknown()
    source = -Laplacian * u + excess == (lambda x, y: 2 + np.cos(np.pi * x))
    solution, excess = solve(source, Neumann * u == 0, Integral * u == 0)
    assert_allclose([excess, solution(0, 0)], [2, np.pi**-2], rtol=1e-10)


@pytest.mark.parametrize("scale", [Integral * u**2 == 1, Neumann(on="left") * u == -1])
def test_an_eigenvalue_by_newtons_method(scale):
    _, value = solve(-(Dx**2) * u == w * u, Dirichlet * u == 0, scale, initial=[2 * x * (1 - x), 8])
    assert value == pytest.approx(np.pi**2, rel=1e-12)


def test_a_functional_inside_a_nonlinear_term():
    """Kirchhoff's string is a parabola, whose stretching adds to its tension."""
    solution = solve(-(1 + Integral * (Dx * u) ** 2) * Dx**2 * u == 8, Dirichlet * u == 0)
    assert 4 * solution(0.5) == pytest.approx(brentq(lambda a: (1 + a * a / 3) * a - 4, 0, 9), rel=1e-11)


def test_the_pressure_gradient_for_a_given_flow():
    v, p, drive = Unknown(SQUARE, shape=2), Unknown(SQUARE), Unknown()
    *_, drive = solve(
        Gradient * p - Laplacian * v == drive * np.array([1, 0]),
        Divergence * v == 0,
        Dirichlet(on=["top", "bottom"]) * v == 0,
        Periodic("left", "right") * v == 0,
        Integral * p == 0,
        Integral * v[0] == 1,
        degree=4,
    )
    assert drive == pytest.approx(12, rel=1e-11)


def test_the_load_for_a_given_deflection_of_a_plate():
    """Navier's series gives the deflection under a unit load."""
    u, load, odd = Unknown(SQUARE), Unknown(), np.arange(1, 400, 2)
    signs = (-1) ** (odd // 2) / odd
    unit = 16 / np.pi**6 * np.sum(np.outer(signs, signs) / np.add.outer(odd**2, odd**2) ** 2)
    _, load = solve(
        Laplacian**2 * u == load, Dirichlet * u == 0, Free * u == 0, Evaluation((0.5, 0.5)) * u == 1, tol=1e-7
    )
    assert load == pytest.approx(1 / unit, rel=1e-7)


def test_eigenvalues_with_an_integral():
    """The modes that are odd about the middle do not feel it. The others are cos(k (x - 1/2)) - cos(k / 2)."""
    even = brentq(lambda k: (10 - k * k) * np.cos(k / 2) - 20 * np.sin(k / 2) / k, 4, 5) ** 2
    values, modes = eigs(-(Dx**2) * u + 10 * Integral * u, Dirichlet * u == 0, k=2)
    assert_allclose([*values, modes[0].norm()], [even, 4 * np.pi**2, 1], rtol=1e-10)


@pytest.mark.parametrize(("flux", "value"), [(Neumann, Evaluation(0)), (Free, Dirichlet(on=0))])
def test_a_wall_beside_a_tank(flux, value):
    [(_, tank)] = evolve(
        Dt * u == Dx**2 * u,
        flux(on=0) * u == 2 * (w - Dirichlet(on=0) * u),
        flux(on=1) * u == 0,
        100 * Dt * w == 2 * (value * u - w),
        initial={u: 0, w: 100},
        times=[1],
    )
    assert tank == pytest.approx(99.3056187362, rel=1e-9)


def test_stefans_problem():
    """Neumann's solution has its front at 2 k sqrt(t). The run starts from it at t = 0.1."""
    k, slope = brentq(lambda k: k * np.exp(k * k) * erf(k) - np.pi**-0.5, 0.1, 2), Evaluation(1) * Dx * u
    [(_, front)] = evolve(
        w**2 * (Dt * u) == Dx**2 * u - x * slope * (Dx * u),
        w * (Dt * w) == -slope,
        Dirichlet(on=0) * u == 1,
        Dirichlet(on=1) * u == 0,
        initial=[lambda x: 1 - erf(k * x) / erf(k), 2 * k * 0.1**0.5],
        times=[0.9],
    )
    assert front == pytest.approx(1.24012527, rel=1e-8)


def test_a_functional_that_conserves_the_total():
    reaction = u - u**3
    [late] = evolve(
        Dt * u == 0.05 * Dx**2 * u + reaction - Integral * reaction,
        Neumann * u == 0,
        initial=0.2 + 0.3 * np.cos(np.pi * x),
        times=[1],
    )
    assert late.integral() == pytest.approx(0.2, rel=1e-10) and late(0) > 0.5


def test_a_mass_on_a_string():
    """The mode sin(k x) has k tan(k) = 1."""
    k = brentq(lambda k: k * np.tan(k) - 1, 0.1, 1.5)
    [(_, end)] = evolve(
        Dt**2 * u == Dx**2 * u,
        Dirichlet(on=0) * u == 0,
        Dirichlet(on=1) * u == w,
        Dt**2 * w == -Evaluation(1) * Dx * u,
        initial=[(np.sin(k * x), 0), (np.sin(k), 0)],
        times=[2],
    )
    assert end == pytest.approx(np.sin(k) * np.cos(2 * k), rel=1e-7)


def test_numbers_alone():
    other = Unknown()
    assert_allclose(solve(w**2 + other == 5, w * other == 2, initial=[2.2, 0.8]), [2, 1], rtol=1e-12)
    assert evolve(Dt**2 * w == -w, initial=(1, 0), times=[1])[0] == pytest.approx(np.cos(1), rel=1e-8)


def test_a_number_needs_an_equation():
    with pytest.raises(IllPosedError, match="1 unknown number"):
        solve(-Laplacian * (u := Unknown(SQUARE)) == w, Dirichlet * u == 0)


def test_an_error_has_the_fields_that_the_user_made():
    with pytest.raises(ConvergenceError, match="blow up") as caught:
        evolve(Dt * u == Dx**2 * u + (Integral * u) ** 2, Neumann * u == 0, initial=1, times=[0.5, 2])
    assert caught.value.best[0](0.3) == pytest.approx(2) and caught.value.latest[1](0.3) > 1000


def test_the_matrix_for_scipy():
    arrays = Problem(-(Dx**2) * u == w, Dirichlet * u == 0, Integral * u == 1).assemble(degree=6)
    assert arrays.to_fun(spsolve(arrays.matrix, arrays.right_side))[1] == pytest.approx(12)
