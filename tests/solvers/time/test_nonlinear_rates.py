"""Dt within a nonlinear term: a heat capacity that varies, an enthalpy, a damping that depends on the state."""

import numpy as np
import pytest
from meshes import box_arrays
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, expit

from opspace import (
    Circle,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Free,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    TimeDependent,
    Triangle,
    Unknown,
    coordinates,
    evolve,
)

DOMAINS = [
    Interval(),
    Triangle(),
    Mesh(*box_arrays(2, 2, 0.2)),
    pytest.param(Circle((0, 0), 1), marks=pytest.mark.slow),
]
CAPACITIES = {"capacity": lambda u: np.exp(u) * Dt * u, "enthalpy": lambda u: Dt * np.exp(u)}


def assert_close(solution, exact, tol):
    assert (solution - exact).norm() <= min(tol, 10 * solution.info.error_estimate) * solution.norm()


@pytest.mark.parametrize("form", CAPACITIES)
@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_kirchhoffs_transform(domain, form):
    """exp(u) obeys the plain heat equation."""

    def exact(t, x, *_):
        return np.log(2 + np.exp(-t) * np.cos(x))

    u = Unknown(domain)
    [late] = evolve(
        CAPACITIES[form](u) == Divergence * (np.exp(u) * (Gradient * u)),
        Dirichlet * u == TimeDependent(exact),
        initial=lambda *point: exact(0, *point),
        times=[0.5],
        tol=1e-6,
    )
    assert_close(late, lambda *point: exact(0.5, *point), 1e-6)


def test_steel_keeps_the_heat_that_it_is_given():
    T = Unknown(Interval(0, 0.02))
    [late] = evolve(
        7800 * (350 + 0.4 * T) * Dt * T == 40 * Dx**2 * T,
        Free(on=0) * T == 2e5,
        Free(on=1) * T == 0,
        initial=300,
        times=[60],
        tol=1e-6,
    )
    gain = (7800 * (350 * (late - 300) + 0.2 * (late**2 - 300**2))).integral()
    assert gain == pytest.approx(2e5 * 60, rel=1e-6)


def test_a_capacity_that_varies_in_time():
    u = Unknown(Interval(0, np.pi))
    heat = TimeDependent(lambda t: 1 + t) * (Dt * u) == Laplacian * u, Dirichlet * u == 0
    [late] = evolve(*heat, initial=np.sin, times=[2])
    assert_close(late, lambda x: np.sin(x) / 3, 1e-8)


def test_the_constant_part_of_a_water_content_does_not_change():
    """Richards' equation in Gardner's soil is linear in exp(2 h)."""
    h, exact = Unknown(Interval()), lambda t, x: np.log(0.1 + 0.1 * np.exp(x + 3e-5 * t / 0.68)) / 2
    flow = Dt * (0.06 + 0.34 * np.exp(2 * h)) == Dx * (1e-5 * np.exp(2 * h) * (Dx * h + 1))
    [late] = evolve(flow, Dirichlet * h == TimeDependent(exact), initial=lambda x: exact(0, x), times=[1e4], tol=1e-7)
    assert_close(late, lambda x: exact(1e4, x), 1e-7)


def test_a_profile_in_space_with_a_factor_in_time():
    u, (x,) = Unknown(Interval()), coordinates(Interval())
    [late] = evolve(Dt * u == TimeDependent(np.cos) * (x - 2) * u, initial=1, times=[1])
    assert_close(late, lambda x: np.exp(np.sin(1) * (x - 2)), 1e-8)


@pytest.mark.slow
def test_van_der_pol():
    u = Unknown(Interval())
    [late] = evolve(Dt**2 * u - (1 - u**2) * (Dt * u) + u == 0, initial=(2, 0), times=[5], degree=1)
    rates = lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]]  # noqa: E731
    assert late(0.5) == pytest.approx(solve_ivp(rates, (0, 5), [2, 0], "DOP853", rtol=1e-12, atol=1e-12).y[0, -1], 1e-7)


def test_a_vector_whose_inertia_depends_on_its_length():
    u = Unknown(Triangle(), shape=2)
    [late] = evolve((1 + u @ u) * (Dt * u) == -u * (1 + u @ u), initial=(1, 2), times=[1], degree=1)
    assert np.allclose(late(0.2, 0.2), np.array([1, 2]) / np.e, rtol=1e-8)


def test_an_unknown_without_dt_needs_no_initial_value():
    u, v = Unknown(Interval(0, np.pi)), Unknown(Interval(0, np.pi))
    system = Dt * u == Laplacian * u - v, -Laplacian * v == u, Dirichlet * u == 0, Dirichlet * v == 0
    [(_, late)] = evolve(*system, initial={u: np.sin}, times=[1])
    assert_close(late, lambda x: np.sin(x) / np.e**2, 1e-8)


@pytest.mark.slow
def test_water_freezes_as_in_stefans_problem():
    """The latent heat is spread over a kelvin or two, which moves the front by a few per cent."""
    T = Unknown(Interval(0, 0.2))
    enthalpy = 2e6 * T + 3e8 * expit((T - 273) / 0.5)
    ends = Dirichlet(on=0) * T == 253, Neumann(on=1) * T == 0
    [late] = evolve(Dt * enthalpy == 2 * Dx**2 * T, *ends, initial=278, times=[3600], tol=1e-4)
    rate = brentq(lambda k: np.exp(-k * k) * (20 / erf(k) - 5 / (1 - erf(k))) - 150 * k * np.sqrt(np.pi), 0.01, 1)
    assert (late - 273).roots() == pytest.approx([2 * rate * np.sqrt(1e-6 * 3600)], rel=0.05)
