"""Meshes, and functions and operators on them."""

import numpy as np
import pytest
from meshes import box_arrays, mesh_error, shuffled, unstructured
from oracle import assert_close

from opspace import (
    Dirichlet,
    Divergence,
    DomainError,
    Dx,
    Dy,
    Evaluation,
    Fun,
    Gradient,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    coordinates,
)

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], dtype=float)
HALVES = [(0, 1, 2), (0, 2, 3)]
NAMES = {
    "boundaries": {"left": lambda x, *_: np.isclose(x, 0)},
    "regions": {"west": lambda x, *_: x < 0.5, "east": lambda x, *_: x > 0.5},
}


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_keeps_the_region_and_its_names(dim):
    mesh = Mesh(*shuffled(*box_arrays(dim, 2), seed=1), **NAMES)
    fine = mesh.refine().refine()
    assert len(fine.cells) == 4**dim * len(mesh.cells)
    assert Mesh(fine.points, fine.cells) == fine != mesh
    assert fine.measure == pytest.approx(1)
    assert np.all(fine.points[fine.boundaries["left"], 0] == 0)
    assert Integral * Dirichlet(on="left") * Fun(1, fine) == pytest.approx(1)
    assert np.array_equal(fine.regions["west"], np.flatnonzero(fine.points[fine.cells, 0].mean(axis=1) < 0.5))


def test_refinement_does_not_flatten_tetrahedra():
    def flatness(mesh):
        return np.linalg.cond(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]).max()

    mesh = Mesh([(0, 0, 0), (1, 0, 0), (0.3, 0.9, 0), (0.2, 0.3, 0.7)], [(0, 1, 2, 3)]).refine()
    assert flatness(mesh.refine().refine().refine()) < 1.5 * flatness(mesh)


def test_unused_points_a_zero_column_and_names_by_number():
    points = np.column_stack([np.vstack([(9, 9), SQUARE]), np.zeros(5)]).astype(">f4")
    mesh = Mesh(points, np.add(HALVES, 1).astype(np.uint8), {"côté": [(2, 1)]}, {"upper": [1], "lower": [True, False]})
    assert mesh == Mesh(SQUARE, HALVES)
    assert mesh.points[mesh.boundaries["côté"]].tolist() == [[[0, 0], [1, 0]]]
    assert Integral * Dirichlet(on="co\u0302te\u0301") * Fun(3, mesh) == pytest.approx(3)
    assert {name: cells.tolist() for name, cells in mesh.regions.items()} == {"upper": [1], "lower": [0]}


@pytest.mark.parametrize("dim", [2, 3])
def test_points_are_located(dim):
    mesh = Mesh(*shuffled(*box_arrays(dim, 7, jitter=0.2), seed=2))
    numbered = Fun.from_coefficients(mesh, np.arange(len(mesh.cells)))
    weights = np.random.default_rng(0).dirichlet([1] * (dim + 1), (40, len(mesh.cells)))
    points = np.einsum("pcj,cjx->xpc", weights, mesh.points[mesh.cells])
    assert np.array_equal(numbered(*points), np.broadcast_to(np.arange(len(mesh.cells)), points.shape[1:]))
    assert np.isfinite(numbered(*mesh.points.T)).all()
    assert np.isnan(numbered(*np.full((dim, 3), [1 + 1e-9, np.nan, np.inf]), outside=np.nan)).all()
    with pytest.raises(DomainError, match="outside"):
        numbered(*[-1e-9] * dim)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_functions_and_operators(dim):
    mesh, rates = unstructured(dim, seed=3), np.array([1, -0.5, 0.25])[:dim]

    def exact(*p):
        return np.exp(sum(map(np.multiply, rates, p)))

    fun, x, point = Fun(exact, mesh), coordinates(mesh)[0], [0.3] * dim
    assert mesh_error(fun, exact) < 1e-13
    assert mesh_error(np.log(fun) * x - 1, lambda *p: np.log(exact(*p)) * p[0] - 1) < 1e-13
    assert fun.integral() == pytest.approx(np.prod(np.expm1(rates) / rates), rel=1e-14)
    assert fun.norm() ** 2 == pytest.approx(np.prod(np.expm1(2 * rates) / (2 * rates)), rel=1e-14)
    assert_close((Gradient * fun)(*point), rates * exact(*point), 1e-11)
    assert Evaluation(point) * Laplacian * fun == pytest.approx(rates @ rates * exact(*point), rel=1e-9)
    assert Integral * Neumann * fun == pytest.approx(rates @ rates * fun.integral(), rel=1e-11)
    assert mesh_error(Fun(fun, mesh.refine()), exact) < 1e-13


