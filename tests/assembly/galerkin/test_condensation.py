"""Nonlinear problems on cells of a degree at which their bubbles are eliminated before any assembly."""

import numpy as np
import pytest

import opspace as op
from opspace import Dirichlet, Fun, Laplacian, Unknown, solve
from opspace.assembly.galerkin.solver import CellSolver

SQUARE = op.Rectangle((0, 0), (1, 1)).refine()
RING = op.Circle((0, 0), 2) - op.Circle((0, 0), 1)


def wave(x, y):
    return np.cos(2 * np.pi * x) * np.cosh(y - 0.5) / 2


CONDITIONS = {
    "values": lambda u, f: [Dirichlet * u == f],
    "robin": lambda u, f: [(op.Neumann + Dirichlet) * u == (op.Neumann + Dirichlet) * f],
    "periodic": lambda u, f: [op.Periodic("left", "right") * u == 0, Dirichlet(on=["top", "bottom"]) * u == f],
    "integral": lambda u, f: [op.Neumann * u == op.Neumann * f, op.Integral * u == f.integral()],
}


@pytest.mark.parametrize("scale", [1, 1 + 0.5j])
@pytest.mark.parametrize("kind", CONDITIONS)
def test_newtons_method_stays_quadratic(kind, scale, monkeypatch):
    solves, solver = [], CellSolver.__call__
    monkeypatch.setattr(CellSolver, "__call__", lambda *given: solves.append(1) or solver(*given))
    u, exact = Unknown(SQUARE), scale * Fun(wave, SQUARE)

    def operator(u):
        return Laplacian * u + (op.Dx * u) ** 2 / 10

    found = solve(operator(u) == operator(exact), *CONDITIONS[kind](u, exact), degree=17)
    assert found(0.3, 0.8) == pytest.approx(scale * wave(0.3, 0.8), abs=1e-10)
    assert solves and len(found.info.corrections) < 6


@pytest.mark.slow
def test_curved_cells_in_time():
    u = Unknown(RING)
    [found] = op.evolve(op.Dt * u == Laplacian * u - u**2, op.Neumann * u == 0, initial=1, times=[1], degree=14)
    assert found(1.2, 0.3) == pytest.approx(0.5, abs=1e-7)


def test_a_nonlinear_flux_on_the_facets_stays_within_its_cells(monkeypatch):
    solves, solver = [], CellSolver.__call__
    monkeypatch.setattr(CellSolver, "__call__", lambda *given: solves.append(1) or solver(*given))
    u, exact = Unknown(SQUARE), Fun(wave, SQUARE) / 4

    def equations(u):
        flux = (1 + (op.Dx * u) ** 2) * (op.Gradient * u)
        return op.Divergence * flux - u, (op.Neumann + Dirichlet) * u + (Dirichlet * op.Dx * u) ** 2 / 10

    found = solve(*(left == right for left, right in zip(equations(u), equations(exact), strict=True)), degree=16)
    assert found(0.3, 0.8) == pytest.approx(wave(0.3, 0.8) / 4, abs=1e-9)
    assert solves and len(found.info.corrections) < 7
