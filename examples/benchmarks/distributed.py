"""Poisson's equation on a cube of jittered tetrahedra, under mpiexec: one row of a table for each run.

    mpiexec -n 2 python examples/benchmarks/distributed.py [cubes along an edge] [degree]

The time is the whole `solve`, with its error estimate. The solution is a cubic, so the error is that of the solver.
"""

import sys

import numpy as np
from measuring import peak_gigabytes, timed
from mpi4py import MPI
from problems import jittered_box

from opspace import Dirichlet, Laplacian, Mesh, Unknown, solve

comm = MPI.COMM_WORLD
count, degree = map(int, [*sys.argv[1:], *(26, 4)[len(sys.argv) - 1 :]])


def exact(x, y, z):
    return x * y * z + x**2


mesh = Mesh(*jittered_box(3, count))
u = Unknown(mesh)
solution, seconds = timed(solve, Laplacian * u == 2, Dirichlet * u == exact, degree=degree, comm=comm)
peak, points = max(comm.allgather(peak_gigabytes())), np.random.default_rng(0).random((3, 1000))
error, info = np.abs(solution(*points) - exact(*points)).max(), solution.info
if comm.rank == 0:
    print("| ranks | degree | unknowns | time | iterations | peak GB of a rank | error |")
    print(
        f"| {comm.size} | {degree} | {info.unknowns:,} | {seconds:.1f} | {info.iterations} | {peak:.2f} | {error:.0e} |"
    )
