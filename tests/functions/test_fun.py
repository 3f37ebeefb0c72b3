import math
from fractions import Fraction

import numpy as np
import pytest
from oracle import REFERENCE, SKEWED, assert_close, inside, sampled_error

from opspace import (
    ConvergenceError,
    DirichletTriangle,
    Divergence,
    DomainError,
    Fun,
    Gradient,
    Interval,
    JacobiInterval,
    JacobiTriangle,
    OpspaceError,
    Tetrahedron,
    Triangle,
    Weighted,
    coordinates,
)

T = Triangle()
x, y = coordinates(T)


@pytest.mark.parametrize("domain", [*REFERENCE.values(), *SKEWED.values()], ids=repr)
@pytest.mark.parametrize("rate", [1, 3 + 4j])
def test_smooth_functions_reach_rounding(domain, rate):
    def function(*point):
        return np.exp(rate * sum(point)) / (3 + point[0])

    assert sampled_error(Fun(function, domain), function) < 1e-13


def test_values_and_gradient_at_the_vertices():
    fun, (a, b) = Fun(lambda x, y: np.exp(x + 2 * y), T), T.vertices.T
    assert_close(fun(a, b), np.exp(a + 2 * b), 1e-14)
    assert_close((Gradient * fun)(a, b), np.outer([1, 2], np.exp(a + 2 * b)))


def test_values_on_the_edges_of_a_tetrahedron():
    vertices, t = Tetrahedron().vertices, np.linspace(0, 1, 5)[:, None]
    points = np.vstack([(1 - t) * a + t * b for a in vertices for b in vertices])
    fun = Fun(lambda x, y, z: np.exp(x + 2 * y + 3 * z), Tetrahedron())
    assert_close(fun(*points.T), np.exp(points @ [1, 2, 3]), 1e-13)


@pytest.mark.parametrize(
    ("function", "degree"),
    [
        (lambda x, y: 0, 0),
        (lambda x, y: 7.5, 0),
        (3, 0),
        (Fraction(1, 3), 0),
        (lambda x, y: x * y**2, 3),
        (lambda x, y: (x - y) ** 11, 11),
    ],
)
def test_polynomials_get_their_degree(function, degree):
    assert Fun(function, T).degree == degree


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_a_function_does_not_matter(scale):
    fun = Fun(lambda x, y: scale * np.exp(x), T)
    assert fun(0.5, 0.25) == pytest.approx(scale * math.exp(0.5), rel=1e-14, abs=0)
    assert fun.norm() == pytest.approx(scale * math.sqrt(math.e**2 - 3) / 2, rel=1e-14, abs=0)


def test_a_domain_far_from_the_origin():
    assert Fun(np.sin, Interval(1e6, 1e6 + 1))(1e6 + 0.5) == pytest.approx(math.sin(1e6 + 0.5), abs=1e-9)


def shifts_its_argument(x, y):
    x += 1
    return x * y


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda x, y: math.exp(x + y), math.exp(0.3)),
        (lambda x, y: x * y if x >= 0 else 0, 0.02),
        (lambda x, y: np.sum([x, y]), 0.3),
        (lambda x, y: x / np.linalg.norm([x + 1, y]), 0.1 / math.hypot(1.1, 0.2)),
        (shifts_its_argument, 0.22),
    ],
)
def test_callables_that_do_not_vectorise(function, value):
    assert Fun(function, T)(0.1, 0.2) == pytest.approx(value, rel=1e-13)


def test_noisy_data_stops_at_the_tolerance():
    fun = Fun(lambda x, y: np.round(np.exp(x + y), 6), T, tol=1e-5)
    assert fun.degree <= 6
    assert (fun - np.exp(x + y)).norm() < 1e-5 * fun.norm()


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "sharpness"), [(1, 1e5), (2, 1e4), (3, 200)])
@pytest.mark.parametrize("background", [0, 1])
def test_a_narrow_bump_is_resolved(dim, sharpness, background):
    centre = np.array([0.2137, 0.2871, 0.19])[:dim]

    def bump(*point):
        return background + np.exp(-sharpness * sum((p - c) ** 2 for p, c in zip(point, centre, strict=True)))

    assert Fun(bump, REFERENCE[dim])(*centre) == pytest.approx(background + 1, rel=1e-11)


