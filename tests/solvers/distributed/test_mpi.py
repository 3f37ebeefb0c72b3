"""`solve` with `comm=`, against one process and against closed forms. `.ci/run` runs this under mpiexec."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from oracle import assert_close
from shared_meshes import box, smooth

import opspace
from opspace import (
    ConvergenceError,
    Dirichlet,
    Divergence,
    DomainError,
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
    Normal,
    OpspaceError,
    Periodic,
    PointSource,
    SingularProblemError,
    Triangle,
    Unknown,
    UnsupportedProblemError,
    solve,
)


@pytest.fixture
def options(comm):
    database = importlib.import_module("petsc4py.PETSc").Options("opspace_")
    yield database
    for name in database.getAll():
        del database[name]


def mixed(u):
    robin = Neumann(on="east") * u + (lambda x, y, z=0: 2 + y) * (Dirichlet(on="east") * u)
    return Dirichlet(on="west") * u == smooth, Neumann(on="sides") * u == 1, robin == smooth


PROBLEMS = {
    "poisson": lambda u, v: (-Laplacian * u == smooth, Dirichlet * u == 0),
    "mixed": lambda u, v: (Laplacian * u == smooth, *mixed(u)),
    "not symmetric": lambda u, v: (
        -Divergence * ((lambda x, *_: 1 + x**2) * Gradient) * u + 5 * Dx * u - Dy * u == 1,
        *mixed(u),
    ),
    "regions": lambda u, v: (
        -Divergence * (Fun({"left": 1, "right": 100}, u.domain) * Gradient) * u == {"left": 0, "right": smooth},
        *mixed(u),
    ),
    "indefinite": lambda u, v: (Laplacian * u + 40 * u == 1, Dirichlet * u == smooth),
    "complex": lambda u, v: (Laplacian * u + (3 + 4j) * u == 1, *mixed(u)),
    "complex data on one side": lambda u, v: (u - Laplacian * u == {"left": 1j, "right": 1}, Neumann * u == 0),
    "derivative of a jump": lambda u, v: (
        Laplacian * u == Dx * (u - u + Fun({"left": 0, "right": 1}, u.domain)),
        Dirichlet * u == 0,
    ),
    "lists of facets": lambda u, v: (
        u - Laplacian * u == 0,
        Dirichlet(on=[lambda x, *_: x == 0, lambda x, *_: x == 1]) * u
        == Dirichlet(on=["west", "east"]) * Fun(smooth, u.domain),
        Neumann(on="sides") * u == 0,
    ),
    "an integral": lambda u, v: (Laplacian * u == (lambda x, *_: x - 0.5), Neumann * u == 0, Integral * u == 2),
    "a point": lambda u, v: (
        Laplacian * u == (lambda x, *_: x - 0.5),
        Neumann * u == 0,
        Evaluation([0.9] * u.domain.dim) * u == 2,
    ),
    "a point source": lambda u, v: (-Laplacian * u == PointSource([0.4] * u.domain.dim), Dirichlet * u == 0),
    "rows of facets": lambda u, v: (
        Laplacian * u == 1,
        Dirichlet(on=u.domain.boundaries["west"]) * u == smooth,
        Free(on=["east", "sides"]) * u == 0,
    ),
    "nonlinear": lambda u, v: (
        Divergence * ((1 + u**2) * (Gradient * u)) == np.sin(u),
        Dirichlet(on="west") * u == smooth,
        Neumann(on=["sides", "east"]) * u + (Dirichlet(on=["sides", "east"]) * u) ** 3 == 1,
    ),
    "not in divergence form": lambda u, v: ((2 + np.sin(u)) * (Laplacian * u) == 1, Dirichlet * u == smooth),
    "a nonlinear integral": lambda u, v: (
        Laplacian * u == (lambda x, *_: x - 0.5),
        Neumann * u == 0,
        Integral * (u + u**3) == 2,
    ),
    "not analytic": lambda u, v: (Laplacian * u + 1j * abs(u) ** 2 * u == 1, Dirichlet * u == smooth),
    "system": lambda u, v: (Laplacian * u - v == 0, Laplacian * v + Dx * u == smooth, Dirichlet * u == 1, *mixed(v)),
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(("dim", "count", "degree"), [(2, 4, 5), (3, 2, 4)])
def test_it_matches_one_process(problem, dim, count, degree, comm):
    mesh = box(dim, count)
    equations = PROBLEMS[problem](Unknown(mesh), Unknown(mesh))
    results = solve(*equations, degree=degree, refine=False), solve(*equations, degree=degree, comm=comm)
    for serial, shared in zip(*results, strict=True) if problem == "system" else [results]:
        assert (shared.gather() - serial).norm() < 1e-10 * serial.norm()
        assert shared.info.unknowns == serial.info.unknowns
        assert shared.info.error_estimate == pytest.approx(serial.info.error_estimate, rel=0.2)
        assert len(set(comm.allgather(shared.info))) == 1


@pytest.mark.parametrize("degree", [1, 2, 6])
@pytest.mark.parametrize("dim", [2, 3])
def test_ranks_with_no_cells(dim, degree, comm):
    u = Unknown(Mesh(np.eye(dim + 1, dim), [range(dim + 1)]))
    equations = (
        u - Laplacian * u + Dx * u == smooth,
        Dirichlet(on=0) * u == smooth,
        Neumann(on=range(1, dim + 1)) * u == 1,
    )
    shared, serial = solve(*equations, degree=degree, comm=comm), solve(*equations, degree=degree)
    assert sum(comm.allgather(shared.local is None)) == comm.size - 1
    assert (shared.gather() - serial).norm() < 1e-10 * serial.norm()
    assert_close([shared(*[0.2] * dim), shared.integral()], [serial(*[0.2] * dim), serial.integral()], 1e-10)


def harmonic(comm, **options):
    u = Unknown(box(2, 3))
    return solve(Laplacian * u == 0, Dirichlet * u == smooth, comm=comm, **options)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py.MPI", None)
    with pytest.raises(ImportError, match=r'pip install ".\[mpi\]", after building PETSc'):
        harmonic(object())


def test_a_tolerance_and_the_collective_methods(comm):
    solution, (x, y) = harmonic(comm, tol=1e-11), np.meshgrid(*[np.linspace(0, 1, 7)] * 2)
    assert_close(solution(x, y), smooth(x, y), 1e-11)
    assert_close(solution.integral(), (np.e - 1) * np.sin(1))
    assert_close(solution.norm() ** 2, (np.e**2 - 1) * (2 + np.sin(2)) / 8)
    assert np.isnan(solution([0.5, 2], 0.5, outside=np.nan)).tolist() == [False, True]
    assert (solution.gather(root=0) is None) == (comm.rank > 0)
    assert sorted(np.concatenate(comm.allgather(solution.cells))) == list(range(18))
    assert abs(len(solution.cells) - 18 / comm.size) < 1
    with pytest.raises(DomainError, match="outside"):
        solution(2, 2)


def test_vtk(comm, tmp_path):
    solution, folder = harmonic(comm, degree=10), comm.bcast(tmp_path)
    solution.to_vtk(folder / "a&b.pvtu", "heat")
    solution.to_vtk(folder / "whole.vtu", "heat")
    index = ElementTree.parse(folder / "a&b.pvtu")
    assert [field.get("Name") for field in index.find(".//PPointData")] == ["heat"]
    assert [field.get("Name") for field in index.find(".//PCellData")] == ["cell", "region left", "region right"]
    for names in [piece.get("Source") for piece in index.iter("Piece")], ["whole.vtu"]:
        pieces = [pytest.importorskip("meshio").read(folder / name) for name in names]
        assert {cell for piece in pieces for cell in piece.cell_data["cell"][0]} == set(range(18))
        for piece in pieces:
            is_left = np.isin(piece.cell_data["cell"][0], solution.domain.regions["left"])
            assert (piece.cell_data["region left"][0] == is_left).all()
            assert_close(piece.point_data["heat"], smooth(*piece.points.T), 1e-10)
    with pytest.raises(OSError, match="cannot write"):
        solution.to_vtk(folder / "missing" / "u.vtu")


def test_bad_data_on_one_rank_is_raised_on_all(comm):
    class OwnError(Exception):
        pass

    def failing(error):
        def data(x, y):
            if comm.rank == comm.size - 1:
                raise error
            return x

        return data

    u = Unknown(box(2, 6))
    with pytest.raises(ValueError, match="NaN"):
        solve(Laplacian * u == (lambda x, y: np.where(x + y > 1.9, np.nan, 1)), Dirichlet * u == 0, degree=3, comm=comm)
    for error in KeyError("a slip"), OwnError("a slip"), KeyboardInterrupt("a slip"):
        with pytest.raises((type(error), OpspaceError), match="a slip"):
            solve(Laplacian * u == 1, Dirichlet * u == failing(error), degree=3, comm=comm)
    assert harmonic(comm, degree=8)(0.5, 0) == pytest.approx(np.exp(0.5))


def test_ranks_that_disagree(comm):
    if comm.size == 1:
        pytest.skip("one rank always agrees")
    with pytest.raises(ValueError, match="the same on every rank"):
        harmonic(comm, degree=2 + comm.rank)
    u = Unknown(box(2, 2 + comm.rank))
    with pytest.raises(ValueError, match="the mesh must be the same"):
        solve(Laplacian * u == 1, Dirichlet * u == 0, comm=comm)
    with pytest.raises(ValueError, match="the points must be the same"):
        harmonic(comm, degree=2)(0.1 * comm.rank, 0)


def test_options_override_the_solver(comm, options):
    usual = harmonic(comm, degree=6)
    options["ksp_type"], options["pc_type"] = "cg", "jacobi"
    other = harmonic(comm, degree=6)
    assert other.info.iterations > usual.info.iterations > 0
    assert (other.gather() - usual.gather()).norm() < 1e-10
    options["ksp_max_it"] = 2
    with pytest.raises(ConvergenceError, match="after 2 steps"):
        harmonic(comm, degree=6)
    options["pc_type"] = "no_such_thing"
    with pytest.raises(ValueError, match="PETSc refused"):
        harmonic(comm, degree=6)


def test_an_unmet_tolerance_keeps_the_best(comm):
    with pytest.raises(ConvergenceError) as caught:
        harmonic(comm, degree=4, tol=1e-12)
    assert caught.value.best(0.5, 0) == pytest.approx(np.exp(0.5), rel=1e-4)


def test_a_resonance_is_not_solved(comm):
    u = Unknown(box(2, 2))
    with pytest.raises((SingularProblemError, ConvergenceError), match="singular"):
        solve(Laplacian * u + 2 * np.pi**2 * u == 0, Dirichlet * u == 0, degree=14, comm=comm)


def test_refusals(comm):
    u, w, found = Unknown(box(2, 4)), Unknown(Triangle()), harmonic(comm, degree=2)
    v = Unknown(u.domain, shape=2)
    for error, words, equations in [
        (IllPosedError, "of 'east'.*no condition", (Laplacian * u == 1, Dirichlet(on=["west", "sides"]) * u == 0)),
        (SingularProblemError, "constants", (Laplacian * u == 0, Neumann * u == 0)),
        (IllPosedError, "incompatible", (Laplacian * u == 1, Neumann * u == 0, Integral * u == 0)),
        (DomainError, "outside", (Laplacian * u == 0, Neumann * u == 0, Evaluation((2, 0)) * u == 0)),
        (UnsupportedProblemError, "number", (Laplacian * u == 0, Neumann * u == 0, Integral * (u - smooth) == 0)),
        (UnsupportedProblemError, "periodic", (u - Laplacian * u == 1, Periodic("west", "east") * u == 0)),
        (UnsupportedProblemError, "plates", (Laplacian**2 * u == 1, Dirichlet * u == 0, Neumann * u == 0)),
        (UnsupportedProblemError, "square to an axis", (v - Laplacian * v == (1, 0), v @ Normal == 0)),
        (UnsupportedProblemError, "one Mesh", (Laplacian * w == 1, Dirichlet * w == 0)),
        (UnsupportedProblemError, "gather", (Laplacian * u == (lambda x, y: found(x, y)), Dirichlet * u == 0)),
    ]:
        with pytest.raises(error, match=words):
            solve(*equations, degree=3, comm=comm)
    with pytest.raises(TypeError, match="gather"):
        solve(Laplacian * u == found, Dirichlet * u == 0, comm=comm)
    with pytest.raises(TypeError, match=r"np.mean takes arrays.*integral\(\)"):
        np.mean(found)
    with pytest.raises(ValueError, match="1,000 unknowns"):
        harmonic(comm, degree=50)
    with pytest.raises(TypeError, match="communicator"):
        harmonic("world")


def test_a_mesh_that_only_the_root_holds(comm):
    made = []
    mesh = Mesh.on_root(lambda: made.append(1) or box(2, 4), comm)
    u, w = Unknown(mesh), Unknown(box(2, 4))
    shared, serial = (
        solve(Laplacian * each == {"left": 1, "right": smooth}, *mixed(each), degree=5, comm=own)
        for each, own in ((u, comm), (w, None))
    )
    assert len(made) == (comm.rank == 0) and (shared.gather() - serial).norm() < 1e-10
    assert_close(shared(0.3, 0.4), serial(0.3, 0.4), 1e-10)
    for misuse in lambda: Fun(smooth, mesh), lambda: mesh.points, lambda: solve(Laplacian * u == 1, *mixed(u)):
        with pytest.raises(UnsupportedProblemError, match="only rank 0"):
            misuse()
    with pytest.raises(FileNotFoundError):
        Mesh.on_root(lambda: Mesh.read("no such file.msh"), comm)


def test_some_of_the_ranks_solve_in_a_fresh_process(comm):
    """Only rank 0 starts PETSc, which would wait for ever for the other if it did so on all ranks."""
    if comm.size > 1:
        pytest.skip("it starts ranks of its own")
    script = """
