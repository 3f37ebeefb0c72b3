"""Eigenvalues against closed forms and published values."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracle import sampled_error
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv, jvp, kv, kvp

from opspace import (
    Circle,
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dx,
    Dy,
    Evaluation,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Multiplication,
    Neumann,
    OpspaceError,
    Polygon,
    Rectangle,
    Restriction,
    Tetrahedron,
    Triangle,
    Unknown,
    coordinates,
    eigs,
)
from opspace.linalg.eigen import spectrum
from opspace.linalg.eigen.block_krylov import BlockArnoldi

PI2 = np.pi**2
SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])
L_SHAPE = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
FUNDAMENTAL = Tetrahedron([(0, 0, 0), (0, 0, 1), (0.5, 0.5, 0.5), (-0.5, 0.5, 0.5)])
TRIANGLE_VALUES = PI2 * np.sort([m * m + n * n for m in range(1, 60) for n in range(1, m)])


def dirichlet(domain, **options):
    u = Unknown(domain)
    return eigs(-Laplacian * u, Dirichlet * u == 0, **options)


def roots(function, guesses):
    return np.array([float(mpmath.findroot(function, guess)) for guess in guesses])


def gram(modes):
    return np.array([[(a * b.conj()).integral() for a in modes] for b in modes])


def test_l_shape():
    values, modes = dirichlet(L_SHAPE, k=3, tol=1e-11)
    assert_allclose(values, [9.639723844021941, 15.197251926454, 2 * PI2], rtol=1e-11)
    assert abs(modes[2](0.5, 0.5)) == pytest.approx(2 / 3**0.5, abs=1e-8)


@pytest.mark.slow
def test_fundamental_tetrahedron_with_its_multiplicities():
    values, modes = dirichlet(FUNDAMENTAL, k=10)
    assert values.dtype == float
    assert_allclose(values, PI2 * np.array([20, 35, 35, 40, 52, 56, 56, 59, 59, 68]), rtol=1e-12)
    assert_allclose(gram(modes[:4]), np.eye(4), atol=1e-10)


def test_modes_are_normalised_eigenfunctions():
    values, modes = dirichlet(Interval(0, 2), k=4, tol=1e-13)
    assert_allclose(values, PI2 / 4 * np.arange(1, 5) ** 2, rtol=1e-13)
    for n, mode in enumerate(modes, 1):
        assert sampled_error(np.sign(mode(0.1)) * mode, lambda x, n=n: np.sin(n * np.pi * x / 2)) < 1e-9


def test_neumann_has_a_zero_value():
    u = Unknown(Triangle())
    assert_allclose(eigs(-Laplacian * u, Neumann * u == 0)[0], PI2 * np.array([0, 1, 2, 4, 5, 8]), atol=1e-10)


@pytest.mark.parametrize("domain", [Interval(), SQUARE])
def test_robin(domain):
    line = roots(lambda w: (w * w - 4) * mpmath.sin(w) - 4 * w * mpmath.cos(w), [1.7, 4.1, 6.9]) ** 2
    expected = line if domain.dim == 1 else np.sort(np.add.outer(line, line).ravel())[:3]
    u = Unknown(domain)
    assert_allclose(eigs(-Laplacian * u, Neumann * u + 2 * Dirichlet * u == 0, k=3, degree=20)[0], expected, rtol=1e-11)


def test_a_robin_condition_can_give_negative_values():
    u = Unknown(Interval(-1, 1))
    expected = [-(roots(lambda w, f=f: w * f(w) - 5, [5])[0] ** 2) for f in (mpmath.tanh, mpmath.coth)]
    assert_allclose(eigs(-(Dx**2) * u, Neumann * u - 5 * Dirichlet * u == 0, k=2)[0], expected, rtol=1e-12)


@pytest.mark.parametrize("sigma", [51.6, 50, 0, -40, 400.2])
def test_nearest_to_sigma(sigma):
    nearest = np.argsort(np.abs(TRIANGLE_VALUES - sigma * PI2))[:3]
    values = dirichlet(Triangle(), k=3, sigma=sigma * PI2, degree=64)[0]
    assert_allclose(values, np.sort(TRIANGLE_VALUES[nearest]), rtol=1e-11)


def test_the_sign_of_the_operator_does_not_change_which_modes_come():
    u = Unknown(Interval())
    assert_allclose(eigs(Laplacian * u, Dirichlet * u == 0, k=3)[0], -PI2 * np.array([9, 4, 1]), rtol=1e-13)


@pytest.mark.parametrize("form", ["callable", "fun", "operator", "expression"])
def test_mass(form):
    u, x = Unknown(Interval(1, 2)), coordinates(Interval(1, 2))[0]
    mass = {"callable": lambda x: x**-2, "fun": 1 / x**2, "operator": Multiplication(1 / x**2), "expression": u / x**2}
    values = eigs(-(Dx**2) * u, Dirichlet * u == 0, mass=mass[form], k=3)[0]
    assert_allclose(values, 0.25 + (np.arange(1, 4) * np.pi / np.log(2)) ** 2, rtol=1e-12)


def test_buckling_has_a_differential_mass():
    u = Unknown(Interval())
    values = eigs(Dx**4 * u, Dirichlet * u == 0, Neumann * u == 0, mass=-(Dx**2) * u, k=3, tol=1e-12)[0]
    assert_allclose(values, [4 * PI2, 4 * roots(lambda w: mpmath.tan(w) - w, [4.49])[0] ** 2, 16 * PI2], rtol=1e-11)


def test_clamped_beam():
    u = Unknown(Interval())
    expected = roots(lambda w: mpmath.cos(w) - mpmath.sech(w), [4.7, 7.9, 11]) ** 4
    assert_allclose(eigs(Dx**4 * u, Dirichlet * u == 0, Neumann * u == 0, k=3)[0], expected, rtol=1e-12)


@pytest.mark.slow
def test_hinged_plate():
    u = Unknown(Triangle())
    values = eigs(Laplacian**2 * u, Dirichlet * u == 0, Dirichlet * Laplacian * u == 0, k=3)[0]
    assert values.dtype == float
    assert_allclose(values, TRIANGLE_VALUES[:3] ** 2, rtol=1e-10)


def test_clamped_equilateral_plate():
    u = Unknown(Triangle([(0, 0), (1, 0), (0.5, 3**0.5 / 2)]))
    values = eigs(Laplacian**2 * u, Dirichlet * u == 0, Neumann * u == 0, k=3, degree=30)[0]
    assert values[0] ** 0.5 == pytest.approx(99.02, abs=0.01)  # the frequency in Leissa's tables, to their digits
    assert values[1] == pytest.approx(values[2], rel=1e-9)


@pytest.mark.parametrize(
    ("domain", "free"), [(Triangle(), TRIANGLE_VALUES[:4]), (SQUARE, PI2 * np.array([2, 5, 5, 8]))]
)
def test_convection_shifts_the_values(domain, free):
    u = Unknown(domain)
    assert_allclose(eigs(-Laplacian * u + 4 * Dx * u, Dirichlet * u == 0, k=4, degree=24)[0], free + 4, rtol=1e-10)


@pytest.mark.parametrize("speed", [20, 40, 60, 100])
@pytest.mark.parametrize("degree", [40, 90])
def test_the_estimate_sees_ill_conditioned_values(speed, degree):
    u = Unknown(Interval())
    values, modes = eigs(-(Dx**2) * u + speed * Dx * u, Dirichlet * u == 0, degree=degree)
    errors = np.abs(values / (speed**2 / 4 + PI2 * np.arange(1, 7) ** 2) - 1)
    assert errors.max() < max(mode.info.error_estimate for mode in modes)


def test_periodic_conditions_resolve_both_copies_of_each_value():
    u, jump = Unknown(Interval()), Evaluation(0) - Evaluation(1)
    values = eigs(-(Dx**2) * u, jump * u == 0, jump * Dx * u == 0, k=5)[0]
    assert_allclose(values, PI2 * np.array([0, 4, 4, 16, 16]), rtol=1e-10, atol=1e-10)


def test_an_operator_without_eigenvalues_gives_none():
    u = Unknown(Interval())
    with pytest.raises(ConvergenceError):
        eigs(Dx * u, Evaluation(0) * u == 0, k=3, tol=1e-3, degree=40)
    with pytest.raises(ValueError, match="no eigenvalues"):
        eigs(Laplacian * u, Restriction(0) * u == 0, Neumann(0) * u == 0)


def test_a_flow_that_stands_still_somewhere_has_eigenvalues():
    """The modes are the powers of x."""
    u = Unknown(Interval())
    assert_allclose(eigs((lambda x: x) * Dx * u, Dirichlet(on=0) * u == 0, k=3, degree=6)[0], [1, 2, 3], rtol=1e-9)


def test_complex_values():
    u = Unknown(Interval(-9, 9))
    values = eigs(-(Dx**2) * u + (lambda x: 1j * x**2) * u, Dirichlet * u == 0, k=3)[0]
    assert_allclose(values, np.exp(0.25j * np.pi) * np.array([1, 3, 5]), rtol=1e-10)


def test_a_system_with_conjugate_pairs():
    u, v = Unknown(Interval()), Unknown(Interval())
    values, modes = eigs([-(Dx**2) * u + 3 * v, -(Dx**2) * v - 3 * u], Dirichlet * u == 0, Dirichlet * v == 0, k=4)
    assert_allclose(values, [PI2 - 3j, PI2 + 3j, 4 * PI2 - 3j, 4 * PI2 + 3j], rtol=1e-11)
    assert_allclose([part.norm() for part in modes[0]], 0.5**0.5, rtol=1e-10)


def test_a_variable_coefficient_in_divergence_form():
    u, x = Unknown(Interval(1, 2)), coordinates(Interval(1, 2))[0]
    values = eigs(-Divergence * (x**2 * Gradient * u), Dirichlet * u == 0, k=2)[0]
    assert_allclose(values, 0.25 + (np.arange(1, 3) * np.pi / np.log(2)) ** 2, rtol=1e-12)


@pytest.mark.slow
def test_a_cube_of_tetrahedra_keeps_every_copy():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    cube = Mesh(corners, [(0, a, a + b, 7) for a in (1, 2, 4) for b in (1, 2, 4) if a != b])
    assert_allclose(dirichlet(cube, k=7, degree=14)[0], PI2 * np.array([3, 6, 6, 6, 9, 9, 9]), rtol=1e-8)


def test_a_multiplicity_above_the_block_size():
    points = [(x + 2 * copy, y) for copy in range(9) for x, y in Triangle().vertices]
    values = dirichlet(Mesh(points, np.arange(27).reshape(9, 3)), k=10, degree=20)[0]
    assert_allclose(values, PI2 * np.array([5] * 9 + [10]), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [None, 400.3 * PI2])
def test_slices_miss_nothing(sigma, monkeypatch):
    monkeypatch.setattr(spectrum, "_SLICE", 30)
    nearest = np.argsort(np.abs(TRIANGLE_VALUES - (sigma or 0)), kind="stable")[:100]
    values = dirichlet(Triangle(), k=100, sigma=sigma, degree=70)[0]
    assert_allclose(values, np.sort(TRIANGLE_VALUES[nearest]), rtol=1e-10)


@pytest.mark.parametrize("degree", [8, 12, 16, 20])
def test_the_estimate_bounds_the_error(degree):
    values, modes = dirichlet(Triangle(), degree=degree)
    assert np.all(np.abs(values / TRIANGLE_VALUES[:6] - 1) <= [mode.info.error_estimate for mode in modes])


def test_a_missed_tolerance_raises_and_keeps_the_values():
    with pytest.raises(ConvergenceError, match="not reached") as caught:
        dirichlet(Triangle(), degree=10, tol=1e-12)
    assert_allclose(caught.value.best[0], TRIANGLE_VALUES[:6], rtol=0.05)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda u: eigs(-Laplacian * u == 0, Dirichlet * u == 0), "expression"),
        (lambda u: eigs(-Laplacian, Dirichlet * u == 0), "expression"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 1), "homogeneous"),
        (lambda u: eigs(-Laplacian * u + 1, Dirichlet * u == 0), "homogeneous"),
        (lambda u: eigs(-Laplacian * u + u**2, Dirichlet * u == 0), "linear"),
        (lambda u: eigs(-Laplacian * u), "condition"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, k=0), "k must"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, k=2.5), "k must"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, k=50, degree=6), "degree must be at least"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, sigma="low"), "sigma"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, sigma=np.nan), "finite|NaN"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, mass="heavy"), "mass"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, mass=0), "mass|finite eigenvalues"),
        (lambda u: eigs(-Laplacian * u, Dirichlet * u == 0, mass=u**2), "mass"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(OpspaceError, match=cause):
        call(Unknown(Triangle()))


def test_rounding_in_the_solves_does_not_stall_the_iteration():
    values, rng = np.arange(1.0, 2001), np.random.default_rng(0)

    def inverse(block):
        exact = block / (values - 500.001)[:, None]
        return exact + 1e-11 * np.linalg.norm(exact, axis=0) * rng.standard_normal(block.shape)

    arnoldi = BlockArnoldi(inverse, sparse.eye_array(2000), 500.001, 4, hermitian=True)
    window = arnoldi.window(40, lambda _, found: len(found) >= 41)
    assert_allclose(np.sort(window.values[:41]), values[479:520], rtol=1e-8)


def test_complex_values_ascend_in_any_units():
    u = Unknown(Interval(0, 1e-9))
    values, _ = eigs(-1e-50 * (1 - 0.1j) * Laplacian * u, Dirichlet * u == 0, k=3)
    assert values * 1e32 == pytest.approx((1 - 0.1j) * (np.pi * np.arange(1, 4)) ** 2, rel=1e-10)


@pytest.mark.slow
def test_bound_states_below_a_crowd_of_free_ones():
    """A well of radius 1 and depth 12 binds three states. The wall is so far that it moves them by under 1e-9."""
    u = Unknown(Circle((0, 0), 14).with_regions({"well": Circle((0, 0), 1)}))
    values, _ = eigs(-Laplacian * u + {"well": 0, "rest": 12} * u, Dirichlet * u == 0, k=5, tol=1e-8)

    def mismatch(energy, order):
        inside, outside = np.sqrt(energy), np.sqrt(12 - energy)
        return inside * jvp(order, inside) * kv(order, outside) - outside * kvp(order, outside) * jv(order, inside)

    bound = [brentq(mismatch, 1, 11, (order,), 1e-14) for order in (0, 1, 1)]
    assert values[:3] == pytest.approx(bound, rel=1e-8) and 12 < values[3] < values[4] < 12.1


@pytest.mark.slow
def test_a_drum_in_the_textbook_form_with_one_over_r():
    u = Unknown(Rectangle((0, 0), (1, 3)))
    drum = -(Dx**2 * u + (lambda r, z: 1 / r) * (Dx * u) + Dy**2 * u)
    values, _ = eigs(drum, Dirichlet(on=[0, 1, 2]) * u == 0, Neumann(on="left") * u == 0, k=1, tol=1e-3)
    assert values[0] == pytest.approx(jn_zeros(0, 1)[0] ** 2 + np.pi**2 / 9, rel=1e-3)
