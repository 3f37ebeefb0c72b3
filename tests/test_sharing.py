"""Spaces, operators and functions cross into other processes and threads."""

import copy
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from meshes import box_arrays
from oracle import SKEWED, assert_close
from test_extension import Differences, Reflection, Rotation

import opspace as op
from opspace import Dirichlet, Dx, Dy, Fun, Gradient, Laplacian, Neumann, Triangle, Unknown, coordinates, solve

T, MESH = Triangle(), op.Mesh(*box_arrays(2, 2), {"left": lambda x, y: x == 0}, {"all": np.arange(8)})
SPACES = [
    op.JacobiInterval(0.5, 2),
    op.Weighted(op.JacobiTriangle(1, 2, 1, domain=SKEWED[2]), on=[0, 1]),
    op.DirichletTetrahedron(),
    op.Weighted(op.JacobiDisk(1)),
    op.JacobiPrism(),
    op.JacobiPyramid(1, 0, 0, 0, 0),
    op.RationalTetrahedron(),
    op.RationalTetrahedron(op.Mesh(*box_arrays(3, 1))),
    op.TangentHarmonics(),
    op.Argyris(T),
    op.NodalSpace(T, 1, [op.Integral * Dirichlet(on=facet) for facet in range(3)]),
    Differences(op.Interval()),
    *(each.space for each in (MESH, op.Polygon([(0, 0), (2, 0), (1, 1), (0, 2)]), op.Sphere(), op.Arc(0))),
    *(each.space for each in (op.DiskSlice(0, 0.5), op.Trapezium(0.5), op.SphericalCap(0))),
]
x, y = coordinates(T)
BINDINGS = [
    (op.Identity, T),
    (Laplacian + (1 + x) * Dx + 3j, op.Weighted(op.JacobiTriangle(1, 1, 1))),
    (op.Multiplication(np.add) * op.Derivative((1, 1)), op.DirichletTriangle()),
    (op.Divergence * ([[2, x], [x, 1]] * Gradient), T),
    (op.Conversion(op.JacobiTriangle(1, 1, 1), T), op.JacobiTriangle(1, 1, 1)),
    (op.Evaluation((0.1, 0.2)) * Dy + op.Integral, T),
    (Neumann(on=[0, 2]) + 2 * Dirichlet(on=[0, 2]), T),
    (Neumann(on="left") * op.Multiplication({"all": 2}) * Dx, MESH),
    (Neumann, op.Disk()),
    (Dx * Dy, op.SphericalCap(0)),
    (op.Curl * op.NormalCross * Gradient, op.Sphere()),
    (Laplacian, op.Prism()),
    (Rotation() + Reflection(), T),
    (Dx, op.Hermite(T)),
]


def copies(thing):
    return pickle.loads(pickle.dumps(thing)), copy.deepcopy(thing)


def random_fun(space, degree=5):
    return Fun.from_coefficients(space, np.random.default_rng(0).standard_normal(space.dimension(degree)))


def numbers(image):
    return getattr(image, "coefficients", image)


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_spaces_and_their_functions(space):
    fun = random_fun(space)
    norm = fun.norm()  # which fills the caches
    for twin in copies(fun):
        assert (twin.space, hash(twin.space), repr(twin)) == (space, hash(space), repr(fun))
        assert twin.norm() == pytest.approx(norm, rel=1e-14)
        assert (twin - fun).norm() == 0
        assert not twin.coefficients.flags.writeable


@pytest.mark.parametrize(("operator", "space"), BINDINGS, ids=lambda each: repr(each)[:30])
def test_operators_whether_bound_or_not(operator, space):
    bound = operator.bind(space)
    fun = random_fun(bound.domain_space)
    expected = numbers(bound * fun)
    for twin in (*copies(operator), *copies(bound)):
        assert_close(numbers(twin * fun), expected, 1e-14)
    assert copies(bound)[0].explain() == bound.explain()


def test_matrices_and_errors():
    matrix = Laplacian.bind(T).matrix(6)
    assert np.array_equal(copies(matrix)[0].toarray(), matrix.toarray())
    assert copies(op.ConvergenceError("short", best=x))[0].best(0.25, 0.5) == pytest.approx(0.25)


def solve_beside_a_new_unknown(u):
    """Run in a new process, whose count of unknowns starts again."""
    v = Unknown(u.domain)
    first, second = solve(Laplacian * u == 0, Laplacian * v == 0, Dirichlet * u == 1, Dirichlet * v == 2, degree=3)
    return sorted([first(0.1, 0.2), second(0.1, 0.2)])


@pytest.mark.slow
def test_an_unknown_from_another_process_is_not_taken_for_one_of_ours():
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        first_of_its_process = pool.submit(Unknown, T).result()
        assert pool.submit(solve_beside_a_new_unknown, first_of_its_process).result() == pytest.approx([1, 2])


@pytest.mark.slow
def test_threads_that_share_everything():
    """All are fresh, so that the threads race to fill their caches."""
    cell, mesh = Triangle([(0, 0), (1.25, 0), (0, 1)]), op.Mesh(*box_arrays(2, 3))
    bound = (Laplacian + op.Multiplication(lambda x, y: np.exp(x)) * Dx).bind(cell)
    u, v = Unknown(cell), Unknown(mesh)
    factors = op.factorize(Laplacian * v == 0, Dirichlet * v == 1, degree=6)

    def errors(n):
        power = Fun(lambda x, y: x**n, cell, n)
        image = n * (n - 1) * 0.5 ** (n - 2) + np.exp(0.5) * n * 0.5 ** (n - 1)
        by_matrix = Fun.from_coefficients(bound.range_space, bound.matrix(n) @ power.coefficients)
        solution = solve(Laplacian * u == Laplacian * power, Dirichlet * u == power, degree=n)
        harmonic = factors.solve(0, lambda x, y: n * x * y)
        found = [(bound * power)(0.5, 0.25), by_matrix(0.5, 0.25), solution(0.5, 0.25), harmonic(0.5, 0.25)]
        return np.subtract(found, [image, image, 0.5**n, n / 8])

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            assert np.abs(list(pool.map(errors, [3, 4, 5, 6] * 6))).max() < 1e-11
    finally:
        sys.setswitchinterval(interval)
