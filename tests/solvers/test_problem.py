"""`Problem`: its methods are the functions, and `assemble` gives the same problem to SciPy."""

import pickle

import numpy as np
import pytest
from scipy.linalg import eigvals, expm, lstsq
from scipy.sparse.linalg import eigsh, spsolve

from opspace import (
    Circle,
    Dirichlet,
    Disk,
    Divergence,
    Dt,
    Dx,
    Evaluation,
    Free,
    Gradient,
    IllPosedError,
    Integral,
    Interval,
    JacobiInterval,
    Laplacian,
    Neumann,
    OpspaceError,
    Periodic,
    PointSource,
    Problem,
    Rectangle,
    TimeDependent,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    Weighted,
)
from opspace.equations.vectors.system import System
from opspace.forms.evolution import Evolution

LINE, SQUARE = Interval(), Rectangle((0, 0), (1, 1))


def sine(x):
    return np.sin(np.pi * x)


def solved(arrays):
    return arrays.to_fun(spsolve(arrays.matrix, arrays.right_side))


def lowest(arrays, k=1, sigma=0):
    return np.sort(eigsh(arrays.matrix, k=k, M=arrays.mass, sigma=sigma)[0])


def assert_hermitian(arrays):
    for matrix in arrays.matrix, arrays.mass:
        assert abs(matrix - matrix.conj().T).max() <= 1e-11 * abs(matrix).max()
    assert np.linalg.eigvalsh(arrays.mass.toarray()).min() >= -1e-13 * abs(arrays.mass).max()


def test_each_call_starts_newtons_method_afresh():
    u = Unknown(LINE)
    bratu = Problem(Laplacian * u + np.exp(u) == 0, Dirichlet * u == 0)
    first = bratu.solve()
    assert bratu.solve({}, initial=lambda x: 4 * sine(x))(0.5) == pytest.approx(4.0914672462)
    assert first(0.5) == pytest.approx(0.1405392144)
    assert np.array_equal(bratu.solve(None).coefficients, first.coefficients)


def test_each_call_has_its_own_mass_and_count():
    u = Unknown(LINE)
    string = Problem(-Laplacian * u, Dirichlet * u == 0)
    assert string.eigs(k=2, mass=4)[0] == pytest.approx(np.pi**2 * np.array([0.25, 1]))
    assert lowest(string.assemble(degree=16, mass=2)) == pytest.approx([np.pi**2 / 2])
    assert string.eigs(k=1)[0] == pytest.approx([np.pi**2])


def test_each_call_has_its_own_start_and_the_symbolic_work_is_done_once(monkeypatch):
    made, of, init = [], Evolution.of, System.__init__
    monkeypatch.setattr(Evolution, "of", lambda *given: made.append("evolution") or of(*given))
    monkeypatch.setattr(System, "__init__", lambda *given, **named: made.append("system") or init(*given, **named))
    u = Unknown(LINE)
    wave = Problem(Dt**2 * u == Laplacian * u, Dirichlet * u == 0)
    assert wave.evolve(initial=(sine, 0), times=[1], degree=14)[0](0.5) == pytest.approx(-1)
    assert lowest(wave.assemble(degree=14)) == pytest.approx([np.pi**2])
    assert wave.evolve(initial=(0, sine), times=[0.5], degree=14)[0](0.5) == pytest.approx(1 / np.pi)
    assert made == ["system", "evolution"]


def test_a_problem_can_be_pickled_after_use():
    u = Unknown(LINE)
    problem = Problem(-Laplacian * u == 2, Dirichlet(on=0) * u == 0, Free(on=1) * u == 0)
    problem.solve(degree=2)
    assert pickle.loads(pickle.dumps(problem)).solve(degree=2)(1) == pytest.approx(1)


