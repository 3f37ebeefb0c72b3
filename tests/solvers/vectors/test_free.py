"""`Free` is the flux of an equation as it is written, whatever the terms are made of."""

import numpy as np
import pytest

from opspace import (
    Derivative,
    Directional,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Dy,
    Free,
    Fun,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Multiplication,
    Rectangle,
    TimeDependent,
    Unknown,
    UnsupportedProblemError,
    coordinates,
    evolve,
    solve,
)

LINE = Interval()
HALVES = {
    "number": lambda u: 0.5 * u,
    "callable": lambda u: (lambda x: 0.5 + 0 * x) * u,
    "Fun": lambda u: Fun(0.5, LINE) * u,
    "TimeDependent": lambda u: TimeDependent(lambda t: 0.5) * u,
    "nonlinear": lambda u: 0.5 * np.sqrt(u * u),
}
WRITINGS = {
    "one bracket": lambda u, drift: Dx * (Dx * u - drift),
    "two brackets": lambda u, drift: Dx**2 * u - Dx * drift,
    "Derivative": lambda u, drift: Laplacian * u - Derivative(1) * drift,
    "Directional": lambda u, drift: Laplacian * u + Directional(-1) * drift,
    "Divergence": lambda u, drift: Divergence * [Dx * u - drift],
}


def test_a_drift_that_varies_in_time():
    u, v = Unknown(Interval(0, 100)), TimeDependent(lambda t: 0.1 * np.exp(-t / 4.5))
    [late] = evolve(Dt * u == Dx * (0.1 * Dx * u - v * u), Free * u == 0, initial=1, times=[20])
    assert (late(0), late(100)) == pytest.approx((0.79928277, 1.22315119), abs=1e-7)
    assert late.integral() == pytest.approx(100, rel=1e-10)


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("kind", HALVES)
def test_a_drift_between_walls_settles_to_an_exponential(kind, writing):
    u = Unknown(LINE)
    equation = Dt * u == WRITINGS[writing](u, HALVES[kind](u))
    [late] = evolve(equation, Free * u == 0, initial=1, times=[4], degree=10, dt=0.25)
    assert late(1) == pytest.approx(0.5 / (1 - np.exp(-0.5)), abs=1e-9)


@pytest.mark.parametrize("factor", [2, lambda x: 2 + x, TimeDependent(lambda t: 2 + t)], ids=["number", "x", "t"])
def test_data_may_multiply_a_divergence(factor):
    u = Unknown(LINE)
    walls = Dirichlet(on=0) * u == 1, Free(on=1) * u == 0
    [late] = evolve(Dt * u == factor * (Dx * (Dx * u - 0.5 * u)), *walls, initial=1, times=[8], degree=10, dt=0.25)
    assert late(1) == pytest.approx(np.exp(0.5), abs=1e-9)


def test_a_conductivity_that_varies_in_time_scales_the_flux():
    u, k = Unknown(LINE), TimeDependent(lambda t: 1 + t)
    [late] = evolve(
        Dt * u == k * Laplacian * u, Free * u == 3, initial=lambda x: 3 * (x - 0.5) ** 2, times=[1], degree=12
    )
    assert late.integral() == pytest.approx(0.25 + 6, rel=1e-8)


def test_a_quotient_by_a_callable_has_a_flux():
    u = Unknown(LINE)
    found = solve((Laplacian * u) / (lambda x: 1 + x) == 0, Dirichlet(on=0) * u == 0, Free(on=1) * u == 3)
    assert found(1) == pytest.approx(6)


@pytest.mark.parametrize("advection", [lambda u: Dx * u, lambda u: Fun(1, LINE) * Dx * u, lambda u: 2 * (Dx * u) / 2])
def test_the_derivative_of_a_bare_unknown_is_advection(advection):
    u = Unknown(LINE)
    found = solve(Dx**2 * u == advection(u), Dirichlet(on=0) * u == 0, Free(on=1) * u == np.e)
    assert found(1) == pytest.approx(np.e - 1)


