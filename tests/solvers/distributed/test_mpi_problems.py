"""Solids, flow, curved cells, `eigs` and `evolve` with `comm=`, against closed forms and one process."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from shared_meshes import box, smooth

from opspace import (
    AccuracyWarning,
    Ball,
    Circle,
    ConvergenceError,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Free,
    Gradient,
    Integral,
    Laplacian,
    Mesh,
    Neumann,
    Normal,
    SingularProblemError,
    TimeDependent,
    Unknown,
    eigs,
    evolve,
    solve,
)
from opspace.solvers.distributed import interface

POINTS = np.random.default_rng(0).uniform(0, 1, (2, 30))


def stress(u):
    G = Gradient * u
    return G + G.T + 1.5 * np.trace(G) * np.eye(len(u))


def cantilever(mesh):
    u = Unknown(mesh, shape=mesh.dim)
    load = stress(u) @ Normal(on="east") == tuple(np.eye(mesh.dim)[1])
    return Divergence * stress(u) == 0, Dirichlet(on="west") * u == 0, load, Free(on="sides") * u == 0


def flow(mesh, inertia=0):
    u, p = Unknown(mesh, shape=2), Unknown(mesh)
    forces = Gradient * p - Laplacian * u
    return (
        (forces + inertia * (Gradient * u @ u) if inertia else forces) == (lambda x, y: (np.sin(3 * y), x * y)),
        Divergence * u == 0,
        Dirichlet * u == (lambda x, y: (y**2, x)),
        Integral * p == 0,
    )


def sines(x, y):
    return np.sin(np.pi * x) * np.sin(np.pi * y)


def assert_alike(shared, serial, tol=1e-9):
    assert (shared.gather() - serial).norm() <= tol * serial.norm()
    assert shared.info.unknowns == serial.info.unknowns
    assert shared.info.error_estimate == pytest.approx(serial.info.error_estimate, rel=0.3, abs=1e-10)


@pytest.mark.parametrize(("dim", "count", "degree"), [(2, 4, 5), (3, 2, 4)])
def test_a_solid(dim, count, degree, comm, tmp_path):
    equations = cantilever(box(dim, count))
    shared, serial = solve(*equations, degree=degree, comm=comm), solve(*equations, degree=degree)
    assert_alike(shared, serial)
    points = np.full((dim, 3), 0.3) + np.array([0, 0.2, 0.7])
    assert_allclose(shared(*points), serial(*points), atol=1e-8)
    assert_allclose([shared.integral()[1], shared[1].integral()], serial.integral()[1], atol=1e-8)
    shared.to_vtk(path := comm.bcast(tmp_path) / "u.pvtu")
    assert 'Name="u" NumberOfComponents="3"' in path.read_text()


def test_a_solid_on_rollers(comm):
    """It is stretched evenly."""
    u = Unknown(Mesh.on_root(lambda: box(2, 4), comm), shape=2)
    rollers = [u @ Normal(on="west") == 0, Dirichlet(on=lambda x, y: y == 0) * u[1] == 0]
    rest = stress(u) @ Normal(on="east") == (1, 0), Free(on=lambda x, y: y == 1) * u == 0
    shared = solve(Divergence * stress(u) == 0, *rollers, *rest, degree=2, comm=comm)
    assert_allclose(shared(*POINTS), POINTS * [[0.35], [-0.15]], atol=1e-10)
    with pytest.raises(SingularProblemError, match="translation along"):
        solve(Divergence * stress(u) == 0, rollers[0], Free(on=["east", "sides"]) * u == 0, degree=2, comm=comm)


@pytest.mark.parametrize("inertia", [0, 10])
def test_flow(inertia, comm):
    equations = flow(box(2, 4), inertia)
    for shared, serial in zip(solve(*equations, degree=5, comm=comm), solve(*equations, degree=5), strict=True):
        assert_alike(shared, serial, 1e-8)


def test_a_channel_on_the_root(comm):
    mesh = Mesh.on_root(lambda: box(2, 3), comm)
    u, p = Unknown(mesh, shape=2), Unknown(mesh)
    velocity, pressure = solve(
        Gradient * p == Laplacian * u,
        Divergence * u == 0,
        Dirichlet(on=["west", "sides"]) * u == (lambda x, y: (y * (1 - y), 0)),
        Free(on="east") * u == 0,
        degree=3,
        comm=comm,
    )
    assert_allclose(pressure(*POINTS), 2 - 2 * POINTS[0], atol=1e-9)
    assert velocity.gather()(0.9, 0.5)[0] == pytest.approx(0.25, abs=1e-10)


@pytest.mark.parametrize("problem", [cantilever, flow])
def test_the_iterations_stay_level(problem, comm):
    results = [solve(*problem(box(2, count)), degree=3, comm=comm) for count in (8, 16, 32)]
    counts = [(each[0] if isinstance(each, tuple) else each).info.iterations for each in results]
    assert counts[-1] < 1.4 * counts[0]


@pytest.mark.parametrize(
    ("make", "degree"), [(lambda: Circle((0, 0), 1).refine(), 10), (lambda: Ball((0, 0, 0), 1), 4)]
)
def test_curved_cells(make, degree, comm):
    u = Unknown(mesh := make())
    equations = u**3 - Laplacian * u == 1, Dirichlet * u == smooth
    shared, serial = solve(*equations, degree=degree, comm=comm), solve(*equations, degree=degree, refine=False)
    assert_alike(shared, serial, 1e-3 * serial.info.error_estimate + 1e-9)
    point = [0.99 / mesh.dim**0.5] * mesh.dim
    assert_allclose([shared(*point), shared.norm()], [shared.gather()(*point), shared.gather().norm()], 1e-10)


@pytest.mark.parametrize(("count", "degree"), [(2, 8), (5, 7)])
@pytest.mark.parametrize(
    ("operator", "edge", "sigma", "shift", "squares"),
    [
        (-Laplacian, Dirichlet, None, 0, [2, 5, 5]),
        (Laplacian, Dirichlet, None, 0, [-5, -5, -2]),
        (-Laplacian, Neumann, None, 0, [0, 1, 1]),
        (-Laplacian - 300, Dirichlet, None, -300, [2, 5, 5]),
        (-Laplacian + 1e4, Dirichlet, None, 1e4, [2, 5, 5]),
        (-Laplacian, Dirichlet, 60, 0, [5, 5, 8]),
        (-Laplacian + 2 * Dx, Dirichlet, None, 1, [2, 5, 5]),
        (Laplacian + 2 * Dx + 300, Dirichlet, None, 299, [-5, -5, -2]),
    ],
)
def test_eigenvalues(operator, edge, sigma, shift, squares, count, degree, comm):
    u = Unknown(box(2, count))
    values, modes = eigs(operator * u, edge * u == 0, k=3, sigma=sigma, degree=degree, comm=comm)
    expected = np.pi**2 * np.array(squares) + shift
    errors = np.abs(values - expected) / np.maximum(np.abs(expected), 1)
    assert (errors <= np.minimum(1e-5, [10 * each.info.error_estimate + 1e-12 for each in modes])).all()
    assert modes[0].norm() == pytest.approx(1) and len(set(comm.allgather(modes[1].info))) == 1


def test_eigenvalues_whose_mass_is_not_definite(comm):
    mesh = box(2, 6)
    u, v, p = Unknown(mesh), Unknown(mesh, shape=2), Unknown(mesh)
    walls = Neumann(on=["west", "sides"]) * u == 0
    values, _ = eigs(
        Neumann(on="east") * u, Laplacian * u == 0, walls, mass=Dirichlet(on="east") * u, k=2, degree=6, comm=comm
    )
    assert_allclose(values, [0, np.pi * np.tanh(np.pi)], atol=1e-7)
    conditions = Divergence * v == 0, Dirichlet * v == 0, Integral * p == 0
    (value,), _ = eigs(Gradient * p - Laplacian * v - 200 * v, *conditions, k=1, degree=4, comm=comm)
    assert value + 200 == pytest.approx(52.3446911684, rel=1e-3)
    with pytest.raises(ConvergenceError, match="Give sigma"):
        eigs(Gradient * p - Laplacian * v + Dx * v, *conditions, k=1, degree=4, comm=comm)


@pytest.mark.parametrize("options", [{}, {"method": "radau", "tol": 1e-5}, {"dt": 0.01, "method": "crank-nicolson"}])
def test_heat(options, comm):
    u, times = Unknown(box(2, 3)), [0, 0.02, 0.1]
    run = evolve(
        Dt * u == Laplacian * u, Dirichlet * u == 0, initial=sines, times=times, degree=8, comm=comm, **options
    )
    for time, state in zip(run.times, run, strict=True):
        error = (state.gather() * np.exp(2 * np.pi**2 * time) - sines).norm() / 0.5
        assert error <= min(10 * state.info.error_estimate, 1e-2 if "dt" in options else 1e-5)


EVOLUTIONS = {
    "reaction": lambda u: ((Dt * u == 0.1 * Laplacian * u + u - u**3, Neumann * u == 0), smooth, "sbdf2"),
    "driven": lambda u: (
        (
            Dt * u == Laplacian * u + {"left": 0, "right": 1},
            Dirichlet(on="west") * u == TimeDependent(lambda t, x, y: t * y),
            Neumann(on=["east", "sides"]) * u == 0,
        ),
        0,
        None,
    ),
    "wave": lambda u: ((Dt**2 * u == Laplacian * u, Dirichlet * u == 0), (sines, 0), None),
    "free particle": lambda u: ((1j * Dt * u == -Laplacian * u, Dirichlet * u == 0), sines, None),
    "Schroedinger": lambda u: ((1j * Dt * u == -Laplacian * u + abs(u) ** 2 * u, Dirichlet * u == 0), sines, None),
}


@pytest.mark.parametrize("name", EVOLUTIONS)
def test_evolution_matches_one_process(name, comm):
    equations, start, method = EVOLUTIONS[name](Unknown(box(2, 3)))
    options = {"initial": start, "times": [0.04], "dt": 0.01, "degree": 4, "method": method}
    assert_alike(evolve(*equations, **options, comm=comm)[0], evolve(*equations, **options)[0], 1e-8)


def test_a_short_step_of_a_flow_takes_few_iterations(comm, monkeypatch):
    """Without the Laplacian of the pressure in the preconditioner, they run into hundreds."""
    monkeypatch.setitem(interface._BLOCKS, "ksp_max_it", 80)
    u, p = Unknown(mesh := box(2, 4), shape=2), Unknown(mesh)
    momentum = Dt * u + Gradient * p == Laplacian * u + (lambda x, y: (y, 0 * x))
    equations = momentum, Divergence * u == 0, Dirichlet * u == 0, Integral * p == 0
    options = {"initial": {u: 0}, "times": [1e-4], "dt": 1e-4, "degree": 3}
    with pytest.warns(AccuracyWarning):  # so soon, the flow has layers that these cells cannot hold
        assert_alike(evolve(*equations, **options, comm=comm)[0][0], evolve(*equations, **options)[0][0], 1e-8)


def test_a_run_that_fails_on_one_rank_fails_on_all(comm):
    def data(t, x, y):
        if t > 0.025 and comm.rank == comm.size - 1:
            raise KeyError("a slip")
        return 0 * x

    u = Unknown(box(2, 3))
    with pytest.raises(ValueError, match="a slip"):
        equation = Dt * u == Laplacian * u + TimeDependent(data)
        evolve(equation, Dirichlet * u == 0, initial=sines, times=[0.02, 0.04], dt=0.01, degree=5, comm=comm)


def test_past_a_fold_all_ranks_fail(comm):
    """Bratu's problem on the square has its fold at 6.808124."""
    u, best = Unknown(box(2, 2)), []
    for ranks in (comm, None):
        with pytest.raises(ConvergenceError, match="Newton's method failed") as caught:
            solve(Laplacian * u + 10 * np.exp(u) == 0, Dirichlet * u == 0, degree=6, comm=ranks)
        best.append(caught.value.best(0.5, 0.5))
    assert best[0] == pytest.approx(best[1], rel=1e-6)


