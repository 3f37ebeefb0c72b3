"""Second-order equations with every kind of condition, against manufactured solutions."""

from itertools import permutations

import numpy as np
import pytest
import sympy as sp
from oracle import REFERENCE, SKEWED, X, fullest_row, galerkin_matrix, numeric, sampled_error

from opspace import (
    Dirichlet,
    Divergence,
    Dx,
    Dy,
    Evaluation,
    Fun,
    Gradient,
    IllPosedError,
    Integral,
    Interval,
    JacobiTriangle,
    Laplacian,
    Neumann,
    SingularProblemError,
    Triangle,
    Unknown,
    Weighted,
    coordinates,
    solve,
)
from opspace.linalg.direct.factorise import is_hermitian

T = Triangle()
u = Unknown(T)
x, y = coordinates(T)
KINDS = ["dirichlet", "neumann", "robin", "mixed"]


def harmonic(x, y):
    return np.exp(x) * np.cos(y)


def normal(domain, facet):
    """From the vertices alone: the part of an edge from the opposite vertex that is orthogonal to the facet."""
    opposite = (facet + 1) % (domain.dim + 1)
    first, *others = np.delete(domain.vertices, opposite, axis=0)
    direction = np.linalg.svd(np.array([other - first for other in others]))[2][-1] if others else np.ones(1)
    return direction * np.sign(direction @ (first - domain.vertices[opposite]))


def conditions(kind, v, value, gradient, size=1.0):
    """Conditions of one kind that a given solution meets. `size` is the domain's unit of length."""
    result = []
    for facet in range(v.domain.dim + 1):
        own = KINDS[facet % 3] if kind == "mixed" else kind

        def flux(*p, n=normal(v.domain, facet)):  # noqa: B008
            return sum(part * component(*p) for part, component in zip(n, gradient, strict=True))

        def rate(*p):
            return (2 + p[0] / size) / size

        if own == "dirichlet":
            result.append(Dirichlet(on=facet) * v == value)
        elif own == "neumann":
            result.append(Neumann(on=facet) * v == flux)
        else:
            robin = Neumann(on=facet) + rate * Dirichlet(on=facet)
            result.append(robin * v == (lambda *p, flux=flux: flux(*p) + rate(*p) * value(*p)))
    return result


def plane_wave_error(domain, kind, size=1.0, **options):
    """Of a screened Poisson equation whose solution is an exponential."""
    v, rates = Unknown(domain), np.array([0.8, -0.5, 0.3])[: domain.dim] / size

    def exact(*p):
        return np.exp(sum(rate * axis for rate, axis in zip(rates, p, strict=True)))

    gradient = [lambda *p, rate=rate: rate * exact(*p) for rate in rates]
    equation = -Laplacian * v + 3 * v / size**2 == (lambda *p: (3 / size**2 - rates @ rates) * exact(*p))
    return sampled_error(solve(equation, *conditions(kind, v, exact, gradient, size), degree=13, **options), exact)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.slow
def test_every_order_of_the_vertices(dim, kind):
    domain = SKEWED[dim]
    for ordered in [domain] if dim == 1 else map(type(domain), permutations(domain.vertices)):
        assert plane_wave_error(ordered, kind) < 1e-11


@pytest.mark.parametrize("method", ["galerkin", "tau"])
@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.slow
def test_tiny_and_huge_cells(dim, kind, size, method):
    vertices = size * SKEWED[dim].vertices
    domain = Interval(*vertices[:, 0]) if dim == 1 else type(SKEWED[dim])(vertices)
    assert plane_wave_error(domain, kind, size, method=method) < 1e-11


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "vertices", [[(0, 0), (1, 0), (0, 1e-4)], [(0, 0), (1, 0), (0.4, 1e-4)], [(0, 0), (0.8, 0.6), (0.40006, 0.29992)]]
)
@pytest.mark.slow
def test_aspect_ratio_of_ten_thousand(vertices, kind):
    for ordered in permutations(vertices):
        assert plane_wave_error(Triangle(ordered), kind) < 1e-11


