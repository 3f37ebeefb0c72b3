"""Polygons: their triangulation, and the grading that `solve` gives their corners."""

import numpy as np
import pytest
from meshes import mesh_error
from oracle import assert_close

from opspace import (
    ConvergenceError,
    Dirichlet,
    DomainError,
    Dx,
    Fun,
    IllPosedError,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    Polygon,
    Unknown,
    coordinates,
    solve,
)
from opspace.domains.meshes.cutting.splitting import layered
from opspace.domains.triangulation import on_cells

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
SQUARE = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
HOLE = [(-0.5, -0.5), (0, -0.5), (0, 0.25)]


def with_layers(polygon, depths):
    return on_cells(polygon, layered(polygon.triangulation, depths, np.zeros((0, 2), dtype=int)))


def area(loop):
    x, y = np.transpose(loop)
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def angles(mesh):
    corners = mesh.points[mesh.cells] @ [1, 1j]
    return np.degrees(np.abs(np.angle((np.roll(corners, 1, 1) - corners) / (np.roll(corners, -1, 1) - corners))))


@pytest.mark.parametrize("seed", range(12))
def test_random_polygons_are_covered_by_well_shaped_cells(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(5, 30))
    turns = (np.arange(count) + rng.uniform(0, 0.9, count)) * 2 * np.pi / count * (-1) ** seed
    loop = rng.uniform(0.3, 1, (count, 1)) * np.column_stack([np.cos(turns), np.sin(turns)])
    hole = 0.05 * np.array(SQUARE)[:: 1 if seed % 3 else -1]
    polygon = Polygon(loop, [hole])
    graded = with_layers(polygon, rng.integers(0, 4, count + 4))
    for each in polygon, graded:
        assert Mesh(each.points, each.cells).measure == pytest.approx(area(loop) - area(hole), rel=1e-13)
    assert angles(polygon).max() <= 130
    assert angles(polygon).min() >= 25 or np.degrees(polygon.outline.angles.min()) < 60


@pytest.mark.parametrize(
    "loop",
    [
        [(0, 0), (1, 0), (1, 1e-2), (0, 1e-2)],
        [(0, 0), (1, 0), (1, 1e-5), (1 - 1e-5, 1), (0, 1)],
        [(0, 0), (1, 0), (1, 0.4999), (0.3, 0.5), (1, 0.5001), (1, 1), (0, 1)],
        [(0, 0), (0.1, 0.1), (0.3, 0.3), (0.7, 0.7), (0, 0.7), (0, 0)],
        1e-6 * np.array(L_SHAPE),
        1e6 + np.array(L_SHAPE),
    ],
)
def test_awkward_polygons(loop):
    polygon = Polygon(loop)
    assert polygon.measure == pytest.approx(area(np.subtract(loop, loop[0])), rel=1e-12, abs=0)
    assert angles(polygon).max() <= 130


@pytest.mark.parametrize("refined", [False, True])
def test_edges_are_numbered_through_the_holes(refined):
    polygon = Polygon(SQUARE[::-1], [HOLE])
    one = Fun(1, polygon.refine() if refined else polygon)
    lengths = [Integral * Dirichlet(on=on) * one for on in (0, 4, 5, "hole 0", "outer", lambda x, y: np.isclose(x, 0))]
    assert_close(lengths, [2, 0.5, 0.75, 1.25 + np.hypot(0.5, 0.75), 8, 0.75])
    assert (Dirichlet(on=0) * one)(0.3, 1) == pytest.approx(1)
    with pytest.raises(DomainError, match="whole facet"):
        Dirichlet(on=lambda x, y: np.isclose(y, 1) & (x < 0.9)) * one
    with pytest.raises(DomainError, match="0 to 6"):
        Dirichlet(on=7) * one
    with pytest.raises(DomainError, match="outside"):
        one(-0.1, -0.4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([(0, 0), (1, 1), (1, 0), (0, 1)],), "self-crossing.*edge 0.*edge 2"),
        (([(0, 0), (2, 0), (2, 2), (1, 0), (0, 2)],), "self-crossing"),
        (([(0, 0), (1, 1), (2, 0), (2, 2), (1, 1), (0, 2)],), "self-crossing"),
        (([(0, 0), (1, 0), (2, 0)],), "degenerate"),
        (([(0, 0), (1, 0), (1, 0), (0, 1)],), "no length"),
        (([(0, 0), (1, 0)],), "three or more"),
        (([(0, 0), (1, 0), (np.inf, 1)],), "finite"),
        ((SQUARE, [np.add(HOLE, 5)]), "hole 0 lies outside the polygon"),
        ((HOLE, [SQUARE]), "hole 0 lies outside the polygon"),
        ((SQUARE, [np.add(HOLE, 1.2)]), "hole 0 is not clear of the polygon"),
        ((SQUARE, [HOLE, np.add(HOLE, 0.1)]), "hole 1 is not clear of hole 0"),
        ((SQUARE, [0.9 * np.array(SQUARE), HOLE]), "hole 1 lies inside hole 0"),
        ((SQUARE, HOLE), "hole 0 needs three or more vertices"),
        (([(0, 0), (1, 0), (1, 1e-12), (0.5, 1)],), "too fine"),
    ],
)
def test_a_bad_polygon_names_its_cause(arguments, cause):
    with pytest.raises(OpspaceError, match=cause):
        Polygon(*arguments)


def test_trefethens_value():
    u = Unknown(Polygon(L_SHAPE))
    solution = solve(Laplacian * u == 0, Dirichlet * u == (lambda x, y: x**2), tol=1e-10)
    assert solution(0.99, 0.99) == pytest.approx(1.0267919261073, abs=1e-10)


