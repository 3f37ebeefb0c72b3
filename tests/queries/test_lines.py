"""Roots, antiderivatives, cuts along segments, and integrals over parts."""

import numpy as np
import pytest
from oracle import assert_close
from scipy.special import j0, jn_zeros

import opspace as op
from opspace import Box, Dirichlet, Fun, Integral, Interval, Laplacian, Mesh, Neumann, Rectangle, Unknown, solve

SQUARE = Rectangle((0, 0), (1, 1))
HALVES = Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)], {"base": [(0, 1)]}, {"low": [0], "high": [1]})


@pytest.mark.parametrize(
    ("function", "domain", "roots"),
    [
        (lambda x: np.sin(1000 * np.pi * x), Interval(), np.arange(1001) / 1000),
        (j0, Interval(0, 3142), jn_zeros(0, 1000)),
        (lambda x: np.sin(4 * np.pi * x), Interval().split(0.25, 0.5, 0.6), np.arange(5) / 4),
        (lambda x: x * (x - 0.3) ** 2 * (x - 0.6) ** 3, Interval(), [0, 0.3, 0.6]),
        (lambda x: 1 + np.cos(50 * x), Interval(), np.arange(1, 16, 2) * np.pi / 50),
        (lambda x: abs(x - 0.3), Interval(), [0.3]),
        (lambda x: np.sign(x - 0.3), Interval(), []),
        (lambda x: (x - 0.5) ** 2 + 1e-12, Interval(), []),
        (lambda x: np.exp(10j * x) - 1, Interval(), [0, np.pi / 5]),
        (np.sin, Interval(1e6, 1e6 + 7), np.pi * np.arange(318310, 318313)),
        (np.cos, Mesh([5, 0, 2, 1], [(0, 2), (1, 3), (2, 3)]), [np.pi / 2, 3 * np.pi / 2]),
        (lambda x: x**0.5 * (x - 0.6), op.Weighted(op.JacobiInterval(0.5, 0)), [0, 0.6]),
        (1, Interval(), []),
    ],
)
def test_every_root_is_found_once(function, domain, roots):
    assert Fun(function, domain).roots() == pytest.approx(roots, rel=1e-13, abs=1e-13)


def test_close_roots_are_told_apart():
    assert Fun(lambda x: (x - 0.5) ** 2 - 1e-12, Interval()).roots() == pytest.approx([0.499999, 0.500001], abs=1e-10)


def test_a_stretch_of_zeros_is_reported():
    with pytest.warns(op.AccuracyWarning, match=r"zero to rounding on \(0, 0.3\)"):
        assert Fun(lambda x: np.maximum(x - 0.3, 0) * (x - 0.5), Interval()).roots() == pytest.approx([0.5])


@pytest.mark.parametrize(
    "place", [Interval(0, 2), op.JacobiInterval(1, 2, Interval(0, 2)), Mesh([2, 0, 1, 0.5], [(0, 2), (1, 3), (2, 3)])]
)
def test_the_antiderivative(place):
    points = np.array([0, 0.3, 0.7, 2])
    assert_close(np.cumsum(Fun(lambda x: 1j * np.exp(1j * x), place))(points), np.exp(1j * points) - 1, 1e-14)


@pytest.mark.parametrize(
    ("domain", "start", "end"),
    [
        (Interval(), [1], [0.2]),
        (op.Triangle(), (1, 0), (0, 1)),
        (SQUARE.refine().refine(), (0, 0), (1, 1)),
        (SQUARE.refine().refine(), (0, 1), (1, 0)),
        (SQUARE.refine().refine(), (0.9, 0.1), (0, 0.6)),
        (Box((0, 0, 0), (2, 1, 1)), (0, 0, 0), (2, 1, 0.5)),
        (op.Disk(), (0, -1), (0.6, 0.8)),
    ],
)
def test_along_a_segment(domain, start, end):
    cut, shares = Fun(lambda *point: np.cos(sum(point) + point[0]), domain).along(start, end), np.linspace(0, 1, 9)
    points = start + np.outer(shares, np.subtract(end, start))
    assert_close(cut(shares * np.linalg.norm(np.subtract(end, start))), np.cos(points.sum(axis=1) + points[:, 0]))


