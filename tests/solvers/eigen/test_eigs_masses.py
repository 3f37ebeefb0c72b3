"""Eigenvalues in a condition, masses with derivatives, wide coefficients and point conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from opspace import (
    AccuracyWarning,
    Circle,
    Dirichlet,
    Divergence,
    Dx,
    Evaluation,
    Free,
    Gradient,
    Interval,
    Laplacian,
    Neumann,
    Rectangle,
    Tetrahedron,
    Triangle,
    Unknown,
    eigs,
)


def test_steklov_values_of_the_square():
    """By separation of variables, the double value is a tanh(a) where that is a cot(a)."""
    u, root = Unknown(Rectangle((-1, -1), (1, 1))), brentq(lambda a: np.tan(a) * np.tanh(a) - 1, 0.5, 1.5)
    values, _ = eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u, k=4)
    assert_allclose(values, [0, root * np.tanh(root), root * np.tanh(root), 1], atol=1e-9)


def test_steklov_values_of_the_disk():
    u = Unknown(Circle((0, 0), 1))
    assert_allclose(eigs(Neumann * u, Laplacian * u == 0, mass=Dirichlet * u, k=5)[0], [0, 1, 1, 2, 2], atol=1e-9)


def test_sloshing():
    u, waves = Unknown(Rectangle((0, -0.5), (2, 0))), np.pi / 2 * np.arange(4)
    walls = Neumann(on=["left", "right", "bottom"]) * u == 0
    values, _ = eigs(Neumann(on="top") * u, Laplacian * u == 0, walls, mass=Dirichlet(on="top") * u, k=4)
    assert_allclose(values, waves * np.tanh(waves / 2), atol=1e-9)


def test_a_clamped_column_buckles():
    u = Unknown(Interval())
    (load,), _ = eigs(Dx**4 * u, Dirichlet * u == 0, Neumann * u == 0, mass=-(Dx**2) * u, k=1)
    assert load == pytest.approx(4 * np.pi**2, rel=1e-10)


def test_a_simply_supported_plate_buckles():
    u = Unknown(Rectangle((0, 0), (1, 1)))
    loads, _ = eigs(Laplacian**2 * u, Dirichlet * u == 0, Free * u == 0, mass=-(Dx**2) * u, k=2, tol=1e-8)
    assert_allclose(loads / np.pi**2, [4, 6.25], rtol=1e-8)


@pytest.mark.slow
def test_a_wide_coefficient_on_a_tetrahedron():
    """With u = exp(-x) v, this is Laplace's problem for v, shifted by one. The modes of that are products of sines."""
    u = Unknown(Tetrahedron(np.tri(4, 3, -1)))

    def weight(x, y, z):
        return np.exp(2 * x)

    values, _ = eigs(-Divergence * (weight * (Gradient * u)), Dirichlet * u == 0, mass=weight, k=2, degree=30)
    assert_allclose(values, np.pi**2 * np.array([14, 21]) + 1, rtol=1e-10)


def test_a_point_cannot_hold_a_membrane():
    u = Unknown(Triangle())
    with pytest.warns(AccuracyWarning, match="too small to hold a mode"):
        eigs(-Laplacian * u, Neumann * u == 0, Evaluation((0.2, 0.3)) * u == 0, k=1)


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "squares"), [(Interval(0, np.pi), 1), (Rectangle((0, 0), (np.pi, np.pi)), 2)])
def test_a_damped_vibration(domain, squares):
    u, v = Unknown(domain), Unknown(domain)
    values, _ = eigs([v, 25e6 * Laplacian * u - 100 * v], Dirichlet * u == 0, mass=[u, v], k=2)
    assert values == pytest.approx(-50 + np.sqrt(25e6 * squares - 2500) * np.array([-1j, 1j]), rel=1e-9)


def test_a_mass_of_higher_order_than_the_expression():
    """Rossby's waves in a basin, which are sines times exp(i x / (2 value))."""
    u, value = Unknown(Rectangle((0, 0), (1, 1))), 1 / (2 * np.sqrt(2 * np.pi**2 + 1))
    given = 1j * Dx * u, Dirichlet * u == 0
    assert_allclose(eigs(*given, mass=u - Laplacian * u, k=1, sigma=0.12)[0], [value], rtol=1e-10)
    assert_allclose(eigs(*given, mass=u - Laplacian * u, k=1)[0], [-value], rtol=1e-10)


def test_the_same_with_a_condition_on_the_flux():
    u, root = Unknown(Interval()), brentq(lambda w: w * np.tan(w / 2) - 2, 1, 2)
    assert_allclose(eigs(u, (Neumann + 2 * Dirichlet) * u == 0, mass=-(Dx**2) * u, k=1)[0], [root**-2], rtol=1e-10)


def test_the_same_with_a_plate_for_the_mass():
    u = Unknown(Rectangle((0, 0), (1, 1)))
    (value,), _ = eigs(-Laplacian * u, Dirichlet * u == 0, Neumann * u == 0, mass=Laplacian**2 * u, k=1, tol=1e-6)
    assert 1 / value == pytest.approx(52.3446911684, rel=1e-6)
