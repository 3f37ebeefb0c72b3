"""The rational basis on tetrahedra."""

import numpy as np
import pytest
from meshes import box_arrays
from oracle import SKEWED, assert_close, inside
from scipy.special import eval_jacobi

from opspace import (
    Dirichlet,
    DomainError,
    Dx,
    Dz,
    Fun,
    Laplacian,
    Mesh,
    Neumann,
    OpspaceError,
    RationalElement,
    RationalTetrahedron,
    Tetrahedron,
    Triangle,
    Unknown,
    eigs,
    solve,
)

SPACE = RationalTetrahedron()
POINTS = inside(Tetrahedron(), 20)


def exact(x, y, z):
    return np.exp(x - z) * np.cos(3 * y)


def solved(domain, gamma, **options):
    u = Unknown(RationalTetrahedron(domain))
    return solve(-Laplacian * u + gamma * u == (lambda *p: (7 + gamma) * exact(*p)), Dirichlet * u == exact, **options)


def test_the_basis_is_the_papers():
    (x, y, z), table = POINTS.T, SPACE.tabulate(POINTS, 2)
    for i, j, k in np.ndindex(3, 3, 3):
        expected = eval_jacobi(i, 0, 0, 2 * x / (1 - y - z) - 1) * eval_jacobi(j, 1, 0, 2 * y / (1 - z) - 1)
        misfits = np.abs(table - (expected * eval_jacobi(k, 2, 0, 2 * z - 1))[:, None]).max(axis=0)
        assert misfits.min() < 1e-13
        assert SPACE.degree_of(SPACE.dimension(max(i, j, k))) == max(i, j, k)
        assert misfits.argmin() < SPACE.dimension(max(i, j, k))


def test_the_transform_interpolates_at_lobatto_and_radau_points():
    x, y, z = grid = SPACE.grid(2)
    assert_close(np.unique((x / (1 - y - z)).round(13)), [0, 0.5, 1])
    assert z.min() == 0 and (y + z).max() < 1
    samples = np.random.default_rng(0).standard_normal(x.shape)
    assert_close(Fun.from_coefficients(SPACE, SPACE.transform(samples))(*grid), samples)


def test_functions():
    fun, (x, y, z) = Fun(lambda x, y, z: y / (1 - z), SPACE), POINTS.T
    assert fun.degree == 1
    assert_close([fun.integral(), fun.norm() ** 2], [1 / 18, 1 / 36])
    assert_close(np.exp(fun * Fun(exact, Tetrahedron()) + 1)(x, y, z), np.exp(y / (1 - z) * exact(x, y, z) + 1))
    assert_close((Dx * Fun(exact, SPACE))(x, y, z), exact(x, y, z), 1e-11)
    with pytest.raises(ValueError, match="not continuous"):
        Dz * fun


@pytest.mark.parametrize("basis", ["modal", "nodal"])
def test_mass_and_stiffness(basis):
    element = RationalElement(4, SKEWED[3], basis)
    assert len(element.points) == 5 * 4 * 4 + 4 + 1
    mass, stiffness, vertices = element.mass(), element.stiffness(), SKEWED[3].vertices
    # Two barycentric coordinates, whose integrals are known.
    rates = np.linalg.inv(np.c_[vertices, np.ones(4)])[:, :2]
    linear = np.linalg.solve(
        element.tabulate(element.points), np.c_[element.points, np.ones(len(element.points))] @ rates
    )
    assert_close(linear.T @ mass @ linear, (1 + np.eye(2)) / 20 * SKEWED[3].measure)
    assert_close(linear.T @ stiffness @ linear, rates[:3].T @ rates[:3] * SKEWED[3].measure)
    grid = element.space.quadrature(6)
    points, weights = np.reshape(grid.coordinates, (3, -1)).T, grid.weights.ravel() * SKEWED[3].measure
    table, *slopes = (element.tabulate(points, orders) for orders in np.eye(4, 3, -1, dtype=int))
    assert_close(mass.toarray(), table.T * weights @ table)
    assert_close(stiffness.toarray(), sum(slope.T * weights @ slope for slope in slopes), 1e-11)


def test_nodal_functions_are_cardinal_and_continuous_at_the_poles():
    element = RationalElement(5, basis="nodal")
    assert_close(element.tabulate(element.points), np.eye(len(element.points)))
    for pole in (0, 0, 1), (0, 0.25, 0.75):
        assert_close(element.tabulate(pole + 1e-10 * (POINTS - pole)), element.tabulate([pole] * len(POINTS)), 1e-7)


@pytest.mark.parametrize("gamma", [0, 2, -300, 3j])
@pytest.mark.slow
def test_a_skewed_cell_with_boundary_values(gamma):
    solution, points = solved(SKEWED[3], gamma), inside(SKEWED[3])
    assert solution.info.method == "rational"
    assert_close(solution(*points.T), exact(*points.T))


@pytest.mark.parametrize("degree", [1, 3, 6])
def test_the_estimate_covers_the_error(degree):
    solution, truth = solved(SKEWED[3], 1, degree=degree), Fun(exact, SKEWED[3])
    assert (solution - truth).norm() / truth.norm() < 3 * solution.info.error_estimate


def test_a_mesh_converges_exponentially():
    points, cells = box_arrays(3, 1)
    order = np.random.default_rng(0).permutation(len(points))
    mesh, sample = Mesh(points[order], np.argsort(order)[cells]), np.random.default_rng(0).random((3, 50))
    errors = [np.abs(solved(mesh, 1, degree=n)(*sample) - exact(*sample)).max() for n in (4, 8, 12)]
    assert errors[0] > 1e2 * errors[1] > 1e5 * errors[2]
    assert errors[2] < 1e-9


def test_a_forcing_that_is_rational():
    element, u = RationalElement(3), Unknown(SPACE)
    forcing = Fun(lambda x, y, z: y / (1 - z), SPACE)
    grid, inner = SPACE.quadrature(5), element.interior
    table = element.tabulate(np.reshape(grid.coordinates, (3, -1)).T)[:, inner]
    load = (grid.weights * forcing(*grid.coordinates)).ravel() @ table / 6
    expected = element.tabulate(POINTS)[:, inner] @ np.linalg.solve(
        element.stiffness().toarray()[np.ix_(inner, inner)], load
    )
    assert_close(solve(-Laplacian * u == forcing, Dirichlet * u == 0, degree=3)(*POINTS.T), expected)


def test_refusals():
    mesh = Mesh(*box_arrays(3, 1))
    v, step = Unknown(RationalTetrahedron(mesh)), Fun.from_coefficients(mesh, np.arange(len(mesh.cells)))
    with pytest.raises(OpspaceError, match="jumps between cells"):
        solve(Laplacian * v == Dx * (v - v + step), Dirichlet * v == 0, degree=2)
    u = Unknown(SPACE)
    with pytest.raises(OpspaceError, match="Dirichlet conditions"):
        solve(u - Laplacian * u == 1, Neumann * u == 0)
    with pytest.raises(OpspaceError, match="constant coefficients"):
        solve(Dx * u - Laplacian * u == 1, Dirichlet * u == 0)
    with pytest.raises(OpspaceError, match="eigs needs unknowns that are polynomials"):
        eigs(-Laplacian * u, Dirichlet * u == 0)
    with pytest.raises(DomainError, match="Tetrahedron"):
        RationalTetrahedron(Triangle())
    with pytest.raises(ValueError, match="nodal"):
        RationalElement(3, basis="other")
