"""Prisms and pyramids, against SymPy."""

from functools import cache
from itertools import product

import numpy as np
import pytest
import sympy as sp
from oracle import X, assert_close, chains, exact, jacobi, values
from test_conformance import OPERATORS

from opspace import (
    Dirichlet,
    DomainError,
    Fun,
    JacobiPrism,
    JacobiPyramid,
    Laplacian,
    OpspaceError,
    Prism,
    Pyramid,
    Unknown,
    conversion_steps,
    solve,
)

x, y, z = X
DEGREE = 3
SPACES = [JacobiPrism(), JacobiPrism(0.5, 1, -0.5, 2, 0.25), JacobiPyramid(), JacobiPyramid(0.5, 1, -0.5, 2, 0.25)]
every_space = pytest.mark.parametrize("space", SPACES, ids=repr)


def basis(space):
    """By the indices of each function, in no particular order."""
    a, b, c, d, e = map(exact, space.parameters)
    if isinstance(space, JacobiPrism):
        across = [
            jacobi(n - k, 2 * k + b + c + 1, a, (1 + y) / 2, (1 - y) / 2) * jacobi(k, c, b, (1 + x) / 2, (-x - y) / 2)
            for n, k in chains(2, DEGREE)
        ]
        return [f * jacobi(m, e, d, (1 + z) / 2, (1 - z) / 2) for f, m in product(across, range(DEGREE + 1))]
    return [
        jacobi(n - k, 2 * k + a + b + c + d + 2, e, (1 + z) / 2, (1 - z) / 2)
        * jacobi(k - q, b, a, (1 + x) / 2, (-x - z) / 2)
        * jacobi(q, d, c, (1 + y) / 2, (-y - z) / 2)
        for n, k, q in chains(3, DEGREE)
    ]


@cache
def ordered_basis(space):
    functions = [sp.Poly(f, *X) for f in basis(space)]
    if isinstance(space, JacobiPrism):
        functions.sort(key=lambda f: max(f.degree(z), f.total_degree() - f.degree(z)))
    return functions


def with_corners(domain):
    """The vertices include those where the usual coordinates are singular."""
    return np.vstack(
        [domain.vertices, np.random.default_rng(0).dirichlet([1] * len(domain.vertices), 6) @ domain.vertices]
    )


def random_function(space):
    coefficients = np.random.default_rng(1).integers(1, 20, space.dimension(DEGREE)) / 8
    expression = sum(exact(c) * f for c, f in zip(coefficients, ordered_basis(space), strict=True))
    return Fun.from_coefficients(space, coefficients), expression.as_expr()


@every_space
def test_the_basis(space):
    points = with_corners(space.domain)
    assert_close(space.tabulate(points, DEGREE), values([f.as_expr() for f in ordered_basis(space)], points), 1e-13)


@pytest.mark.parametrize("orders", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (0, 2, 1), (4, 0, 0)])
@every_space
def test_tabulated_derivatives(space, orders):
    (fun, expression), points = random_function(space), with_corners(space.domain)
    expected = values([sp.diff(expression, *zip(X, orders, strict=True))], points)[:, 0]
    assert_close(space.tabulate(points, DEGREE, orders) @ fun.coefficients, expected)


@pytest.mark.parametrize("name", OPERATORS)
@every_space
def test_operators(space, name):
    operator, symbolic = OPERATORS[name](3, sp.diff)
    (fun, expression), points = random_function(space), with_corners(space.domain)
    expected, bound = values([symbolic(expression)], points)[:, 0], operator.bind(space)
    assert_close(Fun.from_coefficients(bound.range_space, bound.matrix(DEGREE) @ fun.coefficients)(*points.T), expected)
    assert_close((operator * fun)(*points.T), expected)


@pytest.mark.parametrize("degree", [0, 1, 6])
@every_space
def test_transforms_and_conversions(space, degree):
    fun = Fun.from_coefficients(space, np.random.default_rng(2).standard_normal(space.dimension(degree)))
    samples, points = space.itransform(fun.coefficients), with_corners(space.domain)
    assert_close(samples, fun(*space.grid(degree)))
    assert_close(space.transform(samples), fun.coefficients)
    for step in conversion_steps(space):
        assert_close(
            Fun.from_coefficients(step.target, step.matrix(degree) @ fun.coefficients)(*points.T), fun(*points.T)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "limits"),
    [(Prism(), [(x, -1, -y), (y, -1, 1), (z, -1, 1)]), (Pyramid(), [(x, -1, -z), (y, -1, -z), (z, -1, 1)])],
)
def test_approximation_integral_and_norm(domain, limits):
    fun, expression = Fun(lambda x, y, z: np.exp(x - y / 2 + 2 * z), domain), sp.exp(x - y / 2 + 2 * z)
    assert_close(fun(*domain.vertices.T), values([expression], domain.vertices)[:, 0])
    assert_close(fun.integral(), float(sp.integrate(expression, *limits)), 1e-14)
    assert_close(fun.norm() ** 2, float(sp.integrate(expression**2, *limits)), 1e-14)


@pytest.mark.parametrize("domain", [Prism(), Pyramid()])
def test_refusals(domain):
    with pytest.raises(DomainError):
        domain.space.tabulate([(1, 1, 1)], 2)
    with pytest.raises(ValueError):
        type(domain.space)(-1)
    with pytest.raises(OpspaceError, match=type(domain).__name__):
        u = Unknown(domain)
        solve(Laplacian * u == 1, Dirichlet * u == 0)
