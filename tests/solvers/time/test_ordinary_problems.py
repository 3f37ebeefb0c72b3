"""Problems in time that users of similar libraries brought, each called as it would first be written."""

import numpy as np
import pytest
from meshes import box_arrays
from scipy.optimize import brentq

from opspace import (
    AccuracyWarning,
    Circle,
    Dirichlet,
    Dt,
    Dx,
    Fun,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    Polygon,
    Unknown,
    coordinates,
    eigs,
    evolve,
)


def assert_within_estimate(solution, exact, tol):
    error = (solution - exact).norm() / solution.norm()
    assert error <= min(tol, 3 * solution.info.error_estimate)


@pytest.mark.slow
def test_a_plucked_string_whose_velocity_passes_through_zero():
    u, v = Unknown(Interval()), Unknown(Interval())
    start = lambda x: np.sin(np.pi * x) ** 8  # noqa: E731
    [(height, speed)] = evolve(Dt * u == v, Dt * v == Dx**2 * u, Dirichlet * u == 0, initial=(start, 0), times=[1])
    assert height(0.5) == pytest.approx(-1, abs=1e-7)
    assert speed.norm() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("as_system", [False, True])
def test_a_pulse_between_free_ends(as_system):
    def pulse(x):
        """Its even extension, of period 2."""
        return np.exp(-100 * (np.abs((x + 1) % 2 - 1) - 0.5) ** 2)

    u, v, times = Unknown(Interval()), Unknown(Interval()), [0.3, 0.5, 1]
    wave = (Dt * u == v, Dt * v == Dx**2 * u) if as_system else (Dt**2 * u == Dx**2 * u,)
    x = np.linspace(0, 1, 201)
    for time, state in zip(times, evolve(*wave, Neumann * u == 0, initial=(pulse, 0), times=times), strict=True):
        height = state[0] if as_system else state
        assert np.abs(height(x) - (pulse(x - time) + pulse(x + time)) / 2).max() < 1e-7


def test_a_sphere_whose_surface_is_heated_at_once():
    u, (r,), n = Unknown(Interval()), coordinates(Interval()), np.arange(1, 20)
    conditions = Neumann(on=0) * u == 0, Dirichlet(on=1) * u == 1
    [late] = evolve(r**2 * Dt * u == Dx * (r**2 * Dx * u), *conditions, initial=0, times=[0.1])
    assert late(0) == pytest.approx(1 + 2 * ((-1.0) ** n * np.exp(-(n**2) * np.pi**2 / 10)).sum(), abs=1e-7)


def test_a_front_that_runs_into_an_unstable_state():
    def front(t):
        return lambda x: (1 + np.exp(x / np.sqrt(6) - 5 * t / 6)) ** -2.0

    u = Unknown(Interval(-60, 120))
    [late] = evolve(Dt * u == Dx**2 * u + u * (1 - u), Neumann * u == 0, initial=front(0), times=[10], tol=1e-3)
    assert_within_estimate(late, front(10), 1e-3)


def test_the_front_of_a_cubic_reaction():
    def front(t):
        return lambda x: (1 - np.tanh((x - 3 * t / np.sqrt(2)) / np.sqrt(8))) / 2

    u = Unknown(Interval(-40, 50))
    [late] = evolve(Dt * u == Dx**2 * u + u - u**3, Neumann * u == 0, initial=front(0), times=[5], tol=1e-6)
    assert_within_estimate(late, front(5), 1e-6)


def test_a_soliton():
    u = Unknown(Interval(-20, 20))
    equation = 1j * Dt * u + Dx**2 * u + 2 * abs(u) ** 2 * u == 0
    [late] = evolve(equation, Dirichlet * u == 0, initial=lambda x: 1 / np.cosh(x), times=[1], tol=1e-5)
    assert_within_estimate(late, lambda x: np.exp(1j) / np.cosh(x), 1e-5)