from mpi4py import MPI
from opspace import *
if MPI.COMM_WORLD.rank == 0:
    u = Unknown(Box((0, 0, 0), (1, 1, 1)))
    print(round(solve(Laplacian * u == 0, Dirichlet * u == 2, degree=2, comm=MPI.COMM_SELF).integral(), 9))
MPI.COMM_WORLD.barrier()
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PMI", "HYDRA", "HYDI"))}
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-c", script]
    assert (
        subprocess.check_output(command, env=environment, text=True, timeout=120, stdin=subprocess.DEVNULL) == "2.0\n"
    )


@pytest.mark.parametrize("kind", [np.complex128, np.float32])
def test_another_build_of_petsc_is_noticed(kind, comm, monkeypatch):
    monkeypatch.setattr(importlib.import_module("petsc4py.PETSc"), "ScalarType", kind)
    with pytest.raises(ImportError, match=f"built for {kind.__name__}"):
        harmonic(comm, degree=2)


def test_the_ranks_of_a_machine_share_its_memory(comm, monkeypatch):
    shares = []
    monkeypatch.setattr(opspace.limits, "memory_bytes", lambda processes: shares.append(processes) or 1e12)
    harmonic(comm, degree=30)
    assert set(shares) == {comm.size}
    assert opspace.machine.memory_bytes(4) <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 4
