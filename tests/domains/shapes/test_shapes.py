"""Shapes have their areas and names, their functions reach the true boundary, and bad ones say where they fail."""

import pickle

import numpy as np
import pytest
from oracle import assert_close
from scipy.interpolate import CubicSpline

import opspace as op
from opspace import Circle, CircularArc, Curve, Dirichlet, DomainError, Ellipse, Fun, Neumann, Rectangle, Segment, Shape

UNIT, SQUARE, TURN = Circle((0, 0), 1, name="rim"), Rectangle((-1, -1), (1, 1)), 2 * np.pi
RING = Circle((0, 0), 2, name="wall") - UNIT


def polar(radius, *span):
    return Curve(lambda t: (radius(t) * np.cos(t), radius(t) * np.sin(t)), *(span or (0, TURN)))


@pytest.mark.parametrize(
    ("make", "area"),
    [
        (lambda: Ellipse((3, 1), (2, 0.1), 0.4), 0.2 * np.pi),
        (lambda: Circle((1e-6, 0), 1e-7), 1e-14 * np.pi),
        (lambda: UNIT & Circle((1, 0), 1), TURN / 3 - 3**0.5 / 2),
        (lambda: UNIT - Circle((0.498, 0), 0.5), 0.75 * np.pi),
        (lambda: UNIT | UNIT, np.pi),
        (lambda: (UNIT - Rectangle((0, -2), (2, 0))) | (UNIT & Rectangle((0, -2), (2, 0))), np.pi),
        (lambda: Rectangle((0, -1), (3, 1)) | UNIT | Circle((3, 0), 1), 6 + np.pi),
        (lambda: SQUARE - Circle((0, 0), 0.998), 4 - np.pi * 0.998**2),
        (lambda: SQUARE - (Circle((0.5, 0), 0.25) | Circle((-0.5, 0), 0.25)), 4 - np.pi / 8),
        (lambda: Rectangle((0, 0), (1, 1)) | Rectangle((1, 0.5), (2, 2)) | Rectangle((0, 1), (1, 1.5)), 3),
        (lambda: Shape([polar(lambda t: 1 + 0.3 * np.cos(5 * t))], [polar(lambda t: 0.2, TURN, 0)]), 1.005 * np.pi),
        (
            lambda: Shape(
                [
                    Curve(lambda t: (t, 1 + abs(t)), -1, 1),
                    Segment((1, 2), (1, 0)),
                    CircularArc((1, 0), (0, -1), (-1, 0)),
                    Segment((-1, 0), (-1, 2)),
                ]
            ),
            3 + np.pi / 2,
        ),
    ],
)
def test_areas(make, area):
    assert make().measure == pytest.approx(area, rel=1e-13)


def test_a_spline_is_cut_at_its_knots():
    spline = CubicSpline(range(6), [(1, 0), (0.4, 1), (-1, 0.7), (-0.8, -0.6), (0.3, -1), (1, 0)], bc_type="periodic")
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = np.arange(5)[:, None] + (1 + nodes) / 2
    shape = Shape([Curve(spline, 0, 5)])
    assert shape.measure == pytest.approx(np.sum(spline(t)[..., 0] * spline(t, 1)[..., 1] * weights) / 2, rel=1e-13)
    assert len(shape.cells) < 40


@pytest.mark.parametrize("seed", range(12))
def test_the_parts_of_random_shapes_add_up(seed):
    random = np.random.default_rng(seed)
    first = Ellipse(random.uniform(-0.2, 0.2, 2), random.uniform(0.6, 1, 2), random.uniform(0, 3))
    corner = random.uniform(-0.3, 0.3, 2)
    second = Rectangle(corner, corner + 2) if seed % 2 else Circle(np.add(corner, (1, 0.2)), 1.1)
    both = (first & second).measure
    assert [(first - second).measure + both, (first | second).measure + both - second.measure] == pytest.approx(
        [first.measure] * 2, rel=1e-12
    )


def test_names_and_regions():
    plate = (SQUARE - Circle((1, 1), 1, name="notch") - Circle((-0.5, -0.5), 0.25)).with_regions(
        {"strip": Rectangle((-2, -0.2), (-0.1, 3)), "upper": Rectangle((-2, -0.2), (2, 2))}
    )
    lengths = {name: (Dirichlet(on=name) * Fun(1, plate)).integral() for name in plate.boundaries}
    sides = {"bottom": 2, "right": 1, "top": 1, "left": 2, "notch": np.pi / 2}
    assert lengths == pytest.approx(sides | {"outer": 6 + np.pi / 2, "hole 0": np.pi / 2}, rel=1e-13)
    areas = {name: Fun(1, plate).integral(on=name) for name in plate.regions}
    assert areas == pytest.approx({"strip": 1.08, "upper": 1.32 - np.pi / 4, "rest": 1.6 - np.pi / 16}, rel=1e-13)
    assert (
        Dirichlet(on=lambda x, y: np.isclose(np.hypot(x - 1, y - 1), 1)) * Fun(1, plate)
    ).integral() == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("domain", [RING, RING.refine()], ids=["first", "refined"])
