import numpy as np
import pytest
from oracle import REFERENCE, SKEWED, assert_close, fullest_row, inside, sampled_error

from opspace import (
    Conversion,
    Derivative,
    Dirichlet,
    DirichletTetrahedron,
    DirichletTriangle,
    Divergence,
    Dx,
    Dy,
    Dz,
    Evaluation,
    Fun,
    Gradient,
    Identity,
    Integral,
    JacobiInterval,
    JacobiTetrahedron,
    JacobiTriangle,
    Laplacian,
    Multiplication,
    Neumann,
    NotBandedError,
    OpspaceError,
    Restriction,
    Triangle,
    Weighted,
    conversion_steps,
    coordinates,
)

T = Triangle()
x, y = coordinates(T)
P0, P1, P2 = (JacobiTriangle(a, a, a) for a in range(3))


@pytest.mark.parametrize(
    ("operator", "space", "range_space", "blocks", "subblocks"),
    [
        (Laplacian, P0, P2, (-2, 4), (0, 4)),
        (Laplacian, Weighted(P1), P1, (1, 1), (2, 2)),
        (Laplacian, DirichletTriangle(1, 1, 1), P1, (-2, 4), (0, 4)),
        (Laplacian, Weighted(P2), P0, (4, -2), (4, 0)),
        (Laplacian**2, Weighted(P2), P2, (2, 2), (4, 4)),
        (Dx, P0, JacobiTriangle(1, 0, 1), (-1, 1), (0, 1)),
        (Dy, P0, JacobiTriangle(0, 1, 1), (-1, 1), (-1, 1)),
        (Dx, Weighted(P1), Weighted(JacobiTriangle(0, 1, 0)), (1, -1), (1, 0)),
        (Dx, DirichletTriangle(1, 0, 1), P0, (-1, 1), (0, 1)),
        (Conversion(P0, JacobiTriangle(1, 0, 0)), P0, JacobiTriangle(1, 0, 0), (0, 1), (0, 0)),
        (Multiplication(x), P1, P1, (1, 1), (0, 0)),
        (Multiplication(y), P1, P1, (1, 1), (1, 1)),
        (Multiplication(lambda x, y: x * y**2), P0, P0, (3, 3), (2, 2)),
        (Divergence * Gradient, Weighted(P1), P1, (1, 1), (2, 2)),
    ],
)
def test_range_spaces_and_bandwidths(operator, space, range_space, blocks, subblocks):
    bound = operator.bind(space)
    matrix = bound.matrix(12)
    assert (bound.domain_space, bound.range_space) == (space, range_space)
    assert (matrix.block_bandwidths, matrix.subblock_bandwidths) == (blocks, subblocks)
    assert matrix.shape == (range_space.dimension(12 + blocks[0]), space.dimension(12))


@pytest.mark.parametrize("domain", [REFERENCE[3], SKEWED[3]], ids=repr)
def test_range_spaces_on_the_tetrahedron(domain):
    zero, one, two = (JacobiTetrahedron(a, a, a, a, domain=domain) for a in range(3))
    assert Laplacian.bind(zero).range_space == two
    assert Laplacian.bind(Weighted(one)).range_space == one
    assert Laplacian.bind(DirichletTetrahedron(1, 1, 1, 1, domain=domain)).range_space == one
    assert Laplacian.bind(Weighted(one)).matrix(10).block_bandwidths == (2, 2)


def test_bands_that_cancel_are_dropped():
    bands = np.abs(Laplacian.bind(Weighted(JacobiTetrahedron(1, 1, 1, 1))).matrix(12).stencil.bands)
    assert (bands / bands.max(axis=0)).max(axis=1).min() > 1e-6


