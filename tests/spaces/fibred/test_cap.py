"""The cap's family with two parameters, against Snowball's (47) in mpmath, and against SymPy's derivatives."""

import pickle
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from oracle import X, assert_close, inside, partial, values
from scipy.special import roots_jacobi

import opspace as op
from opspace import Conversion, Dirichlet, Dx, Dy, Dz, Fun, JacobiCap, Laplacian, SphericalCap, Weighted

ALPHA = 0.25
CAP = SphericalCap(ALPHA)
POINTS = np.vstack([inside(CAP), [(1, 0, 0), (0.6, 0.8, 0), (0.6, -0.8, 0), (ALPHA, 0, -(15**0.5) / 4)]])
PAIRS = [(0, 0), (1, 0.5), (0.5, -0.75), (-0.25, 2.25), (1, -0.5), (0, -0.5 + 1e-9), (2, 12)]
x, y, z = X


def cap(a, b):
    return JacobiCap(a, domain=CAP, b=b)


def orthonormal(moment, n, t):
    """The polynomial of degree n with these moments, at t."""
    gram = mp.matrix([[moment(i + j) for j in range(n + 1)] for i in range(n + 1)])
    return mp.polyval(list(mp.inverse(mp.cholesky(gram))[n, :])[::-1], t)


@cache
def axial_moment(a, c, n):
    """Of (x - alpha)^n, for (x - alpha)^a (1 - x^2)^c: Euler's integral."""
    width, gap = 1 - mp.mpf(ALPHA), 1 + mp.mpf(ALPHA)
    series = mp.hyp2f1(-c, a + n + 1, a + n + c + 2, -width / gap)
    return width ** (a + n + c + 1) * gap**c * mp.beta(a + n + 1, c + 1) * series


