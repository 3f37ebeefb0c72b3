"""Periodic conditions, against plane waves and Mathieu's functions."""

import numpy as np
import pytest
from meshes import unstructured
from scipy.special import mathieu_a, mathieu_b

import opspace as op
from opspace import Dirichlet, Dt, Dx, Fun, Laplacian, Periodic, Rectangle, Unknown, eigs, solve

SQUARE = Rectangle((0, 0), (1, 1))


def side(axis, value):
    return lambda *point: np.isclose(point[axis], value)


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_bloch_waves_on_shuffled_cells(dim):
    u = Unknown(unstructured(dim, 2))
    ends = [Periodic(side(axis, 0), side(axis, 1), np.exp(1j * (axis == 0))) * u == 0 for axis in range(dim)]
    values, modes = eigs(-Laplacian * u, *ends, k=2, tol=1e-9)
    np.testing.assert_allclose(values, [1, (2 * np.pi - 1) ** 2], rtol=1e-9)
    assert modes[0](1, *[0.3] * (dim - 1)) == pytest.approx(np.exp(1j) * modes[0](0, *[0.3] * (dim - 1)), abs=1e-12)


@pytest.mark.slow
def test_mathieus_values_on_a_strip():
    u = Unknown(strip := Rectangle((0, 0), (np.pi, 0.5)))
    potential = Fun(lambda x, y: 10 * np.cos(2 * x), strip)
    sides = Periodic("left", "right") * u == 0, op.Free(on=["top", "bottom"]) * u == 0
    values, _ = eigs(potential * u - Laplacian * u, *sides, k=3)
    np.testing.assert_allclose(values, [mathieu_a(0, 5), mathieu_b(2, 5), mathieu_a(2, 5)], rtol=1e-10)


def test_refinement_keeps_a_peak_on_the_seam_periodic():
    def exact(x, y):
        return np.exp(30 * (np.cos(2 * np.pi * (x - 0.02)) - 1) - 500 * (y - 0.5) ** 2)

    def source(x, y):
        angle = 2 * np.pi * (x - 0.02)
        along = 4 * np.pi**2 * (900 * np.sin(angle) ** 2 - 30 * np.cos(angle))
        return (along + 1e6 * (y - 0.5) ** 2 - 1000) * exact(x, y)

    u = Unknown(SQUARE)
    walls = Dirichlet(on=["top", "bottom"]) * u == 0
    found, y = (
        solve(Laplacian * u == source, Periodic("left", "right") * u == 0, walls, tol=1e-8),
        np.linspace(0, 1, 99),
    )
    np.testing.assert_allclose(found(0, y), found(1, y), atol=1e-13)
    np.testing.assert_allclose(found(1, y), exact(1, y), atol=1e-7)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_interval_joins_all_the_derivatives_that_are_needed(order):
    u, x = Unknown(op.Interval(0, 2 * np.pi)), np.linspace(0, 6, 7)
    found = solve(Dx**order * u + 3 * u == (lambda x: np.exp(2j * x)), Periodic * u == 0)
    np.testing.assert_allclose(found(x), np.exp(2j * x) / (3 + 2j**order), atol=1e-10)


def test_a_wave_comes_round():
    u, x = Unknown(op.Interval(0, 2 * np.pi)), np.linspace(0, 6, 7)
    [found] = op.evolve(Dt * u + Dx * u == 0, Periodic * u == 0, initial=np.sin, times=[5], tol=1e-8)
    np.testing.assert_allclose(found(x), np.sin(x - 5), atol=1e-7)


def test_equal_values_on_two_sides_point_to_periodic():
    u = Unknown(SQUARE)
    with pytest.raises(op.OpspaceError, match="Periodic"):
        solve(u - Laplacian * u == 1, Dirichlet(on="left") * u == Dirichlet(on="right") * u, op.Free * u == 0)


def test_parts_must_be_translates():
    u = Unknown(SQUARE)
    with pytest.raises(op.OpspaceError, match="translat"):
        solve(u - Laplacian * u == 1, Periodic("left", "top") * u == 0, op.Free * u == 0)
