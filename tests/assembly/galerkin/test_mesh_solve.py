"""Second-order equations on meshes."""

from itertools import permutations, product

import numpy as np
import pytest
import sympy as sp
from meshes import box_arrays, mesh_error, shuffled, unstructured
from oracle import X, numeric

from opspace import (
    Circle,
    Dirichlet,
    Divergence,
    Dx,
    Dy,
    Evaluation,
    Free,
    Fun,
    Gradient,
    IllPosedError,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    Rectangle,
    SingularProblemError,
    Unknown,
    UnsupportedProblemError,
    coordinates,
    factorize,
    solve,
)

SIDES = {
    "left": lambda x, *_: np.isclose(x, 0),
    "right": lambda x, *_: np.isclose(x, 1),
    "rest": lambda x, *_: (x > 1e-9) & (x < 1 - 1e-9),
}
REGIONS = {"west": lambda x, *_: x < 0.5, "east": lambda x, *_: x > 0.5}


def harmonic(x, y, *_):
    return np.exp(x) * np.cos(y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "seed", "method"), [(2, 0, None), (2, 1, None), (2, 2, "tau"), (3, 0, None), (3, 1, None)]
)
def test_every_kind_of_condition_on_a_shuffled_mesh(dim, seed, method):
    mesh, axes = unstructured(dim, seed, boundaries=SIDES), X[:dim]
    u, exact, a = Unknown(mesh), sp.exp(X[0] / 2 + sp.I * X[1] / 2 - X[dim - 1] / 3), 2 + X[0] * X[1]
    forcing = -sum((a * exact.diff(axis)).diff(axis) for axis in axes) + X[1] * exact.diff(X[0]) + 2j * exact
    left = -Divergence * (numeric(a, dim) * Gradient) * u + numeric(X[1], dim) * Dx * u + 2j * u
    robin = Neumann(on="right") + numeric(1 + X[1], dim) * Dirichlet(on="right")
    solution = solve(
        left == numeric(forcing, dim),
        Neumann(on="left") * u == numeric(-exact.diff(X[0]), dim),
        robin * u == numeric(exact.diff(X[0]) + (1 + X[1]) * exact, dim),
        Dirichlet(on="rest") * u == numeric(exact, dim),
        degree=10,
        method=method,
    )
    assert solution.info.method == (method or "galerkin")
    assert mesh_error(solution, numeric(exact, dim)) < 1e-10


def cubic(x, y, z=0):
    return x**3 - 3 * x * y**2 + x * y * z + z


@pytest.mark.parametrize("method", [None, "tau"])
@pytest.mark.slow
def test_two_triangles_in_every_order(method):
    points = np.array([(0, 0), (1, 0.1), (0.2, 1), (1.1, 0.9)])
    for order in map(np.array, permutations(range(4))):
        u = Unknown(Mesh(points[np.argsort(order)], order[[(0, 1, 2), (3, 2, 1)],]))
        assert mesh_error(solve(Laplacian * u == 0, Dirichlet * u == cubic, degree=5, method=method), cubic, 20) < 1e-12


@pytest.mark.slow
def test_two_tetrahedra_in_every_order():
    points = np.array([(0, 0, 0), (1, 0.1, 0), (0.2, 1, 0.1), (0.3, 0.3, 1), (0.4, 0.2, -0.8)])
    for order in map(np.array, permutations(range(5))):
        mesh = Mesh(points[np.argsort(order)], order[[(0, 1, 2, 3), (4, 2, 1, 0)],])
        u, exact = Unknown(mesh), Fun(cubic, mesh, degree=3)
        solution = solve(Laplacian * u == 0, Dirichlet * u == exact, degree=4)
        flux = Integral * Neumann * Fun(lambda x, y, z: x * x, mesh, degree=2)
        assert mesh_error(solution, cubic, 20) < 1e-12
        assert flux == pytest.approx(2 * mesh.measure)


@pytest.mark.slow
def test_cells_of_high_degree_stay_sparse():
    u = Unknown(unstructured(2, seed=5))
    weight = np.exp(coordinates(u.domain)[0])
    left = Divergence * (weight * Gradient) * u
    solution = solve(left == (lambda x, y: np.exp(x) * harmonic(x, y)), Dirichlet * u == harmonic, degree=40)
    assert mesh_error(solution, harmonic) < 1e-11


