"""Nonlinear problems that plain Newton's method does not solve, and every form that a nonlinear term can take."""

import numpy as np
import pytest

from opspace import (
    ConvergenceError,
    Dirichlet,
    Disk,
    Dx,
    Dy,
    Evaluation,
    Fun,
    Integral,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    SphericalCap,
    Triangle,
    Unknown,
    coordinates,
    solve,
)

SQUARE = Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)])


@pytest.mark.parametrize("wall", [10, pytest.param(12, marks=pytest.mark.slow)])
def test_a_thin_double_layer(wall):
    u, x = Unknown(Interval(0, 60)), np.geomspace(1e-4, 60, 200)
    solution = solve(Dx**2 * u == np.sinh(u), Dirichlet(on=0) * u == wall, Dirichlet(on=1) * u == 0)
    assert np.abs(solution(x) - 4 * np.arctanh(np.tanh(wall / 4) * np.exp(-x))).max() < 1e-7


@pytest.mark.slow
def test_the_period_of_van_der_pols_oscillator():
    u, period, ends = Unknown(Interval()), Unknown(Interval()), Evaluation(0) - Evaluation(1)
    _, found = solve(
        Dx**2 * u - period * (1 - u**2) * (Dx * u) + period**2 * u == 0,
        Dx * period == 0,
        ends * u == 0,
        ends * Dx * u == 0,
        Evaluation(0) * Dx * u == 0,
        initial=(lambda x: 2 * np.cos(2 * np.pi * x), 6.3),
    )
    assert found(0.5) == pytest.approx(6.66328686, abs=1e-8)


@pytest.mark.slow
def test_a_minimal_surface_that_is_not_in_divergence_form():
    def scherk(x, y):
        return np.log(np.cos(y) / np.cos(x))

    u = Unknown(SQUARE)
    p, q = Dx * u, Dy * u
    solution = solve((1 + q**2) * Dx * p - 2 * p * q * (Dy * p) + (1 + p**2) * Dy * q == 0, Dirichlet * u == scherk)
    assert (solution - scherk).norm() < 1e-10 * solution.norm()


def assert_close(solution, exact, tol=1e-9):
    assert (solution - exact).norm() <= min(tol, 10 * solution.info.error_estimate) * solution.norm()


def test_continuation_in_the_data_reaches_troeschs_solution():
    """The slope at the wall follows from the first integral, which leaves only the tiny slope at the other end."""
    u = Unknown(Interval())
    solution = solve(Dx**2 * u == 10 * np.sinh(10 * u), Dirichlet * u == (lambda x: x), tol=1e-9)
    assert (Dx * solution)(1) == pytest.approx(2 * np.sinh(5), rel=1e-5)


def test_a_guess_at_which_the_equation_is_degenerate():
    u = Unknown(Interval())
    assert_close(solve(Dx * (u * Dx * u) == 0, Dirichlet * u == (lambda x: 1 + x)), lambda x: np.sqrt(1 + 3 * x))


def test_pseudo_time_leaves_a_guess_at_which_the_jacobian_is_singular():
    u = Unknown(Interval())
    assert_close(solve(Dx**2 * u == u**3 - 8, Neumann * u == 0), 2)


def test_a_correction_that_stalls_at_rounding_is_accepted():
    """So near a resonance, rounding is magnified 1e9 times."""
    u, detuning = Unknown(Interval()), 1e-8
    forcing = Fun(lambda x: np.sin(np.pi * x), Interval())
    equation = Dx**2 * u + (np.pi**2 + detuning) * u + 1e-9 * (u**3 - forcing**3) == detuning * forcing
    solution = solve(equation, Dirichlet * u == 0, degree=24)
    assert 1e-12 < solution.info.error_estimate < 1e-3
    assert_close(solution, forcing, 1e-4)


