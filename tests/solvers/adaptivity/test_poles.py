"""Coefficients that are infinite at an end, on an axis or at a point, written as a textbook writes them."""

import numpy as np
import pytest
from scipy.special import hyp0f1, j0, jn_zeros

import opspace as op
from opspace import Dirichlet, Dt, Dx, Dy, Interval, Laplacian, Neumann, Rectangle, Unknown, coordinates, eigs, solve

LEFT, RIGHT = Dirichlet(on=0), Dirichlet(on=1)
slow = pytest.mark.slow


@pytest.fixture(params=["callable", "coordinates"])
def written(request):
    """A coefficient in either way."""
    return lambda formula, domain: formula if request.param == "callable" else formula(*coordinates(domain))


def on_interval(start=0.0, end=1.0):
    domain = Interval(start, end)
    return Unknown(domain), coordinates(domain)[0]


def assert_values(result, exact, tol=1e-10):
    values, modes = result
    error, estimate = np.abs(values / exact - 1).max(), max(mode.info.error_estimate for mode in modes)
    assert estimate <= tol and error <= min(tol, 10 * estimate + 1e-13)


def assert_solution(found, exact, tol=1e-10):
    points = np.linspace(0, 1, 201)[1:-1]
    error = np.linalg.norm(found(points) - exact(points)) / np.linalg.norm(exact(points))
    assert found.info.error_estimate <= tol and error <= min(tol, 10 * found.info.error_estimate + 1e-13)


@pytest.mark.parametrize("is_reduced", [True, False])
def test_the_p_states_of_hydrogen(written, is_reduced):
    u = Unknown(domain := Interval(0, 200))
    energy = -(Dx**2) * u / 2 + written(lambda r: 1 / r**2 - 1 / r, domain) * u
    energy = energy if is_reduced else energy - written(lambda r: 1 / r, domain) * Dx * u
    assert_values(eigs(energy, Dirichlet * u == 0, k=2), [-1 / 8, -1 / 18])


def test_a_vortex_of_ginzburg_and_landau(written):
    f, a = Unknown(domain := Interval(0, 12)), Unknown(domain)
    first, second = written(lambda r: 1 / r, domain), written(lambda r: 1 / r**2, domain)
    found, _ = solve(
        Dx**2 * f + first * Dx * f - (1 - a) ** 2 * f * second + (1 - f**2) * f / 2 == 0,
        Dx**2 * a - first * Dx * a + (1 - a) * f**2 == 0,
        *(each for u in (f, a) for each in (LEFT * u == 0, RIGHT * u == 1)),
    )
    assert (Dx * found)(0) == pytest.approx(0.60328785, abs=1e-8)


def test_a_polytrope_of_lane_and_emden(written):
    u = Unknown(Interval(0, 10))
    drift = written(lambda x: 2 / x, u.domain)
    found = solve(Dx**2 * u + drift * Dx * u + u**4.5 == 0, LEFT * u == 1, Neumann(on=0) * u == 0)
    assert found(10) == pytest.approx(0.11894073261, abs=1e-11)


@slow
def test_the_problem_of_graetz(written):
    u, r = on_interval()
    equation = (1 - r**2) * Dt * u == Dx**2 * u + written(lambda r: 1 / r, u.domain) * Dx * u
    (found,) = op.evolve(equation, Neumann(on=0) * u == 0, RIGHT * u == 0, initial=1, times=[0.1])
    assert found(0) == pytest.approx(0.701236193404, abs=1e-11)


def test_a_cylinder_with_no_flux(written):
    u, k = Unknown(Rectangle((0, -16), (32, 16))), jn_zeros(1, 1)[0] / 32

    def source(r, z):
        return j0(k * r) * np.sin(np.pi * z / 32)

    drift = written(lambda r, z: 1 / r, u.domain)
    found = solve(-Laplacian * u - drift * Dx * u == source, Neumann * u == 0, op.Integral * u == 0)
    for point in (0, 5), (20, -9):
        assert found(*point) == pytest.approx(source(*point) / (k**2 + (np.pi / 32) ** 2), rel=1e-10)
    assert found.info.unknowns < 5000


@slow
def test_the_atom_of_thomas_and_fermi(written):
    u = Unknown(Interval(0, 50))
    found = solve(Dx**2 * u == u**1.5 * written(lambda x: 1 / np.sqrt(x), u.domain), LEFT * u == 1, RIGHT * u == 0)
    assert found(1) == pytest.approx(0.424008, abs=5e-7) and found.info.error_estimate < 1e-10


@slow
def test_a_jump_inside_a_nonlinear_term(written):
    u = Unknown(Interval(0, 3e-4))
    cells = written(lambda x: np.where(x > 2.7e-4, 1000, 0), u.domain)
    found = solve(1e-4 * Dx**2 * u == cells * (14.1 * u / (u + 5.8e-4)), LEFT * u == 1, Neumann(on=1) * u == 0)
    assert found(3e-4) == pytest.approx(2.518131603e-4, rel=1e-9)


@pytest.mark.parametrize("form", ["expanded", "divergence", "nested"])
@pytest.mark.parametrize("order", [0, 1])
def test_bessels_equation(order, form):
    u, r = on_interval()
    operator = {
        "expanded": -(Dx**2) * u - Dx * u / r + order**2 * u / r**2,
        "divergence": -Dx * (r * Dx * u) / r + order**2 * u / r**2,
        "nested": -(Dx**2) * u - (Dx * u - order**2 * u / r) / r,
    }[form]
    axis = LEFT if order else Neumann(on=0)
    assert_values(eigs(operator, axis * u == 0, RIGHT * u == 0, k=3), jn_zeros(order, 3) ** 2)


