"""Incompressible flow, against closed forms and published values."""

import numpy as np
import pytest
from meshes import unstructured

import opspace as op
from opspace import (
    Dirichlet,
    Divergence,
    Dt,
    Free,
    Fun,
    Gradient,
    Integral,
    Laplacian,
    Normal,
    Periodic,
    Rectangle,
    Unknown,
    evolve,
    solve,
)

SQUARE = Rectangle((0, 0), (1, 1))


def unknowns(domain):
    return Unknown(domain, shape=domain.dim), Unknown(domain)


def stokes(u, p, force=0):
    return Gradient * p - Laplacian * u == force, Divergence * u == 0


def navier_stokes(u, p, viscosity):
    return Gradient * u @ u + Gradient * p == viscosity * Laplacian * u, Divergence * u == 0


def error_of(found, exact):
    exact = Fun(exact, found.domain)
    return (found - exact).norm() / exact.norm()


def test_an_outflow_keeps_poiseuilles_flow():
    u, p = unknowns(Rectangle((0, 0), (3, 1)))
    walls = Dirichlet(on=["left", "top", "bottom"]) * u == (lambda x, y: (y * (1 - y), 0))
    velocity, pressure = solve(*stokes(u, p), walls, Free(on="right") * u == 0)
    np.testing.assert_allclose([*velocity(3, 0.5), pressure(1, 0.2)], [0.25, 0, 4], atol=1e-10)


@pytest.mark.parametrize(
    "domain",
    [
        unstructured(2, 0),
        op.Triangle(),
        op.Disk(),
        pytest.param(op.Box((0, 0, 0), (1, 1, 1)), marks=pytest.mark.slow),
        pytest.param(unstructured(3, 0), marks=pytest.mark.slow),
    ],
    ids=["triangles", "triangle", "disk", "box", "tetrahedra"],
)
def test_a_manufactured_solution_with_honest_estimates(domain):
    def exact(*point):
        return np.sin([*point[1:], point[0]])

    u, p = unknowns(domain)
    x, y = op.coordinates(domain)[:2]
    force = Fun(exact, domain) + Gradient * (x * y)
    found = solve(*stokes(u, p, force), Dirichlet * u == exact, Integral * p == (x * y).integral(), tol=1e-7)
    for field, truth in zip(found, (exact, x * y), strict=True):
        assert error_of(field, truth) < min(1e-9, max(field.info.error_estimate, 1e-12))


@pytest.mark.slow
def test_kovasznays_flow():
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)

    def exact(x, y):
        return 1 - np.exp(rate * x) * np.cos(2 * np.pi * y), rate / 2 / np.pi * np.exp(rate * x) * np.sin(2 * np.pi * y)

    u, p = unknowns(Rectangle((-0.5, -0.5), (1, 1.5)))
    level = op.Evaluation((0, 0)) * p == 0
    velocity, pressure = solve(*navier_stokes(u, p, 1 / 40), Dirichlet * u == exact, level, tol=1e-9)
    assert max(error_of(velocity, exact), error_of(pressure, lambda x, y: (1 - np.exp(2 * rate * x)) / 2)) < 1e-9


@pytest.mark.slow
def test_the_driven_cavity_from_rest():
    """Botella and Peyret's value."""
    u, p = unknowns(SQUARE)
    walls = Dirichlet(on="top") * u == (1, 0), Dirichlet(on=["left", "right", "bottom"]) * u == 0
    velocity, _ = solve(*navier_stokes(u, p, 1e-3), *walls, Integral * p == 0, tol=1e-5)
    assert velocity[0].along((0.5, 0), (0.5, 1)).min() == pytest.approx(-0.3885698, abs=1e-5)


@pytest.mark.slow
def test_the_lowest_value_of_stokes_operator():
    u, p = unknowns(SQUARE)
    operator = [Gradient * p - Laplacian * u, Divergence * u]
    values, _ = op.eigs(operator, Dirichlet * u == 0, Integral * p == 0, k=1, tol=1e-11)
    assert values[0] == pytest.approx(52.3446911684, abs=2e-10)


@pytest.mark.slow
def test_a_curved_wall_that_slips_lets_the_fluid_turn_as_one():
    u, p = unknowns(op.Circle((0, 0), 2, name="wall") - op.Circle((0, 0), 1, name="shaft"))
    G = Gradient * u
    walls = Dirichlet(on="shaft") * u == (lambda x, y: (-y, x)), u @ Normal(on="wall") == 0, Free(on="wall") * u == 0
    balance = Divergence * (G + G.T - p * np.eye(2)) == 0
    velocity, _ = solve(balance, Divergence * u == 0, *walls, Integral * p == 0, tol=1e-8)
    assert error_of(velocity, lambda x, y: (-y, x)) < 1e-9


@pytest.mark.slow
def test_the_vortices_of_taylor_and_green():
    def start(x, y):
        return np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)

    u, p = unknowns(Rectangle((0, 0), (2 * np.pi, 2 * np.pi)))
    momentum = Dt * u + Gradient * u @ u + Gradient * p == 0.1 * Laplacian * u
    ends = op.Periodic("left", "right") * u == 0, op.Periodic("bottom", "top") * u == 0
    [(velocity, pressure)] = op.evolve(
        momentum, Divergence * u == 0, *ends, Integral * p == 0, initial=[start, 0], times=[1], tol=1e-6
    )
    assert error_of(np.exp(0.2) * velocity, start) < 1e-6
    assert error_of(np.exp(0.4) * pressure, lambda x, y: (np.cos(2 * x) + np.cos(2 * y)) / 4) < 1e-6


def test_a_floating_pressure_is_named():
    u, p = unknowns(SQUARE)
    with pytest.raises(op.SingularProblemError, match="pressure is fixed only up to a constant"):
        solve(*stokes(u, p), Dirichlet * u == 0)


def test_an_inflow_must_balance_the_outflow():
    u, p = unknowns(SQUARE)
    with pytest.raises(op.IllPosedError, match="inflow does not balance the outflow"):
        solve(*stokes(u, p), Dirichlet * u == (lambda x, y: (x, 0)), Integral * p == 0)


@pytest.mark.slow
def test_a_channel_flow_that_starts_up_with_no_pressure():
    channel, odd = Rectangle((0, 0), (2e-3, 1e-3)), np.pi * np.arange(1, 99, 2)
    u, p = Unknown(channel, shape=2), Unknown(channel)
    [(velocity, _)] = evolve(
        1000 * Dt * u + Gradient * p == 1e-3 * Laplacian * u + (100, 0),
        Divergence * u == 0,
        Dirichlet(on=["top", "bottom"]) * u == 0,
        Periodic("left", "right") * u == 0,
        Integral * p == 0,
        initial={u: 0},
        times=[0.05],
        tol=1e-5,
    )
    exact = 0.1 * (1 / 8 - np.sum(4 * np.sin(odd / 2) / odd**3 * np.exp(-0.05 * odd**2)))
    assert velocity(1e-3, 5e-4)[0] == pytest.approx(exact, rel=1e-5)