@pytest.mark.parametrize(
    "function", [lambda x, y: 1 / (1 - x), lambda x, y: 1 + np.exp(-2e6 * ((x - 0.2137) ** 2 + (y - 0.2871) ** 2))]
)
def test_what_cannot_be_resolved_raises(function):
    with pytest.raises(ConvergenceError, match="not resolved") as raised:
        Fun(function, T, refine=False)
    assert raised.value.best.degree > 100


def test_degree_with_a_tolerance():
    assert Fun(np.exp, Interval(), degree=12, tol=1e-12).degree == 12
    with pytest.raises(ConvergenceError, match="degree 3"):
        Fun(np.exp, Interval(), degree=3, tol=1e-12)


@pytest.mark.parametrize(
    "space", [JacobiTriangle(5, 0, 2), JacobiTriangle(0.5, -0.5, 0), DirichletTriangle(1, 1, 1)], ids=repr
)
def test_functions_in_other_bases(space):
    fun = Fun(lambda x, y: np.cos(x - 2 * y), space)
    assert fun.space == space
    assert sampled_error(fun, lambda x, y: np.cos(x - 2 * y)) < 1e-12


@pytest.mark.slow
def test_weighted_functions():
    root = Fun(lambda x: np.sqrt(x) * np.exp(x), Weighted(JacobiInterval(0.5, 0)))
    (t,), points = coordinates(Interval()), np.array([0, 0.3, 1])
    assert root.degree < 15
    assert_close((t * root + root)(points), (1 + points) * np.sqrt(points) * np.exp(points), 1e-14)
    assert_close((root * root)(points), points * np.exp(2 * points), 1e-14)
    assert_close((root + 1)(points), 1 + np.sqrt(points) * np.exp(points), 1e-7)
    assert (root + 1 - root).norm() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(
    "expression",
    [
        lambda x, y: (x + 1) * (2 - y) - x / 3 + 1j * y**3,
        lambda x, y: np.float64(2) * x + np.array(3.0) - np.int32(2) * y,
        lambda x, y: 1 / (2 + x) + y / (1 + x * y) + (1 + x) ** -2,
        lambda x, y: np.exp(x) * np.sin(3 * y) + np.arctan2(y, 1 + x),
        lambda x, y: 2**x + (1 + x) ** y + np.sqrt(1 + y) + abs(x - 2 + 1j * y),
        lambda x, y: np.conj(np.exp(1j * x)) + np.exp(1j * y).real - (1j * x).imag + np.square(x) + x**0,
        lambda x, y: (x - y) ** 20 * np.cos(5 * x),
    ],
)
def test_arithmetic_and_ufuncs(expression):
    assert sampled_error(expression(x, y), expression) < 1e-13


def test_arithmetic_across_spaces_and_with_callables():
    first, second = Fun(lambda x, y: np.exp(x), JacobiTriangle(1, 0, 0)), Fun(y * y, JacobiTriangle(0, 0.5, 1))
    assert sampled_error(first + second, lambda x, y: np.exp(x) + y * y) < 1e-13
    assert sampled_error(first * second - (lambda x, y: x), lambda x, y: np.exp(x) * y * y - x) < 1e-13
    assert (x - x).degree == 0


def test_calls_broadcast():
    assert (x + 2 * y)(np.zeros((3, 1)), np.full(4, 0.25)).shape == (3, 4)
    assert isinstance(x(0.1, 0.2), float)
    assert x([], []).shape == (0,)


def test_points_outside():
    with pytest.raises(DomainError, match=r"\(0.6, 0.6\) lies outside"):
        x([0.1, 0.6], 0.6)
    np.testing.assert_allclose(x([0.1, 0.6, np.nan, np.inf], 0.6, outside=np.nan), [0.1, np.nan, np.nan, np.nan])
    assert x(0.1 + 0.2, 0.7 + 2e-16) == pytest.approx(0.3)
    with pytest.raises(DomainError):
        x(-1e-9, 0.5)


