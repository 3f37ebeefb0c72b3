"""Requests that are too large are refused before the work starts, and long sums are not too large."""

import pickle
import subprocess
import sys
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from meshes import box_arrays
from scipy import sparse

from opspace import (
    Circle,
    Derivative,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Dy,
    Evaluation,
    FormatError,
    Fun,
    Gradient,
    Identity,
    Integral,
    Interval,
    JacobiTriangle,
    Lagrange,
    Laplacian,
    Mesh,
    Multiplication,
    Neumann,
    OpspaceError,
    Periodic,
    Prism,
    RationalElement,
    Rectangle,
    Sphere,
    Tetrahedron,
    TooLargeError,
    Triangle,
    Unknown,
    Weighted,
    coordinates,
    eigs,
    evolve,
    factorize,
    load,
    solve,
)
from opspace.linalg.direct.dissection import lattice_tree
from opspace.linalg.direct.factorise import factorisations

T = Triangle()
u, (x, y) = Unknown(T), coordinates(T)
POISSON = Laplacian * u == 1, Dirichlet * u == 0
(t,) = coordinates(Interval())
SQUARE = Rectangle((0, 0), (1, 1))
VELOCITY, p = Unknown(SQUARE, shape=2), Unknown(SQUARE)
STOKES = Gradient * p == Laplacian * VELOCITY, Divergence * VELOCITY == 0, Dirichlet * VELOCITY == 0, Integral * p == 0
PERIODIC = Laplacian * p == 1, Periodic("left", "right") * p == 0, Dirichlet(on=["top", "bottom"]) * p == 0


def solve_on(domain, degree, **options):
    v = Unknown(domain)
    return solve(
        v - Laplacian * v == 1, *([] if domain == Sphere() else [Dirichlet * v == 1]), degree=degree, **options
    )


AT_DEGREE = {
    "solve": lambda n: solve(*POISSON, degree=n),
    "tau": lambda n: solve_on(T, n, method="tau"),
    "tetrahedron": lambda n: solve_on(Tetrahedron(), n),
    "mesh": lambda n: solve_on(Mesh(*box_arrays(2, 2)), n),
    "sphere": lambda n: solve_on(Sphere(), n),
    "nonlinear": lambda n: solve(Laplacian * u == np.exp(u), Dirichlet * u == 0, degree=n),
    "factorize": lambda n: factorize(*POISSON, degree=n),
    "eigs": lambda n: eigs(Laplacian * u, Dirichlet * u == 0, degree=n),
    "evolve": lambda n: evolve(Dt * u == Laplacian * u, Dirichlet * u == 0, initial=0, times=[1], degree=n),
    "constant": lambda n: Fun(1, T, n),
    "function": lambda n: Fun(np.hypot, T, n),
    "grid": Prism().space.grid,
    "table": lambda n: T.space.tabulate(np.full((10, 2), 0.1), n),
    "matrix": Laplacian.bind(T).matrix,
    "element": RationalElement,
    "shape": lambda n: solve_on(Circle((0, 0), 1), n),
    "solid": lambda n: solve(Laplacian * VELOCITY == (1, 0), Dirichlet * VELOCITY == 0, degree=n),
    "flow": lambda n: solve(*STOKES, degree=n),
    "periodic": lambda n: solve(*PERIODIC, degree=n),
    "plate": lambda n: solve(Laplacian**2 * p == 1, Dirichlet * p == 0, Neumann * p == 0, degree=n),
    "refined": lambda n: solve(*POISSON, degree=n, refine=True),
}
ABSURD = {
    "interval": (lambda: solve_on(Interval(), 10**6), "1,000,001 unknowns.* MB .*limit is degree 50,000"),
    "unknowns": (lambda: solve(*POISSON, degree=20_000), "limit is 100,000,000 unknowns"),
    "beyond floats": (lambda: Fun(1, T, 10**400), "beyond every limit"),
    "values": (lambda: eigs(Laplacian * u, Dirichlet * u == 0, k=10**6, degree=2000), "TB of memory"),
    "steps": (lambda: evolve(Dt * u == -u, initial=1, times=[1], dt=1e-300), "100,000,000 steps"),
    "rows": (lambda: Dx.bind(T).matrix(3, 10**9), "range of the matrix"),
    "points": (lambda: x(np.zeros((10**6, 1)), np.zeros(10**6)), "TB of memory"),
    "nodes": (lambda: Lagrange(T, 10**6), "limit is 6,000"),
    "order": (lambda: Derivative((10**6, 0)), "order is 32"),
    "tabulated order": (lambda: T.space.tabulate([(0, 0)], 50, (20, 13)), "order is 32"),
    "product": (lambda: Dx**33 * x, "order is 32"),
    "bound product": (lambda: (Dx**20).bind(T) * (Dy**20).bind(T), "order is 32"),
    "power": (lambda: Identity ** (10**9), "limit is 1,000"),
    "parameter": (lambda: JacobiTriangle(1e6, 0, 0), "up to 1000"),
    "conditions": (lambda: solve(Laplacian * Unknown(Weighted(JacobiTriangle(900, 1, 1))) == 1), "order is 32"),
    "brackets": (lambda: horner(5000, Dx), "50 levels"),
    "bound brackets": (lambda: horner(5000, Identity.bind(T), Multiplication(x).bind(T)), "50 levels"),
    "nonlinear terms": (lambda: reduce(lambda inner, _: np.sin(inner), range(5000), u), "50 levels"),
    "narrow peak": (lambda: t**10**12, "exponent 1e\\+12 is too large"),
    "narrow peak of a root": (lambda: t ** (10**12 + 0.5), "narrower than the spacing"),
    "squared operators": (lambda: repeated(quadratic, Dx), "1,024 factors.*limit is 1,000"),
    "squared identities": (lambda: repeated(quadratic, Identity), "limit is 100,000"),
    "squared bound operators": (lambda: repeated(quadratic, Multiplication(x).bind(T)), "limit is 1,000"),
    "doubled operators": (lambda: repeated(lambda e: x * e + Dx * e, Dx), "limit is 100,000"),
    "doubled bound operators": (lambda: repeated(lambda e: e + e, Dx.bind(T)), "limit is 100,000"),
    "doubled expressions": (lambda: repeated(lambda e: e + e, u * u), "limit is 100,000"),
    "doubled comparisons": (lambda: repeated(lambda e: e & e, x < 0.5), "limit is 100,000"),
    "inner operators": (lambda: solve(repeated(lambda e: e * (Dx * e), u, 20) == 1, POISSON[1]), "limit is 100$"),
}