def test_an_unused_node_and_an_adaptive_degree():
    points, cells = box_arrays(2, 5, jitter=0.2)
    u = Unknown(Mesh(np.vstack([points, (7, 7)]), cells))
    solution = solve(Laplacian * u == 0, Dirichlet * u == harmonic)
    assert solution.degree <= 13
    assert mesh_error(solution, harmonic) < 1e-10


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_order_of_convergence_and_the_estimate(degree):
    errors = []
    for count in 8, 16:
        u = Unknown(Mesh(*box_arrays(2, count, jitter=0.15)))
        exact = Fun(lambda x, y: np.sin(3 * x) * np.exp(y), u.domain)
        solution = solve(Laplacian * u == -8 * exact, Dirichlet * u == exact, degree=degree)
        errors.append((solution - exact).norm() / exact.norm())
        assert errors[-1] <= solution.info.error_estimate <= 200 * errors[-1]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.3)


@pytest.mark.parametrize(("dim", "method"), [(2, None), (2, "tau"), (3, None)])
@pytest.mark.parametrize("by_name", [True, False])
def test_the_flux_is_continuous_where_the_coefficient_jumps(by_name, dim, method):
    mesh = Mesh(*shuffled(*box_arrays(dim, 2), seed=0), SIDES, REGIONS)
    u, a = Unknown(mesh), {"west": 1, "east": 1000} if by_name else lambda x, *_: np.where(x < 0.5, 1, 1000)

    def exact(x, y, *_):
        return np.sinh(x - 0.5) * np.cos(y) / np.where(x < 0.5, 1, 1000) + np.cosh(x - 0.5) * np.sin(y)

    solution = solve(Divergence * (a * Gradient) * u == 0, Dirichlet * u == exact, degree=10, method=method)
    assert mesh_error(solution, exact) < 1e-10


def test_data_and_conditions_by_region():
    u = Unknown(Mesh(*box_arrays(2, 2), SIDES, REGIONS))
    robin = Neumann(on="rest") + {"west": 0, "east": 3} * Dirichlet(on="rest")

    def exact(x, y):
        return np.maximum(x - 0.5, 0) ** 2

    solution = solve(
        Laplacian * u == {"west": 0, "east": 2},
        robin * u == {"west": 0, "east": lambda x, y: 3 * exact(x, y)},
        Dirichlet(on=["left", "right"]) * u == exact,
        degree=3,
    )
    assert mesh_error(solution, exact) < 1e-13


def test_a_jumping_coefficient_outside_the_divergence_is_refused():
    mesh = Mesh(*box_arrays(2, 2), regions=REGIONS)
    u, a = Unknown(mesh), Fun({"west": 1, "east": 2}, mesh)
    for left in a * Laplacian * u, Laplacian * (a * u):
        with pytest.raises(UnsupportedProblemError, match="divergence form"):
            solve(left == 1, Dirichlet * u == 0, degree=4)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "tau"])
def test_elasticity(method):
    mesh = unstructured(2, seed=6)
    u, v = Unknown(mesh), Unknown(mesh)
    exact = [sp.exp(X[0] / 2) * sp.sin(X[1]), sp.cos(X[0] - X[1] / 2)]
    spread = exact[0].diff(X[0]) + exact[1].diff(X[1])
    equations = [
        Laplacian * field + 3 * d * (Dx * u + Dy * v)
        == numeric(part.diff(X[0], 2) + part.diff(X[1], 2) + 3 * spread.diff(axis), 2)
        for field, d, part, axis in zip((u, v), (Dx, Dy), exact, X, strict=False)
    ]
    given = [Dirichlet * u == numeric(exact[0], 2), Dirichlet * v == numeric(exact[1], 2)]
    for solution, part in zip(solve(*equations, *given, degree=10, method=method), exact, strict=True):
        assert mesh_error(solution, numeric(part, 2)) < 1e-10


def cosines(x, y):
    return np.cos(np.pi * x) * np.cos(np.pi * y)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "closing"), list(product([None, "tau"], [Integral, Evaluation((0.5, 0.1))])))