def test_binding_computes_nothing():
    calls = []
    operator = Laplacian + (1 + x) * Dx + 100 * Multiplication(lambda x, y: calls.append(1) or np.exp(x * y))
    bound = operator.bind(Weighted(P1))
    text = bound.explain()
    assert bound.range_space == P1
    assert text.startswith("Weighted(JacobiTriangle(1, 1, 1)) -> JacobiTriangle(1, 1, 1)")
    assert "differentiate along edge (0, 2) -> Weighted(JacobiTriangle(0, 1, 0))" in text
    assert "raise b -> JacobiTriangle(1, 1, 1)" in text
    assert not calls
    bound.matrix(3)
    assert calls


def test_a_truncation_is_a_corner_of_any_larger_one():
    bound = (Laplacian * (x * y * Identity) + Dx).bind(Weighted(P1))
    large = bound.matrix(20).toarray()
    for rows in 0, 6, 15:
        assert_close(bound.matrix(6, rows).toarray(), large[: P1.dimension(rows), : P1.dimension(6)], 1e-14)


@pytest.mark.parametrize("two", [2, np.float64(2), np.array(2.0), np.int8(2), np.complex128(2)])
def test_numbers_of_every_kind_scale(two):
    for operator in two * Laplacian, Laplacian * two, Laplacian() + Laplacian, Laplacian / (1 / two):
        assert (operator * (x**2 + y**2))(0.1, 0.2) == pytest.approx(8, rel=1e-13)


def test_powers_and_sums_with_functions():
    assert (Laplacian**2 * (x**2 * y**2))(0.1, 0.2) == pytest.approx(8, rel=1e-12)
    assert (Derivative((2, 1)) * (x**3 * y))(0.1, 0.2) == pytest.approx(0.6, rel=1e-12)
    assert ((3 - Dx**0 + y - Dx) * x)(0.1, 0.2) == pytest.approx(0.2 + 0.02 - 1, rel=1e-13)
    assert ((Divergence * ([[1, y], [0, 2]] * Gradient)) * (x * y + y**2))(0.1, 0.2) == pytest.approx(4.2, rel=1e-13)


def test_bound_operators_combine():
    first = Dx.bind(P0)
    combined = Dy.bind(first.range_space) * first - 2 * Identity.bind(P0)
    assert combined.range_space == JacobiTriangle(1, 1, 2)
    assert (combined * (x * x * y))(0.1, 0.2) == pytest.approx(0.2 - 0.004, rel=1e-13)


def test_a_long_sum():
    assert (sum(Dx / 2000 for _ in range(2000)) * x)(0.1, 0.2) == pytest.approx(1, rel=1e-12)


def test_normal_derivative_of_a_paraboloid():
    flux = Neumann * (x**2 + y**2)
    assert_close(flux([0, 0.3, 0.25], [0.3, 0, 0.75]), [0, 0, np.sqrt(2)], 1e-14)
    assert flux.integral() == pytest.approx(2)


def test_boundary_operators_compose():
    fun = np.exp(x + 2 * y)
    assert Restriction is Dirichlet
    assert (Dirichlet(on=0) * Dy * fun)(0, 0.5) == pytest.approx(2 * np.e, rel=1e-12)
    assert ((Neumann + (1 + x) * Dirichlet) * fun)(0.5, 0) == pytest.approx(-0.5 * np.exp(0.5), rel=1e-12)
    assert Integral * Dirichlet(on=1) * fun == pytest.approx(np.e - 1, rel=1e-14)


