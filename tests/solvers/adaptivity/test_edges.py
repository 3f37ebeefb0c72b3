"""The singular edges of a solid are known before any solve."""

import numpy as np
import pytest

from opspace import Ball, Box, Dirichlet, Free, Integral, Laplacian, Mesh, Unknown, solve
from opspace.forms.posed import Posed
from opspace.solvers.adaptivity.grading import singular_ridges

CUBE = Box((-1, -1, -1), (1, 1, 1)).refine()
OTHERS = ["right", "top", "bottom", "front", "back"]


def fichera():
    cells = CUBE.cells[(CUBE.points[CUBE.cells].mean(axis=1) < 0).any(axis=1)]
    used, numbers = np.unique(cells, return_inverse=True)
    return Mesh(CUBE.points[used], numbers.reshape(cells.shape))


def middles(u, *conditions):
    problem = Posed([Laplacian * u == 0, *conditions]).steady()(u.domain)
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


@pytest.mark.slow
def test_the_integral_beside_ficheras_corner():
    u = Unknown(fichera())
    info = solve(-Laplacian * u == 1, Dirichlet * u == 0, goal=Integral * u, tol=1e-4).info
    assert info.goal == pytest.approx(0.39796885, rel=info.goal_error) and info.goal_error <= 1e-4
