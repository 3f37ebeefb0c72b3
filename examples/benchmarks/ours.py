"""Our side of each benchmark: the whole public call. Each function gives its answer, and the seconds."""

import numpy as np
from measuring import in_new_process, timed
from problems import cells_of, christoffel, forcing, inner_points, probes, random_series

from opspace import Dirichlet, Divergence, Dx, Gradient, Laplacian, Mesh, Tetrahedron, Triangle, Unknown, solve

SIMPLICES = {2: Triangle, 3: Tetrahedron}
OPERATORS = {
    "Poisson": -Laplacian,
    "variable": -Divergence * ((lambda x, y: np.exp(x * y)) * Gradient),
    "convection": -Laplacian + 10 * Dx,
    "Helmholtz": -Laplacian - (400 + 1j),
}


def solved(domain, degree, operator=-Laplacian):
    u = Unknown(domain)
    return solve(operator * u == forcing, Dirichlet * u == 0, degree=degree)


def elliptic(dim, count, degree, seed=0, kind="Poisson"):
    points, cells = cells_of(dim, count, seed)
    solution, seconds = timed(solved, Mesh(points, cells) if count else SIMPLICES[dim](points), degree, OPERATORS[kind])
    return solution(*probes(dim).T), seconds


def transform(degree):
    space = Triangle().space
    space.grid(degree)  # a user has called this, to get the values
    coefficients, seconds = timed(space.transform, in_new_process(_values, degree))
    return coefficients * np.sqrt(space.mean_squares(degree)), seconds


def tabulate(dim, degree, count):
    space = SIMPLICES[dim]().space
    table, seconds = timed(space.tabulate, inner_points(dim, count), degree)
    return christoffel((table[:100] / np.sqrt(space.mean_squares(degree))).T), seconds


def _values(degree):
    space = Triangle().space
    return space.itransform(random_series(degree) / np.sqrt(space.mean_squares(degree)))
