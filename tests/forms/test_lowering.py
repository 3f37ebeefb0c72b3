"""Lowered operators against SymPy, for seeded random products of derivatives and coefficients."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from opspace import Dirichlet, Divergence, Dx, Dy, Fun, Gradient, Identity, Laplacian, Polygon, Triangle, Unknown, solve
from opspace.forms.expansion import Placement
from opspace.forms.form import Form
from opspace.forms.lowering import required_differential

X, Y = sympy.symbols("x y")
TRIANGLE, POINT = Triangle(), (0.3, 0.2)
FUNCTION, COEFFICIENTS = sympy.sin(X + 2 * Y) + X**3, [1 + X * Y, sympy.exp(X - Y), 2 + Y**2]


def fun(expression):
    return Fun(sympy.lambdify((X, Y), expression), TRIANGLE)


def random_operator(seed, order):
    """An operator, and its image of FUNCTION."""
    rng, operator, image = np.random.default_rng(seed), Identity, FUNCTION
    for axis in rng.integers(2, size=order):
        if rng.random() < 0.7:
            coefficient = COEFFICIENTS[rng.integers(len(COEFFICIENTS))]
            operator, image = sympy.lambdify((X, Y), coefficient) * operator, coefficient * image
        operator, image = (Dx, Dy)[axis] * operator, image.diff((X, Y)[axis])
    return sympy.lambdify((X, Y), COEFFICIENTS[0]) * operator, COEFFICIENTS[0] * image


def applied(differential, outer=None):
    """Its value on FUNCTION at POINT; or that of what stands within some outer derivatives."""
    total = 0.0
    for own, inner, coefficient in Placement(TRIANGLE).expansion(differential).terms:
        term = coefficient * fun(FUNCTION.diff(*[(X, Y)[axis] for axis in inner]) if inner else FUNCTION)
        for axis in own if outer is None else ():
            term = (Dx, Dy)[axis] * term
        total += term(*POINT) * (outer in (None, own))
    return total


@pytest.mark.parametrize("seed", range(8))
def test_every_rewriting_keeps_the_value(seed):
    operator, image = random_operator(seed, 2 + seed % 3)
    lowered, exact = required_differential(operator, TRIANGLE), float(image.subs({X: POINT[0], Y: POINT[1]}))
    rewritten = lowered, lowered.expanded(), lowered.weak(), lowered.weak_in_pairs()
    assert_allclose(list(map(applied, rewritten)), exact, rtol=1e-7)


def test_the_flux_is_what_stands_under_the_divergence():
    a, drift = (sympy.lambdify((X, Y), each) for each in COEFFICIENTS[:2])
    weak = required_differential(Divergence * (a * Gradient) + Dx * (drift * Identity) + 5 * Dy, TRIANGLE).weak()
    fluxes = COEFFICIENTS[0] * FUNCTION.diff(X) + COEFFICIENTS[1] * FUNCTION, COEFFICIENTS[0] * FUNCTION.diff(Y)
    exact = [float(each.subs({X: POINT[0], Y: POINT[1]})) for each in fluxes]
    assert_allclose([applied(weak, (0,)), applied(weak, (1,))], exact, rtol=1e-12)


def test_one_form_serves_all_the_rounds_of_refinement(monkeypatch):
    made, init = [], Form.__init__
    monkeypatch.setattr(Form, "__init__", lambda *given, **named: made.append(1) or init(*given, **named))
    u = Unknown(Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]))
    found = solve(-Laplacian * u + u**3 == 1, Dirichlet * u == 0, tol=1e-6)
    assert len(made) == 1 and found.space.cell_count > 2 * u.domain.space.cell_count
