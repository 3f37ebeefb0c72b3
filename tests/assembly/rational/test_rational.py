"""The rational basis on tetrahedra."""

import numpy as np
import pytest
from meshes import box_arrays
from oracle import SKEWED, assert_close, inside
from scipy.sparse.linalg import cg
from scipy.special import eval_jacobi

from opspace import (
    Dirichlet,
    Divergence,
    DomainError,
    Dx,
    Dy,
    Dz,
    Fun,
    Gradient,
    IllPosedError,
    Integral,
    Laplacian,
    Mesh,
    Multiplication,
    Neumann,
    OpspaceError,
    RationalElement,
    RationalTetrahedron,
    SingularProblemError,
    Tetrahedron,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    coordinates,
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3, 6])
def test_the_estimate_covers_the_error(degree):
    solution, truth = solved(SKEWED[3], 1, degree=degree), Fun(exact, SKEWED[3])
    assert (solution - truth).norm() / truth.norm() < 3 * solution.info.error_estimate


@pytest.mark.slow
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


@pytest.mark.parametrize("basis", ["modal", "nodal"])
def test_three_degrees_span_the_papers_space(basis):
    """Each degree bounds the power of its own collapsed coordinate."""
    element, points = RationalElement((2, 3, 5), basis=basis), inside(Tetrahedron(), 200)
    assert len(element.points) == 3 * 3 * 5 + 5 + 1 and element.interior.sum() == 1 * 2 * 4
    (x, y, z), table = points.T, element.tabulate(points)

    def misfit(*degrees):
        parts = zip((x / (1 - y - z), y / (1 - z), z), degrees, strict=True)
        values = np.prod([(1 - t) * eval_jacobi(n - 1, 0, 0, 2 * t - 1) for t, n in parts], axis=0)
        coefficients = np.linalg.lstsq(table, values)[0]
        return np.abs(element.function(coefficients)(x, y, z) - values).max()

    assert misfit(2, 3, 5) < 1e-12
    assert min(misfit(3, 3, 5), misfit(2, 4, 5), misfit(2, 3, 6)) > 1e-6


def test_three_degrees_give_parts_of_the_matrices_of_the_greatest():
    small, large = RationalElement((4, 2, 3), SKEWED[3]), RationalElement(4, SKEWED[3])
    places = (small.indices[:, None] == large.indices).all(axis=2).argmax(axis=1)
    assert_close(small.mass().toarray(), large.mass().toarray()[np.ix_(places, places)])
    assert_close(small.stiffness().toarray(), large.stiffness().toarray()[np.ix_(places, places)])


@pytest.mark.parametrize("basis", ["modal", "nodal"])
def test_three_degrees_solve_a_problem_with_the_preconditioner(basis):
    """-Laplacian u = 2 (x y + y z + z x) has the solution x y z (1 - x - y - z), of degrees (2, 3, 4)."""
    element = RationalElement((3, 4, 6), basis=basis)
    (x, y, z), inner, values = element.points.T, element.interior, np.zeros(len(element.points))
    load = element.mass() @ np.linalg.solve(element.tabulate(element.points), 2 * (x * y + y * z + z * x))
    stiffness = element.stiffness()[inner][:, inner]
    values[inner], failed = cg(stiffness, load[inner], rtol=1e-13, M=element.preconditioner(), maxiter=25)
    assert not failed
    assert_close(element.function(values)(*POINTS.T), POINTS.prod(axis=1) * (1 - POINTS.sum(axis=1)))


def test_the_mass_matrix_has_the_entries_of_figure_3_2_and_no_stored_zeros():
    element = RationalElement(8)
    assert element.mass()[element.interior][:, element.interior].nnz == 27047
    for matrix in element.mass(), element.stiffness():
        scales = np.sqrt(matrix.diagonal())
        entries = matrix.tocoo()
        assert np.abs(entries.data / scales[entries.row] / scales[entries.col]).min() > 1e-10


def test_the_stiffness_matrix_stores_the_entries_that_quadrature_finds():
    element = RationalElement(8)
    grid, inner = SPACE.quadrature(10), element.interior
    points, roots = np.reshape(grid.coordinates, (3, -1)).T, np.sqrt(grid.weights).reshape(-1, 1)
    slopes = (roots * element.tabulate(points, orders)[:, inner] for orders in np.eye(3, dtype=int))
    dense = sum(slope.T @ slope for slope in slopes)
    assert np.array_equal(np.abs(dense) > 1e-13 * dense.max(), element.stiffness()[inner][:, inner].toarray() != 0)


def shuffled_cube():
    points, cells = box_arrays(3, 1)
    order = np.random.default_rng(1).permutation(len(points))
    return Mesh(points[order], np.argsort(order)[cells])


def cubic(x, y, z):
    return 1 + x * y * z - 2 * x**2 * z + y**3