def test_a_method_that_does_not_fit_the_arguments_says_so_and_spoils_nothing():
    u = Unknown(LINE)
    steady, spectral, heat = (
        Problem(first, Dirichlet * u == 0) for first in (-Laplacian * u == 8, -Laplacian * u, Dt * u == Laplacian * u)
    )
    for call, cause in [
        (Problem, "no equations"),
        (steady.eigs, "eigs takes an expression"),
        (lambda: steady.evolve(initial=0, times=[1]), "use solve"),
        (spectral.solve, "only eigs takes an expression"),
        (lambda: spectral.evolve(initial=0, times=[1]), "only eigs takes an expression"),
        (heat.solve, "only in evolve"),
        (lambda: heat.assemble(degree=4, mass=2), "Dt gives the mass"),
        (lambda: steady.solve({"k": 1}), "'k' is not a parameter"),
        (lambda: spectral.eigs({u: 1}), "is not a parameter"),
        (lambda: heat.evolve({"k": 1}, initial=0, times=[1]), "is not a parameter"),
        (lambda: steady.assemble(10, degree=4), "in a dictionary"),
        (lambda: steady.assemble(degree=None), "degree"),
        (lambda: steady.assemble(degree=4).to_fun([1, 2]), r"shape \(3,\)"),
    ]:
        with pytest.raises(OpspaceError, match=cause):
            call()
    assert steady.solve()(0.5) == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("domain", [Triangle(), SQUARE, Disk(), Circle((0, 0), 1)], ids=lambda d: type(d).__name__)
def test_the_arrays_give_the_solution_with_its_boundary_values(domain, sign):
    u = Unknown(domain)
    arrays = Problem(sign * Laplacian * u == sign * 4, Dirichlet * u == (lambda x, y: x**2 + y**2 + x)).assemble(
        degree=10
    )
    assert solved(arrays)(0.2, 0.3) == pytest.approx(0.33, abs=1e-7)
    assert_hermitian(arrays)
    assert (sign * arrays.matrix.diagonal() < 0).all()


@pytest.mark.parametrize("method", ["weighted", "galerkin"])
def test_the_arrays_give_the_eigenpairs(method):
    u = Unknown(Triangle())
    arrays = Problem(-Laplacian * u, Dirichlet * u == 0).assemble(degree=20, method=method)
    assert arrays.method == method and not arrays.right_side.any()
    assert_hermitian(arrays)
    assert lowest(arrays, 3) / np.pi**2 == pytest.approx([5, 10, 13])
    mode = arrays.to_fun(eigsh(arrays.matrix, k=1, M=arrays.mass, sigma=0)[1][:, 0])
    assert (Laplacian * mode + 5 * np.pi**2 * mode).norm() < 1e-6 * mode.norm()


def test_an_unknown_keeps_its_space():
    u = Unknown(space := Weighted(JacobiInterval(1, 1)))
    found = solved(Problem(-Laplacian * u == 8).assemble(degree=3))
    assert (found.space, found.degree) == (space, 3)
    assert found(0.5) == pytest.approx(1)


@pytest.mark.parametrize("condition", [Integral, Evaluation((0.5, 0.5))], ids=repr)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_or_integral_condition_has_a_multiplier(condition, sign):
    u = Unknown(SQUARE)
    equation = sign * Laplacian * u == (lambda x, y: -sign * np.pi**2 * np.cos(np.pi * x))
    arrays = Problem(equation, Neumann * u == 0, condition * u == 2).assemble(degree=12)
    assert solved(arrays)(0, 0.3) == pytest.approx(3)
    assert_hermitian(arrays)


def test_a_singular_matrix_is_assembled():
    u = Unknown(LINE)
    arrays = Problem(-Laplacian * u == 0, Free * u == 0).assemble(degree=14)
    assert lowest(arrays, 2, sigma=-1) == pytest.approx([0, np.pi**2], abs=1e-9)


def test_a_bloch_wave_is_hermitian():
    u = Unknown(LINE)
    arrays = Problem(-Laplacian * u, Periodic(phase=np.exp(0.5j)) * u == 0).assemble(degree=10)
    assert_hermitian(arrays)
    assert lowest(arrays) == pytest.approx([0.25])


def test_the_equations_of_a_system_get_their_own_signs():
    u, v = Unknown(LINE), Unknown(LINE)
    problem = Problem(Laplacian * v + u == 1, v - Laplacian * u == 2, Dirichlet * u == 1, Dirichlet * v == 2)
    arrays = problem.assemble(degree=12)
    assert_hermitian(arrays)
    assert [each(0.4) for each in solved(arrays)] == pytest.approx([1, 2])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flow_comes_back_as_a_vector_and_a_pressure(sign):
    u, p = Unknown(SQUARE, shape=2), Unknown(SQUARE)
    arrays = Problem(
        Divergence * u == 0,
        sign * (Gradient * p - Laplacian * u) == 0,
        Dirichlet(on=["left", "top", "bottom"]) * u == (lambda x, y: (y * (1 - y), 0)),
        Free(on="right") * u == 0,
    ).assemble(degree=3)
    velocity, pressure = solved(arrays)
    assert [*velocity(0.3, 0.5), pressure(0.25, 0.5)] == pytest.approx([0.25, 0, 1.5], abs=1e-10)
    assert_hermitian(arrays)


