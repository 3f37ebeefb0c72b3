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


def lorenz_by_solve(end):
    (x, y, z), start = (Unknown(Interval(0, end)) for _ in range(3)), Dirichlet(on=0)
    equations = Dx * x == 10 * (y - x), Dx * y == x * (28 - z) - y, Dx * z == x * y - 8 / 3 * z
    found, seconds = timed(solve, *equations, start * x == -14, start * y == -15, start * z == 20)
    return np.array([each(end) for each in found]), seconds


def lorenz_by_evolve(end):
    x, y, z = Unknown(), Unknown(), Unknown()
    equations = Dt * x == 10 * (y - x), Dt * y == x * (28 - z) - y, Dt * z == x * y - 8 / 3 * z
    [late], seconds = timed(evolve, *equations, initial=(-14, -15, 20), times=[end])
    return np.array(late), seconds


def travel(end):
    """A viscous shock of Burgers' equation, which moves at the speed 1/2."""
    u = Unknown(Interval(-10, 500))
    burgers = Dt * u + u * Dx * u == 0.1 * Dx**2 * u, Dirichlet(on=0) * u == 1, Dirichlet(on=1) * u == 0
    return None, timed(evolve, *burgers, initial=lambda x: (1 - np.tanh(x / 0.4)) / 2, times=[end], tol=1e-5)[1]


def short_travel(end):
    return travel(end / 10)
