import numpy as np
import pytest

from opspace import (
    Dirichlet,
    DirichletTriangle,
    DomainError,
    Interval,
    JacobiInterval,
    JacobiTetrahedron,
    JacobiTriangle,
    OpspaceError,
    Tetrahedron,
    Triangle,
    Weighted,
)


def test_dimensions_and_measures():
    assert [(d.dim, d.measure) for d in (Interval(-1, 2), Triangle(), Tetrahedron())] == [(1, 3), (2, 0.5), (3, 1 / 6)]
    assert Triangle([(1, 1), (1, 4), (3, 1)]).measure == pytest.approx(3)


def test_domains_and_spaces_are_values():
    vertices = np.array([(0.0, 0), (2, 0), (0, 1)])
    triangle = Triangle(vertices)
    vertices[0] = 9
    assert triangle == Triangle([[-0.0, 0], [2, 0], [0, 1]]) != Triangle()
    assert (
        len({JacobiTriangle(), Triangle().space, Weighted(JacobiTriangle(0, 0, 0)), JacobiTriangle(domain=triangle)})
        == 2
    )
    assert JacobiInterval(0.1 + 0.2, 0) == JacobiInterval(0.3, 0) != Weighted(JacobiInterval(0.3, 0))
    with pytest.raises(AttributeError):
        JacobiTriangle().domain = triangle
    with pytest.raises(ValueError, match="read-only"):
        triangle.vertices[0] = 1


@pytest.mark.parametrize(
    "thing",
    [
        Interval(-1, 2.5),
        Triangle([(0, 0), (2, 0), (0.5, 1)]),
        JacobiTetrahedron(0, 0.5, 1, 2),
        Weighted(JacobiInterval(1, 1, domain=Interval(2, 3))),
        Weighted(JacobiTriangle(1, 1, 1), on=[0, 2]),
        DirichletTriangle(1, 0, 1),
    ],
    ids=repr,
)
def test_repr_is_the_call_that_makes_it(thing):
    assert eval(repr(thing)) == thing


@pytest.mark.parametrize(
    ("make", "kind", "cause"),
    [
        (lambda: Interval(1, 1), ValueError, "ends coincide"),
        (lambda: Interval(2, 1), ValueError, "a < b"),
        (lambda: Interval("0", 1), TypeError, "real number"),
        (lambda: Triangle([(0, 0), (0.1, 0.1), (0.3, 0.3)]), ValueError, "collinear"),
        (lambda: Triangle([(1e9, 1e9), (1e9 + 1e-7, 1e9), (1e9, 1e9 + 1e-7)]), ValueError, "degenerate"),
        (lambda: Tetrahedron([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0)]), ValueError, "coplanar"),
        (lambda: Triangle([(0, 0), (1, 0)]), ValueError, "3 vertices"),
        (lambda: Triangle([(0, 0), (1, 0), (0,)]), ValueError, "rectangular"),
        (lambda: Triangle([(0, 0), (1, 0), (0, np.nan)]), ValueError, "finite"),
        (lambda: Triangle([(0, 0), (1, 0), (0, 1j)]), TypeError, "real"),
        (lambda: JacobiTriangle(0, -1.5, 0), ValueError, "exceed -1"),
        (lambda: JacobiInterval(np.nan, 0), ValueError, "finite"),
        (lambda: JacobiInterval(1j, 0), TypeError, "real number"),
        (lambda: JacobiTriangle(domain=Interval()), ValueError, "lives on a Triangle"),
        (lambda: DirichletTriangle(2, 0, 0), ValueError, "0 or 1"),
        (lambda: Weighted(Weighted(JacobiInterval(1, 1))), TypeError, "unweighted"),
        (lambda: JacobiTriangle().dimension(-1), ValueError, "negative"),
        (lambda: JacobiTriangle().grid(2.5), TypeError, "integer"),
        (lambda: JacobiTriangle().grid(10**6), ValueError, "limit"),
        (lambda: JacobiTriangle().transform(np.ones((3, 4))), ValueError, "shape"),
        (lambda: JacobiTriangle().tabulate([(0.1, 0.2, 0.3)], 2), ValueError, "shape"),
        (lambda: JacobiTriangle().tabulate([(1, 1)], 2), ValueError, "outside"),
        (lambda: JacobiTriangle().tabulate([(0, 0)], 2, derivative=(1,)), ValueError, "each of 2"),
    ],
)
def test_bad_input_names_its_cause(make, kind, cause):
    with pytest.raises(kind, match=cause) as raised:
        make()
    assert isinstance(raised.value, OpspaceError)


@pytest.mark.parametrize(
    ("on", "facets"),
    [
        (None, [0, 1, 2]),
        (np.int64(1), [1]),
        ([2, 0, 2], [0, 2]),
        (lambda x, y: np.isclose(x, 0), [0]),
        (lambda x, y: x > 0, [1, 2]),
        (lambda x, y: abs(x + y - 1) < 1e-12 or y == 0, [1, 2]),
        ([0, lambda x, y: np.isclose(y, 0)], [0, 1]),
    ],
)
def test_facets_are_chosen_with_on(on, facets):
    assert Dirichlet(on=on).bind(Triangle()).range_space.domain.facets.tolist() == facets


@pytest.mark.parametrize("on", [3, -1, "left", [], lambda x, y: x > 2, lambda x, y: np.isclose(x, 0) & (y < 0.99)])
def test_on_that_matches_nothing(on):
    with pytest.raises(DomainError, match="matches no facet"):
        Dirichlet(on=on).bind(Triangle())


@pytest.mark.parametrize("on", [1.5, True, lambda x, y: x])
def test_on_of_the_wrong_kind(on):
    with pytest.raises(TypeError, match="on="):
        Dirichlet(on=on).bind(Triangle())
