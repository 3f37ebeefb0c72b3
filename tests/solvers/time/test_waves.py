"""Waves that cross many cells, in SI units."""

import numpy as np
import pytest
from meshes import box_arrays
from scipy.special import j0, jn_zeros

from opspace import (
    AccuracyWarning,
    Circle,
    Dirichlet,
    Dt,
    Dx,
    Free,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    Periodic,
    Rectangle,
    Unknown,
    evolve,
)
from opspace.assembly.galerkin import velocities

SQUARE = Mesh(*box_arrays(2, 3, 0.2))


def assert_honest(solution, exact, tol):
    grid = solution.domain.space.quadrature(solution.degree + 4)
    expected = exact(*grid.coordinates)
    error = grid.root_mean_square(solution(*grid.coordinates) - expected) / grid.root_mean_square(expected)
    assert error <= min(tol, 10 * solution.info.error_estimate)


@pytest.mark.parametrize(
    ("domain", "conditions", "options"),
    [
        (SQUARE, lambda u: [Neumann * u == 0], {"degree": 10}),
        (Rectangle((0, 0), (1, 1)), lambda u: [Neumann * u == 0], {"tol": 1e-7}),
        (
            Rectangle((0, 0), (2, 1)),
            lambda u: [Periodic("left", "right") * u == 0, Free(on=["top", "bottom"]) * u == 0],
            {},
        ),
    ],
    ids=["mesh", "refined", "periodic"],
)
def test_a_step_is_one_elliptic_solve(domain, conditions, options, monkeypatch):
    solvers, solver_for = [], velocities.Velocities.__call__
    monkeypatch.setattr(
        velocities.Velocities, "__call__", lambda *each: solvers.append(solver_for(*each)) or solvers[-1]
    )
    p, shape, rate = Unknown(domain), lambda x, y: np.cos(np.pi * x) * np.cos(np.pi * y), 343 * np.pi * np.sqrt(2)
    sound = Dt**2 * p + 40 * Dt * p == 343**2 * Laplacian * p
    [late] = evolve(sound, *conditions(p), initial=(shape, 0), times=[0.004], **options)
    turned = 0.004 * (rate := np.sqrt(rate**2 - 400))
    assert_honest(late, lambda x, y: shape(x, y) * np.exp(-0.08) * (np.cos(turned) + 20 / rate * np.sin(turned)), 1e-7)
    assert solvers and all(solvers)


@pytest.mark.slow
def test_a_drum_on_curved_cells():
    u, k = Unknown(Circle((0, 0), 0.3)), jn_zeros(0, 2)[1] / 0.3
    drum = Dt**2 * u == 90**2 * Laplacian * u, Dirichlet * u == 0
    [late] = evolve(*drum, initial=(lambda x, y: j0(k * np.hypot(x, y)), 0), times=[0.01])
    assert_honest(late, lambda x, y: j0(k * np.hypot(x, y)) * np.cos(0.9 * k), 1e-7)


@pytest.mark.slow
def test_a_pulse_crosses_a_room():
    p, m, n = Unknown(Rectangle((0, 0), (4, 3))), np.arange(70) * np.pi / 4, np.arange(55) * np.pi / 3
    start = lambda x, y: np.exp(-((x - 1) ** 2 + (y - 1.2) ** 2) / 0.04)  # noqa: E731
    [late] = evolve(Dt**2 * p == 343**2 * Laplacian * p, Neumann * p == 0, initial=(start, 0), times=[0.005], tol=1e-4)
    first, second = (
        (1 + (k > 0)) / size * 0.2 * np.sqrt(np.pi) * np.exp(-(k**2) / 100) * np.cos(k * centre)
        for k, size, centre in ((m, 4, 1), (n, 3, 1.2))
    )
    modes = np.outer(first, second) * np.cos(343 * 0.005 * np.hypot(m[:, None], n))
    assert_honest(late, lambda x, y: np.vecdot(np.cos(x[..., None] * m) @ modes, np.cos(y[..., None] * n)), 1e-4)


@pytest.mark.slow
def test_a_pane_under_a_sudden_load_is_judged_by_the_deflection_that_it_reaches():
    u, rigidity, odd = Unknown(Rectangle((0, 0), (1.2, 0.8))), 1324, np.arange(1, 120, 2)
    pane = 15 * Dt**2 * u + rigidity * Laplacian**2 * u == 1000, Dirichlet * u == 0, Free * u == 0
    with pytest.warns(AccuracyWarning):
        [late] = evolve(*pane, initial=(0, 0), times=[0.01])
    m, n = odd * np.pi / 1.2, odd * np.pi / 0.8
    squares = m[:, None] ** 2 + n**2
    modes = 16e3 / np.pi**2 / np.outer(odd, odd) / rigidity / squares**2
    modes *= 1 - np.cos(0.01 * np.sqrt(rigidity / 15) * squares)
    assert_honest(late, lambda x, y: np.vecdot(np.sin(x[..., None] * m) @ modes, np.sin(y[..., None] * n)), 1e-4)
    assert late.info.error_estimate < 1e-3


@pytest.mark.slow
def test_an_electron_crosses_thirty_nanometres():
    hbar, mass, width, k, time = 1.054571817e-34, 9.1093837e-31, 2e-9, 2.8e9, 1e-13

    def packet(t, x):
        spread = width**2 + 0.5j * hbar * t / mass
        shifted = x + 15e-9 - hbar * k * t / mass
        return np.exp(-(shifted**2) / (4 * spread) + 1j * k * (x - hbar * k * t / (2 * mass))) / np.sqrt(spread)

    u = Unknown(Interval(-60e-9, 60e-9))
    schroedinger = 1j * hbar * Dt * u == -(hbar**2) / (2 * mass) * Dx**2 * u, Dirichlet * u == 0
    [late] = evolve(*schroedinger, initial=lambda x: packet(0, x), times=[time], refine=True)
    assert_honest(late, lambda x: packet(time, x), 1e-6)