def test_a_cut_keeps_jumps_and_vectors():
    assert Fun({"low": 1, "high": 3}, HALVES).along((0, 0.25), (1, 0.25)).integral() == pytest.approx(1.5, abs=1e-14)
    assert_close((op.Gradient * Fun(np.multiply, HALVES)).along((0, 0.25), (1, 0.25))(0.7), [0.25, 0.7])


def test_integrals_over_parts():
    x, y = op.coordinates(HALVES)
    found = [x.integral(on="low"), Integral(on="high") * op.Dx * x**2, x.integral(on=["low", "high"])]
    assert found == pytest.approx([1 / 3, 1 / 3, 1 / 2], abs=1e-14)
    assert (op.Gradient * (x * y)).integral(on="low") == pytest.approx([1 / 6, 1 / 3], abs=1e-14)
    assert (Dirichlet * x).integral(on="base") == pytest.approx(0.5, abs=1e-14)
    assert (Dirichlet * Fun(1, op.DiskSlice(0, 1))).integral(on=1) == pytest.approx(np.pi, abs=1e-13)


@pytest.mark.parametrize("refine", [False, True])
def test_the_integral_over_a_region_as_a_condition(refine):
    u = Unknown(HALVES)
    wave = Fun(lambda x, y: np.cos(np.pi * x), HALVES)
    found = solve(-Laplacian * u == np.pi**2 * wave, Neumann * u == 0, Integral(on="low") * u == 1, refine=refine)
    assert found(0, 0) == pytest.approx(3 + 4 / np.pi**2, abs=1e-9)


@pytest.mark.parametrize(
    ("domain", "centres"),
    [
        (Rectangle((0, 1), (4, 3)), {"bottom": (2, 1), "right": (4, 2), "top": (2, 3), "left": (0, 2)}),
        (Box((0, 0, 0), (6, 2, 2)), {"left": (0, 1, 1), "right": (6, 1, 1), "front": (3, 0, 1), "back": (3, 2, 1)}),
        (Box((0, 0, 0), (6, 2, 2)), {"bottom": (3, 1, 0), "top": (3, 1, 2)}),
    ],
)
def test_named_sides_and_their_rows(domain, centres, tmp_path):
    Fun(op.coordinates(domain), domain).save(tmp_path / "f.npz")
    position = op.load(tmp_path / "f.npz")
    for name, centre in centres.items():
        for on in name, domain.boundaries[name], [domain.boundaries[name]]:
            side = Dirichlet(on=on) * position
            assert_close(side.integral() / side.domain.measure, centre)


def test_rows_hold_through_refinement():
    u, rows = Unknown(SQUARE), SQUARE.boundaries
    top = Dirichlet(on=rows["top"]) * u == 1
    found = solve(Laplacian * u == 0, top, Dirichlet(on=[rows["left"], "right", 0]) * u == 0, tol=1e-4)
    assert len(found.domain.cells) > 2
    assert found(np.array([[0.5, 0.5]])) == pytest.approx([0.25], abs=1e-4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Fun(1, SQUARE).roots(), "on an interval"),
        (lambda: Fun(1, op.Arc(0)).cumsum(), "on an interval"),
        (lambda: Fun(1, SQUARE).along((0, 0), (0, 0)), "no length"),
        (lambda: Fun(1, SQUARE).along((0, 0), (2, 0)), "outside"),
        (lambda: Fun(1, op.Polygon([(0, 0), (2, 0), (1, 1), (2, 2), (0, 2)])).along((2, 0), (2, 2)), "leaves"),
        (lambda: Fun(1, HALVES).integral(on="base"), "not a region"),
        (lambda: Fun(1, HALVES).integral(on="core"), "no region"),
        (lambda: Dirichlet(on=np.array([[0, 2]])) * Fun(1, HALVES), "whole facets"),
        (lambda: Fun(1, SQUARE)(np.zeros((2, 3))), "one array of shape"),
        (lambda: Rectangle((0, 0), (1, 0)), "must exceed"),
        (lambda: Box((0, 0), (1, 1)), "3 coordinates"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(op.OpspaceError, match=cause):
        call()
