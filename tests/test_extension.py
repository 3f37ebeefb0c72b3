"""Operators and spaces defined outside the package, by dispatch alone."""

import gc
from dataclasses import dataclass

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
    Disk,
    Domain,
    DomainError,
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
    OpspaceError,
    Polygon,
    Space,
    Step,
    Tetrahedron,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    Weighted,
    binding,
    check_operator,
    check_space,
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


class Shen(DerivedSpace):
    """P_n + factor(n) P_(n+2)."""


@conversion_steps.register(Shen)
def shen_to_legendre(space):
    def matrix(degree):
        lattice = space.lattice(degree)
        return BandedBlockBandedMatrix.from_bands(lattice, {(0,): 1, (2,): FACTORS[space.key[2][0]](lattice.chains[0])})

    yield Step("expand", space, space.domain.space, matrix)


FACTORS = {"values": lambda n: -1, "slopes": lambda n: -n * (n + 1) / ((n + 2) * (n + 3)), "other": lambda n: -0.5}


@pytest.mark.slow
def test_a_space_that_raises_the_degree_holds_only_what_it_can():
    space = Shen(Interval(), "values")
    fun = Fun(lambda x: np.sin(np.pi * x), space)
    assert fun.space == space
    assert (fun(0.3), fun.integral()) == pytest.approx((np.sin(0.3 * np.pi), 2 / np.pi), abs=1e-14)
    (t,) = coordinates(Interval())
    assert Fun(6 * t * (1 - t), space).coefficients == pytest.approx([1])
    for outside in np.exp, 1, t:
        with pytest.raises(OpspaceError, match=r"not resolved|no finite expansion"):
            Fun(outside, space)


@pytest.mark.parametrize(("kind", "wave"), [("values", np.sin), ("slopes", np.cos)])
def test_an_unknown_in_such_a_space_has_its_conditions(kind, wave):
    u = Unknown(space := Shen(Interval(), kind))
    solution = solve(u - Laplacian * u == (lambda x: (1 + np.pi**2) * wave(np.pi * x)))
    assert solution.space == space
    assert sampled_error(solution, lambda x: wave(np.pi * x)) < 1e-12


def test_conditions_that_contradict_a_space_or_are_not_understood():
    u, v = Unknown(Shen(Interval(), "values")), Unknown(Shen(Interval(), "other"))
    with pytest.raises(OpspaceError):
        solve(Laplacian * u == 0, Dirichlet * u == 1)
    with pytest.raises(OpspaceError, match="builds in conditions other than"):
        solve(Laplacian * v == 0, Dirichlet * v == 1)


SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])


class Slope(Operator):
    """(1 + y) d/dx, with a rule for one cell."""


@binding.register(Slope, JacobiTriangle)
def bind_slope(operator, space):
    return (1 + coordinates(space.domain)[1]) * Dx


def test_the_choice_of_method_falls_back():
    u, exact, plain = Unknown(Triangle()), numeric(BUBBLE, 2), laplacian(BUBBLE, 2)
    for operator, image in [
        (0.1 * Laplacian * Reflection(), 0.1 * laplacian(BUBBLE.subs(y, 1 - x - y), 2)),
        (0.3 * Dx * Slope(), 0.3 * (1 + y) * BUBBLE.diff(x, 2)),
    ]:
        found = solve((Laplacian + operator) * u == numeric(plain + image, 2), Dirichlet * u == 0, degree=20)
        assert sampled_error(found, exact) < 1e-11


def test_a_rule_for_a_cell_serves_on_a_mesh_if_it_has_a_meaning_there():
    u, exact = Unknown(SQUARE), sp.exp(x) * sp.sin(2 * y)
    forcing = numeric(laplacian(exact, 2) + (1 + y) * exact.diff(x), 2)
    found = solve((Laplacian + Slope()) * u == forcing, Dirichlet * u == numeric(exact, 2), degree=16)
    assert found(0.3, 0.8) == pytest.approx(np.exp(0.3) * np.sin(1.6), abs=1e-12)
    with pytest.raises(NoRuleError, match="is for one cell"):
        solve((Laplacian + Reflection()) * u == 1, Dirichlet * u == 0)