def test_a_run_is_written_for_paraview(comm, tmp_path):
    u, folder = Unknown(box(2, 3)), comm.bcast(tmp_path)
    run = evolve(Dt * u == Laplacian * u + 1, Neumann * u == 0, initial=0, times=[1, 2], degree=2, comm=comm)
    run.to_vtk(folder / "run.pvd")
    frames = [pytest.importorskip("meshio").read(path).point_data["u"] for path in sorted(folder.glob("*.vtu"))]
    assert_allclose([[each.min(), each.max()] for each in frames], [[1, 1], [2, 2]], atol=1e-8)


def test_a_switch_that_only_some_ranks_see(comm):
    u, flux = Unknown(box(2, 3)), TimeDependent(lambda t, x, y: (0.3 < t < 0.7) * (x < 0.01) * 1.0)
    ends = Neumann(on="west") * u == flux, Neumann(on=["east", "sides"]) * u == 0
    [late] = evolve(Dt * u == Laplacian * u, *ends, initial=0, times=[1], degree=2, comm=comm)
    assert late.integral() == pytest.approx(0.4, rel=1e-9)


def test_a_small_instability_on_all_ranks(comm):
    u = Unknown(box(2, 2))
    growth = Dt * u == Laplacian * u + (u - 300) * (1 - (u - 300) ** 2), Neumann * u == 0
    [late] = evolve(*growth, initial=300.001, times=[30], degree=2, tol=1e-4, comm=comm)
    assert late(0.5, 0.5) == pytest.approx(301, abs=1e-3)


def test_a_conductivity_in_kelvin_needs_no_guess_on_any_rank(comm):
    u = Unknown(box(2, 2))
    ends = Dirichlet(on="west") * u == 300, Dirichlet(on="east") * u == 600, Neumann(on="sides") * u == 0
    wall = solve(Divergence * (1 / u * (Gradient * u)) == 0, *ends, degree=6, comm=comm)
    assert wall(0.5, 0.5) == pytest.approx(np.sqrt(300 * 600), rel=1e-7)


def test_a_lull_on_all_ranks(comm):
    u, gain = Unknown(box(2, 2)), TimeDependent(lambda t: 60 * (t - 1))
    returning = Dt * u == Laplacian * u + gain * u, Neumann * u == 0
    [late] = evolve(*returning, initial=1, times=[2], degree=2, tol=1e-2, comm=comm)
    assert late(0.5, 0.5) == pytest.approx(1, abs=1e-2)