def test_matrices_and_tables():
    mesh, points = unstructured(2, seed=4), np.random.default_rng(0).random((9, 2))
    (x, y), (a, b) = coordinates(mesh), points.T
    fun = Fun(lambda x, y: x**3 * y, mesh)
    bound = (Divergence * ((1 + y) * Gradient) + x * Dx * Dy).bind(mesh)
    image = Fun.from_coefficients(bound.range_space, bound.matrix(4) @ fun.coefficients)
    assert_close(image(a, b), 6 * a * b * (1 + b) + 4 * a**3, 1e-11)
    assert_close(mesh.space.tabulate(points, 4, derivative=(1, 1)) @ fun.coefficients, 3 * a**2, 1e-11)
    assert_close(mesh.space.transform(mesh.space.itransform(fun.coefficients)), fun.coefficients)


def test_a_function_by_regions():
    mesh = Mesh(*box_arrays(2, 4), regions=NAMES["regions"] | {"all": lambda x, y: x > -1})
    fun = Fun({"west": 2j, "east": lambda x, y: np.sqrt(x)}, mesh)
    assert_close(fun([0.4, 0.64], 0.3), [2j, 0.8], 1e-14)
    for parts, cause in [
        ({"west": 1}, "is in 0"),
        ({"west": 1, "all": 2}, "is in 2"),
        ({"north": 1}, "no region 'north'"),
    ]:
        with pytest.raises(DomainError, match=cause):
            Fun(parts, mesh)


TWO_TETRAHEDRA = [(0, 0, 0), (0, 0, 1), (1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SQUARE, []), "empty"),
        (([], []), "empty"),
        ((SQUARE, [(0, 1, 2, 3)]), "shape"),
        ((SQUARE, [(1, 2, 4)]), "from 0 to 3, but one is 4"),
        ((SQUARE, [(0, 1, -1)]), "one is -1"),
        ((SQUARE, [(0, 1, 2.5)]), "whole numbers"),
        ((SQUARE * np.nan, HALVES), "finite"),
        ((np.eye(3), [(0, 1, 2)]), "surface"),
        ((SQUARE, [(0, 1, 2), (0, 0, 3)]), "cell 1.*degenerate"),
        (([(0, 0), (0.1, 0.1), (0.3, 0.3)], [(0, 1, 2)]), "degenerate"),
        ((SQUARE, [*HALVES, (2, 1, 0)]), "duplicate"),
        (([*SQUARE, (2, 0.5)], [*HALVES, (0, 2, 4)]), "non-manifold.*3 cells"),
        ((SQUARE, [(0, 1, 2), (0, 1, 3)]), "overlaps"),
        (([*SQUARE, (2, 1), (2, 2)], [(0, 1, 2), (2, 4, 5)]), r"non-manifold.*\(1, 1\) alone"),
        ((TWO_TETRAHEDRA, [(0, 1, 2, 3), (0, 1, 4, 5)]), "non-manifold"),
        (([*SQUARE, (0.5, 0.5)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)]), "non-conforming"),
        (([*SQUARE, (0.333333, 0.333334)], [(0, 1, 2), (0, 4, 3), (4, 2, 3)]), "non-conforming"),
        (([*SQUARE, (0, 0), (1, 1)], [(0, 1, 2), (4, 5, 3)]), "non-conforming"),
        (([*SQUARE, (0.5, 0.1), (0.9, 0.1), (0.9, 0.3)], [(0, 1, 2), (4, 5, 6)]), "non-conforming"),
        ((SQUARE, HALVES, {"diagonal": [(0, 2)]}), "no facet of the boundary"),
        ((SQUARE, HALVES, {"side": [0, 1]}), "rows of 2"),
        ((SQUARE, HALVES, {"side": lambda x, y: x > 3}), "matches no facet"),
        ((SQUARE, HALVES, [(0, 1)]), "dictionaries"),
        ((SQUARE, HALVES, None, {"far": [2]}), "from 0 to 1"),
        ((SQUARE, HALVES, None, {"none": []}), "no cells"),
    ],
)
def test_a_bad_mesh_names_its_cause(arguments, cause):
    with pytest.raises(OpspaceError, match=cause):
        Mesh(*arguments)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(DomainError, match=r"\['left'\]"):
        Dirichlet(on="Left").bind(Mesh(*box_arrays(2, 2), **NAMES))
