"""Solves that iterate: large tetrahedra, and wide coefficients. The thresholds are lowered to keep them short."""

import gc
import weakref

import numpy as np
import pytest
from meshes import box_arrays
from oracle import assert_close

from opspace import (
    Dirichlet,
    Divergence,
    Dx,
    Fun,
    Gradient,
    Laplacian,
    Mesh,
    Tetrahedron,
    Triangle,
    Unknown,
    coordinates,
    solve,
)
from opspace.assembly.weighted import solver
from opspace.linalg import iteration
from opspace.operators import bound

SKEWED = Tetrahedron([(0, 0, 0), (3, 0.2, 0), (1.3, 1, 0), (0.1, 0.4, 0.7)])


@pytest.fixture
def steps(monkeypatch):
    """A function that counts the steps of GMRES on the largest system, since it was last called."""
    cycles, gmres = [], iteration.gmres

    def counted(apply, *arguments):
        taken = []
        result = gmres(lambda vector: taken.append(1) or apply(vector), *arguments)
        cycles.append((len(result), len(taken)))
        return result

    monkeypatch.setattr(iteration, "gmres", counted)
    monkeypatch.setattr("opspace.assembly.inverses.separable._ITERATED_UNKNOWNS", 500)

    def total():
        counts = [count for size, count in cycles if size == max(cycles)[0]]
        cycles.clear()
        return sum(counts)

    return total


def bubble(domain):
    """A smooth function that is zero on the boundary, as a callable."""

    def function(*point):
        parts = domain.barycentric(np.column_stack([np.ravel(axis) for axis in point]))
        return (parts.prod(axis=0) * np.cos(3 * parts[0] - parts[1])).reshape(np.shape(point[0]))

    return function


def check(operator, domain, degree):
    exact, u = Fun(bubble(domain), domain), Unknown(domain)
    solution = solve(operator * u == operator * exact, Dirichlet * u == 0, degree=degree)
    points = np.random.default_rng(0).dirichlet([1] * (domain.dim + 1), 50) @ domain.vertices
    assert_close(solution(*points.T), bubble(domain)(*points.T), 1e-11)
    assert solution.info.residual < 1e-13


@pytest.mark.parametrize("domain", [Tetrahedron(), SKEWED], ids=["reference", "skewed"])
@pytest.mark.parametrize(
    "operator",
    [
        lambda x: Laplacian,
        lambda x: 1e6 - Laplacian,
        lambda x: -1e-9 * (Laplacian + 5 * Dx),
        lambda x: (1 + 1j) * Laplacian - 300j,
        lambda x: Divergence * (np.exp(x) * Gradient),
    ],
    ids=["poisson", "reaction", "convection", "complex", "variable"],
)
@pytest.mark.slow
def test_tetrahedra_iterate(operator, domain, steps, monkeypatch):
    factorise = solver.inverses_of

    def only_small(matrix, *others):
        assert matrix.shape[0] < 500
        return factorise(matrix, *others)

    monkeypatch.setattr(solver, "inverses_of", only_small)
    check(operator(coordinates(domain)[0]), domain, 24)
    assert steps() > 0


@pytest.mark.slow
def test_the_steps_grow_more_slowly_than_the_root_of_the_degree(steps):
    u, counts = Unknown(Tetrahedron()), []
    for degree in 24, 56:
        solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=degree)
        counts.append(steps())
    assert counts[1] < counts[0] * (56 / 24) ** 0.5


@pytest.mark.parametrize("operator", [-Laplacian, Laplacian + 3 * Dx - 2j], ids=["poisson", "complex"])
def test_a_tetrahedron_with_boundary_data_iterates(operator, steps):
    domain = Tetrahedron([(0, 0.25, 0), (2, 0, 0.25), (0.5, 1.25, 0), (0.25, 0.5, 1)])
    exact, u = Fun(lambda x, y, z: np.exp(x) * np.sin(2 * y + z), domain), Unknown(domain)
    solution = solve(operator * u == operator * exact, Dirichlet * u == exact, degree=22)
    assert solution.info.method == "galerkin" and 0 < steps() < 100
    assert (solution - exact).norm() < 1e-13 * exact.norm()


def test_a_stalled_iteration_gives_way_to_factors(steps):
    check(Laplacian + 5000, Tetrahedron(), 24)


@pytest.mark.parametrize(
    "form", [lambda a: a * Laplacian, lambda a: Divergence * (a * Gradient)], ids=["times", "divergence"]
)
@pytest.mark.slow
def test_dividing_by_the_leading_coefficient_halves_the_steps(form, steps, monkeypatch):
    operator = form(Fun(lambda x, y: np.exp(2.5 * np.sin(5 * x + 3 * y)), Triangle(), degree=30))
    check(operator, Triangle(), 70)
    levelled = steps()
    monkeypatch.setattr(solver._Ladder, "_levelled", lambda self, inverse: inverse)
    check(operator, Triangle(), 70)
    assert 0 < 2 * levelled < steps()


def test_a_long_sum_may_be_added_in_parts(monkeypatch):
    whole = Laplacian.bind(SKEWED).matrix(8).toarray()
    monkeypatch.setattr(bound, "_HELD_ENTRIES", 0)
    assert_close(Laplacian.bind(SKEWED).matrix(8).toarray(), whole, 1e-14)


@pytest.mark.parametrize("domain", [Triangle(), Mesh(*box_arrays(2, 3))], ids=["cell", "mesh"])
def test_factors_are_freed_without_the_garbage_collector(domain, monkeypatch):
    solvers, climb = weakref.WeakSet(), iteration.CheckedSolver._climb
    alive = []
    monkeypatch.setattr(
        iteration.CheckedSolver, "_climb", lambda self: (alive.append(len(solvers)), solvers.add(self), climb(self))
    )
    u = Unknown(domain)
    gc.disable()
    try:
        solve(-Laplacian * u == 1, Dirichlet * u == 0, degree=36 if domain == Triangle() else 9)
        assert (alive, len(solvers)) == ([0, 0], 0)
    finally:
        gc.enable()
