"""Nonlinear problems on which plain Newton's method at the first degree fails, each called as it would first be written."""

import numpy as np
import pytest

from opspace import Dirichlet, Dx, Dy, Evaluation, Interval, Mesh, Unknown, solve


@pytest.mark.parametrize("wall", [10, pytest.param(12, marks=pytest.mark.slow)])
def test_a_thin_double_layer(wall):
    u, x = Unknown(Interval(0, 60)), np.geomspace(1e-4, 60, 200)
    solution = solve(Dx**2 * u == np.sinh(u), Dirichlet(on=0) * u == wall, Dirichlet(on=1) * u == 0)
    assert np.abs(solution(x) - 4 * np.arctanh(np.tanh(wall / 4) * np.exp(-x))).max() < 1e-7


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


def test_a_minimal_surface_that_is_not_in_divergence_form():
    def scherk(x, y):
        return np.log(np.cos(y) / np.cos(x))

    u = Unknown(Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]))
    p, q = Dx * u, Dy * u
    solution = solve((1 + q**2) * Dx * p - 2 * p * q * (Dy * p) + (1 + p**2) * Dy * q == 0, Dirichlet * u == scherk)
    assert (solution - scherk).norm() < 1e-10 * solution.norm()