def on_slice(a, b, n, k, x, y):
    """H_(n,k), whose square has the integral one for (x - alpha)^a (1 - x^2 - y^2)^b."""
    rho = mp.sqrt(1 - x * x)
    across = orthonormal(lambda i: 0 if i % 2 else mp.beta((i + 1) / 2, b + 1), k, y / rho if rho else 0)
    return orthonormal(lambda i: axial_moment(a, b + k + 0.5, i), n - k, x - ALPHA) * rho**k * across


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_values_are_those_of_the_disk_slice(a, b):
    def row(a, b, x, y, z):
        functions = [
            z * on_slice(a, b + 1, n - 1, j // 2 - 1, x, y) if j and j % 2 == 0 else on_slice(a, b, n, -(-j // 2), x, y)
            for n in range(4)
            for j in range(2 * n + 1)
        ]
        return [float(each / functions[0]) for each in functions]

    with mp.workdps(40):
        expected = [row(*map(mp.mpf, (a, b, *point))) for point in POINTS[-6:]]
    assert_close(cap(a, b).tabulate(POINTS[-6:], 3), expected, 1e-13)


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_orthogonality(a, b):
    """The rule is SciPy's, with the factor (1 + x)^(b + 1/2) left in the integrand."""
    (u, along), (t, around) = roots_jacobi(50, b + 0.5, a), roots_jacobi(12, b, b)
    x = ALPHA + (1 - ALPHA) * (1 + u[:, None]) / 2
    across = np.sqrt(1 - x**2) * np.array([np.r_[t, t], np.r_[np.sqrt(1 - t**2), -np.sqrt(1 - t**2)]])[:, None]
    weights = (along[:, None] * (1 + x) ** (b + 0.5) * np.r_[around, around]).ravel()
    table = cap(a, b).tabulate(np.stack(np.broadcast_arrays(x, *across), axis=-1).reshape(-1, 3), 10)
    assert_close(table.T * weights @ table / weights.sum(), np.eye(121))


SPACES = [*(cap(*pair) for pair in PAIRS), Weighted(cap(1, 0)), Weighted(cap(2, -0.75))]
POLYNOMIAL = sp.expand((x - sp.Rational(1, 4)) ** 2 * ((1 + x - 2 * y + 3 * z) ** 4 + y * z**3) / 50)


def exact(expression):
    return values([sp.expand(expression)], POINTS)[:, 0]


def along(expression, axis):
    return partial(sp.Poly(expression, *X), axis, CAP).as_expr()


@cache
def images():
    pairs = [
        *((operator, along(POLYNOMIAL, axis)) for operator, axis in zip((Dx, Dy, Dz), X, strict=True)),
        (Laplacian, sum(along(along(POLYNOMIAL, axis), axis) for axis in X)),
        *(
            (op.Multiplication(sp.lambdify(X, factor)), factor * POLYNOMIAL)
            for factor in (x, y, z, x * y * z - z**2, (1 + y / 2 - z / 3) ** 5)
        ),
    ]
    return [(operator, exact(image)) for operator, image in pairs]


@pytest.mark.slow
@pytest.mark.parametrize("space", [space for space in SPACES if space.b < 12], ids=repr)
def test_operators(space):
    f = Fun(sp.lambdify(X, POLYNOMIAL), space)
    for operator, expected in images():
        bound = operator.bind(space)
        by_matrix = Fun.from_coefficients(bound.range_space, bound.matrix(f.degree) @ f.coefficients)
        assert_close(by_matrix(*POINTS.T), expected, 1e-11)
        assert_close((operator * f)(*POINTS.T), expected, 1e-11)
    plain = Fun(sp.lambdify(X, POLYNOMIAL), CAP)
    assert_close([f.integral(), f.norm()], [plain.integral(), plain.norm()])
    assert_close(space.tabulate(POINTS, f.degree, (0, 0, 1)) @ f.coefficients, images()[2][1], 1e-11)


@pytest.mark.parametrize("degree", [0, 1, 2, 3, 40])
@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_transforms_and_steps(space, degree):
    coefficients = np.random.default_rng(0).standard_normal(space.dimension(degree))
    assert_close(space.transform(space.itransform(coefficients)), coefficients)
    table = space.tabulate(POINTS, degree)
    for step in op.conversion_steps(space):
        matrix = step.matrix(degree)
        assert_close(step.target.tabulate(POINTS, matrix.rows.degree) @ matrix, table)


@pytest.mark.parametrize("degree", [0, 1, 2, 12])
def test_the_laplacian_is_banded_and_right_in_every_column(degree):
    bound = Laplacian.bind(cap(0, 0))
    f = Fun.from_coefficients(cap(0, 0), np.random.default_rng(1).standard_normal((degree + 1) ** 2))
    image = Fun.from_coefficients(bound.range_space, bound.matrix(degree) @ f.coefficients)
    assert_close(image(*POINTS.T) + 1, (Laplacian * Fun(f, CAP.space))(*POINTS.T) + 1, 1e-11)
    assert bound.matrix(20).block_bandwidths == bound.matrix(30).block_bandwidths


def test_conversions_between_any_two():
    f = Fun(lambda x, y, z: np.exp(x - y + 2 * z), cap(0, 0))
    for target in CAP.space, cap(1, 2), cap(0.5, -0.75):
        assert_close(Fun(f, target)(*POINTS.T), np.exp(POINTS @ [1, -1, 2]))
        assert_close((f + Fun(f, target) * f)(*POINTS.T), f(*POINTS.T) + f(*POINTS.T) ** 2, 1e-11)
    assert Conversion(CAP.space, cap(0, 0.5)).bind(CAP.space).matrix(9).block_bandwidths == (0, 2)
    with pytest.raises(op.NotBandedError, match="fraction"):
        Conversion(CAP.space, cap(0, 0)).bind(CAP.space).matrix(3)


def test_the_boundary_and_a_fractional_weight():
    f, edge = Fun(lambda x, y, z: x * z + y, cap(1, 0)), POINTS[-1]
    assert_close((Dirichlet * f)(*edge), ALPHA * edge[2])
    assert_close((op.Neumann * f)(*edge), (op.Neumann * Fun(f, CAP.space))(*edge))
    root = Fun.from_coefficients(Weighted(cap(0.5, 1)), [1])
    assert_close([root.integral(), root.norm() ** 2], [4 * np.pi / 3 * 0.75**1.5, np.pi * 0.75**2])


@pytest.mark.parametrize("space", [cap(1, 0), cap(0, 0.5), Weighted(cap(1, 0.5))], ids=repr)
def test_as_an_unknown(space):
    u, source = op.Unknown(space), Fun(lambda x, y, z: y * z * (x - ALPHA), CAP)
    solution = op.solve(Laplacian * u == Laplacian * source, Dirichlet * u == 0)
    assert_close(solution(*POINTS.T), source(*POINTS.T))


@pytest.mark.parametrize("space", [cap(1, 0.1), Weighted(cap(2, -0.75)), cap(1, -0.5)], ids=repr)
def test_saving_and_printing(space, tmp_path):
    f = Fun.from_coefficients(space, np.arange(9.0))
    f.save(tmp_path / "f.npz")
    for copy in op.load(tmp_path / "f.npz"), pickle.loads(pickle.dumps(f)):
        assert copy.space == space == eval(repr(space), vars(op))
        assert_close(copy(*POINTS.T), f(*POINTS.T), 1e-15)


def test_the_default_is_the_plain_measure():
    assert cap(1, -0.5) == JacobiCap(1, CAP) != cap(1, 0)
    assert repr(cap(1, -0.5)) == "JacobiCap(1, domain=SphericalCap(0.25))"


@pytest.mark.parametrize(("b", "cause"), [(-1, "exceed -1"), (41, "up to 40"), (np.nan, "b"), ("1", "b"), (1j, "b")])
def test_bad_parameters(b, cause):
    with pytest.raises(op.OpspaceError, match=cause):
        cap(0, b)
