"""An operator with a `binding` rule works wherever the operators of that rule do."""

import numpy as np
import pytest

from opspace import (
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Dy,
    Free,
    Fun,
    Gradient,
    Integral,
    Interval,
    Laplacian,
    Multiplication,
    Neumann,
    Operator,
    Polygon,
    Rectangle,
    Space,
    Triangle,
    Unknown,
    binding,
    coordinates,
    eigs,
    evolve,
    solve,
)

SQUARE = Rectangle((0, 0), (1, 1))
LAME = -Laplacian - 3 * Gradient * Divergence


def defined(rule, **attributes):
    """An operator of a new class, whose rule is an operator or a function of the space."""
    kind = type("Defined", (Operator,), attributes)
    binding.add((kind, Space), lambda _, space: rule if isinstance(rule, Operator) else rule(space))
    return kind()


@pytest.mark.parametrize("domain", [Interval(), SQUARE, SQUARE.refine()], ids=["interval", "polygon", "mesh"])
def test_diffusion_with_free_walls(domain):
    u, diffusion = Unknown(domain), defined(-Laplacian)
    others = [Free(on=["top", "bottom"]) * u == 0] * (domain.dim - 1)
    found = solve(4 * diffusion * u == 0, Dirichlet(on="left") * u == 0, Free(on="right") * u == 2, *others, degree=4)
    assert found(*[1] * domain.dim) == pytest.approx(0.5)
    values, _ = eigs(diffusion * u, Free * u == 0, k=2, degree=12)
    assert values == pytest.approx([0, np.pi**2], abs=1e-8)
    wave = Fun(lambda x, *_: np.cos(np.pi * x), domain)
    [late] = evolve(Dt * u + diffusion * u == 0, Free * u == 0, initial=wave, times=[0.1], degree=12)
    assert (late - np.exp(-0.1 * np.pi**2) * wave).norm() < 1e-7


@pytest.mark.parametrize("attributes", [{}, {"componentwise": False}], ids=["plain", "declared"])
def test_lame_on_a_vector(attributes):
    u, lame = Unknown(SQUARE, shape=2), defined(LAME, **attributes)
    found = solve(lame * u == (-8, -6), Dirichlet * u == (lambda x, y: (x**2, x**2 + y**2 / 2)), degree=4)
    assert found(0.3, 0.6) == pytest.approx([0.09, 0.27])
    assert (lame * found)(0.3, 0.6) == pytest.approx([-8, -6])
    held = Dirichlet(on="left") * u == 0, Free * u == 0
    mine, theirs = (solve((each + 1) * u == (0, 1), *held, degree=4) for each in (lame, LAME))
    assert (mine - theirs).norm() < 1e-12 * theirs.norm()
    mine, theirs = (eigs(each * u, Dirichlet * u == 0, k=2, degree=5)[0] for each in (lame, LAME))
    assert mine == pytest.approx(theirs, rel=1e-10)


def test_a_scalar_rule_acts_on_each_component():
    u, conduction = Unknown(SQUARE, shape=2), defined(Divergence * Multiplication([[2, 0], [0, 1]]) * Gradient)
    found = solve(conduction * u == (4, 2), Dirichlet * u == (lambda x, y: (x**2, y**2)), degree=4)
    assert found(0.3, 0.6) == pytest.approx([0.09, 0.36])


def test_rules_that_change_the_shape():
    u, slope, source = Unknown(SQUARE), defined(Gradient), defined(Divergence, componentwise=False)
    assert (slope * u).shape == (2,)
    walls = Dirichlet(on="left") * u == 0, Free(on=["top", "bottom", "right"]) * u == 0
    assert solve(-source * slope * u == 2, *walls, degree=4)(1, 0.5) == pytest.approx(1)


def test_a_simply_supported_plate():
    u, diffusion = Unknown(SQUARE), defined(-Laplacian)
    values, _ = eigs(defined(diffusion**2) * u, Dirichlet * u == 0, Free * u == 0, k=1, tol=1e-7)
    assert values == pytest.approx([4 * np.pi**4], rel=1e-7)


def test_a_robin_condition():
    robin = defined(Neumann + 2 * Dirichlet)
    u = Unknown(Interval())
    assert solve(-Laplacian * u == 2, robin * u == 0)(0) == pytest.approx(0.5)
    pair = Unknown(Interval(), shape=2)
    assert solve(-Laplacian * pair == (2, 4), robin * pair == 0)(0) == pytest.approx([0.5, 1])
    [late] = evolve(Dt * u == Laplacian * u + 2, robin * u == 0, initial=0, times=[12], degree=6, dt=0.5)
    assert late(0) == pytest.approx(0.5)


@pytest.mark.parametrize("domain", [Triangle(), SQUARE], ids=["triangle", "polygon"])
def test_advection_inside_a_nonlinear_term(domain):
    advection = defined(lambda space: (1 + coordinates(space.domain)[1]) * Dx + Dy)
    u, (x, y) = Unknown(domain), coordinates(domain)
    source = x * y * ((1 + y) * y + x)
    for term in u * (advection * u), (u * advection) * u, advection * (u**2 / 2):
        found = solve(term - Laplacian * u == source, Dirichlet * u == x * y, degree=5)
        assert found(0.2, 0.3) == pytest.approx(0.06)


def test_a_drift_inside_a_rule_is_in_the_flux():
    u, drift = Unknown(Interval()), defined(Dx * (Dx - 1))
    assert solve(drift * u == 0, Dirichlet(on=0) * u == 1, Free(on=1) * u == 0)(1) == pytest.approx(np.e)


def test_a_rule_is_given_the_space_of_its_operand():
    mean = defined(lambda space: Integral / space.domain.measure)
    u = Unknown(Rectangle((0, 0), (2, 1)))
    for operand in u, Dirichlet * u:
        assert solve(Laplacian * u == 0, Free * u == 0, mean * operand == 3, degree=2)(1, 1) == pytest.approx(3)


def test_rules_with_coefficients_survive_refinement():
    weight = defined(lambda space: Multiplication(1 + coordinates(space.domain)[0]))
    ell = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    u, (x, _) = Unknown(ell), coordinates(ell)
    mine, theirs = (
        solve(each * u - Laplacian * u == 1, Neumann * u + each * (Dirichlet * u) == 0, tol=1e-6)
        for each in (weight, 1 + x)
    )
    assert mine(0.5, 0.5) == pytest.approx(theirs(0.5, 0.5), rel=1e-5)
