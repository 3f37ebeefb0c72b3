"""Curved domains and their spaces, beyond what the conformance suite checks."""

import pickle

import mpmath
import numpy as np
import pytest
from oracle import assert_close, inside

from opspace import (
    Arc,
    Conversion,
    Dirichlet,
    Disk,
    DiskSlice,
    DomainError,
    Dx,
    Dy,
    Fun,
    JacobiArc,
    JacobiCap,
    JacobiDisk,
    JacobiDiskSlice,
    JacobiTrapezium,
    Laplacian,
    Multiplication,
    Neumann,
    OpspaceError,
    Sphere,
    SphericalCap,
    SphericalHarmonics,
    Trapezium,
    Triangle,
    Weighted,
    coordinates,
)

SLICE, HALF = DiskSlice(0.25, 0.75), DiskSlice(0, 1)


def plain(*parameters):
    return JacobiDiskSlice(*parameters, domain=SLICE if len(parameters) == 3 else HALF)


def weighted(*parameters):
    return Weighted(plain(*parameters))


def change(source, target):
    return Conversion(source, target), source, target


@pytest.mark.parametrize("degree", [10, 120])
@pytest.mark.parametrize(
    ("operator", "source", "target", "blocks", "within"),
    [
        (Dx, plain(0, 0, 0), plain(1, 1, 1), (-1, 3), (0, 2)),
        (Dy, plain(0, 0, 0), plain(0, 0, 1), (-1, 1), (-1, 1)),
        (Dx, weighted(2, 2, 2), weighted(1, 1, 1), (3, -1), (2, 0)),
        (Dy, weighted(2, 2, 2), weighted(2, 2, 1), (1, -1), (1, -1)),
        (*change(plain(0, 0, 0), plain(1, 1, 0)), (0, 2), (0, 0)),
        (*change(plain(0, 0, 0), plain(0, 0, 1)), (0, 2), (0, 2)),
        (*change(plain(0.5, 1, 2), plain(1.5, 2, 3)), (0, 4), (0, 2)),
        (*change(weighted(2, 2, 2), weighted(1, 1, 2)), (2, 0), (0, 0)),
        (*change(weighted(2, 2, 2), weighted(2, 2, 1)), (2, 0), (2, 0)),
        (*change(weighted(1, 1, 1), plain(0, 0, 0)), (4, 0), (2, 0)),
        (Laplacian, weighted(1, 1, 1), plain(1, 1, 1), (2, 2), (2, 2)),
        (Laplacian, plain(0, 0, 0), plain(2, 2, 2), (-2, 6), (0, 4)),
        (Laplacian, weighted(2, 2, 2), plain(0, 0, 0), (6, -2), (4, 0)),
        (Laplacian**2, weighted(2, 2, 2), plain(2, 2, 2), (4, 4), (4, 4)),
        (Multiplication(lambda x, y: x), plain(1, 0, 2), plain(1, 0, 2), (1, 1), (0, 0)),
        (Multiplication(lambda x, y: y), plain(1, 0, 2), plain(1, 0, 2), (1, 1), (1, 1)),
        (Dx, plain(0, 0), plain(1, 1), (-1, 2), (0, 2)),
        (Dx, weighted(1, 1), plain(0, 0), (2, -1), (2, 0)),
        (*change(plain(0, 0), plain(1, 0)), (0, 1), (0, 0)),
        (*change(plain(0, 0), plain(1, 1)), (0, 3), (0, 2)),
        (Laplacian, SphericalHarmonics(), SphericalHarmonics(), (0, 0), (0, 0)),
        (Multiplication(lambda x, y, z: z), SphericalHarmonics(), SphericalHarmonics(), (1, 1), (0, 0)),
        (Multiplication(lambda x, y, z: x), SphericalHarmonics(), SphericalHarmonics(), (1, 1), (2, 2)),
        (Multiplication(lambda x, y, z: z), SphericalCap(0.5).space, SphericalCap(0.5).space, (1, 1), (3, 3)),
        (Multiplication(lambda x, y: y), Arc(0.5).space, Arc(0.5).space, (1, 1), (1, 1)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_ranges_and_bandwidths_are_the_papers(operator, source, target, blocks, within, degree):
    bound = operator.bind(source)
    matrix = bound.matrix(degree)
    assert (bound.range_space, matrix.block_bandwidths, matrix.subblock_bandwidths) == (target, blocks, within)


def test_the_stiffness_matrix_of_appendix_a():
    """Both families are orthonormal, so the matrices Lambda are the integrals of their weights."""
    space, degree = weighted(1, 1, 1), 30
    gradient = [
        (Conversion(part.range_space, SLICE).bind(part.range_space) * part).matrix(degree, degree + 3).toarray()
        for part in (Dx.bind(space), Dy.bind(space))
    ]
    stiffness = SLICE.measure * sum(part.T @ part for part in gradient)
    mass = Fun(lambda x, y: (0.75 - x) * (x - 0.25) * (1 - x**2 - y**2), SLICE).integral()
    assert_close(-mass * Laplacian.bind(space).matrix(degree, degree).toarray(), stiffness, 1e-13)


@pytest.mark.parametrize(
    ("domain", "measure", "boundary", "dimension"),
    [
        (Disk(), np.pi, 2 * np.pi, 21),
        (DiskSlice(0.5, 1), np.pi / 3 - 0.75**0.5 / 2, 2 * np.pi / 3 + 3**0.5, 21),
        (Trapezium(0.75), 0.625, 3.5, 21),
        (Arc(0.5), 2 * np.pi / 3, 2, 11),
        (SphericalCap(0.6), 0.8 * np.pi, 1.6 * np.pi, 36),
    ],
    ids=repr,
)
def test_measures(domain, measure, boundary, dimension):
    one = Fun(1, domain)
    edge = Dirichlet * one
    assert [domain.measure, one.integral(), one.norm() ** 2] == pytest.approx([measure] * 3, rel=1e-14)
    assert [edge.domain.measure, edge.integral(), edge.norm() ** 2] == pytest.approx([boundary] * 3, rel=1e-13)
    assert domain.space.dimension(5) == dimension


@pytest.mark.parametrize("domain", [SLICE, HALF, Trapezium(-0.5), Arc(-0.25), SphericalCap(0.25)], ids=repr)
def test_greens_identity(domain):
    f = Fun(lambda *p: np.exp(p[0] + p[1] / 2), domain)
    flux = (Dirichlet * f) * (Neumann * f)
    # Two derivatives magnify the rounding of a series by the fourth power of its degree.
    assert flux.integral() == pytest.approx((Laplacian * (f * f)).integral() / 2, rel=(f * f).degree ** 4 * 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        DiskSlice(0.9, 1).space,
        DiskSlice(-0.999, 0.999).space,
        JacobiDiskSlice(3, -0.5, 12.5, domain=DiskSlice(-0.75, -0.5)),
        Trapezium(0.9999).space,
        Trapezium(-1e4).space,
        SphericalCap(0.999).space,
        Arc(-0.99).space,
    ],
    ids=repr,
)
def test_transforms_stay_accurate_at_high_degree(space):
    coefficients = np.random.default_rng(0).standard_normal(space.dimension(200))
    assert_close(space.transform(space.itransform(coefficients)), coefficients, 1e-11)


@pytest.mark.slow
def test_derivatives_stay_accurate_at_high_degree():
    wave = Fun(lambda x, y: np.sin(150 * x + 120 * y), SLICE)
    x, y = inside(SLICE, 50).T
    assert wave.degree > 130
    assert_close((Dx * wave)(x, y), 150 * np.cos(150 * x + 120 * y), 1e-10)


def test_a_point_that_rounding_puts_at_the_tip_of_a_slice():
    assert Fun(lambda x, y: y + x, HALF)(1, 1e-9) == pytest.approx(1 + 1e-9, abs=1e-15)


@pytest.mark.slow
def test_harmonics_of_degree_1000():
    points = np.array(
        [(0, 0, 1), (0, 0, -1), (1e-9, 0, 1), (0.6, 0, 0.8), (0.48, 0.64, 0.6), (np.sin(0.01), 0, np.cos(0.01))]
    )
    table = SphericalHarmonics().tabulate(points, 1000)[:, 1000**2 :]
    assert_close((table**2).sum(axis=1), 2001, 1e-11)
    for m in 0, 1, 7, 500, 1000:
        with mpmath.workdps(40):
            norm = mpmath.sqrt((2 - (m == 0)) * 2001 / mpmath.rf(1001 - m, 2 * m)) * mpmath.fac2(2 * m - 1)
            units = [mpmath.matrix(point) / mpmath.norm(point) for point in points.tolist()]
            expected = [
                complex(norm * mpmath.gegenbauer(1000 - m, m + 0.5, z) * mpmath.mpc(x, y) ** m) for x, y, z in units
            ]
        found = table[:, 2 * m - 1] + 1j * table[:, 2 * m] if m else table[:, 0]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11 * 2001**0.5)


def test_spaces_print_as_they_are_made_and_can_be_pickled():
    spaces = [JacobiDisk(1), weighted(1, 2), JacobiTrapezium(domain=Trapezium(0.5)), Arc(-1).space, Sphere().space]
    for space in *spaces, Weighted(plain(1, 1, 1), on=lambda x, y: np.isclose(x, 0.25)), JacobiCap(2, SphericalCap(0)):
        assert eval(repr(space)) == space == pickle.loads(pickle.dumps(space))
    assert Disk() == DiskSlice(-1, 1) != Sphere()


def test_a_function_moves_from_a_domain_that_holds_the_curved_one():
    x, y = coordinates(Triangle([(-3, -2), (3, -2), (0, 3)]))
    assert Fun(x * y, Disk())(0.5, -0.25) == pytest.approx(-0.125)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: DiskSlice(0.5, 0.5), "alpha < beta"),
        (lambda: DiskSlice(-2, 0), "-1 <= alpha"),
        (lambda: DiskSlice(0, np.nan), "finite"),
        (lambda: DiskSlice(0, 1 - 1e-12), "1 exactly"),
        (lambda: Trapezium(1), r"Triangle\(\)"),
        (lambda: Trapezium("steep"), "real number"),
        (lambda: Arc(1), "h < 1"),
        (lambda: SphericalCap(-1), r"Sphere\(\)"),
        (lambda: plain(0, -1, 0), "exceed -1"),
        (lambda: plain(100, 0), "up to 40"),
        (lambda: JacobiDiskSlice(1, 1, 1, domain=HALF), "2 facet"),
        (lambda: JacobiArc(1), "lives on"),
        (lambda: JacobiDisk(0, domain=HALF), "lives on a Disk"),
        (lambda: Weighted(weighted(1, 1)), "unweighted"),
        (lambda: Dirichlet(on=3) * Fun(1, SLICE), "numbered 0 to 2"),
        (lambda: Dirichlet * Fun(1, Sphere()), "with a boundary"),
        (lambda: Dx * (Dirichlet * Fun(1, Disk())), "differentiate first"),
        (lambda: Sphere().space.tabulate([(0, 0, 1)], 3, (1, 1, 0)), "do not commute"),
        (lambda: Sphere().space.transform(np.ones((4, 4))), r"2 degree \+ 2"),
        (lambda: Disk().space.grid(10**6), "limit"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(OpspaceError, match=cause):
        make()


@pytest.mark.parametrize(
    ("domain", "point"),
    [
        (Sphere(), (0, 0, 0.999)),
        (Sphere(), (0, 0, 0)),
        (SphericalCap(0.5), (0, 1, 0)),
        (Arc(0), (0.5, 0.5)),
        (Arc(0), (-1, 0)),
        (SLICE, (0.5, 0.9)),
        (SLICE, (0.8, 0)),
        (Disk(), (np.inf, np.nan)),
        (Trapezium(0.5), (1, 0.51)),
        (Dirichlet.boundary(Disk()), (0, 0)),
    ],
)
def test_points_off_the_domain(domain, point):
    with pytest.raises(DomainError, match="outside"):
        Fun(1, domain)(*point)
    assert np.isnan(Fun(1, domain)(*point, outside=np.nan))


def test_different_shapes_with_the_same_linear_factors_are_different_domains():
    half_disk, trapezium = DiskSlice(0, 1), Trapezium(-1)
    assert len({half_disk, trapezium}) == 2
    assert [Fun(lambda x, y: y, domain).integral() for domain in (half_disk, trapezium)] == pytest.approx([0, 7 / 6])