def claiming(matrix, **options):
    """An operator whose rule gives this step."""
    kind = type("Claim", (Operator,), {})
    binding.add((kind, JacobiInterval), lambda _, space: Step("claim", space, space, matrix, **options))
    return kind()


def bands(degree, entries):
    return BandedBlockBandedMatrix.from_bands(Interval().space.lattice(degree), entries)


@pytest.mark.parametrize(
    ("matrix", "options", "cause"),
    [
        (lambda degree: np.eye(degree + 1), {}, "must give a BandedBlockBandedMatrix"),
        (lambda degree: bands(degree + 1, {(0,): 1}), {}, "of shape"),
        (lambda degree: bands(degree, {(0,): degree}), {}, "do not depend on the degree"),
        (lambda degree: bands(degree, {(1,): 1}).with_range_degree(degree), {}, "every row"),
        (lambda degree: bands(degree, {(0,): 1}), {"apply": np.negative}, "differs from its matrix"),
    ],
)
def test_what_a_step_claims_is_checked(matrix, options, cause):
    with pytest.raises(OpspaceError, match=cause):
        claiming(matrix, **options) * Fun(np.exp, Interval())


def test_a_conversion_must_keep_the_function():
    class Scaled(JacobiInterval):
        pass

    conversion_steps.add(
        (Scaled,), lambda space: [Step("double", space, JacobiInterval(1, 1), lambda degree: bands(degree, {(0,): 2}))]
    )
    with pytest.raises(ValueError, match="changes the function"):
        check_space(Scaled(0.25, 0.5))


@pytest.mark.parametrize(
    "space",
    [
        Differences(Interval()),
        Shen(Interval(), "values"),
        Weighted(JacobiTriangle(1, 2, 1)),
        Tetrahedron(),
        Disk(),
        SQUARE,
    ],
    ids=repr,
)
def test_sound_spaces_pass_their_check(space):
    assert check_space(space) is None


def test_the_check_of_an_operator():
    check_operator(Reflection(), Triangle(), lambda f: lambda x, y: f(x, 1 - x - y))
    with pytest.raises(ValueError, match="not the expected one"):
        check_operator(Reflection(), Triangle(), lambda f: lambda x, y: f(y, x))


@dataclass(frozen=True)
class Ring(Domain):
    """With a rule that falls short by `deficit` degrees."""

    deficit: int = 0
    dim = 2

    def contains(self, points):
        return np.abs(np.hypot(*points.T) - 0.75) < 0.25 + 1e-13

    def cubature(self, degree):
        t, w = np.polynomial.legendre.leggauss(degree // 2 + 2 - self.deficit * (degree > 20))
        r, count = 0.75 + t / 4, degree + 1
        z = np.outer(r, np.exp(2j * np.pi * np.arange(count) / count)).ravel()
        return np.column_stack([z.real, z.imag]), np.repeat(w * r, count) * np.pi / (2 * count)


def test_a_domain_defined_by_its_cubature(tmp_path):
    check_space(Ring())
    f = Fun(lambda x, y: np.exp(x / 4) * np.cos(y / 4), Ring())
    assert f.integral() == pytest.approx(0.75 * np.pi, rel=1e-14)  # it is harmonic, and one at the centre
    assert (Dy * f * f)(0.6, 0.4) == pytest.approx(-np.exp(0.3) * np.sin(0.2) / 8, abs=1e-13)
    with pytest.raises(DomainError, match="outside"):
        f(0, 0)
    with pytest.raises(UnsupportedProblemError, match="only functions and operators"):
        solve(Laplacian * Unknown(Ring()) == 1)
    with pytest.raises(OpspaceError, match="cannot describe"):
        f.save(tmp_path / "f.npz")


def test_a_domain_without_a_true_cubature_is_refused():
    with pytest.raises(DomainError, match="not exact"):
        Fun(np.add, Ring(9))
    with pytest.raises(NoRuleError, match="needs a method cubature"):
        Fun(np.add, type("Bare", (Domain,), {"dim": 2, "contains": Ring.contains})())


def test_no_dispatcher_is_ambiguous():
    dispatchers = [each for each in gc.get_objects() if type(each) is Dispatcher]
    assert binding in dispatchers
    assert {each.name: ambiguities(each.funcs) for each in dispatchers if ambiguities(each.funcs)} == {}