@pytest.mark.parametrize("facet", range(4))
def test_a_flux_condition_on_each_face_of_the_collapse(facet):
    u, truth, others = Unknown(RationalTetrahedron(SKEWED[3])), Fun(cubic, SKEWED[3]), {0, 1, 2, 3} - {facet}
    solution = solve(
        Laplacian * u == (lambda x, y, z: 6 * y - 4 * z),
        Neumann(on=facet) * u == Neumann(on=facet) * truth,
        Dirichlet(on=sorted(others)) * u == cubic,
        degree=3,
    )
    assert_close(solution(*inside(SKEWED[3]).T), cubic(*inside(SKEWED[3]).T))


@pytest.mark.slow
@pytest.mark.parametrize("domain", [SKEWED[3], shuffled_cube()], ids=["cell", "mesh"])
def test_variable_coefficients_in_the_equation_and_in_a_robin_condition(domain):
    u, truth, (x, y, z) = Unknown(RationalTetrahedron(domain)), Fun(cubic, domain), coordinates(domain)
    operator = -Divergence * ((3 + x * y + z) * Gradient) + y * Dx + 1j * Dy + x**2
    robin = Neumann + Dirichlet * Multiplication(2 + x + y * z)
    solution = solve(operator * u == operator * truth, robin * u == robin * truth, degree=3)
    assert solution.info.method == "rational"
    assert (solution - truth).norm() < 1e-12


def test_hexahedra_of_two_materials():
    """The flux k du/dx is the same in both, so u is linear in each."""
    points = np.array([(x, y, z) for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
    ends = {"ends": [range(4), range(8, 12)]}
    mesh = Mesh(points, [range(8), range(4, 12)], boundaries=ends, regions={"steel": [0], "air": [1]})
    u = Unknown(RationalTetrahedron(mesh))
    solution = solve(
        Divergence * ({"steel": 50, "air": 1} * Gradient) * u == 0,
        Dirichlet(on="ends") * u == (lambda x, y, z: x / 2),
        Neumann(on=lambda x, y, z: y * (1 - y) * z * (1 - z) == 0) * u == 0,
        degree=2,
    )
    assert_close(solution([0.5, 1, 1.5], 0.3, 0.6), np.array([0.5, 1, 26]) / 51)


def test_the_derivative_of_a_jump_is_a_source_on_the_faces():
    """u'' = d/dx of the step at x = 1, with u zero at both ends of [0, 2], gives u = (|x - 1| - 1) / 2."""
    points = np.array([(x, y, z) for x in range(3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
    mesh = Mesh(points, [np.arange(8), np.arange(4, 12)], regions={"left": [0], "right": [1]})
    u, step = Unknown(RationalTetrahedron(mesh)), Fun({"left": 0, "right": 1}, mesh)
    kink = Fun(lambda x, y, z: (abs(x - 1) - 1) / 2, mesh, degree=1)
    solution = solve(Laplacian * u == Dx * (0 * u + step), Dirichlet * u == kink, degree=2)
    assert_close(solution([0.5, 1, 1.75], 0.3, 0.6), [-0.25, -0.5, -0.125])


def test_refusals():
    u, v = Unknown(SPACE), Unknown(RationalTetrahedron(Mesh(*box_arrays(3, 1))))
    with pytest.raises(SingularProblemError, match="constants are in its null space"):
        solve(Laplacian * u == 0, Neumann * u == 0)
    with pytest.raises(IllPosedError, match="incompatible"):
        solve(Laplacian * u == 1, Neumann * u == 0, Integral * u == 0, degree=2)
    with pytest.raises(UnsupportedProblemError, match="in its domain"):
        solve(Laplacian * u == 0, Neumann * u == 0, Integral * Dirichlet * u == 1, degree=2)
    with pytest.raises(UnsupportedProblemError, match="second order"):
        solve(Laplacian**2 * u == 1, Dirichlet * u == 0, Neumann * u == 0)
    with pytest.raises(ValueError, match="limited to degree 22"):
        solve(Laplacian * v == 1, Dirichlet * v == 0, degree=23)
    with pytest.raises(OpspaceError, match="eigs needs unknowns that are polynomials"):
        eigs(-Laplacian * u, Dirichlet * u == 0)
    with pytest.raises(DomainError, match="Tetrahedron"):
        RationalTetrahedron(Triangle())
    with pytest.raises(ValueError, match="nodal"):
        RationalElement(3, basis="other")
    with pytest.raises(ValueError, match="the three"):
        RationalElement((2, 3))
    with pytest.raises(ValueError, match="degree 1 or more"):
        RationalElement((2, 0, 3))
    with pytest.raises(ValueError, match="no interior"):
        RationalElement((2, 1, 3)).preconditioner()
