"""The bases written out in SymPy from their definitions, with no help from the library."""

from functools import cache
from itertools import product

import curved_oracle
import mpmath
import numpy as np
import sympy as sp
from scipy import sparse

from opspace import (
    DirichletInterval,
    DirichletTetrahedron,
    DirichletTriangle,
    Interval,
    Problem,
    Tetrahedron,
    Triangle,
)

X = sp.symbols("x y z", real=True)

REFERENCE = {1: Interval(), 2: Triangle(), 3: Tetrahedron()}
SKEWED = {
    1: Interval(-0.5, 1.5),
    2: Triangle([(0.25, -0.5), (-0.25, 1), (1.5, 0.25)]),
    3: Tetrahedron([(0, 0.25, 0), (1, 0, 0.25), (0.5, 1.25, 0), (0.25, 0.5, -1)]),
}


def exact(number):
    return sp.Rational(number).limit_denominator(10**6)


def chains(dim, degree):
    return [k for k in product(range(degree + 1), repeat=dim) if sorted(k, reverse=True) == list(k)]


def barycentric(domain):
    origin, *others = (sp.Matrix([exact(value) for value in vertex]) for vertex in domain.vertices)
    leading = sp.Matrix.hstack(*(vertex - origin for vertex in others)).solve(sp.Matrix(X[: domain.dim]) - origin)
    return [*leading, 1 - sum(leading)]


def jacobi(m, alpha, beta, part, rest):
    """(part + rest)^m times the Jacobi polynomial on [0, 1] at part / (part + rest), by DLMF 18.5.8."""
    if m == 1 and alpha == beta == -1:  # the sum is zero, and Jia, Li and Zhang's (2.6) takes its place
        return part - rest
    return sum(
        sp.ff(m + alpha, m - s)
        / sp.factorial(m - s)
        * sp.ff(m + beta, s)
        / sp.factorial(s)
        * (-rest) ** s
        * part ** (m - s)
        for s in range(m + 1)
    )


def simplex_jacobi(chain, parameters, parts, factor=jacobi):
    k, dim, result = (*chain, 0), len(chain), sp.Integer(1)
    for i in range(dim):
        alpha = 2 * k[i + 1] + sum(parameters[i + 1 :]) + dim - 1 - i
        result *= factor(k[i] - k[i + 1], sp.S(alpha), sp.S(parameters[i]), parts[i], sum(parts[i + 1 :]))
    return result


def paper_q(flags, n, k, parts):
    """Appendix B of Olver, Townsend and Vasil."""
    x, y, z = parts

    def p(n, k, *parameters):
        return simplex_jacobi((n, k), parameters, parts)

    def line(n, alpha, beta):
        return jacobi(n, sp.S(alpha), sp.S(beta), x, 1 - x)

    if n == 0 or flags == (0, 0, 0):
        return p(n, k, 0, 0, 0)
    if flags == (1, 0, 0):
        return p(n, n, 0, 0, 0) if k == n else x * p(n - 1, k, 1, 0, 0)
    side = y if flags[1] else z
    if flags in [(0, 1, 0), (0, 0, 1)]:
        return line(n, 0, 0) if k == 0 else side * p(n - 1, k - 1, *flags)
    if flags in [(1, 1, 0), (1, 0, 1)]:
        if k == 0:
            return x * line(n - 1, 0, 1)
        return side * p(n - 1, n - 1, 0, *flags[1:]) if k == n else x * side * p(n - 2, k - 1, *flags)
    if flags == (0, 1, 1):
        return (1 - x - 2 * k * y) * line(n - 1, 1, 0) if k <= 1 else y * z * p(n - 2, k - 2, *flags)
    if n == 1:
        return 1 - x - 2 * y if k else 1 - 2 * x
    if k <= 1:
        return x * (1 - x - 2 * k * y) * line(n - 2, 1, 1)
    return y * z * p(n - 2, n - 2, 0, 1, 1) if k == n else x * y * z * p(n - 3, k - 2, *flags)


def completed(m, alpha, beta, part, rest):
    """The same as `jacobi`, where a parameter of -1 makes all but the first one or two vanish at that end."""
    if m == 0:
        return 1
    if alpha == beta == -1:
        return rest - part if m == 1 else part * rest * jacobi(m - 2, sp.S(1), sp.S(1), part, rest)
    if beta == -1:
        return part * jacobi(m - 1, alpha, sp.S(1), part, rest)
    return rest * jacobi(m - 1, sp.S(1), beta, part, rest) if alpha == -1 else jacobi(m, alpha, beta, part, rest)


