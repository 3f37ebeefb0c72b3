"""Bases that are dual to functionals."""

import pickle

import numpy as np
import pytest
import sympy as sp
from oracle import SKEWED, X, assert_close, barycentric, inside, outward_normal, values

from opspace import (
    Arc,
    Argyris,
    Dirichlet,
    DomainError,
    Dx,
    Evaluation,
    Fun,
    Hermite,
    Integral,
    Interval,
    Lagrange,
    Laplacian,
    Neumann,
    NodalSpace,
    OpspaceError,
    Triangle,
    load,
)

x, y, _ = X
TRIANGLE = SKEWED[2]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("degree", [0, 1, 7])
def test_lagrange_is_one_at_its_own_node(dim, degree):
    space = Lagrange(SKEWED[dim], degree)
    assert_close(space.tabulate(space.points), np.eye(len(space.points)))


def test_lagrange_nodes_are_well_conditioned():
    """Isaac gives 18.0 for this Lebesgue constant; equally spaced nodes have 1,315."""
    points = np.random.default_rng(0).dirichlet([0.5] * 3, 4000)[:, :2]
    assert 10 < np.abs(Lagrange(Triangle(), 15).tabulate(points)).sum(axis=1).max() < 19


def test_cubic_hermite_on_an_interval():
    points = np.linspace(0, 1, 5)[:, None]
    expected = [(1 + 2 * x) * (1 - x) ** 2, x * (1 - x) ** 2, x**2 * (3 - 2 * x), x**2 * (x - 1)]
    assert_close(Hermite(type(SKEWED[1])()).tabulate(points), values(expected, points))


def test_argyris_has_the_derivatives_as_coefficients():
    f, vertices = sp.exp(x - y / 2) * sp.cos(y), TRIANGLE.vertices
    jets = values([f, f.diff(x), f.diff(y), f.diff(x, x), f.diff(x, y), f.diff(y, y)], vertices).ravel()
    middles = (vertices + np.roll(vertices, 1, axis=0)) / 2
    slopes = [values([f.diff(x), f.diff(y)], middles)[j] @ outward_normal(TRIANGLE, j) for j in range(3)]
    assert_close(np.diag(values(barycentric(TRIANGLE), middles)) + 1, np.ones(3))
    space, function = Argyris(TRIANGLE), sp.lambdify((x, y), f)
    assert_close(space.interpolate(function).coefficients, [*jets, *slopes], 1e-10)
    whole, points = Fun(function, space), inside(TRIANGLE)
    assert_close(whole.coefficients[:21], [*jets, *slopes], 1e-10)
    assert_close(whole(*points.T), function(*points.T))


def test_operators_act_on_a_nodal_function(tmp_path):
    fun, points = Argyris(TRIANGLE).interpolate(lambda x, y: x**3 * y**2), inside(TRIANGLE)
    assert_close((Laplacian * fun)(*points.T), values([6 * x * y**2 + 2 * x**3], points)[:, 0], 1e-11)
    fun.save(tmp_path / "f.npz")
    for copy in load(tmp_path / "f.npz"), pickle.loads(pickle.dumps(fun)):
        assert_close(copy(*points.T), points[:, 0] ** 3 * points[:, 1] ** 2, 1e-11)


def test_moments_give_the_crouzeix_raviart_element():
    space, points = NodalSpace(Triangle(), 1, [Integral * Dirichlet(on=j) for j in range(3)]), inside(Triangle())
    assert_close(space.tabulate(points), values([1 - 2 * x, 1 - 2 * y, (2 * (x + y) - 1) / sp.sqrt(2)], points))


@pytest.mark.parametrize(
    ("functionals", "error", "words"),
    [
        ([Evaluation((t, t)) for t in (0, 0.1, 0.3)], ValueError, r"do not determine.*\[0, 1, 2\]"),
        ([Integral * Neumann(on=j) for j in range(3)], ValueError, "do not determine"),
        ([Integral], ValueError, "need 3 functionals, not 1"),
        ([Integral, Dx, Integral], TypeError, "functional 1"),
        ([Integral, Evaluation((0, 0)), Evaluation((2, 2))], DomainError, "outside"),
    ],
)
def test_functionals_that_give_no_basis(functionals, error, words):
    with pytest.raises(error, match=words):
        NodalSpace(Triangle(), 1, functionals)


def test_other_refusals():
    with pytest.raises(DomainError, match="needs a Triangle"):
        Argyris(SKEWED[3])
    with pytest.raises(ValueError, match="the limit is"):
        Lagrange(SKEWED[3], 40)


@pytest.mark.parametrize("degree", [1, 2, 7, 30])
def test_the_differentiation_matrix_at_lobatto_nodes(degree):
    space = Lagrange(Interval(-1, 1), degree)
    t = space.points[:, 0]
    legendre = np.polynomial.Legendre.basis(degree)(t)
    expected = legendre[:, None] / legendre / (t[:, None] - t + np.eye(degree + 1))
    np.fill_diagonal(expected, np.where(np.abs(t) == 1, t * degree * (degree + 1) / 4, 0))
    assert_close(space.differentiation_matrix(1), expected)


def test_the_differentiation_matrix_of_hermite_cubics():
    expected = [[0, 1, 0, 0], [-6, -4, 6, -2], [0, 0, 0, 1], [6, 2, -6, 4]]
    assert_close(Hermite(Interval()).differentiation_matrix(1), expected)


@pytest.mark.parametrize(
    ("space", "orders"),
    [
        (Lagrange(TRIANGLE, 5), (1, 0)),
        (Lagrange(TRIANGLE, 5), (1, 2)),
        (Lagrange(SKEWED[3], 4), (0, 1, 1)),
        (Hermite(SKEWED[3]), (0, 0, 1)),
        (Argyris(TRIANGLE), (1, 1)),
        (Argyris(TRIANGLE), (0, 0)),
    ],
    ids=repr,
)
def test_differentiation_matrices_act_on_a_power(space, orders):
    rates, n, order = np.array([0.5, -0.25, 0.75])[: len(orders)], space.degree, sum(orders)

    def power(n):
        return space.interpolate(lambda *point: (1 + np.tensordot(rates, point, 1)) ** n).coefficients

    expected = float(sp.ff(n, order)) * np.prod(rates**orders) * power(n - order)
    assert_close(space.differentiation_matrix(orders) @ power(n), expected, 1e-11)


def test_derivatives_beyond_the_degree_vanish():
    assert not Lagrange(TRIANGLE, 0).differentiation_matrix((1, 0)).any()
    assert_close(Hermite(TRIANGLE).differentiation_matrix((2, 2)) + 1, np.ones((10, 10)))


def test_differentiation_matrices_that_do_not_exist():
    for space in Lagrange(TRIANGLE, 2), Hermite(TRIANGLE):
        for derivative in 1, (1, 0, 0), (-1, 0), (0.5, 0):
            with pytest.raises(OpspaceError, match="order"):
                space.differentiation_matrix(derivative)
    circle = NodalSpace(Arc(-1), 1, map(Evaluation, [(1, 0), (0, 1), (-1, 0)]))
    with pytest.raises(OpspaceError, match="no square matrix"):
        circle.differentiation_matrix((1, 0))
