"""Singular corners and edges, and thin layers, are known before any solve."""

import numpy as np
import pytest
from nist import true_error
from scipy.spatial import Delaunay

from opspace import (
    Ball,
    Box,
    Circle,
    Dirichlet,
    Divergence,
    Dx,
    Free,
    Fun,
    Gradient,
    Integral,
    Laplacian,
    Mesh,
    Polygon,
    Rectangle,
    Unknown,
    eigs,
    solve,
)
from opspace.forms.posed import Posed
from opspace.solvers.adaptivity.grading import graded_at_walls, singular_ridges

CUBE = Box((-1, -1, -1), (1, 1, 1)).refine()
OTHERS = ["right", "top", "bottom", "front", "back"]


def fichera():
    cells = CUBE.cells[(CUBE.points[CUBE.cells].mean(axis=1) < 0).any(axis=1)]
    used, numbers = np.unique(cells, return_inverse=True)
    return Mesh(CUBE.points[used], numbers.reshape(cells.shape))


def middles(u, *conditions, operator=Laplacian):
    problem = Posed([operator * u == 0, *conditions]).steady()(u.domain)
    return problem.polytope.triangulation.points[singular_ridges(problem)].mean(axis=1)


def test_re_entrant_edges():
    u = Unknown(fichera())
    assert sorted(middles(u, Dirichlet * u == 0).tolist()) == [[0, 0, 0.5], [0, 0.5, 0], [0.5, 0, 0]]


@pytest.mark.parametrize("domain", [CUBE, Ball()], ids=["cube", "ball"])
def test_a_convex_solid_has_none(domain):
    u = Unknown(domain)
    assert not len(middles(u, Dirichlet * u == 0))


def test_a_clamped_face_is_singular_only_for_a_vector():
    u, v = Unknown(CUBE), Unknown(CUBE, shape=3)
    assert not len(middles(u, Dirichlet(on="left") * u == 0, Free(on=OTHERS) * u == 0))
    found = middles(v, Dirichlet(on="left") * v == 0, Free(on=OTHERS) * v == 0)
    assert len(found) == 8 and (found[:, 0] == -1).all()


def conductor(is_inside):
    """Ten times as good on some cells of the cube."""
    return Divergence * (
        Fun.from_coefficients(CUBE, 1.0 + 9 * is_inside(*CUBE.points[CUBE.cells].mean(axis=1).T)) * Gradient
    )


def test_the_edges_of_a_material():
    u = Unknown(CUBE)
    found = middles(u, Dirichlet * u == 0, operator=conductor(lambda x, y, z: (x > 0) & (y > 0)))
    assert sorted(found.tolist()) == [[0, 0, -0.5], [0, 0, 0.5]]
    assert not len(middles(u, Dirichlet * u == 0, operator=conductor(lambda x, y, z: x > 0)))


def test_a_round_hole_has_no_corners():
    u = Unknown(Rectangle((0, 0), (2.2, 0.41)) - Circle((0.2, 0.2), 0.05))
    assert not len(middles(u, Dirichlet * u == 0))


@pytest.mark.parametrize(
    ("terms", "thin_at"), [(1e4 * Dx, [1]), (-1e4 * Dx, [0]), (1e8, [0, 1]), (1e8j, [0, 1]), (-1e8, []), (1, [])]
)
def test_layers_lie_at_an_outflow_or_under_a_strong_loss(terms, thin_at):
    u = Unknown(Rectangle((0, 0), (1, 1)).refine())
    cells = graded_at_walls(Posed([(terms - Laplacian) * u == 1, Dirichlet * u == 0]).steady()(u.domain), 1e-6, 1e4)
    x, y = cells.points.T
    assert [end for end in (0, 1) if ((abs(x - end) < 1e-3) & (x != end) & (abs(y - 0.5) < 0.3)).any()] == thin_at


@pytest.mark.slow
def test_the_frequencies_of_a_clamped_bar():
    u = Unknown(Box((0, 0, 0), (100, 10, 6)), shape=3)
    strain = (Gradient * u + (Gradient * u).T) / 2
    stress = 210e3 / 1.3 * (strain + 0.75 * np.trace(strain) * np.eye(3))
    values, modes = eigs(-Divergence * stress, Dirichlet(on="left") * u == 0, Free(on=OTHERS) * u == 0, k=5, tol=1e-4)
    assert values == pytest.approx(
        7.85e-9 * (2 * np.pi * np.array([502.00, 831.56, 3094.5, 4987.5, 6575.0])) ** 2, rel=1e-4
    )
    assert modes[0].info.unknowns < 60_000


@pytest.mark.slow
def test_a_coefficient_that_vanishes_at_the_centre_of_a_ball():
    u, radius = Unknown(Ball()), lambda x, y, z: np.sqrt(x**2 + y**2 + z**2)
    solution = solve(radius * Laplacian * u == 1, Dirichlet * u == 0, tol=1e-4)
    assert true_error(solution, lambda *point: (radius(*point) - 1) / 2) <= 1e-4


@pytest.mark.slow
def test_a_faceted_cylinder_in_six_gigabytes(monkeypatch):
    """Its ends are so far from its middle that the solution there is that of its cross-section."""
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "6")
    turns = np.exp(2j * np.pi * np.arange(15) / 15)
    disc = np.column_stack([np.r_[turns.real, turns.real[::3] / 2, 0], np.r_[turns.imag, turns.imag[::3] / 2, 0]])
    a, b, c = (np.sort(Delaunay(disc).simplices) + len(disc) * np.arange(18)[:, None, None]).reshape(-1, 3).T
    cells = np.vstack(
        [np.column_stack(each) for each in ((a, b, c, c + 21), (a, b, b + 21, c + 21), (a, a + 21, b + 21, c + 21))]
    )
    u = Unknown(Mesh([(*point, z) for z in np.linspace(-6, 6, 19) for point in disc], cells))
    v = Unknown(Polygon(disc[:15]))
    solution, flat = (solve(-Laplacian * each == 1, Dirichlet * each == 0, tol=1e-4) for each in (u, v))
    assert len(cells) == 1350 and solution(0.1, 0.2, 0) == pytest.approx(flat(0.1, 0.2), rel=1e-4)


@pytest.mark.slow
def test_the_integral_beside_ficheras_corner():
    u = Unknown(fichera())
    info = solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Integral * u, tol=1e-4).info
    assert info.goal == pytest.approx(0.39796885, rel=info.goal_error) and info.goal_error <= 1e-4