def test_a_fold_is_named_only_where_it_was_seen():
    u = Unknown(Interval())
    with pytest.raises(ConvergenceError, match="fold"):
        solve(Dx**2 * u + 4 * np.exp(u) == 0, Dirichlet * u == 0)
    with pytest.raises(ConvergenceError, match="cannot start") as caught:
        solve(Dx**2 * u == np.log(u), Dirichlet * u == 1, initial=0)
    assert "no solution" not in str(caught.value)


@pytest.mark.parametrize("method", [None, "tau"])
@pytest.mark.parametrize("domain", [Interval(), SQUARE])
def test_complex_terms_that_are_not_analytic(domain, method):
    u, exact = Unknown(domain), Fun(lambda x, *y: np.exp(1j * x) * (1 + x), domain)
    data = Laplacian * exact - exact * exact.conj() * exact + exact.real
    solution = solve(Laplacian * u - abs(u) ** 2 * u + u.real == data, Dirichlet * u == exact, degree=12, method=method)
    assert_close(solution, exact)
    assert len(solution.info.corrections) < 8


TERMS = {
    "flux": lambda u: Dx * ((1 + u**2) * Dx * u) + Dy * Dy * u,
    "potential": lambda u: Laplacian * (u + u**3),
    "expanded": lambda u: (1 + (Dx * u) ** 2) * (Laplacian * u),
    "nested": lambda u: Laplacian * u - np.sin(Dx * (u**2)) / 4,
    "transport": lambda u: Laplacian * u - Dx * (u**2),
}
CONDITIONS = {
    "values": lambda u: Dirichlet * u,
    "cubed values": lambda u: Dirichlet * (u + u**3),
    "Robin": lambda u: Neumann * u + Dirichlet * u,
    "nonlinear flux": lambda u: (1 + (Dirichlet * u) ** 2) * (Neumann * u) + Dirichlet * u,
}


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize(
    ("domain", "method"),
    [
        (Triangle(), None),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(SQUARE.refine(), None), (SQUARE, "tau")]),
    ],
    ids=["triangle", "mesh", "tau"],
)
def test_every_form_with_every_condition(domain, method, term, condition):
    u, exact = Unknown(domain), Fun(lambda x, y: np.exp(x / 2 - y / 3) / 2, domain)
    equations = (each(u) == each(exact) for each in (TERMS[term], CONDITIONS[condition]))
    assert (solve(*equations, degree=9, method=method) - exact).norm() < 1e-10


@pytest.mark.parametrize("term", ["potential", "flux", "nested"])
@pytest.mark.parametrize("domain", [Triangle(), Disk()])
def test_every_form_in_the_weighted_basis(domain, term):
    u, (x, y) = Unknown(domain), coordinates(domain)
    exact = (x * y * (1 - x - y) if domain == Triangle() else (1 - x**2 - y**2) / 4) * (1 + x)
    solution = solve(TERMS[term](u) == TERMS[term](exact), Dirichlet * u == 0, degree=12, method="weighted")
    assert_close(solution, exact)


def test_a_nonlinear_term_under_the_laplacian_of_a_surface():
    u, (x, _, z) = Unknown(SphericalCap(0)), coordinates(SphericalCap(0))
    exact = x * (1 + z) / 4
    assert_close(solve(Laplacian * (u + u**2) == Laplacian * (exact + exact**2), Dirichlet * u == 0, degree=8), exact)


def test_boundary_values_on_a_curved_domain():
    u, exact = Unknown(Disk()), lambda x, y: 6**0.5 / (5 + x)
    assert_close(solve(Laplacian * u == u**3 / 3, Dirichlet * u == exact), exact)


