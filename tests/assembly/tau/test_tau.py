"""Transport, high orders and systems."""

import numpy as np
import pytest
import sympy as sp
from oracle import SKEWED, X, fullest_row, galerkin_matrix, laplacian, numeric, outward_normal, sampled_error
from scipy.special import airy, j0

from opspace import (
    AccuracyWarning,
    Derivative,
    Dirichlet,
    Dx,
    Dy,
    Dz,
    Evaluation,
    IllPosedError,
    Integral,
    Interval,
    Laplacian,
    Neumann,
    Problem,
    SingularProblemError,
    Triangle,
    Unknown,
    coordinates,
    solve,
)
from opspace.linalg.direct.factorise import is_hermitian

T = Triangle()
u = Unknown(T)
x, y = coordinates(T)


def harmonic(x, y):
    return np.exp(x) * np.cos(y)


@pytest.mark.parametrize(("speed", "facets"), [(1, 1), (0.5, 1), (0, 1), (2, [1, 2]), (-1, [0, 1]), (0.5, [0, 2])])
def test_transport(speed, facets):
    def exact(x, y):
        return np.sin(2 * (x + speed * y))

    solution = solve(Dy * u == speed * Dx * u, Dirichlet(on=facets) * u == exact, tol=1e-13)
    assert solution.info.method == "tau"
    assert sampled_error(solution, exact) < 1e-12


def test_transport_with_variable_flow_in_a_tetrahedron():
    v, exact = Unknown(SKEWED[3]), sp.exp(X[0] - X[1] / 2 + X[2] / 3)
    inflow = [facet for facet in range(4) if outward_normal(v.domain, facet) @ [1, 0.5, 0] < 0]
    forcing = exact.diff(X[0]) + exact.diff(X[1]) / 2 + X[0] / 100 * exact.diff(X[2]) + exact
    left = (Dx + Dy / 2 + coordinates(v.domain)[0] / 100 * Dz + 1) * v
    solution = solve(left == numeric(forcing, 3), Dirichlet(on=inflow) * v == numeric(exact, 3), degree=14)
    assert sampled_error(solution, numeric(exact, 3)) < 1e-11


@pytest.mark.parametrize(("facets", "cause"), [(1, "facet 0.*no condition"), ([0, 1, 2], "facet 2.*too many")])
def test_transport_with_data_on_the_wrong_facets(facets, cause):
    with pytest.raises(IllPosedError, match=cause):
        solve(Dx * u + 2 * Dy * u == u, Dirichlet(on=facets) * u == 1)


