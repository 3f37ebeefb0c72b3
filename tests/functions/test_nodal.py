"""Bases that are dual to functionals."""

import pickle

import numpy as np
import pytest
import sympy as sp
from oracle import SKEWED, X, assert_close, barycentric, inside, outward_normal, values

from opspace import (
    Argyris,
    Dirichlet,
    DomainError,
    Dx,
    Evaluation,
    Fun,
    Hermite,
    Integral,
    Lagrange,
    Laplacian,
    Neumann,
    NodalSpace,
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
