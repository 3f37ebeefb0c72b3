"""A problem on a cube of jittered tetrahedra, under mpiexec: one row of a table for each size.

    mpiexec -n 2 python examples/benchmarks/distributed.py [poisson | solid | stokes] [degree] [cubes along an edge] ...

The time is the whole `solve`, with its error estimate. Each solution is a polynomial of the space, so the error is that
of the solver.
"""

import sys

import numpy as np
from measuring import peak_gigabytes, print_heading, print_row, timed
from mpi4py import MPI
from problems import jittered_box

from opspace import Dirichlet, Divergence, Gradient, Integral, Laplacian, Mesh, Unknown, solve


def potential(x, y, z):
    return x * y * z + x**2


def swirl(x, y, z):
    return y**2, z**2, x**2


def poisson(mesh):
    u = Unknown(mesh)
    return potential, [Laplacian * u == 2, Dirichlet * u == potential]


def solid(mesh):
    u = Unknown(mesh, shape=3)
    return swirl, [Laplacian * u + 2.5 * (Gradient * (Divergence * u)) == (2, 2, 2), Dirichlet * u == swirl]


def stokes(mesh):
    u, p = Unknown(mesh, shape=3), Unknown(mesh)
    return swirl, [Gradient * p == Laplacian * u, Divergence * u == 0, Dirichlet * u == swirl, Integral * p == 0]


def main(name="poisson", degree=4, *counts):
    comm, points = MPI.COMM_WORLD, np.random.default_rng(0).random((3, 1000))
    if comm.rank == 0:
        print_heading("problem", "ranks", "unknowns", "time", "iterations", "GB of the root", "of another", "error")
    for count in map(int, counts or [26]):
        mesh = Mesh.on_root(lambda count=count: Mesh(*jittered_box(3, count)), comm)
        exact, equations = {"poisson": poisson, "solid": solid, "stokes": stokes}[name](mesh)
        found, seconds = timed(solve, *equations, degree=int(degree), comm=comm)
        (root, *others), field = comm.allgather(peak_gigabytes()), found[0] if name == "stokes" else found
        error, info = np.abs(field(*points) - np.array(exact(*points))).max(), field.info
        if comm.rank == 0:
            sizes = str(comm.size), f"{info.unknowns:,}", f"{seconds:.1f}", str(info.iterations)
            print_row(name, *sizes, f"{root:.2f}", f"{max(others, default=0):.2f}", f"{error:.0e}")


if __name__ == "__main__":
    main(*sys.argv[1:])
