"""Which cells a call chooses when it is told nothing, and what its tolerance and its budget mean."""

import numpy as np
import pytest
from scipy.special import erf

from opspace import (
    ConvergenceError,
    Dirichlet,
    Disk,
    Dt,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    Polygon,
    Triangle,
    Unknown,
    eigs,
    evolve,
    solve,
)

L = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
MESH = Mesh(L.points, L.cells)


def test_a_mesh_is_refined_as_its_polygon_is():
    on_mesh, on_polygon = (solve(-Laplacian * u == 1, Dirichlet * u == 0, tol=1e-8) for u in map(Unknown, (MESH, L)))
    assert on_mesh.integral() == pytest.approx(0.2140758027, rel=1e-8)
    assert on_mesh.info.unknowns < 2 * on_polygon.info.unknowns


@pytest.mark.parametrize("options", [{"degree": 6}, {"refine": False, "tol": 1e-2}])
def test_cells_are_kept_on_request(options):
    u = Unknown(MESH)
    assert solve(-Laplacian * u == 1, Dirichlet * u == 0, **options).domain == MESH


@pytest.mark.parametrize("waves", [1, 60])
def test_a_smooth_problem_stays_on_one_cell(waves):
    def exact(x, y):
        return np.sin(waves * x) * np.cos(waves * y)

    u = Unknown(Triangle())
    found = solve(-Laplacian * u / (2 * waves**2) == exact, Dirichlet * u == exact)
    assert found.domain == Triangle() and (found - exact).norm() < 1e-10


@pytest.mark.parametrize("order", [1, 2])
def test_a_steep_smooth_load_is_not_taken_for_a_singular_one(order):
    u, conditions = Unknown(Triangle()), [Dirichlet, Neumann][:order]
    ring = Laplacian**order * u == (lambda x, y: 1 + erf(5 - 50 * ((x - 0.5) ** 2 + (y - 0.5) ** 2)))
    assert solve(ring, *(each * u == 0 for each in conditions)).domain == Triangle()


def test_a_narrow_peak_on_a_disk():
    def exact(x, y):
        return np.exp(-5000 * ((x - 0.3) ** 2 + y**2))

    u = Unknown(Disk())
    found = solve(
        Laplacian * u == (lambda x, y: 2e4 * (5000 * ((x - 0.3) ** 2 + y**2) - 1) * exact(x, y)),
        Dirichlet * u == 0,
        tol=1e-8,
    )
    assert found(0.31, 0) == pytest.approx(exact(0.31, 0), rel=1e-7) and found.info.unknowns < 50_000


def test_an_offset_does_not_use_up_the_tolerance():
    u = Unknown(L)
    level, raised = (solve(-Laplacian * u == 0.01, Dirichlet * u == each, tol=1e-4) for each in (0, 1e5))
    assert (raised - 1e5 - level).norm() < 2e-4 * level.norm()
    assert (raised - 1e5).integral() == pytest.approx(0.002140758, rel=1e-4)


def test_an_offset_leaves_what_rounding_allows():
    u = Unknown(L)
    raised = solve(-Laplacian * u == 0.01, Dirichlet * u == 1e5)
    assert (raised - 1e5).integral() == pytest.approx(0.002140758, rel=1e-5)
    assert Integral * Neumann * raised == pytest.approx(-0.03, rel=1e-3)


@pytest.mark.parametrize("refine", [None, False])
@pytest.mark.parametrize(
    "call",
    [
        lambda u, **options: solve(-Laplacian * u == 1, Dirichlet * u == 0, **options),
        lambda u, **options: eigs(-Laplacian * u, Dirichlet * u == 0, k=1, **options),
        lambda u, **options: evolve(Dt * u == Laplacian * u + 1, Dirichlet * u == 0, initial=0, times=[1], **options),
    ],
    ids=["solve", "eigs", "evolve"],
)
def test_the_message_gives_the_budget(call, refine):
    with pytest.raises(ConvergenceError, match="max_unknowns=1,500"):
        call(Unknown(L), tol=1e-9, max_unknowns=1500, refine=refine)


@pytest.mark.parametrize(("value", "kind"), [(0, ValueError), (-5, ValueError), (2.5, TypeError), ("many", TypeError)])
def test_a_bad_budget(value, kind):
    u = Unknown(L)
    with pytest.raises(kind, match="max_unknowns"):
        solve(-Laplacian * u == 1, Dirichlet * u == 0, max_unknowns=value)