def test_neumann_problems(method, closing):
    u = Unknown(Mesh(*box_arrays(2, 2)))
    equation = -Laplacian * u == (lambda x, y: 2 * np.pi**2 * cosines(x, y))
    assert mesh_error(solve(equation, Neumann * u == 0, closing * u == 0, degree=16, method=method), cosines) < 1e-11
    with pytest.raises(SingularProblemError, match="null space"):
        solve(equation, Neumann * u == 0, degree=8, method=method)
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(-Laplacian * u == 1, Neumann * u == 0, closing * u == 0, degree=8, method=method)


def test_a_piece_without_its_own_condition_is_singular():
    points, cells = box_arrays(2, 2)
    u = Unknown(Mesh(np.vstack([points, points + 2]), np.vstack([cells, cells + len(points)])))
    with pytest.raises(SingularProblemError):
        solve(
            Laplacian * u == 0,
            Dirichlet(on=lambda x, y: x < 1.5) * u == 1,
            Neumann(on=lambda x, y: x > 1.5) * u == 0,
            degree=3,
        )


def test_a_cell_that_resonates_by_itself():
    """5 pi^2 / h^2 is an eigenvalue of each triangle, so condensing its interior divides by zero."""
    points, cells = box_arrays(2, 2)
    points, cells = np.vstack([points, (-0.4, 0.2)]), np.vstack([cells, (0, 1, len(points))])
    u, k = Unknown(Mesh(points, cells)), np.sqrt(20) * np.pi

    def wave(x, y):
        return np.cos(k * (0.6 * x + 0.8 * y))

    assert mesh_error(solve(Laplacian * u + k**2 * u == 0, Dirichlet * u == wave, degree=26), wave) < 1e-9


def test_a_facet_without_a_condition_is_named():
    u = Unknown(Mesh(*box_arrays(2, 2), SIDES))
    with pytest.raises(IllPosedError, match=r"of 'right', at \(1, 0\) - \(1, 0.5\), has no condition"):
        solve(Laplacian * u == 1, Dirichlet(on=["left", "rest"]) * u == 0)


@pytest.mark.parametrize("method", [None, "tau"])
def test_equations_that_meshes_do_not_support(method):
    u = Unknown(Mesh(*box_arrays(2, 2), SIDES))
    for equations in [
        (Laplacian**3 * u == 1, Dirichlet * u == 0, Neumann * u == 0, Dirichlet * Laplacian * u == 0),
        (Dx * u == u, Dirichlet(on="left") * u == 1),
        (Dx**2 * u == Dy**2 * u, Dirichlet * u == 1),
    ]:
        with pytest.raises(UnsupportedProblemError, match="Mesh.*" + ("second order" if method else "single Triangle")):
            solve(*equations, method=method)


def test_factorize():
    u = Unknown(unstructured(2, seed=7))
    factors = factorize(Laplacian * u == 1, Dirichlet * u == 0, degree=12)
    assert mesh_error(factors.solve(0, harmonic), harmonic) < 1e-12


def test_equal_meshes_keep_their_own_names():
    low, high = (Mesh(*box_arrays(2, 1), {"wall": lambda x, y, level=level: y == level}) for level in (0, 1))
    height = Fun(lambda x, y: y, low)
    assert Integral * Dirichlet(on="wall") * Fun(height, high) == pytest.approx(1)
    u, v = Unknown(low), Unknown(high)
    with pytest.raises(ValueError, match="different names"):
        solve(Laplacian * u == v, Laplacian * v == 0, Dirichlet * u == 0, Dirichlet * v == height)


def test_a_contrast_beyond_the_precision_is_not_called_a_null_space():
    u = Unknown(Rectangle((0, 0), (0.03, 0.02)).with_regions({"copper": Circle((0.015, 0.01), 0.005)}))
    ends = Dirichlet(on="left") * u == 0, Dirichlet(on="right") * u == 1, Free(on=["top", "bottom"]) * u == 0

    def potential(weak):
        return solve(Divergence * ({"copper": 6e7, "rest": weak} * Gradient) * u == 0, *ends)

    with pytest.raises(SingularProblemError, match=r"varies by a factor of 6e\+21"):
        potential(1e-14)
    assert potential(6e-3)(0.012, 0.01) == pytest.approx(0.5, abs=1e-9)