@pytest.mark.parametrize("carried", [lambda u: 2 * u - 5, lambda u: (lambda x: 2 + 0 * x) * u, lambda u: 2 * abs(u)])
def test_a_gradient_is_advection_whatever_it_acts_on(carried):
    u = Unknown(LINE)
    equation = Laplacian * u == np.array([0.5]) @ (Gradient * carried(u))
    found = solve(equation, Dirichlet(on=0) * u == 1, Free(on=1) * u == np.e, initial=1)
    assert found(1) == pytest.approx(np.e)


def test_a_coefficient_inside_an_operator_is_in_the_flux():
    u = Unknown(LINE)
    operator = Dx**2 - Dx * Multiplication(lambda x: 2 * x)
    assert solve(operator * u == 0, Dirichlet(on=0) * u == 1, Free(on=1) * u == 0)(1) == pytest.approx(np.e)


@pytest.mark.parametrize("data", [np.sin, Fun(np.sin, LINE)], ids=["callable", "Fun"])
def test_data_in_a_flux(data):
    u = Unknown(LINE)
    ends = Dirichlet(on=0) * u == 0, Free(on=1) * u == 0
    assert solve(Dx * (Dx * u - data) == 0, *ends)(1) == pytest.approx(1 - np.cos(1))
    assert solve(Laplacian * (u - data) == 0, *ends)(1) == pytest.approx(np.sin(1))
    assert solve(-Dx * (Dx * u - 3) == 0, ends[0], Free(on=1) * u == 2)(1) == pytest.approx(5)


def test_data_that_varies_in_time_in_a_flux():
    u, push = Unknown(LINE), TimeDependent(lambda t, x: t * x)
    [late] = evolve(Dt * u == Dx * (Dx * u - push), Free * u == 0, initial=1, times=[1], degree=12)
    assert late.integral() == pytest.approx(1, rel=1e-10)


def test_another_unknown_in_a_flux():
    u, w = Unknown(LINE), Unknown(LINE)
    given = Dx**2 * w == 0, Dirichlet * w == (lambda x: x)
    found, _ = solve(Dx * (Dx * u - w) == 0, Dirichlet(on=0) * u == 0, Free(on=1) * u == 0, *given)
    assert found(1) == pytest.approx(0.5)


SQUARE = Rectangle((0, 0), (1, 1))
IN_THE_PLANE = {
    "partials": lambda u, a: Dx * (Dx * u - a * u) + Dy * (Dy * u + a * u),
    "apart": lambda u, a: Laplacian * u - Dx * (a * u) + Dy * (a * u),
    "Divergence": lambda u, a: Divergence * (Gradient * u - (a * u) * np.array([1, -1])),
}


@pytest.mark.parametrize("writing", IN_THE_PLANE)
@pytest.mark.parametrize("speed", [0.5, TimeDependent(lambda t: 0.5)], ids=["number", "TimeDependent"])
def test_a_drift_in_the_plane(speed, writing):
    u = Unknown(SQUARE)
    equation = Dt * u == IN_THE_PLANE[writing](u, speed)
    [late] = evolve(equation, Free * u == 0, initial=1, times=[4], degree=8, dt=0.25)
    assert late(1, 0) == pytest.approx((0.5 / (1 - np.exp(-0.5))) ** 2, abs=1e-7)


def test_a_nonlinear_drift_keeps_the_total():
    u, (x, y) = Unknown(SQUARE), coordinates(SQUARE)
    equation = Dt * u + Dx * (u**2) + Dy * (x * u) == Laplacian * (u + u**3)
    [late] = evolve(equation, Free * u == 0, initial=x * y, times=[0.01], degree=6, dt=0.001)
    assert Integral * late == pytest.approx(0.25, rel=1e-8)


def test_second_derivatives_in_a_nonlinear_term_have_no_flux():
    u = Unknown(LINE)
    with pytest.raises(UnsupportedProblemError, match="divergence form"):
        solve((1 + u**2) * (Laplacian * u) == u, Free * u == 0)