@pytest.mark.parametrize(
    "space", [DirichletTriangle(1, 1, 1), DirichletTriangle(0, 1, 0), DirichletTetrahedron(1, 1, 1, 1)], ids=repr
)
def test_restriction_of_a_dirichlet_basis_stays_sparse(space):
    for operator in Dirichlet(on=1), Laplacian:
        bound = operator.bind(space)
        assert fullest_row(bound.matrix(32)) <= fullest_row(bound.matrix(16))


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        (P2, P0, "down the parameter lattice"),
        (P0, JacobiTriangle(0.5, 0, 0), "fraction"),
        (JacobiTriangle(1, 0, 0), JacobiTriangle(0, 1, 0), "down the parameter lattice"),
        (P0, Weighted(P1), "down the parameter lattice"),
        (P0, DirichletTriangle(1, 1, 1), "down the parameter lattice"),
    ],
)
def test_conversions_without_a_banded_path(source, target, reason):
    def function(x, y):
        return x * y * (1 - x - y) * np.exp(x)

    conversion = Conversion(source, target)
    converted = conversion * Fun(function, source)
    assert converted.space == target
    assert sampled_error(converted, function) < 1e-12
    with pytest.raises(NotBandedError, match=reason):
        conversion.bind(source).matrix(5)


def test_conversion_of_a_fractional_weight():
    source = Weighted(JacobiInterval(8.5, 0))
    converted = Conversion(source, JacobiInterval()) * Fun.from_coefficients(source, [1])
    assert sampled_error(converted, lambda x: x**8.5) < 1e-13


def test_a_long_conversion_is_found():
    assert Conversion(JacobiTetrahedron(), JacobiTetrahedron(12, 12, 12, 12)).matrix(2).block_bandwidths == (0, 2)


@pytest.mark.parametrize(("dim", "factor_degree"), [(1, 60), (2, 4), (2, 40), (3, 2), (3, 8)])
def test_multiplication_by_series_that_do_not_decay(dim, factor_degree):
    """Clenshaw's algorithm alone would lose all digits at degree 40 on the triangle."""
    space, rng = SKEWED[dim].space, np.random.default_rng(dim)
    factor, fun = (Fun.from_coefficients(space, rng.standard_normal(space.dimension(n))) for n in (factor_degree, 6))
    points = inside(space.domain, 50).T
    product = Fun.from_coefficients(space, Multiplication(factor).bind(space).matrix(6) @ fun.coefficients)
    assert_close(product(*points), factor(*points) * fun(*points))
    assert_close((factor * fun)(*points), factor(*points) * fun(*points))


def random_operator(rng, domain, depth=2):
    if depth == 0:
        axis = rng.integers(domain.dim)
        return [(Dx, Dy, Dz)[axis], Laplacian, Identity, Multiplication(coordinates(domain)[axis] + rng.normal())][
            rng.integers(4)
        ]
    left, right = (random_operator(rng, domain, depth - 1) for _ in range(2))
    return left * right if rng.random() < 0.3 else rng.normal() * left + right


