"""Jacobi parameters of -1, against the formulas of Jia, Li and Zhang. `test_conformance.py` has their rules."""

import pickle
from itertools import product

import numpy as np
import pytest
from oracle import SKEWED, assert_close, inside
from scipy.special import eval_jacobi

from opspace import (
    Dirichlet,
    DomainError,
    Dt,
    Dx,
    Fun,
    JacobiDisk,
    JacobiInterval,
    JacobiTetrahedron,
    JacobiTriangle,
    Laplacian,
    Neumann,
    Tetrahedron,
    TooLargeError,
    Triangle,
    Unknown,
    Weighted,
    eigs,
    evolve,
    load,
    solve,
)

SPACES = [
    JacobiInterval(-1, -1, domain=SKEWED[1]),
    JacobiInterval(2.5, -1),
    JacobiTriangle(-1, -1, -1),
    JacobiTriangle(-0.5, -1, 2, domain=SKEWED[2]),
    JacobiTetrahedron(-1, -1, -1, -1),
]


def growth(*point):
    return np.exp(sum(point) / 2)


def generalised(k, alpha, beta, z):
    """Their (2.4) to (2.6)."""
    if k == 0:
        return np.ones_like(z)
    if alpha == beta == -1:
        return z if k == 1 else (z * z - 1) / 4 * eval_jacobi(k - 2, 1, 1, z)
    assert beta == -1
    return (k + alpha) / k * (z + 1) / 2 * eval_jacobi(k - 1, alpha, 1, z)


def test_the_basis_on_the_tetrahedron_is_their_2_23():
    """The paper collapses z first and x last, and this library the other way round."""
    points, space = inside(Tetrahedron(), 12), JacobiTetrahedron(-1, -1, -1, -1)
    (z, y, x), (k0, k1, k2) = points.T, space.lattice(6).chains
    expected = [
        (1 - y - z) ** i
        * generalised(i, -1, -1, 2 * x / (1 - y - z) - 1)
        * (1 - z) ** j
        * generalised(j, 2 * i - 1, -1, 2 * y / (1 - z) - 1)
        * generalised(k, 2 * i + 2 * j - 1, -1, 2 * z - 1)
        for i, j, k in zip(k2, k1 - k2, k0 - k1, strict=True)
    ]
    assert_close(space.tabulate(points, 6), np.transpose(expected))


@pytest.mark.parametrize(("degree", "expected"), [(10, 53), (14, 206)])
def test_the_condition_of_the_stiffness_matrix(degree, expected):
    """Here by quadrature; the example forms the same matrix from sparse rules."""
    space, grid = JacobiTetrahedron(-1, -1, -1, -1), Tetrahedron().space.quadrature(degree - 1)
    (k0, k1, k2), points = space.lattice(degree).chains, np.reshape(grid.coordinates, (3, -1)).T
    interior, roots = (k0 > k1) & (k1 > k2) & (k2 >= 2), np.sqrt(grid.weights).reshape(-1, 1)
    slopes = (roots * space.tabulate(points, degree, orders)[:, interior] for orders in np.eye(3, dtype=int))
    assert round(np.linalg.cond(sum(slope.T @ slope for slope in slopes))) == expected


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_functions(space, tmp_path):
    f, plain, points = Fun(growth, space), Fun(growth, space.domain), inside(space.domain).T
    values = growth(*points)
    assert f.space == space
    assert_close([f(*points), (f * f / plain)(*points), 2 * (Dx * f)(*points)], [values] * 3)
    assert_close(Fun(1j * plain, space)(*points), 1j * values)
    assert_close([f.integral(), f.norm()], [plain.integral(), plain.norm()])
    assert (Dirichlet * f - Dirichlet * plain).norm() + (Neumann * f - Neumann * plain).norm() < 1e-11
    f.save(tmp_path / "f.npz")
    for copy in load(tmp_path / "f.npz"), pickle.loads(pickle.dumps(f)):
        assert copy.space == space and np.array_equal(copy.coefficients, f.coefficients)


@pytest.mark.parametrize(
    "space", [JacobiInterval(-1, 100), JacobiInterval(40, -1), JacobiTriangle(30, -1, 20)], ids=repr
)
def test_a_large_parameter_beside_them_loses_nothing_at_its_facet(space):
    corners = space.domain.vertices.T
    assert_close(Fun(growth, space)(*corners), growth(*corners))


@pytest.mark.parametrize(("space", "method"), list(product(SPACES, ["galerkin", "tau"])), ids=str)
def test_a_solution_comes_in_the_space_of_its_unknown(space, method):
    u, points = Unknown(space), inside(space.domain).T
    solution = solve(4 * Laplacian * u == space.domain.dim * u, Dirichlet * u == growth, degree=14, method=method)
    assert solution.space == space
    assert_close(solution(*points), growth(*points))


def test_eigenvalues_and_time():
    u = Unknown(JacobiTriangle(-1, -1, -1))
    values, modes = eigs(-Laplacian * u, Dirichlet * u == 0, k=2, degree=22)
    assert_close(values, np.pi**2 * np.array([5, 10]))
    (later,) = evolve(Dt * u == Laplacian * u, Dirichlet * u == 0, initial=modes[0], times=[0.01], degree=22)
    assert (later - np.exp(-0.05 * np.pi**2) * modes[0]).norm() < 1e-8


def test_steps_lead_into_the_orthogonal_family():
    assert Laplacian.bind(JacobiTriangle(-1, -1, -1)).range_space == JacobiTriangle(1, 1, 1)
    assert Dx.bind(JacobiInterval(b=-1, a=-1)).range_space == JacobiInterval()


def test_refusals():
    for parameters in (-1.5, 0), (-1, -2), (-1, -1 + 1e-15):
        with pytest.raises(ValueError, match="exceed -1 or be exactly -1"):
            JacobiInterval(*parameters)
    with pytest.raises(TooLargeError):
        JacobiInterval(-1, 2000)
    with pytest.raises(DomainError):
        JacobiInterval(-1, domain=Triangle())
    with pytest.raises(TypeError, match="above -1"):
        Weighted(JacobiTriangle(-1, 1, 1))
    with pytest.raises(ValueError, match="must exceed -1"):
        JacobiDisk(-1)
