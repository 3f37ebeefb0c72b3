"""Operators and spaces defined outside the package, by dispatch alone."""

import gc

import numpy as np
import pytest
import sympy as sp
from multipledispatch import Dispatcher
from multipledispatch.conflict import ambiguities
from oracle import X, assert_close, inside, laplacian, numeric, sampled_error

from opspace import (
    BandedBlockBandedMatrix,
    DerivedSpace,
    Dirichlet,
    Dx,
    Dy,
    Fun,
    Interval,
    JacobiInterval,
    JacobiTriangle,
    Laplacian,
    Neumann,
    NoRuleError,
    Operator,
    Space,
    Step,
    Triangle,
    Unknown,
    binding,
    conversion_steps,
    coordinates,
    solve,
)


class Rotation(Operator):
    """x d/dy - y d/dx, defined through other operators."""


@binding.register(Rotation, Space)
def bind_rotation(operator, space):
    x, y = coordinates(space.domain)
    return x * Dy - y * Dx


class Reflection(Operator):
    """u(x, y) -> u(x, 1 - x - y), defined by its matrix: a sign for each k where b = c."""


@binding.register(Reflection, JacobiTriangle)
def bind_reflection(operator, space):
    if space.parameters[1] != space.parameters[2]:
        return None

    def matrix(degree):
        lattice = space.lattice(degree)
        return BandedBlockBandedMatrix.from_bands(lattice, {(0, 0): (-1.0) ** lattice.chains[1]})

    return Step("reflect", space, space, matrix)


class Differences(DerivedSpace):
    """P_n - P_(n-2), from the Legendre polynomials."""


@conversion_steps.register(Differences)
def differences_to_legendre(space):
    def matrix(degree):
        return BandedBlockBandedMatrix.from_bands(space.lattice(degree), {(0,): 1, (-2,): -1})

    yield Step("expand", space, JacobiInterval(domain=space.domain), matrix)


x, y, _ = X
BUBBLE = x * y * (1 - x - y) * sp.exp(x + 2 * y)


def test_solve_with_an_operator_defined_through_others():
    u, exact = Unknown(Triangle()), numeric(BUBBLE, 2)
    forcing = numeric(laplacian(BUBBLE, 2) + 5 * (x * BUBBLE.diff(y) - y * BUBBLE.diff(x)), 2)
    equation = (Laplacian + 5 * Rotation()) * u == forcing
    assert sampled_error(solve(equation, Dirichlet * u == 0, degree=20), exact) < 1e-12
    mixed = solve(equation, Dirichlet(on=[1, 2]) * u == 0, Neumann(on=0) * u == numeric(-BUBBLE.diff(x), 2), degree=20)
    assert mixed.info.method == "galerkin"
    assert sampled_error(mixed, exact) < 1e-12


@pytest.mark.parametrize(("solution", "method"), [(BUBBLE, "weighted"), (sp.exp(x + 2 * y), "tau")])
def test_solve_with_an_operator_defined_by_its_matrix(solution, method):
    u, exact = Unknown(Triangle()), numeric(solution, 2)
    forcing = numeric(laplacian(solution, 2) + 7 * solution.subs(y, 1 - x - y), 2)
    found = solve(
        (Laplacian + 7 * Reflection()) * u == forcing, Dirichlet * u == (0 if solution is BUBBLE else exact), degree=20
    )
    assert found.info.method == method
    assert sampled_error(found, exact) < 1e-12


def test_the_search_reaches_a_space_where_the_rule_applies():
    bound = Reflection().bind(JacobiTriangle(0, 0, 1))
    assert bound.range_space == JacobiTriangle(0, 1, 1)
    assert "reflect" in bound.explain()
    with pytest.raises(NoRuleError, match="Reflection"):
        Reflection().bind(JacobiTriangle(0, 0, 0.5))


def test_a_space_defined_by_one_conversion():
    space, points = Differences(Interval(-1, 1)), inside(Interval(-1, 1))[:, 0]
    assert_close(space.tabulate(points, 2)[:, 2], 1.5 * (points**2 - 1))
    fun = Fun(np.exp, space)
    assert fun.space == space
    assert_close((Laplacian * fun + fun * fun)(points), np.exp(points) + np.exp(2 * points))
    assert fun.integral() == pytest.approx(np.e - 1 / np.e, rel=1e-14)
    u = Unknown(space)
    solution = solve(Laplacian * u == u, Dirichlet * u == np.exp)
    assert solution.space == space
    assert sampled_error(solution, np.exp) < 1e-13


def test_no_dispatcher_is_ambiguous():
    dispatchers = [each for each in gc.get_objects() if type(each) is Dispatcher]
    assert binding in dispatchers
    assert {each.name: ambiguities(each.funcs) for each in dispatchers if ambiguities(each.funcs)} == {}
