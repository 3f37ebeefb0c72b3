"""Every space, and every operator on it, against SymPy."""

from functools import cache, reduce
from itertools import product

import curved_oracle
import numpy as np
import pytest
import sympy as sp
from oracle import (
    SKEWED,
    X,
    assert_close,
    barycentric,
    basis,
    inside,
    is_curved,
    on_facet,
    outward_normal,
    partial,
    values,
)

from opspace import (
    Arc,
    Derivative,
    Dirichlet,
    DirichletInterval,
    DirichletTetrahedron,
    DirichletTriangle,
    Disk,
    DiskSlice,
    Divergence,
    Dx,
    Evaluation,
    Fun,
    Gradient,
    Identity,
    Integral,
    JacobiArc,
    JacobiCap,
    JacobiDisk,
    JacobiDiskSlice,
    JacobiInterval,
    JacobiTetrahedron,
    JacobiTrapezium,
    JacobiTriangle,
    Laplacian,
    Multiplication,
    Neumann,
    Sphere,
    SphericalCap,
    Trapezium,
    Weighted,
    conversion_steps,
)

JACOBI = [
    JacobiInterval(),
    JacobiInterval(-0.5, -0.5),
    JacobiInterval(2.25, 0.5, domain=SKEWED[1]),
    JacobiTriangle(),
    JacobiTriangle(0, 0.5, -0.5),
    JacobiTriangle(1.5, -0.25, -0.75, domain=SKEWED[2]),
    JacobiTetrahedron(),
    JacobiTetrahedron(0.5, 2, -0.5, -0.5, domain=SKEWED[3]),
    JacobiInterval(-1, -1, domain=SKEWED[1]),
    JacobiInterval(0.5, -1),
    JacobiTriangle(-1, -1, -1),
    JacobiTriangle(-0.5, -1, -1, domain=SKEWED[2]),
    JacobiTetrahedron(-1, -1, -1, -1, domain=SKEWED[3]),
    JacobiTetrahedron(-1, 1.5, -1, -0.5),
]
WEIGHTED = [
    Weighted(JacobiInterval(1, 2, domain=SKEWED[1])),
    Weighted(JacobiTriangle(1, 1, 1)),
    Weighted(JacobiTriangle(2, 0, 1, domain=SKEWED[2])),
    Weighted(JacobiTriangle(1, 2, 0.5), on=[1]),
    Weighted(JacobiTetrahedron(1, 1, 1, 1, domain=SKEWED[3])),
    Weighted(JacobiTetrahedron(0, 1, 1, 1), on=[1, 3]),
]
FRACTIONAL = [
    Weighted(JacobiInterval(2.5, 0)),
    Weighted(JacobiTriangle(2.5, 3.25, 2.5, domain=SKEWED[2])),
    Weighted(JacobiDisk(2.5)),
]
DIRICHLET = [
    *(DirichletInterval(*flags, domain=SKEWED[1]) for flags in product((0, 1), repeat=2)),
    *(DirichletTriangle(*flags) for flags in product((0, 1), repeat=3)),
    *(DirichletTetrahedron(*flags) for flags in product((0, 1), repeat=4)),
    DirichletTriangle(1, 1, 1, domain=SKEWED[2]),
    DirichletTetrahedron(1, 1, 1, 1, domain=SKEWED[3]),
]
SLICE = DiskSlice(0.25, 0.75)
CURVED = [
    SLICE.space,
    JacobiDiskSlice(0.5, -0.25, 1.25, domain=DiskSlice(-0.75, 0.5)),
    Weighted(JacobiDiskSlice(1, 1, 1, domain=SLICE)),
    Weighted(JacobiDiskSlice(2, 1, 0.5, domain=SLICE), on=[0]),
    DiskSlice(0, 1).space,
    Weighted(JacobiDiskSlice(0.5, 1, domain=DiskSlice(-1, 0.25)), on=[1]),
    Disk().space,
    Weighted(JacobiDisk(2)),
    Trapezium(0).space,
    JacobiTrapezium(0.5, 0, -0.5, -0.5, domain=Trapezium(0.75)),
    Weighted(JacobiTrapezium(1, 1, 1, 1, domain=Trapezium(-0.5))),
    Weighted(JacobiTrapezium(1, 0.5, 2, 1, domain=Trapezium(0.5)), on=[2]),
    Arc(0.25).space,
    Arc(-1).space,
    Weighted(JacobiArc(1, domain=Arc(-0.5))),
    JacobiCap(0.5, domain=SphericalCap(0.25)),
    Weighted(JacobiCap(1, domain=SphericalCap(-0.5))),
    Sphere().space,
]
POLYNOMIAL = JACOBI + WEIGHTED + DIRICHLET + CURVED
SPACES = POLYNOMIAL + FRACTIONAL
DEGREE = 4


def on_each(spaces):
    """The quick tests take the last space of each family, on each kind of domain."""
    last = {(type(space), type(space.domain)): space for space in spaces}
    cases = [pytest.param(space, marks=[pytest.mark.slow] * (space not in last.values())) for space in spaces]
    return pytest.mark.parametrize("space", cases, ids=repr)


