"""Without sigma, the values of lowest real part, by every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import airy, iv, ivp, jv, jvp

from opspace import (
    Circle,
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dx,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Periodic,
    Rectangle,
    Triangle,
    Unknown,
    coordinates,
    eigs,
)
from opspace.linalg.direct.dissection import ROOT
from opspace.linalg.eigen.leftmost import leftmost
from opspace.linalg.eigen.spectrum import Pencil

PI2 = np.pi**2
SQUARE = Rectangle((0, 0), (1, 1))


def pinned(u):
    return Dirichlet * u == 0, Dirichlet * Laplacian * u == 0


def column_values(load):
    waves = PI2 * np.arange(1, 200) ** 2
    return np.sort(waves**2 - load * waves)


@pytest.mark.parametrize("load", [37, 2e4])
def test_a_column_that_buckles_has_a_negative_value(load):
    u = Unknown(Interval())
    assert_allclose(eigs(Dx**4 * u + load * Dx**2 * u, *pinned(u), k=2)[0], column_values(load)[:2], rtol=1e-10)


def test_a_degree_too_low_for_the_lowest_mode_has_a_large_estimate():
    u = Unknown(Interval())
    (value,), (mode,) = eigs(Dx**4 * u + 2e3 * Dx**2 * u, *pinned(u), k=1, degree=12)
    assert 0.01 < abs(column_values(2e3)[0] / value - 1) <= mode.info.error_estimate


@pytest.mark.slow
def test_a_hinged_plate_under_compression():
    u, waves = Unknown(Triangle()), PI2 * np.array([10, 13, 5])
    values, _ = eigs(Laplacian**2 * u + 200 * Laplacian * u, *pinned(u), k=3, tol=1e-8)
    assert_allclose(values, waves**2 - 200 * waves, rtol=1e-8)


def test_hydrogen_with_no_condition_at_the_centre():
    radial, (r,) = Unknown(Interval(0, 200)), coordinates(Interval(0, 200))
    values, _ = eigs(-Dx * (r**2 * Dx * radial) / 2 - r * radial, Dirichlet(on=1) * radial == 0, mass=r**2, k=3)
    assert_allclose(values, [-1 / 2, -1 / 8, -1 / 18], rtol=1e-9)


def test_a_mode_in_a_thin_layer_lies_far_below_the_others():
    """It is I0(k r), where k I0'(k) = 300 I0(k)."""
    u, (r,) = Unknown(Interval()), coordinates(Interval())
    (value,), _ = eigs(-Dx * (r * Dx * u), Dirichlet(on=1) * (Dx * u - 300 * u) == 0, mass=r, k=1)
    assert value == pytest.approx(-(brentq(lambda k: k * ivp(0, k) / iv(0, k) - 300, 200, 400) ** 2), rel=1e-10)


def airy_pair(strength):
    """For -u'' + i strength x u on [-1, 1]. Each mode clings to one wall, so it has the first zero of Ai."""
    value = -brentq(lambda x: airy(x)[0], -3, -2) * strength ** (2 / 3) * np.exp(1j * np.pi / 3) - 1j * strength
    return np.array([value, value.conjugate()])


def test_the_lowest_values_may_lie_far_from_the_real_axis():
    u = Unknown(Interval(-1, 1))
    values, _ = eigs(-(Dx**2) * u + (lambda x: 1000j * x) * u, Dirichlet * u == 0, k=2)
    assert_allclose(values, airy_pair(1000), rtol=1e-9)


@pytest.mark.slow
def test_the_same_where_the_matrices_are_too_large_for_a_dense_solve():
    u = Unknown(Rectangle((-1, 0), (1, 1)))
    values, _ = eigs(-Laplacian * u + (lambda x, y: 1000j * x) * u, Dirichlet * u == 0, k=2, tol=1e-6)
    assert_allclose(values, airy_pair(1000) + PI2, rtol=1e-6)


def test_periodic_waves_that_grow():
    u = Unknown(Interval(0, 2 * np.pi))
    values, _ = eigs(Dx**4 * u + 50 * Dx**2 * u + 10 * Dx * u, Periodic("left", "right") * u == 0, k=2)
    assert_allclose(values, [-625 - 50j, -625 + 50j], rtol=1e-10)


def test_the_unstable_mode_of_plane_poiseuille_flow():
    """Orszag's wave speed at a Reynolds number of 10,000. The values are rates of decay, i times the speed."""
    u, (y,), curvature = Unknown(Interval(-1, 1)), coordinates(Interval(-1, 1)), Dx**2 - 1
    expression = -curvature * curvature * u / 1e4 + 1j * (1 - y**2) * curvature * u + 2j * u
    (value,), _ = eigs(expression, Dirichlet * u == 0, Neumann * u == 0, mass=curvature * u, k=1)
    assert value / 1j == pytest.approx(0.23752649 + 0.00373967j, abs=1e-8)


