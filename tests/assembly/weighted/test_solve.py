"""Zero boundary data on one simplex."""

from itertools import permutations

import numpy as np
import pytest
import sympy as sp
from oracle import REFERENCE, SKEWED, X, assert_close, barycentric, inside, laplacian, numeric, sampled_error

from opspace import (
    AccuracyWarning,
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dx,
    Dy,
    Fun,
    Gradient,
    Identity,
    Integral,
    Interval,
    JacobiTriangle,
    Laplacian,
    Multiplication,
    Neumann,
    OpspaceError,
    SingularProblemError,
    Tetrahedron,
    Triangle,
    Unknown,
    Weighted,
    coordinates,
    factorize,
    solve,
)

T = Triangle()
u = Unknown(T)
x, y = coordinates(T)
ZERO = Dirichlet * u == 0
DOMAINS = [*REFERENCE.values(), *SKEWED.values()]


def bubble(domain, power=1):
    """A smooth function that vanishes on the boundary, to the given order."""
    return sp.prod(barycentric(domain)) ** power * sp.exp(X[0] - X[domain.dim - 1] / 2)


def sine_mode(x, y):
    """The first eigenfunction of the reference triangle, with eigenvalue 5 pi^2."""
    return np.sin(np.pi * x) * np.sin(2 * np.pi * y) + np.sin(2 * np.pi * x) * np.sin(np.pi * y)


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_poisson(domain):
    v, dim, exact = Unknown(domain), domain.dim, bubble(domain)
    solution = solve(Laplacian * v == numeric(laplacian(exact, dim), dim), Dirichlet * v == 0, tol=1e-13)
    assert solution.info.method == "weighted"
    assert sampled_error(solution, numeric(exact, dim)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_variable_coefficients(domain):
    v, dim, exact, last = Unknown(domain), domain.dim, bubble(domain), X[domain.dim - 1]
    a, b, c = 2 + sp.sin(X[0] + last), 1 + last, 10 * sp.exp(sp.I * X[0])
    forcing = sum((a * exact.diff(axis)).diff(axis) for axis in X[:dim]) + b * exact.diff(X[0]) + c * exact
    operator = Divergence * (numeric(a, dim) * Gradient) + numeric(b, dim) * Dx + Multiplication(numeric(c, dim))
    solution = solve(operator * v == numeric(forcing, dim), Dirichlet * v == 0, degree=20)
    assert sampled_error(solution, numeric(exact, dim)) < 1e-12


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
@pytest.mark.slow
def test_clamped_plate(domain):
    v, dim, exact = Unknown(domain), domain.dim, bubble(domain, 2)
    forcing = Fun(numeric(laplacian(laplacian(exact, dim), dim), dim), domain, degree=22)
    solution = solve(Laplacian**2 * v == forcing, Neumann * v == 0, Dirichlet * v == 0, degree=22)
    assert solution.info.method == "weighted"
    assert sampled_error(solution, numeric(exact, dim)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_the_order_of_the_vertices_does_not_matter(dim):
    exact, kind = bubble(REFERENCE[dim]), type(REFERENCE[dim])
    forcing, expected = numeric(laplacian(exact, dim), dim), numeric(exact, dim)
    for vertices in permutations(REFERENCE[dim].vertices):
        v = Unknown(kind(vertices))
        assert sampled_error(solve(Laplacian * v == forcing, Dirichlet * v == 0, degree=16), expected) < 1e-12


@pytest.mark.slow
def test_values_from_a_converged_galerkin_computation():
    assert solve(-Laplacian * u == 1, ZERO)(0.1, 0.2) == pytest.approx(0.01529469708, abs=1e-11)
    helmholtz = solve(Laplacian * u + 100 * u == (lambda x, y: np.exp(x * np.cos(y))), ZERO)
    assert helmholtz(0.1, 0.2) == pytest.approx(-0.00593760148, abs=1e-11)
    assert helmholtz.info.error_estimate <= 1e-10


@pytest.mark.slow
def test_half_a_million_unknowns():
    """The solution has terms of every degree up to about 800."""
    k = 200

    def exact(x, y):
        return np.sin(k * np.pi * x) * np.sin((k + 1) * np.pi * y) + np.sin((k + 1) * np.pi * x) * np.sin(k * np.pi * y)

    forcing = Fun(lambda x, y: np.pi**2 * (k**2 + (k + 1) ** 2) * exact(x, y), T, degree=1000)
    solution = solve(-Laplacian * u == forcing, ZERO, degree=1000)
    assert (solution.degree, solution.info.unknowns) == (1000, 498_501)
    assert sampled_error(solution, exact, count=50) < 1e-10


@pytest.mark.slow
def test_degree_64_on_the_tetrahedron():
    v, exact = Unknown(Tetrahedron()), sp.prod(sp.sin(8 * part) for part in barycentric(Tetrahedron()))
    solution = solve(Laplacian * v == numeric(laplacian(exact, 3), 3), Dirichlet * v == 0, degree=64)
    assert solution.info.unknowns == 39_711
    assert sampled_error(solution, numeric(exact, 3)) < 1e-12


def test_the_meaning_of_degree():
    forcing, space = -2 * (x + y), Weighted(JacobiTriangle(1, 1, 1))
    on_domain = solve(Laplacian * u == forcing, ZERO, degree=7)
    assert (on_domain.degree, on_domain.info.degree, on_domain.info.unknowns, on_domain.space) == (7, 7, 15, T.space)
    v = Unknown(space)
    for conditions in (), (Dirichlet * v == 0,):
        in_space = solve(Laplacian * v == forcing, *conditions, degree=7)
        assert (in_space.degree, in_space.info.degree, in_space.info.unknowns, in_space.space) == (7, 7, 36, space)
        assert_close(in_space.coefficients, np.eye(36)[0], 1e-14)


def test_ways_to_write_one_equation():
    f, points = -2 * (x + y), inside(T).T
    for equation in [
        f == Laplacian * u,
        Laplacian * u - f == 0,
        np.float64(0) == f - Dx * (Dx * u) - Dy**2 * u,
        (lambda x, y: -2 * (x + y)) == Laplacian() * u,
        Laplacian * (u - x * y * (1 - x - y)) == 0,
        (Laplacian * u + u * y) / 2 == (f + y * u) / 2,
        (Laplacian * u - f) / (1 + x) == 0,
        (Laplacian + 0 * Laplacian**2) * u == f,
    ]:
        solution = solve(np.float64(0) == 2 * Dirichlet() * u, equation, degree=14)
        assert_close(solution(*points), points.prod(axis=0) * (1 - points.sum(axis=0)))


def test_complex_data_with_a_real_operator():
    solution = solve(-Laplacian * u == (lambda x, y: (1 + 2j) * 5 * np.pi**2 * sine_mode(x, y)), ZERO, degree=70)
    assert sampled_error(solution, lambda x, y: (1 + 2j) * sine_mode(x, y)) < 1e-12


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_the_size_of_the_domain_does_not_matter(size):
    v = Unknown(Triangle(size * T.vertices))
    solution = solve(
        -Laplacian * v == (lambda x, y: 5 * (np.pi / size) ** 2 * sine_mode(x / size, y / size)), Dirichlet * v == 0
    )
    assert sampled_error(solution, lambda x, y: sine_mode(x / size, y / size)) < 1e-11


@pytest.mark.slow
def test_a_coefficient_of_high_contrast():
    """Its mean is a poor preconditioner, so wider ones must take over."""
    exact, a = bubble(T), sp.exp(12 * X[0] * X[1] + 6 * X[0])
    forcing = sum((a * exact.diff(axis)).diff(axis) for axis in X[:2])
    solution = solve(Divergence * (numeric(a, 2) * Gradient) * u == numeric(forcing, 2), ZERO, degree=50)
    assert sampled_error(solution, numeric(exact, 2)) < 1e-11


def test_factorize_keeps_its_factors(monkeypatch):
    factors = factorize(-Laplacian * u == 1, ZERO, degree=30)
    monkeypatch.setattr("opspace.assembly.weighted.solver.inverses_of", None)
    assert sampled_error(factors.solve(lambda x, y: 5 * np.pi**2 * sine_mode(x, y)), sine_mode) < 1e-13
    assert factors(2j)(0.1, 0.2) == pytest.approx(2j * factors.solve()(0.1, 0.2), rel=1e-14)
    assert factors.solve()(0.1, 0.2) == pytest.approx(0.01529469708, rel=1e-5)


def test_factorize_takes_new_boundary_data():
    factors = factorize(Laplacian * u == 4, ZERO, degree=12)
    assert sampled_error(factors.solve(None, x**2 + y**2), lambda x, y: x**2 + y**2) < 1e-13
    assert sampled_error(factors.solve(0, lambda x, y: x * y), lambda x, y: x * y) < 1e-13
    with pytest.raises(TypeError, match="2 equations"):
        factors.solve(1, 2, 3)
    with pytest.raises(TypeError, match="right side"):
        factors.solve(Laplacian * u == 1)


def test_a_tolerance_that_cannot_be_reached():
    with pytest.raises(ConvergenceError, match="level of rounding") as raised:
        solve(-Laplacian * u == 5 * np.pi**2 * Fun(sine_mode, T), ZERO, tol=1e-17)
    assert sampled_error(raised.value.best, sine_mode) < 1e-13
    with pytest.raises(ConvergenceError, match="at degree 10") as raised:
        solve(-Laplacian * u == 1, ZERO, degree=10, tol=1e-10)
    assert raised.value.best.degree == 10


def test_a_poor_result_without_a_tolerance_warns():
    v = Unknown(Interval())
    with pytest.warns(AccuracyWarning, match="estimated relative error"):
        solution = solve(-1e-14 * Laplacian * v + v == 1, Dirichlet * v == 0, refine=False)
    assert solution(0.5) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("forcing", "degree"), [(1, None), (1, 30), (1, 100), (0, 30), (x - y, None), (x - y, 100)])
def test_resonance_is_reported(forcing, degree):
    with pytest.raises(SingularProblemError, match="null space"):
        solve(Laplacian * u + 5 * np.pi**2 * u == forcing, ZERO, degree=degree)


def test_resonance_that_the_data_does_not_excite():
    v = Unknown(Interval())
    with pytest.raises(SingularProblemError):
        solve(Laplacian * v + 4 * np.pi**2 * v == 1, Dirichlet * v == 0)


def test_resonance_with_a_wide_coefficient():
    weight = np.exp(x + y)
    with pytest.raises(SingularProblemError):
        solve(weight * (Laplacian + 5 * np.pi**2) * u == 1, ZERO, degree=45)


@pytest.mark.parametrize(
    ("make", "kind", "cause"),
    [
        (lambda: solve(), TypeError, "no equations"),
        (lambda: solve(Laplacian == 1), TypeError, "Unknown takes part"),
        (lambda: solve(Laplacian * u, ZERO), TypeError, "not an equation"),
        (lambda: solve([Laplacian * u == 1, ZERO]), TypeError, "unpack"),
        (lambda: bool(ZERO), TypeError, "no truth value"),
        (lambda: u != 0, TypeError, "== alone"),
        (lambda: u == "f", TypeError, "other side"),
        (lambda: factorize(Laplacian * u == u * u, ZERO, degree=8), ValueError, "linear equations"),
        (lambda: u + Unknown(SKEWED[2]), ValueError, "domains differ"),
        (lambda: solve(ZERO), ValueError, "equations inside the domain"),
        (lambda: solve(Laplacian * u == 1), ValueError, "facet 0.* no condition"),
        (lambda: solve(Laplacian**2 * u == 1, ZERO), ValueError, "too few conditions"),
        (lambda: solve(Laplacian * u == 1, ZERO, Neumann * u == 0), ValueError, "too many conditions"),
        (lambda: solve((Laplacian - Dx**2 - Dy**2) * u == 1, ZERO), ValueError, "singular"),
        (lambda: solve(0 * Identity * u == 1), ValueError, "singular"),
        (lambda: solve(Laplacian * u == np.nan, ZERO), ValueError, "NaN"),
        (lambda: solve(Laplacian * u == (lambda x, y: np.log(x - 0.5)), ZERO), ValueError, "NaN at the point"),
        (lambda: solve((Laplacian + (lambda x, y: np.nan * x)) * u == 1, ZERO), ValueError, "NaN at the point"),
        (lambda: solve(Laplacian * u == Fun(1, SKEWED[2]), ZERO), ValueError, "domains differ"),
        (lambda: solve(Laplacian * u == Gradient * x, ZERO), TypeError, "vector field"),
        (lambda: solve(Gradient * u == 0, ZERO), ValueError, "one for each component"),
        (lambda: solve(Laplacian * u == 0, Neumann * u == 0, Integral * u == x), TypeError, "single number"),
        (lambda: solve(Laplacian * u == 1, ZERO, degree=2), ValueError, "at least 3"),
        (lambda: solve(Laplacian * u == 1, ZERO, degree=10**6), ValueError, "limit"),
        (lambda: solve(Laplacian * u == 1, ZERO, degree=8.5), TypeError, "integer"),
        (lambda: solve(Laplacian * u == 1, ZERO, tol=-1), ValueError, "tol"),
        (lambda: solve(Laplacian * u == 1, ZERO, method="fast"), ValueError, "method must be"),
        (lambda: solve(Laplacian * u == 1, Dirichlet * u == 1, method="weighted"), ValueError, "zero data"),
        (lambda: solve(Laplacian * Unknown(Weighted(JacobiTriangle(0.5, 1, 1))) == 1), ValueError, "polynomials"),
    ],
)
def test_bad_input_names_its_cause(make, kind, cause):
    with pytest.raises(kind, match=cause) as raised:
        make()
    assert isinstance(raised.value, OpspaceError)