x = X[0]
# From the dimension, and the derivative d(f, axis): an operator, and what it does to an expression.
OPERATORS = {
    "identity": lambda dim, d: (Identity, lambda f: f),
    "dx": lambda dim, d: (Dx, lambda f: d(f, x)),
    "mixed": lambda dim, d: (Derivative((1,) * dim), lambda f: reduce(d, X[:dim][::-1], f)),
    "laplacian": lambda dim, d: (Laplacian, lambda f: sum(d(d(f, axis), axis) for axis in X[:dim])),
    "multiplication": lambda dim, d: (
        Multiplication(lambda *p: 1j + p[0] * p[-1] ** 2),
        lambda f: (sp.I + x * X[dim - 1] ** 2) * f,
    ),
    "wide multiplication": lambda dim, d: (
        Multiplication(lambda *p: (1 + sum(p) / 2) ** 5),
        lambda f: (1 + sum(X[:dim]) / 2) ** 5 * f,
    ),
    "divergence form": lambda dim, d: (
        Divergence * ((lambda *p: 2 + p[-1]) * Gradient),
        lambda f: sum(d((2 + X[dim - 1]) * d(f, axis), axis) for axis in X[:dim]),
    ),
    "sum": lambda dim, d: (3 - Dx**2 / 2 + Dx, lambda f: 3 * f - d(d(f, x), x) / 2 + d(f, x)),
}
COSTLY = "mixed", "wide multiplication", "divergence form", "sum"


def derivative_on(domain):
    """Polynomials are kept multiplied out, or those along a surface would swell."""
    if domain.dim == domain.ambient_dim:
        return sp.diff
    return lambda f, axis: partial(sp.Poly(f, *X), axis, domain).as_expr()


def random_coefficients(space, degree=DEGREE):
    return np.random.default_rng(degree).integers(1, 20, space.dimension(degree)) / 8.0


@cache
def random_function(space):
    """A Fun with every coefficient non-zero, and the same function in SymPy."""
    coefficients = random_coefficients(space)
    functions, ring = basis(space, DEGREE), sp.QQ[X[: space.domain.ambient_dim]]
    weight = functions[0] if space in FRACTIONAL else 1
    polynomial = sum(ring.from_sympy(sp.Rational(c) * f / weight) for c, f in zip(coefficients, functions, strict=True))
    return Fun.from_coefficients(space, coefficients), weight * ring.to_sympy(polynomial)


def integral(expression, domain):
    """Of a polynomial, by Dirichlet's formula on the reference simplex."""
    if is_curved(domain):
        return curved_oracle.integral(expression, domain)
    dim, (origin, *others) = domain.dim, [[sp.Rational(value) for value in vertex] for vertex in domain.vertices]
    ring, *t = sp.ring(f"t:{dim}", sp.QQ)
    point = [
        start + sum((v[axis] - start) * s for v, s in zip(others, t, strict=True)) for axis, start in enumerate(origin)
    ]
    mapped = sum(
        (
            value * sp.prod([p**n for p, n in zip(point, powers, strict=True)], ring.one)
            for powers, value in sp.Poly(expression, *X[:dim]).terms()
        ),
        ring.zero,
    )
    total = sum(
        sp.S(value) * sp.prod(map(sp.factorial, powers)) / sp.factorial(sum(powers) + dim)
        for powers, value in mapped.terms()
    )
    return float(total * abs(sp.Matrix([[a - b for a, b in zip(v, origin, strict=True)] for v in others]).det()))


@on_each(SPACES)
def test_basis_and_evaluation(space):
    corners = curved_oracle.corners(space.domain) if is_curved(space.domain) else space.domain.vertices
    points = np.vstack([inside(space.domain), *([] if space in FRACTIONAL else [corners])])
    expected = values(basis(space, DEGREE), points)
    assert_close(space.tabulate(points, DEGREE), expected, 1e-13)
    coefficients = random_coefficients(space) * (1 - 2j)
    assert_close(Fun.from_coefficients(space, coefficients)(*points.T), expected @ coefficients, 1e-13)


@on_each(SPACES)
def test_tabulated_derivatives(space):
    fun, expression = random_function(space)
    domain, points = space.domain, inside(space.domain)
    orders = (
        (2,) if domain.ambient_dim == 1 else (int(domain.dim == domain.ambient_dim), *[0] * (domain.ambient_dim - 2), 1)
    )
    axes = [axis for axis, order in zip(X, orders, strict=False) for _ in range(order)]
    expected = values([reduce(derivative_on(domain), axes, expression)], points)[:, 0]
    assert_close(space.tabulate(points, DEGREE, derivative=orders) @ fun.coefficients, expected)


@pytest.mark.parametrize("degree", [0, 1, 2, DEGREE])
@on_each(SPACES)
def test_transforms(space, degree):
    coefficients, grid = random_coefficients(space, degree), space.grid(degree)
    points = np.stack([axis.ravel() for axis in np.broadcast_arrays(*grid)], axis=1)
    samples = space.itransform(coefficients)
    assert {axis.shape for axis in grid} == {samples.shape}
    assert_close(samples.ravel(), space.tabulate(points, degree) @ coefficients, 1e-13)
    assert_close(space.transform(samples), coefficients)