def repeated(step, start, count=40):
    return reduce(lambda value, _: step(value), range(count), start)


def quadratic(e):
    return e * e + e


def horner(levels, term, factor=Multiplication(0.5)):  # noqa: B008 (operators are immutable)
    return reduce(lambda inner, _: factor * (inner + term), range(levels), term)


def refused(request, cause):
    """Little memory shows that the work never began."""
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=cause):
            request()
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", AT_DEGREE)
def test_degree_one_million(name):
    refused(lambda: AT_DEGREE[name](10**6), r"degree 1,000,000 has [\d,]+ unknowns, and needs about [\d,.]+ TB")


@pytest.mark.parametrize("name", AT_DEGREE)
def test_what_cannot_fit_in_memory(name, monkeypatch):
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "0.5")
    degree = 400 if name in ("tetrahedron", "grid", "element") else 1000 if name == "refined" else 4000
    refused(lambda: AT_DEGREE[name](degree), r"needs about [\d,.]+ [MGT]B of memory, but there is 500 MB")


@pytest.mark.parametrize("name", ABSURD)
def test_other_limits(name):
    refused(*ABSURD[name])


def test_repeated_squaring_stops_at_a_degree():
    """The squarings below that degree are carried out, so this takes some memory."""
    with pytest.raises(TooLargeError, match=r"from 1 to .*limit is 4,096"):
        repeated(lambda e: 4 * e * (1 - e), t)


def test_dense_copies_and_refinements_are_checked_too(monkeypatch):
    matrix, mesh = Laplacian.bind(T).matrix(100), Mesh(*box_arrays(2, 100))
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "0.01")
    refused(matrix.toarray, "204 MB")
    refused(mesh.refine, "refining")
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "lots")
    with pytest.raises(OpspaceError, match="OPSPACE_MEMORY_GB must be a positive number"):
        matrix.toarray()