@pytest.mark.parametrize("method", [None, "tau"])
def test_a_nonlinear_integral_condition(method):
    u, strength = Unknown(Interval()), Unknown(Interval())
    equations = -(Dx**2) * u == strength * u, Dx**2 * strength == 0, Dirichlet * u == 0, Neumann(on=0) * strength == 0
    _, value = solve(*equations, Integral * (u**2) == 1, initial=(lambda x: 6 * x * (1 - x), 9), method=method)
    assert value(0.5) == pytest.approx(np.pi**2, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
def test_a_jacobian_that_is_too_large_to_assemble(dim, monkeypatch):
    monkeypatch.setattr("opspace.assembly.pointwise._AFFORDABLE_WORK", 0)
    monkeypatch.setattr("opspace.assembly.inverses.ladder._CHEAP_ENTRIES", {1: 0, 2: 0})
    domain = [Interval(), Triangle()][dim - 1]
    u, exact = Unknown(domain), Fun(lambda x, *y: np.sin(3 * x), domain)
    assert_close(
        solve(Laplacian * (u + u**3) == Laplacian * (exact + exact**3), Dirichlet * u == exact, degree=24), exact
    )


@pytest.mark.slow
def test_a_narrow_coefficient_of_a_nonlinear_term_is_not_missed():
    u, spike = Unknown(Interval()), lambda x: np.exp(-(((x - 0.413) / 0.002) ** 2))
    solution = solve(Dx**2 * u == spike * u**2, Dirichlet * u == 1, tol=1e-6)
    assert 1 - solution(0.1) == pytest.approx(0.002 * np.pi**0.5 * 0.1 * 0.587, rel=3e-3)


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"initial": 0.2}])
def test_uptake_of_oxygen_stays_on_its_side_of_the_pole(options):
    u = Unknown(Interval(0, 1e-3))
    uptake = 2e-9 * Dx**2 * u == 1e-2 * u / (1e-3 + u), Dirichlet(on=0) * u == 0.2, Neumann(on=1) * u == 0
    assert (Dx * solve(*uptake, **options))(0) == pytest.approx(-np.sqrt(1e7 * (0.2 - 1e-3 * np.log(201))), rel=1e-8)


def test_a_field_may_pass_through_a_removable_singularity():
    u = Unknown(Interval(-1, 2))
    equation = Dx**2 * u - np.sin(u) / u == (lambda x: -np.sinc(x / np.pi))
    solution = solve(equation, Dirichlet * u == (lambda x: x), initial=lambda x: x + 0.1)
    assert solution(0.5) == pytest.approx(0.5, abs=1e-10)


@pytest.mark.parametrize("power", [-1.3, -1, 0.5, 3])
def test_a_conductivity_in_kelvin_needs_no_guess(power):
    u = Unknown(Interval(0, 0.1))
    wall = solve(Dx * (u**power * Dx * u) == 0, Dirichlet(on=0) * u == 300, Dirichlet(on=1) * u == 600)
    rise = power + 1  # Kirchhoff's transform
    middle = ((300**rise + 600**rise) / 2) ** (1 / rise) if rise else np.sqrt(300 * 600)
    assert wall(0.05) == pytest.approx(middle, rel=1e-10)


def test_the_ambient_value_of_a_robin_condition_is_a_guess():
    u = Unknown(Interval(0, 0.1))
    cooled = Neumann(on=1) * u + 10 * Dirichlet(on=1) * u == 3000
    wall = solve(Dx * (u * Dx * u) == -1e4, Neumann(on=0) * u == 0, cooled)
    assert wall(0.1) == pytest.approx(150 + np.sqrt(150**2 + 100), rel=1e-12)


def test_a_radiating_wall_with_no_linear_condition_needs_no_guess():
    u = Unknown(Interval(0, 0.1))
    skin = Dirichlet(on=1) * u
    radiating = 4e4 / skin * (Neumann(on=1) * u) == 5.67e-8 * (300**4 - skin**4)
    wall = solve(Dx * (4e4 / u * Dx * u) == -1e4, Neumann(on=0) * u == 0, radiating)
    assert wall(0.1) == pytest.approx((300**4 + 1e3 / 5.67e-8) ** 0.25, rel=1e-12)
