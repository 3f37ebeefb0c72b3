"""The map of curved cells is found once, and does not depend on the way to a mesh."""

import gc
import weakref

import numpy as np
import pytest

from opspace import Ball, Circle, Dirichlet, Laplacian, Unknown, solve
from opspace.domains import metric
from opspace.domains.bend import Bend
from opspace.domains.cells import Boundary
from opspace.domains.meshes.cutting.splitting import split_at
from opspace.domains.triangulation import Triangulation
from opspace.domains.within import values_at


def annulus():
    return Circle((0, 0), 1) - Circle((0.5, 0), 0.2)


def graded(cells):
    """With the edges at one curved corner cut."""
    corner, edges = cells.bend.base.facets[0, 0], cells.entities(2)[0]
    edges = edges[(edges == corner).any(axis=1)][: 2 if cells.dim == 3 else None]
    return split_at(cells, edges, np.full(len(edges), 0.5))


@pytest.mark.parametrize(("shape", "rounds"), [(annulus, 30), (Ball, 2)])
def test_the_map_after_rounds_of_refinement_is_that_of_the_first_cells(shape, rounds):
    cells = shape().triangulation
    assert cells.metric
    for _ in range(rounds):
        before, cells = cells, graded(cells)
        assert cells.metric
        assert before in cells.ancestors()
    ours, direct = cells.metric, Triangulation(cells.points, cells.cells, cells.bend).metric
    grid, everything = ours.space.quadrature(5), np.arange(len(cells.cells))
    assert np.array_equal(ours.curved, direct.curved)
    shifts = np.zeros((2, cells.dim, *grid.shape, len(everything)))
    ours.move(shifts[0], grid, everything)
    direct.move(shifts[1], grid, everything)
    assert np.abs(shifts[0] - shifts[1]).max() < 1e-13
    assert np.abs(ours.stretch_on(grid) - direct.stretch_on(grid)).max() < 1e-12


def test_uncut_cells_are_not_restricted_again(monkeypatch):
    coarse, counts, restrict = graded(annulus().triangulation), [], metric.values_within
    fine = graded(coarse)
    parents = fine.owners_in(coarse)
    is_cut = (np.bincount(parents)[parents] > 1) & np.isin(parents, coarse.metric.curved)
    monkeypatch.setattr(metric, "values_within", lambda *given: counts.append(len(given[3])) or restrict(*given))
    assert len(fine.metric.curved) > is_cut.sum()
    assert sum(counts) == is_cut.sum() > 0


def test_a_linear_solve_makes_no_series_of_the_factors():
    u = Unknown(ball := Ball())
    solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=3)
    assert not {"stretch", "rates"} & vars(ball.triangulation.metric).keys()


def test_only_a_few_rules_are_kept():
    own = annulus().triangulation.metric
    first = weakref.ref(own.stretch_on_rule(3))
    assert own.stretch_on_rule(3) is first()
    for degree in range(4, 20):
        own.stretch_on_rule(degree)
    assert first() is None


def test_equal_boundaries_share_their_geometry_while_their_mesh_lives():
    ball = Ball()
    first, second = (Boundary.of_facets(ball, np.arange(3)) for _ in range(2))
    assert first.normals is second.normals
    sides = weakref.ref(first.triangulation)
    del ball, first, second
    gc.collect()
    assert sides() is None


def test_a_scaled_map_has_the_derivatives_of_its_shifts():
    bend = Ball((1, 2, 3), 0.25).triangulation.bend
    assert np.abs(bend.series - Bend(bend.base, bend.curved, bend.shifts).series).max() < 1e-12


@pytest.mark.parametrize("cells", [2, 500])
def test_values_at_points_in_any_order_of_cells(cells):
    space, random = annulus().triangulation.metric.space, np.random.default_rng(0)
    series, columns = random.normal(size=(space.dimension(12), cells, 2)), random.integers(cells, size=4000)
    weights = random.dirichlet(np.ones(3), len(columns))
    expected = np.einsum("pi,ipx->px", space.basis(weights[:, :-1], 12, (0, 0)), series[:, columns])
    assert np.abs(values_at(space, series, columns, weights) - expected).max() < 1e-11