def test_vector_fields():
    field, points = Fun((lambda x, y: x * y, y**2), T), inside(T)
    first, second = 2 * field + Gradient * x
    assert_close(first(*points.T), 2 * points.prod(axis=1) + 1)
    assert_close(second(*points.T), 2 * points[:, 1] ** 2)
    assert_close((Divergence * (x * field))(*points.T), 4 * points.prod(axis=1))
    assert_close(field.integral(), [1 / 24, 1 / 12])
    assert field.norm() ** 2 == pytest.approx(1 / 180 + 1 / 30)


def test_gradient_on_a_large_triangle():
    fun = Fun(lambda x, y: x * (x - 100) * y, Triangle([(0, 0), (100, 0), (0, 50)]))
    assert_close((Gradient * fun)(10, 20), [-1600, -900], 1e-14)


def test_a_fun_moves_to_a_domain_within_its_own():
    small = Triangle([(0.1, 0.1), (0.5, 0.2), (0.2, 0.4)])
    assert sampled_error(Fun(np.exp(x * y), small), lambda x, y: np.exp(x * y)) < 1e-14
    with pytest.raises(DomainError, match="outside"):
        Fun(x, SKEWED[2])


def test_coefficients_are_copied_and_locked():
    given = np.array([1.0, 2.0])
    fun = Fun.from_coefficients(JacobiTriangle(), given)
    given[0] = 5
    assert fun.coefficients.tolist() == [1, 2, 0]
    with pytest.raises(ValueError, match="read-only"):
        fun.coefficients[0] = 5


@pytest.mark.parametrize(
    ("make", "kind", "cause"),
    [
        (lambda: Fun(lambda x, y: np.sqrt(x - 0.5), T), ValueError, r"NaN at the point \(0.0"),
        (lambda: Fun(lambda x, y: math.sqrt(x - 0.5), T), ValueError, "failed at the point"),
        (lambda: Fun(lambda x, y: np.ma.sqrt(x - 0.5), T), ValueError, "NaN at the point"),
        (lambda: np.log(x - 0.5), ValueError, "NaN at the point"),
        (lambda: Fun(np.nan, T), ValueError, "not finite"),
        (lambda: Fun(lambda x: x, T), TypeError, r"coordinates \(x, y\)"),
        (lambda: Fun(np.exp, T), TypeError, "2 coordinates"),
        (lambda: Fun(lambda x, y: (x, y, x), T), ValueError, "one number"),
        (lambda: Fun(lambda x, y: None, T), TypeError, "numbers"),
        (lambda: Fun("x", T), TypeError, "number, a callable"),
        (lambda: Fun(1, Triangle), TypeError, r"Triangle\(\)"),
        (lambda: Fun(1, T, tol=0), ValueError, "between 0 and 1"),
        (lambda: Fun(1, Weighted(JacobiTriangle(1, 1, 1))), ValueError, "boundary"),
        (lambda: Fun.from_coefficients(T, [1, np.inf]), ValueError, "finite"),
        (lambda: Fun.from_coefficients(T, []), ValueError, "non-empty"),
        (lambda: x + coordinates(SKEWED[2])[0], ValueError, "domains differ"),
        (lambda: x * coordinates(Interval())[0], ValueError, "domains differ"),
        (lambda: x / 0, ZeroDivisionError, "zero"),
        (lambda: x + Gradient * x, TypeError, "do not mix"),
        (lambda: np.ones(3) + x, TypeError, r"shapes \(3,\) and \(\)"),
        (lambda: np.greater(x, y), TypeError, "greater"),
        (lambda: x(0.1), TypeError, r"f\(x, y\)"),
        (lambda: x(0.1j, 0), TypeError, "real"),
        (lambda: x([0, 0], [0, 0, 0]), ValueError, "broadcast"),
        (lambda: x[0], IndexError, "no component"),
    ],
)
def test_bad_input_names_its_cause(make, kind, cause):
    with pytest.raises(kind, match=cause) as raised:
        make()
    assert isinstance(raised.value, OpspaceError)


def test_a_large_fractional_parameter_keeps_the_values_at_its_end():
    assert Fun(np.exp, JacobiInterval(0, 40.5))(1) == pytest.approx(np.e, abs=1e-13)