def test_a_plate():
    u = Unknown(SQUARE)
    arrays = Problem(Laplacian**2 * u, Dirichlet * u == 0, Free * u == 0).assemble(degree=10)
    assert_hermitian(arrays)
    assert lowest(arrays) == pytest.approx([4 * np.pi**4], rel=1e-6)


def test_a_mass_on_the_boundary():
    u = Unknown(LINE)
    arrays = Problem(Neumann * u, Laplacian * u == 0).assemble(degree=4)
    values = eigvals(arrays.matrix.toarray(), arrays.mass.toarray())
    assert np.sort(values[abs(values) < 1e6].real) == pytest.approx([0, 2], abs=1e-10)


def test_cells_are_cut_where_a_coefficient_jumps():
    u = Unknown(LINE)
    conduction = Dx * ((lambda x: np.where(x < 0.3, 1, 7)) * Dx * u) == 0
    assert solved(Problem(conduction, Dirichlet * u == (lambda x: x)).assemble(degree=4))(0.3) == pytest.approx(0.75)


def test_the_cells_for_a_rough_coefficient_are_those_of_solve():
    u = Unknown(SQUARE)
    problem = Problem(-Divergence * ((lambda x, y: 1.0 + (x + 0.3 * y > 0.4)) * Gradient) * u == 1, Dirichlet * u == 0)
    assert solved(problem.assemble(degree=3))(0.2, 0.3) == pytest.approx(problem.solve(degree=3)(0.2, 0.3))


def test_a_point_source_is_in_the_right_side():
    u = Unknown(LINE)
    problem = Problem(-Laplacian * u == PointSource(0.5), Dirichlet * u == 0)
    assert solved(problem.assemble(degree=8))(0.3) == pytest.approx(problem.solve(degree=8)(0.3))


def test_equations_in_time_give_their_mass():
    u = Unknown(LINE)
    arrays = Problem(Laplacian * u + sine == 2 * Dt * u, Dirichlet * u == 0).assemble(degree=14)
    assert_hermitian(arrays)
    rest = spsolve(arrays.matrix, arrays.right_side)
    late = rest - expm(-0.1 * spsolve(arrays.mass, arrays.matrix).toarray()) @ rest
    assert arrays.to_fun(late)(0.5) == pytest.approx((1 - np.exp(-0.05 * np.pi**2)) / np.pi**2)


def test_a_dirichlet_condition_in_time_keeps_its_unknowns():
    u = Unknown(LINE)
    problem = Problem(Dt * u == Laplacian * u, Dt * Dirichlet * u == 1 - Dirichlet * u)
    arrays = problem.assemble(degree=6)
    assert arrays.matrix.shape == (7, 7)
    assert solved(arrays)(0.3) == pytest.approx(1)


def test_the_tau_method_gives_a_problem_of_least_squares():
    u = Unknown(LINE)
    arrays = Problem(Dx * u == u, Evaluation(0) * u == 1).assemble(degree=14)
    assert arrays.method == "tau" and arrays.matrix.shape[0] > arrays.matrix.shape[1]
    assert arrays.to_fun(lstsq(arrays.matrix.toarray(), arrays.right_side)[0])(1) == pytest.approx(np.e, rel=1e-12)


def test_what_has_no_matrices_is_refused():
    u = Unknown(LINE)
    for equation, cause in [
        (Laplacian * u == u**2, "needs linear equations"),
        (Dt * u == Laplacian * u + TimeDependent(np.sin), "TimeDependent"),
        (Dt * u == TimeDependent(np.exp) * Laplacian * u, "TimeDependent"),
        (Dt**2 * u + Dt * u == Laplacian * u, "one power of Dt"),
    ]:
        with pytest.raises(UnsupportedProblemError, match=cause):
            Problem(equation, Dirichlet * u == 0).assemble(degree=4)
    with pytest.raises(IllPosedError):
        Problem(Laplacian * u == 1, Dirichlet(on=0) * u == 0).assemble(degree=4)
