"""Seeded random solids and flows with a singular point just outside: no error is far above its estimate.

OPSPACE_FUZZ multiplies the number of seeds.
"""

import os

import numpy as np
import pytest

from opspace import Circle, Dirichlet, Divergence, Ellipse, Evaluation, Gradient, Laplacian, Polygon, Unknown, solve

SEEDS = range(6 * int(os.environ.get("OPSPACE_FUZZ", 1)))
cases = pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in SEEDS])


def drawn(rng, seed):
    """A domain around the origin, a point just outside it, a force there, and a tolerance."""
    if seed % 2:
        width, hole = rng.uniform(0.6, 1), Circle((0.4, 0), rng.uniform(0.05, 0.2))
        domain, edge = Ellipse((0, 0), (1, width)) - hole, np.array([0, width])
    else:
        angles, radii = (np.arange(6) + rng.uniform(-0.3, 0.3, 6)) * np.pi / 3, rng.uniform(0.4, 1, 6)
        corners = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        domain, edge = Polygon(corners), (corners[0] + corners[1]) / 2
    return domain, edge * (1 + 10 ** rng.uniform(-1.5, -0.5)), rng.standard_normal(2), 10 ** rng.uniform(-7, -3)


def kelvin(source, force, kappa):
    """The response of the plane to a point force. With kappa = 3 - 4 nu = 1 it is the Stokeslet."""

    def field(x, y):
        arms = np.array(np.broadcast_arrays(x - source[0], y - source[1]))
        squares = np.sum(arms**2, axis=0)
        return arms * np.tensordot(force, arms, 1) / squares - np.multiply.outer(force, kappa / 2 * np.log(squares))

    return field


def assert_honest(found, exact, tol):
    grid = found.domain.space.quadrature(found.degree + 6)
    expected = exact(*grid.coordinates)
    squares = [np.sum(np.abs(each) ** 2 * grid.weights) for each in (found(*grid.coordinates) - expected, expected)]
    assert np.sqrt(squares[0] / squares[1]) <= min(tol, 3 * found.info.error_estimate)
    assert found.info.error_estimate <= tol


@cases
def test_a_solid(seed):
    domain, source, force, tol = drawn(rng := np.random.default_rng([0, seed]), seed)
    u, ratio = Unknown(domain, shape=2), 0.5 - 10 ** rng.uniform(-3, -0.4)
    exact = kelvin(source, force, 3 - 4 * ratio)
    navier = Laplacian * u + Gradient * (Divergence * u) / (1 - 2 * ratio)
    assert_honest(solve(navier == 0, Dirichlet * u == exact, tol=tol), exact, tol)


@cases
def test_a_flow(seed):
    domain, source, force, tol = drawn(np.random.default_rng([1, seed]), seed)
    u, p, exact = Unknown(domain, shape=2), Unknown(domain), kelvin(source, force, 1)

    def pressure(x, y):
        return (
            2
            * (force[0] * (x - source[0]) + force[1] * (y - source[1]))
            / ((x - source[0]) ** 2 + (y - source[1]) ** 2)
        )

    level = Evaluation((0, 0)) * p == pressure(0, 0)
    found = solve(Gradient * p == Laplacian * u, Divergence * u == 0, Dirichlet * u == exact, level, tol=tol)
    assert_honest(found[0], exact, tol)
    assert_honest(found[1], pressure, tol)