@pytest.mark.parametrize("method", ["galerkin", "tau"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.slow
def test_variable_anisotropic_complex_coefficients(dim, kind, method):
    v, axes, last = Unknown(SKEWED[dim]), X[:dim], X[dim - 1]
    exact = sp.exp(X[0] / 2 + sp.I * last / 3)
    tensor = sp.Matrix([[3 + last, sp.S(1) / 2, 0], [X[0] / 3, 2, sp.I / 4], [0, sp.S(1) / 5, 2 + X[0]]])[:dim, :dim]
    flux = tensor * sp.Matrix([exact.diff(axis) for axis in axes])
    forcing = (
        -sum(map(sp.diff, flux, axes)) - last * exact.diff(X[0], 2) / 4 + (last * exact).diff(X[0]) + (1 + sp.I) * exact
    )
    rows = [[numeric(entry, dim) for entry in row] for row in tensor.tolist()]
    height = coordinates(v.domain)[-1]
    left = -Divergence * (rows * Gradient) * v - height / 4 * Dx**2 * v + Dx * (height * v) + (1 + 1j) * v
    given = conditions(kind, v, numeric(exact, dim), [numeric(exact.diff(axis), dim) for axis in axes])
    solution = solve(left == numeric(forcing, dim), *given, degree=13, method=None if method == "galerkin" else method)
    assert solution.info.method == method
    assert sampled_error(solution, numeric(exact, dim)) < 1e-11


@pytest.mark.parametrize(("degree", "tol"), [(30, 1e-13), (999, 1e-12)])
@pytest.mark.slow
def test_laplace_with_smooth_data(degree, tol):
    assert sampled_error(solve(Laplacian * u == 0, Dirichlet * u == harmonic, degree=degree), harmonic, 50) < tol


def test_a_complex_operator():
    def wave(x, y):
        return np.exp(1j * (x + y))

    solution = solve((Laplacian + 1 + 2j) * u == (-1 + 2j) * Fun(wave, T), Dirichlet * u == wave)
    assert sampled_error(solution, wave) < 1e-13


def test_a_value_from_approxfun():
    v = Unknown(Interval(-1, 1))
    solution = solve(
        Dx**2 * v == (lambda x: np.exp(1j * x)) * v, Dirichlet(on=0) * v == 1, Dirichlet(on=1) * v == 0, tol=1e-14
    )
    assert solution(0) == pytest.approx(0.3329522068795961 + 0.024616008954634165j, abs=1e-13)


def test_oblique_and_scaled_conditions():
    solution = solve(
        Laplacian * u == 0,
        Dirichlet(on=0) * Dx * u == harmonic,
        Dirichlet(on=1) * (Dy + (1 + x) * Dx / 3) * u == (lambda x, y: (1 + x) * np.exp(x) / 3),
        (2 + x) * (Dirichlet(on=2) * u - harmonic) == 0,
    )
    assert solution.info.method == "galerkin"
    assert sampled_error(solution, harmonic) < 1e-12


def test_data_may_vanish_only_up_to_rounding():
    def exact(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y) * np.sin(np.pi * (x + y))

    solution = solve(Laplacian * u == Laplacian * Fun(exact, T), Dirichlet * u == exact, tol=1e-12)
    assert sampled_error(solution, exact) < 1e-11


def test_a_weighted_space_supplies_its_own_facets():
    v = Unknown(Weighted(JacobiTriangle(0, 1, 0)))
    solution = solve(Laplacian * v == 0, Dirichlet(on=[0, 2]) * v == (lambda x, y: np.exp(x) * np.sin(y)), degree=16)
    assert (solution.space, solution.degree) == (v.space, 16)
    assert sampled_error(solution, lambda x, y: np.exp(x) * np.sin(y)) < 1e-12


@pytest.mark.parametrize("method", ["galerkin", "tau"])
@pytest.mark.parametrize("drift", [0, 2])
@pytest.mark.parametrize(
    ("functional", "value"),
    [
        (Integral, 0.5 * (np.e - np.cos(1) - np.sin(1))),
        (Evaluation((0.1, 0.2)), harmonic(0.1, 0.2)),
        (Evaluation((1, 0)), np.e),
        (Integral * Dirichlet(on=1), np.e - 1),
    ],
)
def test_a_functional_closes_the_null_space(functional, value, drift, method):
    fluxes = conditions("neumann", u, harmonic, [harmonic, lambda x, y: -np.exp(x) * np.sin(y)])
    solution = solve(
        (Laplacian + drift * Dx) * u == drift * Fun(harmonic, T), *fluxes, functional * u == value, method=method
    )
    assert sampled_error(solution, harmonic) < 1e-11
    assert solution.info.tau < 1e-12


@pytest.mark.parametrize("method", [None, "tau"])
@pytest.mark.parametrize("domain", REFERENCE.values(), ids=repr)
def test_neumann_problems_that_have_no_one_solution(domain, method):
    v = Unknown(domain)
    with pytest.raises(SingularProblemError, match="null space"):
        solve(Laplacian * v == 0, Neumann * v == 0, method=method)
    for closing in Integral, Evaluation([0.2] * domain.dim):
        for degree in None, 8:
            with pytest.raises(IllPosedError, match="incompatible"):
                solve(Laplacian * v == 1, Neumann * v == 0, closing * v == 0, method=method, degree=degree)


def test_a_slight_imbalance_is_not_averaged_away():
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(Laplacian * u == x - 1 / 3 + 1e-6, Neumann * u == 0, Integral * u == 0)


def test_a_functional_that_misses_the_null_space():
    with pytest.raises(SingularProblemError):
        solve(Laplacian * u == 0, Neumann * u == 0, Evaluation((0.1, 0.1)) * Dx * u == 0)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([Dirichlet(on=[0, 1]) * u == 0], r"facet 2, at \(1, 0\) - \(0, 1\), has no condition"),
        ([Dirichlet * u == 0, Neumann(on=1) * u == 0], r"facet 1.*too many conditions \(2\)"),
        ([Dirichlet * u == 0, Dirichlet(on=2) * u == 1], "facet 2.*too many"),
        ([Dirichlet(on=0) * u == 0, Neumann(on=[0, 1]) * u == 0], "facet 0.*too many"),
    ],
)
def test_a_facet_with_the_wrong_number_of_conditions(given, cause):
    with pytest.raises(IllPosedError, match=cause):
        solve(Laplacian * u == 1, *given)


@pytest.mark.parametrize("method", ["galerkin", "tau"])
def test_data_that_jumps_at_a_corner(method):
    solution = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y: np.arctan2(y, x)), degree=60, method=method)
    assert solution(0.3, 0.2) == pytest.approx(np.arctan2(0.2, 0.3), abs=2e-3)
    assert solution.info.tau > 1e-3
    assert solution.info.error_estimate > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "degrees"), [(1, (30, 90)), (2, (30, 60)), (3, (24, 32))])
def test_matrices_are_symmetric_with_bounded_rows(dim, degrees):
    v, first = Unknown(SKEWED[dim]), coordinates(SKEWED[dim])[0]
    rest = list(range(1, dim + 1))
    robin = Neumann(on=rest) + (2 + first) * Dirichlet(on=rest)
    equations = [-Divergence * ((2 + first) * Gradient) * v + v == 1, Dirichlet(on=0) * v == 1, robin * v == 1]
    matrices = [galerkin_matrix(equations, degree) for degree in degrees]
    assert all(is_hermitian(matrix) for matrix in matrices)
    assert fullest_row(matrices[1]) <= fullest_row(matrices[0])
