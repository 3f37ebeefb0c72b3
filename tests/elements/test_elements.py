"""Each element's functions have the continuity and the dimension that it promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opspace import Dx, Fun, Interval, Rectangle
from opspace.assembly.function_space import FunctionSpace
from opspace.domains.cells import interfaces
from opspace.elements.h1 import H1, TaylorHoodPressure
from opspace.elements.hermite import C1, HermiteModes
from opspace.elements.hhj import HellanHerrmannJohnson
from opspace.elements.l2 import L2
from opspace.elements.number import Number
from opspace.operators.boundary import RestrictionTo

LINE, SQUARE = Interval().split(0.2, 0.3, 0.7), Rectangle((0, 0), (1, 1))  # of two triangles
NONE = np.zeros(0, dtype=int)


def random_function(element, domain, degree, seed=0):
    space = FunctionSpace(domain, [element], degree)
    masked, _, ties = space.constraints(NONE)
    vector = np.random.default_rng(seed).standard_normal(space.size)
    vector[masked] = 0
    whole = vector if ties is None else ties @ vector
    return Fun.from_coefficients(domain, (space.modes.derivatives[0] @ whole[space.numbers[0]]).ravel())


def jump(fun):
    near, far = ((RestrictionTo(side) * fun).coefficients for side in interfaces(fun.domain))
    return np.abs(near - far).max()


@pytest.mark.parametrize(
    ("element", "domain", "dimension"),
    [
        (H1(), LINE, 4 * 5 + 1),
        (C1(), LINE, 4 * 4 + 2),
        (L2(), LINE, 4 * 6),
        (Number(), LINE, 1),
        (H1(), SQUARE, 6 * 6),
        (TaylorHoodPressure(), SQUARE, 5 * 5),
        (HellanHerrmannJohnson(), SQUARE, 6 * 6 + 5 * 5),
        (Number(), SQUARE, 1),
    ],
)
def test_the_dimension_at_degree_five(element, domain, dimension):
    space = FunctionSpace(domain, [element], 5)
    assert space.size - len(space.constraints(NONE).masked) == dimension


@pytest.mark.parametrize("seed", range(3))
def test_continuity(seed):
    continuous, smooth, broken = (random_function(each, LINE, 7, seed) for each in (H1(), C1(), L2()))
    assert max(jump(continuous), jump(smooth), jump(Dx * smooth), jump(random_function(H1(), SQUARE, 7, seed))) < 1e-11
    assert min(jump(broken), jump(Dx * continuous), jump(Dx**2 * smooth)) > 0.01


def test_a_number_is_constant():
    values = random_function(Number(), SQUARE, 4)([0.1, 0.9, 0.5], [0.8, 0.2, 0.5])
    assert_allclose(values, values[0], rtol=1e-14)


def test_the_tables_of_hermites_modes_are_their_derivatives():
    values, *derivatives = (each.toarray().T for each in HermiteModes(9).derivatives)
    for order, table in enumerate(derivatives, start=1):
        for mode, expected in zip(values, table, strict=True):
            series = np.polynomial.Legendre(mode, domain=[0, 1]).deriv(order).coef
            assert_allclose(np.pad(series, (0, order)), expected, atol=1e-13)