def test_a_search_that_runs_out_of_memory_keeps_its_best_result(monkeypatch):
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "0.02")
    with pytest.raises(MemoryError) as raised:
        solve(*POISSON, tol=1e-14)
    assert raised.value.best(0.1, 0.2) == pytest.approx(-0.01529469708, abs=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems may not enforce the limit")
def test_a_limit_on_the_process_counts_as_its_memory():
    script = """
import resource
from opspace import *
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
u = Unknown(Triangle())
solve(Laplacian * u == 1, Dirichlet * u == 0, degree=4000)
"""
    assert "but there is 6 GB" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


def test_what_is_at_a_limit_works():
    assert solve_on(Interval(), 50_000)(0.3) == pytest.approx(1, abs=1e-12)
    assert (Dx**32 * coordinates(Interval(-1, 1))[0] ** 32)(0) == pytest.approx(np.prod(np.arange(1.0, 33)), rel=1e-5)
    deep = pickle.loads(pickle.dumps(horner(50, Dx).bind(T)))
    assert (deep * x)(0.1, 0.2) == pytest.approx(1, rel=1e-14)


def test_a_huge_power_of_a_function():
    assert (((t**64) ** 64) ** 64).integral() == pytest.approx(1 / (64**3 + 1), rel=1e-9, abs=0)
    power = t**10**6
    assert power.integral() == pytest.approx(1 / (10**6 + 1), rel=1e-9, abs=0)
    assert power(1 - 2.0**-20) == pytest.approx((1 - 2.0**-20) ** 10**6, rel=1e-9)
    assert ((t / 2) ** 10**12).norm() == 0


def test_repeated_products_of_a_function_keep_only_the_degrees_that_they_need():
    points, found = np.linspace(0, 1, 21), repeated(quadratic, -t)
    assert found.degree < 400
    assert found(points) == pytest.approx(repeated(quadratic, -points), abs=1e-13)
    with pytest.raises(OpspaceError, match="too large for floating point"):
        repeated(quadratic, t)


@pytest.mark.parametrize("shape", [None, 1], ids=["scalar", "vector"])
def test_shared_nonlinear_terms_are_walked_once(shape):
    """Written out, the term has 3^40 parts. The solution is t (t - 1) / 10."""
    v, points = Unknown(Interval(), shape=shape), np.linspace(0, 1, 11)
    term, source = repeated(quadratic, v), lambda s: repeated(quadratic, s * (s - 1) / 10) - 0.2
    equation = -Laplacian * v + term == (source if shape is None else [source])
    assert np.ravel(solve(equation, Dirichlet * v == 0)(points)) == pytest.approx(points * (points - 1) / 10, abs=1e-12)
    assert len(repr(equation)) < 10**5


def test_shared_nonlinear_terms_in_time():
    v = Unknown(Interval())
    steady = repeated(quadratic, -0.1)
    (state,) = evolve(
        Dt * v == Laplacian * v + repeated(quadratic, v) - steady, Neumann * v == 0, initial=-0.1, times=[1]
    )
    assert state(0.3) == pytest.approx(-0.1, abs=1e-10)


@pytest.mark.slow
def test_a_sum_of_5000_different_operators():
    points = np.random.default_rng(0).dirichlet([1, 1, 1], 5000)[:, :2]
    total = sum(map(Evaluation, points))
    expected = np.sum(points[:, 0] * points[:, 1])
    assert pickle.loads(pickle.dumps(total)) * (x * y) == pytest.approx(expected, rel=1e-13)
    assert total.bind(T).matrix(2) @ (x * y).coefficients == pytest.approx([expected], rel=1e-13)
    assert repr(total).count("+ Evaluation") == 4999


@pytest.mark.parametrize("operand", [Identity, u], ids=["operators", "expressions"])
def test_a_sum_of_5000_terms_in_an_equation(operand):
    total = sum((Laplacian if i % 2 else x * Dx) * operand / 2500 for i in range(5000))
    solution = solve((total if operand is u else total * u) == 2 + 2 * x**2, Dirichlet * u == x**2, degree=4)
    assert solution(0.3, 0.2) == pytest.approx(0.09, abs=1e-13)


@pytest.mark.slow
def test_a_sum_of_5000_bound_operators():
    total = sum([Dx.bind(T), Dy.bind(T)] * 2500)
    assert (total * (x * y))(0.1, 0.2) == pytest.approx(750, rel=1e-12)


@pytest.mark.parametrize("length", [1e3, 1e6])
def test_a_long_strip_takes_few_cells(length):
    """The ends take 0.63 of a width from the torsion of an endless strip, by Saint-Venant's series."""
    v, series = Unknown(Rectangle((0, 0), (length, 1))), 192 / np.pi**5 * np.sum(np.arange(1, 4001, 2.0) ** -5)
    solution = solve(-Laplacian * v == 1, Dirichlet * v == 0, tol=1e-9)
    assert 12 * solution.integral() == pytest.approx(length - series, rel=1e-9)
    assert solution.domain.space.cell_count < 5000


def test_full_pivoting_is_refused_before_it_fills_the_memory(monkeypatch):
    line = sparse.diags_array([1.0, 2.0, 4.0, 2.0, 1.0], offsets=range(-2, 3), shape=(60, 60))
    matrix = sparse.csc_array(sparse.kron(line, line))
    ways = factorisations(matrix, lattice_tree(np.indices((60, 60)).reshape(2, -1), matrix))
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "0.012")
    next(ways)
    with pytest.raises(TooLargeError, match="full pivoting"):
        list(ways)


def test_a_file_that_is_too_large_is_not_called_damaged(monkeypatch, tmp_path):
    Fun.from_coefficients(Triangle(), np.ones(10**6)).save(path := tmp_path / "f.npz")
    with np.load(path) as arrays:
        np.savez_compressed(path, **dict(arrays))
    monkeypatch.setenv("OPSPACE_MEMORY_GB", "0.01")
    with pytest.raises(FormatError, match=r"f\.npz: unpacking it needs about"):
        load(path)
