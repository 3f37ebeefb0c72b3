import mpmath
import numpy as np
import pytest
from oracle import assert_close

from opspace import Fun, JacobiInterval, JacobiTetrahedron, JacobiTriangle, Triangle
from opspace.polynomials.gauss import gauss_jacobi


def mp_basis(chain, parameters, point):
    """One basis function in 60 digits. The point must not be on a collapsed edge."""
    with mpmath.workdps(60):
        parts = [mpmath.mpf(value) for value in point]
        parts, k, result = [*parts, 1 - sum(parts)], (*chain, 0), 1
        for i in range(len(chain)):
            t, alpha = parts[i] / sum(parts[i:]), 2 * k[i + 1] + sum(parameters[i + 1 :]) + len(chain) - 1 - i
            result *= (1 - t) ** k[i + 1] * mpmath.jacobi(
                k[i] - k[i + 1], alpha, parameters[i], 2 * t - 1, maxprec=20000
            )
        return float(result)


@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (-0.5, -0.5), (0.5, -0.5), (7, -0.9)])
@pytest.mark.parametrize("count", [1, 2, 9, 40])
def test_gauss_rule_is_exact(count, alpha, beta):
    rule = gauss_jacobi(count, alpha, beta)
    for power in range(2 * count):
        mean = mpmath.beta(beta + 1 + power, alpha + 1) / mpmath.beta(beta + 1, alpha + 1)
        assert rule.weights @ rule.nodes**power == pytest.approx(float(mean), rel=2e-13, abs=0)


def test_gauss_rule_with_large_parameters():
    rule = gauss_jacobi(200, 249, 169)
    assert np.all(rule.weights > 0)
    assert rule.weights @ (2 * rule.nodes - 1) == pytest.approx(-4 / 21, rel=1e-14)


def test_values_agree_with_the_julia_package():
    assert_close(JacobiTriangle(1, 1, 1).tabulate([(0.1, 0.2)], 2)[0, :5], [1, -1.4, -1, 1.18, 1.2], 1e-15)
    expected = [1.3365085377830084, 0.5687967596428205, -0.22812040274224554, 0.07733064070637755]
    assert_close(Fun(lambda x, y: np.exp(x) * np.cos(y), JacobiTriangle(0, 0, 0)).coefficients[:4], expected, 1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("chain", [(2000, 0), (2000, 700), (2000, 1400), (2000, 2000), (1000, 370)])
def test_triangle_polynomials_of_high_degree(chain):
    """The two factors of these overflow and underflow, though their product is moderate."""
    space, (n, k) = JacobiTriangle(1, 0.5, 0), chain
    coefficients = np.zeros(space.dimension(n))
    coefficients[n * (n + 1) // 2 + k] = 1
    points = np.array([(0.001, 0.3), (0.3, 0.2), (0.8, 0.125), (0.96875, 0.015625)])
    expected = [mp_basis(chain, space.parameters, point) for point in points]
    assert_close(Fun.from_coefficients(space, coefficients)(*points.T), expected, 1e-10)


def test_tetrahedron_polynomials_of_high_degree():
    space, point = JacobiTetrahedron(0, 1, 0, 2), (0.25, 0.125, 0.375)
    table, chains = space.tabulate([point], 150)[0], space.lattice(150).chains
    chosen = np.random.default_rng(0).integers(len(table), size=20)
    assert_close(table[chosen], [mp_basis(chains[:, i].tolist(), space.parameters, point) for i in chosen])


def test_values_at_the_collapsed_vertex():
    n = np.arange(1001)
    table = JacobiTriangle().tabulate([(1, 0)], 1000)[0]
    expected = np.zeros_like(table)
    expected[n * (n + 1) // 2] = n + 1
    assert_close(table, expected, 1e-11)


@pytest.mark.parametrize(
    ("space", "degree"),
    [(JacobiInterval(), 500), (JacobiTriangle(1, 1, 1), 1000), (JacobiTetrahedron(), 130)],
    ids=repr,
)
def test_round_trip_at_high_degree(space, degree):
    norms = np.sqrt(space.mean_squares(degree))
    orthonormal = np.random.default_rng(1).standard_normal(len(norms))
    returned = space.transform(space.itransform(orthonormal / norms)) * norms
    assert np.linalg.norm(returned - orthonormal) < 2e-12 * np.linalg.norm(orthonormal)


def test_norms_are_the_published_ones():
    n, k = JacobiTriangle().lattice(300).chains
    np.testing.assert_allclose(
        JacobiTriangle().mean_squares(300) * Triangle().measure, 1 / (2 * (2 * k + 1) * (n + 1)), 1e-13
    )


@pytest.mark.parametrize("parameters", [(0, 0.5, -0.5), (0, -0.5, -0.5), (-0.5, -0.25, -0.75)])
def test_the_constant_is_the_first_mode(parameters):
    space = JacobiTriangle(*parameters)
    assert_close(space.transform(np.ones((6, 6))), np.eye(21)[0], 1e-14)
    assert_close(Fun(lambda x, y: 1 + 0 * x, space).coefficients, [1], 1e-15)