@pytest.mark.parametrize("second", ["clamped", "hinged"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_fourth_order_with_data(dim, second):
    v, exact = Unknown(SKEWED[dim]), sp.exp(X[0] / 2) * sp.cos(X[dim - 1] / 3)
    gradient = sp.Matrix([exact.diff(axis) for axis in X[:dim]])
    given = [Dirichlet * Laplacian * v == numeric(laplacian(exact, dim), dim)]
    if second == "clamped":
        given = [Neumann(on=j) * v == numeric(gradient.dot(outward_normal(v.domain, j)), dim) for j in range(dim + 1)]
    forcing = numeric(laplacian(laplacian(exact, dim), dim), dim)
    solution = solve(Laplacian**2 * v == forcing, Dirichlet * v == numeric(exact, dim), *given, degree=14)
    assert sampled_error(solution, numeric(exact, dim)) < 1e-11


@pytest.mark.parametrize("order", [1, 2, 3, 5, 8])
def test_initial_value_problems_of_any_order(order):
    v = Unknown(Interval(0, 2))
    initial = [Dirichlet(on=0) * Dx**n * v == 2.0**n for n in range(order)]
    solution = solve(Derivative(order) * v == 2.0**order * v, *initial, tol=1e-12)
    assert sampled_error(solution, lambda x: np.exp(2 * x)) < 1e-11


def test_airy_equation_with_many_oscillations():
    v = Unknown(Interval(-60, 5))
    (t,) = coordinates(v.domain)
    solution = solve(Dx**2 * v == t * v, Dirichlet * v == (lambda x: airy(x)[0]), method="tau", tol=1e-11)
    assert sampled_error(solution, lambda x: airy(x)[0]) < 1e-11


def test_a_singular_point_takes_the_place_of_a_condition():
    v = Unknown(Interval(0, 4))
    (t,) = coordinates(v.domain)
    assert sampled_error(solve((t * Dx**2 + Dx + t) * v == 0, Evaluation(0) * v == 1, tol=1e-12), j0) < 1e-12


def test_periodic_conditions():
    v, jump = Unknown(Interval(0, 2 * np.pi)), Evaluation(0) - Evaluation(2 * np.pi)
    solution = solve(v - Dx**2 * v == (lambda x: 2 * np.cos(x)), jump * v == 0, jump * Dx * v == 0, tol=1e-12)
    assert sampled_error(solution, np.cos) < 1e-12


@pytest.mark.parametrize(("count", "cause"), [(2, "too few conditions"), (4, "too many conditions")])
def test_an_ordinary_equation_with_the_wrong_number_of_conditions(count, cause):
    v = Unknown(Interval())
    with pytest.raises(IllPosedError, match=cause):
        solve(Dx**3 * v == 1, *(Dirichlet(on=n % 2) * Dx ** (n // 2) * v == 0 for n in range(count)))


@pytest.mark.parametrize("size", [1, 1e-6, 1e6])
def test_a_system_of_ordinary_equations_comes_back_in_order_of_creation(size):
    position, velocity = Unknown(Interval(0, 10 * size)), Unknown(Interval(0, 10 * size))
    first, second = solve(
        Dx * velocity == -position / size**2,
        Dx * position == velocity,
        Dirichlet(on=0) * velocity == 1 / size,
        Dirichlet(on=0) * position == 0,
        tol=1e-12,
    )
    assert sampled_error(first, lambda t: np.sin(t / size)) < 1e-12
    assert sampled_error(second, lambda t: np.cos(t / size) / size) < 1e-12


def first_order_neumann(forcing=0):
    p, v, w = Unknown(T), Unknown(T), Unknown(T)
    return [
        Dx * p == v,
        Dy * p == w,
        Dx * v + Dy * w == forcing,
        Dirichlet(on=0) * v == harmonic,
        Dirichlet(on=1) * w == 0,
        Dirichlet(on=2) * (v + w) == (lambda x, y: np.exp(x) * (np.cos(y) - np.sin(y))),
        Evaluation((0, 0)) * p == 1,
    ]


def test_a_neumann_problem_as_a_first_order_system():
    p, v, w = solve(*first_order_neumann(), degree=18)
    assert max(sampled_error(p, harmonic), sampled_error(v, harmonic)) < 1e-12
    assert sampled_error(w, lambda x, y: -np.exp(x) * np.sin(y)) < 1e-12


def test_a_first_order_system_that_is_ill_posed():
    equations = first_order_neumann()
    with pytest.raises(SingularProblemError, match="null space"):
        solve(*equations[:-1], degree=10)
    with pytest.raises(IllPosedError, match=r"facet 1.*no condition"):
        solve(*equations[:4], *equations[5:], degree=10)
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(*first_order_neumann(forcing=1), degree=20)


def elasticity(domain, exact, mu=1.0, lam=2.5):
    """The unknowns, Navier's equations for a given displacement, and the stress of both."""
    dim, derivatives = domain.dim, (Dx, Dy, Dz)
    fields = [Unknown(domain) for _ in range(dim)]

    def stress(parts, d):
        trace = sum(d(parts[k], k) for k in range(dim))
        return [
            [mu * (d(parts[i], j) + d(parts[j], i)) + lam * (i == j) * trace for j in range(dim)] for i in range(dim)
        ]

    unknown, known = stress(fields, lambda f, k: derivatives[k] * f), stress(exact, lambda f, k: f.diff(X[k]))
    equations = [
        sum(derivatives[j] * unknown[i][j] for j in range(dim))
        == numeric(sum(known[i][j].diff(X[j]) for j in range(dim)), dim)
        for i in range(dim)
    ]
    return fields, equations, unknown, known


DISPLACEMENT = [sp.exp(X[0] / 2) * sp.sin(X[1]), sp.cos(X[0] - X[1] / 2), X[0] * sp.exp(X[2] / 2)]


@pytest.mark.parametrize(("dim", "method"), [(2, "galerkin"), (2, "tau"), (3, "galerkin")])
def test_elasticity_with_displacement_data(dim, method):
    exact = DISPLACEMENT[:dim]
    fields, equations, _, _ = elasticity(SKEWED[dim], exact)
    given = [Dirichlet * field == numeric(part, dim) for field, part in zip(fields, exact, strict=True)]
    solutions = solve(*given, *equations[::-1], degree=14, method=None if method == "galerkin" else method)
    for solution, part in zip(solutions, exact, strict=True):
        assert solution.info.method == method
        assert sampled_error(solution, numeric(part, dim)) < 1e-11


def test_elasticity_with_tractions_is_symmetric():
    domain, exact = SKEWED[2], DISPLACEMENT[:2]
    fields, equations, unknown, known = elasticity(domain, exact)
    equations += [Dirichlet(on=0) * field == numeric(part, 2) for field, part in zip(fields, exact, strict=True)]
    for facet in 1, 2:
        a, b = outward_normal(domain, facet)
        for row, given in zip(unknown, known, strict=True):
            equations.append(Dirichlet(on=facet) * (a * row[0] + b * row[1]) == numeric(a * given[0] + b * given[1], 2))
    assert is_hermitian(galerkin_matrix(equations, 10))
    for solution, part in zip(solve(*equations, degree=15), exact, strict=True):
        assert sampled_error(solution, numeric(part, 2)) < 1e-11


def test_stokes_flow():
    a, b, p = (Unknown(T) for _ in range(3))
    velocity = [lambda x, y: np.exp(x) * np.cos(y), lambda x, y: -np.exp(x) * np.sin(y)]
    solutions = solve(
        Laplacian * a - Dx * p == -y,
        Laplacian * b - Dy * p == -x,
        Dx * a + Dy * b == 0,
        Dirichlet * a == velocity[0],
        Dirichlet * b == velocity[1],
        Integral * p == 1 / 24,
        degree=16,
    )
    for solution, exact in zip(solutions, [*velocity, np.multiply], strict=True):
        assert sampled_error(solution, exact) < 1e-9


def test_an_unknown_that_is_zero():
    a, b = Unknown(T), Unknown(T)
    first, second = solve(
        Laplacian * a == b, Laplacian * b == 0, Dirichlet * a == harmonic, Dirichlet * b == 0, tol=1e-12
    )
    assert sampled_error(first, harmonic) < 1e-12
    assert second.norm() < 1e-13


def test_an_algebraic_equation():
    assert sampled_error(solve((2 + x) * u == 1, tol=1e-13), lambda x, y: 1 / (2 + x)) < 1e-12


def test_contradictory_conditions_are_reported():
    with pytest.warns(AccuracyWarning, match="contradict"):
        solution = solve(Dx * u == 1, Dy * u == 0, Dirichlet(on=0) * u == y, degree=20)
    assert min(solution.info.tau, solution.info.residual, solution.info.error_estimate) > 1e-2


def test_consistent_conditions_leave_no_tau_terms():
    solution = solve(Laplacian * u == 0, Dirichlet * u == harmonic, degree=30, method="tau")
    assert max(solution.info.tau, solution.info.residual) < 1e-14
    assert sampled_error(solution, harmonic) < 1e-13


def test_matrices_keep_bounded_rows():
    for equations in [Laplacian * u + x * u == 0, Dirichlet * u == 1], [Dy * u == Dx * u, Dirichlet(on=1) * u == 1]:
        low, high = (fullest_row(Problem(*equations).assemble(degree=n, method="tau").matrix) for n in (25, 50))
        assert high <= low