def tetrahedron_mode(flags, chain, parts):
    """Where the inner factor of a product function is linear, a mode has one barycentric coordinate instead."""
    parameters = [-flag for flag in flags]
    for start in range(3):
        if all(flags[start:]) and chain[start] <= 1 and (chain[start - 1] if start else chain[0]) > 0:
            ones = sum(chain[start:])
            linear = simplex_jacobi((*chain[:start], *[1] * (3 - start)), parameters, parts, completed)
            return sp.cancel(linear / (parts[3] - parts[2])) * parts[start + ones - 1 if ones else 3]
    return simplex_jacobi(chain, parameters, parts, completed)


@cache
def basis(space, degree):
    if is_curved(space.domain):
        return curved_oracle.basis(space, degree)
    parts, indices = barycentric(space.domain), chains(space.domain.dim, degree)
    if isinstance(space, DirichletTriangle):
        return [paper_q(tuple(map(int, space.flags)), *chain, parts) for chain in indices]
    if isinstance(space, DirichletTetrahedron):
        return [tetrahedron_mode(tuple(map(int, space.flags)), chain, parts) for chain in indices]
    if isinstance(space, DirichletInterval):
        return [simplex_jacobi(chain, [-int(flag) for flag in space.flags], parts, completed) for chain in indices]
    parameters = [exact(value) for value in space.parameters]
    weight = sp.prod(part**a for part, a, flag in zip(parts, parameters, space.weighted, strict=True) if flag)
    return [weight * simplex_jacobi(chain, parameters, parts) for chain in indices]


def numeric(expression, dim):
    return sp.lambdify(X[:dim], expression, "numpy", docstring_limit=0)


def values(expressions, points):
    """One row for each point, and one column for each expression, computed in 30 digits."""
    function = sp.lambdify(X[: points.shape[1]], list(expressions), "mpmath", docstring_limit=0)
    with mpmath.workdps(30):
        table = np.array([[complex(value) for value in function(*map(mpmath.mpf, point))] for point in points])
    return table if table.imag.any() else table.real


def is_curved(domain):
    return isinstance(domain, curved_oracle.CURVED)


def inside(domain, count=6, seed=0):
    if is_curved(domain):
        return curved_oracle.mapped(domain, *np.random.default_rng(seed).beta(2, 2, (2, count)))[0]
    return np.random.default_rng(seed).dirichlet([2] * (domain.dim + 1), count) @ domain.vertices


def on_facet(domain, facet, count=4):
    corners = np.delete(domain.vertices, (facet + 1) % (domain.dim + 1), axis=0)
    return np.random.default_rng(facet).dirichlet([2] * domain.dim, count) @ corners


def outward_normal(domain, facet):
    inward = np.array([float(barycentric(domain)[facet].diff(x)) for x in X[: domain.dim]])
    return -inward / np.linalg.norm(inward)


def partial(expression, axis, domain):
    """A component of the gradient; on a circle or sphere, of its part along that."""
    radial = sum(x * expression.diff(x) for x in X) if domain.dim < domain.ambient_dim else 0
    return expression.diff(axis) - axis * radial


def laplacian(expression, dim_or_domain):
    domain = REFERENCE.get(dim_or_domain, dim_or_domain)
    return sum(partial(partial(sp.S(expression), x, domain), x, domain) for x in X[: domain.ambient_dim])


def assert_close(actual, expected, tol=1e-12):
    """Relative to the largest expected value."""
    scale = np.abs(expected).max() or 1.0
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * scale)


def fullest_row(matrix):
    """The most entries in a row, not counting those that are the rounding of a cancellation."""
    entries = abs(matrix.tocsr())
    largest = np.repeat(entries.max(axis=1).toarray().ravel(), np.diff(entries.indptr))
    return np.bincount(entries.tocoo().row[entries.data > 1e-13 * largest]).max()


def sampled_error(fun, function, count=200):
    """The largest error at the vertices and at random points, relative to the largest value."""
    points = np.vstack([fun.domain.vertices, inside(fun.domain, count)])
    expected = function(*points.T)
    return np.abs(fun(*points.T) - expected).max() / np.abs(expected).max()


def galerkin_matrix(equations, degree):
    matrix = Problem(*equations).assemble(degree=degree, method="galerkin").matrix
    scales = np.abs(matrix.diagonal()) ** -0.5
    return sparse.csc_array(scales[:, None] * matrix * scales)
