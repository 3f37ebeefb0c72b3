"""Maxima and minima, against closed forms."""

import numpy as np
import pytest

import opspace as op
from opspace import Dirichlet, Fun, Gradient, Interval, OpspaceError, Rectangle, Triangle

SQUARE, BOX = Rectangle((0, 0), (1, 1)), op.Box((0, 0, 0), (2, 1, 1))


def bump(*centre):
    return lambda *point: np.exp(
        -sum((k + 1) * (x - c) ** 2 for k, (x, c) in enumerate(zip(point, centre, strict=True)))
    )


@pytest.mark.parametrize(
    ("function", "place", "value", "point"),
    [
        (bump(0.3), Interval(), 1, 0.3),
        (bump(1e-5), Interval(), 1, 1e-5),
        (bump(0.3), Interval().split(0.3, 0.7), 1, 0.3),
        (bump(0.3, 0.4), SQUARE, 1, (0.3, 0.4)),
        (bump(0.3, 1.5), SQUARE, np.exp(-0.5), (0.3, 1)),
        (bump(-1, 2), SQUARE, np.exp(-3), (0, 1)),
        (np.multiply, Triangle(), 0.25, (0.5, 0.5)),
        (bump(0.9998, 1e-4), Triangle(), 1, (0.9998, 1e-4)),
        (lambda x, y: x * y * (1 - x - y), op.Weighted(op.JacobiTriangle(1, 1, 1)), 1 / 27, (1 / 3, 1 / 3)),
        (lambda x, y, z: x * y * z, op.Tetrahedron(), 1 / 27, [1 / 3] * 3),
        (lambda x, y, z: x * y * z, op.RationalTetrahedron(), 1 / 27, [1 / 3] * 3),
        (lambda x, y, z: x * (3 - x) + y - z, BOX, 3.25, (1.5, 1, 0)),
        (lambda x, y, z: x * y * z, op.Prism(), 1, None),
        (lambda x, y, z: 2 * x - y * y + z, op.Pyramid(), 1, (1, 0, -1)),
        (lambda x, y: 3 * x + 4 * y, op.Disk(), 5, (0.6, 0.8)),
        (lambda x, y: 3 * x + 4 * y, op.DiskSlice(-0.5, 0), 4, (0, 1)),
        (bump(0.3, 0.4), op.Trapezium(0.5), 1, (0.3, 0.4)),
        (lambda x, y: 3 * x - 4 * y, op.Arc(-1), 5, (0.6, -0.8)),
        (lambda x, y, z: x + 2 * y - 2 * z, op.Sphere(), 3, (1 / 3, 2 / 3, -2 / 3)),
        (lambda x, y, z: 1e-4 * y + z, op.Sphere(), np.sqrt(1 + 1e-8), None),
        (lambda x, y, z: z, op.SphericalCap(0.6), 0.8, (0.6, 0, 0.8)),
    ],
)
def test_inside_on_an_edge_and_at_a_corner(function, place, value, point):
    fun = Fun(function, place)
    assert [fun.max(), -(-fun).min(), np.max(fun), fun(fun.argmax())] == pytest.approx([value] * 4, abs=2e-14)
    if point is not None:
        assert np.argmin(-fun) == pytest.approx(point, abs=1e-9)


def test_on_boundaries():
    assert (Dirichlet * Fun(bump(0.3, 0.4), SQUARE)).max() == pytest.approx(np.exp(-0.09), abs=1e-14)
    assert (Dirichlet * Fun(np.exp, Interval())).argmax() == 1
    assert (Dirichlet * Fun(np.add, op.DiskSlice(0, 0.5))).max() == pytest.approx(0.5 + 0.75**0.5, abs=1e-14)
    assert (Dirichlet * Fun(np.add, op.Arc(0))).min() == pytest.approx(-1, abs=1e-14)


def test_fractional_weights_and_jumps():
    hump = Fun.from_coefficients(op.Weighted(op.JacobiInterval(0.5, 1.5)), [1])
    assert (hump.max(), hump.argmax(), hump.min()) == pytest.approx((27**0.5 / 16, 0.25, 0), abs=1e-11)
    assert Fun.from_coefficients(op.Weighted(op.JacobiTriangle(-0.5, 0, 0)), [1]).max() == np.inf
    saw = Fun(lambda x: np.where(x < 0.4, x, x - 1), Interval())
    assert (saw.max(), saw.min()) == pytest.approx((0.4, -0.6), abs=1e-13)


def test_the_maximum_norm():
    fun = Fun(lambda x, y: np.sin(3 * x) * np.cos(y) - 2 * y, SQUARE)
    assert [fun.norm(np.inf), (1j * fun).norm(np.inf)] == pytest.approx([2, 2], abs=1e-14)
    assert (Gradient * Fun(np.multiply, SQUARE)).norm(np.inf) == pytest.approx(2**0.5, abs=1e-14)
    assert (Gradient * Fun(lambda x, y, z: z, op.Sphere())).norm(np.inf) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_no_sample_beats_the_maximum(seed):
    domain, random = [Interval(), Triangle(), SQUARE.refine().refine()][seed % 3], np.random.default_rng(seed)
    fun = Fun.from_coefficients(domain, random.standard_normal(domain.space.dimension(17)))
    values = fun.space.sample(fun.coefficients, domain.space.quadrature(250 // (1 + seed % 3)))
    assert fun.min() <= values.min() < values.max() <= fun.max() < 1.5 * values.max()


def test_nearly_equal_peaks_on_many_cells():
    mesh = SQUARE.refine().refine().refine().refine()
    fun = Fun(lambda x, y: np.cos(8 * np.pi * (x - 0.03)) * np.cos(6 * np.pi * (y - 0.02)) + 1e-9 * (x + y), mesh, 16)
    assert fun.argmax() == pytest.approx((0.03 + 7 / 8, 0.02 + 5 / 6), abs=1e-8)


def test_problem_4_of_the_siam_challenge():
    def function(x, y):
        waves = np.exp(np.sin(50 * x)) + np.sin(60 * np.exp(y)) + np.sin(70 * np.sin(x)) + np.sin(np.sin(80 * y))
        return waves - np.sin(10 * (x + y)) + (x**2 + y**2) / 4

    assert Fun(function, Triangle([(-0.2, 0.1), (0.2, 0.1), (0, 0.4)])).min() == pytest.approx(
        -3.306868647475237, abs=1e-13
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f: (1j * f).max(), "no order"),
        (lambda f: (Gradient * f).min(), "no order"),
        (lambda f: np.max(f, axis=0), "no array"),
        (lambda f: f.norm(1), "2 or np.inf"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(OpspaceError, match=cause):
        call(Fun(np.add, Triangle()))