def test_published_values_on_the_square():
    u = Unknown(Polygon(SQUARE))
    assert solve(Laplacian * u + u == -1, Dirichlet * u == 0)(0, 0) == pytest.approx(0.376530496242783, abs=1e-12)
    assert solve(Laplacian * u + 100 * u == 0, Dirichlet * u == 1)(0.1, 0.2) == pytest.approx(-0.027682768, abs=1e-8)


def test_a_neumann_problem_on_the_unit_square():
    u = Unknown(Polygon([(0, 0), (1, 0), (1, 1), (0, 1)]))

    def exact(x, y):
        return np.cos(np.pi * x) * np.cos(np.pi * y)

    solution = solve(-Laplacian * u == (lambda x, y: 2 * np.pi**2 * exact(x, y)), Neumann * u == 0, Integral * u == 0)
    assert mesh_error(solution, exact) < 1e-10
    with pytest.raises(IllPosedError, match="null space"):
        solve(-Laplacian * u == exact, Neumann * u == 0)
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(-Laplacian * u == 1, Neumann * u == 0, Integral * u == 0)


def sector(power, part=np.imag):
    """A harmonic function that is singular at the origin, with its cut along the negative y axis."""
    return lambda x, y: part(
        np.hypot(x, y) ** power * np.exp(1j * power * (np.angle((x + 1j * y) * np.exp(-0.75j * np.pi)) + 0.75 * np.pi))
    )


def true_error(solution, exact):
    reference = Fun(
        exact, with_layers(solution.domain, np.full(len(solution.domain.vertices), 2)), degree=solution.degree + 4
    )
    return (solution - reference).norm() / reference.norm()


REENTRANT = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
STRAIGHT = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)]


@pytest.mark.parametrize(
    ("loop", "exact", "free_edge", "tol"),
    [
        (REENTRANT, sector(2 / 3), False, 1e-10),
        (REENTRANT, sector(1 / 3), True, 1e-6),
        (STRAIGHT, sector(1 / 2), True, 1e-9),
        (STRAIGHT, lambda x, y: np.arctan2(np.abs(y), x), False, 1e-6),
    ],
    ids=["re-entrant corner", "the same with mixed conditions", "a change of condition", "a jump in the data"],
)
def test_singular_solutions_reach_the_tolerance(loop, exact, free_edge, tol):
    u, last = Unknown(Polygon(loop)), len(loop) - 1
    given = (
        [Dirichlet(on=range(last)) * u == exact, Neumann(on=last) * u == 0] if free_edge else [Dirichlet * u == exact]
    )
    solution = solve(Laplacian * u == 0, *given, tol=tol)
    assert true_error(solution, exact) <= solution.info.error_estimate <= tol


def test_a_corner_that_rounding_stops_grading():
    def exact(x, y):
        return sector(1 / 3)(x - 1024, y - 1024)

    u = Unknown(Polygon(np.add(REENTRANT, 1024)))
    with pytest.raises(ConvergenceError) as raised:
        solve(Laplacian * u == 0, Dirichlet(on=range(5)) * u == exact, Neumann(on=5) * u == 0, tol=1e-10)
    assert true_error(raised.value.best, exact) <= raised.value.best.info.error_estimate < 1e-5


@pytest.mark.parametrize("method", ["galerkin", "tau"])
@pytest.mark.parametrize("degree", [4, 12, 30])
def test_the_estimate_sees_the_pollution_of_an_ungraded_corner(degree, method):
    u, exact = Unknown(Polygon(REENTRANT)), sector(1 / 3)
    solution = solve(
        Laplacian * u == 0, Dirichlet(on=range(5)) * u == exact, Neumann(on=5) * u == 0, degree=degree, method=method
    )
    assert solution.domain == u.domain
    assert true_error(solution, exact) <= 2 * solution.info.error_estimate


def test_graded_solutions_mix_with_other_functions_on_the_polygon():
    polygon = Polygon(L_SHAPE, [[(0.3, 0.3), (0.7, 0.3), (0.5, 0.7)]])
    u, (x, y) = Unknown(polygon), coordinates(polygon)
    exact = np.exp(x) * np.cos(y)
    first = solve(Laplacian * u == 0, Dirichlet * u == exact, tol=1e-8)
    second = solve(
        (1 + x) * Laplacian * u == 0,
        Dirichlet(on="outer") * u == first,
        Neumann(on="hole 0") * u == Neumann * exact,
        tol=1e-6,
    )
    assert first.domain != polygon
    assert (
        max(
            (first - exact).norm(),
            (x * second - first * x).norm(),
            np.hypot(first - second, 1).norm() - polygon.measure**0.5,
        )
        < 1e-6
    )
    assert ((first * Dx) * x)(0.2, 1.5) == pytest.approx(exact(0.2, 1.5), rel=1e-7)
    third = solve(Laplacian * u + u == first, Dirichlet * u == Dirichlet * first, degree=8)
    assert (third - exact).norm() < 1e-6


def test_a_missing_condition_names_the_edge():
    u = Unknown(Polygon(L_SHAPE))
    with pytest.raises(IllPosedError, match=r"edge 5, at \(0, 2\) - \(0, 0\), has no condition"):
        solve(Laplacian * u == 1, Dirichlet(on=range(5)) * u == 0)


def test_a_very_long_polygon_has_stretched_cells():
    wedge = Polygon([(0, 0), (1, 0), (1, 1e-6), (0, 2e-6)])
    assert len(wedge.cells) < 500
    assert wedge.measure == pytest.approx(1.5e-6, rel=1e-13)
    assert (Dirichlet(on=3) * Fun(1, wedge)).integral() == pytest.approx(2e-6, rel=1e-13)
