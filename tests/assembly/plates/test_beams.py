"""Fourth order on an interval, against the formulas for beams and against manufactured solutions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from opspace import (
    Dirichlet,
    Dt,
    Dx,
    Evaluation,
    Free,
    Interval,
    Neumann,
    Periodic,
    PointSource,
    Unknown,
    coordinates,
    eigs,
    evolve,
    solve,
)

u, (x,) = Unknown(Interval()), coordinates(Interval())
LEFT, RIGHT = Dirichlet(on="left"), Dirichlet(on="right")
CLAMPED = LEFT * u == 0, Neumann(on="left") * u == 0
PINNED = Dirichlet * u == 0, Dirichlet * Dx**2 * u == 0


@pytest.mark.parametrize(
    ("load", "end", "deflection"),
    [
        (1, [RIGHT * Dx**2 * u == 0, RIGHT * Dx**3 * u == 0], 1 / 8),
        (1, [Free(on="right") * u == 0], 1 / 8),
        (0, [Free(on="right") * u == 1], 1 / 3),
        (0, [RIGHT * Dx**2 * u == 1, RIGHT * Dx**3 * u == 0], 1 / 2),
        (0, [RIGHT * Dx * u == 0, Free(on="right") * u == 1], 1 / 12),
        (0, [RIGHT * Dx**2 * u == 0, RIGHT * (3 * u - Dx**3 * u) == 1], 1 / 6),
    ],
)
def test_a_cantilever(load, end, deflection):
    solution = solve(Dx**4 * u == load, *CLAMPED, *end)
    assert solution.info.method == "galerkin" and solution(1) == pytest.approx(deflection, rel=1e-13)


def test_variable_coefficients_and_mixed_conditions():
    e = np.exp(x)
    equation = Dx**2 * ((2 + x * x) * Dx**2 * u) + x * Dx**3 * u + Dx * u == (5 + 5 * x + x * x) * e
    ends = LEFT * (Dx**2 - 3 * Dx) * u == -2, LEFT * (Dx**3 + 5) * u == 6, RIGHT * u == np.e, RIGHT * Dx * u == np.e
    assert (solve(equation, *ends) - e).norm() < 1e-13


@pytest.mark.parametrize(("breaks", "degree"), [((), 2000), ((0.1, 0.5, 0.51), 12)])
def test_high_degrees_and_uneven_cells(breaks, degree):
    u = Unknown(Interval().split(*breaks) if breaks else Interval())
    solution = solve(Dx**4 * u == np.exp, Dirichlet * u == np.exp, Dirichlet * Dx**2 * u == np.exp, degree=degree)
    assert (solution - np.exp(x)).norm() < 1e-12


def test_a_point_load():
    assert solve(Dx**4 * u == PointSource(0.3), *PINNED)(0.3) == pytest.approx(0.3**2 * 0.7**2 / 3, rel=1e-12)


def test_a_support_between_the_ends():
    """Each span is then pinned at one end and clamped at the other."""
    assert solve(Dx**4 * u == 1, *PINNED, Evaluation(0.5) * u == 0)(0.25) == pytest.approx(0.5**4 / 192, rel=1e-8)


def test_a_stepped_beam():
    moment = (lambda x: np.where(x < 0.5, 2.0, 1.0)) * Dx**2 * u
    solution = solve(Dx**2 * moment == 0, *CLAMPED, Free(on="right") * u == 1, refine=True)
    assert solution(1) == pytest.approx(7 / 48 + 1 / 24, rel=1e-12)


def test_nonlinear_terms_and_an_unknown_of_second_order():
    v, e = Unknown(Interval()), np.exp(x)
    beam, other = solve(
        Dx**4 * u + u * v - Dx * (Dx * u) ** 3 == e + e**2 - 3 * e**3,
        u - Dx**2 * v == 0,
        *(each == e for each in (Dirichlet * u, Dirichlet * Dx**2 * u, Dirichlet * v)),
    )
    assert max((beam - e).norm(), (other - e).norm()) < 1e-12


def test_a_free_beam_has_two_rigid_motions():
    values, _ = eigs(Dx**4 * u, Free * u == 0, k=3)
    assert_allclose(values, [0, 0, brentq(lambda k: np.cos(k) * np.cosh(k) - 1, 4, 5) ** 4], rtol=1e-11, atol=1e-10)


def test_a_vibration():
    [late] = evolve(Dt**2 * u + Dx**4 * u == 0, *PINNED, initial=(np.sin(np.pi * x), 0), times=[1])
    assert late(0.5) == pytest.approx(np.cos(np.pi**2), rel=1e-8)


def test_periodic_ends():
    u = Unknown(Interval(0, 2 * np.pi))
    [late] = evolve(Dt * u + Dx**4 * u + Dx * u == 0, Periodic(0, 1) * u == 0, initial=np.sin, times=[1])
    assert late(2) == pytest.approx(np.sin(1) / np.e, rel=1e-8)


def test_conditions_that_are_not_natural_take_the_tau_method():
    solution = solve(Dx**4 * u == 24, *CLAMPED, RIGHT * u == 1, RIGHT * Dx**3 * u == 24)
    assert solution.info.method == "tau" and solution(0.5) == pytest.approx(0.5**4, rel=1e-11)


def test_periodic_ends_by_the_tau_method():
    u = Unknown(Interval(0, 2 * np.pi))
    equation = (2 + u**2) * Dx**4 * u + u == (lambda x: 3 * np.sin(x) + np.sin(x) ** 3)
    solution = solve(equation, Periodic(0, 1) * u == 0)
    assert solution.info.method == "tau" and solution(1) == pytest.approx(np.sin(1), rel=1e-10)