@slow
def test_the_associated_equation_of_legendre():
    u, t = on_interval(0, np.pi)
    operator = -Dx * (np.sin(t) * Dx * u) / np.sin(t) + 4 * u / np.sin(t) ** 2
    assert_values(eigs(operator, Dirichlet * u == 0, k=3), [6, 12, 20])
    operator = -(Dx**2) * u - Dx * u / np.tan(t) + u / np.sin(t) ** 2
    assert_values(eigs(operator, Dirichlet * u == 0, k=3), [2, 6, 12])


def test_heat_in_a_ball():
    u, r = on_interval()
    ends = Neumann(on=0) * u == 0, RIGHT * u == 0
    (found,) = op.evolve(Dt * u == Dx**2 * u + 2 / r * Dx * u, *ends, initial=np.sinc, times=[0.1])
    assert_solution(found, lambda r: np.exp(-(np.pi**2) / 10) * np.sinc(r))


@pytest.mark.parametrize(("power", "tol"), [(0.3, 1e-10), (0.5, 1e-10), (0.5, 1e-4), (0.8, 1e-6)])
def test_an_integrable_pole_at_a_free_end(written, power, tol):
    u, n = Unknown(Interval()), 2 - power
    reaction = written(lambda x: x**-power, u.domain)
    found = solve(Dx**2 * u == reaction * u, Neumann(on=0) * u == 0, RIGHT * u == 1, tol=tol)
    assert_solution(found, lambda x: hyp0f1(1 - 1 / n, x**n / n**2) / hyp0f1(1 - 1 / n, 1 / n**2), tol)


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_the_estimate_has_the_pollution_from_a_fractional_power(tol):
    u, x = on_interval()
    found = solve(-(Dx**2) * u - 0.2 * u / x**2 == 1, Dirichlet * u == 0, tol=tol)
    assert_solution(found, lambda x: (x ** (0.5 + np.sqrt(0.05)) - x**2) / 2.2, tol)


@slow
def test_a_steep_wall_does_not_hide_the_well_beside_it():
    def lowest(start):
        u, r = on_interval(start, 20)
        return eigs(-(Dx**2) * u / 200 + 4 * (r**-12 - r**-6) * u, Dirichlet * u == 0, k=1)[0]

    assert lowest(0) == pytest.approx(lowest(0.5), rel=1e-10)


def test_a_pole_just_outside_does_not_make_noise_of_the_rest():
    u = Unknown(Interval(0, 200))
    energy = -(Dx**2) * u / 2 + (lambda r: 1 / (r + 1e-12) ** 2 - 1 / (r + 1e-12)) * u
    assert_values(eigs(energy, Dirichlet * u == 0, k=2), [-1 / 8, -1 / 18])


@slow
@pytest.mark.parametrize(("low", "high", "wall"), [(0, 8, Neumann), (-7, 9.3, Dirichlet)], ids=["corner", "inside"])
def test_hydrogen_in_the_plane(written, low, high, wall):
    u = Unknown(Rectangle((low, low), (high, high)))
    potential = written(lambda x, y: -1 / np.sqrt(x**2 + y**2), u.domain)
    assert_values(eigs(-Laplacian * u / 2 + potential * u, wall * u == 0, k=1, tol=1e-6), [-2], 1e-6)


@slow
def test_half_a_drum_in_polar_coordinates():
    u = Unknown(Rectangle((0, 0), (1, np.pi)))
    r, _ = coordinates(u.domain)
    operator = -(Dx**2) * u - Dx * u / r - Dy**2 * u / r**2
    assert_values(eigs(operator, Dirichlet * u == 0, k=1, tol=1e-8), jn_zeros(1, 1) ** 2, 1e-8)


def test_a_pole_inside_a_divergence():
    u = Unknown(Rectangle((0, 0), (1, 1)))
    r, _ = coordinates(u.domain)
    found = eigs(-op.Divergence * (1 / r * op.Gradient) * u, Dirichlet * u == 0, mass=u / r, k=1)
    assert_values(found, jn_zeros(1, 1) ** 2 + np.pi**2)


NOT_INTEGRABLE = {
    "a value that is not zero": (1, lambda u, x: (Dx**2 * u == u / (1 - x) ** 2, LEFT * u == 1)),
    "a flux that is not zero": (0, lambda u, x: (Dx**2 * u == u / x**3, Neumann(on=0) * u == 1)),
    "a logarithm": (0, lambda u, x: (Dx**2 * u == u / x, Neumann(on=0) * u == 1)),
    "endless oscillation": (0, lambda u, x: (Dx**2 * u + u / x**3 == 1, Neumann(on=0) * u == 0)),
    "a nonlinear term": (0, lambda u, x: (Dx**2 * u == np.exp(u) / x**3, Neumann(on=0) * u == 0)),
    "a source": (0, lambda u, x: (Dx**2 * u == 1 / x**3, Neumann(on=0) * u == 0)),
}


@pytest.mark.parametrize("name", NOT_INTEGRABLE)
def test_a_term_that_is_not_integrable_is_refused_with_its_place(name):
    (u, x), (place, equations) = on_interval(), NOT_INTEGRABLE[name]
    with pytest.raises(op.IllPosedError, match=rf"not integrable at \({place}\)"):
        solve(*equations(u, x), RIGHT * u == 1)


def test_a_strong_pole_is_taken_if_the_solution_cancels_it():
    u, x = on_interval()
    found = solve(-(Dx**2) * u + u / x**3 == 1 - 6 * x, Neumann(on=0) * u == 0, RIGHT * u == 1)
    assert_solution(found, lambda x: x**3)


def test_cells_that_must_be_kept_are_refused_with_the_place():
    u, x = on_interval()
    with pytest.raises(op.ConvergenceError, match=r"infinite at \(0\)"):
        solve(Dx**2 * u == u / x, Dirichlet * u == 0, refine=False)
