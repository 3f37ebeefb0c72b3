"""Quotients, roots and logarithms at the zeros of their operands, where a series has no correct digits."""

import pickle
from math import factorial

import numpy as np
import pytest

from opspace import (
    Circle,
    ConvergenceError,
    Dirichlet,
    Disk,
    Dx,
    Fun,
    Interval,
    Rectangle,
    Sphere,
    Tetrahedron,
    Triangle,
    Unknown,
    coordinates,
    solve,
)
from opspace.errors import NonFiniteError

UNIT, CENTRED = Interval(), Interval(-1, 1)
(x,) = coordinates(UNIT)


def sinc(t):
    return np.sinc(t / np.pi)


def versine_ratio(t):
    return sinc(t / 2) ** 2 / 2


def taylor(t, first, sign=-1, step=2):
    """The series of a sine or an exponential from one term on, over that term's power."""
    return sum(sign**k * t ** (step * k) / factorial(step * k + first) for k in range(20))


def points_of(domain):
    return np.linspace(*np.sort(domain.triangulation.points.ravel()), 201)


def bare(domain):
    """The coordinate as a series alone, like any solution or loaded function."""
    return Fun(lambda t: t, domain)


def test_derivatives_at_a_removable_singularity():
    for quotient, formula, second in [
        (np.arctan(x) / x, lambda t: np.arctan(t) / t, -2 / 3),
        (np.sin(x) / x, lambda t: np.sin(t) / t, -1 / 3),
    ]:
        assert (Dx**2 * quotient)(0) == pytest.approx(second, abs=1e-8)
        assert quotient(0) == pytest.approx(1, abs=1e-14)
        assert quotient.degree <= Fun(formula, UNIT).degree + 2


@pytest.mark.parametrize("seed", range(8))
def test_rounding_in_an_operand_is_not_taken_for_structure(seed):
    """Kernels that load in the course of a process round differently, as these changes do."""
    series = Fun(np.arctan, UNIT).coefficients
    changed = Fun.from_coefficients(UNIT, series + 1e-16 * np.random.default_rng(seed).standard_normal(len(series)))
    quotient = changed / x
    assert quotient.degree < 30
    assert (Dx**2 * quotient)(0) == pytest.approx(-2 / 3, abs=1e-6)


# The errors allowed with a formula and without. Each order of a zero at an end costs a series about two digits.
QUOTIENTS = {
    "sine": (lambda t: np.sin(t) / t, UNIT, sinc, 1e-14, 1e-12),
    "sine, centred": (lambda t: np.sin(t) / t, CENTRED, sinc, 1e-14, 1e-14),
    "sine, off centre": (lambda t: np.sin(t) / t, Interval(-1, 2), sinc, 1e-14, 5e-14),
    "sine, long": (lambda t: np.sin(t) / t, Interval(0, 20), sinc, 1e-14, 1e-11),
    "sine, at a rounded zero": (
        lambda t: np.sin(np.pi * t) / (1 - t),
        UNIT,
        lambda t: np.pi * np.sinc(1 - t),
        1e-12,
        1e-11,
    ),
    "inverse": (lambda t: t / np.sin(t), UNIT, lambda t: 1 / sinc(t), 1e-14, 1e-12),
    "exponential": (lambda t: (np.exp(t) - 1) / t, UNIT, lambda t: taylor(t, 1, 1, 1), 1e-12, 1e-12),
    "complex": (lambda t: (np.exp(1j * t) - 1) / t, UNIT, lambda t: 1j * taylor(1j * t, 1, 1, 1), 1e-12, 1e-12),
    "double zero": (lambda t: (1 - np.cos(t)) / t**2, UNIT, versine_ratio, 1e-10, 1e-10),
    "double zero, centred": (lambda t: (1 - np.cos(t)) / t**2, CENTRED, versine_ratio, 1e-13, 1e-13),
    "triple zero": (lambda t: (t - np.sin(t)) / t**3, UNIT, lambda t: taylor(t, 3), 5e-11, 1e-9),
    "of a quotient": (lambda t: np.exp(np.sin(t) / t), CENTRED, lambda t: np.exp(sinc(t)), 1e-13, 1e-13),
}


@pytest.mark.parametrize("name", QUOTIENTS)
def test_removable_singularities(name):
    formula, domain, exact, *errors = QUOTIENTS[name]
    for operand, error in zip((*coordinates(domain), bare(domain)), errors, strict=True):
        quotient, points = formula(operand), points_of(domain)
        assert quotient.domain == domain and quotient.degree < 40
        assert np.abs(quotient(points) - exact(points)).max() < error


@pytest.mark.parametrize(
    "domain",
    [Triangle(), Rectangle((0, 0), (1, 1)), Rectangle((-1, -1), (1, 1)), Disk(), Circle((0, 0), 1), Tetrahedron()],
    ids=repr,
)
def test_a_line_of_removable_singularities(domain):
    y = coordinates(domain)[1]
    points = np.full((4, domain.dim), 0.2)
    points[:, 1] = heights = np.array([0, 1e-9, 1e-3, 0.5])
    assert (np.sin(y) / y)(points) == pytest.approx(sinc(heights), abs=1e-13)
    assert ((1 - np.cos(y)) / y**2)(points) == pytest.approx(versine_ratio(heights), abs=1e-10)


