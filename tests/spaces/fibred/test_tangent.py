"""Fields along the sphere, against SymPy."""

import numpy as np
import pytest
import sympy as sp
from oracle import X, assert_close, basis, inside, partial, values

from opspace import (
    Curl,
    Divergence,
    Dx,
    Evaluation,
    Fun,
    Gradient,
    Integral,
    Laplacian,
    Multiplication,
    NormalCross,
    OpspaceError,
    Sphere,
    TangentHarmonics,
    Unknown,
    coordinates,
    solve,
)

SPHERE, SPACE, DEGREE = Sphere(), TangentHarmonics(), 3
POINTS, NORMAL = np.vstack([inside(SPHERE), [(0, 0, 1), (0, 0, -1)]]), sp.Matrix(X)
COEFFICIENTS = np.random.default_rng(0).integers(1, 20, SPACE.dimension(DEGREE)) / 8
FIELD = Fun.from_coefficients(SPACE, COEFFICIENTS)


def gradient(f):
    return sp.Matrix([partial(f, axis, SPHERE) for axis in X])


def divergence(field):
    return sum(partial(part, axis, SPHERE) for part, axis in zip(field, X, strict=True))


def potentials():
    harmonics = basis(SPHERE.space, DEGREE)[1:]
    return [
        sp.expand(sum(sp.Rational(c) * f for c, f in zip(COEFFICIENTS[i::2], harmonics, strict=True))) for i in (0, 1)
    ]


@pytest.fixture(scope="module")
def exact():
    potential, stream = potentials()
    return (gradient(potential) + NORMAL.cross(gradient(stream))).expand()


@pytest.mark.slow
def test_values_and_transforms(exact):
    expected = values(exact, POINTS)
    assert SPACE.dimension(DEGREE) == 2 * (DEGREE + 1) ** 2 - 2
    assert_close(FIELD(*POINTS.T).T, expected)
    assert_close(np.einsum("pic,i->pc", SPACE.tabulate(POINTS, DEGREE), COEFFICIENTS), expected)
    assert_close([part(*POINTS.T) for part in FIELD], expected.T)
    assert_close(Evaluation(POINTS[0]) * FIELD, expected[0])
    assert_close(SPACE.transform(SPACE.itransform(COEFFICIENTS)), COEFFICIENTS)
    assert_close(Fun([sp.lambdify(X, part) for part in exact], SPACE).coefficients, COEFFICIENTS)


@pytest.mark.parametrize(
    ("operator", "symbolic", "blocks"),
    [
        (Divergence, lambda u: [divergence(u)], (0, 0)),
        (Curl, lambda u: [-divergence(NORMAL.cross(u))], (0, 0)),
        (NormalCross, NORMAL.cross, (0, 0)),
        (Gradient * Divergence, lambda u: gradient(divergence(u)), (0, 0)),
        (Laplacian, lambda u: gradient(divergence(u)) - NORMAL.cross(gradient(divergence(NORMAL.cross(u)))), (0, 0)),
        *((Multiplication(lambda *p, i=i: p[i]), lambda u, i=i: X[i] * u, (1, 1)) for i in range(3)),
        (Multiplication(lambda x, y, z: 1j * x**3 * y + z), lambda u: (sp.I * X[0] ** 3 * X[1] + X[2]) * u, (4, 4)),
        (Dx, lambda u: [partial(part, X[0], SPHERE) for part in u], None),
    ],
)
@pytest.mark.slow
def test_operators(operator, symbolic, blocks, exact):
    expected, bound = values(symbolic(exact), POINTS).squeeze(), operator.bind(SPACE)
    matrix = bound.matrix(DEGREE)
    for image in operator * FIELD, Fun.from_coefficients(bound.range_space, matrix @ COEFFICIENTS):
        assert_close(image(*POINTS.T).T, expected)
    assert blocks in (None, bound.matrix(8).block_bandwidths)


def test_coordinates_keep_a_bounded_number_of_entries():
    for coordinate, most in zip(coordinates(SPHERE), (6, 6, 3), strict=True):
        assert np.diff(Multiplication(coordinate).bind(SPACE).matrix(60).tocsc().indptr).max() == most


def test_solid_rotation():
    x, y, z = coordinates(SPHERE)
    spin = Fun((-y, x, 0), SPACE)
    assert spin.degree == 1
    assert spin.norm() ** 2 == pytest.approx(8 * np.pi / 3)
    assert_close(Integral * (y * spin), [-4 * np.pi / 3, 0, 0])
    assert_close((spin + Fun((x, y, z), SPHERE))(0.6, 0, 0.8), [0.6, 0.6, 0.8])
    assert (Curl * Fun((-y, x, 0), SPHERE) - 2 * z).norm() < 1e-14
    u = Unknown(SPACE)
    assert (solve(u - Laplacian * u == 3 * spin) - spin).norm() < 1e-14


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Fun(coordinates(SPHERE), SPACE), "not tangent"),
        (lambda: Curl * Fun(coordinates(SPHERE), SPHERE), "no finite expansion"),
        (lambda: Fun(1, SPACE), "three components"),
        (lambda: Fun((0, 0), SPACE), "three Cartesian"),
        (lambda: Curl * Fun(1, SPHERE), "field along Sphere"),
        (lambda: Gradient * FIELD, "scalar functions"),
        (lambda: FIELD + 1, "do not mix"),
        (lambda: Unknown(SPACE) ** 2, "nonlinear"),
        (lambda: solve(Divergence * Unknown(SPACE) == 0), "vector one"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(OpspaceError, match=cause):
        make()
