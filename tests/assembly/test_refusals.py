"""A problem that no method takes is named, and the advice that comes with that works."""

import numpy as np
import pytest

from opspace import (
    Box,
    Dirichlet,
    Dx,
    Dy,
    Laplacian,
    Neumann,
    Polygon,
    SphericalCap,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    solve,
)

SQUARE = Polygon([(0, 0), (1, 0), (1, 1), (0, 1)])


def plate(u):
    return Laplacian**2 * u == 1, Dirichlet * u == 0, Neumann * u == 0


def transport(u):
    return Dx * u + Dy * u == 1, Dirichlet(on=lambda x, y: x * y == 0) * u == 0


@pytest.mark.parametrize(
    ("problem", "domain", "kind"),
    [
        (plate, Box((0, 0, 0), (1, 1, 1)), "fourth order|order 4"),
        (transport, SQUARE, "transport"),
        (lambda u: ((Dx**2 - Dy**2) * u == 1, Dirichlet * u == 0), SQUARE, "not elliptic"),
        (lambda u: (u - Laplacian * u == 1, Neumann * u == 0), SphericalCap(0), "condition on the flux"),
    ],
)
def test_the_kind_of_problem_is_named(problem, domain, kind):
    with pytest.raises(UnsupportedProblemError, match=kind):
        solve(*problem(Unknown(domain)))


def test_one_cell_takes_transport():
    solution = solve(*transport(Unknown(Triangle())), degree=40)
    assert solution(0.1, 0.6) == pytest.approx(np.minimum(0.1, 0.6), abs=1e-3)