@on_each(SPACES)
def test_conversion_steps_keep_the_function(space):
    points = inside(space.domain)
    for step in conversion_steps(space):
        matrix = step.matrix(DEGREE)
        assert_close(step.target.tabulate(points, matrix.rows.degree) @ matrix, space.tabulate(points, DEGREE), 1e-13)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in COSTLY)) for name in OPERATORS]
)
@on_each(SPACES)
def test_operators(space, name):
    operator, symbolic = OPERATORS[name](space.domain.ambient_dim, derivative_on(space.domain))
    (fun, expression), points = random_function(space), inside(space.domain)
    expected = values([symbolic(expression)], points)[:, 0]
    bound = operator.bind(space)
    by_matrix = Fun.from_coefficients(bound.range_space, bound.matrix(DEGREE) @ fun.coefficients)
    assert_close(by_matrix(*points.T), expected)
    assert_close((operator * fun)(*points.T), expected)


@on_each(SPACES)
def test_gradient_and_evaluation(space):
    (fun, expression), points = random_function(space), inside(space.domain)
    expected = values([partial(expression, axis, space.domain) for axis in X[: space.domain.ambient_dim]], points).T
    bound = Gradient.bind(space)
    assert_close((Gradient * fun)(*points.T), expected)
    assert_close(Fun.from_coefficients(bound.range_space, bound.matrix(DEGREE) @ fun.coefficients)(*points.T), expected)
    assert_close(Evaluation(points[0]) * Gradient * fun, expected[:, 0])
    assert_close((Evaluation(points[0]) * Dx).bind(space).matrix(DEGREE) @ fun.coefficients, expected[0, :1])


@on_each(POLYNOMIAL)
def test_integral_and_norm(space):
    fun, expression = random_function(space)
    expected = integral(expression, space.domain)
    assert_close(
        [fun.integral(), Integral * fun, *(Integral.bind(space).matrix(DEGREE) @ fun.coefficients)], [expected] * 3
    )
    if space.domain.dim < 3 or space in JACOBI:
        assert_close(fun.norm() ** 2, integral(expression**2, space.domain))


def test_integral_and_norm_with_a_fractional_weight():
    fun = Fun.from_coefficients(Weighted(JacobiInterval(0.5, 1.5)), [1, 2, 3])
    expression = sum(c * f for c, f in zip([1, 2, 3], basis(fun.space, 2), strict=True))
    assert_close(fun.integral(), float(sp.Integral(expression, (x, 0, 1)).evalf(20)))
    assert_close(fun.norm() ** 2, float(sp.integrate(sp.expand(expression**2), (x, 0, 1))))


@on_each([space for space in CURVED if space.parameters])
def test_restriction_and_normal_derivative_on_curves(space):
    (fun, expression), domain = random_function(space), space.domain
    for facet in range(len(space.parameters)):
        points, normals = curved_oracle.on_facet(domain, facet)
        jets = values([expression, *(expression.diff(axis) for axis in X[: domain.ambient_dim])], points)
        for operator, expected in (Dirichlet, jets[:, 0]), (Neumann, (jets[:, 1:] * normals).sum(axis=1)):
            for image in operator * fun, operator(on=facet) * fun:
                np.testing.assert_allclose(image(*points.T), expected, rtol=1e-11, atol=1e-10 * fun.norm())


@on_each(JACOBI + WEIGHTED + DIRICHLET)
def test_restriction_and_normal_derivative(space):
    (fun, expression), domain = random_function(space), space.domain
    scale = np.abs(fun(*inside(domain).T)).max()
    for operator in Dirichlet, Neumann:
        bound = operator.bind(space)
        images = [operator * fun, Fun.from_coefficients(bound.range_space, bound.matrix(DEGREE) @ fun.coefficients)]
        for facet in range(domain.dim + 1):
            points = on_facet(domain, facet)
            jets = values([expression, *(expression.diff(axis) for axis in X[: domain.dim])], points)
            expected = jets[:, 0] if operator is Dirichlet else jets[:, 1:] @ outward_normal(domain, facet)
            for image in *images, operator(on=facet) * fun:
                np.testing.assert_allclose(image(*points.T), expected, rtol=1e-11, atol=1e-10 * scale)


def test_tetrahedron_has_vertex_edge_face_and_interior_modes():
    space, degree = DirichletTetrahedron(1, 1, 1, 1), 6
    on_faces = np.array(
        [np.abs(space.tabulate(on_facet(space.domain, j), degree)).max(axis=0) > 1e-13 for j in range(4)]
    )
    # The constant is on all four faces; then come vertices, edges, faces and the interior.
    assert np.bincount(on_faces.sum(axis=0)).tolist() == [10, 4 * 10, 6 * 5, 3, 1]
    points = inside(space.domain)
    assert_close(space.tabulate(points, 1)[:, 1:], values(barycentric(space.domain)[:3], points))