def random_space(rng, dim):
    family = (JacobiInterval, JacobiTriangle, JacobiTetrahedron)[dim - 1]
    if rng.random() < 0.5:
        return family(*rng.uniform(-0.9, 2, dim + 1), domain=SKEWED[dim])
    return Weighted(family(*rng.integers(0, 3, dim + 1), domain=SKEWED[dim]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_laws_of_the_algebra(seed):
    rng, dim = np.random.default_rng(seed), 1 + seed % 3
    space, points = random_space(rng, dim), inside(SKEWED[dim]).T
    a, b, c = (random_operator(rng, space.domain, depth=1) for _ in range(3))
    fun = Fun.from_coefficients(space, rng.standard_normal(space.dimension(6)))
    factor = coordinates(space.domain)[0] ** 2

    def through_matrix(operator):
        bound = operator.bind(space)
        return Fun.from_coefficients(bound.range_space, bound.matrix(6) @ fun.coefficients)(*points)

    for operator, expected in [
        (a + b, b * fun + a * fun),
        (a * (b + c), a * (b * fun) + a * (c * fun)),
        ((a - 2j * b) * c, a * (c * fun) - 2j * (b * (c * fun))),
        (a**2, a * (a * fun)),
        (Divergence * Gradient, Laplacian * fun),
        (Dx * (factor * Identity) - factor * Dx, (Dx * factor) * fun),
    ]:
        assert_close(through_matrix(operator), expected(*points), 1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_every_path_gives_the_same_operator(seed):
    """A random walk, with a derivative somewhere along it, against the path that the search finds."""
    rng, dim = np.random.default_rng(seed), 1 + seed % 3
    start = random_space(rng, dim)
    if seed % 4 == 3 and dim > 1:
        start = (DirichletTriangle, DirichletTetrahedron)[dim - 2](*rng.integers(0, 2, dim + 1), domain=SKEWED[dim])
    space, matrix, turn = start, Identity.bind(start).matrix(6), rng.integers(6)
    for count in range(6):
        if count == turn:
            bound = Dx.bind(space)
            space, matrix = bound.range_space, bound.matrix(matrix.rows.degree) @ matrix
        step = rng.choice(list(conversion_steps(space)))
        space, matrix = step.target, step.matrix(matrix.rows.degree) @ matrix
    direct = Dx.bind(start)
    above = (Identity + Laplacian).bind(space).range_space
    searched = (Conversion(direct.range_space, above) * Dx).bind(start).matrix(6, 14)
    walked = Conversion(space, above).matrix(matrix.rows.degree, 14) @ matrix
    assert_close(walked.toarray(), searched.toarray())


@pytest.mark.parametrize(
    ("make", "kind", "cause"),
    [
        (lambda: Dz * x, ValueError, "dimension 2"),
        (lambda: Derivative((1, 0, 0)) * x, ValueError, "each coordinate"),
        (lambda: Derivative((-1, 0)), ValueError, "negative"),
        (lambda: Laplacian**-1, ValueError, "whole number"),
        (lambda: Laplacian**0.5, ValueError, "whole number"),
        (lambda: Laplacian / 0, ZeroDivisionError, "zero"),
        (lambda: np.nan * Laplacian, ValueError, "not finite"),
        (lambda: Laplacian(x), TypeError, r"Laplacian \* f"),
        (lambda: Dirichlet(x), TypeError, "only on="),
        (lambda: Laplacian * (lambda x, y: x), TypeError, "its domain"),
        (lambda: Laplacian + "1", TypeError, "no meaning"),
        (lambda: Laplacian + Multiplication, TypeError, "is a class"),
        (lambda: Multiplication("x"), TypeError, "coefficient"),
        (lambda: np.ones(2) * Gradient, ValueError, "matrix"),
        (lambda: Divergence * x, TypeError, "vector field"),
        (lambda: (Laplacian + Integral) * x, TypeError, "do not mix"),
        (lambda: (Laplacian + Gradient) * x, TypeError, "do not mix"),
        (lambda: (Neumann(on=0) + Dirichlet) * x, ValueError, "domains differ"),
        (lambda: Dx * Dirichlet * x, ValueError, "differentiate first"),
        (lambda: Dirichlet * Dirichlet * x, ValueError, "with a boundary"),
        (lambda: Dx * Integral * x, TypeError, "no rule"),
        (lambda: (x * Dx).bind(SKEWED[2]), ValueError, "domains differ"),
        (lambda: Conversion(P0, SKEWED[2].space), ValueError, "domains differ"),
        (lambda: Conversion(P0, P1).bind(P2), ValueError, "starts from"),
        (lambda: Conversion(P0, Weighted(P1)) * x, ValueError, "boundary"),
        (lambda: Evaluation((1, 1)) * x, ValueError, "outside"),
        (lambda: Evaluation(0.5) * x, ValueError, "2 coordinates"),
        (lambda: (Dx**2).bind(Weighted(JacobiInterval(0.5, 0))), TypeError, "no rule"),
        (lambda: Dx.bind(P0).matrix(-1), ValueError, "negative"),
        (lambda: Dx.bind(P0).matrix(10**6), ValueError, "limit"),
    ],
)
def test_bad_input_names_its_cause(make, kind, cause):
    with pytest.raises(kind, match=cause) as raised:
        make()
    assert isinstance(raised.value, OpspaceError)
