"""The work of combining and meshing shapes grows about linearly with the number of pieces."""

import cProfile
import pstats
from functools import reduce
from operator import or_, sub

import numpy as np
import pytest

from opspace import Circle, Curve, DomainError, Rectangle, Segment, Shape, Unknown
from opspace.domains.shapes.paths import Paths

DISK = np.pi / 16


def centres(n):
    return np.indices((n, n)).reshape(2, -1).T + 0.5


def circles(n, radius=0.25):
    return [Circle(centre, radius, name=f"bore {place}") for place, centre in enumerate(centres(n))]


def square(n):
    return Rectangle((0, 0), (n, n))


def loop(centre, radius=0.25):
    return Curve(lambda t: (centre[0] + radius * np.cos(t), centre[1] + radius * np.sin(t)), 0, 2 * np.pi)


def outline(n):
    corners = square(n).vertices
    return [Segment(corners[i - 1], corners[i]) for i in range(4)]


# How to make a shape of n^2 pieces, and its area for each of them.
WAYS = {
    "one at a time": (lambda n: reduce(sub, circles(n), square(n)), 1 - DISK),
    "as holes": (lambda n: Shape(outline(n), holes=map(loop, centres(n))), 1 - DISK),
    "squares": (lambda n: reduce(sub, [Rectangle(c - 0.25, c + 0.25) for c in centres(n)], square(n)), 0.75),
    "a union at once": (lambda n: square(n) - reduce(lambda old, new: new | old, circles(n)), 1 - DISK),
    "notches": (
        lambda n: reduce(sub, [Circle((x + 0.5, 0), 0.25) for x in range(n * n)], Rectangle((0, 0), (n * n, 1))),
        1 - DISK / 2,
    ),
    "tiles": (lambda n: reduce(or_, [Rectangle(c - 0.5, c + 0.5) for c in centres(n)]), 1),
    "regions": (lambda n: square(n).with_regions({str(i): each for i, each in enumerate(circles(n))}), 1),
}


def work(way, n, monkeypatch):
    """The calls that it takes to make and to mesh a shape, and the points at which curves are evaluated."""
    (make, area), points, evaluate = WAYS[way], [], Paths.__call__
    with monkeypatch.context() as patch, cProfile.Profile() as profile:
        patch.setattr(Paths, "__call__", lambda *given: points.append(given[2].size) or evaluate(*given))
        shape = Unknown(make(n)).domain
        assert "outer" in shape.boundaries
    assert shape.measure == pytest.approx(area * n * n, rel=1e-12)
    return np.array([pstats.Stats(profile).total_calls, sum(points)])


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("n", [3, pytest.param(10, marks=pytest.mark.slow)])
def test_four_times_the_pieces_take_about_four_times_the_work(way, n, monkeypatch):
    work(way, 1, monkeypatch)  # for the imports and the tables
    assert (work(way, 2 * n, monkeypatch) < 5.5 * work(way, n, monkeypatch)).all()


@pytest.mark.slow
def test_the_rounding_in_many_cells_does_not_raise_the_degree_of_their_measure():
    metric = WAYS["regions"][0](20).triangulation.metric
    assert metric.space.degree_of(len(metric.stretch)) < 3 * metric.degree  # it is a polynomial of under twice that


def test_holes_keep_their_order_and_names():
    plate = WAYS["one at a time"][0](3)
    for place, centre in enumerate(centres(3)):
        facets = plate.labelled_facets(4 + place)
        assert np.hypot(*(plate.points[plate.facets[facets]] - centre).T) == pytest.approx(0.25)
        for name in f"bore {place}", f"hole {place}":
            assert np.array_equal(plate.labelled_facets(name), facets)


def test_a_hole_within_another_lies_outside():
    with pytest.raises(DomainError, match=r"hole 4, at \(1.6, 0.5\), lies outside"):
        Shape(outline(2), holes=[*map(loop, centres(2)), loop((1.5, 0.5), 0.1)])