def test_calculus_up_to_the_true_boundary(domain):
    f, z = Fun(lambda x, y: np.exp(x) * np.sin(y), domain), np.outer([1, 1.3, 2], np.exp(1j * np.arange(40))).ravel()
    assert_close(f(z.real, z.imag), np.exp(z).imag)
    assert_close((op.Gradient * f)(z.real, z.imag), [np.exp(z).imag, np.exp(z).real], 1e-10)
    assert_close((Neumann(on="rim") * f)(z.real[:40], z.imag[:40]), -(z * np.exp(z)).imag[:40], 1e-11)
    assert (op.Laplacian * f).norm() < 1e-10 * f.norm()
    assert np.isnan(f([0, 1 - 1e-9, 0], [0, 0, 2 + 1e-9], outside=np.nan)).all()
    x, y = op.coordinates(domain)
    assert [(x * x).integral(), (op.Gradient * (x * y)).norm() ** 2] == pytest.approx(
        [3.75 * np.pi, 7.5 * np.pi], rel=1e-13
    )
    assert [(3 * x + 4 * y).max(), *(3 * x + 4 * y).argmax()] == pytest.approx([10, 1.2, 1.6], abs=1e-9)
    assert_close(f.along((-1, 1.2), (1.5, 1.2))(np.array([0, 1, 2.5])), np.exp([-1, 0, 1.5]) * np.sin(1.2))
    assert_close(domain.space.tabulate([(0.9, 0.8)], x.degree, (1, 0)) @ x.coefficients, [1])
    with pytest.raises(op.DomainError, match="leaves"):
        f.along((-1.5, 0.9), (1.5, 0.9))


@pytest.mark.parametrize(
    "domain", [RING.with_regions({"left": Rectangle((-3, -3), (0, 3))}), RING.refine(), op.Mesh.refine(RING)]
)
def test_saving_and_pickling(domain, tmp_path):
    (f := Fun(np.multiply, domain)).save(tmp_path / "f.npz")
    for back in op.load(tmp_path / "f.npz"), pickle.loads(pickle.dumps(f)):
        assert (back.domain, back.domain.labels, (back - f).norm()) == (f.domain, f.domain.labels, 0)
        assert back(2**0.5, 2**0.5) == pytest.approx(2, abs=1e-13)
    if isinstance(first := op.load(tmp_path / "f.npz").domain.first, Shape):
        assert (first - Rectangle((0, 0), (3, 3))).measure == pytest.approx(2.25 * np.pi)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SQUARE - UNIT, r"cusp at \(0, -1\)"),
        (lambda: UNIT - Circle((0.5, 0), 0.5), r"cusp at \(1, 0\)"),
        (lambda: Shape([polar(lambda t: 1 - np.cos(t), 1, 1 + TURN)]), r"cusp at \(0, 0\)"),
        (lambda: UNIT | Circle((3, 0), 1), "disconnected: of its 2 parts, one is at"),
        (lambda: UNIT - Rectangle((-0.1, -2), (0.1, 2)), "disconnected"),
        (lambda: SQUARE | Rectangle((1, 1), (2, 2)), r"touches itself at the point \(1, 1\)"),
        (lambda: UNIT & Circle((3, 0), 1), r"empty: .* from \(2, -1\) to \(4, 1\)"),
        (lambda: UNIT.with_regions({"far": Circle((3, 0), 1)}), "region 'far' is empty"),
        (lambda: Shape([Curve(lambda t: (np.sin(t), np.sin(2 * t)), 0.3, 0.3 + TURN)]), r"crosses .* at \(0, 0\)"),
        (lambda: Shape([polar(lambda t: 1, 0, 2 * TURN)]), "crosses or touches"),
        (lambda: Shape([polar(lambda t: 1)], [polar(lambda t: 2)]), "hole 0, at .* lies outside"),
        (lambda: Shape([polar(lambda t: 1, 0, 6)]), "not closed: piece 0 ends at"),
        (lambda: Curve(lambda t: (t, 1 / t)), "not finite at t = 0"),
        (lambda: Curve(lambda t: (t, np.sqrt(1 - t * t)), -1, 1), "not smooth at t = -1"),
        (lambda: Curve(lambda t: (t, 1.0 * (t > 0.3))), "jumps at t = 0.3"),
        (lambda: CircularArc((0, 0), (1, 1), (2, 2)), "on one line"),
        (lambda: Circle((0, 0), 1e-10) & Circle((5e-10, 0), 1e-10), r"from \(4e-10, -1e-10\) to \(6e-10, 1e-10\)"),
        (lambda: CircularArc((0, 0), (1e-10, 1e-10), (2e-10, 2e-10)), r"through \(1e-10, 1e-10\)"),
        (lambda: Curve(lambda t: (1e-10 * t, 1e-10 * (t > 0.3))), r"from \(3e-11, 0\) to \(3e-11, 1e-10\)"),
        (lambda: Circle((1, 0), 1e-11), "radius 1e-11 is lost in the rounding of the centre"),
        (lambda: op.Ball((1, 0, 0), 1e-11), "radius 1e-11 is lost in the rounding of the centre"),
        (lambda: UNIT - op.Triangle(), "combines only with another"),
    ],
)
def test_a_bad_shape_says_where(make, cause):
    with pytest.raises(op.OpspaceError, match=cause):
        Fun(1, make())


@pytest.mark.parametrize("radius", [1e-7, 1e-9, 1e-12])
def test_a_tiny_shape_is_not_cut_by_a_huge_one(radius):
    with pytest.raises(DomainError, match="Keep their sizes within"):
        Circle((0, 0), radius) & Rectangle((0, 0), (1, 1))
    quarter = Circle((0, 0), radius) & Rectangle((0, 0), (1e5 * radius, 1e5 * radius))
    assert quarter.measure / radius**2 == pytest.approx(np.pi / 4, rel=1e-10)