def test_a_circle_of_removable_singularities_on_the_sphere():
    z = coordinates(Sphere())[2]
    assert (np.sin(z) / z)([(1, 0, 0), (0, 0.8, 0.6)]) == pytest.approx([1, sinc(0.6)], abs=1e-13)


def test_noise_that_cancels_is_not_discounted():
    bell = Fun(lambda t: np.exp(-20 * t**2), UNIT)
    assert (bell / bell - 1).norm(np.inf) < 1e-15


def test_a_solution_over_the_distance_from_its_zero():
    u = Unknown(UNIT)
    sine = solve(Dx**2 * u + u == 0, Dirichlet(on=0) * u == 0, Dirichlet(on=1) * u == np.sin(1))
    assert (sine / x)(points_of(UNIT)) == pytest.approx(sinc(points_of(UNIT)), abs=1e-11)


SINGULAR = {
    "root": (np.sqrt, UNIT, 2 / 3),
    "logarithm": (np.log, UNIT, -1),
    "semicircle": (lambda t: np.sqrt(1 - t**2), CENTRED, np.pi / 2),
    "right end": (lambda t: np.sqrt(1 - t), UNIT, 2 / 3),
    "power": (lambda t: t**0.3, UNIT, 1 / 1.3),
    "root of a sine": (lambda t: np.sqrt(np.sin(t)), Interval(0, np.pi / 2), 1.1981402347355922),
    "logarithm of a sine": (lambda t: np.log(np.sin(t)), Interval(0, np.pi / 2), -np.pi / 2 * np.log(2)),
    "short": (np.sqrt, Interval(0, 1e-6), 2e-9 / 3),
    "long": (np.sqrt, Interval(0, 200), 200**1.5 / 1.5),
    "inside": (np.cbrt, Interval(-1, 8), 11.25),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_roots_and_logarithms_are_as_from_a_callable(name):
    formula, domain, integral = SINGULAR[name]
    found, direct, points = formula(*coordinates(domain)), Fun(formula, domain), points_of(domain)[1:-1]
    assert found.integral() == pytest.approx(integral, rel=1e-13, abs=0)
    assert found(points) == pytest.approx(formula(points), abs=1e-13 * abs(integral) / domain.measure)
    assert found.space.cell_count <= direct.space.cell_count + 4


@pytest.mark.parametrize("name", SINGULAR)
def test_the_same_without_a_formula(name):
    formula, domain, integral = SINGULAR[name]
    found = formula(bare(domain))
    assert found.integral() == pytest.approx(integral, rel=1e-12, abs=0)
    assert found.space.cell_count < 80


def test_a_logarithm_keeps_its_digits_near_zero():
    points = np.array([1e-3, 1e-8, 1e-16])
    for each in x, pickle.loads(pickle.dumps(2 * x)) / 2:
        assert np.log(each)(points) == pytest.approx(np.log(points), rel=1e-13)
    assert (x * np.log(x)).integral() == pytest.approx(-1 / 4, abs=1e-14)
    assert np.log(1 + coordinates(CENTRED)[0]).integral() == pytest.approx(2 * np.log(2) - 2, abs=1e-12)


def test_a_root_and_a_logarithm_at_a_corner():
    total = sum(coordinates(Triangle()))
    assert np.sqrt(total).integral() == pytest.approx(2 / 5, abs=1e-14)
    assert np.log(total).integral() == pytest.approx(-1 / 4, abs=1e-14)


@pytest.mark.parametrize("domain", [UNIT, CENTRED, Interval(-1, 2)], ids=repr)
def test_a_true_pole_has_no_series(domain):
    for operand in *coordinates(domain), bare(domain):
        for formula in (lambda t: 1 / t), (lambda t: np.sin(t) / t**2):
            with pytest.raises((ConvergenceError, NonFiniteError), match=r"difficulty is at \(0\)|(infinite|NaN) at"):
                formula(operand).integral()
        with pytest.raises((ConvergenceError, NonFiniteError), match=r"not resolved|infinite at"):
            ((operand + 1e-6) / operand).integral()


def test_values_that_are_not_finite_on_an_area_are_refused():
    for formula in (lambda: x / (0 * x)), (lambda: np.log(x - 0.01)), (lambda: np.exp(800 * x**8)):
        with pytest.raises(NonFiniteError, match="at the point"):
            formula()


def test_a_formula_that_cancels_gives_way_to_the_series():
    assert abs(np.sin(x) ** 2 + np.cos(x) ** 2 - 1).max() < 1e-14
    (far,) = coordinates(Interval(1e6, 1e6 + 1))
    assert np.sin(far - 1e6).degree < 16