@pytest.mark.parametrize("shift", [-1e4, 1e7])
def test_convection_with_values_far_from_zero(shift):
    u = Unknown(SQUARE)
    values, _ = eigs(-Laplacian * u + 2 * Dx * u + shift * u, Dirichlet * u == 0, k=3, degree=20)
    assert_allclose(values - shift, 1 + PI2 * np.array([2, 5, 5]), rtol=1e-8)


def test_stokes_with_negative_values():
    v, p = Unknown(SQUARE, shape=2), Unknown(SQUARE)
    conditions = Divergence * v == 0, Dirichlet * v == 0, Integral * p == 0
    (value,), _ = eigs(Gradient * p - Laplacian * v - 200 * v, *conditions, k=1, tol=1e-6)
    assert value == pytest.approx(52.3446911684 - 200, rel=1e-6)


def test_steklov_with_negative_values():
    u = Unknown(Circle((0, 0), 1))
    (value,), _ = eigs(Neumann * u, Laplacian * u + 4 * u == 0, mass=Dirichlet * u, k=1)
    assert value == pytest.approx(2 * jvp(0, 2) / jv(0, 2), rel=1e-10)


def test_a_negative_potential_does_not_turn_the_spectrum_round():
    """Every value of the matrices is negative at this degree."""
    u = Unknown(Interval(-0.5, 0.5))
    (value,), _ = eigs(-1e-5 * Dx**2 * u + (lambda x: x**2 - 1e3) * u, Dirichlet * u == 0, k=1, degree=60)
    assert value + 1e3 == pytest.approx(1e-5**0.5, rel=1e-6)


def test_without_a_lowest_value_the_highest_come_by_any_method():
    u = Unknown(Interval())
    assert_allclose(eigs(-(Dx**4) * u - 37 * Dx**2 * u, *pinned(u), k=1)[0], -column_values(37)[:1], rtol=1e-10)
    assert_allclose(eigs(u, Dirichlet * u == 0, mass=-(Dx**2) * u, k=2)[0], [1 / (4 * PI2), 1 / PI2], rtol=1e-10)


@pytest.mark.parametrize(
    ("damping", "expected"),
    [(0.1, -0.05 + np.sqrt(PI2 - 0.0025) * np.array([-1j, 1j])), (20, -10 - np.sqrt(100 - PI2 * np.array([1, 4])))],
)
def test_among_equal_real_parts_the_smallest_come_first(damping, expected):
    u, v = Unknown(Interval()), Unknown(Interval())
    assert_allclose(eigs([v, Dx**2 * u - damping * v], Dirichlet * u == 0, mass=[u, v], k=2)[0], expected, rtol=1e-10)


def test_values_that_run_off_both_ways_need_sigma():
    u = Unknown(Interval(0, 2 * np.pi))
    with pytest.raises(ValueError, match=r"no lowest.*sigma"):
        eigs(1j * Dx * u, Periodic(0, 1) * u == 0)
    assert_allclose(eigs(1j * Dx * u, Periodic(0, 1) * u == 0, k=3, sigma=0)[0], [-1, 0, 1], atol=1e-10)


def test_waves_on_too_many_cells_need_sigma():
    mesh = Interval().split(np.linspace(0, 1, 1200))
    u, v = Unknown(mesh), Unknown(mesh)
    with pytest.raises(ConvergenceError, match="Give sigma"):
        eigs([v, Dx**2 * u - v], Dirichlet * u == 0, mass=[u, v], k=2, degree=3)


def test_a_mass_of_both_signs_gives_the_least_loads():
    u = Unknown(Interval(-1, 1))

    def determinant(load):
        (ai, _, bi, _), (other_ai, _, other_bi, _) = airy(np.cbrt(load)), airy(-np.cbrt(load))
        return ai * other_bi - bi * other_ai

    values, _ = eigs(-(Dx**2) * u, Dirichlet * u == 0, mass=lambda x: x, k=2)
    assert_allclose(values, brentq(determinant, 10, 15, xtol=1e-13) * np.array([-1, 1]), rtol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_a_value_hidden_anywhere_on_the_left_is_found(seed):
    rng = np.random.default_rng(seed)
    values = np.arange(1.0, 600) ** 2 * np.exp(0.5j * rng.uniform(-1, 1, 599))
    values[rng.integers(10, 599)] = -(10 ** rng.uniform(-1, 6)) + 10 ** rng.uniform(1, 5) * 1j
    matrix = sparse.diags_array([values, rng.standard_normal(598)], offsets=[0, 1], format="csc")
    pencil = Pencil(matrix, sparse.eye_array(599, format="csc"), np.full(599, ROOT))
    assert_allclose(leftmost(pencil, 3, [0.0])[0], np.sort(values)[:3], rtol=1e-9)
