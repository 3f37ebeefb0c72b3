"""Our side of `in_time.py`. Each function gives its answer, and the seconds of the whole call with its estimate."""

import numpy as np
from measuring import timed
from problems import ANGLES, FRONT_POINTS, cells_of, front, kdv_start, phases, probes, scherk

from opspace import (
    Arc,
    Dirichlet,
    Divergence,
    Dt,
    Dx,
    Dy,
    Gradient,
    Interval,
    Laplacian,
    Mesh,
    Neumann,
    Polygon,
    Unknown,
    coordinates,
    evolve,
    solve,
)

SHAPES = {"square": [(-1, -1), (1, -1), (1, 1), (-1, 1)], "L": [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]}


def cubic_front(end, length):
    u = Unknown(Interval(-40, length))
    equations = Dt * u == Dx**2 * u + u - u**3, Neumann * u == 0
    [late], seconds = timed(evolve, *equations, initial=lambda x: front(0, x), times=[end], tol=1e-6)
    return late(FRONT_POINTS), seconds


def bratu(strength):
    u = Unknown(Interval())
    solution, seconds = timed(solve, Dx**2 * u + strength * np.exp(u) == 0, Dirichlet * u == 0)
    return solution(np.linspace(0, 1, 11)), seconds


def kdv_burgers(unknowns, steps):
    u, (x, y) = Unknown(Arc(-1)), coordinates(Arc(-1))
    along = x * Dy - y * Dx
    equation = Dt * u + u * along * u == 1e-3 * Laplacian * u + 1e-3 * along * Laplacian * u
    options = {"times": [1e-3 * steps], "dt": 1e-3, "method": "sbdf2", "degree": unknowns // 2}
    [late], seconds = timed(evolve, equation, initial=lambda x, y: kdv_start(np.arctan2(y, x)), **options)
    return late(np.cos(ANGLES), np.sin(ANGLES)), seconds


def conditions(name, u):
    """The square is that of the SIAM challenge."""
    return [Dirichlet(on=0) * u == 5, Dirichlet(on=[1, 2, 3]) * u == 0] if name == "square" else [Dirichlet * u == 0]


def heat(name, scale):
    u, source = Unknown(Polygon(scale * np.array(SHAPES[name]))), float(name == "L")
    equation = Dt * u == Laplacian * u + source
    return None, timed(evolve, equation, *conditions(name, u), initial=0, times=[0.424], tol=1e-6)[1]


def steady_heat(name, scale):
    u = Unknown(Polygon(scale * np.array(SHAPES[name])))
    return None, timed(solve, -Laplacian * u == float(name == "L"), *conditions(name, u), tol=1e-6)[1]


def allen_cahn(count, degree, steps, seed=0):
    u = Unknown(Mesh(*cells_of(2, count, seed)))
    equations = Dt * u == 4e-3 * Laplacian * u + u - u**3, Neumann * u == 0
    options = {"times": [0.01 * steps], "dt": 0.01, "method": "sbdf2", "degree": degree}
    [late], seconds = timed(evolve, *equations, initial=lambda x, y: phases(np, x, y), **options)
    return late(*probes(2).T), seconds


def minimal_surface(count, degree, seed=0):
    u = Unknown(Mesh(*cells_of(2, count, seed)))
    equation = Divergence * (Gradient * u / np.sqrt(1 + (Dx * u) ** 2 + (Dy * u) ** 2)) == 0
    solution, seconds = timed(solve, equation, Dirichlet * u == (lambda x, y: scherk(np, x, y)), degree=degree)
    return solution(*probes(2).T), seconds