@pytest.mark.slow
def test_a_wall_that_radiates_in_physical_units():
    u, sigma = Unknown(Interval(0, 0.5)), 5.67e-8
    conditions = [
        15 * Neumann(on=end) * u == sigma * (far**4 - (Dirichlet(on=end) * u) ** 4)
        for end, far in enumerate([290, 400])
    ]
    early, _, late = evolve(2.5e6 * Dt * u == 15 * Dx**2 * u, *conditions, initial=290, times=[100, 1e4, 1e7])

    def hot_side(cold):
        return cold + 0.5 * sigma * (cold**4 - 290**4) / 15

    cold = brentq(lambda cold: cold**4 - 290**4 - (400**4 - hot_side(cold) ** 4), 290, 400, xtol=1e-13)
    assert_within_estimate(late, lambda x: cold + 2 * x * (hot_side(cold) - cold), 1e-8)
    # So soon, the wall is a half-space under a flux that has hardly changed.
    rise = 2 * sigma * (400**4 - 290**4) * np.sqrt(100 / (np.pi * 15 * 2.5e6))
    assert early(0.5) - 290 == pytest.approx(rise, rel=0.01)


@pytest.mark.slow
def test_phases_separate_from_noise():
    mesh, width = Mesh(*box_arrays(2, 8)), 0.04
    c, mu, random = Unknown(mesh), Unknown(mesh), np.random.default_rng(0)
    noise = Fun.from_coefficients(mesh, 0.02 * random.standard_normal(3 * 128))
    equations = Dt * c == Laplacian * mu, mu == c**3 - c - width**2 * Laplacian * c
    times = [0, 0.01, 0.03, 0.06, 0.1]
    with pytest.warns(AccuracyWarning):  # this degree leaves only a digit of the pattern
        states = evolve(*equations, Neumann * c == 0, Neumann * mu == 0, initial=(noise, 0), times=times, degree=5)

    def energy(c):
        return ((c**2 - 1) ** 2).integral() / 4 + width**2 / 2 * (Gradient * c).norm() ** 2

    assert [c.integral() for c, _ in states] == pytest.approx([noise.integral()] * len(times), abs=1e-12)
    assert (np.diff([energy(c) for c, _ in states]) < 0).all()
    values = states[-1][0](*mesh.points.T)
    assert values.min() < -0.9 and values.max() > 0.9


@pytest.mark.slow
def test_the_heated_plate_of_the_siam_challenge():
    u = Unknown(Polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)]))
    conditions = Dirichlet(on=0) * u == 5, Dirichlet(on=[1, 2, 3]) * u == 0
    [late] = evolve(Dt * u == Laplacian * u, *conditions, initial=0, times=[0.4240113870336884], tol=1e-6)
    assert late(0, 0) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", [None, "radau"])
@pytest.mark.parametrize("lifetime", [1, 1e4, 1e8])
def test_fast_diffusion_with_a_slow_loss(lifetime, method):
    u = Unknown(Interval(0, 1e-6))
    layer = Dt * u == 1e-4 * Laplacian * u - u / lifetime, Neumann * u == 0
    [late] = evolve(*layer, initial=lambda x: 300 + 1e8 * x, times=[lifetime], tol=1e-10, method=method)
    assert late(0) == pytest.approx(350 / np.e, rel=1e-10)


@pytest.mark.slow
def test_a_thin_wire_cools_as_one_lump():
    radius, biot = 5e-8, 5e-8 / 400
    u, rate = Unknown(Circle((0, 0), radius)), 2 / radius * (1 - biot / 4)
    cooled = -400 * Neumann * u == Dirichlet * u
    [late] = evolve(Dt * u == 400 * Laplacian * u, cooled, initial=1, times=[1 / rate], tol=1e-11)
    assert late(0, 0) == pytest.approx((1 + biot / 4) / np.e, rel=1e-12)
    assert eigs(-400 * Laplacian * u, cooled, k=1)[0] == pytest.approx([rate], rel=1e-12)
