"""Nonlinear problems whose conditions are all at one end."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipj

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Dx,
    Evaluation,
    Integral,
    Interval,
    Neumann,
    Unknown,
    solve,
)

START = Dirichlet(on=0)


def lorenz(end, **options):
    x, y, z = (Unknown(Interval(0, end)) for _ in range(3))
    equations = Dx * x == 10 * (y - x), Dx * y == x * (28 - z) - y, Dx * z == x * y - 8 / 3 * z
    return solve(*equations, START * x == -14, START * y == -15, START * z == 20, **options)


def assert_honest(solution, exact, tol=1e-10):
    x = np.linspace(*solution.domain.triangulation.points[:2, 0], 4001)
    assert np.linalg.norm(solution(x) - exact(x)) / np.linalg.norm(exact(x)) <= solution.info.error_estimate <= tol


def test_lorenz():
    assert lorenz(5)[0](5) == pytest.approx(4.79442155, abs=1e-8)


def test_chaos_that_outgrows_rounding_is_not_vouched_for():
    with pytest.warns(AccuracyWarning, match="magnify"):
        x, *_ = lorenz(45)
    assert x(5) == pytest.approx(4.79442155, abs=1e-8)
    with pytest.raises(ConvergenceError, match="max_unknowns=500"):
        lorenz(45, max_unknowns=500)


def test_a_pendulum_that_swings_wide():
    u = Unknown(Interval(0, 100))
    angle = solve(Dx**2 * u + np.sin(u) == 0, START * u == 0, Neumann(on=0) * u == -1.8)
    assert_honest(angle, lambda t: 2 * np.arcsin(0.9 * ellipj(t, 0.81)[0]))


def test_a_singular_point_at_the_start():
    u, square = Unknown(Interval(0, 50)), lambda x: x**2
    star = solve(Dx * (square * Dx * u) + square * u**5 == 0, Evaluation(0) * u == 1, Evaluation(0) * Dx * u == 0)
    assert_honest(star, lambda x: (1 + x**2 / 3) ** -0.5)


def test_conditions_at_the_far_end():
    u = Unknown(Interval(0, 30))
    assert_honest(
        solve(Dx * u == u * (u - 1), Dirichlet(on=1) * u == 1e-6), lambda x: 1 / (1 + 999_999 * np.exp(x - 30))
    )


def test_a_stiff_oscillator():
    u = Unknown(Interval(0, 100))
    found = solve(Dx**2 * u - 50 * (1 - u**2) * (Dx * u) + u == 0, START * u == 2, Neumann(on=0) * u == 0)
    rates = lambda t, y: [y[1], 50 * (1 - y[0] ** 2) * y[1] - y[0]]  # noqa: E731
    assert found(100) == pytest.approx(
        solve_ivp(rates, (0, 100), [2, 0], "LSODA", rtol=1e-11, atol=1e-11).y[0, -1], 1e-7
    )


def test_a_complex_amplitude_turns():
    u = Unknown(Interval(0, 200))
    assert_honest(solve(Dx * u == 1j * u * abs(u) ** 2, START * u == 1), lambda x: np.exp(1j * x))


def test_a_goal_and_a_degree_start_from_the_march():
    u = Unknown(Interval(0, 20))
    growth = Dx * u == u * (1 - u), START * u == 1e-3
    total = np.log(1 + 1e-3 * np.expm1(20))
    assert solve(*growth, goal=Integral * u).info.goal == pytest.approx(total, rel=1e-9)
    assert solve(*growth, degree=120).integral() == pytest.approx(total, rel=1e-9)


def test_a_pole_is_found():
    u = Unknown(Interval(0, 2))
    with pytest.raises(ConvergenceError, match=r"blow up at x = 1\.5708"):
        solve(Dx * u == 1 + u**2, START * u == 0)
